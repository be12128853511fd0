"""Totals, counts, means, proportions and ratios, for many variables and by domain."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from rankjax.data.frames import Names, as_names, check_choice, numeric_column, require_columns
from rankjax.errors import DataError, listing, quote, warn
from rankjax.inference.leverage import gains, net_of_strata
from rankjax.inference.replicates import Failures
from rankjax.runtime.computing import Runtime
from rankjax.survey.averaging import replicate_gains, unaveraged, unaveraged_notes, within_domains
from rankjax.survey.domains import Holding, domain_degrees, few_cluster_notes, holding, joined
from rankjax.survey.results import (
    DesignEffect,
    SurveyEstimate,
    check_width,
    simple_random_variance,
    survey_estimate,
)
from rankjax.survey.sampling import group_labels, ordered_index
from rankjax.survey.sums import ColumnValues, Rows
from rankjax.survey.variance import (
    linearised_covariance,
    replicate_totals,
    room_for_totals,
    unreplicated,
)
from rankjax.survey.weighting import Weighting

Reader = Callable[[Rows], np.ndarray]

_ALL = slice(None)
_MANY_ROWS = 2_000  # in so large a domain, the skewness is not worth a pass over the rows


@dataclass(frozen=True, eq=False)
class Quantity:
    """The total of ``top``, or its ratio to that of ``bottom``. Both read gaps as NaN."""

    label: tuple[Hashable, ...]
    top: Reader
    bottom: Reader | None = None
    unbounded: bool = False  # so that a sample can miss a long tail


def numbers(frame: pd.DataFrame, variables: Names, *, mean: bool) -> list[Quantity]:
    """Return the totals or means of numeric columns."""
    bottom = _ones(frame) if mean else None
    return [
        Quantity((name,), _reader(frame[name]), bottom, True) for name in named(frame, variables)
    ]


def categories(frame: pd.DataFrame, variables: Names, *, mean: bool) -> list[Quantity]:
    """Return the counts or proportions of each level of some columns."""
    quantities: list[Quantity] = []
    bottom = _ones(frame) if mean else None
    for name in named(frame, variables):
        codes, levels = group_labels(frame, [name])
        if not len(levels):
            raise DataError(f"Column {quote(name)} has no values. Leave it out.")
        check_width(len(quantities) + len(levels))
        codes = codes.astype(np.min_scalar_type(-len(levels) - 1))
        for code, level in enumerate(levels):
            quantities.append(Quantity((name, level), partial(_indicator, codes, code), bottom))
    return quantities


def ratios(frame: pd.DataFrame, numerators: Names, denominators: Names) -> list[Quantity]:
    """Return each numerator over each denominator."""
    bottoms = {name: _reader(frame[name]) for name in named(frame, denominators)}
    return [
        Quantity((f"{top}/{bottom}",), _reader(frame[top]), reader, True)
        for top in named(frame, numerators)
        for bottom, reader in bottoms.items()
    ]


def describe(
    runtime: Runtime,
    frame: pd.DataFrame,
    weighting: Weighting,
    title: str,
    quantities: list[Quantity],
    by: Names,
    design_effect: DesignEffect = "whole",
) -> SurveyEstimate:
    """Estimate the quantities in each domain. Rows left out stay in the design as zeros."""
    check_choice("design_effect", design_effect, get_args(DesignEffect))
    domains, index = _domains(frame, quantities, require_columns(frame, by))
    size, outside = len(index) // len(quantities), domains < 0
    domains = np.maximum(domains, 0)
    tally = _Tally(weighting, domains, size, outside)
    parts = [tally.add(quantity) for quantity in quantities]
    estimates, first, second = (np.concatenate([part.sums[k] for part in parts]) for k in range(3))
    empty = np.isnan(estimates)
    cause = "its domain has no row with weight and a value, or its denominator sums to zero"
    if empty.all():
        raise DataError(
            f"The estimate {listing(index)} divides by zero: {cause}. Merge domains or leave the "
            "variable out."
        )
    notes = tally.notes(frame.index, as_names(by))
    if empty.any():
        notes.append(warn(f"The estimate {listing(index[empty])} is NaN: {cause}."))
    is_ratio, replicates = quantities[0].bottom is not None, None
    held, places = tally.holdings(parts)
    singleton = held.singleton[places] & ~empty
    notes += few_cluster_notes(weighting, held, places, index, empty, is_ratio)
    skewness = np.concatenate([part.skewness for part in parts])
    if not weighting.sampling.certain.all():
        notes += _skewness_notes(skewness, held.rows[places], index)
    members = [partial(_present, quantity, outside) for quantity in quantities]
    weighting = within_domains(weighting, ColumnValues(members, domains, size))
    bare = unaveraged(weighting, len(index))
    notes += unaveraged_notes(index[bare])
    unknown = empty | bare | (singleton & is_ratio)
    influence = ColumnValues([part.influence for part in parts], domains, size)
    kept = room_for_totals(weighting, len(index))
    if weighting.replication is None:
        correct = _correction(weighting, parts, domains, size) if weighting.corrected else None
        covariance = linearised_covariance(runtime, weighting, influence, correct, kept)
    else:
        tops = ColumnValues([part.top for part in parts], domains, size)
        replicates = replicate_totals(runtime, weighting, tops)
        if kept is not None:
            # Deleting a cluster takes its part out of a total, so that needs no further pass.
            deleted = weighting.replication.deletes_each(len(weighting.units.strata))
            if deleted and not is_ratio and np.isfinite(replicates).all():
                scales = np.sqrt(weighting.replication.scales)[:, None]
                kept.append((estimates - replicates) * scales)
            else:
                linearised_covariance(runtime, unreplicated(weighting), influence, None, kept)
        if is_ratio:
            replicates /= _replicate_bottoms(runtime, weighting, parts, domains, size)
        notes += map(warn, Failures(np.isnan(replicates) & ~unknown).notes(index))
        covariance = weighting.replication.covariance(
            estimates, replicates, replicate_gains(weighting)
        )
    covariance[unknown], covariance[:, unknown] = np.nan, np.nan
    sample = held.rows[places], held.weight[places]
    return survey_estimate(
        weighting,
        title,
        pd.Series(estimates, index=index),
        covariance,
        simple=simple_random_variance(weighting, first, second, design_effect, sample),
        replicates=replicates,
        n_obs=int(np.count_nonzero((weighting.weights != 0) & ~tally.always_missing)),
        n_dropped=int(tally.ever_missing.sum()),
        notes=notes,
        degrees=domain_degrees(weighting, held, places, second * held.weight[places]),
        rows=held.rows[places],
        totals=kept,
    )


def _skewness_notes(skewness: np.ndarray, rows: np.ndarray, labels: pd.Index) -> list[str]:
    """Cochran's rule: a normal interval needs 25 rows for each unit of squared skewness."""
    short = (np.abs(skewness) > 2) & (rows < np.minimum(25 * skewness**2, _MANY_ROWS))
    if not short.any():
        return []
    message = (
        f"The estimate {listing(labels[short], 6)} rests on too few rows for values so skewed "
        f"({np.abs(skewness[short]).max():.1f}), so its interval may stop short on the side of the "
        "long tail. Merge domains, or use quantile(), proportion() or logarithms."
    )
    return [warn(message)]


