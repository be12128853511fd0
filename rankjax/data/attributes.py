"""Values that differ between the items of one answer, such as a price as shown."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.frames import as_names, require_columns, unknown_name
from rankjax.data.pair_codes import positions
from rankjax.errors import DataError, listing, quote

AttributeColumns = Mapping[Hashable, Mapping[Hashable, Hashable] | Sequence[Hashable]]
"""For each attribute, the column that holds its value for each item."""


class Attributes(NamedTuple):
    """A table with one row for each item that an answer shows.

    Attributes:
        cells: Each table row's ``answer × number of items + item``, in rising order.
        item_column: The name by which a formula refers to the item itself.
        sources: The covariates that each attribute was read from, to read new data alike.
    """

    cells: np.ndarray
    table: pd.DataFrame
    item_column: Hashable = "item"
    sources: AttributeColumns | None = None

    def renumbered(self, places: np.ndarray, items: int) -> "Attributes":
        """Give the items their ``places`` among so many."""
        rows, own = np.divmod(self.cells, len(places))
        moved = in_cell_order(rows * items + places[own], self.table, self.item_column)
        return moved._replace(sources=self.sources)

    def at(self, cells: np.ndarray, names: Sequence[Hashable]) -> pd.DataFrame:
        """Return some columns for some cells. A cell that is not listed has missing values."""
        found = np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)
        listed, table = self.cells[found] == cells, self.table[list(names)]
        rows = table.iloc[found] if listed.all() else table.reindex(np.where(listed, found, -1))
        return rows.reset_index(drop=True)


def in_cell_order(cells: np.ndarray, table: pd.DataFrame, item_column: Hashable) -> Attributes:
    """Return the attributes of distinct cells that come in any order."""
    order = np.argsort(cells, kind="stable")
    return Attributes(cells[order], table.iloc[order].reset_index(drop=True), item_column)


def columns_by_item(name: Hashable, given: object, items: list[Hashable]) -> list[Hashable]:
    """Return one attribute's column for each item."""
    if isinstance(given, Mapping):
        if strays := [item for item in given if item not in items]:
            raise unknown_name(strays[0], items, "item")
        given = [given[item] for item in items if item in given]
    columns = as_names(given)
    if len(columns) != len(items):
        raise DataError(
            f"The attribute {quote(name)} needs a column for each of the {len(items)} items "
            f"({listing(items)}), but has {len(columns)}. List them in that order, or map each "
            "item to its column."
        )
    return columns


def gathered(
    frame: pd.DataFrame, columns: Sequence[Hashable], rows: np.ndarray, which: np.ndarray
) -> pd.Series:
    """Return, for each of ``rows``, the cell in column number ``which`` of ``columns``."""
    require_columns(frame, dict.fromkeys(columns))
    stacked = pd.concat([frame[name] for name in columns], ignore_index=True)
    return stacked.iloc[which.astype(np.int64) * len(frame) + rows].reset_index(drop=True)


def joined(
    table: pd.DataFrame,
    item: Hashable,
    keys: pd.DataFrame,
    items: list[Hashable],
    shown: np.ndarray,
) -> pd.DataFrame:
    """Look up each cell in a long table, by its ``keys`` and its item number in ``shown``."""
    own = positions(items, table[require_columns(table, [item])[0]])
    if (own < 0).all():
        raise unknown_name(table[item].iloc[0], items, "item")
    table, own = table[own >= 0], own[own >= 0]
    listed = pd.MultiIndex.from_arrays([*(table[name] for name in keys), own])
    if not listed.is_unique:
        row = table.iloc[listed.duplicated().argmax()]
        where = ", ".join(f"{name} {quote(row[name])}" for name in [*keys, item])
        raise DataError(f"The table of attributes lists {where} twice. Keep one row of each.")
    found = listed.get_indexer(pd.MultiIndex.from_arrays([*(keys[name] for name in keys), shown]))
    if (found < 0).any():
        at = int(found.argmin())
        where = "".join(f"{name} {quote(keys[name].iloc[at])}, " for name in keys)
        raise DataError(
            f"The table of attributes has no row for {where}{item} {quote(items[shown[at]])}. "
            "Add one for every item that was shown."
        )
    return table.drop(columns=[*keys, item]).iloc[found].reset_index(drop=True)
