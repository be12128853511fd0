import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import rankjax as rj
from rankjax.preference.populations.normal.panels import batched

ITEMS = list("abcd")


@pytest.fixture(scope="module")
def frame():
    return rj.datasets.simulated_tasks()


@pytest.fixture(scope="module")
def data(frame):
    return rj.Rankings.from_best_worst(frame)


@pytest.fixture(scope="module")
def fit(data):
    return fitted(data)


def fitted(data, **options):
    return rj.fit_random_effects(data, "age", draws=64, **options)


def repeated_rankings(people=64, times=6, sd=1.2, depth=4):
    random, who = np.random.default_rng(0), np.arange(people).repeat(times)
    utility = ([1, 0.4, 0, -0.5] + sd * random.standard_normal((people, 4)))[who]
    ranks = 1 + (-utility - random.gumbel(size=utility.shape)).argsort().argsort()
    table = pd.DataFrame(np.where(ranks <= depth, ranks, np.nan), columns=ITEMS).assign(who=who)
    options = {"unranked": "below"} if depth < 4 else {}
    return rj.Rankings.from_ranks(table, ITEMS, respondent="who" if times > 1 else None, **options)


class Sharpened(rj.Family):
    def log_prob(self, utility, ranks, extra):
        ordered = utility[jnp.argsort(ranks)]
        rest = ordered - jax.lax.cumlogsumexp(ordered, reverse=True)
        return jax.nn.log_softmax(jnp.exp(extra["sharpness"]) * ordered)[0] + rest[1:].sum()


@pytest.mark.slow
def test_held_out_tasks_score_as_well_as_under_bayesm(data_dir):
    issues = pd.read_csv(data_dir / "issues_best_worst.csv")
    seen, held_out = (
        rj.Rankings.from_best_worst(own) for _, own in issues.groupby(issues.task > 10)
    )
    fit = rj.fit_random_effects(seen, draws=64)
    assert fit.score(held_out).mean() > -1.569 - 0.02
    posterior_means = {"biasmedia": -2.98, "drugs": -1.16, "economy": 1.93, "healthcare": 2.47}
    # Its default prior pulls the spreads, and so the means, about a tenth toward zero.
    means = fit.population().loc[list(posterior_means), "mean"]
    np.testing.assert_allclose(means, list(posterior_means.values()), rtol=0.15)


@pytest.mark.slow
def test_a_seed_repeats_and_another_stays_within_the_simulation_error(data, fit):
    again, other = (fitted(data, seed=seed) for seed in (0, 1))
    assert again.loglik == fit.loglik and again.utilities.equals(fit.utilities)
    assert 0 < abs(other.loglik - fit.loglik) < 4 * np.hypot(fit.loglik_error, other.loglik_error)
    assert ((other.params - fit.params).abs() < 0.2 * fit.se).all()


@pytest.mark.slow
def test_few_draws_do_not_bias_the_errors(data, fit):
    more = rj.fit_random_effects(data, "age", draws=256)
    np.testing.assert_allclose(fit.se, more.se, rtol=0.05)
    np.testing.assert_allclose(fit.correlation_se, more.correlation_se, rtol=0.05)


def assert_alike(one, two):
    assert one.loglik == pytest.approx(two.loglik, abs=1e-4)
    for name in ("sd", "sd_se", "correlation", "utilities", "utility_se"):
        np.testing.assert_allclose(getattr(one, name), getattr(two, name), atol=1e-4)
    np.testing.assert_allclose(one.population(), two.population(), atol=1e-4)


@pytest.mark.slow
def test_the_reference_item_and_the_size_of_blocks_change_nothing(data, fit):
    with rj.using(memory=2**21):
        assert_alike(fit, fitted(data, reference=data.items[0]))


@pytest.mark.slow
def test_attributes_and_item_covariates_with_a_factor():
    data = rj.Rankings.from_best_worst(rj.datasets.simulated_tasks(96, 16))
    table = pd.DataFrame({"size": np.arange(10.0)}, index=data.items)
    terms = {"attribute_formula": "uses", "item_covariates": table, "item_formula": {"age": "size"}}
    fit, other = (fitted(data, covariance=1, reference=item, **terms) for item in data.items[:2])
    assert_alike(fit, other)
    assert abs(fit.params["attribute", "uses"] - 0.6) < 3 * fit.se["attribute", "uses"]
    assert fit.n_params == 9 + 1 + 1 + 10 + 9
    with pytest.raises(rj.DataError, match="attributes are then unknown"):
        fit.first_choice_shares()


@pytest.mark.parametrize(
    ("model", "depth"), [("pattern", 2), (Sharpened(), 4)], ids=["top-2", "own"]
)
@pytest.mark.slow
def test_any_family_matches_a_grid_over_its_own_log_prob(model, depth, x64):
    data = repeated_rankings(depth=depth)
    fit = rj.fit_random_effects(data, model=model, covariance="diagonal", draws=256)
    family = rj.preference.Pattern() if model == "pattern" else model
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    values, axes = np.linalg.eigh(fit.correlation * np.outer(fit.sd, fit.sd))
    places = np.indices((20,) * 3).reshape(3, -1).T
    utility = (
        np.r_[fit.params["Intercept"], 0] + nodes[places] @ (axes[:, 1:] * values[1:] ** 0.5).T
    )
    orders = np.unique(np.random.default_rng(0).random((999, 4)).argsort() + 1, axis=0)
    extra = {name: fit.params[name, ""] for name in {"sharpness"} & set(fit.params.index.levels[0])}
    table = jax.vmap(jax.vmap(family.log_prob, (0, None, None)), (None, 0, None))
    probs = np.exp(jax.jit(table)(utility, orders, extra))
    ranks = data.ranks.to_numpy(dtype=float)[:, None]
    logs = np.log(((ranks == orders) | ~(ranks <= depth)).all(axis=2) @ probs)
    joint = logs.reshape(64, 6, -1).sum(axis=1) + np.log(weights[places] / weights.sum()).sum(
        axis=1
    )
    assert abs(fit.loglik - logsumexp(joint, axis=1).sum()) < 4 * fit.loglik_error < 1
    if model != "pattern":
        return
    posterior = np.exp(joint - logsumexp(joint, axis=1, keepdims=True))
    np.testing.assert_allclose(fit.predict()[::6], posterior @ probs.T @ orders, atol=0.03)
    population = np.prod(weights[places] / weights.sum(), axis=1)
    np.testing.assert_allclose(fit.expected_ranks().iloc[0], probs @ population @ orders, atol=0.01)


