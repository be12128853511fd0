"""Relate class membership to variables that were not in the model."""

from dataclasses import dataclass, replace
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
from rankjax.inference.cautions import Labels
from rankjax.inference.likelihood_fit import LikelihoodFit
from rankjax.inference.linearised import LinearisedSolution
from rankjax.inference.model import Data, Likelihood, Model, Packing, Parameters
from rankjax.inference.optimisers import Stopping, by_newton
from rankjax.inference.solved import Solution
from rankjax.inference.wald import critical_value
from rankjax.preference.fitting.options import FitOptions
from rankjax.preference.fitting.standard_errors import likelihood_fields, reported_params
from rankjax.preference.fitting.study import weighted_rows
from rankjax.preference.fitting.three_step import Evidence, FirstStep

METHODS = ("assigned", "expected", "ml", "two_step")
_CORRECTIONS = {False: "three-step ML", True: "two-step ML, by each respondent's own likelihood"}
_SHRUNK = (
    "Taking the classes as known shrinks these effects toward zero, so their intervals miss the "
    "true ones too often. Pass method='ml' to correct that."
)


class ClassShares(NamedTuple):
    """Each distinct row's covariates, and its share in each class."""

    x: Any
    shares: Any


@dataclass(frozen=True)
class Multinomial(Model):
    """The log odds of each class against the last are linear in covariates.

    If the classes are ``latent``, a row's shares are the chances of what was seen, by class.
    """

    latent: bool = False

    def loglik(self, params: Parameters, data: Data) -> Array:
        logits = jnp.pad(data.rows.x @ params["logits"], ((0, 0), (0, 1)))
        if self.latent:
            return jnp.log(jnp.sum(data.rows.shares * jax.nn.softmax(logits, axis=1), axis=1))
        return jnp.sum(data.rows.shares * jax.nn.log_softmax(logits, axis=1), axis=1)

    def outcome_totals(self, data: Data, weights: np.ndarray) -> tuple[float, ...]:
        return tuple(weights @ data.rows.shares)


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
    formula: str,
    outside: pd.DataFrame,
    first_step: FirstStep,
    method: str,
) -> LikelihoodFit:
    """Fit the multinomial logit of class on a formula, against the last of the classes."""
    runtime = first_step.runtime
    design, weights, classes = first_step.design, first_step.respondents.weights, first_step.labels
    shares, evidence = first_step.posterior, None
    if method in ("ml", "two_step"):
        first_step.check_correctable()
        evidence = Evidence(first_step, own=method == "two_step" or not first_step.alike)
        used = replace(UsedRows.of(outside.index, weights), sampled=design is not None)
    elif design is not None and first_step.respondents.owners is not None:
        raise DataError(
            "The design's rows are answers, but this regression's are respondents. Use "
            "method='ml', or refit the mixture with membership=; both allow for the design."
        )
    else:
        used = weighted_rows(runtime, outside.index, weights if design is None else None, design)
    used = _usable(used, outside, formula_variables(formula, outside), shares)
    if method != "expected":
        shares = (
            np.eye(len(classes))[shares.argmax(axis=1)] if evidence is None else evidence.values
        )
    keep, notes = used.kept, []
    empty = classes[weights[keep] @ shares[keep] == 0]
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
    model = Multinomial(
        Packing((("logits", (len(encoding.columns), others)),)), evidence is not None
    )
    likelihood = Likelihood(model, Data(rows), merged.weights)
    labels = [(column, label) for column in encoding.columns for label in classes[:-1]]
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
    options = FitOptions(design if evidence is None else None, sampling=first_step.sampling)
    fields = likelihood_fields(runtime, sample, solution, options, labels)
    treatment = "taking the classes as known"
    if evidence is None:
        fields["notes"] += (_SHRUNK,)
    else:
        treatment = f"corrected for misclassification ({_CORRECTIONS[evidence.own]})"
        x = np.zeros((len(keep), len(encoding.columns)))
        x[keep] = covariates.matrix[covariates.sets]
        errors = _corrected_errors(evidence, x, solution, labels)
        fields |= errors | {"notes": (*fields["notes"], *errors.get("notes", ()))}
    scale = f"log odds against class {classes[-1]}, {treatment}"
    fields["_facts"] = {"Formula": encoding.formula, "Scale": scale, **fields["_facts"]}
    terms = {
        term: [column * others + label for column in at for label in range(others)]
        for term, at in encoding.terms.items()
    }
    blocks = [np.kron(encoding.working_basis, np.eye(others))] * encoding.rebased
    fields |= reported_params(optimum.vector, blocks, labels, "class")
    return LikelihoodFit(**fields, _terms=terms, _title="Regression of class")


def _corrected_errors(
    evidence: Evidence, x: np.ndarray, solution: Solution, labels: Labels
) -> dict[str, Any]:
    from scipy.special import softmax

    logits = np.pad(x @ solution.estimate.reshape(x.shape[1], -1), ((0, 0), (0, 1)))
    influence = evidence.influence(x, softmax(logits, axis=1), solution.hessian_cov())
    source = "with the mixture's own uncertainty"
    fields = evidence.first.error_fields(solution.estimate, influence, labels, source)
    corrected = LinearisedSolution(
        *(solution.likelihood, solution.optimum, solution.free, solution.reported),
        clusters=evidence.first.units,
        values=solution.estimate,
        cov=solution.hessian_cov(),
        derivatives=influence,
    )
    errors = "sandwich" if evidence.first.design is None else "design"
    return fields | {"errors": errors, "_solution": corrected, "_plugged_in": "the mixture"}


def _usable(rows: UsedRows, outside: pd.DataFrame, variables: list, shares: np.ndarray) -> UsedRows:
    """Keep the fitted respondents who have every variable, and warn only of new losses."""
    return rows.without(shares.sum(axis=1) == 0, None).complete(outside, variables)
