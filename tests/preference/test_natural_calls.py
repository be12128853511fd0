"""Calls that a user would think of first give what they seem to ask for. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj
from experiments.calibration_cases.answers import all_pairs, best_worst, luce_ranks, names, rankings


@pytest.fixture(scope="module")
def ages():
    random = np.random.default_rng(0)
    age = random.integers(3, size=600)
    ranks = luce_ranks(random, np.outer(age, [0.5, 0, -0.1, -0.4]))
    return rankings(ranks, age=np.array(["a", "b", "c"])[age])


def test_a_contrast_of_two_levels_is_tested_on_every_item(ages):
    direct = rj.fit_pattern(ages, "C(age, contr.treatment(base='b'))")
    expected = direct.test(direct.params.index.get_level_values(0)[-1])
    for item in "i01", "i03":
        test = rj.fit_pattern(ages, "age", reference=item).test({"age[T.c]": 1, "age[T.b]": -1})
        assert test.df == 3
        assert_allclose(test.statistic, expected.statistic)
    with pytest.raises(rj.DataError, match="cannot be combined"):
        rj.fit_pattern(ages, "age").test({"age[T.c]": 1, ("age[T.b]", "i00"): -1})


def test_a_function_that_ignores_its_parameters_is_warned_of(ages):
    fit = rj.fit_pattern(ages, "age")
    with pytest.warns(rj.DataWarning, match="does not change with its parameters"):
        fit.transform(lambda params: fit.params.to_numpy())


def test_score_takes_newdata_as_predict_does(ages):
    fit = rj.fit_pattern(ages, "age")
    assert fit.score(newdata=ages).equals(fit.score(new_data=ages))
    with pytest.raises(rj.DataError, match="one set of answers"):
        fit.score()


@pytest.fixture(scope="module")
def purchases():
    random = np.random.default_rng(0)
    price = random.uniform(1, 3, (600, 4))
    ranks = luce_ranks(random, np.array([1, 0.5, 0, 0]) - price)
    frame = pd.DataFrame({"respondent": np.arange(600).repeat(4), "item": names(4) * 600})
    frame = frame.assign(price=price.ravel(), rank=np.where(ranks == 1, 1, np.nan).ravel())
    return rj.Rankings.from_long(frame, unranked="below")


def test_the_shares_of_a_shelf_are_sent_to_predict(purchases):
    fit = rj.fit_plackett_luce(purchases, attribute_formula="price")
    shelf = pd.DataFrame({"item": names(4), "price": [3.0, 1, 1, 1]})
    for table in fit.preference_shares, fit.worths, fit.leaderboard, fit.expected_ranks:
        with pytest.raises(rj.DataError, match=r"ignores the new data's 'price'.*predict"):
            table(shelf)
    assert fit.predict(shelf, kind="first").iloc[0].idxmin() == "i00"


def test_single_choices_say_that_the_default_model_is_no_logit(purchases):
    with pytest.warns(rj.DataWarning, match="model='plackett_luce'"):
        rj.fit_model(purchases, attribute_formula="price")


def camps(random):
    return np.outer(random.choice([-1, 1], 256), np.linspace(1, -1, 5))


def test_a_mixture_predicts_from_a_known_respondents_answers():
    random = np.random.default_rng(0)
    data = best_worst(random, camps(random), 10, 4)
    mix = rj.fit_mixture(data, classes=2, starts=2)
    worths = mix.worths()["worth"].to_numpy().reshape(2, 5)
    people = pd.DataFrame({"respondent": [7, 3, 999]})
    chances = np.vstack([mix.posterior.loc[[7, 3]], mix.masses])
    assert_allclose(mix.predict(people, kind="first", posterior=True), chances @ worths)
    assert_allclose(mix.predict(people, kind="first"), np.tile(mix.masses @ worths, (3, 1)))


def test_a_mixtures_posterior_prediction_of_pairs_is_what_it_scores():
    random = np.random.default_rng(0)
    data = all_pairs(random, camps(random))
    mix = rj.fit_mixture(data, classes=2, starts=2)
    chances, scores = mix.predict(data, posterior=True), np.exp(mix.score(data))
    misses = chances[["first_wins", "second_wins"]].sub(scores, axis=0).abs().min(axis=1)
    assert misses.max() < 1e-9
