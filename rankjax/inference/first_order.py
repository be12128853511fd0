"""Any optax optimiser as one compiled loop, for problems too large for Newton's method."""

import functools
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rankjax.inference.derivatives import objective
from rankjax.inference.model import Data, Model
from rankjax.runtime.padding import PyTree
from rankjax.runtime.tracing import fingerprint

if TYPE_CHECKING:
    from optax import GradientTransformation, OptState


class _Descent(NamedTuple):
    position: PyTree
    update: PyTree
    state: "OptState"
    loss: Array
    squared_gradient: Array
    iterations: Array


@functools.cache
def default_optimizer() -> "GradientTransformation":
    """Return L-BFGS. One instance serves every fit, so that they share compilations."""
    import optax

    return optax.lbfgs(memory_size=20)


def optimizer_digest(optimizer: "GradientTransformation", params: PyTree) -> str:
    """Return a digest of one step, which changes when a schedule reads a changed value."""
    import optax

    def step(at: PyTree) -> PyTree:
        known = {"value": jnp.zeros(()), "grad": at, "value_fn": lambda moved: jnp.zeros(())}
        return optax.with_extra_args_support(optimizer).update(at, optimizer.init(at), at, **known)

    return fingerprint(step, params)


def descend(
    start: Array,
    scale: Array,
    weights: Array,
    data: Data,
    tolerance: Array,
    max_iterations: Array,
    *,
    model: Model,
    optimizer: "GradientTransformation",
    digest: str = "",
) -> tuple[Array, Array, Array, Array]:
    """Return the optimum, its objective, the iterations, and whether the gradient vanished.

    The optimiser minimises the mean loss. A user's sees the model's own pytree, and the default
    one the coordinates ``(vector - start) / scale``. ``digest`` only tells programs apart.
    """
    import optax

    is_default = optimizer is default_optimizer()
    optimizer = optax.with_extra_args_support(optimizer)
    mass = jnp.sum(weights)

    def as_vector(position: PyTree) -> Array:
        return start + scale * position if is_default else model.vector(position)

    def loss(position: PyTree) -> Array:
        return -objective(as_vector(position), data, weights, model) / mass

    def evaluate(position: PyTree, state: "OptState") -> tuple[Array, PyTree]:
        if is_default:  # its line search has just evaluated this point
            return optax.value_and_grad_from_state(loss)(position, state=state)
        return jax.value_and_grad(loss)(position)

    def advance(last: _Descent) -> _Descent:
        position = optax.apply_updates(last.position, last.update)
        value, gradient = evaluate(position, state=last.state)
        update, state = optimizer.update(
            gradient, last.state, position, value=value, grad=gradient, value_fn=loss
        )
        squared = optax.tree_utils.tree_vdot(gradient, gradient)
        return _Descent(position, update, state, value, squared, last.iterations + 1)

    def steep(last: _Descent) -> Array:
        return last.squared_gradient > tolerance * jnp.maximum(jnp.abs(last.loss), 1)

    origin = jnp.zeros_like(start) if is_default else model.tree(start)
    still, one = jax.tree.map(jnp.zeros_like, origin), jnp.ones((), start.dtype)
    first = _Descent(origin, still, optimizer.init(origin), one, one * jnp.inf, jnp.int32(-1))
    last = jax.lax.while_loop(
        lambda at: steep(at) & (at.iterations < max_iterations), advance, first
    )
    converged = ~steep(last) & jnp.isfinite(last.loss + last.squared_gradient)
    return as_vector(last.position), -last.loss * mass, last.iterations, converged
