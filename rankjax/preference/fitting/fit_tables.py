"""Item-by-rank and pairwise tables of many samples at once, and how one differs from the rest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rankjax.data.answers.base import Answers, Orders
from rankjax.runtime.batching import batches

_BATCH = 2**21


class Cells(NamedTuple):
    """The cells of both tables: first items × ranks, then the ordered pairs that were shown.

    Attributes:
        pairs: Each pair's ``item × items + other``, in rising order.
    """

    items: int
    ranks: int
    pairs: np.ndarray

    @classmethod
    def of(cls, answers: Answers) -> "Cells":
        """Find the cells that these answers' tasks could fill."""
        orders, count = answers.orders(), len(answers.items)
        met = np.ones((count, count), dtype=bool)
        if orders.items is not None:
            met[:], shown = False, orders.first > 0
            for column, own in zip(orders.items.T, shown.T, strict=True):
                met.ravel()[(column[:, None] * count + orders.items)[shown & own[:, None]]] = True
        np.fill_diagonal(met, False)
        return cls(count, orders.first.shape[1], np.flatnonzero(met))

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.items * self.ranks + len(self.pairs)

    def totals(self, orders: Orders, weights: np.ndarray, sets: tuple, count: int) -> np.ndarray:
        """Return ``count`` samples × cells. ``sets`` holds each weight's sample and answer.

        Items in a block share its ranks evenly, and none of them is above another.
        """
        ranks = np.zeros(count * self.items * (self.ranks + 1))
        pairs, places = np.zeros(count * len(self.pairs)), self._places()
        for sample, items, first, last, weight in self._parts(orders, weights, sets):
            share = (weight * (first > 0) / (last - first + 1)).ravel()
            start = (sample * self.items + items) * (self.ranks + 1)
            ranks += np.bincount((start + np.maximum(first - 1, 0)).ravel(), share, len(ranks))
            ranks -= np.bincount((start + last).ravel(), share, len(ranks))
            row, winner, loser = np.nonzero(
                (first[:, :, None] < first[:, None]) & (first > 0)[..., None]
            )
            cells = places[items[row, winner] * self.items + items[row, loser]]
            pairs += np.bincount(
                sample[row, 0] * len(self.pairs) + cells, weight[row, 0], len(pairs)
            )
        by_rank = ranks.reshape(count, self.items, -1).cumsum(axis=2)[:, :, :-1]
        return np.c_[by_rank.reshape(count, -1), pairs.reshape(count, -1)]

    def chances(self, orders: Orders, weights: np.ndarray) -> np.ndarray:
        """Return, for each cell, the weight of the answers that showed its items."""
        shown, rows = orders.first > 0, np.arange(len(weights))
        places = (shown.cumsum(axis=1) * shown).astype(np.int16)
        listed = orders._replace(first=places, last=places)
        (totals,) = self.totals(listed, weights, (0 * rows, rows), 1)
        by_rank, pairs = np.split(totals, [self.items * self.ranks])
        item, other = np.divmod(self.pairs, self.items)
        both = pairs + pairs[np.searchsorted(self.pairs, other * self.items + item)]
        return np.r_[np.repeat(by_rank.reshape(self.items, -1).sum(axis=1), self.ranks), both]

    def _places(self) -> np.ndarray:
        places = np.zeros(self.items**2, dtype=np.int32)
        places[self.pairs] = np.arange(len(self.pairs))
        return places

    def _parts(self, orders: Orders, weights: np.ndarray, sets: tuple) -> Iterator[tuple]:
        for run in batches(len(weights), orders.first.shape[1] ** 2, _BATCH):
            sample, answer, weight = (each[run] for each in (*sets, weights))
            first, last = orders.first[answer], orders.last[answer]
            items = np.arange(self.items) if orders.items is None else orders.items[answer]
            items = np.broadcast_to(items, first.shape).astype(np.int64)
            yield sample[:, None].astype(np.int64), items, first, last, weight[:, None]


class Residuals(NamedTuple):
    """How the first of several samples differs from the others, cell by cell.

    Attributes:
        studentised: Samples × cells, on one footing for all samples.
        expected: What the others predict for the first.
        spread: The standard deviation of that prediction's error.
    """

    studentised: np.ndarray
    expected: np.ndarray
    spread: np.ndarray


def residuals(totals: np.ndarray, scores: np.ndarray, grain: float) -> Residuals:
    """Regress samples × cells on the samples' scores; ``grain`` is the weight of one answer.

    Fitting pulls a model toward its own sample. What the scores explain is, to first order, what
    a refit would have absorbed, so this stands in for refitting each simulated sample.
    """
    centred = scores - scores.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    basis, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    basis, count = basis[:, lengths > 1e-6], len(totals)
    left = totals - totals.mean(axis=0)
    left -= basis @ (basis.T @ left)
    room = np.maximum(1 - 1 / count - (basis**2).sum(axis=1), 1e-12)
    squares, df = (left**2).sum(axis=0), count - 1 - basis.shape[1]
    floor = grain**2 / count  # a cell that no draw fills is rare, not impossible
    studentised = left / np.sqrt(room[:, None] * (squares / df + floor))
    others = np.maximum(squares - left[0] ** 2 / room[0], 0) / (df - 1)
    return Residuals(
        studentised, totals[0] - left[0] / room[0], np.sqrt((others + floor) / room[0])
    )
