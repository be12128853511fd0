"""Mixtures of any family."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rankjax.errors import DataError
from rankjax.inference.wald import Hypothesis
from rankjax.preference.populations.cells import FittedCellClasses
from rankjax.preference.populations.classes import FittedClasses
from rankjax.preference.results.latent_classes import LatentClasses
from rankjax.preference.results.pairs import PairFit
from rankjax.preference.results.preference import PreferenceFit
from rankjax.preference.results.rankings import RankingFit
from rankjax.preference.results.worths import softmax


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _PreferenceMixture(LatentClasses, PreferenceFit):
    @property
    def _masses(self) -> int:
        return len(self.masses) - 1

    @cached_property
    def _population(self) -> FittedClasses:
        kind = FittedCellClasses if self._layout.component.weights.ndim > 1 else FittedClasses
        own = self._layout, self._membership, self._respondents, self._row_posterior
        return kind(self._study, self._solution.optimum.vector, *own)

    def _circumstances(self) -> np.ndarray:
        return self._population.circumstances()

    def _worth_overview(self) -> pd.DataFrame:
        worths = softmax(self._population.log_worths(np.ones((1, 1)))[0]).T
        return pd.DataFrame(worths, pd.Index(self.items, name="item"), self._numbered)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairMixture(_PreferenceMixture, PairFit):
    """Latent classes of respondents who made paired comparisons."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingMixture(_PreferenceMixture, RankingFit):
    """Latent classes of rankings."""

    @property
    def mixing(self) -> str:
        """What belongs to a class: each ``"respondent"``, or each ``"cell"`` of the table."""
        return self._population.mixing

    def standard_errors(self, method: str = "hessian", *, terms: Hypothesis = None) -> pd.Series:
        """Return ``"hessian"``, ``"em"``, ``"likelihood_ratio"`` or ``"sandwich"`` errors.

        See ``LikelihoodFit.standard_errors``. Classes of cells have no sandwich errors.
        """
        if method in ("sandwich", "cr2") and self.mixing == "cell":
            raise DataError(
                "Sandwich errors sum over respondents, but mixing='cell' models the counts in a "
                "table. Use another method, or mixing='respondent'."
            )
        return super().standard_errors(method, terms=terms)
