"""Any JAX function of each group's proportions or means, with its covariance by autodiff."""

import functools
import numbers
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from rankjax.data.frames import (
    Names,
    Table,
    Weights,
    as_frame,
    as_names,
    check_choice,
    check_count,
    numeric_matrix,
    require_columns,
    row_weights,
)
from rankjax.data.grouping import group_rows
from rankjax.data.rank_codes import MAX_CELLS
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, listing, quote
from rankjax.gsk.estimates import GroupEstimates
from rankjax.gsk.moments import Responses, rank_responses, summarise
from rankjax.gsk.profiles import Profiles, check_blocks, check_joint
from rankjax.kernels.gsk import group_jacobians
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, Runtime, compute
from rankjax.runtime.padding import bucket, pad_rows

if TYPE_CHECKING:
    from rankjax.survey import Design

MAX_CATEGORIES = 500
"""The most categories whose proportions one analysis may take."""


@recorded
def group_functions(
    data: Table | Rankings | GroupEstimates,
    fn: Callable[[jax.Array], Any] | None = None,
    *,
    by: Names = None,
    proportions: Names = None,
    means: Names = None,
    names: Iterable[Hashable] | None = None,
    weights: Weights = None,
    design: "Design | None" = None,
    add: float = 0.0,
    ddof: int = 1,
    device: Device = None,
    precision: Precision = None,
) -> GroupEstimates:
    """Estimate a function of each group's proportions or means, ready for ``fit_gsk``.

    Args:
        data: A table with one row a respondent (or a cell, with its count in ``weights``);
            rankings, which give mean ranks by default; or the result of ``mean_ranks`` or of
            this function.
        fn: Takes one group's proportions or means as a JAX vector, in the order that this
            function reports without ``fn``. Returns a number, a vector or a dict of numbers.
        by: The columns whose combinations form the groups.
        proportions: The columns whose joint categories to count. For rankings, ``"first"`` or
            ``"last"``: each item's share of that place, with ties split equally.
        means: The numeric columns to average.
        names: Labels for the function's outputs.
        weights: For a table, a column name or one number a row. They count as frequencies.
        design: A survey design on the same rows, in place of weights.
        add: A count to add to each category in each group, such as 0.5 where a logit would
            meet an empty cell.
        ddof: Covariances divide by N − ``ddof``. The default agrees with ``mean_ranks``; 0
            gives the usual multinomial covariance, and chi-squared tests even in small groups.
        device: As for ``rankjax.using``.
        precision: As for ``rankjax.using``.

    Example:
        >>> import jax.numpy as jnp
        >>> def logits(shares):
        ...     return jnp.log(shares[:-1] / shares[-1])
        >>> data = rj.datasets.simulated_survey()
        >>> odds = rj.group_functions(data, logits, proportions="first", by="sex")
    """
    ddof = check_count("ddof", ddof, 0, 1)
    if not (isinstance(add, numbers.Real) and 0 <= add < np.inf):
        raise DataError(f"add must be a count of zero or more, such as 0.5, not {quote(add)}.")
    if fn is not None and not callable(fn):
        raise DataError(f"fn must be a function, not {quote(fn)}. Name columns by keyword.")
    with compute(device, precision) as runtime:
        if isinstance(data, GroupEstimates):
            unused = {"by": by, "proportions": proportions, "means": means, "weights": weights}
            unused |= {"design": design, "add": add or None, "ddof": None if ddof else 0}
            _refuse("estimates that are already grouped", **unused)
            profiles = data._profiles
        else:
            if design is not None:
                _refuse("a survey design", add=add or None, ddof=None if ddof else 0)
            if proportions is None:
                _refuse("means", add=add or None)
            if isinstance(data, Rankings):
                _refuse("rankings", means=means, weights=weights)
                responses = _ranking_responses(data, proportions, by)
            else:
                responses = _table_responses(as_frame(data, "data"), proportions, means, weights)
            profiles = summarise(responses, by, design, runtime, ddof=ddof, add=add)
        if fn is not None:
            profiles = _apply(fn, profiles, runtime)
    if names is not None:
        labels = as_names(names)
        if not len(labels) == len(set(labels)) == len(profiles.items):
            raise DataError(f"names needs {len(profiles.items)} distinct labels, one an output.")
        profiles = replace(profiles, items=tuple(labels))
    return GroupEstimates._of(profiles)


