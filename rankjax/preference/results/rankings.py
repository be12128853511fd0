"""The result of a fit to rankings."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from rankjax.data.answers.ranked import RankedAnswers, shown_first
from rankjax.data.frames import Table, as_names, check_choice, check_count, unknown_name
from rankjax.data.grouping import group_matrix
from rankjax.data.rank_codes import check_size, rank_bounds
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError
from rankjax.preference.results.preference import PreferenceFit
from rankjax.preference.results.worths import softmax

Items = Iterable[Hashable] | None

_RULES = {
    "below": "unranked items come below the others",
    "unseen": "unranked items were not shown",
    "unknown": "tied items are in unknown order",
    "equal": "tied items are equal",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingFit(PreferenceFit):
    """A model of rankings. Pattern models report λ, and Plackett–Luce models log worth."""

    def expected_ranks(self, newdata: Table = None, *, items: Items = None) -> pd.DataFrame:
        """Return the mean rank of each item, a column an item, when ``items`` are ranked."""
        table, x = self._sets(newdata)
        names, values = self._expected(x, "rank", items)
        return pd.DataFrame(values.reshape(-1, len(names)), index=self._index(table), columns=names)

    def predict(
        self, newdata: Table = None, *, kind: str = "rank", items: Items = None
    ) -> pd.DataFrame:
        """Predict from covariates alone: a row a respondent and a column an item.

        A mixture averages over its classes.

        Args:
            newdata: By default the fitted rows, with NaN for those left out.
            kind: The mean ``"rank"``, the probability of being ranked ``"first"`` alone, or the
                ``"worth"``.
            items: The items on offer; by default all.
        """
        check_choice("kind", kind, ("rank", "first", "worth"))
        frame = self._data.covariates if newdata is None else self._as_newdata(newdata)
        used = self._study.used if newdata is None else np.ones(len(frame), bool)
        x = self._study.predictor.encoding.encode(frame[used])
        sets, first = group_matrix(x)
        names, values = self._expected(x[first], kind, items)
        predicted = np.full((len(frame), len(names)), np.nan)
        predicted[used] = np.einsum("nr,nrj->nj", self._class_probs(frame[used]), values[sets])
        return pd.DataFrame(predicted, index=frame.index, columns=names)

    def simulate(
        self, size: int | None = None, *, newdata: Table = None, seed: int = 0
    ) -> Rankings:
        """Draw simulated rankings from the fitted model.

        By default each fitted row gets a new answer, of the same depth and on the same items as
        its own. A row whose weight is a whole number gets that many, if all weights are whole.

        Args:
            size: Draw this many rows, in proportion to their weights or those of the design.
            newdata: Covariates for complete rankings of all items, in place of the fitted rows.
            seed: The same seed gives the same answers.
        """
        random = np.random.default_rng(check_count("seed", seed, 0))
        data, count = self._data, len(self.items)
        if newdata is not None:
            frame = self._as_newdata(newdata)
            full = np.broadcast_to(np.arange(1, count + 1, dtype=np.int16), (len(frame), count))
            data = replace(data, covariates=frame, _codes=full, _weights=None)
        weights = data.weights.to_numpy()
        if newdata is None:
            weights = weights * self._study.used
        kept = None
        if size is not None:
            check_size(check_count("size", size), count)
            if newdata is None and len(self._study.sample.rows.weights) == len(weights):
                weights = self._study.sample.rows.weights * (weights > 0)  # a design's, if any
            rows = random.choice(len(weights), size, p=weights / weights.sum())
        elif (weights % 1).any():
            rows = np.flatnonzero(weights)
            kept = weights[rows]
        else:
            check_size(int(weights.sum()), count)
            rows = np.repeat(np.arange(len(weights)), weights.astype(np.int64))
        frame, template = data.covariates.iloc[rows], data._codes[rows]
        if not frame.index.is_unique:
            frame = frame.reset_index(drop=True)
        shown = (template > 0) | (data.unranked != "unseen")
        codes = self._censored(self._draw(frame, shown, random), template)
        notes = ("Simulated from a fitted model.",)
        points = self._answers.scale_points  # blank ratings may have added one
        return replace(
            data, _codes=codes, _weights=kept, covariates=frame, notes=notes, scale_points=points
        )

    def _fit_facts(self) -> dict[str, str]:
        facts, data = super()._fit_facts(), self._data
        unranked = None if self._answers.codes.all() and not data.scale_points else data.unranked
        rules = [_RULES[rule] for rule in (unranked, data.ties) if rule]
        if data.scale_points:
            rules.insert(0, f"ratings on {data.scale_points} points")
        return {"Answers": "; ".join(rules), **facts} if rules else facts

    @property
    def _data(self) -> Rankings:
        return cast(Rankings, self._study.data)

    @property
    def _answers(self) -> RankedAnswers:
        return cast(RankedAnswers, self._study.answers)

    def _expected(self, x: np.ndarray, kind: str, items: Items) -> tuple[list, np.ndarray]:
        """Return the items' names, and rows × classes × items."""
        names = self.items if items is None else as_names(items)
        for name in names:
            if name not in self.items:
                raise unknown_name(name, self.items, "item")
        if len(set(names)) < max(len(names), 2):
            raise DataError("items must name two or more different items.")
        log_worth = self._log_worths(x)[:, :, pd.Index(self.items).get_indexer(names)]
        return names, softmax(log_worth) if kind == "worth" else self._expectations(log_worth, kind)

    def _draw(
        self, frame: pd.DataFrame, shown: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        probs, predictor = self._class_probs(frame), self._study.predictor
        classes = (random.random((len(frame), 1)) > probs.cumsum(axis=1)[:, :-1]).sum(axis=1)
        x, order = predictor.encoding.encode(frame), shown_first(shown)
        tables = np.array([predictor.coefficients(vector).T for vector in self._class_vectors()])
        utility = np.einsum("nc,nkc->nk", x, tables[classes[:, None], order]) / predictor.unit
        present, extra = np.take_along_axis(shown, order, axis=1), self._extra(classes)
        with self._solution.choice.compute() as runtime:
            drawn = self._study.family._draw(
                runtime, self._answers, utility, extra, present, random
            )
        codes = np.zeros(shown.shape, dtype=np.int16)
        np.put_along_axis(codes, order, drawn, axis=1)
        return codes

    def _censored(self, codes: np.ndarray, template: np.ndarray) -> np.ndarray:
        """Hide what the template's respondent did not tell: a tail, or an order within ties."""
        if not self._answers.has_real_ties:
            by_position = np.sort(np.where(template > 0, template, template.shape[1] + 1), axis=1)
            by_position = np.pad(by_position % (template.shape[1] + 1), ((0, 0), (1, 0)))
            return np.take_along_axis(by_position, codes, axis=1).astype(np.int16)
        if self._answers.scale_points is not None:
            return codes
        depth = np.count_nonzero(template, axis=1, keepdims=True)
        return np.where(rank_bounds(codes, "unseen")[0] <= depth, codes, 0).astype(np.int16)
