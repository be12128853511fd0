"""Find the columns that group a long table's rows into tasks, and the one that names the items."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.grouping import combine_codes, count_keys
from rankjax.data.readers.cell_marks import flags, holds_scalars
from rankjax.data.readers.column_names import (
    ITEMS,
    LABELS,
    RESPONDENTS,
    TASKS,
    columns_called,
    name_words,
)
from rankjax.data.readers.identifiers import names_people
from rankjax.data.readers.layouts.proposals import Request, unused_name
from rankjax.data.readers.records import Uses

_CONTESTS = "race event contest game match heat query"
_FEW = 12
_MOST_KEPT = 4  # groupings, each as large as a column
_MOST_SEARCHED = 60  # columns without a usual name; their pairs are tried


class Keys(NamedTuple):
    """A respondent's column, and those that tell that respondent's tasks apart."""

    respondent: Hashable
    tasks: tuple[Hashable, ...] = ()

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """All the columns."""
        return self.respondent, *self.tasks

    def uses(self) -> Uses:
        """Give the columns their roles."""
        uses: Uses = {self.respondent: ("respondent", "")}
        return uses | dict.fromkeys(self.tasks, ("task", ""))

    def labelled(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Hashable | None]:
        """Return the table with one column of tasks, and its name."""
        if len(self.tasks) < 2:
            return frame, next(iter(self.tasks), None)
        name = unused_name("task", frame.columns)
        return frame.assign(**{name: frame.groupby(list(self.tasks)).ngroup() + 1}), name


class LongTable:
    """A table whose columns are numbered as they are needed."""

    def __init__(self, frame: pd.DataFrame, request: Request) -> None:
        self.frame, self.request = frame, request
        self._codes: dict[Hashable, tuple[np.ndarray, int]] = {}
        self._groups: dict[tuple[Hashable, ...], tuple[np.ndarray, int]] = {}
        self._counts: dict[frozenset[Hashable], int] = {}

    def codes(self, name: Hashable) -> tuple[np.ndarray, int]:
        """Number a column's values, and count them."""
        if name not in self._codes:
            column = self.frame[name]
            column = column if holds_scalars(column) else column.astype(str)
            codes, levels = pd.factorize(column, use_na_sentinel=False)
            self._codes[name] = codes, len(levels)
        return self._codes[name]

    def groups(self, *names: Hashable) -> np.ndarray:
        """Number the rows that agree in some columns."""
        return self._grouped(names)[0]

    def count(self, *names: Hashable) -> int:
        """Count the distinct values of some columns together."""
        if len(names) == 1:
            return self.codes(names[0])[1]
        if (key := frozenset(names)) not in self._counts:
            (groups, count), (codes, levels) = self._grouped(names[:-1]), self.codes(names[-1])
            self._counts[key] = count_keys(groups * levels + codes, count * levels)
        return self._counts[key]

    def repeats(self, *names: Hashable) -> int:
        """Count the rows that agree with an earlier one in some columns."""
        return len(self.frame) - self.count(*names)

    def named_keys(self, spent: list[Hashable]) -> list[Keys]:
        """List the keys that have usual names, the likeliest first."""
        request, others = self.request, [name for name in self.frame if name not in spent]
        called = columns_called(request.open_to("task", others), TASKS)
        tasks, owners = request.named("task") or called, self._owners(others)
        if request.named("task"):
            return [Keys(who, tuple(tasks)) for who in owners] or [Keys(tasks[0], tuple(tasks[1:]))]
        keys = []
        for who in owners:
            own = [
                name
                for name in tasks
                if str(name).casefold() == "task" or self.count(who, name) > self.count(who)
            ]
            keys += [Keys(who, (name,)) for name in own] + [Keys(who)]
            keys += [Keys(who, pair) for pair in itertools.combinations(own[:4], 2)]
        if request.respondent is None:
            keys += [Keys(name) for name in tasks]
        return [own for own in keys if self.repeats(*own.columns)]

    def other_keys(self, spent: list[Hashable]) -> Iterator[list[Keys]]:
        """List keys with one column of any name, in groups that are equally likely."""
        request = self.request
        others = [name for name in self.frame if name not in spent]
        free = [name for name in others if name not in request.roles][:_MOST_SEARCHED]
        free = [name for name in free if 1 < self.count(name) <= len(self.frame) / 2]
        free.sort(key=lambda name: name_words(name)[-1:] != ("id",))
        if not request.named("task"):
            for who in self._owners(others):
                yield [Keys(who, (name,)) for name in free if name != who]
        if request.respondent is None:
            if not request.named("task"):
                yield [Keys(name) for name in free]
            for task in request.named("task")[:1] or columns_called(free, TASKS):
                yield [Keys(name, (task,)) for name in free if name != task]

    def fitting(self, candidates: list[Keys], fits: Callable[[Keys], object]) -> list[Keys]:
        """Keep the keys that fit, and of those that make the same tasks the first."""
        found: dict[bytes, Keys] = {}
        for keys in filter(fits, candidates):
            found.setdefault(pd.factorize(self.groups(*keys.columns))[0].tobytes(), keys)
        return list(found.values())

    def with_people(self, keys: Keys) -> Keys:
        """Where ``case`` or ``id`` numbers the tasks, find whose they are."""
        if keys.tasks or self.request.respondent or not columns_called(keys[:1], "case id"):
            return keys
        return self._owned(keys.columns, 0) or keys

    def without_categories(self, keys: Keys) -> Keys:
        """Where the tasks need no respondent to tell them apart, ``student`` may be a covariate."""
        if not self.may_be_category(keys):
            return keys
        who, levels = keys.respondent, self.count(keys.respondent)
        plain = (levels < 3 or columns_called([who], "race")) and self.is_crowded(keys)
        return self._owned(keys.tasks, levels) or (
            Keys(keys.tasks[0], keys.tasks[1:]) if plain else keys
        )

    def may_be_category(self, keys: Keys) -> bool:
        """Whether nothing but a doubtful name speaks for the column of respondents."""
        return (
            bool(keys.tasks)
            and self.request.respondent is None
            and self.count(*keys.tasks) == self.count(*keys.columns)
            and not names_people(self.frame[keys.respondent])
        )

    def is_crowded(self, keys: Keys) -> bool:
        """Whether there are a few respondents, with many tasks each."""
        levels = self.count(keys.respondent)
        return levels <= _FEW < self.count(*keys.columns) / levels

    def _owned(self, tasks: tuple[Hashable, ...], more_than: int) -> Keys | None:
        for name in self._owners([name for name in self.frame if name not in tasks]):
            nested = more_than < self.count(name) < self.count(*tasks) == self.count(*tasks, name)
            if nested and names_people(self.frame[name]):
                return Keys(name, tasks)
        return None

    def numbering(self, keys: Keys, spent: list[Hashable]) -> list[Hashable]:
        """Return the first column of any name that numbers each task's rows from 0 or 1."""
        size = np.bincount(self.groups(*keys.columns)).max()
        for name in self.request.open_to("item", self.frame.columns):
            column = self.frame[name]
            if name in spent or column.dtype.kind != "i" or flags(column) is not None:
                continue
            if column.max() <= size == self.count(name) and not self.repeats(*keys.columns, name):
                return [name]
        return []

    def item_columns(self, keys: Keys, spent: list[Hashable]) -> list[Hashable]:
        """Return the column of items by its name, or those of text that no task repeats."""
        if named := self.request.named("item"):
            return named[:1]
        others = [name for name in self.frame if name not in (*spent, *keys.columns)]
        others = self.request.open_to("item", others)
        # "sample" or "treatment" may describe a whole task.
        tasks = self.count(*keys.columns)
        varying = (x for x in columns_called(others, ITEMS) if self.count(*keys.columns, x) > tasks)
        if called := list(itertools.islice(varying, 1)):
            pools = [x for x in self.rival_items(keys, called[0]) if x in others]
            pools = [x for x in pools if self.count(x) > self.count(called[0])]
            return columns_called(pools, f"{ITEMS} {LABELS}")[:1] or called
        labels = columns_called(others, LABELS)
        found = [
            name
            for name in others
            if (name in labels or self._is_text(name))
            and not columns_called([name], TASKS)
            and self.count(name) <= len(self.frame) / 2
            and not self.repeats(*keys.columns, name)
        ]
        alike = len(found) > 1 and self.count(*found) == min(map(self.count, found))
        return columns_called(found, LABELS)[:1] or found[: 1 if alike else None]

    def rival_items(self, keys: Keys, item: Hashable) -> list[Hashable]:
        """Return the columns of text that could be the items, if ``item`` may be their places."""
        places = self.frame[item].iloc[:200].astype(str).str.fullmatch(r"\d+|\w").all()
        if not places or self.count(item) > np.bincount(self.groups(*keys.columns)).max():
            return []
        return [
            name
            for name in self.frame
            if name not in self.request.roles
            and self._is_text(name)
            and self.count(item) < self.count(item, name)
            and self.count(name) <= len(self.frame) / 2
            and not self.repeats(*keys.columns, name)
        ]

    def _grouped(self, names: tuple[Hashable, ...]) -> tuple[np.ndarray, int]:
        """Keep the latest groupings, since each check of some keys asks for theirs again."""
        if len(names) == 1:
            return self.codes(names[0])
        if (found := self._groups.pop(names, None)) is None:
            groups, first = combine_codes(map(self.codes, names), len(self.frame))
            found = groups, len(first)
        self._groups = dict([*self._groups.items(), (names, found)][-_MOST_KEPT:])
        return found

    def _owners(self, others: list[Hashable]) -> list[Hashable]:
        if named := self.request.named("respondent"):
            return named
        called = columns_called(
            self.request.open_to("respondent", others), f"{RESPONDENTS} {_CONTESTS}"
        )
        called = [name for name in called if self.repeats(name)]
        # "student" may as well say yes or no.
        return sorted(called, key=lambda name: self.count(name) < 3)

    def _is_text(self, name: Hashable) -> bool:
        return pd.api.types.infer_dtype(self.frame[name].iloc[:5000]) in ("string", "categorical")
