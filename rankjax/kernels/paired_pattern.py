"""Patterns of paired comparisons, whose pairs may depend on each other and on earlier occasions.

A pattern ``y (T, C)`` holds, for each occasion and each of the ``pairs``, 1 if the first item
wins, -1 if the second does, and 0 if neither. Its log weight has three parts:

- ``field (T, C, 3)``, read at each pair's outcome in the order of ``OUTCOMES``;
- ``theta (T, Q)`` times the ``agreements`` of each two pairs that share an item;
- ``carry (T - 1, C)`` times the product of a pair's outcomes on successive occasions.

The ``log_sum`` functions add up the weights of all patterns, for a batch of fields. A field of
``NEVER`` rules an outcome out, so they also give the weight of an answer with gaps.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._log_sums import NEVER as NEVER

OUTCOMES = np.array([-1, 0, 1], dtype=np.int8)


def pairs(items: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's first and second item, in the order (0, 1), (0, 2), (1, 2), (0, 3), …"""
    second, first = np.tril_indices(items, -1)
    return first, second


def pair_number(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Undo ``pairs``."""
    return second * (second - 1) // 2 + first


@functools.cache
def triples(items: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for each two pairs that share an item, that item and the two others."""
    shared, one, two = np.indices((items,) * 3).reshape(3, -1)
    kept = (one < two) & (shared != one) & (shared != two)
    return shared[kept], one[kept], two[kept]


def as_matrix(y: Any) -> Any:
    """Turn ``(..., C)`` into ``(..., J, J)``, which is positive where the row's item wins."""
    items = _items(y.shape[-1])
    (first, second), place = pairs(items), np.zeros((items, items), dtype=np.int32)
    place[first, second] = place[second, first] = np.arange(len(first))
    sign = np.sign(np.arange(items)[None] - np.arange(items)[:, None]).astype(np.int8)
    return y[..., place] * sign[(None,) * (y.ndim - 1)]


def agreements(y: Any) -> Any:
    """Return ``(..., Q)``: 1 if a shared item wins both pairs or loses both, -1 if one of each."""
    wins = as_matrix(y)
    shared, one, two = triples(wins.shape[-1])
    return wins[..., shared, one] * wins[..., shared, two]


def as_stars(theta: Any, items: int) -> Any:
    """Lay ``theta (..., Q)`` out by shared item and the two others, as ``(..., J, J, J)``."""
    (shared, one, two), place = triples(items), np.full((items,) * 3, -1, dtype=np.int32)
    place[shared, one, two] = place[shared, two, one] = np.arange(len(shared))
    return theta[..., place] * (place >= 0).astype(np.int8)[(None,) * (theta.ndim - 1)]


def outcome_lists(count: int, ties: bool) -> np.ndarray:
    """List every way to decide so many pairs, with the last pair changing fastest."""
    values = OUTCOMES if ties else OUTCOMES[::2]
    digits = np.indices((len(values),) * count, dtype=np.int8)
    return values[digits.reshape(count, len(values) ** count).T]


def log_weight(field: Array, theta: Array | None, carry: Array | None, y: Array) -> Array:
    """Return ``(n, m)`` for ``field (n, T, C, 3)`` and patterns ``y (n, m, T, C)``."""
    total = jnp.einsum("nmtco,ntco->nm", _indicators(y, field.dtype), field)
    if theta is not None:
        total += jnp.einsum("nmtq,tq->nm", agreements(y).astype(field.dtype), theta)
    if carry is not None:
        total += jnp.einsum("nmtc,tc->nm", (y[:, :, 1:] * y[:, :, :-1]).astype(field.dtype), carry)
    return total


def pair_chains(field: Array, carry: Array | None) -> Array:
    """Return ``(S, T, C, 3)``: the log weight of each pair's histories up to each outcome."""
    if carry is None:
        return field
    tables, products = [field[:, 0]], np.outer(OUTCOMES, OUTCOMES)[None, None]
    for step in range(len(carry)):
        moves = tables[-1][..., None] + carry[None, step, :, None, None] * products
        tables.append(field[:, step + 1] + jax.nn.logsumexp(moves, axis=2))
    return jnp.stack(tables, axis=1)


def log_sum_independent(field: Array, carry: Array | None) -> Array:
    """Sum over all outcomes of pairs that do not depend on each other, in ``T · C`` steps."""
    ends = field if carry is None else pair_chains(field, carry)[:, -1:]
    return jnp.sum(jax.nn.logsumexp(ends, axis=3), axis=(1, 2))


def listed_weights(field: Array, theta: Array | None, patterns: Array) -> Array:
    """Return ``(S, T, N)``: the log weight of each of ``patterns (N, C)`` on each occasion."""
    weights = jnp.einsum("stco,nco->stn", field, _indicators(patterns, field.dtype))
    if theta is None:
        return weights
    return weights + (theta @ agreements(patterns).astype(field.dtype).T)[None]


def pattern_chains(weights: Array, carry: Array | None, patterns: Array) -> Array:
    """Add to ``listed_weights`` the log weight of the histories that lead to each pattern."""
    if carry is None:
        return weights
    tables, y = [weights[:, 0]], patterns.astype(weights.dtype)
    for step in range(len(carry)):
        most, peak = jax.lax.stop_gradient((jnp.abs(carry[step]).sum(), tables[-1].max(axis=1)))
        moves = jnp.exp((y * carry[None, step]) @ y.T - most)
        reached = jnp.log(jnp.exp(tables[-1] - peak[:, None]) @ moves)
        tables.append(weights[:, step + 1] + reached + peak[:, None] + most)
    return jnp.stack(tables, axis=1)


def log_sum_listed(weights: Array, carry: Array | None, patterns: Array) -> Array:
    """Sum ``listed_weights`` over the patterns of each occasion. Carry-over takes ``N²`` steps."""
    ends = weights if carry is None else pattern_chains(weights, carry, patterns)[:, -1:]
    return jnp.sum(jax.nn.logsumexp(ends, axis=2), axis=1)


def crossing_weights(field: Array, theta: Array, ties: bool) -> tuple[Array, Array]:
    """Weigh each way to decide the pairs that join the first ``J // 2`` items to the others.

    Given those pairs, the pairs within one half do not depend on those within the other, so each
    half is summed out by a matrix product. Six items with ties take 3⁹ sums, not 3¹⁵ patterns.

    Args:
        field: ``(S, C, 3)``, for one occasion.
        theta: ``(Q,)``.
        ties: Whether a pair may be undecided.

    Returns:
        The weights ``(S, X)`` of ``outcome_lists`` of the ``crossing_pairs``, and the logarithm
        of the factor that each row was divided by.
    """
    items = _items(field.shape[1])
    stars, low, high = as_stars(theta, items), np.arange(items // 2), np.arange(items // 2, items)
    weights, scale = _half(field, stars, low, high, ties)
    others, more = _half(field, stars, high, low, ties)
    # The second half lists the crossing pairs by its own items.
    order = np.arange(len(low) * len(high)).reshape(len(high), -1).T.ravel()
    places = np.arange(others.shape[1], dtype=np.int32).reshape((2 + ties,) * len(order))
    return weights * others[:, places.transpose(order).ravel()], scale + more


def crossing_pairs(items: int) -> np.ndarray:
    """Return the pairs that ``crossing_weights`` lists."""
    return pair_number(np.arange(items // 2)[:, None], np.arange(items // 2, items)[None]).ravel()


def log_sum_by_halves(field: Array, theta: Array, ties: bool) -> Array:
    """Sum over all outcomes of dependent pairs, on occasions that do not depend on each other."""
    by_occasion = jax.vmap(functools.partial(crossing_weights, ties=ties), (1, 0))
    weights, scale = by_occasion(field, theta)
    return jnp.sum(jnp.log(weights.sum(axis=2)) + scale, axis=0)


def _half(
    field: Array, stars: Array, own: np.ndarray, others: np.ndarray, ties: bool
) -> tuple[Array, Array]:
    """Sum out the pairs among the ``own`` items, with the dependence through those items."""
    dtype, count, leads = field.dtype, len(own), own[0] < others[0]
    inner, outer = outcome_lists(count * (count - 1) // 2, ties), outcome_lists(len(others), ties)
    wins = np.zeros((count, len(inner), len(outer), count + len(others)), dtype=np.int8)
    wins[..., others] = outer if leads else -outer
    if count > 1:
        wins[..., own] = as_matrix(inner).swapaxes(0, 1)[:, :, None]
    held = jax.lax.optimization_barrier(wins).astype(dtype)  # or XLA folds it, slowly
    through, scale = _scaled(jnp.einsum("iaxk,ikl,iaxl->iax", held, stars[own], held) / 2, (1, 2))

    within = field[:, pair_number(*(own[side] for side in pairs(count)))]
    left, peak = _scaled(jnp.einsum("sco,aco->sa", within, _indicators(inner, dtype)), 1)
    left, right, scale = left[:, :, None], jnp.ones((len(inner), 1), dtype), scale.sum() + peak
    for at in range(count):
        if at < count // 2:
            left = (left[..., None] * through[None, at, :, None]).reshape(*left.shape[:2], -1)
        else:
            right = (right[..., None] * through[at, :, None]).reshape(len(right), -1)
    weights = jnp.einsum("sal,ar->slr", left, right).reshape(len(field), -1)
    if not leads:  # the first half carries the fields of the crossing pairs
        return weights, scale
    crossing = field[:, pair_number(own[:, None], others[None])]
    each, peaks = _scaled(jnp.einsum("sico,xco->six", crossing, _indicators(outer, dtype)), 2)
    product = each[:, 0]
    for at in range(1, count):
        product = (product[..., None] * each[:, at, None]).reshape(len(field), -1)
    return weights * product, scale + peaks.sum(axis=1)


def _scaled(logs: Array, axis: int | tuple[int, ...]) -> tuple[Array, Array]:
    peak = jax.lax.stop_gradient(jnp.max(logs, axis, keepdims=True))
    return jnp.exp(logs - peak), peak.squeeze(axis)


def _indicators(y: Any, dtype: Any) -> Array:
    return jax.nn.one_hot(y + 1, 3, dtype=dtype)


def _items(count: int) -> int:
    return round((1 + (1 + 8 * count) ** 0.5) / 2)
