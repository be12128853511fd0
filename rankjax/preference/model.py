"""A predictor, a family's kernel and a prior, joined in a model of the answers."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.profiles import Profiles
from rankjax.data.grouping import nearby_groups
from rankjax.inference.model import Data, Likelihood, Model, Parameters, count_entries
from rankjax.preference.families.coding import Coding, Kernel, LogLinearKernel
from rankjax.preference.predictors.base import Inputs, Sites, extra_of, utilities
from rankjax.preference.predictors.labelled import LabelledPredictor
from rankjax.preference.predictors.sparse import sparse_information, sparse_scores
from rankjax.runtime.computing import Runtime

_MOST_FEATURES, _MOST_FEATURE_ENTRIES = 100, 2**24
_HELD_ENTRIES, _BINS = 2**21, 64


class Contexts(NamedTuple):
    """Answers in one context share their utilities.

    Attributes:
        of_answer: Each answer's context.
        sets: Each context's row of ``Inputs.x``.
        lead: Each context's terms in favour of the first item, or None.
        attributes: The distinct profiles of attributes and each context's own, or None.
    """

    of_answer: np.ndarray
    sets: np.ndarray
    lead: np.ndarray | None
    attributes: tuple[Profiles, np.ndarray] | None = None

    def sites(self, contexts: np.ndarray, items: np.ndarray | None) -> Sites:
        """Return what the utilities of some items in some contexts depend on."""
        lead, own = None if self.lead is None else self.lead[contexts], self.attributes
        values = None if own is None else own[0].at(own[1][contexts], items)
        return Sites(self.sets[contexts], items, lead, values)


@dataclass(frozen=True)
class PredictorModel(Model):
    """A model whose shared data hold a predictor and a prior, as ``Inputs`` do."""

    def penalty(self, params: Parameters, data: Data) -> Array | float:
        prior = data.shared.prior
        return 0.0 if prior is None else -prior.log_density(params, data.shared.predictor)


@dataclass(frozen=True)
class AnswerModel(PredictorModel):
    """Its rows are the kernel's rows and their own sites, or None if the sites are shared.

    Attributes:
        width: The number of items at a site.
        sparse: Whether each site touches few of many parameters.
    """

    kernel: Kernel
    width: int
    sparse: bool

    def loglik(self, params: Parameters, data: Data) -> Array:
        utility = utilities(params, data.shared, _sites(data))
        return self.kernel.loglik(utility, data.rows[0], extra_of(params))

    def logliks(self, params: Parameters, data: Data) -> Array:
        utility = jax.vmap(utilities, (0, None, None), -1)(params, data.shared, _sites(data))
        extra = {name: jnp.moveaxis(each, 0, -1) for name, each in extra_of(params).items()}
        return self.kernel.logliks(utility, data.rows[0], extra).T

    @property
    def has_information(self) -> bool:
        return self.sparse

    def information(self, params: Parameters, data: Data, weights: Array) -> Array:
        def total(utility: Array, extra: Parameters) -> Array:
            return jnp.sum(weights * self.kernel.loglik(utility, data.rows[0], extra))

        _, predictor, prior = data.shared
        matrix = sparse_information(total, self.packing, params, data.shared, _sites(data))
        if prior is None:
            return matrix
        return matrix + prior.penalty(self.vector(params), self.packing, predictor).hessian

    def scores(self, params: Parameters, data: Data) -> Array | None:
        sites = data.rows[1]
        if sites is None or sites.items is None or data.shared.predictor._slots is None:
            return None

        def by_row(utility: Array, extra: Parameters) -> Array:
            return self.kernel.loglik(utility, data.rows[0], extra)

        return sparse_scores(by_row, self.packing, params, data.shared, sites)

    def entries(self, data: Data) -> int:
        return count_entries(data.rows) + len(_sites(data).sets) * self.kernel.entries(self.width)

    def work(self, data: Data) -> int:
        return count_entries(data.rows) + len(_sites(data).sets) * self.kernel.work(self.width)

    def parts(self, data: Data) -> int:
        held = len(_sites(data).sets) * self.kernel.held(self.width) * (data.sites is None)
        return 1 << (held // _HELD_ENTRIES).bit_length()

    @property
    def approximation(self) -> Model | None:
        return _with_approximate_kernel(self)

    def can_thin(self, data: Data) -> bool:
        return data.sites is None

    def binned(self, data: Data) -> Data:
        (rows, own), sites, inputs = data
        if (
            own is not None
            or len(sites.sets) <= _BINS
            or any(part is not None for part in sites[1:])
        ):
            return data
        bins, x = nearby_groups(inputs.x[sites.sets], _BINS)
        sites = sites._replace(sets=np.arange(len(x), dtype=np.int32))
        return Data((rows._replace(site=bins[rows.site]), None), sites, inputs._replace(x=x))

    def corrected(
        self, runtime: Runtime, vectors: np.ndarray, data: Data, weights: np.ndarray
    ) -> tuple[Data, float] | None:
        if self.kernel.kind in ("exact", "marginal"):
            return None
        params = self.packing.unpack(vectors[:, : self.packing.size])
        utility = runtime.run(_class_utilities, params, data.shared, _sites(data))
        found = self.kernel.corrected(runtime, utility, data.rows[0], extra_of(params), weights)
        return found and (data._replace(rows=(found.rows, data.rows[1])), found.error)


@dataclass(frozen=True)
class FeatureModel(PredictorModel):
    """A log-linear family and the linear predictor as one matrix product, for a mixture's search.

    A row holds its covariates × scores, and then minus the indicator of its covariate set.
    """

    kernel: LogLinearKernel
    width: int

    def loglik(self, params: Parameters, data: Data) -> Array:
        table = data.shared.predictor.table(params["coefficients"])
        normalisers = self.kernel.log_normaliser(data.shared.x @ table)
        return data.rows @ jnp.concatenate([table.ravel(), normalisers])

    def entries(self, data: Data) -> int:
        return 8 * len(data.rows)

    def work(self, data: Data) -> int:
        return self.entries(data) + len(data.shared.x) * self.kernel.work(self.width)

    @property
    def approximation(self) -> Model | None:
        return _with_approximate_kernel(self)


def answer_likelihood(
    predictor: LabelledPredictor, inputs: Inputs, contexts: Contexts, coding: Coding
) -> Likelihood:
    """Feed a family's coded answers from the predictor."""
    sites, items = contexts.sites(coding.contexts, coding.items), len(predictor.items)
    width = items if coding.items is None else coding.items.shape[1]
    sparse = inputs.predictor._slots is not None and items > 12 and 3 * width <= items
    own, shared = (None, sites) if coding.shared else (sites, None)
    data = Data((coding.rows, own), shared, inputs)
    model = AnswerModel(predictor.packing, coding.kernel, width, sparse)
    return Likelihood(model, data, coding.weights, inputs.prior is not None, coding.kernel.kind)


