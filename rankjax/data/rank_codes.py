"""Validate ranks, orders and ratings, and reduce all three to one coding.

An item's code is 1 + the number of items placed strictly above it, or 0 if it is unranked.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Literal

import numpy as np
import pandas as pd

from rankjax.data.frames import numeric_matrix, unknown_name
from rankjax.data.grouping import level_codes
from rankjax.errors import DataError, Message, listing, quote

Unranked = Literal["below", "unseen", "missing"] | None
Ties = Literal["unknown", "equal"] | None

UNRANKED = (None, "below", "unseen", "missing")
UNPLACED = ("unseen", "missing")
"""The meanings of a blank that say nothing of where its item stands."""

MAX_ITEMS = 10_000
MAX_CELLS = 500_000_000
"""The most respondents × items that one set of rankings may hold."""


def check_size(rows: int, items: int) -> None:
    """Refuse rankings too large to hold, before the memory is taken."""
    if items > MAX_ITEMS or rows * items > MAX_CELLS:
        raise DataError(
            f"{rows:,} rankings of {items:,} items are past the limit of {MAX_ITEMS:,} items and "
            f"{MAX_CELLS:,} cells. Check that the columns hold items, or keep fewer items."
        )


def from_ranks(
    frame: pd.DataFrame, items: list[Hashable], unranked: str | None, ties: str | None
) -> np.ndarray:
    """Code columns of ranks. Ties may be written 1, 1, 3 or 1, 1, 2 or 1.5, 1.5, 3."""
    check_size(len(frame), len(items))
    codes = _as_permutations(frame, items)
    if codes is not None:
        return codes
    ranks = numeric_matrix(frame, items, "a rank")
    partial = np.isnan(ranks).any(axis=1) & (unranked == "below")
    refuse = functools.partial(_refuse_cells, frame, items)
    codes = checked_codes(ranks, len(items), ties, partial, refuse)
    _check_gaps(frame, items, codes, unranked)
    return codes


def checked_codes(
    ranks: np.ndarray,
    items: int,
    ties: str | None,
    partial: np.ndarray,
    refuse: Callable[[np.ndarray, str], None],
) -> np.ndarray:
    """Code rows of ranks, of which the ``partial`` ones leave items below.

    ``refuse`` gets a mask of the faulty cells, and what is wrong with them.
    """
    refuse(
        (ranks < 1) | (ranks > items),
        f"which is out of range: ranks run from 1 to {items}. Correct it, or make it "
        "missing if it is a code for no answer",
    )
    codes, last = _bounds(ranks)
    refuse(
        (ranks % 1 > 0) & (ranks != (codes + last) / 2),
        "which is neither a whole rank nor the mid-rank of a tie. Correct it, or use "
        + Message("Rankings.from_ratings", "--layout ratings")
        + " for scores",
    )
    if ties is None:
        refuse(
            last > codes,
            "a tie with another item in that row. Say what ties mean: ties='unknown' if their "
            "order was not recorded, or ties='equal' if the items were judged equal",
        )
    refuse(
        (ranks > last) & partial[:, None],
        "but a better rank is unused, so the blank items cannot all come below it. Correct "
        "the row, or use unranked='unseen' to keep only the order of the ranked items",
    )
    return codes


def from_orders(
    frame: pd.DataFrame, positions: list[Hashable], items: list[Hashable], unranked: str | None
) -> tuple[list[Hashable], np.ndarray]:
    """Code columns of positions whose cells name items; return the items too."""
    cells = pd.concat([frame[name].astype(object) for name in positions], ignore_index=True)
    chosen, named = level_codes(cells.infer_objects())
    if named.dtype.kind == "f" and (named % 1 == 0).all():  # gaps turn item numbers into floats
        named = named.astype(np.int64)
    if len(set(items)) < len(items):
        raise DataError(f"items lists a name twice: {listing(items)}. Name each item once.")
    items = items or named.tolist()
    check_size(len(frame), len(items))
    lookup = pd.Index(items, dtype=object).get_indexer(named.astype(object))
    if (lookup < 0).any():
        raise unknown_name(named[lookup.argmin()], items, "item")
    chosen = np.append(lookup, -1)[chosen].reshape(len(positions), -1).T
    filled = chosen >= 0
    after_blank = filled & ~np.logical_and.accumulate(filled, axis=1)
    _refuse_cells(
        frame, positions, after_blank, "after a blank position. Fill the blank or close the gap"
    )
    codes = np.zeros((len(frame), len(items)), dtype=np.int16)
    for position in range(len(positions)):
        rows = np.flatnonzero(filled[:, position])
        repeated = np.zeros((len(frame), 1), dtype=bool)
        repeated[rows, 0] = codes[rows, chosen[rows, position]] > 0
        _refuse_cells(
            frame, [positions[position]], repeated, "which that row names twice. Correct the row"
        )
        codes[rows, chosen[rows, position]] = position + 1
    _check_gaps(frame, items, codes, unranked)
    return items, codes


def from_ratings(
    frame: pd.DataFrame,
    items: list[Hashable],
    best: str,
    scale: list[Hashable],
    unranked: str | None,
) -> tuple[np.ndarray, int]:
    """Code columns of ratings; return the number of points on the scale too."""
    check_size(len(frame), len(items))
    if scale:
        points = pd.Index(scale, dtype=object).unique()
        found = np.column_stack([points.get_indexer(frame[name].astype(object)) for name in items])
        _refuse_cells(
            frame,
            items,
            (found < 0) & frame[items].notna().to_numpy(),
            f"which is not on the scale {listing(points)}. Correct it or make it missing",
        )
        ratings, count = np.where(found < 0, np.nan, found), len(points)
    else:
        ratings = numeric_matrix(frame, items, "a number (for labels, list them in scale=)")
        values = np.unique(ratings[~np.isnan(ratings)])
        whole = len(values) > 0 and not (values % 1).any()
        count = int(values[-1] - values[0]) + 1 if whole else len(values)
    if count < 2:
        raise DataError("All ratings are the same, so they order nothing. Check the columns.")
    codes, _ = _bounds(ratings if best == "low" else -ratings)
    _check_gaps(frame, items, codes, unranked)
    return codes, count


def rank_bounds(codes: np.ndarray, unranked: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and last rank of each item's block of ties; 0 for unplaced items.

    Items left ``"below"`` form the last block. A mid-rank is the mean of the two bounds.
    """
    blank = np.nan if unranked in UNPLACED else codes.shape[1] + 1
    return _bounds(np.where(codes > 0, codes, np.float32(blank)))


