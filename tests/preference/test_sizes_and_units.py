"""Ordinary sizes, extreme units, stray codes and weights of zero. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

import rankjax as rj

ITEMS = list("abcd")


def rankings(n=300, seed=1):
    """Plackett-Luce rankings of four items, with a standard normal covariate x."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    utility = (
        np.array([0.6, 0.3, 0, -0.4]) + np.outer(x, [0.6, 0, -0.3, 0]) + rng.gumbel(size=(n, 4))
    )
    return pd.DataFrame((-utility).argsort(1).argsort(1) + 1, columns=ITEMS).assign(x=x)


def data_of(frame, **options):
    return rj.Rankings.from_ranks(frame, ITEMS, **options)


def luce_rows(vector, frame):
    """Each row's log probability; three intercepts, then three slopes."""
    utility = np.r_[vector[:3], 0] + np.outer(frame.x, np.r_[vector[3:], 0])
    ordered = np.take_along_axis(utility, frame[ITEMS].to_numpy().argsort(1), 1)
    return sum(ordered[:, k] - logsumexp(ordered[:, k:], axis=1) for k in range(3))


def luce_optimum(frame, ridge=0.0):
    def loss(vector):
        effects = np.c_[vector.reshape(2, 3), [0, 0]]
        centred = effects - effects.mean(1, keepdims=True)
        return -luce_rows(vector, frame).sum() + ridge / 2 * (centred**2).sum()

    return minimize(loss, np.zeros(6), method="BFGS", jac="3-point").x


def tasks(people, items, size, each=8, seed=0):
    """Best-worst tasks: the long table, and what each task showed, best first."""
    rng = np.random.default_rng(seed)
    x, who = rng.normal(size=people), np.repeat(np.arange(people), each)
    shown = rng.random((len(who), items)).argsort(1)[:, :size]
    lean = np.linspace(1, -1, items)[shown]
    utility = lean + 0.5 * x[who, None] * lean + rng.gumbel(size=shown.shape)
    shown = np.take_along_axis(shown, (-utility).argsort(1), 1)
    frame = pd.DataFrame(
        {
            "respondent": np.repeat(who, size),
            "task": np.repeat(np.tile(np.arange(each), people), size),
            "item": [f"i{j:02d}" for j in shown.ravel()],
            "choice": np.tile([1] + [0] * (size - 2) + [-1], len(who)),
            "x": np.repeat(x[who], size),
        }
    )
    return frame, shown, x[who]


def best_worst(frame):
    return rj.Rankings.from_best_worst(
        frame, respondent="respondent", task="task", item="item", choice="choice"
    )


def best_worst_rows(fit, shown, x):
    """Each task's sequential log probability at the fit's estimates."""
    names = sorted(fit.items)
    utility = fit.params["Intercept"].reindex(names, fill_value=0).to_numpy()[shown]
    if "x" in fit.params.index.get_level_values(0):
        utility = (
            utility + x[:, None] * fit.params["x"].reindex(names, fill_value=0).to_numpy()[shown]
        )
    return (
        utility[:, 0]
        - logsumexp(utility, axis=1)
        - utility[:, -1]
        - logsumexp(-utility[:, 1:], axis=1)
    )


@pytest.mark.parametrize(
    ("people", "items", "size", "formula"),
    [
        (1000, 25, 5, "x"),
        (300, 40, 6, None),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [(1000, 30, 5, "x"), (300, 32, 7, None), (1500, 30, 4, "x")]
        ),
    ],
)
def test_maxdiff_surveys_fit_though_their_possible_tasks_pass_32_bits(people, items, size, formula):
    frame, shown, x = tasks(people, items, size)
    fit = rj.fit_best_worst(best_worst(frame), formula)
    assert fit.converged
    assert fit.loglik == pytest.approx(best_worst_rows(fit, shown, x).sum())


@pytest.mark.parametrize("outside", [{"w": 0.0}, {"x": np.nan, "w": 50.0}])
@pytest.mark.filterwarnings("ignore:.*left out:rankjax.DataWarning")
def test_ridge_in_a_domain_is_the_stated_prior(outside):
    frame = rankings(600).assign(w=7.0)
    frame.loc[60:, list(outside)] = list(outside.values())
    fit = rj.fit_plackett_luce(data_of(frame), "x", ridge=10, design=rj.Design(frame, weights="w"))
    np.testing.assert_allclose(fit.params, luce_optimum(frame[:60], ridge=10), atol=1e-5)
    assert fit.total_weight == pytest.approx(60)


