"""How a sample was drawn: its strata, its clusters and their sampling fractions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from rankjax.data.frames import as_column, check_choice, numeric_column, require_columns
from rankjax.data.grouping import combine_codes, level_codes
from rankjax.errors import DataError, listing, quote, warn

SingleCluster = Literal["certain", "center", "average"] | None


@dataclass(frozen=True, eq=False)
class Sampling:
    """Clusters are numbered stratum by stratum. Without clusters, each row is one.

    In a later stage of sampling, the strata are the clusters of the stage before.
    """

    clusters: np.ndarray  # (rows,)
    strata: np.ndarray  # (clusters,)
    labels: pd.Index  # (strata,)
    population: np.ndarray  # (strata,) clusters in the population; infinite if not given
    single_cluster: SingleCluster
    notes: tuple[str, ...] = ()
    reach: np.ndarray | float = 1.0  # (strata,) the product of earlier stages' sampling fractions
    later: tuple["Sampling", ...] = ()  # the stages that add variance

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of sampled clusters in each stratum."""
        return np.bincount(self.strata)

    @property
    def df(self) -> int:
        """The degrees of freedom of a variance."""
        return len(self.strata) - len(self.labels)

    @property
    def lonely(self) -> np.ndarray:
        """Which strata have one cluster that stands for others."""
        return (self.sizes == 1) & (self.population > 1) & (self.reach > 0)

    @property
    def averaged(self) -> bool:
        """Whether some strata are given the mean variance of the others."""
        return self.single_cluster == "average" and bool(self.lonely.any())

    @property
    def certain(self) -> np.ndarray:
        """Which strata were counted in full, and so have no sampling error."""
        return (self.sizes == self.population) & (not self.later)

    @property
    def expansion(self) -> np.ndarray:
        """Each row's inverse sampling fraction at this stage."""
        return (self.population / self.sizes)[self.strata[self.clusters]]

    @property
    def multipliers(self) -> np.ndarray:
        """What each stratum's with-replacement variance is multiplied by."""
        correction = self.reach * (1 - self.sizes / self.population)
        if self.single_cluster == "center":
            return correction
        if self.single_cluster == "average":
            correction = correction / (1 - self.lonely.mean())
        return np.where(self.lonely, 0.0, correction)

    def name(self, stratum: int) -> str:
        """Refer to a stratum in a message."""
        return f"stratum {quote(self.labels[stratum])}" if len(self.labels) > 1 else "the sample"


def read_sampling(
    frame: pd.DataFrame,
    strata: Any,
    clusters: Any,
    population_size: Any,
    single_cluster: SingleCluster,
    above: tuple[np.ndarray, pd.Index] | None = None,
    reach: np.ndarray | float = 1.0,
) -> Sampling:
    """Number the strata and clusters, and check that they can give a variance.

    A later stage has the codes and labels of the units ``above`` it in place of ``strata``.
    """
    check_choice("single_cluster", single_cluster, [None, "certain", "center", "average"])
    rows = len(frame)
    row_strata, labels = above or (np.zeros(rows, dtype=np.int64), pd.Index(["all"]))
    if strata is not None:
        row_strata, labels = _labelled(frame, strata, "strata")
    within, count = np.arange(rows), rows
    if clusters is not None:
        within, names = _labelled(frame, clusters, "clusters")
        count = len(names)
    row_clusters, first = combine_codes([(row_strata, len(labels)), (within, count)], rows)
    population = _population(frame, population_size, row_strata, labels)
    sampling = Sampling(
        row_clusters, row_strata[first], labels, population, single_cluster, (), reach
    )
    _check_sizes(sampling, "rows" if clusters is None else "clusters", above is None)
    if clusters is not None and isinstance(names, pd.MultiIndex):
        return replace(sampling, notes=_stage_notes(sampling, names[within[first]]))
    return sampling


def _stage_notes(sampling: Sampling, names: pd.MultiIndex) -> tuple[str, ...]:
    """Warn where the first column that splits the strata is split again by later ones."""
    parts = [(sampling.strata, len(sampling.labels))]
    for column, codes, levels in zip(names.names, names.codes, names.levels, strict=True):
        parts.append((codes, len(levels)))
        count = len(combine_codes(parts, len(names))[1])
        if count == len(names):
            break
        if count > len(sampling.labels):
            message = (
                f"clusters={list(names.names)} takes each of the {len(names):,} combinations of "
                f"these columns for an independent cluster. If the {count:,} units of "
                f"{quote(column)} were sampled first and the rest within them, the standard errors "
                f"will be too small: pass stages={list(names.names)}. If the combinations are "
                "meant, join them in one column."
            )
            return (warn(message),)
    return ()


