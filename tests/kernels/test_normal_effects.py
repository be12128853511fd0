import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from rankjax.kernels import normal_effects as effects

pytestmark = pytest.mark.usefixtures("x64")

PULL, PRECISION = np.array([0.8, -1.5]), np.array([[2.0, 0.7], [0.7, 0.5]])
TANGENTS = effects.Tangents(np.eye(2), np.eye(2)[:, [0, 1, 1]], np.eye(2)[:, [0, 0, 1]])


def exact_log_integral(vector):
    """A normal likelihood under a normal prior whose mean and covariance move as TANGENTS says."""
    half = (TANGENTS.left * vector[None, 2:]) @ TANGENTS.right.T
    peak, cov = np.linalg.solve(PRECISION, PULL), np.linalg.inv(PRECISION)
    height = PULL @ peak / 2 - stats.multivariate_normal.logpdf(peak, peak, cov)
    total = cov + jnp.eye(2) + half + half.T
    return height + jax.scipy.stats.multivariate_normal.logpdf(peak, vector[:2], total)


@pytest.mark.slow
def test_a_normal_likelihood_needs_only_a_few_draws():
    noise = np.random.default_rng(0).standard_normal((2, 4))
    noise = np.c_[noise, -noise]
    noise = np.linalg.solve(np.linalg.cholesky(noise @ noise.T / 8), noise)

    @jax.jit
    def integrated():
        prior = effects.proposal(effects.Quadratic(jnp.zeros(2), jnp.zeros((2, 2))))
        fitted = effects.fitted_quadratic(prior, noise, PULL[:, None] - PRECISION @ noise)
        source = effects.proposal(fitted)
        points = source.points(noise)
        values = PULL @ points - jnp.sum(points * (PRECISION @ points), axis=0) / 2
        slopes = PULL[:, None] - PRECISION @ points
        found = effects.posterior(source, noise, values, slopes)
        halves = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), found)
        information = effects.information(found, halves, points, slopes, TANGENTS, np.zeros((0, 2)))
        return fitted, found, effects.scores(found.mean, found.cov, TANGENTS), information

    fitted, found, scores, information = integrated()
    np.testing.assert_allclose(fitted.precision, PRECISION)
    np.testing.assert_allclose(found.cov, np.linalg.inv(np.eye(2) + PRECISION))
    derivatives = jax.value_and_grad(exact_log_integral), jax.hessian(exact_log_integral)
    (value, gradient), hessian = jax.jit(lambda at: [fn(at) for fn in derivatives])(np.zeros(5))
    np.testing.assert_allclose(found.log_integral, value)
    np.testing.assert_allclose(scores, gradient)
    np.testing.assert_allclose(information, -hessian, atol=1e-12)
