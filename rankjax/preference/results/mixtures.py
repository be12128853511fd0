"""Mixtures of any family."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.grouping import group_rows
from rankjax.data.observations import Observations
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError
from rankjax.inference.runtime import Runtime
from rankjax.inference.wald import Hypothesis
from rankjax.preference.fitting.careless import guess_logliks
from rankjax.preference.fitting.mixed_study import circumstances
from rankjax.preference.fitting.new_answers import NewAnswers
from rankjax.preference.fitting.replicas import relaid
from rankjax.preference.results.check import Checked, Scored
from rankjax.preference.results.latent_classes import LatentClasses
from rankjax.preference.results.pairs import PairFit
from rankjax.preference.results.preference import PreferenceFit
from rankjax.preference.results.rankings import RankingFit
from rankjax.preference.results.worths import softmax
from rankjax.preference.structures.cells import CellModel


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _PreferenceMixture(LatentClasses, PreferenceFit):
    @property
    def _masses(self) -> int:
        return len(self.masses) - 1

    @property
    def _class_labels(self) -> pd.Index:
        return self._numbered

    def _class_maps(self) -> list[Any]:
        from scipy import sparse

        size, varying = self._study.predictor.size, np.flatnonzero(self._layout.varying)
        shape = size, len(self.params)
        base = sparse.eye_array(*shape, format="csr")
        start = size if self.careless_share is None else len(self._layout.varying)
        places = start + np.arange((self.classes - 1) * len(varying)).reshape(-1, len(varying))
        shifts = (sparse.csr_array((np.ones(len(at)), (varying, at)), shape=shape) for at in places)
        return [*(base + shift for shift in shifts), base]

    def _class_probs(self, frame: pd.DataFrame) -> np.ndarray:
        return self._prior_probs(frame)

    def _known(self, data: Observations, posterior: bool | None) -> np.ndarray:
        known = super()._known(data, posterior)
        if self._of_cells and posterior:  # whose units are the cells, and not the study's answers
            return self._respondents.units_of(self._study.data, data)
        return known

    def _class_probs_given(self, frame: pd.DataFrame, known: np.ndarray) -> np.ndarray:
        probs = self._class_probs(frame)
        probs[known >= 0] = self._row_posterior[known[known >= 0]]
        return probs

    def _log_probs(self, runtime: Runtime, new: NewAnswers) -> np.ndarray:
        careful = super()._log_probs(runtime, new)
        if self.careless_share is None:
            return careful
        guesses = guess_logliks(runtime, self._study, new.answers, new.likelihood(self._study))
        return np.c_[careful, new.by_row(guesses)]

    def _checked(self) -> Checked:
        if self._of_cells:  # each simulated table draws its own classes
            return super()._checked()._replace(stacks=False)

        def scored(runtime: Runtime, new: NewAnswers) -> Scored:
            layout, sample = relaid(runtime, self._study, self._layout, self._membership, new)
            return Scored(layout.likelihood, sample)

        vector, free = self._solution.optimum.vector, np.flatnonzero(self._solution.free)
        return (
            super()
            ._checked()
            ._replace(scored=scored, vector=vector, free=self._shaping_first(free))
        )

    @property
    def _of_cells(self) -> bool:
        return isinstance(self._layout.component.model, CellModel)

    def _circumstances(self) -> np.ndarray:
        if self._of_cells:
            return super()._circumstances()
        return np.c_[super()._circumstances(), circumstances(self._study, self._respondents)]

    def _worth_overview(self) -> pd.DataFrame:
        worths = softmax(self._log_worths(np.ones((1, 1)))[0]).T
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
        return "cell" if self._of_cells else "respondent"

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

    def _class_probs(self, frame: pd.DataFrame) -> np.ndarray:
        if self.mixing == "respondent":
            return self._prior_probs(frame)
        from scipy.special import logsumexp

        # A class of cells draws respondents in proportion to its cells' expected counts.
        sets, eta = self._cell_predictors(frame, list(self._study.predictor.encoding.variables))
        totals = np.array([logsumexp(own, axis=1) for own in eta])
        return softmax(np.log(self.masses.to_numpy()) + totals)[sets]

    def _draw(self, data: Rankings, random: np.random.Generator) -> np.ndarray:
        if self.mixing == "respondent":
            return super()._draw(data, random)
        frame = data.covariates
        variables = [name for name in self._study.answers.table if name in frame.columns]
        sets, eta = self._cell_predictors(frame, variables)
        patterns = self._study.family._patterns(self._answers).codes
        chosen = np.zeros(len(frame), dtype=np.int64)
        for at, own in enumerate(eta):
            classes = random.choice(self.classes, len(patterns), p=self.masses.to_numpy())
            probs = softmax(own[classes, np.arange(len(patterns))])
            chosen[sets == at] = random.choice(len(patterns), (sets == at).sum(), p=probs)
        return patterns[chosen]

    def _cell_predictors(
        self, frame: pd.DataFrame, variables: list
    ) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        """Return each row's covariate set, and set by set, classes × patterns of log odds."""
        x = self._study.predictor.encoding.encode(frame)
        sets, first = group_rows(frame, variables)
        columns, extra = self._layout.component.data.shared, self._extra(np.arange(self.classes))
        utilities = self._log_worths(x[first]) / self._study.predictor.unit
        return sets, (columns.log_odds(own, extra) for own in utilities)
