"""Bad input gets an error or a warning that names its cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj
from tests.preference.rankings.samples import FITS, ITEMS, read, typed

UNSEEN, BELOW = {"unranked": "unseen"}, {"unranked": "below"}
PRICES = pd.DataFrame({"price": [3.0, 1, 4, 2]}, index=ITEMS)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("a", 9, "Row 7, column 'a' holds 9, which is out of range"),
        ("a", np.nan, "Row 7 leaves item 'a' unranked.*unranked='below'"),
        (["a", "b"], 1, "Row 7.*ties='unknown'"),
        ("w", -1, "row 7, column 'w' is negative"),
        ("x", np.inf, "inf"),
        ("x", 0, r"'log\(x\)' is -inf in row 7"),
    ],
)
def test_bad_cells(frame, column, value, words):
    frame = frame.copy()
    frame.loc[7, column] = value
    with pytest.raises(rj.DataError, match=words):
        rj.fit_pattern(read(frame, weights="w"), "log(x)")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "height"}, "'height'"),
        ({"strata": "height"}, "'height'"),
        ({"formula": "x + I(2 * x)"}, "collinear with 'x'"),
        ({"formula": "g * C(cluster * (g == 'u'))"}, "empty"),
        ({"reference": "e"}, "'e'"),
        ({"ridge": -1}, "ridge must be"),
        ({"errors": "robust"}, "'sandwich'"),
        ({"tolerance": 0}, "tolerance"),
        ({"item_formula": "price"}, "needs item_covariates"),
        ({"item_covariates": PRICES.iloc[:3]}, "no row for 'd'"),
        ({"item_covariates": PRICES.iloc[[0, 0, 1, 2, 3]]}, "twice"),
        ({"item_covariates": PRICES.replace(4, np.nan)}, "Row 'c' has a missing value"),
        ({"item_covariates": PRICES.assign(same=1.0)}, "'same' is collinear"),
        ({"item_covariates": PRICES, "reference": "a"}, "no reference item"),
        ({"item_covariates": PRICES, "item_formula": "1"}, "no terms"),
        ({"item_covariates": PRICES, "item_formula": "size"}, "'size'"),
        ({"item_covariates": PRICES, "item_formula": {"age": "price"}}, "'age'"),
        ({"item_covariates": PRICES, "item_formula": ["price"]}, "item_formula is text"),
        ({"item_covariates": PRICES, "item_formula": {}}, "item_formula is text"),
    ],
)
def test_bad_options(data, options, words):
    with pytest.raises(rj.DataError, match=words):
        rj.fit_pattern(data, **options)


def test_nothing_to_fit(frame):
    for build, words in (
        (lambda: frame, "needs Rankings"),
        (lambda: read(frame.iloc[:0]), "no rows"),
        (lambda: read(frame.assign(w=0), weights="w"), "zero"),
        (lambda: typed("a", "b", **UNSEEN), "No row compares two items"),
        (lambda: typed("a=b", ties="unknown"), "No row compares two items"),
    ):
        with pytest.raises(rj.DataError, match=words):
            rj.fit_pattern(build())


def test_a_missing_covariate_drops_its_row_with_one_warning(frame):
    with pytest.warns(rj.DataWarning, match="1 of 120.*'g'") as caught:
        fit = rj.fit_pattern(read(frame.assign(g=frame["g"].mask(frame.index == 7))), "g")
    assert fit.notes == tuple(str(each.message) for each in caught)
    assert (fit.n_obs, fit.n_dropped, len(fit.notes), len(fit.simulate())) == (119, 1, 1, 119)
    assert_allclose(fit.params, rj.fit_pattern(read(frame.drop(7)), "g").params)
    assert list(np.flatnonzero(fit.predict().isna().any(axis=1))) == [7]


@pytest.mark.parametrize(("silent", "rules"), [("a", UNSEEN), ("a=b", {"ties": "unknown"})])
def test_a_row_that_compares_nothing_is_dropped(silent, rules):
    with pytest.warns(rj.DataWarning, match=r"compare no two items \(the first is row 2\)"):
        fit = rj.fit_pattern(typed("a b", "b a", silent, **rules))
    assert (fit.n_obs, fit.n_dropped, fit.total_weight) == (2, 1, 2)


def test_an_empty_level_is_left_out(frame, fit):
    levels = pd.Categorical(frame["g"], ["none", "u", "v"])
    with pytest.warns(rj.DataWarning, match="'none' of 'g' is empty"):
        assert_allclose(rj.fit_pattern(read(frame.assign(g=levels)), "g").params, fit.params)


def test_no_convergence_is_warned_of_and_blocks_anova(data):
    with pytest.warns(rj.ConvergenceWarning, match="max_iterations"):
        fit = rj.fit_pattern(data, "g", max_iterations=1)
    assert not fit.converged
    assert "do not trust" in str(fit.summary())
    with pytest.raises(rj.DataError, match="converged"):
        rj.anova(rj.fit_pattern(data), fit)


@pytest.mark.parametrize("model", FITS)
@pytest.mark.parametrize(
    ("rows", "rules", "words"),
    [
        ("a b c, a c b", {}, r": 'a' never loses .*it always comes first"),
        ("a b c, b a c", {}, r": 'c' never beats .*it always comes last"),
        ("a b c d e, b a e d c", {}, ": 'a', 'b' never lose to"),
        ("a b c, a c b, c b a", {"weights": [1, 1, 0]}, ": 'a' never loses"),
        ("a, b", {"items": "abc", **BELOW}, ": 'c' never beats"),
        ("a b, b a", {"items": "abc", **UNSEEN}, "no comparison includes 'c'"),
        ("a b, b a, c d e, e d c", UNSEEN, "none links 'a', 'b' with 'c', 'd', 'e'"),
        ("a b, b c, c b", UNSEEN, ": 'a' never loses"),
        ("a b=c, b a=c", {"ties": "unknown"}, ": 'c' never beats"),
    ],
)
def test_items_without_a_finite_worth_are_named(model, rows, rules, words, compilations):
    with compilations() as names, pytest.raises(rj.DataError, match=f"{words}.*ridge="):
        FITS[model](typed(*rows.split(", "), **rules))
    assert names == []


@pytest.mark.parametrize("formula", ["g", "0 + g", "C(g, contr.sum)"])
def test_a_level_without_finite_worths_is_named(formula):
    data = typed("a b c", "c b a", "b a c", "b c a", columns={"g": list("uuvv")})
    with pytest.raises(rj.DataError, match="where g is 'v': 'b' never loses"):
        rj.fit_pattern(data, formula)


def test_free_worths_are_checked_beside_item_covariates():
    data = typed("a b c d", "a d c b", columns={"x": [0, 1]})
    with pytest.raises(rj.DataError, match="'a' never loses"):
        rj.fit_pattern(data, "x", item_covariates=PRICES, item_formula={"x": "price"})


def test_an_unbeaten_item_is_no_obstacle_without_an_intercept():
    fit = rj.fit_pattern(typed("a b", "a b", weights=[3, 1], columns={"x": [1, -1]}), "0 + x")
    assert_allclose(fit.params, [np.log(3) / 2])


@pytest.mark.parametrize(
    ("rows", "rules", "options", "words"),
    [
        ("a b, a b, b a, b a", {"columns": {"x": [1, 2, 3, 4]}}, {"formula": "x"}, "'x', 'a'"),
        ("a b, a=b", {"ties": "equal"}, {}, "'Intercept', 'a'.*'tie'"),
        ("a=b", {"ties": "equal"}, {}, "tie"),
        ("a=b", {"ties": "equal"}, {"ridge": 1}, "tie"),
        ("a b", {}, {"item_covariates": PRICES}, "'a' never loses"),
        ("c a d b", {}, {"item_covariates": PRICES}, "'price'"),
    ],
)
def test_parameters_that_run_off_are_named(rows, rules, options, words):
    with pytest.raises(rj.DataError, match="no finite estimate") as caught:
        rj.fit_pattern(typed(*rows.split(", "), **rules), **options)
    caught.match(words)


@pytest.mark.parametrize(
    ("items", "ties", "words"),
    [(21, None, "at most 20 items.*Plackett–Luce"), (13, "equal", "at most 12 items")],
)
def test_too_many_items(items, ties, words):
    ranks = np.array(
        [np.arange(items) + 1, np.minimum(items - np.arange(items), 12 if ties else 99)]
    )
    with pytest.raises(rj.DataError, match=words):
        rj.fit_pattern(rj.Rankings.from_ranks(ranks, ties=ties), likelihood="exact")


def test_too_many_items_for_any_likelihood():
    ranks = np.array([np.arange(151) + 1, 151 - np.arange(151)])
    with pytest.raises(rj.DataError, match=r"at most 150 items.*fit_plackett_luce"):
        rj.fit_pattern(rj.Rankings.from_ranks(ranks))


def test_bad_requests_of_a_fit(fit):
    for ask, words in (
        (lambda: fit.worths({"g": "other"}), "'other'"),
        (lambda: fit.worths({"x": 1}), "'g'"),
        (lambda: fit.worths(level=95), "level"),
        (lambda: fit.predict({"g": [None]}), "missing value in 'g'"),
        (lambda: fit.predict(kind="best"), "'first'"),
        (lambda: fit.predict(items=["a", "e"]), "'e'"),
        (lambda: fit.predict(items=["a", "a"]), "two or more different"),
        (lambda: fit.simulate(0), "size"),
        (lambda: fit.test("age"), "'age'"),
    ):
        with pytest.raises(rj.DataError, match=words):
            ask()
