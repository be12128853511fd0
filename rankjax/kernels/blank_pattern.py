"""The pattern model's weight of an order that leaves some items blank.

The weight sums over every place that the blank items could take among the others. It is built
level by level: a level holds the next block of rated items, some blank items, or both. That takes
``3**blanks`` steps for each level and block, however many items there are.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels.paired_pattern import NEVER, outcome_lists


def log_weight(
    lam: Array, tie: Array | None, level: Array, blanks: int, used: int, levels: int | None
) -> Array:
    """Return ``log Σ exp(λ · s + γ t)`` over the complete orders that agree with each row.

    Args:
        lam: ``(n, J)``.
        tie: ``γ``, or None for strict orders.
        level: ``(n, J)``: the rated items' levels, counted from 1 without gaps; 0 for a blank.
        blanks: The most blanks in a row.
        used: The most levels in a row.
        levels: The most levels that a complete order may have; None for strict orders.
    """
    (count, items), dtype = lam.shape, lam.dtype
    roles = outcome_lists(blanks, True)  # -1: on an earlier level; 0: on this one; 1: still to come
    roles = roles if levels else roles[(roles == 0).sum(axis=1) <= 1]
    bits = 1 << np.arange(blanks, dtype=np.int32)
    before, after = (roles < 0) @ bits, (roles <= 0) @ bits
    earlier, now = (jnp.asarray(each.sum(axis=1), dtype) for each in (roles < 0, roles == 0))

    # A row with fewer blanks fills its slots with rated items, which its last state leaves out.
    slots = jnp.argsort(level > 0, axis=1, stable=True)[:, :blanks]
    joining = jnp.asarray(roles == 0, dtype) @ jnp.take_along_axis(lam, slots, axis=1).T
    member = jax.nn.one_hot(level - 1, used + 1, dtype=dtype)
    sizes, sums = member.sum(axis=1)[None], jnp.einsum("njk,nj->nk", member, lam)[None]
    above, now = earlier[:, None, None] + sizes.cumsum(axis=2) - sizes, now[:, None, None]

    def weigh(size: Array, total: Array, allowed: Array) -> Array:
        tied = 0.0 if tie is None else tie * size * (size - 1) / 2
        return jnp.where(allowed, (items - 2 * above - size) * total + tied, NEVER)

    alone = weigh(now, joining[..., None], now > 0)
    joined = weigh(now + sizes, joining[..., None] + sums, (now == 0) | bool(levels))
    end = (1 << jnp.sum(level == 0, axis=1)) - 1, jnp.arange(count), level.max(axis=1)

    def add_level(table: Array, _: None) -> tuple[Array, Array]:
        """``table`` is blanks placed × rows × blocks placed."""
        advanced = (table[before] + joined)[..., :-1]
        advanced = jnp.pad(advanced, ((0, 0), (0, 0), (1, 0)), constant_values=NEVER)
        terms = jnp.stack([table[before] + alone, advanced], axis=1)
        peak = jax.ops.segment_max(jax.lax.stop_gradient(terms).max(axis=1), after, 2**blanks)
        shares = jnp.exp(terms - peak[after, None]).sum(axis=1)
        table = peak + jnp.log(jax.ops.segment_sum(shares, after, 2**blanks))
        return table, table[end]

    start = jnp.full((2**blanks, count, used + 1), NEVER, dtype).at[0, :, 0].set(0)
    steps = min(levels or items, items, used + blanks)
    return jax.nn.logsumexp(jax.lax.scan(add_level, start, length=steps)[1], axis=0)
