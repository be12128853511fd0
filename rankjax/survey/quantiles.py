"""Quantiles, with Woodruff's intervals: those of the share below them, mapped back."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.frames import Names, check_fraction, numeric_column, require_columns
from rankjax.errors import DataError, DataWarning, ignoring, listing, warn
from rankjax.inference.degrees_of_freedom import DomainDegrees
from rankjax.inference.estimate import Estimate
from rankjax.inference.wald import (
    Hypothesis,
    WaldTest,
    contrast_matrix,
    critical_values,
    two_sided_pvalues,
)
from rankjax.recipes import recorded
from rankjax.runtime.computing import Runtime
from rankjax.survey.descriptive import Quantity, describe, named, read_domains
from rankjax.survey.results import SurveyEstimate, check_width
from rankjax.survey.sums import Rows
from rankjax.survey.weighting import Weighting

# Ties may carry the share past the one asked for by this many of its standard errors. So small a
# shift costs the interval less than the ties give it by including its ends.
_LIGHT_TIES = 0.5


@dataclass(frozen=True, eq=False)
class Distribution:
    """A domain's distinct values in order, and the share of its weight at or below each."""

    values: np.ndarray
    shares: np.ndarray
    repeated: np.ndarray | None = None  # the values that several rows have

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> "Distribution":
        """Tabulate the rows that have a value and a weight."""
        used = ~np.isnan(values) & (weights > 0)
        distinct, places, counts = np.unique(values[used], return_inverse=True, return_counts=True)
        sums = np.bincount(places, weights[used]).cumsum()
        return cls(distinct, sums / sums[-1] if len(sums) else sums, distinct[counts > 1])

    def is_tied(self, value: float) -> bool:
        """Say whether several rows have the value."""
        return self.repeated is not None and value in self.repeated

    def at(self, value: float) -> np.ndarray:
        """Return the shares below the value, and at or below it."""
        places = self.values.searchsorted(value), self.values.searchsorted(value, "right")
        return np.append(0, self.shares)[list(places)]

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Return the least values that reach the shares; NaN for a share outside 0 to 1."""
        found = np.append(self.values, np.nan)[np.searchsorted(self.shares, shares - 1e-12)]
        return np.where(shares >= 0, found, np.nan)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileEstimate(SurveyEstimate):
    """Quantiles with Woodruff's intervals, which need not be symmetric.

    ``se`` is the 95% interval's length over that of a t interval with a unit error, or for a
    quantile among tied values its longer arm over t. ``cov`` has the correlations of the shares
    below the quantiles.
    """

    _distributions: tuple[Distribution, ...]  # one an estimate
    _below: np.ndarray  # (2, estimates) the share on which each interval is centred, and its error
    _tied: np.ndarray | None = None  # (estimates,)

    def tidy(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return a row a quantile. An end that the sample does not reach is NaN."""
        lower, upper = _ends(self._distributions, self._below, self._parameter_df, level)
        unreached = np.isnan(lower + upper) & self.se.notna().to_numpy()
        if unreached.any():
            warn(_unreached(self.params.index[unreached], level))
        table = super().tidy(level=level).assign(lower=lower, upper=upper)
        if self._tied is not None:
            # A tied quantile moves in steps, so zero is tested by the shares, as for the interval.
            centres, se = self._below
            nearest = np.clip(centres, *np.transpose([each.at(0) for each in self._distributions]))
            ratios = (centres - nearest) / np.where(se > 0, se, np.nan)
            table["statistic"] = np.where(self._tied, ratios, table["statistic"])
            table["pvalue"] = two_sided_pvalues(table["statistic"].to_numpy(), self._parameter_df)
        return table

    @recorded
    def test(self, hypothesis: Hypothesis, *, value: Any = 0.0) -> WaldTest:
        """Test a linear hypothesis as any estimate does, but warn of quantiles among ties."""
        self._warn_of_ties(abs(contrast_matrix(hypothesis, self.params.index, {})[0]).sum(0) > 0)
        return super().test(hypothesis, value=value)

    @recorded
    def transform(
        self, fn: Callable[[Any], Any], *, names: Iterable[Hashable] | None = None
    ) -> Estimate:
        """Estimate a function as any estimate does, but warn of quantiles among ties."""
        self._warn_of_ties(np.ones(len(self.params), dtype=bool))
        return super().transform(fn, names=names)

    def _warn_of_ties(self, used: np.ndarray) -> None:
        if self._tied is not None and (tied := self._tied & used).any():
            warn(
                f"The quantile {listing(self.params.index[tied], 6)} lies among tied values and "
                "moves in steps, so what rests on its standard error is rough. Use its own "
                "interval, or compare groups with rank_test() or proportion()."
            )


