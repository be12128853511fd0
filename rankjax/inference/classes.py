"""A finite mixture of any model, which is itself a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.inference.model import Data, Likelihood, Model, Packing, Parameters

MAX_CLASSES = 32
MAX_PARAMETERS = 3_000
"""The most parameters in a mixture, whose search keeps a dense matrix for each start."""

CARELESS = "careless"
"""The label of the class that answers at random."""


class Classes(NamedTuple):
    """A mixture's parameters.

    Attributes:
        base: The component model's parameters, and then any log odds of being careless.
        shifts: Classes × varying parameters: what each class adds to ``base``.
        logits: Classes × membership terms.
    """

    base: Any
    shifts: Any
    logits: Any


class _Shared(NamedTuple):
    inner: Any
    varying: Any  # varying parameters × all parameters: the rows of an identity matrix
    active: Any  # classes are padded, so that several class counts share a compilation


@dataclass(frozen=True)
class Mixture(Model):
    """Each row belongs to one class. With ``complete``, derivatives are those of EM's M-step.

    A ``careless`` class comes after the others. It has no parameters but its log odds against
    them all, and the data hold each row's log probability in it.
    """

    component: Model
    complete: bool = False
    careless: bool = False

    def loglik(self, params: Parameters, data: Data) -> Array:
        joint = self.log_joint(params, data)
        if self.complete:
            posterior = jax.lax.stop_gradient(jax.nn.softmax(joint, axis=0))
            return jnp.sum(posterior * jnp.where(posterior > 0, joint, 0), axis=0)
        # XLA's CPU backend adds a few long rows faster than it reduces along a short axis.
        top = reduce(jnp.maximum, list(jax.lax.stop_gradient(joint)))
        return top + jnp.log(reduce(jnp.add, list(jnp.exp(joint - top[None]))))

    def total(self, params: Parameters, data: Data, weights: Array) -> Array:
        quick = None
        if not (self.complete or self.careless) and data.rows[1] is None:
            own, prior = self._by_class(params, data)
            quick = self.component.mixed_total(own, prior[:, 0], _inner(data), weights)
        return super().total(params, data, weights) if quick is None else quick

    def log_joint(self, params: Parameters, data: Data) -> Array:
        """Return classes × rows: the log probability of the class and the row together."""
        densities, prior = self.log_densities(params, data), self._log_priors(params, data)
        return densities + prior.reshape(prior.shape + (1,) * (densities.ndim - 2))

    def log_densities(self, params: Parameters, data: Data) -> Array:
        """Return classes × rows: the log probability of the row, given the class."""
        own = self._by_class(params, data)[0]
        densities = self.component.logliks(own, _inner(data))
        return jnp.concatenate([densities, data.rows[2][None]]) if self.careless else densities

    def sample(self, key: Array, params: Parameters, data: Data) -> Any:
        (of_classes, of_answers, of_guesses), inner = jax.random.split(key, 3), _inner(data)
        count, own = len(jax.tree.leaves(inner.rows)[0]), self._by_class(params, data)[0]
        prior = self._log_priors(params, data).T
        classes = jax.random.categorical(of_classes, prior, shape=(count,))

        def one(key: Array, chosen: Array, row: Any) -> Any:
            alone = inner._replace(rows=jax.tree.map(lambda leaf: leaf[None], row))
            drawn = self.component.sample(key, jax.tree.map(lambda leaf: leaf[chosen], own), alone)
            return jax.tree.map(lambda leaf: leaf[0], drawn)

        slots = len(data.shared.active)
        keys = jax.random.split(of_answers, count)
        rows = jax.vmap(one)(keys, jnp.minimum(classes, slots - 1), inner.rows)
        if not self.careless:
            return rows, data.rows[1]
        guesses = self.component.guess(of_guesses, inner)
        rows = jax.tree.map(partial(jax.vmap(jnp.where), classes == slots), guesses, rows)
        logliks = self.component.guess_loglik(inner._replace(rows=rows))
        return rows, data.rows[1], data.rows[2] if logliks is None else logliks

    def _log_priors(self, params: Parameters, data: Data) -> Array:
        """Return classes × rows, or × 1 where all rows have the same."""
        prior = self._by_class(params, data)[1]
        if not self.careless:
            return prior
        base, membership = params["base"], data.rows[1]
        odds = base[-1:] if membership is None else membership @ base[-membership.shape[1] :]
        careful = prior + jax.nn.log_sigmoid(-odds)[None]
        return jnp.concatenate([careful, jax.nn.log_sigmoid(odds)[None]])

    def _by_class(self, params: Parameters, data: Data) -> tuple[Any, Array]:
        """Return the component's parameters and the log priors, each led by the classes."""
        classes, membership = Classes(**params), data.rows[1]
        vectors = classes.base[None] + classes.shifts @ data.shared.varying
        logits = classes.logits if membership is None else classes.logits @ membership.T
        prior = jax.nn.log_softmax(jnp.where(data.shared.active[:, None], logits, -1e30), axis=0)
        return self.component.tree(vectors), prior

    def penalty(self, params: Parameters, data: Data) -> Array:
        classes, inner, varying = Classes(**params), _inner(data), data.shared.varying
        own = (classes.shifts + (varying @ classes.base)[None]) @ varying
        common = classes.base * (1 - jnp.sum(varying, axis=0))
        parts = jnp.concatenate([common[None], own * data.shared.active[:, None]])
        return jnp.sum(
            jax.vmap(self.component.penalty, (0, None))(self.component.tree(parts), inner)
        )

    def entries(self, data: Data) -> int:
        return len(data.shared.active) * self.component.entries(_inner(data))

    def work(self, data: Data) -> int:
        return len(data.shared.active) * self.component.work(_inner(data))

    @property
    def approximation(self) -> Model | None:
        component = self.component.approximation
        return component and replace(self, component=component)

    @property
    def concave(self) -> Model:
        # A row between two classes has a large negative curvature, which is no leverage.
        return replace(self, complete=True)


