"""The routes to the pattern model's estimates where normalisers are costly or out of reach."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import rankjax as rj
from rankjax.inference import model
from rankjax.preference.families import pattern_chains, pattern_coding, pattern_draws
from rankjax.preference.fitting import approximate_search
from tests.preference.rankings import enumeration, samples

pytestmark = pytest.mark.filterwarnings("ignore:The weights are not whole numbers")

LAM = np.array([0.45, 0.2, 0.15, -0.1, -0.3, 0.0])
ITEMS = list("abcdef")


def population(lam=LAM, tie=0.0, levels=None, size=20_000):
    """Every answer with its expected frequency, so that a consistent estimate is the truth."""
    chances = softmax(enumeration.pattern_weights(lam, tie, levels))
    return pd.DataFrame(enumeration.orders(6, levels) + 1.0, columns=ITEMS).assign(w=size * chances)


@pytest.fixture(scope="module")
def complete():
    return rj.Rankings.from_ranks(population(), ITEMS, weights="w")


@pytest.fixture(scope="module")
def ratings():
    frame = population(tie=0.3, levels=3)
    return rj.Rankings.from_ratings(frame, ITEMS, best="low", weights="w")


@pytest.fixture(scope="module")
def swapped(complete):
    return rj.fit_pattern(complete, likelihood="swap")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["top-k, unknown ties", "ratings, blanks unseen"])
def test_the_route_for_costly_normalisers_is_exact(kind, monkeypatch):
    monkeypatch.setattr(model, "_COSTLY_WORK", 0)
    monkeypatch.setattr(pattern_coding, "_SMALL_TABLES", 0)
    monkeypatch.setattr(pattern_coding, "_NARROW_TABLE", 0)
    frame = samples.survey(kind)
    data = samples.read(frame, kind)
    fit = rj.fit_pattern(data, "g")
    rows = enumeration.Likelihood(data).of_params(samples.by_group(frame))
    cov = np.linalg.inv(-enumeration.hessian(lambda at: rows(at).sum(), fit.params))
    step = cov @ enumeration.gradient(lambda at: rows(at).sum(), fit.params)
    assert fit.likelihood == "exact" and fit._solution.likelihood.is_costly
    assert np.abs(step / fit.se).max() < 1e-5
    assert_allclose(fit.se, np.sqrt(np.diag(cov)), rtol=2e-4)
    assert_allclose(fit.loglik, rows(fit.params.to_numpy()).sum(), atol=1e-7)
    by_ratio = fit.standard_errors("likelihood_ratio", terms=("Intercept", "a"))
    assert_allclose(by_ratio, fit.se[by_ratio.index], rtol=0.05)


def test_swaps_recover_complete_rankings_and_ratings(swapped, ratings):
    assert_allclose(swapped.params, LAM[:-1], atol=1e-8)
    assert_allclose(rj.fit_pattern(ratings, likelihood="swap").params, [*LAM[:-1], 0.3], atol=1e-8)


def test_swaps_lose_little_efficiency(swapped, complete):
    ratio = swapped.se / rj.fit_pattern(complete).se
    assert swapped.errors == "sandwich" and ratio.between(1, 1.1).all()


@pytest.mark.slow
def test_swaps_of_top_k_answers_have_no_bias_left():
    frame = population(1.5 * LAM, size=4_000)
    frame[ITEMS] = frame[ITEMS].where(frame[ITEMS] <= 2)
    data = rj.Rankings.from_ranks(frame, ITEMS, unranked="below", weights="w")
    fit = rj.fit_pattern(data, likelihood="swap")
    assert (np.abs(fit.params - 1.5 * LAM[:-1]) < 0.6 * fit.se).all()  # simulation leaves 0.2
    assert (fit.se / rj.fit_pattern(data).se).between(0.95, 1.2).all()


def test_what_needs_a_likelihood_is_refused_with_the_reason(swapped, complete):
    assert swapped.likelihood == "swap" and np.isnan(swapped.deviance)
    assert "swap pseudo-likelihood" in str(swapped.summary()) and "AIC 1" not in str(
        swapped.summary()
    )
    requests = [
        lambda: swapped.aic,
        lambda: swapped.bic,
        lambda: swapped.bic_cells,
        lambda: swapped.standard_errors("hessian"),
        lambda: rj.fit_pattern(complete, likelihood="swap", errors="hessian"),
    ]
    for request in requests:
        with pytest.raises(rj.DataError, match=r"needs a true likelihood.*approximate"):
            request()
    with pytest.raises(rj.DataError, match="likelihood='swap'"):
        rj.anova(swapped, swapped)
    with pytest.raises(rj.DataError, match="probability of each answer"):
        rj.fit_mixture(complete, likelihood="swap")
    with pytest.raises(rj.DataError, match="only to the pattern model"):
        rj.fit_model(complete, model="plackett_luce", likelihood="swap")
    with pytest.raises(rj.DataError, match="likelihood"):
        rj.fit_pattern(complete, likelihood="fast")


def test_a_swap_fit_scores_by_true_probabilities(swapped, complete):
    assert_allclose(np.exp(swapped.score(complete)), population(size=1)["w"], rtol=1e-6)


@pytest.mark.slow
def test_the_approximate_likelihood_is_within_its_stated_error(ratings):
    fit, exact = (rj.fit_pattern(ratings, likelihood=kind) for kind in ("approximate", "exact"))
    assert (np.abs(fit.params - exact.params) < exact.se).all()  # of 20,000 respondents
    assert_allclose(fit.se, exact.se, rtol=0.02)
    assert abs(fit.loglik - exact.loglik) < 4 * fit.loglik_error < 0.02 * 20_000
    assert f"± {2 * fit.loglik_error:,.1f}" in str(fit.summary())


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["exact", "approximate"])
def test_classes_found_on_the_closed_form(likelihood, monkeypatch):
    monkeypatch.setattr(approximate_search, "_SLOW", 0)
    other = np.r_[-LAM[:3], LAM[3:]]
    frame = pd.concat([population(size=1_200), population(other, size=800)], ignore_index=True)
    data = rj.Rankings.from_ranks(frame, ITEMS, weights="w")
    mix = rj.fit_mixture(data, classes=2, likelihood=likelihood)
    truth = [*other[:-1], *(LAM - other)[:-1], np.log(1.5)]
    assert mix.likelihood == likelihood
    assert (np.abs(mix.params - truth) < (1e-4 if likelihood == "exact" else 0.3) * mix.se).all()


@pytest.mark.parametrize("levels", [None, 2, 4])
def test_chains_draw_from_the_model(levels):
    theta = np.array([0.9, -0.3, 0.2, 0.0, 0.5])[: 4 + bool(levels)]
    walk = pattern_chains.walk(np.tile(theta, (5_000, 1)), levels, np.random.default_rng(0))
    drawn = np.vstack([draw.scores for draw in islice(walk, 0, 16, 4)])
    scores = enumeration.statistics(4, levels)[0]
    counts = (drawn[:, None] == scores[None]).all(axis=2).sum(axis=0)
    expected = len(drawn) * softmax(
        enumeration.pattern_weights(theta[:4], theta[-1] * bool(levels), levels)
    )
    assert counts.sum() == len(drawn)
    assert ((counts - expected) ** 2 / expected).sum() < len(scores) + 4 * np.sqrt(2 * len(scores))


def test_predictions_and_draws_past_the_exact_limit(swapped, monkeypatch):
    exact = {kind: swapped.predict({}, kind=kind) for kind in ("rank", "first")}
    monkeypatch.setattr(pattern_draws, "MAX_NORMALISER_STEPS", 0)
    assert_allclose(swapped.predict({}), exact["rank"], atol=0.01)
    assert_allclose(swapped.predict({}, kind="first"), exact["first"], atol=0.005)
    assert_allclose(swapped.simulate(size=10_000).ranks.mean(), exact["rank"].iloc[0], atol=0.06)


def test_auto_turns_to_swaps_for_many_items():
    random = np.random.default_rng(0)
    utility = pd.DataFrame(random.normal(size=(300, 24)) + np.linspace(1, -1, 24))
    data = rj.Rankings.from_ranks(utility.rank(axis=1, ascending=False).add_prefix("item"))
    fit = rj.fit_pattern(data)
    assert fit.likelihood == "swap" and fit.converged
    assert np.corrcoef(fit.params, np.linspace(1, -1, 24)[:-1])[0, 1] > 0.98
    with pytest.raises(rj.DataError, match="at most 20 items"):
        rj.fit_pattern(data, likelihood="exact")