def _refuse(context: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise DataError(f"{name}= does not apply to {context}. Leave it out.")


def _ranking_responses(data: Rankings, place: Names, by: Names) -> Responses:
    check_choice("proportions", place, (None, "first", "last"))
    ranks = rank_responses(data, by)
    if place is None:
        return ranks
    extreme = ranks.values.min(axis=1) if place == "first" else ranks.values.max(axis=1)
    chosen = ranks.values == extreme[:, None]
    shares = chosen / chosen.sum(axis=1, keepdims=True)
    return replace(ranks, quantity=f"{place}-choice share", values=shares, centre=1 / len(chosen.T))


def _table_responses(
    frame: pd.DataFrame, proportions: Names, means: Names, weights: Weights
) -> Responses:
    if (proportions is None) == (means is None):
        raise DataError(
            "Pass either proportions= (columns of categories) or means= (columns of numbers)."
        )
    columns = require_columns(frame, means if proportions is None else proportions)
    if not columns:
        raise DataError("No column was named. List the columns that hold the answers.")
    answered = frame[columns].notna().all(axis=1).to_numpy()
    common: dict[str, Any] = {
        "answered": answered,
        "covariates": frame,
        "weights": None if weights is None else row_weights(frame, weights),
    }
    if proportions is None:
        values = numeric_matrix(frame, columns)
        return Responses(quantity="mean", items=tuple(columns), values=values, **common)
    answers = frame.loc[answered, columns]
    categories, first = group_rows(answers, columns)
    if not 2 <= len(first) <= MAX_CATEGORIES:
        raise DataError(
            f"Proportions need 2 to {MAX_CATEGORIES} categories, but {listing(columns)} has "
            f"{len(first):,}. Merge levels, or pass a column of quantities as means=."
        )
    if len(frame) * len(first) > MAX_CELLS:
        raise DataError(
            f"{len(frame):,} rows × {len(first):,} categories are past the limit of {MAX_CELLS:,}. "
            "Count equal rows first, and pass the counts as weights=."
        )
    cells = answers.iloc[first].itertuples(index=False, name=None)
    items = tuple(", ".join(map(str, cell)) if len(cell) > 1 else cell[0] for cell in cells)
    indicators = np.zeros((len(frame), len(first)), dtype=np.int8)
    indicators[np.flatnonzero(answered), categories] = 1
    return Responses(
        quantity="proportion", items=items, values=indicators, centre=1 / len(items), **common
    )


def _outputs(fn: Callable[[jax.Array], Any], means: jax.Array) -> Any:
    output = fn(means)
    # JAX would sort a plain dict's keys.
    return OrderedDict(output) if isinstance(output, Mapping) else jnp.ravel(jnp.asarray(output))


def _linearise(means: jax.Array, *, fn: Callable[[jax.Array], Any]) -> Any:
    return group_jacobians(functools.partial(_outputs, fn), means)


def _apply(fn: Callable[[jax.Array], Any], profiles: Profiles, runtime: Runtime) -> Profiles:
    count, inputs = profiles.values.shape
    given = f"a vector of each group's {profiles.quantity}s of {listing(profiles.items)}"
    try:
        padded = pad_rows(profiles.values, bucket(count), "edge")
        values, jacobians = runtime.run(_linearise, padded, fn=fn)
    except (TypeError, IndexError, ValueError) as error:
        raise DataError(
            f"fn failed on {given}: {str(error).partition(chr(10))[0]} Index the vector by "
            "position, and compute with jax.numpy."
        ) from error
    items: tuple[Hashable, ...] = tuple(
        values if isinstance(values, Mapping) else range(len(values.T))
    )
    if isinstance(values, Mapping):
        if any(np.ndim(each) != 1 for each in values.values()):
            raise DataError("Each value of the dict that fn returns must be one number.")
        values, jacobians = (np.stack(list(each.values()), axis=1) for each in (values, jacobians))
    values, jacobians = values[:count].astype(float), jacobians[:count]
    if not items:
        raise DataError(f"fn returned nothing for {given}. Check its slices.")
    check_blocks(count, len(items))
    broken = ~(np.isfinite(values).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2)))
    if broken.any():
        group = int(broken.argmax())
        raise DataError(
            f"fn or its derivative is not finite for {profiles.name(group)}, whose "
            f"{profiles.quantity}s are {listing(profiles.values[group].round(4))}. For an empty "
            "cell, merge categories or groups, or pass add=0.5."
        )
    # Outputs that cancel to a constant must have no variance, not that of rounding error.
    noise = profiles.resolution * np.einsum("gki,gi->gk", np.abs(jacobians), profiles.se) ** 2
    variances = np.einsum("gki,gki->gk", jacobians @ profiles.blocks, jacobians)
    jacobians = jacobians * ~(variances <= noise)[:, :, None]
    blocks, joint = jacobians @ profiles.blocks @ jacobians.mT, None
    if profiles.joint is not None:
        check_joint(values.size)
        full = profiles.joint.reshape(count, inputs, count, inputs)
        joint = np.einsum("gai,gihj,hbj->gahb", jacobians, full, jacobians, optimize=True)
        joint = joint.reshape(values.size, -1)
    degrees = profiles.degrees
    if degrees is not None:
        from scipy.linalg import block_diag

        degrees = degrees.mapped(block_diag(*jacobians))
    return replace(
        profiles,
        degrees=degrees,
        quantity="function value",
        items=items,
        values=values,
        blocks=blocks,
        joint=joint,
        centre=_fixed_mean(values, blocks, profiles.resolution),
        spread=None,
        errors=profiles.errors.removesuffix("; delta method") + "; delta method",
    )


def _fixed_mean(values: np.ndarray, blocks: np.ndarray, resolution: float) -> float | None:
    """Return the outputs' mean if it is the same constant in every group, as for shares."""
    known, means = np.nan_to_num(blocks), values.mean(axis=1)
    variance = np.trace(known, axis1=1, axis2=2)
    constant = variance.any() and (known.sum(axis=(1, 2)) <= resolution * variance).all()
    slack = resolution * np.abs(values).max()
    if not constant or np.ptp(means) > slack:
        return None
    return float(means.mean()) if abs(means.mean()) > slack else 0.0
