"""Rows without weight and items without answers count for nothing."""

import numpy as np
import pandas as pd
import pytest

import rankjax as rj

MATCHES = pd.DataFrame(
    {"first": list("aabcab"), "second": list("bccabc"), "winner": list("acbcbc"), "w": 1.0}
)


def test_rows_of_weight_zero_are_not_observations():
    frame = MATCHES.assign(w=[1, 1, 1, 1, 2, 0], a=[1, 2] * 3, b=[2, 1] * 3)
    fits = [
        rj.fit_bradley_terry(rj.Comparisons.from_frame(frame, weights="w"), ridge=0.1),
        rj.fit_pattern(rj.Rankings.from_ranks(frame, ["a", "b"], weights="w")),
        rj.fit_custom(lambda mean, row: -((row["a"] - mean) ** 2), 0.0, frame, weights="w"),
    ]
    for fit in fits:
        assert (fit.n_obs, fit.total_weight) == (5, 6)
        assert "weight of zero (1)" in " ".join(fit.notes)


def test_an_item_that_nobody_compared_has_no_rank():
    pairs = rj.Comparisons.from_frame(MATCHES, items=["a", "never", "b", "c"])
    with pytest.warns(rj.DataWarning, match="'never'"):
        board = rj.fit_bradley_terry(pairs, ridge=0.1).leaderboard()
    without = rj.fit_bradley_terry(rj.Comparisons.from_frame(MATCHES), ridge=0.1).leaderboard()
    assert board.index[-1] == "never"
    assert board.loc["never", ["rank", "rank_lower", "rank_upper"]].isna().all()
    columns = ["rank", "log_worth", "se"]
    np.testing.assert_allclose(board[columns].iloc[:3], without[columns])
