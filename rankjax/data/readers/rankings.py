"""Rankings from a file of any kind."""

import os
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from rankjax.data.frames import as_names, check_choice, require_columns, row_weights
from rankjax.data.rank_codes import UNRANKED, Ties, Unranked, check_size
from rankjax.data.rankings import Rankings
from rankjax.data.readers.answers import (
    order_columns,
    rank_columns,
    refuse_unclear_direction,
    settle_layout,
)
from rankjax.data.readers.blocks import Block
from rankjax.data.readers.long_files import long_columns, read_long_table
from rankjax.data.readers.preflib import parse_preflib
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.readers.selection import choose_block, columns_named
from rankjax.data.readers.tables import Missing, checked_options, load, read_sheet
from rankjax.errors import DataError, listing, quote
from rankjax.recipes import recorded

_WEIGHT_NAME = re.compile(r"n|counts?|freq(uency)?|voters|votes|wg?t|pw|(\w+[ _])?weights?", re.I)


@recorded
def read_rankings(
    path: str | os.PathLike[str],
    items: Iterable[Hashable] | None = None,
    *,
    unranked: Unranked = None,
    ties: Ties = None,
    weights: Hashable | Literal[False] | None = None,
    respondent: Hashable | None = None,
    question: str | int | None = None,
    layout: Literal["ranks", "orders"] | None = None,
    positions: Iterable[Hashable] | None = None,
    best: Literal["low", "high"] | None = None,
    drop_blank: bool = True,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | int | None = None,
    header: int | Iterable[int] | None = None,
    skip_rows: int | Iterable[int] | None = None,
    missing: Missing = None,
    text: str | Iterable[str] | None = None,
    value_labels: bool | None = None,
) -> Rankings:
    """Read rankings from a PrefLib file, a survey tool's export, or any file ``read_table`` reads.

    The answer columns are found when one block of columns clearly holds rankings. The other
    columns stay on as covariates. A long table is known by its columns ``respondent``, ``item``,
    either ``rank`` or ``choice``, and perhaps ``task``. For other names and for wide best–worst
    exports, pass ``read_table(path)`` to ``Rankings.from_long`` or ``Rankings.from_best_worst``.

    Args:
        path: A local file.
        items: The items, in the order to report them: their columns, or the names in the cells.
            Where the cells number the items, the names of 1, 2, 3 and so on.
        unranked: Needed if items are left out: ``"below"`` for top-k answers, or ``"unseen"``
            where a respondent was shown only some items.
        ties: Needed if ranks repeat: ``"unknown"`` where the order was not recorded, or
            ``"equal"`` for a real tie.
        weights: The column of weights or counts, or False to say that there is none.
        respondent: The column that says who answered, if a person gives several rows.
        question: Which of several rankings to read: some of its words, its code or its number.
        layout: ``"ranks"`` if each column is an item, or ``"orders"`` if each is a position.
        positions: The columns of an order, from best to worst.
        best: ``"high"`` if the largest rank is the best. Needed only if the file hints at that.
        drop_blank: True leaves out the rows that rank nothing, with a warning. False keeps
            them, so that a ``Design`` on ``covariates`` has the whole sample; each fit then
            leaves them out as a domain. If no ``unranked`` is given, it becomes ``"unseen"``.
        encoding: As for ``read_table``, like the options that follow.
        delimiter: The character between cells.
        decimal: The decimal mark.
        sheet: A worksheet's name or number.
        header: The row of column names, several rows to join, or 0 if there is none.
        skip_rows: Rows to leave out.
        missing: Further codes for "no answer", for all columns or by column.
        text: Columns to keep as typed.
        value_labels: False keeps the codes of an SPSS or Stata file.

    Returns:
        The rankings. Their ``notes`` list what the reader chose, and printing them shows the
        first answer in words.

    Raises:
        DataError: If the file is damaged or ambiguous. The message names the option to pass.
    """
    check_choice("unranked", unranked, UNRANKED)
    check_choice("ties", ties, (None, "unknown", "equal"))
    check_choice("layout", layout, (None, "ranks", "orders"))
    check_choice("best", best, (None, "low", "high"))
    check_choice("drop_blank", drop_blank, (True, False))
    options = checked_options(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        sheet=sheet,
        header=header,
        skip_rows=skip_rows,
        missing=missing,
        text=text,
        value_labels=value_labels,
    )
    names, notes = as_names(items), Notes()
    file = load(path, options, notes)
    if file.kind == "preflib":
        options.allow_only("a PrefLib file", "encoding")
        given = {
            "weights": weights,
            "respondent": respondent,
            "question": question,
            "layout": layout,
            "positions": positions,
            "best": best,
            "drop_blank": None if drop_blank else False,
        }
        if unused := [name for name, value in given.items() if value is not None]:
            raise DataError(f"{unused[0]}= does not apply to a PrefLib file. Leave it out.")
        return parse_preflib(file.content.decode(), file.suffix, names, unranked, ties, notes)

    table = read_sheet(file, options, notes)
    weight_column = [] if weights is None or weights is False else columns_named(table, [weights])
    owner = [] if respondent is None else columns_named(table, [respondent])
    roles = long_columns(table.frame, owner[0] if owner else None)
    if roles and all(option is None for option in (positions, layout, question)):
        if best is not None:
            raise DataError("best= does not apply to a long table, whose rank 1 is the best.")
        counts = weight_column[0] if weight_column else None
        data = read_long_table(table.frame, roles, names, counts, unranked, ties)
        notes.add(
            f"Read the columns {listing(roles.values())} as a long table, one row for each item "
            f"shown. The first answer is {data.in_words()}."
        )
        _report_covariates(data.covariates, weights is None, options.missing, notes)
        return replace(data, notes=(*notes.finish(), *data.notes))
    if positions is not None and (layout == "ranks" or question is not None):
        raise DataError(
            "positions= names the columns of an order. Leave out layout= and question=."
        )
    table, block, names, direct = choose_block(
        table, names, as_names(positions), question, weight_column + owner, ties is not None
    )
    check_size(len(table.frame), len(block.columns))
    reading = "orders" if positions is not None else layout or settle_layout(table, block, direct)
    if reading == "ranks":
        if best is None:
            refuse_unclear_direction(table, block)
        answers = rank_columns(table, block, notes)
        if names:
            answers = answers[require_columns(answers, names)]
    elif best is not None:
        raise DataError("best= applies to ranks. For orders, list positions= from best to worst.")
    else:
        answers, names = order_columns(table, block, names, positions is not None or direct, notes)

    covariates = table.frame.drop(columns=block.columns)
    answered = _answered_rows(answers, drop_blank, notes)
    if not answered.all():
        answers, covariates = answers[answered], covariates[answered] if drop_blank else covariates
    row_counts = row_weights(covariates, weight_column[0]) if weight_column else None
    if reading == "ranks":
        _refuse_codes(answers)
        if best == "high":
            answers = answers.shape[1] + 1 - answers
        data = Rankings.from_ranks(answers, unranked=unranked, ties=ties)
        if block.by_values:
            _check_edges(table, block, answers, notes)
    else:
        data = Rankings.from_orders(answers, items=names, unranked=unranked)

    source = f"the question {quote(block.question)}" if block.question else "the columns"
    notes.add(
        f"Read {source} as {reading}, one column "
        f"{'an item' if reading == 'ranks' else 'a position'}: {listing(block.labels)}. "
        f"The first answer is {data.in_words()}."
    )
    _report_covariates(covariates, weights is None, options.missing, notes)
    if len(data) < len(covariates):
        codes = np.zeros((len(answered), len(data.items)), dtype=data._codes.dtype)
        codes[answered] = data._codes
        data = replace(data, _codes=codes, unranked=unranked or "unseen")
    found = notes.finish(block.columns)
    data = replace(data, _weights=row_counts, covariates=covariates, notes=found)
    return data._answered_by(owner[0] if owner else None)


