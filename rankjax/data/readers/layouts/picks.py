"""Best and worst picks beside the items that were shown, as in tricot trials."""

import functools
from collections import defaultdict
from collections.abc import Hashable
from string import ascii_lowercase
from typing import Any, NamedTuple

import pandas as pd

from rankjax.data.rankings import Rankings
from rankjax.data.readers.blocks import Block, is_display_order
from rankjax.data.readers.cell_marks import cell_text, holds_scalars
from rankjax.data.readers.cells import spelt_alike
from rankjax.data.readers.column_names import (
    ITEM_WORDS,
    SHOWN,
    TASKS,
    columns_called,
    is_place,
    name_words,
    pick_columns,
)
from rankjax.data.readers.display_order import split_lists
from rankjax.data.readers.identifiers import respondent_column
from rankjax.data.readers.layouts.proposals import (
    Proposal,
    Request,
    Sureness,
    roles_of,
    unused_name,
)
from rankjax.data.readers.records import Notes, Sheet, Uses
from rankjax.data.spelling import natural_key
from rankjax.data.wide_tasks import BY_POSITION
from rankjax.errors import DataError, listing

_GLANCE = 500


class _Task(NamedTuple):
    """A task's picks, and its items under their numbers or letters."""

    picks: tuple[Hashable, Hashable]
    columns: list[Hashable]
    shown: pd.DataFrame


def propose(sheet: Sheet, request: Request) -> list[Proposal]:
    """Match each pair of picks with its items. Pairs about the same items are rival questions."""
    if request.task_design is not None:
        return []
    frame = sheet.frame
    asked = request.named("answer")
    pairs = pick_columns(request.open_to("answer", frame.columns), expected=True)
    pairs = pairs or ({(): (asked[0], asked[1])} if len(asked) == 2 else {})
    spent = [name for pair in pairs.values() for name in pair]
    if not pairs or not all(holds_scalars(frame[name]) for name in spent):
        return []
    free = [name for name in frame if name not in spent]
    screens = _screens(sheet, request.open_to("item", free), bool(request.named("item")))
    tasks = {}
    for words, pair in pairs.items():
        words = name_words(sheet.code_of(pair[0]))[:-1] if pair[0] in sheet.parts else words
        fitting = [
            (bool(_numbers(stem)), _Task(pair, columns, shown))
            for stem, (columns, shown) in screens.items()
            if (not _numbers(stem) or _numbers(stem) == _numbers(words) or len(pairs) == 1)
            and _shows(shown.iloc[:_GLANCE], frame[list(pair)].iloc[:_GLANCE], stem, request)
        ]
        if fitting:
            tasks[words] = max(fitting, key=lambda each: each[0])[1]
    if len({task.columns[0] for task in tasks.values()}) == len(tasks) > 1:
        return [_proposal(sheet, request, list(tasks.values()), "")]
    return [_proposal(sheet, request, [task], " ".join(words)) for words, task in tasks.items()]


def _numbers(words: tuple[str, ...]) -> list[int]:
    return [int(word) for word in words if word.isdecimal()]


def _screens(
    sheet: Sheet, free: list[Hashable], named: bool
) -> dict[tuple[str, ...], tuple[list[Hashable], pd.DataFrame]]:
    """Return the runs of numbered or lettered columns, and the columns of lists, by their names."""
    runs: dict[tuple[str, ...], dict[str, Hashable]] = defaultdict(dict)
    screens = {}
    for name in (name for name in free if holds_scalars(sheet.frame[name])):
        words, column = name_words(sheet.code_of(name)), sheet.frame[name]
        if words and is_place(words[-1]):
            runs[words[:-1]][words[-1].lstrip("0")] = name
        listed = named or is_display_order(sheet, name) or {*SHOWN.split(), "items"} & set(words)
        if listed and column.dtype.kind == "O" and (shown := split_lists(column)).shape[1] > 2:
            screens[("shown", *words)] = [name], shown.rename(columns=lambda at: str(at + 1))
    for stem, run in runs.items():
        if len(run) > 2:
            places = sorted(run, key=natural_key)
            columns = [run[place] for place in places]
            screens[stem] = columns, sheet.frame[columns].set_axis(places, axis=1)
    return screens


def _shows(
    shown: pd.DataFrame, picks: pd.DataFrame, stem: tuple[str, ...], request: Request
) -> bool:
    """Whether the columns name items, among which the picks lie by name, letter or number."""
    rows = [[cell_text(x) for x in row if pd.notna(x)] for row in shown.to_numpy(object)]
    chosen = [[cell_text(x) for x in row if pd.notna(x)] for row in picks.to_numpy(object)]
    if not any(chosen) or sum(len(set(row)) < len(row) for row in rows) > len(rows) / 2:
        return False
    labels = {label for row in rows for label in row}
    if request.named("item") or ITEM_WORDS.intersection(stem):
        # Columns such as "item1" may hold ranks, but then each row has the same numbers.
        worded = picks.dtypes.iloc[0].kind == shown.dtypes.iloc[0].kind == "O"
        return worded or len(labels) > shown.shape[1] or bool(request.named("item"))
    letters = {place for place in shown.columns if place.isalpha()}
    found = [set(own) <= {*row, *letters} for own, row in zip(chosen, rows, strict=True)]
    return not all(map(str.isdigit, labels)) and sum(found) > 0.8 * len(found)


