import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chisquare, rankdata

import rankjax as rj
from rankjax.data.answers.ranked import all_orders
from rankjax.preference.families import luce_tie_draws
from tests.kernels.test_tied_luce import LOG_DELTA, equal


def test_ratings_match_r_plackett_luce(data_dir):
    items = ["CAR", "IND", "FARM", "WATER", "TEMP", "GENE"]
    data = rj.Rankings.from_ratings(pd.read_csv(data_dir / "issp2000.csv"), items)
    fit = rj.fit_plackett_luce(data, reference="CAR")
    assert_allclose(fit.loglik, -10047.1930125671, atol=1e-6, rtol=0)
    assert fit.params["tie"].index.tolist() == [2, 3, 4, 5, 6]
    assert_allclose(
        fit.params.iloc[[0, 4, 5, 9]], [1.1352185, 0.2783445, 0.2752912, 2.3259877], atol=1e-6
    )
    assert_allclose(
        fit.se.iloc[[0, 4, 5, 9]], [0.1140111, 0.1142795, 0.0530412, 0.0974367], atol=1e-6
    )


@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
def test_subsets_with_some_sizes_of_tie_match_r_plackett_luce(data_dir):
    courses = rj.read_rankings(data_dir / "education_courses.toi", unranked="unseen")
    ranks = courses.ranks.iloc[:, :8].rank(axis=1, method="min")
    data = rj.Rankings.from_ranks(ranks, unranked="unseen", ties="equal", weights=courses.weights)
    fit = rj.fit_plackett_luce(data, reference=data.items[0])
    assert_allclose(fit.loglik, -55.0004900196, atol=1e-7, rtol=0)
    assert_allclose(fit.params["tie"][[2, 3, 5]], [-1.3885606, -2.2185329, 0.8084327], atol=1e-6)
    assert_allclose(fit.se["tie"], [0.5751055, 1.0925417, 0.8091630], atol=1e-6)


def test_expected_and_drawn_ties_match_enumeration(monkeypatch):
    u, orders = np.array([0.3, -0.5, 0.1, 0.8]), all_orders(4, 4)
    chances = np.zeros(len(orders))
    for at, ranks in enumerate(orders):
        blocks = np.unique(ranks, return_counts=True)[1]
        if 3 not in blocks:
            chances[at] = np.exp(equal(u[np.argsort(ranks)], blocks, 4))
    assert_allclose(chances.sum(), 1)
    model = u[None], np.array([[LOG_DELTA[2], LOG_DELTA[4]]]), (2, 4)
    means = chances @ rankdata(orders, axis=1)
    assert_allclose(luce_tie_draws.mean_ranks(*model)[0], means)
    assert_allclose(
        luce_tie_draws.first_alone(*model)[0], chances @ (rankdata(orders, "max", axis=1) == 1)
    )
    rows = [np.tile(each, (20_000, 1)) for each in model[:2]]
    drawn = luce_tie_draws.draw(*rows, (2, 4), np.ones((20_000, 4), bool), np.random.default_rng(0))
    counts = (drawn[:, None] == orders).all(axis=2).sum(axis=0)
    assert chisquare(counts[chances > 0], 20_000 * chances[chances > 0]).pvalue > 1e-4
    monkeypatch.setattr(luce_tie_draws, "_EXACT_ITEMS", 3)
    with pytest.warns(rj.DataWarning, match="simulated, to ±"):
        assert_allclose(luce_tie_draws.mean_ranks(*model)[0], means, atol=0.03)


def test_a_size_of_tie_that_was_never_fitted_has_no_chance():
    ranks = pd.DataFrame([[1, 1, 3], [1, 2, 3], [3, 2, 1], [2, 3, 1], [1, 1, 1]], columns=[*"abc"])
    fit = rj.fit_plackett_luce(rj.Rankings.from_ranks(ranks[:4], ties="equal"))
    with pytest.warns(rj.DataWarning, match=r"no chance to 1 of 5.*row 4"):
        scores = fit.score(rj.Rankings.from_ranks(ranks, ties="equal"))
    assert_allclose([scores[:4].sum(), scores[4]], [fit.loglik, -np.inf])
