"""What every fit of worths offers, with or without classes."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from rankjax.data.frames import Table, as_names, unknown_name
from rankjax.data.new_data import fitted_columns
from rankjax.data.observations import Observations
from rankjax.data.occasions import Waves
from rankjax.errors import DataError, warn
from rankjax.inference.comparability import Comparability
from rankjax.inference.jax_model import JaxModel
from rankjax.inference.likelihood_fit import LikelihoodFit
from rankjax.inference.rank_intervals import RankIntervals
from rankjax.inference.report import Extras
from rankjax.inference.wald import critical_values
from rankjax.preference.fitting.options import FitOptions
from rankjax.preference.fitting.standard_errors import options_of
from rankjax.preference.fitting.study import Study
from rankjax.preference.populations.base import FittedPopulation
from rankjax.preference.populations.pooled import FittedPooled
from rankjax.preference.results import worths
from rankjax.preference.results.check import Checked, FitCheck, check_fit
from rankjax.preference.results.offers import as_newdata, check_equal_attributes, held_out
from rankjax.preference.results.overview import worth_table
from rankjax.preference.results.predictive import Predictive
from rankjax.preference.results.worths import Coefficients
from rankjax.recipes import recorded
from rankjax.runtime.batching import slices
from rankjax.runtime.computing import ComputeChoice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Items = Iterable[Hashable] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PreferenceFit(LikelihoodFit):
    """A fitted model of the items' worths. ``params`` is indexed by term and item.

    Methods that take ``newdata`` return rows for each of its rows, by default for each
    combination of covariate values in the data, and in a mixture for each class. Worths are those
    of items that are equal in any attributes.

    Attributes:
        deviance: Twice the log-likelihood's distance from that of the saturated table of
            answers × covariate sets. NaN for the swap ``likelihood``, which has none.
    """

    deviance: float
    _study: Study
    _table_shape: tuple[int, int] | None  # the saturated table's sets, and the cells in each
    _options: FitOptions | None = None

    _PREDICTIVE: ClassVar[type[Predictive]] = Predictive

    if TYPE_CHECKING:  # each kind of data gives it a signature of its own

        def simulate(self, *, newdata: Table = None, seed: int = 0) -> Observations:
            """Draw simulated answers from the fitted model."""

    @property
    def items(self) -> list[Any]:
        """The items' names."""
        return list(self._study.predictor.items)

    @property
    def residual_df(self) -> int | None:
        """The deviance's degrees of freedom; None where some answers are incomplete."""
        if self._table_shape is None:
            return None
        sets, cells = self._table_shape
        return sets * (cells - 1) - len(self.params)

    @property
    def bic_cells(self) -> float:
        """The BIC of Francis, Dittrich and Hatzinger: deviance + p · ln(cells of the table).

        Its p counts one total for each covariate set, and not the masses of the classes.
        """
        self._need_likelihood("BIC")
        if self._table_shape is None:
            raise DataError("bic_cells needs complete answers, which fill a table. Use bic.")
        (sets, cells), own = self._table_shape, self._comparability
        masses = own.classes + own.careless - 1
        count = (len(self.params) - masses + sets) * (self._weighting_effect or 1)
        return self.deviance + count * math.log(sets * cells)

    def worths(self, newdata: Table = None, *, level: float = 0.95) -> pd.DataFrame:
        """Return each item's ``worth``, which sum to one, with ``se``, ``lower`` and ``upper``."""
        table, x = self._sets(newdata)
        chunks = []
        for rows, classes in self._coefficients(x):
            parts = [worths.worth_columns(each, rows, level) for each in classes]
            chunks.append({name: np.stack([own[name] for own in parts], 1) for name in parts[0]})
        columns = {
            name: np.concatenate([own[name] for own in chunks]).ravel() for name in chunks[0]
        }
        return pd.DataFrame(columns, index=self._index(table, "item"))

    def odds(self, newdata: Table = None, *, level: float = 0.95) -> pd.DataFrame:
        """Return the ratio of each ``item``'s worth to each ``other``'s, with its interval.

        These are the odds that the item wins a paired comparison. In the pattern model they are
        the odds between two rankings that differ only by swapping the two as neighbours.
        """

        def columns(fit: Coefficients, x: np.ndarray) -> dict[str, np.ndarray]:
            log_worth, variances = x @ fit.values, worths.difference_variances(fit.log_worth_cov(x))
            margin = (critical_values(level, fit.difference_df(x)) * np.sqrt(variances)).ravel()
            centre = (log_worth[:, None] - log_worth[None, :]).ravel()
            with np.errstate(over="ignore"):
                ends = np.exp([centre, centre - margin, centre + margin])
            return dict(zip(("odds", "lower", "upper"), ends, strict=True))

        table = self._by_set(newdata, columns, "item", "other")
        return table[table.index.codes[-1] != table.index.codes[-2]]

    def leaderboard(
        self,
        newdata: Table = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        draws: int = 1_000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """List the items from the best down, with intervals for rank, log worth and worth.

        Log worths are centred on zero, so they do not depend on the reference item. An item's
        rank interval leaves out a rank only where tests against the other items rule it out, so
        it holds however close they are. An item that no answer includes comes last, without a rank.

        With ``simultaneous``, the rank intervals of one covariate row and class hold for all items
        at once. Their critical values come from ``draws`` draws under ``seed``, and from more
        where that could change them.
        """
        count, placed = len(self.items), ~self._study.unplaced
        intervals = RankIntervals(count, simultaneous, level, draws, seed)
        columns = partial(worths.leaderboard_columns, placed=placed, intervals=intervals)
        table = self._by_set(newdata, columns, "item")
        shares = self.worths(newdata, level=level)[["worth", "lower", "upper"]]
        table[["worth", "worth_lower", "worth_upper"]] = shares.to_numpy()
        return table.iloc[np.lexsort([table["rank"], np.arange(len(table)) // count])]

    def quasi_variances(self, newdata: Table = None) -> pd.DataFrame:
        """Return one variance an item, such that any two add up to that of their difference.

        They are on the log-worth scale, and let readers compare any two items without the
        covariance matrix. ``worst_error`` is the largest relative error that this makes in the
        standard error of a difference with that item.
        """

        def columns(fit: Coefficients, x: np.ndarray) -> dict[str, np.ndarray]:
            quasi = worths.quasi_variance_columns(fit.log_worth_cov(x))
            return {"log_worth": x @ fit.values, **quasi}

        return self._by_set(newdata, columns, "item")

    def score(self, new_data: Waves | None = None, *, newdata: Waves | None = None) -> pd.Series:
        """Return the log predictive probability of each row's answer. Higher is better.

        Its mean over held-out answers compares any models of the same data. A mixture averages
        over the posterior of a respondent whom it was fitted to, and over the prior for others.
        Weights play no part. A row that cannot be scored gets NaN, with a warning. Where a
        whole pattern has several rows they share its score equally, so sum them within respondents.

        Args:
            new_data: Rankings or comparisons of some or all of the fitted items. Repeated answers
                are given as they were to the fit.
            newdata: The same, under the name that ``predict`` gives it.
        """
        return self._predictive.score(held_out(new_data, newdata))

    @recorded
    def check(self, *, draws: int = 199, level: float = 0.95, seed: int = 0) -> FitCheck:
        """Compare the observed item-by-rank and pairwise tables with the fitted ones.

        The model answers the same tasks ``draws`` times. The result has both tables with ranges
        at ``level``, an overall ``pvalue`` that allows for the fitting, and a ``plot()``.
        """
        checked = Checked(self._title, self._population, self.simulate)
        with self._solution.choice.compute() as runtime:
            return check_fit(runtime, checked, draws, level, seed)

    def as_jax(self) -> JaxModel:
        """Return the model as pure JAX functions, with these estimates as its ``params``.

        Example:
            >>> import rankjax as rj
            >>> model = rj.fit_pattern(rj.datasets.simulated_survey(), "sex").as_jax()
            >>> by_respondent = model.log_prob(model.params, model.data)
        """
        options = partial(options_of, self, self._options)
        return as_jax_model(
            self._population, type(self), options, self._solution.choice, self._title
        )

    def plot(self, newdata: Table = None, *, level: float = 0.95) -> "Figure":
        """Draw the worths with their intervals, by covariate values and class.

        By default factors take all their levels, and the first continuous covariate runs over
        its range while others stay at their medians.
        """
        from rankjax.plots.worths import plot_worths

        table = self._study.covariates.table
        if newdata is None and len(table.columns):
            from rankjax.plots.worths import plotting_grid

            newdata = plotting_grid(table, list(self._study.predictor.encoding.levels))
        return plot_worths(
            self.worths(newdata, level=level), self._population.labels is not None, level
        )

    @property
    def _comparability(self) -> Comparability:
        return super()._comparability._replace(study=self._study, table=self._population.table)

    @cached_property
    def _population(self) -> FittedPopulation:
        return FittedPooled(self._study, self._solution.optimum.vector, self._solution.likelihood)

    @property
    def _predictive(self) -> Predictive:
        return self._PREDICTIVE(self._population, self._solution.choice)

    def _named(self, items: Items) -> tuple[list[Hashable], np.ndarray]:
        """Check the items that a caller names, by default all, and find their places."""
        fitted = self.items
        names = fitted if items is None else as_names(items)
        for name in names:
            if name not in fitted:
                raise unknown_name(name, fitted, "item")
        if len(set(names)) < max(len(names), 2):
            raise DataError("items must name two or more different items.")
        places = {name: at for at, name in enumerate(fitted)}
        return names, np.array([places[name] for name in names])

    def _coefficients(self, x: np.ndarray) -> Iterator[tuple[np.ndarray, list[Coefficients]]]:
        """For some rows of ``x`` at a time, yield each class's coefficients and what they take."""
        predictor, population = self._study.predictor, self._population
        maps, step = population.class_maps(len(self.params)), predictor.rows_at_once or len(x)
        for run in slices(len(x), step):
            classes = []
            for vector, to_class in zip(population.class_vectors, maps, strict=True):
                rows, values, jacobian = predictor.linearised(vector, x[run])
                jacobian = jacobian @ to_class
                cov = (jacobian @ (jacobian @ self._working._cov).T).reshape(values.shape * 2)
                degrees = self._working._cluster_degrees()
                degrees = degrees and degrees.mapped(jacobian)
                classes.append(Coefficients(values, cov, self.design_df, degrees))
            yield rows, classes

    def _sets(self, newdata: Table) -> tuple[pd.DataFrame, np.ndarray]:
        covariates = self._study.covariates
        if newdata is None:
            return covariates.table, covariates.matrix
        frame = as_newdata(newdata)
        check_equal_attributes(self._study, frame)
        variables = fitted_columns(frame, covariates.encoding.variables)
        return frame[variables], covariates.encoding.encode(frame)

    def _index(self, table: pd.DataFrame, *item_levels: str) -> pd.Index:
        """Covariate values, then the class, then an item for each of ``item_levels``."""
        items = pd.Index(self.items, tupleize_cols=False)
        inner = [] if self._population.labels is None else [self._population.labels]
        inner += [items.rename(name) for name in item_levels]
        positions = np.indices((len(table), *map(len, inner))).reshape(len(inner) + 1, -1)
        outer = [pd.factorize(table[name]) for name in table.columns]
        levels = [*(pd.Index(np.asarray(values)) for _, values in outer), *inner]
        codes = [*(own[positions[0]] for own, _ in outer), *positions[1:]]
        if not levels:
            return pd.RangeIndex(len(table))
        index = pd.MultiIndex(levels, codes, names=[*table.columns, *(each.name for each in inner)])
        return index if len(levels) > 1 else index.get_level_values(0)

    def _by_set(
        self,
        newdata: Table,
        columns: Callable[[Coefficients, np.ndarray], dict[str, np.ndarray]],
        *item_levels: str,
    ) -> pd.DataFrame:
        table, x = self._sets(newdata)
        chunks = self._coefficients(x)
        parts = [columns(each, row) for rows, own in chunks for row in rows for each in own]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return pd.DataFrame(joined, index=self._index(table, *item_levels))

    def _fit_facts(self) -> dict[str, str]:
        predictor, facts = self._study.predictor, super()._fit_facts()
        df = self.residual_df
        on = "" if df is None or not 0 <= df < 10**9 else f" on {df:,} df"
        model = {"Formula": predictor.encoding.formula, "Items": f"{len(predictor.items):,}"}
        model |= predictor.facts()
        if predictor.attributes is not None:
            model["Attributes"] = predictor.attributes.encoding.formula
        model["Scale"] = self._study.scale_name + predictor.origin
        if ridge := self._study.specification.ridge:
            model["Prior"] = (
                f"ridge {ridge:g}: centred log-worth effects are shrunk toward zero, as if normal "
                f"with standard deviation {ridge**-0.5:.3g}"
            )
        if self._comparability.criteria:  # or it tests nothing
            facts["Deviance"] = f"{self.deviance:z,.2f}{on}"
        return model | facts

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        if "Estimates" in tables and not self._study.predictor.encoding.variables:
            tables["Worths"] = self._worth_overview()
        return tables

    def _extras(self) -> Extras:
        study, count = self._study, len(self.items)
        tables = {"Worths, which sum to one": partial(worth_table, study, self.worths)}
        load = max(self.n_obs, self.total_weight) * count
        return Extras(
            reading=study.data._overview(),
            tables=tables if study.predictor.encoding.variables else {},
            check=self.check,
            check_load=load if self.likelihood == "exact" else load * count,  # drawn by chains
        )

    def _worth_overview(self) -> pd.DataFrame:
        if (labels := self._population.labels) is None:
            return self.worths().sort_values("worth", ascending=False)
        by_class = worths.softmax(self._population.log_worths(np.ones((1, 1)))[0]).T
        return pd.DataFrame(by_class, pd.Index(self.items, name="item"), labels)


def as_jax_model(
    population: FittedPopulation,
    kind: type[PreferenceFit],
    options: Callable[[], FitOptions],
    choice: ComputeChoice,
    title: str,
) -> JaxModel:
    """Return a population's functions, whose ``result`` is of this ``kind``."""

    def describe(vector: np.ndarray) -> PreferenceFit:
        with choice.compute() as runtime:
            fields, cautions = population.describe(runtime, vector, options())
        for caution in cautions:
            warn(caution)
        return kind(**fields, _study=population.study, _options=options())

    return JaxModel(population.functions(), describe, title)
