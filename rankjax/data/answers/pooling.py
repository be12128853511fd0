"""Join the rows that several processes loaded, so that all agree on items and levels."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.attributes import Attributes, in_cell_order
from rankjax.data.comparisons import Comparisons
from rankjax.data.observations import Observations
from rankjax.data.pair_codes import Entries, positions
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, listing


def pool(parts: Sequence[Any]) -> Observations:
    """Stack the processes' rankings or comparisons."""
    items = _agreed_items([part._items for part in parts])
    stacked = _rankings if isinstance(parts[0], Rankings) else _comparisons
    return replace(
        stacked(parts, items),
        _items=items,
        _weights=np.concatenate([part.weights for part in parts]),
        _attributes=_attributes(parts, items),
        covariates=joined([part.covariates for part in parts]),
        notes=tuple(note for part in parts for note in part.notes),
    )


def joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack tables. A factor whose levels differ between processes gets them all, sorted."""
    index = tables[0].index.append([table.index for table in tables[1:]])
    return pd.concat(tables, ignore_index=True).reindex(range(len(index))).set_axis(index)


def _attributes(parts: Sequence[Observations], items: tuple[Hashable, ...]) -> Attributes | None:
    """A column that varies within the rows of one process is an attribute in all."""
    found = [part._attributes for part in parts if part._attributes is not None]
    if not found:
        return None
    names = list(dict.fromkeys(name for own in found for name in own.table))
    cells, tables, before = [], [], 0
    for part in parts:
        rows, shown = part._shown_cells()
        own = [name for name in names if name in part._cell_columns()]
        cells.append((rows + before) * len(items) + positions(items, part._items)[shown])
        tables.append(part._cell_table(own, rows, shown))
        before += len(part)
    return in_cell_order(np.concatenate(cells), pd.concat(tables), found[0].item_column)


def _rankings(parts: Sequence[Rankings], items: tuple[Hashable, ...]) -> Rankings:
    if len({(part.unranked, part.ties) for part in parts}) > 1:
        raise DataError("The processes differ in unranked= or ties=. Pass the same in each.")
    codes = []
    for part in parts:
        absent = [item for item in items if item not in part._items]
        if absent and part.unranked is None:
            raise DataError(
                f"One process has no item {listing(absent)}. Pass the same items= in each."
            )
        places = positions(part._items, items)
        codes.append(np.where(places < 0, 0, part._codes[:, places]))
    points = max(part.scale_points or 0 for part in parts) or None
    return replace(parts[0], _codes=np.vstack(codes), scale_points=points)


def _comparisons(parts: Sequence[Comparisons], items: tuple[Hashable, ...]) -> Comparisons:
    stacked, before = [], 0
    for part in parts:
        entries, size = part._entries, len(part._entries.first)
        places = positions(items, part._items)
        stacked.append(
            Entries(
                places[entries.first],
                places[entries.second],
                entries.margin,
                np.zeros(size, dtype=bool) if entries.undecided is None else entries.undecided,
                np.ones(size) if entries.counts is None else entries.counts,
                entries.source_rows + before,
            )
        )
        before += len(part)
    entries = Entries(*map(np.concatenate, zip(*stacked, strict=True)))
    entries = entries if np.any(entries.undecided) else entries._replace(undecided=None)
    return replace(parts[0], _entries=entries, n_missing=sum(part.n_missing for part in parts))


def _agreed_items(lists: list[tuple[Hashable, ...]]) -> tuple[Hashable, ...]:
    """Keep an order that all processes share; otherwise sort, as one process would."""
    if len(set(lists)) == 1:
        return lists[0]
    names = {item for items in lists for item in items}
    return tuple(sorted(names, key=lambda item: (isinstance(item, str), item)))
