"""Rankings as distinct weighted answers."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rankjax.data.answers.base import Answers, Orders, saturated_loglik
from rankjax.data.answers.sample import Sample
from rankjax.data.frames import select_columns
from rankjax.data.grouping import combine_codes, group_matrix, group_rows
from rankjax.data.rank_codes import UNPLACED, informative_rows, rank_bounds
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
    fitted_ties: tuple[int, ...] | None = None  # in place of the sizes of these answers' ties
    summed_out: bool = False  # whether the items coded as unseen were shown, and left blank

    source = Rankings

    @classmethod
    def collect(cls, data: Rankings, rows: UsedRows, variables: Sequence[Hashable]) -> Self:
        codes, items = data._codes, len(data._items)
        # Short tasks from a large pool are read by the few items that each one shows.
        listed, own = _shown_codes(codes) if data.unranked in UNPLACED else (None, codes)
        if data.unranked is not None or data.ties == "unknown":
            useful = informative_rows(own, data.unranked)
            if data.ties == "unknown":  # one block in unknown order says nothing
                tail = data.unranked == "below" and ~own.all(axis=1)
                useful &= (own > 1).any(axis=1) | tail
            if not (useful & rows.kept).any():
                raise DataError("No row compares two items. Check the item columns.")
            rows = rows.without(~useful, "they compare no two items")
        rows = rows.counted()
        frame, codes = rows.take(select_columns(data._frame, variables)), rows.take(codes)
        scale_points = data.scale_points
        if scale_points is not None and data.unranked == "below" and not codes.all():
            # A blank rating below all others is one more point on the scale.
            codes, scale_points = rank_bounds(codes, "below")[0], scale_points + 1
        sets, first_of_set = group_rows(frame, variables)
        columns = [(each, items + 1) for each in codes.T]
        if listed is not None and 3 * listed.shape[1] <= items:
            columns = [(each, items) for each in rows.take(listed).T]
            columns += [(each, own.shape[1] + 1) for each in rows.take(own).T]
        merged = rows.merge([(sets, len(first_of_set)), *columns])
        return cls(
            items=data._items,
            sets=sets[merged.first],
            weights=merged.weights,
            table=frame.iloc[first_of_set],
            repeats=np.bincount(sets),
            sample=Sample(rows, merged.groups, float(merged.weights.sum())),
            codes=codes[merged.first],
            unranked="unseen" if data.unranked == "missing" else data.unranked,
            summed_out=data.unranked == "missing" and not codes.all(),
            ties=data.ties,
            scale_points=scale_points,
        )

    def like(self, fitted: Self) -> Self:
        if not fitted.has_real_ties:
            return self
        used = int(np.diff(np.sort(self._orders.first), prepend=0).astype(bool).sum(axis=1).max())
        if fitted.scale_points is not None and used > fitted.scale_points and self.ties == "equal":
            raise DataError(
                f"Some answers have {used} levels, but the fitted ratings had a scale of "
                f"{fitted.scale_points} points. Pass the same scale= for both."
            )
        if self.ties == "unknown" and (self._orders.unordered & self._ranked).any():
            raise DataError(
                "The fit took ties as equal, so build these data with ties='equal' too."
            )
        return replace(self, fitted_ties=fitted.tie_sizes, scale_points=fitted.scale_points)

    @cached_property
    def _orders(self) -> Orders:
        items, codes = _shown_codes(self.codes) if self.unranked == "unseen" else (None, self.codes)
        total = codes.shape[1] * (codes.shape[1] + 1) // 2
        if codes.all() and (codes.sum(axis=1) == total).all():
            return Orders(items, codes, codes, np.zeros(codes.shape, dtype=bool))
        first, last = rank_bounds(codes, self.unranked)
        tied = last > first
        real = self.fitted_ties is not None or (
            self.ties == "equal" and (tied & (codes > 0))[self.weights > 0].any()
        )
        return Orders(items, first, last, tied & (codes == 0) if real else tied)

    @property
    def _ranked(self) -> np.ndarray:
        return self.codes > 0 if self._orders.items is None else self._orders.first > 0

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last rank of each item's block; 0 for unseen items."""
        return self._by_item(self._orders.first), self._by_item(self._orders.last)

    @cached_property
    def unordered(self) -> np.ndarray:
        """Marks the items in a block whose order is unknown."""
        return self._by_item(self._orders.unordered)

    def _by_item(self, values: np.ndarray) -> np.ndarray:
        if self._orders.items is None:
            return values
        table = np.zeros(self.codes.shape, dtype=values.dtype)
        np.put_along_axis(table, self._orders.items, values, axis=1)
        return table

    @cached_property
    def tie_sizes(self) -> tuple[int, ...]:
        """The sizes of the blocks of equal items, in answers that have weight."""
        if self.fitted_ties is not None or self.ties != "equal":
            return self.fitted_ties or ()
        _, first, last, unordered = self._orders
        real = (last > first) & ~unordered & (self.weights > 0)[:, None]
        return tuple(np.flatnonzero(np.bincount(1 + (last - first)[real])).tolist())

    @property
    def has_real_ties(self) -> bool:
        return bool(self.tie_sizes)

    def levels(self, shown: int) -> int | None:
        return min(self.scale_points or shown, shown) if self.has_real_ties else None

    @property
    def table_shape(self) -> tuple[int, int] | None:
        (items, first, _, unordered), count = self._orders, len(self.items)
        gaps = unordered if items is None else unordered | (first == 0)
        if first.shape[1] < count or (gaps.any() and gaps[self.weights != 0].any()):
            return None
        return int(self.counted_sets.sum()), count_orders(count, self.levels(count))

    @property
    def capacity(self) -> float:
        count = len(self.items)  # incomplete answers tell no more than complete ones
        return int(self.counted_sets.sum()) * (
            np.inf if count > 12 else count_orders(count, self.levels(count)) - 1
        )

    def orders(self) -> Orders:
        return self._orders

    def ranks_of(self, items: np.ndarray | None) -> tuple[np.ndarray | None, np.ndarray | None]:
        unranked = self.has_real_ties and self._orders.unordered.any()
        tables = self.bounds[0], self.unordered if unranked else None
        first, unordered = (
            each if each is None or items is None else np.take_along_axis(each, items, axis=1)
            for each in tables
        )
        return first, unordered

    def exposure(self) -> np.ndarray:
        items, first = self._orders[:2]
        if items is None:
            return np.full(len(self.items), self.weights.sum())
        mass = (first > 0) * self.weights[:, None]
        return np.bincount(items.ravel(), mass.ravel(), len(self.items))

    def wins(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each block leads to the next through one stepping stone."""
        items, first, last, unordered = self._orders
        row, place = np.nonzero(first[chosen])
        boundary, cells = len(self.items) + row * (first.shape[1] + 2), (chosen[row], place)
        item, top, end = place if items is None else items[cells], first[cells], last[cells]
        tied = (end > top) & ~unordered[cells]
        # An item that is tied leads back to the node above its block, and so to its equals.
        winners = np.r_[item, boundary + top, item[tied]]
        return winners, np.r_[boundary + end + 1, item, (boundary + top)[tied]]

    def saturated(
        self, chosen: slice | np.ndarray, weights: np.ndarray, within: np.ndarray | None = None
    ) -> float:
        """Answers that leave different pairs open are saturated apart."""
        items, first, _, unordered = self._orders
        kinds, cells, (count, width) = self.sets, np.arange(len(self.sets)), first.shape
        if not self.codes.all() or unordered.any():
            # Name each block of unknown order after its last item, whatever ranks it fills.
            blocks = first + np.arange(0, count * (width + 1), width + 1)[:, None]
            leader = np.zeros(count * (width + 1), dtype=np.int16)
            for place in range(width):
                leader[blocks[:, place]] = unordered[:, place] * np.int16(place + 2)
            gaps = np.where(first == 0, np.int16(1), leader[blocks])
            columns = [(self.sets, len(self.table))]
            columns += [] if items is None else [(each, len(self.items)) for each in items.T]
            kinds = combine_codes([*columns, *((each, width + 2) for each in gaps.T)], count)[0]
            if self.unranked == "below":  # a last item may be blank or not
                ranks = ((each, width + 1) for each in first.T)
                cells = combine_codes([(kinds, count), *ranks], count)[0]
        kinds, cells = kinds[chosen], cells[chosen]
        if within is not None:
            kinds, cells = (group_matrix(np.c_[within, each])[0] for each in (kinds, cells))
        groups = np.zeros(cells.max() + 1, dtype=np.int64)
        groups[cells] = kinds
        return saturated_loglik(np.bincount(cells, weights), groups)


def shown_first(shown: np.ndarray) -> np.ndarray:
    """List each row's shown items, padded with unshown ones to the length of the longest row."""
    counts = np.count_nonzero(shown, axis=1)
    if counts.min() == counts.max():
        return (np.flatnonzero(shown) % shown.shape[1]).astype(np.int32).reshape(len(shown), -1)
    return np.argsort(~shown, axis=1, kind="stable")[:, : counts.max()].astype(np.int32)


def _shown_codes(codes: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Return each row's shown items, or None if all rows show all, and their codes."""
    if codes.all():
        return None, codes
    items = shown_first(codes > 0)
    return items, np.take_along_axis(codes, items, axis=1)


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
