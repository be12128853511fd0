"""The results of fits of whole patterns, to comparisons and to rankings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from rankjax.data.answers.linked import Grid
from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import Table, check_choice, check_count
from rankjax.data.occasions import repeat_respondents
from rankjax.data.rank_codes import check_size
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError
from rankjax.kernels.paired_pattern import as_matrix, pair_number
from rankjax.preference.families import paired_draws
from rankjax.preference.results.mixtures import PairMixture, RankingMixture
from rankjax.preference.results.pairs import PairFit
from rankjax.preference.results.rankings import Items, RankingFit
from rankjax.preference.results.whole_patterns import WholePatternFit
from rankjax.recipes import recorded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairPatternFit(WholePatternFit, PairFit):
    """A model of patterns of paired comparisons.

    ``predict`` gives each pair's chances over all that the other pairs may be. ``simulate`` draws
    whole patterns, and keeps each respondent's gaps.
    """

    def _pair_probs(
        self, data: Comparisons, rows: np.ndarray, known: np.ndarray, sides: np.ndarray
    ) -> np.ndarray:
        distinct, row = np.unique(rows, return_inverse=True)
        when, pair = self._when(data.covariates)[rows], pair_number(*np.sort(sides).T)
        tables = self._expectations_by_class(
            data.covariates, self._all_log_worths(data, distinct), paired_draws.outcome_probs
        )
        probs = np.stack([values[site[row], when, pair] for values, site in tables], axis=1)
        return np.where((sides[:, 0] < sides[:, 1])[:, None, None], probs[..., ::-1], probs)

    def _drawn_probs(
        self, data: Comparisons, rows: np.ndarray, sides: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        data, (distinct, row) = (
            self._on_fitted_occasions(data),
            np.unique(rows, return_inverse=True),
        )
        grid = Grid.of(data, distinct)
        asked = grid.cells[row], pair_number(*np.sort(sides).T)
        blank = np.ones((len(grid.sources), self._pattern_terms.pairs), dtype=bool)
        blank[asked] = False
        drawn, classes = self._drawn_patterns(data, grid, blank, random)
        margin = drawn[asked] * np.sign(sides[:, 1] - sides[:, 0])
        return np.eye(3)[1 - margin], classes[asked[0]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingPatternFit(WholePatternFit, RankingFit):
    """A model of ratings with dependence, or of rankings or ratings on several occasions."""

    def expected_ranks(self, newdata: Table = None, *, items: Items = None) -> pd.DataFrame:
        """Return the mean rank of each item, a column an item."""
        table, encode = self._sets(newdata)[0], self._study.predictor.encoding.encode
        rows = np.arange(len(table))
        values = self._of_orders(
            table, rows, lambda x: self._population.log_worths(encode(x)), "rank", items
        )
        ranks = pd.DataFrame(values.reshape(-1, len(self.items)), self._index(table), self.items)
        return ranks[self._named(items)]

    def predict(
        self,
        newdata: Table = None,
        *,
        kind: str = "rank",
        items: Items = None,
        posterior: bool | None = None,
    ) -> pd.DataFrame:
        """Predict as ``RankingFit.predict`` does. All items are on offer."""
        check_choice("kind", kind, ("rank", "first", "worth"))
        if kind == "worth":
            return super().predict(newdata, kind=kind, items=items, posterior=posterior)
        data = self._offers(newdata)
        rows = np.flatnonzero(self._study.used) if newdata is None else np.arange(len(data))
        frame, count = data.covariates, len(self.items)
        values = self._of_orders(frame, rows, self._all_log_worths(data, rows), kind, items)
        predicted, guess = np.full((len(data), count), np.nan), self._guessing.expected(kind, count)
        known = self._known(data, posterior)[rows]
        predicted[rows] = self._population.over_classes(frame.iloc[rows], known, values, guess)
        return pd.DataFrame(predicted, data.index, self.items)[self._named(items)]

    @recorded
    def simulate(
        self, size: int | None = None, *, newdata: Table = None, seed: int = 0
    ) -> Rankings:
        """Draw simulated answers, as ``RankingFit.simulate`` does.

        With occasions, ``size`` and whole weights count respondents, each with all their rows.
        """
        if self._study.data._occasion is None:
            return super().simulate(size, newdata=newdata, seed=seed)
        data = self._on_fitted_occasions(self._offers(newdata))
        weights = data.weights.to_numpy()
        if newdata is None:
            weights = weights * self._study.used
        if size is not None:
            check_size(check_count("size", size), len(self.items) * len(self._occasions))
            if newdata is None:
                weights = self._study.sample.rows.weights * (weights > 0)  # a design's, if any
            owners, random = (
                data._owners()[0],
                np.random.default_rng([check_count("seed", seed, 0), 1]),
            )
            shares = np.zeros(owners.max() + 1)
            np.maximum.at(shares, owners, weights)
            weights = random.multinomial(size, shares / shares.sum())[owners] * (weights > 0)
        if (weights % 1).any():
            return super().simulate(newdata=data._take(np.flatnonzero(weights)), seed=seed)
        check_size(int(weights.sum()), len(self.items))
        return super().simulate(newdata=repeat_respondents(data, weights.astype(int)), seed=seed)

    def _of_orders(
        self,
        frame: pd.DataFrame,
        rows: np.ndarray,
        log_worths: Callable[[pd.DataFrame], np.ndarray],
        kind: str,
        items: Items,
    ) -> np.ndarray:
        """Rows × classes × items."""
        if len(self._named(items)) < len(self.items):
            raise DataError(
                "Dependence and carry-over are defined on all the items, so this model does not "
                "rank a subset. Omit items=."
            )
        when, expected = self._when(frame)[rows], partial(paired_draws.expected, kind=kind)
        tables = self._expectations_by_class(frame, log_worths, expected)
        return np.stack([values[site, when] for values, site in tables], axis=1)

    def _draw(self, data: Rankings, random: np.random.Generator) -> np.ndarray:
        data = self._on_fitted_occasions(data)
        grid = Grid.of(data, np.arange(len(data)))
        blank = np.zeros((len(grid.sources), self._pattern_terms.pairs), dtype=bool)
        drawn, classes = (
            each[grid.cells] for each in self._drawn_patterns(data, grid, blank, random)
        )
        codes = 1 + (as_matrix(drawn) < 0).sum(axis=2, dtype=np.int16)
        if (careless := classes < 0).any():
            codes[careless] = self._guessing.draw(codes[careless] > 0, random)
        return codes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairPatternMixture(PairMixture, PairPatternFit):
    """Latent classes of patterns of paired comparisons."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingPatternMixture(RankingMixture, RankingPatternFit):
    """Latent classes of ratings with dependence, or of repeated rankings or ratings."""
