"""The Plackett–Luce model for answers with ties: real ones, or ones that hide an order.

Both functions take the items' ``log_worth (n, K)`` in the order of the answer, best first, and
``sizes (n, K)``: the size of each picked block at its first item, and 0 elsewhere. Items after
the last such block were not picked. ``shown`` is false for padding at the end of a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._log_sums import NEVER, log_sum_from_here, masked
from rankjax.kernels._moments import Moments, site_value

_TAIL = 24.0  # the integral leaves out what is this far below its peak, in logs


def equal_log_prob(
    log_worth: Array,
    sizes: Array,
    log_delta: Array,
    tie_sizes: Sequence[int],
    shown: Array | None = None,
    blocks: int | None = None,
    *,
    wide: bool = False,
) -> Array:
    """Return the log probability of blocks of equal items, as in R's ``PlackettLuce``.

    Each block is picked from all sets of the remaining items whose size is 1 or in
    ``tie_sizes``. A set's weight is the geometric mean of its worths, times the exponential of
    its size's entry in ``log_delta``. The sum over the sets of k items is a symmetric polynomial
    in the k-th roots of the worths, which takes K·k steps and no list of sets. ``blocks`` is
    the most picked blocks in a row, if known; it saves work. Log worths within a row may differ
    by up to 150 in float64 and 15 in float32, or by any amount with the slower ``wide``.
    """
    centred, orders = _centred(log_worth, shown), (1, *tie_sizes)
    own = jnp.maximum(_own_size(sizes), 1).astype(centred.dtype)
    counts = jnp.sum(sizes[:, :, None] == np.array(tie_sizes)[None, None], axis=1)
    deltas = jnp.broadcast_to(log_delta.astype(centred.dtype), counts.shape)
    linear = jnp.sum(jnp.where(_in_picked_block(sizes), centred / own, 0), axis=1)
    source = _SetSums(orders, sizes.shape[1] if blocks is None else blocks)
    given = sizes > 0, jnp.ones(sizes.shape, bool) if shown is None else shown
    if wide:
        totals = _log_set_sums(masked(centred, shown), deltas, sizes > 0, orders)
    else:
        totals = site_value(source, jnp.hstack([centred, deltas]), given)
    return linear + jnp.sum(jnp.where(counts > 0, counts * deltas, 0), axis=1) - totals


def _log_set_sums(logs: Array, deltas: Array, opens: Array, orders: tuple[int, ...]) -> Array:
    """The value of ``_SetSums``, by a recursion that stays in logarithms."""
    kind, held = _states(orders)
    full, divisors = held == np.array(orders)[kind], np.array(orders, logs.dtype)[kind]

    def back(completions: Array, own: Array) -> tuple[Array, Array]:
        taken = own[:, None] / divisors[None] + jnp.roll(completions, -1, axis=1)
        completions = jnp.logaddexp(completions, masked(taken, ~full[None]))
        return completions, jax.nn.logsumexp(completions[:, np.flatnonzero(held == 0)], axis=1)

    last = jnp.where(full[None], jnp.pad(deltas, ((0, 0), (1, 0)))[:, kind], NEVER)
    return jnp.sum(jax.lax.scan(back, last, logs.T, reverse=True)[1], axis=0, where=opens.T)


def _states(orders: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each state's place among the sizes of sets, and how many items it holds."""
    held = [np.arange(size + 1) for size in orders]
    return np.arange(len(orders)).repeat(np.array(orders) + 1), np.concatenate(held)


