"""A user's ``loglik(params, row)`` as a model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike

from rankjax.errors import DataError, listing
from rankjax.inference.model import Data, Model, Packing
from rankjax.runtime.padding import PyTree
from rankjax.runtime.tracing import Fingerprinted


@dataclass(frozen=True)
class RowModel(Model):
    """``structure`` is that of the user's pytree, whose leaves the packing names by their paths."""

    function: Callable[[PyTree, PyTree], ArrayLike]
    structure: PyTreeDef

    def tree(self, vector: Array | np.ndarray) -> PyTree:
        return jax.tree.unflatten(self.structure, self.packing.unpack(vector).values())

    def vector(self, tree: PyTree) -> Array:
        return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(tree)])

    def loglik(self, params: PyTree, data: Data) -> Array:
        dtype = jax.tree.leaves(params)[0].dtype
        values = jax.vmap(lambda row: one_number(self.function(params, row), "loglik"))(data.rows)
        return values.astype(dtype)

    def traced(self, rows: PyTree) -> "RowModel":
        """Check that JAX can run the function on such rows, and note what it computes now."""
        example = self.tree(np.zeros(self.packing.size)), jax.tree.map(lambda leaf: leaf[0], rows)
        try:
            return replace(self, function=Fingerprinted.of(self.function, "loglik", *example))
        except KeyError as error:
            columns = f", and a row has {listing(rows)}" if isinstance(rows, dict) else ""
            raise DataError(
                f"loglik asks for {error}, which is neither in init nor in the row. Only numeric "
                f"columns are passed{columns}. Correct the name, or code text as numbers."
            ) from error

    def labels(self) -> Iterator[tuple[str, str]]:
        """Yield each parameter's name and top-level key."""
        for path, leaf in jax.tree.flatten_with_path(self.tree(np.zeros(self.packing.size)))[0]:
            name = jax.tree_util.keystr(path, simple=True, separator=".") or "theta"
            key = jax.tree_util.keystr(path[:1], simple=True) or name
            yield from ((f"{name}{list(at) or ''}", key) for at in np.ndindex(leaf.shape))

    def __reduce__(self) -> tuple[object, ...]:
        # The pytree itself is stored, as its structure is private to one version of JAX.
        return row_model, (self.function, self.tree(np.zeros(self.packing.size)))


def row_model(loglik: Callable[[PyTree, PyTree], ArrayLike], init: PyTree) -> RowModel:
    """Return the model whose parameters are shaped like ``init``, a pytree of arrays."""
    if not callable(loglik):
        raise DataError("loglik must be a function loglik(params, row) that returns one number.")
    paths, structure = jax.tree.flatten_with_path(init)
    packing = Packing(tuple((jax.tree_util.keystr(path), leaf.shape) for path, leaf in paths))
    if not packing.size:
        raise DataError("init holds no parameters. Give starting values, as in {'mean': 0.0}.")
    return RowModel(packing, loglik, structure)


def one_number(output: ArrayLike | None, name: str) -> Array:
    """Return what a user's function gave for one row as a scalar."""
    if output is None:
        raise DataError(f"{name} returns nothing. Return the row's log-likelihood.")
    value = jnp.asarray(output)
    if value.size != 1:
        raise DataError(
            f"{name} must return one number for one row, not an array of shape {value.shape}. "
            "Sum over the parts of the row."
        )
    return value.reshape(())


def is_array_list(node: object) -> bool:
    """Whether a node is a list, or nested lists, of numbers: one array, and not a pytree."""
    if not isinstance(node, list) or not node:
        return False
    if type(node[0]) in (list, tuple):
        return is_array_list(list(node[0]))
    return all(value is None or np.isscalar(value) for value in node)
