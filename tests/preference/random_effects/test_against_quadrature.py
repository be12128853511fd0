"""Three items leave two dimensions, so a fine grid gives every integral."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import rankjax as rj
from rankjax.preference.populations.normal.covariance import contrasts

PEOPLE, GAMES, ITEMS = 128, 12, np.array(["a", "b", "c"])
OPTIONS = {"order_effect": True, "prior": 0, "draws": 512, "tolerance": 1e-3}


@pytest.fixture(scope="module")
def frame():
    """``older`` describes the respondent, ``late`` the game; some games are undecided."""
    random, who = np.random.default_rng(0), np.arange(PEOPLE).repeat(GAMES)
    utility = random.multivariate_normal([0.8, 0.2, 0], [[3, 1, 0], [1, 2, 0], [0, 0, 0]], PEOPLE)
    older, late = (who % 2), random.integers(0, 2, len(who))
    utility = utility[who] + np.outer(older, [0.5, 0, 0]) + np.outer(late, [0, 0.4, 0])
    sides = random.random((len(who), 3)).argsort(axis=1)[:, :2]
    half = (np.take_along_axis(utility, sides, 1) @ [1, -1] + 0.3) / 2
    outcome = (np.c_[half, 0 * half - 1, -half] + random.gumbel(size=(len(who), 3))).argmax(axis=1)
    table = pd.DataFrame({"who": who, "older": older, "late": late, "outcome": outcome})
    table[["first", "second"]], table[["one", "two"]] = ITEMS[sides], sides
    table["weight"], table["cluster"] = random.uniform(0.5, 2, PEOPLE)[who], who // 2
    return table


def comparisons(frame):
    outcomes = {0: "first", 1: "tie", 2: "second"}
    return rj.Comparisons.from_frame(frame, winner="outcome", outcomes=outcomes, respondent="who")


@pytest.fixture(scope="module")
def fit(frame):
    return rj.fit_random_effects(comparisons(frame), "older + late", **OPTIONS)


class Grid:
    """The parameters are the fit's eight, and the three spreads, which fix the covariance."""

    def __init__(self, frame):
        nodes, weights = np.polynomial.hermite_e.hermegauss(60)
        self.nodes = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
        self.logs = np.log(np.outer(weights, weights).ravel() / weights.sum() ** 2)
        keys = ["older", "late", "one", "two", "outcome"]
        self.kind, kinds = pd.factorize(pd.MultiIndex.from_frame(frame[keys]), sort=True)
        self.kinds, self.who = np.array(kinds.tolist()).T, frame["who"].to_numpy()
        self.counts = pd.crosstab(self.who, self.kind).to_numpy()

    def effects(self, vector):
        squares = vector[8:] ** 2  # centred utilities sum to zero, which gives their covariances
        cov = jnp.diag(squares) + (1 - np.eye(3)) * (
            squares.sum() / 2 - squares[:, None] - squares[None]
        )
        return contrasts(3) @ jnp.linalg.cholesky(contrasts(3).T @ cov @ contrasts(3)) @ self.nodes

    def answers(self, vector):
        """Kinds of answer × nodes."""
        older, late, one, two, outcome = self.kinds
        means = np.c_[1 + 0 * older, older, late] @ jnp.pad(
            vector[:6].reshape(3, 2), ((0, 0), (0, 1))
        )
        gaps = np.eye(3)[one] - np.eye(3)[two]
        half = (
            jnp.sum(gaps * means, axis=1)[:, None] + gaps @ self.effects(vector) + vector[6]
        ) / 2
        odds = jax.nn.log_softmax(jnp.stack([half, 0 * half + vector[7], -half], axis=1), axis=1)
        return odds[np.arange(len(outcome)), outcome]

    def joint(self, vector):
        return self.counts @ self.answers(vector) + self.logs[None]

    def logliks(self, vector):
        return jax.nn.logsumexp(self.joint(vector), axis=1)

    def moments(self, vector):
        """Posterior means and variances of the centred utilities, at the mean covariates."""
        weights, effects = jax.nn.softmax(self.joint(vector), axis=1), self.effects(vector).T
        x = self.counts @ np.c_[1 + 0 * self.kinds[0], self.kinds[:2].T] / GAMES
        means = x @ vector[:6].reshape(3, 2) @ (np.eye(3) - 1 / 3)[:2]
        return means + weights @ effects, weights @ effects**2 - (weights @ effects) ** 2


@pytest.fixture(scope="module")
def exact(frame, fit):
    grid = Grid(frame)

    def everything(at):
        return {
            "answers": grid.answers(at),
            "effects": grid.effects(at),
            "joint": grid.joint(at),
            "moments": grid.moments(at),
            "scores": jax.jacfwd(grid.logliks)(at),
            "hessian": jax.hessian(lambda at: grid.logliks(at).sum())(at),
            "slopes": jax.jacfwd(grid.moments)(at)[0],
        }

    with jax.enable_x64(True):
        found = jax.tree.map(np.asarray, jax.jit(everything)(fit.params.to_numpy()))
    logliks = logsumexp(found["joint"], axis=1)
    posterior, cov = found["joint"] - logliks[:, None], np.linalg.inv(-found["hessian"])
    return found | {"grid": grid, "logliks": logliks, "posterior": posterior, "cov": cov}


