"""Does a model fit? Its sample's tables, beside those of samples simulated from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from rankjax.data.frames import check_count
from rankjax.data.observations import Observations
from rankjax.errors import DataError
from rankjax.inference.derivatives import row_logliks
from rankjax.inference.model import Data, Model
from rankjax.inference.report import Report, Result, format_pvalue
from rankjax.inference.wald import critical_value
from rankjax.preference.fitting.approximate_search import approximated
from rankjax.preference.fitting.fit_tables import Cells, residuals
from rankjax.preference.fitting.new_answers import new_answers
from rankjax.preference.fitting.replicas import MAX_DRAWS, Tasks
from rankjax.preference.fitting.study import Study
from rankjax.preference.populations.base import FittedPopulation
from rankjax.runtime.batching import batch_size
from rankjax.runtime.computing import Runtime
from rankjax.runtime.progress import progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ITEMS = 3_000
MAX_CELLS = 50_000_000
"""The most draws × cells of the tables of a check."""

_BATCH_CELLS = 2_000_000  # rows × items that are simulated at once
_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitCheck(Result):
    """Observed shares beside fitted ones.

    Both tables have the ``observed`` and ``fitted`` share of the answers that showed the items,
    the range from ``lower`` to ``upper`` in which the model expects the observed share, and their
    gap in standard deviations as ``z``.

    Attributes:
        ranks: How often each ``item`` took each ``rank``. Tied and unordered items share theirs.
        pairs: How often each ``item`` was placed above each ``other``.
        tests: For each table and for both, the mean squared residual and its p-value.
    """

    ranks: pd.DataFrame
    pairs: pd.DataFrame
    tests: pd.DataFrame
    draws: int
    level: float
    notes: tuple[str, ...] = ()
    _title: str

    @property
    def pvalue(self) -> float:
        """How often the model gives tables as far from the fitted ones as those observed."""
        return float(self.tests.loc["both", "pvalue"])

    def tidy(self) -> pd.DataFrame:
        """Return both tables, indexed by ``table``, ``item`` and the rank or other item."""
        keys = [(name, *key) for name in ("ranks", "pairs") for key in getattr(self, name).index]
        index = pd.MultiIndex.from_arrays(
            [pd.Index(each, tupleize_cols=False) for each in zip(*keys, strict=True)],
            names=["table", "item", "cell"],
        )
        return pd.concat([self.ranks, self.pairs], ignore_index=True).set_axis(index)

    def plot(self) -> "Figure":
        """Draw both tables, with each cell's gap as a number and its ``z`` as a colour."""
        from rankjax.plots.check import plot_check

        return plot_check(self.ranks, self.pairs, self.pvalue, self.level)

    def _report(self) -> Report:
        cells = self.tidy()
        outside = np.count_nonzero(cells["z"].abs() > critical_value(self.level))
        verdict = (
            "the model misses these tables"
            if self.pvalue <= 1 - self.level
            else "no sign of misfit"
        )
        least = ", the least possible" * (self.pvalue * (self.draws + 1) < 1.5)
        facts = {
            "Model": self._title,
            "Simulated samples": f"{self.draws:,}",
            "p-value": f"{format_pvalue(self.pvalue)}{least}: {verdict}",
            "Cells": f"{outside:,} of {len(cells):,} lie outside their {self.level * 100:g}% range",
        }
        worst = cells.iloc[np.argsort(-cells["z"].abs().to_numpy(), kind="stable")[:_SHOWN]]
        tables = {"": self.tests, "Largest gaps": worst}
        return Report("Check of fit", facts, tables, self.notes, is_check=True)


class Checked(NamedTuple):
    """What a check needs of a fit."""

    title: str
    population: FittedPopulation
    simulate: Callable[..., Observations]


