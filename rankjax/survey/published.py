"""Replicate weights that come with a public file."""

import functools
import itertools
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.frames import as_frame, check_choice, numeric_column, require_columns
from rankjax.data.grouping import combine_codes
from rankjax.errors import DataError, Message, listing, quote, warn
from rankjax.survey.replication import (
    MAX_REPLICATES,
    Center,
    Replication,
    StoredFactors,
    check_fay,
)

_NAMES = {
    "jackknife": "jackknife",
    "paired_jackknife": "paired jackknife",
    "brr": "balanced repeated replication",
    "successive_difference": "successive differences",
    "random_groups": "random groups",
    "bootstrap": "bootstrap",
}


def read_replication(
    frame: pd.DataFrame,
    weights: np.ndarray,
    replicates: Any,
    *,
    method: str,
    fay: float | None,
    scale: Any,
    center: Center,
    df: float | None,
    multipliers: bool,
) -> Replication:
    """Check published replicate weights and find the coefficients of their method."""
    check_choice("method", method, _NAMES)
    check_choice("center", center, [None, "mean", "estimate"])
    check_choice("multipliers", multipliers, [False, True])
    if fay is not None and scale is not None:
        raise DataError("scale= replaces the coefficient that fay= sets. Pass one or the other.")
    fay = check_fay(fay, method)
    table, columns = _replicate_table(frame, replicates)
    table, notes = _without_flags(table, columns, weights, multipliers)
    count = len(table)
    typical = np.mean(table @ weights if multipliers else table.sum(axis=1)) / weights.sum()
    if not 2 / 3 < typical < 3 / 2:
        raise DataError(
            f"The replicate weights sum to {typical:.3g} times the full weights, where about 1 is "
            f"expected. Check weights=, or pass multipliers={not multipliers} if the columns are "
            f"{'whole weights' if multipliers else 'factors on the full weights'}."
        )
    about_mean = method in ("jackknife", "random_groups", "bootstrap")
    center = center or ("mean" if about_mean else "estimate")
    usual = {
        "jackknife": (count - 1) / count,
        "paired_jackknife": 1.0,
        "brr": 1 / (count * (1 - fay) ** 2),
        "successive_difference": 4 / count,
        "random_groups": 1 / (count * (count - 1)),
        "bootstrap": 1 / (count - (center == "mean")),
    }
    if df is not None and not (isinstance(df, int | float | np.number) and df >= 1):
        raise DataError(f"df must be a number, 1 or more, not {quote(df)}.")
    rows = len(frame)
    return Replication(
        description=f"{_NAMES[method]}{f' (Fay {fay:g})' if fay else ''}, "
        f"{count:,} published replicates",
        bootstrap=method == "bootstrap",
        blocks=np.arange(rows),
        factors=StoredFactors(table, np.zeros(rows), np.ones(rows)),
        scales=_scales(usual[method] if scale is None else scale, count),
        df=df or count - (method != "paired_jackknife"),
        center=center,
        published=True,
        whole_weights=not multipliers,
        notes=notes,
    )


def hidden_clusters(replication: Replication, weights: np.ndarray) -> np.ndarray:
    """Number the sets of rows whose weights rise and fall together in all replicates."""
    base = np.where(weights > 0, weights, 1) if replication.whole_weights else 1

    def moves() -> Iterator[np.ndarray]:
        for at in range(len(replication.scales)):
            yield replication.factors(slice(at, at + 1), slice(None))[0] / base - 1

    # Publishers rake each replicate, which blurs the factors but leaves their large moves.
    large = 0.6 * functools.reduce(np.maximum, map(np.abs, moves()))
    signs = (((move > large) + 2 * (move < -large), 3) for move in moves())
    return combine_codes(signs, len(weights))[0]


def _without_flags(
    table: np.ndarray, columns: list[Hashable], weights: np.ndarray, multipliers: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Leave out the columns that cannot be replicates, such as a flag with a like name."""
    sizes = (table @ weights if multipliers else table.sum(axis=1)) / weights.sum()
    constant = table.min(axis=1) == table.max(axis=1)
    # A true replicate may equal the full weights, where a stratum adds no variance.
    same = np.array([(row == (1 if multipliers else weights)).all() for row in table])
    flags = constant & ~same & (~constant).any()
    notes = []
    if flags.any():
        notes.append(
            f"Column {listing(itertools.compress(columns, flags))} of replicates has one value in "
            f"all rows, so it is a flag and no replicate. It was left out, and {(~flags).sum():,} "
            "replicates remain. Leave it out of replicates= to silence this."
        )
    typical = np.median(sizes[~flags])
    odd = ~flags & (same | ~(np.abs(sizes - typical) < 0.95 * typical))
    if odd.any() and not odd.all():
        notes.append(
            f"Column {listing(itertools.compress(columns, odd))} of replicates repeats the full "
            "weights or has a sum far from theirs, but was used as a replicate. If it is a flag, "
            "an identifier or the full weight, leave it out of replicates=."
        )
    if (~flags).sum() < 2:
        raise DataError(f"{notes[0]} At least 2 are needed.")
    return table[~flags] if flags.any() else table, tuple(map(warn, notes))


def _replicate_table(frame: pd.DataFrame, replicates: Any) -> tuple[np.ndarray, list[Hashable]]:
    if np.ndim(replicates) == 2:
        source = as_frame(replicates, "replicates")
        labelled = isinstance(replicates, pd.DataFrame)
        if len(source) != len(frame) or (labelled and not source.index.equals(frame.index)):
            raise DataError(
                f"The {len(source):,} rows of replicates do not match the data's {len(frame):,}. "
                "Pass one row a row of the data, in the same order, and one column a replicate."
            )
        columns = list(source.columns)
    else:
        source, columns = frame, require_columns(frame, replicates)
    if not 2 <= len(columns) <= MAX_REPLICATES:
        raise DataError(
            f"replicates has {len(columns):,} columns, but needs 2 to {MAX_REPLICATES:,}. Pass "
            "them all, as in "
            + Message("replicates=frame.filter(regex='^repwt').", "--replicate-weights 'repwt*'.")
        )
    table = np.empty((len(columns), len(frame)))
    for row, name in zip(table, columns, strict=True):
        row[:] = numeric_column(source[name], "a weight")  # some files publish negative ones
        if np.isnan(row).any():
            raise DataError(
                f"The replicate weight in row {quote(source.index[np.isnan(row).argmax()])}, "
                f"column {quote(name)} is missing. Give every row one, or drop the row."
            )
        if not row.any():
            raise DataError(f"All weights in {quote(name)} are zero. Leave it out of replicates=.")
    return table, columns


def _scales(scale: Any, count: int) -> np.ndarray:
    try:
        scales = np.broadcast_to(np.array(scale, dtype=float), count)
    except (TypeError, ValueError):
        scales = np.array([np.nan])
    if not (np.isfinite(scales).all() and (scales >= 0).all() and scales.any()):
        raise DataError(f"scale must be one positive number, or {count}, one a replicate.")
    return scales
