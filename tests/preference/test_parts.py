"""Any predictor and prior under any population, and one population around another."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime
from scipy.special import log_softmax, logsumexp

import rankjax as rj
from rankjax.data.answers.sample import Clusters
from rankjax.inference.classes import ClassLayout
from rankjax.inference.derivatives import row_logliks
from rankjax.inference.grouped import grouped
from rankjax.inference.model import Packing
from rankjax.inference.optimisers import Stopping, by_newton
from rankjax.preference.engine import fit_one
from rankjax.preference.families.table import choose_family
from rankjax.preference.fitting.options import FitOptions, SearchOptions, Specification
from rankjax.preference.populations.cells import latent_classes
from rankjax.preference.populations.normal.population import Normal
from rankjax.preference.populations.pooled import Pooled
from rankjax.preference.predictors.base import Predictor
from rankjax.preference.predictors.linear import Linear
from rankjax.preference.priors import Prior, Ridge
from rankjax.runtime.computing import compute

ITEMS = list("abcd")
PEOPLE, TASKS = 120, 3


class Bent(Predictor):
    """The linear model, in parameters that are not linear."""

    def init(self, key, n_columns, n_items):
        return {
            "Intercept": jnp.zeros(n_items - 1),
            "bent": jnp.zeros((n_columns - 1, n_items - 1)),
        }

    def utility(self, params, x):
        return jnp.append(params["Intercept"] + x[1:] @ jnp.sinh(params["bent"]), 0)


class Bowl(Predictor):
    """Each item has a place on a line, and loses utility with its distance from the respondent."""

    def init(self, key, n_columns, n_items):
        return {"place": jnp.linspace(-1, 1, n_items)}

    def utility(self, params, x):
        return -((x[1] - params["place"]) ** 2) / 2


def ranked(utility, random):
    return (-(utility + random.gumbel(size=utility.shape))).argsort(axis=1).argsort(axis=1) + 1


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(4)
    age = random.integers(-2, 3, PEOPLE) / 2
    own = np.outer(random.choice([-1, 1], PEOPLE), [1.2, -1.2, 0.4, 0])
    own += np.outer(age, [0.9, 0, -0.6, 0]) + random.normal(0, 0.6, own.shape)
    frame = pd.DataFrame(ranked(own.repeat(TASKS, axis=0), random), columns=ITEMS)
    frame = frame.assign(age=age.repeat(TASKS), person=np.arange(PEOPLE).repeat(TASKS))
    return rj.Rankings.from_ranks(frame, items=ITEMS, respondent="person")


def fitted(data, population, model="plackett_luce", **chosen):
    parts = choose_family(model, data), Specification("age", **chosen), population
    return fit_one(data, *parts, FitOptions(), None, None)


POPULATIONS = [
    pytest.param(Pooled(), 1e-6, id="pooled"),
    pytest.param(
        latent_classes([2], "respondent", None, SearchOptions(), False),
        1e-5,
        id="classes",
        marks=pytest.mark.slow,
    ),
    pytest.param(Normal("full", None, 1024, 0), 0.02, id="normal", marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("population", "error"), POPULATIONS)
def test_a_model_is_the_same_in_any_parameters(data, population, error):
    linear, bent = fitted(data, population), fitted(data, population, predictor=Bent())
    assert bent.loglik == pytest.approx(linear.loglik, abs=10 * error)
    np.testing.assert_allclose(np.sinh(bent.params["bent"]), linear.params["age"], atol=error)
    grid = pd.DataFrame({"age": np.linspace(-1, 1, 70)})  # more rows than are taken at once
    for read in (
        lambda fit: fit.worths(grid),
        lambda fit: fit.odds(grid[:2]).map(np.log),
        lambda fit: fit.predict(grid[:3]),
        lambda fit: fit.score(data),
    ):
        np.testing.assert_allclose(read(bent), read(linear), atol=error)
    assert "Bent" in str(bent.summary())
    assert len(bent.simulate(seed=1)) == len(data)
    with jax.enable_x64():
        model = bent.as_jax()
        assert model.params["bent"].shape == (1, 3)
        total = model.weights @ model.log_prob(model.params, model.data)
    assert total == pytest.approx(bent.loglik, abs=error)


def test_an_ideal_point_model_reaches_the_maximum_of_its_likelihood():
    random = np.random.default_rng(0)
    age, places = random.normal(size=300), np.array([-1, -0.2, 0.5, 1.2])
    ranks = ranked(-((age[:, None] - places) ** 2) / 2, random)
    data = rj.Rankings.from_ranks(pd.DataFrame(ranks, columns=ITEMS).assign(age=age), items=ITEMS)
    fit = fitted(data, Pooled(), predictor=Bowl(), ridge=0.5)

    def loglik(places):
        utility = np.take_along_axis(-((age[:, None] - places) ** 2) / 2, ranks.argsort(1), 1)
        return sum(log_softmax(utility[:, at:], axis=1)[:, 0].sum() for at in range(3))

    found = fit.params.to_numpy()
    assert fit.loglik == pytest.approx(loglik(found))
    np.testing.assert_allclose(approx_fprime(found, loglik, 1e-7), 0.5 * found, atol=1e-3)


def test_a_predictor_sees_only_covariates_that_the_data_hold(data):
    class Logarithmic(Bent):
        def utility(self, params, x):
            return jnp.append(params["Intercept"] + jnp.log(x[1]) * params["bent"][0], 0)

    # The five ages are padded to six rows, and the logarithm is not finite at zero.
    positive = replace(data, covariates=data.covariates.assign(age=np.exp(data.covariates["age"])))
    fit, linear = fitted(positive, Pooled(), predictor=Logarithmic()), fitted(data, Pooled())
    np.testing.assert_allclose(fit.params, linear.params, atol=1e-6)


@pytest.mark.slow
def test_without_intercepts_all_of_a_predictor_differs_between_classes(data):
    usual, named = (
        fitted(
            data,
            latent_classes([2], "respondent", varying, SearchOptions(starts=4), False),
            predictor=Bowl(),
            ridge=0.5,
        )
        for varying in (None, "place")
    )
    pd.testing.assert_series_equal(usual.params, named.params)
    assert usual.loglik > fitted(data, Pooled(), predictor=Bowl(), ridge=0.5).loglik + 10


def test_a_predictor_of_the_wrong_shape_is_refused(data):
    class Short(Bowl):
        def utility(self, params, x):
            return params["place"][:2]

    with pytest.raises(rj.DataError, match="one number for each of the 4 items"):
        fitted(data, Pooled(), predictor=Short())
    with pytest.raises(rj.DataError, match="has no init"):
        fitted(data, Pooled(), predictor=Predictor())


@pytest.mark.parametrize(
    "predictor",
    [
        Linear(np.array([[0, 4, 1], [2, 4, 3]])),
        Linear(None, np.random.default_rng(0).normal(size=(4, 5)), np.eye(2)[:, [0, 0, 0, 1]]),
        Predictor(),
    ],
)
def test_a_ridge_has_the_derivatives_of_its_density(predictor):
    ridge, packing = Ridge(0.7), Packing((("coefficients", (4,)), ("tie", ())))
    vector = np.random.default_rng(1).normal(size=5)
    with jax.enable_x64():
        expected = jax.jit(lambda at: Prior.penalty(ridge, at, packing, predictor))(vector)
    for own, automatic in zip(ridge.penalty(vector, packing, predictor), expected, strict=True):
        np.testing.assert_allclose(own, automatic, atol=1e-12)


def by_answer(data, utility):
    """Return each row's Plackett–Luce log probability, for utilities with the rows second last."""
    order = np.broadcast_to(data.ranks.to_numpy().argsort(axis=1), utility.shape)
    utility = np.take_along_axis(utility, order, axis=-1)
    return sum(log_softmax(utility[..., at:], axis=-1)[..., 0] for at in range(3))


