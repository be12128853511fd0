"""Each class's mean of variables that were not in the model."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from rankjax.data.frames import numeric_column
from rankjax.data.grouping import level_codes
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, listing, quote, warn
from rankjax.inference.estimate import Estimate
from rankjax.inference.report import Report
from rankjax.preference.fitting.standard_errors import labelled
from rankjax.preference.fitting.three_step import FirstStep, bch_means
from rankjax.runtime.progress import progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_LEVELS = 100
"""The most levels of a variable whose proportions are compared between classes."""

_FEW_RESPONDENTS = 10

METHODS = {
    "bch": "corrected for misclassification (BCH)",
    "expected": "weighted by the posterior, which shrinks differences",
    "assigned": "of the respondents assigned, which shrinks differences",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassMeans(Estimate):
    """Means by class. ``params`` is indexed by variable and class.

    A variable that is not numeric has a proportion for each level, named as ``"area[rural]"``.
    """

    _rows: Mapping[Hashable, tuple[int, ...]]  # each variable's rows of `table` that are tested

    @property
    def table(self) -> pd.DataFrame:
        """The means as variables × classes."""
        return self._wide(self.params)

    @property
    def tests(self) -> pd.DataFrame:
        """For each variable, the Wald test that all classes have the same mean or proportions."""
        rows, count = self.table.shape
        differences = np.eye(count)[:-1] - np.eye(count)[-1]
        tests = []
        for own in self._rows.values():
            try:
                tests.append(self.test(np.kron(np.eye(rows)[list(own)], differences)).tidy())
            except DataError:  # a singular covariance; the notes say which variable has it
                tests.append(pd.DataFrame(np.nan, [0], ["statistic", "df", "pvalue"]))
        index = pd.Index(list(self._rows), name="variable", tupleize_cols=False)
        return pd.concat(tests).set_axis(index).astype({"df": "Int64"})

    def plot(self, *, level: float = 0.95) -> "Figure":
        """Draw each class's mean with its interval, in a panel for each row of ``table``."""
        from rankjax.plots.classes import plot_means

        return plot_means(self.tidy(level=level), level)

    def _wide(self, values: pd.Series) -> pd.DataFrame:
        rows, columns = (values.index.get_level_values(at).unique() for at in (0, 1))
        return pd.DataFrame(values.to_numpy().reshape(len(rows), -1), rows, columns, copy=True)

    def _report(self) -> Report:
        tests, notes = self.tests, list(self.notes)
        if len(untested := tests.index[tests["pvalue"].isna()]):
            notes.append(f"Too few respondents or clusters vary in {listing(untested)} for a test.")
        tables = {"Means": self.table, "Standard errors": self._wide(self.se)}
        return Report(self._title, self._facts, {**tables, "Tests of equal classes": tests}, notes)


def class_means(first: FirstStep, outside: pd.DataFrame, method: str) -> ClassMeans:
    """Estimate each variable's means from all the respondents who have it."""
    if not len(outside.columns):
        raise DataError("Name at least one variable to compare the classes by.")
    fitted = UsedRows.of(outside.index).without(first.respondents.cells < 0, None)
    names: list[Hashable] = []
    parts: list[tuple[np.ndarray, np.ndarray]] = []
    notes: list[str] = []
    rows, unknown = {}, []
    for name in progress(list(outside.columns), "Variables"):
        used = fitted.complete(outside, [name])
        weights = first.weights * used.kept
        columns = _columns(outside[name], weights > 0)
        rows[name] = tuple(range(len(names), len(names) + max(len(columns) - 1, 1)))
        answered = _Answered.of(first, weights > 0, method)
        own = [answered.means(values) for values in columns.values()]
        unknown += [answered.unknown] * len(columns)
        notes += map(warn, answered.cautions(name))
        names, parts, notes = [*names, *columns], [*parts, *own], [*notes, *used.notes]
        means, known = np.array([each for each, _ in own]), np.array([*columns.values()])
        ends = known[:, weights > 0].min(), known[:, weights > 0].max()
        means = means[:, ~answered.unknown]
        if (np.abs(means.clip(*ends) - means) > 1e-9 * (ends[1] - ends[0])).any():
            notes.append(
                f"The correction puts a mean of {quote(name)} outside the range of its values. "
                "Read it as near that end."
            )
    labels = [(name, label) for name in names for label in first.labels]
    if len(set(labels)) < len(labels):
        raise DataError(f"Two variables or levels among {listing(names)} share a name. Rename one.")
    estimate, influence = (np.hstack(each) for each in zip(*parts, strict=True))
    source = "with the mixture's own uncertainty" if method == "bch" else "taking classes as known"
    fields = first.error_fields(estimate, influence, labels, source)
    lacking = np.concatenate(unknown)
    estimate = np.where(lacking, np.nan, estimate)
    fields["_covariance"] = np.where(lacking | lacking[:, None], np.nan, fields["_covariance"])
    count = f"{np.count_nonzero(first.weights):,}"
    fields["_facts"] = {"Means": METHODS[method], "Respondents": count, **fields["_facts"]}
    fields["notes"] = (*notes, *fields.get("notes", ()))
    params = labelled(estimate, labels, "class").rename_axis(["variable", "class"])
    return ClassMeans(**fields, params=params, _rows=rows, _title="Means by class")


