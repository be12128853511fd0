"""A family that defines only log_prob, against the built-in ones and against enumeration."""

import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import rankjax as rj
from rankjax.data.answers.ranked import all_orders, count_orders
from rankjax.preference.families import by_answer, by_search

ITEMS = list("abcd")


class Luce(rj.Family):
    def log_prob(self, utility, ranks, extra):
        below = ranks[None, :] >= ranks[:, None]
        return jnp.sum(utility - jnp.log(below @ jnp.exp(utility)))


class Fading(rj.Family):
    """Later picks follow the utilities less closely. Its parameter is not declared."""

    def log_prob(self, utility, ranks, extra):
        scaled = jnp.exp(extra["fade"] * (ranks - 1))[:, None] * utility[None, :]
        below = ranks[None, :] >= ranks[:, None]
        return jnp.sum(jnp.diag(scaled) - jnp.log(jnp.sum(below * jnp.exp(scaled), axis=1)))


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.integers(18, 86, 240), "town": np.arange(240) % 40})
    tastes = np.where(rng.random((240, 1)) < 0.6, [2.0, 1.0, 0, -1], [-1.5, 0, 1, 2])
    utility = tastes + np.outer(table.age - 50, [0.02, 0, -0.02, 0]) + rng.gumbel(size=(240, 4))
    table[ITEMS] = (-utility).argsort(axis=1).argsort(axis=1) + 1
    return table


@pytest.fixture(scope="module")
def data(frame):
    return rj.Rankings.from_ranks(frame, ITEMS)


def assert_same(own, built_in):
    pd.testing.assert_frame_equal(own.tidy(), built_in.tidy(), rtol=1e-6)
    assert own.loglik == pytest.approx(built_in.loglik, abs=1e-8)


@pytest.mark.slow
def test_it_gets_all_that_a_built_in_family_has(frame, data):
    own, built_in = rj.fit_model(data, "age", model=Luce()), rj.fit_plackett_luce(data, "age")
    assert_same(own, built_in)
    assert "Luce model" in own.summary()
    at = {"age": [20, 70]}
    assert_allclose(own.worths(at), built_in.worths(at))
    assert_allclose(own.predict(at, kind="first"), built_in.predict(at, kind="first"))
    assert_allclose(own.expected_ranks(at), built_in.expected_ranks(at))
    assert_allclose(own.standard_errors("sandwich"), built_in.standard_errors("sandwich"))
    assert own.plot().axes
    drawn = own.simulate(newdata={"age": [20] * 3000}).ranks
    assert_allclose(drawn.mean(), own.expected_ranks(at).iloc[0], atol=4 * 1.2 / 3000**0.5)
    assert_same(pickle.loads(pickle.dumps(own)), built_in)
    design = rj.Design(frame, clusters="town")
    designed = rj.fit_model(data, "age", model=Luce(), design=design)
    assert_same(designed, rj.fit_plackett_luce(data, "age", design=design))


@pytest.mark.slow
def test_it_has_classes(data):
    own = rj.fit_mixture(data, model=Luce(), starts=4)
    assert_same(own, rj.fit_mixture(data, model="plackett_luce", starts=4))


@pytest.mark.parametrize("unranked", ["below", "unseen"])
def test_incomplete_answers_reach_it_as_complete_ones(frame, unranked):
    rng = np.random.default_rng(1)
    ranks = frame[ITEMS]
    if unranked == "below":
        ranks = ranks.where(ranks <= rng.integers(1, 5, (len(frame), 1)))
    else:
        ranks = ranks.mask(rng.permuted(np.tri(2, 4, dtype=bool)[frame.town % 2], axis=1))
    data = rj.Rankings.from_ranks(ranks, unranked=unranked)
    prices = {"item_covariates": pd.DataFrame({"price": [1.0, 2, 4, 3]}, ITEMS)}
    assert_same(rj.fit_model(data, model=Luce(), **prices), rj.fit_plackett_luce(data, **prices))


def test_it_takes_comparisons():
    counts = {"first": list("aabc"), "second": list("bcca")}
    pairs = rj.Comparisons.from_counts(counts | {"first_wins": [5, 7, 4, 3], "second_wins": 3})
    own = rj.fit_model(pairs, model=Luce(), order_effect=True)
    built_in = rj.fit_bradley_terry(pairs, order_effect=True)
    assert_same(own, built_in)
    pd.testing.assert_frame_equal(own.predict(), built_in.predict())


def test_a_further_parameter_is_found_and_estimated(frame, data):
    orders = frame[ITEMS].to_numpy().argsort(axis=1)

    def loss(theta):
        ordered = np.r_[theta[:3], 0][orders]
        steps = (ordered[:, at:] * np.exp(theta[3] * at) for at in range(4))
        return -sum(special.log_softmax(step, axis=1)[:, 0].sum() for step in steps)

    fit, best = rj.fit_model(data, model=Fading()), optimize.minimize(loss, np.zeros(4))
    assert fit.params.index[-1] == ("fade", "")
    assert_allclose(fit.params, best.x, atol=1e-3)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)


