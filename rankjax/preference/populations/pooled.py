"""One set of parameters for everyone."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rankjax.data.observations import Observations
from rankjax.inference.basis import along_diagonal
from rankjax.inference.jax_model import Functions
from rankjax.inference.model import PSEUDO, Likelihood
from rankjax.inference.optimisers import Stopping, evaluated
from rankjax.inference.solved import Solution
from rankjax.preference.families.base import Family
from rankjax.preference.fitting.one_class import solution_at, solve, without_bias
from rankjax.preference.fitting.options import FitOptions, Specification
from rankjax.preference.fitting.standard_errors import (
    likelihood_fields,
    reported_params,
    study_blame,
)
from rankjax.preference.fitting.study import Study, build_study
from rankjax.preference.fitting.units import by_unit
from rankjax.preference.populations.base import Described, FittedPopulation, Population
from rankjax.runtime.computing import Runtime

if TYPE_CHECKING:
    from rankjax.survey import Design


class Pooled(Population):
    """Respondents differ only by their covariates."""

    result = "single"

    def study(
        self,
        runtime: Runtime,
        data: Observations,
        family: Family,
        specification: Specification,
        design: "Design | None",
    ) -> Study:
        return build_study(runtime, data, family, specification, design)

    def fit(self, runtime: Runtime, study: Study, options: FitOptions) -> list[Described]:
        solution = solve(runtime, study, options.stopping)
        solution = without_bias(runtime, solution, options.stopping)
        return [_described(runtime, study, solution, options)]

    def start(self, runtime: Runtime, study: Study, options: FitOptions) -> FittedPopulation:
        likelihood, predictor = study.likelihood, study.predictor
        if likelihood.kind != "exact":  # its correction holds only near the optimum
            solution = solve(runtime, study, Stopping())
            likelihood = without_bias(runtime, solution, Stopping()).likelihood
        return FittedPooled(study, predictor.start, likelihood)


@dataclass(frozen=True, eq=False)
class FittedPooled(FittedPopulation):
    """``likelihood`` has a row an answer, and any correction that the fit made."""

    likelihood: Likelihood

    def functions(self) -> Functions:
        study, blocks = self.study, self.study.predictor.blocks()
        return Functions(
            summed=self._summed,
            by_unit=partial(by_unit, study, self.likelihood),
            vector=self.vector,
            free=np.ones(len(self.vector), dtype=bool),
            axes=study.predictor.axes,
            basis=along_diagonal(blocks).toarray() if blocks else None,
        )

    def describe(self, runtime: Runtime, vector: np.ndarray, options: FitOptions) -> Described:
        solution = solution_at(self.study, evaluated(runtime, self._summed, vector))
        return _described(
            runtime, self.study, replace(solution, likelihood=self.likelihood), options
        )

    @property
    def _summed(self) -> Likelihood:
        return self.study.compressed if self.likelihood.kind == "exact" else self.likelihood


def _described(
    runtime: Runtime, study: Study, solution: Solution, options: FitOptions
) -> Described:
    predictor, answers = study.predictor, study.answers
    naming = predictor.labels, study_blame(study), study.respondents
    fields = likelihood_fields(runtime, study.sample, solution, options, *naming)
    pseudo = solution.likelihood.kind in PSEUDO
    saturated = math.nan if pseudo else answers.saturated(slice(None), answers.weights)
    fields |= reported_params(solution.estimate, predictor.blocks(), predictor.labels, "item")
    fields |= {"deviance": 2 * (saturated - fields["loglik"]), "_table_shape": answers.table_shape}
    return Described(fields | {"_terms": predictor.terms, "_title": study.title})
