"""Wide best–worst exports, whose rows hold picks, joined to the items that each task showed."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.attributes import gathered
from rankjax.data.best_worst import Choices, marked
from rankjax.data.frames import Weights, as_names, require_columns, row_weights
from rankjax.data.grouping import combine_codes, level_codes
from rankjax.data.long_tables import TaskTable, find_items, item_numbers, plain_label, task_name
from rankjax.data.pair_codes import positions, respondent_codes
from rankjax.data.spelling import natural_key
from rankjax.errors import DataError, listing, quote

Picks = Literal["item", "position"] | None

BY_POSITION = "The picks were read as positions on the screen, from 1."

_TASK_NAMES = ("task", "set", "question")
_VERSION_NAMES = ("version", "block")


class Columns(NamedTuple):
    """The caller's names of columns. ``sides`` holds those of the best and the worst picks."""

    respondent: Hashable
    task: Hashable | None
    item: Hashable
    version: Hashable | None
    shown: list[Hashable]
    sides: list[list[Hashable]]


class Screens(NamedTuple):
    """The distinct tasks of a questionnaire.

    Attributes:
        shown: Screens × positions: item numbers, or -1 where a screen has fewer.
        rows: The same shape: each item's row of ``attributes``.
        labels: For each screen its version, if there are versions, and its task.
    """

    items: list[Hashable]
    shown: np.ndarray
    rows: np.ndarray
    attributes: pd.DataFrame
    labels: pd.DataFrame


def read_wide(
    frame: pd.DataFrame,
    design: pd.DataFrame | None,
    columns: Columns,
    choice: list[Any],
    choices: Choices,
    picks: Picks,
    items: list[Hashable],
    weights: Weights,
) -> tuple[TaskTable, list[np.ndarray]]:
    """Return the tasks, and marks of the best and of the worst among the items shown."""
    best, worst = columns.sides
    marks = [as_names(own) for own in choice]
    if all(len(own) == 1 for own in marks):  # a flat list is one task's positions
        marks = [choice]
    if not (best or worst) and len(marks[0]) < 2:
        raise DataError(
            "Name the columns of a wide table's picks in best= and worst=. Or, if each position "
            "has a column of marks, list each task's columns in choice=."
        )
    if best and worst and len(best) != len(worst):
        raise DataError(
            f"best= names {len(best)} columns and worst= names {len(worst)}. List one of each "
            "for every task, in the same order."
        )
    count, notes = len(best or worst or marks), list[str]()
    spent = best + worst or _flat(marks)
    if design is not None:
        screens = _design_screens(design, columns, items, notes)
    elif count == 1:
        screens, spent = _listed_screens(frame, columns.shown, items, notes), spent + columns.shown
    else:
        spent, screens = (
            spent + _flat(columns.shown),
            _own_screens(frame, columns, count, items, notes),
        )
    table, slots = _join(frame, screens, columns, count, spent, weights, notes)
    if best or worst:
        return table, _picked(table, slots, frame, columns.sides, picks)
    return table, marked(table, _marks(table, slots, frame, marks), choices)


def _flat(groups: list[Any]) -> list[Hashable]:
    return [name for own in groups for name in as_names(own)]


def _own_screens(
    frame: pd.DataFrame, columns: Columns, count: int, items: list[Hashable], notes: list[str]
) -> Screens:
    """Read rows that hold several tasks, each with its own columns of items."""
    groups = [require_columns(frame, own) for own in columns.shown]
    if len(groups) != count or min(map(len, groups)) < 2:
        raise DataError(
            f"Each row holds {count} tasks, so shown= needs {count} lists of columns, one for "
            "each task. Or pass task_design=."
        )
    parts = [frame[own].astype(object).set_axis(range(1, len(own) + 1), axis=1) for own in groups]
    tasks = pd.concat(parts).iloc[np.arange(count * len(frame)).reshape(count, -1).T.ravel()]
    return _listed_screens(tasks, list(tasks), items, notes)


def _listed_screens(
    frame: pd.DataFrame, columns: list[Hashable], items: list[Hashable], notes: list[str]
) -> Screens:
    """Read one row a task, whose ``columns`` name the items shown."""
    if len(require_columns(frame, columns)) < 2:
        raise DataError(
            f"A task needs two columns of items or more, not {listing(columns) or 'none'}. "
            "Name them in shown=."
        )
    cells = pd.concat([frame[name].astype(object) for name in columns]).infer_objects()
    cells.name = " or ".join(map(str, columns))
    items, shown = item_numbers(cells, items, np.tile(np.arange(len(frame)), len(columns)), notes)
    shown = shown.reshape(len(columns), -1).T
    return Screens(items, shown, np.zeros_like(shown), pd.DataFrame(index=[0]), pd.DataFrame())


