"""The two variance mechanisms: the derivative by the design weights, and replicates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankjax.inference.leverage import Clustering, Curvature, corrected_totals
from rankjax.inference.replicates import Failures, Refit, refit_replicates
from rankjax.runtime.batching import batches
from rankjax.runtime.computing import Runtime
from rankjax.survey.averaging import replicate_gains, within_rows
from rankjax.survey.replication import check_table
from rankjax.survey.sampling import Sampling
from rankjax.survey.steps import through_steps
from rankjax.survey.sums import GroupValues, Rows, Values, row_batches
from rankjax.survey.weighting import Weighting

_MOST_KEPT_CLUSTERS, _MOST_KEPT_ESTIMATES = 2_000, 500


def linearised_covariance(
    runtime: Runtime,
    weighting: Weighting,
    influence: Values,
    correct: Callable[[np.ndarray], np.ndarray] | None = None,
    kept: list[np.ndarray] | None = None,
) -> np.ndarray:
    """Return the covariance of estimates from their derivatives by each row's final weight.

    ``correct`` enlarges the totals of all clusters, (clusters, width), as CR2 does. ``kept``
    receives the first stage's centred totals, a batch at a time.
    """
    direct, weights = influence, weighting.weights
    if weighting.steps:
        chain = zip(weighting.steps, weighting.stepwise, weighting.shifts, strict=False)
        slopes = [step.slopes(own, shifts) for step, own, shifts in chain]
        direct, influence = through_steps(slopes, weights, influence)
        weights = np.ones(len(weights))
    through_raking = _through_raking(runtime, weighting, influence)

    def totals(rows: Rows, keys: np.ndarray, size: int) -> np.ndarray:
        sums = direct.sums(rows, keys, weights[rows], size)
        if through_raking is None:
            return sums
        return through_raking.sums(rows, keys, weighting.design_weights[rows], size) + sums

    def of_stage(at: int, stage: Sampling) -> np.ndarray:
        part = _stage_covariance(
            runtime, stage, totals, direct.width, *((None, None) if at else (correct, kept))
        )
        if weighting.domain_gains:
            part *= np.outer(weighting.domain_gains[at], weighting.domain_gains[at])
        return part

    covariance = of_stage(0, weighting.sampling)
    for at, stage in enumerate(weighting.sampling.later, 1):
        covariance += of_stage(at, stage)
    return covariance


def room_for_totals(weighting: Weighting, width: int) -> list[np.ndarray] | None:
    """Return a list to keep the clusters' totals in, if joint tests may need them."""
    few = len(weighting.sampling.strata) <= _MOST_KEPT_CLUSTERS
    return [] if few and 1 < width <= _MOST_KEPT_ESTIMATES else None


def unreplicated(weighting: Weighting) -> Weighting:
    """Return the weighting that linearises over the clusters behind the replicates."""
    return replace(weighting, sampling=weighting.units, replication=None, reraked=None)


def _stage_covariance(
    runtime: Runtime,
    sampling: Sampling,
    totals: Callable[[Rows, np.ndarray, int], np.ndarray],
    width: int,
    correct: Callable[[np.ndarray], np.ndarray] | None,
    kept: list[np.ndarray] | None,
) -> np.ndarray:
    """Return the covariance of the clusters' totals within strata."""
    sizes, strata = sampling.sizes, sampling.strata
    check_table(8 * len(sizes) * width, "The strata's totals", "Estimate fewer things at once.")

    def products(clusters: np.ndarray, owners: np.ndarray, sums: np.ndarray) -> np.ndarray:
        grand_mean = sums.sum(axis=0) / len(strata)
        clusters -= np.where((sizes > 1)[:, None], sums / sizes[:, None], grand_mean)[owners]
        clusters *= np.sqrt(sampling.multipliers * sizes / np.maximum(sizes - 1, 1))[owners, None]
        if kept is not None:
            kept.append(clusters)
        return clusters.T @ clusters

    runs = batches(len(strata), width, runtime.floats)
    if correct is not None:
        check_table(
            32 * len(strata) * width, "The clusters' totals", "Use the default standard errors."
        )
    if len(runs) == 1 or correct is not None:
        clusters = totals(slice(None), sampling.clusters, len(strata))
        if correct is not None and len(sizes) == 1:  # centring afterwards would take some back
            return products(correct(clusters - clusters.mean(axis=0)), strata, np.zeros((1, width)))
        clusters = clusters if correct is None else correct(clusters)
        return products(clusters, strata, np.add.reduceat(clusters, np.cumsum(sizes) - sizes))
    # The clusters' totals do not fit the budget, so the strata's take a pass of their own.
    sums = totals(slice(None), strata[sampling.clusters], len(sizes))
    covariance = np.zeros((width, width))
    for run, rows in row_batches(sampling.clusters, runs):
        clusters = totals(rows, sampling.clusters[rows] - run.start, run.stop - run.start)
        covariance += products(clusters, strata[run], sums)
    return covariance


