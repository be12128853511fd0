"""A model's functions under JAX's transformations, and ``build_model``."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import special, stats

import rankjax as rj
from rankjax.preference.families import by_search
from rankjax.preference.fitting import units
from tests.preference.functions.fits import fitted, ratings, tied
from tests.stored.cases import ITEMS, pairs, rankings, survey

pytestmark = pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield


def part(data, chosen):
    return jax.tree.map(lambda leaf: leaf[chosen], data)


@pytest.mark.parametrize(
    "name",
    ["pattern", *(pytest.param(x, marks=slow) for x in ("classes", "pairs", "custom classes"))],
)
def test_the_hessian_gives_the_standard_errors(name):
    fit, model = fitted(name), fitted(name).as_jax()
    ordered = [model.params[key] for key in model.axes]
    vector, unravel = ravel_pytree(ordered)
    assert_allclose(vector, fit.params)

    def total(at):
        return model.weights @ model.log_prob(dict(zip(model.axes, unravel(at), strict=True)))

    cov = np.linalg.inv(-jax.jit(jax.hessian(total))(vector))
    assert_allclose(np.sqrt(np.diag(cov)), fit.standard_errors("hessian"), rtol=1e-6)


def test_units_come_in_the_order_of_the_data_and_any_slice_serves():
    fit, model = fitted("pattern"), fitted("pattern").as_jax()
    scores = fit.score(rankings()).dropna()
    assert model.index.equals(scores.index)
    assert_allclose(model.weights, survey()["weight"][scores.index])
    assert_allclose(model.log_prob(model.params), scores)
    some = jax.jit(lambda chosen: model.log_prob(model.params, part(model.data, chosen)))
    assert_allclose(some(jnp.array([5, 0, 5])), scores.iloc[[5, 0, 5]])
    assert_allclose(jax.vmap(model.log_prob, (None, 0))(model.params, model.data), scores)


def test_the_functions_take_the_precision_in_force_and_lower_for_cuda():
    fit, model = fitted("classes"), fitted("classes").as_jax()
    with jax.enable_x64(False):
        total = model.weights @ model.log_prob(model.params, model.data)
        assert total.dtype == np.float32
        assert_allclose(total, fit.loglik, rtol=1e-5)
        study = jax.jit(lambda key: model.fit(model.sample(key)).params)
        text = study.trace(jax.random.key(0)).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text


def test_a_loglik_that_reads_numpy_arrays_runs_in_both_precisions_in_turn():
    scales, order = np.array([1 / 3, 2.0]), np.array([1, 0])
    rows = np.random.default_rng(0).normal(size=(20, 2))
    fit = rj.fit_custom(lambda p, y: -jnp.sum((y - (p * scales)[order]) ** 2), np.zeros(2), rows)
    model, total = fit.as_jax(), -np.sum((rows - rows.mean(axis=0)) ** 2)
    for double, rtol in (False, 1e-5), (True, 1e-13), (False, 1e-5):
        with jax.enable_x64(double):
            values = [model.loglik(model.params), model.log_prob(model.params).sum()]
            assert_allclose(values, total, rtol)


@slow
def test_random_effects_run_in_both_precisions_in_turn():
    fit, model = fitted("random effects"), fitted("random effects").as_jax()
    gradients = []
    for double, rtol in (False, 1e-5), (True, 1e-9):
        with jax.enable_x64(double):
            value, gradient = jax.jit(jax.value_and_grad(model.loglik))(model.params)
            assert_allclose(value, fit.loglik, rtol)
            gradients.append(np.asarray(ravel_pytree(gradient)[0]))
    assert_allclose(*gradients, atol=1e-3)


def test_float32_is_warned_of_where_it_cannot_hold_the_coefficients():
    far, near = (
        rj.build_model(rankings(), f"I(age + {by}) + I((age + {by})**2)") for by in (9000, 100)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert far.params["coefficients"].dtype == np.float64
        with jax.enable_x64(False):
            assert near.params["coefficients"].dtype == np.float32
            with pytest.raises(rj.DataWarning, match="float32 cannot hold"):
                far.loglik({"coefficients": np.zeros((3, 3))})


def test_an_unfitted_model_reaches_the_fit_and_its_derivative_is_the_influence():
    fit, model = fitted("pattern"), rj.build_model(rankings(weights="weight"), "age + sex")
    assert not np.any(model.params["coefficients"])
    with pytest.warns(rj.ConvergenceWarning, match="more than a standard error"):
        assert not model.result().converged
    found = model.fit()
    assert found.converged
    assert_allclose(found.loglik, fit.loglik)
    assert_allclose(model.result(found.params).tidy(), fit.tidy(), rtol=1e-6, atol=1e-9)
    influence = jax.grad(lambda w: model.fit(weights=w).params["coefficients"][0, 0])(model.weights)
    assert_allclose(np.sqrt(model.weights @ influence**2), fit.standard_errors("sandwich").iloc[0])


@slow
def test_a_ridge_is_in_the_density_and_a_pseudo_likelihood_has_none():
    fit, model = fitted("item covariates, ridge"), fitted("item covariates, ridge").as_jax()
    logs = np.log(fit.worths({"sex": ["f", "m"]})["worth"].to_numpy()).reshape(2, 4)
    effects = np.r_[logs[:1], np.diff(logs, axis=0)]
    penalty = 2 / 2 * np.sum((effects - effects.mean(axis=1, keepdims=True)) ** 2)
    assert_allclose(model.log_density(model.params), fit.loglik - penalty)
    assert_allclose(ravel_pytree(jax.grad(model.log_density)(model.params))[0], 0, atol=1e-6)
    swaps = fitted("swaps, top two").as_jax()
    with pytest.raises(rj.DataError, match="log_density needs a true likelihood"):
        swaps.log_density(swaps.params)


@slow
def test_unfitted_classes_climb_to_a_mixture():
    model = rj.build_model(rankings(), model="plackett_luce", classes=2, membership="sex")
    fit = model.result(model.fit().params)
    assert_allclose(fit.params, fitted("classes").params, atol=1e-5)
    assert "the parameters were given" in fit.summary()


def two_items():
    random = np.random.default_rng(0)
    who = np.arange(200).repeat(8)
    wins = random.normal(0.5, 1.2, 200)[who] + random.logistic(size=len(who)) > 0
    frame = {"first": ["a"] * len(who), "second": ["b"] * len(who), "who": who}
    frame["winner"] = np.where(wins, "first", "second")
    return rj.Comparisons.from_frame(frame, respondent="who")


def test_each_of_a_busy_respondents_equal_answers_is_drawn_anew(monkeypatch):
    frame = {"first": ["a"] * 1600, "second": ["b"] * 1600, "who": np.arange(1600) // 1500}
    frame["winner"] = ["first", "second"] * 800
    data = rj.Comparisons.from_frame(frame, respondent="who")
    model = rj.build_model(data)
    drawn = jax.vmap(model.sample)(jax.random.split(jax.random.key(0), 200))
    leads = np.sum(drawn.counts * drawn.coded.margin, axis=(1, 2))
    assert_allclose(leads.std(), np.sqrt(1600), rtol=0.2)
    monkeypatch.setattr(units, "_MOST_REPEATED_CELLS", 0)
    with pytest.raises(rj.DataError, match="cannot draw each one"):
        rj.build_model(data).sample(jax.random.key(0))


def quadrature(params, data):
    """The gap between two items is √2 times their one contrast."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    gaps = params["coefficients"].item() + np.sqrt(2) * np.exp(params["covariance"].item()) * nodes
    margins = np.asarray(data.answers.coded.margin)[..., None]
    return special.logsumexp(
        special.log_expit(margins * gaps).sum(axis=1), 1, weights / weights.sum()
    )


