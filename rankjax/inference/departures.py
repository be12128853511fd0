"""Contrasts that state a hypothesis without singling out a reference level or item."""

import numpy as np

from rankjax.inference.degrees_of_freedom import DegreesOfFreedom
from rankjax.inference.joint import ClusterTotals
from rankjax.inference.wald import WaldTest, few_clusters_test, wald_test


def departures(fitted: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """Return the fitted values' distinct departures from a hypothesis, as mixes (k, r) of its rows.

    ``fitted`` (n, p) and ``contrasts`` (r, p) are linear in the parameters. A departure is a
    residual from the least-squares fit that obeys the hypothesis, such as a level less the mean of
    all levels. So the departures are the same however the parameters and the rows are coded.
    """
    count = len(contrasts)
    if count == 1:
        return np.ones((1, 1))
    axes, triangle = np.linalg.qr(contrasts.T, mode="complete")
    held, found = np.linalg.qr(fitted @ axes[:, count:]).Q, fitted @ axes[:, :count]
    found -= held @ (held.T @ found)
    lengths = np.linalg.norm(found, axis=1)
    moved = lengths > 1e-5 * np.linalg.norm(fitted, axis=1)
    moved &= fitted.any(axis=1)
    found = found[moved] / lengths[moved, None]
    repeated = np.triu(np.abs(found @ found.T) > 1 - 1e-9, 1).any(axis=0)
    return np.linalg.solve(triangle[:count], found[~repeated].T).T


def departure_test(
    name: str,
    contrasts: np.ndarray,
    values: np.ndarray,
    cov: np.ndarray,
    design_df: float,
    degrees: DegreesOfFreedom | None,
    totals: ClusterTotals | None = None,
) -> WaldTest:
    """Test that ``contrasts @ values`` is zero."""
    distance = contrasts @ values
    test = wald_test(name, contrasts, distance, cov, design_df)
    if degrees is None and totals is None:
        return test
    joint = np.inf if totals is None or test.df == 1 else totals.df(contrasts, design_df)
    mixes = departures(np.eye(len(values)), contrasts)
    rows = mixes @ contrasts
    ratios = mixes @ distance / np.sqrt(np.sum(rows @ np.nan_to_num(cov) * rows, axis=1))
    df = np.full(len(rows), float(design_df)) if degrees is None else degrees.df(rows)
    return few_clusters_test(name, test.statistic, test.df, design_df, ratios, df, joint)
