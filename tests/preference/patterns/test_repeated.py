import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj
from tests.preference.patterns import enumeration as by_hand
from tests.preference.patterns.enumeration import NAMES, as_comparisons, as_ratings, signs


@pytest.fixture(scope="module")
def panel():
    """Top-two answers of four items in two waves, each of which some people miss."""
    random, utility = by_hand.tastes(300, 4, seed=0)
    frames, y = [], np.full((300, 12), np.nan)
    for wave, rows in enumerate((np.arange(280), random.permutation(np.arange(40, 300)))):
        noisy = utility + wave * np.eye(4)[2] + random.gumbel(size=utility.shape)
        ranks = pd.DataFrame(noisy, columns=NAMES[:4]).rank(axis=1, ascending=False).iloc[rows]
        own = signs(ranks.clip(upper=3))
        y[rows, 6 * wave : 6 * wave + 6] = np.where(own == 0, np.nan, own)
        frames.append(ranks.where(ranks < 3).assign(id=rows + 1000).reset_index(drop=True))
    waves = [rj.Rankings.from_ranks(frame, NAMES[:4], unranked="below") for frame in frames]
    return frames, waves, y, rj.fit_repeated(waves, respondent="id")


def test_missed_waves_and_unranked_tails_are_summed_out(panel):
    _, _, y, fit = panel
    histories, probs = by_hand.panel(dict(fit.params), by_hand.ranking_patterns(4), 4, 2)
    assert_allclose(fit.loglik, by_hand.loglik(y, histories, probs), rtol=1e-12)
    assert (fit.total_weight, fit.errors) == (300, "hessian")
    second_wave = histories[:, 6:]
    rank_of_a = 2.5 - probs @ second_wave[:, [0, 1, 3]].sum(axis=1) / 2
    assert_allclose(fit.expected_ranks().loc[2, "A"], rank_of_a)
    a_first = probs @ (second_wave[:, [0, 1, 3]] == 1).all(axis=1)
    assert_allclose(fit.predict({"occasion": 2}, kind="first")["A"], a_first)


@pytest.mark.slow
def test_change(panel):
    _, waves, y, fit = panel
    contrasts = [{("occasion[2]", x): 1, ("occasion[1]", x): -1} for x in NAMES[:3]]
    test = fit.test_change()
    assert test.df == 3
    assert_allclose(test.statistic, fit.test(contrasts).statistic)
    same = rj.fit_repeated(waves, respondent="id", change=False)
    null = dict(same.params)
    null |= {(f"occasion[{at}]", x): null["Intercept", x] for at in (1, 2) for x in NAMES[:3]}
    gain = fit.loglik - by_hand.loglik(y, *by_hand.panel(null, by_hand.ranking_patterns(4), 4, 2))
    assert_allclose(rj.anova(same, fit).iloc[1][["statistic", "df"]].astype(float), [2 * gain, 3])

    def change_of_c(p):
        return 2 * (
            p["occasion[2]", "C"] - p["occasion[1]", "C"] - (p.values[3:6] - p.values[:3]).sum() / 4
        )

    expected = fit.transform(change_of_c).tidy()[["estimate", "se"]].iloc[0]
    assert_allclose(fit.changes().loc[(2, "C"), ["change", "se"]], expected)
    with pytest.raises(rj.DataError, match="no terms for change"):
        same.test_change()


