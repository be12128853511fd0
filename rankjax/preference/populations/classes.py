"""Latent classes of respondents."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import Respondents
from rankjax.data.answers.sample import Sample
from rankjax.data.formula import Encoding
from rankjax.data.frames import check_choice, check_count
from rankjax.data.observations import Observations
from rankjax.errors import DataError
from rankjax.inference.classes import MAX_CLASSES, Classes, ClassLayout
from rankjax.inference.grouped import ungrouped
from rankjax.inference.jax_model import Functions, Units
from rankjax.inference.model import Likelihood
from rankjax.inference.optimisers import Optimum, Stopping, by_newton
from rankjax.preference.families.base import Family
from rankjax.preference.fitting import careless
from rankjax.preference.fitting.class_functions import classes_at, mixture_functions
from rankjax.preference.fitting.classes import Component, check_classes, fit_classes
from rankjax.preference.fitting.mixed_study import (
    circumstances,
    encode_membership,
    respondent_component,
    saturated_by_respondent,
    varying_marks,
)
from rankjax.preference.fitting.new_answers import NewAnswers
from rankjax.preference.fitting.one_class import solve
from rankjax.preference.fitting.options import FitOptions, SearchOptions, Specification, Varying
from rankjax.preference.fitting.replicas import relaid
from rankjax.preference.fitting.study import Study, build_study
from rankjax.preference.fitting.units import by_unit
from rankjax.preference.populations.base import Described, FittedPopulation, Population
from rankjax.runtime.computing import Runtime

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from rankjax.survey import Design

_START_SD = 0.5  # of the classes' log worths around the pooled fit's, before any search


@dataclass(frozen=True, eq=False)
class FittedClasses(FittedPopulation):
    """Classes with their parameters in ``layout``.

    Attributes:
        respondents: Whose ``cells`` are the rows of the layout's likelihood.
        posterior: Those rows × classes; None before a fit.
    """

    layout: ClassLayout
    membership: Encoding
    respondents: Respondents
    posterior: np.ndarray | None = None

    mixing: ClassVar[str] = "respondent"

    @property
    def labels(self) -> pd.Index:
        return pd.RangeIndex(1, self.layout.classes + 1, name="class")

    @cached_property
    def class_vectors(self) -> np.ndarray:
        return self.layout.class_vectors(self.vector)[:, : self.study.predictor.size]

    def class_maps(self, size: int) -> list["csr_array"]:
        from scipy import sparse

        (base,), layout = super().class_maps(size), self.layout
        varying, others = np.flatnonzero(layout.varying), layout.classes - 1
        start = base.shape[0] if layout.careless is None else len(layout.varying)
        places = start + np.arange(others * len(varying)).reshape(-1, len(varying))
        shifts = (sparse.csr_array((np.ones(len(at)), (varying, at)), base.shape) for at in places)
        return [*(base + shift for shift in shifts), base]

    def class_probs(self, frame: pd.DataFrame, known: np.ndarray) -> np.ndarray:
        probs = self._priors(frame)
        if self.posterior is not None:
            probs[known >= 0] = self.posterior[known[known >= 0]]
        return probs

    def log_probs(self, runtime: Runtime, new: NewAnswers, known: np.ndarray) -> np.ndarray:
        careful = super().log_probs(runtime, new, known)
        if self.layout.careless is None:
            return careful
        guesses = careless.guess_logliks(
            runtime, self.study, new.answers, new.likelihood(self.study)
        )
        return np.c_[careful, new.by_row(guesses)]

    def units_of(self, data: Observations) -> np.ndarray:
        return self.respondents.units_of(self.study.data, data)

    def likelihood_of(self, runtime: Runtime, new: NewAnswers) -> tuple[Likelihood, Sample]:
        layout, sample = relaid(runtime, self.study, self.layout, self.membership, new)
        return layout.likelihood, sample

    def checked_parameters(self) -> tuple[np.ndarray, np.ndarray]:
        return self.vector, np.flatnonzero(self.layout.free)

    def circumstances(self) -> np.ndarray:
        """Return the likelihood's rows × all that is known to make some easier to classify."""
        return np.c_[self.layout.membership_rows, circumstances(self.study, self.respondents)]

    def functions(self) -> Functions:
        axes = self.study.predictor.axes | self._own_axes()
        return mixture_functions(self._component, self.layout, self.vector, axes, self._by_unit)

    def describe(self, runtime: Runtime, vector: np.ndarray, options: FitOptions) -> Described:
        fields, cautions = classes_at(
            runtime, self._component, self.layout.classes, vector, options
        )
        return Described(self.titled(self.study, fields), tuple(cautions))

    @classmethod
    def titled(cls, study: Study, fields: dict[str, Any]) -> dict[str, Any]:
        """Add to the fields of any mixture those of a mixture of preferences."""
        layout, count = fields["_layout"], fields["_layout"].classes
        title = f"{study.title} with {count} class{'es' * (count > 1)} of {cls.mixing}s"
        one_answer = fields["_respondents"].clusters is None
        return fields | {
            "deviance": 2 * (cls._saturated(study, layout) - fields["loglik"]),
            "_table_shape": study.answers.table_shape if one_answer else None,
            "_title": title + " and a careless one" * (layout.careless is not None),
        }

    @staticmethod
    def _saturated(study: Study, layout: ClassLayout) -> float:
        return saturated_by_respondent(study)

    def _priors(self, frame: pd.DataFrame) -> np.ndarray:
        classes = self.layout.unpack(self.vector)
        return self.layout.row_priors(classes, self.membership.encode(frame))

    def _own_axes(self) -> dict[str, tuple[pd.Index, ...]]:
        """The axes of the component's parameters that follow the predictor's."""
        if self.layout.careless is None:
            return {}
        return {"careless": (pd.Index(self.membership.columns, name="term"),)}

    def _by_unit(self) -> Units:
        return by_unit(self.study, ungrouped(self.layout.component))

    @cached_property
    def _component(self) -> Component:
        layout, size = self.layout, self.study.predictor.size
        component = respondent_component(self.study, layout.varying[:size])
        component = component.like(layout, self.membership, self.respondents)
        if layout.careless is not None:
            component = replace(component, varying=layout.varying[:size])
            component = careless.with_careless(component, layout.careless)
        return component


