"""Several rows from one respondent."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj

ITEMS = list("ABCD")


@pytest.fixture
def thrice(frame):
    return pd.concat([frame.assign(id=frame.index, task=at) for at in range(3)], ignore_index=True)


def test_an_answer_given_three_times_says_no_more_than_once(thrice, data):
    repeated = rj.Rankings.from_ranks(thrice, ITEMS, respondent="id")
    once, means = rj.mean_ranks(data), rj.mean_ranks(repeated)
    assert_allclose(means.cov, once.cov)
    assert "clustered by respondent (900)" in means.summary()
    assert_allclose(means.indifference()["wald"], once.indifference()["wald"])
    fits = [rj.fit_gsk(each, "sex + age") for each in (repeated, data)]
    assert_allclose(fits[0].se, fits[1].se, rtol=0.01)
    shares = [rj.group_functions(each, proportions="first") for each in (repeated, data)]
    assert_allclose(shares[0].se, shares[1].se)


def test_groups_within_respondents_are_paired(thrice, simulate):
    thrice.loc[thrice["task"] == 1, ITEMS] = simulate(1)[ITEMS].to_numpy()
    means = rj.mean_ranks(rj.Rankings.from_ranks(thrice, ITEMS, respondent="id"), "task")
    wide = thrice.pivot(index="id", columns="task", values="A")
    change = wide[1] - wide[0]
    test = means.test({(1, "A"): 1, (0, "A"): -1})
    assert_allclose(test.statistic, (change.mean() / change.sem()) ** 2)


def test_one_row_each_is_the_plain_analysis(frame, means):
    named = rj.Rankings.from_ranks(frame.assign(id=frame.index), ITEMS, respondent="id")
    assert rj.mean_ranks(named, ["sex", "age"]).tidy().equals(means.tidy())


def test_a_design_must_hold_whole_respondents(thrice, frame, data):
    repeated = rj.Rankings.from_ranks(thrice, ITEMS, respondent="id")
    with pytest.raises(rj.DataError, match="respondent 0 in different clusters"):
        rj.mean_ranks(repeated, design=rj.Design(thrice, weights="w"))
    found = rj.mean_ranks(repeated, design=rj.Design(thrice, weights="w", clusters="cluster"))
    once = rj.mean_ranks(data, design=rj.Design(frame, weights="w", clusters="cluster"))
    assert_allclose(found.cov, once.cov)


def test_what_cannot_allow_for_respondents_says_why(thrice):
    repeated = rj.Rankings.from_ranks(thrice, ITEMS, respondent="id")
    with pytest.raises(rj.DataError, match="a respondent has several"):
        rj.group_functions(repeated, proportions="first", add=0.5)
    with pytest.raises(rj.DataError, match="one respondent's"):
        rj.mean_ranks(rj.Rankings.from_ranks(thrice.assign(id=1), ITEMS, respondent="id"))
    long = {"respondent": 7, "task": np.repeat([1, 2], 3), "item": list("ABCBCD")}
    tasks = rj.Rankings.from_best_worst(pd.DataFrame(long).assign(choice=[1, 0, -1] * 2))
    with pytest.raises(rj.DataError, match=r"Respondent 7, task 1 .* 'D'.*fit_best_worst"):
        rj.mean_ranks(tasks)