def correction_of(likelihood: Likelihood) -> np.ndarray | None:
    """Return what simulation found to correct a ``AnswerModel``'s approximation."""
    return cast(AnswerModel, likelihood.model).kernel.correction(likelihood.data.rows[0])


def with_correction(likelihood: Likelihood, values: np.ndarray) -> Likelihood:
    """Undo ``correction_of``."""
    (rows, sites), kernel = likelihood.data.rows, cast(AnswerModel, likelihood.model).kernel
    data = likelihood.data._replace(rows=(kernel.with_correction(rows, values), sites))
    return replace(likelihood, data=data)


def as_features(likelihood: Likelihood) -> Likelihood:
    """Return the same likelihood as a ``FeatureModel``, where it is one and that is small."""
    model, ((rows, _), sites, inputs) = cast(AnswerModel, likelihood.model), likelihood.data
    if not (model.kernel.is_log_linear and inputs.predictor._is_linear):
        return likelihood
    width = len(inputs.x) + inputs.x.shape[1] * model.width
    small = width <= _MOST_FEATURES and width * len(rows.site) <= _MOST_FEATURE_ENTRIES
    if not small or any(part is not None for part in sites[1:]):
        return likelihood
    sets = sites.sets[rows.site]
    crossed = inputs.x[sets][:, :, None] * rows.scores[:, None, :]
    features = np.c_[crossed.reshape(len(crossed), -1), -np.eye(len(inputs.x))[sets]]
    joined = FeatureModel(model.packing, cast(LogLinearKernel, model.kernel), model.width)
    return replace(likelihood, model=joined, data=Data(features, None, inputs))


def _with_approximate_kernel(model: AnswerModel | FeatureModel) -> Model | None:
    kernel: Any = model.kernel.approximation(model.width)
    return kernel and replace(model, kernel=kernel)


def _class_utilities(params: Parameters, inputs: Inputs, sites: Sites) -> Array:
    return jax.vmap(utilities, (0, None, None))(params, inputs, sites)


def _sites(data: Data) -> Any:
    return data.rows[1] if data.sites is None else data.sites
