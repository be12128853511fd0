"""The result of a design's totals, means, ratios and other estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
import pandas as pd

from rankjax.errors import DataError, warn
from rankjax.inference.degrees_of_freedom import DegreesOfFreedom
from rankjax.inference.estimate import Estimate
from rankjax.inference.joint import ClusterTotals
from rankjax.inference.report import format_count
from rankjax.survey.weighting import Weighting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ESTIMATES = 5000
"""The most estimates in one call; their covariance is held whole."""

DesignEffect = Literal["whole", "domain", "domain_with_replacement"]
"""The simple random sample with which a design effect compares."""

_Kind = TypeVar("_Kind", bound="SurveyEstimate")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurveyEstimate(Estimate):
    """Estimates with their design-based covariance.

    Attributes:
        design_effect: Each variance divided by that of a simple random sample of as many rows;
            see ``Design.mean``. It is NaN where that variance is zero, and None for quantiles and
            for ``estimate(fn)`` by replicates.
        replicates: The estimates in each replicate, or None under linearisation.
        n_obs: The rows with weight that enter at least one estimate.
        n_dropped: The rows that a missing value keeps out of at least one estimate.
    """

    design_effect: pd.Series | None
    replicates: pd.DataFrame | None
    n_obs: int
    n_dropped: int
    _rows: np.ndarray | None = None  # behind each estimate

    def tidy(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return a row an estimate, with its standard error, test, interval and design effect."""
        table = super().tidy(level=level)
        if self.design_effect is not None:
            table["design_effect"] = self.design_effect.to_numpy()
        return table

    def plot(self, *, level: float = 0.95) -> "Figure":
        """Draw each estimate with its interval, in a panel for each variable."""
        from rankjax.plots.estimates import plot_estimates

        return plot_estimates(self.tidy(level=level), self._title, level)

    def _as(self, kind: type[_Kind], **more: Any) -> _Kind:
        """Return the same estimates as a subclass, which has ``more`` fields."""
        return kind(**{each.name: getattr(self, each.name) for each in fields(self)}, **more)


def check_width(count: int) -> None:
    """Refuse more estimates than one covariance should hold."""
    if count > MAX_ESTIMATES:
        raise DataError(
            f"This asks for {count:,} estimates, past the limit of {MAX_ESTIMATES:,} in one call. "
            "Split the variables over several calls, and check that no identifier is used as a "
            "category or domain."
        )


def survey_estimate(
    weighting: Weighting,
    title: str,
    params: pd.Series,
    covariance: np.ndarray,
    *,
    simple: np.ndarray | None,
    replicates: np.ndarray | None,
    n_obs: int,
    n_dropped: int = 0,
    notes: Sequence[str] = (),
    degrees: DegreesOfFreedom | None = None,
    rows: np.ndarray | None = None,
    totals: list[np.ndarray] | None = None,
) -> SurveyEstimate:
    """Label an estimate. ``simple`` is its variance in a simple random sample."""
    effect = None
    if simple is not None:
        ratio = np.diag(covariance) / np.where(simple > 0, simple, np.nan)
        effect = pd.Series(ratio, index=params.index, name="design_effect")
    clusters = None
    if totals:
        sizes, strata = weighting.unit_weights, weighting.units.strata
        clusters = ClusterTotals.of(np.concatenate(totals), np.ones(len(sizes)), sizes, strata)
    return SurveyEstimate(
        params=params.rename("estimate"),
        design_df=weighting.df,
        notes=tuple(notes),
        design_effect=effect,
        replicates=None if replicates is None else pd.DataFrame(replicates, columns=params.index),
        n_obs=n_obs,
        n_dropped=n_dropped,
        _covariance=covariance,
        _degrees=degrees,
        _totals=clusters,
        _rows=rows,
        _title=title,
        _facts={
            "Rows": f"{n_obs:,}" + (f" ({n_dropped:,} with a missing value)" if n_dropped else ""),
            "Sum of weights": format_count(weighting.weights.sum()),
            "Standard errors": f"{weighting.description}; {weighting.df:,g} degrees of freedom",
        },
    )


def simple_random_variance(
    weighting: Weighting,
    first: np.ndarray,
    second: np.ndarray,
    kind: DesignEffect = "whole",
    domains: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """Return the variances of estimates from the weighted sums of their influence and its square.

    ``domains`` are the rows behind each estimate, and the sum of their weights.
    """
    if kind == "whole":
        rows, total = np.array(np.count_nonzero(weighting.weights)), weighting.weights.sum()
        finite = np.isfinite(weighting.sampling.population).all() and total > rows
    else:
        assert domains is not None
        (rows, total), finite = domains, kind == "domain"
        if finite and ((total <= rows) & (rows > 0)).any():
            warn(
                "The weights of some domain sum to no more than its rows, so a sample without "
                "replacement has no variance, and the design effect is NaN. Pass "
                "design_effect='domain_with_replacement'."
            )
    spread = total * second - first**2
    spread[spread < 1e-12 * total * second] = 0  # a constant, but for rounding
    unsampled = 1 - rows / np.maximum(total, np.maximum(rows, 1)) if finite else 1
    return spread / np.maximum(rows - 1, 1) * unsampled
