"""The kernels' slower ways, against sums over listed answers, for log worths far apart."""

import itertools
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_softmax, logsumexp

from rankjax.kernels import best_worst, plackett_luce, tied_luce, tied_pattern

SPREADS = np.array([1, 30, 300, 3000]).repeat(5)[:, None]
WORTHS = np.random.default_rng(0).normal(size=(20, 5)) * SPREADS
SHOWN = np.tile(np.arange(5) < 4, (20, 1))
DELTA = {1: 0, 2: -0.5, 3: 0.3}


def luce(worths):
    return sum(log_softmax(worths[at:])[0] for at in range(len(worths)))


def ends(worths, method):
    best = log_softmax(worths)[0]
    if method == "joint":
        return (
            worths[0] - worths[3] - logsumexp([a - b for a, b in itertools.permutations(worths, 2)])
        )
    return best + log_softmax(-worths[method == "sequential" :])[-1]


def equal(worths):
    def block(left, size):
        sets = [DELTA[k] + np.mean(s) for k in DELTA for s in itertools.combinations(left, k)]
        return DELTA[size] + left[:size].mean() - logsumexp(sets)

    return block(worths, 1) + block(worths[1:], 2) + block(worths[3:], 1)


def unordered(worths):
    return logsumexp([luce(worths[[0, *middle, 3]]) for middle in ([1, 2], [2, 1])])


def rated(worths):
    """The normaliser of ratings on two points."""
    levels = np.array([each for each in itertools.product([0, 1], repeat=4) if not all(each)])
    beats = np.sign(levels[:, None] - levels[..., None])
    return logsumexp(beats.sum(axis=2) @ worths + 0.3 * ((beats == 0).sum(axis=(1, 2)) - 4) / 2)


def rated_kernel(worths):
    theta = worths.at[:, 4].set(0.3)
    return tied_pattern.chosen_log_normalisers(theta, None, 2, wide=True)[:, 0]


SIZES, PLACES = np.tile([1, 2, 0, 1, 0], (20, 1)), np.arange(5)[None]
CASES = {
    "luce": (partial(plackett_luce.ordered_log_prob, shown=SHOWN, wide=True), luce),
    "equal": (
        lambda at: tied_luce.equal_log_prob(at, SIZES, np.r_[-0.5, 0.3], (2, 3), SHOWN, wide=True),
        equal,
    ),
    "unordered": (partial(tied_luce.unordered_log_prob, sizes=SIZES, shown=SHOWN), unordered),
    "rated": (rated_kernel, rated),
    **{
        method: (
            partial(
                best_worst.wide_log_prob,
                best=PLACES == 0,
                worst=PLACES == 3,
                shown=SHOWN,
                method=method,
            ),
            partial(ends, method=method),
        )
        for method in ("sequential", "joint", "marginal")
    },
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("double", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_values_and_derivatives(case, double):
    kernel, listed = CASES[case]
    direction = np.random.default_rng(1).normal(size=WORTHS.shape) * SHOWN

    def derivatives(at):
        def slope(at):
            return jax.jvp(kernel, (at,), (direction.astype(at.dtype),))

        (value, first), (_, second) = jax.jvp(slope, (at,), (direction.astype(at.dtype),))
        return value, first, second

    with jax.enable_x64(double):
        value, first, second = map(np.asarray, jax.jit(derivatives)(WORTHS))
    step, error = 1e-2, 1e-7 if double else 1e-3
    low, middle, high = (
        np.array([listed(row[:4]) for row in WORTHS + move * direction])
        for move in (-step, 0, step)
    )
    assert_allclose(value, middle, atol=error, rtol=error / 100)
    assert_allclose(first, (high - low) / (2 * step), atol=1e-2)
    assert_allclose(second, (high - 2 * middle + low) / step**2, atol=3e-2)