def _answered_rows(answers: pd.DataFrame, drop_blank: bool, notes: Notes) -> np.ndarray:
    answered = np.zeros(len(answers), dtype=bool)
    for _, column in answers.items():
        answered |= column.notna().to_numpy()
        if answered.all():
            return answered
    if not answered.any():
        raise DataError(f"The columns {listing(answers.columns)} are empty. Check the export.")
    count = f"{(~answered).sum():,} of {len(answers):,} rows rank nothing"
    first = f"(the first is row {quote(answers.index[answered.argmin()])})"
    if drop_blank:
        notes.doubt(f"{count} and were left out {first}.")
    else:
        notes.add(f"{count} and stay in the sample {first}.")
    return answered


def _refuse_codes(ranks: pd.DataFrame) -> None:
    for name, column in ranks.items():
        if column.dtype.kind in "iuf" and (column.min() < 1 or column.max() > ranks.shape[1]):
            row = ((column < 1) | (column > ranks.shape[1])).idxmax()
            cell = quote(column[row])
            if ((ranks == 0).sum(axis=1) == 1).all():
                raise DataError(
                    "Every row has one rank of 0, but ranks start at 1. If they are counted from "
                    "0, add 1 to the columns of read_table(path) and call Rankings.from_ranks. "
                    "If 0 means no answer, pass missing=[0]."
                )
            raise DataError(
                f"Row {quote(row)}, column {quote(name)} holds {cell}, which is out of range: "
                f"ranks run from 1 to {ranks.shape[1]}. Correct it, pass missing=[{cell}] if it "
                "means no answer, or name all the item columns in items=."
            )


def _check_edges(table: Sheet, block: Block, ranks: pd.DataFrame, notes: Notes) -> None:
    """With gaps in the answers, the cells alone may not show every item column."""
    if not any(column.hasnans for _, column in ranks.items()):
        return
    skipping = ranks.max(axis=1) > ranks.count(axis=1)
    if skipping.any():
        raise DataError(
            f"Row {quote(skipping.idxmax())} skips a rank in the columns {listing(block.columns)}, "
            "so an item may be missing from them. Name all the item columns in items=."
        )
    names = list(table.frame.columns)
    edges = names.index(block.columns[0]) - 1, names.index(block.columns[-1]) + 1
    for name in (names[at] for at in edges if 0 <= at < len(names)):
        if table.frame[name].isna().all():
            notes.doubt(
                f"The empty column {quote(name)} was not taken for an item. If it is one that "
                "nobody ranked, name all the item columns in items=."
            )


def _report_covariates(frame: pd.DataFrame, unweighted: bool, missing: Any, notes: Notes) -> None:
    for name in frame.columns if unweighted else ():
        if _WEIGHT_NAME.fullmatch(str(name)) and frame[name].dtype.kind in "iuf":
            notes.doubt(
                f"Every row counts once, although there is a column {quote(name)}. Pass "
                f"weights={name!r} to weight by it, or weights=False if it is no weight."
            )
    # A code such as 0 or 9 is meant for the ranks, and may be a real value of a covariate.
    if isinstance(missing, Mapping) or all(isinstance(c, str) or c < 0 for c in missing or ()):
        return
    if hit := [name for name in dict.fromkeys(notes.blanked) if name in frame.columns]:
        notes.doubt(
            f"missing= also blanked cells of {listing(hit)}. To choose the columns, pass a "
            "mapping from their names to their codes."
        )
