"""Two classes of judges, against EM and finite differences in plain NumPy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import rankjax as rj
from tests.preference.pairs import plain

FRAME = plain.simulated(each=12, ties=True, spread=3.0)
PAIRS = rj.Comparisons.from_frame(FRAME, respondent="judge")
X, Y, JUDGE = plain.contrasts(FRAME), plain.observed(FRAME), FRAME["judge"].to_numpy()
JUDGES = FRAME.groupby("judge").first()
WEIGHTS = JUDGES["weight"].to_numpy()
DESIGN = rj.Design(FRAME, weights="weight", clusters="town")
# The parameters are the last class's worths and tie, the first class's shifts, and its log odds.
ORDER = [0, 1, 2, 6, 3, 4, 5]
CLASS_X = [np.c_[X, X], np.c_[X, 0 * X]]


def log_joint(vector):
    rows = [special.xlogy(Y, plain.probabilities(x, vector[np.argsort(ORDER)])) for x in CLASS_X]
    totals = np.column_stack([np.bincount(JUDGE, each.sum(axis=1)) for each in rows])
    return totals + special.log_softmax([vector[7], 0])


def logliks(vector):
    return special.logsumexp(log_joint(vector), axis=1)


def slopes(fn, vector):
    steps = 1e-4 * np.eye(len(vector))
    return np.transpose([(fn(vector + step) - fn(vector - step)) / 2e-4 for step in steps])


def inverse_information(vector, weights):
    return np.linalg.inv(-slopes(lambda at: weights @ slopes(logliks, at), vector))


@pytest.fixture(scope="module")
def mix():
    return rj.fit_mixture(PAIRS, classes=2)


def test_it_reaches_the_optimum_of_em(mix):
    posterior = np.eye(2)[(JUDGES.index % 3 == 0).astype(int)]
    for _ in range(60):
        weights = posterior[JUDGE].T.ravel()
        worths = plain.solve(np.vstack(CLASS_X), np.vstack([Y, Y]), weights)[0]
        vector = np.r_[worths[ORDER], special.logit(posterior[:, 0].mean())]
        posterior = special.softmax(log_joint(vector), axis=1)
    assert_allclose(mix.params, vector, atol=1e-7)
    assert_allclose(mix.loglik, logliks(vector).sum())
    assert_allclose(mix.posterior, posterior, atol=1e-7)
    assert mix.posterior.index.equals(JUDGES.index)
    assert_allclose(mix.bic, -2 * mix.loglik + 8 * np.log(60))


def test_hessian_and_sandwich_errors(mix):
    vector = mix.params.to_numpy()
    cov = inverse_information(vector, np.ones(60))
    assert_allclose(mix.standard_errors("hessian") ** 2, np.diag(cov), atol=1e-5)
    sandwich = np.linalg.norm(slopes(logliks, vector) @ cov, axis=0)
    assert_allclose(mix.se, sandwich, rtol=1e-4)


def test_predictions_average_the_classes(mix):
    vector = mix.params.to_numpy()[np.argsort(ORDER)]
    expected = np.stack([plain.probabilities(x, vector) for x in CLASS_X], axis=2)
    expected = expected @ mix.masses.to_numpy()
    assert_allclose(pickle.loads(pickle.dumps(mix)).predict().iloc[:, 2:], expected)


def test_a_simulated_judge_keeps_one_class(mix):
    newdata = {"first": np.zeros(40_000, int), "second": 3, "judge": np.arange(40_000) // 100}
    shares = mix.simulate(newdata=newdata).outcomes["first_wins"].to_numpy().reshape(400, 100)
    shares = shares.mean(axis=1)
    assert not ((shares > 0.4) & (shares < 0.5)).any()
    assert_allclose((shares > 0.45).mean(), mix.masses[1], atol=4 * 0.5 / 400**0.5)


def test_linearised_errors_under_a_design():
    mix = rj.fit_mixture(PAIRS, classes=2, design=DESIGN)
    vector = mix.params.to_numpy()
    influence = WEIGHTS[:, None] * slopes(logliks, vector) @ inverse_information(vector, WEIGHTS)
    assert_allclose(influence.sum(axis=0), 0, atol=1e-6)
    assert_allclose(mix.cov, plain.linearised(influence, JUDGES["town"]), atol=1e-5)


@pytest.mark.slow
def test_replicates_keep_the_classes_labels():
    mix = rj.fit_mixture(PAIRS, classes=2, design=DESIGN.replicate("jackknife", center="mean"))
    start = mix.params.to_numpy()
    cov = inverse_information(start, WEIGHTS)

    def estimate(weights):
        vector = start
        for _ in range(20):
            vector = vector + cov @ (weights @ slopes(logliks, vector))
        return vector

    assert_allclose(mix.cov, plain.jackknife(estimate, WEIGHTS, JUDGES["town"]), atol=1e-5)


def test_a_design_must_weight_whole_respondents():
    design = rj.Design(FRAME, weights=np.arange(len(FRAME)) + 1, clusters="judge")
    with pytest.raises(rj.DataError, match="respondent 0 different weights"):
        rj.fit_mixture(PAIRS, design=design)


def test_membership_and_a_varying_tie_parameter():
    mix = rj.fit_mixture(PAIRS, classes=2, membership="age", varying="tie")
    vector = mix.params.to_numpy()
    classes = [plain.probabilities(X, each) for each in (vector[:4] + vector[4:8], vector[:4])]
    totals = [np.exp(np.bincount(JUDGE, special.xlogy(Y, each).sum(axis=1))) for each in classes]
    prior = special.expit(vector[8] + vector[9] * JUDGES["age"])
    assert_allclose(mix.loglik, np.log(prior * totals[0] + (1 - prior) * totals[1]).sum())
    assert_allclose(mix.class_table("sex").sum(axis=1), [30, 30])


def test_bic_finds_the_two_classes(mix):
    path = rj.select_classes(PAIRS, classes=2)
    assert_allclose(path.best.params, mix.params)
    assert_allclose(path[1].params, plain.solve(X, Y)[0])
