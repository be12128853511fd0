"""A linear predictor with a spread around it, as one vector of parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rankjax.preference.populations.normal.covariance import Spread, contrasts
from rankjax.preference.populations.normal.programs import Population
from rankjax.preference.predictors.base import Linear
from rankjax.preference.predictors.linear import Predictor


@dataclass(frozen=True, eq=False)
class Tastes:
    """The predictor's parameters come first.

    Attributes:
        shifting: Marks those of them that only shift a respondent's utilities as a whole.
    """

    predictor: Predictor
    spread: Spread
    shifting: np.ndarray

    @property
    def order(self) -> np.ndarray:
        """Each parameter's place in the programs' three runs."""
        runs = np.r_[np.where(self.shifting, 0, 2), np.ones(self.spread.size)]
        return np.argsort(np.argsort(runs, kind="stable"))

    @cached_property
    def slopes(self) -> np.ndarray:
        """Columns × items × the predictor's parameters: their effects on centred utilities."""
        predictor = self.predictor
        slopes = predictor.jacobian().toarray().reshape(-1, len(predictor.items), predictor.size)
        return (slopes - slopes.mean(axis=1, keepdims=True)) / predictor.unit

    def split(self, vector: Any) -> tuple[Any, Any]:
        """Return the predictor's parameters, and the spread's."""
        return vector[: len(self.shifting)], vector[len(self.shifting) :]

    def population(self, vector: Any, linear: Linear | None) -> Population:
        """Standardise the effects at these parameters."""
        (own, rest), basis = self.split(vector), contrasts(len(self.predictor.items))
        xp = vector.__array_namespace__()  # NumPy's or JAX's
        root = xp.linalg.cholesky(self.spread.matrix(rest))
        inverse = xp.linalg.inv(root)
        shifts = (inverse @ basis.T)[None] @ self.slopes[:, :, self.shifting]
        left, right = (inverse @ side for side in self.spread.tangents(rest))
        centres = shifts @ own[np.flatnonzero(self.shifting)]
        return Population(own, linear, root, inverse, basis @ root, shifts, centres, left, right)