def _design_screens(
    design: pd.DataFrame, columns: Columns, items: list[Hashable], notes: list[str]
) -> Screens:
    """Read a table of task designs: a row a task, or a row for each item of each task."""
    _, task, item, version, shown, _ = columns
    versions = _label_column(design, version, _VERSION_NAMES)
    tasks = _label_column(design, task, _TASK_NAMES)
    if version is not None and versions is None:
        raise DataError(
            f"task_design has no column {quote(version)} or 'version'. Add one, or leave out "
            "version= if everyone saw the same tasks."
        )
    labels = design[[name for name in (versions, tasks) if name is not None]]
    labels = labels.set_axis(
        ["version"] * (versions is not None) + ["task"] * (tasks is not None), axis=1
    )
    if tasks is None:
        if item in design.columns:
            raise DataError("task_design has a row an item, so it needs a column 'task'. Add it.")
        counts = (
            labels.groupby("version").cumcount() if versions is not None else range(len(design))
        )
        labels = labels.assign(task=np.asarray(counts) + 1)
    keys = [respondent_codes(labels, name, name) for name in labels]
    screen, first = combine_codes(((codes, len(names)) for codes, names in keys), len(labels))
    others = design.drop(columns=[name for name in (versions, tasks) if name is not None])
    if item not in design.columns:
        if len(first) < len(design):
            row = labels[labels.duplicated()].iloc[0]
            name = ", ".join(f"{kind} {quote(label)}" for kind, label in row.items())
            raise DataError(f"task_design lists {name} twice. Keep one row of each.")
        shown = shown or _by_number(list(others))
        return _listed_screens(design, shown, items, notes)._replace(labels=labels)
    items, numbers = item_numbers(design[item], items, screen, notes)
    slots = pd.Series(screen).groupby(screen).cumcount().to_numpy()
    rows = np.full((len(first), slots.max() + 1), -1)
    rows[screen, slots] = np.arange(len(design))
    order = np.argsort(first)
    rows, attributes = rows[order], others.drop(columns=[item])
    return Screens(items, np.append(numbers, -1)[rows], rows, attributes, labels.iloc[first[order]])


def _by_number(names: list[Hashable]) -> list[Hashable]:
    """Put ``Item1``, ``Item2`` and so on in the order of their numbers."""
    stems = {re.sub(r"\d+$", "", str(name)) for name in names}
    return sorted(names, key=natural_key) if len(stems) == 1 else names


def _label_column(
    design: pd.DataFrame, given: Hashable | None, usual: Sequence[str]
) -> Hashable | None:
    if given is not None and given in design.columns:
        return given
    names = {str(name).strip().casefold(): name for name in design.columns}
    return next((names[name] for name in usual if name in names), None)


def _join(
    frame: pd.DataFrame,
    screens: Screens,
    columns: Columns,
    count: int,
    spent: list[Hashable],
    weights: Weights,
    notes: list[str],
) -> tuple[TaskTable, np.ndarray]:
    """Give each of a row's ``count`` tasks its items. Return their positions from 0 as well."""
    respondent, version = columns.respondent, columns.version
    task = "task" if columns.task is None else columns.task
    covariates = frame.drop(columns=require_columns(frame, spent))
    if respondent == "respondent" and respondent not in frame.columns and count > 1:
        covariates[respondent] = frame.index if frame.index.is_unique else range(len(frame))
    owners = respondent_codes(covariates, require_columns(covariates, [respondent])[0])[0]
    rows = np.repeat(np.arange(len(frame)), count)
    covariates = covariates.iloc[rows].copy()
    if count > 1 and task in covariates.columns:
        raise DataError(
            f"Each row holds {count} tasks, but there is a column {quote(task)} already. Give the "
            "column that will number the tasks another name in task=."
        )
    if count > 1:
        covariates[task] = np.tile(np.arange(1, count + 1), len(frame))
    elif task not in covariates.columns:
        covariates[task] = pd.Series(owners).groupby(owners).cumcount().to_numpy() + 1
    if screens.labels.empty:
        screen = np.arange(len(rows))
    else:
        by_label = count == 1 and task in frame.columns
        screen = _screen_of(covariates, screens.labels, respondent, task, version, count, by_label)
    tasks, slots = np.nonzero(screens.shown[screen] >= 0)
    places = screen[tasks], slots
    attributes = screens.attributes.iloc[screens.rows[places]].reset_index(drop=True)
    if "position" not in attributes.columns and "position" not in covariates.columns:
        attributes["position"] = (slots + 1).astype(np.int16)
    table = TaskTable(
        covariates=covariates,
        respondent=respondent,
        task=task,
        weights=None if weights is None else row_weights(frame, weights)[rows],
        items=screens.items,
        tasks=tasks,
        shown=screens.shown[places],
        attributes=attributes,
        item_column=columns.item,
        notes=notes,
    )
    if (again := covariates.duplicated([respondent, task])).any():
        table.refuse(int(again.argmax()), "is in two rows. Correct the labels, or drop one row")
    return table, slots


