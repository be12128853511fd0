"""What fits of whole patterns add: change between occasions, and draws of whole answers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from rankjax.data.answers.linked import Grid, LinkedAnswers
from rankjax.data.frames import Table, unknown_name
from rankjax.data.grouping import group_matrix
from rankjax.data.new_data import fitted_columns
from rankjax.data.observations import Observations
from rankjax.data.occasions import INCOMPLETE, Waves, link_occasions, with_incomplete
from rankjax.errors import DataError
from rankjax.inference.model import Parameters
from rankjax.inference.report import format_pvalue
from rankjax.inference.wald import WaldTest, critical_values
from rankjax.preference.families import paired_draws
from rankjax.preference.families.paired_pattern import PairedPattern
from rankjax.preference.families.paired_terms import PatternTerms
from rankjax.preference.results.offers import held_out
from rankjax.preference.results.preference import PreferenceFit
from rankjax.recipes import recorded
from rankjax.runtime.computing import Runtime

_Data = TypeVar("_Data", bound=Observations)
Expectation = Callable[[Runtime, PatternTerms, np.ndarray, Parameters], np.ndarray]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WholePatternFit(PreferenceFit):
    """A model of each respondent's whole pattern, on one occasion or several. It reports λ.

    Beside the items' parameters, ``params`` may hold ``"tie"``, ``"dependence"``,
    ``"carry_over"``, ``"missing"`` and ``"missing_answer"``. A prediction for one occasion takes
    the row's covariates to hold on the others too.
    """

    @recorded
    def test_change(self) -> WaldTest:
        """Test that the worths are the same on all occasions, at any values of the covariates."""
        from scipy import linalg

        predictor, count = self._study.predictor, len(self.items)
        steps = linalg.orth(self._steps(self._study.covariates.table)[1].T, 1e-10).T
        slopes = predictor.jacobian().T @ np.kron(steps, np.diff(np.eye(count), axis=0)).T
        by_class = np.hstack(
            [each.T @ slopes for each in self._population.class_maps(len(self.params))]
        )
        test = self._working.test(linalg.orth(by_class, 1e-10).T)
        return replace(test, hypothesis=f"no change with {self._study.data._occasion}")

    def changes(self, newdata: Table = None, *, level: float = 0.95) -> pd.DataFrame:
        """Return each item's ``change`` in centred log worth since the occasion before.

        It comes with ``se``, ``lower`` and ``upper``, and does not depend on the reference item.
        """
        table, steps = self._steps(self._sets(newdata)[0])
        count, classes, parts = len(self.items), list(self._coefficients()), []
        centring = np.eye(count) - 1 / count
        for step, fit in ((step, fit) for step in steps for fit in classes):
            change = centring @ (step @ fit.values)
            se = np.sqrt(np.diag(centring @ fit.log_worth_cov(step) @ centring).clip(0))
            df = fit.centred_df(step[None], np.full((1, count), 1 / count))[0]
            margin = critical_values(level, df) * se
            parts.append(np.c_[change, se, change - margin, change + margin])
        columns = ["change", "se", "lower", "upper"]
        return pd.DataFrame(np.vstack(parts), self._index(table, "item"), columns)

    def score(self, new_data: Waves | None = None, *, newdata: Waves | None = None) -> pd.Series:
        """Return log predictive probabilities, as ``PreferenceFit.score`` does.

        Where a whole answer has several rows they share its score equally, so sum them within
        respondents. Repeated answers are given as they were to the fit.
        """
        new_data = held_out(new_data, newdata)
        if not isinstance(new_data, Observations) and self._study.data._occasion is not None:
            new_data = link_occasions(new_data, occasion=self._study.data._occasion)
        if isinstance(new_data, Observations):
            new_data = self._on_fitted_occasions(new_data)
            if self._has_shift and INCOMPLETE not in new_data.covariates:
                new_data = with_incomplete(new_data._with_items(self._study.predictor.items))
        return super().score(cast(Observations, new_data))

    @property
    def _occasions(self) -> pd.Index:
        return pd.Index(cast(LinkedAnswers, self._study.answers).occasions, tupleize_cols=False)

    @property
    def _pattern_terms(self) -> PatternTerms:
        family, answers = self._study.family, self._study.answers
        return cast(PairedPattern, family)._terms(cast(LinkedAnswers, answers))

    @property
    def _has_shift(self) -> bool:
        return INCOMPLETE in self._study.predictor.encoding.terms

    def _when(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's occasion. A table that the formula needs none in is about the first."""
        name, variables = self._study.data._occasion, self._study.predictor.encoding.variables
        if name is None or (name not in frame.columns and name not in variables):
            return np.zeros(len(frame), dtype=np.int64)
        column = frame[fitted_columns(frame, [name])[0]].astype(object)
        if ((when := self._occasions.get_indexer(column)) < 0).any():
            raise unknown_name(column.iloc[when.argmin()], self._occasions, "occasion")
        return when

    def _moved(self, frame: pd.DataFrame, when: np.ndarray | int) -> pd.DataFrame:
        """The same rows on other occasions."""
        if (name := self._study.data._occasion) is not None:
            frame, codes = frame.copy(), np.broadcast_to(when, len(frame))
            frame[name] = pd.Categorical.from_codes(codes, self._occasions)
        return frame

    def _on_fitted_occasions(self, data: _Data) -> _Data:
        name = self._study.data._occasion
        fitted_columns(data.covariates, [] if name is None else [name])
        frame = self._moved(data.covariates, self._when(data.covariates))
        return replace(data, covariates=frame, _occasion=name)

    def _steps(self, table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the rows after the first occasion, and their columns' change since the last."""
        name, encoding = self._study.data._occasion, self._study.predictor.encoding
        if name is None or name not in encoding.variables:
            raise DataError(
                "This model has no terms for change between occasions. Use fit_repeated, without "
                "change=False."
            )
        table = table[self._when(table) > 0]
        if table.empty:
            raise DataError("The first occasion has none before it. Name a later one in newdata.")
        earlier = self._moved(table, self._when(table) - 1)
        return table, encoding.encode(table) - encoding.encode(earlier)

    def _expectations_by_class(
        self,
        frame: pd.DataFrame,
        log_worths: Callable[[pd.DataFrame], np.ndarray],
        expectation: Expectation,
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each class, yield sites × occasions × values, and each row's site.

        ``log_worths`` turns ``frame`` on any one occasion into rows × classes × items.
        """
        on_each = [log_worths(self._moved(frame, at)) for at in range(len(self._occasions))]
        utilities = np.stack(on_each, axis=2).swapaxes(0, 1) / self._study.predictor.unit
        for at, utility in enumerate(utilities):
            site, first = group_matrix(utility.reshape(len(utility), -1))
            with self._solution.choice.compute() as runtime:
                values = expectation(runtime, self._pattern_terms, utility[first], self._own(at))
            yield values, site

    def _all_log_worths(
        self, data: Observations, rows: np.ndarray
    ) -> Callable[[pd.DataFrame], np.ndarray]:
        items = np.tile(np.arange(len(self.items)), (len(rows), 1))
        return lambda frame: self._population.log_worths_of(
            replace(data, covariates=frame), rows, items
        )

    def _own(self, drawn: int) -> dict[str, Any]:
        """The family's parameters in one class."""
        return {
            name: np.asarray(each[0])
            for name, each in self._population.extra(np.array([drawn])).items()
        }

    def _drawn_patterns(
        self, data: Observations, grid: Grid, blank: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw cells × pairs, given which are ``blank``. Return each cell's class too."""
        terms, seed = self._pattern_terms, random.integers(2**62)
        sources = grid.sources.reshape(-1, terms.occasions)
        items, utility = np.tile(np.arange(terms.items), (len(sources), 1)), []
        for at, rows in enumerate(sources.T):  # one seed gives a respondent one class throughout
            moved = replace(data, covariates=self._moved(data.covariates, at))
            own, classes = self._population.drawn_log_worths(
                moved, rows, items, np.random.default_rng(seed)
            )
            utility.append(own / self._study.predictor.unit)
        stacked, blank = np.stack(utility, axis=1), blank.reshape(*sources.shape, -1)
        drawn = np.zeros(blank.shape, dtype=np.int8)
        with self._solution.choice.compute() as runtime:
            for at in np.unique(classes[classes >= 0]):
                own = classes == at
                parts = stacked[own], self._own(at), blank[own]
                drawn[own] = paired_draws.draw(runtime, terms, *parts, random)
        return drawn.reshape(len(grid.sources), -1), classes.repeat(terms.occasions)

    def _fit_facts(self) -> dict[str, str]:
        facts, terms, tests = super()._fit_facts(), self._pattern_terms, {}
        if terms.occasions > 1:
            facts = {"Occasions": ", ".join(map(str, self._occasions)), **facts}
            if self._study.data._occasion in self._study.predictor.encoding.variables:
                tests["Test of change"] = self.test_change
        if self._has_shift:
            tests["Test of those with gaps"] = lambda: self.test(INCOMPLETE)
        for name, test in tests.items():
            try:
                found = test()
            except DataError:  # too few clusters for a joint test; asking for it says so
                continue
            pvalue = format_pvalue(found.pvalue)
            facts[name] = f"Wald {found.statistic:,.2f} on {found.df} df, p-value {pvalue}"
        if terms.skipping is not None:
            facts["Missing pairs"] = "modelled too; one that no term covers has even odds"
            facts.pop("Deviance", None)  # its saturated table leaves out the chance of the gaps
        return facts