@dataclass(frozen=True, eq=False)
class _Part:
    """A quantity whose gaps read as zeros. ``sums``: estimates and moments of the influence."""

    top: Reader
    bottom: Reader | None
    influence: Reader
    sums: tuple[np.ndarray, np.ndarray, np.ndarray]
    holding: Holding
    skewness: np.ndarray  # of each domain's values, or residuals from its ratio


class _Tally:
    """Makes the full-sample pass over each quantity, and keeps count of the missing values."""

    def __init__(
        self, weighting: Weighting, domains: np.ndarray, size: int, outside: np.ndarray
    ) -> None:
        self._weighting, self._weights = weighting, weighting.weights
        self._domains, self._size = domains, size
        self._complete = holding(weighting, domains, size, ~outside)
        self._last: tuple[Any, Holding] = (None, self._complete)
        self._outside = outside if outside.any() else None
        self._gappy: dict[Hashable, None] = {}
        self.ever_missing = outside.copy()
        self.always_missing = np.ones(len(outside), dtype=bool)

    def add(self, quantity: Quantity) -> _Part:
        top, bottom = quantity.top, quantity.bottom
        readers = [top] if bottom is None else [top, bottom]
        missing = np.logical_or.reduce([np.isnan(read(_ALL)) for read in readers])
        has_gaps = bool(missing.any())
        if has_gaps:
            self._gappy[quantity.label[0]] = None
        if self._outside is not None:
            missing |= self._outside
        if missing.all():
            raise DataError(f"No row has a value for {quote(quantity.label[0])}. Leave it out.")
        if has_gaps and self._last[0] != quantity.label[0]:  # a column's levels share their gaps
            held = holding(self._weighting, self._domains, self._size, ~missing)
            self._last = (quantity.label[0], held)
        self.ever_missing |= missing
        self.always_missing &= missing
        if missing.any():
            top = partial(_filled, top, bottom, self._outside)
            bottom = bottom and partial(_filled, bottom, quantity.top, self._outside)
        estimates, influence = None, top
        if bottom is not None:
            totals = self._sum(self._weights * bottom(_ALL))
            totals[totals == 0] = np.inf  # an empty domain has no influence
            ratios = self._sum(self._weights * top(_ALL)) / totals
            estimates = np.where(np.isinf(totals), np.nan, ratios)
            domains = self._domains if self._size > 1 else None
            influence = partial(_residual, top, bottom, ratios, totals, domains)
        values = influence(_ALL)
        weighted = self._weights * values
        first = self._sum(weighted)
        weighted *= values
        sums = (first if estimates is None else estimates, first, self._sum(weighted))
        held, skewness = self._last[1] if has_gaps else self._complete, np.zeros(self._size)
        if quantity.unbounded and held.rows[held.rows > 0].min(initial=_MANY_ROWS) < _MANY_ROWS:
            skewness = self._skewness(values, ~missing)
        return _Part(top, bottom, influence, sums, held, skewness)

    def _skewness(self, values: np.ndarray, present: np.ndarray) -> np.ndarray:
        weights = np.abs(self._weights) * present
        weights /= np.maximum(self._sum(weights), 1e-300)[self._domains]
        centred = values - self._sum(weights * values)[self._domains]
        weighted = weights * centred * centred
        variance = self._sum(weighted)
        varies = variance > 1e-20 * self._sum(weights * values * values)
        return self._sum(weighted * centred) / np.where(varies, variance, np.inf) ** 1.5

    def holdings(self, parts: list[_Part]) -> tuple[Holding, np.ndarray]:
        """Return the domains of all distinct sets of rows, and each estimate's among them."""
        distinct = {id(part.holding): part.holding for part in parts}
        position = {key: at for at, key in enumerate(distinct)}
        starts = np.array([position[id(part.holding)] for part in parts]) * self._size
        return joined(list(distinct.values())), (starts[:, None] + np.arange(self._size)).ravel()

    def notes(self, index: pd.Index, by: list[Hashable]) -> list[str]:
        if not self.ever_missing.any():
            return []
        names = [*self._gappy, *(by if self._outside is not None else [])]
        note = warn(
            f"{self.ever_missing.sum():,} of {len(index):,} rows have a missing value in "
            f"{listing(names)} (the first is row {quote(index[self.ever_missing.argmax()])}). "
            "Each is left out of the estimates that need the value, and stays in the design."
        )
        return [note]

    def _sum(self, values: np.ndarray) -> np.ndarray:
        if self._size == 1:
            return values.sum(keepdims=True)
        return np.bincount(self._domains, values, self._size)


