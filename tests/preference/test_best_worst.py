import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import chisquare

import rankjax as rj
from rankjax.preference.families.best_worst import BestWorst
from tests.kernels.test_best_worst_kernels import listed, one_pair
from tests.preference.rankings import enumeration

# From R survival 3.5-3: the log-likelihood, then for abortion, biasmedia and corruption against
# taxes the estimates, their errors, and their errors clustered by respondent.
CLOGIT = {
    "sequential": (
        -10284.8282834781,
        [-0.16235088639, -1.287131255, -0.10870624944],
        [0.063341009448, 0.066257995172, 0.062577358415],
        [0.099483441254, 0.10255623591, 0.092241711927],
    ),
    "joint": (
        -10281.6212376778,
        [-0.13177280434, -1.1077395225, -0.093162633179],
        [0.053857381134, 0.057593079106, 0.053427294591],
        [0.084577763708, 0.09341388708, 0.078689688334],
    ),
    "marginal": (
        -11280.7177302899,
        [-0.17389960332, -1.3960220049, -0.12088302508],
        [0.061611030058, 0.063670315993, 0.060839150911],
        [0.11091733033, 0.11290907007, 0.1020783602],
    ),
}


@pytest.mark.parametrize("method", CLOGIT)
def test_the_issues_survey_matches_r(data_dir, method):
    data = rj.Rankings.from_best_worst(pd.read_csv(data_dir / "issues_best_worst.csv"))
    fit, (loglik, estimates, plain, clustered) = (
        rj.fit_best_worst(data, method=method),
        CLOGIT[method],
    )
    assert_allclose(fit.loglik, loglik, atol=1e-7, rtol=0)
    if method != "marginal":
        assert_allclose(fit.bic, 12 * np.log(350) - 2 * loglik)
    assert_allclose(fit.params[:3], estimates, atol=1e-8)
    assert_allclose(fit.standard_errors("hessian")[:3], plain, atol=1e-8)
    assert_allclose(fit.se[:3], clustered, atol=1e-8)


def ragged(size=80):
    """Simulated tasks of two to four items, some of which lack a pick."""
    frame = rj.datasets.simulated_tasks(size, 5)
    luck = np.random.default_rng(0).random((2, len(frame)))
    frame = frame[(luck[0] > 0.3) | (frame.choice != "neither")]
    sizes = frame.groupby(["respondent", "task"]).item.transform("size")
    side = np.where(frame.task % 2, "best", "worst")
    return frame, frame.assign(
        choice=frame.choice.mask(
            (sizes > 2) & (luck[1][frame.index] < 0.3) & (frame.choice == side)
        )
    )


def listed_loglik(method, params, frame):
    total = 0
    for _, task in frame.groupby(["respondent", "task"]):
        u, marks = task.item.map(params["Intercept"]).fillna(0).to_numpy(), task.choice.tolist()
        total += listed(
            method, u, *(marks.index(x) if x in marks else -1 for x in ("best", "worst"))
        )
    return total


@pytest.mark.parametrize("method", CLOGIT)
def test_tasks_of_different_sizes_and_missing_picks(method):
    for frame in ragged()[: 1 + (method == "sequential")]:
        fit = rj.fit_best_worst(rj.Rankings.from_best_worst(frame), method=method)
        assert_allclose(fit.loglik, listed_loglik(method, fit.params, frame))


@pytest.fixture(scope="module")
def fit():
    return rj.fit_model(rj.Rankings.from_best_worst(ragged()[0]))


def test_rescaled_shares_and_their_errors_follow_their_definition(fit):
    def rescaled(params):
        worth = jnp.exp(jnp.append(params.values, 0) - params.values.sum() / 10)
        return 100 * worth / (worth + 2) / jnp.sum(worth / (worth + 2))

    assert "Sequential best–worst" in str(fit.summary())
    expected, found = fit.transform(rescaled), fit.preference_shares(kind="rescaled", task_size=3)
    assert_allclose(found[["share", "se"]].T, [expected.params, expected.se])
    assert_allclose(fit.preference_shares(), 100 * fit.worths())


@pytest.mark.parametrize("method", CLOGIT)
def test_expected_and_drawn_picks_match_enumeration(method):
    u, family = np.array([0.9, -0.7, 0.1, 0.4]), BestWorst(method)
    pairs = np.exp([[one_pair(method, u, b, w) for w in range(4)] for b in range(4)])
    pairs *= 1 if method == "marginal" else 1 - np.eye(4)
    best, worst = pairs.sum(axis=1), pairs.sum(axis=0)
    assert_allclose(family._expected(None, None, u[None], {}, "first")[0], best)
    ranks = best + 4 * worst + 2.5 * (1 - best - worst)
    assert_allclose(family._expected(None, None, u[None], {}, "rank")[0], ranks)
    utility, shown = np.tile(np.r_[u, 9], (20_000, 1)), np.tile(np.arange(5) < 4, (20_000, 1))
    drawn = family._draw(None, None, utility, {}, shown, np.random.default_rng(0))
    counts = (drawn[:, :4] == 1).T.astype(int) @ (drawn[:, :4] == 4)
    apart = ~np.eye(4, dtype=bool)
    assert chisquare(counts[apart], 20_000 * pairs[apart] / pairs[apart].sum()).pvalue > 1e-4


def test_simulated_tasks_show_and_tell_what_the_fitted_ones_did(fit):
    drawn, own = fit.simulate(), fit._data
    assert_array_equal(np.sort(drawn.ranks), np.sort(own.ranks))
    assert_array_equal(drawn.ranks.isna(), own.ranks.isna())


@pytest.mark.slow
def test_other_families_sum_over_the_middle():
    frame = ragged(30)[1]
    data = rj.Rankings.from_best_worst(frame)
    for model in ("pattern", "plackett_luce"):
        fit = rj.fit_model(data, model=model)
        u, expected = np.log(fit.worths().worth.to_numpy()), []
        for ranks in data.ranks.to_numpy():
            own, shown = ranks[ranks > 0], u[ranks > 0]
            orders = enumeration.orders(len(own))
            agree = ((own[:, None] < own) <= (orders[:, :, None] < orders[:, None])).all(
                axis=(1, 2)
            )
            expected.append(logsumexp(enumeration.log_probs(model, shown[None])[0][agree]))
        assert_allclose(fit.score(data), expected, atol=1e-8)


def test_what_a_best_worst_fit_refuses():
    with pytest.raises(rj.DataError, match="tells more than a best and a worst"):
        rj.fit_best_worst(rj.datasets.simulated_survey(20))
    frame = ragged()[0]
    frame = frame.assign(age=frame.age + (frame.task == 3))
    with pytest.raises(rj.DataError, match=r"within respondent 1, .* in task 1 and \d+ in task 3"):
        rj.fit_mixture(rj.Rankings.from_best_worst(frame), membership="age")
    data = rj.Rankings.from_best_worst(frame)
    with pytest.raises(rj.DataError, match="clusters='respondent'"):
        rj.fit_best_worst(data, design=rj.Design(data.covariates, weights="weight"))
