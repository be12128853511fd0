"""The columns of a long table that could hold its answers."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from rankjax.data.long_tables import plain_label
from rankjax.data.readers.blocks import rank_view
from rankjax.data.readers.cell_marks import MEANINGS, cell_text, flags, holds_scalars, worded_mark
from rankjax.data.readers.column_names import ITEMS, SHOWN, columns_called, name_words, pick_columns
from rankjax.data.readers.layouts.task_keys import LongTable
from rankjax.data.readers.records import Uses

CHOICES = "choice chosen bestworst bw pick picked selection selected answer response value"
OUTCOMES = "res result choose chose decision depvar outcome y mode ch"
"""Names that promise a choice only where the cells are flags."""

PLACES = "position pos order"
"""Names of ranks, and of places on the screen."""

_RANKS = f"rank ranking ranked preference priority place placing finish {PLACES} ch"
_GLANCE = 5000
_SHORT_MARKS = {"1": 1, "+1": 1, "b": 1, "w": -1}


@dataclass(frozen=True)
class Answer:
    """A column of ranks or marks, or a column each for the best and the worst.

    Attributes:
        kind: ``"names"`` where each of a task's rows repeats the item that was picked.
        values: Each row's rank, or 1 for best and −1 for worst, or the number of its names.
        named: Whether the name, and not only the cells, speaks for these columns.
        place: The column of places on the screen, if the choice is one of its numbers.
    """

    kind: Literal["rank", "marks", "flags", "names"]
    columns: list[Hashable]
    values: np.ndarray
    named: bool = True
    meanings: dict[Hashable, str] = field(default_factory=dict)
    place: Hashable | None = None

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
        return sum(len(own) - int(np.count_nonzero(np.bincount(own))) for own in sides)

    def orders_nothing(self, tasks: np.ndarray) -> bool:
        """Whether these are ranks that all rows of each task share, as a task's choice is."""
        if self.kind != "rank" or np.isnan(self.values).mean() > 0.25:
            return False
        return bool(pd.Series(self.values).groupby(tasks).nunique().max() == 1)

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
                own = frame[name]
                frame[name] = flags(own) if self.place is None else own == frame[self.place]
        return frame, dict(zip(("best", "worst"), self.columns, strict=False))


def long_answers(table: LongTable) -> Iterator[Answer]:
    """Yield the candidates, the likeliest first."""
    frame, request = table.frame, table.request
    free = [x for x in request.open_to("answer", frame.columns) if holds_scalars(frame[x])]
    asked = request.named("answer")
    choices = columns_called(free, CHOICES) or asked[: len(asked) == 1]
    ranks = columns_called(free, _RANKS) or asked[: len(asked) == 1]
    ranks = [x for x in ranks if (rank_view(frame[x].iloc[:_GLANCE])[0] >= 1).any()]
    ranks = [x for x in ranks if not _is_flag(frame[x], x in asked)]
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
    labelled = [name for name in choices if name not in flagged]
    item = next(iter(request.named("item") or columns_called(frame.columns, ITEMS)), None)
    ranked = [Answer("rank", [x], rank_view(frame[x])[0]) for x in ranks if x not in plain]
    # A position is that on the screen, unless the choice beside it is always the first.
    places = [
        own
        for own in ranked
        if columns_called(own.columns, PLACES)
        and not any(_picks_first(frame, name, item, own) for name in (*flagged, *labelled))
    ]
    yield from (own for own in ranked if all(own is not other for other in places))
    yield from (_picks(table, [name, *worst[:1]]) for name in flagged)
    for name in labelled:
        yield from _by_place(frame, name, item)
        yield _picks(table, [name])
    yield from places
    for name in labelled:
        if name in asked or str(name).casefold() == "choice":
            yield _marks(frame[name], request.choices)
    if item is not None:
        taken = {*flagged, *worst, *columns_called(free, SHOWN)}
        for name in (name for name in free if name not in taken):
            if (values := flags(frame[name])) is not None and 0 < (values == 1).mean() <= 0.5:
                yield Answer("flags", [name], values, named=name_words(name)[:1] == ("chosen",))


def _is_flag(column: pd.Series, asked: bool) -> bool:
    """Ones and blanks may be first ranks, unless the caller has ``asked`` for the column."""
    values = flags(column)
    return values is not None and (asked or (column.name != "rank" and bool((values == 0).any())))


def _picks_first(frame: pd.DataFrame, name: Hashable, item: Hashable | None, ranks: Answer) -> bool:
    """Whether a column flags or names the rows that are ranked first, and no others."""
    if (values := flags(frame[name])) is None and item is not None:
        values = frame[name].to_numpy(object, na_value=None) == frame[item].to_numpy(object)
    return values is not None and np.array_equal(values == 1, ranks.first)


def _by_place(frame: pd.DataFrame, name: Hashable, item: Hashable | None) -> Iterator[Answer]:
    """Where words name the items, a choice that is a number is a place on the screen."""
    if frame[name].dtype.kind not in "iuf" or item is None or frame[item].dtype.kind in "iuf":
        return
    for place in columns_called(frame.columns, f"{PLACES} alt alternative option concept"):
        if frame[place].dtype.kind in "iuf" and frame[name].dropna().isin(frame[place]).all():
            picked = (frame[name] == frame[place]).to_numpy(float, na_value=0)
            yield Answer("flags", [name], picked, place=place)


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


def _picks(table: LongTable, columns: list[Hashable]) -> Answer:
    sides = [own for name in columns if (own := flags(table.frame[name])) is not None]
    if len(sides) < len(columns):
        return Answer("names", columns, table.groups(*columns))
    values = sum(sign * (own == 1) for sign, own in zip((1.0, -1.0), sides, strict=False))
    return Answer("flags", columns, np.asarray(values))
