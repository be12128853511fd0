"""Choose an optimiser for a likelihood, run it, and refit from its optimum."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np
from jax import Array

from rankjax.data.frames import check_count, check_fraction
from rankjax.errors import DataError
from rankjax.inference.approach import Approached, approach, ascent_matrix, value_and_gradient
from rankjax.inference.derivatives import derivatives
from rankjax.inference.first_order import default_optimizer, descend, optimizer_digest
from rankjax.inference.model import Data, Likelihood, Model
from rankjax.inference.newton import first_state, newton, resume, unfinished
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import pad_rows
from rankjax.runtime.progress import progress, stage

if TYPE_CHECKING:
    from optax import GradientTransformation

MAX_DENSE_PARAMETERS = 20_000
"""The most parameters whose covariance matrix is formed."""

# Past these sizes Newton's method gives way to L-BFGS, and the Hessian waits for a request.
_NEWTON_PARAMETERS = 1_500
_AUTODIFF_PARAMETERS, _AUTODIFF_WORK = 100, 10**8

_STRETCH_WORK = 5 * 10**8
_CONTENDING = 0.03  # in log-likelihood a respondent
_APPROXIMATE_TOLERANCE, _APPROXIMATE_STEPS, _GRADIENT_STEPS = 1e-7, 40, 14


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
    model, data = likelihood.model, likelihood.data
    cheap = parameters * model.entries(data) <= _AUTODIFF_WORK or model.has_information
    return parameters <= _NEWTON_PARAMETERS and (
        cheap or likelihood.is_costly or model.parts(data) > 1
    )


def by_newton(
    runtime: Runtime,
    likelihood: Likelihood,
    start: np.ndarray,
    stopping: Stopping,
    free: np.ndarray | None = None,
) -> Optimum:
    """Maximise by Newton's method over the ``free`` parameters."""
    free = np.ones(len(start), dtype=bool) if free is None else free
    if likelihood.is_costly:
        return _by_few_hessians(runtime, likelihood, start, stopping, free)
    model, (data, weights) = likelihood.model, likelihood.placed(runtime)
    (tolerance, most), state = stopping.arguments(runtime.dtype), first_state(start.astype(float))
    # A compiled call cannot be stopped, so the loop runs in stretches of about a second.
    stretch = 1 + _STRETCH_WORK // (model.work(likelihood.data) * min(len(start), 20) + 1)
    with stage("Newton step") as counter:
        while unfinished(state, most):
            until = np.asarray(min(int(state.iterations) + stretch, int(most)), np.int32)
            state = runtime.run(resume, state, free, weights, data, tolerance, until, model=model)
            counter.done = int(state.iterations) + 1
    value, iterations, converged = float(state.value), int(state.iterations), bool(state.converged)
    return Optimum(state.vector, value, iterations, converged, state.information, state.step)


def evaluated(
    runtime: Runtime,
    likelihood: Likelihood,
    vector: np.ndarray,
    free: np.ndarray | None = None,
) -> Optimum:
    """Stand at ``vector``, which has converged if on average it is within a standard error."""
    free = np.ones(len(vector), dtype=bool) if free is None else free
    if len(vector) > MAX_DENSE_PARAMETERS:
        raise DataError(f"A result takes at most {MAX_DENSE_PARAMETERS:,} given parameters.")
    at, placed = vector.astype(runtime.dtype), likelihood.placed(runtime)
    with stage("Hessian"):
        value, gradient, information = runtime.run(derivatives, at, *placed, model=likelihood.model)
    if not np.isfinite(value + information.sum()):
        return Optimum(vector, -np.inf, 0, False)
    gain = gradient @ ascent_matrix(information, free) @ gradient
    near = bool(gain <= free.sum())
    # No step is kept, as its length would be taken for a sign of an infinite estimate.
    return Optimum(vector, float(value), 0, near, information, np.zeros(len(vector)))


def _by_few_hessians(
    runtime: Runtime,
    likelihood: Likelihood,
    start: np.ndarray,
    stopping: Stopping,
    free: np.ndarray,
) -> Optimum:
    """Approach with gradients, and take a Hessian to check the end or to renew the curvature."""
    model, placed = likelihood.model, likelihood.placed(runtime)
    tolerance, most = map(float, stopping.arguments(runtime.dtype))
    guess = _approximate_guess(runtime, likelihood, start, free)
    ahead = runtime.prepare(derivatives, start.astype(runtime.dtype), *placed, model=model)
    limits = tolerance**0.7, min(int(most) - 1, _GRADIENT_STEPS)
    found, iterations = approach(runtime, model, placed, guess[0], free, guess[1], *limits), 0
    ahead.join()
    while True:
        vector = found.vector + found.step if found.converged else found.vector
        with stage("Hessian"):
            at = vector.astype(runtime.dtype)
            value, gradient, information = runtime.run(derivatives, at, *placed, model=model)
        iterations += found.iterations + 1
        if not np.isfinite(value + information.sum()):
            return Optimum(vector, -np.inf, iterations, False)
        step = ascent_matrix(information, free) @ gradient
        # So short a step leaves the Hessian as it is, and squares the remaining error.
        if (gain := gradient @ step) <= tolerance**0.75 * abs(value):
            return Optimum(
                vector + step, float(value + gain / 2), iterations, True, information, step
            )
        if iterations >= most:
            return Optimum(vector, float(value), iterations, False, information, step)
        limits = tolerance**0.75, min(int(most) - iterations - 1, _GRADIENT_STEPS)
        found = approach(runtime, model, placed, vector, free, information, *limits)


