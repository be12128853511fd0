"""The Plackett–Luce model: items are picked in turn, in proportion to their worths."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._log_sums import log_sum_from_here, masked

# Up to here one product with a triangular matrix is faster than a cumulative sum.
_SHORT_RANKING = 64


def log_prob(log_worth: Array, order: Array, *, wide: bool = False) -> Array:
    """Return the log probability of ``order (..., K)``, which lists item numbers, best first.

    ``log_worth`` has shape ``(J,)``. With ``K < J``, the other items count as unseen.
    ``wide`` is as for ``ordered_log_prob``.
    """
    return ordered_log_prob(jnp.asarray(log_worth)[order], wide=wide)


def ordered_log_prob(
    log_worth: Array, picked: Array | None = None, shown: Array | None = None, *, wide: bool = False
) -> Array:
    """Return the log probability that the items come in the order given.

    Args:
        log_worth: ``(..., K)``, best first.
        picked: ``(..., K)``, true where an item was ranked; the rest come below in unknown order.
        shown: ``(..., K)``, false for padding at the end of a row.
        wide: Take a slower way that holds for any log worths. Otherwise those within a row may
            differ by up to 300 in float64 and 40 in float32.
    """
    counted = picked if shown is None else shown if picked is None else picked & shown
    if wide:
        return jnp.sum(log_worth - log_sum_from_here(masked(log_worth, shown)), -1, where=counted)
    length = log_worth.shape[-1]
    present = log_worth if shown is None else jnp.where(shown, log_worth, -jnp.inf)
    centred = present - jax.lax.stop_gradient(jnp.max(present, axis=-1, keepdims=True))
    worth = jnp.exp(centred)
    if length <= _SHORT_RANKING:
        remaining = worth @ np.tri(length, dtype=worth.dtype)
    else:
        remaining = jax.lax.cumsum(worth, axis=worth.ndim - 1, reverse=True)
    if counted is None:
        return jnp.sum(centred - jnp.log(remaining), axis=-1)
    steps = jnp.where(counted, centred, 0) - jnp.log(jnp.where(counted, remaining, 1))
    return jnp.sum(steps, axis=-1)


def expected_ranks(log_worth: Array) -> Array:
    """Return each item's mean rank ``(..., J)``: one plus the chances that others beat it."""
    return 0.5 + jnp.sum(jax.nn.sigmoid(log_worth[..., None, :] - log_worth[..., None]), axis=-1)