def informative_rows(codes: np.ndarray, unranked: str | None) -> np.ndarray:
    """Mark the rows that compare at least two items."""
    return np.count_nonzero(codes, axis=1) >= (2 if unranked in UNPLACED else 1)


def dense_levels(ranks: np.ndarray) -> np.ndarray:
    """Renumber each row's different ranks 1, 2, …, and leave 0 as it is."""
    present = np.zeros((len(ranks), int(ranks.max(initial=0)) + 1), dtype=np.int16)
    np.put_along_axis(present, ranks, ranks > 0, axis=1)
    return np.take_along_axis(np.cumsum(present, axis=1, dtype=np.int16), ranks, axis=1)


def _as_permutations(frame: pd.DataFrame, items: list[Hashable]) -> np.ndarray | None:
    """The quick path for complete rankings: each row must set each rank's bit."""
    if len(items) > 62 or any(frame[name].dtype.kind not in "iuf" for name in items):
        return None
    codes = np.empty((len(frame), len(items)), dtype=np.int16, order="F")
    one = np.min_scalar_type(2 ** (len(items) + 1) - 1).type(1)
    seen = np.zeros(len(frame), dtype=one.dtype)
    for position, name in enumerate(items):
        column = frame[name].to_numpy()
        if column.dtype.kind not in "iuf" or not 1 <= column.min() <= column.max() <= len(items):
            return None
        codes[:, position] = column
        if column.dtype.kind == "f" and (codes[:, position] != column).any():
            return None
        seen |= one << codes[:, position].astype(one.dtype)
    return codes if (seen == 2 ** (len(items) + 1) - 2).all() else None


def _bounds(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    ranks = np.arange(1, values.shape[1] + 1, dtype=np.int16)
    changes = ordered[:, 1:] != ordered[:, :-1]
    edge = np.ones((len(values), 1), dtype=bool)
    first = np.maximum.accumulate(np.where(np.hstack([edge, changes]), ranks, 0), axis=1)
    ends = np.where(np.hstack([changes, edge]), ranks, ranks[-1])
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    bounds = np.empty((2, *values.shape), dtype=np.int16)
    for target, source in zip(bounds, (first, last), strict=True):
        np.put_along_axis(target, order, np.where(np.isnan(ordered), 0, source), axis=1)
    return bounds[0], bounds[1]


def _check_gaps(
    frame: pd.DataFrame, items: list[Hashable], codes: np.ndarray, unranked: str | None
) -> None:
    if unranked is None and not codes.all():
        row, column = np.argwhere(codes == 0)[0]
        raise DataError(
            f"Row {quote(frame.index[row])} leaves item {quote(items[column])} unranked "
            f"(rows with a gap: {(codes == 0).any(axis=1).sum():,}). Say what a gap means: "
            "unranked='below' if missing items come after the ranked ones (top-k), "
            "unranked='unseen' if they were not shown, or unranked='missing' if they were shown "
            "and skipped."
        )


def _refuse_cells(frame: pd.DataFrame, columns: list[Hashable], bad: np.ndarray, why: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise DataError(
            f"Row {quote(frame.index[row])}, column {quote(columns[column])} holds "
            f"{quote(frame[columns[column]].iloc[row])}, " + why + "."
        )
