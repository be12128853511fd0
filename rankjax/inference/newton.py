"""Newton's method with damping and backtracking, as one compiled loop."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.inference.derivatives import derivatives
from rankjax.inference.model import Data, Model


class NewtonState(NamedTuple):
    """The best point so far, with its derivatives and the step that they suggest."""

    vector: Any
    value: Any
    information: Any
    step: Any
    gain: Any  # twice the increase that the full step promises
    length: Any  # the share of the step to try next
    iterations: Any
    converged: Any


def newton(
    start: Array,
    free: Array,
    weights: Array,
    data: Data,
    tolerance: Array,
    max_iterations: Array,
    *,
    model: Model,
) -> NewtonState:
    """Maximise over the ``free`` parameters, holding the others at their start."""
    return resume(first_state(start), free, weights, data, tolerance, max_iterations, model=model)


def first_state(start: Any) -> NewtonState:
    """Return the state before ``start`` is evaluated."""
    zeros = np.zeros(len(start), start.dtype)
    return NewtonState(
        vector=start,
        value=np.asarray(-np.inf, start.dtype),
        information=np.zeros((len(start), len(start)), start.dtype),
        step=zeros,
        gain=np.asarray(np.inf, start.dtype),
        length=np.ones((), start.dtype),
        iterations=np.asarray(-1, np.int32),
        converged=np.asarray(False),
    )


def unfinished(state: NewtonState, max_iterations: Any) -> Array:
    """Whether there are more steps to take."""
    return ~state.converged & (state.iterations < max_iterations) & (state.length > 1e-12)


def resume(
    first: NewtonState,
    free: Array,
    weights: Array,
    data: Data,
    tolerance: Array,
    max_iterations: Array,
    *,
    model: Model,
) -> NewtonState:
    """Go on from a state until it converges, or has had ``max_iterations`` in all.

    The loop takes one more step after the promised gain falls below ``tolerance`` times the
    objective's size, which squares the remaining error.
    """
    mass = jnp.sum(weights)
    rounding = 100 * jnp.finfo(first.vector.dtype).eps

    # Derivatives are taken in one place only, which keeps the program quick to compile.
    def advance(state: NewtonState) -> NewtonState:
        vector = state.vector + state.length * state.step
        value, gradient, information = derivatives(vector, data, weights, model=model)
        size = jnp.maximum(jnp.abs(value), mass)
        step = _ascent_step(information, gradient, free, 2 + 2 * jnp.abs(vector))
        gain = jnp.dot(gradient, step)
        close = (state.gain <= tolerance * size) & (gain <= tolerance * size)
        # A parameter in tiny units promises little only because its step is held within reach.
        curvature = jnp.diagonal(information)
        far = free & (curvature > 0) & (gradient**2 > 1e3 * tolerance * size * curvature)
        done = (close | (gain <= tolerance**1.5 * size)) & ~jnp.any(far)
        count = state.iterations + 1
        length = jnp.ones_like(value)
        moved = NewtonState(vector, value, information, step, gain, length, count, done)
        stayed = state._replace(length=state.length / 4, iterations=count)
        enough = state.value + state.length * state.gain / 5 - rounding * size
        better = jnp.isfinite(value + gain) & ((count == 0) | (value >= enough))
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), moved, stayed)

    return jax.lax.while_loop(lambda state: unfinished(state, max_iterations), advance, first)


def _ascent_step(information: Array, gradient: Array, free: Array, reach: Array) -> Array:
    """Solve for the Newton step, with more damping until it ascends and stays within reach.

    The reach keeps a parameter along which the surface is flat from leaping onto a plateau.
    """
    diagonal = jnp.abs(jnp.diagonal(information))
    scale = jnp.where(free, jax.lax.rsqrt(jnp.where(diagonal > 0, diagonal, 1)), 0)
    scaled = information * scale[:, None] * scale[None, :]
    steepest = jnp.max(jnp.where(free, jnp.abs(gradient) * reach, 0))
    damper = jnp.diag(1 + steepest * (scale / reach) ** 2)

    def solve(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        factor = jax.lax.linalg.cholesky(scaled + carry[0] * damper, symmetrize_input=False)
        return carry[0] * 10, scale * jax.scipy.linalg.cho_solve((factor, True), scale * gradient)

    def failed(carry: tuple[Array, Array]) -> Array:
        return ~jnp.all(jnp.abs(carry[1]) <= reach) & (carry[0] < 1e12)

    least = jnp.asarray(jnp.finfo(gradient.dtype).eps, gradient.dtype)
    return jax.lax.while_loop(failed, solve, (least, gradient * jnp.nan))[1]
