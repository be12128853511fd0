"""Normalisers of strict rankings and their moments, by two sweeps over the subsets of the items.

Against a subset's best order, any other loses a factor ``exp(-2 |λ_i - λ_j|)`` for each pair that
it inverts. The sum of these weights lies between 1 and ``J!`` for every ``λ``, so the recursion
needs no logarithms. An item's *count* is the number of top-k sets that hold it, which is its net
score up to scale.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._moments import Moments
from rankjax.kernels._subsets import membership, rows_at, subset_sizes


@dataclass(frozen=True)
class StrictLattice:
    """The rankings of every subset of the items. Its parameters are ``λ``."""

    def entries(self, parameters: int, order: int) -> int:
        """Return the size of one site's table, or less where the sites must fill the vectors."""
        size = 2**parameters
        return size * (parameters + 1) if order == 2 else max(min(size, 2**12), size // 64)

    def moments(self, lam: Array, subsets: Array | None, weights: Array, order: int) -> Moments:
        """Return the moments up to ``order`` of sites ``lam (B, J)``."""
        sites, items = lam.shape
        if subsets is None:
            subsets = jnp.full((sites, 1), 2**items - 1, jnp.int32)
        excess = jnp.maximum(lam[:, :, None] - lam[:, None, :], 0)
        sweep = _Sweep.of(excess)
        table = sweep.upward(counts=order == 2)

        place = rows_at(jnp.asarray(_layers(items).place), subsets), np.arange(sites)[:, None]
        member = _members(subsets, items).astype(lam.dtype)
        totals = table[place][..., 0]
        values = jnp.log(totals) + jnp.sum(member @ excess * member, axis=-1)
        if order == 0:
            return Moments(values)

        sources = jnp.zeros_like(table[..., 0]).at[place].add(weights / totals)
        sums = _item_sums(table, sweep.downward(sources[..., None]), items)
        offset = (jnp.sum(member, axis=-1, keepdims=True) + 1) * member
        slope = 2 * sums[..., 0] - jnp.sum(weights[..., None] * offset, axis=1)
        if order == 1:
            return Moments(values, slope)
        counts = table[place][..., 1:] / totals[..., None]
        squares = sums[..., 1:] + sums[..., 1:].swapaxes(1, 2)
        spread = squares - jnp.einsum("bqi,bqj->bij", weights[..., None] * counts, counts)
        return Moments(values, slope, 2 * counts - offset, 4 * spread)


class _Layers(NamedTuple):
    """The subsets in equally wide steps, each after all of its own subsets.

    Attributes:
        steps: Steps × width. The empty set pads.
        place: Each subset's row in a table, whose row 0 stays zero and row 1 is the empty set's.
    """

    steps: np.ndarray
    place: np.ndarray


@functools.cache
def _layers(items: int) -> _Layers:
    sizes = subset_sizes(items)
    width = min(max(2**items // (4 * items), min(2**items // 4, 16), 1), 4096)
    layers = [np.flatnonzero(sizes == size) for size in range(1, items + 1)]
    order = np.concatenate([np.pad(ids, (0, -len(ids) % width)) for ids in layers])
    place = np.zeros(2**items, np.int32)
    place[order] = 2 + np.arange(len(order))
    place[0] = 1
    return _Layers(order.reshape(-1, width).astype(np.int32), place)


def _members(subsets: Array, items: int) -> Array:
    return subsets[..., None] & (1 << np.arange(items, dtype=np.int32))[(None,) * subsets.ndim] > 0


def _by_step(table: Array, items: int) -> Array:
    return table[2:].reshape(*_layers(items).steps.shape, *table.shape[1:])


def _item_sums(table: Array, flow: Array, items: int) -> Array:
    """Return sites × items × lanes: the table times the flow, over the sets that hold an item."""

    def add(sums: Array, step: tuple) -> tuple[Array, None]:
        subsets, lanes, weight = step
        member = _members(subsets, items).astype(lanes.dtype)
        if lanes.shape[2] > 1:  # the caller adds the transpose, and a set meets itself once
            lanes -= lanes[..., :1] * jnp.pad(member, ((0, 0), (1, 0)))[:, None] / 2
        return sums + member.T @ (weight * lanes).reshape(len(subsets), -1), None

    steps = _layers(items).steps, _by_step(table, items), _by_step(flow, items)
    sums = jax.lax.scan(add, jnp.zeros((items, table[0].size), table.dtype), steps)[0]
    return sums.reshape(items, table.shape[1], -1).swapaxes(0, 1)


class _Sweep(NamedTuple):
    """The cost of putting an item below a subset, as a factor for each half of the subset."""

    low: Array  # subsets of the first half × items × sites
    high: Array

    @classmethod
    def of(cls, excess: Array) -> "_Sweep":
        halves = jnp.split(excess, [excess.shape[1] // 2], axis=2)
        held = [-2 * membership(half.shape[2]).astype(half.dtype) for half in halves]
        return cls(
            *(jnp.exp(jnp.einsum("ai,bji->ajb", *pair)) for pair in zip(held, halves, strict=True))
        )

    def upward(self, counts: bool) -> Array:
        """Return subsets × sites × lanes: the total weight, then that times each mean count."""
        _, items, sites = self.low.shape

        def step(table: Array, where: tuple) -> tuple[Array, None]:
            subsets, start = where
            member = _members(subsets, items)
            new = self._gathered(table, subsets, member)
            if counts:
                new += new[..., :1] * jnp.pad(member, ((0, 0), (1, 0)))[:, None]
            return jax.lax.dynamic_update_slice_in_dim(table, new, start, 0), None

        shape = (2 + _layers(items).steps.size, sites, 1 + counts * items)
        empty_set = (jax.lax.broadcasted_iota(np.int32, shape, axis) for axis in (0, 2))
        first = (next(empty_set) == 1) & (next(empty_set) == 0)
        return jax.lax.scan(step, first.astype(self.low.dtype), self._steps())[0]

    def downward(self, sources: Array) -> Array:
        """Return subsets × sites × 1: the weight that reaches each subset from ``sources``."""

        def step(flow: Array, where: tuple) -> tuple[Array, None]:
            subsets, start, own = where
            new = own + self._gathered(flow, subsets, ~_members(subsets, self.low.shape[1]))
            return jax.lax.dynamic_update_slice_in_dim(flow, new, start, 0), None

        steps = *self._steps(), _by_step(sources, self.low.shape[1])
        return jax.lax.scan(step, jnp.zeros_like(sources), steps, reverse=True)[0]

    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        steps = _layers(self.low.shape[1]).steps
        return steps, 2 + steps.shape[1] * np.arange(len(steps), dtype=np.int32)

    def _gathered(self, table: Array, subsets: Array, wanted: Array) -> Array:
        """Sum the weighted entries of the subsets that differ by one ``wanted`` item."""
        items = self.low.shape[1]
        others = subsets[:, None] ^ (1 << np.arange(items, dtype=np.int32))[None]
        rows = jnp.where(wanted, rows_at(jnp.asarray(_layers(items).place), others), 0)
        low, high = subsets & (len(self.low) - 1), subsets >> items // 2
        cost = rows_at(self.low, low) * rows_at(self.high, high)
        # XLA's CPU backend adds slices several times as fast as it reduces along this axis.
        entries = rows_at(table, rows)
        terms = (cost[:, item, :, None] * entries[:, item] for item in range(items))
        return functools.reduce(jnp.add, terms)
