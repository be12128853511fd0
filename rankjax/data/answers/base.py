"""What every kind of coded answers offers to the models."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from rankjax.data.answers.sample import Sample
from rankjax.data.observations import Observations
from rankjax.data.rows import UsedRows


class Orders(NamedTuple):
    """Answers as orders of the items on offer, a row an answer.

    Attributes:
        items: The items' numbers, the shown ones first; None for all items in their own order.
        first: The first rank of each one's block of ties, or 0 if it was not shown.
        last: The last rank of that block.
        unordered: Marks the items in a block whose order is unknown.
    """

    items: np.ndarray | None
    first: np.ndarray
    last: np.ndarray
    unordered: np.ndarray

    def best_first(self) -> "Orders":
        """List each answer's items in its own order, with those not shown at the end."""
        key = np.where(self.first > 0, self.first, np.iinfo(np.int16).max)
        order = np.argsort(key, axis=1, kind="stable").astype(np.int32)
        flat = order + np.arange(0, order.size, order.shape[1])[:, None]
        items = order if self.items is None else self.items.ravel()[flat]
        return Orders(items, *(part.ravel()[flat] for part in self[1:]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Answers:
    """The distinct combinations of covariate set and answer, sorted by set.

    Attributes:
        sets: Each answer's covariate set.
        table: The covariate values of each set.
        repeats: The number of rows in each set.
        sample: How the caller's rows lie behind the answers.
    """

    items: tuple[Any, ...]
    sets: np.ndarray
    weights: np.ndarray
    table: pd.DataFrame
    repeats: np.ndarray
    sample: Sample

    source: ClassVar[type[Observations]]
    """The kind of data that ``collect`` takes."""
    one_a_row: ClassVar[bool] = True
    """Whether a row of the data always holds just one answer."""
    has_sides: ClassVar[bool] = False
    """Whether an answer has a first item, whose place may be an advantage."""

    independent: ClassVar[bool] = True
    """Whether a model takes a respondent's answers as independent, given their utilities."""

    @classmethod
    def collect(cls, data: Any, rows: UsedRows, variables: Sequence[Hashable]) -> Self:
        """Leave out the rows that tell nothing, and merge equal answers."""
        raise NotImplementedError

    def like(self, fitted: Self) -> Self:
        """Allow for the ties that a fit's answers had, so that these get its model."""
        raise NotImplementedError

    @property
    def has_real_ties(self) -> bool:
        """Whether an answer that has weight judges some items equal."""
        raise NotImplementedError

    @property
    def tied(self) -> np.ndarray:
        """Marks the answers that judge some items equal."""
        _, first, last, unordered = self.orders()
        return ((last > first) & ~unordered).any(axis=1)

    @property
    def table_shape(self) -> tuple[int, int] | None:
        """The sets of the saturated table and the cells in each; None for incomplete answers."""
        return None

    @property
    def counted_sets(self) -> np.ndarray:
        """Marks the covariate sets that have weight."""
        return np.bincount(self.sets, self.weights, len(self.table)) != 0

    @property
    def capacity(self) -> float:
        """The most parameters that the answers could identify, if that is known."""
        return np.inf

    def levels(self, shown: int) -> int | None:
        """Return the most levels in an order of so many items; None without real ties."""
        return shown if self.has_real_ties else None

    def orders(self) -> Orders:
        """Return the answers in the one form that every kind has."""
        raise NotImplementedError

    def ranks_of(self, items: np.ndarray | None) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Return the ranks of each answer's ``items``. With real ties, mark any unranked ones."""
        raise NotImplementedError

    @property
    def pieces(self) -> "Answers":
        """The answers cut into parts that each have ``orders``; most kinds need no cutting."""
        return self

    def over_pieces(self, values: np.ndarray) -> np.ndarray:
        """Sum one value for each of the ``pieces`` within each answer."""
        return values

    def exposure(self) -> np.ndarray:
        """Return, for each item, the weight of the answers that include it."""
        raise NotImplementedError

    def wins(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return some answers' winners and losers. Numbers past the items are stepping stones."""
        raise NotImplementedError

    def saturated(
        self, chosen: slice | np.ndarray, weights: np.ndarray, within: np.ndarray | None = None
    ) -> float:
        """Return the log-likelihood of some answers under their own shares in each set.

        With ``within``, each of its groups has shares of its own.
        """
        raise NotImplementedError

    def first_row(self, marked: np.ndarray) -> Hashable:
        """Return the label of the first row that gave one of the marked answers."""
        return self.sample.rows.index[self.sample.feeding(marked)[0]]


def saturated_loglik(counts: np.ndarray, groups: np.ndarray) -> float:
    """Return the log-likelihood of counts under their own proportions within groups."""

    def entropy(values: np.ndarray) -> float:
        return float(values @ np.log(np.where(values > 0, values, 1)))

    return entropy(counts) - entropy(np.bincount(groups, counts))
