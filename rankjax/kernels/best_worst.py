"""Best–worst (MaxDiff) models: the chance of picking one item as best and another as worst.

Each function takes arrays of shape ``(..., K)``: the items' log worths, and masks of the item
picked as ``best``, the one picked as ``worst`` and those ``shown``. Where a pick is missing its
mask is all false, and the probability is summed over what it might have been. Log worths within
a task may differ by up to 200 in float64 and 25 in float32, but for ``wide_log_prob``.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._log_sums import log_sum_of_others, masked

# Up to here one product with a matrix is faster than two cumulative sums.
_SHORT_TASK = 64


def sequential_log_prob(
    log_worth: Array, best: Array, worst: Array, shown: Array | None = None
) -> Array:
    """The best is picked by its worth, and then the worst of the rest by its inverse worth."""
    up, down = _worths(log_worth, shown)
    rest = _sum_of_others(down)
    then_worst = _sum_of_others(_picked(down, worst)) / jnp.where(rest > 0, rest, 1)
    return _log_sum(_picked(up, best) * then_worst) - _log_sum(up)


def joint_log_prob(
    log_worth: Array, best: Array, worst: Array, shown: Array | None = None
) -> Array:
    """One ordered pair is picked, by the ratio of its two worths."""
    up, down = _worths(log_worth, shown)
    pairs = _picked(up, best) * _sum_of_others(_picked(down, worst))
    return _log_sum(pairs) - _log_sum(up * _sum_of_others(down))


def marginal_log_prob(
    log_worth: Array, best: Array, worst: Array, shown: Array | None = None
) -> Array:
    """Best and worst are picked independently from all items, as if one could be both."""
    up, down = _worths(log_worth, shown)
    first = _log_sum(_picked(up, best)) - _log_sum(up)
    return first + _log_sum(_picked(down, worst)) - _log_sum(down)


def wide_log_prob(
    log_worth: Array, best: Array, worst: Array, shown: Array | None = None, *, method: str
) -> Array:
    """Return the log probability under any ``method``, more slowly but for any log worths."""

    def total(logs: Array) -> Array:
        return jax.nn.logsumexp(logs, axis=-1)

    up, down = masked(log_worth, shown), masked(-log_worth, shown)
    first, last = masked(up, _possible(best)), masked(down, _possible(worst))
    if method == "marginal":
        return (total(first) - total(up)) + (total(last) - total(down))
    if method == "joint":
        return total(first + log_sum_of_others(last)) - total(up + log_sum_of_others(down))
    return total(first + (log_sum_of_others(last) - log_sum_of_others(down))) - total(up)


def mean_log_prob(
    log_worth: Array, best: Array, worst: Array, shown: Array | None = None, *, method: str
) -> Array:
    """Return the mean over answers to one task that all have both picks.

    ``best`` and ``worst`` are each item's shares of those picks, which is all that matters.
    """
    up, down = _worths(log_worth, shown)
    linear = jnp.sum((best - worst) * log_worth, axis=-1)
    if method == "joint":
        return linear - _log_sum(up * _sum_of_others(down))
    if method == "marginal":
        return linear - _log_sum(up) - _log_sum(down)
    return linear - _log_sum(up) - jnp.sum(best * jnp.log(_sum_of_others(down)), axis=-1)


def _worths(log_worth: Array, shown: Array | None) -> tuple[Array, Array]:
    """The worths and their inverses, centred on the middle of their range; 0 if not shown."""
    fixed = jax.lax.stop_gradient(log_worth)
    top = jnp.max(fixed, axis=-1, keepdims=True, where=shown, initial=-jnp.inf)
    bottom = jnp.min(fixed, axis=-1, keepdims=True, where=shown, initial=jnp.inf)
    centred = log_worth - (top + bottom) / 2
    if shown is None:
        return jnp.exp(centred), jnp.exp(-centred)
    centred = jnp.where(shown, centred, 0)
    return jnp.where(shown, jnp.exp(centred), 0), jnp.where(shown, jnp.exp(-centred), 0)


def _picked(values: Array, mask: Array) -> Array:
    return jnp.where(_possible(mask), values, 0)


def _possible(mask: Array) -> Array:
    return mask | ~jnp.any(mask, axis=-1, keepdims=True)


def _log_sum(values: Array) -> Array:
    return jnp.log(jnp.sum(values, axis=-1))


def _sum_of_others(values: Array) -> Array:
    """Taking each value from the total would lose the small ones."""
    length, axis = values.shape[-1], values.ndim - 1
    if length <= _SHORT_TASK:
        return values @ (1 - np.eye(length, dtype=values.dtype))
    padded = jnp.pad(values, [(0, 0)] * axis + [(1, 1)])
    before, after = (jax.lax.cumsum(padded, axis, reverse=back) for back in (False, True))
    return before[..., :-2] + after[..., 2:]
