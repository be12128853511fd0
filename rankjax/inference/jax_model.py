"""A model as pure JAX functions of a dict of parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from rankjax.data.frames import refuse_tracers
from rankjax.errors import DataError, listing, warn
from rankjax.inference.likelihood_fit import LikelihoodFit, no_likelihood
from rankjax.inference.model import PSEUDO, Data, Likelihood, Model, Packing
from rankjax.inference.optimisers import MAX_DENSE_PARAMETERS, Stopping
from rankjax.inference.pure import Maximum, maximum
from rankjax.runtime.padding import PyTree
from rankjax.runtime.tracing import with_own_constants

Axes = Mapping[str, tuple[pd.Index, ...]]
Params = Mapping[str, Any]

_NUMBERS = Array, np.ndarray, np.generic, pd.Series, int, float
_ROUNDS = 2  # of renewing the proposals and fitting, before the fit that is differentiated
_MOST_ROUNDING = 0.01  # of a coefficient of standardised columns, relative to its size
_EPS_32 = float(np.finfo(np.float32).eps)


class Units(NamedTuple):
    """A likelihood with a row for each independent unit, which shares nothing with the others.

    Attributes:
        cells: Each unit's row in the likelihood that was fitted, where equal units were merged.
    """

    likelihood: Likelihood
    labels: pd.Index
    cells: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Functions:
    """What a ``JaxModel`` is made of.

    Attributes:
        summed: The same total as that of ``by_unit`` by a faster route, if there is one.
        by_unit: Lays the data out, which may take much memory, and so waits for a request.
        free: Marks the entries of ``vector`` that are parameters. The others stay as they are.
        axes: The names and labels of those entries, in their order.
        basis: The matrix that takes them to the user's units, if they are in others.
    """

    summed: Likelihood | None
    by_unit: Callable[[], Units]
    vector: np.ndarray
    free: np.ndarray
    axes: Axes
    basis: np.ndarray | None = None

    def with_axes(self, more: Axes) -> Self:
        """Name the parameters that follow those of ``axes``."""
        if taken := [name for name in more if name in self.axes]:
            raise DataError(f"The parameter name {listing(taken)} is taken. Choose another.")
        return replace(self, axes={**self.axes, **more})


class JaxModel:
    """A model as pure JAX functions, from ``fit.as_jax()`` or ``build_model``.

    The functions work under ``jit``, ``vmap``, ``grad`` and ``hessian``. Like any JAX function
    they compute in float32 outside ``jax.enable_x64``, and ``params``, ``data`` and ``weights``
    come in the precision that is in force when they are read.

    Example:
        >>> import jax, rankjax as rj
        >>> model = rj.fit_pattern(rj.datasets.simulated_survey(), "sex").as_jax()
        >>> gradient = jax.grad(model.loglik)(model.params)
    """

    def __init__(
        self, functions: Functions, describe: Callable[[np.ndarray], LikelihoodFit], title: str
    ) -> None:
        self._functions, self._describe, self._title = functions, describe, title
        shapes = ((name, tuple(map(len, axes))) for name, axes in functions.axes.items())
        self._packing = Packing(tuple(shapes))
        self._kept: dict[tuple[str, np.dtype], PyTree] = {}
        self._programs: dict[tuple[Callable[..., Any], int], Callable[..., Any]] = {}

    @property
    def params(self) -> dict[str, Array]:
        """The parameters by name: a fit's estimates, or else values to start from."""
        return self._named(self._on_device("params", self._estimates))

    @property
    def axes(self) -> dict[str, tuple[pd.Index, ...]]:
        """For each array of ``params``, the labels along each of its axes."""
        return dict(self._functions.axes)

    @property
    def data(self) -> PyTree:
        """A pytree of arrays with a leading entry for each independent unit, in the data's order.

        A unit is a respondent, or a row where the data name none. Rows left out have no entry.
        """
        return self._on_device("data", lambda: self._units.likelihood.data.rows)

    @property
    def weights(self) -> Array:
        """Each unit's weight."""
        return self._on_device("weights", lambda: self._units.likelihood.weights.astype(float))

    @property
    def index(self) -> pd.Index:
        """The units' labels."""
        return self._units.labels

    def log_prob(self, params: Params, data: PyTree = None) -> Array:
        """Return the log probability of each unit's answers.

        Args:
            params: A dict shaped like ``params``.
            data: By default all of ``data``. Any slice of it serves, or what ``sample`` returns.
                One unit without its leading axis, as under ``vmap``, gives one number.
        """
        rows, single = self._rows(data)
        values = self._by_unit(_log_prob, self._vector(params), rows)
        return values[0] if single else values

    def loglik(self, params: Params) -> Array:
        """Return ``weights @ log_prob(params, data)``, by the faster route that a fit takes."""
        return self._total(params)[0]

    def log_density(self, params: Params) -> Array:
        """Return ``loglik`` plus the log prior, up to a constant: what a sampler needs.

        The prior is flat but for ``ridge=`` and the prior of the random effects' covariance.
        """
        if (summed := self._functions.summed) is not None and summed.kind in PSEUDO:
            raise no_likelihood("log_density", "Use loglik for estimates", summed.kind)
        return jnp.subtract(*self._total(params))

    def sample(self, key: Array, params: Params | None = None, data: PyTree = None) -> PyTree:
        """Return ``data`` with new answers, drawn from the model.

        Each unit draws its own class or random effects, answers the same tasks, and tells as much
        of each answer as before. A unit answers once, whatever its weight.

        Args:
            key: A JAX random key.
            params: By default ``params``.
            data: As for ``log_prob``.
        """
        if not isinstance(key, Array | np.ndarray):
            raise DataError("key must be a JAX random key, such as jax.random.key(0).")
        rows, single = self._rows(data)
        return _squeezed(self._by_unit(_sample, self._vector(params), rows, key), single)

    def adapt(self, params: Params, data: PyTree = None) -> PyTree:
        """Return ``data`` with each unit's proposal renewed for these parameters.

        Random effects are integrated by draws from a proposal that ``data`` holds, so that
        ``log_prob`` is smooth. Renewing it keeps the draws efficient far from the estimates. Any
        other model's data come back as they are.
        """
        rows, single = self._rows(data)
        return _squeezed(self._by_unit(_adapt, self._vector(params), rows), single)

    def fit(
        self,
        data: PyTree = None,
        weights: Array | None = None,
        init: Params | None = None,
        *,
        max_iterations: int | None = None,
        tolerance: float | None = None,
    ) -> Maximum:
        """Maximise the log density by Newton's method, as a pure function like ``maximize``.

        Derivatives by ``weights`` and ``data`` come from the implicit function theorem. A mixture
        goes to the nearest maximum, and does not search.

        Args:
            data: As for ``log_prob``.
            weights: One number a unit. By default ``weights``, or ones for fewer or more units.
            init: Where to start; by default ``params``.
            max_iterations: By default 100.
            tolerance: The relative gain below which one last step is taken.

        Returns:
            A ``Maximum``, whose ``loglik`` leaves out the prior.
        """
        own, rows = self._functions, self._rows(data)[0]
        if len(own.vector) > MAX_DENSE_PARAMETERS:
            raise DataError(
                f"Newton's method takes at most {MAX_DENSE_PARAMETERS:,} parameters. Maximise "
                "log_density with an optimiser of optax."
            )
        count = len(jax.tree.leaves(rows)[0])
        if weights is None:
            weights = self.weights if count == len(self.index) else jnp.ones(count)
        if (weights := jnp.asarray(weights, float)).shape != (count,):
            raise DataError(f"weights must hold one number for each of the {count:,} units.")
        limits = Stopping(tolerance, max_iterations).arguments(weights.dtype)
        found = self._by_unit(_fit, self._vector(init), rows, weights, own.free, limits)
        values = _times(own.basis, found.params[np.flatnonzero(own.free)])
        return found._replace(params=self._named(values))

    def result(self, params: Params | None = None) -> Any:
        """Return the usual result at these parameters, with no iterations.

        It has the standard errors that the fit was asked for, and warns if the parameters lie on
        average over a standard error from a maximum. Classes are ordered by decreasing mass.
        """
        own, vector = self._functions, self._functions.vector.copy()
        if params is not None:
            parts = [self._checked(params)[name] for name in own.axes]
            for part in parts:
                refuse_tracers(part)
            values = np.concatenate([np.ravel(part) for part in parts], dtype=float)
            if not np.isfinite(values).all():
                raise DataError("params holds a value that is not finite. Check the optimiser.")
            vector[own.free] = values if own.basis is None else np.linalg.solve(own.basis, values)
        return self._describe(vector)

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name} {shape}" for name, shape in self._packing.shapes)
        return f"{self._title}, as JAX functions\nParameters: {shapes}"

    @cached_property
    def _units(self) -> Units:
        return self._functions.by_unit()

    @cached_property
    def _to_working(self) -> np.ndarray | None:
        return None if self._functions.basis is None else np.linalg.inv(self._functions.basis)

    def _on_device(self, name: str, arrays: Callable[[], PyTree]) -> PyTree:
        key = name, jnp.result_type(float)
        if key not in self._kept:
            on_host = arrays()
            with jax.ensure_compile_time_eval():  # it may first be read inside a trace
                self._kept[key] = _as_arrays(on_host)
        return jax.tree.map(lambda leaf: leaf, self._kept[key])

    def _named(self, values: Array) -> dict[str, Array]:
        return self._packing.unpack(values)

    def _estimates(self) -> np.ndarray:
        """Return ``params`` as a vector, and warn if the precision in force cannot hold them."""
        basis, working = self._functions.basis, self._functions.vector[self._functions.free]
        if basis is None or self._to_working is None:
            return working
        growth = (np.abs(self._to_working) @ np.abs(basis).sum(axis=1)).max()
        if jnp.result_type(float) == np.float32 and growth * _EPS_32 > _MOST_ROUNDING:
            warn(
                "The formula's columns are so nearly collinear that float32 cannot hold their "
                "coefficients, and the functions will be inaccurate. Turn on jax.enable_x64, or "
                "centre the covariates."
            )
        return basis @ working

    def _checked(self, params: Params) -> Params:
        shapes = dict(self._packing.shapes)
        given = {x: jnp.shape(params[x]) for x in params} if isinstance(params, Mapping) else None
        if given != shapes:
            raise DataError(
                f"params must be a dict with the shapes {shapes}, not "
                f"{given or type(params).__name__}. Start from model.params, and use jax.vmap for "
                "several sets of parameters."
            )
        return params

    def _vector(self, params: Params | None) -> Array:
        """Return the vector that the likelihoods take."""
        own, estimates = self._functions, self._on_device("params", self._estimates)
        params = self._named(estimates) if params is None else self._checked(params)
        values = jnp.concatenate([jnp.ravel(jnp.asarray(params[name], float)) for name in own.axes])
        values = _times(self._to_working, values)
        if own.free.all():
            return values
        return jnp.asarray(own.vector, float).at[np.flatnonzero(own.free)].set(values)

    def _rows(self, data: PyTree) -> tuple[PyTree, bool]:
        """Return the units with a leading axis, and whether they were one unit without it."""
        if data is None:
            return self.data, False
        own = self._units.likelihood.data.rows
        numeric = all(isinstance(leaf, _NUMBERS) for leaf in jax.tree.leaves(data))
        if numeric and len({jax.tree.structure(each) for each in (data, own)}) == 1:
            rows = _as_arrays(data)
            pairs = list(zip(jax.tree.leaves(rows), jax.tree.leaves(own), strict=True))
            if all(new.shape == old.shape[1:] for new, old in pairs):
                return jax.tree.map(lambda leaf: leaf[None], rows), True
            count = pairs[0][0].shape[:1]
            if all(new.shape == count + old.shape[1:] for new, old in pairs) and math.prod(count):
                return rows, False
        raise DataError(
            "data must be model.data, or one or more of its units, as jax.tree.map(lambda leaf: "
            "leaf[:100], model.data) gives them. For other answers use a fit's score()."
        )

    def _by_unit(self, fn: Callable[..., Any], vector: Array, rows: PyTree, *more: Any) -> Any:
        likelihood = self._units.likelihood
        shared = self._on_device("shared", lambda: likelihood.data.shared)
        return self._run(fn, likelihood.model, vector, Data(rows, None, shared), *more)

    def _total(self, params: Params) -> tuple[Array, Array]:
        """Return the log-likelihood, and minus the log prior."""
        if (summed := self._functions.summed) is None:
            return self._by_unit(_total, self._vector(params), self.data, self.weights)
        arrays = self._on_device("summed", lambda: (summed.data, summed.weights))
        return self._run(_total, summed.model, self._vector(params), *arrays)

    def _run(self, fn: Callable[..., Any], model: Model, *args: Any) -> Any:
        key = fn, id(model)
        if key not in self._programs:
            self._programs[key] = jax.jit(partial(with_own_constants, fn, model=model))
        with jax.default_matmul_precision("highest"):
            return self._programs[key](*args)


