"""Rank tests under a design, and of respondents who each gave several rankings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import rankjax as rj

ITEMS = list("abcd")


@pytest.fixture
def frame():
    """Simulated: 30 people with tastes of their own, each ranking four items five times."""
    rng, person = np.random.default_rng(0), np.arange(150) // 5
    liking = rng.normal([0.6, 0, 0, 0], 1, (30, 4))[person] + rng.normal(0, 0.5, (150, 4))
    ranks = pd.DataFrame(stats.rankdata(liking, axis=1), columns=ITEMS)
    return ranks.assign(person=person, weight=rng.uniform(1, 3, 30)[person])


def test_a_respondents_rankings_count_as_one_draw(frame):
    data = rj.Rankings.from_ranks(frame, ITEMS, respondent="person")
    people = frame.groupby("person")[ITEMS].mean()
    tails = stats.ttest_1samp(people, 2.5).pvalue / 2
    assert_allclose(rj.extreme_rank_sums(data).tail, tails)
    # The test is Greenhouse and Geisser's analysis of variance of the people's mean ranks.
    cov = people.cov().to_numpy()
    ratio = 30 * ((people.mean() - 2.5) ** 2).sum() / np.trace(cov)
    shape, test = np.trace(cov) ** 2 / np.trace(cov @ cov), rj.friedman(data)
    assert (test.statistic, test.design_df) == (approx(3 * ratio), 29)
    assert test.pvalue == approx(stats.f.sf(ratio, shape, 29 * shape))
    assert test.concordance == approx(rj.friedman(frame[ITEMS]).concordance)
    assert "clustered by respondent (30)" in test.summary()
    with pytest.raises(rj.DataError, match="Exact tails need independent blocks"):
        rj.extreme_rank_sums(data, method="exact")


def test_one_ranking_a_respondent_needs_no_clustering(frame):
    data = rj.Rankings.from_ranks(frame[::5], ITEMS, respondent="person")
    assert rj.friedman(data).pvalue == rj.friedman(frame[::5], ITEMS).pvalue


def test_two_treatments_under_a_design_are_one_t_test(frame):
    design = rj.Design(frame.assign(won=frame.a < frame.b), weights="weight", clusters="person")
    expected = design.mean("won").test("won", value=0.5).pvalue
    options = {"items": ["a", "b"], "design": design}
    ranges = rj.multiple_range(frame, **options)
    assert rj.friedman(frame, **options).pvalue == approx(expected)
    assert rj.extreme_rank_sums(frame, **options).pvalue["a"] == approx(expected)
    assert ranges.pvalue.loc["a", "b"] == approx(expected)
    margin = 2 * design.mean("won").se.item() * stats.t.ppf(0.975, 29)
    assert ranges.critical_ranges[2] == approx(margin)


@pytest.mark.parametrize("jackknife", [False, True])
def test_long_tables_and_dropped_blocks_under_a_design(frame, jackknife):
    frame.loc[:4, "c"] = np.nan
    long = frame.reset_index().melt(["index", "person", "weight"]).dropna()
    layout = {"block": "index", "treatment": "variable", "value": "value"}
    found = []
    for table, options in (frame, {"items": ITEMS}), (long, layout):
        design = rj.Design(table, weights="weight", clusters="person")
        design = design.replicate() if jackknife else design
        with pytest.warns(rj.DataWarning, match="5 of 150 blocks"):
            found.append(rj.multiple_range(table, design=design, drop_incomplete=True, **options))
    assert_allclose(found[0].pvalue, found[1].pvalue)
    assert_allclose(found[1].mean_ranks, np.average(frame[ITEMS][5:], 0, frame["weight"][5:]))
    assert found[1].design_df == 28


def test_a_design_must_fit_the_blocks(frame):
    data = rj.Rankings.from_ranks(frame, ITEMS, respondent="person")
    design = rj.Design(frame, weights="weight")
    for call, message in [
        (lambda: rj.friedman(data, design=design), "clusters='person'"),
        (lambda: rj.friedman(frame, design=design), "name the treatments with items="),
        (lambda: rj.friedman(frame, ITEMS, weights="weight", design=design), "Both the data"),
        (lambda: rj.friedman(frame[1:], ITEMS, design=design), "do not match"),
    ]:
        with pytest.raises(rj.DataError, match=message):
            call()