@pytest.mark.parametrize(("value", "precision"), [(9999, "float64"), (150, "float32")])
def test_a_far_covariate_value_gets_its_true_score(value, precision):
    frame = rankings()
    fit = rj.fit_plackett_luce(data_of(frame), "x", precision=precision)
    new = frame[:6].assign(x=float(value))
    expected = luce_rows(fit.params.to_numpy(), new)
    np.testing.assert_allclose(fit.score(data_of(new)), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("code", "precision"), [(9999, "float64"), (999_999_999, "float64"), (9999, "float32")]
)
def test_a_fit_with_one_stray_code_reaches_its_optimum(code, precision):
    """The row agrees with the effect, so it is certain and leaves the other rows' optimum."""
    frame = rankings()
    best = luce_optimum(frame[1:])
    frame.loc[0, ITEMS] = (-np.r_[best[3:], 0]).argsort().argsort() + 1
    frame.loc[0, "x"] = float(code)
    fit = rj.fit_plackett_luce(data_of(frame), "x", precision=precision)
    np.testing.assert_allclose(fit.params, best, atol=1e-4)


@pytest.mark.parametrize(
    ("unit", "precision"), [(1e-12, "float64"), (1e-8, "float32"), (1e25, "float32")]
)
def test_extreme_units_only_rescale_the_slopes(unit, precision):
    frame = rankings()
    fit = rj.fit_plackett_luce(data_of(frame.assign(x=frame.x * unit)), "x", precision=precision)
    np.testing.assert_allclose(fit.params["x"] * unit, luce_optimum(frame)[3:], atol=1e-4)


@pytest.mark.parametrize(("unit", "precision"), [(1e-14, "float64"), (1e-8, "float32")])
def test_a_custom_likelihood_takes_tiny_units(unit, precision):
    frame = rankings()
    rows = frame.x.to_numpy() * unit, frame.a.to_numpy(float)
    fit = rj.fit_custom(lambda p, r: -((r[1] - p * r[0]) ** 2) / 2, 0.0, rows, precision=precision)
    assert fit.params.item() == pytest.approx(rows[0] @ rows[1] / (rows[0] @ rows[0]), rel=1e-4)


@pytest.mark.parametrize(("code", "formula"), [(999, "x"), (np.inf, "x"), (-9, "np.log(exp_x)")])
def test_a_stray_code_in_a_row_of_weight_zero_plays_no_part(code, formula):
    frame = rankings().assign(w=1.0, exp_x=lambda own: np.exp(own.x))
    frame.loc[0, ["x", "exp_x", "w"]] = code, code, 0
    fit = rj.fit_plackett_luce(data_of(frame, weights="w"), formula)
    np.testing.assert_allclose(fit.params, luce_optimum(frame[1:]), atol=1e-5)
    assert (fit.n_obs, fit.residual_df) == (299, 299 * 23 - 6)


def test_rows_of_weight_zero_keep_their_predictions_but_add_no_level():
    frame = rankings().assign(w=1.0, town=["north", "south"] * 150)
    frame.loc[:9, "w"], frame.loc[0, "town"] = 0, "abroad"
    fit = rj.fit_plackett_luce(data_of(frame, weights="w"), "town")
    rest = rj.fit_plackett_luce(data_of(frame[10:]), "town")
    pd.testing.assert_frame_equal(fit.tidy(), rest.tidy())
    np.testing.assert_allclose(fit.predict()[1:], rest.predict(frame[1:]))


@pytest.mark.slow
def test_a_table_of_cells_has_no_set_of_weight_zero():
    frame = rankings().assign(w=1.0, x=lambda own: np.sign(own.x))
    frame.loc[:9, ["x", "w"]] = 0
    options = {"classes": 1, "mixing": "cell"}
    fit = rj.fit_mixture(data_of(frame, weights="w"), "x", **options)
    rest = rj.fit_mixture(data_of(frame[10:]), "x", **options)
    assert (fit.loglik, fit.bic_cells) == pytest.approx((rest.loglik, rest.bic_cells))
