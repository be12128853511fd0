"""Name sets of a table's cells, and choose a few cells that hold every pair of members."""

import itertools
from collections.abc import Iterable, Mapping

import numpy as np

import rankjax as rj

_CANDIDATES = 20_000

Cell = Mapping[str, str]
"""The name of one member of each factor."""


class but:
    """All the members of a factor but these."""

    def __init__(self, *names: str) -> None:
        self.names = set(names)


class Rule:
    """What is said of the cells that have one of the given members in each given factor."""

    def __init__(self, cause: str, error: type = rj.DataError, **members: str | set | but) -> None:
        self.cause, self.error = cause, error
        self.members = {x: {own} if isinstance(own, str) else own for x, own in members.items()}

    def admits(self, factor: str, name: str) -> bool:
        own = self.members.get(factor, but())
        return name not in own.names if isinstance(own, but) else name in own

    def holds(self, cell: Cell) -> bool:
        return all(self.admits(*each) for each in cell.items())


def matching(cell: Cell, rules: Iterable[Rule]) -> list[Rule]:
    return [rule for rule in rules if rule.holds(cell)]


def pairwise_cover(
    factors: Mapping[str, Iterable[str]],
    refusals: Iterable[Rule],
    costly: set[str],
    seed: int,
    done: Iterable[Cell] = (),
) -> list[Cell]:
    """Add to the cells ``done`` until all hold every pair of members. Few get a ``costly`` one.

    A refused cell counts only for a pair that is always refused, and has as few causes as it can.
    Among equally useful cells, one with the first members of most factors is taken.
    """
    names = {factor: list(own) for factor, own in factors.items()}
    sizes = [len(own) for own in names.values()]
    cells = np.random.default_rng(seed).integers(sizes, size=(_CANDIDATES, len(sizes))).T
    cells = cells[:, np.argsort(np.count_nonzero(cells, axis=0), kind="stable")]
    cells += np.cumsum([0, *sizes[:-1]])[:, None]
    members = [(factor, name) for factor, own in names.items() for name in own]
    causes = sum(np.array([x.admits(*each) for each in members])[cells].all(0) for x in refusals)

    # The costly cells come first, and each serves as many pairs of its costly member as it can.
    marked = np.array([name in costly for _, name in members])
    worth, chosen = np.where(marked[:, None] | marked, 1_000, 2).ravel(), []
    for count in np.unique(causes):
        for cell in (cell for cell in done if len(matching(cell, refusals)) == count):
            for a, b in itertools.combinations(map(members.index, cell.items()), 2):
                worth[a * len(members) + b] = 0
        own = cells[:, causes == count]
        pairs = np.array([a * len(members) + b for a, b in itertools.combinations(own, 2)])
        while (gains := worth[pairs].sum(axis=0)).any():
            extra = marked[own].any(axis=0) & (gains < 1_000)
            best = np.argmax(np.where(extra, gains > 0, gains))
            chosen.append(dict(members[at] for at in own[:, best]))
            worth[pairs[:, best]] = 0
            own, pairs = own[:, gains > 0], pairs[:, gains > 0]
    return chosen
