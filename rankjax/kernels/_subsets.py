"""Tables over all subsets of the items. Subset ``A`` is entry ``sum(2**j for j in A)``."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def membership(items: int) -> np.ndarray:
    """Return the ``(2**items, items)`` matrix that says which items each subset holds."""
    return (np.arange(2**items)[:, None] >> np.arange(items)[None, :]) & 1


@functools.cache
def subset_sizes(items: int) -> np.ndarray:
    """Return the number of items in each subset."""
    return np.bitwise_count(np.arange(2**items)).astype(np.int8)


def subset_sums(values: Array) -> Array:
    """Sum ``values (J, B)`` over each subset, giving ``(2**J, B)``."""
    # Two half-sized membership matrices stand in for one that would not fit in a cache.
    half = len(values) // 2
    low = jnp.asarray(membership(half), values.dtype) @ values[:half]
    high = jnp.asarray(membership(len(values) - half), values.dtype) @ values[half:]
    return (high[:, None] + low[None]).reshape(-1, values.shape[1])


def rows_at(table: Array, rows: Array) -> Array:
    """Return ``table[rows]`` for rows known to be in range, without the checks that slow it."""
    within = tuple(range(rows.ndim, rows.ndim + table.ndim - 1))
    numbers = jax.lax.GatherDimensionNumbers(within, (0,), (0,))
    sizes = (1, *table.shape[1:])
    return jax.lax.gather(table, rows[..., None], numbers, sizes, mode="promise_in_bounds")
