"""Values from R's prefmod 0.8.36, whose errors come from finite differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj
from tests.preference.patterns import enumeration as by_hand

CITIES = ["London", "Paris", "Milano", "StGallen", "Barcelona", "Stockholm"]


@pytest.fixture(scope="module")
def cems(data_dir):
    frame, outcomes = pd.read_csv(data_dir / "cems.csv"), {0: "first", 1: "tie", 2: "second"}

    def first(count):
        columns = frame.columns[: count * (count - 1) // 2]
        return rj.Comparisons.from_columns(frame, columns, outcomes=outcomes, items=CITIES[:count])

    return first


@pytest.fixture(scope="module")
def issp(data_dir):
    return pd.read_csv(data_dir / "issp2000.csv")


def matches(fit, loglik, values):
    assert fit.converged and fit.likelihood == "exact" and fit.errors == "hessian"
    assert_allclose(fit.loglik, loglik, atol=1e-5, rtol=0)
    estimates, errors = np.array(list(values.values())).T
    assert_allclose([fit.params[label] for label in values], estimates, atol=1e-4)
    assert_allclose([fit.se[label] for label in values], errors, rtol=1e-3)


def test_dependence_by_sex(cems):
    fit = rj.fit_paired_pattern(cems(4), "C(SEX)")
    values = {
        ("Intercept", "London"): (0.501814, 0.0692951),
        ("C(SEX)[T.2]", "Milano"): (-0.223774, 0.0689504),
        ("tie", ""): (-1.128179, 0.0935844),
        ("dependence", "London: Paris, Milano"): (0.732533, 0.1356437),
        # prefmod turns each pair toward its first item, and so prints -0.955718.
        ("dependence", "Milano: Paris, StGallen"): (0.955718, 0.2069079),
    }
    matches(fit, -1280.034037992, values)
    assert_allclose(fit.deviance, 571.9778143, atol=1e-4)


def test_those_who_skip_a_pair_prefer_differently(cems):
    same, shifted = (
        rj.fit_paired_pattern(cems(4), dependence=False, missing=rule, errors="hessian")
        for rule in ("ignorable", "shift")
    )
    matches(same, -1491.481669732, {("tie", ""): (-1.559324, 0.0853126)})
    matches(shifted, -1486.3755159084, {("incomplete", "Paris"): (-0.271851, 0.1038909)})
    test = rj.anova(same, shifted).iloc[1]
    assert test["df"] == 3
    assert_allclose(test["statistic"], 10.2123076, atol=1e-5)
    assert f"{shifted.test('incomplete').statistic:.2f} on 3 df" in str(shifted.summary())
    assert_allclose(shifted.score(cems(4)).sum(), shifted.loglik)

    by_item = rj.fit_paired_pattern(cems(4), dependence=False, missing="item", errors="hessian")
    matches(by_item, -2222.5790563937, {("missing", "Milano"): (-1.834307, 0.1127646)})
    with pytest.raises(rj.DataError, match="different families"):
        rj.anova(same, by_item)


def test_one_pair_is_skipped_by_its_untold_answer(cems):
    values = {
        ("Intercept", "Paris"): (0.156491, 0.0421774),
        ("missing", "Paris-Milano"): (-0.803168, 0.1283924),
        ("missing_answer", "Paris-Milano"): (-0.225995, 0.2058237),
    }
    matches(rj.fit_paired_pattern(cems(4), missing="pair_answer"), -2521.0060013993, values)


def test_repeated_ratings_with_carry_over_and_dependence(issp):
    waves = [rj.Rankings.from_ratings(issp, issp.columns[at : at + 3]) for at in (0, 3)]
    values = {
        ("occasion[1]", "B"): (0.289944, 0.0283325),
        ("occasion[2]", "A"): (0.034370, 0.0227782),
        ("tie", 2): (1.256575, 0.0699529),
        ("dependence", "C: A, B (2)"): (1.643243, 0.1709077),
        ("carry_over", "B-C"): (0.309742, 0.0534646),
    }
    fit = rj.fit_repeated(waves, dependence=True, items=list("ABC"))
    matches(fit, -6958.8120125707, values)
    assert_allclose(fit.deviance, 293.340690666, atol=1e-4)


def test_blank_ratings_are_summed_out(issp):
    frame = issp.iloc[:, :5].astype(float)
    for at in range(5):
        frame.iloc[at :: 7 + at, at] = np.nan
    fit = rj.fit_pattern(rj.Rankings.from_ratings(frame, unranked="missing"))
    values = {("Intercept", "CAR"): (-0.128020, 0.0164623), ("tie", ""): (0.675100, 0.00778526)}
    # prefmod prints -6359.32424, which listing the patterns does not bear out in the last digits.
    patterns, params = (
        by_hand.rating_patterns(5, 5),
        fit.params.rename(dict(zip(frame, "ABCDE", strict=True))),
    )
    probs = by_hand.shares(by_hand.energies(dict(params), patterns, 5))
    matches(fit, by_hand.loglik(by_hand.signs(frame), patterns, probs), values)
