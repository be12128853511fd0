"""A model's objective and its derivatives, as programs of the flat vector of parameters."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.inference.model import Data, Model
from rankjax.kernels._batches import interleaved, map_batches
from rankjax.runtime.batching import batch_size
from rankjax.runtime.padding import PyTree

Extra = TypeVar("Extra")

_TANGENT_ENTRIES = 2**22


def row_logliks(vector: Array, data: Data, *, model: Model) -> Array:
    """Return each row's log-likelihood."""
    return model.loglik(model.tree(vector), data)


def objective(vector: Array, data: Data, weights: Array, model: Model) -> Array:
    """Return the weighted log-likelihood less the penalty."""
    params = model.tree(vector)
    return jnp.sum(weights * model.loglik(params, data)) - model.penalty(params, data)


def value_and_penalty(
    vector: Array, data: Data, weights: Array, *, model: Model
) -> tuple[Array, Array | float]:
    """Return the objective, and the penalty that it includes."""
    return objective(vector, data, weights, model), model.penalty(model.tree(vector), data)


def derivatives(
    vector: Array, data: Data, weights: Array, *, model: Model
) -> tuple[Array, Array, Array]:
    """Return the objective, its gradient, and minus its Hessian."""
    parts = math.gcd(model.parts(data), len(weights))
    if parts == 1:
        return _derivatives(vector, data, weights, model)

    # A part's weights are multiplied up, so that the mean counts the penalty once.
    def add(sums: tuple[Array, ...], part: tuple[PyTree, Array]) -> tuple[tuple[Array, ...], None]:
        found = _derivatives(vector, data._replace(rows=part[0]), parts * part[1], model)
        return jax.tree.map(lambda total, more: total + more / parts, sums, found), None

    zeros = tuple(jnp.zeros(vector.shape * order, vector.dtype) for order in range(3))
    sums, _ = jax.lax.scan(add, zeros, interleaved((data.rows, weights), parts))
    return sums[0], sums[1], sums[2]


def _derivatives(
    vector: Array, data: Data, weights: Array, model: Model
) -> tuple[Array, Array, Array]:
    def first_order(at: Array) -> tuple[Array, Array]:
        value, gradient = jax.value_and_grad(objective)(at, data, weights, model)
        return gradient, value

    if model.has_information:
        gradient, value = first_order(vector)
        return value, gradient, model.information(model.tree(vector), data, weights)
    gradient, hessian, value = _jacobian(first_order, vector, model.entries(data))
    return value, gradient, -(hessian + hessian.T) / 2


def row_scores(vector: Array, data: Data, *, model: Model) -> Array:
    """Return the derivative of each row's log-likelihood, parameters × rows."""
    if (scores := model.scores(model.tree(vector), data)) is not None:
        return scores
    return _jacobian(
        lambda at: (row_logliks(at, data, model=model), None), vector, model.entries(data)
    )[1]


def _jacobian(
    fn: Callable[[Array], tuple[Array, Extra]], vector: Array, entries: int
) -> tuple[Array, Array, Extra]:
    """Differentiate along every parameter, as many at a time as memory allows."""
    count = len(vector)
    if count * entries <= _TANGENT_ENTRIES:

        def along(tangent: Array) -> tuple[Array, Array, Extra]:
            return jax.jvp(fn, (vector,), (tangent,), has_aux=True)

        return jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(count, dtype=vector.dtype))
    output, linear, extra = jax.linearize(fn, vector, has_aux=True)
    columns = map_batches(
        lambda positions: jax.vmap(linear)(jax.nn.one_hot(positions, count, dtype=vector.dtype)),
        np.arange(count),
        batch_size(4 * entries, _TANGENT_ENTRIES),
    )
    return output, columns, extra
