"""Functions of many sites whose first two derivatives are computed directly, a chunk at a time.

A normaliser's derivatives are the moments of its statistics. Autodiff would run the recursion
once for each parameter of a model; with these rules a Hessian in any number of them runs it once.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from rankjax.kernels._batches import map_batches

# A CPU wants a chunk's table in its cache; an accelerator wants enough of it to fill its cores.
_CPU_ENTRIES, _ACCELERATOR_ENTRIES = 2**16, 2**24


class Moments(NamedTuple):
    """For ``B`` sites with ``D`` parameters and ``Q`` weighted values each.

    Attributes:
        values: ``(B, Q)``.
        slope: ``(B, D)``: the gradient of the weighted sum of the values. From order 1.
        means: ``(B, Q, D)``: the gradient of each value. From order 2.
        curvature: ``(B, D, D)``: the Hessian of the weighted sum. From order 2.
    """

    values: Array
    slope: Any = None
    means: Any = None
    curvature: Any = None


class Source(Protocol):
    """A hashable recipe for ``Moments``."""

    def entries(self, parameters: int, order: int) -> int:
        """Return roughly how many numbers one site holds at once."""

    def moments(self, theta: Array, given: Any, weights: Array, order: int, /) -> Moments:
        """Return the moments up to ``order`` at ``theta (B, D)``, with each site's constants."""


def laplacian(weights: Array) -> Array:
    """Return the Hessian of a sum over pairs, given its second derivatives ``(..., J, J)``."""
    unit = jnp.broadcast_to(np.eye(weights.shape[-1], dtype=weights.dtype), weights.shape)
    return unit * jnp.sum(weights, axis=-1, keepdims=True) - weights


def bordered(inner: Array, border: Array, corner: Array) -> Array:
    """Add a last row and column ``(B, J)`` and their corner ``(B, 1)`` to ``inner (B, J, J)``."""
    upper = jnp.concatenate([inner, border[..., None]], axis=2)
    return jnp.concatenate([upper, jnp.hstack([border, corner])[:, None]], axis=1)


def in_chunks(fn: Callable[..., Any], entries: int, *arrays: Any) -> Any:
    """Apply ``fn`` to a bounded number of rows at a time, given the entries that one holds."""
    rows = len(jax.tree.leaves(arrays)[0])
    budget = _CPU_ENTRIES if _platform() == "cpu" else _ACCELERATOR_ENTRIES
    size = max(1, budget // entries)
    size = size if rows <= size else 1 << (size.bit_length() - 1)
    return map_batches(lambda chunk: fn(*chunk), arrays, size)


def _platform() -> str:
    """Where the work goes: ``jax.default_device`` overrides the default backend."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(chosen, "platform", chosen) or jax.default_backend()


def _computed(
    source: Source, order: int, fields: str, theta: Array, given: Any, weights: Array | None = None
) -> tuple[Array, ...]:
    def chunk(theta: Array, given: Any, weights: Array | None) -> tuple[Array, ...]:
        if weights is None:
            weights = jnp.ones((len(theta), 1), theta.dtype)
        moments = source.moments(theta, given, weights, order)
        return tuple(getattr(moments, name) for name in fields.split())

    return in_chunks(chunk, source.entries(theta.shape[1], order), theta, given, weights)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def site_value(source: Source, theta: Array, given: Any = None) -> Array:
    """Return the one value ``(S,)`` of each site ``theta (S, D)``. ``given`` is held constant."""
    return _computed(source, 0, "values", theta, given)[0][:, 0]


@site_value.defjvp
def _site_value_jvp(source: Source, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, slope = site_value_and_slope(source, *primals)
    return value, jnp.sum(slope * tangents[0], axis=1)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def site_value_and_slope(source: Source, theta: Array, given: Any = None) -> tuple[Array, Array]:
    """Return ``site_value`` and its gradient ``(S, D)``."""
    values, slope = _computed(source, 1, "values slope", theta, given)
    return values[:, 0], slope


@site_value_and_slope.defjvp
def _slope_jvp(source: Source, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    values, slope, curvature = _computed(source, 2, "values slope curvature", *primals)
    changes = jnp.sum(slope * tangents[0], axis=1), jnp.einsum("bij,bj->bi", curvature, tangents[0])
    return (values[:, 0], slope), changes


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def subset_values(source: Source, theta: Array, subsets: Array) -> Array:
    """Return the values ``(S, Q)`` of several ``subsets (S, Q)`` of each site's items."""
    return _computed(source, 0, "values", theta, subsets)[0]


@subset_values.defjvp
def _subset_values_jvp(source: Source, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return subset_values(source, *primals), _change.bind(*primals, tangents[0], source=source)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _pulled_back(source: Source, theta: Array, subsets: Array, weights: Array) -> Array:
    return _computed(source, 1, "slope", theta, subsets, weights)[0]


@_pulled_back.defjvp
def _pulled_back_jvp(source: Source, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    slope, means, curvature = _computed(source, 2, "slope means curvature", *primals)
    change = jnp.einsum("bij,bj->bi", curvature, tangents[0])
    return slope, change + jnp.einsum("bqi,bq->bi", means, tangents[2])


# The values' change along a tangent needs every subset's mean, but its transpose needs only one
# sweep back. Only a primitive can have a transpose of its own and still be batched.
_change = Primitive("subset_values_change")


def _changed(theta: Array, subsets: Array, tangent: Array, *, source: Source) -> Array:
    (means,) = _computed(source, 2, "means", theta, subsets, jnp.ones(subsets.shape, theta.dtype))
    return jnp.einsum("bqi,bi->bq", means, tangent)


def _change_transposed(
    weights: Any, theta: Array, subsets: Array, _: Any, *, source: Source
) -> list:
    return [None, None, _pulled_back(source, theta, subsets, ad.instantiate_zeros(weights))]


def _change_batched(arrays: tuple, axes: tuple, *, source: Source) -> tuple[Array, int]:
    if axes[0] is None and axes[1] is None:
        return jax.vmap(functools.partial(_changed, source=source), axes)(*arrays), 0
    stacked = jax.vmap(lambda *each: each, axes)(*arrays)
    changes = _change.bind(*(each.reshape(-1, each.shape[2]) for each in stacked), source=source)
    return changes.reshape(stacked[1].shape), 0


def _change_jvp(primals: tuple, tangents: tuple, *, source: Source) -> tuple[Array, Array]:
    theta, subsets, tangent = primals
    moved = tuple(ad.instantiate_zeros(tangents[at]) for at in (0, 2))
    return jax.jvp(
        lambda at, along: _changed(at, subsets, along, source=source), (theta, tangent), moved
    )


_change.def_impl(_changed)
_change.def_abstract_eval(
    lambda theta, subsets, tangent, source: tangent.update(shape=subsets.shape)
)
mlir.register_lowering(_change, mlir.lower_fun(_changed, multiple_results=False))
ad.primitive_jvps[_change] = _change_jvp
ad.primitive_transposes[_change] = _change_transposed
batching.primitive_batchers[_change] = _change_batched
