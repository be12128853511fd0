"""The result of a fit to paired comparisons."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import Table, check_count, require_columns
from rankjax.data.pair_codes import Entries, item_codes, positions, respondent_codes
from rankjax.errors import DataError
from rankjax.preference.results.preference import PreferenceFit

_MARGINS = np.array([1.0, 0.0, -1.0])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairFit(PreferenceFit):
    """A model of paired comparisons, on the log-worth scale.

    Beside the items' parameters, ``params`` may hold ``("order", "")``, the log odds in favour
    of the first item; ``("match", column)`` for each match covariate; and ``("tie", "")``.
    """

    def predict(
        self, newdata: Table = None, *, first: Hashable = None, second: Hashable = None
    ) -> pd.DataFrame:
        """Return the probability of ``first_wins``, ``tie`` and ``second_wins`` for each pair.

        A mixture averages over its classes.

        Args:
            newdata: One row a pair, with the model's covariates; by default each pair in
                each fitted row, under that row's label.
            first: Its column of first items; by default named as in the fitted data.
            second: Its column of second items.
        """
        if newdata is None and (first, second) != (None, None):
            raise DataError("first and second name columns of newdata. Pass newdata too.")
        frame, one, two = (
            self._fitted()[1:] if newdata is None else self._new(newdata, first, second)
        )
        probs = np.einsum("nr,nro->no", self._class_probs(frame), self._probs(frame, one, two))
        names = pd.Index(self.items, tupleize_cols=False)
        table = pd.DataFrame(probs, index=frame.index, columns=["first_wins", "tie", "second_wins"])
        return table.assign(first=names[one], second=names[two]).iloc[:, [3, 4, 0, 1, 2]]

    def simulate(self, *, newdata: Table = None, seed: int = 0) -> Comparisons:
        """Draw a simulated outcome for each fitted comparison, or for each row of ``newdata``.

        A pair with counts gets that many outcomes, to the nearest whole number, and keeps its
        total. Weights stay as they are. In a mixture, each respondent draws one class.
        """
        random, data = np.random.default_rng(check_count("seed", seed, 0)), self._data
        if newdata is None:
            (rows, counts), frame, one, two = self._fitted()
        else:
            frame, one, two = self._new(newdata, None, None)
            rows, counts = np.arange(len(frame)), np.ones(len(frame))
            respondent = data._respondent if data._respondent in frame.columns else None
            data = replace(
                data,
                covariates=frame.copy(),
                _weights=None,
                _respondent=respondent,
                _row_is_respondent=False,
            )
        owners = rows if data._respondent is None else respondent_codes(frame, data._respondent)[0]
        luck = random.random(owners.max() + 1)[owners, None]
        classes = (luck > self._class_probs(frame).cumsum(axis=1)[:, :-1]).sum(axis=1)
        probs = self._probs(frame, one, two)[np.arange(len(frame)), classes]
        trials = np.maximum(np.rint(counts), 1)
        drawn = random.multinomial(trials.astype(np.int64), probs)
        at, kinds = np.nonzero(drawn)
        totals = drawn[at, kinds] * (counts / trials)[at]
        tied = kinds == 1 if (kinds == 1).any() else None
        repeats = None if (totals == 1).all() else totals
        entries = Entries(one[at], two[at], _MARGINS[kinds], tied, repeats, rows[at])
        notes = ("Simulated from a fitted model.",)
        return replace(data, _items=tuple(self.items), _entries=entries, n_missing=0, notes=notes)

    @property
    def _data(self) -> Comparisons:
        return cast(Comparisons, self._study.data)

    def _fitted(self) -> tuple[tuple[np.ndarray, np.ndarray], pd.DataFrame, np.ndarray, np.ndarray]:
        """For each pair in a fitted row: that row and its count, the covariates, and the items."""
        data = self._data
        entries, wins = data._entries.take(self._study.used[data._entries.source_rows]).by_pair()
        rows, places = entries.source_rows, positions(self.items, data.items)
        counts = np.ones(len(rows)) if entries.counts is None else wins.sum(axis=1)
        frame = data.covariates.iloc[rows]
        return (rows, counts), frame, places[entries.first], places[entries.second]

    def _new(
        self, newdata: Table, first: Hashable, second: Hashable
    ) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        data = self._data
        frame = self._as_newdata(newdata)
        given = zip((first, second), data._pair_columns, strict=True)
        one, two = require_columns(frame, [own if name is None else name for name, own in given])
        return frame, *item_codes(frame, one, two, self.items)[1:]

    def _probs(self, frame: pd.DataFrame, one: np.ndarray, two: np.ndarray) -> np.ndarray:
        """Rows × classes × outcomes."""
        predictor, vectors = self._study.predictor, self._class_vectors()
        x, sides = predictor.encoding.encode(frame), np.column_stack([one, two])
        tables = (predictor.coefficients(vector).T for vector in vectors)
        log_worth = np.stack([np.einsum("nc,nkc->nk", x, each[sides]) for each in tables], axis=1)
        if (lead := predictor.packing.unpack(vectors).get("lead")) is not None:
            terms = predictor.lead_terms(predictor.match.encode(frame))
            log_worth[:, :, 0] += predictor.unit * terms @ lead.T
        wins = self._expectations(log_worth, "first")
        tie = np.maximum(1 - wins.sum(axis=2), 0) * self._study.answers.has_real_ties
        probs = np.stack([wins[..., 0], tie, wins[..., 1]], axis=2)
        return probs / probs.sum(axis=2, keepdims=True)
