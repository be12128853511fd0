"""Poole's basic space: respondents and issue scales in a few shared dimensions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from rankjax.data.frames import Table, Weights, as_frame, check_choice, check_count
from rankjax.data.new_data import fitted_columns
from rankjax.errors import DataError, quote, warn
from rankjax.inference.report import Extras, Report
from rankjax.kernels.basic_space import Method
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute
from rankjax.scaling.answers import Items, Missing, WeightKind, count_answers, read_scales
from rankjax.scaling.axes import Left, dimension_names, labelled
from rankjax.scaling.components import PrincipalComponents, compare_components
from rankjax.scaling.factors import Factors, solve
from rankjax.scaling.programs import score_rows
from rankjax.scaling.space_result import Space
from rankjax.scaling.space_setup import prepare

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rankjax.survey import Design


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BasicSpace(Space):
    """Respondents and issues in a basic space. ``space[k]`` is the fit with ``k`` dimensions.

    ``params`` holds c and W, indexed by (term, item) with the terms ``c``, ``w1``, ``w2``, ...
    """

    _WORDS = ("Basic space", "Issues", "Ψ′Ψ = W′W = the singular values; c in the answers' units")

    @property
    def respondents(self) -> pd.DataFrame:
        """Ψ: coordinates ``dim1``, ``dim2``, ... under the caller's index; NaN if left out."""
        return self._answers.spread(self._factors.respondents, dimension_names(self.dims))

    @property
    def issues(self) -> pd.DataFrame:
        """A row an issue: its answers ``n``, constant ``c``, weights ``w1``, ... and ``r2``."""
        table = self._item_frame(self._factors.items, "w")
        table.insert(0, "c", self._factors.constants[0])
        table.insert(0, "n", self._setup.counts)
        return table.assign(r2=self._factors.item_r2)

    def score(
        self, newdata: Table, *, device: Device = None, precision: Precision = None
    ) -> pd.DataFrame:
        """Place new respondents in this space, with the fit's missing codes and ``min_answers``.

        Rows with too few answers get NaN, and are warned of.
        """
        return self._score(as_frame(newdata, "newdata"), device, precision)[0]

    def predict(
        self,
        newdata: Table = None,
        *,
        keep_observed: bool = False,
        device: Device = None,
        precision: Precision = None,
    ) -> pd.DataFrame:
        """Return ΨW′ + 1c′, which has a value in every gap; NaN for respondents left out.

        Args:
            newdata: Other respondents' answers. By default those that were fitted.
            keep_observed: Whether to keep the answers that were given, and fill only the gaps.
            device: Where to score ``newdata``.
            precision: By default that of the fit.
        """
        if newdata is None:
            return self._answers.reproduced(self._factors.fitted(), keep_observed)
        scores, values = self._score(as_frame(newdata, "newdata"), device, precision)
        fitted = self._factors.constants + scores.to_numpy() @ self._factors.items.T
        if keep_observed:
            fitted = np.where(np.isnan(values) | np.isnan(fitted), fitted, values)
        return pd.DataFrame(fitted, index=scores.index, columns=self._answers.items)

    @recorded
    def principal_components(
        self,
        *,
        method: Literal["pairwise", "listwise"] = "pairwise",
        device: Device = None,
        precision: Precision = None,
    ) -> PrincipalComponents:
        """Compare this fit with the principal components of the issues' correlations.

        Args:
            method: Correlate each pair of issues over the respondents who answered both, or
                over those who answered everything.
            device: Where to compute.
            precision: By default that of the fit.
        """
        check_choice("method", method, ("pairwise", "listwise"))
        with self._scope(device, precision) as runtime:
            return compare_components(runtime, self._answers, self._factors, method)

    def plot(
        self, kind: Literal["map", "scree"] = "map", *, dims: tuple[int, int] | None = None
    ) -> "Figure":
        """Draw the respondents with an arrow an issue, or the scree of the singular values.

        Args:
            kind: ``"map"`` or ``"scree"``.
            dims: The two dimensions of the map, counted from 1. By default the first two.
        """
        from rankjax.plots import space

        check_choice("kind", kind, ("map", "scree"))
        if kind == "scree":
            if dims is not None:
                raise DataError("dims chooses the axes of the map. Leave it out for the scree.")
            return self._scree()
        if dims is not None and np.shape(dims) != (2,):
            raise DataError(f"dims must be two dimensions, such as (1, 3), not {quote(dims)}.")
        shown = (1, 2)[: self.dims] if dims is None else dims
        axes = [check_count("dims", each, 1, self.dims) - 1 for each in shown]
        arrows = self._item_frame(self._factors.items).iloc[:, axes]
        return space.respondent_map(self._factors.respondents[:, axes], arrows)

    def _score(
        self, frame: pd.DataFrame, device: Device, precision: Precision
    ) -> tuple[pd.DataFrame, np.ndarray]:
        items, missing = fitted_columns(frame, self._answers.items), self._answers.missing
        values, raw = read_scales(frame, items, missing), self._factors.raw
        ridge = raw.noise * np.eye(self.dims)[np.triu_indices(self.dims)]
        with self._choice.compute(device, precision) as runtime:
            scores = runtime.launch(score_rows, runtime.put_rows(values), raw.issues, ridge)
            scores = runtime.fetch_rows(scores, len(values))
        scores = (scores - raw.mean) @ self._factors.onto_respondents
        few = count_answers(values) < self._setup.min_answers
        if few.any():
            scores[few] = np.nan
            warn(
                f"{few.sum():,} of {len(few):,} new respondents gave fewer than "
                f"{self._setup.min_answers} answers and get NaN (the first is row "
                f"{quote(frame.index[few.argmax()])})."
            )
        return pd.DataFrame(scores, index=frame.index, columns=dimension_names(self.dims)), values

    @staticmethod
    def _parameters(factors: Factors, items: pd.Index) -> tuple[pd.Series, np.ndarray]:
        terms = ["c", *dimension_names(len(factors.singular), "w")]
        table = np.vstack([factors.constants, factors.items.T])
        return labelled(table, terms, items), factors.items

    def _exports(self) -> Extras:
        """The tables and figures that the command writes, by the names of their files."""
        tables = {"issues": lambda: self.issues, "fit": lambda: self.fit_table}
        return Extras(tables=tables, figures={"map": self.plot, "scree": self._scree})

    def _report(self) -> Report:
        return self._report_with(self.issues)