def test_the_log_likelihood_is_within_its_simulation_error(fit, exact):
    assert abs(fit.loglik - exact["logliks"].sum()) < 4 * fit.loglik_error < 0.2
    assert fit.bic == pytest.approx(-2 * fit.loglik + 11 * np.log(PEOPLE))
    assert fit.converged and not fit.notes


def test_the_estimates_are_at_the_peak(fit, exact):
    assert np.abs(exact["cov"] @ exact["scores"].sum(axis=0) / fit.se).max() < 0.05


def test_the_errors_are_those_of_the_exact_hessian_and_scores(fit, exact):
    np.testing.assert_allclose(fit.se, np.sqrt(np.diag(exact["cov"])), rtol=0.01)
    sandwich = np.linalg.norm(exact["scores"] @ exact["cov"], axis=0)
    np.testing.assert_allclose(fit.standard_errors("sandwich"), sandwich, rtol=0.01)


def test_the_correlations_follow_from_the_spreads(fit):
    def correlation(params):
        a, b, c = params["sd"]
        return (c**2 - a**2 - b**2) / (2 * a * b)

    expected = fit.transform(correlation)
    assert fit.correlation.loc["a", "b"] == pytest.approx(expected.params[0])
    assert fit.correlation_se.loc["b", "a"] == pytest.approx(expected.se[0])


def test_each_respondents_utilities_and_their_errors(fit, exact):
    means, variances = exact["moments"]
    np.testing.assert_allclose(fit.utilities, means, atol=0.02)
    added = np.einsum("njp,pq,njq->nj", exact["slopes"], exact["cov"], exact["slopes"])
    np.testing.assert_allclose(fit.utility_se, np.sqrt(variances + added), rtol=0.03)


@pytest.mark.slow
def test_scores_average_over_a_known_respondent_or_the_population(frame, fit, exact):
    grid, known = exact["grid"], frame.index < len(frame) // 2
    scores = fit.score(comparisons(frame.assign(who=frame["who"] + 1000 * ~known)))
    logs = np.where(known[:, None], exact["posterior"][grid.who], grid.logs)
    np.testing.assert_allclose(scores, logsumexp(logs + exact["answers"][grid.kind], 1), atol=0.02)


def test_predictions_do_so_too(frame, fit, exact):
    grid, outcomes = exact["grid"], ["first_wins", "tie", "second_wins"]
    for newdata, logs in (
        (None, exact["posterior"][grid.who]),
        (frame.drop(columns="who"), grid.logs),
    ):
        predicted = fit.predict(newdata)[outcomes].to_numpy()[frame.index, frame["outcome"]]
        expected = np.exp(logs + exact["answers"][grid.kind]).sum(axis=1)
        np.testing.assert_allclose(predicted, expected, atol=0.01)


def test_shares_of_first_choice(frame, fit, exact):
    x = np.c_[np.ones(len(frame)), frame[["older", "late"]]]
    means = x @ np.c_[fit.params.to_numpy()[:6].reshape(3, 2), np.zeros(3)]
    worths = np.exp(means[:, :2, None] + exact["effects"][:2])
    weights = np.exp(exact["posterior"][frame["who"]])
    expected = np.einsum("njs,ns->j", worths / worths.sum(axis=1, keepdims=True), weights)
    np.testing.assert_allclose(
        fit.first_choice_shares(["a", "b"]), expected / len(frame), atol=1e-3
    )


@pytest.mark.slow
def test_design_errors_are_those_of_the_exact_weighted_scores(frame):
    design = rj.Design(frame, weights="weight", clusters="cluster")
    fit, replicated = (
        rj.fit_random_effects(comparisons(frame), "older + late", design=each, **OPTIONS)
        for each in (design, design.replicate("jackknife"))
    )
    grid, weights = Grid(frame), frame["weight"].to_numpy()[::GAMES]
    with jax.enable_x64(True):
        both = jax.jacfwd(grid.logliks), jax.hessian(lambda at: weights @ grid.logliks(at))
        scores, hessian = jax.jit(lambda at: [fn(at) for fn in both])(fit.params.to_numpy())
    totals = (
        (weights[:, None] * np.linalg.solve(hessian, scores.T).T).reshape(-1, 2, 11).sum(axis=1)
    )
    expected = np.sqrt(len(totals) * totals.var(axis=0, ddof=1))
    assert np.abs(totals.sum(axis=0) / expected).max() < 0.05
    np.testing.assert_allclose(fit.se, expected, rtol=0.01)
    np.testing.assert_allclose(replicated.se, fit.se, rtol=1e-3)
    np.testing.assert_allclose(replicated.correlation_se, fit.correlation_se, rtol=1e-3)
    test_the_correlations_follow_from_the_spreads(fit)