def posterior(vector: Array, data: Data, *, model: Mixture) -> Array:
    """Return classes × rows: each class's probability given the row."""
    return jax.nn.softmax(model.log_joint(model.tree(vector), data), axis=0)


@dataclass(frozen=True, eq=False)
class ClassLayout:
    """Where a mixture's parameters lie in its flat vector.

    Attributes:
        component: The one-class likelihood.
        varying: Marks the component's parameters that differ between classes.
        membership: Rows × terms of class membership, or None for an intercept alone.
        padded: Whether to pad the classes to a multiple of four, for a run of class counts.
        careless: With a careless class, each row's log probability in it. ``varying`` then ends
            with its log odds, one for each membership term.
    """

    component: Likelihood
    varying: np.ndarray
    membership: np.ndarray | None
    classes: int
    padded: bool = True
    careless: np.ndarray | None = None

    @property
    def slots(self) -> int:
        """The number of classes after padding."""
        return self.classes + -self.classes % 4 * self.padded

    @property
    def terms(self) -> int:
        """The number of membership terms."""
        return 1 if self.membership is None else self.membership.shape[1]

    @property
    def membership_rows(self) -> np.ndarray:
        """Rows × membership terms, also for an intercept alone."""
        ones = np.ones((self.component.weights.size, 1))
        return ones if self.membership is None else self.membership

    @property
    def occupied(self) -> np.ndarray:
        """The positions of the classes, with any careless one, among the padded."""
        return np.r_[: self.classes, [self.slots] * (self.careless is not None)].astype(int)

    @cached_property
    def packing(self) -> Packing:
        """The shapes of the fields of ``Classes``."""
        widths = int(self.varying.sum()), self.terms
        shapes = (len(self.varying),), *((self.slots, width) for width in widths)
        return Packing(tuple(zip(Classes._fields, shapes, strict=True)))

    @property
    def likelihood(self) -> Likelihood:
        """The mixture, ready for any optimiser."""
        data = self.component.data
        selector = np.eye(len(self.varying))[self.varying]
        shared = _Shared(data.shared, selector, np.arange(self.slots) < self.classes)
        careless = () if self.careless is None else (self.careless,)
        mixed = Data((data.rows, self.membership, *careless), data.sites, shared)
        model = Mixture(self.packing, self.component.model, careless=bool(careless))
        return replace(self.component, model=model, data=mixed)

    @property
    def free(self) -> np.ndarray:
        """Marks the parameters that are estimated when the last class is the reference."""
        others = self.classes - 1
        marks = Classes(
            np.ones(len(self.varying)),
            np.ones((others, self.varying.sum())),
            np.ones((others, self.terms)),
        )
        return self.pack(marks) > 0

    def pack(self, classes: Classes) -> np.ndarray:
        """Flatten the parameters, with zeros for the classes left out."""
        absent = self.slots - len(classes.shifts)
        parts = (np.r_[part.ravel(), np.zeros(absent * part.shape[1])] for part in classes[1:])
        return np.concatenate([classes.base, *parts])

    def unpack(self, vector: np.ndarray) -> Classes:
        """Undo ``pack``."""
        base, shifts, logits = self.packing.unpack(vector).values()
        return Classes(base, shifts[: self.classes], logits[: self.classes])

    def priors(self, logits: np.ndarray) -> np.ndarray:
        """Return the prior probabilities of the classes that take care, averaged over the rows."""
        return self._averaged(lambda rows: _softmax(rows @ logits.T))

    def masses(self, classes: Classes) -> np.ndarray:
        """Return the prior probabilities of all classes, averaged over the rows."""
        return self._averaged(lambda rows: self.row_priors(classes, rows))

    def row_priors(self, classes: Classes, rows: np.ndarray) -> np.ndarray:
        """Return rows × all classes, for rows of membership terms."""
        careful = _softmax(rows @ classes.logits.T)
        if self.careless is None:
            return careful
        odds = _softmax(np.c_[np.zeros(len(rows)), rows @ classes.base[-self.terms :]])
        return np.c_[odds[:, :1] * careful, odds[:, 1]]

    def _averaged(self, by_row: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        if self.membership is None:
            return by_row(np.ones((1, 1)))[0]
        return np.average(by_row(self.membership), axis=0, weights=self.component.weights)

    def standardised(self, classes: Classes) -> Classes:
        """Put the classes in order of decreasing mass, and measure them from the last."""
        order = np.argsort(-self.masses(classes)[: len(classes.shifts)], kind="stable")
        shifts, logits, base = classes.shifts[order], classes.logits[order], classes.base.copy()
        base[self.varying] += shifts[-1]
        return Classes(base, shifts - shifts[-1], logits - logits[-1])

    def class_vectors(self, vector: np.ndarray) -> np.ndarray:
        """Return classes × the component's parameters."""
        classes = self.unpack(vector)
        vectors = np.tile(classes.base, (self.classes, 1))
        vectors[:, self.varying] += classes.shifts
        return vectors


def _softmax(scores: np.ndarray) -> np.ndarray:
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def _inner(data: Data) -> Data:
    return Data(data.rows[0], data.sites, data.shared.inner)