@recorded
def basic_space(
    frame: Table,
    dims: int = 2,
    *,
    items: Items = None,
    missing: Missing = None,
    min_answers: int | None = None,
    method: Method = "poole",
    weights: Weights = None,
    weight_kind: WeightKind = None,
    design: "Design | None" = None,
    left: Left = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> BasicSpace:
    """Recover a few dimensions from answers to many issue scales (Poole 1998).

    The model is X = ΨW′ + 1c′ + E on the observed entries of X: respondents have coordinates Ψ,
    and each issue has a constant c and a row of weights W.

    Args:
        frame: A row a respondent and a column an issue scale.
        dims: The most dimensions. Every smaller number is fitted too.
        items: The columns to scale. By default all but the weights.
        missing: Codes that mean no answer, besides NaN: a list, or a mapping from columns to lists.
        min_answers: The answers that a respondent needs to be kept. By default ``dims + 2``.
        method: ``"poole"`` stops least squares on the published schedule. ``"converged"`` runs
            it to the end from eight starts, which can throw respondents far out. ``"shrunk"``
            treats coordinates as normal and integrates them out; it predicts gaps best.
        weights: A column name or one number a row.
        weight_kind: ``"counts"`` of respondents, or ``"sampling"`` weights, which are scaled to
            average 1. By default whole numbers are counts, with a warning if the standard errors
            hang on it.
        design: A survey design, for its weights and standard errors from its aligned replicates.
        left: An issue whose weight on the first dimension is to be negative, or a list with one
            for each dimension. Otherwise each dimension's largest weight is positive.
        max_iterations: The most sweeps of ``"converged"`` and ``"shrunk"`` (2,000).
        tolerance: The relative change at which they stop (1e-12; 1e-6 in float32).
        device: Where to compute. ``"all"`` splits the rows among the devices; across processes,
            each passes its own rows and gets back their coordinates.
        precision: ``"float64"`` or ``"float32"``.

    Example:
        >>> scales = {
        ...     "taxes": [1, 2, 4, 5, 7, 6],
        ...     "services": [7, 5, 4, 9, 1, 3],
        ...     "defence": [2, 1, 5, 4, 6, 7],
        ...     "jobs": [6, 7, 3, 4, 2, 1],
        ... }
        >>> space = rj.basic_space(scales, dims=1, missing=[9])
        >>> issues, coordinates = space.issues, space.respondents
    """
    with compute(device, precision) as runtime:
        setup = prepare(
            runtime,
            frame,
            dims=dims,
            items=items,
            missing=missing,
            min_answers=min_answers,
            method=method,
            weights=weights,
            weight_kind=weight_kind,
            design=design,
            left=left,
            max_iterations=max_iterations,
            tolerance=tolerance,
        )
        return BasicSpace._build(runtime, setup, solve(runtime, setup))
