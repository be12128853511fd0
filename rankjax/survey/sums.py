"""Weighted sums of many variables, made in pieces that fit a memory budget.

Summing rows into clusters is one pass over the data, and NumPy makes it sooner than the data
could be copied to a device.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

Rows = slice | np.ndarray


def row_batches(keys: np.ndarray, runs: list[slice]) -> Iterator[tuple[slice, Rows]]:
    """Yield each run of keys with the rows that hold them."""
    if len(runs) == 1:
        yield runs[0], slice(None)
        return
    order = np.argsort(keys, kind="stable")
    edges = np.concatenate([[0], np.cumsum(np.bincount(keys))])
    for run in runs:
        yield run, np.sort(order[edges[run.start] : edges[run.stop]])


def cross_table(
    rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, shape: tuple[int, int]
) -> Any:
    """Sum weights by two codes, into a sparse matrix if it is large; -1 leaves a weight out."""
    kept = (rows >= 0) & (columns >= 0)
    if not kept.all():
        rows, columns, weights = rows[kept], columns[kept], weights[kept]
    if shape[0] * shape[1] <= max(len(weights), 2**16):
        keys = rows.astype(np.int64) * shape[1] + columns
        return np.bincount(keys, weights, shape[0] * shape[1]).reshape(shape)
    from scipy import sparse

    return sparse.csr_array((weights, (rows, columns)), shape=shape)


class Values(Protocol):
    """Several numbers a row, of which only sums are ever formed."""

    @property
    def width(self) -> int: ...

    def sums(self, rows: Rows, keys: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class GroupValues:
    """Row ``i`` has the values ``values[groups[i]]``, or zeros if its group is -1."""

    groups: np.ndarray
    values: np.ndarray

    @property
    def width(self) -> int:
        """The number of values a row."""
        return self.values.shape[1]

    def sums(self, rows: Rows, keys: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
        """Return the weighted sums (size, width) of some rows, by their keys."""
        return cross_table(keys, self.groups[rows], weights, (size, len(self.values))) @ self.values


@dataclass(frozen=True, eq=False)
class ColumnValues:
    """Columns that are read one at a time, each split into one column a domain."""

    columns: Sequence[Callable[[Rows], np.ndarray]]
    domains: np.ndarray  # (rows,)
    n_domains: int

    @property
    def width(self) -> int:
        """The number of values a row."""
        return len(self.columns) * self.n_domains

    def sums(self, rows: Rows, keys: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
        """Return the weighted sums (size, width) of some rows, by their keys."""
        keys = self.domains[rows] * size + keys
        sums = np.empty((len(self.columns), self.n_domains * size))
        for line, read in zip(sums, self.columns, strict=True):
            line[:] = np.bincount(keys, weights * read(rows), len(line))
        return sums.reshape(self.width, size).T
