"""Formulas and design matrices, as maps from coefficients to each group's profile."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.formula import Encoding, encode, in_basis, stable_basis
from rankjax.errors import DataError, listing, quote
from rankjax.gsk.profiles import Profiles, with_items

MAX_PARAMETERS = 3_000
"""The most free parameters that one model may have."""

MAX_DESIGN_CELLS = 50_000_000
"""The most rows × columns of a design matrix that has a row for each group and item."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ProfileModel:
    """Either (G, t) covariates that act on every item, or a (G, L, p) design of any shape."""

    description: str
    matrix: np.ndarray
    labels: pd.Index  # of the coefficients: (column, item), or the design's columns
    terms: Mapping[str, Sequence[int]]
    encoding: Encoding | None = None
    notes: tuple[str, ...] = ()
    basis: np.ndarray | None = None  # the user's columns × those of ``matrix``, where they differ

    @property
    def by_item(self) -> bool:
        """Whether each column has its own coefficient for each item."""
        return self.matrix.ndim == 2


def build_model(model: Any, profiles: Profiles, omit: Hashable) -> ProfileModel:
    """Read a formula, or a design matrix in any of its three layouts."""
    if model is None or isinstance(model, str):
        built = _from_formula(model, profiles)
    else:
        built = _from_matrix(model, profiles, omit)
    if omit is not None and built.by_item:
        raise DataError(
            "omit= applies only to a matrix with a row for each group and item but one."
        )
    free = built.matrix.shape[-1] * (profiles.width if built.by_item else 1)
    if free > MAX_PARAMETERS:
        raise DataError(
            f"The model has {free:,} parameters, past the limit of {MAX_PARAMETERS:,}. Drop "
            "interactions, merge levels or select fewer items."
        )
    return built


def check_design_size(rows: int, columns: int) -> None:
    """Refuse a full design matrix too large to work on."""
    if rows * columns > MAX_DESIGN_CELLS:
        raise DataError(
            f"A design of {rows:,} × {columns:,} is past the limit of {MAX_DESIGN_CELLS:,} cells. "
            "Use a formula or a matrix with one row a group, and refine the fit."
        )


def as_matrix(model: Any) -> tuple[np.ndarray, list[str], pd.Index | None]:
    """Return a matrix of finite numbers, its columns' names, and its row labels if it has any."""
    frame = model.to_frame() if isinstance(model, pd.Series) else model
    try:
        matrix = np.array(frame, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(())
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.size == 0 or not np.isfinite(matrix).all():
        raise DataError(
            "The model must be a formula such as 'sex + age', or a matrix of finite numbers with "
            "one column a parameter."
        )
    if not isinstance(frame, pd.DataFrame):
        return matrix, [f"b{at + 1}" for at in range(matrix.shape[1])], None
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise DataError(f"The design's columns need distinct names, not {listing(names)}.")
    return matrix, names, None if isinstance(frame.index, pd.RangeIndex) else frame.index


def _from_formula(formula: str | None, profiles: Profiles) -> ProfileModel:
    # A transform such as center(x) is of the respondents, not of the groups.
    counted = profiles.counts.all()
    weights = profiles.sizes if counted and np.isinf(profiles.design_df) else None
    repeats = np.ceil(profiles.counts) if counted else None
    try:
        covariates = encode(formula, profiles.groups, weights=weights, repeats=repeats).rebased()
    except DataError as error:
        if error._about != "column":
            raise
        raise DataError(f"{error} Only the columns that form the groups (by=) can enter.") from None
    encoding, count = covariates.encoding, len(profiles.items)
    return ProfileModel(
        description=encoding.formula,
        matrix=covariates.matrix[covariates.sets],
        labels=with_items(pd.Index(encoding.columns, name="term"), profiles.items),
        terms={
            term: [column * count + item for column in columns for item in range(count)]
            for term, columns in encoding.terms.items()
        },
        encoding=encoding,
        notes=covariates.notes,
        basis=encoding.basis,
    )


def _from_matrix(model: Any, profiles: Profiles, omit: Hashable) -> ProfileModel:
    matrix, names, labels = as_matrix(model)
    (count, items), terms = profiles.values.shape, pd.Index(names, name="term")
    description = f"a design matrix of {len(matrix):,} × {len(names):,}"
    names_an_item = labels is not None and labels.nlevels > profiles.index.nlevels
    if len(matrix) == count and omit is None and not names_an_item:
        matrix = _aligned(matrix, labels, profiles.index)
        basis = stable_basis(matrix, names)
        spans = {name: range(at * items, (at + 1) * items) for at, name in enumerate(names)}
        labelled = with_items(terms, profiles.items)
        return ProfileModel(
            description=description,
            matrix=in_basis(matrix, basis),
            labels=labelled,
            terms=spans,
            basis=basis,
        )
    check_design_size(count * items, len(names))
    if profiles.centre is not None and len(matrix) == count * profiles.width:
        design = _completed(matrix, labels, profiles, omit)
    elif len(matrix) == count * items and omit is None:
        design = _aligned(matrix, labels, with_items(profiles.index, profiles.items))
        design = design.reshape(count, items, -1)
        _check_sums(design, names, profiles)
    else:
        reduced = f", or {count * profiles.width:,} without the item omit" * (
            profiles.width < items
        )
        raise DataError(
            f"The design matrix has {len(matrix):,} rows. It needs {count:,}, one a group, or "
            f"{count * items:,}, one for each item within each group{reduced}."
        )
    rows = design.reshape(count * items, -1)
    basis = stable_basis(rows, names)
    design = in_basis(rows, basis).reshape(design.shape)
    spans = {name: range(at, at + 1) for at, name in enumerate(names)}
    return ProfileModel(
        description=description, matrix=design, labels=terms, terms=spans, basis=basis
    )


def _completed(
    matrix: np.ndarray, labels: pd.Index | None, profiles: Profiles, omit: Hashable
) -> np.ndarray:
    """Restore the row of the item that a design for centred, reduced scores leaves out."""
    listed = set() if labels is None else set(labels.get_level_values(-1))
    absent = [item for item in profiles.items if item not in listed] or list(profiles.items)
    at = profiles.positions([absent[-1] if omit is None else omit])[0]
    others = [*profiles.items[:at], *profiles.items[at + 1 :]]
    design = _aligned(matrix, labels, with_items(profiles.index, others))
    design = design.reshape(len(profiles.values), len(others), -1)
    return np.insert(design, at, -design.sum(axis=1), axis=1)


def _aligned(matrix: np.ndarray, labels: pd.Index | None, wanted: pd.Index) -> np.ndarray:
    if labels is None:
        return matrix
    rows = {label: at for at, label in enumerate(labels)}
    for label in wanted:
        if label not in rows:
            raise DataError(
                f"The design matrix has no row labelled {quote(label)}. Label its rows as the "
                "estimates are labelled, or pass its .to_numpy() to match by position."
            )
    return matrix[[rows[label] for label in wanted]]


def _check_sums(design: np.ndarray, names: list[str], profiles: Profiles) -> None:
    uneven = np.abs(design.sum(axis=1)) > 1e-9 * np.abs(design).sum(axis=1)
    if profiles.centre is not None and uneven.any():
        group, column = np.argwhere(uneven)[0]
        raise DataError(
            f"Column {quote(names[column])} does not sum to zero over the items of "
            f"{profiles.name(group)}, but {profiles.quantity}s have a fixed sum: what one item "
            "gains, others lose. Balance the column, or leave out one item's rows."
        )
