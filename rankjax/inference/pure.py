"""The fit itself as a pure function, for ``jit``, ``vmap`` and ``grad``."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from rankjax.errors import DataError, listing
from rankjax.inference.derivatives import objective
from rankjax.inference.model import Data, Model
from rankjax.inference.newton import newton
from rankjax.inference.optimisers import Stopping
from rankjax.inference.row_model import is_array_list, row_model
from rankjax.runtime.padding import PyTree


class Maximum(NamedTuple):
    """What ``maximize`` found; a pytree.

    Attributes:
        params: The estimates, shaped like ``init``.
        loglik: The weighted sum of ``loglik`` there.
        converged: Where this is false, neither the estimates nor their derivatives mean anything.
    """

    params: PyTree
    loglik: Array
    converged: Array
    iterations: Array


def maximize(
    loglik: Callable[[PyTree, PyTree], ArrayLike],
    init: PyTree,
    rows: PyTree,
    weights: ArrayLike | None = None,
    *,
    max_iterations: int | None = None,
    tolerance: float | None = None,
) -> Maximum:
    """Maximise the weighted sum of ``loglik(params, row)`` by Newton's method.

    It works under ``jit`` and ``vmap``. Its derivatives by ``weights``, ``rows`` and whatever
    ``loglik`` closes over come from the implicit function theorem, not from the iterations.
    Where the likelihood is flat in some direction, they are right for whatever is identified.
    Like any JAX function it computes in float32 outside ``jax.enable_x64``.

    Args:
        loglik: A JAX function of the parameters and one row that returns one number.
        init: The starting values: a number, an array or a pytree of them.
        rows: An array or a pytree of arrays with one leading entry a row.
        weights: One number a row; by default ones.
        max_iterations: By default 100.
        tolerance: The relative gain below which one last step is taken.

    Example:
        >>> import jax, jax.numpy as jnp, rankjax as rj
        >>> def mean(values):
        ...     return rj.maximize(lambda mean, y: -((y - mean) ** 2), 0.0, values).params
        >>> jax.grad(mean)(jnp.arange(4.0))
        Array([0.25, 0.25, 0.25, 0.25], dtype=float32)
    """
    dtype = jnp.result_type(float)
    init = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), init, is_leaf=is_array_list)
    data = Data(jax.tree.map(jnp.asarray, rows, is_leaf=is_array_list))
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(data.rows)}
    lengths |= set() if weights is None else {jnp.asarray(weights).shape}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise DataError(
            "rows and weights must hold arrays with one leading entry a row, but their lengths are "
            f"{listing(sorted(lengths)) or 'unknown'}. Give every array the same length."
        )
    weights = jnp.ones(lengths.pop(), dtype) if weights is None else jnp.asarray(weights, dtype)
    model = row_model(loglik, init)
    limits = Stopping(tolerance, max_iterations).arguments(dtype)
    found = maximum(model, model.vector(init), data, weights, limits)
    return found._replace(params=model.tree(found.params))


def maximum(
    model: Model,
    start: Array,
    data: Data,
    weights: Array,
    limits: tuple[PyTree, ...],
    free: Array | None = None,
) -> Maximum:
    """Maximise any model's objective over the ``free`` entries of its vector."""
    dtype, marks = start.dtype, jnp.ones(len(start), bool) if free is None else free
    fixed = jax.lax.stop_gradient(start)

    def gradient(vector: Array) -> Array:
        return jax.grad(lambda at: objective(jnp.where(marks, at, fixed), data, weights, model))(
            vector
        )

    def find_root(_: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        state = newton(start, marks, weights, data, *limits, model=model)
        # As floats, since the root's other outputs get tangents too.
        return state.vector, jnp.stack([state.converged, state.iterations]).astype(dtype)

    def solve(linear: Callable[[Array], Array], target: Array) -> Array:
        return _generalised_inverse(jax.jacfwd(linear)(jnp.zeros(target.shape, dtype))) @ target

    with jax.default_matmul_precision("highest"):
        vector, flags = jax.lax.custom_root(gradient, start, find_root, solve, True)
        value = objective(vector, data, weights, model)
    return Maximum(vector, value, flags[0] > 0, flags[1].astype(jnp.int32))


def _generalised_inverse(hessian: Array) -> Array:
    """Invert at a unit diagonal, so that a parameter in small units does not pass for flat."""
    diagonal = jax.lax.stop_gradient(jnp.abs(jnp.diagonal(hessian)))
    scale = jax.lax.rsqrt(jnp.where(diagonal > 0, diagonal, 1))
    scales, rounding = jnp.outer(scale, scale), jnp.finfo(hessian.dtype).eps
    return scales * jnp.linalg.pinv(scales * hessian, rtol=rounding, hermitian=True)
