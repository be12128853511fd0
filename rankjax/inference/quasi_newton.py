"""Damped BFGS from a given first curvature, inside a program or on the host.

``advance`` is the one step, on NumPy's arrays or JAX's. Its ``Rule`` says whether a point is
accepted and how far the next step goes. The caller evaluates the points, and says when to stop.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from rankjax.runtime.progress import stage

Values = TypeVar("Values", np.ndarray, jax.Array)
Distance = Callable[[Values, Values], Values | float]
"""How far a step goes from a vector, with one as far as any should."""
Secants = tuple[tuple[Any, Any], ...]  # mypy cannot follow ``Values`` through a tuple of pairs

_REMEMBERED = 8


class Evaluation(NamedTuple, Generic[Values]):
    """The objective and its gradient at a point.

    Attributes:
        curvature: A fresh, positive definite guess at minus the Hessian, for the last few steps
            to correct. Without it, each step corrects the guess before. Only the host takes one.
    """

    value: Values
    gradient: Values
    curvature: Values | None = None


class State(NamedTuple, Generic[Values]):
    """The last accepted point, and the step that follows it.

    Attributes:
        inverse: The inverse of the curvature, which turns the gradient into the full ``step``.
        length: The share of that step to try next.
        radius: The share of the greatest distance that the rule now allows.
        secants: The last few moves and their decreases of the gradient, if curvatures are fresh.
    """

    vector: Values
    value: Values
    gradient: Values
    inverse: Values
    step: Values
    length: Values
    radius: Values
    evaluations: Values
    secants: Secants = ()

    @property
    def move(self) -> Values:
        """The step to try next."""
        return self.length * self.step

    @property
    def gain(self) -> Values:
        """Twice the increase that the full step promises."""
        return self.gradient.dot(self.step)


class Verdict(NamedTuple, Generic[Values]):
    """Whether to go to a point; if so the next radius, and if not the share of the move to try."""

    accepted: Values
    radius: Values
    shrink: Values


class Rule(Protocol[Values]):
    """Judges the point that a state's move leads to."""

    @property
    def distance(self) -> Distance[Values]:
        """The measure of steps that the radius bounds."""

    def judge(
        self, xp: ModuleType, state: State[Values], there: Evaluation[Values]
    ) -> Verdict[Values]:
        """Compare what was found with what the state promised."""


@dataclass(frozen=True)
class LineSearch(Generic[Values]):
    """Back up until the objective increases by enough, give or take its relative ``rounding``."""

    distance: Distance[Values]
    rounding: float = 0.0

    def judge(
        self, xp: ModuleType, state: State[Values], there: Evaluation[Values]
    ) -> Verdict[Values]:
        promised = xp.dot(state.gradient, state.move)
        enough = state.value + 1e-4 * promised
        if self.rounding:
            enough -= self.rounding * xp.abs(state.value)
        accepted = xp.isfinite(there.value + xp.sum(there.gradient)) & (there.value >= enough)
        # The top of the parabola through what is known along the step.
        top = xp.nan_to_num(promised / (2 * (promised + state.value - there.value)))
        return Verdict(accepted, xp.ones_like(top), xp.clip(top, 0.1, 0.5))


@dataclass(frozen=True)
class TrustRegion(Generic[Values]):
    """Take every step, and shorten the next where the gradient turns back: for noisy values."""

    distance: Distance[Values]

    def judge(
        self, xp: ModuleType, state: State[Values], there: Evaluation[Values]
    ) -> Verdict[Values]:
        turned = xp.dot(there.gradient, state.move) < -0.8 * xp.dot(state.gradient, state.move)
        half = self.distance(state.vector, state.move) / 2
        radius = xp.where(turned, half, xp.minimum(2 * state.radius, 1))
        return Verdict(xp.asarray(True), radius, xp.ones_like(radius))


def first_state(xp: ModuleType, start: Values, inverse: Values) -> State[Values]:
    """Return the state whose move is to ``start`` itself, which is not yet evaluated."""
    zeros, one = xp.zeros_like(start), xp.ones((), start.dtype)
    return State(start, -xp.inf * one, zeros, inverse, zeros, one, one, xp.int32(0))


