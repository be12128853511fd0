"""Normal random effects for any family."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import Respondents
from rankjax.data.frames import as_names, unknown_name
from rankjax.errors import DataError
from rankjax.inference.report import format_count
from rankjax.inference.wald import critical_values
from rankjax.preference.populations.normal.population import FittedNormal
from rankjax.preference.populations.normal.posteriors import Posteriors
from rankjax.preference.results.pairs import PairFit
from rankjax.preference.results.preference import Items, PreferenceFit
from rankjax.preference.results.rankings import RankingFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RandomEffects(PreferenceFit):
    """Utilities that are normal across respondents, around the formula's means.

    ``params`` holds the means' terms as in a pooled fit, and then ``("sd", item)``. Standard
    deviations and utilities are on the same scale as those terms, and are centred within each
    respondent, so no reference item affects them. ``worths``, ``odds`` and ``leaderboard`` describe
    a respondent at the mean. ``predict``, ``score`` and ``first_choice_shares`` average over the
    posterior of a fitted respondent, and over the population for anyone else. ``loglik_error`` is
    the simulation error of ``loglik``.
    """

    _posteriors: Posteriors

    _SE_METHODS: ClassVar[tuple[str, ...]] = ("hessian", "sandwich", "cr2")
    _FIRST_CHOICE: ClassVar[str] = "first"

    @property
    def draws(self) -> int:
        """The number of draws a respondent."""
        return self._posteriors.draws

    @property
    def effective_draws(self) -> pd.Series:
        """How many independent draws each respondent's were worth."""
        values = self._by_respondent(self._posteriors.effective[:, None])[:, 0]
        return pd.Series(values, index=self._people.index, name="effective_draws")

    @property
    def sd(self) -> pd.Series:
        """The standard deviation of each item's utility, among people alike in the formula."""
        return pd.Series(self.params.to_numpy()[self._sd_places], self._item_index, name="sd")

    @property
    def sd_se(self) -> pd.Series:
        """The standard errors of ``sd``."""
        return pd.Series(self.se.to_numpy()[self._sd_places], self._item_index, name="se")

    @property
    def correlation(self) -> pd.DataFrame:
        """Items × items. Centring makes independent effects correlate at about -1 / (items - 1)."""
        return self._square(self._correlations()[0], 1.0)

    @property
    def correlation_se(self) -> pd.DataFrame:
        """The standard errors of ``correlation``."""
        jacobian = self._correlations()[1]
        variances = np.sum(jacobian @ self._posteriors.cov_of_covariance * jacobian, axis=1)
        return self._square(np.sqrt(np.maximum(variances, 0)), 0.0)

    @property
    def utilities(self) -> pd.DataFrame:
        """Respondents × items: posterior means, without attributes; NaN for those left out."""
        values = self._by_respondent(self._posteriors.means)
        return pd.DataFrame(values, self._people.index, self._item_index)

    @property
    def utility_se(self) -> pd.DataFrame:
        """The posterior standard deviations of ``utilities``, with the estimates' uncertainty."""
        values = self._by_respondent(self._posteriors.errors)
        return pd.DataFrame(values, self._people.index, self._item_index)

    def tidy(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return a row a parameter. The intervals of ``sd`` are symmetric in their logs."""
        table, own = super().tidy(level=level), self._sd_places
        sd, _, _, _, lower, _ = table.to_numpy()[own].T
        with np.errstate(over="ignore"):
            table.iloc[own, -2:] = sd[:, None] * np.exp(np.outer(1 - lower / sd, [-1, 1]))
        return table

    def population(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return each item's centred ``mean`` at the average covariates, and its ``sd``.

        Each comes with its standard error and interval.
        """
        predictor, count, working = self._study.predictor, len(self.items), self._working
        own = self._solution.estimate[: predictor.size], self._posteriors.mean_x[None]
        (row,), values, jacobian = predictor.linearised(*own)
        centring = np.kron(row, np.eye(count) - 1 / count) / predictor.unit
        mean, contrasts = (
            centring @ values.ravel(),
            np.pad(centring @ jacobian, ((0, 0), (0, count))),
        )
        se = np.sqrt(np.sum(contrasts @ working._cov * contrasts, 1))
        margin = critical_values(level, working._df_of(contrasts)) * se
        sd = self.tidy(level=level).iloc[self._sd_places][["estimate", "se", "lower", "upper"]]
        values = np.column_stack([mean, se, mean - margin, mean + margin, sd])
        names = [name + part for name in ("mean", "sd") for part in ("", "_se", "_lower", "_upper")]
        return pd.DataFrame(values, self._item_index, names)

    def first_choice_shares(self, items: Items = None) -> pd.Series:
        """Return the weighted share of the respondents who would pick each of ``items`` first.

        For paired comparisons, a pick is in proportion to the respondent's worths.
        """
        study, people, (names, places) = self._study, self._people, self._named(items)
        data, rows = study.data._with_items(study.predictor.items), np.flatnonzero(study.used)
        if study.predictor.attributes is not None:
            at, shown = data._shown_cells()
            if (
                np.bincount(at[np.isin(shown, places)], minlength=len(data))[rows] < len(names)
            ).any():
                raise DataError(
                    "Some answers lack some of these items, whose attributes are then unknown. "
                    "Describe the offer to predict(), and average what it returns."
                )
        offered = np.broadcast_to(places, (len(rows), len(places)))
        # The first place may have an advantage, so an item that is then dropped takes it.
        means = self._population.log_worths_of(data, rows, np.c_[offered[:, 0], offered])[..., 1:]
        known = self._predictive.known(data, None)[rows]
        chances = self._predictive.at_log_worths(self._FIRST_CHOICE, means, offered, known)[:, 0]
        owners = people.positions(study.data)[rows]
        weights = people.weights[owners] / np.bincount(owners)[owners]
        return pd.Series(weights @ chances / weights.sum(), self._item_index[places], name="share")

    def plot_spread(self, *, level: float = 0.95) -> "Figure":
        """Draw each item's mean with its interval, and how the respondents lie around it."""
        from rankjax.plots.random_effects import plot_population

        return plot_population(
            self.population(level=level), self.utilities, level, self._study.scale_name
        )

    def plot_correlation(self) -> "Figure":
        """Draw the correlations, with like items together."""
        from rankjax.plots.random_effects import plot_correlation

        return plot_correlation(self.correlation)

    def plot_utilities(
        self, respondents: Hashable | Iterable[Hashable] = None, *, level: float = 0.95
    ) -> "Figure":
        """Draw some respondents' utilities with their intervals; by default the first six."""
        from rankjax.plots.random_effects import plot_utilities

        means, se = self.utilities.dropna(), self.utility_se.dropna()
        chosen = list(means.index[:6]) if respondents is None else as_names(respondents)
        for name in chosen:
            if name not in means.index:
                raise unknown_name(name, means.index, "respondent")
        margins = critical_values(level, np.inf) * se.loc[chosen]
        centre, scale = self.population()["mean"], self._study.scale_name
        return plot_utilities(means.loc[chosen], margins, centre, level, scale)

    @property
    def _people(self) -> Respondents:
        return cast(Respondents, self._study.respondents)

    @property
    def _item_index(self) -> pd.Index:
        return pd.Index(self.items, name="item", tupleize_cols=False)

    @property
    def _sd_places(self) -> slice:
        return slice(self._study.predictor.size, None)

    def _by_respondent(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._people.cells[:, None] < 0, np.nan, values[self._people.cells])

    def _correlations(self) -> tuple[np.ndarray, np.ndarray]:
        effects, count = self._posteriors.effects, len(self.items)
        values, jacobian = effects.covariance.moments(effects.split(self._posteriors.vector)[1])
        return values[count:], jacobian[count:]

    def _square(self, above: np.ndarray, diagonal: float) -> pd.DataFrame:
        matrix = np.eye(len(self.items)) * diagonal
        one, two = np.triu_indices(len(matrix), 1)
        matrix[one, two] = matrix[two, one] = above
        return pd.DataFrame(matrix, self._item_index, self._item_index)

    @cached_property
    def _population(self) -> FittedNormal:
        return FittedNormal(self._study, self._posteriors.vector, self._posteriors)

    def _fit_facts(self) -> dict[str, str]:
        facts, own = super()._fit_facts(), self._posteriors
        facts.pop("Deviance", None)
        prior = own.effects.covariance.prior
        held = f"with a weak prior of weight {prior:g}" if prior else "without a prior"
        count = int((self._people.cells >= 0).sum()) if self.errors == "design" else None
        last = {
            "Respondents": format_count(count or self.total_weight),
            "Covariance": f"{own.effects.covariance.name}, {held}",
            "Likelihood": (
                f"simulated with {own.draws:,} draws a respondent, which are worth about "
                f"{np.median(own.effective):,.0f} independent ones; seed {own.seed}"
            ),
        }
        rows = f"{self.n_obs:,}" + f" ({self.n_dropped:,} left out)" * bool(self.n_dropped)
        return facts | {"Rows": rows} | last

    def _tables(self) -> dict[str, pd.DataFrame]:
        population = self.population()[["mean", "mean_se", "sd", "sd_se"]]
        return {
            "Estimates": self._summary_table().iloc[: self._study.predictor.size],
            "Centred utilities": population.sort_values("mean", ascending=False),
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairRandomEffects(RandomEffects, PairFit):
    """Random effects of respondents who made paired comparisons."""

    _FIRST_CHOICE = "worth"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingRandomEffects(RandomEffects, RankingFit):
    """Random effects of respondents who ranked items, or picked the best and worst."""
