"""Samples drawn in several stages, each within the units of the one before."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.frames import require_columns
from rankjax.errors import DataError, quote
from rankjax.survey.sampling import Sampling, SingleCluster, read_sampling


def read_stages(
    frame: pd.DataFrame,
    strata: Any,
    stages: Any,
    population_size: Any,
    single_cluster: SingleCluster,
) -> tuple[Sampling, np.ndarray | None]:
    """Return the first stage with the later ones, and the weights if all sizes are known."""
    columns = require_columns(frame, stages)
    sizes = (
        list(population_size) if isinstance(population_size, list | tuple) else [population_size]
    )
    if not 0 < len(sizes) <= len(columns):
        raise DataError(
            f"stages names {len(columns)} columns, and population_size has {len(sizes)} entries. "
            "Name one column of labels a stage, and give at most one size for each."
        )
    sizes += [None] * (len(columns) - len(sizes))
    read = [read_sampling(frame, strata, columns[0], sizes[0], single_cluster)]
    for depth in range(1, len(columns)):
        above = read[-1]
        # A stage adds variance only as far as the corrections of those above took it away.
        reach = (above.reach * above.sizes / above.population)[above.strata]
        first = np.unique(above.clusters, return_index=True)[1]
        labels = pd.MultiIndex.from_frame(frame[columns[:depth]].iloc[first])
        within = above.clusters, labels if depth > 1 else labels.get_level_values(0)
        size = np.full(len(frame), sizes[depth]) if isinstance(sizes[depth], Real) else sizes[depth]
        try:
            stage = read_sampling(frame, None, columns[depth], size, single_cluster, within, reach)
        except DataError as error:
            raise DataError(
                f"At stage {depth + 1}, where each {quote(columns[depth - 1])} is a stratum and "
                f"each {quote(columns[depth])} a cluster: {error}"
            ) from None
        read.append(stage)
    weights = np.prod([stage.expansion for stage in read], axis=0)
    later = tuple(stage for stage in read[1:] if stage.multipliers.any())
    return replace(read[0], later=later), weights if np.isfinite(weights).all() else None
