"""Paired comparisons as distinct weighted answers."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from rankjax.data.answers.base import Answers, Orders, saturated_loglik
from rankjax.data.answers.sample import Sample
from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import select_columns
from rankjax.data.grouping import combine_codes, group_matrix, group_rows
from rankjax.data.pair_codes import Entries
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, quote


@dataclass(frozen=True, eq=False, kw_only=True)
class PairAnswers(Answers):
    """``pairs`` holds each answer's first and second item; the rest is as in ``Entries``."""

    pairs: np.ndarray
    margin: np.ndarray
    undecided: np.ndarray | None

    source = Comparisons
    one_a_row = False
    has_sides = True

    @classmethod
    def collect(cls, data: Comparisons, rows: UsedRows, variables: Sequence[Hashable]) -> Self:
        entries = data._entries
        if rows.n_dropped:
            entries = entries.take(rows.kept[entries.source_rows])
        source = slice(None) if entries.rows is None else entries.rows
        mass = rows.weights[source]
        mass = mass if entries.counts is None else mass * entries.counts
        if not mass.any():
            raise DataError("No comparison with a positive weight is left. Check weights and gaps.")
        silent = np.ones(len(data), dtype=bool)
        silent[source] = False
        rows = replace(rows, notes=data.notes + rows.notes).without(silent, None).counted()
        if entries.undecided is not None and not mass[entries.undecided].any():
            entries = entries._replace(undecided=None)  # none of them has any weight

        frame = rows.take(select_columns(data.covariates, variables))
        sets, first_of_set = np.zeros(len(mass), dtype=np.int8), np.zeros(1, dtype=np.int64)
        repeats = np.array([len(frame)])
        if variables:
            row_sets, first_of_set = group_rows(frame, variables)
            sets, repeats = rows.spread(row_sets, 0)[source], np.bincount(row_sets)
        answers, first = _distinct(entries, sets, len(first_of_set), len(data._items))
        groups, spread = answers, None
        if entries.counts is not None or len(answers) != len(frame):  # rows hold several
            from scipy import sparse

            counts = np.ones(len(answers)) if entries.counts is None else entries.counts
            links = counts, (entries.source_rows, answers)
            groups = np.flatnonzero(rows.kept)
            spread = sparse.csr_array(links, shape=(len(data), len(first)))
        return cls(
            items=data._items,
            sets=sets[first],
            weights=np.bincount(answers, mass),
            table=frame.iloc[first_of_set],
            repeats=repeats,
            sample=Sample(rows, rows.spread(groups, -1), float(mass.sum()), spread),
            pairs=np.column_stack([entries.first[first], entries.second[first]]),
            margin=entries.margin[first],
            undecided=None if entries.undecided is None else entries.undecided[first].astype(float),
        )

    def like(self, fitted: Self) -> Self:
        lacking = fitted.has_real_ties and not self.has_real_ties
        return replace(self, undecided=np.zeros(len(self.margin))) if lacking else self

    @cached_property
    def meetings(self) -> tuple[np.ndarray, np.ndarray]:
        """Group the answers to one pair in one covariate set, which are neighbours."""
        changes = np.diff(self.sets) | np.diff(self.pairs[:, 0]) | np.diff(self.pairs[:, 1])
        opens = np.r_[True, changes != 0]
        return np.cumsum(opens) - 1, np.flatnonzero(opens)

    @property
    def has_real_ties(self) -> bool:
        return self.undecided is not None

    @property
    def table_shape(self) -> tuple[int, int]:
        observed = np.count_nonzero(np.bincount(self.meetings[0], self.weights))
        return int(observed), 2 + self.has_real_ties

    def orders(self) -> Orders:
        tied = np.zeros(len(self.margin), bool) if self.undecided is None else self.undecided > 0
        shared = (np.abs(self.margin) != 1) & ~tied & (self.weights > 0)
        if shared.any():
            raise DataError(
                f"Row {quote(self.first_row(shared))} gives each item a share of the win, but this "
                "model needs whole answers. Give counts, with Comparisons.from_counts."
            )
        first = 1 + np.column_stack([self.margin < 0, (self.margin >= 0) & ~tied]).astype(np.int16)
        return Orders(self.pairs, first, first + tied[:, None], np.zeros(first.shape, dtype=bool))

    def ranks_of(self, items: np.ndarray | None) -> tuple[np.ndarray | None, np.ndarray | None]:
        return 1 + np.column_stack([self.margin < 0, self.margin > 0]).astype(np.int16), None

    def exposure(self) -> np.ndarray:
        return np.add(*(np.bincount(side, self.weights, len(self.items)) for side in self.pairs.T))

    def wins(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Anything short of a clear loss counts as a win."""
        margin = self.margin[chosen]
        ahead, behind = self.pairs[chosen[margin > -1]], self.pairs[chosen[margin < 1]]
        return np.r_[ahead[:, 0], behind[:, 1]], np.r_[ahead[:, 1], behind[:, 0]]

    def saturated(
        self, chosen: slice | np.ndarray, weights: np.ndarray, within: np.ndarray | None = None
    ) -> float:
        groups, margin = self.meetings[0][chosen], self.margin[chosen]
        if within is not None:
            groups = group_matrix(np.c_[within, groups])[0]
        tied = 0.0 if self.undecided is None else self.undecided[chosen]
        shares = [(1 - tied + margin) / 2, (1 - tied - margin) / 2, tied][: 2 + self.has_real_ties]
        counts = np.array([np.bincount(groups, weights * share) for share in shares])
        return saturated_loglik(counts.ravel(), np.tile(np.arange(counts.shape[1]), len(counts)))

    def check_both_sides_win(self) -> None:
        """Refuse an order effect that runs off whatever the worths or their prior."""
        decided = (self.weights > 0) & (True if self.undecided is None else self.undecided == 0)
        for side, sign in (("first", 1), ("second", -1)):
            if (self.margin[decided] == sign).all():
                raise DataError(
                    f"The {side} item never loses, so the order effect has no finite estimate. "
                    "List each pair in the order in which it was shown, or omit order_effect."
                )


def _distinct(
    entries: Entries, sets: np.ndarray, set_count: int, items: int
) -> tuple[np.ndarray, np.ndarray]:
    whole = entries.margin.astype(np.int8)
    outcome, kinds = (whole + 1, 3)
    if (whole != entries.margin).any():
        outcome, values = pd.factorize(entries.margin, sort=True)
        kinds = len(values)
    columns = [(sets, set_count), (entries.first, items), (entries.second, items), (outcome, kinds)]
    if entries.undecided is not None and (entries.undecided != (entries.margin == 0)).any():
        columns.append((entries.undecided, 2))
    return combine_codes([column for column in columns if column[1] > 1], len(sets))