def _approximate_guess(
    runtime: Runtime, likelihood: Likelihood, start: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the approximate model's optimum and information."""
    model, placed = likelihood.model, likelihood.placed(runtime)
    assert model.approximation is not None
    ahead = runtime.prepare(value_and_gradient, start.astype(runtime.dtype), *placed, model=model)
    approximate = replace(likelihood, model=model.approximation)
    guess = by_newton(
        runtime, approximate, start, Stopping(_APPROXIMATE_TOLERANCE, _APPROXIMATE_STEPS), free
    )
    ahead.join()
    if not guess.converged or np.abs(guess.step).max() > 0.02:  # type: ignore[arg-type]
        far, near = (
            runtime.run(value_and_gradient, at.astype(runtime.dtype), *placed, model=model)[0]
            for at in (guess.vector, start)
        )
        if not (np.isfinite(far) and far > near):  # it ran away
            guess = by_newton(runtime, approximate, start, Stopping(max_iterations=3), free)
    assert guess.information is not None
    return guess.vector, guess.information


def best_start(
    runtime: Runtime, likelihood: Likelihood, starts: list[np.ndarray], free: np.ndarray
) -> np.ndarray:
    """Of the approximation's optima, best first, return the one that leads highest."""
    model, (data, weights) = likelihood.model, likelihood.placed(runtime)
    tolerance = Stopping().arguments(runtime.dtype)[0]

    def objective(start: np.ndarray) -> float:  # by a program that the fit needs anyway
        if likelihood.is_costly:
            at = start.astype(runtime.dtype)
            return runtime.run(value_and_gradient, at, data, weights, model=model)[0]
        limits = tolerance, np.asarray(0, np.int32)
        return runtime.run(
            resume, first_state(start), free, weights, data, *limits, model=model
        ).value

    def maximise(start: np.ndarray) -> Optimum | Approached:
        if not likelihood.is_costly:
            return by_newton(runtime, likelihood, start, Stopping(1e-5, 10), free)
        vector, information = _approximate_guess(runtime, likelihood, start, free)
        return approach(runtime, model, (data, weights), vector, free, information, 1e-6, 10)

    contenders = starts[:1]
    if len(starts) > 1:
        floor = objective(starts[0]) - _CONTENDING * likelihood.weights.sum()
        contenders += takewhile(lambda start: not objective(start) < floor, starts[1:])
    if len(contenders) == 1:
        return starts[0]
    optima = map(maximise, contenders)
    return max(optima, key=lambda top: np.nan_to_num(top.value, nan=-np.inf)).vector


def by_gradient(
    runtime: Runtime,
    likelihood: Likelihood,
    start: np.ndarray,
    stopping: Stopping,
    scale: np.ndarray | None = None,
    optimizer: "GradientTransformation | None" = None,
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
        digest=optimizer_digest(optimizer, likelihood.model.tree(start)) if optimizer else "",
    )
    return Optimum(vector, float(value), int(iterations), bool(converged))


def optimise(
    runtime: Runtime,
    likelihood: Likelihood,
    start: np.ndarray,
    stopping: Stopping,
    scale: Callable[[], np.ndarray] | None = None,
    optimizer: "GradientTransformation | None" = None,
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
    batch = [np.broadcast_to(part, (count, *part.shape[1:])) for part in batch]
    by_newton = suits_newton(likelihood, size)
    if by_newton and likelihood.is_costly:
        return _refit_by_gradients(runtime, likelihood, batch)
    vectors, values, converged = runtime.map(
        _refit,
        batch,
        data,
        *Stopping().arguments(runtime.dtype, iterations=300 if by_newton else 10_000),
        item_bytes=64 * (likelihood.model.entries(data) + by_newton * size * size),
        steady=True,
        model=likelihood.model,
        optimizer=None if by_newton else default_optimizer(),
    )
    return np.where(converged[:, None], vectors, np.nan), np.where(converged, values, np.nan)


def _refit_by_gradients(
    runtime: Runtime, likelihood: Likelihood, batch: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """One Hessian serves every refit."""
    model, (data, own) = likelihood.model, runtime.put(likelihood.padded())
    information = runtime.run(
        derivatives, batch[0][0].astype(runtime.dtype), data, own, model=model
    )[2]
    tolerance = float(Stopping().arguments(runtime.dtype)[0]) ** 0.8
    vectors, values = np.full(batch[0].shape, np.nan), np.full(len(batch[0]), np.nan)
    for at in progress(range(len(values)), "Refit"):
        start, free, weights = (part[at] for part in batch)
        found = approach(runtime, model, (data, weights), start, free, information, tolerance, 300)
        if found.converged:
            vectors[at], values[at] = found.vector + found.step, found.value
    return vectors, values


def _refit(
    item: list[Array],
    data: Data,
    *limits: Array,
    model: Model,
    optimizer: "GradientTransformation | None",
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
