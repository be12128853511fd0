"""Rankings from a file of any kind."""

import os
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from rankjax.data.best_worst import Choices
from rankjax.data.frames import Table, as_names, check_choice, require_columns, row_weights
from rankjax.data.rank_codes import UNRANKED, Ties, Unranked, check_size
from rankjax.data.rankings import Rankings
from rankjax.data.readers.answers import (
    order_columns,
    rank_columns,
    refuse_unclear_direction,
    settle_layout,
)
from rankjax.data.readers.ballots import RULES, BallotRules, counted_ranks
from rankjax.data.readers.blocks import Block
from rankjax.data.readers.long_files import under_first_rows
from rankjax.data.readers.preflib import parse_preflib
from rankjax.data.readers.records import Notes, Options, Sheet
from rankjax.data.readers.selection import choose_block, columns_named
from rankjax.data.readers.tables import Missing, checked_options, load, read_sheet
from rankjax.data.readers.task_files import TaskOptions, read_by_names, read_marked_block
from rankjax.data.spelling import has_twins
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
    layout: Literal["ranks", "orders", "long", "best_worst"] | None = None,
    positions: Iterable[Hashable] | None = None,
    best: Literal["low", "high"] | None = None,
    drop_blank: bool = True,
    ballot_rules: BallotRules = None,
    choices: Choices = None,
    task_design: Table | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | int | None = None,
    header: int | Iterable[int] | None = None,
    skip_rows: int | Iterable[int] | None = None,
    missing: Missing = None,
    text: str | Iterable[str] | None = None,
    value_labels: bool | None = None,
    merge_labels: bool = True,
    file_rows: bool = False,
) -> Rankings:
    """Read rankings from a PrefLib file, a survey tool's export, or any file ``read_table`` reads.

    The answer columns are found when one block of columns clearly holds rankings. The other
    columns stay on as covariates. Long tables and best–worst exports are known by their columns'
    names and cells. If those are not clear, pass ``read_table(path)`` to ``Rankings.from_long``
    or ``Rankings.from_best_worst``.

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
            ``"long"`` and ``"best_worst"`` insist on those kinds of file.
        positions: The columns of an order, from best to worst, or its one column of lists.
        best: ``"high"`` if the largest rank is the best. Needed only if the file hints at that.
        drop_blank: True leaves out the rows that rank nothing, with a warning. False keeps
            them, so that a ``Design`` on ``covariates`` has the whole sample; each fit then
            leaves them out as a domain. If no ``unranked`` is given, it becomes ``"unseen"``.
        ballot_rules: How to count ballots that skip, repeat or overvote a position. ``"usual"``
            closes up skipped positions, keeps an item's best position, and ends a ballot at an
            overvote. ``"two_skips"`` also ends it at two skipped positions in a row, and
            ``"skip_overvotes"`` passes over an overvote. The notes count what each rule did.
        choices: What a best–worst export's codes mean, as in ``{1: "best", 2: "worst"}``.
        task_design: For an export of best and worst picks, a file or table of the items that
            each task showed, as for ``Rankings.from_best_worst``.
        encoding: As for ``read_table``, like the options that follow.
        delimiter: The character between cells.
        decimal: The decimal mark.
        sheet: A worksheet's name or number.
        header: The row of column names, several rows to join, or 0 if there is none.
        skip_rows: Rows to leave out.
        missing: Further codes for "no answer", for all columns or by column.
        text: Columns to keep as typed.
        value_labels: False keeps the codes of an SPSS or Stata file.
        merge_labels: False keeps labels apart that differ in more than case and outer spaces.
        file_rows: True labels the rows by their numbers in the file.

    Returns:
        The rankings. Their ``notes`` list what the reader chose, and printing them shows the
        first answer in words.

    Raises:
        DataError: If the file is damaged or ambiguous. The message names the option to pass.
    """
    check_choice("unranked", unranked, UNRANKED)
    check_choice("ties", ties, (None, "unknown", "equal"))
    check_choice("layout", layout, (None, "ranks", "orders", "long", "best_worst"))
    check_choice("ballot_rules", ballot_rules, RULES)
    check_choice("best", best, (None, "low", "high"))
    check_choice("drop_blank", drop_blank, (True, False))
    names, notes = as_names(items), Notes()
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
        merge_labels=merge_labels and not has_twins(names),
        file_rows=file_rows,
    )
    file = load(path, options, notes)
    of_ranks = {"positions": positions, "best": best, "ballot_rules": ballot_rules}
    of_picks = {"choices": choices, "task_design": task_design}
    if file.kind == "preflib":
        options.allow_only("a PrefLib file", "encoding")
        given = {"weights": weights, "respondent": respondent, "question": question}
        given |= {"layout": layout, "drop_blank": None if drop_blank else False}
        _refuse_options(given | of_ranks | of_picks, "a PrefLib file")
        return parse_preflib(file, names, unranked, ties, file_rows, notes)

    table = read_sheet(file, options, notes)
    weight_column = [] if weights is None or weights is False else columns_named(table, [weights])
    owner = [] if respondent is None else columns_named(table, [respondent])
    tasks = TaskOptions(
        items=names,
        respondent=owner[0] if owner else None,
        weights=weight_column[0] if weight_column else None,
        unranked=unranked,
        ties=ties,
        choices=choices,
        task_design=task_design,
    )
    by_columns = positions is not None or (names and set(names) <= set(table.frame.columns))
    by_names = not by_columns and question is None and layout not in ("ranks", "orders")
    if by_names and (data := read_by_names(table, layout, tasks, notes)) is not None:
        _refuse_options(of_ranks, "a long table or to best–worst choices")
        return _with_notes(data, table, weights is None, options, notes)
    if positions is not None and (layout not in (None, "orders") or question is not None):
        raise DataError(
            "positions= names the columns of an order. Leave out layout= and question=."
        )
    excluded, dense = weight_column + owner, ties is not None or ballot_rules is not None
    layout = layout or (None if choices is None else "best_worst")
    table, block, names, direct = choose_block(
        table, names, as_names(positions), question, excluded, dense, layout
    )
    if block.tasks:
        _refuse_options(of_ranks, "best–worst choices")
        data = read_marked_block(table, block, replace(tasks, items=names), notes)
        return _with_notes(data, table, weights is None, options, notes)
    if layout in ("long", "best_worst"):
        raise DataError(f"layout={layout!r} does not fit {block.describe()}. Leave it out.")
    _refuse_options(of_picks, "ranks or orders")
    for doubt in block.doubts:
        notes.doubt(doubt)
    check_size(len(table.frame), len(block.columns))
    reading = block.layout or ("orders" if positions is not None else layout)
    reading, are_ballots = reading or settle_layout(table, block, direct), ballot_rules is not None
    if reading == "ranks":
        if best is None:
            refuse_unclear_direction(table, block)
        answers = rank_columns(table, block, notes)
        if names:
            answers = answers[require_columns(answers, names)]
        if ballot_rules is not None:
            _refuse_options({"best": best, "ties": ties}, "ballots")
            _refuse_codes(answers)
            answers = counted_ranks(answers, ballot_rules, notes)
    elif best is not None:
        raise DataError("best= applies to ranks. For orders, list positions= from best to worst.")
    else:
        in_order = positions is not None or direct
        answers, names, are_ballots = order_columns(
            table, block, names, in_order, ballot_rules, options.merge_labels, notes
        )
    if (
        are_ballots
        and unranked is None
        and (answers.count(axis=1) < max(len(names), answers.shape[1])).any()
    ):
        unranked = "below"
        notes.add("On a ballot, the items left out come after the others: unranked='below'.")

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
    if file_rows and len(data) < len(table.frame):
        data = replace(data, _file_rows=table.frame.index)
    return data._answered_by(owner[0] if owner else None)


def _refuse_options(given: Mapping[str, object], kind: str) -> None:
    if unused := [name for name, value in given.items() if value is not None]:
        raise DataError(f"{unused[0]}= does not apply to {kind}. Leave it out.")


def _with_notes(
    data: Rankings, table: Sheet, unweighted: bool, options: Options, notes: Notes
) -> Rankings:
    """Finish the rankings of a long table or of best–worst tasks."""
    notes.add(f"The first answer is {data.in_words()}.")
    _report_covariates(data.covariates, unweighted, options.missing, notes)
    data = under_first_rows(data, table.frame) if options.file_rows else data
    spent = table.frame.columns.difference(data.covariates.columns, sort=False)
    return replace(data, notes=(*notes.finish(spent), *data.notes))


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
