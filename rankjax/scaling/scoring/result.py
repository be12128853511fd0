"""The result of optimal scoring."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from rankjax.data.frames import Table, as_frame, check_choice, check_count
from rankjax.errors import DataError
from rankjax.inference.estimate import Estimate
from rankjax.inference.report import Report
from rankjax.recipes import recorded
from rankjax.scaling.scoring.classify import RULES, Rule, assign, midpoints
from rankjax.scaling.scoring.dimensions import ScoringDimensions
from rankjax.scaling.scoring.outcome_rows import OutcomeRows
from rankjax.scaling.scoring.whitened import Canonical

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OptimalScoring(Estimate):
    """Scores for an outcome's categories, and the regression of those scores.

    Attributes:
        params: The regression's coefficients, which the paper calls attribute weights.
            Their ``se`` and ``cov`` carry the scores' uncertainty.
        scale: The scores as an estimate of their own, with ``se``, ``conf_int`` and ``test``.
        anchors: The categories that score 0 and 1.
        method: ``"eigen"``, ``"oqdv"`` or ``"iterated"``.
        r2: The share of the scores' variance that the regression explains.
        trace: The scores and ``r2`` of each iteration; one row unless the fit is iterated.
        converged: False if the iterated method stopped short of the optimum.
        n_obs: The number of rows used.
        n_dropped: The number of rows left out for a missing value.
    """

    scale: Estimate
    anchors: tuple[Hashable, Hashable]
    method: str
    r2: float
    trace: pd.DataFrame
    converged: bool
    n_obs: int
    n_dropped: int
    _sample: OutcomeRows
    _canonical: Canonical
    _inverse_products: np.ndarray  # (X′WX)⁻¹, for weights that sum to one
    _has_design: bool

    @property
    def scores(self) -> pd.Series:
        """Each category's score."""
        return self.scale.params

    @property
    def _is_coded(self) -> bool:
        return True

    @property
    def iterations(self) -> int:
        """The number of rows of ``trace``."""
        return len(self.trace)

    @property
    def eigenvalues(self) -> pd.Series:
        """The largest R² of each dimension in turn: the squared canonical correlations."""
        values = self._canonical.eigenvalues[: len(self.params) - 1]
        index = pd.RangeIndex(1, len(values) + 1, name="dimension")
        return pd.Series(values, index=index, name="eigenvalue", copy=True)

    @property
    def first_share(self) -> float:
        """The first eigenvalue over the sum of all; 1 if the category means lie on a line."""
        return float(_shares(self.eigenvalues).iloc[0])

    @property
    def residual_se(self) -> float:
        """The standard error of the regression, on the scale of the scores."""
        sample, scores = self._sample, self.scores.to_numpy()
        variance = sample.shares @ (scores - sample.shares @ scores) ** 2
        return float(np.sqrt(variance * max(1 - self.r2, 0) * sample.size / sample.residual_df))

    @property
    def cutoffs(self) -> np.ndarray:
        """The points halfway between neighbouring scores, from low to high."""
        return midpoints(self.scores.to_numpy())

    def standard_errors(self, method: Literal["full", "ols"] = "full") -> pd.Series:
        """Return the coefficients' standard errors.

        Args:
            method: ``"full"`` is ``se``. ``"ols"`` is the paper's: least-squares standard errors
                that take the scores as known. They ignore a design's strata and clusters.
        """
        check_choice("method", method, ("full", "ols"))
        if method == "full":
            return self.se
        errors = self.residual_se * np.sqrt(np.diag(self._inverse_products) / self._sample.size)
        return pd.Series(errors, index=self.params.index, name="ols_se")

    @recorded
    def dimensions(self, dims: int | None = None) -> ScoringDimensions:
        """Return the first ``dims`` solutions of the eigenproblem; by default all of them."""
        values, most = self.eigenvalues, len(self.eigenvalues)
        dims = most if dims is None else check_count("dims", dims)
        if dims > most:
            raise DataError(
                f"dims={dims} is too many: {len(self.scores)} categories and "
                f"{len(self.params) - 1} predictor columns give at most {most}."
            )
        index, scores = values.index[:dims], self._canonical.scores[:, :dims]
        ratios = values / np.maximum(1 - values, self._canonical.resolution)
        coefficients = self._sample.encoding.working_basis @ (self._canonical.regressions @ scores)
        return ScoringDimensions(
            scores=pd.DataFrame(scores, index=self.scores.index, columns=index, copy=True),
            params=pd.DataFrame(coefficients, self.params.index, index),
            eigenvalues=values.iloc[:dims],
            shares=_shares(values).iloc[:dims].rename("share"),
            discriminant_shares=_shares(ratios).iloc[:dims].rename("discriminant_share"),
        )

    def predict(self, newdata: Table | None = None) -> pd.Series:
        """Return each row's fitted score; NaN for rows that the fit left out."""
        matrix, groups, index = self._rows(newdata)
        fitted = np.append(matrix @ self._coefficients, np.nan)
        return pd.Series(fitted[groups], index=index, name="score")

    def classify(self, newdata: Table | None = None, *, method: Rule = "midpoint") -> pd.Series:
        """Assign each row a category; rows that the fit left out get none.

        Args:
            newdata: The predictors of other rows; by default those of the fit.
            method: ``"midpoint"``, the paper's rule, takes the score nearest to the fitted
                one. ``"centroid"`` takes the category with the nearest mean fitted score.
                ``"discriminant"`` is linear discriminant analysis on all dimensions with
                equal priors, and ``"bayes"`` takes the categories' shares as priors.
        """
        matrix, groups, index = self._rows(newdata)
        codes = np.append(self._assign(matrix, method), -1)[groups]
        categories = self._sample.categories
        return pd.Series(pd.Categorical.from_codes(codes, categories), index, name=categories.name)

    def classification_table(self, *, method: Rule = "midpoint") -> pd.DataFrame:
        """Sum the rows' weights by actual (rows) and assigned (columns) category."""
        sample, count = self._sample, len(self.scores)
        cells = sample.codes * count + self._assign(sample.matrix, method)
        table = np.bincount(cells, sample.weights, count**2).reshape(count, count)
        return pd.DataFrame(
            table.astype(np.int64) if (table == np.round(table)).all() else table,
            index=sample.categories.rename("actual"),
            columns=sample.categories.rename("assigned"),
        )

    def compare_discriminant(self) -> pd.DataFrame:
        """Compare the rules of ``classify`` on the fit's own rows.

        Returns:
            A row a rule: the ``dims`` it uses, the share of rows it gets ``correct``, and the
            mean of that share over the categories (``balanced``).
        """
        tables = [self.classification_table(method=rule).to_numpy() for rule in RULES]
        columns = {
            "dims": [1, 1, len(self.eigenvalues), len(self.eigenvalues)],
            "correct": [np.trace(table) / table.sum() for table in tables],
            "balanced": [np.mean(np.diag(table) / table.sum(axis=1)) for table in tables],
        }
        return pd.DataFrame(columns, index=pd.Index(RULES, name="method"))

    def plot(self, *, level: float = 0.95) -> "Figure":
        """Draw each category's score and interval under its rows' fitted scores."""
        from rankjax.plots.scoring import scoring_plot

        sample = self._sample
        return scoring_plot(
            self.scale.tidy(level=level),
            sample.matrix @ self._coefficients,
            sample.codes,
            sample.weights,
            self.cutoffs,
            level=level,
        )

    @property
    def _coefficients(self) -> np.ndarray:
        """``params`` in the working basis, which the design matrices are in."""
        return self._canonical.regressions @ self.scores.to_numpy()

    def _assign(self, matrix: np.ndarray, method: Rule) -> np.ndarray:
        return assign(matrix, method, self.scores.to_numpy(), self._sample, self._canonical)

    def _rows(self, newdata: Table | None) -> tuple[np.ndarray, np.ndarray, pd.Index]:
        if newdata is None:
            return self._sample.matrix, self._sample.groups, self._sample.index
        frame = as_frame(newdata, "newdata")
        return self._sample.encoding.encode(frame), np.arange(len(frame)), frame.index

    def _report(self) -> Report:
        facts = dict(self._facts)
        facts["R²"] = f"{self.r2:.4f}, with a residual standard error of {self.residual_se:.4f}"
        facts["First eigenvalue"] = (
            f"{self.eigenvalues.iloc[0]:.4f}, {self.first_share:.1%} of the sum of all "
            f"{len(self.eigenvalues)}"
        )
        scores = self.scale._summary_table().drop(columns=["statistic", "pvalue"])
        scores = scores.assign(share=self._sample.shares).sort_values("estimate", kind="stable")
        caption, coefficients = "Coefficients", self._summary_table()
        if not self._has_design:
            caption += " (ols_se takes the scores as known)"
            coefficients["ols_se"] = self.standard_errors("ols")
        return Report(self._title, facts, {"Scores": scores, caption: coefficients}, self.notes)


def _shares(values: pd.Series) -> pd.Series:
    # With two categories the only eigenvalue may be zero.
    return values / values.sum() if len(values) > 1 else pd.Series(1.0, index=values.index)
