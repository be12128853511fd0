from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, log_softmax, softmax

import rankjax as rj
from tests.preference.rankings import enumeration

ITEMS = [*"abcd"]


@pytest.fixture(scope="module")
def long():
    """Simulated: 60 people rank three of four items, twice."""
    random = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product(
        [range(60), [1, 2], ITEMS], names=["respondent", "task", "item"]
    )
    frame = rows.to_frame(index=False).assign(price=random.uniform(1, 5, len(rows)))
    frame["age"] = random.integers(20, 70, 60).repeat(8)
    frame = frame.groupby(["respondent", "task"]).sample(3, random_state=0).reset_index(drop=True)
    cost = frame.price * 0.6 - (frame.item == "a") - random.gumbel(size=len(frame))
    return frame.assign(rank=cost.groupby([frame.respondent, frame.task]).rank())


def read(frame):
    return rj.Rankings.from_long(frame, task="task")


@pytest.fixture(scope="module")
def fit(long):
    return rj.fit_plackett_luce(read(long), attribute_formula="price")


def utilities(fit, frame):
    own = frame.item.map(fit.params["Intercept"]).fillna(0)
    return (own + fit.params["attribute", "price"] * frame.price).to_numpy()


def test_the_gaming_survey_matches_r(data_dir):
    data = rj.Rankings.from_long(pd.read_csv(data_dir / "gaming_long.csv"), item="platform")
    fit = rj.fit_plackett_luce(data, "hours + age", attribute_formula="own", reference="PC")
    assert_allclose(fit.loglik, -516.5520271188, atol=1e-8, rtol=0)
    own = "attribute", "own"
    found = fit.params[own], fit.se[own], fit.standard_errors("sandwich")[own]
    assert_allclose(found, [0.96336698974, 0.19039606985, 0.19152451576], atol=1e-8)
    assert_allclose(fit.params["Intercept", "GameBoy"], 1.5703788213, atol=1e-7)


class Luce(rj.Family):
    def log_prob(self, utility, ranks, extra):
        ordered = utility[jnp.argsort(ranks)]
        return jnp.sum(ordered - jax.lax.cumlogsumexp(ordered, reverse=True))


def test_a_users_family_takes_attributes(long, fit):
    own = rj.fit_model(read(long), model=Luce(), attribute_formula="price")
    assert_allclose([own.params, own.se], [fit.params, fit.se], atol=1e-8)


def test_the_pattern_model_takes_attributes(long):
    fit = rj.fit_pattern(read(long), attribute_formula="price")
    lam, ranks = utilities(fit, long).reshape(-1, 3), long["rank"].to_numpy().reshape(-1, 3)
    orders = enumeration.orders(3) + 1
    listed = log_softmax(lam @ (4 - 2 * orders.T), axis=1)
    chosen = listed[(ranks[:, None] == orders[None]).all(axis=2)]
    assert_allclose(fit.score(read(long)), chosen, atol=1e-10)
    assert_allclose(fit.loglik, chosen.sum())
    surprise = ranks - np.exp(listed) @ orders
    assert abs(surprise.ravel() @ long.price) < 1e-6  # the equation of the maximum


@pytest.mark.slow
def test_many_items_get_the_same_information_entry_by_entry():
    frame = rj.datasets.simulated_tasks(60, 6)
    frame["item"] += np.where(frame.respondent + frame.task & 1, "", " 2")
    frame.loc[frame.item == "Parks 2", "item"] = "Parks"
    fit = rj.fit_best_worst(rj.Rankings.from_best_worst(frame), attribute_formula="uses", ridge=1)
    likelihood = fit._solution.likelihood
    assert likelihood.model.has_information
    by_autodiff = replace(likelihood, model=replace(likelihood.model, sparse=False))
    assert not by_autodiff.model.has_information
    dense = fit._solution._information(by_autodiff)
    assert_allclose(fit._solution.optimum.information, dense, atol=1e-5)


