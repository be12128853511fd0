"""Fit a study's one-class model, from which every population starts."""

from dataclasses import replace

import numpy as np

from rankjax.errors import DataError, listing
from rankjax.inference.optimisers import Optimum, Stopping, optimise
from rankjax.inference.solved import Solution
from rankjax.preference.fitting.existence import RIDGE_REMEDY
from rankjax.preference.fitting.study import Study
from rankjax.runtime.computing import Runtime

_CORRECTIONS = 4


def solve(runtime: Runtime, study: Study, stopping: Stopping) -> Solution:
    """Fit the one-class model, and refuse it if it has no finite, unique optimum."""
    predictor = study.predictor
    start = predictor.start
    fitted = study.compressed
    if fitted.kind == "approximate":  # its correction is still zero
        fitted = replace(fitted, model=fitted.model.approximation or fitted.model)
    optimum = optimise(runtime, fitted, start, stopping, lambda: _step_lengths(study))
    solution = solution_at(study, optimum)
    if not np.isfinite(optimum.value):
        return solution
    endless = "have no finite estimate: they predict some answers exactly"
    checks = [(solution.runaway(study.scale), endless)]
    if optimum.information is not None:  # otherwise the Hessian waits for a request
        flat = "cannot be told apart by these data, or have no finite estimate"
        checks.append((solution.unidentified, flat))
    for marks, cause in checks:
        if marks.any():
            labels = predictor.labels
            named = listing((labels[at] for at in np.flatnonzero(marks)), 4)
            if advice := predictor.encoding.advice or predictor.match.advice:
                raise DataError(f"The parameters {named} cannot be estimated. {advice}")
            if advice := study.family._advice({labels[at][0] for at in np.flatnonzero(marks)}):
                raise DataError(f"The parameters {named} {cause}. {advice}")
            remedy = f", or {RIDGE_REMEDY}" * (study.prior is None)
            raise DataError(f"The parameters {named} {cause}. Drop a term, merge levels{remedy}.")
    return solution


def solution_at(study: Study, optimum: Optimum) -> Solution:
    """Join the one-class likelihood to its optimum."""
    size, clusters = study.predictor.size, study.respondents.clusters if study.respondents else None
    return Solution(study.likelihood, optimum, np.ones(size, bool), np.arange(size), clusters)


def without_bias(runtime: Runtime, solution: Solution, stopping: Stopping) -> Solution:
    """Correct a likelihood that is not exact near its optimum, and refit until that settles."""
    for _ in range(_CORRECTIONS):
        vector = solution.optimum.vector
        if not solution.optimum.converged:
            break
        likelihood = solution.likelihood.corrected(runtime, vector[None])
        if likelihood is solution.likelihood:
            break
        optimum = optimise(runtime, likelihood, vector, stopping)
        solution = replace(solution, likelihood=likelihood, optimum=optimum)
        # The bias changes by a few per cent of the move, so a short one leaves none.
        move = optimum.vector - vector
        if optimum.information is None or move @ optimum.information @ move < 4 * len(move):
            break
    return solution


def _step_lengths(study: Study) -> np.ndarray:
    """Lengthen the steps of rarely compared items, so that L-BFGS sees an even surface."""
    slots, rarity = study.predictor.function._slots, np.ones(study.predictor.size + 1)
    if slots is not None:
        exposure = study.answers.exposure() + 4 * study.specification.ridge
        rarity[slots] = np.sqrt(study.answers.weights.sum() / exposure)
        rarity[study.predictor.count :] = 1
    return study.scale * rarity[:-1]
