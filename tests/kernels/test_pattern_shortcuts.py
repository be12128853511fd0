"""The direct moments, the closed form and the pseudo-likelihoods of the pattern model."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_expit, softmax

from rankjax.kernels import pattern, rough_pattern, swap, tied_pattern
from tests.preference.rankings import enumeration
from tests.preference.rankings.enumeration import gradient, hessian, log_sum, pattern_weights

pytestmark = pytest.mark.usefixtures("x64")

THETA = np.array([0.3, -0.5, 0.1, 0.8, -0.2, 0.4])  # five λ, then γ


def point(levels):
    return THETA if levels else THETA[:-1]


def listed(theta, levels, subset=31):
    lam = theta[:5][[subset >> item & 1 == 1 for item in range(5)]]
    return log_sum(pattern_weights(lam, theta[-1] * bool(levels), levels)) if subset else 0.0


def assert_derivatives(ours, reference, at):
    value, slope, curvature = jax.jit(
        lambda x: (*jax.value_and_grad(ours)(x), jax.hessian(ours)(x))
    )(at)
    assert_allclose(value, reference(at), atol=1e-10)
    assert_allclose(slope, gradient(reference, at), atol=1e-6)
    assert_allclose(curvature, hessian(reference, at), atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("levels", [None, 3])
def test_chosen_subsets_under_classes(levels):
    subsets, shifts = np.array([[31, 0, 13, 6]]), np.outer([0, 1], point(levels)[::-1])

    def chosen(theta):
        if levels:
            return tied_pattern.chosen_log_normalisers(theta[None], subsets, levels)[0]
        return pattern.chosen_log_normalisers(theta[None], subsets)[0]

    def reference(at):
        return sum(
            np.sin(listed(at + shift, levels, each)) for shift in shifts for each in subsets[0]
        )

    def ours(at):
        return jnp.sum(jnp.sin(jax.vmap(chosen)(at[None] + shifts)))

    assert_derivatives(ours, reference, point(levels))
    assert_allclose(
        jax.jit(jax.jacfwd(ours))(point(levels)), gradient(reference, point(levels)), atol=1e-6
    )


@pytest.mark.parametrize("levels", [2, 5])
def test_all_items_with_ties_meet_in_the_middle(levels):
    def ours(at):
        return tied_pattern.chosen_log_normalisers(at[None], None, levels)[0, 0]

    assert_derivatives(ours, lambda at: listed(at, levels), THETA)


@pytest.mark.parametrize("levels", [None, 3])
def test_the_closed_form_is_exact_to_second_order_and_has_its_own_derivatives(levels):
    member = np.array([[True, True, False, True, True]])
    ours = jax.jit(lambda at: rough_pattern.log_normaliser(at[None], member, levels)[0])
    level = point(levels) * (np.arange(len(point(levels))) == 5)
    exact = hessian(lambda at: listed(at, levels, 27), level)
    assert_allclose(ours(level), listed(level, levels, 27))
    assert_allclose(hessian(ours, level), exact, atol=1e-4)
    assert_derivatives(ours, ours, point(levels))


def test_the_closed_form_offers_little_reward_for_far_groups():
    lam = np.array(
        [[0] * (8 - apart) + [gap] * apart for apart in (1, 2, 4) for gap in (1, 3, 30.0)]
    )
    exact = log_sum(pattern_weights(lam))
    guarded = jax.jit(rough_pattern.log_normaliser)(lam)
    bare = jax.jit(lambda at: rough_pattern.uncorrected(at, None, None))(lam)
    assert np.max(exact - guarded) < np.max(exact - bare) / 4


@pytest.mark.parametrize("levels", [None, 3])
def test_the_pseudo_scores_have_mean_zero(levels):
    orders, scores = enumeration.orders(5, levels), enumeration.statistics(5, levels)[0] * 1.0
    chances = softmax(pattern_weights(THETA[:5], THETA[5] * bool(levels), levels))

    def mean(at):
        rows = jnp.tile(at, (len(orders), 1))
        moves = swap.log_move(rows, orders + 1, 3, 3) if levels else 0
        return chances @ (swap.log_swap(rows[:, :5], scores) + moves)

    assert_allclose(jax.jit(jax.grad(mean))(THETA), 0, atol=1e-12)


def test_swaps_with_blocks_match_their_definition():
    scores, blocks = np.array([4, 1, 1, -3, -3.0]), np.array([[0, 1, 1, 0, 0], [0, 0, 0, 1, 1]]) > 0

    def weight(lam, order):
        gaps = [np.ptp(lam[block[order]]) for block in blocks]
        return lam @ scores[order] + sum(np.sqrt(gap**2 + 1) for gap in gaps)

    def reference(lam):
        total, same = 0, np.arange(5)
        for one, two in itertools.combinations(same, 2):
            order = np.where(same == one, two, np.where(same == two, one, same))
            if scores[one] != scores[two]:
                total += log_expit(weight(lam, same) - weight(lam, order))
        return total * 2 / 5

    assert_derivatives(
        lambda lam: swap.log_swap(lam[None], scores[None], None, blocks[None])[0],
        reference,
        THETA[:5],
    )


@pytest.mark.parametrize("levels", [3, 4])
def test_moves_match_the_conditional_probabilities(levels):
    level, orders = np.array([2, 1, 0, 3, 2]), enumeration.orders(4, levels)
    own = level[level > 0] - 1

    def reference(at):
        weights, total = pattern_weights(at[:5][level > 0], at[5], levels), 0
        for item in range(4):
            others = np.arange(4) != item
            agree = (enumeration.beats(orders[:, others]) == enumeration.beats(own[others])).all(
                (1, 2)
            )
            total += weights[(orders == own).all(axis=1)][0] - log_sum(weights[agree])
        return total

    assert_derivatives(
        lambda at: swap.log_move(at[None], level[None], 3, levels)[0], reference, THETA
    )
