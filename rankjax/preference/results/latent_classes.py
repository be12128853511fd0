"""What every mixture offers: the classes' sizes, and who belongs to them."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import Respondents
from rankjax.data.formula import Encoding, formula_variables
from rankjax.data.frames import Table, as_frame, as_names, check_choice
from rankjax.errors import DataError
from rankjax.inference.classes import ClassLayout
from rankjax.inference.likelihood_fit import LikelihoodFit
from rankjax.inference.runtime import Device, Precision
from rankjax.inference.wald import coefficient_table
from rankjax.preference.fitting import follow_up
from rankjax.preference.fitting.options import FitOptions
from rankjax.preference.results.worths import softmax

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rankjax.survey import Design

By = Hashable | Iterable[Hashable] | Table
"""Columns of the data, or outside variables: matched by index if pandas, else by position."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentClasses(LikelihoodFit):
    """A mixture of classes, numbered from 1 in order of falling mass.

    The last class is the reference. The terms ``class[1]``, … of ``params`` are what each other
    class adds to it, and the ``membership:`` terms are the log odds of a class against it.

    Attributes:
        masses: The classes' prior probabilities: proportions of respondents, or with
            ``mixing="cell"`` of cells.
        shares: The classes' proportions of respondents: the weighted mean of ``posterior``.
        starts: The number of starting points that were tried.
        starts_at_best: How many of them reached this optimum.
    """

    masses: pd.Series
    shares: pd.Series
    starts: int
    starts_at_best: int
    _layout: ClassLayout
    _respondents: Respondents
    _membership: Encoding
    _row_posterior: np.ndarray  # the likelihood's rows × classes
    _design: "Design | None" = None

    _ERROR_METHODS: ClassVar[tuple[str, ...]] = (*LikelihoodFit._ERROR_METHODS, "em")

    @property
    def classes(self) -> int:
        """The number of classes."""
        return self._layout.classes

    @property
    def posterior(self) -> pd.DataFrame:
        """Respondents × classes, given their answers; NaN for respondents left out."""
        cells = self._respondents.cells
        values = np.where(cells[:, None] < 0, np.nan, self._row_posterior[cells])
        return pd.DataFrame(values, index=self._respondents.index, columns=self.masses.index)

    @property
    def assigned(self) -> pd.Series:
        """Each respondent's most probable class; missing for respondents left out."""
        cells = self._respondents.cells
        values = pd.arrays.IntegerArray(self._row_posterior.argmax(axis=1)[cells] + 1, cells < 0)
        return pd.Series(values, index=self._respondents.index, name="class")

    def class_table(self, by: By, *, method: str = "expected") -> pd.DataFrame:
        """Count respondents in each class by the levels of outside variables.

        Args:
            by: One or more columns of the data, or outside variables. A pandas Series or table
                is matched by its index, and an array or any other table by position.
            method: ``"expected"`` sums the posterior probabilities. ``"assigned"`` counts each
                respondent in the most probable class.
        """
        return follow_up.class_table(self._outside(by), *self._counted(method), self.masses.index)

    def class_log_odds(
        self, by: By, first: int, second: int, *, method: str = "assigned", level: float = 0.95
    ) -> pd.DataFrame:
        """Return the log odds of class ``first`` against ``second`` in each cell of ``by``.

        Half a respondent is added to each count, so that an empty class gives a finite value.
        """
        for label in (first, second):
            check_choice("class", label, self.masses.index)
        if first == second:
            raise DataError(f"first and second are both class {first}. Name two classes.")
        if self._design is not None:
            raise DataError(
                "The intervals of observed log odds take the rows as independent, which a survey "
                "design denies. Use class_regression(), which allows for the design."
            )
        table = self.class_table(by, method=method)
        return follow_up.log_odds(table[first], table[second], level)

    def class_regression(
        self,
        formula: str,
        *,
        outside: Table = None,
        method: str = "assigned",
        device: Device = None,
        precision: Precision = None,
    ) -> LikelihoodFit:
        """Regress class on outside variables by a multinomial logit, against the last class.

        It takes the classes as known, which shrinks its effects toward zero. To estimate both
        together, refit the mixture with ``membership=``.

        Args:
            formula: The terms, such as ``"country * urban"``.
            outside: The variables, matched as for ``class_table``; by default the data's own.
            method: As for ``class_table``.
        """
        if outside is None:
            outside = formula_variables(formula, self._respondents.frame)
        if self.classes < 2:
            raise DataError("There is only one class, so there is nothing to explain.")
        if self._design is not None and self._respondents.owners is not None:
            raise DataError(
                "The design's rows are answers, but this regression's are respondents. Refit "
                "the mixture with membership=, which allows for the design."
            )
        table, counted = self._outside(outside), self._counted(method)
        with self._solution.choice.compute(device, precision) as runtime:
            return follow_up.regression(runtime, formula, table, *counted, FitOptions(self._design))

    def plot_effects(self, *, reference: int | None = None, level: float = 0.95) -> "Figure":
        """Draw what each class adds to the ``reference`` class, by default the last.

        Where covariate effects vary by class, these are the differences at their baseline.
        """
        from rankjax.plots.classes import plot_effects

        if self.classes < 2:
            raise DataError("There is only one class, so there are no class effects to draw.")
        reference = self.classes if reference is None else reference
        check_choice("reference", reference, self.masses.index)
        terms, index = [f"class[{label}]" for label in self.masses.index], self.params.index
        own = index.isin(terms, level=0)
        items = index[own].get_level_values(1)[: own.sum() // (self.classes - 1)]
        shifts = np.eye(self.classes)[:, :-1]  # the last class has no parameters of its own
        others = np.delete(shifts - shifts[reference - 1], reference - 1, axis=0)
        contrasts = np.kron(others, np.eye(len(items)))
        del terms[reference - 1]
        labels = pd.MultiIndex.from_product([terms, items])
        effects = pd.Series(contrasts @ self.params.to_numpy()[own], labels)
        variances = np.sum(contrasts @ self._cov[np.ix_(own, own)] * contrasts, axis=1)
        se = np.sqrt(np.maximum(variances, 0))
        df = self._df_of(contrasts @ np.eye(len(index))[own])
        return plot_effects(coefficient_table(effects, se, level, df), reference)

    def plot_mosaic(self, by: By, *, method: str = "expected") -> "Figure":
        """Draw ``class_table`` as a mosaic, whose areas are numbers of respondents."""
        from rankjax.plots.classes import plot_mosaic

        return plot_mosaic(self.class_table(by, method=method))

    def plot_log_odds(
        self, by: By, first: int, second: int, *, method: str = "assigned", level: float = 0.95
    ) -> "Figure":
        """Draw ``class_log_odds``, with a series for each level of any further variables."""
        from rankjax.plots.classes import plot_log_odds

        table = self.class_log_odds(by, first, second, method=method, level=level)
        return plot_log_odds(table, first, second)

    def _outside(self, by: By) -> pd.DataFrame:
        if isinstance(by, pd.Series):
            by = by.to_frame("group" if by.name is None else by.name)
        elif isinstance(by, np.ndarray | pd.Categorical) and by.ndim == 1:
            by = {"group": by}
        if not (isinstance(by, pd.DataFrame | Mapping) or hasattr(by, "to_pandas")):
            return self._respondents.table(list(dict.fromkeys(as_names(by))))
        frame, index = as_frame(by, "The table of outside variables"), self._respondents.index
        parts = by.values() if isinstance(by, Mapping) else [by]
        if not any(isinstance(part, pd.Series | pd.DataFrame) for part in parts):
            if len(frame) != len(index):
                raise DataError(
                    f"The outside variables have {len(frame):,} rows, but there are "
                    f"{len(index):,} respondents. Give one row for each row of the posterior."
                )
            return frame.set_axis(index)
        if frame.index.equals(index):
            return frame
        if not (frame.index.is_unique and index.isin(frame.index).all()):
            raise DataError(
                "The outside variables must have a row for every respondent, under the index of "
                "the posterior. Align them."
            )
        return frame.reindex(index)

    def _counted(self, method: str) -> tuple[np.ndarray, np.ndarray]:
        """Each respondent's share in each class, all zero if left out, and their weights."""
        check_choice("method", method, ("expected", "assigned"))
        shares, cells = self._row_posterior, self._respondents.cells
        if method == "assigned":
            shares = np.eye(self.classes)[shares.argmax(axis=1)]
        return shares[cells] * (cells >= 0)[:, None], self._respondents.weights

    def _prior_probs(self, frame: pd.DataFrame) -> np.ndarray:
        logits = self._layout.unpack(self._solution.optimum.vector).logits
        return softmax(self._membership.encode(frame) @ logits.T)

    def _fit_facts(self) -> dict[str, str]:
        facts = super()._fit_facts()
        if self.classes > 1:
            facts["Search"] = f"{self.starts_at_best} of {self.starts} starts reached this optimum"
            facts["Converged"] = facts.pop("Converged")
        return facts

    def _tables(self) -> dict[str, Any]:
        shares, weights = self._counted("expected")
        best = self._counted("assigned")[0] * weights[:, None]
        with np.errstate(invalid="ignore"):  # a class may be nobody's most probable one
            certainty = (best * shares).sum(axis=0) / best.sum(axis=0)
        sizes = pd.DataFrame({"mass": self.masses, "share": self.shares, "certainty": certainty})
        caption = "Classes (certainty: mean posterior of the respondents assigned to it)"
        return {caption: sizes, **super()._tables()}
