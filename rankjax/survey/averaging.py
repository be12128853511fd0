"""``single_cluster="average"`` in a domain: the average is over the strata that hold the domain."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rankjax.errors import DataError, listing, warn
from rankjax.survey.replication import StackedFactors
from rankjax.survey.sampling import Sampling
from rankjax.survey.sums import GroupValues, Values
from rankjax.survey.weighting import Weighting

_NOTHING_TO_AVERAGE = (
    "lies only in strata of one cluster, so single_cluster='average' has no variance to give it. "
    "Merge strata or domains, or pass single_cluster='center'."
)


def within_domains(weighting: Weighting, members: Values) -> Weighting:
    """Ready the weighting for estimates whose ``members`` are positive in their domains' rows."""
    stages = (weighting.sampling, *weighting.sampling.later)
    if not any(stage.averaged for stage in stages):
        return weighting
    used = 1.0 * (weighting.weights != 0)
    return replace(weighting, domain_gains=tuple(_gains(each, members, used) for each in stages))


def within_rows(weighting: Weighting, groups: np.ndarray) -> Weighting:
    """Take a fit's rows, those not in group -1, for its domain, unless its domains are known."""
    if weighting.domain_gains or weighting.sampling.single_cluster != "average":
        return weighting
    weighting = within_domains(weighting, GroupValues(np.minimum(groups, 0), np.ones((1, 1))))
    if unaveraged(weighting, 1).any():
        raise DataError(f"The part of the sample that is fitted {_NOTHING_TO_AVERAGE}")
    return weighting


def unaveraged(weighting: Weighting, count: int) -> np.ndarray:
    """Mark which of ``count`` estimates have no stratum of several clusters to take a mean of."""
    return np.any([np.zeros(count), *(gains == 0 for gains in weighting.domain_gains)], axis=0)


def unaveraged_notes(labels: pd.Index) -> list[str]:
    """Warn of the estimates that ``unaveraged`` marks, if there are any."""
    return [warn(f"The estimate {listing(labels, 6)} {_NOTHING_TO_AVERAGE}")] if len(labels) else []


def replicate_gains(weighting: Weighting) -> np.ndarray | float:
    """Return the factor on each replicate's deviations, which is that of the stage it alters."""
    assert weighting.replication is not None
    gains, factors = weighting.domain_gains, weighting.replication.factors
    if not isinstance(factors, StackedFactors) or not gains:
        return gains[0] if gains else 1.0
    # A first stage that was counted in full has no replicates.
    return np.repeat(gains[-len(factors.counts) :], factors.counts, axis=0)


def _gains(stage: Sampling, members: Values, used: np.ndarray) -> np.ndarray:
    """Return each standard error's factor, given that ``multipliers`` average over all strata."""
    if not stage.averaged:
        return np.ones(members.width)
    held = members.sums(slice(None), stage.strata[stage.clusters], used, len(stage.sizes)) > 0
    strata, others = held.sum(axis=0), held[~stage.lonely].sum(axis=0)
    gains = np.sqrt((1 - stage.lonely.mean()) * strata / np.maximum(others, 1))
    return np.where(others > 0, gains, strata == 0)
