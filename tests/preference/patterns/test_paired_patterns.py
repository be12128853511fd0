from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chisquare

import rankjax as rj
from rankjax.preference.families import paired_draws
from rankjax.preference.families.paired_terms import PatternTerms
from rankjax.runtime.computing import compute
from tests.preference.patterns import enumeration as by_hand
from tests.preference.patterns.enumeration import NAMES, as_comparisons, energies, shares


def answers(items, size=300, blank=0.0):
    return by_hand.noisy_pairs(*by_hand.tastes(size, items, seed=items), blank=blank)


@pytest.mark.slow
def test_five_items_are_summed_by_halves_with_few_and_many_gaps():
    y, patterns = answers(5, 60, blank=0.1), by_hand.free_patterns(5)
    y[:3, 1:] = np.nan
    fit = rj.fit_paired_pattern(as_comparisons(y, 5))
    kernel = fit._study.likelihood.model.kernel
    assert kernel.terms.route == "halves" and all(kernel.counts)
    probs = shares(energies(dict(fit.params), patterns, 5))
    assert_allclose(fit.loglik, by_hand.loglik(y, patterns, probs), rtol=1e-12)

    asked = pd.DataFrame({"first": ["A", "E"], "second": ["C", "B"]})
    expected = [
        [probs @ (patterns[:, at] == sign * k) for k in (1, 0, -1)]
        for at, sign in ((1, 1), (7, -1))
    ]
    assert_allclose(fit.predict(asked).iloc[:, 2:], expected, atol=1e-12)

    drawn = by_hand.pairs_of(fit.simulate(newdata=as_comparisons(np.ones((20_000, 10)), 5)))
    products = patterns.T @ (patterns * probs[:, None])
    assert_allclose(drawn.T @ drawn / len(drawn), products, atol=4.5 / len(drawn) ** 0.5)


def test_gaps_in_several_pairs_that_depend_on_their_own_answers():
    random, utility = by_hand.tastes(500, 4, seed=1)
    y, patterns = by_hand.noisy_pairs(random, utility), by_hand.free_patterns(4)
    y[(random.random(y.shape) < 0.1 + 0.15 * (y == -1)) & (np.arange(6) < 2)] = np.nan
    gaps, consistent = np.isnan(y), by_hand.agree(y, patterns)

    def loglik(params):
        odds = np.array(
            [
                params.get(("missing", pair), 0) + params.get(("missing_answer", pair), 0) * answer
                for pair, answer in zip(["A-B", "A-C", *"...."], patterns.T, strict=True)
            ]
        )
        own = energies(params, patterns, 4)
        total = np.exp(own[None] + by_hand.free_patterns(4, (0, 1)) @ odds).sum()
        return np.log((np.exp(own[None] + gaps @ odds) * consistent).sum(axis=1) / total).sum()

    fit = rj.fit_paired_pattern(as_comparisons(y, 4), dependence="common", missing="pair_answer")
    assert fit.params["missing_answer"].index.tolist() == ["A-B", "A-C"]
    assert_allclose(fit.loglik, loglik(dict(fit.params)), rtol=1e-12)
    assert_allclose(by_hand.slopes(loglik, fit.params), 0, atol=1e-4)