def named(frame: pd.DataFrame, variables: Names) -> list[Hashable]:
    """Return the columns that ``variables`` names, which must be some."""
    names = require_columns(frame, variables)
    if not names:
        raise DataError("No variable was named. Pass a column name or a list of them.")
    return names


def _reader(column: pd.Series) -> Reader:
    """Read a column in its own type, so that a table of bytes is never copied as floats."""
    meaning = "a number (for categories, use count or proportion)"
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"):
        return lambda rows: numeric_column(column.iloc[rows], meaning)
    if column.dtype.kind == "f":
        numeric_column(column, meaning)
    return column.to_numpy().__getitem__


def _ones(frame: pd.DataFrame) -> Reader:
    return np.ones(len(frame), dtype=np.int8).__getitem__


def _indicator(codes: np.ndarray, code: int, rows: Rows) -> np.ndarray:
    chosen = codes[rows]
    return np.where(chosen < 0, np.nan, chosen == code) if chosen.min() < 0 else chosen == code


def _present(quantity: Quantity, outside: np.ndarray, rows: Rows) -> np.ndarray:
    readers = filter(None, [quantity.top, quantity.bottom])
    return ~np.logical_or.reduce([outside[rows], *(np.isnan(read(rows)) for read in readers)])


def _filled(read: Reader, other: Reader | None, outside: np.ndarray | None, rows: Rows) -> Any:
    values = read(rows)
    missing = np.isnan(values)
    if other is not None:
        missing |= np.isnan(other(rows))
    return np.where(missing if outside is None else missing | outside[rows], 0, values)


