"""Runs the scoring kernels on a sample, within the memory budget."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from rankjax.kernels import scoring
from rankjax.runtime.batching import batch_size, slices
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import bucket, pad_rows
from rankjax.scaling.scoring.outcome_rows import OutcomeRows

_FEWEST_ROWS = 512  # small fits share their compilations
_MOST_ROWS = 32_768  # a chunk stays in cache, and its sum is accurate in float32
_FACTORED_ROWS = 2_048  # blocks in cache factorise much faster than one tall matrix


@dataclass(frozen=True, eq=False)
class Canonical:
    """The whole solution of the eigenproblem.

    Attributes:
        eigenvalues: (G − 1,), largest first.
        scores: (G, G − 1), each column with mean 0 and variance 1.
        regressions: (1 + k, G); times any scores, the coefficients of their regression.
        resolution: Differences between eigenvalues below this are rounding.
    """

    eigenvalues: np.ndarray
    scores: np.ndarray
    regressions: np.ndarray
    resolution: float

    @property
    def is_perfect(self) -> bool:
        """Whether some combination of the predictors is constant within every category."""
        return bool(self.eigenvalues[0] > 1 - self.resolution)

    def r2(self, scores: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the R² of regressing scores (..., G) on the predictors."""
        parts = ((scores * shares) @ self.scores) ** 2
        return parts @ self.eigenvalues / parts.sum(axis=-1)


