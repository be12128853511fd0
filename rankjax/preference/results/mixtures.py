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
from rankjax.preference.results.rankings import RankingFit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairMixture(LatentClasses, PairFit):
    """Latent classes of respondents who made paired comparisons."""

    @cached_property
    def _population(self) -> FittedClasses:
        return _fitted_classes(self)

    def _circumstances(self) -> np.ndarray:
        return self._population.circumstances()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingMixture(LatentClasses, RankingFit):
    """Latent classes of rankings."""

    @property
    def mixing(self) -> str:
        """What belongs to a class: each ``"respondent"``, or each ``"cell"`` of the table."""
        return self._population.mixing

    def standard_errors(self, method: str = "hessian", *, terms: Hypothesis = None) -> pd.Series:
        """Return standard errors by any method, whichever one ``se`` holds.

        ``method`` is ``"hessian"``, ``"em"``, ``"likelihood_ratio"``, ``"sandwich"`` or ``"cr2"``,
        as for ``RankingFit``. Classes of cells have no sandwich.
        """
        if method in ("sandwich", "cr2") and self.mixing == "cell":
            raise DataError(
                "The sandwich sums over respondents, but mixing='cell' models the counts in a "
                "table. Use another method, or mixing='respondent'."
            )
        return super().standard_errors(method, terms=terms)

    @cached_property
    def _population(self) -> FittedClasses:
        return _fitted_classes(self)

    def _circumstances(self) -> np.ndarray:
        return self._population.circumstances()


def _fitted_classes(fit: PairMixture | RankingMixture) -> FittedClasses:
    kind = FittedCellClasses if fit._layout.component.weights.ndim > 1 else FittedClasses
    own = fit._layout, fit._membership, fit._respondents, fit._row_posterior
    return kind(fit._study, fit._solution.optimum.vector, *own)