def _columns(column: pd.Series, used: np.ndarray) -> dict[Hashable, np.ndarray]:
    """Return the values, or an indicator of each level, with zeros where they are not used."""
    name, kept = column.name, column[used].infer_objects()
    if kept.nunique() < 2:
        raise DataError(f"{quote(name)} does not vary among the fitted respondents. Leave it out.")
    if pd.api.types.is_numeric_dtype(kept):
        found = {name: numeric_column(kept.astype(float))}
    else:
        codes, levels = level_codes(kept)
        if len(present := np.unique(codes)) > MAX_LEVELS:
            raise DataError(
                f"{quote(name)} is not numeric and has {len(present):,} levels, past the limit of "
                f"{MAX_LEVELS}. Convert it with pandas.to_numeric, or merge levels."
            )
        found = {f"{name}[{levels[at]}]": codes == at for at in present}
    return {key: np.bincount(np.flatnonzero(used), each, len(used)) for key, each in found.items()}


@dataclass(frozen=True, eq=False)
class _Answered:
    """Each class's ``share`` of respondents who have a variable, with its ``influence``.

    A mean is the ratio of two means over all respondents, since the correction for
    misclassification holds in the whole sample, and not among those who chose to answer.
    """

    first: FirstStep
    method: str
    marks: np.ndarray
    share: np.ndarray
    influence: np.ndarray

    @classmethod
    def of(cls, first: FirstStep, marks: np.ndarray, method: str) -> Self:
        if marks[first.weights > 0].all():
            shape = first.posterior.shape
            return cls(first, method, marks, np.ones(shape[1]), np.zeros(shape))
        return cls(first, method, marks, *_means(first, 1.0 * marks, method))

    @cached_property
    def counts(self) -> np.ndarray:
        """About how many respondents of each class have the variable."""
        first = self.first
        counted = 1.0 * (first.weights > 0) if first.sampled else first.weights
        return self.share * (counted @ _memberships(first, self.method))

    @cached_property
    def unknown(self) -> np.ndarray:
        """Marks the classes that may have no such respondent, or only one."""
        scales, copies = self.first.units
        se = np.sqrt(copies @ (scales @ self.influence) ** 2)
        return (self.counts < 2) | (self.share < 2 * se)

    def cautions(self, name: Hashable) -> Iterator[str]:
        labels = self.first.labels
        if self.unknown.any():
            yield (
                f"Hardly anyone in class {listing(labels[self.unknown])} has a value of "
                f"{quote(name)}, so its mean there is NaN. Read the other classes' means alone."
            )
        if (few := (self.counts < _FEW_RESPONDENTS) & ~self.unknown).any():
            yield (
                f"Fewer than {_FEW_RESPONDENTS} respondents of class {listing(labels[few])} have a "
                f"value of {quote(name)}, so its interval there may be too short."
            )

    def means(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each class's mean, and respondents × classes of influence."""
        centre = np.average(values, weights=self.first.weights * self.marks)
        sums, influence = _means(self.first, (values - centre) * self.marks, self.method)
        share = np.where(self.unknown, np.inf, self.share)
        return centre + sums / share, (influence - sums / share * self.influence) / share


def _memberships(first: FirstStep, method: str) -> np.ndarray:
    return first.assigned if method == "assigned" else first.posterior


def _means(first: FirstStep, values: np.ndarray, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each class's mean over all respondents, and respondents × classes of influence."""
    weights = first.weights
    if method == "bch":
        return bch_means(first, values, weights)
    shares = _memberships(first, method)
    if not (sizes := weights @ shares).all():
        raise DataError("A class has no respondent. Use fewer classes.")
    means = (weights * values) @ shares / sizes
    return means, shares * (values[:, None] - means) / sizes * (weights > 0)[:, None]
