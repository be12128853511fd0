"""A calendar year beside its square and cube fits as well as the same year counted from 2017."""

from math import comb
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.legacy.likelihoods import _item_formula
from tests.preference.mixtures.enumeration import ITEMS, survey
from tests.preference.pairs import plain

SQUARE = ["year", "I(year ** 2)"]
CUBE = [*SQUARE, "I(year ** 3)"]
CLOSE = {"rtol": 1e-5, "atol": 1e-8}


def with_years(frame):
    year = np.random.default_rng(1).integers(2015, 2020, len(frame))
    return frame.assign(year=year, since=year - 2017)


def since(terms):
    return [term.replace("year", "since") for term in terms]


def both(fit, terms):
    return fit(" + ".join(terms)), fit(" + ".join(since(terms)))


def expansion(raw, centred):
    """Expand each power of year - 2017 by the binomial theorem: raw parameters × centred ones."""
    matrix = pd.DataFrame(np.eye(len(raw.params)), raw.params.index, raw.params.index)
    for label in raw.params.index:
        for power, term in enumerate(CUBE, 1):
            if any(str(part).split(":")[-1] == term for part in label):
                for lower, name in enumerate(["Intercept", *CUBE[: power - 1]]):
                    other = tuple(
                        part.replace(term, name) if isinstance(part, str) else part
                        for part in label
                    )
                    other = (other[0].replace("]:Intercept", "]"), other[1])
                    other = ("order", "") if other == ("match", "Intercept") else other
                    matrix.loc[other, label] = comb(power, lower) * (-2017.0) ** (power - lower)
    return matrix.to_numpy()


def assert_same_model(raw, centred):
    assert raw.converged and raw.loglik == pytest.approx(centred.loglik, abs=1e-7)
    matrix = expansion(raw, centred)
    se = np.sqrt(np.diag(matrix @ centred.cov.to_numpy() @ matrix.T))
    np.testing.assert_allclose(raw.se, se, rtol=1e-5)
    np.testing.assert_allclose(raw.params / se, matrix @ centred.params / se, atol=1e-5)


@pytest.fixture(scope="module")
def frame():
    return with_years(survey())


@pytest.fixture(scope="module")
def data(frame):
    return rj.Rankings.from_ranks(frame, ITEMS)


@pytest.mark.parametrize("terms", [SQUARE, CUBE])
def test_estimates_worths_and_tests_are_those_of_the_centred_fit(data, terms):
    raw, centred = both(lambda formula: rj.fit_pattern(data, formula), terms)
    assert_same_model(raw, centred)
    new = {"year": [2016, 2021], "since": [-1, 4]}
    for method in ("worths", "odds", "predict"):
        np.testing.assert_allclose(
            getattr(raw, method)(new), getattr(centred, method)(new), **CLOSE
        )
    np.testing.assert_allclose(raw.worths(), centred.worths(), **CLOSE)
    for chosen in (terms, terms[1:], ["Intercept", *terms]):
        assert raw.test(chosen).statistic == pytest.approx(centred.test(since(chosen)).statistic)
    in_2017 = {(term, ITEMS[0]): 2017.0**power for power, term in enumerate(["Intercept", *terms])}
    expected = centred.test(("Intercept", ITEMS[0]), value=0.1).statistic
    assert raw.test(in_2017, value=0.1).statistic == pytest.approx(expected, rel=1e-4)
    summed = raw.transform(lambda p: sum(p[label] * size for label, size in in_2017.items()))
    assert summed.se.item() == pytest.approx(centred.se["Intercept", ITEMS[0]], rel=1e-4)


def test_a_loaded_fit_keeps_its_basis(data, tmp_path):
    fit = rj.fit_pattern(data, " + ".join(CUBE))
    rj.save(fit, tmp_path / "fit.rankjax")
    loaded = rj.load(tmp_path / "fit.rankjax")
    pd.testing.assert_frame_equal(loaded.worths({"year": 2021}), fit.worths({"year": 2021}))
    assert loaded.test(CUBE).statistic == pytest.approx(fit.test(CUBE).statistic)


def test_every_kind_of_error_is_in_the_users_terms(data, frame):
    design = rj.Design(frame.assign(village=np.arange(len(frame)) % 60), clusters="village")
    for options in ({"errors": "sandwich"}, {"design": design}):
        fits = both(lambda formula, own=options: rj.fit_pattern(data, formula, **own), CUBE)
        assert_same_model(*fits)
        smaller = both(lambda formula, own=options: rj.fit_pattern(data, formula, **own), CUBE[:1])
        tables = [rj.anova(*pair).iloc[1].astype(float) for pair in zip(smaller, fits, strict=True)]
        np.testing.assert_allclose(*tables, **CLOSE)
    raw = rj.fit_pattern(data, " + ".join(CUBE), errors="sandwich")
    np.testing.assert_allclose(
        raw.standard_errors("hessian"), rj.fit_pattern(data, " + ".join(CUBE)).se
    )


