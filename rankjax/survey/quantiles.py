"""Quantiles, with Woodruff's intervals: those of the share below them, mapped back."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.frames import check_fraction, numeric_column, require_columns
from rankjax.errors import DataError, listing, warn
from rankjax.inference.runtime import Runtime
from rankjax.inference.support import DomainSupport
from rankjax.inference.wald import critical_values
from rankjax.survey.descriptive import Quantity, describe, named, read_domains
from rankjax.survey.results import SurveyEstimate, check_width
from rankjax.survey.sums import Rows
from rankjax.survey.weighting import Weighting


@dataclass(frozen=True, eq=False)
class Distribution:
    """A domain's distinct values in order, and the share of its weight at or below each."""

    values: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> "Distribution":
        """Tabulate the rows that have a value and a weight."""
        used = ~np.isnan(values) & (weights > 0)
        distinct, places = np.unique(values[used], return_inverse=True)
        sums = np.bincount(places, weights[used]).cumsum()
        return cls(distinct, sums / sums[-1] if len(sums) else sums)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Return the least values that reach the shares; NaN for a share outside 0 to 1."""
        found = np.append(self.values, np.nan)[np.searchsorted(self.shares, shares - 1e-12)]
        return np.where(shares >= 0, found, np.nan)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileEstimate(SurveyEstimate):
    """Quantiles with Woodruff's intervals, which need not be symmetric.

    ``se`` is the 95% interval's length over that of a t interval with a unit error, and ``cov``
    has the correlations of the shares below the quantiles.
    """

    _distributions: tuple[Distribution, ...]  # one an estimate
    _below: np.ndarray  # (2, estimates) the share at or below each quantile, and its error

    def tidy(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return a row a quantile. An end that the sample does not reach is NaN."""
        lower, upper = _ends(self._distributions, self._below, self._parameter_df, level)
        unreached = np.isnan(lower + upper) & self.se.notna().to_numpy()
        if unreached.any():
            warn(_unreached(self.params.index[unreached], level))
        return super().tidy(level=level).assign(lower=lower, upper=upper)


def estimate_quantiles(
    runtime: Runtime,
    frame: pd.DataFrame,
    weighting: Weighting,
    variables: Any,
    probabilities: Any,
    by: Any,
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
    quantities, distributions, points = [], [], []
    ones = np.ones(len(frame), dtype=np.int8).__getitem__
    for name in names:
        values = numeric_column(frame[name])
        own = [Distribution.of(values[rows], weighting.weights[rows]) for rows in members]
        found = np.transpose([each.quantiles(np.array(chosen)) for each in own])
        for share, cuts in zip(chosen, found, strict=True):
            quantities.append(Quantity((name, share), partial(_below, values, cuts, domains), ones))
        distributions += own * len(chosen)
        points += list(found.ravel())
    shares = describe(runtime, frame, weighting, "Quantiles", quantities, by)
    index = shares.params.index.set_names("quantile", level=1)
    below, df = np.array([shares.params, shares.se]), shares._parameter_df
    lower, upper = _ends(distributions, below, df, 0.95)
    se = (upper - lower) / (2 * critical_values(0.95, df))
    unreached, notes = np.isnan(se) & ~np.isnan(below[1]), shares.notes
    if unreached.any():
        notes += (warn(f"{_unreached(index[unreached], 0.95)} It has no standard error."),)
    gain = se / np.where(below[1] > 0, below[1], np.inf)
    support = shares._support
    if isinstance(support, DomainSupport):
        support = replace(support, spreads=support.spreads * np.nan_to_num(gain) ** 2)
    result = replace(
        shares,
        params=pd.Series(points, index, name="estimate"),
        notes=notes,
        design_effect=None,
        replicates=None,
        _covariance=shares._cov * np.outer(gain, gain),
        _support=support,
        _facts={**shares._facts, "Intervals": "Woodruff's"},
    )
    return result._as(QuantileEstimate, _distributions=tuple(distributions), _below=below)


def _below(values: np.ndarray, cuts: np.ndarray, domains: np.ndarray, rows: Rows) -> np.ndarray:
    own = values[rows]
    return np.where(np.isnan(own), np.nan, own <= cuts[domains[rows]])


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
