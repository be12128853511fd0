"""The terms of a model of whole patterns, and the way to sum over its patterns."""

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.ranked import all_orders, count_orders
from rankjax.inference.model import Parameters
from rankjax.kernels import paired_pattern
from rankjax.kernels.paired_pattern import NEVER, OUTCOMES

MAX_LISTED_PATTERNS = 200_000
"""The most orders that one occasion may have for an exact sum: 8 items on five points."""

MAX_CARRIED_PATTERNS = 5_040
"""The same with carry-over, which links each two of them."""

MAX_HALF_STEPS = 400_000_000
"""The most steps in one sum over dependent pairs: 7 items with undecided answers, 8 without."""

_FEW_PATTERNS = 1_024  # a list of so few compiles sooner than the halves
_PRODUCT_GAIN = 8  # how much faster a step of a matrix product is than any other
_UNDECIDED = (OUTCOMES == 0).astype(np.int8)


class Skipping(NamedTuple):
    """Which ``"item"``s or ``"pair"``s have terms for being left blank, or one ``"common"``."""

    by: str
    rates: tuple[int, ...]
    answers: tuple[int, ...]


class Cost(NamedTuple):
    """The numbers that a sum holds and computes for each site, and those that all sites share."""

    entries: int
    work: int
    shared: int


