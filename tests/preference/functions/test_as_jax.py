"""Every kind of fit as JAX functions: they are its likelihood, and they sample from it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

from tests.preference.functions.fits import FITS, fitted

pytestmark = pytest.mark.filterwarnings("ignore::rankjax.DataWarning")

NAMES = [pytest.param(name, marks=[pytest.mark.slow] * (at > 5)) for at, name in enumerate(FITS)]


@pytest.fixture(params=NAMES, scope="module")
def case(request):
    return fitted(request.param), fitted(request.param).as_jax()


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield


def test_the_units_add_up_to_the_fits_loglik(case):
    fit, model = case
    values = model.log_prob(model.params, model.data)
    assert_allclose([model.weights @ values, model.loglik(model.params)], fit.loglik, rtol=1e-9)
    assert {len(leaf) for leaf in jax.tree.leaves(model.data)} == {len(model.index)}
    shapes = {name: tuple(map(len, axes)) for name, axes in model.axes.items()}
    assert shapes == jax.tree.map(jnp.shape, model.params)


def test_the_result_at_the_estimates_is_the_fit(case):
    fit, model = case
    again = model.result(model.params)
    assert type(again) is type(fit) and again.iterations == 0 and again.converged
    assert again.params.index.equals(fit.params.index) and again.errors == fit.errors
    assert_allclose(again.params, fit.params, rtol=1e-7, atol=1e-12)
    assert_allclose(again.se, fit.se, rtol=1e-4)
    assert_allclose(again.loglik, fit.loglik, rtol=1e-9)


def test_new_answers_have_scores_of_mean_zero(case):
    fit, model = case
    if not hasattr(fit, "simulate"):
        with pytest.raises(ValueError, match="does not say how to draw"):
            model.sample(jax.random.key(0))
        return
    vector, unravel = ravel_pytree(model.params)

    def score(key):
        data = model.sample(key, model.params, model.data)
        return jax.grad(lambda at: model.log_prob(unravel(at), data).sum())(vector)

    scores = jax.lax.map(score, jax.random.split(jax.random.key(0), 60))
    ratios = scores.mean(axis=0) / scores.std(axis=0) * np.sqrt(len(scores))
    assert np.abs(ratios).max() < 4.5