def _as_arrays(tree: PyTree) -> PyTree:
    def converted(leaf: Any) -> Array:
        return jnp.asarray(
            leaf, float if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else None
        )

    return jax.tree.map(converted, tree)


def _times(matrix: np.ndarray | None, vector: Array) -> Array:
    if matrix is None:
        return vector
    return jnp.matmul(jnp.asarray(matrix, float), vector, precision="highest")


def _squeezed(rows: PyTree, single: bool) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[0], rows) if single else rows


def _log_prob(vector: Array, data: Data, *, model: Model) -> Array:
    return model.loglik(model.tree(vector), data)


def _total(vector: Array, data: Data, weights: Array, *, model: Model) -> tuple[Array, Array]:
    params = model.tree(vector)
    return jnp.sum(weights * model.loglik(params, data)), jnp.asarray(model.penalty(params, data))


def _sample(vector: Array, data: Data, key: Array, *, model: Model) -> PyTree:
    params = model.tree(vector)
    return model.adapt(params, data._replace(rows=model.sample(key, params, data)))


def _adapt(vector: Array, data: Data, *, model: Model) -> PyTree:
    return model.adapt(model.tree(vector), data)


def _fit(
    start: Array,
    data: Data,
    weights: Array,
    free: Array,
    limits: tuple[Array, ...],
    *,
    model: Model,
) -> Maximum:
    def renewed(vector: Array, old: Data) -> Data:
        return old._replace(rows=_adapt(jax.lax.stop_gradient(vector), old, model=model))

    def near(_: Array, vector: Array) -> Array:
        fixed = jax.lax.stop_gradient((renewed(vector, data), weights))
        return maximum(model, vector, *fixed, limits, free).params

    if model.has_proposals:
        start = jax.lax.fori_loop(0, _ROUNDS, near, jax.lax.stop_gradient(start))
        data = renewed(start, data)
    found = maximum(model, start, data, weights, limits, free)
    return found._replace(loglik=_total(found.params, data, weights, model=model)[0])