def test_a_likelihood_ratio_error_holds_the_users_parameter_at_zero(frame):
    pair = rj.Rankings.from_ranks(frame.assign(**frame[ITEMS[:2]].rank(axis=1)), ITEMS[:2])
    fit = rj.fit_pattern(pair, " + ".join(SQUARE))
    without = ["0 + " + " + ".join(SQUARE), SQUARE[1], SQUARE[0]]
    ratios = [2 * (fit.loglik - rj.fit_pattern(pair, formula).loglik) for formula in without]
    expected = fit.params.abs() / np.sqrt(ratios)
    np.testing.assert_allclose(fit.standard_errors("likelihood_ratio"), expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("varying", [[], SQUARE[:1], SQUARE])
def test_classes_may_differ_in_some_of_the_terms(data, varying):
    raw = rj.fit_mixture(data, " + ".join(SQUARE), varying=varying)
    centred = rj.fit_mixture(data, " + ".join(since(SQUARE)), varying=since(varying))
    assert_same_model(raw, centred)
    np.testing.assert_allclose(raw.worths(), centred.worths(), **CLOSE)


def test_membership_and_class_regression(data, frame):
    raw, centred = both(lambda formula: rj.fit_mixture(data, membership=formula), CUBE)
    assert_same_model(raw, centred)
    np.testing.assert_allclose(raw.predict(frame[:5]), centred.predict(frame[:5]), **CLOSE)
    assert_same_model(*both(centred.class_regression, CUBE))


def test_match_terms():
    frame = with_years(plain.simulated())
    games = rj.Comparisons.from_frame(frame)

    def fit(formula):
        return rj.fit_bradley_terry(games, order_effect=True, match_formula=formula)

    raw, centred = both(fit, CUBE)
    assert_same_model(raw, centred)
    wins = [each.predict(frame[:5])["first_wins"] for each in (raw, centred)]
    np.testing.assert_allclose(*wins, **CLOSE)


def test_item_covariates(data):
    items = pd.DataFrame({"year": 2015 + np.arange(len(ITEMS))}, ITEMS).eval("since = year - 2017")
    raw, centred = both(
        lambda formula: rj.fit_pattern(data, item_covariates=items, item_formula=formula), SQUARE
    )
    matrix = np.array([[1, -2 * 2017], [0, 1]])
    np.testing.assert_allclose(raw.params, matrix @ centred.params, **CLOSE)
    np.testing.assert_allclose(raw.cov, matrix @ centred.cov.to_numpy() @ matrix.T, **CLOSE)
    np.testing.assert_allclose(raw.worths(), centred.worths(), **CLOSE)


def test_item_covariates_of_a_pickled_fit_stay_in_the_terms_of_its_optimum(data):
    items = pd.DataFrame({"year": 2015 + np.arange(len(ITEMS))}, ITEMS)
    formula = _item_formula(SimpleNamespace(item_covariates=items, item_formula=None))
    anew = rj.fit_pattern(data, item_covariates=items, item_formula=formula)
    expected = rj.fit_pattern(data, item_covariates=items).params
    np.testing.assert_allclose(anew._solution.optimum.vector, expected, **CLOSE)


def test_terms_that_item_covariates_restrict_beside_a_free_intercept(data):
    items = pd.DataFrame({"price": np.arange(len(ITEMS)) ** 2}, ITEMS)
    raw, centred = (
        rj.fit_pattern(
            data,
            " + ".join(terms),
            item_covariates=items,
            item_formula=dict.fromkeys(terms, "price"),
        )
        for terms in (SQUARE, since(SQUARE))
    )
    np.testing.assert_allclose(raw.worths(), centred.worths(), **CLOSE)
    slope, bend = centred.params.iloc[-2:]
    prices = (items["price"] - items["price"].iloc[-1]).iloc[:-1]
    in_year_zero = centred.params["Intercept"] + prices * (2017**2 * bend - 2017 * slope)
    np.testing.assert_allclose(raw.params, [*in_year_zero, slope - 2 * 2017 * bend, bend], **CLOSE)


def test_a_ridge_shrinks_the_users_own_coefficients(data, frame):
    fit = rj.fit_plackett_luce(data, "year", ridge=0.5)
    table = np.c_[fit.params.to_numpy().reshape(2, -1), np.zeros(2)]
    order = frame[ITEMS].to_numpy().argsort(axis=1)

    def objective(table):
        utility = np.take_along_axis(table[0] + np.outer(frame["year"], table[1]), order, axis=1)
        rest = np.logaddexp.accumulate(utility[:, ::-1], axis=1)
        return (utility - rest).sum() - 0.25 * (table.var(axis=1) * len(ITEMS)).sum()

    step = np.outer([2017, -1], np.eye(len(ITEMS))[0]) * 1e-6
    assert objective(table + step) == pytest.approx(objective(table - step), abs=1e-7)


def test_columns_that_a_ridge_keeps_nearly_collinear_are_named(data):
    with pytest.raises(rj.DataError, match=r"'I\(year \*\* 3\)' is nearly collinear.*Centre it"):
        rj.fit_plackett_luce(data, " + ".join(CUBE), ridge=0.01)
