"""Utilities that are linear in covariates, feeding any family's kernel."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.profiles import Profiles
from rankjax.data.grouping import nearby_groups
from rankjax.inference.model import Data, Likelihood, Model, Packing, Parameters, count_entries
from rankjax.preference.families.coding import Coding, Kernel, LogLinearKernel
from rankjax.preference.predictors.base import Linear, Sites, coefficients, extra_of, utilities
from rankjax.preference.predictors.sparse import sparse_information, sparse_scores
from rankjax.runtime.computing import Runtime

_MOST_FEATURES, _MOST_FEATURE_ENTRIES = 100, 2**24
_HELD_ENTRIES, _BINS = 2**21, 64


class Contexts(NamedTuple):
    """Answers in one context share their utilities.

    Attributes:
        of_answer: Each answer's context.
        sets: Each context's row of ``Linear.x``.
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
    """A model whose shared data is a ``Linear``, with its prior."""

    def penalty(self, params: Parameters, data: Data) -> Array | float:
        if data.shared.ridge is None:
            return 0.0
        # Centring makes the prior the same whichever item is the reference.
        table = coefficients(params, data.shared)
        centred = table - jnp.mean(table, axis=1, keepdims=True)
        return data.shared.ridge / 2 * jnp.sum(centred**2)


@dataclass(frozen=True)
class LinearModel(PredictorModel):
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

    @property
    def has_information(self) -> bool:
        return self.sparse

    def information(self, params: Parameters, data: Data, weights: Array) -> Array:
        def total(utility: Array, extra: Parameters) -> Array:
            return jnp.sum(weights * self.kernel.loglik(utility, data.rows[0], extra))

        return sparse_information(total, self.packing, params, data.shared, _sites(data))

    def scores(self, params: Parameters, data: Data) -> Array | None:
        sites = data.rows[1]
        if sites is None or sites.items is None or data.shared.slots is None:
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
    def rough(self) -> Model | None:
        return _with_rough_kernel(self)

    def binned(self, data: Data) -> Data:
        (rows, own), sites, linear = data
        if (
            own is not None
            or len(sites.sets) <= _BINS
            or any(part is not None for part in sites[1:])
        ):
            return data
        bins, x = nearby_groups(linear.x[sites.sets], _BINS)
        sites = sites._replace(sets=np.arange(len(x), dtype=np.int32))
        return Data((rows._replace(site=bins[rows.site]), None), sites, linear._replace(x=x))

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
    """A log-linear family as one matrix product, which doubles the speed of a mixture's search.

    A row holds its covariates × scores, and then minus the indicator of its covariate set.
    """

    kernel: LogLinearKernel
    width: int

    def loglik(self, params: Parameters, data: Data) -> Array:
        table = coefficients(params, data.shared)
        normalisers = self.kernel.log_normaliser(data.shared.x @ table)
        return data.rows @ jnp.concatenate([table.ravel(), normalisers])

    def entries(self, data: Data) -> int:
        return 8 * len(data.rows)

    def work(self, data: Data) -> int:
        return self.entries(data) + len(data.shared.x) * self.kernel.work(self.width)

    @property
    def rough(self) -> Model | None:
        return _with_rough_kernel(self)


def linear_likelihood(
    packing: Packing, linear: Linear, contexts: Contexts, coding: Coding
) -> Likelihood:
    """Feed a family's coded answers from the predictor's arrays."""
    sites = contexts.sites(coding.contexts, coding.items)
    items = (linear.basis if linear.slots is None else linear.slots).shape[-1]
    width = items if coding.items is None else coding.items.shape[1]
    sparse = linear.basis is None and items > 12 and 3 * width <= items
    own, shared = (None, sites) if coding.shared else (sites, None)
    data = Data((coding.rows, own), shared, linear)
    model = LinearModel(packing, coding.kernel, width, sparse)
    return Likelihood(model, data, coding.weights, linear.ridge is not None, coding.kernel.kind)


def correction_of(likelihood: Likelihood) -> np.ndarray | None:
    """Return what simulation found to correct a ``LinearModel``'s approximation."""
    return cast(LinearModel, likelihood.model).kernel.correction(likelihood.data.rows[0])


def with_correction(likelihood: Likelihood, values: np.ndarray) -> Likelihood:
    """Undo ``correction_of``."""
    (rows, sites), kernel = likelihood.data.rows, cast(LinearModel, likelihood.model).kernel
    data = likelihood.data._replace(rows=(kernel.with_correction(rows, values), sites))
    return replace(likelihood, data=data)


def as_features(likelihood: Likelihood) -> Likelihood:
    """Return the same likelihood as a ``FeatureModel``, where it is one and that is small."""
    model, ((rows, _), sites, linear) = likelihood.model, likelihood.data
    if not (isinstance(model, LinearModel) and isinstance(model.kernel, LogLinearKernel)):
        return likelihood
    width = len(linear.x) + linear.x.shape[1] * model.width
    small = width <= _MOST_FEATURES and width * len(rows.site) <= _MOST_FEATURE_ENTRIES
    if not small or any(part is not None for part in sites[1:]):
        return likelihood
    sets = sites.sets[rows.site]
    crossed = linear.x[sets][:, :, None] * rows.scores[:, None, :]
    features = np.c_[crossed.reshape(len(crossed), -1), -np.eye(len(linear.x))[sets]]
    model = FeatureModel(model.packing, model.kernel, model.width)
    return replace(likelihood, model=model, data=Data(features, None, linear))


def _with_rough_kernel(model: LinearModel | FeatureModel) -> Model | None:
    kernel: Any = model.kernel.rough(model.width)
    return kernel and replace(model, kernel=kernel)


def _class_utilities(params: Parameters, linear: Linear, sites: Sites) -> Array:
    return jax.vmap(utilities, (0, None, None))(params, linear, sites)


def _sites(data: Data) -> Any:
    return data.rows[1] if data.sites is None else data.sites
