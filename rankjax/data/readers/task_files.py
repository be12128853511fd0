"""Files with several rows or several tasks for a respondent: long tables and best–worst exports."""

import os
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rankjax.data.best_worst import Choices
from rankjax.data.frames import Table
from rankjax.data.rank_codes import Ties, Unranked
from rankjax.data.rankings import Rankings
from rankjax.data.readers.best_worst_files import pick_columns, read_marked, shown_columns
from rankjax.data.readers.blocks import Block, find_blocks
from rankjax.data.readers.column_names import columns_called, name_words
from rankjax.data.readers.long_files import (
    RESPONDENTS,
    TASKS,
    has_usual_names,
    long_columns,
    read_long_table,
    refuse_rank_options,
)
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.readers.tables import read_table
from rankjax.errors import DataError, listing


@dataclass(frozen=True, kw_only=True)
class TaskOptions:
    """The options of ``read_rankings`` that bear on such files."""

    items: list[Any]
    respondent: Hashable | None
    weights: Hashable | None
    unranked: Unranked
    ties: Ties
    choices: Choices
    task_design: Table | None


def read_by_names(
    sheet: Sheet, layout: str | None, options: TaskOptions, notes: Notes
) -> Rankings | None:
    """Read a table whose columns' names show it to be long, or to hold picks and their tasks."""
    frame = sheet.frame
    roles = long_columns(frame, options.respondent) if options.task_design is None else {}
    # Beside a block of rankings, columns such as "product" and "position" are covariates.
    if roles and layout is None and not has_usual_names(roles):
        blocks = find_blocks(sheet, list(roles.values()), dense_ties=False)
        roles = {} if any(len(block.columns) > 2 for block in blocks) else roles
    if roles:
        rules = options.unranked, options.ties
        return read_long_table(
            sheet, roles, options.items, options.weights, rules, options.choices, notes
        )
    if layout == "long":
        raise DataError(
            f"No columns of respondents, items and ranks are clear among {listing(frame, 12)}. "
            "Name the columns in Rankings.from_long."
        )
    (best, worst), shown = pick_columns(frame), shown_columns(frame)
    if options.task_design is not None:
        if not best:
            raise DataError(
                f"No columns of best and worst picks are clear among {listing(frame, 12)}. Name "
                "the picks in Rankings.from_best_worst."
            )
        design = options.task_design
        design = read_table(design) if isinstance(design, str | os.PathLike) else design
        versions = [name for name in frame if "version" in name_words(name)]
        tasks = {"task_design": design, "version": versions[0] if len(versions) == 1 else None}
    elif len(best) == 1 and len(shown) > 2 and _names_items(frame, shown, best[0]):
        tasks = {"shown": shown}
    else:
        return None
    refuse_rank_options(options.unranked, options.ties, f"The columns {listing(best + worst)} hold")
    who = options.respondent
    if who is None:
        named = columns_called(frame, RESPONDENTS)
        who = next((name for name in named if len(best) == 1 or frame[name].is_unique), None)
    if who is None:
        frame, who = frame.assign(respondent=frame.index), "respondent"
    task = columns_called(frame, TASKS)[:1] if len(best) == 1 else []
    notes.add(f"Read {listing(best)} as the best picks, and {listing(worst)} as the worst.")
    return Rankings.from_best_worst(
        frame,
        who,
        task[0] if task else "task",
        best=best,
        worst=worst,
        items=options.items,
        weights=options.weights,
        **tasks,
    )


def _names_items(frame: pd.DataFrame, shown: list[Any], best: Hashable) -> bool:
    """Columns such as ``item1`` may hold ranks, but then each row has all the same numbers."""
    head = frame[shown].iloc[:500]
    return (
        head.stack().nunique() > len(shown)
        or frame[best].dtype.kind == head.dtypes.iloc[0].kind == "O"
    )


def read_marked_block(sheet: Sheet, block: Block, options: TaskOptions, notes: Notes) -> Rankings:
    """Read a block of best–worst tasks with a column an item."""
    subject = f"{block.tasks[0].describe()} holds"
    refuse_rank_options(options.unranked, options.ties, subject, ", or pass layout='ranks'")
    own = options.items, options.respondent, options.weights, options.choices
    return read_marked(sheet, list(block.tasks), *own, notes)


def refuse_bare_picks(frame: pd.DataFrame, block: Block | None) -> None:
    """Stop where all that a file offers is best and worst picks, without the items shown."""
    best, worst = pick_columns(frame)
    if best and (block is None or set(block.columns) <= {*best, *worst}):
        raise DataError(
            f"The columns {listing([best[0], worst[0]])} hold best–worst picks, but the file does "
            "not say which items each task showed. Pass task_design=, a table with a row for "
            "each task. If they are something else, name the columns in items= or positions=."
        )
