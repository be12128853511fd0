"""Check and mend mean ranks and covariances that were typed in from print."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.frames import (
    Names,
    Table,
    as_column,
    as_frame,
    numeric_column,
    numeric_matrix,
    require_columns,
)
from rankjax.errors import DataError, quote, warn
from rankjax.gsk.profiles import Profiles, diagonal_blocks

# What rounding in print can explain: of a mean rank, and of the largest variance in a matrix.
_MEAN_SLACK = 0.0051
_COVARIANCE_SLACK = 0.05


def published_profiles(means: Table, cov: Any, sizes: Any, by: Names, items: Any) -> Profiles:
    """Validate a table of mean ranks with their covariances, and centre the covariances."""
    frame = as_frame(means, "means")
    labels = require_columns(frame, by)
    if items is None:
        items = [name for name in frame if name not in labels and (np.ndim(sizes) or name != sizes)]
    items = require_columns(frame, items)
    if len(items) < 2:
        raise DataError(f"Mean ranks need at least two items, not {len(items)}. Name more.")
    groups = frame[labels].reset_index(drop=True) if labels else _index_as_groups(frame.index)
    unlabelled = groups.duplicated() | groups.isna().any(axis=1)
    if unlabelled.any():
        raise DataError(
            f"Row {quote(frame.index[unlabelled.argmax()])} has missing or repeated group labels. "
            "Give each group one row, and name all of its labels in by=."
        )
    values = np.ascontiguousarray(numeric_matrix(frame, items, "a mean rank"))
    totals = numeric_column(as_column(frame, sizes, "sizes"), "a size").copy()
    blocks, joint = _covariances(cov, items, len(frame))
    count = len(items)
    profiles = Profiles(
        quantity="mean rank",
        groups=groups,
        items=tuple(items),
        values=values,
        blocks=blocks,
        sizes=totals,
        counts=totals,
        centre=(count + 1) / 2,
        spread=np.full(len(frame), count * (count**2 - 1) / 12),
        errors="from the covariances given",
    )
    _validate(profiles)
    varies = np.diagonal(blocks, axis1=1, axis2=2) != 0  # a unanimous item must stay unanimous
    shares = varies / np.maximum(varies.sum(axis=1, keepdims=True), 1)
    centring = varies[:, :, None] * (np.eye(count) - shares[:, None, :])
    if joint is None:
        blocks = centring @ (blocks + blocks.mT) @ centring / 2
    else:
        centring = replace(profiles, blocks=centring).full_covariance()
        joint = centring @ (joint + joint.T) @ centring / 2
        blocks = diagonal_blocks(joint, len(frame))
        if np.count_nonzero(joint) == np.count_nonzero(blocks):  # the groups are independent
            joint = None
    return replace(profiles, blocks=blocks, joint=joint, notes=_scale_notes(profiles))


def _index_as_groups(index: pd.Index) -> pd.DataFrame:
    return (index.rename("group") if index.names == [None] else index).to_frame(index=False)


def _covariances(
    cov: Any, items: list[Hashable], groups: int
) -> tuple[np.ndarray, np.ndarray | None]:
    def ordered(matrix: Any) -> Any:
        named = isinstance(matrix, pd.DataFrame) and set(matrix.columns) == set(items)
        if not named or len(matrix) != len(items):
            return matrix
        return matrix.set_axis(matrix.columns).loc[items, items]

    count = len(items)
    try:
        parts = [ordered(each) for each in cov] if isinstance(cov, list | tuple) else ordered(cov)
        array = np.array(parts, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape == (groups, count, count) or (groups == 1 and array.shape == (count, count)):
        return array.reshape(groups, count, count), None
    if array.shape == (groups * count,) * 2 and np.isfinite(array).all():
        return diagonal_blocks(array, groups), array
    raise DataError(
        f"cov must hold {groups} matrices of {count} × {count} numbers, one a group, or one "
        f"matrix of {groups * count} × {groups * count}. Give all of the items' covariances."
    )


def _validate(profiles: Profiles) -> None:
    values, blocks, count = profiles.values, profiles.blocks, len(profiles.items)
    slack = _COVARIANCE_SLACK * np.abs(blocks).max(axis=(1, 2))
    total = count * (count + 1) / 2

    def require(holds: np.ndarray | np.bool_, problem: str) -> None:
        if not holds.all():
            name = profiles.name(int(holds.argmin()))
            raise DataError(f"For {name}, {problem}. Check the figures against their source.")

    require(profiles.sizes > 0, "the size is missing or not positive")
    require(
        ((values >= 1) & (values <= count)).all(axis=1),
        f"a mean rank is missing or outside 1 to {count}",
    )
    require(
        np.abs(values.sum(axis=1) - total) <= _MEAN_SLACK * count,
        f"the mean ranks do not sum to {total:g}, as those of {count} items must",
    )
    require(np.isfinite(slack), "a covariance is missing or infinite")
    require(np.abs(blocks - blocks.mT).max(axis=(1, 2)) <= slack, "the covariance is not symmetric")
    require(
        np.abs(blocks.sum(axis=2)).max(axis=1) <= 2 * slack,
        "the covariance's rows do not sum to zero, as those of mean ranks must",
    )
    require(
        np.linalg.eigvalsh(blocks)[:, 0] >= -slack, "the covariance implies a negative variance"
    )


def _scale_notes(profiles: Profiles) -> tuple[str, ...]:
    assert profiles.spread is not None
    implied = (profiles.sizes - 1) * np.trace(profiles.blocks, axis1=1, axis2=2)
    if (implied < 4 * profiles.spread).any():  # a survey's design effect may explain less
        return ()
    return (
        warn(
            "The covariances are far larger than mean ranks of these sizes can have. If they are "
            "covariances of single ranks, divide each by its group's size."
        ),
    )
