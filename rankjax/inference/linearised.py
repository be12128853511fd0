"""A solution that keeps its influence, because its likelihood is too costly to evaluate again."""

from dataclasses import dataclass

import numpy as np

from rankjax.inference.solved import Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearisedSolution(Solution):
    """It reports any smooth functions of the parameters, and uses only its likelihood's weights.

    Attributes:
        values: The functions at the optimum.
        cov: Their covariance from the Hessian.
        slopes: Rows × functions: their derivatives by each row's weight.
    """

    values: np.ndarray
    cov: np.ndarray
    slopes: np.ndarray

    @property
    def estimate(self) -> np.ndarray:
        return self.values

    def hessian_cov(self) -> np.ndarray:
        return self.cov

    def influence(self) -> np.ndarray:
        return self.slopes

    def curvature(self, needed: bool) -> None:
        return None

    def refit(self, weights: np.ndarray) -> np.ndarray:
        """Take one Newton step toward the optimum under each row of ``weights``."""
        return self.values + (weights - self.likelihood.weights) @ self.slopes
