import pickle
import sys
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import rankjax as rj
from rankjax.errors import ConvergenceWarning, DataWarning
from rankjax.kernels import plackett_luce
from tests.preference.pairs.plain import jackknife, linearised

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.normal(size=120), "weight": RNG.uniform(0.5, 2, 120)})
FRAME = FRAME.assign(y=1 + 2 * FRAME["x"] + RNG.normal(size=120) * (1 + FRAME["x"].abs()))
FRAME = FRAME.assign(town=[f"town {at % 10}" for at in range(120)])
X, Y, WEIGHTS = np.c_[np.ones(120), FRAME["x"]], FRAME["y"].to_numpy(), FRAME["weight"].to_numpy()
INIT = {"beta": [0.0, 0.0], "log_sd": 0.0}
COUNTS = np.array([2, 0, 3, 1, 2, 2, 5, 0])


def normal(params, row):
    mean = params["beta"][0] + params["beta"][1] * row["x"]
    return jax.scipy.stats.norm.logpdf(row["y"], mean, jnp.exp(params["log_sd"]))


def poisson(log_rate, count):
    return count * log_rate - jnp.exp(log_rate)


def least_squares(weights):
    """Return the estimates, their inverse information, and each row's influence."""
    bread = np.linalg.inv(X.T * weights @ X)
    beta = bread @ (X.T * weights) @ Y
    residuals = Y - X @ beta
    variance = np.average(residuals**2, weights=weights)
    cov = np.pad(variance * bread, (0, 1))
    cov[2, 2] = 0.5 / weights.sum()
    scores = np.c_[X * residuals[:, None], residuals**2 - variance] / variance
    return np.r_[beta, np.log(variance) / 2], cov, scores @ cov


@pytest.fixture(scope="module")
def fit():
    return rj.fit_custom(normal, INIT, FRAME, weights="weight")


def test_a_regression_has_its_closed_form(fit):
    vector, cov, influence = least_squares(WEIGHTS)
    assert fit.params.index.tolist() == ["beta[0]", "beta[1]", "log_sd"]
    assert_allclose(fit.params, vector)
    assert_allclose(fit.tree["beta"], vector[:2])
    assert_allclose(fit.cov, cov, atol=1e-12)
    assert_allclose(fit.loglik, WEIGHTS @ stats.norm.logpdf(Y, X @ vector[:2], np.exp(vector[2])))
    assert fit.test("beta").df == 2
    robust = rj.fit_custom(normal, INIT, FRAME, weights=WEIGHTS, errors="sandwich")
    assert_allclose(robust.cov, influence.T * WEIGHTS @ influence)


@pytest.mark.parametrize("convert", [dict, lambda frame: pl.DataFrame(frame.to_dict("list"))])
def test_other_tables(fit, convert):
    other = rj.fit_custom(normal, INIT, convert(FRAME.drop(columns="town")), weights="weight")
    assert_allclose(other.params, fit.params)


@pytest.mark.parametrize("rows", [COUNTS, COUNTS.tolist(), pd.Series(COUNTS), pl.Series(COUNTS)])
def test_one_number_and_repeated_rows(rows):
    fit = rj.fit_custom(poisson, 0, rows)
    assert_allclose([fit.params["theta"], fit.se["theta"]], [np.log(15 / 8), 15**-0.5])
    assert fit.n_obs == 8


class Means(NamedTuple):
    table: np.ndarray
    rest: tuple


def test_nested_pytrees_and_lists_of_lists():
    def loglik(params, row):
        table, rest = row
        return -(jnp.sum((table - params.table) ** 2) + (rest["a"] - params.rest[0]["b"]) ** 2) / 2

    tables = np.arange(12.0).reshape(3, 2, 2) ** 2
    init = Means([[0, 0], [0, 0]], ({"b": 0},))
    fit = rj.fit_custom(loglik, init, (tables.tolist(), {"a": [1, 2, 6]}))
    assert fit.params.index[[1, 4]].tolist() == ["table[0, 1]", "rest.0.b"]
    assert_allclose(fit.tree.table, tables.mean(axis=0))
    assert_allclose(fit.tree.rest[0]["b"], 3)


def test_a_kernel_gives_the_built_in_fit():
    orders = np.argsort(-np.random.default_rng(0).gumbel([1, 0.5, 0], size=(50, 3)))
    fit = rj.fit_custom(
        lambda w, row: plackett_luce.log_prob(jnp.append(w, 0), row), [0, 0], orders
    )
    built_in = rj.fit_plackett_luce(rj.Rankings.from_ranks(pd.DataFrame(orders.argsort() + 1)))
    assert_allclose(fit.tidy(), built_in.tidy(), atol=1e-9)


