"""What a fit calls to take its weights and its covariance from a survey design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankjax.data.rows import UsedRows
from rankjax.inference.runtime import compute
from rankjax.survey.design import Design
from rankjax.survey.methods import make_replication
from rankjax.survey.sums import GroupValues
from rankjax.survey.variance import linearised_covariance, refitted

_DEFAULT_REPLICATES = 100


@dataclass(frozen=True, eq=False)
class DesignCovariance:
    """A covariance, its degrees of freedom, its method in words, and any (R, p) replicates."""

    cov: np.ndarray
    df: float
    description: str
    replicates: np.ndarray | None


def fit_weights(
    design: Design, index: pd.Index, own_weights: np.ndarray | None = None
) -> np.ndarray:
    """Return the design's weights, (n,), for data with this index and no weights of their own."""
    return UsedRows.of(index, own_weights, design).weights


def design_covariance(
    design: Design,
    estimate: np.ndarray,
    *,
    groups: np.ndarray,
    influence: Callable[[], np.ndarray] | None,
    refit: Callable[[np.ndarray], np.ndarray],
    n_groups: int | None = None,
) -> DesignCovariance:
    """Return the design-based covariance of an estimate that depends on groups' summed weights.

    It runs on the device, and with the precision and memory budget, of the caller's scope.

    Args:
        design: The design whose weights gave the estimate.
        estimate: (p,).
        groups: (n,) each row's group of equal rows, or -1 if the fit dropped the row, which
            then stays in the design outside the domain.
        influence: Returns (G, p), the estimate's derivative by each group's summed weight.
            With None, a design that has no replicates is given a jackknife of at most 100.
        refit: Maps a batch of summed replicate weights (R, G) to estimates (R, p). A replicate
            that fails should come back as NaN.
        n_groups: G, where the last groups may have no rows.
    """
    weighting, groups = design._weighting, np.asarray(groups)
    with compute() as runtime:
        if weighting.replication is None and influence is not None:
            slopes = GroupValues(groups, np.asarray(influence(), dtype=float))
            cov = linearised_covariance(runtime, weighting, slopes)
            return DesignCovariance(cov, weighting.df, weighting.description, None)
        replication = weighting.replication
        if replication is None:
            many = len(weighting.sampling.strata) > _DEFAULT_REPLICATES
            count = _DEFAULT_REPLICATES if many else None
            replication = make_replication(weighting.sampling, "jackknife", replicates=count)
            weighting = weighting.with_replication(runtime, replication)
        replicates = refitted(runtime, weighting, groups, n_groups or int(groups.max()) + 1, refit)
    cov = replication.covariance(np.asarray(estimate), replicates)
    return DesignCovariance(cov, weighting.df, weighting.description, replicates)
