"""The arrays behind every GSK analysis: a profile of values a group, with covariances."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rankjax.data.frames import as_names, require_columns, unknown_name
from rankjax.data.grouping import level_codes
from rankjax.errors import DataError, listing, quote
from rankjax.gsk.reference import GroupClusters
from rankjax.gsk.small_groups import hotelling_df
from rankjax.inference.degrees_of_freedom import DegreesOfFreedom
from rankjax.inference.report import format_count

MAX_BLOCK_CELLS = 50_000_000
"""The most groups × items × items that the groups' covariances may hold."""

MAX_JOINT = 4_000
"""The most groups × items whose covariance may be held as one matrix."""


def check_blocks(groups: int, items: int) -> None:
    """Refuse covariances too large to hold, before the memory is taken."""
    if groups * items**2 > MAX_BLOCK_CELLS:
        raise DataError(
            f"The covariances of {groups:,} groups × {items:,} items are past the limit of "
            f"{MAX_BLOCK_CELLS:,} cells. Check that by= holds no identifier, or merge levels."
        )


def check_joint(size: int) -> None:
    """Refuse a full covariance matrix too large to hold."""
    if size > MAX_JOINT:
        raise DataError(
            f"One covariance matrix for {size:,} groups × items is past the limit of "
            f"{MAX_JOINT:,}. Select fewer groups or items, or merge levels."
        )


def diagonal_blocks(joint: np.ndarray, groups: int) -> np.ndarray:
    """Return each group's own block of a full covariance matrix."""
    width, each = len(joint) // groups, np.arange(groups)
    return joint.reshape(groups, width, groups, width)[each, :, each]


def group_index(groups: pd.DataFrame) -> pd.Index:
    """Label groups by their levels."""
    if groups.shape[1] == 0:
        return pd.Index(["all"], name="group")
    return pd.MultiIndex.from_frame(groups) if groups.shape[1] > 1 else pd.Index(groups.iloc[:, 0])


