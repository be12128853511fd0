"""Wide tables, long tables and rankings, read as complete blocks × treatments."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankjax.data.frames import (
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
from rankjax.errors import DataError, quote, warn

Names = Hashable | Iterable[Hashable] | None


@dataclass(frozen=True)
class Blocks:
    """One row of values a block, and the number of times that each block was seen."""

    values: np.ndarray
    counts: np.ndarray
    treatments: pd.Index
    n_dropped: int
    notes: tuple[str, ...]


def read_blocks(
    table: Table | Rankings,
    items: Names,
    block: Names,
    treatment: Hashable | None,
    value: Hashable | None,
    weights: Weights,
    drop_incomplete: bool,
) -> Blocks:
    """Read whichever layout the arguments describe."""
    check_choice("drop_incomplete", drop_incomplete, (True, False))
    if isinstance(table, Rankings):
        if any(option is not None for option in (block, treatment, value, weights)):
            raise DataError(
                "Rankings carry their own layout and weights. Leave out block, treatment, "
                "value and weights."
            )
        _refuse_repeated_respondents(table)
        ranks = table.ranks
        if table.unranked == "below":
            ranks = ranks.fillna(len(table.items) + 1)
        return _read_wide(ranks, items, None, table.weights.to_numpy(), drop_incomplete)
    frame = as_frame(table)
    if treatment is None and value is None:
        return _read_wide(frame, items, block, weights, drop_incomplete)
    if block is None or treatment is None or value is None or items is not None:
        raise DataError(
            "A long table needs all of block=, treatment= and value=, and no items=. "
            "For a wide table, with one column a treatment, leave out treatment and value."
        )
    return _read_long(frame, block, treatment, value, weights, drop_incomplete)


def _refuse_repeated_respondents(data: Rankings) -> None:
    owners, labels = data._owners()
    if len(labels) < len(data):
        counts = np.bincount(owners)
        remedy = (
            "Use fit_best_worst"
            if data._best_worst
            else "Use rankjax.mean_ranks(...).indifference()"
        )
        raise DataError(
            f"Respondent {quote(labels[counts.argmax()])} gives {counts.max():,} rankings, but the "
            f"p-values of the rank tests hold only for independent ones. {remedy}, which clusters "
            "by respondent, or keep one ranking of each."
        )


def _read_wide(
    frame: pd.DataFrame, items: Names, block: Names, weights: Weights, drop: bool
) -> Blocks:
    labels = require_columns(frame, block)
    counts = _counts(frame, weights)
    if items is None:
        items = frame.columns.drop([*labels, *weight_columns(frame, weights)])
    treatments = _treatments(require_columns(frame, items))
    meaning = "a number (name the treatments with items=, or a column of labels with block=)"
    values = numeric_matrix(frame, list(treatments), meaning)
    gaps = np.isnan(values)
    if not gaps.any():
        return Blocks(values, counts, treatments, 0, ())
    complete = ~gaps.any(axis=1)
    row = int(complete.argmin())
    gap = _name_gap(frame, labels, row, treatments[gaps[row].argmax()])
    note = _drop(complete, counts, gap, drop)
    return Blocks(values[complete], counts[complete], treatments, int((~complete).sum()), (note,))


def _read_long(
    frame: pd.DataFrame,
    block: Names,
    treatment: Hashable,
    value: Hashable,
    weights: Weights,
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
    row_counts = _counts(frame, weights)
    counts = row_counts[first]
    uneven = row_counts != counts[blocks]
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
    values = np.empty((int(complete.sum()), len(treatments)))
    values[(np.cumsum(complete) - 1)[blocks[keep]], codes[keep]] = cells[keep]
    return Blocks(values, counts[complete], treatments, int((~complete).sum()), tuple(notes))


def _treatments(names: Iterable[Hashable]) -> pd.Index:
    index = pd.Index(list(names), name="treatment", tupleize_cols=False)
    if len(index) < 2:
        raise DataError(
            f"A rank test needs at least two treatments, not {len(index)}. A wide table has one "
            "column a treatment; for a long one, pass block=, treatment= and value=."
        )
    return index


def _counts(frame: pd.DataFrame, weights: Weights) -> np.ndarray:
    counts = row_weights(frame, weights)
    fractional = counts != np.round(counts)
    if fractional.any():
        row = int(fractional.argmax())
        raise DataError(
            f"The weight in row {quote(frame.index[row])} is {counts[row]:g}, but here a weight "
            "counts repeats of a block and must be whole. For survey weights, use "
            "rankjax.mean_ranks(...).indifference()."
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
