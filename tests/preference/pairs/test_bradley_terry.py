import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import rankjax as rj
from rankjax.errors import ConvergenceWarning, DataWarning
from tests.preference.pairs import plain

FRAME, TIED = plain.simulated(), plain.simulated(ties=True)
X, Y = plain.contrasts(FRAME), plain.observed(FRAME)
FULL = {"formula": "age", "order_effect": True, "match_formula": "rest"}
FULL_X = np.c_[X, X * TIED[["age"]].to_numpy(), np.ones(len(X)), TIED["rest"]]


def fitted(frame, respondent=None, weights=None, **options):
    pairs = rj.Comparisons.from_frame(frame, respondent=respondent, weights=weights)
    return rj.fit_bradley_terry(pairs, **options)


def assert_fit(fit, vector, cov):
    assert_allclose(fit.params, vector, atol=1e-9)
    assert_allclose(fit.cov, cov, atol=1e-9)


def count_table(frame):
    table = pd.crosstab([frame["first"], frame["second"]], frame["winner"])
    return table.add_suffix("_wins").reset_index()


@pytest.fixture(scope="module")
def fit():
    return fitted(FRAME)


@pytest.fixture(scope="module")
def full():
    return fitted(TIED, "judge", "weight", **FULL)


def test_the_plain_model(fit):
    vector, cov, scores = plain.solve(X, Y)
    assert_fit(fit, vector, cov)
    assert_allclose(fit.loglik, special.xlogy(Y, plain.probabilities(X, vector)).sum())
    assert_allclose(fit.standard_errors("sandwich") ** 2, np.diag(cov @ scores.T @ scores @ cov))
    assert "log worth, relative to 3" in str(fit.summary())


def test_every_term_with_weights_and_clustered_errors(full):
    vector, cov, scores = plain.solve(FULL_X, plain.observed(TIED), TIED["weight"])
    totals = plain.cluster_totals(scores * TIED[["weight"]].to_numpy(), TIED["judge"])
    assert_fit(full, vector, cov @ totals.T @ totals @ cov)
    assert_allclose(full.standard_errors("hessian") ** 2, np.diag(cov))
    assert full.params.index[-3:].tolist() == [("order", ""), ("match", "rest"), ("tie", "")]
    assert_allclose(full.test("order").pvalue, full.tidy()["pvalue"].iloc[-3])
    assert "clustered by respondent (60)" in str(full.summary())


def test_item_covariates_interact_with_respondent_covariates():
    price = np.array([1.0, 4, 2, 7])
    fit = fitted(FRAME, formula="sex", item_covariates=pd.DataFrame({"price": price}))
    gap = price[FRAME["first"]] - price[FRAME["second"]]
    assert_fit(fit, *plain.solve(np.c_[gap, gap * (FRAME["sex"] == "m")], Y)[:2])


def test_fractional_outcomes_and_weights():
    share = np.random.default_rng(1).choice([0, 0.2, 0.5, 0.9, 1], len(FRAME))
    frame = FRAME.assign(share=share)
    pairs = rj.Comparisons.from_frame(frame, first_share="share", weights="weight")
    expected = plain.solve(X, np.c_[share, 0 * share, 1 - share], FRAME["weight"])
    assert_fit(rj.fit_bradley_terry(pairs), *expected[:2])


def test_two_items_have_a_closed_form():
    table = {"first": ["A"], "second": ["B"], "first_wins": [7.5], "second_wins": [2], "ties": [3]}
    fit = rj.fit_bradley_terry(rj.Comparisons.from_counts(table, ties="ties"))
    assert_allclose(fit.params, [np.log(7.5 / 2), np.log(3 / np.sqrt(15))])
    assert_allclose(fit.se.iloc[0] ** 2, 1 / 7.5 + 1 / 2)
    assert_allclose(fit.quasi_variances()["quasi_variance"], [(1 / 7.5 + 1 / 2) / 2] * 2)
    assert_allclose(fit.deviance, 0, atol=1e-10)


def test_a_weight_of_two_is_a_repeated_row_in_any_order():
    weights = np.arange(len(FRAME)) % 3
    repeated = fitted(
        FRAME.loc[FRAME.index.repeat(weights)].sample(frac=1, random_state=0), "judge"
    )
    assert_fit(fitted(FRAME, "judge", weights), repeated.params, repeated.cov)


def test_names_and_the_reference_do_not_change_the_worths(fit):
    names = np.array(["$z$", "<b>", "m", "$"])
    frame = FRAME.assign(first=names[FRAME["first"]], second=names[FRAME["second"]])
    renamed = fitted(frame, reference="<b>")
    assert_allclose(renamed.worths().loc[names], fit.worths())
    assert "relative to &lt;b&gt;" in renamed._repr_html_()
    renamed.plot().canvas.draw()


def test_a_count_table_gets_one_prediction_a_row(fit):
    table = count_table(FRAME)
    table.loc[len(table)] = [0, 1, 0, 0]
    counted = rj.fit_bradley_terry(rj.Comparisons.from_counts(table))
    assert_fit(counted, fit.params, fit.cov)
    predicted = counted.predict()
    assert predicted[["first", "second"]].equals(
        table[["first", "second"]].rename_axis(columns=None)
    )
    assert_allclose(predicted.iloc[:, 2:], plain.probabilities(plain.contrasts(table), fit.params))
    drawn = counted.simulate().outcomes
    totals = table.eval("first_wins + second_wins")
    assert_allclose(drawn.eval("first_wins + second_wins"), totals[drawn.index])
    assert drawn.index.equals(table.index)


