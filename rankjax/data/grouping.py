"""Find equal rows, so that a fit sees each distinct one once."""

from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

_LARGEST_KEY = 2**62


def combine_codes(
    columns: Iterable[tuple[np.ndarray, int]], rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Group rows by several columns of codes, each given with its number of levels.

    Returns each row's group and each group's first row. Groups are in lexical order of
    their codes, so the result does not depend on the order of the rows.
    """
    key, span = np.zeros(rows, dtype=np.int64), 1
    for codes, given in columns:
        levels = int(given)  # a NumPy integer would make the span wrap around
        if span * levels > _LARGEST_KEY:
            key, span = _renumber(key, span)
            if span == rows:  # later columns cannot split rows that already differ
                break
        key *= levels
        key += codes
        span *= levels
    groups, count = _renumber(key, span)
    first = np.empty(count, dtype=np.int64)
    first[groups[::-1]] = np.arange(rows - 1, -1, -1)
    return groups, first


def count_keys(key: np.ndarray, span: int) -> int:
    """Count the distinct values among whole numbers from 0 to below ``span``."""
    if span > 32 * len(key) + 1024:
        return len(pd.unique(key))
    used = np.zeros(span, dtype=bool)
    used[key] = True
    return int(np.count_nonzero(used))


def _renumber(key: np.ndarray, span: int) -> tuple[np.ndarray, int]:
    if span <= 4 * len(key) + 1024:  # a direct table beats hashing
        used = np.zeros(span, dtype=bool)
        used[key] = True
        return (np.cumsum(used) - 1)[key], int(used.sum())
    probe = key[:: max(1, len(key) // 20_000)]
    # Sorting beats hashing where the keys are few, or few of them repeat.
    if len(key) < 20_000 or len(pd.unique(probe)) > 0.99 * len(probe):
        distinct, codes = np.unique(key, return_inverse=True)
    else:
        codes, distinct = pd.factorize(key, sort=True)
    return codes, len(distinct)


def factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Number a column's values in the order in which they appear; a missing value gets -1."""
    # On a Series of whole numbers pandas swaps the warning filters, which threads share.
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        codes, values = pd.factorize(column.to_numpy())
        return codes, pd.Index(values)
    return pd.factorize(column)


def level_codes(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Number a column's values in their natural order; a missing value gets -1."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), column.cat.categories
    if column.dtype == np.int64 and len(values := column.to_numpy()):
        low = int(values.min())
        if (span := int(values.max()) - low + 1) <= len(values):  # counting beats hashing
            used = np.bincount(places := values - low, minlength=span) > 0
            return (np.cumsum(used) - 1)[places], pd.Index(np.flatnonzero(used) + low)
    codes, levels = factorize(column)
    try:
        order = levels.argsort()
    except TypeError:  # numbers and text in one column
        order = levels.astype(str).argsort()
    position = np.full(len(order) + 1, -1)
    position[order] = np.arange(len(order))
    return position[codes], levels[order]


def group_rows(frame: pd.DataFrame, columns: Sequence[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """Group a frame's rows by the values of some columns; missing values form a level."""

    def coded() -> Iterator[tuple[np.ndarray, int]]:
        for name in columns:
            codes, levels = level_codes(frame[name])
            yield codes.astype(np.int64) + 1, len(levels) + 1
            if len(levels) == len(frame) and frame[name].dtype.kind == "f":
                return  # a measurement with no repeats already tells every row apart

    return combine_codes(coded(), len(frame))


def group_matrix(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the equal rows of a numeric matrix."""
    small = matrix.dtype.kind in "iub" and matrix.size and 0 <= matrix.min() <= matrix.max() < 2**15
    if small:
        levels = int(matrix.max()) + 1
        return combine_codes(((column, levels) for column in matrix.T), len(matrix))
    coded = (pd.factorize(column, sort=True, use_na_sentinel=False) for column in matrix.T)
    return combine_codes(((codes, len(levels)) for codes, levels in coded), len(matrix))


def nearby_groups(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Split rows into ``count`` compact groups; return each row's group, and the groups' means.

    The most spread-out group is cut in two, along its most spread-out standardised column.
    """
    spread = matrix.std(axis=0)
    scaled = matrix / np.where(spread > 0, spread, 1)
    groups, squares = np.zeros(len(matrix), np.int32), [len(matrix) * scaled.var(axis=0)]
    while len(squares) < count and np.max(squares) > 1e-9:
        group, column = np.unravel_index(np.argmax(squares), np.shape(squares))
        own = np.flatnonzero(groups == group)
        upper = scaled[own, column] > scaled[own, column].mean()
        groups[own[upper]] = len(squares)
        squares[group], more = (
            len(part) * scaled[part].var(axis=0) for part in (own[~upper], own[upper])
        )
        squares.append(more)
    return groups, np.array([matrix[groups == group].mean(axis=0) for group in range(len(squares))])
