"""Every kind of answer against the likelihood that enumeration gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankjax as rj
from tests.preference.rankings import enumeration
from tests.preference.rankings.enumeration import Likelihood, gradient, hessian
from tests.preference.rankings.samples import CASES, FITS, ITEMS, by_group, read, survey, typed


@pytest.fixture(scope="module", params=CASES, ids=" of ".join)
def case(request):
    model, kind = request.param
    frame = survey(kind)
    return model, kind, frame, FITS[model](read(frame, kind, weights="w"), "g")


def test_the_fit_maximises_the_enumerated_likelihood(case):
    model, kind, frame, fit = case
    by_row = Likelihood(read(frame, kind), model).of_params(by_group(frame))
    weights, at = frame["w"].to_numpy(), fit.params.to_numpy()

    def total(params):
        return weights @ by_row(params)

    assert fit.converged
    assert (fit.n_obs, fit.n_dropped) == (len(frame), 0)
    assert_allclose(fit.loglik, total(at), rtol=1e-11)
    assert_allclose(gradient(total, at), 0, atol=1e-6)
    assert_allclose(np.linalg.inv(fit.cov), -hessian(total, at), atol=1e-3)


def test_relabelling_items_and_reordering_rows_change_nothing(case):
    model, kind, frame, fit = case
    names = {"c": "$c$", "a": "<b>a", "d": 4, "b": "b b"}
    shuffled = frame.sample(frac=1, random_state=0).rename(columns=names)
    other = FITS[model](read(shuffled, kind, list(names.values()), weights="w"), "g")
    assert_allclose([other.loglik, other.deviance], [fit.loglik, fit.deviance], rtol=1e-10)
    expected = fit.worths().rename(index=names, level="item")
    assert_allclose(other.worths().loc[list(expected.index)], expected, atol=1e-8)


def test_a_weight_of_two_is_a_repeated_row(case):
    model, kind, frame, _ = case
    twice = 1 + (np.arange(len(frame)) % 3 == 0)
    weighted = FITS[model](read(frame, kind, weights=twice), "g")
    repeated = FITS[model](read(frame.loc[frame.index.repeat(twice)], kind), "g")
    assert_allclose(weighted.tidy(), repeated.tidy(), atol=1e-10)
    assert_allclose([weighted.deviance, weighted.bic], [repeated.deviance, repeated.bic])


def possible_answers(case, items):
    """The orders of some items, and their probabilities in group v."""
    model, kind, frame, fit = case
    levels = Likelihood(read(frame, kind), model).levels
    log_worth = np.log(fit.worths().loc["v", "worth"][items].to_numpy())
    probs = np.exp(
        enumeration.log_probs(model, log_worth, fit.params.iloc[-1] * bool(levels), levels)
    )
    return enumeration.orders(len(items), levels), probs


def check_predictions(case, items):
    fit, (orders, probs) = case[-1], possible_answers(case, items)
    alone_first = (orders == 0) & ((orders == 0).sum(axis=1, keepdims=True) == 1)
    mean_ranks = probs @ enumeration.mid_ranks(orders)
    assert_allclose(fit.predict({"g": "v"}, items=items).iloc[0], mean_ranks)
    assert_allclose(fit.predict({"g": "v"}, items=items, kind="first").iloc[0], probs @ alone_first)
    assert_allclose(fit.expected_ranks(items=items).loc["v"], mean_ranks)


def test_predictions_are_enumerated_means(case):
    check_predictions(case, ITEMS)
    if case[1] in ("subsets", "ratings, blanks unseen"):
        check_predictions(case, ["d", "b"])


def test_simulated_rankings_have_the_enumerated_distribution(case):
    orders, probs = possible_answers(case, ITEMS)
    drawn = case[-1].simulate(20_000, newdata={"g": "v"}).ranks
    dense = drawn.rank(axis=1, method="dense").to_numpy() - 1
    counts = (dense[:, None] == orders[None]).all(axis=2).sum(axis=0)
    assert stats.chisquare(counts, len(drawn) * probs).pvalue > 1e-4


def test_simulated_answers_are_of_the_fitted_kind_and_follow_the_model(case):
    model, kind, _, fit = case
    simulated = fit.simulate(30_000)
    assert simulated.ranks.isna().any(axis=None) == (
        kind.startswith(("top-k", "subsets")) or kind.endswith("unseen")
    )
    # Scores have mean zero at the truth, which checks the draws without compiling another fit.
    frame = simulated.ranks.assign(g=simulated.covariates["g"])
    counts = frame.value_counts(dropna=False).reset_index()
    distinct = rj.Rankings.from_ranks(
        counts, ITEMS, unranked=simulated.unranked, ties=simulated.ties
    )
    likelihood = Likelihood(distinct, model)
    if simulated.scale_points is not None:
        likelihood = Likelihood(
            rj.Rankings.from_ratings(
                counts[ITEMS].rank(axis=1, method="dense"),
                scale=range(1, simulated.scale_points + 1),
                unranked="unseen",
            )
        )
    scores = gradient(likelihood.of_params(by_group(counts)), fit.params)
    total, spread = counts["count"] @ scores, scores.T * counts["count"].to_numpy() @ scores
    assert stats.chi2.sf(total @ np.linalg.solve(spread, total), len(total)) > 1e-4


@pytest.mark.parametrize(
    ("model", "rules", "answers"),
    [
        ("pattern", {}, "a b c, a c b, b a c, b c a, c a b, c b a"),
        ("pattern", {"unranked": "below"}, "a, b, c"),
        ("plackett_luce", {"unranked": "below"}, "a, b, c"),
        ("pattern", {"ties": "unknown"}, "a=b c, a=c b, b=c a"),
        ("pattern", {"ties": "equal"}, "a b, b a, a=b"),
    ],
)
def test_probabilities_of_all_answers_sum_to_one(model, rules, answers):
    # A fit's log-likelihood rises with a row's weight at the rate of that row's log probability.
    answers = answers.split(", ")

    def loglik(weights):
        return FITS[model](typed(*answers, weights=weights, **rules), errors="hessian").loglik

    log_probs = gradient(loglik, np.arange(2.0, len(answers) + 2), 1e-4)
    assert_allclose(np.exp(log_probs).sum(), 1, atol=1e-8)


@pytest.mark.parametrize(("model", "unit"), [("pattern", 2), ("plackett_luce", 1)])
def test_two_items_are_a_binomial(model, unit):
    fit = FITS[model](typed("a b", "b a", weights=[7.5, 2.5]))
    assert_allclose(unit * fit.params, np.log(3))
    assert_allclose(unit * fit.se, np.sqrt(1 / 7.5 + 1 / 2.5))
    assert_allclose(fit.worths()["worth"], [0.75, 0.25])
    assert_allclose(fit.predict(kind="first"), [[0.75, 0.25]] * 2)
    assert_allclose(fit.quasi_variances()["quasi_variance"].sum(), 1 / 7.5 + 1 / 2.5)
    assert (fit.residual_df, round(fit.deviance, 9)) == (0, 0)


def test_two_items_with_ties_are_a_trinomial():
    fit = rj.fit_pattern(typed("a b", "b a", "a=b", weights=[8, 2, 5], ties="equal"))
    assert_allclose(fit.params["Intercept", "a"], np.log(4) / 2)
    assert_allclose(fit.params["tie", ""], np.log(5 / 4))


def test_a_row_of_weight_zero_changes_nothing_even_if_it_holds_the_only_tie():
    data = typed("a b", "b a", "a=b", weights=[6, 2, 0], ties="equal")
    with pytest.warns(rj.DataWarning, match="no tie parameter"):
        assert_allclose(rj.fit_pattern(data).params, [np.log(3) / 2])


def test_only_complete_answers_have_residual_degrees_of_freedom(case):
    _, kind, _, fit = case
    cells = {"complete": 24, "real ties": 75, "ties of 2 and 4": 75}
    cells |= {"ratings": 51, "ratings, blanks below": 51}
    assert fit.residual_df == (2 * (cells[kind] - 1) - fit.n_params if kind in cells else None)


def test_the_deviance_is_saturated_apart_for_each_set_of_open_pairs(case):
    _, kind, frame, fit = case
    data, pairs = read(frame, kind), []
    for row in data.ranks.to_numpy(dtype=float):
        blank = np.isnan(row)
        signs = enumeration.beats(row if data.unranked == "unseen" else np.where(blank, 9, row))
        if data.scale_points is None:
            unknown = (signs == 0) & (blank | (data.ties != "equal"))[:, None]
            signs = np.where(unknown, np.nan, signs)
        upper = signs[np.triu_indices(4, 1)]
        pairs.append({"open": str(np.isnan(upper)), "answer": str(upper + 0.0)})
    table = pd.DataFrame(pairs).assign(g=frame["g"], w=frame["w"])
    cells = table.groupby(["g", "open", "answer"])["w"].sum()
    saturated = cells @ np.log(cells / cells.groupby(level=["g", "open"]).transform("sum"))
    assert_allclose(fit.deviance, 2 * (saturated - fit.loglik))
