"""A solution that keeps its influence, because its likelihood is too costly to evaluate again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rankjax.inference.leverage import Curvature
from rankjax.inference.solved import Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearisedSolution(Solution):
    """It reports any smooth functions of the parameters, and uses only its likelihood's weights.

    Attributes:
        values: The functions at the optimum.
        cov: Their covariance from the Hessian.
        derivatives: Rows × functions, by each row's weight.
        simpler: A fit of the first few functions to the same rows. Its curvature says which rows
            they rest on, where these would take one surprising row for a rare level.
    """

    values: np.ndarray
    cov: np.ndarray
    derivatives: np.ndarray
    simpler: Solution | None = None

    @property
    def estimate(self) -> np.ndarray:
        return self.values

    def hessian_cov(self) -> np.ndarray:
        return self.cov

    def influence(self) -> np.ndarray:
        return self.derivatives

    def curvature(self, needed: bool) -> Curvature | None:
        known = None if self.simpler is None else self.simpler.curvature(needed)
        if self.simpler is None or known is None:
            return None
        size = len(self.simpler.reported)
        scale = np.sqrt(np.diag(self.cov)[:size] / np.diag(self.simpler.hessian_cov()))

        def in_clusters(weights: Any) -> np.ndarray:
            shares = weights.sum(axis=1) / self.likelihood.weights.sum()
            parts = np.zeros((len(shares), *self.cov.shape))
            parts[:, :size, :size] = known(weights) * np.outer(scale, scale)
            parts[:, size:, size:] = shares[:, None, None] * self.cov[size:, size:]
            return parts

        return in_clusters

    def refit(self, weights: np.ndarray) -> np.ndarray:
        """Take one Newton step toward the optimum under each row of ``weights``."""
        return self.values + (weights - self.likelihood.weights) @ self.derivatives
