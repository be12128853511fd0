"""Long tables, with a row for each item shown in a task, as one coded row a task."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from rankjax.data import rank_codes
from rankjax.data.attributes import Attributes, in_cell_order
from rankjax.data.frames import (
    Weights,
    as_column,
    numeric_column,
    require_columns,
    row_weights,
    unknown_name,
)
from rankjax.data.grouping import combine_codes, level_codes
from rankjax.data.pair_codes import positions, respondent_codes
from rankjax.errors import DataError, listing, quote


class TaskTable(NamedTuple):
    """The tasks of a table, and the items that each one shows.

    Attributes:
        covariates: One row a task, with the columns ``respondent`` and ``task``. With no task
            column, a respondent has one task.
        tasks: For each item shown, its task.
        shown: For each item shown, its number among ``items``.
        attributes: For each item shown, the columns that differ within a task.
    """

    covariates: pd.DataFrame
    respondent: Hashable
    task: Hashable | None
    weights: np.ndarray | None
    items: list[Hashable]
    tasks: np.ndarray
    shown: np.ndarray
    attributes: pd.DataFrame | None
    item_column: Hashable
    notes: list[str]

    @property
    def sizes(self) -> np.ndarray:
        """The number of items in each task."""
        return np.bincount(self.tasks, minlength=len(self.covariates))

    @property
    def cells(self) -> np.ndarray:
        """Each shown item's place in the flattened tasks × items."""
        return self.tasks.astype(np.int64) * len(self.items) + self.shown

    def refuse(self, task: int, problem: str) -> NoReturn:
        """Raise an error that names a task and its respondent."""
        raise task_error(task_name(self.covariates, task, self.respondent, self.task), problem)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Lay one code for each item shown out as tasks × items, with 0 for the others."""
        rank_codes.check_size(len(self.covariates), len(self.items))
        codes = np.zeros((len(self.covariates), len(self.items)), dtype=np.int16)
        codes.ravel()[self.cells] = values
        return codes

    def repeated(self) -> np.ndarray:
        """List the entries of the first item that a task shows more than once."""
        if np.count_nonzero(self.spread(np.ones(1, dtype=np.int16))) == len(self.tasks):
            return np.zeros(0, dtype=int)
        cells = self.cells
        return np.flatnonzero(cells == cells[pd.Index(cells).duplicated().argmax()])

    def refuse_repeat(self, entry: int) -> NoReturn:
        """Raise the error for an item that its task lists twice."""
        remedy = "Correct or drop one of them"
        if self.task is None:
            remedy = "If a respondent has several tasks, name their column in task="
        name = quote(self.items[self.shown[entry]])
        self.refuse(self.tasks[entry], f"lists the item {name} twice. {remedy}")

    def check_by_respondent(self, names: Iterable[Hashable] | None) -> None:
        """Refuse a covariate that changes between a respondent's tasks."""
        if not (names := require_columns(self.covariates, names)):
            return
        owners = respondent_codes(self.covariates, self.respondent)[0]
        leaders = np.unique(owners, return_index=True)[1][owners]
        for column in (self.covariates[name] for name in names):
            if (task := first_change(column, leaders)) is not None:
                self.refuse(
                    task,
                    f"differs from that respondent's first task, so the respondent "
                    f"{change_in_words(column, leaders[task], task)}. Correct it",
                )

    def coded_attributes(self) -> Attributes | None:
        """Return the attributes as a data set keeps them."""
        if self.attributes is None or self.attributes.columns.empty:
            return None
        return in_cell_order(self.cells, self.attributes, self.item_column)


def task_name(
    frame: pd.DataFrame, row: int, respondent: Hashable | None, task: Hashable | None
) -> str:
    """Name the answer at a position, as in ``respondent 17, task 3``."""
    if respondent is None:
        return f"row {quote(frame.index[row])}"
    name = f"respondent {quote(frame[respondent].iloc[row])}"
    return name if task is None else f"{name}, task {quote(frame[task].iloc[row])}"


