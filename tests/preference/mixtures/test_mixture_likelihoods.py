import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import rankjax as rj
from tests.preference.mixtures import enumeration as plain
from tests.preference.mixtures.enumeration import ITEMS, RATINGS, survey


def respondent_loglik(fit, frame, **model):
    counts = frame.groupby([*ITEMS, "group", "area"], dropna=False).size()
    rows = counts.index.to_frame(index=False)

    def loglik(values):
        joint = plain.joint(pd.Series(values, fit.params.index), rows, **model)
        return counts.to_numpy() @ np.log(joint.sum(axis=1))

    return loglik


def check_respondent_fit(fit, frame, **model):
    loglik, estimate = respondent_loglik(fit, frame, **model), fit.params.to_numpy()
    assert fit.loglik == pytest.approx(loglik(estimate), abs=1e-8)
    assert_allclose(plain.gradient(loglik, estimate), 0, atol=1e-3)
    assert_allclose(fit.se, plain.hessian_errors(loglik, estimate), rtol=1e-4)
    joint = plain.joint(fit.params, frame, **model)
    assert_allclose(fit.posterior, joint / joint.sum(axis=1, keepdims=True), atol=1e-10)


def check_cell_fit(fit, frame, patterns=plain.RANKINGS):
    """Return the sets' log totals, which the fit does not report."""
    counts = plain.cell_counts(frame, patterns)

    def loglik(values):
        params = pd.Series(values[2:], fit.params.index)
        return np.log(plain.cell_joint(params, values[:2], counts, patterns).sum(axis=0)).sum()

    def totals_misfit(totals):
        return -loglik(np.r_[totals, fit.params])

    means, masses = plain.cell_means(fit.params, np.zeros(2), patterns)
    start = np.log(counts.sum(axis=1) / (masses @ means.sum(axis=2)))
    totals = optimize.minimize(totals_misfit, start, method="Nelder-Mead", tol=1e-10).x
    estimate = np.r_[totals, fit.params]
    assert fit.loglik == pytest.approx(loglik(estimate), abs=1e-7)
    assert_allclose(plain.gradient(loglik, estimate), 0, atol=1e-3)
    assert_allclose(fit.se, plain.hessian_errors(loglik, estimate)[2:], rtol=1e-4)
    saturated = stats.poisson.logpmf(counts, counts).sum()
    assert fit.deviance == pytest.approx(2 * (saturated - fit.loglik))
    joint = plain.cell_joint(fit.params, totals, counts, patterns)
    own = joint[:, (frame["group"] == "y") * 1, plain.matches(frame, patterns).argmax(axis=1)]
    assert_allclose(fit.posterior, (own / own.sum(axis=0)).T, atol=1e-5)
    assert_allclose(fit.masses, (joint / joint.sum(axis=0)).mean(axis=(1, 2)), atol=1e-5)
    assert_allclose(fit.shares, fit.posterior.mean())
    return totals


def assert_recovered(fit, truth):
    distance = (fit.params[list(truth)] - list(truth.values())) / fit.se[list(truth)]
    assert distance.abs().max() < 4


def test_classes_of_respondents(mix, frame):
    check_respondent_fit(mix, frame)
    assert_allclose(mix.masses, mix.shares, atol=1e-7)
    counts = plain.cell_counts(frame)
    saturated = stats.entropy(counts, axis=1) @ -counts.sum(axis=1)
    assert mix.deviance == pytest.approx(2 * (saturated - mix.loglik))
    assert (mix.n_params, mix.residual_df, mix.mixing) == (10, 36, "respondent")
    assert mix.bic == pytest.approx(-2 * mix.loglik + 10 * np.log(2_000))
    assert mix.bic_cells == pytest.approx(mix.deviance + 11 * np.log(48))


def test_classes_of_cells_and_their_predictions(cell_mix, frame):
    means, masses = plain.cell_means(cell_mix.params, check_cell_fit(cell_mix, frame))
    expected = np.tensordot(masses, means, 1)
    ranks = expected @ plain.RANKINGS / expected.sum(axis=1, keepdims=True)
    assert_allclose(cell_mix.predict({"group": ["x", "y"]}), ranks, atol=1e-8)
    assert (cell_mix.n_params, cell_mix.mixing) == (12, "cell")


