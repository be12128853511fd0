"""A maximised likelihood, and the covariances that follow from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array

from rankjax.data.answers.sample import Clusters
from rankjax.errors import DataError, warn
from rankjax.inference.derivatives import derivatives, row_scores, value_and_penalty
from rankjax.inference.inversion import invert
from rankjax.inference.leverage import Clustering, Curvature, Sandwich, sandwich
from rankjax.inference.model import Data, Likelihood, Model
from rankjax.inference.optimisers import MAX_DENSE_PARAMETERS, Optimum, refit, suits_newton
from rankjax.runtime.computing import ComputeChoice, current_choice

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_SCORES = 300_000_000
"""The most distinct rows × parameters behind sandwich or linearised standard errors."""

_CHEAP_SCORES = 20_000_000  # past this, a sandwich waits for a request
_CURVATURE_WORK = 2 * 10**9
_LOST = 1e4  # a variance this many times the full sample's belongs to no finite estimate


@dataclass(frozen=True, eq=False)
class Solution:
    """A likelihood with its optimum.

    Attributes:
        likelihood: One row for each distinct observation.
        free: Marks the entries of the vector that were estimated.
        reported: The positions in the vector of the parameters that users see.
        clusters: None where each row is its own unit.
        choice: The device and precision of the fit, for what is computed later.
    """

    likelihood: Likelihood
    optimum: Optimum
    free: np.ndarray
    reported: np.ndarray
    clusters: Clusters | None = None
    choice: ComputeChoice = field(default_factory=current_choice)

    @property
    def estimate(self) -> np.ndarray:
        """The reported parameters."""
        return self.optimum.vector[self.reported]

    @property
    def unidentified(self) -> np.ndarray:
        """Marks the reported parameters along which the likelihood is flat."""
        return self._inverse[1][self._among_free]

    @property
    def has_units(self) -> bool:
        """Whether the likelihood is a sum over sampled units, and not over a table's cells."""
        return self.likelihood.weights.ndim == 1

    @property
    def has_cheap_sandwich(self) -> bool:
        """Whether the sandwich costs little beside the fit."""
        scores = len(self.likelihood.weights) * len(self.free)
        return self.has_units and self.optimum.information is not None and scores <= _CHEAP_SCORES

    def runaway(self, scale: np.ndarray | float = 1.0) -> np.ndarray:
        """Mark the reported parameters that keep moving, in units of ``scale``, for no gain."""
        step, information = self.optimum.step, self.optimum.information
        size = max(abs(self.optimum.value), self.likelihood.weights.sum())
        if step is None or information is None:
            return self._no_worse_when_doubled(np.abs(self.estimate) > 8 * scale, size)
        if step @ information @ step > 1e-7 * size:
            return np.zeros(len(self.reported), dtype=bool)
        return np.abs(step[self.reported]) > 0.02 * scale

    def hessian_cov(self) -> np.ndarray:
        """Invert the observed information."""
        return self._reported_part(self._inverse[0])

    def em_cov(self) -> np.ndarray:
        """Invert the information of EM's last M-step, which takes the classes as known."""
        complete = self._information(replace(self.likelihood, model=self.likelihood.model.concave))
        return self._reported_part(invert(complete[np.ix_(self.free, self.free)])[0])

    def influence(self) -> np.ndarray:
        """Return rows × reported parameters: the estimate's derivative by each row's weight."""
        rows = len(self.likelihood.weights)
        if rows * len(self.free) > MAX_SCORES:
            raise DataError(
                f"Sandwich and linearised standard errors for {rows:,} distinct rows and "
                f"{len(self.free):,} parameters are past the limit of {MAX_SCORES:,} scores. Use "
                "errors='hessian', or a design with replicates."
            )
        with self.choice.compute() as runtime:
            data = self.likelihood.placed(runtime)[0]
            scores = runtime.run(row_scores, self.optimum.vector, data, model=self.likelihood.model)
        scores = scores if self.free.all() else scores[self.free]
        return scores[:, :rows].T @ self._inverse[0][:, self._among_free]

    def sandwich(self, corrected: bool = False, curved: bool = True) -> Sandwich:
        """Sum the squared influence of the independent units, as CR2 if ``corrected``.

        Unless ``curved``, squared scores stand in for the curvature, which saves a compilation.
        """
        from scipy import sparse

        weights = self.likelihood.weights
        counts, copies = self.clusters or (sparse.eye_array(len(weights), format="csr"), weights)
        clustering = Clustering(weights=counts, squares=counts, copies=copies)
        curvature = self.curvature(corrected) if curved else None
        return sandwich(self.influence(), clustering, curvature, corrected)

    def curvature(self, needed: bool) -> Curvature | None:
        """Return the model's curvature in clusters, unless it would cost far more than the fit."""
        work = self.likelihood.model.work(self.likelihood.data) * len(self.free) ** 2
        return self._curvatures if needed or work <= _CURVATURE_WORK else None

    def refit(self, weights: np.ndarray) -> np.ndarray:
        """Return the reported parameters under each row of ``weights``, from this optimum.

        NaN marks what failed, ran away or lost all its rows. A runaway converges too, far out
        where the likelihood is flat. The Hessian that shows this is taken only for replicates
        that a linear step does not explain, or that lose most of a parameter's rows.
        """
        likelihood, variances = self.likelihood, np.diag(self.hessian_cov())
        with self.choice.compute() as runtime:
            vectors, _ = refit(runtime, likelihood, self.optimum.vector, self.free, weights)
        values = vectors[:, self.reported]
        surprise, thinned = values - self.estimate, np.zeros(values.shape, dtype=bool)
        if len(likelihood.weights) * len(self.free) <= MAX_SCORES:
            influence = self.influence()
            surprise -= (weights - likelihood.weights) @ influence
            thinned = (np.abs(weights) - likelihood.weights / 2) @ influence**2 < 0
        if not suits_newton(likelihood, len(self.free)):  # a Hessian is too costly to ask
            return np.where(surprise**2 > 64 * variances, np.nan, values)
        doubtful = (thinned | (surprise**2 > 4 * variances)).any(axis=1)
        for at in np.flatnonzero(doubtful & np.isfinite(values).all(axis=1)):
            information = self._information(replace(likelihood, weights=weights[at]), vectors[at])
            inverse = invert(information[np.ix_(self.free, self.free)])[0]
            values[at, np.diag(inverse)[self._among_free] > _LOST * variances] = np.nan
        return values

    def likelihood_ratios(self, chosen: np.ndarray) -> np.ndarray:
        """Return twice the decrease of the objective when each chosen parameter is zero."""
        places, vector = self.reported[chosen], self.optimum.vector
        paths = np.zeros((len(places), len(vector)))
        paths[:, self.free] = self._inverse[0][self._among_free[chosen]]
        paths /= paths[np.arange(len(places)), places][:, None]
        held = np.arange(len(vector))[None, :] == places[:, None]
        # Start once with the others unmoved, and once where a quadratic would put them.
        starts = np.vstack([np.where(held, 0, vector), vector - vector[places, None] * paths])
        free = np.tile(self.free & ~held, (2, 1))
        with self.choice.compute() as runtime:
            _, values = refit(runtime, self.likelihood, starts, free, self.likelihood.weights)
        return 2 * (self.optimum.value - np.fmax(*values.reshape(2, -1)))

    def _no_worse_when_doubled(self, large: np.ndarray, size: float) -> np.ndarray:
        """Without a Newton step to look at, see whether the large parameters want to be larger."""
        if not (large.any() and self.optimum.converged):
            return np.zeros_like(large)
        vector = self.optimum.vector.copy()
        vector[self.reported[large]] *= 2
        with self.choice.compute() as runtime:
            placed = self.likelihood.placed(runtime)
            value, _ = runtime.run(value_and_penalty, vector, *placed, model=self.likelihood.model)
        return large & (value > self.optimum.value - 1e-9 * size)

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray]:
        information = self.optimum.information
        if information is None:
            information = self._information(self.likelihood)
        if not self.free.all():
            information = information[np.ix_(self.free, self.free)]
        inverse, flat = invert(information)
        if flat.any() and self.optimum.information is None:  # the fit had no Hessian to check
            warn(
                f"The data cannot tell {flat.sum():,} of the parameters apart, so their "
                "standard errors mean nothing. Centre covariates that lie far from zero, or "
                "drop a term."
            )
        return inverse, flat

    @property
    def _among_free(self) -> np.ndarray:
        return (np.cumsum(self.free) - 1)[self.reported]

    def _reported_part(self, matrix: np.ndarray) -> np.ndarray:
        whole = np.array_equal(self._among_free, np.arange(len(matrix)))
        return matrix if whole else matrix[np.ix_(self._among_free, self._among_free)]

    def _curvatures(self, weights: "csr_array") -> np.ndarray:
        free, model = self.free, self.likelihood.model.concave
        bread = self._inverse[0][:, self._among_free]
        parts = np.empty((weights.shape[0], len(bread), len(bread)))
        with self.choice.compute() as runtime:
            data = self.likelihood.placed(runtime)[0]
            for at, direction in enumerate(np.eye(len(free))[free]):
                rows = runtime.run(
                    _row_curvature, self.optimum.vector, direction, data, model=model
                )
                parts[:, at] = weights @ rows[free, : weights.shape[1]].T
        return bread.T @ parts @ bread

    def _information(self, likelihood: Likelihood, vector: np.ndarray | None = None) -> np.ndarray:
        if len(self.free) > MAX_DENSE_PARAMETERS:
            raise DataError(
                f"The covariance of {len(self.free):,} parameters is past the limit of "
                f"{MAX_DENSE_PARAMETERS:,}. Use the estimates alone, or fit fewer parameters."
            )
        with self.choice.compute() as runtime:
            at = self.optimum.vector if vector is None else vector
            placed = likelihood.placed(runtime)
            return runtime.run(derivatives, at, *placed, model=likelihood.model)[2]


def _row_curvature(vector: Array, direction: Array, data: Data, *, model: Model) -> Array:
    """Return each row's information times a direction, parameters × rows."""
    return -jax.jvp(partial(row_scores, data=data, model=model), (vector,), (direction,))[1]
