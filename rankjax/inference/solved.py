"""A maximised likelihood, and the covariances that follow from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rankjax.data.answers.sample import Clusters
from rankjax.errors import DataError, warn
from rankjax.inference.classes import Mixture
from rankjax.inference.covariance import invert
from rankjax.inference.derivatives import derivatives, row_scores, value_and_penalty
from rankjax.inference.model import Likelihood, Model
from rankjax.inference.optimisers import MAX_DENSE_PARAMETERS, Optimum, refit
from rankjax.inference.runtime import ComputeChoice, current_choice

MAX_SCORES = 300_000_000
"""The most distinct rows × parameters behind sandwich or linearised errors."""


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
        model = self.likelihood.model
        assert isinstance(model, Mixture)
        complete = self._information(replace(model, complete=True))
        return self._reported_part(invert(complete[np.ix_(self.free, self.free)])[0])

    def sandwich_cov(self) -> np.ndarray:
        """Sum the squared influence of the independent units."""
        influence, weights = self.influence(), self.likelihood.weights
        if self.clusters is not None:
            influence, weights = self.clusters.counts @ influence, self.clusters.weights
        return influence.T @ (influence * weights[:, None])

    def influence(self) -> np.ndarray:
        """Return rows × reported parameters: the estimate's derivative by each row's weight."""
        rows = len(self.likelihood.weights)
        if rows * len(self.free) > MAX_SCORES:
            raise DataError(
                f"Sandwich and linearised errors for {rows:,} distinct rows and {len(self.free):,} "
                f"parameters are past the limit of {MAX_SCORES:,} scores. Use errors='hessian', or "
                "a design with replicates."
            )
        with self.choice.compute() as runtime:
            data = self.likelihood.placed(runtime)[0]
            scores = runtime.run(row_scores, self.optimum.vector, data, model=self.likelihood.model)
        return scores[self.free, :rows].T @ self._inverse[0][:, self._among_free]

    def refit(self, weights: np.ndarray) -> np.ndarray:
        """Return the reported parameters under each row of ``weights``, from this optimum."""
        with self.choice.compute() as runtime:
            vectors, _ = refit(runtime, self.likelihood, self.optimum.vector, self.free, weights)
        return vectors[:, self.reported]

    def likelihood_ratios(self, chosen: np.ndarray) -> np.ndarray:
        """Return twice the fall in the objective when each chosen parameter is held at zero."""
        places, vector = self.reported[chosen], self.optimum.vector
        slopes = np.zeros((len(places), len(vector)))
        slopes[:, self.free] = self._inverse[0][self._among_free[chosen]]
        slopes /= slopes[np.arange(len(places)), places][:, None]
        held = np.arange(len(vector))[None, :] == places[:, None]
        # Start once with the others unmoved, and once where a quadratic would put them.
        starts = np.vstack([np.where(held, 0, vector), vector - vector[places, None] * slopes])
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
            information = self._information(self.likelihood.model)
        if not self.free.all():
            information = information[np.ix_(self.free, self.free)]
        inverse, flat = invert(information)
        if flat.any() and self.optimum.information is None:  # the fit had no Hessian to check
            warn(
                f"The data cannot tell {flat.sum():,} of the parameters apart, so their errors "
                "mean nothing. Centre covariates that lie far from zero, or drop a term."
            )
        return inverse, flat

    @property
    def _among_free(self) -> np.ndarray:
        return (np.cumsum(self.free) - 1)[self.reported]

    def _reported_part(self, matrix: np.ndarray) -> np.ndarray:
        whole = np.array_equal(self._among_free, np.arange(len(matrix)))
        return matrix if whole else matrix[np.ix_(self._among_free, self._among_free)]

    def _information(self, model: Model) -> np.ndarray:
        if len(self.free) > MAX_DENSE_PARAMETERS:
            raise DataError(
                f"The covariance of {len(self.free):,} parameters is past the limit of "
                f"{MAX_DENSE_PARAMETERS:,}. Use the estimates alone, or fit fewer parameters."
            )
        with self.choice.compute() as runtime:
            placed = self.likelihood.placed(runtime)
            return runtime.run(derivatives, self.optimum.vector, *placed, model=model)[2]
