"""Rankings of items by respondents, with their weights and covariates."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from rankjax.data import best_worst, long_tables, rank_codes, wide_tasks
from rankjax.data.frames import (
    Table,
    Weights,
    answer_columns,
    as_frame,
    as_names,
    check_choice,
    require_columns,
    row_weights,
)
from rankjax.data.grouping import group_rows
from rankjax.data.observations import Observations
from rankjax.data.pair_codes import respondent_codes
from rankjax.data.rank_codes import Ties, Unranked
from rankjax.errors import DataError, listing
from rankjax.recipes import recorded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rankings(Observations):
    """One ranking of the items a row. Build it with a ``from_`` method or ``read_rankings``.

    Attributes:
        covariates: The columns that are not items, under the caller's index.
        unranked: What a blank means: ``"below"`` the ranked items, ``"unseen"``, or ``"missing"``.
        ties: What equal ranks mean: an ``"unknown"`` order, or really ``"equal"``.
        scale_points: For ratings, the number of points on the scale.
        notes: What a file reader chose or left out.
    """

    _codes: np.ndarray  # 1 + the number of items ranked strictly higher; 0 where unranked
    _row_is_respondent: bool = True
    _best_worst: bool = False
    _file_rows: pd.Index | None = None  # the file's row numbers, if the reader left some out
    unranked: Unranked = None
    ties: Ties = None
    scale_points: int | None = None

    _rows_are_tasks = True

    @classmethod
    @recorded
    def from_ranks(
        cls,
        frame: Table,
        items: Iterable[Hashable] | None = None,
        *,
        weights: Weights = None,
        unranked: Unranked = None,
        ties: Ties = None,
        respondent: Hashable | None = None,
    ) -> Self:
        """Read one column an item, holding its rank (1 is best).

        Args:
            frame: One row an answer. Other columns stay on as covariates.
            items: The item columns; by default all but the weights and respondent.
            weights: A column name or one number a row. A weight of 2 counts as two rows.
            unranked: Needed if ranks are blank: ``"below"`` for top-k answers,
                ``"unseen"`` where a respondent was shown only some items, or ``"missing"`` where
                an item was shown but its place is not known, and is to be summed out.
            ties: Needed if ranks repeat: ``"unknown"`` where the order was not recorded,
                or ``"equal"`` for a real tie.
            respondent: The column that says who answered, if a person gives several rows.
                Standard errors are then clustered by respondent, and mixtures give each
                respondent one class.
        """
        frame = as_frame(frame)
        columns = answer_columns(frame, items, weights, respondent)
        codes = rank_codes.from_ranks(frame, columns, unranked, ties)
        return cls._build(frame, columns, columns, codes, weights, respondent, unranked, ties)

    @classmethod
    @recorded
    def from_orders(
        cls,
        frame: Table,
        positions: Iterable[Hashable] | None = None,
        *,
        items: Iterable[Hashable] | None = None,
        weights: Weights = None,
        unranked: Unranked = None,
        respondent: Hashable | None = None,
    ) -> Self:
        """Read one column a position, best first, whose cells name items.

        Args:
            frame: One row an answer. Other columns stay on as covariates.
            positions: The position columns; by default all but the weights and respondent.
            items: All items, in the order to report them; by default those named, sorted.
            weights: As for ``from_ranks``.
            unranked: As for ``from_ranks``; needed if a row does not name every item.
            respondent: As for ``from_ranks``.
        """
        frame = as_frame(frame)
        columns = answer_columns(frame, positions, weights, respondent)
        names, codes = rank_codes.from_orders(frame, columns, as_names(items), unranked)
        return cls._build(frame, columns, names, codes, weights, respondent, unranked, None)

    @classmethod
    @recorded
    def from_ratings(
        cls,
        frame: Table,
        items: Iterable[Hashable] | None = None,
        *,
        best: Literal["low", "high"] = "low",
        scale: Iterable[Hashable] | None = None,
        weights: Weights = None,
        unranked: Unranked = None,
        respondent: Hashable | None = None,
    ) -> Self:
        """Reduce ratings on a common scale to orders with real ties.

        Args:
            frame: One row an answer. Other columns stay on as covariates.
            items: The rating columns; by default all but the weights and respondent.
            best: Which end of the scale is preferred.
            scale: The scale's points from low to high, as numbers or labels. By default the
                whole numbers from the smallest rating to the largest.
            weights: As for ``from_ranks``.
            unranked: As for ``from_ranks``; needed if ratings are blank.
            respondent: As for ``from_ranks``.
        """
        check_choice("best", best, ("low", "high"))
        frame = as_frame(frame)
        columns = answer_columns(frame, items, weights, respondent)
        codes, points = rank_codes.from_ratings(frame, columns, best, as_names(scale), unranked)
        return cls._build(
            frame, columns, columns, codes, weights, respondent, unranked, "equal", points
        )

    @classmethod
    @recorded
    def from_long(
        cls,
        frame: Table,
        respondent: Hashable = "respondent",
        item: Hashable = "item",
        rank: Hashable = "rank",
        task: Hashable | None = None,
        *,
        items: Iterable[Hashable] | None = None,
        weights: Weights = None,
        unranked: Unranked = None,
        ties: Ties = None,
        covariates: Iterable[Hashable] | None = None,
    ) -> Self:
        """Read one row for each item in each ranking. The result has one row a ranking.

        Args:
            frame: Other columns become covariates if they have one value in each ranking, and
                attributes for ``attribute_formula=`` if they differ between its items.
            respondent: The column that says who answered.
            item: The column that names the item.
            rank: The column of ranks (1 is best).
            task: The column that tells a respondent's rankings apart. Standard errors are then
                clustered by respondent. Without it, each respondent gives one ranking.
            items: All items, in the order to report them; by default those named, sorted.
                Where the cells number the items, the names of 1, 2, 3 and so on.
            weights: As for ``from_ranks``, with one value in each ranking.
            unranked: As for ``from_ranks``. An item with no row in a task was not shown,
                unless this is ``"below"`` and the table has no blank ranks.
            ties: As for ``from_ranks``.
            covariates: Columns that describe the respondent, to check that each has one value.
        """
        check_choice("unranked", unranked, rank_codes.UNRANKED)
        check_choice("ties", ties, (None, "unknown", "equal"))
        frame = as_frame(frame)
        table = long_tables.read_long(
            frame, respondent, task, item, [rank], as_names(items), weights, covariates
        )
        table.check_by_respondent(covariates)
        codes, unranked, ties = long_tables.coded_ranks(table, frame[rank], unranked, ties)
        return cls._of_tasks(table, codes, unranked, ties)

    @classmethod
    @recorded
    def from_best_worst(
        cls,
        frame: Table,
        respondent: Hashable = "respondent",
        task: Hashable | None = "task",
        item: Hashable = "item",
        choice: Hashable | Iterable[Any] = "choice",
        *,
        choices: best_worst.Choices = None,
        best: Hashable | Iterable[Hashable] | None = None,
        worst: Hashable | Iterable[Hashable] | None = None,
        shown: Iterable[Hashable] | None = None,
        task_design: Table | None = None,
        version: Hashable | None = None,
        picks: wide_tasks.Picks = None,
        items: Iterable[Hashable] | None = None,
        weights: Weights = None,
        covariates: Iterable[Hashable] | None = None,
    ) -> Self:
        """Read best–worst (MaxDiff) answers. The result has one row a task.

        The table is long, with a row for each item shown, unless ``shown`` or ``task_design``
        says what each task showed. Tasks may differ in size, and may lack either pick.

        Args:
            frame: Other columns are kept as for ``from_long``.
            respondent: The column that says who answered.
            task: The column that tells a respondent's tasks apart.
            item: In a long table, the column that names the item.
            choice: The column that marks an item ``best``, ``most`` or 1, or ``worst``,
                ``least`` or −1. In a wide table, for each task a list of such columns, one for
                each position on the screen.
            choices: Maps other marks to ``"best"``, ``"worst"`` or ``"neither"``.
            best: In place of ``choice``, the column that holds the best item, or a list with
                one for each task. In a long table it may flag the item's row with 1.
            worst: The same for the worst item.
            shown: The columns that name a task's items, in ``frame`` or in ``task_design``.
            task_design: A table with a row for each task of each version: columns ``version``
                and ``task`` (or ``set``) if needed, and the items in their order on the
                screen. Or a row for each item of those, with ``item`` and any attributes.
            version: The column that says which version of the tasks a respondent saw.
            picks: Whether ``best`` and ``worst`` hold an ``"item"`` or its ``"position"`` on
                the screen, from 1. Needed only if both readings fit.
            items: As for ``from_long``.
            weights: As for ``from_long``.
            covariates: As for ``from_long``.
        """
        check_choice("picks", picks, (None, "item", "position"))
        frame, names, sides = as_frame(frame), as_names(items), [as_names(best), as_names(worst)]
        if shown is None and task_design is None:
            if max(map(len, [*sides, as_names(choice)])) > 1 or version is not None or picks:
                raise DataError(
                    "A wide table needs the items that each task showed. Pass task_design=, or "
                    "name their columns in shown=."
                )
            answers = [*sides[0], *sides[1]] or as_names(choice)
            table = long_tables.read_long(
                frame, respondent, task, item, answers, names, weights, covariates
            )
            picked = best_worst.long_picks(table, frame, sides, answers[0], choices)
        else:
            design = None if task_design is None else as_frame(task_design, "task_design")
            columns = wide_tasks.Columns(respondent, task, item, version, as_names(shown), sides)
            table, picked = wide_tasks.read_wide(
                frame, design, columns, as_names(choice), choices, picks, names, weights
            )
        table.check_by_respondent(covariates)
        codes = best_worst.coded_picks(table, *picked)
        return cls._of_tasks(table, codes, "unseen", "unknown", picked=True)

    @classmethod
    def _of_tasks(
        cls,
        table: long_tables.TaskTable,
        codes: np.ndarray,
        unranked: Unranked,
        ties: Ties,
        picked: bool = False,
    ) -> Self:
        _check_two_items(table.items)
        return cls(
            _items=tuple(table.items),
            _codes=codes,
            _best_worst=picked,
            covariates=table.covariates,
            unranked=unranked,
            ties=ties,
            _weights=table.weights,
            _respondent=None if table.task is None else table.respondent,
            _row_is_respondent=table.task is None,
            _row_labels=(table.respondent, table.task),
            _attributes=table.coded_attributes(),
            notes=tuple(table.notes),
        )

    @classmethod
    def _build(
        cls,
        frame: pd.DataFrame,
        columns: list[Hashable],
        items: list[Hashable],
        codes: np.ndarray,
        weights: Weights,
        respondent: Hashable | None,
        unranked: Unranked,
        ties: Ties,
        scale_points: int | None = None,
    ) -> Self:
        check_choice("unranked", unranked, rank_codes.UNRANKED)
        check_choice("ties", ties, (None, "unknown", "equal"))
        _check_two_items(items)
        return cls(
            _items=tuple(items),
            _codes=codes,
            _weights=None if weights is None else row_weights(frame, weights),
            covariates=frame.drop(columns=columns),
            unranked=unranked,
            ties=ties,
            scale_points=scale_points,
        )._answered_by(respondent)

    def _answered_by(self, respondent: Hashable | None) -> Self:
        """Name the covariate column that says who gave each row."""
        if respondent is None:
            return self
        require_columns(self.covariates, [respondent])
        respondent_codes(self.covariates, respondent)  # refuses blanks
        return replace(self, _respondent=respondent, _row_is_respondent=False)

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """Respondents × items. Tied items share their best rank; unranked items are NaN."""
        codes = self._codes
        values = codes.astype(np.int64) if codes.all() else np.where(codes > 0, codes, np.nan)
        return pd.DataFrame(values, index=self.index, columns=self.items)

    def count_scores(self, by: Hashable | Iterable[Hashable] | None = None) -> pd.DataFrame:
        """Count how often each item was shown, picked as best and picked as worst.

        ``score`` is best less worst, over the times shown: it runs from −1 to 1. Rows count by
        their weights, and tasks with no answer do not count.

        Args:
            by: Covariates whose groups are counted apart, such as the respondent.
        """
        names = require_columns(self.covariates, self._checked_covariates(as_names(by)))
        groups, first = group_rows(self.covariates, names)
        labels = self.covariates[names].iloc[np.repeat(first, len(self._items))]
        items = pd.Index(self.items * len(first), name="item", tupleize_cols=False)
        index = pd.MultiIndex.from_arrays([*(labels[x] for x in names), items]) if names else items
        codes = self._codes
        if self.unranked == "below":
            codes = rank_codes.rank_bounds(codes, "below")[0]
        return best_worst.count_table(codes, self.weights.to_numpy(), groups, index)

    def _answers_at(self, rows: np.ndarray) -> Self:
        return replace(self, _codes=self._codes[rows])

    def _renumbered(self, places: np.ndarray, items: tuple[Hashable, ...]) -> Self:
        rank_codes.check_size(len(self), len(items))
        codes = np.zeros((len(self), len(items)), dtype=self._codes.dtype)
        codes[:, places] = self._codes
        if len(places) == len(items):
            return replace(self, _codes=codes)
        if self.unranked == "below":
            raise DataError(
                f"These top-k answers lack {listing(x for x in items if x not in self._items)}, "
                "which may have been left unranked or not shown. Build them with all the items."
            )
        return replace(self, _codes=codes, unranked=self.unranked or "unseen")

    def _as_given(self) -> tuple[tuple[object, ...], pd.DataFrame]:
        return (self.unranked, self.ties, self.scale_points), self.ranks

    def _shown_cells(self) -> tuple[np.ndarray, np.ndarray]:
        rows, items = np.nonzero((self._codes > 0) | (self.unranked in ("below", "missing")))
        return rows, items

    def in_words(self, row: int = 0) -> str:
        """Spell out the answer at a position, as in ``Housing > Schools = Parks``."""
        codes = self._codes[row]
        blocks = (np.flatnonzero(codes == rank) for rank in np.unique(codes[codes > 0]))
        words = " > ".join(" = ".join(str(self._items[at]) for at in block) for block in blocks)
        return words or "(nothing ranked)"

    def _overview(self, first_answer: bool = False) -> list[str]:
        rules = {"unranked": self.unranked, "ties": self.ties}
        chosen = "".join(f", {name}={rule!r}" for name, rule in rules.items() if rule)
        chosen = ", best–worst" if self._best_worst else chosen
        people = "" if self._respondent is None else f" of {len(self._owners()[1]):,} respondents"
        lines = [
            f"Rankings: {len(self):,} rows{people}, {len(self._items):,} items{chosen}",
            *[f"First answer: {self.in_words()}"] * (first_answer or self._reading is None),
            f"Covariates: {', '.join(map(str, self.covariates.columns)) or 'none'}",
        ]
        return [*lines, *self._attribute_lines(), *self.notes]


def _check_two_items(items: list[Hashable]) -> None:
    if len(items) < 2:
        raise DataError(f"A ranking needs at least two items, not {len(items)}. Name more.")