def test_a_likelihood_that_is_not_concave_from_any_start():
    rng = np.random.default_rng(0)
    attentive = rng.random((2000, 1)) > 0.25
    orders = np.argsort(-rng.gumbel(attentive * np.array([3.0, 2.0, 1.5, 0.5, 0.0])), axis=1)

    def careless(params, order):
        ranked = plackett_luce.log_prob(jnp.append(params[1:], 0), order)
        return jnp.logaddexp(ranked, params[0] - jnp.log(120)) - jax.nn.softplus(params[0])

    truth = [special.logit(0.25), 3, 2, 1.5, 0.5]
    best = rj.fit_custom(careless, truth, orders)
    assert best.test(np.eye(5), value=truth).pvalue > 0.001
    for log_odds in range(-4, 4):
        assert_allclose(rj.fit_custom(careless, [log_odds, 0, 0, 0, 0], orders).params, best.params)


def test_transform(fit):
    found = fit.transform(lambda p: {"sd": jnp.exp(p["log_sd"]), "twice": 2 * p["beta"]})
    sd = np.exp(fit.params["log_sd"])
    assert found.params.index.tolist() == ["sd", "twice[0]", "twice[1]"]
    assert_allclose(found.se, [sd * fit.se["log_sd"], *(2 * fit.se[:2])])


def test_designs():
    design = rj.Design(FRAME, weights="weight", clusters="town")
    fit = rj.fit_custom(normal, INIT, FRAME, design=design)
    assert_allclose(
        fit.cov, linearised(WEIGHTS[:, None] * least_squares(WEIGHTS)[2], FRAME["town"])
    )
    assert fit.transform(lambda params: params["log_sd"]).design_df == 9
    fit = rj.fit_custom(normal, INIT, FRAME, design=design.replicate("jackknife", center="mean"))
    assert_allclose(fit.cov, jackknife(lambda w: least_squares(w)[0], WEIGHTS, FRAME["town"]))


@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()])
def test_optax_optimisers(fit, optimizer):
    other = rj.fit_custom(normal, INIT, FRAME, weights="weight", optimizer=optimizer)
    assert other.converged
    assert_allclose(other.tidy()[["estimate", "se"]], fit.tidy()[["estimate", "se"]], atol=1e-4)


@pytest.mark.slow
def test_a_large_problem_waits_with_its_covariance():
    group = np.arange(16_000) % 1_600
    counts = 1 + np.random.default_rng(0).poisson(3, len(group))
    fit = rj.fit_custom(lambda p, row: poisson(p[row[0]], row[1]), np.zeros(1_600), (group, counts))
    assert fit.converged
    assert "ask for .se" in str(fit.summary())
    totals = np.bincount(group, counts)
    assert_allclose(fit.params, np.log(totals / 10), atol=1e-3)
    assert_allclose(fit.se, totals**-0.5, rtol=1e-3)


def test_a_lambda_pickles_with_its_errors():
    fit = rj.fit_custom(lambda p, row: poisson(p, row), 0.0, COUNTS, errors="sandwich")
    copy = pickle.loads(pickle.dumps(fit))
    assert_allclose(copy.se, np.sqrt(8 * COUNTS.var()) / 15)
    assert_allclose(copy.transform(jnp.exp).params, 15 / 8)
    assert str(copy.summary()) == str(fit.summary())
    with pytest.raises(rj.DataError, match="top level"):
        copy.standard_errors("likelihood_ratio")


def test_a_pickle_loads_with_or_without_its_function(fit, monkeypatch):
    stored = pickle.dumps(fit)
    assert pickle.loads(stored).standard_errors("sandwich").equals(fit.standard_errors("sandwich"))
    monkeypatch.delattr(sys.modules[__name__], "normal")
    assert pickle.loads(stored).tidy().equals(fit.tidy())


def test_later_edits_to_the_rows_change_nothing():
    counts = np.arange(8.0)
    fit = rj.fit_custom(poisson, 0.0, counts, errors="sandwich")
    counts[:] = 0
    assert_allclose(fit.se, np.sqrt(42) / 28)


@dataclass
class Exposed:
    exposure: object

    def __call__(self, log_rate, count):
        return poisson(log_rate + jnp.log(jnp.sum(self.exposure)), count)


