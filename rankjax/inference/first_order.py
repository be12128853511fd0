"""Any optax optimiser as one compiled loop, for problems too large for Newton's method."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from rankjax.inference.derivatives import objective
from rankjax.inference.model import Data, Model
from rankjax.runtime.tracing import fingerprint


@functools.cache
def default_optimizer() -> Any:
    """Return L-BFGS. One instance serves every fit, so that they share compilations."""
    import optax

    return optax.lbfgs(memory_size=20)


def optimizer_digest(optimizer: Any, params: Any) -> str:
    """Return a digest of one step, which changes when a schedule reads a changed value."""
    import optax

    def step(at: Any) -> Any:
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
    optimizer: Any,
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

    def as_vector(position: Any) -> Array:
        return start + scale * position if is_default else model.vector(position)

    def loss(position: Any) -> Array:
        return -objective(as_vector(position), data, weights, model) / mass

    def evaluate(position: Any, state: Any) -> tuple[Array, Any]:
        if is_default:  # its line search has just evaluated this point
            return optax.value_and_grad_from_state(loss)(position, state=state)
        return jax.value_and_grad(loss)(position)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        position, update, state, _, _, count = carry
        position = optax.apply_updates(position, update)
        value, gradient = evaluate(position, state=state)
        update, state = optimizer.update(
            gradient, state, position, value=value, grad=gradient, value_fn=loss
        )
        slope = optax.tree_utils.tree_vdot(gradient, gradient)
        return position, update, state, value, slope, count + 1

    def steep(carry: tuple[Any, ...]) -> Array:
        return carry[4] > tolerance * jnp.maximum(jnp.abs(carry[3]), 1)

    origin = jnp.zeros_like(start) if is_default else model.tree(start)
    still, one = jax.tree.map(jnp.zeros_like, origin), jnp.ones((), start.dtype)
    first = (origin, still, optimizer.init(origin), one, one * jnp.inf, jnp.int32(-1))
    last = jax.lax.while_loop(lambda c: steep(c) & (c[5] < max_iterations), advance, first)
    converged = ~steep(last) & jnp.isfinite(last[3] + last[4])
    return as_vector(last[0]), -last[3] * mass, last[5], converged
