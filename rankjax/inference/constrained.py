"""Refit a likelihood with a linear combination of its parameters held at zero."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.inference.model import Data, Model, Packing, Parameters
from rankjax.inference.optimisers import refit
from rankjax.inference.solved import Solution


@dataclass(frozen=True)
class Constrained(Model):
    """A model in which one parameter follows from the others, so that a contrast stays at zero."""

    inner: Model

    def loglik(self, params: Parameters, data: Data) -> Array:
        return self.inner.loglik(*self._unwrapped(params, data))

    def penalty(self, params: Parameters, data: Data) -> Array | float:
        return self.inner.penalty(*self._unwrapped(params, data))

    def entries(self, data: Data) -> int:
        return self.inner.entries(data._replace(shared=data.shared[0]))

    def work(self, data: Data) -> int:
        return self.inner.work(data._replace(shared=data.shared[0]))

    def _unwrapped(self, params: Parameters, data: Data) -> tuple[Parameters, Data]:
        shared, contrast, pivot = data.shared
        vector = params["vector"] - pivot * jnp.dot(contrast, params["vector"])
        return self.inner.tree(vector), data._replace(shared=shared)


def contrast_ratios(solution: Solution, contrasts: np.ndarray) -> np.ndarray:
    """Return twice the decrease in the objective when each contrast in turn is held at zero."""
    likelihood, vector, ratios = solution.likelihood, solution.optimum.vector, []
    model = Constrained(Packing((("vector", vector.shape),)), likelihood.model)
    for row, direction in zip(contrasts, contrasts @ solution.hessian_cov(), strict=True):
        contrast, start = np.zeros(len(vector)), vector.copy()
        contrast[solution.reported] = row
        start[solution.reported] -= direction * (contrast @ vector) / (direction @ row)
        pivot = np.arange(len(vector)) == np.abs(contrast).argmax()
        shared = likelihood.data.shared, contrast / contrast[pivot], pivot.astype(float)
        held = replace(likelihood, model=model, data=likelihood.data._replace(shared=shared))
        with solution.choice.compute() as runtime:
            starts, free = np.array([vector, start]), solution.free & ~pivot
            values = refit(runtime, held, starts, free, likelihood.weights)[1]
        ratios.append(2 * (solution.optimum.value - np.fmax(*values)))
    return np.array(ratios)
