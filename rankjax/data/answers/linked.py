"""Answers that a model takes together: a respondent's pairs, and a respondent's occasions.

A whole answer is held as one answer an occasion, side by side, each with its own covariates. An
occasion that the respondent missed is an answer that tells nothing.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from rankjax.data.answers.base import Answers, saturated_loglik
from rankjax.data.answers.paired import PairAnswers
from rankjax.data.answers.profiles import PROFILE
from rankjax.data.answers.ranked import RankedAnswers, count_orders
from rankjax.data.answers.sample import Sample
from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import select_columns
from rankjax.data.grouping import group_matrix, group_rows, level_codes
from rankjax.data.observations import Observations
from rankjax.data.rankings import Rankings
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, listing, quote

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_PAIR_CELLS = 50_000_000
"""The most respondents × occasions × pairs in a model of whole patterns."""


class Grid(NamedTuple):
    """Where some rows of data lie among respondents × occasions.

    Attributes:
        cells: Each row's ``respondent × occasions + occasion``.
        sources: For each cell its first row, or that of the nearest earlier or later occasion.
    """

    cells: np.ndarray
    sources: np.ndarray
    occasions: pd.Index

    @classmethod
    def of(cls, data: Observations, rows: np.ndarray) -> Self:
        """Lay out the rows at some positions. Each ranking without occasions stands alone."""
        when, occasions = np.zeros(len(rows), dtype=np.int64), pd.Index([None])
        if data._occasion is not None:
            codes, occasions = level_codes(data.covariates[data._occasion])
            when = codes[rows]
        apart = data._occasion is None and isinstance(data, Rankings)
        units = np.arange(len(rows)) if apart else pd.factorize(data._owners()[0][rows])[0]
        cells, count, items = units * len(occasions) + when, units.max() + 1, len(data._items)
        if count * len(occasions) * items * (items - 1) // 2 > MAX_PAIR_CELLS:
            raise DataError(
                f"Whole patterns of {items:,} items for {count:,} respondents are past the limit "
                f"of {MAX_PAIR_CELLS:,} pairs. Use fit_bradley_terry or fit_pattern."
            )
        sources = np.full((count, len(occasions)), -1)
        sources.ravel()[cells[::-1]] = rows[::-1]
        for ordered in (sources, sources[:, ::-1]):
            for at in range(1, len(occasions)):
                ordered[:, at] = np.where(ordered[:, at] < 0, ordered[:, at - 1], ordered[:, at])
        return cls(cells, sources.ravel(), occasions)

    def covariates(self, data: Observations, names: Sequence[Hashable]) -> pd.DataFrame:
        """Return some columns with a row a cell."""
        frame = select_columns(data.covariates, names).iloc[self.sources]
        if data._occasion in frame.columns:
            frame, when = frame.copy(), np.arange(len(frame)) % len(self.occasions)
            frame[data._occasion] = pd.Categorical.from_codes(when, self.occasions)
        return frame


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkedAnswers(Answers):
    """What patterns of pairs and of rankings share.

    Attributes:
        occasions: Their labels, or just None.
        fitted_gaps: In place of ``gaps``, for answers that are to get a fit's model.
    """

    occasions: tuple[Hashable, ...]
    fitted_gaps: np.ndarray | None = None

    independent = False

    def ranks_of(self, items: np.ndarray | None) -> tuple[np.ndarray | None, np.ndarray | None]:
        return None, None

    def by_pair(self) -> tuple[np.ndarray, np.ndarray]:
        """Return answers × pairs: each outcome (1, 0 or -1, and 0 if untold), and if it is told."""
        raise NotImplementedError

    @property
    def patterns(self) -> int:
        """The number of complete answers that one occasion can have."""
        raise NotImplementedError

    @property
    def gaps(self) -> np.ndarray:
        """Marks the pairs that some answer with weight leaves untold."""
        if self.fitted_gaps is not None:
            return self.fitted_gaps
        return np.logical_or.reduce(~self.by_pair()[1][self.weights > 0])

    @property
    def table_shape(self) -> tuple[int, int] | None:
        if not self.by_pair()[1][self.weights != 0].all():
            return None
        return self._count_whole_sets(), self.patterns ** len(self.occasions)

    @property
    def capacity(self) -> float:
        cells = self.patterns ** len(self.occasions)
        return np.inf if cells > 10**9 else self._count_whole_sets() * (cells - 1)

    def saturated(
        self, chosen: slice | np.ndarray, weights: np.ndarray, within: np.ndarray | None = None
    ) -> float:
        """Answers that leave different pairs untold are saturated apart."""
        count, sets = len(self.occasions), self._whole_sets()[0]
        outcomes, told = (part.reshape(len(sets), -1) for part in self.by_pair())
        kinds = group_matrix(np.c_[sets, group_matrix(told)[0]])[0]
        cells = group_matrix(np.c_[kinds, group_matrix(outcomes + 1)[0]])[0]
        kinds, cells = (np.repeat(each, count)[chosen] for each in (kinds, cells))
        if within is not None:
            kinds, cells = (group_matrix(np.c_[within, each])[0] for each in (kinds, cells))
        groups = np.zeros(cells.max() + 1, dtype=np.int64)
        groups[cells] = kinds
        return saturated_loglik(np.bincount(cells, weights / count), groups)

    def _whole_sets(self) -> tuple[np.ndarray, np.ndarray]:
        return group_matrix(self.sets.reshape(-1, len(self.occasions)))

    def _count_whole_sets(self) -> int:
        weights = self.weights[:: len(self.occasions)]
        return int(np.count_nonzero(np.bincount(self._whole_sets()[0], weights)))

    def _on_occasions_of(self, fitted: "LinkedAnswers") -> Self:
        if self.occasions != fitted.occasions:
            own, other = (listing(each.occasions) for each in (self, fitted))
            raise DataError(f"These data have the occasions {own}, but the fit has {other}.")
        return replace(self, fitted_gaps=fitted.gaps)


@dataclass(frozen=True, eq=False, kw_only=True)
class PairPatterns(LinkedAnswers):
    """``outcomes`` and ``told`` are as ``by_pair`` returns them."""

    outcomes: np.ndarray
    told: np.ndarray
    undecided: bool

    source = Comparisons

    @classmethod
    def collect(cls, data: Comparisons, rows: UsedRows, variables: Sequence[Hashable]) -> Self:
        if data._respondent is None and not data._row_is_respondent:
            raise DataError(
                "A pattern is one respondent's answers to all pairs, and these comparisons name no "
                "respondent. Pass respondent= when you build them, or use fit_bradley_terry."
            )
        entries, silent = data._entries, np.ones(len(data), dtype=bool)
        if entries.counts is not None:
            entries = entries.take(entries.counts > 0)
        silent[entries.source_rows] = False
        rows = replace(rows, notes=data.notes + rows.notes).without(silent, None).counted()
        entries = entries.take(rows.kept[entries.source_rows])
        grid, items = Grid.of(data, np.flatnonzero(rows.kept)), len(data._items)
        low, high = np.sort([entries.first, entries.second], axis=0).astype(np.int64)
        codes = np.zeros((len(grid.sources), items * (items - 1) // 2), dtype=np.int8)
        cells = rows.spread(grid.cells, -1)[entries.source_rows]
        places = cells * codes.shape[1] + high * (high - 1) // 2 + low
        undecided = False if entries.undecided is None else entries.undecided
        again = np.bincount(places)[places] > 1
        faults = {
            "a share of the win": (np.abs(entries.margin) != 1) & ~np.asarray(undecided, bool),
            "more than one answer": again | (entries.counts is not None and entries.counts != 1),
        }
        for fault, marks in faults.items():
            if marks.any():
                at = marks.argmax()
                raise DataError(
                    f"The pair {listing(data._items[side[at]] for side in (low, high))} has "
                    f"{fault} ({data._row_name(entries.source_rows[at])}), but a pattern holds one "
                    "whole answer to each pair. Use fit_bradley_terry, or fit_repeated for "
                    "answers on several occasions."
                )
        codes.ravel()[places] = 2 + entries.margin * np.where(entries.first == low, 1, -1)
        fields, codes = _linked(data, rows, variables, grid, codes)
        if PROFILE in variables:
            _check_attributes(data, codes)
        tied = bool((codes[fields["weights"] > 0] == 2).any())
        outcomes = np.where(codes > 0, codes - 2, 0).astype(np.int8)
        return cls(**fields, outcomes=outcomes, told=codes > 0, undecided=tied)

    def like(self, fitted: Self) -> Self:
        return replace(self._on_occasions_of(fitted), undecided=self.undecided or fitted.undecided)

    def by_pair(self) -> tuple[np.ndarray, np.ndarray]:
        return self.outcomes, self.told

    @property
    def patterns(self) -> int:
        return int((2 + self.undecided) ** self.told.shape[1])

    @property
    def has_real_ties(self) -> bool:
        return self.undecided

    @property
    def tied(self) -> np.ndarray:
        return (self.told & (self.outcomes == 0)).any(axis=1)

    @cached_property
    def pieces(self) -> PairAnswers:
        """Each outcome of each pair, whatever the covariates."""
        (second, first), links = np.tril_indices(len(self.items), -1), self._links
        rows, margin = self.sample.rows, np.tile([-1.0, 0.0, 1.0], len(first))
        groups = rows.spread(np.flatnonzero(rows.kept), -1)
        spread = self.sample.counts(len(self.weights)) @ links
        return PairAnswers(
            items=self.items,
            sets=np.zeros(len(margin), dtype=np.int8),
            weights=self.weights @ links,
            table=self.table.iloc[:1, :0],
            repeats=self.repeats.sum(keepdims=True),
            sample=replace(self.sample, groups=groups, spread=spread),
            pairs=np.column_stack([first, second]).repeat(3, axis=0),
            margin=margin,
            undecided=1.0 * (margin == 0) if self.undecided else None,
        )

    def over_pieces(self, values: np.ndarray) -> np.ndarray:
        return self._links @ values

    @property
    def _links(self) -> "csr_array":
        from scipy import sparse

        answer, pair = np.nonzero(self.told)
        places = answer, 3 * pair + self.outcomes[answer, pair] + 1
        return sparse.csr_array(
            (np.ones(len(pair)), places), (len(self.told), 3 * self.told.shape[1])
        )

    def exposure(self) -> np.ndarray:
        mass, sides = self.weights @ self.told, np.tril_indices(len(self.items), -1)
        return np.add(*(np.bincount(side, mass, len(self.items)) for side in sides))

    def wins(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Anything short of a loss counts as a win."""
        second, first = np.tril_indices(len(self.items), -1)
        told, outcomes = self.told[chosen], self.outcomes[chosen]
        ahead, behind = ((told & (outcomes != loss)).any(axis=0) for loss in (-1, 1))
        return np.r_[first[ahead], second[behind]], np.r_[second[ahead], first[behind]]


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkedRankings(LinkedAnswers, RankedAnswers):
    """Rankings or ratings, read as patterns of pairs."""

    @classmethod
    def collect(cls, data: Rankings, rows: UsedRows, variables: Sequence[Hashable]) -> Self:
        plain = RankedAnswers.collect(data, rows, [])
        rows, own = plain.sample.rows, plain.codes[plain.sample.rows.take(plain.sample.groups)]
        if data.unranked == "unseen" and not own.all():
            raise DataError(
                "Dependence and carry-over tie all the items' pairs together, so a row cannot be "
                "modelled on the items that it shows alone, as unranked='unseen' asks. Build the "
                "data with unranked='missing', which sums the blanks out."
            )
        grid = Grid.of(data, np.flatnonzero(rows.kept))
        if (again := np.bincount(grid.cells)[grid.cells] > 1).any():
            name = data._row_name(np.flatnonzero(rows.kept)[again.argmax()])
            raise DataError(f"One occasion has two answers of one person ({name}). Keep one.")
        codes = np.zeros((len(grid.sources), own.shape[1]), dtype=own.dtype)
        codes[grid.cells] = own
        fields, codes = _linked(data, rows, variables, grid, codes)
        unranked = plain.unranked if codes.all() or not own.all() else "unseen"
        rules: dict[str, Any] = {"ties": plain.ties, "scale_points": plain.scale_points}
        return cls(**fields, codes=codes, unranked=unranked, **rules, summed_out=plain.summed_out)

    def like(self, fitted: Self) -> Self:
        return RankedAnswers.like(self._on_occasions_of(fitted), fitted)

    def by_pair(self) -> tuple[np.ndarray, np.ndarray]:
        two, one = np.tril_indices(len(self.items), -1)
        rank = self.bounds[0]
        outcomes = np.sign(rank[:, two] - rank[:, one]).astype(np.int8)
        told = (rank[:, one] > 0) & (rank[:, two] > 0) & ~((outcomes == 0) & self.unordered[:, one])
        return outcomes * told, told

    @property
    def patterns(self) -> int:
        return count_orders(len(self.items), self.levels(len(self.items)))