def replicate_totals(runtime: Runtime, weighting: Weighting, values: Values) -> np.ndarray:
    """Return the weighted totals (R, width) in each replicate, without forming row weights."""
    assert weighting.replication is not None
    (atoms, first), base = weighting.atoms, weighting.base
    totals = np.zeros((len(weighting.replication.scales), values.width))
    for run, rows in row_batches(atoms, batches(len(first), values.width, runtime.floats)):
        sums = values.sums(rows, atoms[rows] - run.start, base[rows], run.stop - run.start)
        for batch, factors in weighting.atom_factors(run, values.width, runtime.floats):
            totals[batch] += factors @ sums
    return totals


def clustering(weighting: Weighting, groups: np.ndarray, size: int) -> Clustering:
    """Say how groups of equal rows lie in the design's clusters."""
    from scipy import sparse

    sampling, used = weighting.units, (groups >= 0) & (weighting.weights != 0)
    weights, count = np.abs(weighting.weights[used]), len(sampling.strata)
    places = sampling.clusters[used], groups[used]
    return Clustering(
        weights=sparse.csr_array((weights, places), (count, size)),
        squares=sparse.csr_array((weights**2, places), (count, size)),
        copies=np.ones(count),
        strata=sampling.strata,
        multipliers=np.where(sampling.lonely, 1, sampling.multipliers)[sampling.strata],
        df=weighting.df,
    )


def linearised(
    runtime: Runtime, weighting: Weighting, slopes: GroupValues, curvature: Curvature | None = None
) -> np.ndarray:
    """Return the linearised covariance of fitted parameters, as CR2 if the design asks for it."""
    weighting = within_rows(weighting, slopes.groups)

    def correct(totals: np.ndarray) -> np.ndarray:
        clusters = clustering(weighting, slopes.groups, len(slopes.values))
        return corrected_totals(totals, slopes.values, clusters, curvature)

    return linearised_covariance(
        runtime, weighting, slopes, correct if weighting.corrected else None
    )


def replicated(
    runtime: Runtime,
    weighting: Weighting,
    estimate: np.ndarray,
    groups: np.ndarray,
    size: int,
    refit: Refit,
    slopes: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, Failures]:
    """Refit each replicate's summed weights. Return the covariance and the estimates (R, p).

    Leaving a failed replicate out would leave out the very cluster that matters most, so with
    ``slopes`` a linear step takes its place.
    """
    assert weighting.replication is not None
    gains = replicate_gains(within_rows(weighting, groups))
    whole = np.bincount(groups[groups >= 0], weighting.weights[groups >= 0], size)
    replicates, mended = refit_replicates(
        weighting.group_weights(groups, size, runtime.floats),
        refit,
        None if slopes is None else lambda weights: estimate + (weights - whole) @ slopes,
    )
    cov = weighting.replication.covariance(estimate, mended, gains)
    return cov, replicates, Failures(np.isnan(replicates), linearised=slopes is not None)


def _through_raking(runtime: Runtime, weighting: Weighting, influence: Values) -> Values | None:
    """Return what a row's design weight does to the estimates by moving the raking factors."""
    if weighting.raking is None or weighting.raked is None:
        return None
    cells, weights = weighting.raking.margins.cells, weighting.design_weights
    sums = np.bincount(cells, weights)
    remedy = "Estimate fewer things at once, or use replicates."
    check_table(8 * len(sums) * influence.width, "The derivatives of the raking", remedy)
    slopes = influence.sums(slice(None), cells, weights, len(sums))
    pulled = weighting.raking.pull_back(runtime, weighting.raked, sums, slopes)
    return GroupValues(cells, np.ascontiguousarray(pulled))
