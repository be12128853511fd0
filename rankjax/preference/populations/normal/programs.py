"""Normal random effects around any predictor, feeding any family's kernel.

Each program takes a batch of respondents in turn, with all of one respondent's draws at once.
Parameters come in three runs: those that only shift a respondent's utilities as a whole, those
of the covariance, and those that act within a respondent, such as attributes and the family's own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.inference.model import Packing
from rankjax.kernels import normal_effects
from rankjax.kernels.normal_effects import Proposal, Quadratic, Tangents
from rankjax.preference.families.coding import Kernel
from rankjax.preference.populations.normal.panels import Panel
from rankjax.preference.predictors.base import Inputs, extra_of, utilities

# Logistic likelihoods leave the prior's tail on one side, so draws reach past the quadratic.
_TRUST = 0.75
_RENEWAL = 0.8  # the share of a new quadratic that is taken; all of it can oscillate

SETTLING = 8
"""The passes of ``adapt`` in which a new respondent's proposal finds its place."""


class Standardised(NamedTuple):
    """The parameters, as every respondent's integral needs them.

    Attributes:
        vector: The predictor's parameters.
        root: A factor of the contrasts' covariance, which standardises the effects.
        loadings: Items × standardised effects.
        shifts: The formula's columns × standardised effects × shifting parameters.
        centres: The columns × standardised effects: the mean that those parameters give.
        left: With ``right``, the standardised tangents of the covariance's parameters.
    """

    vector: Any
    inputs: Inputs
    root: Any
    inverse_root: Any
    loadings: Any
    shifts: Any
    centres: Any
    left: Any
    right: Any


class Person(NamedTuple):
    """A respondent.

    Attributes:
        x: The formula's columns.
        quadratic: It approximates the log-likelihood, as a function of the utilities' contrasts.
        rule: Which set of draws to take, with each dimension flipped by ``signs``.
    """

    panel: Panel
    x: Any
    weight: Any
    quadratic: Quadratic
    rule: Any
    signs: Any


class Sums(NamedTuple):
    """Over weighted respondents: the posterior mean squared, and the prior variance removed."""

    squares: Any
    learnt: Any
    information: Any = None


class Integral(NamedTuple):
    """One respondent's log-likelihood, its derivatives, and the standardised posterior.

    Attributes:
        noise: Half the gap between what each half of the draws gives for the scores and then
            the log-likelihood, which is as large as their simulation error.
        effective: The number of independent draws that the weighted ones are worth.
        trend: The derivative of ``mean`` by the parameters within.
    """

    loglik: Any
    scores: Any
    noise: Any
    effective: Any
    mean: Any
    cov: Any
    trend: Any


@dataclass(frozen=True)
class Conditional:
    """A kernel's likelihood, given a respondent's effects.

    Attributes:
        within: The positions in the predictor's vector of the parameters that act within.
        chunk: The draws that are evaluated at once.
    """

    packing: Packing
    kernel: Kernel
    within: tuple[int, ...]
    chunk: int

    def answers(self, panel: Panel, population: Standardised) -> Callable[[Array], Array]:
        """Return answers × points of log-likelihoods, as a function of points along the last axis.

        A point holds the effects, and then changes to the parameters ``within``.
        """
        vector, size = population.vector, population.loadings.shape[1]
        chosen = np.eye(len(vector), dtype=vector.dtype)[:, list(self.within)]

        def fixed(change: Array) -> Array:
            params = self.packing.unpack(vector + chosen @ change)
            return utilities(params, population.inputs, panel.sites)

        unchanged, items = jnp.zeros(len(self.within), vector.dtype), panel.sites.items
        loadings = population.loadings[None] if items is None else population.loadings[items]
        moved = fixed
        if population.inputs.predictor._is_linear:  # then no table is made for each point
            base, jacobian = fixed(unchanged), jax.jacfwd(fixed)(unchanged) if self.within else None

            def moved(change: Array) -> Array:
                return base if jacobian is None else base + jacobian @ change

        def logliks(points: Array) -> Array:
            changes = points[size:]
            utility = jax.vmap(moved, 1, -1)(changes) + loadings @ points[:size]
            extra = extra_of(
                jax.vmap(self.packing.unpack, 1, -1)(vector[:, None] + chosen @ changes)
            )
            return self.kernel.logliks(utility, panel.rows, extra)

        return logliks

    def gradients(self, panel: Panel, population: Standardised) -> Callable[[Array], Any]:
        """Return the log-likelihood of all the answers, and its gradient, at each point."""
        each = self.answers(panel, population)

        def with_gradients(points: Array) -> tuple[Array, Array]:
            values, backward = jax.vjp(lambda at: panel.counts @ each(at), points)
            return values, backward(jnp.ones_like(values))[0]

        return with_gradients

    def at_draws(self, fn: Callable[[Array], Any], effects: Array) -> Any:
        """Apply a function of points along the last axis, a chunk at a time."""
        points, count = jnp.pad(effects, ((0, len(self.within)), (0, 0))), effects.shape[1]
        if count <= self.chunk:
            return fn(points)
        parts = jax.lax.map(fn, points.reshape(len(points), -1, self.chunk).swapaxes(0, 1))
        return jax.tree.map(
            lambda leaf: jnp.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], count), parts
        )


