"""Each respondent's own use of a scale, by least squares or shrunk towards the others'."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rankjax.kernels import aldrich_mckelvey as kernel
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import bucket, pad_rows

MOST_SWEEPS = 2_000

_LEAST_SPREAD = 0.01  # the ideal points' variance, as a share of the stimuli's
_SPREAD_STEPS = 200


class ScaleUse(NamedTuple):
    """What is known of each line: placement = shift + stretch × position + error.

    Attributes:
        means: (2, n) the shifts and the stretches.
        covariances: (3, n) the shift's variance, its covariance with the stretch, and the
            stretch's variance.
        noise: The errors' variance.
    """

    means: np.ndarray
    covariances: np.ndarray
    noise: float

    def reflected(self, sign: float) -> "ScaleUse":
        """Return the lines for positions multiplied by ``sign``."""
        signs = np.array([[1.0], [sign], [1.0]])
        return ScaleUse(self.means * signs[:2], self.covariances * signs, self.noise)

    def at(self, position: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of each line at a position."""
        powers = np.array([1, 2 * position, position**2])
        return self.means[0] + position * self.means[1], powers @ self.covariances

    @property
    def squared_stretch(self) -> np.ndarray:
        """The expected square of each stretch."""
        return self.means[1] ** 2 + self.covariances[2]


class Placed(NamedTuple):
    """How some things lie on the common scale, and the error variance of their placements."""

    mean: float
    variance: float
    noise: float


def own_positions(use: ScaleUse, own: np.ndarray, weights: np.ndarray, stimuli: Placed) -> Placed:
    """Estimate how respondents lie from their self-placements, by iterated weighted moments.

    True differences show in proportion to a respondent's stretch, and errors do not. People are
    taken to place themselves at least as well as they place the stimuli.
    """
    weights, own = weights * ~np.isnan(own), np.nan_to_num(own)
    if np.count_nonzero(weights) < 3:
        return stimuli
    (shift, stretch), squared = use.means, use.squared_stretch
    placed, regressors = stimuli, np.stack([squared, np.ones(len(own))])
    for _ in range(_SPREAD_STEPS):
        expected, unknown = use.at(placed.mean)
        variances = unknown + placed.variance * squared + placed.noise
        precision = weights / variances
        mean = precision @ (stretch * (own - shift)) / (precision @ stretch**2)
        weighted = regressors * (precision / variances)
        gram, right = weighted @ regressors.T, weighted @ ((own - expected) ** 2 - unknown)
        noise = np.clip(np.linalg.lstsq(gram, right)[0][1], 0, use.noise)
        variance = (right[0] - noise * gram[0, 1]) / gram[0, 0]
        moved = np.array([mean, max(variance, _LEAST_SPREAD * stimuli.variance), noise])
        # Half steps keep the weights and the moments from chasing each other.
        step = (moved - placed) / 2
        placed = Placed(*(placed + step))
        if np.abs(step / [1, stimuli.variance, use.noise]).max() < 1e-10:
            break
    return placed


def inverse_lines(use: ScaleUse, placed: Placed) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the lines that best predict a position from its placement, and their errors.

    A line's own uncertainty joins the divisor, so a stretch near zero gives a weight near zero.
    """
    expected, unknown = use.at(placed.mean)
    covariance = placed.variance * use.means[1]
    slopes = covariance / (unknown + placed.variance * use.squared_stretch + placed.noise)
    errors = np.sqrt(np.maximum(placed.variance - slopes * covariance, 0))
    return placed.mean - slopes * expected, slopes, errors


def correlations(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Correlate each row with the positions of the stimuli that it places; 0 if undefined."""
    placed = ~np.isnan(values)
    x, y = (
        np.where(placed, each - np.mean(each, axis=1, where=placed, keepdims=True), 0)
        for each in (values, np.broadcast_to(positions, values.shape))
    )
    lengths = np.linalg.norm(x, axis=1) * np.linalg.norm(y, axis=1)
    return np.divide((x * y).sum(axis=1), lengths, np.zeros(len(x)), where=lengths > 0)


def refit_stimuli(
    runtime: Runtime, values: np.ndarray, weights: np.ndarray, target: np.ndarray, shrunk: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stimuli (R, m) under each row of ``weights``, and whether each fit converged."""
    rows = bucket(len(values))
    stimuli, converged = runtime.map(
        _shrunk_stimuli if shrunk else _classic_stimuli,
        pad_rows(weights.T, rows).T,
        pad_rows(values, rows),
        *([runtime.tolerance] if shrunk else []),
        item_bytes=16 * rows * (values.shape[1] + 16 * shrunk),
        vectorize=not shrunk,
        steady=True,
    )
    return stimuli * np.where(stimuli @ target < 0, -1, 1)[:, None], converged


def classic_influence(values: np.ndarray, weights: np.ndarray, stimuli: np.ndarray) -> np.ndarray:
    """Differentiate the leading eigenvector by each row's weight."""
    rows = values - values.mean(axis=1, keepdims=True)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    eigenvalues, vectors = np.linalg.eigh((rows * weights[:, None]).T @ rows)
    others = vectors[:, :-1]
    resolvent = others / (eigenvalues[-1] - eigenvalues[:-1]) @ others.T
    return (rows @ stimuli)[:, None] * (rows @ resolvent)


def _classic_stimuli(weights: jax.Array, values: jax.Array) -> tuple[jax.Array, jax.Array]:
    return kernel.stimuli(weights, values)[0], jnp.asarray(True)


def _shrunk_stimuli(
    weights: jax.Array, values: jax.Array, tolerance: jax.Array
) -> tuple[jax.Array, jax.Array]:
    fit = kernel.shrunk_scale(weights, values, MOST_SWEEPS, tolerance)
    return fit.positions, fit.converged
