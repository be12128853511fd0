"""Formulas mean in a fit what they mean in formulaic and R."""

import warnings

import numpy as np
import pandas as pd
import pytest

import rankjax as rj

ITEMS = list("abcd")


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(50, 10, 200), "k": rng.integers(1, 5, 200)})
    utility = np.outer(frame.x - 50, [0.05, 0, -0.05, 0]) + rng.normal(size=(200, 4))
    utility[::2] += [-1, 1.5, 1, -1]
    utility[1::2] += [1, -1, -1, 1]
    frame[ITEMS] = (-utility).argsort(1).argsort(1) + 1
    return frame.assign(count=np.where(frame.x > 50, 3, 1) * (frame.x < 68))


@pytest.fixture(scope="module")
def data(frame):
    return rj.Rankings.from_ranks(frame, ITEMS)


def test_a_column_may_be_a_factor_in_one_term_and_a_number_in_another(data, frame):
    product = rj.Rankings.from_ranks(frame.assign(xk=frame.x * frame.k), ITEMS)
    fit, expected = rj.fit_pattern(data, "C(k) + x:k"), rj.fit_pattern(product, "C(k) + xk")
    np.testing.assert_allclose(fit.params, expected.params, atol=1e-9)


@pytest.mark.parametrize("formula", ["I(x - x.mean())", "I(x / x.max())"])
def test_a_transform_that_reads_the_whole_column_predicts_as_it_was_fitted(data, formula):
    expected = rj.fit_pattern(data, "x").worths({"x": 70})
    np.testing.assert_allclose(rj.fit_pattern(data, formula).worths({"x": 70}), expected, atol=1e-7)


def test_a_weight_of_three_is_three_rows_in_every_formula(frame):
    copies = frame.loc[frame.index.repeat(frame["count"])].reset_index(drop=True)
    weighted, repeated = (
        rj.fit_mixture(data, "scale(x)", membership="poly(x, 1)", starts=4)
        for data in (
            rj.Rankings.from_ranks(frame, ITEMS, weights="count"),
            rj.Rankings.from_ranks(copies, ITEMS),
        )
    )
    np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-5)
    regressions = (each.class_regression("center(k)").params for each in (weighted, repeated))
    np.testing.assert_allclose(*regressions, atol=1e-7)


def test_a_designs_weights_leave_the_centre_at_the_samples_mean(data, frame):
    design, mean = rj.Design(frame, weights="count"), frame.x[frame["count"] > 0].mean()
    fits = (rj.fit_pattern(data, term, design=design) for term in ("center(x)", f"I(x - {mean})"))
    np.testing.assert_allclose(*(fit.params for fit in fits), atol=1e-8)


@pytest.fixture(scope="module")
def games():
    rng = np.random.default_rng(0)
    names, first = np.array(["Ash", "Elm", "Oak"]), rng.integers(3, size=360)
    second, home = (first + rng.integers(1, 3, 360)) % 3, rng.random(360) < 0.5
    winner = np.where(rng.random(360) < 0.5 + 0.25 * home, first, second)
    table = {"first": names[first], "second": names[second], "winner": names[winner]}
    table |= {"home": home, "dummy": home * 1, "venue": np.where(home, "home", "neutral")}
    return rj.Comparisons.from_frame(pd.DataFrame(table), winner="winner")


def test_without_an_order_effect_each_level_of_a_match_factor_has_its_own_advantage(games):
    fit = rj.fit_bradley_terry(games, match_formula="venue")
    other = rj.fit_bradley_terry(games, match_formula="venue", order_effect=True)
    at_home, gap = other.params["order", ""], other.params["match", "venue[T.neutral]"]
    assert fit.params["match"].to_dict() == pytest.approx(
        {"venue[home]": at_home, "venue[neutral]": at_home + gap}
    )


def test_a_boolean_match_covariate_is_a_dummy_and_says_so(games):
    with pytest.warns(rj.DataWarning, match="'home' is False.*order_effect=True"):
        fit = rj.fit_bradley_terry(games, match_formula="home")
    np.testing.assert_allclose(
        fit.params, rj.fit_bradley_terry(games, match_formula="dummy").params
    )


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 swaps them itself")
def test_a_fit_never_swaps_the_warning_filters_that_threads_share(data, games, monkeypatch):
    def fit():
        one = rj.fit_pattern(data, "np.log(x) + C(k)")
        return one.se.all() and rj.fit_bradley_terry(games, match_formula="venue").se.all()

    assert fit()  # an import may swap them
    with monkeypatch.context() as patch:
        patch.delattr(warnings.catch_warnings, "__enter__")
        assert fit()