def adapt(
    people: Person, population: Standardised, rules: Array, *, model: Conditional
) -> tuple[Sums, tuple[Quadratic, Array]]:
    """Improve each quadratic, and return it with the scores under its normal posterior."""

    def one(person: Person) -> tuple[Sums, tuple[Quadratic, Array]]:
        kept, scores, sums = renewed(person, population, rules, model)
        return sums, (kept, scores)

    return _in_turn(one, people)


def renewed(
    person: Person, population: Standardised, rules: Array, model: Conditional
) -> tuple[Quadratic, Array, Sums]:
    """Take one step of ``adapt`` for one respondent."""
    old, noise = _own_quadratic(person, population), _noise(person, rules)
    source, size = normal_effects.proposal(old), len(noise)
    points = source.points(noise)
    gradients = model.at_draws(model.gradients(person.panel, population), points)[1]
    fitted = normal_effects.fitted_quadratic(source, noise, gradients[:size])
    new = jax.tree.map(lambda was, now: was + _RENEWAL * (now - was), old, fitted)
    mean, root, _ = normal_effects.proposal(fitted)
    cov = root @ root.T
    # The scores of the parameters within follow the mean, by their regression on the draws.
    trend = gradients[size:] @ noise.T / noise.shape[1] @ source.inverse_root
    own = jnp.mean(gradients[size:], axis=1) + trend @ (mean - source.mean)
    scores = jnp.r_[normal_effects.scores(mean, cov, _tangents(person.x, population)), own]
    back, centre = population.inverse_root, person.x @ population.centres
    kept = Quadratic((new.pull + new.precision @ centre) @ back, back.T @ new.precision @ back)
    kept = jax.tree.map(lambda leaf: jnp.nan_to_num(leaf).astype(person.quadratic.pull.dtype), kept)
    return kept, scores, _sums(mean, cov)


def integrate(
    people: Person, population: Standardised, rules: Array, curved: Array, *, model: Conditional
) -> tuple[Sums, Integral]:
    """Integrate each respondent's likelihood. The information is zero unless ``curved``."""

    def one(person: Person) -> tuple[Sums, Integral]:
        source, noise = _proposal(person, population), _noise(person, rules)
        points, size, tangents = source.points(noise), len(noise), _tangents(person.x, population)
        gradients_at = model.gradients(person.panel, population)
        values, gradients = model.at_draws(gradients_at, points)

        def estimates(counted: Array) -> tuple[normal_effects.Posterior, Array]:
            own = jnp.where(counted, values, -jnp.inf)
            found = normal_effects.posterior(source, noise, own, gradients)
            scores = normal_effects.scores(found.mean, found.cov, tangents)
            return found, jnp.r_[scores, found.own, found.log_integral]

        first = np.arange(len(values)) < len(values) // 2
        parts, totals = jax.vmap(estimates)(jnp.array([first | ~first, first, ~first]))
        found, halves = (jax.tree.map(itemgetter(at), parts) for at in (0, slice(1, None)))
        whole, gap = totals[0], totals[1] - totals[2]

        def curvature(unit: Array) -> Array:
            def along(at: Array) -> Array:
                return jax.jvp(gradients_at, (at,), (jnp.broadcast_to(unit[:, None], at.shape),))[
                    1
                ][1]

            return model.at_draws(along, points) @ found.weights

        def information() -> Array:
            units = jnp.eye(len(gradients), dtype=gradients.dtype)[size:]
            own = jax.lax.map(curvature, units) if model.within else units
            return normal_effects.information(found, halves, points, gradients, tangents, own)

        nothing = jnp.zeros((len(whole) - 1,) * 2, whole.dtype)
        matrix = jax.lax.cond(curved, information, lambda: nothing)
        effective = 1 / jnp.sum(found.weights**2)
        loglik = normal_effects.log_integral(normal_effects.log_weights(source, noise, values))
        result = Integral(
            loglik, whole[:-1], gap / 2, effective, found.mean, found.cov, found.trend
        )
        return _sums(found.mean, found.cov)._replace(information=matrix), result

    return _in_turn(one, people)