def _residual(
    top: Reader,
    bottom: Reader,
    estimates: np.ndarray,
    totals: np.ndarray,
    domains: np.ndarray | None,
    rows: Rows,
) -> np.ndarray:
    own = slice(None) if domains is None else domains[rows]
    return (top(rows) - estimates[own] * bottom(rows)) / totals[own]


def read_domains(
    frame: pd.DataFrame, by: list[Hashable]
) -> tuple[np.ndarray, list[tuple[Hashable, ...]]]:
    """Return each row's domain, or -1 where it has a gap, and the domains' labels."""
    if not by:
        return np.zeros(len(frame), dtype=np.int64), [()]
    domains, labels = group_labels(frame, by)
    if not len(labels):
        raise DataError(f"Every row has a missing value in {listing(by)}. Check by=.")
    return domains, labels.tolist() if len(by) > 1 else [(label,) for label in labels]


def _domains(
    frame: pd.DataFrame, quantities: list[Quantity], by: list[Hashable]
) -> tuple[np.ndarray, pd.Index]:
    domains, keys = read_domains(frame, by)
    check_width(len(quantities) * len(keys))
    names = ["variable", "level"][: len(quantities[0].label)] + by
    rows = [quantity.label + key for quantity in quantities for key in keys]
    if len(names) == 1:
        return domains, pd.Index([row[0] for row in rows], name=names[0], tupleize_cols=False)
    return domains, ordered_index(rows, names)


def _replicate_bottoms(
    runtime: Runtime, weighting: Weighting, parts: list[_Part], domains: np.ndarray, size: int
) -> np.ndarray:
    """Return the denominators (R, estimates), NaN where a replicate leaves out a whole domain."""
    # Means of complete variables share one denominator.
    distinct = {part.bottom: None for part in parts if part.bottom is not None}
    position = {bottom: at for at, bottom in enumerate(distinct)}
    totals = replicate_totals(runtime, weighting, ColumnValues(list(distinct), domains, size))
    chosen = [position[part.bottom] for part in parts if part.bottom is not None]
    bottoms = totals.reshape(len(totals), -1, size)[:, chosen].reshape(len(totals), -1)
    return np.where(bottoms == 0, np.nan, bottoms)


def _correction(
    weighting: Weighting, parts: list[_Part], domains: np.ndarray, size: int
) -> Callable[[np.ndarray], np.ndarray] | None:
    """CR2 for ratios, where a cluster's leverage is its share of the denominator."""
    bottoms = [part.bottom for part in parts if part.bottom is not None]
    sampling = weighting.sampling

    def correct(totals: np.ndarray) -> np.ndarray:
        values = ColumnValues(bottoms, domains, size)
        sums = np.abs(values.sums(_ALL, sampling.clusters, weighting.weights, len(totals)))
        shares = sums / np.maximum(sums.sum(axis=0), 1e-300)
        return totals * gains(net_of_strata(shares, sampling.strata))

    return correct if bottoms else None
