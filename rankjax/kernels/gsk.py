"""Weighted least squares on functions of group means (Grizzle, Starmer and Koch, 1969).

Shapes: G independent groups, d functions a group, t covariates and p parameters. Every
covariance must be positive definite, so leave out one of the L mean ranks, whose sum is fixed.
For groups that are not independent, pass them as one block of G·d functions. A singular
covariance or design gives NaN; ``rankjax.fit_gsk`` checks for both.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

__all__ = [
    "LeastSquaresFit",
    "Solution",
    "fit_blocks",
    "fit_profiles",
    "friedman_statistic",
    "group_jacobians",
    "quadratic_form",
    "wald_statistic",
    "weighted_moments",
]

_BATCH_CELLS = 2**22


class LeastSquaresFit(NamedTuple):
    """A weighted least squares fit.

    Attributes:
        cov_root: (p, p), a square root of the coefficients' covariance.
        whitened: (p,), the coefficients in coordinates where their covariance is the identity.
        residual_q: The weighted residual sum of squares, chi-squared on G·d − p degrees of
            freedom if the model holds.
    """

    cov_root: Array
    whitened: Array
    residual_q: Array

    @property
    def coefficients(self) -> Array:
        """(p,), the estimates."""
        return self.cov_root @ self.whitened

    @property
    def cov(self) -> Array:
        """(p, p), the estimates' covariance."""
        return self.cov_root @ self.cov_root.T


Solution = LeastSquaresFit
"""Another name for ``LeastSquaresFit``."""


def weighted_moments(values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the total weight N, the mean (d,) and the scatter (d, d) of ``values`` (n, d).

    With float ``weights`` (n,) as frequencies, the mean's covariance is scatter / (N (N − 1)).
    """
    values = values.astype(weights.dtype)
    # Measuring from the first row avoids cancellation, and leaves a constant no scatter at all.
    shifted = jnp.concatenate([values - values[:1], jnp.ones_like(values[:, :1])], axis=1)
    sums = (shifted * weights[:, None]).T @ shifted
    total = sums[-1, -1]
    offset = sums[-1, :-1] / jnp.where(total > 0, total, 1)
    return total, values[0] + offset, sums[:-1, :-1] - total * jnp.outer(offset, offset)


def group_jacobians(fn: Callable[[Array], Array], means: Array) -> tuple[Array, Array]:
    """Apply ``fn``, (d,) → (k,), to each row of ``means`` (G, d).

    Returns its values (G, k) and Jacobians J (G, k, d). A group's covariance V becomes J V J′.
    """
    return jax.vmap(fn)(means), jax.vmap(jax.jacfwd(fn))(means)


def friedman_statistic(mean_ranks: Array, sizes: Array, spread: Array | None = None) -> Array:
    """Return the weighted Friedman statistic (G,) of ``mean_ranks`` (G, L) with ``sizes`` (G,).

    ``spread`` (G,) corrects for ties: it is the mean over respondents of the sum of squares of
    their ranks about (L + 1) / 2. Without ties that is L (L² − 1) / 12, the default.
    """
    items = mean_ranks.shape[-1]
    squares = jnp.sum((mean_ranks - (items + 1) / 2) ** 2, axis=-1)
    untied = items * (items**2 - 1) / 12
    return (items - 1) * sizes * squares / (untied if spread is None else spread)


def quadratic_form(vector: Array, cov: Array) -> Array:
    """Return v′ V⁻¹ v (...,) for vectors (..., d) and their covariances (..., d, d)."""
    return jnp.sum(_whiten(cov, vector[..., None]) ** 2, axis=(-2, -1))


def wald_statistic(contrasts: Array, estimate: Array, cov: Array) -> Array:
    """Return Q_C for C β = 0, given C (r, p) of full rank, b (p,) and its covariance (p, p)."""
    return quadratic_form(contrasts @ estimate, contrasts @ cov @ contrasts.T)


def fit_blocks(values: Array, cov: Array, design: Array) -> LeastSquaresFit:
    """Fit ``values`` (G, d) with covariances (G, d, d) to any ``design`` (G, d, p)."""
    both = jnp.concatenate([design, values[..., None]], axis=-1)
    whitened = _whiten(cov, both).reshape(-1, both.shape[-1])
    columns, target = whitened[:, :-1], whitened[:, -1]
    root, estimate = _solve(columns.T @ columns, target @ columns)
    return LeastSquaresFit(root, estimate, jnp.sum((target - columns @ (root @ estimate)) ** 2))


def fit_profiles(values: Array, cov: Array, covariates: Array) -> LeastSquaresFit:
    """Give each column of ``covariates`` (G, t) its own effect on each of ``values`` (G, d).

    This is ``fit_blocks`` with the design X ⊗ I, which is never formed. The p = t·d
    coefficients reshape to (t, d).
    """
    (groups, width), terms = values.shape, covariates.shape[1]
    identity = jnp.broadcast_to(jnp.eye(width, dtype=cov.dtype), cov.shape)
    whitener = _whiten(cov, identity)
    precision = whitener.mT @ whitener
    flat = precision.reshape(groups, -1)
    pairs = jax.lax.map(
        lambda column: (covariates * column[:, None]).T @ flat,
        covariates.T,
        batch_size=max(1, _BATCH_CELLS // covariates.size),
    )
    information = pairs.reshape(terms, terms, width, width).transpose(0, 2, 1, 3)
    score = covariates.T @ (precision @ values[..., None])[..., 0]
    root, estimate = _solve(information.reshape(terms * width, -1), score.ravel())
    residuals = values - covariates @ (root @ estimate).reshape(terms, width)
    whitened = (whitener @ residuals[..., None]).ravel()
    return LeastSquaresFit(root, estimate, whitened @ whitened)


def _whiten(cov: Array, columns: Array) -> Array:
    factor = jax.lax.linalg.cholesky(cov, symmetrize_input=False)
    return jax.lax.linalg.triangular_solve(factor, columns, left_side=True, lower=True)


def _solve(information: Array, score: Array) -> tuple[Array, Array]:
    inverse = _whiten(information, jnp.eye(len(score), dtype=score.dtype))
    return inverse.T, inverse @ score
