"""The transposed basic space: stimuli in a few dimensions, from respondents' placements of them."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from rankjax.data.frames import Table, Weights, check_choice
from rankjax.inference.report import Extras, Report
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute
from rankjax.scaling.answers import Items, Missing, WeightKind, count_answers, require_one_process
from rankjax.scaling.axes import Left, dimension_names, labelled
from rankjax.scaling.factors import Factors, solve, squared_correlations
from rankjax.scaling.replicates import DEFAULT_DRAWS, ScalingBootstrap
from rankjax.scaling.space_result import Space
from rankjax.scaling.space_setup import prepare, refit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rankjax.survey import Design


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TransposedSpace(Space):
    """Stimuli in a basic space. ``space[k]`` is the fit with ``k`` dimensions.

    ``params`` holds ``stimuli``, indexed by (term, item) with the terms ``dim1``, ``dim2``, ...
    """

    _WORDS = ("Transposed basic space", "Stimuli", "each dimension has mean 0 and length 1")

    @property
    def stimuli(self) -> pd.DataFrame:
        """The stimuli, with each dimension at unit length, as in Aldrich–McKelvey scaling."""
        return self._item_frame(self._factors.items / np.sqrt(self._factors.singular))

    @property
    def coordinates(self) -> pd.DataFrame:
        """Ψ: the stimuli times the roots of the singular values, the scale of ``respondents``."""
        return self._item_frame(self._factors.items)

    @property
    def stimulus_fit(self) -> pd.DataFrame:
        """A row a stimulus: the respondents who placed it, ``n``, and ``r2``."""
        table = {"n": self._setup.counts, "r2": self._factors.item_r2}
        return pd.DataFrame(table, index=self._answers.items.rename("item"))

    @property
    def respondents(self) -> pd.DataFrame:
        """A row a respondent: placements ``n``, constant ``c``, weights ``w1``, ... and ``r2``."""
        values, factors = self._answers.values, self._factors
        r2 = squared_correlations(values.T, factors.fitted().T)
        rows = [count_answers(values), factors.constants, factors.respondents, r2]
        names = ["n", "c", *dimension_names(self.dims, "w"), "r2"]
        return self._answers.spread(np.column_stack(rows), names)

    def predict(self, *, keep_observed: bool = False) -> pd.DataFrame:
        """Return the fitted placements, or with ``keep_observed`` the data with the gaps filled."""
        return self._answers.reproduced(self._factors.fitted(), keep_observed)

    @recorded
    def bootstrap(
        self,
        draws: int = DEFAULT_DRAWS,
        *,
        of: Literal["stimuli", "coordinates"] = "stimuli",
        seed: int = 0,
        device: Device = None,
        precision: Precision = None,
    ) -> ScalingBootstrap:
        """Resample the respondents, refit, and rotate each refit onto this one.

        Args:
            draws: The number of resamples.
            of: The scale of the result: that of ``stimuli`` or of ``coordinates``.
            seed: The seed of the resampling.
            device: Where to compute; ``"all"`` spreads the draws over the devices.
            precision: By default that of the fit.
        """
        check_choice("of", of, ("stimuli", "coordinates"))
        target = getattr(self, of)
        params = labelled(target.to_numpy().T, list(target.columns), self._answers.items)
        fixed = self._setup.rule, target.to_numpy(), None, self._factors.raw.issues
        refitter = partial(refit, *fixed, unit=of == "stimuli")
        return self._resample(params, refitter, draws, seed, device, precision)

    def plot(
        self, kind: Literal["stimuli", "scree"] = "stimuli", *, level: float = 0.95
    ) -> "Figure":
        """Draw the stimuli with their intervals, a panel a dimension, or the scree."""
        from rankjax.plots import space

        check_choice("kind", kind, ("stimuli", "scree"))
        if kind == "scree":
            return self._scree()
        table = self.tidy(level=level)
        return space.stimuli({name: table.loc[name] for name in self.stimuli.columns}, level)

    @staticmethod
    def _parameters(factors: Factors, items: pd.Index) -> tuple[pd.Series, np.ndarray]:
        unit = factors.items / np.sqrt(factors.singular)
        return labelled(unit.T, dimension_names(unit.shape[1]), items), unit

    def _exports(self) -> Extras:
        """The tables and figures that the command writes, by the names of their files."""
        tables = {"stimuli": lambda: self.stimuli, "fit": lambda: self.fit_table}
        return Extras(tables=tables, figures={"stimuli": self.plot, "scree": self._scree})

    def _report(self) -> Report:
        return self._report_with(self.stimuli.join(self.stimulus_fit))


@recorded
def basic_space_transpose(
    frame: Table,
    dims: int = 1,
    *,
    items: Items = None,
    missing: Missing = None,
    min_answers: int | None = None,
    method: Literal["poole", "converged"] = "poole",
    weights: Weights = None,
    weight_kind: WeightKind = None,
    design: "Design | None" = None,
    left: Left = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> TransposedSpace:
    """Locate stimuli from where respondents place them on one scale (Poole 1998).

    Respondent i reports stimulus j at cᵢ + wᵢ·ψⱼ, plus error. This extends Aldrich–McKelvey
    scaling to missing placements and several dimensions. Time is linear in the respondents.

    Args:
        frame: A row a respondent and a column a stimulus.
        dims: The most dimensions. Every smaller number is fitted too.
        items: The stimuli's columns. By default all but the weights; leave self-placements out.
        missing: Codes that mean no answer, besides NaN: a list, or a mapping from columns to lists.
        min_answers: The placements that a respondent needs to be kept. By default ``dims + 2``.
        method: ``"poole"`` is least squares on the published schedule, whose start, and so
            its result, can depend on the order of the rows. ``"converged"`` runs to the end,
            and gives the same result in any order.
        weights: A column name or one number a row.
        weight_kind: ``"counts"`` of respondents, or ``"sampling"`` weights, which are scaled to
            average 1. By default whole numbers are counts, with a warning if the standard errors
            hang on it.
        design: A survey design, for its weights and standard errors from its aligned replicates.
        left: A stimulus that is to be negative on the first dimension, or a list with one for
            each dimension. Otherwise the first runs as the answers' scale does on average.
        max_iterations: The most sweeps of ``"converged"`` (2,000).
        tolerance: The relative change at which it stops (1e-12; 1e-6 in float32).
        device: Where to compute; see ``rankjax.using``.
        precision: ``"float64"`` or ``"float32"``.
    """
    with compute(device, precision) as runtime:
        require_one_process(runtime, "The transposed basic space")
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
            transposed=True,
        )
        # Respondents are the columns here, and the start compares them all with one another.
        with compute(runtime.devices[0]) as single:
            nested = solve(single, setup)
        return TransposedSpace._build(runtime, setup, nested)