def task_error(name: str, problem: str) -> DataError:
    """Build the error whose sentence starts with a task's name."""
    return DataError(f"{name[0].upper()}{name[1:]} " + problem + ".")


def first_change(column: pd.Series, leaders: np.ndarray) -> int | None:
    """Return the first position whose value is not that at its group's leading position."""
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub"
    try:
        values = column.to_numpy() if plain else pd.factorize(column)[0]
    except TypeError:  # cells such as lists
        values = pd.factorize(column.astype(str))[0]
    changed = values != values[leaders]
    return int(changed.argmax()) if changed.any() else None


def change_in_words(column: pd.Series, one: int, two: int) -> str:
    """Say that a column holds two values where it may hold one."""
    values = ("a blank" if pd.isna(x) else quote(x) for x in (column.iloc[one], column.iloc[two]))
    return f"has both {' and '.join(values)} in column {quote(column.name)}"


def read_long(
    frame: pd.DataFrame,
    respondent: Hashable,
    task: Hashable | None,
    item: Hashable,
    answers: list[Hashable],
    items: list[Hashable],
    weights: Weights,
    covariates: Iterable[Hashable] | None,
) -> TaskTable:
    """Group the rows into tasks, and sort the other columns into covariates and attributes."""
    labels = [respondent] if task is None else [respondent, task]
    require_columns(frame, [*labels, item, *answers])
    keys = [
        respondent_codes(frame, name, kind)
        for name, kind in zip(labels, ("respondent", "task"), strict=False)
    ]
    tasks, first = combine_codes(((codes, len(names)) for codes, names in keys), len(frame))
    notes: list[str] = []

    def refuse(row: int, problem: str) -> NoReturn:
        raise task_error(task_name(frame, row, respondent, task), problem)

    items, shown = item_numbers(frame[item], items, tasks, notes)
    if (shown < 0).any():
        refuse(int(shown.argmin()), f"has a row that names no item in column {quote(item)}")
    others = [name for name in frame.columns if name not in {*labels, item, *answers}]
    fixed, leaders = [frame[name] for name in require_columns(frame, covariates)], first[tasks]
    for column in fixed if weights is None else [*fixed, as_column(frame, weights, "weights")]:
        if (row := first_change(column, leaders)) is not None:
            change = change_in_words(column, leaders[row], row)
            refuse(row, f"{change}, which must have one value in a task. Correct it")
    varying = [name for name in others if first_change(frame[name], leaders) is not None]
    spent = {item, *answers, *varying}
    table = frame.take([at for at, name in enumerate(frame) if name not in spent], axis=1).take(
        first
    )
    if task is None:
        table = table.set_axis(keys[0][1].rename(None))
    return TaskTable(
        covariates=table,
        respondent=respondent,
        task=task,
        weights=None if weights is None else row_weights(frame, weights)[first],
        items=items,
        tasks=tasks,
        shown=shown,
        attributes=frame[varying] if varying else None,
        item_column=item,
        notes=notes,
    )


def item_numbers(
    cells: pd.Series, items: list[Hashable], tasks: np.ndarray, notes: list[str]
) -> tuple[list[Hashable], np.ndarray]:
    """Return the items and each cell's number among them, which is -1 for a blank."""
    if len(set(items)) < len(items):
        raise DataError(f"items lists a name twice: {listing(items)}. Name each item once.")
    codes, levels = level_codes(cells)
    uses = np.bincount(codes + np.int32(1), minlength=len(levels) + 1)[1:]
    labels = [_whole(label) for label in levels.tolist()]
    named = [at for at, label in enumerate(labels) if uses[at] and str(label).strip()]
    names = [labels[at] for at in named]
    if not items:
        by_use = [labels[at] for at in sorted(named, key=lambda at: uses[at])]
        commonest = set({plain_label(label): label for label in by_use}.values())
        items = [name for name in names if name in commonest]
        if len(items) < len(names):  # names that meet in a task are different items
            merged = pd.factorize(pd.Index([*map(plain_label, labels), None], dtype=object))[0][
                codes
            ]
            pairs = pd.DataFrame({"task": tasks, "code": codes, "merged": merged})[codes >= 0]
            if pairs.drop_duplicates().duplicated(["task", "merged"]).any():
                items = names
    found = find_items(items, names)
    if (found < 0).any():
        cause = unknown_name(names[found.argmin()], items, "item")
        row = cells.index[(codes == named[found.argmin()]).argmax()]
        raise DataError(f"Row {quote(row)}, column {quote(cells.name)}: {cause}")
    if read_as := {
        name: items[at] for name, at in zip(names, found, strict=True) if name != items[at]
    }:
        notes.append(
            f"Among the items, {listing(read_as)} was read as {listing(read_as.values())}."
        )
    lookup = np.full(len(labels) + 1, -1, dtype=np.int32)
    lookup[named] = found
    return items, lookup[codes]


