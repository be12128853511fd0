import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import rankjax as rj

read = rj.Rankings.from_best_worst


def test_held_out_tasks_of_the_issues_survey_score_as_in_r(data_dir):
    frame = pd.read_csv(data_dir / "issues_best_worst.csv")
    fit = rj.fit_best_worst(read(frame[frame.task <= 10]))
    assert_allclose(fit.score(read(frame[frame.task > 10])).mean(), -2.1740919915, atol=1e-8)


@pytest.fixture(scope="module")
def tasks():
    return rj.datasets.simulated_tasks(150)


@pytest.fixture(scope="module")
def mixture(tasks):
    fitted = tasks[(tasks.task <= 6) & (tasks.respondent <= 140)]
    return rj.fit_mixture(read(fitted), attribute_formula="uses", varying="uses", starts=4)


def by_class(mixture, frame):
    """The sequential model's probability of each task in each of two classes."""
    params, found = mixture.params, []
    best, worst = ((frame.choice == side).to_numpy().reshape(-1, 4) for side in ("best", "worst"))
    for first in (1, 0):
        own = frame.item.map(params["Intercept"] + first * params["class[1]"]).fillna(0)
        slope = params["attribute", "uses"] + first * params["class[1]:attribute", "uses"]
        u = (own + slope * frame.uses).to_numpy().reshape(-1, 4)
        found.append(softmax(u, axis=1)[best] * softmax(np.where(best, -np.inf, -u), axis=1)[worst])
    return np.column_stack(found)


def test_a_mixture_scores_known_respondents_by_their_posterior(mixture, tasks):
    assert mixture.posterior.index.tolist() == list(range(1, 141))
    held = tasks[tasks.task > 6]
    chances = mixture.posterior.reindex(held.respondent[::4]).fillna(mixture.masses).to_numpy()
    expected = np.log((chances * by_class(mixture, held)).sum(axis=1))
    assert_allclose(mixture.score(read(held)), expected)
    assert_allclose(mixture.score(read(held[:4])), expected[:1])  # only four of the items
    as_text = held.assign(respondent=held.respondent.astype(str))
    assert_allclose(mixture.score(read(as_text)).sort_index(), expected)


def test_a_respondent_has_one_class_in_the_fit_and_in_simulations(mixture, tasks):
    fitted = tasks[(tasks.task <= 6) & (tasks.respondent <= 140)]
    whole = by_class(mixture, fitted).reshape(140, 6, 2).prod(axis=1)
    assert_allclose(mixture.loglik, np.log(whole @ mixture.masses).sum())
    assert_allclose(mixture.bic, mixture.n_params * np.log(140) - 2 * mixture.loglik)
    data, rows = mixture._data, np.arange(840)
    classes = mixture._population.drawn_log_worths(
        data, rows, data._shown_cells()[1].reshape(-1, 4), np.random.default_rng(0)
    )[1]
    assert set(classes.reshape(140, 6).sum(axis=1)) == {0, 6}


@pytest.mark.parametrize("model", ["pattern", "plackett_luce"])
def test_answers_without_ties_are_scored_by_the_model_with_them(model):
    stars = pd.DataFrame(np.random.default_rng(0).integers(1, 4, (40, 3)), columns=[*"abc"])
    data = rj.Rankings.from_ratings(stars)
    fit, strict = rj.fit_model(data, model=model), stars.nunique(axis=1) == 3
    scores = fit.score(data)
    assert_allclose(scores.sum(), fit.loglik)
    new = rj.Rankings.from_ranks(stars[strict][[*"cab"]])
    assert_allclose(fit.score(new), scores[strict])
    with pytest.raises(rj.DataError, match="no fitted answer did"):
        rj.fit_model(new, model=model).score(data)


def test_rows_of_counts_and_undecided_pairs():
    table = pd.DataFrame({"first": [*"abc"], "second": [*"bca"], "first_wins": [5, 3, 2]})
    table = table.assign(second_wins=[2, 4, 6], ties=[1, 0, 2])
    fit = rj.fit_bradley_terry(rj.Comparisons.from_counts(table, ties="ties"))
    logs = np.log(fit.predict()[["first_wins", "second_wins"]])
    expected = (logs * table[["first_wins", "second_wins"]]).sum(axis=1)
    assert_allclose(fit.score(rj.Comparisons.from_counts(table[1:])), expected[1:])


def test_what_cannot_be_scored_is_named(mixture, tasks):
    held = tasks[tasks.task > 6]
    with pytest.raises(rj.DataError, match="no fitted item 'Zoo'"):
        mixture.score(read(held.replace("Parks", "Zoo")))
    with pytest.raises(rj.DataError, match="must be Rankings"):
        mixture.score(held)
    with pytest.warns(rj.DataWarning, match="compare no two items"):
        scores = mixture.score(read(held.assign(choice=held.choice.mask(held.index < 28))))
    assert np.flatnonzero(scores.isna()).tolist() == [0]