def test_a_function_is_compiled_again_only_when_what_it_reads_changes(compilations):
    state = Exposed(1.0)

    def loglik(log_rate, count):
        return state(log_rate, count)

    for state.exposure in (1.0, 2.0, np.ones(3), np.full(3, 2.0)):
        with compilations() as names:
            fit = rj.fit_custom(loglik, 0.0, COUNTS)
        assert_allclose(fit.params, np.log(15 / 8 / np.sum(state.exposure)))
        assert len(names) <= 2
    with compilations() as names:
        rj.fit_custom(loglik, 1.0, COUNTS + 1)
    assert not names
    assert_allclose(rj.fit_custom(state, 0.0, COUNTS).params, fit.params)


def test_float32_and_cuda(fit, cuda_programs):
    single = rj.fit_custom(normal, INIT, FRAME, weights="weight", precision="float32")
    assert_allclose(single.tidy()[["estimate", "se"]], fit.tidy()[["estimate", "se"]], atol=1e-4)
    assert "resume" in cuda_programs


@pytest.mark.parametrize(
    ("loglik", "init", "rows", "options"),
    [
        (poisson, 0.0, 0 * COUNTS, {}),
        (poisson, 0.0, 0 * COUNTS, {"optimizer": optax.sgd(1e3), "tolerance": 1e-9}),
        (lambda p, row: poisson(p.sum(), row), [0, 0], COUNTS, {}),
        (lambda p, row: -((p**2 - row) ** 2), 0.0, COUNTS, {}),
    ],
)
def test_no_clear_maximum_is_warned_of(loglik, init, rows, options):
    with pytest.warns(DataWarning, match="no clear maximum in 'theta"):
        assert rj.fit_custom(loglik, init, rows, **options).notes


def test_stopping_early_is_warned_of():
    with pytest.warns(ConvergenceWarning):
        assert "NO" in str(rj.fit_custom(poisson, 5.0, COUNTS, max_iterations=1).summary())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loglik": 3}, "must be a function"),
        ({"loglik": lambda p, row: p["beta"]}, r"not an array of shape \(2,\)"),
        ({"loglik": lambda p, row: None}, "returns nothing"),
        ({"loglik": lambda p, row: row["town"]}, "'town'.*a row has 'weight', 'x', 'y'"),
        ({"loglik": lambda p, row: np.exp(row["x"])}, r"jax\.numpy"),
        ({"loglik": lambda p, row: 1.0 if row["x"] > 0 else 0.0}, r"jnp\.where"),
        ({"init": {}}, "no parameters"),
        ({"init": INIT | {"log_sd": np.nan}}, "'log_sd' must be a finite number"),
        ({"init": INIT | {"beta": [[0], [0, 0]]}}, "'beta' must be a finite number"),
        ({"rows": FRAME.assign(y=FRAME["y"].mask(FRAME.index == 7))}, "nan in .*row 7"),
        ({"rows": {"x": [1, 2], "y": [1]}}, "same length"),
        ({"rows": {"x": [[1, 2], [1]]}}, "differ in length"),
        ({"rows": {"x": ["a"], "y": [1]}}, "Code any text"),
        ({"rows": {"x": FRAME["x"], "y": FRAME["y"][::-1]}}, "differ in their index"),
        ({"rows": FRAME[:0]}, "no rows"),
        ({"weights": [1, 2]}, "120 rows"),
        ({"weights": "weight", "design": rj.Design(FRAME)}, "Both the data and the design"),
        ({"design": rj.Design(FRAME[:9])}, "rows do not match"),
        ({"optimizer": "adam"}, "optax optimiser"),
        ({"classes": 0}, "classes must be"),
        ({"varying": "beta"}, "need classes="),
        ({"classes": 2, "varying": "bta"}, "Did you mean 'beta'"),
        ({"classes": 2, "varying": []}, "varying is empty"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(rj.DataError, match=message):
        rj.fit_custom(**{"loglik": normal, "init": INIT, "rows": FRAME} | changes)


def test_the_likelihood_ratio_test_of_two_fits():
    def constant(params, row):
        return normal(params | {"beta": [params["beta"], 0]}, row)

    small = rj.fit_custom(constant, {"beta": 0, "log_sd": 0}, FRAME)
    table = rj.anova(small, rj.fit_custom(normal, INIT, FRAME))
    statistic = -120 * np.log(1 - np.corrcoef(FRAME["x"], Y)[0, 1] ** 2)
    assert_allclose(table["pvalue"].iloc[1], special.chdtrc(1, statistic))
