"""Rankings as distinct weighted answers."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rankjax.data.answers.base import Answers, Orders, saturated_loglik
from rankjax.data.answers.sample import Sample
from rankjax.data.grouping import group_matrix, group_rows
from rankjax.data.rank_codes import informative_rows, rank_bounds
from rankjax.data.rankings import Rankings
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError


@dataclass(frozen=True, eq=False, kw_only=True)
class RankedAnswers(Answers):
    """``codes`` is answers × items. It and the other attributes are as in ``Rankings``."""

    codes: np.ndarray
    unranked: str | None
    ties: str | None
    scale_points: int | None

    source = Rankings

    @classmethod
    def collect(cls, data: Rankings, rows: UsedRows, variables: Sequence[Hashable]) -> Self:
        codes, items = data._codes, len(data._items)
        if data.unranked is not None or data.ties == "unknown":
            useful = informative_rows(codes, data.unranked)
            if data.ties == "unknown":  # one block in unknown order says nothing
                tail = (data.unranked == "below") & ~codes.all(axis=1)
                useful &= (codes.max(axis=1) > 1) | tail
            if not (useful & rows.kept).any():
                raise DataError("No row compares two items. Check the item columns.")
            rows = rows.without(~useful, "they compare no two items")
        rows = rows.counted()
        frame, codes = rows.take(data.covariates[list(variables)]), rows.take(codes)
        scale_points = data.scale_points
        if scale_points is not None and data.unranked == "below" and not codes.all():
            # A blank rating below all others is one more point on the scale.
            codes, scale_points = rank_bounds(codes, "below")[0], scale_points + 1
        sets, first_of_set = group_rows(frame, variables)
        merged = rows.merge([(sets, len(first_of_set)), *((each, items + 1) for each in codes.T)])
        return cls(
            items=data._items,
            sets=sets[merged.first],
            weights=merged.weights,
            table=frame.iloc[first_of_set],
            repeats=np.bincount(sets),
            sample=Sample(rows, merged.groups, float(merged.weights.sum())),
            codes=codes[merged.first],
            unranked=data.unranked,
            ties=data.ties,
            scale_points=scale_points,
        )

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last rank of each item's block; 0 for unseen items."""
        total = len(self.items) * (len(self.items) + 1) // 2
        if self.codes.all() and (self.codes.sum(axis=1) == total).all():
            return self.codes, self.codes
        return rank_bounds(self.codes, self.unranked)

    @cached_property
    def has_real_ties(self) -> bool:
        if self.ties != "equal":
            return False
        first, last = self.bounds
        return bool(((last > first) & (self.codes > 0))[self.weights > 0].any())

    @cached_property
    def unordered(self) -> np.ndarray:
        """Marks the items in a block whose order is unknown."""
        first, last = self.bounds
        return (last > first) & ((self.codes == 0) if self.has_real_ties else True)

    def levels(self, shown: int) -> int | None:
        return min(self.scale_points or shown, shown) if self.has_real_ties else None

    @property
    def table_shape(self) -> tuple[int, int] | None:
        if not self.bounds[0].all() or self.unordered.any():
            return None
        return len(self.table), count_orders(len(self.items), self.levels(len(self.items)))

    @property
    def capacity(self) -> float:
        count = len(self.items)  # incomplete answers tell no more than complete ones
        return len(self.table) * (
            np.inf if count > 12 else count_orders(count, self.levels(count)) - 1
        )

    def orders(self) -> Orders:
        parts = (*self.bounds, self.unordered)
        if parts[0].all():
            return Orders(None, *parts)
        items = shown_first(parts[0] > 0)
        return Orders(items, *(np.take_along_axis(part, items, axis=1) for part in parts))

    def exposure(self) -> np.ndarray:
        return np.array([self.weights[column > 0].sum() for column in self.bounds[0].T])

    def wins(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each block leads to the next through one stepping stone."""
        (first, last), items = self.bounds, len(self.items)
        row, item = np.nonzero(first[chosen])
        boundary, cells = items + row * (items + 2), (chosen[row], item)
        top, end = first[cells], last[cells]
        tied = (end > top) & ~self.unordered[cells]
        # An item that is tied leads back to the node above its block, and so to its equals.
        winners = np.r_[item, boundary + top, item[tied]]
        return winners, np.r_[boundary + end + 1, item, (boundary + top)[tied]]

    def saturated(
        self, chosen: slice | np.ndarray, weights: np.ndarray, within: np.ndarray | None = None
    ) -> float:
        """Answers that leave different pairs open are saturated apart."""
        first, kinds, cells = self.bounds[0], self.sets, np.arange(len(self.sets))
        if not self.codes.all() or self.unordered.any():
            # Name each block of unknown order after its last item, whatever ranks it fills.
            rows, items = np.nonzero(self.unordered)
            leader = np.zeros((len(first), first.shape[1] + 1), dtype=np.int16)
            np.maximum.at(leader, (rows, first[rows, items]), (items + 2).astype(np.int16))
            gaps = np.where(first == 0, 1, np.take_along_axis(leader, first, axis=1))
            kinds = group_matrix(np.column_stack([self.sets, gaps]))[0]
            cells = group_matrix(np.column_stack([kinds, first]))[0]
        kinds, cells = kinds[chosen], cells[chosen]
        if within is not None:
            kinds, cells = (group_matrix(np.c_[within, each])[0] for each in (kinds, cells))
        groups = np.zeros(cells.max() + 1, dtype=np.int64)
        groups[cells] = kinds
        return saturated_loglik(np.bincount(cells, weights), groups)


def shown_first(shown: np.ndarray, order_by: np.ndarray | None = None) -> np.ndarray:
    """List each row's shown items, padded with unshown ones to the length of the longest row."""
    key = ~shown if order_by is None else np.where(shown, order_by, np.iinfo(np.int16).max)
    return np.argsort(key, axis=1, kind="stable")[:, : shown.sum(axis=1).max()].astype(np.int32)


def count_orders(items: int, levels: int | None) -> int:
    """Count the complete answers: strict ones, or those with ties on at most so many levels."""
    if levels is None:
        return math.factorial(items)
    # The orders with exactly k levels are the maps of the items onto 1..k.
    return sum(
        (-1) ** gaps * math.comb(used, gaps) * (used - gaps) ** items
        for used in range(1, levels + 1)
        for gaps in range(used)
    )


def all_orders(items: int, levels: int | None) -> np.ndarray:
    """List the answers that ``count_orders`` counts, coded as in ``Rankings``."""
    orders = np.zeros((1, 1), dtype=np.int16)
    for placed in range(1, items):
        used, grown = orders.max(axis=1) + 1, []
        for level in range(levels or placed + 1):
            if levels is None:  # a new first item leaves them in lexical order
                grown.append(np.pad(orders + (orders >= level), ((0, 0), (1, 0))))
                grown[-1][:, 0] = level
                continue
            # The next item joins a level, or opens one before it.
            joined, opened = orders[level < used], orders[(level <= used) & (used < levels)]
            for rows in (joined, opened + (opened >= level)):
                grown.append(np.pad(rows, ((0, 0), (0, 1)), constant_values=level))
        orders = np.vstack(grown)
    return orders + 1 if levels is None else rank_bounds(orders + 1, None)[0]
