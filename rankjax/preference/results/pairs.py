"""The result of a fit to paired comparisons."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import Table, check_count, require_columns
from rankjax.data.pair_codes import Entries, item_codes
from rankjax.errors import DataError
from rankjax.preference.results.offers import as_newdata, with_rows
from rankjax.preference.results.preference import PreferenceFit
from rankjax.recipes import recorded

_MARGINS = np.array([1.0, 0.0, -1.0])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairFit(PreferenceFit):
    """A model of paired comparisons, on the log-worth scale.

    Beside the items' parameters, ``params`` may hold ``("order", "")``, the log odds in favour
    of the first item; ``("match", column)`` for each match covariate; and ``("tie", "")``.
    """

    def predict(
        self,
        newdata: Table = None,
        *,
        first: Hashable = None,
        second: Hashable = None,
        posterior: bool | None = None,
    ) -> pd.DataFrame:
        """Return the probability of ``first_wins``, ``tie`` and ``second_wins`` for each pair.

        A mixture averages over its classes.

        Args:
            newdata: One row a pair, with the model's covariates, or ``Comparisons``; by default
                each pair in each fitted row, under that row's label.
            first: Its column of first items; by default named as in the fitted data.
            second: Its column of second items.
            posterior: Whether a fitted respondent's own answers inform the prediction, as they do
                in ``score``. By default they do with random effects, and not with classes. A row
                of ``newdata`` is a new person's unless it names a fitted respondent.
        """
        if newdata is None and (first, second) != (None, None):
            raise DataError("first and second name columns of newdata. Pass newdata too.")
        data, rows, sides, _ = self._pairs(newdata, first, second)
        known = self._predictive.known(data, posterior)[rows]
        probs, (one, two) = self._predictive.mean("outcomes", data, rows, sides, known), sides.T
        names = pd.Index(self.items, tupleize_cols=False)
        table = pd.DataFrame(probs, data.index[rows], ["first_wins", "tie", "second_wins"])
        return table.assign(first=names[one], second=names[two]).iloc[:, [3, 4, 0, 1, 2]]

    @recorded
    def simulate(self, *, newdata: Table = None, seed: int = 0) -> Comparisons:
        """Draw a simulated outcome for each fitted comparison, or for each row of ``newdata``.

        A pair with counts gets that many outcomes, to the nearest whole number, and keeps its
        total. Weights stay as they are. In a mixture, each respondent draws one class.
        """
        random = np.random.default_rng(check_count("seed", seed, 0))
        data, rows, sides, counts = self._pairs(newdata, None, None)
        probs, (one, two) = self._predictive.drawn_outcome_probs(data, rows, sides, random), sides.T
        trials = np.maximum(np.rint(counts), 1)
        drawn = random.multinomial(trials.astype(np.int64), probs)
        at, kinds = np.nonzero(drawn)
        totals = drawn[at, kinds] * (counts / trials)[at]
        tied = kinds == 1 if (kinds == 1).any() else None
        repeats = None if (totals == 1).all() else totals
        entries = Entries(one[at], two[at], _MARGINS[kinds], tied, repeats, rows[at])
        notes = ("Simulated from a fitted model.",)
        return replace(data, _entries=entries, n_missing=0, notes=notes)

    @property
    def _data(self) -> Comparisons:
        return cast(Comparisons, self._study.data)

    def _pairs(
        self, newdata: Table, first: Hashable, second: Hashable
    ) -> tuple[Comparisons, np.ndarray, np.ndarray, np.ndarray]:
        """Return data with the fitted items, and each pair's row, two items and count."""
        data, predictor = self._data, self._study.predictor
        if isinstance(newdata, Comparisons):
            data = newdata
        elif newdata is not None:
            frame = as_newdata(newdata)
            given = zip((first, second), data._pair_columns, strict=True)
            one, two = require_columns(
                frame, [own if name is None else name for name, own in given]
            )
            sides = item_codes(frame, one, two, self.items)[1:]
            entries = Entries(*sides, np.ones(len(frame)), None, None, None)
            data = replace(data, _items=predictor.items, _entries=entries)
            data = with_rows(data, frame, predictor.attributes)
        data = data._with_items(predictor.items)
        entries = data._entries
        if newdata is None:
            entries = entries.take(self._study.used[entries.source_rows])
        entries, wins = entries.by_pair()
        counts = np.ones(len(wins)) if entries.counts is None else wins.sum(axis=1)
        return data, entries.source_rows, np.column_stack([entries.first, entries.second]), counts