@dataclass(frozen=True)
class LatentClasses(Population):
    """Each respondent belongs to one class.

    Attributes:
        counts: The numbers of classes to fit, which rise.
    """

    counts: tuple[int, ...]
    varying: Varying
    search: SearchOptions
    careless: bool = False

    result = "mixture"
    fitted: ClassVar[type[FittedClasses]] = FittedClasses

    def __post_init__(self) -> None:
        check_choice("careless", self.careless, (False, True))

    def study(
        self,
        runtime: Runtime,
        data: Observations,
        family: Family,
        specification: Specification,
        design: "Design | None",
    ) -> Study:
        marks = partial(varying_marks, varying=self.varying)
        return build_study(
            runtime, data, family, specification, design, by_respondent=True, varying=marks
        )

    def fit(self, runtime: Runtime, study: Study, options: FitOptions) -> list[Described]:
        component, single = self.one_class(runtime, study, options)
        found = fit_classes(runtime, component, single, self.counts, self.search, options)
        return [Described(self.fitted.titled(study, each), tuple(own)) for each, own in found]

    def start(self, runtime: Runtime, study: Study, options: FitOptions) -> FittedPopulation:
        component, single = self.one_class(runtime, study, options)
        corrected = component.likelihood.corrected(runtime, single.vector[None])
        layout = replace(component.layout(self.counts[-1]), component=corrected, padded=False)
        sd = _START_SD / study.predictor.unit * component.scale[np.flatnonzero(layout.varying)]
        shifts = np.random.default_rng(self.search.seed).normal(0, sd, (layout.classes, len(sd)))
        classes = Classes(single.vector, shifts, np.zeros((layout.classes, layout.terms)))
        vector = layout.pack(layout.standardised(classes))
        return self.fitted(study, vector, layout, component.encoding, component.respondents)

    def one_class(
        self, runtime: Runtime, study: Study, options: FitOptions
    ) -> tuple[Component, Optimum]:
        """Return the model that is to be mixed, and its own optimum."""
        component = respondent_component(study, varying_marks(study.predictor, self.varying))
        component = replace(component, membership=encode_membership(study))
        one_answer = component.respondents.clusters is None
        check_classes(component, self.counts[-1], study.answers.capacity if one_answer else np.inf)
        single = solve(runtime, study, Stopping()).optimum
        if single.information is None:
            single = by_newton(runtime, study.compressed, single.vector, Stopping())
        if not self.careless:
            return component, single
        component = careless.with_careless(component, careless.of_units(runtime, study, component))
        return component, careless.with_start(component, single)


def class_counts(classes: Iterable[int]) -> tuple[int, ...]:
    """Check the numbers of classes that a caller asks for, and put them in order."""
    counts = sorted({check_count("classes", count) for count in classes})
    check_count("classes", max(counts, default=1), 1, MAX_CLASSES)  # the number that was typed
    if not counts:
        raise DataError("classes is empty. List the numbers of classes to fit, as in range(1, 5).")
    return tuple(counts)
