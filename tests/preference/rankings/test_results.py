"""What a fit reports, and how it runs."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import rankjax as rj
from tests.preference.rankings.samples import FITS, ITEMS, read, survey, typed


def log_worths_in_v(p):
    return 2 * jnp.append(p["Intercept"] + p["g[T.v]"], 0)


def test_worths_have_the_errors_of_the_delta_method(fit):
    table = fit.worths({"g": "v"}, level=0.9)
    shares = fit.transform(lambda p: jax.nn.softmax(log_worths_in_v(p)))
    logits = shares.transform(lambda p: jax.scipy.special.logit(p.values))
    assert_allclose(table[["worth", "se"]], shares.tidy()[["estimate", "se"]])
    assert_allclose(table[["lower", "upper"]], special.expit(logits.conf_int(0.9)))


def test_odds_and_leaderboard_have_the_errors_of_the_delta_method(fit):
    centred = fit.transform(lambda p: log_worths_in_v(p) - log_worths_in_v(p).mean(), names=ITEMS)
    board = fit.leaderboard().loc["v"]
    expected = centred.tidy().sort_values("estimate", ascending=False)
    assert list(board.index) == list(expected.index)
    columns = ["se", "lower", "upper"]
    assert_allclose(board[["log_worth", *columns]], expected[["estimate", *columns]])
    assert_allclose(board["worth"], special.softmax(expected["estimate"]))
    difference = centred.transform(lambda p: p["a"] - p["c"]).tidy().iloc[0]
    odds = fit.odds()
    assert len(odds) == 2 * 4 * 3
    assert_allclose(odds.loc["v", "a", "c"], np.exp(difference[["estimate", "lower", "upper"]]))


def test_quasi_variances_minimise_the_error_in_log_variances(fit):
    cov = fit.transform(log_worths_in_v).cov.to_numpy()
    i, j = np.triu_indices(4, 1)
    target = cov[i, i] + cov[j, j] - 2 * cov[i, j]
    best = optimize.least_squares(lambda q: np.log((q[i] + q[j]) / target), np.full(4, 0.01))
    assert_allclose(fit.quasi_variances().loc["v", "quasi_variance"], best.x, rtol=1e-5)


def test_newdata_may_be_a_row_a_mapping_or_a_table(frame, fit):
    expected = fit.predict().iloc[[1]].to_numpy()
    for newdata in ({"g": "v"}, {"g": ["v"]}, frame.iloc[[1]], frame.iloc[1]):
        assert_allclose(fit.predict(newdata), expected)


def test_simulation_keeps_rows_and_weights_and_follows_its_seed(frame, fit):
    first, again, other = (fit.simulate(seed=seed) for seed in (1, 1, 2))
    assert first.ranks.equals(again.ranks)
    assert not first.ranks.equals(other.ranks)
    assert first.covariates.equals(frame.drop(columns=ITEMS))
    assert "Simulated" in repr(first)
    fractional = rj.fit_pattern(read(frame, weights="w"), "g").simulate()
    assert_allclose(fractional.weights, frame["w"])
    assert len(rj.fit_pattern(typed("a b", "b a", weights=[3, 4])).simulate()) == 7


@pytest.mark.parametrize("kind", ["top-k", "subsets, unknown ties"])
def test_simulated_rows_tell_as_much_as_the_fitted_ones(kind):
    data = read(survey(kind), kind)
    simulated = rj.fit_pattern(data, "g").simulate()
    assert_allclose(np.sort(simulated.ranks, axis=1), np.sort(data.ranks, axis=1))


def test_the_summary_says_how_blanks_were_read():
    fit = rj.fit_pattern(read(survey("top-k"), "top-k"), "g")
    assert "unranked items come below" in str(fit.summary())


def test_a_fit_pickles_and_prints(frame):
    names = {"a": "$a$", "b": "<b>b"}
    data = read(frame.rename(columns=names), items=[*names.values(), "c", "d"])
    fit = rj.fit_pattern(data, "g")
    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.worths({"g": "v"}), fit.worths({"g": "v"}))
    for words in ("pattern model", "half the log worth, relative to d", "120", "$a$", "on 40 df"):
        assert words in str(copy.summary())
    assert "<b>b" not in fit._repr_html_()
    fit.plot().canvas.draw()
    assert "Worths" in str(rj.fit_pattern(data).summary())


@pytest.mark.parametrize(
    ("model", "kind"), [("pattern", "top-k, real ties"), ("plackett_luce", "top-k")]
)
def test_single_precision_is_close(model, kind):
    data = read(survey(kind), kind)
    single, double = FITS[model](data, "g", precision="float32"), FITS[model](data, "g")
    assert single.converged
    assert_allclose(single.params, double.params, atol=1e-4)
    assert_allclose(single.se, double.se, rtol=1e-3)


@pytest.mark.parametrize("model", FITS)
def test_a_fit_compiles_one_program_and_similar_data_none(frame, model, compilations):
    with compilations() as first:
        FITS[model](read(frame), "g").tidy()
    with compilations() as second:
        FITS[model](read(frame, weights="w"), "g", tolerance=1e-10).worths()
    assert len(first) <= 1
    assert second == []


@pytest.mark.parametrize(
    ("model", "kind"),
    [("pattern", "top-k"), ("pattern", "ratings"), ("plackett_luce", "subsets")],
)
def test_the_programs_lower_for_cuda(model, kind, cuda_programs):
    FITS[model](read(survey(kind), kind), "g").predict()
    assert len(cuda_programs) >= 2


@pytest.mark.slow
def test_many_items_are_fitted_by_gradient_steps():
    random, count = np.random.default_rng(0), 300
    utility = np.linspace(-1, 1, count) + random.gumbel(size=(1_200, count))
    order = np.argsort(-utility)
    data = rj.Rankings.from_orders(pd.DataFrame(order[:, :150]), items=range(300), unranked="below")
    fit = rj.fit_plackett_luce(data)
    worth = np.exp(np.append(fit.params, 0))[order]
    picked = np.arange(count) < 150
    exposure = np.cumsum(picked / np.cumsum(worth[:, ::-1], axis=1)[:, ::-1], axis=1)
    expected = np.bincount(order.ravel(), (worth * exposure).ravel())
    assert fit.converged
    assert fit._solution.optimum.information is None
    assert_allclose(expected, np.bincount(order[:, :150].ravel()), rtol=1e-4)


def test_the_simulated_survey_says_so_and_follows_its_seed():
    first, again, other = (rj.datasets.simulated_survey(200, seed=seed) for seed in (1, 1, 2))
    assert "Simulated" in repr(first)
    assert first.ranks.shape == (200, 6)
    assert first.ranks.equals(again.ranks)
    assert not first.ranks.equals(other.ranks)