def check_fit(runtime: Runtime, fit: Checked, draws: int, level: float, seed: int) -> FitCheck:
    """Simulate the fitted tasks, and place the observed tables among the simulated ones."""
    study, critical = fit.population.study, critical_value(level)
    check_count("draws", draws, 19, MAX_DRAWS)
    random = np.random.default_rng(check_count("seed", seed, 0))
    cells, tasks = _cells(study, draws), Tasks.of(study)
    free = fit.population.checked_parameters()[1]
    # The covariates' effects barely shape the tables of the whole sample, so they come last.
    free = free[np.argsort(np.isin(free, study.predictor.covariate_effects), kind="stable")]
    chosen, notes = free[: draws // 3], _notes(study, tasks, len(free), draws)
    measure = partial(_measured, runtime, fit, tasks, cells, chosen)
    load = max(len(tasks.data) * cells.items, study.answers.pieces.orders().first.size)
    rounds = -(-draws // (batch_size(load, _BATCH_CELLS) if fit.population.stacks else 1))
    size = -(-draws // rounds)
    stacked, parts = tasks.copies(size), [measure(tasks.copies(1), 1)]
    for own in progress(random.integers(2**62, size=rounds).tolist(), "Simulating"):
        parts.append(measure(fit.simulate(newdata=stacked, seed=own), size))
    totals, scores = (np.vstack(each)[: draws + 1] for each in zip(*parts, strict=True))

    found = residuals(totals, scores, 1.0 if tasks.weights is None else tasks.weights.mean())
    chances = cells.chances(study.answers.pieces.orders(), study.answers.pieces.weights)
    # Rounding in running sums must not make a cell that nobody could fill look possible.
    seen, by_rank = chances > 1e-9, np.arange(cells.size) < cells.items * cells.ranks
    margin = critical * found.spread
    shares = np.array([totals[0], found.expected, found.expected - margin, found.expected + margin])
    shares = (shares / np.where(seen, chances, 1)).clip(0, 1)
    table = pd.DataFrame(shares.T, columns=["observed", "fitted", "lower", "upper"])
    table["z"] = (totals[0] - found.expected) / found.spread
    items = pd.Index(study.predictor.items, tupleize_cols=False)
    places = np.indices((cells.items, cells.ranks)).reshape(2, -1)
    ranks = pd.MultiIndex([items, range(1, cells.ranks + 1)], places, names=["item", "rank"])
    pairs = pd.MultiIndex([items] * 2, np.divmod(cells.pairs, cells.items), names=["item", "other"])
    squares = [(found.studentised[:, own & seen] ** 2).mean(axis=1) for own in (by_rank, ~by_rank)]
    return FitCheck(
        ranks=table[by_rank].set_axis(ranks)[seen[by_rank]],
        pairs=table[~by_rank].set_axis(pairs)[seen[~by_rank]],
        tests=_tests(np.array([*squares, np.mean(squares, axis=0)])),
        draws=draws,
        level=level,
        notes=notes,
        _title=fit.title,
    )


def _cells(study: Study, draws: int) -> Cells:
    count = len(study.predictor.items)
    if count > MAX_ITEMS:
        raise DataError(
            f"A check tabulates every pair of {count:,} items, past the limit of {MAX_ITEMS:,} "
            "items. Compare models by score() on held-out answers instead."
        )
    cells = Cells.of(study.answers.pieces)
    if cells.size * draws > MAX_CELLS:
        raise DataError(
            f"{draws:,} draws of {cells.size:,} cells are past the limit of {MAX_CELLS:,}. Use "
            "fewer draws, or compare models by score() on held-out answers."
        )
    return cells


def _notes(study: Study, tasks: Tasks, parameters: int, draws: int) -> tuple[str, ...]:
    notes = []
    if parameters > draws // 3:
        notes.append(
            f"With {draws:,} draws the check allows for only {draws // 3:,} of the {parameters:,} "
            "estimated parameters, so it is lenient. More draws allow for more."
        )
    if study.sample.rows.sampled:
        notes.append(
            "The tables have the design's weights, but the simulated respondents are independent. "
            "If clusters differ in ways that the model lacks, that counts as misfit."
        )
    elif tasks.weights is not None:
        notes.append("The weights are not whole numbers, so they are taken as sampling weights.")
    return tuple(notes)


def _tests(statistics: np.ndarray) -> pd.DataFrame:
    """The first column is the observed sample's, and counts as one of the draws."""
    pvalues = (statistics >= statistics[:, :1] - 1e-9).mean(axis=1)
    index = pd.Index(["ranks", "pairs", "both"], name="table")
    return pd.DataFrame({"statistic": statistics[:, 0], "pvalue": pvalues}, index=index)


def _measured(
    runtime: Runtime,
    fit: Checked,
    tasks: Tasks,
    cells: Cells,
    chosen: np.ndarray,
    data: Observations,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the tables and the scores of so many samples, which ``data`` stacks."""
    from scipy import sparse

    new, size = new_answers(fit.population.study, data), len(tasks.data)
    weights = np.tile(np.ones(size) if tasks.weights is None else tasks.weights, count)
    samples = sparse.csr_array((weights, np.arange(len(weights)), size * np.arange(count + 1)))
    pieces = new.answers.pieces
    links = (samples @ pieces.sample.counts(len(pieces.weights))).tocoo()
    totals = cells.totals(pieces.orders(), links.data, (links.row, links.col), count)

    likelihood, sample = fit.population.likelihood_of(runtime, new)
    vector = fit.population.checked_parameters()[0]
    likelihood = approximated(likelihood) or likelihood  # its scores span much the same directions
    placed, rows = likelihood.placed(runtime)[0], len(likelihood.weights)
    shares, places = samples @ sample.counts(rows), np.arange(len(vector))
    scores = (
        runtime.run(_directional_scores, vector, places == at, placed, model=likelihood.model)[
            :rows
        ]
        for at in chosen
    )
    return totals, np.column_stack([shares @ each for each in scores])


def _directional_scores(vector: Array, direction: Array, data: Data, *, model: Model) -> Array:
    along = jnp.asarray(direction, vector.dtype)
    return jax.jvp(partial(row_logliks, data=data, model=model), (vector,), (along,))[1]