def test_one_long_table_and_a_design_on_respondents(panel):
    frames, waves, _, fit = panel
    people = pd.DataFrame(
        {"w": 1 + np.arange(300) % 4, "town": np.arange(300) // 10}, 1000 + np.arange(300)
    )
    long = (
        pd.concat(frames, keys=["before", "after"], names=["wave"])
        .reset_index(0)
        .reset_index(drop=True)
    )
    long = long.join(people, on="id")
    data = rj.Rankings.from_ranks(long, NAMES[:4], unranked="below", respondent="id")
    assert_allclose(rj.fit_repeated(data, occasion="wave").tidy(), fit.tidy(), atol=1e-9)
    designs = (rj.Design(table, weights="w", clusters="town") for table in (long, people))
    by_row = rj.fit_repeated(data, occasion="wave", design=next(designs))
    by_person = rj.fit_repeated(waves, respondent="id", design=next(designs))
    assert by_person.errors == "design"
    assert_allclose(by_person.tidy(), by_row.tidy(), atol=1e-8)
    shuffled = people.reset_index(names="id").sample(frac=1, random_state=0, ignore_index=True)
    design = rj.Design(shuffled, weights="w", clusters="town")
    assert_allclose(rj.fit_repeated(waves, respondent="id", design=design).se, by_row.se)
    with pytest.raises(rj.DataError, match="no one row for respondent"):
        rj.fit_repeated(waves, respondent="id", design=rj.Design(shuffled[["w"]], weights="w"))


def test_simulated_people_keep_their_waves(panel):
    *_, fit = panel
    drawn = fit.simulate(3000, seed=1)
    assert drawn.covariates["id"].nunique() == 3000 and (drawn.ranks.count(axis=1) == 2).all()
    first = (drawn.ranks["C"] == 1).groupby(drawn.covariates["occasion"], observed=True).mean()
    expected = fit.predict({"occasion": [1, 2]}, kind="first")["C"]
    assert_allclose(first, expected, atol=4 * 0.5 / 2600**0.5)


@pytest.mark.slow
def test_pairs_on_three_occasions_with_a_covariate_that_changes():
    random, utility = by_hand.tastes(200, 3, seed=2)
    y = [by_hand.noisy_pairs(random, utility, blank=0.1) for _ in range(3)]
    works = np.arange(200)[:, None] % 4 > np.arange(3)
    waves = [as_comparisons(each, 3, works=1 * own) for each, own in zip(y, works.T, strict=True)]
    fit, total = rj.fit_repeated(waves, "works"), 0
    for group in range(4):
        params = dict(fit.params)
        for at, x in itertools.product(range(1, group + 1), "AB"):
            params[f"occasion[{at}]", x] += params[f"occasion[{at}]:works", x]
        model = by_hand.panel(params, by_hand.free_patterns(3), 3, 3)
        total += by_hand.loglik(np.hstack(y)[group::4], *model)
    assert_allclose([fit.loglik, fit.score(waves).sum()], total, rtol=1e-12)
    assert fit.test_change().df == 8


@pytest.mark.slow
def test_the_pseudo_likelihood_is_each_item_given_the_others():
    random, utility = by_hand.tastes(250, 3, seed=3)
    ratings = [by_hand.noisy_ratings(random, utility) for _ in range(2)]
    fit = rj.fit_repeated(list(map(as_ratings, ratings)), dependence=True, likelihood="pseudo")
    model = by_hand.panel(dict(fit.params), by_hand.rating_patterns(3, 3), 3, 2)
    y = np.hstack(list(map(signs, ratings)))
    assert_allclose(fit.loglik, by_hand.pseudo_loglik(y, *model, 3, ordered=True))


def test_linking_waves(panel):
    frames, waves, _, _ = panel
    aged = rj.Rankings.from_ranks(
        frames[0].assign(age=frames[0]["id"] % 7), NAMES[:4], unranked="below"
    )
    linked = rj.link_occasions({"May": aged, "June": waves[1]}, respondent="id").covariates
    assert linked["occasion"].cat.categories.tolist() == ["May", "June"]
    assert linked["age"].equals((linked["id"] % 7).where(linked["id"] < 1280))

    renamed = rj.Rankings.from_ranks(
        frames[1].add_suffix("2"), ["A2", "B2", "C2", "D2"], unranked="below"
    )
    with pytest.warns(rj.DataWarning, match="in that order"):
        assert rj.link_occasions([aged, renamed]).items == NAMES[:4]
    strangers = rj.Rankings.from_ranks(
        frames[1].assign(id=-frames[1]["id"]), NAMES[:4], unranked="below"
    )
    twice = rj.Rankings.from_ranks(frames[1].assign(id=1050), NAMES[:4], unranked="below")
    cases = [
        ([aged], "2 to 50 occasions"),
        (aged, "Pass a list"),
        ([aged, frames[1]], "only Rankings or only Comparisons"),
        ([aged, strangers], "No respondent appears in two waves"),
        ([aged, twice], "two answers of one person"),
    ]
    for given, message in cases:
        with pytest.raises(rj.DataError, match=message):
            rj.fit_repeated(given, respondent="id")
