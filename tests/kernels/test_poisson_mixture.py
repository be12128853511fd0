import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rankjax.kernels._poisson_mixture import log_likelihood


def plainly(log_mean, shifts, log_prior, counts, weights):
    eta = log_mean[None] + shifts[:, None]
    joint = counts[None] * eta - jnp.exp(eta) + log_prior[:, None, None]
    return jnp.sum(weights * jax.nn.logsumexp(joint, axis=0))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("rows", [2, 17])
def test_the_written_gradient_is_the_automatic_one_to_single_precision(rows):
    rng = np.random.default_rng(0)
    params = rng.normal(size=(rows, 5)), rng.normal(size=(3, 5)), np.array([-0.4, -1.1, -1e30])
    table = rng.poisson(3, (rows, 5)) * 1.0, rng.uniform(size=(rows, 5))
    ours, expected = (
        jax.jit(jax.value_and_grad(each, (0, 1, 2)))(*params, *table)
        for each in (log_likelihood, plainly)
    )
    jax.tree.map(
        lambda *pair: np.testing.assert_allclose(*pair, rtol=1e-5, atol=1e-5), ours, expected
    )