def _proposal(sheet: Sheet, request: Request, tasks: list[_Task], question: str) -> Proposal:
    frame = sheet.frame
    uses: Uses = {}
    for task in tasks:
        uses |= dict.fromkeys(task.columns, ("item", "what a task showed"))
        uses |= {task.picks[0]: ("answer", "the best"), task.picks[1]: ("answer", "the worst")}
    who = pick_owner(frame, request, uses, len(tasks))
    turns = columns_called(request.open_to("task", [x for x in frame if x not in uses]), TASKS)
    turn = next(iter(request.named("task") or turns), None) if len(tasks) == 1 else None
    uses |= {} if turn is None else {turn: ("task", "")}
    return Proposal(
        layout="picks beside the items shown",
        sureness=Sureness.SURE,
        block=Block([name for task in tasks for name in task.picks], [], question),
        uses=uses,
        options={"layout": "best_worst", "roles": roles_of(uses)},
        read=functools.partial(_read, sheet, request, tasks, who, turn),
    )


def pick_owner(frame: pd.DataFrame, request: Request, uses: Uses, tasks: int) -> Hashable | None:
    """Find the respondent's column, and add it to ``uses``. A row of several tasks is a person."""
    who = request.respondent
    if who is None:
        free = request.open_to("respondent", [name for name in frame if name not in uses])
        who = respondent_column(frame, free, unique=tasks > 1)
    if who is not None:
        uses[who] = "respondent", ""
    return who


def read_picks(
    frame: pd.DataFrame,
    request: Request,
    pairs: list[tuple[Hashable, Hashable]],
    who: Hashable | None,
    task: Hashable | None,
    notes: Notes,
    **options: Any,
) -> Rankings:
    """Read the pairs of picks; the ``options`` say what their tasks showed."""
    best, worst = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    request.refuse_rank_options(f"The columns {listing(best + worst)} hold")
    request.refuse("columns of best and worst picks", "choices")
    if who is None:
        who = unused_name("respondent", frame.columns)
        frame = frame.assign(**{who: frame.index})
    notes.add(f"Read {listing(best)} as the best picks, and {listing(worst)} as the worst.")
    options = {"picks": request.picks, "items": request.items, "weights": request.weights} | options
    task = unused_name("task", frame.columns) if task is None else task
    data = Rankings.from_best_worst(frame, who, task, best=best, worst=worst, **options)
    if BY_POSITION in data.notes:
        notes.options["picks"] = "position"
    return data


def _read(
    sheet: Sheet,
    request: Request,
    tasks: list[_Task],
    who: Hashable | None,
    turn: Hashable | None,
    notes: Notes,
) -> Rankings:
    frame, groups, options = sheet.frame.copy(deep=False), [], {}
    for task in tasks:
        columns = task.columns
        if len(columns) == 1:
            columns = [f"{columns[0]} [{place}]" for place in task.shown.columns]
            spread = task.shown.set_axis(columns, axis=1)
            frame = pd.concat([frame.drop(columns=task.columns), spread], axis=1)
        groups.append(columns)
        places = {x: at for at, x in enumerate(task.shown.columns, 1) if x.isalpha()}
        picked = {x for name in task.picks for x in frame[name].dropna().unique()}
        named = {cell_text(x) for _, own in task.shown.items() for x in own.unique()}
        # A pick is "A", or "Option A" under the columns option_a, option_b and so on.
        spelt = {name_words(x)[-2:]: at for at, x in enumerate(task.columns, 1) if places}
        if not places and all(len(x) > 1 for x in named):  # "B" under item1, item2 and so on
            places = {x: at for at, x in enumerate(ascii_lowercase[: len(columns)], 1)}
        spelt |= {(letter,): at for letter, at in places.items()}
        lettered = {x: spelt[name_words(x)] for x in picked if name_words(x) in spelt}
        if lettered and request.picks != "item":
            for name in task.picks:
                frame[name] = frame[name].astype(object).map({x: x for x in picked} | lettered)
            if request.picks is None and not named.isdisjoint(map(cell_text, lettered)):
                raise DataError(
                    f"The letters in {listing(task.picks)} could be items, or stand for the "
                    f"columns {listing(columns)}. Say which: picks='item' or picks='position'."
                )
            options["picks"] = "position"
    labelled = {name for own in (*groups, *(task.picks for task in tasks)) for name in own}
    frame = spelt_alike(frame, [x for x in frame if x in labelled], request.merge_labels, notes)
    shown = groups[0] if len(groups) == 1 else groups
    pairs = [task.picks for task in tasks]
    return read_picks(frame, request, pairs, who, turn, notes, shown=shown, **options)