def test_predictions_use_each_rows_own_items_and_attributes(long, fit):
    first = pd.Series(softmax(utilities(fit, long).reshape(-1, 3), axis=1).ravel())
    expected = long.assign(p=first).pivot(index=["respondent", "task"], columns="item", values="p")
    for newdata in (None, read(long), long.drop(columns="rank")):
        assert_allclose(fit.predict(newdata, kind="first"), expected)
    shelf = pd.DataFrame({"item": ["d", "a"], "price": [1.0, 4.0]})
    found = fit.predict(shelf, kind="first")
    assert_allclose(found[["d", "a"]].iloc[0], softmax(utilities(fit, shelf)))
    with pytest.raises(rj.DataError, match="needs each item's 'price'"):
        fit.predict({"age": 30})


def test_simulated_answers_keep_their_attributes_and_follow_them(fit):
    drawn = fit.simulate(20_000)
    chances = fit.predict(drawn, kind="first").stack().dropna()
    wins = (drawn.ranks.stack().dropna() == 1).to_numpy()
    price = drawn.attributes["price"].to_numpy()
    assert abs((wins - chances) @ price) < 4 * np.sqrt(chances * (1 - chances) @ price**2)


def test_pairs_take_attributes_as_a_match_covariate_of_their_difference():
    random = np.random.default_rng(0)
    sides = np.array([random.choice(ITEMS, 2, replace=False) for _ in range(200)])
    games = pd.DataFrame({"first": sides[:, 0], "second": sides[:, 1]})
    games[["x", "y"]] = random.normal(size=(200, 2))
    games["winner"] = np.where(random.random(200) < expit(games.x - games.y), "first", "second")
    data = rj.Comparisons.from_frame(games).with_attributes({"rest": ["x", "y"]})
    fit = rj.fit_bradley_terry(data, attribute_formula="rest")
    same = rj.fit_bradley_terry(data, match_formula="I(x - y)")
    assert_allclose([fit.params, fit.se], [same.params, same.se], atol=1e-8)
    for newdata in (None, games[:7]):
        assert_allclose(
            fit.predict(newdata).first_wins, same.predict(newdata).first_wins, atol=1e-8
        )
    assert fit.simulate().outcomes.equals(same.simulate().outcomes)
    assert_allclose(fit.score(data).sum(), fit.loglik)


def test_interactions_and_values_far_from_zero(long):
    near = rj.fit_plackett_luce(read(long), attribute_formula="price * age")
    assert near.params["attribute"].index.tolist() == ["price", "price:age"]
    far = rj.fit_plackett_luce(
        read(long.assign(age=long.age + 1e7)), attribute_formula="price * age"
    )
    own = "attribute", "price:age"
    assert_allclose([far.params[own], far.se[own]], [near.params[own], near.se[own]], rtol=1e-5)
    assert_allclose(far.score(far._data), near.score(near._data), atol=1e-6)
    assert (
        rj.anova(rj.fit_plackett_luce(read(long), attribute_formula="price"), near).df.iloc[1] == 1
    )


def test_an_answer_that_lacks_an_attribute_is_left_out_by_name(long):
    gappy = long.assign(price=long.price.mask(long.index == 10))
    with pytest.warns(rj.DataWarning, match="respondent 1, task 2 has no 'price' for"):
        fit = rj.fit_plackett_luce(read(gappy), attribute_formula="price")
    assert fit.n_dropped == 1 and fit.predict().iloc[3].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "price"}, "Respondent 0, task 1 has both .* attribute_formula="),
        ({"attribute_formula": "age"}, "same for all items of each answer"),
        ({"attribute_formula": "I(item == 'a')"}, "one value for each item.*item_covariates"),
        ({"attribute_formula": "price + I(price + age)"}, "Only differences"),
        ({"attribute_formula": "prize"}, "Did you mean 'price'"),
        ({"attribute_formula": "1"}, "has no terms"),
    ],
)
def test_terms_that_cannot_be_attributes(long, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.fit_plackett_luce(read(long), **options)
