"""Rankings of items by respondents, with their weights and covariates."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from rankjax.data import rank_codes
from rankjax.data.frames import (
    Table,
    Weights,
    as_frame,
    as_names,
    check_choice,
    require_columns,
    row_weights,
    weight_columns,
)
from rankjax.data.observations import Observations
from rankjax.data.pair_codes import respondent_codes
from rankjax.errors import DataError, quote

Unranked = Literal["below", "unseen"] | None
Ties = Literal["unknown", "equal"] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rankings(Observations):
    """One ranking of the items a row. Build it with a ``from_`` method or ``read_rankings``.

    Attributes:
        covariates: The columns that are not items, under the caller's index.
        unranked: What a blank means: ``"below"`` the ranked items, or ``"unseen"``.
        ties: What equal ranks mean: an ``"unknown"`` order, or really ``"equal"``.
        scale_points: For ratings, the number of points on the scale.
        notes: What a file reader chose or left out.
    """

    _codes: np.ndarray  # 1 + the number of items ranked strictly higher; 0 where unranked
    _row_is_respondent: bool = True
    unranked: Unranked = None
    ties: Ties = None
    scale_points: int | None = None

    @classmethod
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
            unranked: Needed if ranks are blank: ``"below"`` for top-k answers, or
                ``"unseen"`` where a respondent was shown only some items.
            ties: Needed if ranks repeat: ``"unknown"`` where the order was not recorded,
                or ``"equal"`` for a real tie.
            respondent: The column that says who answered, if a person gives several rows.
                Standard errors are then clustered by respondent, and mixtures give each
                respondent one class.
        """
        frame = as_frame(frame)
        columns = _answer_columns(frame, items, weights, respondent)
        codes = rank_codes.from_ranks(frame, columns, unranked, ties)
        return cls._build(frame, columns, columns, codes, weights, respondent, unranked, ties)

    @classmethod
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
        columns = _answer_columns(frame, positions, weights, respondent)
        names, codes = rank_codes.from_orders(frame, columns, as_names(items), unranked)
        return cls._build(frame, columns, names, codes, weights, respondent, unranked, None)

    @classmethod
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
        columns = _answer_columns(frame, items, weights, respondent)
        codes, points = rank_codes.from_ratings(frame, columns, best, as_names(scale), unranked)
        return cls._build(
            frame, columns, columns, codes, weights, respondent, unranked, "equal", points
        )

    @classmethod
    def _build(
        cls,
        frame: pd.DataFrame,
        columns: list[Any],
        items: list[Any],
        codes: np.ndarray,
        weights: Weights,
        respondent: Hashable | None,
        unranked: Unranked,
        ties: Ties,
        scale_points: int | None = None,
    ) -> Self:
        check_choice("unranked", unranked, (None, "below", "unseen"))
        check_choice("ties", ties, (None, "unknown", "equal"))
        if len(items) < 2:
            raise DataError(f"A ranking needs at least two items, not {len(items)}. Name more.")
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

    def in_words(self, row: int = 0) -> str:
        """Spell out the answer at a position, as in ``Housing > Schools = Parks``."""
        codes = self._codes[row]
        blocks = (np.flatnonzero(codes == rank) for rank in np.unique(codes[codes > 0]))
        words = " > ".join(" = ".join(str(self._items[at]) for at in block) for block in blocks)
        return words or "(nothing ranked)"

    def __repr__(self) -> str:
        rules = {"unranked": self.unranked, "ties": self.ties}
        chosen = "".join(f", {name}={rule!r}" for name, rule in rules.items() if rule)
        people = "" if self._respondent is None else f" of {len(self._owners()[1]):,} respondents"
        lines = [
            f"Rankings: {len(self):,} rows{people}, {len(self._items):,} items{chosen}",
            f"First answer: {self.in_words()}",
            f"Covariates: {', '.join(map(str, self.covariates.columns)) or 'none'}",
        ]
        return "\n".join([*lines, *self.notes])


def _answer_columns(
    frame: pd.DataFrame,
    names: Iterable[Hashable] | None,
    weights: Weights,
    respondent: Hashable | None,
) -> list[Any]:
    owner = [] if respondent is None else require_columns(frame, [respondent])
    if names is None:
        names = frame.columns.drop([*weight_columns(frame, weights), *owner])
    columns = require_columns(frame, names)
    if owner and respondent in columns:
        raise DataError(f"Column {quote(respondent)} cannot be answer and respondent. Choose one.")
    if not columns:
        raise DataError("No answer columns were named. List the columns that hold the answers.")
    return columns
