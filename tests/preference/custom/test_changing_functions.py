"""Custom fits follow what the function computes now, and optax sees the user's parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import rankjax as rj

VALUES = np.random.default_rng(0).normal(6, 2, 200)


def test_a_changed_constant_inside_a_jitted_helper_gives_a_new_fit():
    state = {}

    def fit(shift):
        state["helper"] = jax.jit(lambda mean, value: -((value - mean - shift) ** 2).sum() / 2)
        return rj.fit_custom(lambda mean, value: state["helper"](mean, value), 0.0, VALUES)

    old = fit(np.array([4.0]))
    assert old.params.item() == pytest.approx(VALUES.mean() - 4)
    assert fit(np.array([0.0])).params.item() == pytest.approx(VALUES.mean())
    with pytest.raises(rj.DataError, match="changed since the fit"):
        old.standard_errors("sandwich")


def test_optax_sees_the_parameters_by_name_and_at_their_values():
    seen = []

    def normal(params, value):
        return jax.scipy.stats.norm.logpdf(value, params["mean"], jnp.exp(params["log_sd"]))

    def look(updates, params):
        jax.debug.callback(lambda mean: seen.append(float(mean)), params["mean"])
        return updates

    rates = {"fast": optax.adam(0.1), "slow": optax.adam(0.02)}
    by_name = optax.multi_transform(rates, {"mean": "fast", "log_sd": "slow"})
    optimizer = optax.chain(optax.stateless(look), by_name)
    fit = rj.fit_custom(normal, {"mean": 5.0, "log_sd": 0.0}, VALUES, optimizer=optimizer)
    assert fit.params["mean"] == pytest.approx(VALUES.mean(), abs=1e-3)
    assert fit.params["log_sd"] == pytest.approx(np.log(VALUES.std()), abs=1e-3)
    assert seen[0] == 5


def test_a_changed_schedule_of_the_same_optimiser_is_followed():
    def square(mean, value):
        return -((value - mean) ** 2) / 2

    rate = [0.5]
    optimizer = optax.sgd(lambda step: rate[0])
    slow = rj.fit_custom(square, 0.0, VALUES, optimizer=optimizer)
    rate[0] = 1.0  # which reaches the mean in one step
    assert rj.fit_custom(square, 0.0, VALUES, optimizer=optimizer).iterations == 1 < slow.iterations


def test_an_optimiser_with_a_line_search_serves_too():
    def square(params, value):
        return -((value - params["mean"]) ** 2)

    fit = rj.fit_custom(square, {"mean": 0.0}, VALUES, optimizer=optax.lbfgs())
    assert fit.params["mean"] == pytest.approx(VALUES.mean())
