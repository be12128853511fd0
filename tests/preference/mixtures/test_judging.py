"""Checks of fit, the test of one more class, and a fit's simultaneous ranks."""

import itertools

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.preference.fitting.replicas import Tasks
from tests.preference.mixtures import enumeration
from tests.preference.mixtures.enumeration import ITEMS, RANKINGS


@pytest.fixture(scope="module")
def pooled(data):
    return rj.fit_plackett_luce(data)


def test_a_check_tells_the_right_model_from_a_wrong_one(frame, mix, pooled):
    check = mix.check(draws=99)
    cells = pd.concat(
        [pd.DataFrame(RANKINGS, columns=ITEMS).assign(group=g, area="u") for g in "xy"]
    )
    shares = frame["group"].value_counts(normalize=True)[cells["group"]].to_numpy()
    chances = enumeration.joint(mix.params, cells).sum(axis=1) * shares
    for table, event in [
        (check.ranks, lambda of, item, rank: of[item] == rank),
        (check.pairs, lambda of, item, other: of[item] < of[other]),
    ]:
        np.testing.assert_allclose(
            table["observed"], [event(frame, *at).mean() for at in table.index]
        )
        exact = [chances @ event(cells, *at) for at in table.index]
        assert (abs(table["fitted"] - exact) < (table["upper"] - table["lower"]) / 8).all()
    assert check.pvalue > 0.05
    wrong = pooled.check(draws=39)
    assert wrong.pvalue == 1 / 40
    assert "misses" in wrong.summary()
    assert len(wrong.tidy()) == 16 + 12
    assert len(wrong.plot().axes) == 3


def test_tables_count_what_was_shown_and_told(frame):
    ranks, random = frame[ITEMS].iloc[:200], np.random.default_rng(0)
    ranks = ranks.mask(np.arange(4) == random.integers(5, size=(200, 1))).rank(axis=1)
    ranks.iloc[::2] = ranks.iloc[::2].clip(upper=2)  # only the best is told
    weights = frame["weight"].iloc[:200]
    data = rj.Rankings.from_ranks(ranks, ITEMS, unranked="unseen", ties="unknown", weights=weights)
    check = rj.fit_plackett_luce(data).check(draws=19)
    top, bottom = (ranks.rank(axis=1, method=end) for end in ("min", "max"))
    for (item, rank), observed in check.ranks["observed"].items():
        share = ((top[item] <= rank) & (rank <= bottom[item])) / (bottom[item] - top[item] + 1)
        assert observed == pytest.approx((share * weights).sum() / weights[share.notna()].sum())
    for item, other in itertools.permutations(ITEMS, 2):
        shown = weights[ranks[[item, other]].notna().all(axis=1)].sum()
        wins = weights[ranks[item] < ranks[other]].sum()
        assert check.pairs.loc[(item, other), "observed"] == pytest.approx(wins / shown)


def test_frequencies_are_simulated_as_that_many_respondents():
    frame = pd.DataFrame({"ab": [1, 0, 1], "bc": [1, 0, None], "ac": [0, 1, 1], "n": [3, 1, 2]})
    pairs, outcomes = {name: tuple(name) for name in ("ab", "bc", "ac")}, {1: "first", 0: "second"}
    data = rj.Comparisons.from_columns(frame, pairs, outcomes=outcomes, weights="n")
    written = rj.Comparisons.from_columns(
        frame.iloc[[0, 0, 0, 1, 2, 2] * 2], pairs, outcomes=outcomes
    )
    copies = Tasks.of(rj.fit_bradley_terry(data, errors="hessian")._study).copies(2)
    for name in ("first", "second", "margin", "source_rows"):
        np.testing.assert_array_equal(
            getattr(copies._entries, name), getattr(written._entries, name)
        )


@pytest.mark.slow
def test_the_bootstrap_finds_two_classes(data, mix):
    test = rj.test_classes(data, "group", classes=2, draws=19)
    assert test.larger.loglik == pytest.approx(mix.loglik)
    assert test.statistic == pytest.approx(2 * (mix.loglik - rj.fit_pattern(data, "group").loglik))
    assert test.matched == pytest.approx(test.statistic, abs=0.01)
    assert test.pvalue == 1 / 20
    # Three more worths and a mass gain about what a chi-squared on as many df would.
    assert test.simulated.min() > -0.01
    assert 2 < test.simulated.mean() < 9
    assert "least possible" in test.summary()
    assert test.plot().axes


def test_the_bootstrap_refuses_what_it_cannot_simulate(frame, data):
    with pytest.raises(rj.DataError, match="survey design"):
        rj.test_classes(data, design=rj.Design(frame, clusters="cluster"))
    with pytest.raises(rj.DataError, match="fractional weights"):
        rj.test_classes(rj.Rankings.from_ranks(frame, ITEMS, weights="weight"))
    with pytest.raises(rj.DataError, match="classes"):
        rj.test_classes(data, classes=1)


def test_simultaneous_ranks_lie_between_single_tests_and_bonferronis(mix):
    row = {"group": "x"}
    table = mix.leaderboard(row, simultaneous=True, level=0.99)
    assert table.columns.equals(mix.leaderboard(row).columns)
    beaten = [
        (mix.odds(row, level=1 - 2 * size)["upper"] < 1).groupby(["group", "class", "item"]).sum()
        for size in (0.01 / 12, 0.01)
    ]
    assert (
        (table["rank_lower"] - 1)
        .sort_index()
        .between(*(each.sort_index() for each in beaten))
        .all()
    )
