"""Fit a study with normal random effects, and describe what was found."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rankjax.data.answers.sample import Clusters
from rankjax.data.frames import check_count
from rankjax.errors import DataError, warn
from rankjax.inference.covariance import invert
from rankjax.inference.derivatives import derivatives
from rankjax.inference.linearised import LinearisedSolution
from rankjax.inference.optimisers import Optimum, Stopping, by_newton
from rankjax.inference.runtime import Runtime
from rankjax.preference.fitting import effect_cautions
from rankjax.preference.fitting.integrals import Integrator
from rankjax.preference.fitting.mixed_study import respondent_likelihood
from rankjax.preference.fitting.options import FitOptions
from rankjax.preference.fitting.posteriors import Posteriors, coded_answers, respondent_answers
from rankjax.preference.fitting.simulated_likelihood import Peak, Pooled, SimulatedLikelihood
from rankjax.preference.fitting.standard_errors import (
    design_fields,
    likelihood_fields,
    reported_params,
    study_blame,
)
from rankjax.preference.fitting.study import Study, solve
from rankjax.preference.structures.random_effects import utility_variances
from rankjax.preference.structures.rebasing import parameter_blocks
from rankjax.preference.structures.spread import Spread
from rankjax.preference.structures.tastes import Tastes

MAX_DRAWS = 65_536
"""The most draws a respondent."""

MAX_EFFECT_STEPS = 200_000_000
"""The most steps that one draw for every respondent may take."""

MAX_EFFECT_PARAMETERS = 3_000
"""The most parameters of a model with random effects."""

_USUAL_DRAWS, _MOST_DEFAULT_DRAWS = 256, 4096
_MUCH_WORK = 2**20  # steps a draw, past which the draws are halved
_ALL_DRAWS = 2**16  # few distinct respondents share this many


@dataclass(frozen=True)
class EffectOptions:
    """The shape of the spread and its prior, and how to draw."""

    covariance: str | int
    prior: float | None
    draws: int | None
    seed: int

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        if self.draws is not None:
            check_count("draws", self.draws, 1, MAX_DRAWS)


def fit_effects(
    runtime: Runtime, study: Study, effects: EffectOptions, options: FitOptions
) -> dict[str, Any]:
    """Return the fields of the result."""
    if study.respondents is None:
        raise DataError(
            "Random effects belong to respondents, and these comparisons name none. Pass "
            "respondent= when you build the Comparisons."
        )
    people = respondent_answers(study)
    integrator = _integrator(runtime, study, people, effects)
    work = _check_size(integrator, people)
    pooled = solve(runtime, study, Stopping())
    if pooled.optimum.information is None:
        polished = by_newton(runtime, study.compressed, pooled.optimum.vector, Stopping())
        pooled = replace(pooled, optimum=polished)
    objective = SimulatedLikelihood(integrator, _pooled(runtime, study, pooled.optimum))
    draws = _first_draws(effects.draws, work, len(people.weights))
    peak = objective.maximise(objective.approach(), draws, options.stopping)
    while effects.draws is None and draws < _MOST_DEFAULT_DRAWS and _is_noisy(integrator, peak):
        draws = min(4 * draws, _MOST_DEFAULT_DRAWS)
        peak = objective.maximise(peak.optimum.vector, draws, options.stopping)

    tastes, inverse = integrator.tastes, invert(_information(peak))[0]
    likelihood, saturated = respondent_likelihood(study)
    vector, items = peak.optimum.vector, tastes.predictor.items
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
        slopes=peak.totals.scores @ inverse,
        simpler=replace(pooled, likelihood=likelihood, clusters=None),
    )
    values, jacobian = _reported(tastes, vector)
    solution = replace(
        whole,
        reported=np.arange(len(values)),
        values=values,
        cov=jacobian @ inverse @ jacobian.T,
        slopes=whole.slopes @ jacobian.T,
    )
    labels = [*tastes.predictor.labels, *(("sd", item) for item in items)]
    sample, blame = study.respondents.as_units(study.sample), study_blame(study)
    # A full covariance leaves no dependence within respondents for a sandwich to allow for.
    sample = replace(sample, joint=tastes.spread.size >= len(items) * (len(items) - 1) // 2)
    fields = likelihood_fields(runtime, sample, solution, options, labels, blame, study.respondents)
    cov = inverse
    if options.design is not None:
        cov = design_fields(options.design, sample, whole, False, None, None)["_covariance"]
    elif fields["errors"] != "hessian":
        clustered = replace(whole, clusters=fields["_solution"].clusters)
        cov = clustered.sandwich(corrected=fields["errors"] == "cr2").cov

    cautions = effect_cautions.of_spread(study, people, peak, values, jacobian, inverse)
    if shortfall := effect_cautions.of_draws(
        peak, people.weights, jacobian @ inverse, solution.cov
    ):
        cautions.append(f"{draws:,} draws a respondent are too few: {shortfall}. Raise draws=.")
    blocks = parameter_blocks(tastes.predictor)
    posteriors = _posteriors(integrator, people, peak, cov, draws)
    return fields | {
        **reported_params(values, blocks and [*blocks, np.eye(len(items))], labels, "item"),
        "notes": (*fields["notes"], *map(warn, cautions)),
        "deviance": 2 * (saturated - fields["loglik"]),
        "_terms": tastes.predictor.terms,
        "_posteriors": posteriors,
    }


def _integrator(
    runtime: Runtime, study: Study, people: Clusters, effects: EffectOptions
) -> Integrator:
    predictor, answers, counts = study.predictor, coded_answers(study), people.counts
    if "sd" in {term for term, _ in predictor.labels}:
        raise DataError("The name 'sd' is taken by the spreads. Rename that column or parameter.")
    spread = Spread.of(effects.covariance, len(predictor.items), effects.prior, predictor.unit)
    sets = answers.sites.sets[counts.indices]
    firsts = np.repeat(sets[counts.indptr[:-1]], np.diff(counts.indptr))
    changes = sets != firsts
    steady = (answers.linear.x[sets[changes]] == answers.linear.x[firsts[changes]]).all(axis=0)
    shifting = np.r_[steady[predictor.columns], np.zeros(len(predictor.extras), dtype=bool)]
    tastes = Tastes(predictor, spread, shifting)
    return Integrator(runtime, tastes, answers, *people, effects.seed)


def _check_size(integrator: Integrator, people: Clusters) -> int:
    """Return the steps that one draw for every respondent takes."""
    size, each = len(integrator.tastes.order), integrator.answers.work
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
    return people.counts.nnz * each


def _first_draws(draws: int | None, work: int, respondents: int) -> int:
    """Draws come in fours. By default small data get more, since they cost little."""
    if draws is not None:
        return max(-(-draws // 4) * 4, 8)
    if work > _MUCH_WORK:
        return _USUAL_DRAWS // 2
    wanted = min(max(_ALL_DRAWS // respondents, _USUAL_DRAWS), _MOST_DEFAULT_DRAWS)
    return 1 << wanted.bit_length() - 1


def _pooled(runtime: Runtime, study: Study, optimum: Optimum) -> Pooled:
    likelihood = study.compressed
    assert optimum.information is not None
    ridge = np.zeros_like(optimum.information)
    if likelihood.penalised:
        placed = replace(likelihood, weights=0 * likelihood.weights).placed(runtime)
        ridge = runtime.run(derivatives, optimum.vector, *placed, model=likelihood.model)[2]
    return Pooled(optimum.vector, optimum.information, ridge, float(study.answers.weights.sum()))


def _information(peak: Peak) -> np.ndarray:
    assert peak.optimum.information is not None
    return peak.optimum.information


def _is_noisy(integrator: Integrator, peak: Peak) -> bool:
    inverse = invert(_information(peak))[0]
    jacobian = _reported(integrator.tastes, peak.optimum.vector)[1]
    bread = jacobian @ inverse
    return bool(effect_cautions.of_draws(peak, integrator.weights, bread, bread @ jacobian.T))


def _reported(tastes: Tastes, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the predictor's parameters and the items' spreads, and their Jacobian."""
    from scipy import linalg

    (own, rest), items = tastes.split(vector), len(tastes.predictor.items)
    moments, slopes = tastes.spread.moments(rest)
    return np.r_[own, moments[:items]], linalg.block_diag(np.eye(len(own)), slopes[:items])


