"""Get close to an optimum with gradients alone, where each Hessian costs many of them."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from rankjax.inference.derivatives import objective
from rankjax.inference.model import Data, Model
from rankjax.inference.quasi_newton import Evaluation, LineSearch, State, on_host
from rankjax.runtime.computing import Runtime


class Approached(NamedTuple):
    """The best point that was evaluated, and the step that would follow it."""

    vector: np.ndarray
    step: np.ndarray
    value: float  # as promised at the end of the step
    iterations: int
    converged: bool


def value_and_gradient(
    vector: Array, data: Data, weights: Array, *, model: Model
) -> tuple[Array, Array]:
    """Return the objective and its gradient."""
    return jax.value_and_grad(objective)(vector, data, weights, model)


def approach(
    runtime: Runtime,
    model: Model,
    placed: tuple[Data, Array],
    start: np.ndarray,
    free: np.ndarray,
    information: np.ndarray,
    tolerance: float,
    max_iterations: int,
) -> Approached:
    """Maximise by BFGS from a guess at the information, one program run a step.

    It stops when the promised gain is below ``tolerance`` times the objective's size.
    """

    def evaluate(vector: np.ndarray) -> Evaluation[np.ndarray]:
        at = vector.astype(runtime.dtype)
        value, gradient = runtime.run(value_and_gradient, at, *placed, model=model)
        return Evaluation(value, gradient * free)

    def unfinished(state: State[np.ndarray]) -> bool:
        able = state.evaluations <= max_iterations and state.radius >= 1e-4
        return bool(able and state.gain > tolerance * abs(state.value))

    rounding = 100 * float(np.finfo(runtime.dtype).eps)
    rule = LineSearch(lambda vector, step: np.max(np.abs(step) / (1 + np.abs(vector))), rounding)
    last = on_host(evaluate, rule, unfinished, start, ascent_matrix(information, free))
    value, gain = float(last.value), float(last.gain)
    converged = gain <= tolerance * abs(value) < np.inf
    return Approached(
        last.vector, last.step, value + gain / 2, int(last.evaluations) - 1, converged
    )


def ascent_matrix(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Invert the ``free`` part with its eigenvalues made positive, so that every step ascends."""
    diagonal = np.abs(np.diag(information))
    scale = free * np.where(diagonal > 0, diagonal, 1) ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale) + np.diag(~free))
    vectors *= scale[:, None]
    return vectors / np.maximum(np.abs(values), 1e-12) @ vectors.T
