"""What every mixture offers: the classes' sizes, and who belongs to them."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import Respondents
from rankjax.data.formula import Encoding, formula_variables
from rankjax.data.frames import Table, as_frame, as_names, check_choice
from rankjax.errors import DataError
from rankjax.inference.classes import CARELESS, ClassLayout
from rankjax.inference.comparability import Comparability
from rankjax.inference.likelihood_fit import LikelihoodFit
from rankjax.inference.wald import coefficient_table, critical_value
from rankjax.preference.fitting import follow_up
from rankjax.preference.fitting.three_step import FirstStep
from rankjax.preference.results import class_means
from rankjax.preference.results.class_means import ClassMeans
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, Runtime

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rankjax.survey import Design

By = Hashable | Iterable[Hashable] | Table
"""Columns of the data, or outside variables: matched by index if pandas, else by position."""

Label = int | str
"""A class's number, or ``"careless"``."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentClasses(LikelihoodFit):
    """A mixture of classes, numbered from 1 in order of falling mass.

    The last class is the reference. The terms ``class[1]``, … of ``params`` are what each other
    class adds to it, and the ``membership:`` terms are the log odds of a class against it.
    A class that answers at random is labelled ``"careless"``, and so are its log odds against
    all the others.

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

    _SE_METHODS: ClassVar[tuple[str, ...]] = (*LikelihoodFit._SE_METHODS, "em")

    @property
    def classes(self) -> int:
        """The number of classes, not counting a careless one."""
        return self._layout.classes

    @property
    def careless_share(self) -> float | None:
        """The proportion of respondents who answer at random; None without ``careless=True``."""
        return self.masses.to_dict().get(CARELESS)

    @property
    def entropy(self) -> float:
        """How sharply the answers sort respondents: 1 with certainty, 0 with equal chances.

        It is one less the posterior's mean entropy over the log of the number of classes.
        """
        from scipy.special import entr

        if len(self.masses) == 1:
            return 1.0
        shares, weights = self._counted("expected")
        doubt = weights @ entr(shares).sum(axis=1) / (weights @ shares).sum()
        return float(1 - doubt / np.log(len(self.masses)))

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
        best = self._row_posterior.argmax(axis=1)[cells]
        values = pd.arrays.IntegerArray(best + 1, cells < 0)
        if self.careless_share is not None:
            values = pd.Categorical.from_codes(np.where(cells < 0, -1, best), self.masses.index)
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
        self, by: By, first: Label, second: Label, *, method: str = "assigned", level: float = 0.95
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

    @recorded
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

        To estimate the mixture and these effects together, refit it with ``membership=``.

        Args:
            formula: The terms, such as ``"country * urban"``.
            outside: The variables, matched as for ``class_table``; by default the data's own.
            method: ``"assigned"`` and ``"expected"``, as for ``class_table``, take the classes as
                known, which shrinks the effects. ``"ml"`` corrects for misclassification, with
                standard errors that carry the mixture's own uncertainty. Where respondents differ
                in their covariates or number of answers, it becomes ``"two_step"``, which uses each
                one's own likelihood in place of one table of misclassification.
        """
        check_choice("method", method, follow_up.METHODS)
        if outside is None:
            outside = formula_variables(formula, self._respondents.frame)
        order = np.arange(len(self.masses))
        order = np.r_[np.delete(order, self.classes - 1), self.classes - 1]
        with self._solution.choice.compute(device, precision) as runtime:
            first_step = self._first_step(runtime, order)
            return follow_up.regression(formula, self._outside(outside), first_step, method)

    @recorded
    def class_means(
        self,
        variables: By,
        *,
        method: str = "bch",
        device: Device = None,
        precision: Precision = None,
    ) -> ClassMeans:
        """Estimate each class's mean of outside variables, and test that the classes are equal.

        Args:
            variables: Named or matched as for ``class_table``. One that is not numeric gets a
                proportion for each level. Each uses all the respondents who have it.
            method: ``"bch"`` corrects for misclassification, with standard errors that carry the
                mixture's own uncertainty. ``"expected"`` and ``"assigned"`` take the classes as
                known.
        """
        check_choice("method", method, class_means.METHODS)
        with self._solution.choice.compute(device, precision) as runtime:
            first_step = self._first_step(runtime, np.arange(len(self.masses)))
            return class_means.class_means(first_step, self._outside(variables), method)

    def plot_effects(self, *, reference: int | None = None, level: float = 0.95) -> "Figure":
        """Draw what each class adds to the ``reference`` class, by default the last.

        Where covariate effects vary by class, these are the differences at their baseline.
        """
        from rankjax.plots.classes import plot_effects

        if self.classes < 2:
            raise DataError("There is only one class, so there are no class effects to draw.")
        reference = self.classes if reference is None else reference
        check_choice("reference", reference, self._numbered)
        terms, index = [f"class[{label}]" for label in self._numbered], self.params.index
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
        return plot_effects(coefficient_table(effects, se, level, df), reference, level)

    def plot_mosaic(self, by: By, *, method: str = "expected") -> "Figure":
        """Draw ``class_table`` as a mosaic, whose areas are numbers of respondents."""
        from rankjax.plots.classes import plot_mosaic

        return plot_mosaic(self.class_table(by, method=method))

    def plot_log_odds(
        self, by: By, first: Label, second: Label, *, method: str = "assigned", level: float = 0.95
    ) -> "Figure":
        """Draw ``class_log_odds``, with a series for each level of any further variables."""
        from rankjax.plots.classes import plot_log_odds

        table = self.class_log_odds(by, first, second, method=method, level=level)
        return plot_log_odds(table, first, second, level)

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

    def _first_step(self, runtime: Runtime, order: np.ndarray) -> FirstStep:
        """Hand the fit to a follow-up, with its classes in the given order."""
        if len(order) < 2:
            raise DataError("There is only one class, so there is nothing to explain.")
        return FirstStep(
            runtime=runtime,
            solution=self._solution,
            layout=self._layout,
            respondents=self._respondents,
            design=self._design,
            labels=self.masses.index[order],
            slots=self._layout.occupied[order],
            posterior=self._counted("expected")[0][:, order],
            circumstances=self._circumstances()[self._respondents.cells],
            sampling=self._weighting_effect is not None,
        )

    @property
    def _comparability(self) -> Comparability:
        careless = self._layout.careless is not None
        return super()._comparability._replace(classes=self.classes, careless=careless)

    def _circumstances(self) -> np.ndarray:
        """The likelihood's rows × all that is known to make some easier to classify."""
        return self._layout.membership_rows

    def _counted(self, method: str) -> tuple[np.ndarray, np.ndarray]:
        """Each respondent's share in each class, all zero if left out, and their weights."""
        check_choice("method", method, ("expected", "assigned"))
        shares, cells = self._row_posterior, self._respondents.cells
        if method == "assigned":
            shares = np.eye(len(self.masses))[shares.argmax(axis=1)]
        return shares[cells] * (cells >= 0)[:, None], self._respondents.weights

    @property
    def _numbered(self) -> pd.Index:
        """The classes that have parameters of their own."""
        return pd.RangeIndex(1, self.classes + 1, name="class")

    def _careless_interval(self, level: float = 0.95) -> np.ndarray:
        """The interval of ``careless_share``, symmetric in log odds."""
        from scipy.special import expit, logit

        layout, size = self._layout, len(self._layout.varying)
        rows, own = layout.membership_rows, slice(size - layout.terms, size)
        shares, weights = expit(rows @ self._solution.estimate[own]), layout.component.weights
        share = np.clip(np.average(shares, weights=weights), 1e-300, 1 - 1e-16)
        gradient = np.zeros((1, len(self.params)))
        gradient[0, own] = np.average(rows.T * shares * (1 - shares), axis=1, weights=weights)
        gradient /= share * (1 - share)
        se = np.sqrt(gradient @ self._working._cov @ gradient.T).item()
        margin = critical_value(level, self._working._df_of(gradient).item()) * se
        return expit(logit(share) + np.array([-margin, margin]))

    def _fit_facts(self) -> dict[str, str]:
        facts = super()._fit_facts()
        if (share := self.careless_share) is not None:
            lower, upper = self._careless_interval()
            facts["Careless"] = f"{share:.1%} (95% interval {lower:.1%} to {upper:.1%})"
        if len(self.masses) > 1:
            facts["Entropy"] = f"{self.entropy:.3f}"
            search = f"{self.starts_at_best} of {self.starts} starts reached this optimum"
            facts["Search"] = search if self.starts else "none; the parameters were given"
        return facts

    def _tables(self) -> dict[str, pd.DataFrame]:
        shares, weights = self._counted("expected")
        best = self._counted("assigned")[0] * weights[:, None]
        with np.errstate(invalid="ignore"):  # a class may be nobody's most probable one
            certainty = (best * shares).sum(axis=0) / best.sum(axis=0)
        sizes = pd.DataFrame({"mass": self.masses, "share": self.shares, "certainty": certainty})
        caption = "Classes (certainty: mean posterior of the respondents assigned to it)"
        return {caption: sizes, **super()._tables()}
