"""Transforms with constants that come from the data: how each is learnt, and how it is applied.

A ``learn_`` function takes a column, how many rows each value counts for, and the user's options.
It returns the options with which the transform itself gives the same columns on any data.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Options = dict[str, Any]


def quantile(values: np.ndarray, counts: np.ndarray, shares: ArrayLike) -> np.ndarray:
    """Return NumPy's default quantiles of the values, each repeated ``counts`` times."""
    if not np.all((np.asarray(shares) >= 0) & (np.asarray(shares) <= 1)):
        raise ValueError("a quantile must lie between 0 and 1")
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    position = max(ends[-1] - 1, 0) * np.asarray(shares, dtype=float)
    below = np.floor(position)
    lower, upper = values[order][np.searchsorted(ends[:-1], [below, below + 1], side="right")]
    return lower + (position - below) * (upper - lower)


def variance(values: np.ndarray, counts: np.ndarray, ddof: float) -> np.ndarray:
    """Return the variance of the values, each repeated ``counts`` times."""
    return counts @ (values - counts @ values / counts.sum()) ** 2 / (counts.sum() - ddof)


def scale(data: ArrayLike, center: ArrayLike, scale: ArrayLike) -> ArrayLike:
    """Shift and divide by given numbers."""
    values = data if isinstance(data, pd.DataFrame) else np.asarray(data, dtype=float)
    return (values - np.asarray(center)) / np.asarray(scale)


def learn_scale(
    x: np.ndarray, counts: np.ndarray, center: Any = True, scale: Any = True, ddof: float = 1
) -> Options:
    """Find the mean and the root mean square about it."""
    if isinstance(center, bool):
        center = counts @ x / counts.sum() if center else 0.0
    if isinstance(scale, bool):
        scale = np.sqrt(counts @ (x - center) ** 2 / (counts.sum() - ddof)) if scale else 1.0
    return {"center": center, "scale": scale}


def learn_center(x: np.ndarray, counts: np.ndarray) -> Options:
    """Find the mean."""
    return learn_scale(x, counts, scale=False)


def learn_standardize(
    x: np.ndarray, counts: np.ndarray, center: Any = True, rescale: Any = True, ddof: float = 0
) -> Options:
    """Find the constants of ``scale`` under patsy's names and default."""
    return learn_scale(x, counts, center, rescale, ddof)


def poly(x: ArrayLike, shifts: Sequence[float], squares: Sequence[float]) -> np.ndarray:
    """Evaluate orthonormal polynomials from the constants of their three-term recurrence."""
    values = np.asarray(x, dtype=float)
    columns = [np.zeros(len(values)), np.ones(len(values))]
    for degree, shift in enumerate(shifts):
        ratio = squares[degree] / squares[degree - 1] if degree else 0
        columns.append((values - shift) * columns[-1] - ratio * columns[-2])
    return np.column_stack(columns[2:]) / np.sqrt(squares[1:])


def learn_poly(x: np.ndarray, counts: np.ndarray, degree: int = 1) -> Options:
    """Find the recurrence of the polynomials that are orthogonal over the rows."""
    distinct = len(np.unique(x))
    if not 0 < degree < distinct:
        raise ValueError(f"poly() needs a degree from 1 to {distinct - 1} on {distinct} values")
    before, last = np.zeros(len(x)), np.ones(len(x))
    shifts, squares = [], [counts.sum()]
    for at in range(degree):
        shifts.append(counts @ (x * last**2) / squares[-1])
        ratio = squares[-1] / squares[-2] if at else 0
        before, last = last, (x - shifts[-1]) * last - ratio * before
        squares.append(counts @ last**2)
    return {"shifts": shifts, "squares": squares}


def as_integer(values: pd.Series | np.ndarray) -> pd.Series | np.ndarray:
    """Return floats as integers, if every one is exactly that."""
    exact = np.all((np.abs(values) <= 2**53) & (values == np.trunc(values)))
    return values.astype(np.int64) if exact else values


def powers(x: ArrayLike, degree: int = 1) -> np.ndarray:
    """Return the columns of ``poly(x, degree, raw=True)``."""
    return np.column_stack([np.power(x, power) for power in range(1, degree + 1)])


def spline(name: str) -> Callable[..., pd.DataFrame]:
    """Return one of formulaic's spline bases, for knots and bounds that are given."""

    def columns(x: ArrayLike, **options: Any) -> pd.DataFrame:
        from formulaic.transforms import TRANSFORMS

        basis: Any = TRANSFORMS[name]
        return pd.DataFrame(dict(basis(np.asarray(x, dtype=float), **options)))

    return columns


def learn_bs(
    x: np.ndarray,
    counts: np.ndarray,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "raise",
) -> Options:
    """Put a B-spline's knots at the quantiles of the rows."""
    options = _bounds(x, df, knots, lower_bound, upper_bound, extrapolation)
    if df:
        inner = df - degree - include_intercept
        if inner < 0:
            raise ValueError(f"bs() needs df of {degree + include_intercept} or more")
        used = (x >= options["lower_bound"]) & (x <= options["upper_bound"])
        used |= extrapolation == "extend"
        knots = quantile(x[used], counts[used], np.linspace(0, 1, inner + 2)[1:-1]).tolist()
    knots = [] if knots is None else list(knots)
    return {"knots": knots, "degree": degree, "include_intercept": include_intercept, **options}


def learn_cubic(
    name: str,
    x: np.ndarray,
    counts: np.ndarray,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
    extrapolation: str = "extend",
) -> Options:
    """Put a cubic spline's knots at the quantiles of the distinct values, as mgcv does."""
    options = _bounds(x, df, knots, lower_bound, upper_bound, extrapolation)
    centred = isinstance(constraints, str) and constraints == "center"
    if knots is None:
        lost = 0 if constraints is None else len(np.atleast_2d(constraints))
        inner = (df or 0) - 2 + lost + (name == "cc")
        if not df or inner < 0:
            raise ValueError(f"{name}() needs knots, or df of 2 or more")
        used = np.unique(x[(x >= options["lower_bound"]) & (x <= options["upper_bound"])])
        knots = np.quantile(used, np.linspace(0, 1, inner + 2)[1:-1]).tolist()
    options["knots"] = list(knots)
    if centred:
        constraints = counts @ spline(name)(x, **options).to_numpy() / counts.sum()
    return {**options, "constraints": constraints}


def _bounds(
    x: np.ndarray,
    df: int | None,
    knots: Sequence[float] | None,
    lower: float | None,
    upper: float | None,
    extrapolation: str,
) -> Options:
    if df is not None and knots is not None:
        raise ValueError("a spline takes df or knots, not both")
    return {
        "lower_bound": x.min() if lower is None else lower,
        "upper_bound": x.max() if upper is None else upper,
        "extrapolation": extrapolation,
    }
