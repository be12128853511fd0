"""What every likelihood's result holds: its counts, its cautions and its kind of errors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankjax.data.answers.sample import Sample
from rankjax.errors import ConvergenceWarning, DataError, warn
from rankjax.inference.basis import Blocks, ParameterBasis, users_values
from rankjax.inference.derivatives import value_and_penalty
from rankjax.inference.runtime import Runtime
from rankjax.inference.solved import Solution
from rankjax.preference.fitting.options import FitOptions

if TYPE_CHECKING:
    from rankjax.survey import Design
    from rankjax.survey.fits import DesignCovariance


def likelihood_fields(
    runtime: Runtime, sample: Sample, solution: Solution, options: FitOptions
) -> dict[str, Any]:
    """Return what every ``LikelihoodFit`` holds, but for its labels, facts and title."""
    optimum, notes = solution.optimum, [*sample.rows.notes, *sample.notes]
    if not np.isfinite(optimum.value):
        raise DataError(
            "The likelihood or its derivatives are not finite at the starting values. Rescale "
            "very large covariates or weights, or choose other starting values."
        )
    if not optimum.converged:
        message = (
            f"The fit did not converge in {optimum.iterations} iterations, so its estimates and "
            "errors are unreliable. Raise max_iterations, or simplify the model."
        )
        notes.append(warn(message, ConvergenceWarning))
    loglik = optimum.value
    if solution.likelihood.penalised:
        placed = solution.likelihood.placed(runtime)
        model = solution.likelihood.model
        loglik = float(sum(runtime.run(value_and_penalty, optimum.vector, *placed, model=model)))

    covariance, design = None, options.design
    errors = options.errors or ("hessian" if solution.clusters is None else "sandwich")
    described, design_df = "from the Hessian", np.inf
    if design is not None:
        found = _design_covariance(design, sample, solution)
        errors, covariance, design_df = "design", found.cov, found.df
        described = f"design-based: {found.description}"
    elif errors == "sandwich":
        described = "sandwich"
        if solution.clusters is not None:
            count = np.count_nonzero(solution.clusters.weights)
            described += f", clustered by respondent ({count:,})"
            if count <= len(solution.reported):
                message = (
                    f"There are only {count:,} respondents for {len(solution.reported):,} "
                    "parameters, so errors clustered by respondent are unreliable. Pass "
                    "errors='hessian' if their answers can be taken as independent."
                )
                notes.append(warn(message))
    return {
        "loglik": loglik,
        "n_obs": sample.rows.n_obs,
        "n_dropped": sample.rows.n_dropped,
        "total_weight": sample.total_weight,
        "converged": optimum.converged,
        "iterations": optimum.iterations,
        "errors": errors,
        "design_df": design_df,
        "notes": tuple(notes),
        "_covariance": covariance,
        "_solution": solution,
        "_facts": {"Standard errors": described},
    }


def reported_params(
    working: np.ndarray, blocks: Blocks, labels: Sequence[tuple[Any, Any]], second: str
) -> dict[str, Any]:
    """Return a result's ``params``, and the basis that ``blocks`` make if there are any."""
    basis = ParameterBasis.of(working, blocks)
    return {"params": labelled(users_values(working, basis), labels, second), "_basis": basis}


def labelled(values: np.ndarray, labels: Sequence[tuple[Any, Any]], second: str) -> pd.Series:
    """Index estimates by term and ``second``, with the levels in their order of appearance."""
    parts = (pd.Index([label[at] for label in labels], tupleize_cols=False) for at in (0, 1))
    codes, levels = zip(*(part.factorize() for part in parts), strict=True)
    index = pd.MultiIndex(levels, codes, names=["term", second], verify_integrity=False)
    return pd.Series(values, index=index, name="estimate")


def _design_covariance(design: "Design", sample: Sample, solution: Solution) -> "DesignCovariance":
    from rankjax.survey.fits import design_covariance

    spread, unit = sample.spread, sample.rows.unit

    def influence() -> np.ndarray:
        return (solution.influence() if spread is None else spread @ solution.influence()) / unit

    def refit(weights: np.ndarray) -> np.ndarray:
        return solution.refit((weights if spread is None else weights @ spread) / unit)

    count = len(solution.likelihood.weights) if spread is None else spread.shape[0]
    return design_covariance(
        design,
        solution.estimate,
        groups=sample.groups,
        influence=influence,
        refit=refit,
        n_groups=count,
    )
