"""A predictor with normal effects around it, as one vector of parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rankjax.inference.model import Packing
from rankjax.preference.populations.normal.covariance import EffectCovariance, contrasts
from rankjax.preference.populations.normal.prior import COVARIANCE, CovariancePrior
from rankjax.preference.populations.normal.programs import Standardised
from rankjax.preference.predictors.base import Inputs
from rankjax.preference.predictors.labelled import LabelledPredictor
from rankjax.preference.priors import Prior


@dataclass(frozen=True, eq=False)
class NormalEffects:
    """The predictor's parameters come first.

    Attributes:
        shifting: Marks those of them that only shift a respondent's utilities as a whole.
    """

    predictor: LabelledPredictor
    covariance: EffectCovariance
    shifting: np.ndarray

    @property
    def order(self) -> np.ndarray:
        """Each parameter's place in the programs' three runs."""
        runs = np.r_[np.where(self.shifting, 0, 2), np.ones(self.covariance.size)]
        return np.argsort(np.argsort(runs, kind="stable"))

    @cached_property
    def shifts(self) -> np.ndarray:
        """Columns × items × the shifting parameters: what they add to the utilities."""
        return self.predictor.shifts(self.shifting)

    @property
    def within(self) -> tuple[int, ...]:
        """The places of the predictor's other parameters, which act within a respondent."""
        return tuple(np.flatnonzero(~self.shifting).tolist())

    @property
    def packing(self) -> Packing:
        """The names of all the parameters."""
        return Packing((*self.predictor.packing.shapes, (COVARIANCE, (self.covariance.size,))))

    def priors(self, own: Prior | None) -> list[Prior]:
        """Return the covariance's prior, and the predictor's ``own`` if it has one."""
        return [CovariancePrior(self.covariance), *([] if own is None else [own])]

    def split(self, vector: Any) -> tuple[Any, Any]:
        """Return the predictor's parameters, and the covariance's."""
        return vector[: len(self.shifting)], vector[len(self.shifting) :]

    def standardised(self, vector: Any, inputs: Inputs) -> Standardised:
        """Standardise the effects at these parameters."""
        (own, rest), basis = self.split(vector), contrasts(len(self.predictor.items))
        xp = vector.__array_namespace__()  # NumPy's or JAX's
        root = xp.linalg.cholesky(self.covariance.matrix(rest))
        inverse = xp.linalg.inv(root)
        shifts = (inverse @ basis.T)[None] @ self.shifts
        left, right = (inverse @ side for side in self.covariance.tangents(rest))
        centres = shifts @ own[np.flatnonzero(self.shifting)]
        return Standardised(own, inputs, root, inverse, basis @ root, shifts, centres, left, right)
