"""Answers given at random: every answer that a task allows is equally likely."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rankjax.data.answers.base import Answers, Orders
from rankjax.data.answers.ranked import RankedAnswers
from rankjax.data.rank_codes import rank_bounds


@dataclass(frozen=True)
class Guessing:
    """A guess picks a strict order, or with ``ties`` any order, or on a scale each item's rating.

    A pair is an order of two items, so "undecided" is one of its three answers.
    """

    ties: bool
    scale_points: int | None = None

    @classmethod
    def of(cls, answers: Answers) -> Self:
        """Return the guesses that these answers' tasks allowed."""
        ties = answers.has_real_ties
        points = answers.scale_points if isinstance(answers, RankedAnswers) else None
        return cls(ties, points if ties else None)

    def log_prob(self, orders: Orders) -> np.ndarray:
        """Return the log chance of a guess that agrees with all that each answer tells."""
        from scipy.special import gammaln

        xp, width = orders.first.__array_namespace__(), orders.first.shape[1]  # NumPy's or JAX's
        shown = xp.count_nonzero(orders.first, axis=1)
        blocks = xp.maximum(orders.last - orders.first + 1, 1)
        if (points := self.scale_points) is not None:
            used, counts = ((orders.first > 0) / blocks).sum(axis=1).round(), np.arange(points + 1)
            ways = gammaln(points + 1) - gammaln(counts + 1) - gammaln(points - counts + 1)
            return xp.asarray(ways)[used.astype(int)] - shown * float(np.log(points))
        counts = xp.asarray(self._log_counts(width))
        return (orders.unordered * counts[blocks] / blocks).sum(axis=1) - counts[shown]

    def scale_odds(self, most: int) -> np.ndarray:
        """Return, for 0 to ``most`` items with ties, the log odds of rating on 1, 2, … points."""
        if self.scale_points is not None:
            own = np.where(np.arange(self.scale_points) == self.scale_points - 1, 0, -np.inf)
            return np.tile(own, (most + 1, 1))
        return np.array([_scale_terms(size, most) for size in range(most + 1)])

    def expected(self, kind: str, size: int) -> float:
        """Return an item's mean ``"rank"``, ``"worth"`` or chance of being ``"first"`` alone."""
        if kind != "first":
            return (size + 1) / 2 if kind == "rank" else 1 / size
        if (points := self.scale_points) is not None:
            return float(np.mean((np.arange(points) / points) ** (size - 1)))
        counts = self._log_counts(size)
        return float(np.exp(counts[-2] - counts[-1]))

    @property
    def outcomes(self) -> np.ndarray:
        """The chances that the first of a pair wins, ties and loses."""
        return np.array([1, self.ties, 1]) / (2 + self.ties)

    def draw(self, shown: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Guess a complete order of each row's ``shown`` items. Others get the code 0."""
        if not self.ties:
            marks = random.permuted(np.tile(np.arange(shown.shape[1]), (len(shown), 1)), axis=1)
        else:
            points, sizes = np.full(len(shown), self.scale_points or 0), shown.sum(axis=1)
            for size in np.unique(sizes) if self.scale_points is None else ():
                odds = np.exp(_scale_terms(size) - _scale_terms(size).max())
                own = sizes == size
                points[own] = 1 + random.choice(len(odds), own.sum(), p=odds / odds.sum())
            marks = random.integers(points[:, None], size=shown.shape)
        return rank_bounds(np.where(shown, marks + 1, 0), "unseen")[0]

    def _log_counts(self, most: int) -> np.ndarray:
        """The logs of the numbers of orders of 0 to ``most`` items."""
        from scipy.special import gammaln, logsumexp

        if not self.ties:
            return gammaln(np.arange(most + 1) + 1.0)
        return np.array([0, *(logsumexp(_scale_terms(size)) for size in range(1, most + 1))])


def _scale_terms(size: int, most: int = 0) -> np.ndarray:
    """The logs of the terms of Σ mⁿ / 2ᵐ⁺¹, which counts the orders of n items with ties.

    Rating at random on m points, with m drawn by these terms, makes all such orders equally likely.
    """
    points = np.arange(1.0, 4 * max(size, most) + 80)
    return size * np.log(points) - (points + 1) * np.log(2)