def advance(
    xp: ModuleType, state: State[Values], there: Evaluation[Values], rule: Rule[Values]
) -> State[Values]:
    """Return the next state, given the evaluation at the end of this one's move."""
    move, decrease = state.move, state.gradient - there.gradient
    secants: Secants = state.secants
    accepted, radius, shrink = rule.judge(xp, state, there)
    informative = accepted & (xp.dot(state.gradient, move) > 0)
    if there.curvature is None:
        expected = state.length * state.gradient
        inverse = _update(xp, state.inverse, move, decrease, expected, 0.2, informative)
    else:
        secants = (*secants, (move, decrease))[-_REMEMBERED:] if informative else secants
        inverse = _corrected(xp, there.curvature, secants)
    vector, step, count = state.vector + move, inverse @ there.gradient, state.evaluations + 1
    length = radius / xp.maximum(radius, rule.distance(vector, step))
    moved = State(vector, there.value, there.gradient, inverse, step, length, radius, count)
    stayed = state._replace(
        inverse=inverse,
        length=state.length * shrink,
        radius=state.radius * shrink,
        evaluations=count,
        secants=(),
    )
    chosen = jax.tree.map(lambda new, old: xp.where(accepted, new, old), moved, stayed)
    return chosen._replace(secants=secants)


def in_program(
    evaluate: Callable[[jax.Array], Evaluation[jax.Array]],
    rule: Rule[jax.Array],
    unfinished: Callable[[State[jax.Array]], jax.Array],
    start: jax.Array,
    inverse: jax.Array,
) -> State[jax.Array]:
    """Maximise by one loop of a program, from a first guess at the inverse of the curvature."""
    return jax.lax.while_loop(
        lambda state: (state.evaluations == 0) | unfinished(state),
        lambda state: advance(jnp, state, evaluate(state.vector + state.move), rule),
        first_state(jnp, start, inverse),
    )


def on_host(
    evaluate: Callable[[np.ndarray], Evaluation[np.ndarray]],
    rule: Rule[np.ndarray],
    unfinished: Callable[[State[np.ndarray]], bool],
    start: np.ndarray,
    inverse: np.ndarray | None = None,
    first: Evaluation[np.ndarray] | None = None,
) -> State[np.ndarray]:
    """Maximise where an evaluation is a program or many. ``first`` is the one at ``start``.

    The first guess at the ``inverse`` is needless if each evaluation brings a curvature.
    """
    state = first_state(np, start, np.eye(len(start)) if inverse is None else inverse)
    there = first or evaluate(start)
    with stage("gradient step") as counter:
        while True:
            with np.errstate(all="ignore"):  # both sides of each ``where`` are computed
                state = advance(np, state, there, rule)
            if not unfinished(state):
                return state
            there = evaluate(state.vector + state.move)
            counter.done += 1


def _corrected(xp: ModuleType, curvature: Values, secants: Secants) -> Values:
    """Invert a fresh curvature, and update it by steps whose gradients may be noisy."""
    root = xp.linalg.inv(xp.linalg.cholesky(curvature))
    inverse = root.T @ root
    for move, decrease in secants:
        inverse = _update(xp, inverse, move, decrease, xp.linalg.solve(inverse, move), 0.3)
    return inverse


def _update(
    xp: ModuleType,
    inverse: Values,
    move: Values,
    decrease: Values,
    expected: Values,
    least: float,
    wanted: Values | bool = True,
) -> Values:
    """The BFGS update by a ``decrease`` of the gradient, where ``inverse`` had ``expected`` one.

    Powell's damping keeps at ``least`` this share of the curvature along the move.
    """
    decrease = xp.where(wanted, decrease, expected)
    assumed, found = xp.dot(move, expected), xp.dot(move, decrease)
    trust = xp.where(found < least * assumed, (1 - least) * assumed / (assumed - found), 1)
    decrease = trust * decrease + (1 - trust) * expected
    rate = xp.where(wanted, 1 / xp.dot(move, decrease), 0)
    image = inverse @ decrease
    half = rate * ((1 + rate * xp.dot(decrease, image)) / 2 * move - image)
    return inverse + xp.outer(half, move) + xp.outer(move, half)
