"""Rank intervals against R csranks, and their coverage."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import rankjax as rj
from rankjax.inference.rank_intervals import RankIntervals

# Mean mathematics scores of 38 OECD countries in PISA 2018, and csranks 1.2.3's step-down sets.
SCORES = """
491.3600 498.9423 508.0703 512.0169 417.4066 390.9323 402.3306 499.4677 509.3984 523.4146
507.3014 495.4076 500.0438 451.3703 481.0826 495.1874 499.6329 463.0345 486.5899 526.9733
525.9330 496.1263 481.1912 483.4215 408.8015 519.2310 494.4897 500.9638 515.6479 492.4874
486.1649 508.8975 481.3926 502.3877 515.3147 453.5078 501.7699 478.2447
"""
ERRORS = """
1.93983 2.97100 2.26266 2.35748 2.41589 2.98956 3.28880 2.46066 1.73500 1.74360 1.96792 2.32021
2.64708 3.09123 2.31960 1.95308 2.19862 3.49856 2.78005 2.47148 3.12139 1.96277 1.95328 1.09763
2.49323 2.63228 1.70594 2.21904 2.60209 2.68457 2.55560 1.36388 1.46242 2.65425 2.90800 2.26041
2.56443 3.23544
"""
LOWER = """
12 7 4 3 35 37 35 7 4 1 4 12 7 32 23 12 8 31 15 1 1 12 23 23 35 1 12 7 1 12 18 4 24 5 1 32 6 23
"""
UPPER = """
30 26 18 17 37 38 38 25 18 6 18 26 25 34 31 26 25 34 31 6 7 26 31 31 37 11 26 24 12 31 31 18 31
24 13 34 24 32
"""


def numbers(text):
    return np.array(text.split(), dtype=float)


@pytest.mark.parametrize("seed", [0, 1])
def test_simultaneous_intervals_match_csranks(seed):
    scores, centring = numbers(SCORES), np.eye(38) - 1 / 38
    as_ranks = pd.DataFrame([19.5 - (scores - scores.mean()) / 10]).add_prefix("country ")
    cov = centring @ np.diag(numbers(ERRORS) ** 2 / 100) @ centring
    means = rj.MeanRanks.from_summary(as_ranks, cov, sizes=[5_000])
    table = means.leaderboard(simultaneous=True, seed=seed).droplevel(0)
    assert table["rank"].tolist() == list(range(1, 39))
    table = table.loc[as_ranks.columns]
    np.testing.assert_array_equal(table["rank_lower"], numbers(LOWER))
    np.testing.assert_array_equal(table["rank_upper"], numbers(UPPER))


def test_all_but_equal_items_are_covered_at_once():
    random = np.random.default_rng(0)
    root, truth = random.normal(size=(6, 6)), -1e-9 * np.arange(6)
    intervals, covered = RankIntervals(6, True, 0.9, 1_000, 0), []
    for values in truth + random.normal(size=(600, 6)) @ root:
        found = intervals.together(values, root.T @ root, np.full((6, 6), np.inf))
        covered.append((found["rank_lower"] == 1).all() and (found["rank_upper"] == 6).all())
    assert abs(np.mean(covered) - 0.9) < 3 * np.sqrt(0.09 / 600)


def test_many_items_take_holms_steps():
    values = np.random.default_rng(0).normal(scale=20, size=320)
    intervals = RankIntervals(320, True, 0.95, 1_000, 0)
    found = intervals.together(values, np.eye(320), np.full((320, 320), np.inf))
    pvalues = norm.sf((values[:, None] - values) / np.sqrt(2))
    ordered = np.sort(pvalues[~np.eye(320, dtype=bool)])
    stop = ordered[np.argmax(ordered > 0.05 / np.arange(len(ordered), 0, -1))]
    np.testing.assert_array_equal(found["rank_lower"], 1 + (pvalues < stop).sum(axis=0))


@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
@pytest.mark.parametrize("simultaneous", [False, True])
def test_a_tiny_group_has_no_certain_ranks(simultaneous):
    rows = [[1, 2, 3]] * 60 + [[2, 1, 3]] * 10 + [[1, 3, 2]] * 10 + [[3, 2, 1]] * 3
    frame = pd.DataFrame(rows, columns=list("abc")).assign(
        size=["big"] * 80 + ["one", "two", "two"]
    )
    means = rj.mean_ranks(rj.Rankings.from_ranks(frame, items=list("abc")), by="size")
    table = means.leaderboard(simultaneous=simultaneous)
    ends = table[["rank_lower", "rank_upper"]]
    assert ends.loc["big"].to_numpy().tolist() == [[1, 1], [2, 2], [3, 3]]
    assert (ends.loc[["one", "two"]] == [1, 3]).all(axis=None)
    assert table.loc["one"].index.tolist() == ["c", "b", "a"]


def test_too_many_items_are_refused():
    with pytest.raises(rj.DataError, match="simultaneous=False"):
        RankIntervals(3_001, True, 0.95, 10, 0)
