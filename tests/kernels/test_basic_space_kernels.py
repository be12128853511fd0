import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rankjax.kernels import basic_space
from rankjax.kernels._column_signs import agreeing_signs
from rankjax.kernels._masked_regression import solve_pairs

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(("size", "count"), [(3, 300), (6, 5)])
def test_solve_pairs_and_its_redundant_unknown(size, count):
    rng = np.random.default_rng(0)
    design, target = rng.normal(size=(count, 12, size)), rng.normal(size=(count, 12, 1))
    design[0, :, -1] = design[0, :, 0]
    gram, right = design.mT @ design, design.mT @ target
    found = np.asarray(jax.jit(solve_pairs)(gram.T[np.triu_indices(size)], right[..., 0].T)).T
    assert_allclose(found[1:], np.linalg.solve(gram[1:], right[1:])[..., 0])
    assert_allclose(found[0], [*np.linalg.lstsq(design[0, :, :-1], target[0, :, 0])[0], 0])


@pytest.mark.parametrize("shape", [(8, 90), (40, 30)])
def test_signs_match_a_plain_loop(shape):
    rng = np.random.default_rng(1)
    values, observed = rng.normal(size=shape), rng.random(shape) > 0.15
    correlations = np.nan_to_num(pd.DataFrame(values).where(observed).corr().to_numpy())
    signs = np.where(correlations[np.abs(correlations).sum(axis=1).argmax()] < 0, -1, 1)
    others, first = np.sign(correlations) - np.eye(shape[1]), signs.copy()
    for at in np.tile(np.arange(shape[1]), 50):
        if signs[at] * (others[at] @ signs) < 0:
            signs[at] *= -1
    weights, votes = map(np.ones, shape)
    found = jax.jit(agreeing_signs)(values * observed, 1.0 * observed, weights, votes)
    assert (signs != first).any()
    assert_array_equal(found, signs)


@pytest.mark.slow
def test_refinement_is_differentiable_in_the_weights():
    rng = np.random.default_rng(2)
    values, observed = rng.normal(size=(30, 5)), rng.random((30, 5)) > 0.1
    scores, step = rng.normal(size=(1, 30)), 1e-6 * rng.normal(size=30)

    @jax.jit
    @jax.value_and_grad
    def loading(weights):
        matrix = basic_space.centred(values, observed, weights, np.ones(5))
        return basic_space.refine(matrix, scores).coefficients[1, 2]

    difference = (float(loading(1 + step)[0]) - float(loading(1 - step)[0])) / 2
    assert np.asarray(loading(np.ones(30))[1]) @ step == pytest.approx(difference, rel=1e-6)
