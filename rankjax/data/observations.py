"""What rankings and paired comparisons share: named items, and weighted rows with covariates."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from rankjax.console_text import for_console
from rankjax.data.attributes import AttributeColumns, Attributes, columns_by_item, gathered, joined
from rankjax.data.frames import Table, as_frame, unknown_name
from rankjax.data.long_tables import change_in_words, first_change, task_error, task_name
from rankjax.data.pair_codes import positions, respondent_codes
from rankjax.data.reading import Reading
from rankjax.errors import DataError, listing, quote
from rankjax.frozen import Frozen
from rankjax.recipes import recorded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Observations(Frozen):
    """The base of ``Rankings`` and ``Comparisons``."""

    _items: tuple[Hashable, ...]
    _weights: np.ndarray | None
    covariates: pd.DataFrame
    notes: tuple[str, ...] = ()
    _respondent: Hashable | None = None  # the covariate column that says who answered
    _row_is_respondent: bool = False  # without such a column: is each row one person?
    _row_labels: tuple[Hashable, Hashable | None] | None = None  # a long table's respondent, task
    _attributes: Attributes | None = None
    _reading: Reading | None = None
    _occasion: Hashable | None = None  # the categorical covariate that orders repeated answers

    _rows_are_tasks: ClassVar[bool] = False  # does a row order any number of items on offer?

    @property
    def items(self) -> list[Any]:
        """The items' names."""
        return list(self._items)

    @property
    def index(self) -> pd.Index:
        """The caller's row labels."""
        return self._frame.index.view()

    @property
    def _frame(self) -> pd.DataFrame:
        """The covariates without the copy that callers get, for reading only."""
        return vars(self)["covariates"]

    @property
    def weights(self) -> pd.Series:
        """Each row's weight."""
        values = np.ones(len(self)) if self._weights is None else self._weights.copy()
        return pd.Series(values, index=self.index, name="weight")

    @property
    def reading(self) -> pd.DataFrame:
        """The file's columns, each with its ``role`` and what it ``holds``; empty with no file."""
        return (self._reading or Reading()).table()

    @property
    def attributes(self) -> pd.DataFrame:
        """The columns for ``attribute_formula=``: one row for each item that a row shows."""
        own = self._attributes or Attributes(np.zeros(0, dtype=int), pd.DataFrame())
        rows, items = np.divmod(own.cells, len(self._items))
        table = self._cell_table([own.item_column, *own.table], rows, items)
        return table.set_axis(self.index[rows])

    @recorded
    def with_attributes(self, source: AttributeColumns | Table, item: Hashable = "item") -> Self:
        """Return these data with attributes: values that differ between the items of a row.

        Args:
            source: Maps each attribute's name to the covariates that hold it: one for each
                item, as a list or by name. For comparisons with a column for each side, the
                first item's and the second's. Or a long table with a column of items, whose
                columns in common with the covariates, such as the respondent, find its rows.
            item: The long table's column of items.
        """
        rows, shown = self._shown_cells()
        sources: dict[Hashable, Any] = {}
        if isinstance(source, Mapping) and item not in source:
            table = pd.DataFrame()
            for name, given in source.items():
                columns, which = self._attribute_source(name, given, rows, shown)
                table[name] = gathered(self.covariates, columns, rows, which)
                by_item = dict(zip(self._items, columns, strict=False))
                sources[name] = by_item if which is shown else columns
        else:
            table = as_frame(source, "source")
            keys = self.covariates[
                [name for name in table if name in self.covariates and name != item]
            ]
            table = joined(table, item, keys.iloc[rows], self.items, shown)
        if table.columns.empty:
            raise DataError("There is no attribute to add. Give one a name that no covariate has.")
        if taken := [name for name in table if name in self.covariates]:
            raise DataError(f"{listing(taken)} is a covariate already. Choose another name.")
        cells = rows.astype(np.int64) * len(self._items) + shown
        if (old := self._attributes) is not None:
            kept = old.at(cells, [name for name in old.table if name not in table])
            table, item = pd.concat([kept, table], axis=1), old.item_column
            sources = {**(old.sources or {}), **sources}
        return replace(self, _attributes=Attributes(cells, table, item, sources or None))

    def _with_items(self, items: tuple[Hashable, ...]) -> Self:
        """Number the items as in a list that holds all of them."""
        if items == self._items:
            return self
        places = positions(items, self._items)
        if (places < 0).any():
            raise unknown_name(self._items[places.argmin()], items, "fitted item")
        own = self._attributes
        attributes = None if own is None else own.renumbered(places, len(items))
        return replace(self._renumbered(places, items), _items=items, _attributes=attributes)

    def _renumbered(self, places: np.ndarray, items: tuple[Hashable, ...]) -> Self:
        """Return the answers with each item at its place among ``items``."""
        raise NotImplementedError

    def _respondent_labels(self) -> pd.Series | None:
        """Return who gave each row, if the data name their respondents."""
        name = self._respondent if self._row_labels is None else self._row_labels[0]
        return None if name is None else self.covariates[name]

    def _take(self, rows: np.ndarray) -> Self:
        """Return the rows at some positions, which may repeat."""
        frame, own = self.covariates.iloc[rows], self._attributes
        weights = None if self._weights is None else self._weights[rows]
        data = replace(self._answers_at(rows), _weights=weights, covariates=frame)
        if own is None:
            return data
        (at, items), count = data._shown_cells(), len(self._items)
        table = own.at(rows[at] * count + items, list(own.table))
        return replace(data, _attributes=own._replace(cells=at * count + items, table=table))

    def _answers_at(self, rows: np.ndarray) -> Self:
        """Return these data with only the answers taken from those rows."""
        raise NotImplementedError

    def _as_given(self) -> tuple[tuple[object, ...], pd.DataFrame]:
        """Return the rules by which the answers are read, and their table."""
        raise NotImplementedError

    def _shown_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the item of everything that was shown, sorted by both."""
        raise NotImplementedError

    def _attribute_source(
        self, name: Hashable, given: object, rows: np.ndarray, shown: np.ndarray
    ) -> tuple[list[Hashable], np.ndarray]:
        """Return an attribute's columns, and which of them each shown item reads."""
        return columns_by_item(name, given, self.items), shown

    def _cell_columns(self) -> list[Hashable]:
        """List what an attribute formula may name: attributes, covariates and the item."""
        own = self._attributes
        named = ["item"] if own is None else [*own.table, own.item_column]
        return list(dict.fromkeys([*named, *self.covariates]))

    def _cell_table(
        self, names: Sequence[Hashable], rows: np.ndarray, items: np.ndarray
    ) -> pd.DataFrame:
        """Return some of ``_cell_columns`` for the given items in the given rows."""
        own, table = self._attributes, pd.DataFrame(index=pd.RangeIndex(len(rows)))
        if own is not None and (listed := [name for name in names if name in own.table]):
            table = own.at(rows.astype(np.int64) * len(self._items) + items, listed)
        for name in (name for name in names if name not in table):
            if name in self.covariates:
                table[name] = self.covariates[name].array.take(rows)
            else:
                labels = pd.Index(self.items, tupleize_cols=False)
                table[name] = pd.Categorical.from_codes(items, labels)
        return table[list(names)]

    def _checked_covariates(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Refuse an attribute where a column with one value a row is needed."""
        names, own = list(names), self._attributes
        for name in names:
            if own is None or name not in own.table:
                continue
            rows = own.cells // len(self._items)
            leaders, column = np.searchsorted(rows, rows), own.table[name]
            if (at := first_change(column, leaders)) is None:
                raise DataError(f"{quote(name)} is an attribute. Name it in attribute_formula=.")
            raise task_error(
                self._row_name(rows[at]),
                f"{change_in_words(column, leaders[at], at)}, so that is no covariate. Correct "
                "it, or name it in attribute_formula= if it is meant to differ between items",
            )
        return names

    def _row_name(self, row: int) -> str:
        """Name the row at a position for a message, by its respondent and task if it has them."""
        if self._row_labels is not None:
            return task_name(self.covariates, row, *self._row_labels)
        name = task_name(self.covariates, row, None, None)
        if self._respondent is None:
            return name
        return f"{task_name(self.covariates, row, self._respondent, None)}, {name}"

    def __repr__(self) -> str:
        return for_console("\n".join(self._overview(first_answer=True)))

    def _overview(self, first_answer: bool = False) -> list[str]:
        """Describe the data. ``first_answer`` gives it even where a reader's notes do."""
        raise NotImplementedError

    def _attribute_lines(self) -> list[str]:
        own = self._attributes
        return [] if own is None else [f"Attributes: {', '.join(map(str, own.table))}"]

    def _owners(self) -> tuple[np.ndarray, pd.Index]:
        """Return each row's respondent, and their labels. With no respondent column, the rows."""
        if self._respondent is None:
            return np.arange(len(self)), self.index
        return respondent_codes(self._frame, self._respondent)

    def __len__(self) -> int:
        return len(self._frame)
