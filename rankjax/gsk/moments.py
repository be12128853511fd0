"""Reduce respondents' rows to each group's means and their covariance."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd

from rankjax.data import rank_codes
from rankjax.data.frames import Names, as_names, require_columns
from rankjax.data.grouping import group_matrix, level_codes
from rankjax.data.rank_codes import UNPLACED
from rankjax.data.rankings import Rankings
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, Message, listing, quote, warn
from rankjax.gsk.profiles import Profiles, check_blocks
from rankjax.kernels.gsk import weighted_moments
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import bucket

if TYPE_CHECKING:
    from rankjax.survey import Design


@dataclass(frozen=True, eq=False, kw_only=True)
class Responses:
    """One vector of numbers a row, to be averaged within groups."""

    quantity: str
    items: tuple[Hashable, ...]
    values: np.ndarray  # (n, L)
    answered: np.ndarray  # (n,) False where a row has no answer
    covariates: pd.DataFrame
    weights: np.ndarray | None
    centre: float | None = None
    source: Rankings | None = None  # where respondents may have several rows


def rank_responses(data: Rankings, by: Names) -> Responses:
    """Return each row's ranks, with mid-ranks for ties and for an unranked tail."""
    data._checked_covariates(as_names(by))
    codes, count = data._codes, len(data.items)
    values, answered = codes, np.ones(len(codes), dtype=bool)
    if data.unranked or data.ties:
        answered = np.count_nonzero(codes, axis=1) > 0
        gaps = (codes == 0) & answered[:, None]
        if data.unranked in UNPLACED and gaps.any():
            row, item = np.argwhere(gaps)[0]
            remedy = "Keep the items or rows that are complete, or use "
            remedy += Message("fit_plackett_luce.", "rankjax fit --model plackett_luce.")
            if data._best_worst:
                remedy = "For best–worst tasks, use .count_scores() or fit_best_worst."
            name = data._row_name(row)
            raise DataError(
                f"{name[0].upper()}{name[1:]} has no rank for {quote(data.items[item])}, and ranks "
                "within different sets of items cannot be averaged. " + remedy
            )
        patterns, first = group_matrix(codes)
        best, worst = rank_codes.rank_bounds(codes[first], "below")
        values = ((best + worst) / np.float32(2))[patterns]
    return Responses(
        quantity="mean rank",
        items=data._items,
        values=values,
        answered=answered,
        covariates=data.covariates,
        weights=data._weights,
        centre=(count + 1) / 2,
        source=data if data._respondent is not None else None,
    )


def summarise(
    responses: Responses,
    by: Names,
    design: "Design | None",
    runtime: Runtime,
    *,
    ddof: int = 1,
    add: float = 0.0,
) -> Profiles:
    """Average within groups. ``add`` is a weight put on each item's indicator in each group."""
    frame, items = responses.covariates, len(responses.items)
    rows, given = UsedRows.of(frame.index, responses.weights, design), design
    if responses.source is not None:
        from rankjax.gsk.designs import respondent_design

        design = respondent_design(responses.source, given)
    if design is not given and (add or not ddof):
        raise DataError(
            "add= and ddof= take rows as independent, but a respondent has several. Leave them out."
        )
    rows, member, groups = _assign_groups(
        rows, frame, require_columns(frame, by), responses.answered
    )
    weights = None if responses.weights is None and design is None else rows.weights
    check_blocks(len(groups), items)
    counts = np.bincount(member + 1)[1:]
    sizes, means, scatter = _group_moments(responses.values, member, counts, weights, runtime)
    if add:
        sizes, means, scatter = _add_to_cells(sizes, means, scatter, add)
    spread = None
    if responses.centre is not None:
        spread = np.trace(scatter, axis1=1, axis2=2) / sizes
        spread += ((means - responses.centre) ** 2).sum(axis=1)
    divisor = np.where(sizes > ddof + 1e-9, sizes * (sizes - ddof), np.nan)
    profiles = Profiles(
        quantity=responses.quantity,
        groups=groups,
        items=responses.items,
        values=means,
        blocks=scatter / divisor[:, None, None],
        sizes=sizes,
        counts=counts,
        centre=responses.centre,
        spread=spread,
        resolution=1e-10 if runtime.dtype == np.float64 else 1e-5,
        n_dropped=rows.n_dropped,
        group_df=np.maximum(sizes - 1.0, 1) if design is None and ddof else None,
    )
    if design is not None:
        from rankjax.gsk.designs import with_design

        profiles = with_design(runtime, profiles, design, responses.values, rows, member)
    if design is not given:
        errors = f"clustered by respondent ({profiles.design_df + 1:,.0f})"
        profiles = replace(profiles, errors=errors)
    notes = [*rows.notes, *profiles.notes, *_small_group_notes(profiles)]
    if design is None and weights is not None:
        notes += rows.frequency_notes()
    return replace(profiles, notes=tuple(notes))


