"""The covariance of groups' means under a survey design, or with several rows a respondent."""

from dataclasses import replace

import numpy as np

from rankjax.data.grouping import group_matrix
from rankjax.data.rankings import Rankings
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, Message
from rankjax.gsk.profiles import Profiles, check_joint, diagonal_blocks, with_items
from rankjax.gsk.reference import GroupClusters
from rankjax.runtime.computing import Runtime
from rankjax.survey.averaging import unaveraged, unaveraged_notes, within_domains
from rankjax.survey.design import Design
from rankjax.survey.domains import few_cluster_notes, holding
from rankjax.survey.fits import design_covariance
from rankjax.survey.sums import GroupValues
from rankjax.survey.variance import clustering, linearised_covariance, unreplicated

MAX_INFLUENCE_CELLS = 100_000_000
"""The most distinct rows × groups × items for a covariance from a survey design."""


def respondent_design(data: Rankings, design: Design | None) -> Design | None:
    """Check that a design holds whole respondents; without one, make each respondent a cluster.

    Returns None where each respondent has one unweighted row, and so rows are independent.
    """
    owners, labels = data._owners()
    if design is not None:
        design._check_whole(owners, labels)
        return design
    if len(labels) == len(owners) and data._weights is None:
        return None
    if len(labels) == 1:
        raise DataError(
            "All rows are one respondent's, so no variance between respondents can be found. To "
            "study that person's answers as independent, leave out respondent=."
        )
    return Design(data.covariates, weights=data._weights, clusters=owners)


def with_design(
    runtime: Runtime,
    profiles: Profiles,
    design: Design,
    values: np.ndarray,
    rows: UsedRows,
    member: np.ndarray,
) -> Profiles:
    """Replace the covariance of independent rows. ``member`` is each row's group, or -1."""
    (count, items), weighting = profiles.values.shape, design._weighting
    check_joint(count * items)
    values = rows.take(values)
    patterns, distinct = group_matrix(values)
    merged = rows.merge([(rows.take(member), count), (patterns, len(distinct))])
    owner = rows.take(member)[merged.first]
    deviations = values[merged.first] - profiles.values[owner]
    bounds = np.searchsorted(owner, np.arange(count + 1))

    def refit(sums: np.ndarray) -> np.ndarray:
        means = []
        for group in range(count):
            own = slice(bounds[group], bounds[group + 1])
            total = sums[:, own].sum(axis=1, keepdims=True)
            total[total <= 1e-12 * profiles.sizes[group]] = np.nan
            means.append(profiles.values[group] + sums[:, own] @ deviations[own] / total)
        return np.hstack(means)

    # Replicates need the derivatives only for finer points, which are not worth much memory.
    slopes = None
    if weighting.replication is None or 10 * len(owner) * count * items <= MAX_INFLUENCE_CELLS:
        slopes = _influence(deviations / profiles.sizes[owner, None], owner, count)
    held = holding(weighting, np.maximum(member, 0), count, member >= 0)
    domains, labels = np.arange(count).repeat(items), with_items(profiles.index, profiles.items)
    weighting = within_domains(weighting, GroupValues(member, np.c_[:count] == domains))
    found = design_covariance(
        design._with(weighting),
        profiles.values.ravel(),
        groups=merged.groups,
        influence=None if slopes is None else lambda: slopes,
        refit=refit,
        labels=labels,
        domains=(member, domains),
        blame=lambda _: profiles.name(int(held.singleton.argmax())),
    )
    # What does not vary between clusters has no variance but rounding, which must not pass for one.
    squares = np.add.reduceat(merged.weights[:, None] * deviations**2, bounds[:-1])
    squares /= profiles.sizes[:, None]
    rounding = (profiles.resolution**2 * squares / profiles.counts[:, None]).ravel()
    varies = ~(np.diag(found.cov) <= rounding) & (rounding > 0)
    joint = found.cov * np.outer(varies, varies)

    def traces(cov: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.diag(cov)).reshape(count, items).sum(axis=1)

    plain, gains = traces(joint), np.ones(count)
    if slopes is not None and (weighting.replication is not None or weighting.corrected):
        linear = unreplicated(weighting)
        plain = traces(linearised_covariance(runtime, linear, GroupValues(merged.groups, slopes)))
        gains = np.divide(traces(joint), plain, out=gains, where=plain > 0)
    relative = plain / np.maximum(squares.sum(axis=1), 1e-300)
    clusters = GroupClusters.of(clustering(weighting, member, count), relative)
    few = few_cluster_notes(
        weighting, held, domains, labels, held.singleton[domains] | ~varies, True
    )
    few += unaveraged_notes(labels[unaveraged(weighting, len(labels))])
    return replace(
        profiles,
        blocks=diagonal_blocks(joint, count),
        joint=joint,
        design_df=found.df,
        errors=f"survey design, {found.description}",
        notes=(*found.notes, *few),
        degrees=found.degrees,
        cluster_counts=held.clusters,
        clusters=clusters._replace(gains=gains, replicates=_random_replicates(design)),
    )


def _influence(slopes: np.ndarray, owner: np.ndarray, count: int) -> np.ndarray:
    """Put each distinct row's derivatives (rows, L) among the columns of all groups' means."""
    if slopes.size * count > MAX_INFLUENCE_CELLS:
        raise DataError(
            f"Linearising {len(owner):,} distinct rows × {count * slopes.shape[1]:,} means is past "
            f"the limit of {MAX_INFLUENCE_CELLS:,} cells. Use "
            + Message("design.replicate()", "--replicate")
            + " or fewer groups."
        )
    derivative = np.zeros((len(owner), count, slopes.shape[1]))
    derivative[np.arange(len(owner)), owner] = slopes
    return derivative.reshape(len(owner), -1)


def _random_replicates(design: Design) -> int:
    """Count the replicates' degrees of freedom, where they add noise to that of the clusters."""
    replication = design._weighting.replication
    if replication is None:
        return 0
    if replication.bootstrap:
        return len(replication.scales) - 1
    return int(replication.df) if replication.df < design._weighting.units.df else 0
