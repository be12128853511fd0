"""What a design shows of itself: its weights, strata and margins."""

from collections.abc import Hashable
from itertools import groupby

import numpy as np
import pandas as pd

from rankjax.errors import DataError
from rankjax.inference.report import Report, format_count
from rankjax.survey.calibration import Calibration
from rankjax.survey.replication import check_table
from rankjax.survey.sampling import ordered_index
from rankjax.survey.weighting import Weighting

_SINGLE_CLUSTER = {
    "certain": "add no variance",
    "center": "are centred on the grand mean",
    "average": "get the average variance of the others",
}


def weight_effect(weights: np.ndarray) -> float:
    """Return Kish's design effect of the positive weights."""
    return float(np.count_nonzero(weights) * (weights @ weights) / weights.sum() ** 2)


def replicate_weights(weighting: Weighting, index: pd.Index) -> pd.DataFrame:
    """Spell out the replicate weights, which estimates never need row by row."""
    if weighting.replication is None:
        raise DataError("This design has no replicates. Call its replicate() first.")
    count, rows = len(weighting.replication.scales), len(index)
    check_table(8 * count * rows, "The replicate weights", "Ask for fewer replicates.")
    table = np.concatenate(list(weighting.group_weights(np.arange(rows), rows, 2**28)))
    return pd.DataFrame(table.T, index, pd.RangeIndex(1, count + 1, name="replicate"))


def margin_table(weighting: Weighting) -> pd.DataFrame | None:
    """Compare the sums of the weights with their targets, before and after all adjustments."""
    sets = np.ones(len(weighting.weights)), weighting.design_weights, weighting.weights
    labels: list[tuple[str, Hashable]] = []
    parts = []
    if weighting.raking is not None:
        margins = weighting.raking.margins
        sums = [margins.sums(np.bincount(margins.cells, each)) for each in sets]
        parts.append([*sums, margins.shares * (margins.total or weighting.design_weights.sum())])
        labels += margins.labels
    for step in weighting.steps:
        if isinstance(step, Calibration):
            sums = [each @ step.x for each in sets[1:]]
            parts.append([np.count_nonzero(step.x, axis=0), *sums, step.totals])
            labels += step.labels
    if not parts:
        return None
    index = ordered_index(labels, ["margin", "category"])
    table = pd.DataFrame(np.hstack(parts).T, index, ["rows", "unraked", "achieved", "target"])
    return table.astype({"rows": int})


def stratum_table(weighting: Weighting) -> pd.DataFrame:
    """Count each stratum's rows, clusters and weight."""
    sampling = weighting.sampling
    strata = sampling.strata[sampling.clusters]
    columns = {
        "rows": np.bincount(strata),
        "clusters": sampling.sizes,
        "population_size": sampling.population,
        "weight": np.bincount(strata, weighting.weights),
    }
    return pd.DataFrame(columns, sampling.labels)


def report(weighting: Weighting) -> Report:
    """Describe the sample, the weights, the raking and the variance method."""
    sampling, weights = weighting.sampling, weighting.weights
    sample = [f"{len(weights):,} rows"]
    if len(sampling.strata) < len(weights):
        sample.append(f"{len(sampling.strata):,} clusters")
    if len(sampling.labels) > 1:
        sample.append(f"{len(sampling.labels):,} strata")
    if sampling.later:
        sample.append(f"{len(sampling.later) + 1} stages")
    if np.isfinite(sampling.population).all():
        sample.append("with a finite-population correction")
    effect = weight_effect(weights)
    facts = {
        "Sample": ", ".join(sample),
        "Weights": f"{weights.min():,.6g} to {weights.max():,.6g}, summing to "
        f"{format_count(weights.sum())}",
        "Design effect": f"{effect:.3f} from the weights alone "
        f"({np.count_nonzero(weights) / effect:,.0f} effective rows)",
        "Standard errors": f"{weighting.description}; {weighting.df:,g} degrees of freedom",
    }
    notes = [*sampling.notes, *(weighting.replication.notes if weighting.replication else ())]
    if sampling.single_cluster and sampling.lonely.any():
        treatment = _SINGLE_CLUSTER[sampling.single_cluster]
        notes.append(f"Strata with one cluster ({sampling.lonely.sum():,}) {treatment}.")
    if weighting.steps:
        facts["Adjustments"] = ", then ".join(_step_names(weighting))
    table = margin_table(weighting)
    if table is None:
        return Report("Survey design", facts, {}, notes)
    gap = (table["achieved"] / table["target"].replace(0, np.nan) - 1).abs().max()
    if weighting.steps and gap > 1e-4:
        notes.append(f"Later adjustments moved the totals by up to {gap:.2%} from their targets.")
    if weighting.raked is not None and weighting.raking is not None:
        state = (
            "converged" if weighting.raked.converged[0] else f"margins missed by up to {gap:.2%}"
        )
        lower, upper = weighting.raking.bounds
        bounded = f", factors within {lower:g} to {upper:g}" if lower > 0 or upper < np.inf else ""
        facts["Raking"] = f"{weighting.raked.iterations[0]} iterations, {state}{bounded}"
    return Report("Survey design", facts, {"Margins": table}, notes)


def _step_names(weighting: Weighting) -> list[str]:
    """A strict trimming is two steps with one name."""
    return [name for name, _ in groupby(step.description for step in weighting.steps)]
