"""Maximise a likelihood with random effects: first with normal posteriors, then by simulation."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rankjax.errors import DataError
from rankjax.inference.optimisers import Optimum, Stopping
from rankjax.inference.quasi_newton import Evaluation, State, TrustRegion, on_host
from rankjax.preference.populations.normal.integrals import Integrator, Totals
from rankjax.preference.priors import Penalty
from rankjax.runtime.progress import stage

# Squared steps, in standard errors, below which each stage stops.
_APPROXIMATE_TOLERANCE, _TOLERANCE = 1.0, 0.04
_APPROXIMATE_ITERATIONS, _ITERATIONS = 40, 60
_ITERATIONS_A_HESSIAN = 6
_LEAST_CURVATURE = 0.02  # as a share of the guessed one
_UNUSED = np.zeros(())  # the trust region reads no value of the objective


class Pooled(NamedTuple):
    """The fit without random effects, and the weight of its answers."""

    vector: np.ndarray
    information: np.ndarray
    mass: float


class Peak(NamedTuple):
    """The optimum, the integrals there, the prior's information, and whether it is a saddle."""

    optimum: Optimum
    totals: Totals
    prior: np.ndarray
    indefinite: bool


class SimulatedLikelihood:
    """The log-likelihood and the log prior, as the optimiser sees them."""

    def __init__(self, integrator: Integrator, pooled: Pooled) -> None:
        self.integrator, self.pooled, self.iterations = integrator, pooled, 0

    def approach(self) -> np.ndarray:
        """Fit with normal posteriors, which is cheap but understates the variances a little."""
        integrator, effects = self.integrator, self.integrator.effects
        vector = np.r_[self.pooled.vector, effects.covariance.start]
        with stage("Normal posteriors"):
            totals = [integrator.adapt(vector) for _ in range(2)][-1]
            if effects.covariance.columns.max() >= effects.covariance.base:
                shape, start = effects.covariance.with_loadings(self._by_covariance(vector, totals))
                integrator.effects = replace(effects, covariance=shape)
                vector = np.r_[self.pooled.vector, start]

            def evaluate(at: np.ndarray) -> Evaluation:
                totals = integrator.adapt(at)
                return Evaluation(_UNUSED, self._gradient(at, totals), self._guess(at, totals))

            limits = _APPROXIMATE_TOLERANCE, _APPROXIMATE_ITERATIONS
            return self._ascend(evaluate, vector, None, *limits)[0]

    def maximise(self, vector: np.ndarray, draws: int, stopping: Stopping) -> Peak:
        """Start from near the optimum. A Hessian checks each stretch, and guides any next one."""
        integrator, tolerance = self.integrator, stopping.tolerance or _TOLERANCE
        left, curvature, here = stopping.max_iterations or _ITERATIONS, None, None

        def evaluate(at: np.ndarray) -> Evaluation:
            integrator.adapt(at)
            totals = integrator.integrate(at, draws, curved=False)
            gradient = self._gradient(at, totals)
            return Evaluation(
                _UNUSED, gradient, self._guess(at, totals) if curvature is None else curvature
            )

        with stage(f"{draws:,} draws a respondent"):
            while True:
                limits = tolerance / 2, min(left - 1, _ITERATIONS_A_HESSIAN)
                vector, steps = self._ascend(evaluate, vector, here, *limits)
                left, self.iterations = left - steps - 1, self.iterations + 1
                integrator.adapt(vector)
                peak, here = self.at(vector, draws, tolerance)
                curvature = here.curvature
                if peak.optimum.converged or left <= 0:
                    return peak

    def at(self, vector: np.ndarray, draws: int, tolerance: float) -> tuple[Peak, Evaluation]:
        """Evaluate everything at one point. ``tolerance`` bounds a converged one's squared step."""
        totals = self.integrator.integrate(vector, draws, curved=True)
        gradient, prior = self._gradient(vector, totals), self._penalty(vector).hessian
        information = self._information(vector, totals) + prior
        curvature, saddle = _floored(information, self._guess(vector, totals))
        converged = bool(gradient @ np.linalg.solve(curvature, gradient) <= tolerance)
        assert totals.each is not None
        value = float(self.integrator.weights @ totals.each.loglik)
        information = curvature if saddle else information
        optimum = Optimum(vector, value, self.iterations, converged, information)
        return Peak(optimum, totals, prior, saddle), Evaluation(_UNUSED, gradient, curvature)

    def _ascend(
        self,
        evaluate: Callable[[np.ndarray], Evaluation],
        start: np.ndarray,
        first: Evaluation | None,
        tolerance: float,
        most: int,
    ) -> tuple[np.ndarray, int]:
        """End with the step whose squared length is below ``tolerance``; count those before it."""

        def unfinished(state: State[np.ndarray]) -> bool:
            return bool(state.gain > tolerance and state.evaluations <= most)

        last = on_host(evaluate, TrustRegion(self._distance), unfinished, start, first=first)
        steps = int(last.evaluations) - 1
        self.iterations += steps
        return last.vector + last.move, steps

    def _gradient(self, vector: np.ndarray, totals: Totals) -> np.ndarray:
        if not np.isfinite(totals.scores).all():
            raise DataError(
                "The log probability of some answer, or its derivative, is not finite at utilities "
                "that lie far apart. Write log_prob with logsumexp, and use double precision."
            )
        return self.integrator.weights @ totals.scores - self._penalty(vector).gradient

    def _penalty(self, vector: np.ndarray) -> Penalty:
        effects, (_, predictor, own) = self.integrator.effects, self.integrator.answers.inputs
        parts = [each.penalty(vector, effects.packing, predictor) for each in effects.priors(own)]
        return Penalty(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))

    def _by_covariance(self, vector: np.ndarray, totals: Totals) -> np.ndarray:
        """The log-likelihood's derivative by the covariance."""
        back = self.integrator.effects.standardised(
            vector, self.integrator.answers.inputs
        ).inverse_root
        return back.T @ (totals.sums.squares - totals.sums.learnt) @ back / 2

    def _information(self, vector: np.ndarray, totals: Totals) -> np.ndarray:
        effects, information = self.integrator.effects, totals.sums.information.copy()
        own, rest = effects.split(vector)
        information[len(own) :, len(own) :] -= effects.covariance.curvature(
            rest, self._by_covariance(vector, totals)
        )
        return information

    def _guess(self, vector: np.ndarray, totals: Totals) -> np.ndarray:
        """Average two cheap estimates of the information, whose faults differ.

        One takes all posteriors as normal and equally wide; the other is the scores' variance.
        """
        integrator, effects, weights = (
            self.integrator,
            self.integrator.effects,
            self.integrator.weights,
        )
        at, mass = effects.standardised(vector, integrator.answers.inputs), weights.sum()
        values, axes = np.linalg.eigh(totals.sums.learnt / mass)
        learnt = (axes * np.maximum(values, 1e-4)) @ axes.T
        shifting, within = np.flatnonzero(effects.shifting), np.flatnonzero(~effects.shifting)
        size, moments = len(effects.shifting), integrator.x.T @ (weights[:, None] * integrator.x)
        normal = np.zeros((len(vector), len(vector)))
        shifted = np.tensordot(moments, learnt @ at.shifts, 1)
        normal[np.ix_(shifting, shifting)] = np.tensordot(at.shifts, shifted, ([0, 1], [0, 1]))
        crossed = at.left.T @ learnt @ at.right
        straight = (at.left.T @ learnt @ at.left) * (at.right.T @ learnt @ at.right)
        normal[size:, size:] = mass * (straight + crossed * crossed.T)
        block = np.ix_(within, within)
        normal[block] = np.linalg.inv(np.linalg.inv(self.pooled.information)[block]) / 2
        centred = totals.scores - weights @ totals.scores / mass
        guess = (normal + centred.T @ (weights[:, None] * centred)) / 2
        prior = self._penalty(vector).hessian
        guess[:size, :size] += prior[:size, :size]
        # Where a variance is small, most of the curvature is the prior's and the Cholesky factor's.
        rest = effects.split(vector)[1]
        curvature = effects.covariance.curvature(rest, self._by_covariance(vector, totals))
        values, axes = np.linalg.eigh(prior[size:, size:] - curvature)
        guess[size:, size:] += (axes * np.maximum(values, 0.01)) @ axes.T
        return guess

    def _distance(self, vector: np.ndarray, step: np.ndarray) -> float:
        """A step may change a standard deviation by half, or a log odds by about one."""
        effects = self.integrator.effects
        own, rest = effects.split(step)
        moved = np.sqrt(own @ self.pooled.information @ own / self.pooled.mass)
        return max(moved, 2 * effects.covariance.distance(effects.split(vector)[1], rest))


def _floored(information: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, bool]:
    """Make the information safely positive definite, and say whether it was not positive at all."""
    from scipy import linalg

    values, vectors = linalg.eigh(information, guess)
    axes = guess @ vectors
    return (axes * np.maximum(np.abs(values), _LEAST_CURVATURE)) @ axes.T, bool(values[0] <= 0)
