"""An attribute formula's values for the items of each row, with equal rows taken once."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rankjax.data.formula import Encoding, encode, formula_variables, in_basis, stable_basis
from rankjax.data.grouping import combine_codes, group_rows
from rankjax.data.new_data import fitted_columns
from rankjax.data.observations import Observations
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, listing, quote

MAX_VALUES = 200_000_000
"""The most items shown × columns of an attribute formula, over the rows that differ in them."""

PROFILE = " attributes "
"""The name of the column that keeps answers with different attributes from being merged."""

_Data = TypeVar("_Data", bound=Observations)


@dataclass(frozen=True, eq=False)
class AttributeTerms:
    """How an attribute formula becomes the columns that add to an item's utility.

    Attributes:
        kept: The encoding's columns that differ between the items of a row.
        basis: Where those are nearly collinear, the combinations of them that are fitted.
        fixed: The names of those that differ only by item, and never between rows.
    """

    encoding: Encoding
    kept: np.ndarray
    basis: np.ndarray | None = None
    fixed: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return [self.encoding.columns[at] for at in self.kept]

    @property
    def terms(self) -> dict[str, np.ndarray]:
        """Each term's positions among the columns."""
        found = {term: np.isin(self.kept, at) for term, at in self.encoding.terms.items()}
        return {term: np.flatnonzero(own) for term, own in found.items() if own.any()}

    def values(self, data: Observations, rows: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Return the columns for the given items in the given rows."""
        table = _table(data, list(self.encoding.variables), rows, items)
        sets, first = group_rows(table, self.encoding.variables)
        return in_basis(self.encoding.encode(table.iloc[first])[:, self.kept], self.basis)[sets]


class Profiles(NamedTuple):
    """Distinct rows of shown items and their attributes.

    Attributes:
        cells: ``profile × items + item`` for each item shown, in rising order.
        values: Each cell's columns, less their mean in its profile.
    """

    cells: np.ndarray
    values: np.ndarray
    items: int

    def at(self, profiles: np.ndarray, items: np.ndarray | None) -> np.ndarray:
        """Return profiles × their ``items``, or all items, × columns; 0 for an item not shown."""
        wanted = profiles[:, None].astype(np.int64) * self.items
        wanted = wanted + (np.arange(self.items) if items is None else items)
        found = np.minimum(np.searchsorted(self.cells, wanted), len(self.cells) - 1)
        return self.values[found] * (self.cells[found] == wanted)[..., None]


def attribute_variables(formula: str | None, data: Observations) -> list[Hashable]:
    """List the attributes and covariates that a formula names."""
    if formula is None:
        return []
    names = list(formula_variables(formula, pd.DataFrame(columns=data._cell_columns())))
    if not names:
        raise DataError(f"attribute_formula={quote(formula)} has no terms. Name an attribute.")
    return names


def fit_profiles(
    formula: str, data: _Data, rows: UsedRows
) -> tuple[AttributeTerms, _Data, UsedRows, Profiles]:
    """Encode a formula. The data come back with each row's profile among their covariates."""
    rows, owner, items, table = _complete_cells(data, rows, attribute_variables(formula, data))
    encoded = encode(formula, table, weights=rows.weights[owner], sampled=rows.sampled)
    data, profiles = _profiles(data, owner, items, encoded.sets, encoded.matrix)
    largest = np.abs(encoded.matrix).max(axis=0)
    varies = np.abs(profiles.values).max(axis=0) > 1e-13 * largest
    parts = {term: set(term.split(":")) for term in encoded.encoding.terms}
    for term, columns in encoded.encoding.terms.items():
        # In price * income, income alone shifts all of a row's items alike.
        implied = term == "Intercept" or any(parts[term] < other for other in parts.values())
        if not implied and not varies[list(columns)].all():
            names = listing(encoded.encoding.columns[at] for at in columns if not varies[at])
            raise DataError(
                f"The attribute term {names} is the same for all items of each answer, so it "
                "cannot affect their order. If it describes the respondent, put it in formula=; "
                "otherwise drop it, or check the data's attributes."
            )
    terms = AttributeTerms(encoded.encoding, np.flatnonzero(varies))
    values = profiles.values[:, terms.kept]
    try:
        basis = stable_basis(values, terms.names)
    except DataError as error:
        raise DataError(
            f"Only differences between an answer's items count in attribute_formula. {error} "
            "Write an interaction with a respondent's covariate as in 'brand * income'."
        ) from None
    fixed = []
    for at, name in zip(terms.kept, terms.names, strict=True):
        column, usual = encoded.matrix[encoded.sets, at], np.zeros(len(data._items))
        usual[items] = column
        fixed += [name] * bool((usual[items] == column).all())
    rows = replace(rows, notes=(*rows.notes, *encoded.notes))
    profiles = profiles._replace(values=in_basis(values, basis))
    return replace(terms, basis=basis, fixed=tuple(fixed)), data, rows, profiles


def new_profiles(
    terms: AttributeTerms, data: _Data, rows: UsedRows
) -> tuple[_Data, UsedRows, Profiles]:
    """Do as ``fit_profiles`` for other data, with a fit's terms."""
    rows, owner, items, table = _complete_cells(data, rows, list(terms.encoding.variables))
    sets, first = group_rows(table, terms.encoding.variables)
    matrix = terms.values(data, owner[first], items[first])
    data, profiles = _profiles(data, owner, items, sets, matrix)
    return data, rows, profiles


def _table(
    data: Observations, names: list[Hashable], rows: np.ndarray, items: np.ndarray
) -> pd.DataFrame:
    fitted_columns(pd.DataFrame(columns=data._cell_columns()), names)
    return data._cell_table(names, rows, items).set_axis(data.index[rows])


def _complete_cells(
    data: Observations, rows: UsedRows, names: list[Hashable]
) -> tuple[UsedRows, np.ndarray, np.ndarray, pd.DataFrame]:
    """Leave out the rows with a gap. Return the row, item and variables of each item shown."""
    owner, items = data._shown_cells()
    table = _table(data, names, owner, items)
    gaps = table.isna().to_numpy() & rows.kept[owner, None]
    if gaps.any():
        cell, column = np.argwhere(gaps)[0]
        first = (
            f"{data._row_name(owner[cell])} has no {quote(names[column])} for "
            f"{quote(data._items[items[cell]])}"
        )
        lost = np.bincount(owner[gaps.any(axis=1)], minlength=len(data)) > 0
        if not (rows.kept & ~lost).any():
            raise DataError(
                f"Every answer lacks an attribute of some item: {first}. Give each item on offer "
                "a value, whether it was ranked or not."
            )
        rows = rows.without(lost, "an item lacks an attribute", f"Fill the gaps: {first}.")
    kept = rows.kept[owner]
    return (
        (rows, owner, items, table) if kept.all() else (rows, owner[kept], items[kept], table[kept])
    )


def _profiles(
    data: _Data, owner: np.ndarray, items: np.ndarray, sets: np.ndarray, matrix: np.ndarray
) -> tuple[_Data, Profiles]:
    count, sizes = len(data._items), np.bincount(owner, minlength=len(data))
    listed = np.zeros((sizes.max(), len(data)), dtype=np.int64)
    listed[np.arange(len(owner)) - (sizes.cumsum() - sizes)[owner], owner] = (
        1 + sets * count + items
    )
    of_row, first = combine_codes(((each, 1 + len(matrix) * count) for each in listed), len(data))
    if (total := int(sizes[first].sum()) * matrix.shape[1]) > MAX_VALUES:
        raise DataError(
            f"attribute_formula expands to {total:,} values, past the limit of {MAX_VALUES:,}. "
            "Use fewer terms or levels."
        )
    profile, slot = np.nonzero(listed[:, first].T)
    own_sets, own_items = np.divmod(listed[slot, first[profile]] - 1, count)
    values = matrix[own_sets]
    for column in values.T:
        column -= (np.bincount(profile, column, len(first)) / np.maximum(sizes[first], 1))[profile]
    data = replace(data, covariates=data.covariates.assign(**{PROFILE: of_row}))
    return data, Profiles(profile * count + own_items, values, count)
