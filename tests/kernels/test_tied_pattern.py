import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankjax.kernels import pattern, tied_pattern
from tests.preference.rankings import enumeration
from tests.preference.rankings.enumeration import gradient, hessian, log_sum, pattern_weights

pytestmark = pytest.mark.usefixtures("x64")

# Four λ, then the tie parameter.
POINTS = np.array([[0.3, -0.5, 0.1, 0.8, 0.4], [50, -50, 49.5, 0, -1], [0, 50, 0, -50, 50]])


def normaliser(at, levels=None):
    return tied_pattern.subset_log_normalisers(at[:-1], at[-1], levels)[-1]


@pytest.mark.parametrize("levels", [2, 3, None])
def test_probabilities_match_enumeration(levels):
    ratings = 10 * enumeration.orders(4, levels or 4)
    ours = jax.jit(jax.vmap(lambda at: tied_pattern.log_prob(at[:-1], at[-1], ratings, levels)))
    for at, found in zip(POINTS, ours(POINTS), strict=True):
        listed = enumeration.log_probs("pattern", 2 * at[:-1], at[-1], levels or 4)
        assert_allclose(found, listed, atol=1e-10)
        assert_allclose(np.exp(found).sum(), 1)


@pytest.mark.slow
def test_derivatives_match_finite_differences_in_both_precisions():
    def listed(at):
        return log_sum(pattern_weights(at[:-1], at[-1], 4))

    derivatives = jax.jit(lambda at: (jax.grad(normaliser)(at), jax.hessian(normaliser)(at)))
    for at in POINTS:
        slope, curvature = derivatives(at)
        assert_allclose(slope, gradient(listed, at), atol=1e-7)
        assert_allclose(curvature, hessian(listed, at), atol=1e-5)
        for single, exact in zip(derivatives(np.float32(at)), (slope, curvature), strict=True):
            assert single.dtype == np.float32
            assert_allclose(single, exact, atol=1e-3)


def test_every_subset_and_number_of_levels():
    lam = POINTS[:, :4]
    tables = jax.jit(tied_pattern.level_tables)(lam, 0.7)
    for levels, subset in np.ndindex(4, 15):
        members = [j for j in range(4) if (subset + 1) >> j & 1]
        listed = log_sum(pattern_weights(lam[:, members], 0.7, levels + 1))
        assert_allclose(tables[levels, :, subset + 1], listed, atol=1e-10)


def test_too_many_items():
    with pytest.raises(ValueError, match="at most 12 items"):
        tied_pattern.subset_log_normalisers(np.zeros(13), 0.0)


@pytest.mark.slow
def test_unsigned_ranks_give_the_same_probabilities():
    lam, ranks = POINTS[0, :-1], np.array([4, 1, 3, 2])
    tied = [tied_pattern.log_prob(lam, 0.4, each) for each in (ranks, ranks.astype(np.uint8))]
    strict = [pattern.log_prob(lam, each) for each in (ranks, ranks.astype(np.uint8))]
    assert tied[0] == tied[1]
    assert strict[0] == strict[1]
