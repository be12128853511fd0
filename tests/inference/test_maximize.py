import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankjax as rj

RNG = np.random.default_rng(0)
X, Y, WEIGHTS = RNG.normal(size=(30, 2)), RNG.poisson(2.0, 30) * 1.0, RNG.uniform(0.5, 2, 30)
INIT = {"constant": 0.0, "slopes": [0.0, 0.0]}


def poisson(params, row):
    rate = params["constant"] + row["x"] @ params["slopes"]
    return row["y"] * rate - jnp.exp(rate)


def by_reweighting(weights, x, y, ridge=0.0):
    design, beta = np.c_[np.ones(len(x)), x], np.zeros(3)
    for _ in range(30):
        mean = np.exp(design @ beta)
        information = design.T @ (design * (weights * mean)[:, None])
        information[1:, 1:] += ridge * weights.sum() * np.eye(2)
        pull = design.T @ (weights * (y - mean)) - ridge * weights.sum() * np.r_[0, beta[1:]]
        beta += np.linalg.solve(information, pull)
    return beta


@pytest.mark.usefixtures("x64")
def test_it_runs_under_jit_and_vmap():
    batch = RNG.poisson(2.0, (5, 30)) * 1.0
    best = jax.jit(jax.vmap(lambda y: rj.maximize(poisson, INIT, {"x": X, "y": y}, WEIGHTS)))(batch)
    expected = np.array([by_reweighting(WEIGHTS, X, y) for y in batch])
    assert np.asarray(best.converged).all()
    assert_allclose(np.c_[best.params["constant"], best.params["slopes"]], expected, atol=1e-10)
    rates = expected[:, :1] + expected[:, 1:] @ X.T
    assert_allclose(best.loglik, (batch * rates - np.exp(rates)) @ WEIGHTS)


@pytest.mark.usefixtures("x64")
def test_its_derivatives_match_finite_differences():
    def slope(weights, x, y, ridge):
        def penalised(params, row):
            return poisson(params, row) - ridge / 2 * jnp.sum(params["slopes"] ** 2)

        return rj.maximize(penalised, INIT, {"x": x, "y": y}, weights).params["slopes"][0]

    point = [WEIGHTS, X, Y, np.array(0.1)]
    for at, derivative in enumerate(jax.jit(jax.grad(slope, (0, 1, 2, 3)))(*point)):
        direction = np.random.default_rng(at).normal(size=point[at].shape)
        ends = [
            by_reweighting(*point[:at], point[at] + step * direction, *point[at + 1 :])[1]
            for step in (1e-6, -1e-6)
        ]
        assert np.sum(derivative * direction) == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-6)


@pytest.mark.slow
def test_it_reports_a_fit_that_stopped_short_in_single_precision():
    best = rj.maximize(poisson, INIT, {"x": X, "y": 5 * Y}, max_iterations=1)
    assert best.loglik.dtype == np.float32
    assert (bool(best.converged), int(best.iterations)) == (False, 1)


def test_rows_of_unequal_length_are_refused():
    with pytest.raises(rj.DataError, match="same length"):
        rj.maximize(poisson, INIT, {"x": X, "y": Y}, WEIGHTS[1:])


def square(mean, value):
    return -((value - mean) ** 2)


RANKS = {"a": [1, 2, 1], "b": [2, 1, 2]}


@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
@pytest.mark.parametrize(
    "fit",
    [
        lambda values: rj.fit_custom(square, 0.0, values),
        lambda values: rj.fit_custom(square, values[0], np.ones(3)),
        lambda values: rj.fit_custom(square, 0.0, np.ones(3), weights=values),
        lambda values: rj.fit_pattern(rj.Rankings.from_ranks(RANKS, weights=values)),
        lambda values: rj.fit_pattern(rj.Rankings.from_ranks(RANKS), ridge=values[0]),
        lambda values: rj.basic_space(jnp.outer(values, values)),
        lambda values: rj.Design(RANKS, weights=values),
    ],
)
def test_a_labelled_fit_on_tracers_points_here(transform, fit):
    with pytest.raises(rj.DataError, match="maximize"):
        transform(fit)(jnp.ones(3))


def test_a_labelled_fit_of_plain_data_inside_jit_points_here_too():
    with pytest.raises(rj.DataError, match="maximize"):
        jax.jit(lambda: rj.fit_pattern(rj.Rankings.from_ranks(RANKS)).loglik)()


@pytest.mark.parametrize("double", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_what_is_identified_has_its_derivative_beside_a_flat_direction(double):
    y = np.arange(4.0)

    def mean(weights, loadings):
        found = rj.maximize(lambda p, y: -((y - p @ loadings) ** 2), np.zeros(2), y, weights)
        return found.params @ loadings

    influence = jax.jit(jax.grad(mean))
    with jax.enable_x64(double):
        for other in (0.0, 1.0, 0.3, 0.7, -1.9, 130.0):  # unused, equal and collinear
            assert_allclose(influence(np.ones(4), np.array([1.0, other])), (y - 1.5) / 4, atol=1e-5)


def test_a_parameter_in_small_units_is_not_taken_for_flat():
    y, units = np.arange(8.0).reshape(4, 2), np.array([1e3, 1e-3])

    def means(y):
        return rj.maximize(lambda p, y: -jnp.sum((y - p * units) ** 2), np.zeros(2), y).params

    assert_allclose(jax.jit(jax.grad(lambda y: means(y) @ units))(y), 0.25, rtol=1e-5)