@dataclass(frozen=True)
class PatternTerms:
    """The shape of the model. Its methods take the family's parameters as ``extra``.

    Attributes:
        ordered: Whether only orders are possible, on at most ``levels`` levels if they have ties.
    """

    items: int
    occasions: int
    ordered: bool
    ties: bool
    levels: int | None
    dependent: bool
    carried: bool
    skipping: Skipping | None = None

    @property
    def pairs(self) -> int:
        """The number of pairs."""
        return math.comb(self.items, 2)

    @property
    def triples(self) -> int:
        """The number of ways for two pairs to share an item."""
        return self.pairs * (self.items - 2)

    @property
    def count(self) -> int:
        """The number of patterns on one occasion."""
        if self.ordered:
            return count_orders(self.items, self.levels)
        return int((2 + self.ties) ** self.pairs)

    @property
    def route(self) -> str:
        """How patterns are summed: ``"independent"``, ``"listed"`` or ``"halves"``."""
        if not (self.ordered or self.dependent):
            return "independent"
        return "listed" if self.ordered or self.carried or self.count <= _FEW_PATTERNS else "halves"

    @property
    def summable(self) -> bool:
        """Whether one exact sum is within the limits."""
        if self.route == "listed":
            return self.count <= (MAX_CARRIED_PATTERNS if self.carried else MAX_LISTED_PATTERNS)
        return self.route == "independent" or self._half_steps()[1] <= MAX_HALF_STEPS

    @property
    def cost(self) -> Cost:
        """What one exact sum takes."""
        count, times = self.count, self.occasions
        if self.route == "independent":
            return Cost(9 * times * self.pairs, 9 * times * self.pairs, 0)
        if self.route == "halves":
            held, steps = self._half_steps()
            return Cost(6 * times * held, times * (6 * held + steps // _PRODUCT_GAIN), 0)
        links = self.carried * (times - 1) * count**2
        steps = (3 * self.pairs * times * count + links) // _PRODUCT_GAIN
        agreeing = self.dependent * count * self.triples // _PRODUCT_GAIN
        return Cost(3 * times * count, 3 * times * count + steps, 3 * links + agreeing)

    def patterns(self) -> np.ndarray:
        """List the patterns of one occasion, as patterns × pairs."""
        if not self.ordered:
            return paired_pattern.outcome_lists(self.pairs, self.ties)
        return _order_patterns(self.items, self.levels)

    def tie(self, extra: Parameters) -> Any:
        """Return ``γ`` on each occasion, or None."""
        return _spread(extra.get("tie"), self.occasions, 1)

    def theta(self, extra: Parameters) -> Any:
        """Return occasions × triples, or None."""
        return _spread(extra.get("dependence"), self.occasions, self.triples)

    def carry(self, extra: Parameters) -> Any:
        """Return steps between occasions × pairs, or None."""
        return _spread(extra.get("carry_over"), self.occasions - 1, self.pairs)

    def field(self, utility: Any, extra: Parameters) -> Any:
        """Turn sites × occasions × items into sites × occasions × pairs × outcomes."""
        first, second = paired_pattern.pairs(self.items)
        field = (utility[..., first] - utility[..., second])[..., None] * OUTCOMES[None, None, None]
        if not self.ties:
            return field + (NEVER * _UNDECIDED).astype(field.dtype)[None, None, None]
        return field + (self.tie(extra) * _UNDECIDED[None])[None, :, None]

    def skip_odds(self, extra: Parameters) -> Any:
        """Return 1 × 1 × pairs × outcomes: the log odds that a pair is left blank."""
        assert self.skipping is not None
        by, rates, answers = self.skipping
        first, second = (
            np.eye(self.items, dtype=np.int8)[at] for at in paired_pattern.pairs(self.items)
        )
        own = np.eye(self.pairs, dtype=np.int8) if by == "pair" else np.ones_like(first)
        holds, favours = (first + second, first - second) if by == "item" else (own, own)
        odds: Any = np.zeros((self.pairs, 3), dtype=np.int8)
        if rates:
            odds = odds + (holds[:, rates] @ extra["missing"])[:, None]
        if answers:
            odds = odds + (favours[:, answers] @ extra["missing_answer"])[:, None] * OUTCOMES[None]
        return odds[None, None]

    def marginal_field(self, utility: Array, extra: Parameters) -> Array:
        """Return the ``field`` of the pattern alone, whichever of its pairs are left blank."""
        field = self.field(utility, extra)
        if self.skipping is None:
            return field
        return field + jax.nn.softplus(jnp.asarray(self.skip_odds(extra), field.dtype))

    def listed(self, field: Array, extra: Parameters) -> tuple[Array, Array | None, Array]:
        """Return the arguments of ``log_sum_listed``."""
        patterns = jax.lax.optimization_barrier(self.patterns())  # or XLA folds them, slowly
        weights = paired_pattern.listed_weights(field, self.theta(extra), patterns)
        return weights, self.carry(extra), patterns

    def log_sum(self, field: Array, extra: Parameters) -> Array:
        """Return the log of each field's total weight."""
        if self.route == "independent":
            return paired_pattern.log_sum_independent(field, self.carry(extra))
        if self.route == "halves":
            return paired_pattern.log_sum_by_halves(field, self.theta(extra), self.ties)
        return paired_pattern.log_sum_listed(*self.listed(field, extra))

    def _half_steps(self) -> tuple[int, int]:
        low, high, values = self.items // 2, -(-self.items // 2), 2 + self.ties
        inner = values ** math.comb(low, 2) + values ** math.comb(high, 2)
        crossing = values ** (low * high)
        return crossing + inner * values ** (low * (high // 2)) // 6, crossing * inner


def pair_names(items: Sequence[Hashable]) -> list[str]:
    """Label the pairs."""
    sides = zip(*paired_pattern.pairs(len(items)), strict=True)
    return [f"{items[first]}-{items[second]}" for first, second in sides]


def triple_names(items: Sequence[Hashable]) -> list[str]:
    """Label each two pairs that share an item, with that item first."""
    parts = zip(*paired_pattern.triples(len(items)), strict=True)
    return [f"{items[shared]}: {items[one]}, {items[two]}" for shared, one, two in parts]


def _spread(values: Any, rows: int, columns: int) -> Any:
    """Give one common parameter to every cell, or else each its own."""
    if values is None:
        return None
    shape = (1, 1) if values.size == 1 else (rows, columns)
    return values.reshape(shape) * np.ones((rows, columns), dtype=np.int8)


@functools.lru_cache(4)
def _order_patterns(items: int, levels: int | None) -> np.ndarray:
    ranks, (first, second) = all_orders(items, levels), paired_pattern.pairs(items)
    return np.sign(ranks[:, second] - ranks[:, first]).astype(np.int8)
