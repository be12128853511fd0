"""Find values that lie far from the rest of their column, such as a code of 9999 for missing."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from rankjax.data.grouping import factorize
from rankjax.data.rows import UsedRows

FAR = 30
"""A far value's distance from the median, over the upper quartile of such distances."""

_PROBED_ROWS = 2_000


def usual_range(
    matrix: np.ndarray, weights: np.ndarray, reach: float = FAR
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds of each column's values that are not far, judged by rows with weight."""
    rows = np.flatnonzero(weights)
    rows = rows[:: 1 + len(rows) // _PROBED_ROWS]
    values, mass = matrix[rows].T, np.abs(weights[rows])
    centre = _quantiles(values, np.broadcast_to(mass, values.shape), 0.5)
    distances = np.abs(values - centre[:, None])
    spread = _quantiles(distances, mass * (distances > 0), 0.75)  # a dummy is mostly its median
    spread = np.where(spread > 0, spread, np.inf)
    return centre - reach * spread, centre + reach * spread


def without_weightless_strays(
    rows: UsedRows, frame: pd.DataFrame, names: Sequence[Hashable]
) -> UsedRows:
    """Leave out the rows of weight zero that have a far value, or a level of their own.

    The other rows of weight zero stay, so that a fit gives them predictions.
    """
    if rows.weights.all() or not (weights := rows.weights * rows.kept).any():
        return rows
    stray = np.zeros(len(frame), dtype=bool)
    for name in names:
        if frame[name].dtype.kind in "fiu":
            values = frame[name].to_numpy(float, na_value=np.nan)
            low, high = usual_range(values[:, None], weights * np.isfinite(values))
            stray |= (values < low) | (values > high)
        else:
            codes = factorize(frame[name])[0]
            stray |= ~np.isin(codes, codes[weights != 0])
    return rows.without_weightless(stray)


def _quantiles(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """Return one weighted quantile a row, which is one of its values."""
    if not values.size:
        return np.zeros(len(values))
    order, rows = np.argsort(values, axis=1), np.arange(len(values))
    below = np.cumsum(weights[rows[:, None], order], axis=1)
    return values[rows, order[rows, (below >= share * below[:, -1:]).argmax(axis=1)]]