def group_labels(frame: pd.DataFrame, columns: list[Hashable]) -> tuple[np.ndarray, pd.Index]:
    """Number the combinations of some columns that occur; a row with a gap gets -1."""
    coded = [level_codes(frame[name]) for name in columns]
    groups, first = combine_codes(
        ((codes.astype(np.int64) + 1, len(levels) + 1) for codes, levels in coded), len(frame)
    )
    whole = np.all([codes[first] >= 0 for codes, _ in coded], axis=0)
    if not whole.all():
        groups, first = np.where(whole, np.cumsum(whole) - 1, -1)[groups], first[whole]
    parts = [levels[codes[first]] for codes, levels in coded]
    if len(parts) == 1:
        return groups, parts[0].rename(columns[0])
    return groups, pd.MultiIndex.from_arrays(parts, names=columns)


def complete_labels(
    frame: pd.DataFrame, columns: list[Hashable], need: str
) -> tuple[np.ndarray, pd.Index]:
    """Like ``group_labels``, but a gap is an error that ends with ``need``."""
    groups, labels = group_labels(frame, columns)
    if groups.min() < 0:
        row = int(groups.argmin())
        name = next(name for name in columns if pd.isna(frame[name].iloc[row]))
        raise DataError(f"Row {quote(frame.index[row])}, column {quote(name)} is missing. {need}")
    return groups, labels


def ordered_index(rows: Sequence[tuple[Any, ...]], names: list[Hashable]) -> pd.MultiIndex:
    """Index a table by tuples, in their own order."""
    # Levels numbered as they appear keep the codes sorted, which pandas needs to slice quietly.
    coded = [pd.factorize(pd.Series(level, dtype=object)) for level in zip(*rows, strict=True)]
    levels = [levels.infer_objects() for _, levels in coded]
    return pd.MultiIndex(levels, [codes for codes, _ in coded], names=names)


def _labelled(frame: pd.DataFrame, values: object, name: str) -> tuple[np.ndarray, pd.Index]:
    if isinstance(values, list | tuple) and 0 < len(values) != len(frame):
        table = frame[require_columns(frame, values)]
    else:
        table = as_column(frame, values, name).to_frame()
    need = f"Every row needs a label in {name}=: fill it in or drop the row."
    return complete_labels(table, list(table.columns), need)


def _population(frame: pd.DataFrame, size: Any, strata: np.ndarray, labels: pd.Index) -> np.ndarray:
    if size is None:
        return np.full(len(labels), np.inf)
    if isinstance(size, pd.Series) and len(size) != len(frame):
        size = size.to_dict()
    if isinstance(size, Mapping):
        absent = [label for label in labels if label not in size]
        if absent:
            raise DataError(f"population_size has no entry for stratum {listing(absent)}. Add it.")
        size = np.array([size[label] for label in labels])[strata]
    elif isinstance(size, int | float | np.number):
        if len(labels) > 1:
            raise DataError(
                "With strata, population_size is each stratum's own size. Pass a column, or a "
                "mapping from strata to sizes, not one number."
            )
        size = np.full(len(frame), size)
    column = as_column(frame, size, "population_size")
    values = numeric_column(column, "a population size")
    population = np.empty(len(labels))
    population[strata[::-1]] = values[::-1]
    bad = values != population[strata]
    if bad.any():
        row = int(bad.argmax())
        problem = f"is {values[row]:g}, but {population[strata[row]]:g} earlier in its stratum"
        raise DataError(
            f"The population size in row {quote(frame.index[row])}, column {quote(column.name)} "
            f"{'is missing' if np.isnan(values[row]) else problem}. Give all rows of a stratum "
            "the number of clusters in that stratum's population."
        )
    return population


def _check_sizes(sampling: Sampling, units: str, first_stage: bool) -> None:
    over = sampling.sizes > sampling.population
    if over.any():
        at = int(over.argmax())
        raise DataError(
            f"The sample is larger than its population: {sampling.name(at)} has "
            f"{sampling.sizes[at]:,} {units}, but population_size is {sampling.population[at]:g}. "
            f"Give the number of {units} in the population, not a sampling fraction."
        )
    nothing_to_average = sampling.single_cluster == "average" and sampling.lonely.all()
    if sampling.df == 0 and (first_stage or nothing_to_average):
        where = "Every stratum" if len(sampling.labels) > 1 else "The sample"
        raise DataError(
            f"{where} has only one {units[:-1]}, so no variance can be estimated. Check strata= "
            "and clusters=, or merge strata."
        )
    if sampling.lonely.any() and sampling.single_cluster is None:
        raise DataError(
            f"Stratum {listing(sampling.labels[sampling.lonely])} has only one {units[:-1]}, so "
            "its variance cannot be estimated. Merge it with a similar stratum, or pass "
            "single_cluster='certain' (it adds no variance), 'center' (centre it on the grand "
            "mean) or 'average' (give it the average variance of the other strata)."
        )
