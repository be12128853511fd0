"""The columns of a long table that could hold its answers."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from rankjax.data.long_tables import plain_label
from rankjax.data.readers.blocks import rank_view
from rankjax.data.readers.cell_marks import MEANINGS, cell_text, flags, holds_scalars, worded_mark
from rankjax.data.readers.column_names import ITEMS, SHOWN, columns_called, pick_columns
from rankjax.data.readers.layouts.task_keys import LongTable
from rankjax.data.readers.records import Uses

CHOICES = "choice chosen bestworst bw pick picked selection selected answer response value"
OUTCOMES = "res result choose chose decision depvar outcome y mode"
"""Names that promise a choice only where the cells are flags."""

_RANKS = "rank ranking ranked preference priority place placing finish position pos order"
_GLANCE = 5000
_SHORT_MARKS = {"1": 1, "+1": 1, "b": 1, "w": -1}


@dataclass(frozen=True)
class Answer:
    """A column of ranks or marks, or a column each for the best and the worst.

    Attributes:
        kind: ``"names"`` where each of a task's rows repeats the item that was picked.
        values: Each row's rank, or 1 for best and −1 for worst, or the number of its names.
        named: Whether the name, and not only the cells, speaks for these columns.
    """

    kind: Literal["rank", "marks", "flags", "names"]
    columns: list[Any]
    values: np.ndarray
    named: bool = True
    meanings: dict[Any, str] = field(default_factory=dict)

    @property
    def given(self) -> np.ndarray:
        """Mark the rows that have a rank or were picked."""
        return (np.nan_to_num(self.values) != 0) & (self.kind != "names")

    @property
    def first(self) -> np.ndarray:
        """Mark the rows that come first in their tasks."""
        return self.values == 1

    def uses(self) -> Uses:
        """Give the columns their role."""
        one = "the ranks" if self.kind == "rank" else "the choices"
        holds = [one] if len(self.columns) == 1 else ["the best", "the worst"]
        return {name: ("answer", own) for name, own in zip(self.columns, holds, strict=True)}

    def faults(self, tasks: np.ndarray) -> int:
        """Count the answers too many, if the rows were grouped into these tasks."""
        if self.kind == "rank":
            return 0
        if self.kind == "names":
            return len(pd.unique(tasks * (self.values.max() + 1) + self.values)) - tasks.max() - 1
        sides = (tasks[self.values == side] for side in (1, -1))
        return sum(len(own) - len(pd.unique(own)) for own in sides)

    def fits(self, tasks: np.ndarray, strictly: bool) -> bool:
        """Whether the groups of rows are tasks. ``strictly`` asks that all are answered."""
        sizes = np.bincount(tasks)
        if (sizes > 1).mean() < 0.5 or self.faults(tasks):
            return False
        if self.kind == "rank":
            ranks = pd.Series(self.values).groupby(tasks)
            if strictly and (ranks.nunique() < ranks.count()).mean() > 0.2:
                return False
            return bool((ranks.min().dropna() < 2).mean() > 0.8)
        answered = (np.bincount(tasks, self.given) > 0).mean()
        return self.kind == "names" or bool(answered >= (0.95 if strictly else 0.5))

    def suits(self, table: LongTable, item: Hashable) -> bool:
        """Whether these can be answers about the items of a column."""
        if self.kind == "names":
            known = set(map(plain_label, table.frame[item].unique()))
            picked = (x for name in self.columns for x in table.frame[name].dropna().unique())
            return all(plain_label(label) in known for label in picked)
        # A flag that goes with the item describes it.
        return self.named or table.count(item, *self.columns) > table.count(item)

    def as_options(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the table, and the options by which ``from_best_worst`` reads these columns."""
        if self.kind == "marks":
            return frame, {"choice": self.columns[0], "choices": self.meanings}
        if self.kind == "flags":
            frame = frame.copy(deep=False)
            for name in self.columns:
                frame[name] = flags(frame[name])
        return frame, dict(zip(("best", "worst"), self.columns, strict=False))


def long_answers(table: LongTable) -> Iterator[Answer]:
    """Yield the candidates, the likeliest first."""
    frame, request = table.frame, table.request
    free = [x for x in request.open_to("answer", frame.columns) if holds_scalars(frame[x])]
    asked = request.named("answer")
    choices = columns_called(free, CHOICES) or asked[: len(asked) == 1]
    ranks = columns_called(free, _RANKS) or asked[: len(asked) == 1]
    ranks = [x for x in ranks if (rank_view(frame[x].iloc[:_GLANCE])[0] >= 1).any()]
    ranks = [x for x in ranks if x not in asked or flags(frame[x]) is None]
    plain = [name for name in ranks[:1] if str(name).casefold() == "rank"]
    yield from (Answer("rank", [name], rank_view(frame[name])[0]) for name in plain)
    for name in choices:
        marks = _marks(frame[name], request.choices)
        if request.choices is not None or (marks.values == -1).any():
            yield marks
    sides = [list(pair) for pair in pick_columns(free).values()] or [asked][: len(asked) == 2]
    yield from (_picks(table, pair) for pair in sides[: len(sides) == 1])
    flagged = columns_called(free, f"{CHOICES} best {OUTCOMES}") or asked[: len(asked) == 1]
    flagged = [name for name in flagged if flags(frame[name]) is not None]
    worst = [x for x in columns_called(free, "worst least") if flags(frame[x]) is not None]
    # A choice may stand beside the position on the screen, and ranks beside any flag.
    places = columns_called(ranks, "position pos order")
    for name in ranks:
        if name not in plain and not (flagged and name in places):
            yield Answer("rank", [name], rank_view(frame[name])[0])
    yield from (_picks(table, [name, *worst[:1]]) for name in flagged)
    yield from (Answer("rank", [x], rank_view(frame[x])[0]) for x in places if flagged)
    for name in (name for name in choices if name not in flagged):
        yield _picks(table, [name])
        if name in asked or str(name).casefold() == "choice":
            yield _marks(frame[name], request.choices)
    if request.named("item") or columns_called(free, ITEMS):
        taken = {*flagged, *worst, *columns_called(free, SHOWN)}
        for name in (name for name in free if name not in taken):
            if (values := flags(frame[name])) is not None and 0 < (values == 1).mean() <= 0.5:
                yield Answer("flags", [name], values, named=False)


def _marks(column: pd.Series, choices: Any) -> Answer:
    codes, cells = pd.factorize(column)
    found = {x: _SHORT_MARKS.get(cell_text(x), worded_mark(x)) for x in cells.tolist()[:20]}
    meanings = {label: MEANINGS[mark] for label, mark in found.items() if mark is not None}
    meanings = meanings | {1: "best"} if choices is None else choices
    known = meanings.items() if hasattr(meanings, "items") else ()
    signs = {plain_label(x): (own == "best") - (own == "worst") for x, own in known}
    values = np.zeros(len(cells) + 1)
    values[: len(found)] = [signs.get(plain_label(label), 0) for label in found]
    return Answer("marks", [column.name], values[codes], meanings=meanings)


def _picks(table: LongTable, columns: list[Any]) -> Answer:
    sides = [own for name in columns if (own := flags(table.frame[name])) is not None]
    if len(sides) < len(columns):
        return Answer("names", columns, table.groups(*columns))
    values = sum(sign * (own == 1) for sign, own in zip((1.0, -1.0), sides, strict=False))
    return Answer("flags", columns, np.asarray(values))