@pytest.mark.slow
def test_gaps_that_depend_on_whether_an_item_would_have_won():
    random, utility = by_hand.tastes(500, 4, seed=1)
    y, patterns, pairs = (
        by_hand.noisy_pairs(random, utility),
        by_hand.free_patterns(4),
        by_hand.pair_list(4),
    )
    y[random.random(y.shape) < 0.1 + 0.15 * (y == -1)] = np.nan
    y = y[~np.isnan(y).all(axis=1)]
    gaps, consistent = np.isnan(y), by_hand.agree(y, patterns)
    every_gap = by_hand.free_patterns(4, (0, 1))

    def loglik(params):
        rate, answer = (
            [params.get((term, x), 0) for x in NAMES] for term in ("missing", "missing_answer")
        )
        odds = [
            rate[i] + rate[j] + (answer[i] - answer[j]) * patterns[:, at]
            for at, (i, j) in enumerate(pairs)
        ]
        own = energies(params, patterns, 4)
        total = np.exp(own[None] + every_gap @ odds).sum()
        return np.log(
            (np.exp(own[None] + gaps @ np.array(odds)) * consistent).sum(axis=1) / total
        ).sum()

    data = as_comparisons(y, 4)
    fit = rj.fit_paired_pattern(data, dependence="common", missing="item_answer")
    assert fit.params["missing_answer"].index.tolist() == NAMES[:3]
    assert_allclose(fit.loglik, loglik(dict(fit.params)), rtol=1e-12)
    assert_allclose(by_hand.slopes(loglik, fit.params), 0, atol=1e-4)


@pytest.mark.slow
def test_a_row_a_pair_gives_the_fit_of_a_row_a_respondent():
    y, weights = answers(4, blank=0.1), 1 + np.arange(300) % 3
    wide = as_comparisons(y, 4, weights, age=np.arange(300) % 2)
    long = wide.outcomes.join(wide.covariates).assign(w=wide.weights).reset_index(names="who")
    long["winner"] = (
        long["first"].where(long["first_wins"] > 0, long["second"]).mask(long["ties"] > 0, "tie")
    )
    long.loc[::2, ["first", "second"]] = long.loc[::2, ["second", "first"]].to_numpy()
    long = rj.Comparisons.from_frame(
        long.sample(frac=1, random_state=0), respondent="who", weights="w"
    )
    one, two = (rj.fit_paired_pattern(data, "age", dependence="common") for data in (wide, long))
    assert_allclose(two.tidy(), one.tidy(), atol=1e-9)
    assert_allclose([two.bic, two.deviance], [one.bic, one.deviance])
    assert_allclose(two.standard_errors("sandwich"), one.standard_errors("sandwich"))
    assert_allclose(two.score(long).groupby(long.covariates["who"]).sum(), one.score(wide))


def test_the_pseudo_likelihood_is_each_pair_given_the_others():
    y, patterns = answers(4), by_hand.free_patterns(4)
    fit = rj.fit_paired_pattern(as_comparisons(y, 4), likelihood="pseudo")
    probs = shares(energies(dict(fit.params), patterns, 4))
    assert_allclose(fit.loglik, by_hand.pseudo_loglik(y, patterns, probs, 4, ordered=False))
    assert (fit.likelihood, fit.errors) == ("pseudo", "sandwich")
    assert "pseudo-likelihood" in str(fit.summary())
    with pytest.raises(rj.DataError, match="needs a true likelihood"):
        _ = fit.aic


def test_past_the_limit_the_pseudo_likelihood_takes_over_and_says_what_it_leaves_out():
    data = as_comparisons(answers(9, 100, blank=0.01), 9)
    with pytest.warns(rj.DataWarning, match=r"uses \d+% of what was answered"):
        fit = rj.fit_paired_pattern(data, dependence="common")
    assert fit.likelihood == "pseudo" and any("% of what" in note for note in fit.notes)
    for refused in (
        lambda: fit.score(data),
        fit.predict,
        lambda: rj.fit_paired_pattern(data, likelihood="exact"),
    ):
        with pytest.raises(rj.DataError, match=r"past (its|the) limit"):
            refused()


