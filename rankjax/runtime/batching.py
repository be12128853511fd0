"""Cut the host's work into batches that fit a budget. ``kernels/_batches.py`` cuts a program's.

A cost and its budget are in any one unit: bytes, array entries or operations.
"""

import numpy as np

from rankjax.runtime.padding import pad_rows


def batch_size(cost: int, budget: int, most: int | None = None) -> int:
    """Return how many items of this cost the budget affords: at least one, and at ``most``."""
    size = budget // max(cost, 1)
    return max(1, size if most is None else min(size, most))


def slices(count: int, size: int) -> list[slice]:
    """Cut ``count`` items into runs of ``size``, of which the last may be shorter."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def batches(count: int, cost: int, budget: int) -> list[slice]:
    """Cut ``count`` items of this cost each into runs that fit the budget."""
    return slices(count, batch_size(cost, budget))


def stacked_batches(array: np.ndarray, size: int) -> np.ndarray:
    """Return batches × ``size`` × the other axes. Copies of the last row fill the last batch."""
    whole = pad_rows(array, len(array) + -len(array) % size, "edge")
    return whole.reshape(len(whole) // size, size, *array.shape[1:])
