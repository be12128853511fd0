"""What every likelihood's result holds: its counts, its cautions and its kind of errors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import Respondents
from rankjax.data.answers.sample import Sample
from rankjax.data.answers.singleton import seen_by_one
from rankjax.errors import ConvergenceWarning, DataError, warn
from rankjax.inference.basis import DiagonalBlocks, ParameterBasis, users_values
from rankjax.inference.cautions import Blame, Labels, singleton_note
from rankjax.inference.derivatives import value_and_penalty
from rankjax.inference.likelihood_fit import LikelihoodFit, no_likelihood
from rankjax.inference.model import CONDITIONAL, PSEUDO
from rankjax.inference.solved import Solution
from rankjax.preference.fitting import weights
from rankjax.preference.fitting.options import FitOptions
from rankjax.preference.fitting.study import Study
from rankjax.runtime.computing import Runtime

if TYPE_CHECKING:
    from rankjax.survey import Design


def likelihood_fields(
    runtime: Runtime,
    sample: Sample,
    solution: Solution,
    options: FitOptions,
    labels: Labels | None = None,
    blame: Blame | None = None,
    respondents: Respondents | None = None,
    say: Callable[[str], str] = warn,
) -> dict[str, Any]:
    """Return what every ``LikelihoodFit`` holds, but for its labels, facts and title.

    ``labels``, ``blame`` and ``respondents`` serve to name what rests on too few clusters. ``say``
    takes each caution about the weights or the sandwich, and returns it.
    """
    sample = options.sample or sample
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
        if not optimum.iterations:
            message = (
                "On average these parameters lie more than a standard error from a maximum, so "
                "the result is unreliable. Optimise further, as model.fit(init=params) does."
            )
        notes.append(warn(message, ConvergenceWarning))
    loglik = optimum.value
    if solution.likelihood.penalised:
        placed = solution.likelihood.placed(runtime)
        model = solution.likelihood.model
        loglik = float(sum(runtime.run(value_and_penalty, optimum.vector, *placed, model=model)))

    kind, clustered = solution.likelihood.kind, solution.clusters is not None
    sampling = bool(options.sampling)
    if options.sampling is None and options.errors != "hessian":
        sampling = weights.are_sampling(sample.rows) and solution.has_units
        if sampling:
            notes.append(say(weights.AS_SAMPLING))
        elif options.errors is None and weights.are_fractional(sample.rows):
            grave = sample.rows.weighting_effect > weights.GRAVE_EFFECT
            notes.append(say(weights.AS_FREQUENCIES) if grave else weights.AS_FREQUENCIES)
    if sampling:
        size = len(solution.likelihood.weights)
        units = weights.sampled_units(sample, solution.clusters, size)
        solution = replace(solution, clusters=units)
    robust = sampling or kind in PSEUDO or sample.unlinked or (clustered and not sample.joint)
    errors = options.errors or ("sandwich" if robust else "hessian")
    if kind in CONDITIONAL and errors == "hessian" and options.design is None:
        raise no_likelihood("errors='hessian'", "Omit errors=", kind)
    names = np.arange(1, len(solution.reported) + 1) if labels is None else labels
    fields: dict[str, Any] = {"errors": errors, "_facts": {"Standard errors": "from the Hessian"}}
    if options.design is not None:
        fields = design_fields(options.design, sample, solution, errors == "cr2", names, blame)
    elif errors != "hessian":
        fields = _sandwich_fields(solution, errors, clustered, names, blame, respondents)
        fields["notes"] = tuple(map(say, fields["notes"]))
    return {
        "loglik": loglik,
        "n_obs": sample.rows.n_obs,
        "n_dropped": sample.rows.n_dropped,
        "total_weight": sample.total_weight,
        "converged": optimum.converged,
        "iterations": optimum.iterations,
        "_solution": solution,
        "_hessian_by_default": options.errors is None and fields["errors"] == "hessian",
        "_weighting_effect": sample.rows.weighting_effect if sampling else None,
        **fields,
        "notes": (*notes, *fields.get("notes", ())),
    }


def options_of(fit: LikelihoodFit, kept: FitOptions | None) -> FitOptions:
    """Return the options that give a fit's standard errors, also where it has ``kept`` none."""
    design = getattr(fit, "_design", None)
    if kept is None and fit.errors == "design" and design is None:
        raise DataError(
            "This fit was stored by a release that did not keep its design, so no other parameters "
            "can get its standard errors. Fit it again."
        )
    return kept or FitOptions(design, None if design is not None else fit.errors)