def draw(
    people: Person, population: Standardised, rules: Array, *, model: Conditional
) -> tuple[Array, Array]:
    """Return draws of each respondent's standardised effects, and their log weights."""
    return jax.lax.map(lambda person: weighted_draws(person, population, rules, model), people)


def weighted_draws(
    person: Person, population: Standardised, rules: Array, model: Conditional
) -> tuple[Array, Array]:
    """As ``draw``, for one respondent."""
    source, noise = _proposal(person, population), _noise(person, rules)
    points, each = source.points(noise), model.answers(person.panel, population)
    values = person.panel.counts @ model.at_draws(each, points)
    return points, normal_effects.log_weights(source, noise, values)


def average(
    batch: tuple[Panel, Array, Array], population: Standardised, *, model: Conditional
) -> Array:
    """Return the log of each panel's mean probability, over draws with these log weights."""

    def one(own: tuple[Panel, Array, Array]) -> Array:
        values = own[0].counts @ model.at_draws(model.answers(own[0], population), own[1])
        return jax.nn.logsumexp(values + jax.nn.log_softmax(own[2]))

    return jax.lax.map(one, batch)


def utility_variances(
    own: tuple[Integral, Array, Array],
    population: Standardised,
    cov: Array,
    *,
    packing: Packing,
    within: tuple[int, ...],
) -> Array:
    """Return the posterior variance of each utility, plus what the parameters' ``cov`` adds.

    ``own`` ends with the respondent's columns of the formula, as in ``Person`` and on average.
    """
    (found, x, mean_x), loadings, vector = own, population.loadings, population.vector
    chosen = np.eye(len(vector), dtype=vector.dtype)[:, list(within)]

    def centred(change: Array) -> Array:
        params = packing.unpack(vector + chosen @ change)
        utility = population.inputs.predictor.utility(params, mean_x)
        return utility - jnp.mean(utility)

    tilts = normal_effects.pulls(found.mean, _tangents(x, population))
    moved = loadings @ found.trend
    if within:
        moved += jax.jacfwd(centred)(jnp.zeros(len(within), vector.dtype))
    gradients = jnp.hstack([loadings @ found.cov @ tilts, moved])
    return jnp.sum(loadings @ found.cov * loadings, axis=1) + jnp.sum(
        gradients @ cov * gradients, axis=1
    )


def _own_quadratic(person: Person, population: Standardised) -> Quadratic:
    root = population.root
    precision = root.T @ person.quadratic.precision.astype(root.dtype) @ root
    gradient = person.quadratic.pull.astype(root.dtype) @ root
    return Quadratic(gradient - precision @ (person.x @ population.centres), precision)


def _proposal(person: Person, population: Standardised) -> Proposal:
    return normal_effects.proposal(_own_quadratic(person, population), _TRUST)


def _noise(person: Person, rules: Array) -> Array:
    return rules[person.rule] * person.signs[:, None]


def _tangents(x: Array, population: Standardised) -> Tangents:
    return Tangents(jnp.tensordot(x, population.shifts, 1), population.left, population.right)


def _sums(mean: Array, cov: Array) -> Sums:
    return Sums(jnp.outer(mean, mean), jnp.eye(len(mean), dtype=mean.dtype) - cov)


def _in_turn(one: Callable[[Person], tuple[Sums, Any]], people: Person) -> tuple[Sums, Any]:
    """Weight and add up the respondents' sums, and stack the rest."""
    traced = jax.jit(one)  # so that its shapes and its loop share one trace

    def add(total: Sums, person: Person) -> tuple[Sums, Any]:
        sums, rest = traced(person)
        return jax.tree.map(lambda old, new: old + person.weight * new, total, sums), rest

    shapes = jax.eval_shape(traced, jax.tree.map(lambda leaf: leaf[0], people))[0]
    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), people)
