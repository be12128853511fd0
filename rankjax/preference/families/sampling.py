"""New answers to the same tasks, drawn inside a JAX program."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.base import Answers, Orders
from rankjax.data.answers.guessing import Guessing
from rankjax.data.answers.ranked import RankedAnswers
from rankjax.errors import DataError
from rankjax.inference.model import Parameters
from rankjax.preference.families.coding import Kernel


class Tasks(NamedTuple):
    """What the answers can be.

    Attributes:
        sizes: The numbers of items that are shown.
        levels: The most levels in an answer; None without real ties.
        tie_sizes: The sizes of the ties that were seen.
    """

    sizes: tuple[int, ...]
    levels: int | None
    tie_sizes: tuple[int, ...]


class Answered(NamedTuple):
    """The fields of the same names in a model's data, with the answers along one axis."""

    ranks: Any
    unordered: Any
    coded: Any


Drawn = tuple[Answered, Array | None]
"""New answers, and the order of the old items that they are about, if that has changed."""


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws answers in the form that a kernel reads. This one has no way to."""

    kernel: Kernel

    def items(self, items: np.ndarray | None, count: int) -> np.ndarray | None:
        """Return the answers' items as ``draw`` needs them, given the family's own list."""
        return items

    def draw(self, key: Array, utility: Array, extra: Parameters, old: Answered) -> Drawn:
        """Draw from the family, given answers × items of ``utility``."""
        raise DataError(
            "A pseudo-likelihood of whole patterns has no sampler in JAX. Use the fit's "
            "simulate(), or likelihood='exact'."
        )

    def guess(self, key: Array, old: Answered) -> Drawn:
        """Draw the answers of careless respondents."""
        raise DataError(
            "Careless answers to whole patterns have no sampler in JAX. Use the fit's simulate()."
        )

    def guess_loglik(self, answers: Answered) -> Array | None:
        """Return each answer's log probability as a guess, unless all new ones keep the old."""
        return None


@dataclass(frozen=True, eq=False)
class OrderSampler(Sampler):
    """Draws a complete order of the items shown, and hides what the old answer did not tell.

    Attributes:
        one: A family's ``_sample``.
        count: The number of all items.
        sided: Whether the items must keep their places, as those of a pair do.
        blanks: Whether an item without a rank was shown.
    """

    one: Callable[[Array, Array, Array, Parameters, Tasks], Array]
    tasks: Tasks
    guessing: Guessing
    count: int
    sided: bool
    blanks: bool

    def items(self, items: np.ndarray | None, count: int) -> np.ndarray:
        return (
            np.tile(np.arange(self.count, dtype=np.int32), (count, 1)) if items is None else items
        )

    def draw(self, key: Array, utility: Array, extra: Parameters, old: Answered) -> Drawn:
        def one(own: Array, values: Array, shown: Array) -> Array:
            return self.one(own, values, shown, extra, self.tasks)

        keys = jax.random.split(key, len(utility))
        return self._told(jax.vmap(one)(keys, utility, self._shown(old)), old)

    def guess(self, key: Array, old: Answered) -> Drawn:
        shown, (one, two) = self._shown(old), jax.random.split(key)
        marks = jax.random.uniform(one, shown.shape)
        if self.guessing.ties:
            odds = self.guessing.scale_odds(shown.shape[1])
            points = 1 + jax.random.categorical(two, jnp.asarray(odds)[shown.sum(axis=1)])
            marks = jnp.floor(marks * points[:, None])
        return self._told(first_ranks(marks, shown), old)

    def guess_loglik(self, answers: Answered) -> Array | None:
        if self.sided or not self.guessing.ties:
            return None
        return jnp.asarray(self.guessing.log_prob(as_orders(answers.ranks, answers.unordered)))

    def _shown(self, old: Answered) -> Array:
        return (old.ranks > 0) | self.blanks | self.sided

    def _told(self, complete: Array, old: Answered) -> Drawn:
        told = (old.ranks > 0) | self.sided
        if not (self.sided or self.guessing.ties):
            # The old answer is kept, and the items change places.
            places, drawn = (_best_first(ranks, told) for ranks in (old.ranks, complete))
            moved = jnp.take_along_axis(drawn, jnp.argsort(places, axis=1), axis=1)
            return old._replace(coded=self.kernel.reordered(old.coded, moved)), moved
        ranks, unordered = first_ranks(complete, told), old.unordered
        if unordered is not None:
            depth = jnp.sum(told & ~unordered, axis=1, keepdims=True)
            tail = ranks > depth
            ranks = jnp.where(tail, 1 + jnp.sum(told & ~tail, axis=1, keepdims=True), ranks)
            unordered = tail & (jnp.sum(tail, axis=1, keepdims=True) > 1)
        coded, order = self.kernel.recoded(old.coded, as_orders(ranks, unordered))
        if order is not None:
            ranks, unordered = jax.tree.map(
                lambda leaf: jnp.take_along_axis(leaf, order, axis=1), (ranks, unordered)
            )
        return Answered(ranks, unordered, coded), order


def order_sampler(one: Callable[..., Array], answers: Answers, kernel: Kernel) -> OrderSampler:
    """Return the sampler of a family whose answers are orders."""
    ranked = answers if isinstance(answers, RankedAnswers) else None
    blanks = bool(ranked and ranked.summed_out)
    sizes: tuple[int, ...] = (2,)
    if ranked is not None:
        shown = [len(answers.items)] if blanks else np.count_nonzero(ranked.orders().first, axis=1)
        sizes = tuple(np.unique(shown).tolist())
    tasks = Tasks(sizes, answers.levels(max(sizes)), ranked.tie_sizes if ranked else ())
    places = len(answers.items), answers.has_sides, blanks
    return OrderSampler(kernel, one, tasks, Guessing.of(answers), *places)


def first_ranks(marks: Array, shown: Array) -> Array:
    """Rank the items shown along the last axis, from the lowest mark. Others get 0."""
    ahead = (marks[..., None, :] < marks[..., :, None]) & shown[..., None, :]
    return jnp.where(shown, 1 + jnp.sum(ahead, axis=-1), 0).astype(np.int32)


def _best_first(ranks: Array, told: Array) -> Array:
    return jnp.argsort(jnp.where(told, ranks, ranks.shape[1] + 1), axis=1, stable=True)


def as_orders(ranks: Array, unordered: Array | None) -> Orders:
    """Add the last rank of each block to answers × items of first ranks."""
    equals = jnp.sum(ranks[:, None, :] == ranks[:, :, None], axis=2)
    last = jnp.where(ranks > 0, ranks + equals - 1, 0)
    marks = jnp.zeros(ranks.shape, bool) if unordered is None else unordered
    return Orders._make([None, ranks, last, marks])
