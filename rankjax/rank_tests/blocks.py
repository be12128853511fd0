"""Wide tables, long tables and rankings, read as complete blocks × treatments."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankjax.data.frames import (
    Names,
    Table,
    Weights,
    as_frame,
    check_choice,
    numeric_column,
    numeric_matrix,
    require_columns,
    row_weights,
    weight_columns,
)
from rankjax.data.grouping import group_rows, level_codes
from rankjax.data.rankings import Rankings
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, Message, quote, warn

if TYPE_CHECKING:
    from rankjax.survey import Design


@dataclass(frozen=True)
class Blocks:
    """One row of values a block, and the number of times that each block was seen.

    Under a ``design`` the counts are its weights, and ``rows`` gives each of its rows' block, or
    -1. ``clustered_by`` describes a design that was made from the respondents.
    """

    values: np.ndarray
    counts: np.ndarray
    treatments: pd.Index
    n_dropped: int
    notes: tuple[str, ...]
    rows: np.ndarray
    design: "Design | None" = None
    clustered_by: str = ""


def read_blocks(
    table: Table | Rankings,
    items: Names,
    block: Names,
    treatment: Hashable | None,
    value: Hashable | None,
    weights: Weights,
    drop_incomplete: bool,
    design: "Design | None",
) -> Blocks:
    """Read whichever layout the arguments describe."""
    check_choice("drop_incomplete", drop_incomplete, (True, False))
    if isinstance(table, Rankings):
        if any(option is not None for option in (block, treatment, value, weights)):
            raise DataError(
                "Rankings carry their own layout and weights. Leave out block, treatment, "
                "value and weights."
            )
        return _read_rankings(table, items, drop_incomplete, design)
    frame = as_frame(table)
    counts = _counts(frame, weights, design)
    if treatment is None and value is None:
        if items is None and design is not None:
            raise DataError(
                "With design=, name the treatments with items=, so that the design's own columns "
                "are not ranked too."
            )
        if items is None:
            items = frame.columns.drop(
                [*require_columns(frame, block), *weight_columns(frame, weights)]
            )
        return replace(_read_wide(frame, items, block, counts, drop_incomplete), design=design)
    if block is None or treatment is None or value is None or items is not None:
        raise DataError(
            "A long table needs all of block=, treatment= and value=, and no items=. "
            "For a wide table, with one column a treatment, leave out treatment and value."
        )
    blocks = _read_long(frame, block, treatment, value, counts, drop_incomplete)
    if design is not None:
        labels = require_columns(frame, block)
        owners, first = group_rows(frame, labels)
        design._check_whole(owners, pd.Index(frame[labels[0]].iloc[first]))
    return replace(blocks, design=design)


def _read_rankings(data: Rankings, items: Names, drop: bool, design: "Design | None") -> Blocks:
    """A respondent's several rankings are no independent blocks, so they form a cluster."""
    ranks, (owners, people) = data.ranks, data._owners()
    if data._best_worst and ranks.isna().any(axis=None):
        raise DataError(
            "Best–worst tasks show different items, so they are no complete blocks. Use "
            "data.count_scores() or fit_best_worst."
        )
    used = UsedRows.of(ranks.index, _counts(ranks, data._weights, design))
    if design is not None:  # such rows are in the data only because they belong to the design
        used = used.without(ranks.isna().all(axis=1).to_numpy(), "they rank nothing")
    if data.unranked == "below":
        ranks = ranks.fillna(len(data.items) + 1)
    counts, items = used.take(used.weights), ranks.columns if items is None else items
    blocks = _read_wide(used.take(ranks), items, None, counts, drop)
    if design is not None:
        design._check_whole(owners, people)
        rows, notes = used.spread(blocks.rows, -1), used.notes + blocks.notes
        dropped = blocks.n_dropped + used.n_dropped
        return replace(blocks, design=design, rows=rows, notes=notes, n_dropped=dropped)
    if data._respondent is None or np.bincount(owners, counts).max() <= 1:
        return blocks
    if len(people) == 1:
        raise DataError(
            "All rankings come from one respondent, so they cannot be clustered. To take them as "
            "independent blocks, leave out respondent=."
        )
    from rankjax.survey import Design

    made = Design(ranks, weights=counts, clusters=owners)
    return replace(blocks, design=made, clustered_by=f"clustered by respondent ({len(people):,})")


