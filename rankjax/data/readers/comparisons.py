"""Paired comparisons from a file of any kind."""

import os
from collections.abc import Hashable, Iterable
from typing import Literal

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import as_names
from rankjax.data.pair_codes import Outcomes
from rankjax.data.readers.matches import comparisons_in
from rankjax.data.readers.records import Notes
from rankjax.data.readers.roles import Roles
from rankjax.data.readers.tables import Missing, checked_options, load, read_sheet
from rankjax.data.spelling import has_twins
from rankjax.recipes import recorded


@recorded
def read_comparisons(
    path: str | os.PathLike[str],
    first: Hashable | None = None,
    second: Hashable | None = None,
    winner: Hashable | None = None,
    *,
    outcomes: Outcomes = None,
    first_score: Hashable | None = None,
    second_score: Hashable | None = None,
    score: Hashable | None = None,
    best: Literal["low", "high"] | None = None,
    first_wins: Hashable | None = None,
    second_wins: Hashable | None = None,
    ties: Hashable | None = None,
    first_share: Hashable | None = None,
    respondent: Hashable | None = None,
    items: Iterable[Hashable] | None = None,
    weights: Hashable | Literal[False] | None = None,
    drop_self: bool = False,
    roles: Roles = None,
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
) -> Comparisons:
    """Read a list of matches or judgements from any file that ``read_table`` reads.

    Columns with usual names are found: ``home`` and ``away``, ``model_a`` and ``model_b``,
    ``winner``, ``home_score`` and so on. The options from ``encoding`` on are ``read_table``'s.

    Args:
        path: A local file.
        first: The column that names the first item: the home team, or the one shown first.
        second: The column that names the second item.
        winner: The outcome column, as for ``Comparisons.from_frame``.
        outcomes: Maps its other labels to ``"first"``, ``"second"`` or ``"tie"``.
        first_score: In place of ``winner``, the first item's score. Equal scores are a tie.
        second_score: The second item's score.
        score: Or one column with both scores, as in ``2-1``.
        best: ``"low"`` if the lower score wins.
        first_wins: Or how often the first item won, as for ``Comparisons.from_counts``.
        second_wins: How often the second item won.
        ties: How often neither won.
        first_share: Or the first item's share of the win.
        respondent: The column that says who judged.
        items: All items, in the order to report them.
        weights: The column of weights or counts, or False to say that there is none.
        drop_self: True leaves out the rows that compare an item with itself.
        roles: As for ``read_rankings``, such as ``{"judge": "covariate"}``.

    Returns:
        The comparisons. Their ``reading`` has each column's role.

    Raises:
        DataError: If the file is damaged or ambiguous. The message names the option to pass.
    """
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
    table = read_sheet(load(path, options, notes), options, notes)
    columns = {"first": first, "second": second, "winner": winner, "first_share": first_share}
    columns |= {"first_score": first_score, "second_score": second_score, "score": score}
    columns |= {"first_wins": first_wins, "second_wins": second_wins, "ties": ties}
    return comparisons_in(
        table,
        {role: name for role, name in columns.items() if name is not None},
        outcomes,
        best,
        notes,
        roles=roles,
        drop_self=drop_self,
        respondent=respondent,
        items=names,
        weights=weights,
        merge_labels=options.merge_labels,
    )
