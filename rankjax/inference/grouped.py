"""Any likelihood summed within respondents, so that a mixture gives each of them one class."""

from dataclasses import dataclass, replace

import jax
import numpy as np
from jax import Array

from rankjax.data.answers.sample import Clusters
from rankjax.inference.model import Data, Likelihood, Model, Parameters, count_entries
from rankjax.runtime.computing import Runtime


@dataclass(frozen=True)
class Grouped(Model):
    """A model whose rows are respondents, each with several rows of another model."""

    inner: Model

    def loglik(self, params: Parameters, data: Data) -> Array:
        owner, answer, count = data.sites[2]
        values = self.inner.loglik(params, _inner(data))
        return jax.ops.segment_sum(count * values[answer], owner, len(data.rows))

    def logliks(self, params: Parameters, data: Data) -> Array:
        owner, answer, count = data.sites[2]
        values = count[None] * self.inner.logliks(params, _inner(data))[:, answer]
        return jax.vmap(lambda own: jax.ops.segment_sum(own, owner, len(data.rows)))(values)

    def penalty(self, params: Parameters, data: Data) -> Array | float:
        return self.inner.penalty(params, _inner(data))

    def entries(self, data: Data) -> int:
        return count_entries((data.rows, data.sites[2])) + self.inner.entries(_inner(data))

    def work(self, data: Data) -> int:
        return count_entries((data.rows, data.sites[2])) + self.inner.work(_inner(data))

    @property
    def approximation(self) -> Model | None:
        inner = self.inner.approximation
        return inner and replace(self, inner=inner)

    def ungrouped(self, data: Data) -> tuple[Model, Data]:
        return self.inner, _inner(data)

    def binned(self, data: Data) -> Data:
        rows, sites, shared = self.inner.binned(_inner(data))
        return Data(data.rows, (rows, sites, data.sites[2]), shared)

    def corrected(
        self, runtime: Runtime, vectors: np.ndarray, data: Data, weights: np.ndarray
    ) -> tuple[Data, float] | None:
        owner, answer, count = links = data.sites[2]
        own = np.bincount(answer, count * weights[owner], len(jax.tree.leaves(data.sites[0])[0]))
        found = self.inner.corrected(runtime, vectors, _inner(data), own)
        return found and (data._replace(sites=(*found[0][:2], links)), found[1])


def grouped(likelihood: Likelihood, clusters: Clusters) -> Likelihood:
    """Make respondents the rows."""
    links, (rows, sites, shared), inner = clusters.counts.tocoo(), likelihood.data, likelihood.model
    # Padding repeats the last link, so that one must count for nothing.
    owner, answer = (np.append(part, part[-1]).astype(np.int32) for part in (links.row, links.col))
    held = rows, sites, (owner, answer, np.append(links.data, 0.0))
    data = Data(np.zeros(len(clusters.weights), dtype=np.int8), held, shared)
    model = Grouped(inner.packing, inner)
    return replace(likelihood, model=model, data=data, weights=clusters.weights)


def ungrouped(likelihood: Likelihood) -> Likelihood:
    """Return the model and the data of the answers, with no weights."""
    model, data = likelihood.model.ungrouped(likelihood.data)
    return replace(likelihood, model=model, data=data)


def _inner(data: Data) -> Data:
    return Data(data.sites[0], data.sites[1], data.shared)
