"""The pattern × covariate table as Poisson counts: the likelihood that ``mixing="cell"`` mixes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.base import Answers
from rankjax.data.grouping import group_matrix
from rankjax.errors import DataError
from rankjax.inference.model import Data, Likelihood, Packing, Parameters
from rankjax.kernels import _poisson_mixture
from rankjax.preference.fitting.study import Study
from rankjax.preference.model import PredictorModel
from rankjax.preference.predictors.base import Predictor
from rankjax.preference.priors import Prior

MAX_CELLS = 2_000_000
MAX_SETS = 500


class TableRows(NamedTuple):
    """One row of the table for each covariate set."""

    x: Any
    position: Any  # among the log totals
    counts: Any
    constant: Any


class TableColumns(NamedTuple):
    """``Inputs`` without their covariates, and the fields of ``Patterns``."""

    predictor: Predictor
    prior: Prior | None
    scores: Any
    counts: Any

    def log_odds(self, utility: Any, extra: Parameters) -> Any:
        """Return rows × patterns, up to a constant in each row."""
        further = (extra[name][..., None] * each[None] for name, each in self.counts.items())
        return sum(further, utility @ self.scores)


@dataclass(frozen=True)
class CellModel(PredictorModel):
    """It adds to the family's parameters one log total for each covariate set.

    Attributes:
        parallel: Whether classes will differ by the same amounts in every set.
    """

    parallel: bool = False

    def loglik(self, params: Parameters, data: Data) -> Array:
        log_mean = _log_mean(params, data.rows, data.shared)
        return data.rows.counts * log_mean - jnp.exp(log_mean) - data.rows.constant

    def mixed_total(self, params: Any, prior: Array, data: Data, weights: Array) -> Array | None:
        if not self.parallel:
            return None
        rows, _, columns = data
        log_mean = _log_mean(jax.tree.map(lambda leaf: leaf[0], params), rows, columns)
        gaps = jax.tree.map(lambda leaf: leaf - leaf[:1], params)
        one_set = jax.tree.map(lambda leaf: leaf[:1], rows)
        shifts = jax.vmap(_log_mean, (0, None, None))(gaps, one_set, columns)[:, 0]
        total = _poisson_mixture.log_likelihood(log_mean, shifts, prior, rows.counts, weights)
        return total - jnp.vdot(weights, rows.constant)


class Cell(NamedTuple):
    """A cell of the table: its row, and its own column of the patterns' scores and counts."""

    row: TableRows
    scores: Any
    counts: Any


@dataclass(frozen=True)
class OneCellModel(PredictorModel):
    """``CellModel`` with a row for each cell."""

    def loglik(self, params: Parameters, data: Data) -> Array:
        return self._each(CellModel(self.packing).loglik, params, data)

    def sample(self, key: Array, params: Parameters, data: Data) -> Cell:
        means = jnp.exp(self._each(lambda at, x: _log_mean(at, x.rows, x.shared), params, data))
        counts = jax.random.poisson(key, means).astype(means.dtype)
        constant = jax.scipy.special.gammaln(counts + 1)
        return data.rows._replace(row=data.rows.row._replace(counts=counts, constant=constant))

    def _each(
        self, fn: Callable[[Parameters, Data], Array], params: Parameters, data: Data
    ) -> Array:
        def one(cell: Cell) -> Array:
            row, scores, counts = jax.tree.map(lambda leaf: leaf[None], cell)
            row = row._replace(counts=row.counts[None], constant=row.constant[None])
            return fn(
                params, Data(row, None, data.shared._replace(scores=scores.T, counts=counts))
            )[0, 0]

        return jax.vmap(one)(data.rows)


def by_cell(table: Likelihood) -> Likelihood:
    """Give each cell of a ``cell_likelihood`` a row."""
    (rows, _, columns), (sets, patterns) = (
        table.data,
        np.indices(table.weights.shape).reshape(2, -1),
    )
    row = TableRows(rows.x[sets], rows.position[sets], rows.counts.ravel(), rows.constant.ravel())
    cells = Cell(
        row, *jax.tree.map(lambda leaf: leaf.T[patterns], (columns.scores, columns.counts))
    )
    data = Data(cells, None, columns._replace(scores=None, counts=None))
    return Likelihood(
        OneCellModel(table.model.packing), data, table.weights.ravel(), table.penalised
    )


def _log_mean(params: Parameters, rows: TableRows, columns: Any) -> Array:
    extra = {name: params[name][None] for name in columns.counts}
    log_odds = columns.log_odds(columns.predictor._at_rows(params, rows.x), extra)
    return params["totals"][rows.position][:, None] + log_odds


def check_table(answers: Answers) -> None:
    """Refuse data whose table cannot be laid out."""
    if answers.table_shape is None:
        raise DataError(
            "mixing='cell' needs complete answers, since each must fall in one cell of the "
            "pattern table. Use mixing='respondent'."
        )
    sets, patterns = answers.table_shape
    if patterns * sets > MAX_CELLS or sets > MAX_SETS:
        raise DataError(
            f"mixing='cell' would need a table of {patterns:,} patterns × {sets:,} covariate sets, "
            f"past the limit of {MAX_CELLS:,} cells and {MAX_SETS} sets. Use mixing='respondent'."
        )


def cell_likelihood(
    study: Study, vector: np.ndarray, varying: np.ndarray
) -> tuple[Likelihood, np.ndarray, np.ndarray]:
    """Build the table for the covariate sets that have weight, given a one-class fit's ``vector``.

    Also returns that fit's vector in this model, and each answer's cell in the flat table, which
    is -1 for one of weight zero that has none.
    """
    from scipy.special import gammaln, logsumexp

    answers, predictor, prior = study.answers, study.predictor, study.prior
    patterns = study.family._patterns(answers)
    x = study.covariates.matrix[study.covariates.sets[answers.counted_sets]]
    size = len(patterns.codes)
    groups, first = group_matrix(np.vstack([patterns.codes, answers.orders().first]))
    counted, pattern = answers.counted_sets, first[groups[size:]]
    inside = counted[answers.sets] & (pattern < size)
    cells = np.where(inside, (counted.cumsum() - 1)[answers.sets] * size + pattern, -1)
    counts = np.bincount(cells[inside], answers.weights[inside], len(x) * size).reshape(len(x), -1)
    columns = TableColumns(predictor.function, prior, patterns.scores, patterns.counts)
    utility = predictor.log_worths(vector, x) / predictor.unit
    log_odds = columns.log_odds(utility, predictor.packing.unpack(vector[None]))
    start = np.r_[vector, np.log(counts.sum(axis=1)) - logsumexp(log_odds, axis=1)]
    alike = predictor.shifting((x == x[:1]).all(axis=0))[: predictor.count]
    packing = Packing((*predictor.packing.shapes, ("totals", (len(x),))))
    model = CellModel(packing, parallel=bool(alike[varying[: predictor.count]].all()))
    rows = TableRows(x, np.arange(len(x), dtype=np.int32), counts, gammaln(counts + 1))
    table = Likelihood(model, Data(rows, None, columns), np.ones(counts.shape), prior is not None)
    return table, start, cells


def saturated_counts(counts: np.ndarray) -> float:
    """Return the log-likelihood of Poisson counts that are their own means."""
    from scipy.special import gammaln, xlogy

    return float((xlogy(counts, counts) - counts - gammaln(counts + 1)).sum())
