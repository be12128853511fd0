"""Fit a study with normal random effects, and describe what was found."""

from dataclasses import replace
from typing import Any

import numpy as np

from rankjax.data.answers.sample import Clusters
from rankjax.errors import DataError, warn
from rankjax.inference.inversion import invert
from rankjax.inference.linearised import LinearisedSolution
from rankjax.inference.optimisers import Stopping, by_newton
from rankjax.inference.solved import Solution
from rankjax.kernels.normal_effects import Quadratic
from rankjax.preference.fitting.mixed_study import respondent_likelihood, saturated_by_respondent
from rankjax.preference.fitting.one_class import solve
from rankjax.preference.fitting.options import FitOptions
from rankjax.preference.fitting.standard_errors import (
    covariance_for,
    likelihood_fields,
    reported_params,
    study_blame,
)
from rankjax.preference.fitting.study import Study
from rankjax.preference.populations.normal import cautions
from rankjax.preference.populations.normal.covariance import EffectCovariance
from rankjax.preference.populations.normal.effects import NormalEffects
from rankjax.preference.populations.normal.integrals import Integrator
from rankjax.preference.populations.normal.posteriors import (
    Posteriors,
    coded_answers,
    respondent_answers,
)
from rankjax.preference.populations.normal.programs import SETTLING, utility_variances
from rankjax.preference.populations.normal.simulated_likelihood import (
    Peak,
    Pooled,
    SimulatedLikelihood,
)
from rankjax.runtime.computing import Runtime

MAX_DRAWS = 65_536
"""The most draws a respondent."""

MAX_EFFECT_STEPS = 200_000_000
"""The most steps that one draw for every respondent may take."""

MAX_EFFECT_PARAMETERS = 3_000
"""The most parameters of a model with random effects."""

_USUAL_DRAWS, _MOST_DEFAULT_DRAWS = 256, 4096
_MUCH_WORK = 2**20  # steps a draw, past which the draws are halved
_ALL_DRAWS = 2**16  # few distinct respondents share this many


def fit_effects(
    study: Study, integrator: Integrator, asked: int | None, options: FitOptions
) -> dict[str, Any]:
    """Return the fields of the result. Draws that are not ``asked`` for rise until they suffice."""
    pooled, objective = _objective(study, integrator)
    draws = _first_draws(asked, study, integrator)
    peak = objective.maximise(objective.approach(), draws, options.stopping)
    while asked is None and draws < _MOST_DEFAULT_DRAWS and _is_noisy(integrator, peak):
        draws = min(4 * draws, _MOST_DEFAULT_DRAWS)
        peak = objective.maximise(peak.optimum.vector, draws, options.stopping)
    return _fields(study, integrator, pooled, peak, draws, options)


def effects_at(
    runtime: Runtime, study: Study, old: Posteriors, vector: np.ndarray, options: FitOptions
) -> dict[str, Any]:
    """Return the fields of the result at given parameters, with the draws of ``old``."""
    people, proposals = respondent_answers(study), Quadratic(*map(np.copy, old.quadratics))
    integrator = Integrator(
        runtime, old.effects, coded_answers(study), *people, old.seed, proposals
    )
    for _ in range(0 if np.allclose(vector, old.vector) else SETTLING):
        integrator.adapt(vector)
    pooled, objective = _objective(study, integrator)
    peak = objective.at(vector, old.draws, tolerance=len(vector))[0]
    return _fields(study, integrator, pooled, peak, old.draws, options)


def first_posteriors(study: Study, integrator: Integrator, asked: int | None) -> Posteriors:
    """Return starting values with their proposals. What describes a fit is still empty."""
    effects, count = integrator.effects, len(integrator.weights)
    shape, start = effects.covariance.with_loadings(np.eye(len(effects.covariance.directions)))
    integrator.effects = replace(effects, covariance=shape)
    vector = np.r_[effects.predictor.start, start]
    for _ in range(SETTLING):
        integrator.adapt(vector)
    return Posteriors(
        **dict.fromkeys(
            ("cov_of_covariance", "mean_x", "means", "errors", "effective"), np.empty((count, 0))
        ),
        effects=integrator.effects,
        vector=vector,
        quadratics=integrator.quadratics,
        draws=_first_draws(asked, study, integrator),
        seed=integrator.seed,
    )