def with_items(index: pd.Index, items: Iterable[Hashable]) -> pd.MultiIndex:
    """Repeat each label for each item. Levels stay in order, so that lookups need no sorting."""
    names = pd.Index(list(items), tupleize_cols=False)
    columns = [index.get_level_values(at) for at in range(index.nlevels)]
    parts = [level_codes(column.to_series()) for column in columns]
    if (np.diff(np.lexsort([codes for codes, _ in parts][::-1])) < 0).any():
        parts = [pd.factorize(column) for column in columns]
    return pd.MultiIndex(
        levels=[*(pd.Index(list(levels), tupleize_cols=False) for _, levels in parts), names],
        codes=[
            *(np.repeat(codes, len(names)) for codes, _ in parts),
            np.tile(np.arange(len(names)), len(index)),
        ],
        names=[*index.names, "item"],
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Profiles:
    """G groups' estimates of L items."""

    quantity: str  # what one value is, in words
    groups: pd.DataFrame
    items: tuple[Hashable, ...]
    values: np.ndarray  # (G, L)
    blocks: np.ndarray  # (G, L, L); NaN for a group too small to have a covariance
    sizes: np.ndarray  # (G,) summed weights
    counts: np.ndarray  # (G,) rows
    joint: np.ndarray | None = None  # (G·L, G·L), where groups are not independent
    centre: float | None = None  # the mean over items, where it is fixed
    spread: np.ndarray | None = None  # (G,) mean sum of squares of a row about the centre
    design_df: float = np.inf
    errors: str = "independent respondents; weights count as frequencies"
    resolution: float = 1e-10  # correlation eigenvalues below this are rounding error
    n_dropped: int = 0
    notes: tuple[str, ...] = ()
    degrees: DegreesOfFreedom | None = None  # of all G·L values, where some rest on few clusters
    cluster_counts: np.ndarray | None = None  # (G,) under a design
    clusters: GroupClusters | None = None
    group_df: np.ndarray | None = None  # (G,) of independent groups' covariances, where known

    @property
    def index(self) -> pd.Index:
        """The groups' labels."""
        return group_index(self.groups)

    @property
    def width(self) -> int:
        """The number of items that are free to vary. Any last one follows from the rest."""
        return len(self.items) - (self.centre is not None)

    @property
    def scores(self) -> np.ndarray:
        """(G, width): the free items, less the centre."""
        if self.centre is None:
            return self.values
        return (self.values - self.values.mean(axis=1, keepdims=True))[:, :-1]

    @property
    def expansion(self) -> np.ndarray:
        """(L, width): maps effects on the free items to effects on all."""
        identity = np.eye(self.width)
        return identity if self.centre is None else np.vstack([identity, -np.ones(self.width)])

    @property
    def se(self) -> np.ndarray:
        """(G, L) standard errors."""
        return np.sqrt(np.maximum(np.diagonal(self.blocks, axis1=1, axis2=2), 0))

    @property
    def df(self) -> np.ndarray:
        """(G, L) degrees of freedom."""
        if self.group_df is not None:
            return hotelling_df(1, 2 / self.group_df)[:, None].repeat(len(self.items), axis=1)
        if self.degrees is None:
            return np.full(self.values.shape, float(self.design_df))
        return self.degrees.parameter_df().reshape(self.values.shape)

    @property
    def joint_df(self) -> float:
        """The degrees of freedom of the covariance of all groups' free items together."""
        return (
            self.clusters.joint_df(self.width, self.design_df) if self.clusters else self.design_df
        )

    def full_covariance(self) -> np.ndarray:
        """Return the covariance of all values as one matrix."""
        if self.joint is not None:
            return self.joint
        check_joint(self.values.size)
        full, each = np.zeros(self.values.shape * 2), np.arange(len(self.values))
        full[each, :, each] = self.blocks
        return full.reshape(self.values.size, -1)

    def name(self, group: int) -> str:
        """Name a group in a message."""
        levels = [f"{name}={quote(column.iloc[group])}" for name, column in self.groups.items()]
        return f"the group ({', '.join(levels)})" if levels else "the sample"

    def facts(self) -> dict[str, str]:
        """Describe the data for a summary."""
        rows, weight = self.counts.sum(), self.sizes.sum()
        by = f" by {', '.join(map(str, self.groups.columns))}" if self.groups.shape[1] else ""
        facts = {"Groups": f"{len(self.values):,}{by}", "Items": f"{len(self.items):,}"}
        if rows:
            facts["Rows"] = format_count(rows)
            facts["Rows"] += f" (total weight {format_count(weight)})" if weight != rows else ""
            facts["Rows"] += f"; {self.n_dropped:,} left out" if self.n_dropped else ""
        return facts | {"Standard errors": self.errors}

    def matching(self, where: Mapping[Any, Any] | None) -> np.ndarray:
        """Return the positions of the groups that have the given levels."""
        if where is not None and not isinstance(where, Mapping):
            raise DataError(f"where maps columns to levels, as {{'sex': 'f'}}, not {quote(where)}.")
        chosen = np.ones(len(self.values), dtype=bool)
        for name, wanted in (where or {}).items():
            column = self.groups[require_columns(self.groups, [name])[0]]
            for level in as_names(wanted):
                if not column.isin([level]).any():
                    raise unknown_name(level, column.unique(), f"{name} level")
            chosen &= column.isin(as_names(wanted)).to_numpy()
        if not chosen.any():
            raise DataError(f"No group has all of {quote(where)}. Choose other levels.")
        return np.flatnonzero(chosen)

    def positions(self, items: Any) -> list[int]:
        """Return the positions of distinct, named items."""
        names = as_names(items)
        for name in names:
            if name not in self.items:
                raise unknown_name(name, self.items, "item")
        if not names or len(set(names)) < len(names):
            raise DataError(f"Name at least one item, and each only once, not [{listing(names)}].")
        return [self.items.index(name) for name in names]

    def take(self, rows: np.ndarray, columns: list[int]) -> Self:
        """Keep some groups and items. Without all of its items, a profile has no fixed sum."""
        groups = self.groups.iloc[rows].reset_index(drop=True)
        for name in groups.select_dtypes("category"):
            groups[name] = groups[name].cat.remove_unused_categories()
        kept = np.array(columns)
        cells = np.add.outer(rows * len(self.items), kept).ravel()
        degrees = self.degrees
        if degrees is not None:
            chosen = np.equal.outer(cells, np.arange(self.values.size))
            degrees = degrees.mapped(chosen.astype(float))
        return replace(
            self,
            degrees=degrees,
            cluster_counts=None if self.cluster_counts is None else self.cluster_counts[rows],
            clusters=None if self.clusters is None else self.clusters.take(rows),
            group_df=None if self.group_df is None else self.group_df[rows],
            groups=groups,
            items=tuple(self.items[at] for at in columns),
            values=self.values[rows][:, columns],
            blocks=self.blocks[np.ix_(rows, kept, kept)],
            sizes=self.sizes[rows],
            counts=self.counts[rows],
            joint=None if self.joint is None else self.joint[np.ix_(cells, cells)],
            centre=self.centre if len(columns) == len(self.items) else None,
            spread=None if self.spread is None else self.spread[rows],
        )