def _assign_groups(
    rows: UsedRows, frame: pd.DataFrame, by: Sequence[Hashable], answered: np.ndarray
) -> tuple[UsedRows, np.ndarray, pd.DataFrame]:
    """Return the rows that count, each row's group (-1 for the others) and the groups' levels."""
    coded = [level_codes(frame[name]) for name in by]
    missing = {"no answer": ~answered}
    missing |= {f"no {quote(name)}": codes < 0 for name, (codes, _) in zip(by, coded, strict=True)}
    dropped = np.logical_or.reduce(list(missing.values()))
    reasons = " or ".join(reason for reason, marked in missing.items() if marked.any())
    if reasons and not rows.weights[~dropped].any():
        raise DataError(f"Every row of positive weight has {reasons}. Check those columns.")
    rows = rows.without(dropped, f"they have {reasons}", "Fill the gaps to keep them.").counted()
    rows = rows.without(rows.weights == 0, None)
    merged = rows.merge((rows.take(codes), len(levels)) for codes, levels in coded)
    groups = frame[list(by)].iloc[np.flatnonzero(rows.kept)[merged.first]].reset_index(drop=True)
    for name in groups.select_dtypes("category"):
        groups[name] = groups[name].cat.remove_unused_categories()
    return rows, merged.groups, groups


def _tile_moments(tile: tuple[jax.Array, jax.Array], *, dtype: np.dtype) -> tuple[jax.Array, ...]:
    values, weights = tile
    return weighted_moments(values, weights.astype(dtype))


def _group_moments(
    values: np.ndarray,
    member: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray | None,
    runtime: Runtime,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut groups into equal tiles, so that one batched product serves groups of any size."""
    items = values.shape[1]
    length = 1024 if counts.mean() >= 4096 else 128 if counts.mean() >= 128 else 32
    length = max(length, bucket(items))  # so that the tiles' scatters are no larger than the data
    tiles = -(-counts // length)
    first_tile = np.cumsum(tiles) - tiles
    owner = np.repeat(np.arange(len(counts)), tiles)
    # Narrow keys let NumPy sort by radix.
    order = np.argsort((member + 1).astype(np.min_scalar_type(len(counts))), kind="stable")
    ends = len(member) - counts.sum() + np.cumsum(counts)
    starts = (ends - counts)[owner] + (np.arange(len(owner)) - first_tile[owner]) * length
    order = np.append(order, np.zeros(length, dtype=order.dtype))
    rows = np.lib.stride_tricks.sliding_window_view(order, length)[starts]
    inside = np.arange(length) < (ends[owner] - starts)[:, None]
    # Padding repeats the group's last row, since a row that was left out may hold NaN.
    np.copyto(rows, order[ends[owner] - 1, None], where=~inside)
    mass = inside if weights is None else inside * weights[rows]
    batch = (np.ascontiguousarray(values).take(rows, axis=0), mass)
    total, mean, scatter = runtime.map(
        _tile_moments, batch, item_bytes=32 * items * (length + items), dtype=runtime.dtype
    )
    sizes = np.add.reduceat(total, first_tile)
    shift = mean - mean[first_tile][owner]
    offset = np.add.reduceat(total[:, None] * shift, first_tile) / sizes[:, None]
    shift -= offset[owner]
    scatter = scatter + (total[:, None] * shift)[:, :, None] * shift[:, None, :]
    return sizes, mean[first_tile] + offset, np.add.reduceat(scatter, first_tile)


def _add_to_cells(
    sizes: np.ndarray, means: np.ndarray, scatter: np.ndarray, add: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    identity = np.eye(means.shape[1])
    larger = sizes + add * len(identity)
    smoothed = (sizes[:, None] * means + add) / larger[:, None]
    moved, cells = means - smoothed, identity - smoothed[:, None, :]
    between = sizes[:, None, None] * moved[:, :, None] * moved[:, None, :]
    return larger, smoothed, scatter + between + add * cells.mT @ cells


def _small_group_notes(profiles: Profiles) -> list[str]:
    if profiles.joint is None:
        small = np.flatnonzero(np.isnan(profiles.blocks[:, 0, 0]))
        problem = "has a total weight of 1 or less, and so no standard errors"
        remedy = (
            "Weights count as frequencies: scale them to the sample size, merge levels, or "
            "fit with pool='singular'."
        )
    else:
        small = np.flatnonzero(~profiles.blocks.any(axis=(1, 2)))
        problem = "has standard errors of zero, as its clusters do not differ"
        remedy = "Do not rely on them; merge levels."
    if len(small) == 0:
        return []
    others = f" So do {listing(profiles.index[small[1:]], 4)}." if len(small) > 1 else ""
    return [warn(f"T{profiles.name(small[0])[1:]} {problem}.{others} {remedy}")]
