import functools
import itertools
import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankjax.kernels import tied_luce
from tests.preference.rankings.enumeration import gradient, hessian, log_sum

pytestmark = pytest.mark.usefixtures("x64")

POINTS = np.array([[0.3, -0.5, 0.1, 0.8, -1.2, 0.0], [-9, 12, 0, 11.5, -20, 3]])
LOG_DELTA = {1: 0.0, 2: -0.4, 4: 0.7}
# The sizes of the picked blocks, and the number of items shown.
ANSWERS = [((1, 2, 2, 1), 6), ((4, 2), 6), ((2,), 6), ((1, 4), 5), ((1, 1), 3), ((2, 2), 5)]


def laid_out(blocks, shown):
    sizes = np.zeros(6, dtype=int)
    sizes[np.cumsum(blocks) - blocks] = blocks
    return sizes, np.arange(6) < shown


def equal(u, blocks, shown, log_delta=LOG_DELTA):
    def weight(chosen):
        return log_delta[len(chosen)] + np.mean(chosen)

    total = 0
    for start, size in zip(np.cumsum(blocks) - blocks, blocks, strict=True):
        sets = [x for k in LOG_DELTA for x in itertools.combinations(u[start:shown], k)]
        total += weight(u[start : start + size]) - log_sum(np.array([weight(x) for x in sets]))
    return total


def unordered(u, blocks, shown):
    total = 0
    for start, size in zip(np.cumsum(blocks) - blocks, blocks, strict=True):
        rows = [np.r_[x, u[start + size : shown]] for x in itertools.permutations(u[start:][:size])]
        total += log_sum(np.array([sum(r[i] - log_sum(r[i:]) for i in range(size)) for r in rows]))
    return total


def equal_kernel(theta, sizes, shown):
    return tied_luce.equal_log_prob(
        theta[None, :6], sizes[None], theta[6:], (2, 4), shown[None], 4
    )[0]


def unordered_kernel(theta, sizes, shown):
    return tied_luce.unordered_log_prob(theta[None, :6], sizes[None], shown[None])[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "listed"),
    [
        (equal_kernel, lambda x, **answer: equal(x, **answer, log_delta={1: 0, 2: x[6], 4: x[7]})),
        (unordered_kernel, unordered),
    ],
)
def test_values_and_derivatives_match_enumeration(kernel, listed):
    ours = jax.jit(lambda *args: (*jax.value_and_grad(kernel)(*args), jax.hessian(kernel)(*args)))
    for u, (blocks, shown) in itertools.product(POINTS, ANSWERS):
        theta = np.r_[u, LOG_DELTA[2], LOG_DELTA[4]]
        value, slope, curvature = ours(theta, *laid_out(blocks, shown))
        exact = functools.partial(listed, blocks=blocks, shown=shown)
        assert_allclose(value, exact(theta), atol=2e-7)
        assert_allclose(slope, gradient(exact, theta), atol=2e-6)
        assert_allclose(curvature, hessian(exact, theta), atol=1e-5)


def test_large_blocks_of_equal_worths_have_their_closed_forms():
    sizes = np.zeros(100, dtype=int)
    sizes[[0, 60]] = 60, 39
    u, sizes = np.zeros((1, 100)), sizes[None]
    found = jax.jit(functools.partial(tied_luce.unordered_log_prob, blocks=2))(u, sizes)
    assert_allclose(found, -math.log(math.comb(100, 60) * 40), rtol=1e-10)
    found = jax.jit(tied_luce.equal_log_prob, static_argnums=3)(u, sizes, np.zeros(2), (39, 60))
    sets = [sum(math.comb(left, k) for k in (1, 39, 60)) for left in (100, 40)]
    assert_allclose(found, -math.log(math.prod(sets)), rtol=1e-12)