def find_items(items: list[Any], labels: list[Hashable]) -> np.ndarray:
    """Find labels among the items: exactly, but for case and outer spaces, or by number from 1."""
    if labels == items:
        return np.arange(len(items))
    found = positions(items, labels)
    places = {plain_label(item): at for at, item in enumerate(items)}
    if all(isinstance(item, str) and not item.strip().isdigit() for item in items):
        places |= {str(at + 1): at for at in range(len(items))}
    for at in np.flatnonzero(found < 0):
        found[at] = places.get(plain_label(labels[at]), -1)
    return found


def _whole(label: object) -> object:
    """Undo what a gap does to a column of whole numbers."""
    return int(label) if isinstance(label, float) and label.is_integer() else label


def plain_label(label: object) -> str:
    """Return a label as text, without its case and outer spaces."""
    return str(_whole(label)).strip().casefold()


def coded_ranks(
    table: TaskTable, column: pd.Series, unranked: rank_codes.Unranked, ties: rank_codes.Ties
) -> tuple[np.ndarray, rank_codes.Unranked, rank_codes.Ties]:
    """Code a long table's ranks. Return the codes, and what their gaps and ties mean."""
    if len(twice := table.repeated()):
        table.refuse_repeat(twice[0])
    values, sizes = numeric_column(column, "a rank"), table.sizes
    blank, absent = np.isnan(values), sizes < len(table.items)
    if unranked is None and (blank.any() or (absent.any() and table.task is None)):
        table.refuse(
            table.tasks[blank.argmax()] if blank.any() else int(absent.argmax()),
            "leaves an item unranked. Say what a gap means: unranked='below' if such items come "
            "after the ranked ones (top-k), or unranked='unseen' if they were not shown",
        )
    order = np.argsort(table.tasks, kind="stable")
    slots = np.empty_like(order)
    slots[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    ranks = np.full((len(sizes), sizes.max()), np.nan)
    ranks[table.tasks, slots] = values

    def refuse(bad: np.ndarray, why: str) -> None:
        if bad.any():
            entry = int(bad[table.tasks, slots].argmax())
            name = quote(table.items[table.shown[entry]])
            problem = f"gives {name} the rank {quote(values[entry])}, " + why
            table.refuse(table.tasks[entry], problem)

    counts = np.bincount(table.tasks, ~blank, len(sizes)).astype(np.int16)
    # A table that lists its unranked items did not show the others.
    on_offer = sizes if blank.any() else len(table.items)
    partial = (counts < on_offer) & (unranked == "below")
    codes = rank_codes.checked_codes(ranks, len(table.items), ties, partial, refuse)
    codes = codes[table.tasks, slots]
    if not absent.any() or unranked == "missing" or (unranked == "below" and not blank.any()):
        return table.spread(codes), unranked, ties
    table.notes.append("An item that has no row in a task counts as not shown in it.")
    if unranked == "below":
        if ties == "equal":
            raise DataError(
                "Real ties cannot be combined with tasks that both leave out some items and "
                "leave others unranked. Pass ties='unknown', or unranked='unseen'."
            )
        codes, ties = np.where(blank, counts[table.tasks] + 1, codes), "unknown"
    return table.spread(codes), "unseen", ties
