import jax
import numpy as np
import pytest
from scipy.optimize import approx_fprime

import rankjax as rj
from rankjax.preference.populations.normal.covariance import EffectCovariance, contrasts
from rankjax.preference.populations.normal.prior import COVARIANCE, CovariancePrior

SHAPES = ["full", "diagonal", 2]


def somewhere(covariance, items=7):
    spread = EffectCovariance.of(covariance, items, 2.5, 2.0)
    return spread, spread.start + np.random.default_rng(0).normal(0, 0.3, spread.size)


def log_prior(spread, vector):
    with jax.enable_x64():
        return float(
            CovariancePrior(spread).log_density({COVARIANCE: jax.numpy.asarray(vector)}, None)
        )


def penalty(spread, vector):
    return CovariancePrior(spread).penalty(vector, None, None)


@pytest.mark.parametrize("covariance", SHAPES)
def test_derivatives_match_finite_differences(covariance):
    spread, vector = somewhere(covariance)
    pull = np.cov(np.random.default_rng(1).normal(size=(6, 9)))

    def pulled(at):
        left, right = spread.tangents(at)
        return 2 * np.sum(pull @ left * right, axis=0)

    for fn, derivative in [
        (lambda at: -log_prior(spread, at), penalty(spread, vector).gradient),
        (lambda at: penalty(spread, at).gradient, penalty(spread, vector).hessian),
        (lambda at: spread.moments(at)[0], spread.moments(vector)[1]),
        (lambda at: np.sum(pull * spread.matrix(at)), pulled(vector)),
        (pulled, spread.curvature(vector, pull)),
    ]:
        expected = approx_fprime(vector, fn, 1e-7)
        np.testing.assert_allclose(derivative, expected, atol=1e-5 * np.abs(expected).max())


def test_the_diagonal_is_that_of_independent_effects_on_all_items():
    spread, vector = somewhere("diagonal")
    centring, basis = np.eye(7) - 1 / 7, contrasts(7)
    expected = centring @ np.diag(np.exp(2 * vector)) @ centring
    np.testing.assert_allclose(basis @ spread.matrix(vector) @ basis.T, expected, atol=1e-12)


def test_the_prior_does_not_depend_on_the_order_of_the_items():
    spread, vector = somewhere("full")
    turn = contrasts(7).T @ contrasts(7)[[3, 0, 6, 1, 5, 2, 4]]
    turned = np.linalg.cholesky(turn @ spread.matrix(vector) @ turn.T)[spread.rows, spread.columns]
    turned[spread.logged] = np.log(turned[spread.logged])
    assert log_prior(spread, turned) == pytest.approx(log_prior(spread, vector))


@pytest.mark.parametrize("items", range(3, 10))
def test_every_allowed_number_of_factors_is_identified(items):
    for factors in range(1, items):
        count = items + factors * (items - 1) - factors * (factors - 1) // 2
        if count > items * (items - 1) // 2:
            with pytest.raises(rj.DataError, match=f"{items} items identify"):
                EffectCovariance.of(factors, items, 1, 1)
            continue
        spread, vector = somewhere(factors, items)
        assert np.linalg.matrix_rank(spread.moments(vector)[1]) == spread.size == count