def _objective(study: Study, integrator: Integrator) -> tuple[Solution, SimulatedLikelihood]:
    """The pooled fit gives the start, and the scale of the steps."""
    runtime = integrator.runtime
    pooled = solve(runtime, study, Stopping())
    if pooled.optimum.information is None:
        polished = by_newton(runtime, study.compressed, pooled.optimum.vector, Stopping())
        pooled = replace(pooled, optimum=polished)
    vector, information = pooled.optimum.vector, pooled.optimum.information
    assert information is not None
    start = Pooled(vector, information, float(study.answers.weights.sum()))
    return pooled, SimulatedLikelihood(integrator, start)


def _fields(
    study: Study,
    integrator: Integrator,
    pooled: Solution,
    peak: Peak,
    draws: int,
    options: FitOptions,
) -> dict[str, Any]:
    runtime, people = integrator.runtime, respondent_answers(study)
    assert study.respondents is not None
    effects, inverse = integrator.effects, invert(_information(peak))[0]
    likelihood, saturated = respondent_likelihood(study), saturated_by_respondent(study)
    vector, items = peak.optimum.vector, effects.predictor.items
    assert peak.totals.noise is not None
    error = float(np.linalg.norm(peak.totals.noise[:, -1]))
    whole = LinearisedSolution(
        replace(likelihood, penalised=False, kind="simulated", error=error),
        peak.optimum,
        free=np.ones(len(vector), dtype=bool),
        reported=np.arange(len(vector)),
        clusters=study.respondents.units,
        values=vector,
        cov=inverse,
        derivatives=peak.totals.scores @ inverse,
        simpler=replace(pooled, likelihood=likelihood, clusters=None),
    )
    values, jacobian = _reported(effects, vector)
    solution = replace(
        whole,
        reported=np.arange(len(values)),
        values=values,
        cov=jacobian @ inverse @ jacobian.T,
        derivatives=whole.derivatives @ jacobian.T,
    )
    labels = [*effects.predictor.labels, *(("sd", item) for item in items)]
    sample, blame = study.respondents.as_units(study.sample), study_blame(study)
    # A full covariance leaves no dependence within respondents for a sandwich to allow for.
    sample = replace(sample, joint=effects.covariance.size >= len(items) * (len(items) - 1) // 2)
    fields = likelihood_fields(runtime, sample, solution, options, labels, blame, study.respondents)
    kind = covariance_for(fields["errors"], options, sample, clustered=True)
    cov = kind.matrix(replace(whole, clusters=fields["_solution"].clusters))

    notes = cautions.of_covariance(study, people, peak, values, jacobian, inverse)
    if shortfall := cautions.of_draws(peak, people.weights, jacobian @ inverse, solution.cov):
        notes.append(f"{draws:,} draws a respondent are too few: {shortfall}. Raise draws=.")
    blocks = effects.predictor.blocks()
    posteriors = _posteriors(integrator, people, peak, cov, draws)
    return fields | {
        **reported_params(values, blocks and [*blocks, np.eye(len(items))], labels, "item"),
        "notes": (*fields["notes"], *map(warn, notes)),
        "deviance": 2 * (saturated - fields["loglik"]),
        "_terms": effects.predictor.terms,
        "_posteriors": posteriors,
        "_table_shape": None,
        "_title": f"{study.title} with random effects",
    }


def first_integrator(
    runtime: Runtime, study: Study, covariance: str | int, prior: float | None, seed: int
) -> Integrator:
    """Lay out the respondents, before any proposal is fitted."""
    people = respondent_answers(study)
    predictor, answers, counts = study.predictor, coded_answers(study), people.counts
    if "sd" in {term for term, _ in predictor.labels}:
        raise DataError(
            "The name 'sd' is taken by the random effects. Rename that column or parameter."
        )
    shape = EffectCovariance.of(covariance, len(predictor.items), prior, predictor.unit)
    sets = answers.sites.sets[counts.indices]
    firsts = np.repeat(sets[counts.indptr[:-1]], np.diff(counts.indptr))
    changes = sets != firsts
    steady = (answers.inputs.x[sets[changes]] == answers.inputs.x[firsts[changes]]).all(axis=0)
    effects = NormalEffects(predictor, shape, predictor.shifting(steady))
    integrator = Integrator(runtime, effects, answers, *people, seed)
    _check_size(integrator, people)
    return integrator


def _check_size(integrator: Integrator, people: Clusters) -> None:
    size, each = len(integrator.effects.order), integrator.answers.work
    if size > MAX_EFFECT_PARAMETERS:
        raise DataError(
            f"This model has {size:,} parameters, past the limit of {MAX_EFFECT_PARAMETERS:,} with "
            "random effects. Use fewer terms, or a few factors as covariance=."
        )
    if people.counts.nnz * each > MAX_EFFECT_STEPS:
        raise DataError(
            f"Random effects evaluate each answer thousands of times. For answers this long, the "
            f"limit under this model is {MAX_EFFECT_STEPS // each:,}, and there are "
            f"{people.counts.nnz:,}. Use a quicker model such as 'plackett_luce', or a sample."
        )


def _first_draws(draws: int | None, study: Study, integrator: Integrator) -> int:
    """Draws come in fours. By default small data get more, since they cost little."""
    if draws is not None:
        return max(-(-draws // 4) * 4, 8)
    if respondent_answers(study).counts.nnz * integrator.answers.work > _MUCH_WORK:
        return _USUAL_DRAWS // 2
    wanted = min(max(_ALL_DRAWS // len(integrator.weights), _USUAL_DRAWS), _MOST_DEFAULT_DRAWS)
    return 1 << wanted.bit_length() - 1


def _information(peak: Peak) -> np.ndarray:
    assert peak.optimum.information is not None
    return peak.optimum.information


def _is_noisy(integrator: Integrator, peak: Peak) -> bool:
    inverse = invert(_information(peak))[0]
    jacobian = _reported(integrator.effects, peak.optimum.vector)[1]
    bread = jacobian @ inverse
    return bool(cautions.of_draws(peak, integrator.weights, bread, bread @ jacobian.T))


def _reported(effects: NormalEffects, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the predictor's parameters and the standard deviations, and their Jacobian."""
    from scipy import linalg

    (own, rest), items = effects.split(vector), len(effects.predictor.items)
    moments, gradients = effects.covariance.moments(rest)
    return np.r_[own, moments[:items]], linalg.block_diag(np.eye(len(own)), gradients[:items])


def _posteriors(
    integrator: Integrator, people: Clusters, peak: Peak, cov: np.ndarray, draws: int
) -> Posteriors:
    effects, answers, vector = integrator.effects, integrator.answers, peak.optimum.vector
    each, population = peak.totals.each, effects.standardised(vector, answers.inputs)
    assert each is not None
    fixed = (
        effects.predictor.log_worths(population.vector, answers.inputs.x) / effects.predictor.unit
    )
    x, fixed = (
        people.counts @ own[answers.sites.sets] / people.counts.sum(axis=1)[:, None]
        for own in (answers.inputs.x, fixed - fixed.mean(axis=1, keepdims=True))
    )
    means = fixed + each.mean @ population.loadings.T
    runs, size = np.argsort(effects.order), len(effects.shifting)
    variances = integrator.runtime.map(
        utility_variances,
        (each, integrator.x, x),
        population,
        cov[np.ix_(runs, runs)],
        item_bytes=32 * means.shape[1] * len(vector),
        vectorize=True,
        steady=True,
        packing=effects.predictor.packing,
        within=effects.within,
    )
    return Posteriors(
        effects=effects,
        vector=vector,
        cov_of_covariance=cov[size:, size:],
        mean_x=people.weights @ x / people.weights.sum(),
        means=means,
        errors=np.sqrt(np.maximum(variances, 0)),
        effective=each.effective,
        quadratics=integrator.quadratics,
        draws=draws,
        seed=integrator.seed,
    )
