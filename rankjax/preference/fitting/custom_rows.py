"""Check and compress the rows of a user's own likelihood."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from rankjax.data.answers.pooling import joined
from rankjax.data.answers.respondents import Respondents
from rankjax.data.answers.sample import Sample
from rankjax.data.formula import Covariates, encode, formula_variables
from rankjax.data.frames import Weights, as_frame, refuse_tracers, row_weights
from rankjax.data.grouping import combine_codes
from rankjax.errors import DataError, listing
from rankjax.inference.model import Data, Likelihood
from rankjax.inference.row_model import RowModel, is_array_list
from rankjax.preference.fitting.study import weighted_rows
from rankjax.runtime.computing import Runtime

if TYPE_CHECKING:
    from rankjax.survey import Design


def custom_likelihood(
    runtime: Runtime,
    model: RowModel,
    rows: Any,
    weights: Weights,
    design: "Design | None",
    membership: str | None,
) -> tuple[Likelihood, Sample, Respondents, Covariates | None]:
    """Also return the links to the rows, and the encoded membership formula if any."""
    tree, frame = _arrays(rows)
    given = None if weights is None else row_weights(frame, weights)
    own = used = weighted_rows(runtime, frame.index, given, design)
    table = frame[formula_variables(membership, frame)]
    parts = runtime.gather((tree, own.weights, table))
    if len(parts) > 1:
        tree, mass = jax.tree.map(lambda *each: np.concatenate(each), *(p[:2] for p in parts))
        table = joined([part[2] for part in parts])
        used = weighted_rows(runtime, table.index, mass, None)
    used = used.complete(table, list(table.columns)).counted()
    tree, table = jax.tree.map(used.take, tree), used.take(table)
    encoded = None
    if membership is not None:
        encoded = encode(
            membership, table, weights=used.take(used.weights), sampled=own.sampled
        ).rebased()

    merged = used.merge(_codes([*jax.tree.leaves(tree), *([encoded.sets] if encoded else [])]))
    if len(merged.first) < len(table) or (np.diff(merged.first) < 0).any():
        tree = jax.tree.map(lambda leaf: leaf[merged.first], tree)
    before = sum(len(part[1]) for part in parts[: runtime.process])
    cells = merged.groups[before : before + len(frame)]
    return (
        Likelihood(model.traced(tree), Data(tree), merged.weights),
        Sample(used, merged.groups, used.total, notes=encoded.notes if encoded else ()),
        Respondents(frame, None, frame.index, own.weights, cells),
        encoded and replace(encoded, sets=encoded.sets[merged.first]),
    )


def start_tree(init: Any) -> Any:
    """Return the starting values as a pytree of float arrays."""

    def checked(path: Any, leaf: Any) -> np.ndarray:
        refuse_tracers(leaf)
        try:
            values = np.asarray(leaf)
        except ValueError:  # lists of unequal length
            values = np.array(np.nan)
        if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
            name = jax.tree_util.keystr(path, simple=True, separator=".") or "theta"
            raise DataError(f"The start of {name!r} must be a finite number or an array of them.")
        return values.astype(float)

    return jax.tree.map_with_path(checked, init, is_leaf=is_array_list)


def _arrays(rows: Any) -> tuple[Any, pd.DataFrame]:
    """Return the rows as a pytree of arrays, and a table with their index and named columns."""
    frame = None
    if hasattr(rows, "columns"):
        frame = as_frame(rows, "rows")
        rows = {name: frame[name] for name in frame if frame[name].dtype.kind in "fiub"}
    given = jax.tree.leaves(rows, is_leaf=is_array_list)
    tree = jax.tree.map(_as_array, rows, is_leaf=is_array_list)
    leaves = jax.tree.leaves(tree)
    lengths = {len(leaf) if leaf.ndim else 0 for leaf in leaves}
    if len(lengths) != 1 or 0 in lengths or any(leaf.dtype.kind not in "fiub" for leaf in leaves):
        found = listing(f"{leaf.dtype} {leaf.shape}" for leaf in leaves) or "nothing numeric"
        raise DataError(
            f"rows must hold numeric arrays with one leading entry a row, but holds {found}. "
            "Code any text as numbers, and give every array the same length."
        )
    if frame is None:
        labelled = [leaf.index for leaf in given if isinstance(leaf, pd.Series | pd.DataFrame)]
        if not all(index.equals(labelled[0]) for index in labelled):
            raise DataError(
                "The Series and tables in rows differ in their index. Align them, or pass their "
                ".to_numpy() to match by position."
            )
        columns = tree.items() if isinstance(tree, Mapping) else ()
        plain = {name: leaf for name, leaf in columns if getattr(leaf, "ndim", 0) == 1}
        frame = pd.DataFrame(plain, index=labelled[0] if labelled else range(len(leaves[0])))
    return tree, frame


def _as_array(leaf: Any) -> np.ndarray:
    """Copy, since the fit reads its rows again when standard errors are asked for."""
    refuse_tracers(leaf)
    if isinstance(leaf, pd.DataFrame):
        return np.column_stack([_as_array(column) for _, column in leaf.items()])
    if isinstance(leaf, pd.Series) and leaf.dtype.kind in "fiub" and leaf.hasnans:
        return leaf.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if np.ma.is_masked(leaf):
        return leaf.astype(float).filled(np.nan)
    try:
        return np.asarray(leaf).copy()
    except ValueError:
        raise DataError("The lists in rows differ in length. Pad them to one length.") from None


def _codes(leaves: list[np.ndarray]) -> list[tuple[np.ndarray, int]]:
    """Code the columns to merge by, unless a look at the first rows shows that it would not pay."""

    def coded(count: int) -> list[tuple[np.ndarray, int]]:
        columns = [column for leaf in leaves for column in leaf[:count].reshape(count, -1).T]
        found = (pd.factorize(column) for column in columns)
        return [(codes + 1, len(values) + 1) for codes, values in found]

    rows = len(leaves[0])
    probe = min(rows, 2_000)
    wide = sum(leaf[0].size for leaf in leaves) > 100
    if wide or len(combine_codes(coded(probe), probe)[1]) > 0.9 * probe:
        return [(np.arange(rows), rows)]
    return coded(rows)
