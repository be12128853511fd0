"""Integrate one respondent's likelihood over standard normal effects, by importance sampling.

Effects have ``d`` dimensions, and draws lie along the last axis. The likelihood enters only by
its log and that log's slopes at the draws: by the effects, and then by any ``k`` parameters of its
own. Every moment is estimated through Stein's identity, so it has no simulation error where the
posterior is normal, and little where it is nearly so.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Quadratic(NamedTuple):
    """A stand-in for the log-likelihood: ``pull @ v - v @ precision @ v / 2``."""

    pull: Any
    precision: Any


class Proposal(NamedTuple):
    """The normal distribution of ``mean + root @ z``. ``root`` is upper triangular."""

    mean: Array
    root: Array
    inverse_root: Array

    def points(self, noise: Array) -> Array:
        """Turn standard normal draws into this distribution's."""
        return self.mean[:, None] + self.root @ noise


class Posterior(NamedTuple):
    """The log of the integral, the weights of the draws, and the effects' moments.

    Attributes:
        own: The log integral's derivative by the likelihood's ``k`` own parameters.
        trend: ``d`` × ``k``: the derivative of ``mean`` by them.
    """

    log_integral: Array
    weights: Array
    mean: Array
    cov: Array
    own: Array
    trend: Array


class Tangents(NamedTuple):
    """How parameters move the effects' distribution, a column a parameter.

    The first ones move its mean by ``shifts``. The rest add ``l r' + r l'`` to its covariance,
    with ``l`` and ``r`` their columns of ``left`` and ``right``.
    """

    shifts: Array
    left: Array
    right: Array


def proposal(quadratic: Quadratic, trust: float = 1.0) -> Proposal:
    """Return the posterior under a stand-in, widened by counting only a share of its precision."""
    identity = jnp.eye(len(quadratic.pull), dtype=quadratic.pull.dtype)
    factor = jnp.linalg.cholesky(identity + quadratic.precision)
    mean = jax.scipy.linalg.cho_solve((factor, True), quadratic.pull)
    if trust != 1:
        factor = jnp.linalg.cholesky(identity + trust * quadratic.precision)
    return Proposal(mean, jax.scipy.linalg.solve_triangular(factor.T, identity), factor.T)


def fitted_quadratic(source: Proposal, noise: Array, slopes: Array) -> Quadratic:
    """Fit a concave stand-in to the slopes at draws whose ``noise`` has unit moments exactly.

    Repeating this finds the normal distribution that is nearest to the posterior.
    """
    curvature = -(slopes @ noise.T / noise.shape[1]) @ source.inverse_root
    values, vectors = jnp.linalg.eigh((curvature + curvature.T) / 2)
    precision = (vectors * jnp.maximum(values, 0)[None]) @ vectors.T
    return Quadratic(jnp.mean(slopes, axis=1) + precision @ source.mean, precision)


def log_weights(source: Proposal, noise: Array, values: Array) -> Array:
    """Return the log of likelihood × prior / proposal at each draw, given the log-likelihoods."""
    squares = jnp.sum(noise**2 - source.points(noise) ** 2, axis=0)
    return values + squares / 2 + jnp.sum(jnp.log(jnp.diagonal(source.root)))


def log_integral(logs: Array) -> Array:
    """Return the log of the mean weight, given the logs of two independent halves of draws.

    The log of an unbiased estimate falls short by half its variance, which is added back.
    """
    halves = jax.nn.logsumexp(logs.reshape(2, -1), axis=1)
    return jnp.logaddexp(*halves) - jnp.log(len(logs)) + (halves[0] - halves[1]) ** 2 / 8


