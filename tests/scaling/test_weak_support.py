"""Failed draws, and issues that few clusters answered."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj

CLUSTERS = np.arange(1200) % 12


def told(caught):
    return " ".join(str(each.message) for each in caught)


def answered_by(answers, rows):
    return answers.assign(q5=answers["q4"].fillna(4).where(rows) + answers["q3"].fillna(4))


def test_draws_that_lose_an_issue_are_counted_named_and_left_out(issue_answers):
    space = rj.basic_space(answered_by(issue_answers, np.arange(1200) < 4), dims=1)
    with pytest.warns(rj.DataWarning) as caught:
        boot = space.bootstrap(48)
    assert boot.n_failed > 0 and len(boot.draws) == 48 - boot.n_failed
    assert f"{boot.n_failed} of 48 draws" in told(caught) and "('w1', 'q5')" in told(caught)
    assert "4 respondents answered 'q5'" in told(caught) and "q6" not in told(caught)
    assert_allclose(boot.se**2, ((boot.draws - boot.params) ** 2).mean())


def test_draws_that_do_not_converge_set_no_error(issue_answers):
    with pytest.warns(rj.ConvergenceWarning):
        space = rj.basic_space(issue_answers, dims=1, method="shrunk", max_iterations=2)
    with pytest.raises(rj.DataError, match="did not converge"):
        space.bootstrap(16)


def test_an_issue_has_the_degrees_of_freedom_of_the_clusters_that_answered_it(issue_answers):
    design = rj.Design(issue_answers, clusters=CLUSTERS)
    with pytest.warns(rj.DataWarning, match="3 clusters answered 'q5'"):
        space = rj.basic_space(answered_by(issue_answers, CLUSTERS < 3), dims=1, design=design)
    assert (space.df["w1", "q5"], space.df["c", "q5"], space.df["w1", "q6"]) == (2, 2, 11)

    with pytest.warns(rj.DataWarning) as caught:
        space = rj.basic_space(answered_by(issue_answers, CLUSTERS < 1), dims=1, design=design)
    assert "One cluster alone answered 'q5'" in told(caught) and "1 of 12 replicates" in told(
        caught
    )
    assert list(space.se[space.se.isna()].index) == [("c", "q5"), ("w1", "q5")]


def one_dimension(rows=200):
    rng = np.random.default_rng(0)
    return rng.normal(rng.normal(size=(rows, 1)) * np.linspace(0.5, 1.5, 8))


def test_a_dimension_of_noise_is_warned_of():
    with pytest.warns(rj.DataWarning, match="dimension 'w2' is so weak"):
        rj.basic_space(one_dimension(), 2).bootstrap(50)


def test_a_joint_test_allows_for_the_draws_and_the_respondents():
    test = rj.basic_space(one_dimension(), 1).bootstrap(50).test("c")
    assert test.design_df == pytest.approx(1 / (1 / 50 + 1 / 200), abs=3.1)


def test_a_rare_level_of_a_scoring_has_few_df():
    frame = pd.DataFrame({"x": one_dimension()[:, 0], "rare": np.arange(200) < 6})
    fit = rj.optimal_scoring(frame.assign(vote=np.arange(200) % 2), "vote ~ x + rare")
    assert 2 < fit.df.iloc[-1] < 7 and fit.df["x"] == np.inf


def test_a_stray_code_in_a_row_of_weight_zero_is_no_runaway():
    random = np.random.default_rng(0)
    values = random.normal(size=(200, 1)) * np.linspace(1, 2, 6) + random.normal(0, 0.5, (200, 6))
    values[0, 0] = 999
    fit = rj.basic_space(pd.DataFrame(values), 1, weights=np.arange(200).clip(0, 1))
    assert fit.n_runaway == 0
