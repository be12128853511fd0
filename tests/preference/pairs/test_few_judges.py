"""Items and levels that few clusters saw, on simulated matches."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import linalg, special, stats

import rankjax as rj

YEW = ("Intercept", "Yew")


def matches(judges_of_yew, wins=7):
    """Sixty judges compare three trees; Yew meets Oak once for each of ``judges_of_yew``."""
    rng = np.random.default_rng(0)
    first = rng.integers(3, size=720)
    names = np.array(["Ash", "Elm", "Oak"])[[first, (first + rng.integers(1, 3, 720)) % 3]]
    winner = np.where(rng.random(720) < 0.5, *names)
    common = {"first": names[0], "second": names[1], "winner": winner}
    winner = np.where(np.arange(len(judges_of_yew)) < wins, "Yew", "Oak")
    rare = pd.DataFrame({"first": "Yew", "second": "Oak", "winner": winner, "judge": judges_of_yew})
    frame = pd.DataFrame(common).assign(judge=np.arange(720) // 12)
    return pd.concat([frame, rare], ignore_index=True)


def fit(frame, formula=None, reference="Oak", **options):
    pairs = rj.Comparisons.from_frame(frame, winner="winner", respondent="judge")
    return rj.fit_bradley_terry(pairs, formula, reference=reference, **options)


@pytest.mark.parametrize("method", ["sandwich", "linearisation", "jackknife"])
def test_an_item_that_one_judge_alone_saw_is_named_and_has_no_tiny_error(method):
    frame = matches([99] * 12)
    design = None if method == "sandwich" else rj.Design(frame, clusters="judge")
    design = design.replicate() if method == "jackknife" else design
    with pytest.warns(rj.DataWarning) as told:
        found = fit(frame, design=design)
    assert "alone saw item 'Yew'" in found.notes[-1]
    assert ("1 of 61 replicates" in str(told[0].message)) == (method == "jackknife")
    assert found.se[YEW] == approx(np.sqrt(1 / 7 + 1 / 5), rel=0.01)
    assert found.df[YEW] == approx(1, abs=0.01)
    assert found.df["Intercept", "Ash"] == found.design_df


def test_a_lone_reference_item_spoils_only_what_depends_on_it():
    frame = matches([99] * 12)
    with pytest.warns(rj.DataWarning, match="alone saw item 'Yew'"):
        one, other = fit(frame, reference="Yew"), fit(frame)
    assert one.se.min() > 0.58
    for table in "odds", "worths", "leaderboard":
        ends = [getattr(each, table)()[["lower", "upper"]].sort_index() for each in (one, other)]
        assert_allclose(*ends, rtol=1e-3)
    odds = one.odds().loc["Ash", "Oak"]
    assert_allclose(np.log(odds[1:]), other.conf_int().loc["Intercept", "Ash"], rtol=1e-6)


def test_a_lone_baseline_level_is_named():
    frame = matches([]).assign(site=lambda rows: np.where(rows["judge"] == 0, "alp", "bay"))
    with pytest.warns(rj.DataWarning, match="alone saw level 'alp' of 'site'"):
        found = fit(frame, "site")
    assert (found.se > 0.8 * found.standard_errors("hessian")).all()


def test_intervals_of_an_item_that_three_judges_saw_allow_for_that():
    found = fit(matches(np.repeat([97, 98, 99], 4)))
    # The sandwich has two degrees of freedom, and two thirds of the true variance.
    multiple = stats.t.ppf(0.975, 2) / np.sqrt(2 / 3)
    assert stats.t.ppf(0.975, found.df[YEW]) == approx(multiple)
    assert_allclose(np.log(found.odds().loc["Yew", "Oak"][1:]), found.conf_int().loc[YEW])
    assert found.test(YEW).pvalue == approx(found.tidy()["pvalue"][YEW])
    assert found.transform(lambda p: 2 * p[YEW]).df.item() == approx(found.df[YEW])
    worth = found.worths().loc["Yew"]
    margin = special.logit(worth["upper"]) - special.logit(worth["worth"])
    assert margin * worth["worth"] * (1 - worth["worth"]) / worth["se"] == approx(multiple, rel=0.1)


def test_cr2_is_that_of_the_weighted_logistic_regression():
    frame = matches([0, 0, 0, 1, 1, 1, 1, 1, 2, 2, 3, 3])
    found, items = fit(frame, errors="cr2"), ["Ash", "Elm", "Yew"]
    x = pd.get_dummies(frame["first"], dtype=float).sub(
        pd.get_dummies(frame["second"], dtype=float), fill_value=0
    )[items]
    chance = special.expit(x.to_numpy() @ found.params["Intercept"][items].to_numpy())
    root = np.sqrt(chance * (1 - chance))
    x, residuals = x.to_numpy() * root[:, None], ((frame.winner == frame["first"]) - chance) / root
    bread, totals = np.linalg.inv(x.T @ x), []
    for own in frame.groupby("judge").indices.values():
        gain = linalg.fractional_matrix_power(np.eye(len(own)) - x[own] @ bread @ x[own].T, -0.5)
        totals.append(bread @ x[own].T @ gain @ residuals.to_numpy()[own])
    expected = np.linalg.norm(totals, axis=0)
    assert_allclose(found.se["Intercept"][items], expected, rtol=1e-6)
    assert_allclose(fit(frame).standard_errors("cr2"), found.se)
    designed = fit(frame, errors="cr2", design=rj.Design(frame, clusters="judge"))
    assert_allclose(designed.tidy(), found.tidy(), rtol=1e-5)
    assert 2 < found.df[YEW] < 3


def test_replicates_without_a_finite_fit_are_counted_and_set_no_error():
    frame = matches(np.arange(6), wins=4)
    design = rj.Design(frame, clusters="judge").replicate("bootstrap", replicates=60)
    weights = design.replicate_weights().to_numpy()[720:]
    failed = ((weights[:4].sum(axis=0) == 0) | (weights[4:].sum(axis=0) == 0)).sum()
    with pytest.warns(rj.DataWarning, match=rf"{failed} of 60 .* of \('Intercept', 'Yew'\), as"):
        found = fit(frame, design=design)
    assert found.se[YEW] == approx(np.sqrt(1 / 4 + 1 / 2), rel=0.25)


def test_negative_replicate_weights_enter_the_fit():
    frame = matches(np.arange(12))
    table = np.random.default_rng(0).uniform(0.7, 1.3, (len(frame), 4))
    table[-1, 0] = -0.5
    design = rj.Design.from_replicates(frame, weights=None, replicates=table, method="brr")
    log_odds = np.log(table[720:727].sum(axis=0) / table[727:].sum(axis=0))
    expected = np.sqrt(np.mean((log_odds - np.log(7 / 5)) ** 2))
    assert fit(frame, design=design).se[YEW] == approx(expected)
