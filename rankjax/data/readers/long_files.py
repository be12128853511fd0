"""Recognise a long table of ranks or of best–worst choices by the names of its columns."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from rankjax.data.best_worst import Choices
from rankjax.data.rank_codes import Ties, Unranked
from rankjax.data.rankings import Rankings
from rankjax.data.readers.answers import rank_columns
from rankjax.data.readers.best_worst_files import pick_columns, worded_mark
from rankjax.data.readers.blocks import Block, rank_view
from rankjax.data.readers.column_names import columns_called
from rankjax.data.readers.records import Notes, Sheet
from rankjax.errors import DataError, listing, quote

RESPONDENTS = (
    "respondent resp sysrespnum response participant subject person user voter ballot judge "
    "assessor panelist panellist rater reviewer consumer customer student case id"
)
TASKS = "task set question block round trial screen wave session"
_CONTESTS = "race event contest game match heat query"
_ITEMS = (
    "item option alternative alt candidate product brand object stimulus sample treatment "
    "statement feature driver horse athlete player team"
)
_RANKS = "rank ranking ranked preference priority place placing finish position pos order"
_CHOICES = "choice bestworst bw pick picked selection selected answer response value"
_SAMPLE_ROWS = 5000


def long_columns(frame: pd.DataFrame, respondent: Hashable | None) -> dict[str, Hashable]:
    """Return the column of each role, or nothing if the table is not clearly a long one."""
    head = frame.iloc[:_SAMPLE_ROWS]
    if not (roles := _answer_columns(head)):
        return {}
    free = [name for name in frame.columns if name not in roles.values()]
    owners = columns_called(free, f"{RESPONDENTS} {_CONTESTS}")
    owners = owners if respondent is None else [respondent]
    for who in (name for name in owners if not frame[name].is_unique):
        others = [name for name in free if name != who]
        tasks = columns_called(others, TASKS)
        if (found := _task_and_item(frame, who, tasks, others)) is None:
            continue
        roles = {"respondent": who, **found, **roles}
        if has_usual_names(roles) or "rank" not in roles or _start_at_one(frame, roles):
            return roles
    return {}


def has_usual_names(roles: dict[str, Hashable]) -> bool:
    """Whether the columns of items and answers bear their roles' own names."""
    named = roles.keys() - {"respondent", "task"}
    return all(str(roles[role]).casefold() == role for role in named)


def _answer_columns(head: pd.DataFrame) -> dict[str, Hashable]:
    ranks = [x for x in columns_called(head, _RANKS) if (rank_view(head[x])[0] >= 1).any()]
    if ranks and str(ranks[0]).casefold() == "rank":
        return {"rank": ranks[0]}
    for name in columns_called(head, _CHOICES):
        if -1 in map(worded_mark, head[name].dropna().astype(str).unique()[:20]):
            return {"choice": name}
    best, worst = pick_columns(head)
    if len(best) == 1:
        return {"best": best[0], "worst": worst[0]}
    if ranks:
        return {"rank": ranks[0]}
    plain = [name for name in head if str(name).casefold() == "choice"]
    return {"choice": plain[0]} if plain else {}


def _task_and_item(
    frame: pd.DataFrame, who: Hashable, tasks: list[Any], others: list[Any]
) -> dict[str, Hashable] | None:
    """Find the item by its name, or as the one column of text that a task never repeats."""
    head = frame.iloc[:_SAMPLE_ROWS]
    items = columns_called(others, _ITEMS)[:1]
    texts = [x for x in others if x not in tasks and _is_text(head[x])]
    named = [name for name in tasks[:1] if str(name).casefold() == "task"]
    for task in [[name] for name in named] or [[], *([name] for name in tasks)]:
        found = [
            name
            for name in items or texts
            if (items or head[name].nunique() <= len(head) / 2)
            and not frame.duplicated([who, *task, name]).any()
        ]
        if len(found) == 1 and frame.duplicated([who, *task]).any():
            # Tasks that share no item are several tasks still.
            split = [] if task else [x for x in tasks if frame.duplicated([who, x]).any()]
            task = task or [x for x in split if _varies(frame, who, x)][:1]
            return {**dict(zip(["task"], task, strict=False)), "item": found[0]}
    # With the usual names, a repeated item is a fault for from_long to name.
    usual = items and str(items[0]).casefold() == "item"
    return {**dict(zip(["task"], tasks, strict=False)), "item": items[0]} if usual else None


def _is_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in ("string", "categorical")


def _varies(frame: pd.DataFrame, who: Hashable, name: Hashable) -> bool:
    return bool((frame.duplicated([who]) != frame.duplicated([who, name])).any())


def _start_at_one(frame: pd.DataFrame, roles: dict[str, Hashable]) -> bool:
    keys = [frame[roles[role]] for role in ("respondent", "task") if role in roles]
    ranks = pd.Series(rank_view(frame[roles["rank"]])[0], index=frame.index)
    return bool((ranks.groupby(keys, observed=True).min().dropna() < 2).mean() > 0.8)


def read_long_table(
    sheet: Sheet,
    roles: dict[str, Hashable],
    items: list[Any],
    weights: Hashable | None,
    gaps_and_ties: tuple[Unranked, Ties],
    choices: Choices,
    notes: Notes,
) -> Rankings:
    """Read the table whose columns ``long_columns`` found."""
    frame, (unranked, ties) = sheet.frame.copy(deep=False), gaps_and_ties
    who, task, item = roles["respondent"], roles.get("task"), roles["item"]
    described = ", ".join(f"{quote(name)} ({role})" for role, name in roles.items())
    notes.add(f"Read a long table, one row for each item shown, with the columns {described}.")
    if "rank" in roles:
        rank = roles["rank"]
        if choices is not None:
            raise DataError("choices= applies to best–worst choices, not ranks. Leave it out.")
        if columns_called([rank], "order"):
            notes.doubt(
                f"The column {quote(rank)} was read as the ranks. If it is the order of display, "
                "name the columns in Rankings.from_long."
            )
        frame[rank] = rank_columns(sheet, Block([rank], [rank]), notes)[rank]
        return Rankings.from_long(
            frame, who, item, rank, task, items=items, weights=weights, unranked=unranked, ties=ties
        )
    refuse_rank_options(unranked, ties, f"The columns {listing(roles.values())} hold")
    if "choice" in roles and choices is None:
        words = {1: "best", -1: "worst", 0: "neither"}
        marks = {x: worded_mark(x) for x in frame[roles["choice"]].dropna().unique()[:20]}
        choices = {x: words[mark] for x, mark in marks.items() if mark is not None} | {1: "best"}
    sides: dict[str, Any] = {x: roles[x] for x in ("choice", "best", "worst") if x in roles}
    return Rankings.from_best_worst(
        frame, who, task, item, **sides, choices=choices, items=items, weights=weights
    )


def refuse_rank_options(unranked: Unranked, ties: Ties, subject: str, remedy: str = "") -> None:
    """Refuse the options that would read the worst item as the second best."""
    if unranked is not None or ties is not None:
        raise DataError(
            f"{subject} best–worst choices (most and least), so unranked= and ties= do not "
            f"apply. Leave them out{remedy}."
        )


def under_first_rows(data: Rankings, frame: pd.DataFrame) -> Rankings:
    """Label rankings that bear their respondents' names by their first rows in the table."""
    if data._row_labels is None or data._row_labels[1] is not None:
        return data
    who = data._row_labels[0]
    first = frame[who].drop_duplicates()
    rows = first.index[pd.Index(first).get_indexer(data.covariates[who])]
    return replace(data, covariates=data.covariates.set_axis(rows))
