"""Normalisers of orders with ties and their moments, one level at a time.

A *split* cuts a subset into a tied top block and the rest, so each item is out, on top or in the
rest: the splits form a ``3**J`` array. Weights are relative to ``exp(max(|λ_i - λ_j|, γ))`` for
each pair, which no order exceeds, so the recursion needs no logarithms and cannot overflow.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._moments import Moments
from rankjax.kernels._subsets import membership, subset_sizes


@dataclass(frozen=True)
class TiedLattice:
    """The orders of every subset on at most ``levels`` levels. Its parameters are ``λ, γ``."""

    levels: int

    def entries(self, parameters: int, order: int) -> int:
        """Return the size of one site's table."""
        return 3 ** (parameters - 1) * (parameters if order == 2 else 1)

    def moments(self, theta: Array, subsets: Array | None, weights: Array, order: int) -> Moments:
        """Return the moments up to ``order`` of sites ``theta (B, J + 1)``."""
        levels = min(self.levels, theta.shape[1] - 1)
        one = functools.partial(_site_moments, levels=levels, order=order)
        if len(theta) > 1:
            return jax.vmap(one)(theta, subsets, weights)
        alone = one(theta[0], None if subsets is None else subsets[0], weights[0])
        return jax.tree.map(lambda part: part[None], alone)


