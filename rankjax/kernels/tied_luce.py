"""The Plackett–Luce model for answers with ties: real ones, or ones that hide an order.

Both functions take the items' ``log_worth (..., K)`` in the order of the answer, best first, and
``sizes (..., K)``: the size of each picked block at its first item, and 0 elsewhere. Items after
the last such block were not picked. ``shown`` is false for padding at the end of a row. Log
worths within a row may differ by up to 150 in float64 and 15 in float32.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Up to here one product with a triangular matrix is faster than a cumulative sum.
_SHORT_RANKING = 64
_TAIL = 24.0  # the integral leaves out what is this far below its peak, in logs


def equal_log_prob(
    log_worth: Array,
    sizes: Array,
    log_delta: Array,
    tie_sizes: Sequence[int],
    shown: Array | None = None,
) -> Array:
    """Return the log probability of blocks of equal items, as in R's ``PlackettLuce``.

    Each block is picked from all sets of the remaining items whose size is 1 or in
    ``tie_sizes``. A set's weight is the geometric mean of its worths, times the exponential of
    its size's entry in ``log_delta``. The sum over the sets of k items is a symmetric polynomial
    in the k-th roots of the worths, which takes k passes over the row and no list of sets.
    """
    centred = _centred(log_worth, shown)
    starts, counted = sizes > 0, _in_picked_block(sizes)
    total = _sum_from_here(_where_shown(jnp.exp(centred), shown))
    linear = jnp.where(counted, centred / jnp.maximum(_own_size(sizes), 1).astype(centred.dtype), 0)
    if len(tie_sizes):
        orders = np.array(tie_sizes).reshape(-1, *[1] * centred.ndim)
        deltas = log_delta.reshape(orders.shape)
        roots = jnp.exp(centred[None] / orders.astype(centred.dtype))
        roots = _where_shown(roots, None if shown is None else shown[None])
        total += jnp.sum(jnp.exp(deltas) * _symmetric_sums(roots, orders), axis=0)
        linear += jnp.sum(jnp.where(sizes[None] == orders, deltas, 0), axis=0)
    return jnp.sum(linear - jnp.log(jnp.where(starts, total, 1)), axis=-1)


def _symmetric_sums(roots: Array, orders: np.ndarray) -> Array:
    """For each order k, the sum of the products of k of its ``roots``, from each item on."""

    def one_more(sums: Array, order: Array) -> tuple[Array, None]:
        later = jnp.concatenate([sums[..., 1:], jnp.zeros_like(sums[..., :1])], axis=-1)
        return jnp.where(order <= orders, _sum_from_here(roots * later), sums), None

    return jax.lax.scan(one_more, _sum_from_here(roots), jnp.arange(2, orders.max() + 1))[0]


def unordered_log_prob(
    log_worth: Array, sizes: Array, shown: Array | None = None, blocks: int | None = None
) -> Array:
    """Return the log probability of blocks whose inner order is not known.

    That is the sum over all orders of each block. If items arrive at exponential times, with
    their worths as rates, it is the chance that a block's last item comes before all later
    blocks. This integral is found by quadrature, to about 1e-8 for blocks of any size.

    Args:
        log_worth: As above.
        sizes: As above.
        shown: As above.
        blocks: The most blocks of two or more items in a row, if known; it saves work.
    """
    length, centred = log_worth.shape[-1], _centred(log_worth, shown)
    remaining = _sum_from_here(_where_shown(jnp.exp(centred), shown))
    single = sizes == 1
    steps = jnp.where(single, centred - jnp.log(jnp.where(single, remaining, 1)), 0)

    # One row for each block of several items, which marks its members and the items after it.
    numbers = jnp.cumsum(sizes > 1, axis=-1) * (_in_picked_block(sizes) & ~single)
    slots = np.arange(1, (length // 2 if blocks is None else blocks) + 1)
    member = numbers[..., None, :] == slots.reshape(*[1] * (sizes.ndim - 1), -1, 1)
    after = (jnp.cumsum(member, axis=-1) > 0) & ~member
    if shown is not None:
        after &= shown[..., None, :]
    used = jnp.any(after, axis=-1)  # a block that nothing follows is certain
    member &= used[..., None]
    later = jnp.sum(jnp.where(after, jnp.exp(centred)[..., None, :], 0), axis=-1)
    log_later = jnp.log(jnp.where(used, later, 1))
    own_later = jnp.sum(jnp.where(member, log_later[..., None], 0), axis=-2)
    log_rate = jnp.where(jnp.any(member, axis=-2), centred - own_later, 0)
    chances = _log_all_first(log_rate, member)
    return jnp.sum(steps, axis=-1) + jnp.sum(jnp.where(used, chances, 0), axis=-1)


def _log_all_first(log_rate: Array, member: Array) -> Array:
    """For each block, the log chance that all its items arrive before a rival of rate 1.

    The density of the last arrival is smooth and dies away in log time, so equally spaced nodes
    converge very fast. A first pass over a wide range finds where to put them.
    """
    held, length = member.astype(log_rate.dtype), log_rate.shape[-1]
    nodes = 48 if length <= 16 else 64 if length <= 128 else 128
    grid = np.linspace(0, 1, nodes, dtype=held.dtype).reshape(*[1] * log_rate.ndim, -1)

    def log_density(log_rate: Array, log_time: Array) -> Array:
        own_time = jnp.einsum("...bk,...bq->...kq", held, log_time)
        # Past 600 an item has arrived for certain, and its terms would only underflow.
        scaled = jnp.exp(jnp.minimum(log_rate[..., None] + own_time, np.log(600).item()))
        arrived = -jnp.expm1(-scaled)
        terms = jnp.log(arrived), scaled * jnp.exp(-scaled) / arrived
        everyone, hazard = (jnp.einsum("...bk,...kq->...bq", held, term) for term in terms)
        least = jnp.finfo(held.dtype).tiny ** 0.4
        return everyone + jnp.log(hazard + least) - jnp.exp(log_time)

    fixed = jax.lax.stop_gradient(log_rate)
    slowest = jnp.min(jnp.where(member, fixed[..., None, :], 1e3), axis=-1, keepdims=True)
    count = jnp.sum(held, axis=-1, keepdims=True)
    scale = -jnp.where(count > 0, jax.nn.softplus(slowest), 0)
    low, high = scale - _TAIL, scale + jnp.log(2 * count + 2 * _TAIL)
    wide = low + (high - low) * grid
    heights = log_density(fixed, wide)
    matters = heights > jnp.max(heights, axis=-1, keepdims=True) - _TAIL
    step = (high - low) / (nodes - 1)
    low = jnp.min(jnp.where(matters, wide, high), axis=-1, keepdims=True) - step
    high = jnp.max(jnp.where(matters, wide, low), axis=-1, keepdims=True) + step
    heights = log_density(log_rate, low + (high - low) * grid)
    return jax.nn.logsumexp(heights, axis=-1) + jnp.log((high - low)[..., 0] / (nodes - 1))


def _centred(log_worth: Array, shown: Array | None) -> Array:
    fixed = jax.lax.stop_gradient(log_worth)
    top = jnp.max(fixed, axis=-1, keepdims=True, where=shown, initial=-jnp.inf)
    return _where_shown(log_worth - top, shown)


def _where_shown(values: Array, shown: Array | None) -> Array:
    return values if shown is None else jnp.where(shown, values, 0)


def _sum_from_here(values: Array) -> Array:
    if values.shape[-1] <= _SHORT_RANKING:
        return values @ np.tri(values.shape[-1], dtype=values.dtype)
    return jax.lax.cumsum(values, axis=values.ndim - 1, reverse=True)


def _places(sizes: Array) -> Array:
    return jax.lax.broadcasted_iota(jnp.int32, sizes.shape, sizes.ndim - 1)


def _in_picked_block(sizes: Array) -> Array:
    return _places(sizes) < jnp.sum(sizes, axis=-1, keepdims=True)


def _own_size(sizes: Array) -> Array:
    """The size of each item's block."""
    start = jax.lax.cummax(jnp.where(sizes > 0, _places(sizes), 0), axis=sizes.ndim - 1)
    return jnp.take_along_axis(sizes, start, axis=-1)
