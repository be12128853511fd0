"""Relate class membership to variables that were not in the model."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from rankjax.data.answers.sample import Sample
from rankjax.data.formula import encode, formula_variables
from rankjax.data.grouping import group_matrix, group_rows
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, listing, warn
from rankjax.inference.likelihood_fit import LikelihoodFit
from rankjax.inference.model import Data, Likelihood, Model, Packing, Parameters
from rankjax.inference.optimisers import Stopping, by_newton
from rankjax.inference.runtime import Runtime
from rankjax.inference.solved import Solution
from rankjax.inference.wald import critical_value
from rankjax.preference.fitting.options import FitOptions
from rankjax.preference.fitting.standard_errors import likelihood_fields, reported_params
from rankjax.preference.fitting.study import weighted_rows


class ClassShares(NamedTuple):
    """Each distinct row's covariates, and its share in each class."""

    x: Any
    shares: Any


@dataclass(frozen=True)
class Multinomial(Model):
    """The log odds of each class against the last are linear in covariates."""

    def loglik(self, params: Parameters, data: Data) -> Array:
        logits = jnp.pad(data.rows.x @ params["logits"], ((0, 0), (0, 1)))
        return jnp.sum(data.rows.shares * jax.nn.log_softmax(logits, axis=1), axis=1)


def class_table(
    outside: pd.DataFrame, shares: np.ndarray, weights: np.ndarray, classes: pd.Index
) -> pd.DataFrame:
    """Sum the respondents' weighted class shares within each combination of outside values."""
    if not len(outside.columns):
        raise DataError("Name at least one variable to count the classes by.")
    keep = _usable(UsedRows.of(outside.index), outside, list(outside.columns), shares).kept
    groups, first = group_rows(outside[keep], list(outside.columns))
    counts = [np.bincount(groups, column * weights[keep]) for column in shares[keep].T]
    index = outside[keep].iloc[first].set_index(list(outside.columns)).index
    return pd.DataFrame(np.column_stack(counts), index=index, columns=classes)


def log_odds(first: pd.Series, second: pd.Series, level: float) -> pd.DataFrame:
    """Return empirical log odds of two columns of counts, with Woolf's standard errors."""
    first, second = first + 0.5, second + 0.5
    estimate, se = np.log(first / second), np.sqrt(1 / first + 1 / second)
    margin = critical_value(level) * se
    ends = {"lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame({"log_odds": estimate, "se": se, **ends})


def regression(
    runtime: Runtime,
    formula: str,
    outside: pd.DataFrame,
    shares: np.ndarray,
    weights: np.ndarray,
    options: FitOptions,
) -> LikelihoodFit:
    """Fit the multinomial logit of class shares on a formula."""
    design = options.design
    used = weighted_rows(runtime, outside.index, weights if design is None else None, design)
    used = _usable(used, outside, formula_variables(formula, outside), shares)
    keep, notes = used.kept, []
    empty = np.flatnonzero(weights[keep] @ shares[keep] == 0) + 1
    if len(empty):
        raise DataError(
            f"No respondent in these rows is assigned to class {listing(empty)}. Use "
            "method='expected', or fewer classes."
        )
    covariates = encode(
        formula, outside[keep], weights=weights[keep], sampled=used.sampled
    ).rebased()
    distinct, first = group_matrix(np.column_stack([covariates.sets, shares[keep]]))
    merged = used.merge([(distinct, len(first))])
    rows = ClassShares(covariates.matrix[covariates.sets[first]], shares[keep][first])
    encoding, others = covariates.encoding, shares.shape[1] - 1
    model = Multinomial(Packing((("logits", (len(encoding.columns), others)),)))
    likelihood = Likelihood(model, Data(rows), merged.weights)
    labels = [(column, label + 1) for column in encoding.columns for label in range(others)]
    optimum = by_newton(runtime, likelihood, np.zeros(len(labels)), Stopping())
    solution = Solution(likelihood, optimum, np.ones(len(labels), bool), np.arange(len(labels)))
    endless = solution.runaway(np.repeat(1 / np.abs(rows.x).max(axis=0), others))
    if (loose := endless | solution.unidentified).any():
        named = listing((labels[at] for at in np.flatnonzero(loose)), 3)
        message = (
            f"The effects {named} have no finite estimate, as a class is absent from a level. "
            "Merge levels, or use method='expected'."
        )
        notes.append(warn(message))
    sample = Sample(used, merged.groups, used.total, notes=(*notes, *covariates.notes))
    fields = likelihood_fields(runtime, sample, solution, options, labels)
    scale = f"log odds against class {others + 1}, taking the classes as known"
    fields["_facts"] = {"Formula": encoding.formula, "Scale": scale, **fields["_facts"]}
    terms = {
        term: [column * others + label for column in at for label in range(others)]
        for term, at in encoding.terms.items()
    }
    blocks = [np.kron(encoding.working_basis, np.eye(others))] * encoding.rebased
    fields |= reported_params(optimum.vector, blocks, labels, "class")
    return LikelihoodFit(**fields, _terms=terms, _title="Regression of class")


def _usable(rows: UsedRows, outside: pd.DataFrame, variables: list, shares: np.ndarray) -> UsedRows:
    """Keep the fitted respondents who have every variable, and warn only of new losses."""
    return rows.without(shares.sum(axis=1) == 0, None).complete(outside, variables)