@pytest.mark.slow
def test_classes_of_groups_wrap_classes_of_respondents(data):
    inner = rj.fit_mixture(data, classes=2, model="plackett_luce")
    people = replace(inner._layout, padded=False)
    start = people.pack(inner._layout.unpack(inner._solution.optimum.vector))
    # Six groups, each of which leans to one class.
    group = (inner.posterior.iloc[:, 0].to_numpy() + np.linspace(0, 1, PEOPLE)).argsort().argsort()
    group, cells = group // 20, inner._respondents.cells
    members = Clusters(sparse.csr_array((np.ones(PEOPLE), (group, cells))), np.ones(6))
    share = np.arange(len(start)) == people.packing.places["logits"][0, 0]
    groups = ClassLayout(grouped(people.likelihood, members), share, None, 2, padded=False)
    free = groups.free
    free[: len(start)] = people.free
    with compute() as runtime:
        found = by_newton(runtime, groups.likelihood, np.r_[start, 1, 0, 0, 0], Stopping(), free)

    def loglik(vector):
        outer = groups.unpack(vector)
        own = [people.unpack(each) for each in groups.class_vectors(vector)]
        utility = np.pad(own[0].base + own[0].shifts, ((0, 0), (0, 1)))
        answers = by_answer(data, utility[:, None].repeat(len(data), axis=1))
        by_person = answers.reshape(2, PEOPLE, TASKS).sum(axis=2)
        mixed = [logsumexp(by_person + log_softmax(each.logits, axis=0), axis=0) for each in own]
        by_group = np.array([np.bincount(group, each) for each in mixed])
        return logsumexp(by_group + log_softmax(outer.logits, axis=0), axis=0).sum()

    assert found.converged
    assert found.value == pytest.approx(loglik(found.vector), abs=1e-8)
    assert found.value > inner.loglik + 1
    np.testing.assert_allclose(approx_fprime(found.vector, loglik, 1e-7)[free], 0, atol=1e-3)


@pytest.mark.slow
def test_classes_wrap_normal_effects(data):
    population = fitted(data, Normal("full", None, 2048, 0))._population
    inner, vector = population.functions().by_unit().likelihood, population.vector
    layout = ClassLayout(inner, np.arange(len(vector)) < 3, None, 2, padded=False)
    shifts, logits = np.array([[0.5, -0.4, 0.1], [0, 0, 0]]), np.array([0.3, 0])
    mixture = layout.likelihood
    with compute() as runtime:
        at = np.r_[vector, shifts.ravel(), logits]
        found = runtime.run(row_logliks, at, mixture.data, model=mixture.model)

    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    grid = np.indices((21,) * 3).reshape(3, -1)
    effects = (population.posteriors.loadings @ nodes[grid]).T
    log_weights = np.log(weights / weights.sum())[grid].sum(axis=0)
    by_class = []
    for shift in shifts:
        mean = vector[:3] + shift + np.outer(data.covariates["age"], vector[3:6])
        answers = by_answer(data, np.pad(mean, ((0, 0), (0, 1))) + effects[:, None])
        by_person = answers.reshape(-1, PEOPLE, TASKS).sum(axis=2)
        by_class.append(logsumexp(by_person + log_weights[:, None], axis=0))
    expected = logsumexp(by_class + log_softmax(logits)[:, None], axis=0)
    np.testing.assert_allclose(found, expected, atol=0.02)