def study_blame(study: Study) -> Blame:
    """Return what names the study's items and levels that one cluster alone saw."""
    factors = {*study.predictor.encoding.levels, *study.predictor.match.levels}
    return partial(seen_by_one, study.answers, factors)


def reported_params(
    working: np.ndarray, blocks: DiagonalBlocks, labels: Sequence[tuple[Any, Any]], second: str
) -> dict[str, Any]:
    """Return a result's ``params``, and the basis that ``blocks`` make if there are any."""
    basis = ParameterBasis.of(working, blocks)
    return {"params": labelled(users_values(working, basis), labels, second), "_basis": basis}


def labelled(values: np.ndarray, labels: Sequence[tuple[Any, Any]], second: str) -> pd.Series:
    """Index estimates by term and ``second``, with the levels in their order of appearance."""
    seen: tuple[dict[Any, int], ...] = ({}, {})
    codes = [
        [own.setdefault(label[at], len(own)) for label in labels] for at, own in enumerate(seen)
    ]
    levels = [pd.Index(list(own), tupleize_cols=False) for own in seen]
    index = pd.MultiIndex(levels, codes, names=["term", second], verify_integrity=False)
    return pd.Series(values, index=index, name="estimate")


def _sandwich_fields(
    solution: Solution,
    errors: str,
    clustered: bool,
    labels: Labels,
    blame: Blame | None,
    respondents: Respondents | None,
) -> dict[str, Any]:
    fields: dict[str, Any] = {"errors": errors}
    described, notes = "sandwich" if errors == "sandwich" else "sandwich with CR2", []
    if clustered and solution.clusters is not None:
        count = np.count_nonzero(solution.clusters.weights)
        described += f", clustered by respondent ({count:,})"
        if max(count, solution.clusters.weights.sum()) <= len(solution.reported):
            notes.append(
                f"There are only {count:,} respondents for {len(solution.reported):,} "
                "parameters, so errors clustered by respondent are unreliable. Pass "
                "errors='hessian' if their answers can be taken as independent."
            )

    def cause() -> str:
        if blame is None or respondents is None or respondents.owners is None:
            return ""
        return blame(respondents.owners)

    if solution.has_cheap_sandwich:
        found = solution.sandwich(corrected=errors == "cr2")
        fields |= {"_covariance": found.cov, "_degrees": found.degrees, "_totals": found.totals}
        if found.singleton.any():
            named = [labels[at] for at in np.flatnonzero(found.singleton).tolist()]
            notes.append(singleton_note(named, "respondent", cause()))
    elif seen := cause():
        notes.append(f"One respondent alone saw {seen}, so the errors of its effects are guesses.")
    return fields | {"notes": notes, "_facts": {"Standard errors": described}}


def design_fields(
    design: "Design",
    sample: Sample,
    solution: Solution,
    corrected: bool,
    labels: Labels | None,
    blame: Blame | None,
) -> dict[str, Any]:
    """Return the fields that hold design-based errors. Without ``labels`` none are examined."""
    from rankjax.survey.fits import design_covariance

    spread, unit = sample.spread, sample.rows.unit
    curvature = solution.curvature(corrected or design._weighting.corrected)

    def of_rows(weights: Any) -> Any:
        return (weights if spread is None else weights @ spread) / unit

    def influence() -> np.ndarray:
        return (solution.influence() if spread is None else spread @ solution.influence()) / unit

    found = design_covariance(
        design,
        solution.estimate,
        groups=sample.groups,
        influence=influence,
        refit=lambda weights: solution.refit(of_rows(weights)),
        n_groups=len(solution.likelihood.weights) if spread is None else spread.shape[0],
        labels=labels,
        curvature=curvature and (lambda weights: curvature(of_rows(weights)) / unit),
        blame=blame,
        corrected=corrected,
    )
    return {
        "errors": "design",
        "design_df": found.df,
        "notes": found.notes,
        "_covariance": found.cov,
        "_degrees": found.degrees,
        "_totals": found.totals,
        "_facts": {"Standard errors": f"design-based: {found.description}"},
    }