def test_predictions(full):
    expected = plain.probabilities(FULL_X, full.params.to_numpy())
    assert_allclose(full.predict()[["first_wins", "tie", "second_wins"]], expected)
    newdata = TIED.iloc[5:9].rename(columns={"first": "a", "second": "b"})
    assert_allclose(full.predict(newdata, first="a", second="b").iloc[:, 2:], expected[5:9])
    with pytest.raises(rj.DataError, match="no item 9"):
        full.predict(TIED.assign(first=9))
    with pytest.raises(rj.DataError, match="Pass newdata"):
        full.predict(first="a")


def test_simulated_outcomes_follow_the_predictions(full):
    drawn = full.simulate(newdata=TIED.iloc[[0] * 20_000]).outcomes
    shares = drawn[["first_wins", "ties", "second_wins"]].mean()
    assert_allclose(shares, full.predict().iloc[0, 2:].astype(float), atol=4 * 0.5 / 20_000**0.5)
    assert full.simulate(seed=1).outcomes.equals(full.simulate(seed=1).outcomes)
    assert_allclose(full.simulate().weights, TIED["weight"])


def test_quasi_variances_minimise_the_log_misfit(fit):
    cov, (one, two) = np.pad(fit.cov, (0, 1)), np.triu_indices(4, 1)
    target = np.log(cov[one, one] + cov[two, two] - 2 * cov[one, two])
    best = optimize.least_squares(
        lambda q: np.logaddexp(q[one], q[two]) - target, np.full(4, -4.0), gtol=1e-14, xtol=1e-14
    )
    table = fit.quasi_variances()
    assert_allclose(table["quasi_variance"], np.exp(best.x), rtol=1e-6)
    assert_allclose(table["worst_error"].max(), np.abs(np.exp(best.fun / 2) - 1).max(), rtol=1e-4)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_the_leaderboard_against_holms_steps(fit, level):
    centring = (np.eye(4) - 1 / 4)[:, :3]
    mean, cov = centring @ fit.params, centring @ fit.cov.to_numpy() @ centring.T
    board = fit.leaderboard(level=level)
    assert board["rank"].tolist() == [1, 2, 3, 4]
    board = board.sort_index()
    assert_allclose(board["upper"], mean + stats.norm.ppf(0.5 + level / 2) * np.sqrt(np.diag(cov)))
    for item, ends in enumerate(board[["rank_lower", "rank_upper"]].to_numpy()):
        gaps = np.delete(np.eye(4), item, axis=0) - np.eye(4)[item]
        scores, found = gaps @ mean / np.sqrt(np.diag(gaps @ cov @ gaps.T)), []
        for score in sorted([*scores], key=abs, reverse=True):  # of six one-sided hypotheses
            if stats.norm.sf(abs(score)) > (1 - level) / (6 - len(found)):
                break
            found.append(score)
        assert ends.tolist() == [1 + np.sum(np.array(found) > 0), 4 - np.sum(np.array(found) < 0)]


def test_dropped_rows_are_counted_once():
    frame = FRAME.assign(sex=FRAME["sex"].mask(FRAME.index < 3))
    frame.loc[[2, 3], "winner"] = None
    frame.loc[0, "winner"] = "tie"  # the only one, and left out
    with pytest.warns(DataWarning, match="left out"):
        fit = fitted(frame, formula="sex")
    assert (fit.n_obs, fit.n_dropped, len(fit.notes)) == (596, 4, 2)
    assert fit.predict().index.equals(FRAME.index[4:])
    x = np.c_[X, X * (FRAME[["sex"]] == "m").to_numpy()]
    assert_fit(fit, *plain.solve(x[4:], Y[4:])[:2])


def test_rows_without_weight_add_no_degrees_of_freedom():
    keep = (FRAME["first"] != 0) | (FRAME["second"] != 1)
    weighted, subset = fitted(FRAME, weights=keep.astype(float)), fitted(FRAME[keep])
    assert weighted.residual_df == subset.residual_df == 8
    assert_allclose(weighted.deviance, subset.deviance)


def test_pickle(full):
    copy = pickle.loads(pickle.dumps(full))
    assert_fit(copy, full.params, full.cov)
    assert copy.predict().equals(full.predict())


def test_float32(fit):
    single = fitted(FRAME, precision="float32")
    assert single.converged
    assert_allclose(single.tidy()[["estimate", "se"]], fit.tidy()[["estimate", "se"]], atol=1e-5)


def test_one_program_and_none_for_similar_data(compilations):
    with compilations() as first:
        fitted(plain.simulated(items=5)).tidy()
    with compilations() as second:
        fitted(plain.simulated(items=5, seed=1)).leaderboard()
    assert (len(first), second) == (1, [])


def test_stopping_early_is_warned_of():
    with pytest.warns(ConvergenceWarning):
        assert not fitted(FRAME, max_iterations=1).converged