def test_a_new_log_prob_on_a_built_in_family_is_the_one_fitted(data):
    class Changed(rj.preference.PlackettLuce):
        log_prob = Fading.log_prob

    assert_same(rj.fit_model(data, model=Changed()), rj.fit_model(data, model=Fading()))


def test_a_changed_attribute_gives_a_new_fit_and_leaves_the_old(data):
    class Scaled(Luce):
        factor = 1.0

        def log_prob(self, utility, ranks, extra):
            return super().log_prob(self.factor * utility, ranks, extra)

    family = Scaled()
    first = rj.fit_model(data, model=family)
    family.factor = 2.0
    assert_allclose(rj.fit_model(data, model=family).params, first.params / 2)
    assert_allclose(first.expected_ranks(), rj.fit_plackett_luce(data).expected_ranks())


def test_swaps_stand_in_where_orders_are_too_many_to_list(data, monkeypatch):
    fit = rj.fit_model(data, model=Luce())
    exact = fit.expected_ranks().iloc[0]
    monkeypatch.setattr(by_search, "_LISTED_ORDERS", 0)
    with pytest.warns(rj.DataWarning, match="simulated"):
        assert_allclose(fit.expected_ranks().iloc[0], exact, atol=0.08)
    assert_allclose(fit.simulate(3000).ranks.mean(), exact, atol=4 * 1.2 / 3000**0.5)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("family", "items", "extra"),
    [
        (rj.preference.Pattern(), 3, {}),
        (rj.preference.Pattern(), 3, {"tie": 0.4}),
        (rj.preference.PlackettLuce(), 3, {}),
        (rj.preference.BradleyTerry(), 2, {"tie": 0.4}),
    ],
)
def test_the_built_in_probabilities_sum_to_one(family, items, extra):
    orders = all_orders(items, items if extra else None).astype(np.int32)
    logs = jax.jit(jax.vmap(family.log_prob, (None, 0, None)))(np.arange(items) / 2, orders, extra)
    assert np.exp(logs).sum() == pytest.approx(1)


def test_all_orders_are_listed_once():
    assert all_orders(4, None).tolist() == [*map(list, itertools.permutations(range(1, 5)))]
    assert len(np.unique(all_orders(4, 3), axis=0)) == count_orders(4, 3) == 51


def test_what_it_cannot_do_is_refused(frame, data, monkeypatch):
    class Vector(rj.Family):
        def log_prob(self, utility, ranks, extra):
            return utility

    class Branching(rj.Family):
        def log_prob(self, utility, ranks, extra):
            return utility[0] if ranks[0] == 1 else 0.0

    monkeypatch.setattr(by_answer, "MAX_OPEN_ORDERS", 5)
    top = rj.Rankings.from_ranks(frame[ITEMS].where(frame[ITEMS] == 1), unranked="below")
    for answers, model, cause in [
        (data, Luce, "instance"),
        (data, rj.Family(), "no log_prob"),
        (data, Vector(), "one number"),
        (data, Branching(), "jnp.where"),
        (top, Luce(), "6 orders open.*takes_ties"),
        (rj.Rankings.from_ratings(frame[ITEMS] // 2), Luce(), "equal.*takes_ties"),
    ]:
        with pytest.raises(rj.DataError, match=cause):
            rj.fit_model(answers, model=model)


@pytest.mark.parametrize("items", [4, 9])
def test_a_forgotten_normaliser_is_warned_of(items):
    class LastPickLeftOut(Luce):
        def log_prob(self, utility, ranks, extra):
            centred = utility - utility.mean()
            return super().log_prob(utility, ranks, extra) - 0.5 - centred @ centred

    ranks = np.random.default_rng(0).random((60, items)).argsort(axis=1) + 1
    data = rj.Rankings.from_ranks(pd.DataFrame(ranks))
    with pytest.warns(rj.DataWarning, match=f"on {items} items sum to 0.607, not 1"):
        assert "normaliser" in rj.fit_model(data, model=LastPickLeftOut()).summary()
    assert not rj.fit_model(data, model=Luce()).notes


def test_a_family_that_reads_the_level_of_the_utilities_is_warned_of(data):
    class Cubed(Luce):
        def log_prob(self, utility, ranks, extra):
            return super().log_prob(utility + utility**3, ranks, extra)

    with pytest.warns(rj.DataWarning, match="depends on the reference item"):
        rj.fit_model(data, model=Cubed())


def test_a_formula_that_overflows_gives_no_score(frame, data):
    far = rj.Rankings.from_ranks(frame[5:9].assign(age=99_999), ITEMS)
    with pytest.raises(rj.DataError, match=r"of row \d is not a number.*logsumexp"):
        rj.fit_model(data, "age", model=Luce()).score(far)
