"""Aldrich–McKelvey scaling: the one configuration that best fits every respondent's own scale.

A respondent's placements x map to the stimuli y as a + b·x. The least-squares y of unit length
is the leading eigenvector of the mean outer product of the standardised placements.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._masked_regression import column_moments, pair_positions
from rankjax.kernels.basic_space import Matrix, posterior, score_moments


class ShrunkScale(NamedTuple):
    """A fit of placement = shift + stretch × position + error, with normal shifts and stretches.

    Attributes:
        positions: (m,) of mean zero, unit length and arbitrary sign.
        means: (2, n) each respondent's posterior mean shift and stretch.
        covariances: (3, n) the upper triangle of their posterior covariance.
        noise: The errors' variance.
        eigenvalues: (m,) the share of the centred placements' variance in each direction.
    """

    positions: Array
    means: Array
    covariances: Array
    noise: Array
    eigenvalues: Array
    converged: Array


class _Population(NamedTuple):
    positions: Array
    lines: Array  # (2, 3): the shift and the stretch are lines @ [1, z] for standard normal z
    noise: Array


def standardise(placements: Array) -> tuple[Array, Array, Array]:
    """Centre each row of ``placements`` (n, m) and give it unit length; constant rows become zero.

    Returns the rows (n, m), and the means (n,) and lengths (n,) that were taken out.
    """
    means = placements.mean(axis=1)
    deviations = placements - means[:, None]
    squares = (deviations**2).sum(axis=1)
    lengths = jnp.sqrt(jnp.where(squares > 0, squares, 1))
    return deviations / lengths[:, None], means, lengths


def stimuli(weights: Array, placements: Array) -> tuple[Array, Array]:
    """Locate the stimuli from complete ``placements`` (n, m) with row ``weights`` (n,).

    Returns:
        The stimuli (m,), of mean zero, unit length and arbitrary sign; and the eigenvalues (m,),
        largest first. The first is the respondents' mean squared correlation with the stimuli.
    """
    rows = standardise(placements)[0]
    eigenvalues, vectors = jnp.linalg.eigh((rows * weights[:, None]).T @ rows / weights.sum())
    return vectors[:, -1], eigenvalues[::-1]


def respondents(placements: Array, positions: Array) -> tuple[Array, Array, Array]:
    """Regress the stimuli's ``positions`` (m,) on each row of ``placements`` (n, m).

    The positions have mean zero and unit length. Returns each row's intercept, weight and
    correlation with the positions, each (n,).
    """
    rows, means, lengths = standardise(placements)
    correlations = rows @ positions
    slopes = correlations / lengths
    return -slopes * means, slopes, correlations


def shrunk_scale(
    weights: Array,
    placements: Array,
    max_iterations: Array | int = 2_000,
    tolerance: Array | float = 1e-12,
) -> ShrunkScale:
    """Maximise the marginal likelihood of ``placements`` (n, m), which have NaN in their gaps.

    EM stops when the squared relative change of the parameters is below ``tolerance``.
    """
    observed = (~jnp.isnan(placements)).astype(placements.dtype)
    values = jnp.nan_to_num(placements)
    middle = (weights @ values).sum() / (weights @ observed).sum()
    ones = jnp.ones_like(values[0])
    matrix = Matrix((values - middle) * observed, observed, weights, ones, middle * ones)
    first, eigenvalues = _first_population(matrix)

    def step(state: tuple[_Population, Array, Array]) -> tuple[_Population, Array, Array]:
        before, _, iterations = state
        after = _em_step(matrix, before)
        old, new = (_coefficients(each) for each in (before, after))
        change = ((new - old) ** 2).sum() / (new**2).sum() + (1 - before.noise / after.noise) ** 2
        return after, change, iterations + 1

    fit, change, _ = jax.lax.while_loop(
        lambda state: (state[1] > tolerance) & (state[2] < max_iterations),
        step,
        (first, middle * 0 + jnp.inf, jnp.asarray(0)),
    )
    scores, spread = posterior(matrix, _coefficients(fit), fit.noise)
    root = fit.lines[:, 1:]
    means = (fit.lines[:, :1] + root @ scores).at[0].add(middle)
    covariances = jnp.einsum("ak,kln,bl->abn", root, spread[pair_positions(2)], root)
    upper = covariances[np.triu_indices(2)]
    return ShrunkScale(fit.positions, means, upper, fit.noise, eigenvalues, change <= tolerance)


def _coefficients(population: _Population) -> Array:
    """The same model as a basic space of two dimensions, (3, m)."""
    shift, stretch = population.lines
    return shift[:, None] + stretch[:, None] * population.positions[None]


def _first_population(matrix: Matrix) -> tuple[_Population, Array]:
    values, observed, weights = matrix[:3]
    means = values.sum(axis=1) / jnp.maximum(observed.sum(axis=1), 1)
    rows = (values - means[:, None]) * observed
    sizes, vectors = jnp.linalg.eigh((rows * weights[:, None]).T @ rows / weights.sum())
    positions, error = vectors[:, -1], jnp.sqrt(sizes.mean())
    stretch = weights @ rows @ positions / weights.sum()
    lines = jnp.array([[0, error, 0], [stretch, 0, jnp.sqrt(sizes[-1]) / 2]])
    return _Population(positions, lines, error**2 / 2), sizes[::-1] / sizes.sum()


def _em_step(matrix: Matrix, before: _Population) -> _Population:
    """Update the lines and then the positions. Setting z's moments free speeds EM up."""
    values, observed, weights = matrix[:3]
    scores, spread = posterior(matrix, _coefficients(before), before.noise)
    gram, right = column_moments(values, observed, scores, weights)
    gram = gram.at[3:].add((spread * weights[None]) @ observed)[pair_positions(3)]
    design = jnp.stack([jnp.ones_like(before.positions), before.positions])
    normal = jnp.einsum("aj,bj,klj->akbl", design, design, gram).reshape(6, 6)
    lines = jnp.linalg.solve(normal, (design @ right.T).ravel()).reshape(2, 3)
    products = jnp.einsum("ak,klj,l->aj", lines, gram, lines[1])
    positions = (lines[1] @ right - products[0]) / products[1]

    fitted = _coefficients(_Population(positions, lines, before.noise))
    total = (weights @ values**2).sum()
    error = total - (fitted * (2 * right - jnp.einsum("klj,lj->kj", gram, fitted))).sum()
    noise = jnp.maximum(error, jnp.finfo(values.dtype).eps ** 0.5 * total) / gram[0, 0].sum()

    mean, scatter = score_moments(scores, weights)
    root = jnp.linalg.cholesky((scatter + (spread @ weights)[pair_positions(2)]) / weights.sum())
    lines = jnp.column_stack([lines[:, 0] + lines[:, 1:] @ mean, lines[:, 1:] @ root])
    centre = positions.mean()
    length = jnp.linalg.norm(positions - centre)
    lines = jnp.stack([lines[0] + centre * lines[1], length * lines[1]])
    return _Population((positions - centre) / length, lines, noise)
