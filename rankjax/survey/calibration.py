"""Calibration of weights to numeric totals and counts (Deville and Särndal)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.frames import check_choice, numeric_column, require_columns
from rankjax.errors import DataError, Message, quote
from rankjax.survey.margins import read_margins
from rankjax.survey.raking import read_bounds
from rankjax.survey.replication import check_table
from rankjax.survey.steps import Slopes

MAX_TOTALS = 500
"""The most totals and categories in one calibration."""

_ITERATIONS, _TOLERANCE = 100, 1e-11
_SIZE_NAMES = ("Intercept", "(Intercept)")


@dataclass(frozen=True, eq=False)
class Calibration:
    """Factors F(x·λ) on the weights, with λ such that the columns of x meet their totals."""

    x: np.ndarray  # (rows, totals)
    totals: np.ndarray
    labels: tuple[tuple[str, Hashable], ...]  # the column, and its category or ""
    method: str
    bounds: tuple[float, float]

    @property
    def description(self) -> str:
        """The step in words."""
        lower, upper = self.bounds
        within = f", factors within {lower:g} to {upper:g}" * bool(np.isfinite(self.bounds).any())
        return f"calibrated to {len(self.totals):,} totals ({self.method}{within})"

    def solve(
        self, own: np.ndarray, weights: np.ndarray, start: np.ndarray | None, where: str
    ) -> np.ndarray:
        """Return λ by Newton's method on the dual, which is convex."""
        x, shifts = self.x, np.zeros(len(self.totals)) if start is None else start
        sizes = np.maximum(np.abs(self.totals), np.abs(weights) @ np.abs(x))

        def state(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            factors, slopes = self._link(x @ at)
            return (weights * factors) @ x - self.totals, slopes

        gaps, slopes = state(shifts)
        for _ in range(_ITERATIONS):
            if (np.abs(gaps) <= _TOLERANCE * sizes).all():
                return shifts
            # Rows at a bound keep a trace of slope, so that a step can bring them back.
            step = -_inverse(x, weights * np.maximum(slopes, 1e-9)) @ gaps
            fall = abs(gaps @ step)
            for _ in range(60):
                new_gaps, slopes = state(shifts + step)
                if new_gaps @ step <= fall / 2:
                    break
                step, fall = step / 2, fall / 2
            shifts, gaps = shifts + step, new_gaps
        raise self._unmet(gaps, sizes, where)

    def factors(self, own: np.ndarray, shifts: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        """Return (sets, rows) for shifts (sets, totals)."""
        return self._link(shifts @ self.x[rows].T)[0]

    def slopes(self, own: np.ndarray, shifts: np.ndarray) -> Slopes:
        """Linearise the step at the full sample."""
        factors, slopes = self._link(self.x @ shifts)
        inverse = _inverse(self.x, own * slopes)
        return Slopes(self.x, factors, own * slopes, own * factors, factors, inverse)

    def _link(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors and their derivatives."""
        lower, upper = self.bounds
        if self.method == "logit":
            rate = (upper - lower) / ((1 - lower) * (upper - 1))
            share = (1 + np.tanh((rate * index + np.log((1 - lower) / (upper - 1))) / 2)) / 2
            return lower + (upper - lower) * share, (upper - lower) * rate * share * (1 - share)
        free = 1 + index if self.method == "linear" else np.exp(index.clip(-60, 60))
        inside = (free > lower) & (free < upper)
        return free.clip(lower, upper), inside * (1.0 if self.method == "linear" else free)

    def _unmet(self, gaps: np.ndarray, sizes: np.ndarray, where: str) -> DataError:
        worst = int((np.abs(gaps) / sizes).argmax())
        column, category = self.labels[worst]
        name = quote(column) if category == "" else f"category {quote(category)} of {quote(column)}"
        remedy = "Merge"
        if np.isfinite(self.bounds).any():
            remedy = "Widen " + Message("bounds", "calibrate_bounds") + f"={self.bounds}, merge"
        return DataError(
            f"The totals cannot be met{where}: {name} reaches "
            f"{self.totals[worst] + gaps[worst]:,.8g} against a target of "
            f"{self.totals[worst]:,.8g}. They may contradict each other, be out of the sample's "
            "reach, or need rows that it lacks. " + remedy + " categories or drop a total."
        )


def read_calibration(
    frame: pd.DataFrame,
    weights: np.ndarray,
    totals: Any,
    total: float | None,
    method: str,
    bounds: Any,
) -> Calibration:
    """Check the totals against the sample, and lay out the columns that must meet them."""
    check_choice("method", method, ("linear", "raking", "logit"))
    limits = read_bounds(bounds, -np.inf)
    if method == "logit" and not np.isfinite(limits).all():
        raise DataError("method='logit' needs both bounds, such as bounds=(0.5, 2).")
    numbers, margins = _split(frame, totals)
    for name in _SIZE_NAMES:
        if name in numbers and name not in frame.columns:
            if total is not None:
                raise DataError(f"total= and {name!r} both give the population's size. Give one.")
            total = numbers.pop(name)
    if total is not None and not (
        isinstance(total, int | float | np.number) and 0 < total < np.inf
    ):
        raise DataError(f"total must be a positive number, not {quote(total)}.")
    matched = read_margins(frame, np.abs(weights), margins, total) if margins else None
    if matched is not None and matched.total is None:
        raise DataError("The categories have only shares. Pass the population's size as total=.")
    count = len(numbers) + (total is not None if matched is None else len(matched.shares))
    if count > MAX_TOTALS:
        raise DataError(
            f"There are {count:,} totals, past the limit of {MAX_TOTALS}. Merge categories, or "
            "use rake() for the categorical margins."
        )
    check_table(24 * count * len(frame), "The calibration's columns", "Use fewer totals.")
    x = np.zeros((len(frame), count))
    for at, name in enumerate(require_columns(frame, list(numbers))):
        x[:, at] = _complete(frame[name])
    targets, labels = list(numbers.values()), [(str(name), "") for name in numbers]
    if matched is not None and matched.total is not None:
        for categories in matched.categories:
            x[np.arange(len(frame)), len(numbers) + categories[matched.cells]] = 1
        targets, labels = [*targets, *matched.shares * matched.total], [*labels, *matched.labels]
    elif total is not None:
        x[:, -1], targets, labels = 1, [*targets, total], [*labels, ("population", "")]
    return Calibration(x, np.array(targets, dtype=float), tuple(labels), method, limits)


def _split(frame: pd.DataFrame, totals: Any) -> tuple[dict[Hashable, float], dict[Hashable, Any]]:
    """Part the totals of numeric columns from the margins of categorical ones."""
    if isinstance(totals, pd.Series):
        totals = totals.to_dict()
    if not (isinstance(totals, Mapping) and totals):
        raise DataError(
            "totals must map each numeric column to its total, and each categorical one to its "
            "counts, as in {'income': 3.2e9, 'sex': {'f': 51_000, 'm': 49_000}}."
        )
    numbers: dict[Hashable, Any] = {
        key: each for key, each in totals.items() if np.isscalar(each) or each is None
    }
    for name, target in numbers.items():
        if not (isinstance(target, int | float | np.number) and np.isfinite(target)):
            raise DataError(f"The total of {quote(name)} is {quote(target)}. Give a finite number.")
    return numbers, {key: each for key, each in totals.items() if key not in numbers}


def _complete(column: pd.Series) -> np.ndarray:
    values = numeric_column(column, "a number (for categories, give a mapping of their counts)")
    if np.isnan(values).any():
        raise DataError(
            f"Row {quote(column.index[np.isnan(values).argmax()])}, column {quote(column.name)} "
            "is missing. Calibration needs every row's value: impute it, or drop that total."
        )
    return values


def _inverse(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A generalised inverse of x' diag(weights) x, which margins with one sum make singular."""
    products = x.T @ (x * weights[:, None])
    scale = np.sqrt(np.abs(np.diag(products)))
    scale = np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    return np.linalg.pinv(products / scale, 1e-13, hermitian=True) / scale
