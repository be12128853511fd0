"""Damped BFGS from a given first curvature: the accelerated EM of the mixture search."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rankjax.inference.model import Data, Model

# On a plateau the rise still to come can be hundreds of times what the next step promises.
_HOPE = 1_000


class _State(NamedTuple):
    vector: Array
    value: Array
    gradient: Array
    inverse: Array
    step: Array
    length: Array
    iterations: Array


def climb(
    start: Array,
    inverse: Array,
    reach: Array,
    weights: Array,
    data: Data,
    tolerance: Array,
    max_iterations: Array,
    model: Model,
    worthwhile: Array | float = -jnp.inf,
) -> tuple[Array, Array, Array]:
    """Maximise from ``start``; return the point, its objective and the evaluations used.

    Args:
        inverse: A first guess at the inverse information.
        reach: The farthest that each parameter may move in one step.
        tolerance: The promised gain, relative to the objective, at which to stop.
        worthwhile: Give up once this objective is out of reach.
    """

    def objective(vector: Array) -> Array:
        params = model.tree(vector)
        return model.total(params, data, weights) - model.penalty(params, data)

    def advance(state: _State) -> _State:
        move = state.length * state.step
        value, gradient = jax.value_and_grad(objective)(state.vector + move)
        promised = jnp.dot(state.gradient, move)
        better = jnp.isfinite(value + jnp.sum(gradient)) & (value >= state.value + 1e-4 * promised)
        inverse = _update(state, move, gradient, better & (promised > 0))
        step = inverse @ gradient
        length = 1 / jnp.maximum(1, jnp.max(jnp.abs(step) / reach))
        count = state.iterations + 1
        moved = _State(state.vector + move, value, gradient, inverse, step, length, count)
        # Back up to the top of the parabola through what is known along the step.
        shrink = jnp.nan_to_num(promised / (2 * (promised + state.value - value)))
        stayed = state._replace(
            inverse=inverse, length=state.length * jnp.clip(shrink, 0.1, 0.5), iterations=count
        )
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), moved, stayed)

    def unfinished(state: _State) -> Array:
        promised = jnp.dot(state.gradient, state.step)
        rising = promised > tolerance * jnp.abs(state.value)
        rising &= state.value + _HOPE * promised > worthwhile
        # Backing up further would only chase rounding errors.
        visible = state.length * promised > tolerance * jnp.abs(state.value) / 20
        able = (state.iterations < max_iterations) & (state.length > 1e-10) & visible
        return (state.iterations == 0) | (rising & able)

    zeros, one = jnp.zeros_like(start), jnp.ones((), start.dtype)
    first = _State(start, -jnp.inf * one, zeros, inverse, zeros, one, jnp.int32(0))
    last = jax.lax.while_loop(unfinished, advance, first)
    return last.vector, last.value, last.iterations


def _update(state: _State, move: Array, gradient: Array, wanted: Array) -> Array:
    """The BFGS update, with Powell's damping where the surface curves the wrong way."""
    expected = state.length * state.gradient  # the fall in gradient that the old matrix predicts
    fall = jnp.where(wanted, state.gradient - gradient, expected)
    assumed, found = jnp.dot(move, expected), jnp.dot(move, fall)
    trust = jnp.where(found < 0.2 * assumed, 0.8 * assumed / (assumed - found), 1)
    fall = trust * fall + (1 - trust) * expected
    rate = jnp.where(wanted, 1 / jnp.dot(move, fall), 0)
    image = state.inverse @ fall
    half = rate * ((1 + rate * jnp.dot(fall, image)) / 2 * move - image)
    return state.inverse + jnp.outer(half, move) + jnp.outer(move, half)
