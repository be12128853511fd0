"""Corrected follow-ups, against StepMix and against refits under other weights."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rankjax as rj
from tests.preference.mixtures.enumeration import ITEMS, survey


def star_pairs(size=1_500):
    """Five items each meet a sixth once: five binary indicators, as StepMix takes them."""
    random = np.random.default_rng(0)
    age = random.normal(45, 12, size)
    first = random.random(size) < expit(0.5 + 0.06 * (age - 45))
    chances = np.where(first[:, None], [0.8, 0.75, 0.7, 0.3, 0.2], [0.25, 0.3, 0.4, 0.7, 0.7])
    wins = pd.DataFrame(random.random(chances.shape) < chances, columns=list("abcde")).astype(int)
    return wins.assign(age=age, income=random.normal(30 + 5 * first, 6))


def star_mixture(frame):
    pairs = {item: (item, "z") for item in "abcde"}
    data = rj.Comparisons.from_columns(frame, pairs, outcomes={1: "first", 0: "second"})
    return rj.fit_mixture(data, classes=2, starts=4)


@pytest.mark.slow
def test_estimates_match_stepmix():
    mix = star_mixture(star_pairs())
    # StepMix 3.0.0 with n_steps=3, assignment="modal", and correction="ML" or "BCH".
    assert mix.entropy == pytest.approx(0.505441, abs=1e-6)
    np.testing.assert_allclose(
        mix.class_regression("age", method="ml").params, [-2.829005, 0.0758572], rtol=1e-5
    )
    np.testing.assert_allclose(mix.class_means("income").params, [35.11935, 30.11778], rtol=1e-6)


@pytest.fixture(scope="module")
def outside():
    frame, random = survey(slope=1.0), np.random.default_rng(2)
    income = (
        random.normal(30, 5, len(frame)) + 3 * (frame["area"] == "v") + 2 * (frame["group"] == "y")
    )
    return frame.assign(income=income.mask(frame.index % 9 == 0), block=frame.index % 6)


def corrected(frame, formula, design):
    data = rj.Rankings.from_ranks(frame, items=ITEMS)
    mix = rj.fit_mixture(data, formula, classes=2, starts=2, design=design)
    return mix.class_regression("area + income", method="ml"), mix.class_means(["income", "area"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
@pytest.mark.parametrize("formula", [None, "group"])
def test_errors_are_the_derivatives_of_all_steps(outside, formula):
    def estimates(block, step):
        weights = outside["weight"] * (1 + step * (outside["block"] == block))
        fits = corrected(outside, formula, rj.Design(outside, weights=weights, clusters="block"))
        return np.concatenate([fit.params for fit in fits])

    slopes = np.array([(estimates(at, 1e-4) - estimates(at, -1e-4)) / 2e-4 for at in range(6)])
    fits = corrected(outside, formula, rj.Design(outside, weights="weight", clusters="block"))
    expected = np.sqrt(6 * slopes.var(axis=0, ddof=1))
    np.testing.assert_allclose(np.concatenate([fit.se for fit in fits]), expected, rtol=1e-4)
    assert ("two-step" in fits[0].summary()) == (formula is not None)


def test_an_intercept_alone_gives_back_the_masses_and_their_error(mix):
    fit, label = mix.class_regression("1", method="ml"), ("membership:Intercept", "class[1]")
    assert fit.params.item() == pytest.approx(mix.params[label])
    assert fit.se.item() == pytest.approx(mix.standard_errors("sandwich")[label], rel=1e-3)


def test_corrections_undo_the_shrinkage(outside):
    mix = rj.fit_mixture(rj.Rankings.from_ranks(outside, items=ITEMS), "group", starts=2)
    naive, fit = (mix.class_regression("area", method=each) for each in ("expected", "ml"))
    assert abs(fit.params.iloc[1] - 1) < 2 * fit.se.iloc[1]
    assert naive.params.iloc[1] < 0.9 * fit.params.iloc[1]
    means = mix.class_means("area")
    truth = [expit(1.6) / (expit(1.6) + expit(0.6)), expit(-1.6) / (expit(-1.6) + expit(-0.6))]
    assert (abs(means.params["area[v]"] - truth) < 3 * means.se["area[v]"]).all()
    assert means.tests.loc["area", "df"] == 1
    assert means.tests.loc["area", "pvalue"] < 1e-6
    assert len(means.plot().axes) == 2


def test_what_cannot_be_corrected_is_refused(mix, cell_mix, frame):
    with pytest.raises(rj.DataError, match="mixing='cell'"):
        cell_mix.class_regression("area", method="ml")
    with pytest.raises(rj.DataError, match="mixing='cell'"):
        cell_mix.class_means("weight")
    with pytest.raises(rj.DataError, match=r"pandas\.to_numeric"):
        mix.class_means(frame["weight"].astype(str))
    with pytest.raises(rj.DataError, match="does not vary"):
        mix.class_means(np.ones(len(frame)))
    with pytest.raises(rj.DataError, match="method"):
        mix.class_means("weight", method="ml")