@slow
def test_random_effects_against_quadrature_on_fitted_and_sampled_data():
    fit = rj.fit_random_effects(two_items(), draws=1024)
    model = fit.as_jax()
    moved = jax.tree.map(lambda leaf: leaf + 0.4, model.params)
    drawn = model.sample(jax.random.key(0), moved)
    for params, data in (model.params, model.data), (moved, model.adapt(moved)), (moved, drawn):
        misses = model.log_prob(params, data) - quadrature(params, data)
        # A rare draw in a tail weighs much, so single units may miss by more than is usual.
        assert np.median(np.abs(misses)) < 1e-3 and abs(misses.sum()) < 0.2
    vector, unravel = ravel_pytree(model.params)
    cov = np.linalg.inv(-jax.hessian(lambda at: model.log_density(unravel(at)))(vector))
    assert_allclose(np.sqrt(np.diag(cov)) * [1, fit.sd.iloc[0]], fit.se[:2], rtol=0.02)
    start = rj.build_model(two_items(), random=True, draws=1024)
    again = start.result(start.fit().params)
    assert (abs(again.params - fit.params) < 0.25 * fit.se).all()
    assert_allclose(again.se, fit.se, rtol=0.03)


@slow
@pytest.mark.parametrize("listed", [1000, 0], ids=["listed", "by a chain"])
@pytest.mark.parametrize(
    ("data", "model"),
    [(ratings, "pattern"), (tied, "pattern"), (tied, "plackett_luce")],
)
def test_tied_answers_are_drawn_as_often_as_they_are_likely(data, model, listed, monkeypatch):
    monkeypatch.setattr(by_search, "_LISTED_FOR_EACH", listed)
    functions = rj.fit_model(data(), model=model).as_jax()
    drawn = functions.sample(jax.random.key(0), data=part(functions.data, np.zeros(6000, int)))
    by_item = np.take_along_axis(drawn.ranks[:, 0], np.argsort(drawn.items[:, 0]), axis=1)
    _, first, counts = np.unique(by_item, axis=0, return_index=True, return_counts=True)
    expected = 6000 * np.exp(functions.log_prob(functions.params, part(drawn, first)))
    assert 0.98 * 6000 < expected.sum() < 6000.01
    assert stats.chi2.sf(np.sum((counts - expected) ** 2 / expected), len(counts) - 1) > 1e-3


def test_bad_input_names_its_remedy():
    model = fitted("pattern").as_jax()
    calls = {
        "dict with the shapes": lambda: model.loglik({"coefficients": jnp.zeros(9)}),
        "must be model.data": lambda: model.log_prob(model.params, survey()[ITEMS].to_numpy()),
        "For other answers": lambda: model.log_prob(model.params, rankings()),
        "JAX random key": lambda: model.sample(0),
        "one number for each": lambda: model.fit(weights=jnp.ones(3)),
        "not finite": lambda: model.result(jax.tree.map(lambda x: x * np.nan, model.params)),
        "not both": lambda: rj.build_model(pairs(), classes=2, random=True),
        "without classes=": lambda: rj.build_model(pairs(), membership="sex"),
        "without random=True": lambda: rj.build_model(pairs(), covariance="diagonal"),
    }
    for message, call in calls.items():
        with pytest.raises(rj.DataError, match=message):
            call()