def test_raw_em_errors_are_those_of_an_expanded_weighted_fit(mix, frame):
    copies = [frame.assign(first=own == 1, weight=mix.posterior[own]) for own in (1, 2)]
    expanded = rj.Rankings.from_ranks(pd.concat(copies, ignore_index=True), ITEMS, weights="weight")
    known, errors = rj.fit_pattern(expanded, "group + first"), mix.standard_errors("em")
    assert_allclose(mix.params.iloc[:9], known.params, atol=1e-6)
    assert_allclose(errors.iloc[:9], known.se, rtol=1e-6)
    assert errors.iloc[9] == pytest.approx((2_000 * mix.masses.prod()) ** -0.5)
    assert (errors < mix.se).all()


def test_likelihood_ratio_errors_match_a_constrained_refit(mix, frame):
    loglik, estimate = respondent_loglik(mix, frame), mix.params.to_numpy()
    held = optimize.minimize(lambda rest: -loglik(np.insert(rest, 3, 0)), np.delete(estimate, 3))
    errors = mix.standard_errors("likelihood_ratio", terms="group")
    assert list(errors.index) == [("group[T.y]", item) for item in "abc"]
    expected = abs(estimate[3]) / np.sqrt(2 * (mix.loglik + held.fun))
    assert errors.iloc[0] == pytest.approx(expected, rel=1e-5)


def test_sandwich_errors_match_squared_scores(data, mix, frame):
    def by_row(values):
        return np.log(plain.joint(pd.Series(values, mix.params.index), frame).sum(axis=1))

    influence = mix.cov.to_numpy() @ plain.gradient(by_row, mix.params.to_numpy())
    robust = rj.fit_mixture(data, "group", errors="sandwich")
    assert_allclose(robust.cov, influence @ influence.T, atol=1e-8)


@pytest.mark.slow
def test_class_specific_effects_and_membership_are_recovered():
    frame = survey(20_000, effects=(2, -1), slope=-0.8)
    data = rj.Rankings.from_ranks(frame, items=ITEMS)
    fit = rj.fit_mixture(data, "group", varying="group", membership="area")
    check_respondent_fit(fit, frame)
    truth = {("membership:Intercept", "class[1]"): 0.6, ("membership:area[T.v]", "class[1]"): -0.8}
    for item, one, two, effect in zip("abc", *plain.CLASS_LAMBDA, plain.GROUP_EFFECT, strict=False):
        truth |= {("Intercept", item): two, ("class[1]", item): one - two}
        truth |= {("group[T.y]", item): -effect, ("class[1]:group[T.y]", item): 3 * effect}
    assert_recovered(fit, truth)
    assert fit.test("class:group").df == 3
    assert max(fit.test(term).pvalue for term in ("class:group", "membership:area")) < 1e-10
    everything = rj.fit_mixture(data, "group", varying=True, membership="area")
    pd.testing.assert_series_equal(everything.params, fit.params)

    new = pd.DataFrame({"group": ["x", "y", "y"], "area": ["u", "u", "v"]})
    parts, priors = plain.class_parts(fit.params, new)
    probs = sum(priors[:, [at]] * plain.pattern_probs(lam) for at, (lam, _) in enumerate(parts))
    assert_allclose(fit.predict(new), probs @ plain.RANKINGS)
    assert_allclose(fit.predict(new, kind="first"), probs @ (plain.RANKINGS == 1))
    assert_allclose(fit.masses, plain.class_parts(fit.params, frame)[1].mean(axis=0))


@pytest.mark.slow
def test_top_k_answers(frame):
    depth = 1 + np.arange(len(frame))[:, None] % 3
    top = frame.assign(**frame[ITEMS].where(frame[ITEMS] <= depth))
    data = rj.Rankings.from_ranks(top, items=ITEMS, unranked="below")
    fit = rj.fit_mixture(data, "group")
    check_respondent_fit(fit, top)
    assert_recovered(fit, {("class[1]", "a"): 1.3, ("membership:Intercept", "class[1]"): 0.6})
    with pytest.raises(rj.DataError, match="needs complete answers"):
        rj.fit_mixture(data, "group", mixing="cell")


