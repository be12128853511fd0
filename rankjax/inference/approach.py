"""Get close to an optimum with gradients alone, where each Hessian costs many of them."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from rankjax.inference.derivatives import objective
from rankjax.inference.model import Data, Model
from rankjax.runtime.computing import Runtime
from rankjax.runtime.progress import stage


class Approached(NamedTuple):
    """The best point that was evaluated, and the step that would follow it."""

    vector: np.ndarray
    step: np.ndarray
    value: float  # as promised at the end of the step
    iterations: int
    converged: bool


def value_and_gradient(vector: Array, data: Data, weights: Array, *, model: Model) -> Any:
    """Return the objective and its gradient."""
    return jax.value_and_grad(objective)(vector, data, weights, model)


def approach(
    runtime: Runtime,
    model: Model,
    placed: tuple[Data, Any],
    start: np.ndarray,
    free: np.ndarray,
    information: np.ndarray,
    tolerance: float,
    max_iterations: int,
) -> Approached:
    """Climb by BFGS from a guess at the information, one program run a step.

    It stops when the promised gain is below ``tolerance`` times the objective's size.
    """

    def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray]:
        at = vector.astype(runtime.dtype)
        value, gradient = runtime.run(value_and_gradient, at, *placed, model=model)
        return float(value), gradient * free

    inverse = ascent_matrix(information, free)
    vector, (value, gradient), length = start, evaluate(start), 1.0
    rounding = 100 * np.finfo(runtime.dtype).eps
    with stage("gradient step") as counter:
        for counter.done in range(max_iterations + 1):
            step = inverse @ gradient
            gain = float(gradient @ step)
            if not gain > tolerance * abs(value) or counter.done == max_iterations or length < 1e-4:
                break
            move = step * length / max(1, np.max(np.abs(step) / (1 + np.abs(vector))))
            reached, slope = evaluate(vector + move)
            enough = value + 1e-4 * gradient @ move - rounding * abs(value)
            if not (reached >= enough and np.isfinite(reached + slope.sum())):
                length /= 4
                continue
            fall = gradient - slope
            if (bend := move @ fall) > 0:
                image = inverse @ fall
                half = ((1 + fall @ image / bend) / 2 * move - image) / bend
                inverse += np.outer(half, move) + np.outer(move, half)
            vector, value, gradient, length = vector + move, reached, slope, 1.0
    return Approached(vector, step, value + gain / 2, counter.done, gain <= tolerance * abs(value))


def ascent_matrix(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Invert the ``free`` part with its eigenvalues made positive, so that every step climbs."""
    diagonal = np.abs(np.diag(information))
    scale = free * np.where(diagonal > 0, diagonal, 1) ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale) + np.diag(~free))
    vectors *= scale[:, None]
    return vectors / np.maximum(np.abs(values), 1e-12) @ vectors.T
