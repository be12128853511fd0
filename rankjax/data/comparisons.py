"""Paired comparisons of items, with their weights, respondents and covariates."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from rankjax.data import pair_codes
from rankjax.data.frames import (
    Table,
    Weights,
    as_frame,
    as_names,
    check_choice,
    numeric_column,
    require_columns,
    row_weights,
)
from rankjax.data.observations import Observations
from rankjax.data.pair_codes import Entries, Outcomes
from rankjax.errors import DataError, quote, warn
from rankjax.recipes import recorded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparisons(Observations):
    """Outcomes of comparisons between two items. Build it with a ``from_`` method.

    Attributes:
        covariates: The columns that do not hold outcomes, under the caller's index.
        n_missing: The number of blank outcomes, which were left out.
        notes: What was left out, or read as another spelling.
    """

    _entries: Entries
    _pair_columns: tuple[Hashable, Hashable] = ("first", "second")
    n_missing: int = 0

    @classmethod
    @recorded
    def from_frame(
        cls,
        frame: Table,
        first: Hashable = "first",
        second: Hashable = "second",
        winner: Hashable | None = None,
        respondent: Hashable | None = None,
        *,
        outcomes: Outcomes = None,
        first_share: Hashable | None = None,
        items: Iterable[Hashable] | None = None,
        weights: Weights = None,
        merge_labels: bool = True,
        drop_self: bool = False,
    ) -> Self:
        """Read one row a comparison.

        A name that one column spells ``AJAX`` and another ``Ajax`` is one item, unless ``items``
        lists both, or case or spacing tells items apart within a column.

        Args:
            frame: Other columns stay on as covariates.
            first: The column that names the first item: the home team, or the one shown first.
            second: The column that names the second item.
            winner: The outcome column, by default ``"winner"``. It holds the winning item's
                name, or else the side that won (``"first"``, ``"second"``, or the name of
                either column). ``"tie"``, ``"draw"`` and ``"undecided"`` mean no winner. For
                a list of winners and losers, name the same column as ``first``.
            respondent: The column that says who judged. Standard errors are then clustered
                by respondent, and mixtures give each respondent one class.
            outcomes: Maps other labels of the outcome column to ``"first"``, ``"second"`` or
                ``"tie"``.
            first_share: In place of ``winner``, a column with the first item's share of the
                win, from 0 to 1. A half is half a win each, not an undecided answer.
            items: All items, in the order to report them; by default those named, sorted.
            weights: A column name or one number a row. A weight of 2 counts as two rows.
            merge_labels: False keeps names apart that differ in more than case and outer
                spaces. True merges those that differ in spacing or punctuation, with a warning.
            drop_self: True leaves out the rows that compare an item with itself, and counts
                them in the notes. False refuses them.
        """
        frame = as_frame(frame)
        if first_share is not None and (winner is not None or outcomes is not None):
            raise DataError("Give either winner (with outcomes) or first_share, not both.")
        chosen = winner if first_share is None else first_share
        require_columns(frame, [first, second])
        (column,) = require_columns(frame, ["winner" if chosen is None else chosen])
        notes: list[str] = []
        names, one, two = pair_codes.item_codes(
            frame, first, second, as_names(items), notes, merge_labels, drop_self
        )
        if first_share is None:
            columns = [first, second, column]
            margin = pair_codes.listed_margins(
                frame, columns, outcomes, names, one, two, merge_labels
            )
            entries = Entries(one, two, margin, margin == 0, None, None)
        else:
            entries = Entries(one, two, 2 * pair_codes.shares(frame[column]) - 1, None, None, None)
        spent = [] if column in (first, second) else [column]
        return cls._build(
            frame,
            names,
            entries,
            spent,
            weights,
            (first, second),
            respondent,
            notes,
            not as_names(items),
        )

    @classmethod
    @recorded
    def from_scores(
        cls,
        frame: Table,
        first: Hashable = "first",
        second: Hashable = "second",
        first_score: Hashable = "first_score",
        second_score: Hashable = "second_score",
        *,
        best: Literal["low", "high"] = "high",
        respondent: Hashable | None = None,
        items: Iterable[Hashable] | None = None,
        weights: Weights = None,
        merge_labels: bool = True,
        drop_self: bool = False,
    ) -> Self:
        """Read one row a match, which the better score wins. Equal scores are a tie.

        The size of a lead is not used, and a match with a blank score is left out with a
        warning. ``best="low"`` is for times and strokes. The rest is as for ``from_frame``.
        """
        check_choice("best", best, ("low", "high"))
        frame, columns = as_frame(frame), [first_score, second_score]
        require_columns(frame, [first, second, *columns])
        notes: list[str] = []
        names, one, two = pair_codes.item_codes(
            frame, first, second, as_names(items), notes, merge_labels, drop_self
        )
        own, other = (numeric_column(frame[name], "a score") for name in columns)
        margin = np.sign(own - other if best == "high" else other - own)
        entries = Entries(one, two, margin, margin == 0, None, None)
        return cls._build(
            frame,
            names,
            entries,
            columns,
            weights,
            (first, second),
            respondent,
            notes,
            not as_names(items),
        )

    @classmethod
    @recorded
    def from_counts(
        cls,
        frame: Table,
        first: Hashable = "first",
        second: Hashable = "second",
        first_wins: Hashable = "first_wins",
        second_wins: Hashable = "second_wins",
        *,
        ties: Hashable | None = None,
        respondent: Hashable | None = None,
        items: Iterable[Hashable] | None = None,
        weights: Weights = None,
        merge_labels: bool = True,
        drop_self: bool = False,
    ) -> Self:
        """Read one row a pair, with how often each side won. Counts may be fractional.

        ``ties`` names a column that counts undecided answers. The rest is as for ``from_frame``.
        """
        frame = as_frame(frame)
        columns = [first_wins, second_wins, *([] if ties is None else [ties])]
        require_columns(frame, [first, second, *columns])
        notes: list[str] = []
        names, one, two = pair_codes.item_codes(
            frame, first, second, as_names(items), notes, merge_labels, drop_self
        )
        counts = np.column_stack([pair_codes.counts(frame[name]) for name in columns])
        listed = counts > 0
        listed[:, 0] |= ~listed.any(axis=1)  # a pair that never met still gets its prediction
        rows, kinds = np.nonzero(listed)
        margin = np.array([1.0, -1.0, 0.0])[kinds]
        entries = Entries(one[rows], two[rows], margin, kinds == 2, counts[rows, kinds], rows)
        return cls._build(
            frame,
            names,
            entries,
            columns,
            weights,
            (first, second),
            respondent,
            notes,
            not as_names(items),
        )

    @classmethod
    @recorded
    def from_columns(
        cls,
        frame: Table,
        pairs: Mapping[Hashable, tuple[Hashable, Hashable]] | Iterable[Hashable],
        *,
        outcomes: Outcomes = None,
        items: Iterable[Hashable] | None = None,
        weights: Weights = None,
    ) -> Self:
        """Read one row a respondent and one column a pair. A blank is a pair not judged.

        Args:
            frame: Other columns stay on as covariates.
            pairs: Maps each column to its first and second item. Or lists the columns in the
                order (1, 2), (1, 3), (2, 3), (1, 4), … of ``items``.
            outcomes: As for ``from_frame``, such as ``{0: "first", 1: "tie", 2: "second"}``.
            items: As for ``from_frame``.
            weights: As for ``from_frame``.
        """
        frame = as_frame(frame)
        listed = pair_codes.pair_table(pairs, as_names(items))
        columns = require_columns(frame, listed.index)
        names, one, two = pair_codes.item_codes(listed, "first", "second", as_names(items))
        margins = [
            pair_codes.winner_margins(frame[name], outcomes, names, one[at], two[at], {})
            for at, name in enumerate(columns)
        ]
        margin = np.column_stack(margins).ravel()
        rows = np.repeat(np.arange(len(frame)), len(columns))
        one, two = np.tile(one, len(frame)), np.tile(two, len(frame))
        entries = Entries(one, two, margin, margin == 0, None, rows)
        return cls._build(frame, names, entries, columns, weights, None, None, [])

    @classmethod
    def _build(
        cls,
        frame: pd.DataFrame,
        items: list[Hashable],
        entries: Entries,
        outcome_columns: list[Hashable],
        weights: Weights,
        pair_columns: tuple[Hashable, Hashable] | None,
        respondent: Hashable | None,
        notes: list[str],
        found_items: bool = False,
    ) -> Self:
        if respondent is not None:
            require_columns(frame, [respondent])
            if respondent in outcome_columns:
                raise DataError(f"Column {quote(respondent)} cannot be outcome and respondent.")
            pair_codes.respondent_codes(frame, respondent)  # refuses blanks
        if (entries.first == entries.second).any():
            items, entries = _without_self(frame, items, entries, found_items, notes)
        blank = np.isnan(entries.margin)
        if blank.all() or (entries.counts is not None and not entries.counts.any()):
            raise DataError("The data hold no outcome. Check the outcome columns.")
        if blank.any():
            row = frame.index[entries.source_rows[blank.argmax()]]
            message = (
                f"{blank.sum():,} of {len(blank):,} comparisons have no outcome and were left out "
                f"(the first is in row {quote(row)})."
            )
            # With one column a pair, a blank is the usual way to say that it was not asked.
            usual = pair_columns is None and not blank.reshape(len(frame), -1).all(axis=1).any()
            notes.append(message if usual else warn(message))
            entries = entries.take(~blank)
        if entries.undecided is not None and not entries.undecided.any():
            entries = entries._replace(undecided=None)
        return cls(
            _items=tuple(items),
            _entries=entries,
            _weights=None if weights is None else row_weights(frame, weights),
            _pair_columns=pair_columns or ("first", "second"),
            _respondent=respondent,
            _row_is_respondent=pair_columns is None,
            covariates=frame.drop(columns=outcome_columns),
            n_missing=int(blank.sum()),
            notes=tuple(notes),
        )

    @property
    def outcomes(self) -> pd.DataFrame:
        """The wins and ties of each pair in each row, under the label of that row."""
        entries, wins = self._entries.by_pair()
        names = pd.Index(self.items, tupleize_cols=False)
        columns = {
            "first": names[entries.first],
            "second": names[entries.second],
            "first_wins": wins[:, 0],
            "second_wins": wins[:, 2],
            "ties": wins[:, 1],
        }
        return pd.DataFrame(columns, index=self.index[entries.source_rows])

    def _renumbered(self, places: np.ndarray, items: tuple[Hashable, ...]) -> Self:
        own = self._entries
        return replace(
            self, _entries=own._replace(first=places[own.first], second=places[own.second])
        )

    def _answers_at(self, rows: np.ndarray) -> Self:
        source = self._entries.source_rows
        sizes = np.bincount(source, minlength=len(self))
        owners = np.repeat(np.arange(len(rows)), sizes[rows])
        starts = (sizes.cumsum() - sizes)[rows] - (sizes[rows].cumsum() - sizes[rows])
        chosen = np.argsort(source, kind="stable")[starts[owners] + np.arange(len(owners))]
        return replace(self, _entries=self._entries.take(chosen)._replace(rows=owners))

    def _as_given(self) -> tuple[tuple[object, ...], pd.DataFrame]:
        return (), self.outcomes

    def _shown_cells(self) -> tuple[np.ndarray, np.ndarray]:
        entries, count = self._entries, len(self._items)
        cells = np.unique(entries.source_rows * count + np.array([entries.first, entries.second]))
        return cells // count, cells % count

    def _attribute_source(
        self, name: Hashable, given: object, rows: np.ndarray, shown: np.ndarray
    ) -> tuple[list[Hashable], np.ndarray]:
        if self._row_is_respondent or isinstance(given, Mapping):
            return super()._attribute_source(name, given, rows, shown)
        if len(columns := as_names(given)) != 2:
            raise DataError(
                f"The attribute {quote(name)} needs two columns, the first item's and the "
                "second's. List them, or map each item to its column."
            )
        second = np.empty(len(self), dtype=int)
        second[self._entries.source_rows] = self._entries.second
        return columns, (shown == second[rows]).astype(int)

    def _overview(self, first_answer: bool = False) -> list[str]:
        entries = self._entries
        total = len(entries.first) if entries.counts is None else entries.counts.sum()
        others = [name for name in self.covariates if name not in self._pair_columns]
        lines = [
            f"Comparisons: {total:,.10g} in {len(self):,} rows, {len(self._items):,} items",
            f"Covariates: {', '.join(map(str, others)) or 'none'}",
        ]
        return [*lines, *self._attribute_lines(), *self.notes]


def _without_self(
    frame: pd.DataFrame,
    items: list[Hashable],
    entries: Entries,
    found_items: bool,
    notes: list[str],
) -> tuple[list[Hashable], Entries]:
    """Leave out the self-comparisons, and any item that was found in them alone."""
    same = entries.first == entries.second
    rows = np.unique(entries.source_rows[same])
    if same.all():
        raise DataError("Every row compares an item with itself. Check the columns of items.")
    notes.append(
        f"{len(rows):,} of {len(frame):,} rows compare an item with itself and were left out (the "
        f"first is row {quote(frame.index[rows[0]])})."
    )
    entries = entries.take(~same)
    if not found_items:
        return items, entries
    kept, sides = np.unique(np.concatenate([entries.first, entries.second]), return_inverse=True)
    first, second = sides.astype(entries.first.dtype).reshape(2, -1)
    return [items[at] for at in kept], entries._replace(first=first, second=second)
