"""What a fit calls to take its covariance from a survey design."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rankjax.errors import DataError, warn
from rankjax.inference.cautions import Blame, Labels, singleton_note
from rankjax.inference.degrees_of_freedom import DegreesOfFreedom
from rankjax.inference.joint import ClusterTotals
from rankjax.inference.leverage import Curvature, cluster_leverage
from rankjax.runtime.computing import compute
from rankjax.survey.design import Design
from rankjax.survey.domains import domain_degrees, holding
from rankjax.survey.methods import make_replication
from rankjax.survey.sums import GroupValues
from rankjax.survey.variance import clustering, linearised, replicated
from rankjax.survey.weighting import Weighting

_DEFAULT_REPLICATES = 100


@dataclass(frozen=True, eq=False)
class DesignCovariance:
    """A covariance with its method in words.

    Attributes:
        df: The design's degrees of freedom.
        replicates: (R, p), NaN where one failed; None under linearisation.
        degrees: For ``Estimate._degrees``.
        notes: What was warned of.
        totals: For ``Estimate._totals``.
    """

    cov: np.ndarray
    df: float
    description: str
    replicates: np.ndarray | None
    degrees: DegreesOfFreedom | None = None
    notes: tuple[str, ...] = ()
    totals: ClusterTotals | None = None


def design_covariance(
    design: Design,
    estimate: np.ndarray,
    *,
    groups: np.ndarray,
    influence: Callable[[], np.ndarray] | None,
    refit: Callable[[np.ndarray], np.ndarray],
    labels: Labels,
    n_groups: int | None = None,
    domains: tuple[np.ndarray, np.ndarray] | None = None,
    curvature: Curvature | None = None,
    blame: Blame | None = None,
    corrected: bool = False,
) -> DesignCovariance:
    """Return the design-based covariance of an estimate that depends on groups' summed weights.

    It runs on the device, and with the precision and memory budget, of the caller's scope. It
    warns of failed replicates, and of parameters that rest on one cluster.

    Args:
        design: The design whose weights gave the estimate.
        estimate: (p,).
        groups: (n,) each row's group of equal rows, or -1 if the fit dropped the row, which
            then stays in the design outside the domain.
        influence: Returns (G, p), the estimate's derivative by each group's summed weight.
            With None, a design that has no replicates is given a jackknife of at most 100.
        refit: Maps a batch of summed replicate weights (R, G), which may be negative, to
            estimates (R, p). What fails, does not converge or runs away must come back as NaN.
        labels: The parameters' names.
        n_groups: G, where the last groups may have no rows.
        domains: Each row's domain (or -1) and each parameter's, where every parameter is a mean
            of one domain's rows, and so has the degrees of freedom of that domain.
        curvature: See ``inference.leverage.Curvature``.
        blame: Names the items or levels that one cluster alone saw.
        corrected: Whether to give CR2 standard errors, even if the design does not ask for them.
    """
    weighting, groups = design._weighting, np.asarray(groups)
    weighting = replace(weighting, corrected=True) if corrected else weighting
    if weighting.corrected and (weighting.replication is not None or influence is None):
        raise DataError(
            "errors='cr2' corrects linearised standard errors, but these come from replicates. "
            "Leave it out."
        )
    with compute() as runtime:
        if weighting.replication is None and influence is None:
            many = len(weighting.sampling.strata) > _DEFAULT_REPLICATES
            count = _DEFAULT_REPLICATES if many else None
            replication = make_replication(weighting.sampling, "jackknife", replicates=count)
            weighting = weighting.with_replication(runtime, replication)
        slopes = _slopes(weighting, influence)
        size = n_groups or (int(groups.max()) + 1 if slopes is None else len(slopes))
        replicates, notes = None, []
        if weighting.replication is None:
            assert slopes is not None
            cov = linearised(runtime, weighting, GroupValues(groups, slopes), curvature)
        else:
            cov, replicates, failures = replicated(
                runtime, weighting, np.asarray(estimate), groups, size, refit, slopes
            )
            notes += failures.notes(labels)
    degrees: DegreesOfFreedom | None = None
    totals = None
    unseen = np.zeros((len(cov), 0))
    if domains is not None:
        degrees, unseen = _in_domains(weighting, groups, slopes, cov, *domains)
    elif slopes is not None:
        clusters = clustering(weighting, groups, size)
        degrees, unseen = cluster_leverage(
            slopes, clusters, curvature, corrected=weighting.corrected
        )
        totals = clusters.kept(clusters.weights @ slopes)
    if unseen.any():
        cov, cause = cov + unseen @ unseen.T, blame(weighting.units.clusters) if blame else ""
        singleton = np.flatnonzero(unseen.any(axis=1)).tolist()
        notes.append(singleton_note([labels[at] for at in singleton], cause=cause))
    said = tuple(map(warn, notes))
    return DesignCovariance(
        cov, weighting.df, weighting.description, replicates, degrees, said, totals
    )


def _slopes(weighting: Weighting, influence: Callable[[], np.ndarray] | None) -> np.ndarray | None:
    if influence is None:
        return None
    try:
        return np.asarray(influence(), dtype=float)
    except DataError:
        if weighting.replication is None:
            raise
        return None  # too large: replicates are the remedy that its message names


def _in_domains(
    weighting: Weighting,
    groups: np.ndarray,
    slopes: np.ndarray | None,
    cov: np.ndarray,
    rows: np.ndarray,
    domains: np.ndarray,
) -> tuple[DegreesOfFreedom | None, np.ndarray]:
    """Return the degrees of freedom, and a root of the covariance within domains of one cluster."""
    used = (rows >= 0) & (groups >= 0)
    held = holding(weighting, np.maximum(rows, 0), int(domains.max()) + 1, used)
    singleton = held.singleton[domains]
    if slopes is None:
        cov[singleton], cov[:, singleton] = np.nan, np.nan
        spreads, unseen = np.diag(cov) * held.clusters[domains], np.zeros((len(cov), 0))
    else:
        weights = np.bincount(groups[used], weighting.weights[used], len(slopes))
        spreads = np.einsum("g,gp,gp->p", weights, slopes, slopes) * held.weight[domains]
        squares = np.bincount(groups[used], weighting.weights[used] ** 2, len(slopes))
        unseen = np.zeros((len(cov), min(singleton.sum(), len(slopes))))
        rooted = slopes[:, singleton] * np.sqrt(squares)[:, None]
        unseen[singleton] = np.transpose(np.linalg.qr(rooted, "r"))
    return domain_degrees(weighting, held, domains, spreads), unseen