@pytest.mark.slow
def test_ratings_by_respondent_and_by_cell():
    frame = survey(patterns=RATINGS)
    data = rj.Rankings.from_ratings(frame, items=ITEMS)
    fit = rj.fit_mixture(data, "group", varying="tie")
    check_respondent_fit(fit, frame, patterns=RATINGS)
    assert_recovered(fit, {("class[1]", "a"): 1.3, ("tie", ""): 0, ("class[1]:tie", ""): 0})
    by_cell = rj.fit_mixture(data, "group", mixing="cell")
    means, masses = plain.cell_means(
        by_cell.params, check_cell_fit(by_cell, frame, RATINGS), RATINGS
    )
    expected = np.tensordot(masses, means, 1)
    alone = (RATINGS == 1) & ((RATINGS == 1).sum(axis=1, keepdims=True) == 1)
    first = by_cell.predict({"group": ["x", "y"]}, kind="first")
    assert_allclose(first, expected @ alone / expected.sum(axis=1, keepdims=True))


@pytest.mark.slow
def test_plackett_luce_of_top_k_and_full_rankings():
    frame = survey(8_000, probs=lambda lam, _: plain.luce_probs(2 * lam))
    depth = 2 + 2 * (np.arange(len(frame))[:, None] % 2)
    frame = frame.assign(**frame[ITEMS].where(frame[ITEMS] <= depth))
    data = rj.Rankings.from_ranks(frame, items=ITEMS, unranked="below")
    fit = rj.fit_mixture(data, "group", model="plackett_luce")
    check_respondent_fit(fit, frame, probs=plain.luce_probs)
    assert_recovered(fit, {("class[1]", "a"): 2.6, ("group[T.y]", "a"): 0.4})


def test_worths_by_class_have_delta_method_errors(mix):
    new = pd.DataFrame({"group": ["x", "y"], "area": "u"})

    def worths(values):
        parts, _ = plain.class_parts(pd.Series(values, mix.params.index), new)
        return np.stack([plain.softmax(2 * lam, axis=1) for lam, _ in parts], axis=1).ravel()

    table, slopes = mix.worths(), plain.gradient(worths, mix.params.to_numpy())
    assert table.index.names == ["group", "class", "item"]
    assert_allclose(table["worth"], worths(mix.params.to_numpy()))
    assert_allclose(table["se"] ** 2, np.diag(slopes.T @ mix.cov.to_numpy() @ slopes), rtol=1e-6)


def test_simulated_respondents_follow_the_mixture(mix):
    new = pd.DataFrame({"group": ["y"] * 20_000, "area": "u"})
    drawn = mix.simulate(newdata=new, seed=1).ranks
    parts, priors = plain.class_parts(mix.params, new[:1])
    probs = priors[0] @ np.vstack([plain.pattern_probs(lam) for lam, _ in parts])
    assert stats.chisquare(plain.matches(drawn).sum(axis=0), 20_000 * probs).pvalue > 1e-4
    assert drawn.equals(mix.simulate(newdata=new, seed=1).ranks)
    assert not drawn.equals(mix.simulate(newdata=new, seed=2).ranks)


def test_simulated_cells_each_follow_one_class(cell_mix):
    new = pd.DataFrame({"group": ["x"] * 200_000})
    counts = plain.matches(cell_mix.simulate(newdata=new).ranks).sum(axis=0)
    means = plain.cell_means(cell_mix.params, np.zeros(2))[0][:, 0]
    # The total is fixed, so the counts are the means of the cells' classes times one factor.
    scaled = means * (counts.max() / means[:, counts.argmax()])[:, None, None]
    assert (np.abs(counts - scaled) / np.sqrt(scaled)).min(axis=1).max(axis=1).min() < 5
