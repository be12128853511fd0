"""The predictive distribution of whole patterns, whose pairs and occasions depend on each other."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from rankjax.data.answers.linked import Grid, LinkedAnswers
from rankjax.data.grouping import group_matrix
from rankjax.data.observations import Observations
from rankjax.data.occasions import (
    INCOMPLETE,
    Waves,
    link_occasions,
    repeat_respondents,
    with_incomplete,
)
from rankjax.data.rank_codes import check_size
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError
from rankjax.inference.model import Parameters
from rankjax.kernels.paired_pattern import as_matrix, pair_number
from rankjax.preference.families import paired_draws
from rankjax.preference.families.paired_pattern import PairedPattern
from rankjax.preference.families.paired_terms import PatternTerms
from rankjax.preference.fitting.study import Study
from rankjax.preference.results.occasions import Occasions
from rankjax.preference.results.predictive import Predictive
from rankjax.runtime.computing import Runtime

Expectation = Callable[[Runtime, PatternTerms, np.ndarray, Parameters], np.ndarray]
LogWorths = Callable[[pd.DataFrame], np.ndarray]
"""Turns a table of covariates into rows × classes × all the items."""


def pattern_terms(study: Study) -> PatternTerms:
    """Return the terms that link the pairs of a study of whole patterns."""
    return cast(PairedPattern, study.family)._terms(cast(LinkedAnswers, study.answers))


class PatternPredictive(Predictive):
    """A prediction for one occasion takes the row's covariates to hold on the others too."""

    def needs_all_items(self, kind: str) -> bool:
        return kind in ("rank", "first")

    def by_class(
        self, kind: str, data: Observations, rows: np.ndarray, items: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        if kind == "worth":
            return super().by_class(kind, data, rows, items, known)
        frame, (distinct, row) = data.covariates, np.unique(rows, return_inverse=True)
        when = self._occasions.of(frame)[rows]
        every = np.tile(np.arange(len(data._items)), (len(distinct), 1))

        def log_worths(moved: pd.DataFrame) -> np.ndarray:
            return self.population.log_worths_of(replace(data, covariates=moved), distinct, every)

        if kind != "outcomes":
            return self._of_orders(kind, frame, log_worths, row, when, items)
        tables = self._tables(frame, log_worths, paired_draws.outcome_probs)
        pair = pair_number(*np.sort(items).T)
        probs = np.stack([values[site[row], when, pair] for values, site in tables], axis=1)
        return np.where((items[:, 0] < items[:, 1])[:, None, None], probs[..., ::-1], probs)

    def at_covariates(
        self, kind: str, frame: pd.DataFrame, items: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        if kind == "worth":
            return super().at_covariates(kind, frame, items, known)

        def log_worths(moved: pd.DataFrame) -> np.ndarray:
            return self.population.log_worths(self.study.predictor.encoding.encode(moved))

        rows, when = np.arange(len(frame)), self._occasions.of(frame)
        return self._of_orders(kind, frame, log_worths, rows, when, items)

    def score(self, data: Waves) -> pd.Series:
        predictor, occasions = self.study.predictor, self._occasions
        if not isinstance(data, Observations) and occasions.name is not None:
            data = link_occasions(data, occasion=occasions.name)
        if isinstance(data, Observations):
            data = occasions.as_fitted(data)
            if INCOMPLETE in predictor.encoding.terms and INCOMPLETE not in data.covariates:
                data = with_incomplete(data._with_items(predictor.items))
        return super().score(data)

    def resampled(
        self, data: Rankings, weights: np.ndarray, size: int | None, seed: int
    ) -> tuple[Rankings, np.random.Generator]:
        """With occasions, ``size`` and whole weights count respondents, with all their rows."""
        occasions, count = self._occasions, len(data._items)
        if occasions.name is None:
            return super().resampled(data, weights, size, seed)
        data = occasions.as_fitted(data)
        if size is not None:
            check_size(size, count * len(occasions.labels))
            owners, random = data._owners()[0], np.random.default_rng([seed, 1])
            shares = np.zeros(owners.max() + 1)
            np.maximum.at(shares, owners, weights)
            weights = random.multinomial(size, shares / shares.sum())[owners] * (weights > 0)
        if (weights % 1).any():
            return super().resampled(data, weights, None, seed)
        check_size(int(weights.sum()), count)
        return repeat_respondents(data, weights.astype(int)), np.random.default_rng(seed)

    def drawn_rankings(self, data: Rankings, random: np.random.Generator) -> np.ndarray:
        data = self._occasions.as_fitted(data)
        grid = Grid.of(data, np.arange(len(data)))
        blank = np.zeros((len(grid.sources), pattern_terms(self.study).pairs), dtype=bool)
        drawn, classes = (each[grid.cells] for each in self._patterns(data, grid, blank, random))
        codes = 1 + (as_matrix(drawn) < 0).sum(axis=2, dtype=np.int16)
        if (careless := classes < 0).any():
            codes[careless] = self.guessing.draw(codes[careless] > 0, random)
        return codes

    def drawn_outcome_probs(
        self, data: Observations, rows: np.ndarray, sides: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """The pairs share the whole pattern, so each has one certain outcome."""
        data = self._occasions.as_fitted(data)
        distinct, row = np.unique(rows, return_inverse=True)
        grid = Grid.of(data, distinct)
        asked = grid.cells[row], pair_number(*np.sort(sides).T)
        blank = np.ones((len(grid.sources), pattern_terms(self.study).pairs), dtype=bool)
        blank[asked] = False
        drawn, classes = self._patterns(data, grid, blank, random)
        margin = drawn[asked] * np.sign(sides[:, 1] - sides[:, 0])
        return np.where(classes[asked[0], None] < 0, self.guessing.outcomes, np.eye(3)[1 - margin])

    @property
    def _occasions(self) -> Occasions:
        return Occasions.in_study(self.study)

    def _of_orders(
        self,
        kind: str,
        frame: pd.DataFrame,
        log_worths: LogWorths,
        rows: np.ndarray,
        when: np.ndarray,
        items: np.ndarray,
    ) -> np.ndarray:
        """Return some ``rows`` of ``log_worths`` × classes × items, each on its own occasion."""
        if len(items) < len(self.study.predictor.items):
            raise DataError(
                "Dependence and carry-over are defined on all the items, so this model does not "
                "rank a subset. Omit items=."
            )
        tables = self._tables(frame, log_worths, partial(paired_draws.expected, kind=kind))
        return np.stack([values[site[rows], when] for values, site in tables], axis=1)[..., items]

    def _tables(
        self, frame: pd.DataFrame, log_worths: LogWorths, expectation: Expectation
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each class, yield sites × occasions × values, and each row's site."""
        occasions, terms = self._occasions, pattern_terms(self.study)
        on_each = [log_worths(occasions.moved(frame, at)) for at in range(len(occasions.labels))]
        utilities = np.stack(on_each, axis=2).swapaxes(0, 1) / self.study.predictor.unit
        for at, utility in enumerate(utilities):
            site, first = group_matrix(utility.reshape(len(utility), -1))
            with self.choice.compute() as runtime:
                values = expectation(runtime, terms, utility[first], self._own(at))
            yield values, site

    def _own(self, number: int) -> Parameters:
        """The family's parameters in one class."""
        extra = self.population.extra(np.array([number]))
        return {name: np.asarray(each[0]) for name, each in extra.items()}

    def _patterns(
        self, data: Observations, grid: Grid, blank: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw cells × pairs, given which are ``blank``. Return each cell's class too."""
        terms, seed = pattern_terms(self.study), random.integers(2**62)
        sources = grid.sources.reshape(-1, terms.occasions)
        items, utility = np.tile(np.arange(terms.items), (len(sources), 1)), []
        for at, rows in enumerate(sources.T):  # one seed gives a respondent one class throughout
            moved = replace(data, covariates=self._occasions.moved(data.covariates, at))
            own, classes = self.population.drawn_log_worths(
                moved, rows, items, np.random.default_rng(seed)
            )
            utility.append(own / self.study.predictor.unit)
        stacked, blank = np.stack(utility, axis=1), blank.reshape(*sources.shape, -1)
        drawn = np.zeros(blank.shape, dtype=np.int8)
        with self.choice.compute() as runtime:
            for at in np.unique(classes[classes >= 0]):
                own = classes == at
                parts = stacked[own], self._own(at), blank[own]
                drawn[own] = paired_draws.draw(runtime, terms, *parts, random)
        return drawn.reshape(len(grid.sources), -1), classes.repeat(terms.occasions)
