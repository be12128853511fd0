"""Lengthen arrays to a few standard sizes, so that similar data share a compilation."""

from typing import Any, Literal, TypeVar

import jax
import numpy as np

PyTree = Any
"""Arrays in nested tuples, lists and mappings, for which Python has no type."""
Tree = TypeVar("Tree")
"""A pytree whose structure a function keeps."""
Filling = Literal["zero", "edge"]


def bucket(size: int, least: int = 8) -> int:
    """Round a size up to 2^k or 1.5·2^k."""
    if size <= least:
        return least
    power = 1 << (size - 1).bit_length()
    return power * 3 // 4 if size <= power * 3 // 4 else power


def close_bucket(size: int) -> int:
    """Round up as ``bucket`` does, but a large size by a sixteenth at most, for long iterations."""
    step = 1 << max(size.bit_length() - 5, 0)
    return bucket(size) if size < 2**15 else -(-size // step) * step


def pad_rows(array: np.ndarray, size: int, mode: Filling = "zero") -> np.ndarray:
    """Lengthen the first axis with zeros, or with copies of the last row."""
    if len(array) == size:
        return array
    padded = np.zeros((size, *array.shape[1:]), dtype=array.dtype)
    padded[: len(array)] = array
    if mode == "edge":
        padded[len(array) :] = array[-1]
    return padded


def padded(
    tree: Tree,
    mode: Filling = "zero",
    *,
    least: int = 8,
    parts: int = 1,
    rows: int = 0,
    fine: bool = False,
) -> Tree:
    """Lengthen each array, to at least ``rows``, so that it splits into ``parts`` buckets.

    ``fine`` buckets waste at most a sixteenth, for rows that cost more than a compilation.
    """

    def lengthened(leaf: np.ndarray) -> np.ndarray:
        share = -(-max(len(leaf), rows) // parts)
        unit = 1 << max(share.bit_length() - 5, 0)
        size = parts * (share + -share % unit if fine else bucket(share, least))
        return pad_rows(np.asarray(leaf), size, mode)

    return jax.tree.map(lengthened, tree)