def _site_moments(
    theta: Array, subsets: Array | None, weights: Array, levels: int, order: int
) -> Moments:
    # All the items need half the levels: a top and a bottom part meet in the middle.
    depth = levels - levels // 2 if subsets is None else levels
    bound = _bound(jax.lax.stop_gradient(theta))

    def evaluate(at: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        splits = _split_weights(at, bound)
        tables = _tables(at[-1], bound, splits, depth)
        totals = _totals(at, bound, tables, subsets, levels)
        values = jnp.log(totals) + (bound[-1:] if subsets is None else bound[subsets])
        return values, (splits, tables, totals)

    if order == 1:
        values, pull_back, _ = jax.vjp(evaluate, theta, has_aux=True)
        return Moments(values, *pull_back(weights))
    values, (splits, tables, totals) = evaluate(theta)
    if order == 0:
        return Moments(values)

    shares = weights / totals
    sources = jax.grad(lambda each: shares @ _totals(theta, bound, each, subsets, levels))(tables)
    firsts, squares = _table_moments(splits, tables, sources)
    if subsets is None:
        sums, across = _meeting_moments(_meeting(theta, bound), tables, firsts, levels // 2)
        squares += shares[0] * across
    else:
        sums = jnp.sum(firsts, axis=0).T[subsets]
    means = sums / totals[:, None]
    return Moments(values, weights @ means, means, squares - (means.T * weights[None]) @ means)


class _Half(NamedTuple):
    """For each split of half the items, the subset that is cut and its rest."""

    whole: np.ndarray
    rest: np.ndarray


@functools.cache
def _halves(items: int) -> tuple[_Half, _Half]:
    def half(count: int) -> _Half:
        digits = np.arange(3**count)[:, None] // 3 ** np.arange(count) % 3
        bits = 1 << np.arange(count, dtype=np.int32)
        return _Half((digits > 0) @ bits, (digits == 2) @ bits)

    return half(items - items // 2), half(items // 2)


def _spread(table: Array, part: str) -> Array:
    """Give each split the entry of ``table (..., 2**J)`` for its ``"whole"`` or its ``"rest"``."""
    items = table.shape[-1].bit_length() - 1
    high, low = (getattr(half, part) for half in _halves(items))
    picker = np.eye(2 ** (items // 2), dtype=table.dtype)[:, low]
    wide = jnp.reshape(table, (*table.shape[:-1], -1, len(picker))) @ picker
    return jnp.take(wide, high, axis=-2, mode="clip")


def _collect(splits: Array, part: str) -> Array:
    """Sum the splits into a table by their ``part``: the transpose of ``_spread``."""
    items = round(np.log(splits.shape[-2] * splits.shape[-1]) / np.log(3))
    table = jax.ShapeDtypeStruct((*splits.shape[:-2], 2**items), splits.dtype)
    return jax.linear_transpose(lambda each: _spread(each, part), table)(splits)[0]


def _unfolded(constant: np.ndarray, items: int) -> Array:
    """Keep XLA from working out large tables of splits as it compiles, which takes seconds."""
    array = jnp.asarray(constant)
    return jax.lax.optimization_barrier(array) if items > 10 else array


def _sizes(items: int, dtype: np.dtype) -> tuple[Array, Array]:
    """The number of items in each split's top block and in its rest."""
    whole, rest = (
        (_unfolded(np.bitwise_count(high)[:, None], items) + np.bitwise_count(low)[None]).astype(
            dtype
        )
        for high, low in zip(*_halves(items), strict=True)
    )
    return whole - rest, rest


def _tied_pairs(items: int, dtype: np.dtype) -> np.ndarray:
    sizes = subset_sizes(items).astype(dtype)
    return sizes * (sizes - 1) / 2


def _bound(theta: Array) -> Array:
    """No order of a subset has a greater log weight than its entry."""
    lam, member = theta[:-1], membership(len(theta) - 1).astype(theta.dtype)
    pairs = jnp.triu(jnp.maximum(jnp.abs(lam[:, None] - lam[None]), theta[-1]), 1)
    return jnp.sum(member @ pairs * member, axis=1)


def _split_weights(theta: Array, bound: Array) -> Array:
    """The top block is tied, and each of its items beats each item of the rest."""
    items = len(theta) - 1
    top, rest = _sizes(items, theta.dtype)
    sums = membership(items).astype(theta.dtype) @ (theta[:-1] - jnp.mean(theta[:-1]))
    wins = rest * _spread(sums, "whole") - (top + rest) * _spread(sums, "rest")
    scale = _spread(bound, "rest") - _spread(bound, "whole")
    return jnp.where(top > 0, jnp.exp(wins + theta[-1] * top * (top - 1) / 2 + scale), 0)


def _tables(tie: Array, bound: Array, splits: Array, depth: int) -> Array:
    """Return ``(depth, 2**J)``: each subset's weight on exactly 1, 2, … levels."""
    items = len(bound).bit_length() - 1
    first = jnp.exp(tie * _tied_pairs(items, bound.dtype) - bound) * (subset_sizes(items) > 0)

    def add_level(table: Array, _: None) -> tuple[Array, Array]:
        table = _collect(splits * _spread(table, "rest"), "whole")
        return table, table

    return jnp.concatenate([first[None], jax.lax.scan(add_level, first, length=depth - 1)[1]])


def _meeting_scores(items: int, dtype: np.dtype) -> np.ndarray:
    """Parameters × subsets: the statistics of putting a subset above all other items."""
    scores = items * membership(items).T - subset_sizes(items)[None]
    return np.pad(scores, ((0, 1), (0, 0))).astype(dtype)


def _meeting(theta: Array, bound: Array) -> Array:
    return jnp.exp(
        theta @ _meeting_scores(len(theta) - 1, theta.dtype) + bound + bound[::-1] - bound[-1]
    )


def _totals(theta: Array, bound: Array, tables: Array, subsets: Array | None, levels: int) -> Array:
    if subsets is not None:
        return jnp.sum(tables, axis=0)[subsets] + (subsets == 0)
    if levels == 1:
        return tables[0, -1:]
    upper, lower = tables[levels // 2 - 1], jnp.sum(tables, axis=0)[::-1]
    return jnp.sum(tables[: levels // 2, -1:], axis=0) + _meeting(theta, bound) @ (upper * lower)


def _meeting_moments(
    meeting: Array, tables: Array, firsts: Array, above: int
) -> tuple[Array, Array]:
    """Sum the statistics over all orders, and their products across the meeting point."""
    if above == 0:
        return firsts[0, :, -1][None], jnp.zeros(())
    scores = _meeting_scores(firsts.shape[1] - 1, tables.dtype)
    upper, lower = tables[above - 1][None], jnp.sum(tables, axis=0)[None, ::-1]
    of_upper, of_lower = firsts[above - 1], jnp.sum(firsts, axis=0)[:, ::-1]
    own = scores * (meeting[None] * upper * lower)
    sides = meeting[None] * (of_upper * lower + upper * of_lower)
    half = (own / 2 + sides) @ scores.T + (meeting[None] * of_upper) @ of_lower.T
    sums = jnp.sum(own + sides, axis=1) + jnp.sum(firsts[:above, :, -1], axis=0)
    return sums[None], half + half.T


def _split_scores(items: int, dtype: np.dtype) -> Array:
    """Parameters × splits: the net scores and tied pairs that a split adds."""
    top, rest = _sizes(items, dtype)
    member = _unfolded(membership(items).T.astype(dtype), items)
    wins = rest[None] * _spread(member, "whole") - (top + rest)[None] * _spread(member, "rest")
    return jnp.concatenate([wins, (top * (top - 1) / 2)[None]])


def _table_moments(splits: Array, tables: Array, sources: Array) -> tuple[Array, Array]:
    """Return the tables' derivatives, and the sum of ``sources`` times their second ones."""
    items = tables.shape[1].bit_length() - 1
    scores = _split_scores(items, tables.dtype)

    def with_scores(terms: Array) -> Array:
        return terms.reshape(items + 1, -1) @ scores.reshape(items + 1, -1).T

    def pass_down(carry: tuple[Array, Array], level: tuple[Array, Array]) -> tuple[tuple, Array]:
        (flow, used), (source, below) = carry, level
        onward = splits * _spread(flow, "whole")
        return (source + _collect(onward, "rest"), used + onward * _spread(below, "rest")), flow

    start = sources[-1], jnp.zeros_like(splits)
    (lowest, used), flows = jax.lax.scan(
        pass_down, start, (sources[:-1], tables[:-1]), reverse=True
    )

    def pass_up(carry: tuple[Array, Array], level: tuple[Array, Array]) -> tuple[tuple, Array]:
        (first, half), (flow, below) = carry, level
        terms = splits[None] * (_spread(first, "rest") + scores * _spread(below, "rest")[None])
        first = _collect(terms, "whole")
        return (first, half + with_scores(terms * _spread(flow, "whole")[None])), first

    pairs, last = _tied_pairs(items, tables.dtype), np.eye(items + 1, dtype=tables.dtype)[-1]
    first = jnp.outer(last, pairs * tables[0])
    # A split meets itself once, but ``pass_up`` counts that on both sides of the diagonal.
    half = (
        np.outer(last, last) * (lowest @ (pairs * first[-1])) - with_scores(scores * used[None])
    ) / 2
    (_, half), firsts = jax.lax.scan(pass_up, (first, half), (flows, tables[:-1]))
    return jnp.concatenate([first[None], firsts]), half + half.T
