"""The compiled programs behind the scaling methods. Tables come in with NaN in their gaps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rankjax.kernels import aldrich_mckelvey
from rankjax.kernels._column_signs import pairwise_correlations
from rankjax.kernels._masked_regression import column_moments, row_moments, solve_pairs
from rankjax.kernels.basic_space import Fit, Matrix, Method, centred, refine, score_moments, start

Stop = tuple[Array, Array]
"""The most iterations and the tolerance."""


class Decomposition(NamedTuple):
    """A fit before it is normalised. In a transposed fit the issues' part is the stimuli's.

    The fields are JAX arrays inside a program, and NumPy arrays once fetched.
    """

    issues: Any  # (s+1, m) constants and loadings; transposed, (s, m) stimuli
    mean: Any  # (s,) of the respondents' scores; transposed, zero
    scatter: Any  # (s, s) of the respondents' scores or loadings about that mean
    fewest: Any  # the fewest rows with weight that any column has
    noise: Any
    iterations: Any
    converged: Any


def fit_every_size(
    values: Array,
    weights: Array,
    stop: Stop,
    guesses: Array | None,
    *,
    dims: int,
    method: Method,
    transposed: bool,
) -> tuple[Decomposition, Array, tuple[Array, ...], Array]:
    """Fit 1 to ``dims`` dimensions, stacked, with the unused ones zero.

    ``guesses`` (k, dims+1, m) are further starts for the items, of which the best is kept.
    Returns the decompositions, the respondents' parameters (n, dims, ·), the sums that the
    issues' statistics need, and the starting signs.
    """
    matrix = _matrix(values, weights, transposed)
    scores, signs = start(matrix, dims)

    def fit_size(size: Array) -> tuple[Decomposition, Array, tuple[Array, ...]]:
        if guesses is None:
            fit = refine(matrix, _first(scores, size), method, *stop)
        else:
            fit = _best(matrix, scores, guesses, size, stop, transposed)
        if transposed:
            return _decomposition(matrix, fit, True), _uncentred(matrix, fit), ()
        sums = column_moments(matrix.values, matrix.observed, fit.scores, weights)
        return _decomposition(matrix, fit, False), fit.scores, sums

    fits, respondents, sums = jax.lax.map(fit_size, jnp.arange(dims) + 1)
    if not transposed:
        sums = (*sums, matrix.means, weights @ matrix.values**2)
    return fits, jnp.moveaxis(respondents, -1, 0), sums, signs


def refit(
    weights: Array,
    values: Array,
    signs: Array | None,
    guess: Array | None,
    stop: Stop,
    *,
    dims: int,
    method: Method,
    transposed: bool,
) -> Decomposition:
    """Fit ``dims`` dimensions under each row of replicate ``weights`` in turn.

    Each fit starts from the items' ``guess`` if there is one, and otherwise as Poole's does.
    """

    def fit_one(own: Array) -> Decomposition:
        matrix = _matrix(values, own, transposed)
        if guess is None:
            scores = start(matrix, dims, signs)[0]
        else:
            scores = guess if transposed else _scores(matrix, guess.at[0].add(-matrix.means))
        return _decomposition(matrix, refine(matrix, scores, method, *stop), transposed)

    return jax.lax.map(fit_one, weights)


def held_out_errors(
    fold: Array,
    folds: Array,
    values: Array,
    weights: Array,
    stop: Stop,
    *,
    dims: int,
    method: Method,
) -> tuple[Array, Array]:
    """Return the weighted squared error of 0 to ``dims`` dimensions on one fold of the entries.

    Also returns whether each fit converged.
    """
    held = folds == fold
    matrix = _matrix(jnp.where(held, jnp.nan, values), weights, False)
    targets = jnp.where(held, values - matrix.means[None], 0)
    scores = start(matrix, dims)[0]

    def error(size: Array) -> tuple[Array, Array]:
        fit = refine(matrix, _first(scores, size), method, *stop)
        fitted = fit.coefficients[:1] + fit.scores.T @ fit.coefficients[1:]
        return (weights @ jnp.where(held, targets - fitted, 0) ** 2).sum(), fit.converged

    errors, converged = jax.lax.map(error, jnp.arange(dims) + 1)
    return jnp.concatenate([(weights @ targets**2).sum()[None], errors]), converged


def score_rows(values: Array, coefficients: Array, ridge: Array) -> Array:
    """Regress rows on the loadings, with ``ridge`` added to their matrices. Returns (n, s)."""
    observed = ~jnp.isnan(values)
    deviations = jnp.where(observed, values - coefficients[:1], 0)
    slopes = coefficients.at[0].set(0)
    gram, right = row_moments(
        deviations, observed.astype(values.dtype), slopes, jnp.ones_like(coefficients[0])
    )
    return solve_pairs(gram + ridge[:, None], right).T


def correlations(values: Array, weights: Array) -> Array:
    """Correlate each pair of columns over the rows that have both."""
    return pairwise_correlations(*_matrix(values, weights, False)[:3])


def fit_placements(weights: Array, placements: Array) -> tuple[Array, Array, tuple[Array, ...]]:
    """Return the Aldrich–McKelvey stimuli, the eigenvalues and the respondents' parameters."""
    positions, eigenvalues = aldrich_mckelvey.stimuli(weights, placements)
    return positions, eigenvalues, aldrich_mckelvey.respondents(placements, positions)


