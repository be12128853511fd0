"""Checks that every method makes on its table, columns, weights and options."""

import difflib
import numbers
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rankjax.errors import DataError, listing, quote, warn

Table = Any
"""A pandas, polars or Arrow table, or a mapping from column names to columns."""

Names = Hashable | Iterable[Hashable] | None
"""One column's or item's name, several, or none."""

Weights = Any
"""A column name, one number a row, or None for equal weights."""


def refuse_tracers(*values: object) -> None:
    """Refuse the stand-ins for arrays that ``jit``, ``vmap`` and ``grad`` pass to a function."""
    tracer = getattr(sys.modules.get("jax.core"), "Tracer", ())  # none exists before JAX loads
    if any(isinstance(value, tracer) for value in values):
        raise DataError(
            "This function checks and labels its data, so it cannot run under jax.jit, vmap or "
            "grad. Use rankjax.maximize, which is the fit as a pure function, or rankjax.kernels."
        )


def as_frame(table: Table, name: str = "frame") -> pd.DataFrame:
    """Return the table as a pandas DataFrame with distinct column names and at least one row."""
    refuse_tracers(*(table.values() if isinstance(table, Mapping) else [table]))
    if isinstance(table, pd.DataFrame):
        frame = table
    elif isinstance(table, Mapping):
        try:
            frame = pd.DataFrame(dict(table))
        except ValueError as error:
            raise DataError(f"{name} must map names to equally long lists: {error}.") from None
    elif isinstance(table, np.ndarray) and table.ndim == 2:
        frame = pd.DataFrame(table)
    elif hasattr(table, "to_pandas"):
        try:
            frame = pd.DataFrame(table.to_pandas())
        except ImportError:
            raise DataError(
                "Reading a polars table needs pyarrow. Install rankjax with its 'io' extra."
            ) from None
    else:
        raise DataError(
            f"{name} must be a pandas, polars or Arrow table, not {type(table).__name__}. "
            "To load a file, call rankjax.read_table(path) first."
        )
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(f"The column name {listing(repeated)} is used twice. Rename one of each.")
    if len(frame) == 0:
        raise DataError(f"{name} has no rows. Check the file or the filter that produced it.")
    return frame


