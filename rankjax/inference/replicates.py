"""Refit under replicate weights, a bootstrap's or a design's, and deal with those that fail."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from rankjax.errors import DataError, Message, listing
from rankjax.inference.cautions import Labels

Refit = Callable[[np.ndarray], np.ndarray]
"""Maps a batch of weights (R, groups) to estimates (R, p)."""


def refit_replicates(
    batches: Iterable[np.ndarray], refit: Refit, stand_in: Refit | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the estimates, NaN where not finite, and a copy with ``stand_in``'s for failures."""
    fitted, mended = [], []
    for weights in batches:
        values = np.asarray(refit(weights), dtype=float)
        fitted.append(np.where(np.isfinite(values), values, np.nan))
        mended.append(fitted[-1].copy())
        failed = np.isnan(fitted[-1]).any(axis=1)
        if stand_in is not None and failed.any():
            mended[-1][failed] = stand_in(weights[failed])
    return np.concatenate(fitted), np.concatenate(mended)


class Failures(NamedTuple):
    """Replicates or draws without a finite, converged estimate.

    Attributes:
        marks: (replicates, p) which estimates failed.
        linearised: Whether a linear step from the full sample stood in for those replicates.
    """

    marks: np.ndarray
    linearised: bool = False

    @property
    def n_failed(self) -> int:
        """How many replicates failed for at least one parameter."""
        return int(self.marks.any(axis=1).sum())

    def notes(self, labels: Labels, what: str = "replicates") -> list[str]:
        """Count the failures and name their parameters; nothing if there were none."""
        if not self.n_failed:
            return []
        # A replicate that failed as a whole does not say which parameter was to blame.
        partly = self.marks[~self.marks.all(axis=1)]
        blamed = (partly if partly.any() else self.marks).sum(axis=0)
        names = [labels[at] for at in np.argsort(-blamed, kind="stable") if blamed[at]]
        treatment = (
            "A linear step from the full sample stands in for each"
            if self.linearised
            else "They are left out of the variance, which may then be too small"
        )
        return [
            f"{self.n_failed:,} of {len(self.marks):,} {what} have no finite or converged estimate "
            f"of {listing(names, 6)}, as when they leave out the few rows that inform it. "
            f"{treatment}. Merge rare items, levels or domains."
        ]


def without_failures(
    replicates: np.ndarray, scales: np.ndarray, centre: np.ndarray | None = None
) -> np.ndarray:
    """Return replicates (R, p) whose sums of squares are those of the finite ones, scaled up.

    ``scales`` are the coefficients of the squared deviations, which are from ``centre`` or by
    default from the mean. A parameter with fewer than two finite replicates is all NaN.
    """
    good = np.isfinite(replicates)
    if good.all():
        return replicates
    counts = good.sum(axis=0)
    if (counts < 2).all():
        raise DataError(
            f"Fewer than two of the {len(replicates):,} replicates have a finite, converged "
            "estimate. Merge rare categories, simplify the model, use "
            + Message("replicate('brr', fay=0.5)", "--replicate brr --fay 0.5")
            + ", which keeps every row, or use linearisation."
        )
    if centre is None:
        centre = np.where(good, replicates, 0).sum(axis=0) / np.maximum(counts, 1)
    kept = scales @ good
    gain = np.sqrt(np.divide(scales.sum(), kept, out=np.ones(len(kept)), where=kept > 0))
    mended = centre + np.where(good, replicates - centre, 0) * gain
    return np.where(counts < 2, np.nan, mended)