@pytest.mark.parametrize("ordered", [False, True])
def test_chains_and_exact_draws_follow_the_model(ordered):
    terms = PatternTerms(3, 2, ordered, True, 2 if ordered else None, dependent=True, carried=True)
    extra = {"tie": np.array([0.3, -0.2]), "dependence": np.array(0.4), "carry_over": np.array(0.5)}
    params = {("tie", 1): 0.3, ("tie", 2): -0.2, ("dependence", ""): 0.4, ("carry_over", ""): 0.5}
    params |= {("occasion[1]", "A"): 0.3, ("occasion[2]", "B"): -0.2}
    patterns = by_hand.rating_patterns(3, 2) if ordered else by_hand.free_patterns(3)
    histories, probs = by_hand.panel(params, patterns, 3, 2)
    utility, random = np.tile([[0.3, 0, 0], [0, -0.2, 0]], (2000, 1, 1)), np.random.default_rng(0)
    with compute() as runtime:
        exact = paired_draws.draw(
            runtime, terms, utility, extra, np.zeros((2000, 2, 3), bool), random
        )
    for drawn in (exact, paired_draws._by_chains(terms, utility, extra, random)):
        counts = by_hand.agree(drawn.reshape(2000, 6).astype(float), histories).sum(axis=0)
        groups = np.where(probs > 0.004, 1 + np.arange(len(probs)), 0)
        seen, due = (
            np.bincount(groups, each)[np.unique(groups)] for each in (counts, 2000 * probs)
        )
        assert chisquare(seen, due).pvalue > 1e-3


def test_refusals():
    y = answers(4, 40, blank=0.1)
    data, whole = as_comparisons(y, 4), as_comparisons(answers(4, 40), 4)
    games = pd.DataFrame(
        {"first": list("AAB"), "second": list("BBC"), "winner": list("ABC"), "who": 1}
    )
    ranks = rj.datasets.simulated_panel(30)[0]
    cases = [
        (rj.Comparisons.from_frame(games), {}, "name no respondent"),
        (rj.Comparisons.from_frame(games, respondent="who"), {}, "more than one answer"),
        (whole, {"missing": "item"}, "No pair is missing"),
        (whole, {"missing": "shift"}, "No respondent leaves a gap"),
        (data, {"missing": "pair", "missing_terms": [("B", "A")]}, "Nobody leaves a gap at 'A-B'"),
        (data, {"missing": "item", "missing_terms": "Z"}, "'Z'"),
        (data, {"missing_terms": "A"}, "by item or by pair"),
        (data, {"missing": "pair_answer", "dependence": False}, "needs it"),
        (data, {"missing": "item", "likelihood": "pseudo"}, "need the exact likelihood"),
        (as_comparisons(by_hand.signs(ranks.ranks), 4), {}, "nobody gives some cycle"),
        (data, {"dependence": "all"}, "dependence"),
        (ranks, {}, "transitivity"),
        (
            replace(ranks, _codes=ranks._codes * np.int16([1, 1, 1, 0]), unranked="unseen"),
            {},
            "unranked='missing'",
        ),
    ]
    for given, options, message in cases:
        with pytest.raises(rj.DataError, match=message):
            rj.fit_paired_pattern(given, **options)


@pytest.mark.slow
def test_classes_of_independent_pairs_are_those_of_the_bradley_terry_model():
    data = rj.datasets.simulated_pairs(100)
    whole = rj.fit_mixture(data, model=rj.PairedPattern(dependence=False), starts=2)
    table = data.outcomes
    lam, probs = np.log(whole.worths()["worth"]) / 2, []
    for own in (1, 2):
        lead = lam[own][table["first"]].to_numpy() - lam[own][table["second"]].to_numpy()
        odds = np.exp([lead, -lead, 0 * lead + whole.params["tie", ""]]).T
        told = (odds * table[["first_wins", "second_wins", "ties"]]).sum(axis=1) / odds.sum(axis=1)
        probs.append(whole.masses[own] * told.groupby(level=0).prod())
    assert_allclose(whole.loglik, np.log(sum(probs)).sum())


@pytest.mark.slow
def test_a_check_tabulates_the_told_pairs():
    y = answers(4, blank=0.1)
    fit = rj.fit_paired_pattern(as_comparisons(y, 4, 1 + np.arange(300) % 3), dependence="common")
    told, weights = ~np.isnan(y[:, 2]), 1 + np.arange(300) % 3
    observed = fit.check(draws=19).pairs.loc[("B", "C"), "observed"]
    assert_allclose(observed, np.average(y[told, 2] == 1, weights=weights[told]))