def _posteriors(
    integrator: Integrator, people: Clusters, peak: Peak, cov: np.ndarray, draws: int
) -> Posteriors:
    tastes, answers, vector = integrator.tastes, integrator.answers, peak.optimum.vector
    each, population = peak.totals.each, tastes.population(vector, answers.linear)
    assert each is not None
    x = people.counts @ answers.linear.x[answers.sites.sets] / people.counts.sum(axis=1)[:, None]
    means = x @ (tastes.slopes @ population.vector) + each.mean @ population.loadings.T
    runs, size = np.argsort(tastes.order), len(tastes.shifting)
    variances = integrator.runtime.map(
        utility_variances,
        (each, integrator.x, x),
        population,
        tastes.slopes[:, :, ~tastes.shifting],
        cov[np.ix_(runs, runs)],
        item_bytes=32 * means.shape[1] * len(vector),
        vectorize=True,
        steady=True,
    )
    return Posteriors(
        tastes=tastes,
        vector=vector,
        spread_cov=cov[size:, size:],
        mean_x=people.weights @ x / people.weights.sum(),
        means=means,
        errors=np.sqrt(np.maximum(variances, 0)),
        effective=each.effective,
        quadratics=integrator.quadratics,
        draws=draws,
        seed=integrator.seed,
    )