def test_one_short_answer_each_is_warned_of_and_equal_rows_share_a_posterior():
    data = repeated_rankings(times=1)
    with pytest.warns(rj.DataWarning, match="one short answer"):
        fit = rj.fit_random_effects(data, model="plackett_luce", draws=256, tolerance=0.5)
    assert fit.utilities.index.equals(data.index) and len(fit.utilities.drop_duplicates()) <= 24
    assert fit.total_weight == 64


@pytest.mark.slow
def test_a_spread_of_zero_and_too_few_draws_are_warned_of():
    with pytest.warns(rj.DataWarning, match="cannot identify the standard deviation of"):
        fit = rj.fit_random_effects(
            repeated_rankings(sd=0, depth=2), covariance="diagonal", draws=256
        )
    assert fit.sd.max() < 0.2
    with pytest.warns(Warning) as caught:
        rj.fit_random_effects(repeated_rankings(depth=2), covariance="diagonal", draws=12)
    assert any("12 draws a respondent are too few" in str(each.message) for each in caught)


@pytest.mark.slow
def test_simulated_respondents_keep_their_tastes_across_tasks(fit):
    again = fitted(fit.simulate(seed=1))
    assert ((again.params - fit.params).abs() < 4 * again.se).all()


@pytest.mark.slow
def test_the_shared_tables_checks_and_plots(fit, tmp_path):
    assert "Centred utilities" in fit.summary() and "64 draws" in fit.summary()
    assert fit.test("age").pvalue < 0.001
    board = fit.leaderboard({"age": 40}, simultaneous=True)
    assert (board["rank_lower"] <= board["rank"]).all() and len(board) == 10
    assert len(fit.check(draws=20).tidy()) > 10
    for figure in fit.plot(), fit.plot_spread(), fit.plot_correlation(), fit.plot_utilities([3, 7]):
        figure.savefig(tmp_path / "figure.png", dpi=20)
    with pytest.raises(rj.DataError, match="respondent"):
        fit.plot_utilities([0])
    with pytest.raises(rj.DataError, match="simulated"):
        rj.anova(fit, fit)


@pytest.mark.slow
def test_a_loaded_fit_scores_and_predicts_alike(frame, fit, tmp_path):
    rj.save(fit, tmp_path / "fit.rankjax")
    loaded = rj.load(tmp_path / "fit.rankjax")
    some = rj.Rankings.from_best_worst(frame[frame.respondent < 4])
    assert loaded.score(some).equals(fit.score(some))
    assert loaded.first_choice_shares().equals(fit.first_choice_shares())
    assert loaded.summary() == fit.summary()


@pytest.mark.slow
def test_a_respondent_who_is_left_out_has_no_utilities(frame):
    data = rj.Rankings.from_best_worst(frame.assign(age=frame.age.where(frame.respondent != 5)))
    with pytest.warns(rj.DataWarning):
        fit = fitted(data)
    assert list(fit.utilities.index[fit.utilities.isna().any(axis=1)]) == [5]
    assert fit.total_weight == 399


def test_one_tireless_respondent_does_not_lengthen_all_others():
    from scipy import sparse

    lengths = np.r_[np.arange(3000) % 5 + 1, 4000]
    owners, answers = np.repeat(np.arange(len(lengths)), lengths), np.arange(lengths.sum())
    counts = sparse.csr_array((1.0 + answers, (owners, answers)))
    groups = list(batched(counts, 8))
    assert sum(group.answers.size for group in groups) < 3 * lengths.sum()
    totals = np.zeros(len(lengths))
    for members, _, repeats in groups:
        totals[members[members >= 0]] += repeats[members >= 0].sum(axis=1)
    np.testing.assert_array_equal(totals, counts.sum(axis=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": "banded"}, "number of factors"),
        ({"covariance": True}, "number of factors"),
        ({"covariance": 0}, "number of factors"),
        ({"covariance": 7}, "at most 5 factors"),
        ({"prior": -1}, "prior must be"),
        ({"draws": 10**6}, "draws"),
        ({"seed": 0.5}, "seed"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.fit_random_effects(data, "age", **options)


def test_comparisons_must_name_their_respondents():
    games = pd.DataFrame({"first": list("abab"), "second": list("baba"), "winner": list("aabb")})
    with pytest.raises(rj.DataError, match="respondent="):
        rj.fit_random_effects(rj.Comparisons.from_frame(games))


@pytest.mark.slow
def test_respondents_spread_over_devices(fit):
    code = (
        "import rankjax as rj; data = rj.Rankings.from_best_worst(rj.datasets.simulated_tasks());"
        "print(rj.fit_random_effects(data, 'age', draws=64, device='all').loglik)"
    )
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count=3"
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"XLA_FLAGS": flags}
    )
    assert float(output) == pytest.approx(fit.loglik, abs=1e-4)