def posterior(source: Proposal, noise: Array, values: Array, slopes: Array) -> Posterior:
    """Weigh the draws, given the log-likelihood and its slopes at each."""
    logs, points = log_weights(source, noise, values), source.points(noise)
    total, size = jax.nn.logsumexp(logs), len(noise)
    weights, uphill, own = jnp.exp(logs - total), slopes[:size] - points, slopes[size:]
    # The slope of the log weight, which is zero if the proposal is the posterior.
    misfit = source.root.T @ uphill + noise
    shift = misfit @ weights
    excess = (_centred(misfit, weights) * weights[None]) @ noise.T
    cov = jnp.eye(size, dtype=shift.dtype) + (excess + excess.T) / 2
    mean, cov = source.mean + source.root @ shift, source.root @ cov @ source.root.T
    trend = (_centred(points, weights) * weights[None]) @ own.T
    own = (own + trend.T @ uphill) @ weights
    return Posterior(total - jnp.log(len(logs)), weights, mean, cov, own, trend)


def scores(mean: Array, cov: Array, tangents: Tangents) -> Array:
    """Return the log integral's derivative by each parameter, from the posterior's moments."""
    excess = jnp.outer(mean, mean) + cov - jnp.eye(len(mean), dtype=mean.dtype)
    by_spread = jnp.sum((excess @ tangents.left) * tangents.right, axis=0)
    return jnp.concatenate([mean @ tangents.shifts, by_spread])


def pulls(mean: Array, tangents: Tangents) -> Array:
    """Return ``d`` × parameters: how fast each one tilts the log prior at the posterior mean."""
    shifts, left, right = tangents
    return jnp.hstack([shifts, left * (mean @ right)[None] + right * (mean @ left)[None]])


def information(
    found: Posterior,
    halves: Posterior,
    points: Array,
    slopes: Array,
    tangents: Tangents,
    curvature: Array,
) -> Array:
    """Return minus the log integral's Hessian, as if the covariance were linear in its parameters.

    ``halves`` stacks what the first and the second half of the draws give alone. The likelihood's
    own parameters come last, and ``curvature (k, d + k)`` is the posterior mean of the slopes'
    derivatives by them.
    """
    (shifts, left, right), weights, size = tangents, found.weights, len(points)
    uphill, own = slopes[:size] - points, slopes[size:]

    def by_other_half(matrices: Array) -> Array:
        """A control variate that is fitted to its own draws has a bias of order d / draws."""
        first, second = jnp.split(uphill, 2, axis=1)
        return jnp.hstack([matrices[1] @ first, matrices[0] @ second])

    learnt = jnp.eye(size, dtype=points.dtype) - found.cov
    tilts, lead = pulls(found.mean, tangents), shifts.shape[1]
    crossed = left.T @ learnt @ right
    normal = (left.T @ learnt @ left) * (right.T @ learnt @ right) + crossed * crossed.T

    # Louis's formula, with one factor of the score's variance replaced by its Stein residual.
    # What is left to simulate are the posterior's third and fourth cumulants.
    centred = points - found.mean[:, None]
    residual = by_other_half(halves.cov) + centred
    by_left, by_right = left.T @ centred, right.T @ centred
    mixed = (by_left * (right.T @ residual) + by_right * (left.T @ residual)) / 2
    above = ((lead, 0), (0, 0))
    complete = _centred(tilts.T @ centred + jnp.pad(by_left * by_right, above), weights)
    complete *= weights[None]
    skew = complete @ (tilts.T @ residual + jnp.pad(mixed, above)).T
    shared = tilts.T @ learnt @ tilts - jnp.pad(normal, (lead, 0)) - (skew + skew.T) / 2
    if not len(own):
        return shared
    steady, trend = own + by_other_half(halves.trend.mT), jnp.mean(halves.trend, axis=0)
    border = -(trend.T @ tilts + steady @ complete.T)
    corner = curvature[:, size:] + curvature[:, :size] @ trend
    corner += (_centred(own, weights) * weights[None]) @ steady.T
    return jnp.block([[shared, border.T], [border, -(corner + corner.T) / 2]])


def _centred(values: Array, weights: Array) -> Array:
    return values - (values @ weights)[:, None]