def _linked(
    data: Observations, rows: UsedRows, variables: Sequence[Hashable], grid: Grid, codes: np.ndarray
) -> tuple[dict[str, Any], np.ndarray]:
    """Merge equal whole answers, given a row of ``codes`` a cell. Return the fields and codes."""
    count, kept = len(grid.occasions), np.flatnonzero(rows.kept)
    units, leaders = grid.cells // count, grid.sources[::count]
    _check_constant(data, rows.weights, kept, leaders[units], "The weight", "respondent")
    for name in variables if len(kept) > len(np.unique(grid.cells)) else ():
        if name == PROFILE:
            raise DataError(
                "A pattern of pairs needs the attributes of all its items in one row, and these "
                "comparisons have a row a pair. Build them with Comparisons.from_columns, or use "
                "fit_bradley_terry."
            )
        what, values = f"Column {quote(name)}", level_codes(data.covariates[name])[0]
        _check_constant(data, values, kept, grid.sources[grid.cells], what, "pattern of pairs")
    frame = grid.covariates(data, variables)
    sets, first_of_set = group_rows(frame, variables)
    parts = sets, group_matrix(codes)[0]
    whole, first = group_matrix(np.hstack([part.reshape(-1, count) for part in parts]))
    weights = np.bincount(whole, rows.weights[leaders])
    chosen = (first[:, None] * count + np.arange(count)).ravel()
    sample = Sample(rows, rows.spread(whole[units], -1), float(weights.sum()))
    if data._occasion is not None or (
        data._respondent is not None and isinstance(data, Comparisons)
    ):
        from scipy import sparse

        # A respondent's rows have equal shares in each occasion of the whole answer.
        answers = (whole[units, None] * count + np.arange(count)).ravel()
        links = np.repeat(1 / np.bincount(units)[units], count), (kept.repeat(count), answers)
        spread = sparse.csr_array(links, shape=(len(data), len(chosen)))
        sample = replace(sample, groups=rows.spread(kept, -1), spread=spread, joint=True)
    fields = {
        "items": data._items,
        "sets": sets[chosen],
        "weights": weights.repeat(count),
        "table": frame.iloc[first_of_set],
        "repeats": np.bincount(sets),
        "sample": sample,
        "occasions": tuple(grid.occasions),
    }
    return fields, codes[chosen]


def _check_attributes(data: Comparisons, codes: np.ndarray) -> None:
    """Comparisons keep the attributes only of the items in a row's told pairs."""
    sides, told = np.array(np.tril_indices(len(data._items), -1)), codes[codes.any(axis=1)] > 0
    for at, item in enumerate(data._items):
        if not told[:, (sides == at).any(axis=0)].any(axis=1).all():
            raise DataError(
                f"Some respondents answer no pair with {quote(item)}, so its attributes are not "
                "known, and a whole pattern needs them. Leave those respondents out."
            )


def _check_constant(
    data: Observations, values: np.ndarray, rows: np.ndarray, like: np.ndarray, what: str, unit: str
) -> None:
    differs = ~np.isclose(values[rows], values[like], rtol=1e-9, atol=0)
    if differs.any():
        raise DataError(
            f"{what} varies within one {unit} ({data._row_name(rows[differs.argmax()])}), whose "
            f"answers this model takes as a whole. Give each {unit} one value."
        )