def _screen_of(
    covariates: pd.DataFrame,
    labels: pd.DataFrame,
    respondent: Hashable,
    task: Hashable,
    version: Hashable | None,
    count: int,
    by_label: bool,
) -> np.ndarray:
    """Find each answer's screen by its task's label, or else by its turn in its version."""
    own, asked = np.zeros(len(labels), dtype=int), np.zeros(len(covariates), dtype=int)
    if "version" in labels and (version is not None or labels["version"].nunique() > 1):
        version = _label_column(covariates, None, _VERSION_NAMES) if version is None else version
        if version is None:
            raise DataError(
                "task_design has several versions. Name the column that says which one each "
                "respondent saw in version=."
            )
        require_columns(covariates, [version])
        own, asked = _matched(labels["version"], covariates[version])
    if by_label:
        own_task, asked_task = _matched(labels["task"], covariates[task])
    else:
        numbered = labels["task"].dtype.kind in "iuf"
        key = pd.Series(labels["task"].to_numpy() if numbered else np.arange(len(labels)))
        own_task = key.groupby(own).rank().to_numpy(dtype=int) - 1
        asked_task = covariates[task].to_numpy() - 1
        if count > 1 and own_task.max() + 1 != count:
            raise DataError(
                f"Each row has answers to {count} tasks, but task_design has "
                f"{own_task.max() + 1} for a respondent. List the columns of every task, in the "
                "order of the design."
            )
    # The last row and column catch labels that the design lacks.
    lookup = np.full((own.max() + 2, max(own_task.max(), asked_task.max()) + 2), -1)
    lookup[own, own_task] = np.arange(len(labels))
    screen = lookup[asked, asked_task]
    if (screen < 0).any():
        row = int(screen.argmin())
        seen = "" if version is None else f" (version {quote(covariates[version].iloc[row])})"
        raise DataError(
            f"task_design has no row for {task_name(covariates, row, respondent, task)}{seen}. "
            "Add it, or correct or drop the answer."
        )
    return screen


def _matched(known: pd.Series, asked: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Number two columns of labels alike; a label that the first lacks gets -1."""
    (own, names), (codes, labels) = level_codes(known), pd.factorize(asked)
    texts = ([plain_label(label) for label in each.tolist()] for each in (names, labels))
    return own, np.append(positions(*texts), -1)[codes]


def _picked(
    table: TaskTable,
    slots: np.ndarray,
    frame: pd.DataFrame,
    sides: list[list[Hashable]],
    picks: Picks,
) -> list[np.ndarray]:
    """Mark the items shown that the columns of each side name, by item or by position."""
    count = len(table.covariates) // len(frame)
    rows, turns = np.divmod(np.arange(len(table.covariates)), count)
    readings: dict[str, list[np.ndarray]] = {"item": [], "position": []}
    strays: dict[str, list[tuple[int, int, object]]] = {"item": [], "position": []}
    numbers = list(range(1, int(slots.max()) + 2))
    for columns in sides:
        cells = gathered(frame, columns, rows, turns) if columns else pd.Series(np.nan, index=rows)
        codes, levels = pd.factorize(cells)
        labels = levels.tolist()
        given = np.array([*(bool(str(label).strip()) for label in labels), False])[codes]
        for kind, known, own in (("item", table.items, table.shown), ("position", numbers, slots)):
            picked = np.append(find_items(known, labels), -1)[codes][table.tasks] == own
            readings[kind].append(picked)
            stray = given & (np.bincount(table.tasks[picked], minlength=len(rows)) == 0)
            if stray.any():
                strays[kind].append((stray.sum(), int(stray.argmax()), cells.iloc[stray.argmax()]))
    if picks is None:
        if not any(strays.values()) and not np.array_equal(readings["item"], readings["position"]):
            raise DataError(
                "The picks could be items' numbers or positions on the screen. Say which: "
                "picks='item' or picks='position'."
            )
        misses = {kind: sum(stray[0] for stray in found) for kind, found in strays.items()}
        picks = "item" if misses["item"] <= misses["position"] else "position"
        if picks == "position":
            table.notes.append(BY_POSITION)
    for _, task, cell in strays[picks]:
        names = listing(table.items[at] for at in table.shown[table.tasks == task])
        table.refuse(
            task,
            f"picks {quote(cell)}, which is no {picks} of that task: it showed {names}. Correct "
            "it, make it missing if it means no answer, or check the task's design",
        )
    return readings[picks]


def _marks(
    table: TaskTable, slots: np.ndarray, frame: pd.DataFrame, marks: list[list[Hashable]]
) -> pd.Series:
    """Return each shown item's cell, where each task has a column for each position."""
    rows, turns = np.divmod(table.tasks, len(marks))
    widths = np.array([len(as_names(columns)) for columns in marks])
    if (short := slots >= widths[turns]).any():
        table.refuse(
            table.tasks[short.argmax()],
            f"shows more items than its {widths[turns[short.argmax()]]} columns in choice=. "
            "List a column for each position",
        )
    columns = _flat(marks)
    return gathered(frame, columns, rows, (np.cumsum(widths) - widths)[turns] + slots)
