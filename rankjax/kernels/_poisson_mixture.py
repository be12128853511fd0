"""A table of Poisson counts whose cells each belong to a class, with its gradient written out.

Class k multiplies the means by a factor that is the same in every row, so the means need
(rows + classes) × columns exponentials. The classes' odds are in single precision, which leaves
an error of about 1e-7 a cell: enough for a search, at a quarter of the time of autodiff.
"""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array


def log_likelihood(
    log_mean: Array, shifts: Array, log_prior: Array, counts: Array, weights: Array
) -> Array:
    """Return the weighted sum over cells, without the counts' factorials.

    ``shifts`` is classes × columns, ``log_prior`` has one entry a class, and the others are
    rows × columns. It is differentiable in the first three.
    """
    return _total((log_mean, shifts, log_prior), counts, weights)


def _with_slopes(params: tuple[Array, ...], counts: Array, weights: Array) -> tuple[Array, tuple]:
    log_mean, shifts, log_prior = params
    mean, factors = jnp.exp(log_mean), jnp.exp(shifts)

    def joint(own: tuple[Array, ...]) -> Array:
        return counts * own[0][None] - mean * own[1][None] + own[2]

    classes = shifts, factors, log_prior
    top = reduce(jnp.maximum, map(joint, zip(*classes, strict=True)))
    # A loop keeps its output, where XLA would take each exponential again for every use.
    odds = jax.lax.map(lambda own: jnp.exp(_single(joint(own) - top)), classes)
    total = reduce(jnp.add, odds)
    share, ratios = _single(weights) / total, _single(factors)[:, None]
    observed, expected = share * _single(counts), share * _single(mean)
    by_mean = weights * counts - expected * reduce(jnp.add, odds * ratios)
    residuals = odds * (observed[None] - expected[None] * ratios)
    # XLA's CPU backend adds a few long rows faster than it reduces along a short axis.
    few = len(counts) <= 16
    by_shift = reduce(jnp.add, residuals.swapaxes(0, 1)) if few else jnp.sum(residuals, axis=1)
    value = jnp.vdot(weights, top + counts * log_mean + jnp.log(total))
    return value, (by_mean, by_shift, odds.reshape(len(odds), -1) @ share.ravel())


def _single(values: Array) -> Array:
    return values.astype(jnp.float32)


@jax.custom_jvp
def _total(params: tuple[Array, ...], counts: Array, weights: Array) -> Array:
    return _with_slopes(params, counts, weights)[0]


@_total.defjvp
def _total_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, slopes = _with_slopes(*primals)
    return value, sum(jnp.vdot(*pair) for pair in zip(slopes, tangents[0], strict=True))  # type: ignore[return-value]