def estimate_quantiles(
    runtime: Runtime,
    frame: pd.DataFrame,
    weighting: Weighting,
    variables: Names,
    probabilities: Any,
    by: Names,
) -> QuantileEstimate:
    """Find the quantiles in each domain, and then the errors of the shares below them."""
    chosen = [check_fraction("quantiles", each, example=0.5) for each in np.ravel(probabilities)]
    if not chosen or len(set(chosen)) < len(chosen):
        raise DataError("quantiles must be distinct numbers between 0 and 1, such as [0.25, 0.5].")
    weighting.refuse_negative("Quantiles")
    names, (domains, keys) = (
        named(frame, variables),
        read_domains(frame, require_columns(frame, by)),
    )
    check_width(len(names) * len(chosen) * len(keys))
    members = np.split(np.argsort(domains), np.bincount(domains + 1).cumsum()[:-1])[1:]
    distributions = []
    cuts: dict[tuple[Hashable, float], np.ndarray] = {}
    columns = {name: numeric_column(frame[name]) for name in names}
    for name, values in columns.items():
        own = [Distribution.of(values[rows], weighting.weights[rows]) for rows in members]
        found = np.transpose([each.quantiles(np.array(chosen)) for each in own])
        cuts |= {(name, share): each for share, each in zip(chosen, found, strict=True)}
        distributions += own * len(chosen)
    points, ones = np.concatenate(list(cuts.values())), np.ones(len(frame), np.int8).__getitem__

    def shares_that_are(compare: np.ufunc) -> SurveyEstimate:
        quantities = [
            Quantity(label, partial(_compared, compare, columns[label[0]], own, domains), ones)
            for label, own in cuts.items()
        ]
        return describe(runtime, frame, weighting, "Quantiles", quantities, by)

    shares = shares_that_are(np.less_equal)
    index = shares.params.index.set_names("quantile", level=1)
    below, df = np.array([shares.params, shares.se]), shares._parameter_df
    gain = 1 / np.where(below[1] > 0, below[1], np.inf)
    asked = np.tile(np.repeat(chosen, len(keys)), len(names))
    repeated = [each.is_tied(point) for each, point in zip(distributions, points, strict=True)]
    tied = np.array(repeated) & (below[0] - asked > _LIGHT_TIES * below[1])
    if tied.any():
        with ignoring(DataWarning):  # the same rows were just warned of
            under = shares_that_are(np.less)
        below = np.where(tied, [asked, _error_at(asked, under, shares)], below)
    lower, upper = _ends(distributions, below, df, 0.95)
    arms = np.where(tied, np.maximum(upper - points, points - lower), (upper - lower) / 2)
    se = arms / critical_values(0.95, df)
    unreached, notes = np.isnan(se) & ~np.isnan(below[1]), shares.notes
    if unreached.any():
        notes += (warn(f"{_unreached(index[unreached], 0.95)} It has no standard error."),)
    gain *= se
    covariance = shares._cov * np.outer(gain, gain)
    np.fill_diagonal(covariance, se**2)  # at the largest value, the share has no variance to scale
    degrees = shares._degrees
    if isinstance(degrees, DomainDegrees):
        degrees = replace(degrees, spreads=degrees.spreads * np.nan_to_num(gain) ** 2)
    result = replace(
        shares,
        params=pd.Series(points, index, name="estimate"),
        notes=notes,
        design_effect=None,
        replicates=None,
        _covariance=covariance,
        _degrees=degrees,
        _totals=shares._totals and shares._totals.mapped(np.diag(np.nan_to_num(gain))),
        _facts={**shares._facts, "Intervals": "Woodruff's"},
    )
    more = {"_distributions": tuple(distributions), "_tied": tied if tied.any() else None}
    return result._as(QuantileEstimate, _below=below, **more)


def _compared(
    compare: np.ufunc, values: np.ndarray, cuts: np.ndarray, domains: np.ndarray, rows: Rows
) -> np.ndarray:
    own = values[rows]
    return np.where(np.isnan(own), np.nan, compare(own, cuts[domains[rows]]))


def _error_at(asked: np.ndarray, *sides: SurveyEstimate) -> np.ndarray:
    """The error of a share equal to ``asked``, with the larger design effect of a tie's sides."""
    shares, se = np.array([[side.params, side.se] for side in sides]).swapaxes(0, 1)
    spread = shares * (1 - shares)
    inverse_size = np.fmax.reduce(se**2 / np.where(spread > 1e-12, spread, np.nan))
    # Where all rows agree, nothing shows how alike a cluster's rows are, so each counts as one.
    inverse_size = np.where(np.isnan(inverse_size), 1 / (sides[0]._parameter_df + 1), inverse_size)
    return np.sqrt(asked * (1 - asked) * inverse_size)


def _ends(distributions: Any, below: np.ndarray, df: np.ndarray, level: float) -> np.ndarray:
    shares, se = below
    margins = critical_values(level, df) * se
    # At the largest value the share is one in every sample, which says nothing of the quantile.
    limits = np.where(shares < 1 - 1e-12, [shares - margins, shares + margins], np.nan)
    pairs = zip(distributions, limits.T, strict=True)
    return np.transpose([each.quantiles(ends) for each, ends in pairs])


def _unreached(labels: pd.Index, level: float) -> str:
    return (
        f"The {100 * level:g}% interval of quantile {listing(labels, 6)} passes the smallest or "
        "largest value in the sample, so it is left open, as NaN. Ask for a more central quantile, "
        "or merge domains."
    )
