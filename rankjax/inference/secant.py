"""Maximise a function whose gradient is costly and whose value is too noisy for a line search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rankjax.runtime.progress import stage

_REMEMBERED = 8


class Slope(NamedTuple):
    """A gradient, and a positive definite guess at minus the Hessian."""

    gradient: np.ndarray
    curvature: np.ndarray


class Climb(NamedTuple):
    """Where a climb ended, after so many evaluations."""

    vector: np.ndarray
    iterations: int
    converged: bool


def climb(
    slope_at: Callable[[np.ndarray], Slope],
    distance: Callable[[np.ndarray, np.ndarray], float],
    vector: np.ndarray,
    first: Slope,
    tolerance: float,
    max_iterations: int,
) -> Climb:
    """Take quasi-Newton steps from ``vector``, whose slope is ``first``, in a trust region.

    It ends with the step whose squared length, measured by the curvature, is below ``tolerance``.
    ``distance(vector, step)`` says how far a step goes, with one as far as any should.
    """
    from scipy import linalg

    here, radius = first, 1.0
    secants: list[tuple[np.ndarray, np.ndarray]] = []
    with stage("step") as counter:
        for iteration in range(max_iterations + 1):
            curvature = _corrected(here.curvature, secants[-_REMEMBERED:])
            step = linalg.cho_solve(linalg.cho_factor(curvature), here.gradient)
            gain, reach = here.gradient @ step, distance(vector, step)
            step *= radius / max(reach, radius)
            if gain <= tolerance or iteration == max_iterations:
                break
            there = slope_at(vector + step)
            counter.done += 1
            ahead = there.gradient @ step / (here.gradient @ step)
            radius = min(radius, reach) / 2 if ahead < -0.8 else min(2 * radius, 1)
            secants.append((step, here.gradient - there.gradient))
            vector, here = vector + step, there
    return Climb(vector + step, iteration, bool(gain <= tolerance))


def _corrected(curvature: np.ndarray, secants: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Apply BFGS updates, with Powell's damping where the function was not concave enough."""
    for step, change in secants:
        expected = curvature @ step
        share = step @ change / (step @ expected)
        if share < 0.3:
            change = expected + 0.7 / (1 - share) * (change - expected)
        curvature = curvature + np.outer(change, change / (step @ change))
        curvature -= np.outer(expected, expected / (step @ expected))
    return curvature
