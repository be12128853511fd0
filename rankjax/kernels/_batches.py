"""Work on a batch of rows at a time inside a program."""

from collections.abc import Callable
from typing import Literal, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Rows = TypeVar("Rows")
Output = TypeVar("Output")


def interleaved(rows: Rows, parts: int) -> Rows:
    """Stack ``parts`` batches of every n-th row, so that rows spread over devices stay spread."""
    return jax.tree.map(lambda leaf: leaf.reshape(-1, parts, *leaf.shape[1:]).swapaxes(0, 1), rows)


def map_batches(
    fn: Callable[[Rows], Output],
    rows: Rows,
    size: int,
    padding: Literal["constant", "edge"] = "constant",
) -> Output:
    """Apply a function of many rows, which returns as many, to ``size`` of them at a time.

    The rows are padded to whole batches, with zeros or copies of the last. ``lax.map`` with a
    ``batch_size`` would compile ``fn`` a second time for those left over.
    """
    count = len(jax.tree.leaves(rows)[0])
    if count <= size:
        return fn(rows)

    def padded(leaf: Array) -> Array:
        return jnp.pad(leaf, [(0, -count % size)] + [(0, 0)] * (leaf.ndim - 1), padding)

    found = jax.lax.map(fn, interleaved(jax.tree.map(padded, rows), -(-count // size)))
    return jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(-1, *x.shape[2:])[:count], found)
