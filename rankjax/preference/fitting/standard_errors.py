"""What every likelihood's result holds: its counts, its cautions and its covariance."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import Respondents
from rankjax.data.answers.sample import Sample
from rankjax.data.answers.singleton import seen_by_one
from rankjax.errors import ConvergenceWarning, DataError, warn
from rankjax.inference.basis import DiagonalBlocks, ParameterBasis, users_values
from rankjax.inference.cautions import Blame, Labels
from rankjax.inference.covariance import Covariance, Hessian, Naming, Robust
from rankjax.inference.derivatives import value_and_penalty
from rankjax.inference.likelihood_fit import LikelihoodFit, no_likelihood
from rankjax.inference.model import CONDITIONAL, PSEUDO
from rankjax.inference.solved import Solution
from rankjax.preference.fitting import weights
from rankjax.preference.fitting.options import FitOptions
from rankjax.preference.fitting.study import Study
from rankjax.runtime.computing import Runtime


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
            "standard errors are unreliable. Raise max_iterations, or simplify the model."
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
    naming = Naming(names, blame, None if respondents is None else respondents.owners, say)
    fields: dict[str, Any] = covariance_for(errors, options, sample, clustered).fields(
        solution, naming
    )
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


def covariance_for(errors: str, options: FitOptions, sample: Sample, clustered: bool) -> Covariance:
    """Return the kind of standard errors that a design, or else ``errors``, stands for."""
    if options.design is not None:
        from rankjax.survey.likelihoods import DesignBased

        return DesignBased(options.design, sample, options.errors == "cr2")
    return Hessian() if errors == "hessian" else Robust(errors == "cr2", clustered)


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
