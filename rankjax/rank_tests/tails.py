"""Null distributions: of one rank sum, and of the range of several normal variables.

Both add only positive terms, so a small tail keeps its relative accuracy.
"""

import numpy as np

from rankjax.data.grouping import group_matrix

# Masses are stored times _SCALE and cut off below _FLOOR. Then every probability that a float
# can hold is kept, and few products are subnormal, which would be slow.
_SCALE = 2.0**500
_FLOOR = 2.0**-560

_STEP = 0.04
_GRID = np.arange(-250, 251) * _STEP

_Masses = tuple[int, np.ndarray]
"""The smallest value of a whole-numbered variable, and the masses from there up."""


def rank_sum_tails(
    ranks: np.ndarray, counts: np.ndarray, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return P(S ≤ sum) and P(S ≥ sum), where S adds one rank drawn from each block."""
    per_rank = 1 if (ranks == np.round(ranks)).all() else 2
    steps = np.sort(per_rank * ranks, axis=1).astype(np.int64)
    patterns, first = group_matrix(steps)
    parts = [
        _power((0, np.bincount(steps[row]) * (_SCALE / ranks.shape[1])), int(count))
        for row, count in zip(first, np.bincount(patterns, counts), strict=True)
    ]
    while len(parts) > 1:  # in pairs, so that few convolutions are long
        odd = parts[-1:] if len(parts) % 2 else []
        parts = [*map(_add, parts[::2], parts[1::2]), *odd]
    start, masses = parts[0]
    masses = np.pad(masses, 1)
    at = np.clip(np.round(per_rank * sums).astype(np.int64) - start + 1, 0, len(masses) - 1)
    total = masses.sum()
    return np.cumsum(masses)[at] / total, np.cumsum(masses[::-1])[::-1][at] / total


def _add(left: _Masses, right: _Masses) -> _Masses:
    masses = np.convolve(left[1], right[1]) / _SCALE
    kept = np.flatnonzero(masses > _FLOOR)
    return left[0] + right[0] + int(kept[0]), masses[kept[0] : kept[-1] + 1]


def _power(one: _Masses, count: int) -> _Masses:
    if count == 0:
        return 0, np.array([_SCALE])
    half = _power(one, count // 2)
    even = _add(half, half)
    return _add(even, one) if count % 2 else even


def log_range_cdf(width: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return log P(the range of ``size`` standard normal variables ≤ ``width``).

    This is the studentized range on infinite degrees of freedom. It integrates over the
    largest variable by the trapezoid rule, whose error on so smooth a curve is below rounding.
    """
    from scipy import special

    width, others = width[:, None], size[:, None] - 1
    top = width / 2 + _GRID
    log_below = special.log_ndtr(top)
    log_top = np.log((others + 1) * _STEP / np.sqrt(2 * np.pi)) - top**2 / 2 + others * log_below
    with np.errstate(divide="ignore"):  # a width of zero has no probability
        outside = np.minimum(np.exp(special.log_ndtr(top - width) - log_below), 1)
        log_inside = others * np.log1p(-outside)
        tail = (np.exp(log_top) * -np.expm1(log_inside)).sum(axis=1)
        direct = special.logsumexp(log_top + log_inside, axis=1)
    return np.where(tail < 0.5, np.log1p(-np.minimum(tail, 0.5)), direct)


def range_quantile(log_probability: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Invert ``log_range_cdf`` in its width."""
    from scipy import special

    # One pair's range is a lower bound, and Bonferroni's inequality over all pairs an upper one.
    tail = -np.expm1(log_probability)
    low = -np.sqrt(2) * special.ndtri(tail / 2)
    high = -np.sqrt(2) * special.ndtri(tail / (size * (size - 1)))
    for _ in range(42):
        middle = (low + high) / 2
        short = log_range_cdf(middle, size) < log_probability
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
