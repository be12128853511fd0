import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankjax.kernels import best_worst
from tests.preference.rankings.enumeration import gradient, log_sum

pytestmark = pytest.mark.usefixtures("x64")


def one_pair(method, u, b, w):
    if method == "joint":
        return u[b] - u[w] - log_sum(np.array([x - y for x, y in itertools.permutations(u, 2)]))
    rest = np.delete(u, b) if method == "sequential" else u
    return u[b] - log_sum(u) - u[w] - log_sum(-rest)


def listed(method, u, b, w):
    pairs = itertools.product(*(range(len(u)) if pick < 0 else [pick] for pick in (b, w)))
    allowed = [pair for pair in pairs if pair[0] != pair[1] or method == "marginal"]
    return log_sum(np.array([one_pair(method, u, *pair) for pair in allowed]))


@pytest.mark.parametrize("method", ["sequential", "joint", "marginal"])
def test_values_and_slopes_match_enumeration_with_padding_and_missing_picks(method):
    ours = jax.jit(jax.value_and_grad(getattr(best_worst, f"{method}_log_prob")))
    places = np.arange(4)
    for u in np.array([[0.3, -0.5, 0.1, 0.8], [90, -90, 89.5, 0]]):
        for size, b, w in [(4, 0, 3), (4, 1, 0), (4, 2, -1), (3, -1, 0), (3, 1, 2), (2, 1, 0)]:
            value, slope = ours(u, places == b, places == w, places < size)

            def exact(at, size=size, b=b, w=w):
                return listed(method, at[:size], b, w)

            assert_allclose(value, exact(u), atol=1e-12)
            assert_allclose(slope, gradient(exact, u), atol=1e-6)


def test_a_long_task():
    u, places = np.random.default_rng(0).normal(size=70), np.arange(70)
    found = jax.jit(best_worst.sequential_log_prob)(u, places < 0, places == 5)
    assert_allclose(found, listed("sequential", u, -1, 5))