@dataclass(frozen=True)
class _SetSums:
    """The sum over a row's blocks of the log weight of all sets that each was picked from.

    A set is built by passing the items in turn. A state is its size and how many it has so far.
    """

    orders: tuple[int, ...]
    blocks: int

    def entries(self, parameters: int, order: int) -> int:
        return parameters * (sum(self.orders) + len(self.orders)) // 2

    def moments(self, theta: Array, given: tuple, weights: Array, order: int, /) -> Moments:
        (opens, shown), length, dtype = given, given[0].shape[1], theta.dtype
        orders, (kind, held) = np.array(self.orders), _states(self.orders)
        empty, full = held == 0, held == orders[kind]
        roots = jnp.exp(theta[:, :length].T[:, :, None] / orders.astype(dtype)[None, None])
        roots = jnp.where(shown.T[:, :, None] & ~full[None, None], roots[:, :, kind], 0)

        def back(completions: Array, root: Array) -> tuple[Array, tuple[Array, Array]]:
            taken = root * jnp.roll(completions, -1, axis=1)
            return completions + taken, (taken, (completions + taken)[:, np.flatnonzero(empty)])

        deltas = jnp.exp(jnp.pad(theta[:, length:], ((0, 0), (1, 0))))
        last = jnp.where(full[None], deltas[:, kind], 0)
        taken, by_size = jax.lax.scan(back, last, roots, reverse=True)[1]
        totals = jnp.where(opens.T, jnp.sum(by_size, axis=2), 1)
        values = jnp.sum(jnp.log(totals), axis=0)[:, None]
        if order == 0:
            return Moments(values)

        # Going forwards, one row of partial sets starts at each block. For the curvature the
        # blocks are kept apart, and one more row follows the sets that hold each item.
        apart, followed = (self.blocks, length) if order == 2 else (1, 0)
        numbers = jnp.minimum(jnp.cumsum(opens.T, axis=0), apart)[:, :, None] - 1
        rows = np.arange(apart + followed)
        starts = jnp.where(
            opens.T[:, :, None] & (numbers == rows[None, None]), 1 / totals[..., None], 0
        )
        share, of_kind = (1 / orders[kind]).astype(dtype), np.eye(len(orders), dtype=dtype)[kind]

        def forth(sets: Array, item: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            root, completions, start, place = item
            sets = sets + start[:, :, None] * empty.astype(dtype)[None, None]
            every = jnp.sum(sets[:, :apart], axis=1) * share[None]
            means = jnp.einsum("nms,ns->nm", sets, completions * share[None])
            grown = jnp.where((rows == apart + place)[None, :, None], every[:, None], sets)
            sets = sets + jnp.roll(grown * root[:, None], 1, axis=2)
            return sets, (means, (every * completions) @ of_kind)

        none = jnp.zeros((len(theta), len(rows), len(kind)), dtype)
        means, joint = jax.lax.scan(forth, none, (roots, taken, starts, jnp.arange(length)))[1]
        size_means = jnp.einsum("knb,knd->nbd", starts[:, :, :apart], by_size[:, :, 1:])
        by_block = jnp.concatenate([means[:, :, :apart].transpose(1, 2, 0), size_means], axis=2)
        slope = jnp.sum(by_block, axis=1)
        if order == 1:
            return Moments(values, slope)
        below = jnp.concatenate(
            [means[:, :, apart:].transpose(1, 0, 2), joint[:, :, 1:].transpose(1, 2, 0)], axis=1
        )
        below = jnp.pad(below, ((0, 0), (0, 0), (0, len(orders) - 1)))
        squares = jnp.hstack([(joint @ (1 / orders).astype(dtype)).T, slope[:, length:]])
        products = below + below.mT + jax.vmap(jnp.diag)(squares)
        return Moments(values, slope, None, products - by_block.mT @ by_block)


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
    single, remaining = sizes == 1, log_sum_from_here(masked(centred, shown))
    steps = jnp.where(single, centred - remaining, 0)

    # One row for each block of several items, which marks its members and the items after it.
    numbers = jnp.cumsum(sizes > 1, axis=-1) * (_in_picked_block(sizes) & ~single)
    slots = np.arange(1, (length // 2 if blocks is None else blocks) + 1)
    member = numbers[..., None, :] == slots[None, :, None]
    after = (jnp.cumsum(member, axis=-1) > 0) & ~member
    if shown is not None:
        after &= shown[..., None, :]
    used = jnp.any(after, axis=-1)  # a block that nothing follows is certain
    member &= used[..., None]
    log_later = jax.nn.logsumexp(masked(centred[..., None, :], after), axis=-1)
    own_later = jnp.sum(jnp.where(member, log_later[..., None], 0), axis=-2)
    log_rate = jnp.where(jnp.any(member, axis=-2), centred - own_later, 0)
    # Past these bounds an item is sure to be in time, or its chance is proportional to its rate.
    bound = -np.log(jnp.finfo(log_rate.dtype).eps).item()
    bounded = jnp.clip(log_rate, -bound, bound)
    steps += jnp.where(log_rate < 0, log_rate - bounded, 0)
    return jnp.sum(steps, axis=1) + site_value(_AllFirst(), bounded, member)


@dataclass(frozen=True)
class _AllFirst:
    """The summed log chance that each block's items all arrive before a rival of rate 1.

    The density of the last arrival is smooth and dies away in log time, so equally spaced nodes
    converge very fast. A first pass over a wide range finds where to put them.
    """

    def entries(self, parameters: int, order: int) -> int:
        return parameters * _nodes(parameters)

    def moments(self, log_rate: Array, member: Array, weights: Array, order: int, /) -> Moments:
        held, nodes = member.astype(log_rate.dtype), _nodes(log_rate.shape[1])
        grid, rate = np.linspace(0, 1, nodes, dtype=held.dtype)[None, None], jnp.exp(log_rate)
        by_item, outside = held.mT, ~jnp.any(member, axis=1)[:, :, None]

        def density(log_time: Array) -> tuple[Array, Array, Array, Array]:
            time = jnp.exp(log_time)
            # By 600 an item has arrived for certain.
            scaled = jnp.where(outside, 1, jnp.minimum(rate[:, :, None] * (by_item @ time), 600))
            arrived = -jnp.expm1(-scaled)
            own = scaled * (1 - arrived) / arrived
            hazard = held @ own + jnp.finfo(held.dtype).tiny ** 0.4
            return held @ jnp.log(arrived) + jnp.log(hazard) - time, scaled, own, hazard

        slowest = jnp.min(jnp.where(member, log_rate[:, None], 1e3), axis=2, keepdims=True)
        count = jnp.sum(held, axis=2, keepdims=True)
        scale = -jnp.where(count > 0, jax.nn.softplus(slowest), 0)
        low, high = scale - _TAIL, scale + jnp.log(2 * count + 2 * _TAIL)
        wide, step = low + (high - low) * grid, (high - low) / (nodes - 1)
        heights = density(wide)[0]
        matters = heights > jnp.max(heights, axis=2, keepdims=True) - _TAIL
        low = jnp.min(jnp.where(matters, wide, high), axis=2, keepdims=True) - step
        high = jnp.max(jnp.where(matters, wide, low), axis=2, keepdims=True) + step
        heights, scaled, own, hazard = density(low + (high - low) * grid)
        total = jax.nn.logsumexp(heights, axis=2, keepdims=True)
        values = jnp.sum(
            jnp.where(count > 0, total + jnp.log((high - low) / (nodes - 1)), 0), axis=1
        )
        if order == 0:
            return Moments(values)

        chance, inverse = by_item @ jnp.exp(heights - total), by_item @ (1 / hazard)
        rise = own * (1 - scaled - own)  # the derivative of an item's hazard by its log rate
        first, relative = own + rise * inverse, rise * inverse
        slope = jnp.sum(chance * first, axis=2)
        if order == 1:
            return Moments(values, slope)
        bend = rise * (1 - scaled - own) - own * (scaled + rise)
        pairs = (chance * first) @ first.mT - (chance * relative) @ relative.mT
        pairs = (by_item @ held) * (pairs - slope[:, :, None] * slope[:, None])
        squares = jnp.sum(chance * (rise + bend * inverse), axis=2)
        return Moments(values, slope, None, pairs + jax.vmap(jnp.diag)(squares))


def _nodes(length: int) -> int:
    return 48 if length <= 32 else 64 if length <= 128 else 128


def _centred(log_worth: Array, shown: Array | None) -> Array:
    fixed = jax.lax.stop_gradient(log_worth)
    top = jnp.max(fixed, axis=-1, keepdims=True, where=shown, initial=-jnp.inf)
    return _where_shown(log_worth - top, shown)


def _where_shown(values: Array, shown: Array | None) -> Array:
    return values if shown is None else jnp.where(shown, values, 0)


def _places(sizes: Array) -> Array:
    return jax.lax.broadcasted_iota(jnp.int32, sizes.shape, sizes.ndim - 1)


def _in_picked_block(sizes: Array) -> Array:
    return _places(sizes) < jnp.sum(sizes, axis=-1, keepdims=True)


def _own_size(sizes: Array) -> Array:
    """The size of each item's block."""
    start = jax.lax.cummax(jnp.where(sizes > 0, _places(sizes), 0), axis=sizes.ndim - 1)
    return jnp.take_along_axis(sizes, start, axis=-1)
