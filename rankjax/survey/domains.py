"""The clusters and strata that hold each domain, and the degrees of freedom that follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.grouping import combine_codes
from rankjax.errors import Message, listing, warn
from rankjax.inference.degrees_of_freedom import DomainDegrees
from rankjax.inference.joint import weight_shares
from rankjax.inference.leverage import gains
from rankjax.survey.weighting import Weighting

_MOST_LISTED = 200  # past this many clusters, sharing them changes no interval
_FEW_CLUSTERS = 10
# The least that passes without a warning, in few clusters and in more. It is worked out for
# independent rows, and a likeness within unequal clusters costs up to a further point.
_LEAST_COVERAGE = (0.94, 0.9)
# Of one over the effective number of clusters. Rows with a correlation of 0.1 then cover 93%.
_TOLERATED_UNEVENNESS = 0.02


class Holding(NamedTuple):
    """Which clusters hold some domains.

    Attributes:
        clusters: (domains,) how many.
        df: (domains,) the clusters less their strata, from 1 to the design's own.
        singleton: (domains,) marks those in one cluster that stands for others.
        rows: (domains,) how many have weight.
        weight: (domains,) the sum of their weights.
        members: (3, pairs) the domain, cluster and stratum, for domains in few clusters.
        shares: (pairs,) that cluster's share of the domain's weight.
    """

    clusters: np.ndarray
    df: np.ndarray
    singleton: np.ndarray
    rows: np.ndarray
    weight: np.ndarray
    members: np.ndarray
    shares: np.ndarray


def holding(weighting: Weighting, domains: np.ndarray, size: int, used: np.ndarray) -> Holding:
    """Count the clusters in which each of ``size`` domains has a ``used`` row with weight."""
    used = used & (weighting.weights != 0)
    rows = slice(None) if used.all() else used
    if size == 1 and rows is not used and not weighting.corrected:
        count = len(weighting.sampling.strata)
        whole = count, float(weighting.df), False, len(used), weighting.weights.sum()
        nothing = np.zeros((3, 0), dtype=int), np.zeros(0)
        return Holding._make([*(np.array([each]) for each in whole), *nothing])
    sampling = weighting.units
    owners, clusters = domains[rows], sampling.clusters[rows]
    pairs, first = combine_codes([(owners, size), (clusters, len(sampling.strata))], len(owners))
    domain, cluster = owners[first], clusters[first]
    stratum = sampling.strata[cluster]
    # Pairs are in order of domain and cluster, and clusters in order of stratum.
    opens = np.ones(len(domain), dtype=bool)
    opens[1:] = (domain[1:] != domain[:-1]) | (stratum[1:] != stratum[:-1])
    counts = np.bincount(domain, minlength=size)
    df = (counts - np.bincount(domain[opens], minlength=size)).clip(1, weighting.df)
    sampled = np.bincount(domain, ~sampling.certain[stratum], size) > 0
    sums = np.abs(np.bincount(pairs, weighting.weights[rows]))
    weight = np.bincount(domain, sums, size)
    shares = sums / np.maximum(weight, 1e-300)[domain]
    df = np.where(counts == len(sampling.strata), weighting.df, df).astype(float)
    if weighting.corrected:
        df = np.minimum(df, _satterthwaite(domain, shares, gains(shares), size).round(9))
    listed = counts[domain] <= _MOST_LISTED
    members = np.stack([domain[listed], cluster[listed], stratum[listed]])
    sizes = np.bincount(owners, minlength=size)
    return Holding(counts, df, (counts == 1) & sampled, sizes, weight, members, shares[listed])


def joined(parts: Sequence[Holding]) -> Holding:
    """Put several sets of domains end to end."""
    offsets = np.cumsum([0, *(len(part.df) for part in parts)])
    moved = [
        part._replace(members=part.members + np.array([[offset], [0], [0]]))
        for part, offset in zip(parts, offsets, strict=False)
    ]
    return Holding(*(np.concatenate(each, axis=-1) for each in zip(*moved, strict=True)))


def domain_degrees(
    weighting: Weighting, held: Holding, domains: np.ndarray, row_variances: np.ndarray
) -> DomainDegrees | None:
    """Return the degrees of freedom in these domains, or None if all have the design's.

    ``row_variances`` are what each estimate's variance would be with one row in its domain.
    """
    if (held.df == weighting.df).all():
        return None
    domain, *rest = held.members
    return DomainDegrees(
        most=weighting.df,
        domains=domains,
        spreads=np.nan_to_num(row_variances) / np.maximum(held.clusters[domains], 1),
        domain_df=held.df,
        members=np.stack([domain, *(np.unique(each, return_inverse=True)[1] for each in rest)]),
    )


def few_cluster_notes(
    weighting: Weighting,
    held: Holding,
    domains: np.ndarray,
    labels: pd.Index,
    skipped: np.ndarray,
    is_ratio: bool,
) -> list[str]:
    """Warn of estimates in one cluster, and of those whose intervals will cover too seldom."""
    singleton, notes = held.singleton[domains] & ~skipped, []
    if singleton.any():
        outcome = "it has no standard error" if is_ratio else "its standard error is a guess"
        notes.append(
            f"The estimate {listing(labels[singleton], 6)} rests on one cluster, so {outcome}. "
            "Merge domains."
        )
    if len(held.shares) and is_ratio and not weighting.corrected:
        coverage = expected_coverage(weighting, held)[domains]
        least = np.where(held.clusters[domains] <= _FEW_CLUSTERS, *_LEAST_COVERAGE)
        short = (coverage < least) & ~singleton & ~skipped
        if short.any():
            counts = held.clusters[domains][short]
            span = " to ".join(map(str, np.unique([counts.min(), counts.max()])))
            notes.append(
                f"The estimate {listing(labels[short], 6)} rests on only {span} clusters. Its "
                "interval has their degrees of freedom, but may still be too short. Merge "
                "domains, or " + Message("linearise with errors='cr2'.", "pass --cr2.")
            )
    if is_ratio and not notes and not weighting.corrected and weighting.replication is None:
        notes += _uneven_notes(weighting)
    return list(map(warn, notes))


def _uneven_notes(weighting: Weighting) -> list[str]:
    """A heavy cluster draws a mean toward itself, so its own deviation looks too small."""
    sampling = weighting.sampling
    if len(sampling.strata) > _MOST_LISTED:
        return []
    weights = weighting.unit_weights
    used = (weights > 0) & ~sampling.certain[sampling.strata]
    if not (count := int(used.sum())):
        return []
    strata = np.unique(sampling.strata[used], return_inverse=True)[1]
    squares = np.sum(weight_shares(weights[used], np.ones(count), strata) ** 2)
    if squares - 1 / count <= max(_TOLERATED_UNEVENNESS, 1 / (3 * count)):
        return []
    return [
        f"The {count} clusters differ so much in weight that they count as {1 / squares:.3g}, so "
        "intervals may be too short. Use "
        + Message(
            "replicate('jackknife'), or linearise with errors='cr2'.",
            "--replicate jackknife, or pass --cr2.",
        )
    ]


def expected_coverage(weighting: Weighting, held: Holding) -> np.ndarray:
    """Return how often a domain mean's 95% interval covers, if rows are independent and normal.

    It is 0.95 for a domain in many clusters or in all, or counted in full.
    """
    from scipy import special

    (domain, _, stratum), shares, size = held.members, held.shares, len(held.df)
    sampling = weighting.units
    cells, first = combine_codes([(domain, size), (stratum, len(sampling.sizes))], len(domain))
    sizes = sampling.sizes[stratum[first]]
    # The mean takes from the variance estimate as far as shares differ within a stratum.
    lost = sizes * np.bincount(cells, shares**2) - np.bincount(cells, shares) ** 2
    kept = 1 - np.bincount(domain[first], lost / np.maximum(sizes - 1, 1), size)
    multiple = special.stdtrit(held.df, 0.975) * np.sqrt(kept.clip(0, 1))
    coverage = 2 * special.stdtr(_satterthwaite(domain, shares, 1.0, size), multiple) - 1
    judged = np.bincount(domain, ~sampling.certain[stratum], size) > 0
    return np.where(judged & (held.clusters < len(sampling.strata)), coverage, 0.95)


def _satterthwaite(
    domain: np.ndarray, shares: np.ndarray, gain: np.ndarray | float, size: int
) -> np.ndarray:
    """The degrees of freedom of a mean's variance, from its clusters' shares and CR2 factors."""
    own, fitted = shares * gain**2, (shares * gain) ** 2
    mean = np.bincount(domain, own - fitted, size)
    noise = np.bincount(domain, own * (own - 2 * fitted), size)
    noise += np.bincount(domain, fitted, size) ** 2
    return np.maximum(mean**2 / np.maximum(noise, 1e-20), 1)
