"""Sums along the last axis that stay in logarithms, so that their terms may lie far apart."""

import jax
import jax.numpy as jnp
from jax import Array

NEVER = -1e30
"""The log of no weight. Unlike ``-inf`` it keeps derivatives finite."""


def masked(logs: Array, kept: Array | None) -> Array:
    """Give no weight to the terms that are not ``kept``."""
    return logs if kept is None else jnp.where(kept, logs, NEVER)


def log_sum_from_here(logs: Array) -> Array:
    """Sum each term and those after it."""
    return jax.lax.cumlogsumexp(logs, axis=logs.ndim - 1, reverse=True)


def log_sum_of_others(logs: Array) -> Array:
    """Sum all terms but each one."""
    padded = jnp.pad(logs, [(0, 0)] * (logs.ndim - 1) + [(1, 1)], constant_values=NEVER)
    before = jax.lax.cumlogsumexp(padded, axis=logs.ndim - 1)
    return jnp.logaddexp(before[..., :-2], log_sum_from_here(padded)[..., 2:])