def as_names(names: Hashable | Iterable[Hashable] | None) -> list[Hashable]:
    """Return one name, several names or None as a list."""
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def unknown_name(name: object, known: Iterable[Hashable], kind: str = "column") -> DataError:
    """Build the error for a name that is not among the known ones, with the nearest match."""
    known = list(known)
    close = difflib.get_close_matches(str(name), [str(each) for each in known[:5000]], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = f"Choose from {listing(known, 12)}." if known else f"The data have no {kind}s."
    return DataError(f"There is no {kind} {quote(name)}.{hint} {choices}", about=kind)


def require_columns(frame: pd.DataFrame, names: Hashable | Iterable[Hashable] | None) -> list[Any]:
    """Return the names as a list, once each is known to be a distinct column of the frame."""
    columns = as_names(names)
    for name in columns:
        if not isinstance(name, Hashable) or name not in frame.columns:
            raise unknown_name(name, frame.columns)
    if len(set(columns)) < len(columns):
        repeated = {name for name in columns if columns.count(name) > 1}
        raise DataError(f"The column {listing(repeated)} is named twice. Name each column once.")
    return columns


def select_columns(frame: pd.DataFrame, names: Iterable[Hashable]) -> pd.DataFrame:
    """Return ``frame[names]`` in a way that is safe in threads.

    The first look-up in a new index of text makes pandas swap the warning filters.
    """
    labels = pd.Index(list(names), dtype=np.dtype(object), tupleize_cols=False)
    chosen = frame.take(np.array([frame.columns.get_loc(name) for name in labels], int), axis=1)
    chosen.columns = labels
    return chosen


def numeric_column(column: pd.Series, meaning: str = "a number") -> np.ndarray:
    """Return a column as floats with NaN for gaps; text and infinities are errors."""
    if column.dtype.kind in "mMc":
        raise DataError(
            f"Column {quote(column.name)} holds {column.dtype} values, but each cell must be "
            f"{meaning}. Convert the column to numbers."
        )
    parsed = column
    if column.dtype.kind not in "fiub":
        parsed = pd.to_numeric(column.astype(object), errors="coerce")
    values = parsed.to_numpy(dtype=float, na_value=np.nan)
    bad = np.isinf(values)
    if parsed is not column:
        bad |= np.isnan(values) & column.notna().to_numpy()
    if bad.any():
        row = int(bad.argmax())
        raise DataError(
            f"Row {quote(column.index[row])}, column {quote(column.name)} holds "
            f"{quote(column.iloc[row])}, which is not {meaning}. Correct it or make it missing."
        )
    return values


def numeric_matrix(
    frame: pd.DataFrame, columns: Sequence[Hashable], meaning: str = "a number"
) -> np.ndarray:
    """Return the columns as a rows × columns float array, stored column by column."""
    matrix = np.empty((len(frame), len(columns)), order="F")
    for position, name in enumerate(columns):
        matrix[:, position] = numeric_column(frame[name], meaning)
    return matrix


def as_column(frame: pd.DataFrame, values: Any, name: str) -> pd.Series:
    """Return a named column, or one value a row, as a Series under the frame's index."""
    refuse_tracers(values)
    if np.ndim(values) == 0:
        return frame[require_columns(frame, [values])[0]]
    if np.ndim(values) != 1 or len(values) != len(frame):
        raise DataError(
            f"{name} has shape {np.shape(values)} but the data have {len(frame):,} rows. "
            "Pass a column name, or one value a row."
        )
    if not isinstance(values, pd.Series):
        return pd.Series(np.asarray(values), index=frame.index, name=name)
    if not values.index.equals(frame.index):
        if not (values.index.is_unique and frame.index.isin(values.index).all()):
            raise DataError(
                f"The index of {name} does not match the data's. Align them, or pass "
                "its .to_numpy() to match by position."
            )
        values = values.reindex(frame.index)
    return values.rename(name if values.name is None else values.name)


def row_weights(frame: pd.DataFrame, weights: Weights) -> np.ndarray:
    """Return one finite, non-negative weight a row, not all of them zero."""
    if weights is None:
        return np.ones(len(frame))
    column = as_column(frame, weights, "weights")
    values = numeric_column(column, "a weight")
    bad = ~(values >= 0)
    if bad.any():
        row = int(bad.argmax())
        problem = "missing" if np.isnan(values[row]) else f"negative ({values[row]:g})"
        raise DataError(
            f"The weight in row {quote(frame.index[row])}, column {quote(column.name)} is "
            f"{problem}. Give every row a weight of zero or more, or drop the row."
        )
    if not values.any():
        raise DataError(f"All weights in {quote(column.name)} are zero. Some must be positive.")
    return values.copy()


def weight_columns(frame: pd.DataFrame, weights: Weights) -> list[Hashable]:
    """List the column that holds the weights, whether it was named or passed itself."""
    if isinstance(weights, pd.Series):
        is_column = weights.name in frame.columns and frame[weights.name].equals(weights)
        return [weights.name] if is_column else []
    return [] if weights is None or np.ndim(weights) else require_columns(frame, [weights])


def answer_columns(
    frame: pd.DataFrame,
    names: Iterable[Hashable] | None,
    weights: Weights,
    respondent: Hashable | None,
) -> list[Hashable]:
    """Return the columns named, or by default all but the weights and the respondent."""
    owner = [] if respondent is None else require_columns(frame, [respondent])
    if names is None:
        names = frame.columns.drop([*weight_columns(frame, weights), *owner])
    columns = require_columns(frame, names)
    if owner and respondent in columns:
        raise DataError(f"Column {quote(respondent)} cannot be answer and respondent. Choose one.")
    if not columns:
        raise DataError("No answer columns were named. List the columns that hold the answers.")
    return columns


def complete_rows(frame: pd.DataFrame, columns: Sequence[Hashable]) -> tuple[np.ndarray, list[str]]:
    """Mark the rows with a value in every column; warn of the rest and return the warning."""
    keep = np.ones(len(frame), dtype=bool)
    gappy = []
    for name in columns:
        present = frame[name].notna().to_numpy()
        if not present.all():
            keep &= present
            gappy.append(name)
    if not gappy:
        return keep, []
    if not keep.any():
        raise DataError(
            f"Every row has a missing value in {listing(gappy)}. Fill the gaps or leave "
            "those columns out."
        )
    note = warn(
        f"{(~keep).sum():,} of {len(frame):,} rows were left out for a missing value in "
        f"{listing(gappy)} (the first is row {quote(frame.index[(~keep).argmax()])}). "
        "Fill the gaps or give them a level of their own to keep those rows."
    )
    return keep, [note]


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse an option that is not one of its choices."""
    choices = list(choices)
    if not isinstance(value, Hashable) or value not in choices:
        raise DataError(f"{name}={quote(value)} is not known. Choose from {listing(choices, 20)}.")


def check_fraction(name: str, value: object, example: float | None = None) -> float:
    """Return an option that must lie strictly between 0 and 1."""
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        such = "" if example is None else f"such as {example}, "
        raise DataError(f"{name} must lie between 0 and 1, {such}not {quote(value)}.")
    return float(value)


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return an option that must be a whole number within bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number, {least} or more, not {quote(value)}.")
    if most is not None and int(value) > most:
        raise DataError(f"{name}={value} is past the limit of {most:,}. Choose a smaller number.")
    return int(value)
