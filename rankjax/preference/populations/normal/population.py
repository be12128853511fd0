"""Utilities that are normal across respondents."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rankjax.data.frames import check_count
from rankjax.data.grouping import group_matrix
from rankjax.data.observations import Observations
from rankjax.errors import DataError, Message
from rankjax.inference.basis import along_diagonal
from rankjax.inference.jax_model import Functions, Units
from rankjax.inference.model import Data
from rankjax.kernels.normal_effects import Quadratic
from rankjax.preference.families.base import Family
from rankjax.preference.fitting.new_answers import NewAnswers
from rankjax.preference.fitting.options import FitOptions, Specification
from rankjax.preference.fitting.study import Study, build_study
from rankjax.preference.fitting.units import by_unit
from rankjax.preference.populations.base import AtNodes, Described, FittedPopulation, Population
from rankjax.preference.populations.normal import fitting
from rankjax.preference.populations.normal.integrals import (
    adapting_rules,
    draw_signs,
    integration_rules,
)
from rankjax.preference.populations.normal.model import NormalModel, NormalRows, NormalShared
from rankjax.preference.populations.normal.posteriors import Posteriors
from rankjax.runtime.computing import Runtime

if TYPE_CHECKING:
    from rankjax.survey import Design

_PREDICTION_DRAWS = 512


@dataclass(frozen=True)
class Normal(Population):
    """The shape of the covariance and the weight of its prior, and how to draw."""

    covariance: str | int
    prior: float | None
    draws: int | None
    seed: int

    result = "random_effects"

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        if self.draws is not None:
            check_count("draws", self.draws, 1, fitting.MAX_DRAWS)

    def study(
        self,
        runtime: Runtime,
        data: Observations,
        family: Family,
        specification: Specification,
        design: "Design | None",
    ) -> Study:
        study = build_study(runtime, data, family, specification, design, by_respondent=True)
        if not study.answers.independent:
            raise DataError(
                "This model ties a respondent's answers together by terms of its own, as random "
                "effects would. Leave out model=, and give the answers a row each with respondent=."
            )
        if study.respondents is None:
            raise DataError(
                "Random effects belong to respondents, and these comparisons name none. Pass "
                + Message("respondent= when you build the Comparisons.", "--respondent.")
            )
        return study

    def fit(self, runtime: Runtime, study: Study, options: FitOptions) -> list[Described]:
        integrator = fitting.first_integrator(
            runtime, study, self.covariance, self.prior, self.seed
        )
        return [Described(fitting.fit_effects(study, integrator, self.draws, options))]

    def start(self, runtime: Runtime, study: Study, options: FitOptions) -> FittedPopulation:
        integrator = fitting.first_integrator(
            runtime, study, self.covariance, self.prior, self.seed
        )
        posteriors = fitting.first_posteriors(study, integrator, self.draws)
        return FittedNormal(study, posteriors.vector, posteriors)


@dataclass(frozen=True, eq=False)
class FittedNormal(FittedPopulation):
    """One class, whose nodes are draws of each respondent's utilities."""

    posteriors: Posteriors

    predicts_posterior = True

    def within_classes(
        self,
        runtime: Runtime,
        fn: AtNodes,
        log_worth: np.ndarray,
        items: np.ndarray,
        known: np.ndarray,
    ) -> np.ndarray:
        def at_draws(drawn: np.ndarray) -> np.ndarray:
            return fn(drawn, np.zeros(drawn.shape[1], dtype=int))

        sets, first = group_matrix(np.column_stack([known, items, log_worth[:, 0]]))
        offers = known[first], items[first], log_worth[first, 0]
        draws = _PREDICTION_DRAWS * (8 if 8 * len(first) <= _PREDICTION_DRAWS else 1)
        return self.posteriors.averaged(runtime, self.study, at_draws, offers, draws)[sets, None]

    def log_probs(self, runtime: Runtime, new: NewAnswers, known: np.ndarray) -> np.ndarray:
        return self.posteriors.log_predictive(runtime, self.study, new, known)[:, None]

    def drawn_log_worths(
        self, data: Observations, rows: np.ndarray, items: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        centres, classes = super().drawn_log_worths(data, rows, items, random)
        owners, loadings = data._owners()[0][rows], self.posteriors.loadings
        drawn = random.standard_normal((owners.max() + 1, loadings.shape[1])) @ loadings.T
        return centres + drawn[owners[:, None], items], classes

    def functions(self) -> Functions:
        predictor, shape = self.study.predictor, self.posteriors.effects.covariance
        blocks = predictor.blocks()
        return Functions(
            summed=None,
            by_unit=self._by_unit,
            vector=self.vector,
            free=np.ones(len(self.vector), dtype=bool),
            axes=predictor.axes,
            basis=along_diagonal([*blocks, np.eye(shape.size)]).toarray() if blocks else None,
        ).with_axes({"covariance": (shape.labels(predictor.items),)})

    def describe(self, runtime: Runtime, vector: np.ndarray, options: FitOptions) -> Described:
        return Described(fitting.effects_at(runtime, self.study, self.posteriors, vector, options))

    def _by_unit(self) -> Units:
        own, (inner, index, cells) = self.posteriors, by_unit(self.study, self.study.likelihood)
        size = len(self.study.predictor.items) - 1
        rules = integration_rules(size, own.draws, own.seed)
        proposals = Quadratic(*(part[cells] for part in own.quadratics))
        signs, rule = (
            draw_signs(len(own.effective), size, own.seed)[cells],
            (cells % len(rules)).astype(np.int32),
        )
        rows = NormalRows(inner.data.rows, proposals, rule, signs)
        shared = NormalShared(inner.data.shared, rules, adapting_rules(size, own.seed))
        work = inner.model.work(inner.data) // len(cells)
        model = NormalModel(own.effects.packing, inner.model, own.effects, work)  # type: ignore[arg-type]
        data = Data(rows, None, shared)
        return Units(replace(inner, model=model, data=data, kind="simulated"), index, cells)
