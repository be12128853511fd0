"""What every population does: fit itself to a study, and average over its respondents."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.answers.sample import Sample
from rankjax.data.grouping import group_matrix
from rankjax.data.observations import Observations
from rankjax.data.rankings import Rankings
from rankjax.inference.jax_model import Functions
from rankjax.inference.model import Likelihood
from rankjax.preference.families.base import Family
from rankjax.preference.fitting.new_answers import NewAnswers, log_probs
from rankjax.preference.fitting.options import FitOptions, Specification
from rankjax.preference.fitting.study import Study
from rankjax.preference.predictors.base import Sites
from rankjax.runtime.computing import Runtime

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from rankjax.survey import Design

AtNodes = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A function of log worths (rows × nodes × items) and each node's class. It keeps their shape."""


class Described(NamedTuple):
    """The fields of a result, and the cautions in its notes that have not been warned of."""

    fields: Mapping[str, Any]
    cautions: tuple[str, ...] = ()


class Population(ABC):
    """A way for parameters to vary over respondents, with the caller's choices for it."""

    result: ClassVar[str]
    """The field of ``ResultKinds`` that names the class of its results."""

    @abstractmethod
    def study(
        self,
        runtime: Runtime,
        data: Observations,
        family: Family,
        specification: Specification,
        design: "Design | None",
    ) -> Study:
        """Check and code the data."""

    @abstractmethod
    def fit(self, runtime: Runtime, study: Study, options: FitOptions) -> list[Described]:
        """Estimate the parameters, once for each size of population that was asked for."""

    @abstractmethod
    def start(self, runtime: Runtime, study: Study, options: FitOptions) -> "FittedPopulation":
        """Return the population at values from which an optimiser can start."""


@dataclass(frozen=True, eq=False)
class FittedPopulation(ABC):
    """A population at given parameters. Its nodes are classes, and any draws within a class.

    The defaults are those of one class whose respondents are all alike. In the methods, ``known``
    holds each row's fitted unit, whose answers then weight the nodes, or -1 for anyone else.

    Attributes:
        vector: The parameters, as the fit's likelihood takes them.
    """

    study: Study
    vector: np.ndarray

    predicts_posterior: ClassVar[bool] = False
    """Whether ``predict`` uses a fitted respondent's answers unasked."""
    stacks: ClassVar[bool] = True
    """Whether several samples may be simulated as one."""

    @abstractmethod
    def functions(self) -> Functions:
        """Return what makes a model of JAX functions."""

    @abstractmethod
    def describe(self, runtime: Runtime, vector: np.ndarray, options: FitOptions) -> Described:
        """Describe the model at another ``vector`` of ``functions``, without iterating."""

    @property
    def labels(self) -> pd.Index | None:
        """The classes that have worths of their own; None if there is only the one."""
        return None

    @property
    def table(self) -> frozenset[Hashable] | None:
        """The covariates that split a table whose cells are the units; None for respondents."""
        return None

    @property
    def class_vectors(self) -> np.ndarray:
        """Classes × the predictor's parameters."""
        return self.vector[None, : self.study.predictor.size]

    def class_maps(self, size: int) -> list["csr_array"]:
        """For each class, the matrix from ``size`` reported parameters to the predictor's."""
        from scipy import sparse

        return [sparse.eye_array(self.study.predictor.size, size, format="csr")]

    def class_probs(self, frame: pd.DataFrame, known: np.ndarray) -> np.ndarray:
        """Return rows × classes. A careless class comes last."""
        return np.ones((len(frame), 1))

    def within_classes(
        self,
        runtime: Runtime,
        fn: AtNodes,
        log_worth: np.ndarray,
        items: np.ndarray,
        known: np.ndarray,
    ) -> np.ndarray:
        """Average ``fn`` within each class, given its mean log worths: rows × classes × items."""
        sets, first = group_matrix(log_worth.reshape(len(log_worth), -1))
        return fn(log_worth[first], np.arange(log_worth.shape[1]))[sets]

    def over_classes(
        self, frame: pd.DataFrame, known: np.ndarray, values: np.ndarray, guess: np.ndarray | float
    ) -> np.ndarray:
        """Average rows × classes × items, with ``guess`` for any careless class."""
        careful, careless = np.split(self.class_probs(frame, known), [values.shape[1]], axis=1)
        return np.einsum("nr,nrj->nj", careful, values) + careless.sum(axis=1)[:, None] * guess

    def log_probs(self, runtime: Runtime, new: NewAnswers, known: np.ndarray) -> np.ndarray:
        """Return the kept rows × classes: the log probability of the answer, given the class."""
        return log_probs(runtime, self.study, new, self.class_vectors)

    def units_of(self, data: Observations) -> np.ndarray:
        """Return each row's fitted unit, or -1."""
        people = self.study.respondents
        return np.full(len(data), -1) if people is None else people.units_of(self.study.data, data)

    def drawn_log_worths(
        self, data: Observations, rows: np.ndarray, items: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw each respondent's node. Return rows × their ``items``, and each row's class.

        A careless respondent's class is -1, and the caller replaces the answer with a guess.
        """
        owners = data._owners()[0][rows]
        luck = random.random(owners.max() + 1)[owners, None]
        below = self.class_probs(data.covariates.iloc[rows], np.full(len(rows), -1)).cumsum(axis=1)
        classes = (luck > below[:, :-1]).sum(axis=1)
        log_worth = self.log_worths_of(data, rows, items)
        classes[classes == log_worth.shape[1]] = -1
        return log_worth[np.arange(len(rows)), classes], classes

    def drawn_rankings(self, data: Rankings, random: np.random.Generator) -> np.ndarray | None:
        """Draw complete rankings where the nodes are not the respondents', and else none."""
        return None

    def likelihood_of(self, runtime: Runtime, new: NewAnswers) -> tuple[Likelihood, Sample]:
        """Return a likelihood of other answers, whose scores a check of fit allows for."""
        return new.likelihood(self.study), new.answers.sample

    def checked_parameters(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the vector of ``likelihood_of``, and the places in it that were estimated."""
        return self.class_vectors[0], np.arange(self.study.predictor.size)

    def extra(self, classes: np.ndarray) -> dict[str, np.ndarray]:
        """Return the family's further parameters, with one entry for each of the ``classes``."""
        return {name: self._by_name[name][classes] for name in self.study.predictor.extra}

    def log_worths(self, x: np.ndarray) -> np.ndarray:
        """Return rows × classes × items, for rows of the formula's columns."""
        return np.stack([self.study.predictor.log_worths(own, x) for own in self.class_vectors], 1)

    def log_worths_of(self, data: Observations, rows: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Return rows × classes × their ``items``, with every term. Item -1 is padding."""
        predictor, frame = self.study.predictor, data.covariates.iloc[rows]
        lead, terms = predictor.lead_terms(predictor.match.encode(frame)), None
        if predictor.attributes is not None:
            at, place = np.nonzero(items >= 0)
            terms = np.zeros((*items.shape, len(predictor.attributes.kept)))
            terms[at, place] = predictor.attributes.values(data, rows[at], items[at, place])
        sites = Sites(np.arange(len(rows)), items, lead if lead.size else None, terms)
        x = predictor.encoding.encode(frame)
        return np.stack([predictor.log_worths(own, x, sites) for own in self.class_vectors], axis=1)

    @cached_property
    def _by_name(self) -> dict[str, np.ndarray]:
        return self.study.predictor.packing.unpack(self.class_vectors)