def _matrix(values: Array, weights: Array, transposed: bool) -> Matrix:
    ones = jnp.ones(values.shape[1], values.dtype)
    if transposed:
        return centred(values.T, ~jnp.isnan(values.T), ones, weights)
    return centred(values, ~jnp.isnan(values), weights, ones)


def _scores(matrix: Matrix, coefficients: Array) -> Array:
    sums = row_moments(matrix.values, matrix.observed, coefficients, matrix.column_weights)
    return solve_pairs(*sums)


def _best(
    matrix: Matrix, scores: Array, guesses: Array, size: Array, stop: Stop, transposed: bool
) -> Fit:
    """Run least squares to its end from ``scores`` and from each guess, and keep the best."""
    total = matrix.row_weights @ matrix.values**2 @ matrix.column_weights

    def attempt(at: Array, best: tuple[Fit, Array]) -> tuple[Fit, Array]:
        guess = guesses[at - 1]
        other = guess[1:] if transposed else _scores(matrix, _first(guess, size + 1).at[0].set(0))
        fit = refine(matrix, _first(jnp.where(at == 0, scores, other), size), "converged", *stop)
        errors = matrix.values - fit.coefficients[:1] - fit.scores.T @ fit.coefficients[1:]
        sse = matrix.row_weights @ (errors * matrix.observed) ** 2 @ matrix.column_weights
        # The same optimum found again must not win by rounding, which differs among devices.
        better = sse < best[1] - jnp.minimum(1000 * stop[1], 1e-5) * total
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), (fit, sse), best)

    coefficients = jnp.zeros((len(scores) + 1, matrix.values.shape[1]), scores.dtype)
    none = Fit(scores, coefficients, total, jnp.asarray(0), jnp.asarray(False)), total + jnp.inf
    return jax.lax.fori_loop(0, len(guesses) + 1, attempt, none)[0]


def _first(scores: Array, size: Array) -> Array:
    return jnp.where(jnp.arange(len(scores))[:, None] < size, scores, 0)


def _uncentred(matrix: Matrix, fit: Fit) -> Array:
    return fit.coefficients.at[0].add(matrix.means)


def _decomposition(matrix: Matrix, fit: Fit, transposed: bool) -> Decomposition:
    status = fit.noise, fit.iterations, fit.converged
    if transposed:
        loadings, weights = fit.coefficients[1:], matrix.column_weights
        scatter = (loadings * weights[None]) @ loadings.T
        fewest = (matrix.observed @ (weights > 0).astype(weights.dtype)).min()
        return Decomposition(fit.scores, jnp.zeros_like(scatter[0]), scatter, fewest, *status)
    mean, scatter = score_moments(fit.scores, matrix.row_weights)
    fewest = ((matrix.row_weights > 0).astype(mean.dtype) @ matrix.observed).min()
    return Decomposition(_uncentred(matrix, fit), mean, scatter, fewest, *status)
