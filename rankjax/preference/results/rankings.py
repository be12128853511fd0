"""The result of a fit to rankings."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from rankjax.data.answers.ranked import RankedAnswers, shown_first
from rankjax.data.frames import Table, check_choice, check_count
from rankjax.data.rank_codes import rank_bounds
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError
from rankjax.preference.results.offers import as_newdata, ranking_offers
from rankjax.preference.results.preference import Items, PreferenceFit
from rankjax.preference.results.worths import share_columns
from rankjax.recipes import recorded

_RULES = {
    "below": "unranked items come below the others",
    "unseen": "unranked items were not shown",
    "missing": "unranked items are summed out",
    "unknown": "tied items are in unknown order",
    "equal": "tied items are equal",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingFit(PreferenceFit):
    """A model of rankings. Pattern models report λ, and Plackett–Luce models log worth."""

    def expected_ranks(self, newdata: Table = None, *, items: Items = None) -> pd.DataFrame:
        """Return the mean rank of each item, a column an item, when ``items`` are ranked."""
        table, (names, places) = self._sets(newdata)[0], self._named(items)
        values = self._predictive.at_covariates("rank", table, places, np.full(len(table), -1))
        return pd.DataFrame(values.reshape(-1, len(names)), index=self._index(table), columns=names)

    def preference_shares(
        self,
        newdata: Table = None,
        *,
        kind: str = "share",
        task_size: int | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return each item's ``share`` of 100, with ``se``, ``lower`` and ``upper``.

        Args:
            newdata: As for ``worths``.
            kind: ``"share"`` is 100 times the worth. ``"rescaled"`` is the usual score of MaxDiff
                reports: the chance of being best in a task whose other items are average.
            task_size: The items in that task; by default the median in the fitted answers.
            level: The intervals' coverage.
        """
        check_choice("kind", kind, ("share", "rescaled"))
        if task_size is not None and kind == "share":
            raise DataError("task_size applies only to kind='rescaled'. Pass that too.")
        if task_size is not None:
            check_count("task_size", task_size, 2)
        elif kind == "rescaled":
            sizes = np.count_nonzero(self._answers.orders().first, axis=1)
            below = np.bincount(sizes, self._answers.weights).cumsum()
            task_size = int(np.searchsorted(below, below[-1] / 2))
        return self._by_set(
            newdata, lambda each, x: share_columns(each, x, level, task_size), "item"
        )

    def predict(
        self,
        newdata: Table = None,
        *,
        kind: str = "rank",
        items: Items = None,
        posterior: bool | None = None,
    ) -> pd.DataFrame:
        """Predict each answer: a row a respondent and a column an item.

        A mixture averages over its classes. With attributes, or where ``newdata`` is ``Rankings``,
        each row offers only the items that it shows, and the others get NaN.

        Args:
            newdata: By default the fitted rows, with NaN for those left out. For attributes it
                may be a long table, with a row for each item on offer.
            kind: The mean ``"rank"``, the probability of being ranked ``"first"`` alone, or the
                ``"worth"``.
            items: The items on offer; by default all.
            posterior: Whether a fitted respondent's own answers inform the prediction, as they do
                in ``score``. By default they do with random effects, and not with classes. A row
                of ``newdata`` is a new person's unless it names a fitted respondent.
        """
        check_choice("kind", kind, ("rank", "first", "worth"))
        data, (names, places) = self._offers(newdata), self._named(items)
        predictive = self._predictive
        known = predictive.known(data, posterior)
        used = self._study.used if newdata is None else np.ones(len(data), bool)
        differ = self._study.predictor.attributes is not None or isinstance(newdata, Rankings)
        offers: Iterable[tuple[np.ndarray, np.ndarray]]
        if differ and not predictive.needs_all_items(kind):
            offers = _by_size((data._codes[:, places] > 0) | (data.unranked != "unseen"), used)
        else:
            offers = [(np.flatnonzero(used), np.arange(len(names)))]
        predicted = np.full((len(data), len(names)), np.nan)
        for rows, order in offers:
            values = predictive.mean(kind, data, rows, places[order], known[rows])
            predicted[rows[:, None], order] = values
        return pd.DataFrame(predicted, index=data.index, columns=names)

    @recorded
    def simulate(
        self, size: int | None = None, *, newdata: Table = None, seed: int = 0
    ) -> Rankings:
        """Draw simulated rankings from the fitted model.

        By default each fitted row gets a new answer, of the same depth and on the same items as
        its own. A row whose weight is a whole number gets that many, if all weights are whole.

        Args:
            size: Draw this many rows, in proportion to their weights or those of the design.
            newdata: Covariates for complete rankings of all items, in place of the fitted rows;
                or the items on offer, as for ``predict``.
            seed: The same seed gives the same answers.
        """
        seed = check_count("seed", seed, 0)
        size = None if size is None else check_count("size", size)
        data, predictive = self._offers(newdata), self._predictive
        weights = data.weights.to_numpy()
        if newdata is None:
            weights, own = weights * self._study.used, self._study.sample.rows.weights
            if size is not None and len(own) == len(weights):
                weights = own * (weights > 0)  # a design's, if any
        data, random = predictive.resampled(data, weights, size, seed)
        frame = data.covariates if data.index.is_unique else data.covariates.reset_index(drop=True)
        drawn = predictive.drawn_rankings(data, random)
        if data.unranked == "missing":
            drawn = rank_bounds(drawn * (data._codes > 0), "missing")[0]
        codes = self._censored(drawn, data._codes)
        notes = ("Simulated from a fitted model.",)
        points = self._answers.scale_points  # blank ratings may have added one
        return replace(data, _codes=codes, covariates=frame, notes=notes, scale_points=points)

    def _fit_facts(self) -> dict[str, str]:
        facts, data = super()._fit_facts(), self._data
        unranked = None if self._answers.codes.all() and not data.scale_points else data.unranked
        rules = [_RULES[rule] for rule in (unranked, data.ties) if rule]
        if data._best_worst:
            rules = ["the best and the worst of the items shown"]
            facts.pop("Deviance", None)  # no table of such answers is worth saturating
        if data.scale_points:
            rules.insert(0, f"ratings on {data.scale_points} points")
        return {"Answers": "; ".join(rules), **facts} if rules else facts

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        if self._data._best_worst and self._population.labels is None and "Worths" in tables:
            del tables["Worths"]
            shares = self.preference_shares()
            shares["rescaled"] = self.preference_shares(kind="rescaled")["share"]
            tables["Shares of 100"] = shares.sort_values("share", ascending=False)
        return tables

    @property
    def _sample_size(self) -> float:
        people = self._study.respondents
        if people is None or people.clusters is None or self._weighting_effect is not None:
            return super()._sample_size
        return float(people.clusters.weights.sum())

    @property
    def _data(self) -> Rankings:
        return cast(Rankings, self._study.data)

    @property
    def _answers(self) -> RankedAnswers:
        return cast(RankedAnswers, self._study.answers)

    def _offers(self, newdata: Table) -> Rankings:
        """Return rows with the fitted items, whose codes say what is on offer."""
        predictor = self._study.predictor
        if newdata is None or isinstance(newdata, Rankings):
            return (self._data if newdata is None else newdata)._with_items(predictor.items)
        return ranking_offers(self._data, as_newdata(newdata), predictor.attributes)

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


def _by_size(shown: np.ndarray, used: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each size of offer, yield the used rows that have it and the items that they show."""
    sizes = shown.sum(axis=1) * used
    for size in np.unique(sizes[sizes > 1]):
        rows = np.flatnonzero(sizes == size)
        yield rows, shown_first(shown[rows])
