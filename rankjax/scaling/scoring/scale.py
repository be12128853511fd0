"""Finds the scores by each method, and says when the data do not settle them."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankjax.data.frames import as_names, unknown_name
from rankjax.errors import ConvergenceWarning, DataError, listing, quote, warn
from rankjax.scaling.scoring.outcome_rows import FEW_ROWS
from rankjax.scaling.scoring.whitened import Canonical, WhitenedRows, extremes


@dataclass(frozen=True, eq=False)
class Scale:
    """The scores of each iteration, (iterations, G), with ``anchors`` at 0 and 1."""

    path: np.ndarray
    r2: np.ndarray
    anchors: np.ndarray
    target: np.ndarray
    """The scores whose variance is reported: for the iterated method, its limit."""
    converged: bool
    notes: tuple[str, ...]


def anchor_positions(anchors: Iterable[Hashable] | None, categories: pd.Index) -> np.ndarray | None:
    """Find the two named categories."""
    if anchors is None:
        return None
    names, known = as_names(anchors), list(categories)
    if len(names) != 2 or names[0] == names[1] or isinstance(anchors, set | frozenset):
        raise DataError(
            "anchors must list two different categories, to score 0 and 1 in that order, "
            f"not {quote(anchors)}. Choose from {listing(known)}."
        )
    for name in names:
        if name not in known:
            raise unknown_name(name, known, "category")
    return np.array([known.index(name) for name in names])


def find_scale(
    whitened: WhitenedRows,
    canonical: Canonical,
    method: str,
    anchors: np.ndarray | None,
    max_iterations: int,
    tolerance: float,
) -> Scale:
    """Estimate the scores."""
    categories, best = whitened.sample.categories, canonical.scores[:, 0]
    notes = _check_support(whitened, canonical, method)
    path, converged = best[None, :], True
    if method != "eigen":
        start = np.array([0, whitened.count - 1]) if anchors is None else anchors
        _check_start(whitened, canonical, start)
        path = whitened.iterate(start, max_iterations if method == "iterated" else 1)
        if method == "oqdv":
            anchors, best = start, path[0]
        else:
            path, converged = _stop(path, tolerance, notes)
    ends = extremes(best, whitened.resolution)
    anchors = ends if anchors is None else anchors

    gap = abs(best[anchors[1]] - best[anchors[0]]) / np.ptp(best)
    closeness = f"The anchors {listing(categories[anchors])} have"
    remedy = f"Anchor on {listing(categories[ends])} instead."
    if gap < whitened.resolution:
        raise DataError(f"{closeness} the same score, so they cannot be 0 and 1. {remedy}")
    if gap < 0.1:
        notes.append(warn(f"{closeness} nearly the same score, so the scale is unstable. {remedy}"))

    shifted = np.vstack([path, best])
    shifted -= shifted[:, anchors[:1]]
    spans = shifted[:, anchors[1:]]
    spans[np.abs(spans) < whitened.resolution] = np.nan  # an early iterate may tie the anchors
    anchored = shifted / spans + 0.0  # adding zero turns −0 into 0
    # Power iteration rests on a lesser eigenvector if it starts orthogonal to the first.
    shares = whitened.sample.shares
    if np.isnan(spans[-2]).all() or (converged and abs(shares @ (path[-1] * best)) < 0.5):
        raise DataError(
            "The iteration stopped far from the optimum, because its start is unrelated to the "
            "best scores. Choose other anchors, or use method='eigen'."
        )
    r2 = canonical.r2(path, shares)
    return Scale(anchored[:-1], r2, anchors, anchored[-1], converged, tuple(notes))


def _stop(path: np.ndarray, tolerance: float, notes: list[str]) -> tuple[np.ndarray, bool]:
    """Cut the path where it settles, and say whether it does."""
    settled = np.abs(np.diff(path, axis=0)).max(axis=1) <= tolerance
    if settled.any():
        return path[: settled.argmax() + 2], True
    message = (
        f"The scores were still changing after {len(path):,} iterations. Raise max_iterations, "
        "or use method='eigen'. The standard errors that carry the scores' uncertainty are those "
        "of the optimum."
    )
    notes.append(warn(message, ConvergenceWarning))
    return path, False


def _check_start(whitened: WhitenedRows, canonical: Canonical, start: np.ndarray) -> None:
    remedy = "or use method='eigen'."
    if canonical.is_perfect:
        raise DataError(
            "A combination of the predictors is constant within every category, so the OQDV "
            f"regression is singular. Drop the term that restates the outcome, {remedy}"
        )
    means = whitened.products[start, whitened.count :] / whitened.sample.shares[start, None]
    if np.abs(means[1] - means[0]).max() < whitened.resolution:
        raise DataError(
            f"The categories {listing(whitened.sample.categories[start])} have the same mean on "
            f"every predictor, so OQDV cannot tell them apart. Choose other anchors, {remedy}"
        )


def _check_support(whitened: WhitenedRows, canonical: Canonical, method: str) -> list[str]:
    sample, notes = whitened.sample, []
    if canonical.is_perfect and method == "eigen":
        notes.append(
            warn("The predictors fit the scores exactly. Check for one that restates the outcome.")
        )
    if whitened.count == 2:  # the anchors fix both scores
        return notes
    first, second = canonical.eigenvalues[:2]
    if first < whitened.resolution:
        raise DataError(
            "Every category has the same mean on every predictor, so no scores fit better than "
            "others. Use predictors that are related to the outcome."
        )
    if method != "oqdv" and first - second < whitened.resolution:
        raise DataError(
            f"The first two eigenvalues are equal ({first:.4g}), so no one scale is best. "
            "Merge categories, change the predictors, or use method='oqdv'."
        )
    # A canonical correlation r has a standard error of about (1 − r²)/√n.
    if np.sqrt(first) - np.sqrt(second) < 2 * np.hypot(1 - first, 1 - second) / sample.size**0.5:
        notes.append(
            warn(
                f"The first eigenvalue ({first:.3g}) is not clearly above the second "
                f"({second:.3g}), so another sample could give quite another scale. The standard "
                "errors may understate that."
            )
        )
    rare = sample.sizes < FEW_ROWS
    if rare.any():
        notes.append(
            f"Category {listing(sample.categories[rare])} has fewer than {FEW_ROWS} rows, so its "
            "score's standard error is likely too small."
        )
    return notes
