"""Tests on estimates that are linear in a vector with identity covariance."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from rankjax.data.frames import check_choice
from rankjax.errors import DataError, quote
from rankjax.inference.wald import Hypothesis, critical_value, two_sided_pvalues

Adjust = Literal["bonferroni", "scheffe"] | None

ROUNDING = 1e-9
"""The relative size below which a combination of estimates counts as fixed by the model."""


def item_by_item(
    hypothesis: Hypothesis, contrasts: np.ndarray, size: int, items: np.ndarray
) -> np.ndarray:
    """Replace a mapping's sum over all items, which their fixed sum settles, by a row an item.

    The first ``size`` columns run through the items again and again. ``items`` has the new rows'
    coefficients on one such run.
    """
    parts = hypothesis if isinstance(hypothesis, list) else [hypothesis]
    if not any(isinstance(part, Mapping) for part in parts):
        return contrasts
    rows = []
    for row in contrasts:
        runs, rest = row[:size].reshape(-1, items.shape[1]), row[size:]
        summed = runs.any() and (runs == runs[:, :1]).all() and not rest.any()
        rows.append(np.pad(np.kron(runs[:, 0], items), [(0, 0), (0, len(rest))]) if summed else row)
    return np.vstack(rows)


def interval_multiple(
    level: float, adjust: Adjust, count: int, rank: int, design_df: float
) -> float:
    """Return the multiple of a standard error for ``count`` intervals in ``rank`` dimensions."""
    from scipy import special

    check_choice("adjust", adjust, (None, "bonferroni", "scheffe"))
    single = critical_value(level, design_df)
    if adjust is None or rank == 0:
        return single
    if adjust == "bonferroni":
        return critical_value(1 - (1 - level) / count, design_df)
    if np.isinf(design_df):
        return float(np.sqrt(special.chdtri(rank, 1 - level)))
    rest = design_df - rank + 1
    return float(np.sqrt(special.fdtri(rank, rest, level) * rank * design_df / rest))


def widened(multiple: float, design_df: float, df: np.ndarray) -> np.ndarray:
    """Return the multiples on each of ``df`` that leave the same tail as on the design's."""
    from scipy import special

    if (df == design_df).all():
        return np.full(len(df), multiple)
    tail = two_sided_pvalues(np.array(multiple), design_df) / 2
    return -np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(df, tail))


def as_statistic(pvalue: np.ndarray, df: np.ndarray, design_df: float) -> np.ndarray:
    """Return the Wald statistics that have these p-values on the design's degrees of freedom."""
    from scipy import special

    if np.isinf(design_df):
        return special.chdtri(df, pvalue)
    rest = design_df - df + 1
    return special.fdtri(df, rest, 1 - pvalue) * df * design_df / rest


def combine(contrasts: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return ``contrasts @ root`` with exact zeros in the rows that cancel."""
    rows = contrasts @ root
    return clear_rounding(rows, np.abs(contrasts) @ np.linalg.norm(root, axis=1))


def clear_rounding(rows: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Zero the rows that are negligible beside their former size."""
    return rows * (np.linalg.norm(rows, axis=1) > ROUNDING * scale)[:, None]


def decompose(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor ``rows`` as loadings (r, rank) times an orthonormal basis (rank, p)."""
    norms = np.linalg.norm(rows, axis=1)
    if not norms.any():
        return np.zeros((len(rows), 0)), np.zeros((0, rows.shape[1]))
    _, sizes, directions = np.linalg.svd(rows[norms > 0] / norms[norms > 0, None], False)
    basis = directions[sizes > ROUNDING]
    return rows @ basis.T, basis


def check_independent(name: str, contrasts: np.ndarray) -> None:
    """Refuse contrasts that repeat one another, naming the first that does."""
    used = contrasts[:, contrasts.any(axis=0)]
    pivots = np.zeros(len(used))
    if used.size:
        pivots[: min(used.shape)] = np.abs(np.diag(np.linalg.qr(used.T, mode="r")))
    redundant = pivots <= ROUNDING * np.linalg.norm(used, axis=1)
    if redundant.any():
        raise DataError(
            f"The hypothesis {quote(name)} is rank-deficient: its row {redundant.argmax() + 1} is "
            "zero or follows from the rows before it. Drop that row."
        )


def inflation(residual_q: float, df: int, design_df: float) -> float:
    """Return how much an estimated covariance understates the variance of a fit it weights.

    Weights from ν degrees of freedom are themselves noisy. Given a residual Q on r, the usual
    covariance times (ν + Q) / (ν − r) gives t and F statistics on ν − r (exactly so for a
    Wishart covariance).
    """
    return 1.0 if np.isinf(design_df) or df == 0 else (design_df + residual_q) / (design_df - df)
