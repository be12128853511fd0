"""Choose an optimiser for a likelihood, run it, and refit from its optimum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from rankjax.data.frames import check_count, check_fraction
from rankjax.inference.first_order import default_optimizer, descend
from rankjax.inference.model import Data, Likelihood, Model
from rankjax.inference.newton import newton
from rankjax.inference.padding import pad_rows
from rankjax.inference.runtime import Runtime

MAX_DENSE_PARAMETERS = 20_000
"""The most parameters whose covariance matrix is formed."""

# Past these sizes Newton's method gives way to L-BFGS, and the Hessian waits for a request.
_NEWTON_PARAMETERS = 1_500
_AUTODIFF_PARAMETERS, _AUTODIFF_WORK = 100, 10**8


@dataclass(frozen=True)
class Stopping:
    """When to stop iterating; None stands for the default."""

    tolerance: float | None = None
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            check_fraction("tolerance", self.tolerance)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations, 1, np.iinfo(np.int32).max)

    def arguments(self, dtype: np.dtype, iterations: int = 100) -> tuple[np.ndarray, np.ndarray]:
        """Return both as arrays, so that changing them compiles nothing."""
        tolerance = self.tolerance or (1e-12 if dtype == np.float64 else 1e-8)
        return np.asarray(tolerance, dtype), np.asarray(self.max_iterations or iterations, np.int32)


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where an optimiser stopped.

    Attributes:
        value: The objective: the log-likelihood less any penalty.
        information: Minus its Hessian, if the optimiser formed it.
        step: The next Newton step. It stays large where the likelihood has no finite maximum.
    """

    vector: np.ndarray
    value: float
    iterations: int
    converged: bool
    information: np.ndarray | None = None
    step: np.ndarray | None = None


def suits_newton(likelihood: Likelihood, parameters: int) -> bool:
    """Whether a Hessian at every iteration is affordable."""
    if parameters <= _AUTODIFF_PARAMETERS:
        return True
    cheap = parameters * likelihood.model.entries(likelihood.data) <= _AUTODIFF_WORK
    return parameters <= _NEWTON_PARAMETERS and (cheap or likelihood.model.has_information)


def by_newton(
    runtime: Runtime,
    likelihood: Likelihood,
    start: np.ndarray,
    stopping: Stopping,
    free: np.ndarray | None = None,
) -> Optimum:
    """Maximise by Newton's method over the ``free`` parameters."""
    data, weights = likelihood.placed(runtime)
    free = np.ones(len(start), dtype=bool) if free is None else free
    limits = stopping.arguments(runtime.dtype)
    state = runtime.run(newton, start, free, weights, data, *limits, model=likelihood.model)
    value, iterations, converged = float(state.value), int(state.iterations), bool(state.converged)
    return Optimum(state.vector, value, iterations, converged, state.information, state.step)


def by_gradient(
    runtime: Runtime,
    likelihood: Likelihood,
    start: np.ndarray,
    stopping: Stopping,
    scale: np.ndarray | None = None,
    optimizer: Any = None,
) -> Optimum:
    """Maximise with an optax optimiser, by default L-BFGS, in units of ``scale``."""
    data, weights = likelihood.placed(runtime)
    vector, value, iterations, converged = runtime.run(
        descend,
        start,
        np.ones(len(start)) if scale is None else scale,
        weights,
        data,
        *stopping.arguments(runtime.dtype, iterations=10_000),
        model=likelihood.model,
        optimizer=optimizer or default_optimizer(),
    )
    return Optimum(vector, float(value), int(iterations), bool(converged))


def optimise(
    runtime: Runtime,
    likelihood: Likelihood,
    start: np.ndarray,
    stopping: Stopping,
    scale: Callable[[], np.ndarray] | None = None,
    optimizer: Any = None,
) -> Optimum:
    """Maximise by Newton's method if that is affordable, unless an ``optimizer`` is given."""
    if optimizer is None and suits_newton(likelihood, len(start)):
        return by_newton(runtime, likelihood, start, stopping)
    return by_gradient(runtime, likelihood, start, stopping, scale() if scale else None, optimizer)


def refit(
    runtime: Runtime,
    likelihood: Likelihood,
    starts: np.ndarray,
    free: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Refit once for each row of the arguments, which broadcast; NaN marks a failure.

    Returns the vectors and their objectives.
    """
    data, padded = likelihood.padded()
    batch = [
        np.atleast_2d(starts),
        np.atleast_2d(free),
        weights.reshape(-1, *likelihood.weights.shape),
    ]
    batch[2] = np.moveaxis(pad_rows(np.moveaxis(batch[2], 0, 1), len(padded)), 1, 0)
    count, size = max(map(len, batch)), starts.shape[-1]
    by_newton = suits_newton(likelihood, size)
    vectors, values, converged = runtime.map(
        _refit,
        [np.broadcast_to(part, (count, *part.shape[1:])) for part in batch],
        data,
        *Stopping().arguments(runtime.dtype, iterations=300 if by_newton else 10_000),
        item_bytes=64 * (likelihood.model.entries(data) + by_newton * size * size),
        steady=True,
        model=likelihood.model,
        optimizer=None if by_newton else default_optimizer(),
    )
    return np.where(converged[:, None], vectors, np.nan), np.where(converged, values, np.nan)


def _refit(
    item: list[Array], data: Data, *limits: Array, model: Model, optimizer: Any
) -> tuple[Array, Array, Array]:
    start, free, weights = item
    if optimizer is None:
        state = newton(start, free, weights, data, *limits, model=model)
        return state.vector, state.value, state.converged
    scale = free.astype(start.dtype)
    vector, value, _, converged = descend(
        start, scale, weights, data, *limits, model=model, optimizer=optimizer
    )
    return vector, value, converged
