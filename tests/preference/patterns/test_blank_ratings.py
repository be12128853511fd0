import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj
from rankjax.preference.families import pattern_blanks
from tests.preference.patterns import enumeration as by_hand
from tests.preference.patterns.enumeration import NAMES, as_ratings, energies, shares, signs


def blanked(values, random):
    values[:, 2:][random.random(values[:, 2:].shape) < 0.3] = np.nan
    return random.permuted(values, axis=1)


@pytest.fixture(scope="module")
def ratings():
    random, utility = by_hand.tastes(150, 5, seed=0)
    return blanked(by_hand.noisy_ratings(random, utility), random)


@pytest.fixture(scope="module")
def ranks():
    random, utility = by_hand.tastes(150, 5, seed=1)
    return pd.DataFrame(blanked(utility, random), columns=NAMES[:5]).rank(axis=1)


def test_dependent_ratings_are_summed_over_the_orders_of_all_items(ratings):
    patterns = by_hand.rating_patterns(5, 3)
    consistent = by_hand.agree(signs(ratings), patterns)

    def loglik(params):
        return np.log(consistent @ shares(energies(params, patterns, 5))).sum()

    fit = rj.fit_pattern(as_ratings(ratings, "missing"), dependence="common")
    assert_allclose(fit.loglik, loglik(dict(fit.params)), rtol=1e-12)
    assert_allclose(by_hand.slopes(loglik, fit.params), 0, atol=1e-4)
    assert "summed out" in str(fit.summary())
    drawn = fit.simulate().ranks
    assert np.array_equal(drawn.isna(), np.isnan(ratings))
    assert drawn.equals(drawn.rank(axis=1, method="min"))


@pytest.mark.parametrize("worth_a_group", [0, 10**12], ids=["by blanks", "together"])
def test_blank_ranks(ranks, monkeypatch, worth_a_group):
    monkeypatch.setattr(pattern_blanks, "_WORTH_A_GROUP", worth_a_group)
    data, patterns = rj.Rankings.from_ranks(ranks, unranked="missing"), by_hand.ranking_patterns(5)
    fit = rj.fit_pattern(data)
    probs = shares(energies(dict(fit.params), patterns, 5))
    assert_allclose(fit.loglik, by_hand.loglik(signs(ranks), patterns, probs), rtol=1e-12)
    # Summing an item out of the Plackett–Luce model leaves that model of the other items.
    luce = rj.fit_plackett_luce(data)
    worth = np.append(np.exp(luce.params), 1)
    places = np.array(
        [
            [
                sum(
                    (row[at] < 0) * (i == k) + (row[at] > 0) * (j == k)
                    for at, (i, j) in enumerate(by_hand.pair_list(5))
                )
                for k in range(5)
            ]
            for row in patterns
        ]
    )
    ordered = worth[places.argsort(axis=1)]
    probs = (ordered / ordered[:, ::-1].cumsum(axis=1)[:, ::-1]).prod(axis=1)
    assert_allclose(luce.loglik, by_hand.loglik(signs(ranks), patterns, probs))


def test_methods_that_cannot_sum_blanks_out_say_why(ratings, ranks):
    class Own(rj.Family):
        def log_prob(self, utility, ranks, extra):
            return utility[0]

    rated, ranked = (
        as_ratings(ratings, "missing"),
        rj.Rankings.from_ranks(ranks, unranked="missing"),
    )
    cases = [
        (lambda: rj.fit_plackett_luce(rated), "cannot sum blanks out"),
        (lambda: rj.fit_model(ranked, model=Own()), "cannot sum blanks out"),
        (lambda: rj.fit_pattern(rated, likelihood="swap"), "where the blank items stand"),
        (lambda: rj.fit_mixture(rated, mixing="cell"), "complete"),
        (lambda: rj.mean_ranks(rated), "complete"),
        (lambda: rj.friedman(rated), "drop_incomplete"),
    ]
    for refused, message in cases:
        with pytest.raises(rj.DataError, match=message):
            refused()
