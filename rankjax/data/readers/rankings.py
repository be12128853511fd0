"""Rankings from a file of any kind."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from rankjax.data.best_worst import Choices
from rankjax.data.frames import Table, as_names, check_choice
from rankjax.data.rank_codes import UNRANKED, Ties, Unranked
from rankjax.data.rankings import Rankings
from rankjax.data.readers.ballots import RULES, BallotRules
from rankjax.data.readers.blt import parse_blt
from rankjax.data.readers.column_names import columns_named
from rankjax.data.readers.layouts import choosing
from rankjax.data.readers.layouts.proposals import OF_PICKS, OF_RANKS, Request, refuse_options
from rankjax.data.readers.preflib import parse_preflib
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.readers.roles import Roles, account, given_roles
from rankjax.data.readers.sense import check_rankings
from rankjax.data.readers.tables import Missing, checked_options, load, read_sheet
from rankjax.data.reading import Reading
from rankjax.data.spelling import has_twins
from rankjax.data.wide_tasks import Picks
from rankjax.errors import DataError, listing
from rankjax.recipes import recorded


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
    layout: Literal["ranks", "orders", "long", "best_worst", "grid"] | None = None,
    roles: Roles = None,
    positions: Iterable[Hashable] | None = None,
    best: Literal["low", "high"] | None = None,
    drop_blank: bool = True,
    ballot_rules: BallotRules = None,
    choices: Choices = None,
    task_design: Table | None = None,
    picks: Picks = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | int | None = None,
    orient: Literal["columns", "index"] | None = None,
    header: int | Iterable[int] | None = None,
    skip_rows: int | Iterable[int] | None = None,
    missing: Missing = None,
    text: str | Iterable[str] | None = None,
    value_labels: bool | None = None,
    merge_labels: bool = True,
    file_rows: bool = False,
) -> Rankings:
    """Read rankings or choices from a PrefLib or BLT file, or any file that ``read_table`` reads.

    The layout is known by the columns' names and cells, and every column gets a role, which
    ``data.reading`` shows. Columns with no part in the answers stay on as covariates.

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
            ``"long"``, ``"best_worst"`` and ``"grid"`` insist on those kinds of file.
        roles: Maps columns to ``"answer"``, ``"item"``, ``"task"``, ``"respondent"``,
            ``"shown"``, ``"weight"``, ``"tool"`` or ``"covariate"``. The others are found.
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
        picks: Whether such picks hold an ``"item"`` or its ``"position"``, if both would fit.
        encoding: As for ``read_table``, like the options that follow.
        delimiter: The character between cells.
        decimal: The decimal mark.
        sheet: A worksheet's name or number.
        orient: Whether the outer keys of nested JSON are columns or rows.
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
    check_choice("layout", layout, (None, *choosing.NAMES))
    check_choice("picks", picks, (None, "item", "position"))
    check_choice("ballot_rules", ballot_rules, RULES)
    check_choice("best", best, (None, "low", "high"))
    check_choice("drop_blank", drop_blank, (True, False))
    if not isinstance(choices, Mapping | None):
        raise DataError("choices must map labels to meanings, as in {1: 'best', 2: 'worst'}.")
    names, notes = as_names(items), Notes()
    options = checked_options(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        sheet=sheet,
        orient=orient,
        header=header,
        skip_rows=skip_rows,
        missing=missing,
        text=text,
        value_labels=value_labels,
        merge_labels=merge_labels and not has_twins(names),
        file_rows=file_rows,
    )
    file = load(path, options, notes)
    request = Request(
        items=names,
        positions=None if positions is None else as_names(positions),
        question=question,
        layout=layout,
        roles={},
        unranked=unranked,
        ties=ties,
        best=best,
        drop_blank=drop_blank,
        ballot_rules=ballot_rules,
        choices=choices,
        task_design=task_design,
        picks=picks,
        merge_labels=options.merge_labels,
        file_rows=file_rows,
    )
    if file.kind in ("preflib", "blt"):
        kind = "a PrefLib file" if file.kind == "preflib" else "a BLT file"
        options.allow_only(kind, "encoding")
        refuse_options({"weights": weights, "respondent": respondent, "roles": roles}, kind)
        request.refuse(kind, "question", "layout", "positions", *OF_PICKS)
        if file.kind == "blt":
            data = parse_blt(file.content.decode(), request, notes)
            data = replace(data, notes=notes.finish())
        else:
            request.refuse(kind, *OF_RANKS)
            refuse_options({"drop_blank": None if drop_blank else False}, kind)
            data = parse_preflib(file, names, unranked, ties, file_rows, notes)
            data = replace(data, notes=(*data.notes, f"The first answer is {data.in_words()}."))
        return replace(data, _reading=Reading(kind, (), tuple(notes.options.items())))

    table = read_sheet(file, options, notes)
    request = replace(request, roles=given_roles(table, roles, respondent, weights))
    if request.positions is not None:
        if layout not in (None, "orders") or question is not None:
            raise DataError(
                "positions= names the columns of an order. Leave out layout= and question=."
            )
        request = replace(request, positions=columns_named(table, request.positions))
    elif choices is not None and layout is None:
        request = replace(request, layout="best_worst")
    data = _read_table(table, request, weights is None, options.missing, notes)
    return under_first_rows(data, table.frame) if file_rows else data


def _read_table(
    sheet: Sheet, request: Request, unweighted: bool, missing: Any, notes: Notes
) -> Rankings:
    chosen = choosing.choose(sheet, request, notes)
    notes.options |= chosen.options
    data = chosen.read(notes)
    notes.uses = chosen.uses | notes.uses
    if data._row_labels is not None:
        notes.add(f"The first answer is {data.in_words()}.")
    check_rankings(sheet, data, request, notes)
    unweighted = unweighted and request.weights is None
    reading = account(sheet, data, chosen.layout, request.roles, unweighted, notes)
    _report_blanked(data.covariates, missing, notes)
    spent = sheet.frame.columns.difference(data.covariates.columns, sort=False)
    return replace(data, notes=(*notes.finish(spent), *data.notes), _reading=reading)


def under_first_rows(data: Rankings, frame: pd.DataFrame) -> Rankings:
    """Label rankings that bear their respondents' names by their first rows in the table."""
    if data._row_labels is None or data._row_labels[1] is not None:
        return data
    who = data._row_labels[0]
    first = frame[who].drop_duplicates()
    rows = first.index[pd.Index(first).get_indexer(data.covariates[who])]
    return replace(data, covariates=data.covariates.set_axis(rows))


def _report_blanked(frame: pd.DataFrame, missing: Any, notes: Notes) -> None:
    # A code such as 0 or 9 is meant for the ranks, and may be a real value of a covariate.
    if isinstance(missing, Mapping) or all(isinstance(c, str) or c < 0 for c in missing or ()):
        return
    if hit := [name for name in dict.fromkeys(notes.blanked) if name in frame.columns]:
        notes.doubt(
            f"missing= also blanked cells of {listing(hit)}. To choose the columns, pass a "
            "mapping from their names to their codes."
        )