def _read_wide(
    frame: pd.DataFrame, items: Names, block: Names, counts: np.ndarray, drop: bool
) -> Blocks:
    labels = require_columns(frame, block)
    treatments = _treatments(require_columns(frame, items))
    meaning = "a number (name the treatments with items=, or a column of labels with block=)"
    values = numeric_matrix(frame, list(treatments), meaning)
    gaps = np.isnan(values)
    if not gaps.any():
        return Blocks(values, counts, treatments, 0, (), np.arange(len(values)))
    complete = ~gaps.any(axis=1)
    row = int(complete.argmin())
    gap = _name_gap(frame, labels, row, treatments[gaps[row].argmax()])
    note = _drop(complete, counts, gap, drop)
    dropped, rows = int((~complete).sum()), np.where(complete, complete.cumsum() - 1, -1)
    return Blocks(values[complete], counts[complete], treatments, dropped, (note,), rows)


def _read_long(
    frame: pd.DataFrame,
    block: Names,
    treatment: Hashable,
    value: Hashable,
    row_counts: np.ndarray,
    drop: bool,
) -> Blocks:
    labels = require_columns(frame, block)
    require_columns(frame, [*labels, treatment, value])
    for name in [*labels, treatment]:
        if frame[name].isna().any():
            raise DataError(
                f"Row {quote(frame.index[frame[name].isna().argmax()])} has no label in column "
                f"{quote(name)}. Fill it in or drop the row."
            )
    blocks, first = group_rows(frame, labels)
    codes, levels = level_codes(frame[treatment])
    used, codes = np.unique(codes, return_inverse=True)
    treatments = _treatments(levels[used])
    repeated = pd.Index(blocks * len(treatments) + codes).duplicated()
    if repeated.any():
        row = int(repeated.argmax())
        raise DataError(
            f"Row {quote(frame.index[row])} repeats treatment {quote(treatments[codes[row]])} in "
            f"block {_name_block(frame, labels, row)}. Average the repeats, or add the column "
            "that tells them apart to block=."
        )
    counts = row_counts[first]
    uneven = ~np.isclose(row_counts, counts[blocks], rtol=1e-12, atol=0)
    if uneven.any():
        raise DataError(
            f"The weights differ within block {_name_block(frame, labels, int(uneven.argmax()))}. "
            "Give all rows of a block the same weight."
        )

    cells = numeric_column(frame[value])
    present = ~np.isnan(cells)
    complete = np.bincount(blocks[present], minlength=len(first)) == len(treatments)
    notes = []
    if not complete.all():
        short = int(complete.argmin())
        absent = np.setdiff1d(np.arange(len(treatments)), codes[present & (blocks == short)])
        gap = _name_gap(frame, labels, first[short], treatments[absent[0]])
        notes.append(_drop(complete, counts, gap, drop))
    keep = complete[blocks]
    rows = np.where(keep, (np.cumsum(complete) - 1)[blocks], -1)
    values = np.empty((int(complete.sum()), len(treatments)))
    values[rows[keep], codes[keep]] = cells[keep]
    return Blocks(values, counts[complete], treatments, int((~complete).sum()), tuple(notes), rows)


def _treatments(names: Iterable[Hashable]) -> pd.Index:
    index = pd.Index(list(names), name="treatment", tupleize_cols=False)
    if len(index) < 2:
        raise DataError(
            f"A rank test needs at least two treatments, not {len(index)}. A wide table has one "
            "column a treatment; for a long one, pass block=, treatment= and value=."
        )
    return index


def _counts(frame: pd.DataFrame, weights: Weights, design: "Design | None") -> np.ndarray:
    counts = row_weights(frame, weights)
    if design is not None:
        return UsedRows.of(frame.index, None if weights is None else counts, design).weights
    fractional = counts != np.round(counts)
    if fractional.any():
        row = int(fractional.argmax())
        raise DataError(
            f"The weight in row {quote(frame.index[row])} is {counts[row]:g}, but here a weight "
            "counts repeats of a block and must be whole. For survey weights, pass "
            + Message("design=rankjax.Design(frame, weights=...).", "--weights.")
        )
    return counts


def _name_block(frame: pd.DataFrame, labels: list[Hashable], row: int) -> str:
    return ", ".join(quote(frame[name].iloc[row]) for name in labels) or quote(frame.index[row])


def _name_gap(frame: pd.DataFrame, labels: list[Hashable], row: int, treatment: Hashable) -> str:
    return f"block {_name_block(frame, labels, row)} has no value for {quote(treatment)}"


def _drop(complete: np.ndarray, counts: np.ndarray, gap: str, allowed: bool) -> str:
    """Refuse the incomplete blocks, or warn that they are left out."""
    if not counts[complete].any():
        raise DataError(
            f"No block is complete: {gap}, for one. Leave out the treatments that have gaps."
        )
    share = f"{(~complete).sum():,} of {len(complete):,} blocks"
    if not allowed:
        raise DataError(
            f"Cells are missing in {share}: {gap}. Fill the gaps, leave that treatment out, or "
            "pass drop_incomplete=True to leave out those blocks."
        )
    return warn(f"{share} were left out for a missing cell (the first: {gap}).")