@dataclass(frozen=True, eq=False)
class WhitenedRows:
    """A sample whose predictors are made orthonormal, so that their units cannot cost digits."""

    runtime: Runtime
    sample: OutcomeRows
    to_own_units: np.ndarray
    """Turns coefficients of the whitened predictors into those of the sample's design matrix."""
    products: np.ndarray

    @classmethod
    def build(cls, runtime: Runtime, sample: OutcomeRows) -> Self:
        """Whiten the predictors and sum their cross products, with weights that sum to one."""
        shares = sample.weights / sample.weights.sum()
        means = (shares @ sample.matrix)[1:]
        triangles = [
            np.linalg.qr((sample.matrix[rows, 1:] - means) * np.sqrt(shares[rows, None]), mode="r")
            for rows in slices(len(shares), max(_FACTORED_ROWS, 20 * len(means)))
        ]
        whitener = np.linalg.inv(np.linalg.qr(np.vstack(triangles), mode="r"))
        to_own_units = np.eye(len(means) + 1)
        to_own_units[:, 1:] = np.vstack([-means @ whitener, whitener])
        parts = (
            runtime.run(scoring.cross_products, *chunk, count=len(sample.categories))
            for _, chunk in _chunks(runtime, sample, to_own_units, shares)
        )
        return cls(runtime, sample, to_own_units, np.asarray(sum(parts)))

    @property
    def count(self) -> int:
        """The number of categories."""
        return len(self.sample.categories)

    @property
    def resolution(self) -> float:
        """The size below which a quantity of order one may be rounding alone."""
        return 10 * self.runtime.tolerance

    def canonical(self) -> Canonical:
        """Solve the eigenproblem."""
        values, scores, regressions = self.runtime.run(_canonical, self.products, count=self.count)
        values = np.clip(values, 0, 1)
        values[len(self.to_own_units) - 1 :] = 0
        # Of the two extreme categories, the earlier one scores low.
        lowest, highest = extremes(scores, self.resolution)
        scores = scores * np.where(lowest < highest, 1, -1)
        return Canonical(values, scores, self.to_own_units @ regressions, self.resolution)

    def iterate(self, anchors: np.ndarray, steps: int) -> np.ndarray:
        """Return the standardised OQDV scores and their successors, (steps, G)."""
        options = {"count": self.count, "steps": bucket(steps)}
        return self.runtime.run(_iterate, self.products, anchors, **options)[:steps]

    def influence(
        self, residuals: np.ndarray, responses: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield chunks of rows and their influence, from the factors of ``influence_factors``."""
        for rows, chunk in _chunks(self.runtime, self.sample, self.to_own_units):
            part = self.runtime.run(_influence, *chunk, residuals, responses, count=self.count)
            yield rows, part[: rows.stop - rows.start]

    def refit(self, weights: np.ndarray, anchors: np.ndarray, oqdv: bool) -> np.ndarray:
        """Return the coefficients and scores (R, 1 + k + G) under each set of weights.

        They are NaN where the predictors are collinear or a category is empty.
        """
        codes = self.sample.codes
        size = bucket(len(codes), _FEWEST_ROWS)
        shares = pad_rows(weights.T / self.sample.weights.sum(), size).T
        estimates, sizes, least_variance = self.runtime.map(
            _refit,
            shares,
            pad_rows(self.sample.matrix @ self.to_own_units[:, 1:], size),
            pad_rows(codes, size),
            anchors,
            item_bytes=24 * size * len(self.products),
            count=self.count,
            oqdv=oqdv,
        )
        failed = (sizes <= 0).any(axis=1) | (least_variance < self.resolution)
        failed |= ~np.isfinite(estimates).all(axis=1)
        return self.in_own_units(np.where(failed[:, None], np.nan, estimates))

    def in_own_units(self, estimates: np.ndarray) -> np.ndarray:
        """Undo the whitening of the coefficients in estimates (..., 1 + k + G)."""
        coefficients, scores = np.split(estimates, [-self.count], axis=-1)
        return np.concatenate([coefficients @ self.to_own_units.T, scores], axis=-1)


def extremes(scores: np.ndarray, resolution: float) -> np.ndarray:
    """Return the positions of the lowest and highest scores; rounding does not break a tie."""
    ends = [scores <= scores.min(axis=0) + resolution, scores >= scores.max(axis=0) - resolution]
    return np.argmax(ends, axis=1)


def _chunks(
    runtime: Runtime, sample: OutcomeRows, to_own_units: np.ndarray, *columns: np.ndarray
) -> Iterator[tuple[slice, list[np.ndarray]]]:
    """Yield padded chunks of the whitened predictors, the categories and further columns."""
    count = len(sample.codes)
    width = 2 * (len(sample.categories) + len(to_own_units) - 1)
    size = bucket(batch_size(width, runtime.floats, min(count, _MOST_ROWS)), _FEWEST_ROWS)
    for rows in slices(count, size):
        predictors = sample.matrix[rows] @ to_own_units[:, 1:]
        arrays = predictors, *(column[rows] for column in (sample.codes, *columns))
        yield rows, [pad_rows(array, size) for array in arrays]


def _canonical(products: jax.Array, count: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    values, scores = scoring.canonical_scores(products, count)
    return values, scores, scoring.indicator_regressions(products, count)


def _iterate(products: jax.Array, anchors: jax.Array, count: int, steps: int) -> jax.Array:
    return scoring.iterate_scores(products, scoring.oqdv_scores(products, anchors, count), steps)


def _influence(
    predictors: jax.Array,
    categories: jax.Array,
    residuals: jax.Array,
    responses: jax.Array,
    count: int,
) -> jax.Array:
    rows = scoring.indicator_rows(predictors, categories, count)
    terms = zip(residuals, responses, strict=True)
    return jnp.asarray(sum((rows @ left)[:, None] * (rows @ right) for left, right in terms))


def _refit(
    weights: jax.Array,
    predictors: jax.Array,
    categories: jax.Array,
    anchors: jax.Array,
    count: int,
    oqdv: bool,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    products = scoring.cross_products(predictors, categories, weights, count)
    scores = (scoring.oqdv_scores if oqdv else scoring.eigen_scores)(products, anchors, count)
    coefficients = scoring.indicator_regressions(products, count) @ scores
    sizes, sums = jnp.diag(products)[:count], products[count:, :count].sum(axis=1)
    scatter = products[count:, count:] - jnp.outer(sums, sums) / sizes.sum()
    return jnp.concatenate([coefficients, scores]), sizes, jnp.linalg.eigvalsh(scatter)[0]
