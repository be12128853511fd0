"""The occasions of repeated answers, and how the worths change between them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple, Self, TypeVar, cast

import numpy as np
import pandas as pd

from rankjax.data.answers.linked import LinkedAnswers
from rankjax.data.formula import Encoding
from rankjax.data.frames import Table, unknown_name
from rankjax.data.new_data import fitted_columns
from rankjax.data.observations import Observations
from rankjax.errors import DataError
from rankjax.inference.wald import WaldTest, critical_values
from rankjax.preference.fitting.study import Study
from rankjax.preference.results.preference import PreferenceFit

_Data = TypeVar("_Data", bound=Observations)


class Occasions(NamedTuple):
    """The covariate that orders a study's answers, if there is one, and its levels."""

    name: Hashable | None
    labels: pd.Index
    encoding: Encoding

    @classmethod
    def in_study(cls, study: Study) -> Self:
        """Return those of a study of whole patterns."""
        labels = pd.Index(cast(LinkedAnswers, study.answers).occasions, tupleize_cols=False)
        return cls(study.data._occasion, labels, study.predictor.encoding)

    @property
    def in_formula(self) -> bool:
        """Whether the worths may differ between the occasions."""
        return self.name is not None and self.name in self.encoding.variables

    def of(self, frame: pd.DataFrame) -> np.ndarray:
        """Return each row's occasion. A table that the formula needs none in is about the first."""
        if self.name is None or not (self.name in frame.columns or self.in_formula):
            return np.zeros(len(frame), dtype=np.int64)
        column = frame[fitted_columns(frame, [self.name])[0]].astype(object)
        if ((when := self.labels.get_indexer(column)) < 0).any():
            raise unknown_name(column.iloc[when.argmin()], self.labels, "occasion")
        return when

    def moved(self, frame: pd.DataFrame, when: np.ndarray | int) -> pd.DataFrame:
        """Return the same rows on other occasions."""
        if self.name is not None:
            frame, codes = frame.copy(), np.broadcast_to(when, len(frame))
            frame[self.name] = pd.Categorical.from_codes(codes, self.labels)
        return frame

    def as_fitted(self, data: _Data) -> _Data:
        """Code other data's occasions as these are."""
        fitted_columns(data.covariates, [] if self.name is None else [self.name])
        frame = self.moved(data.covariates, self.of(data.covariates))
        return replace(data, covariates=frame, _occasion=self.name)

    def steps(self, table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the rows after the first occasion, and their columns' change since the last."""
        if not self.in_formula:
            raise DataError(
                "This model has no terms for change between occasions. Use fit_repeated, without "
                "change=False."
            )
        table = table[self.of(table) > 0]
        if table.empty:
            raise DataError("The first occasion has none before it. Name a later one in newdata.")
        earlier = self.moved(table, self.of(table) - 1)
        return table, self.encoding.encode(table) - self.encoding.encode(earlier)


def change_test(fit: PreferenceFit) -> WaldTest:
    """Test that the worths are the same on all occasions, at any values of the covariates."""
    from scipy import linalg

    study, occasions = fit._study, Occasions.in_study(fit._study)
    steps = linalg.orth(occasions.steps(study.covariates.table)[1].T, 1e-10).T
    differences = np.diff(np.eye(len(fit.items)), axis=0)
    jacobian = study.predictor.linearised(study.predictor.start, steps).jacobian
    contrasts = jacobian.T @ np.kron(steps, differences).T
    maps = fit._population.class_maps(len(fit.params))
    by_class = np.hstack([each.T @ contrasts for each in maps])
    test = fit._working.test(linalg.orth(by_class, 1e-10).T)
    return replace(test, hypothesis=f"no change with {occasions.name}")


def change_table(fit: PreferenceFit, newdata: Table, level: float) -> pd.DataFrame:
    """Return each item's change in centred log worth since the occasion before."""
    table, steps = Occasions.in_study(fit._study).steps(fit._sets(newdata)[0])
    count, ((_, classes),), parts = len(fit.items), fit._coefficients(steps), []
    centring = np.eye(count) - 1 / count
    for step, own in ((step, own) for step in steps for own in classes):
        change = centring @ (step @ own.values)
        se = np.sqrt(np.diag(centring @ own.log_worth_cov(step) @ centring).clip(0))
        df = own.centred_df(step[None], np.full((1, count), 1 / count))[0]
        margin = critical_values(level, df) * se
        parts.append(np.c_[change, se, change - margin, change + margin])
    columns = ["change", "se", "lower", "upper"]
    return pd.DataFrame(np.vstack(parts), fit._index(table, "item"), columns)
