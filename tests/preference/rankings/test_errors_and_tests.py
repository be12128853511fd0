"""Standard errors, likelihood-ratio tests and survey designs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import rankjax as rj
from tests.preference.rankings.enumeration import Likelihood, gradient
from tests.preference.rankings.samples import FITS, ITEMS, by_group, read, survey

CASES = [("pattern", "complete"), ("pattern", "top-k, real ties"), ("plackett_luce", "subsets")]


def influence(fit, data, model, frame):
    """Each row's derivative of the estimates by its weight, from enumerated scores."""
    by_row = Likelihood(data, model).of_params(by_group(frame))
    return gradient(by_row, fit.params) @ fit.cov.to_numpy()


def cluster_cov(values, frame):
    totals = pd.DataFrame(values * frame[["w"]].to_numpy()).groupby(frame["cluster"]).sum()
    return len(totals) * totals.cov()


@pytest.mark.parametrize(("model", "kind"), CASES)
def test_sandwich_and_linearised_errors_follow_from_enumerated_scores(model, kind):
    frame = survey(kind)
    data = read(frame, kind, weights="w")
    plain, robust = FITS[model](data, "g"), FITS[model](data, "g", errors="sandwich")
    slopes = influence(plain, data, model, frame)
    assert_allclose(robust.cov, slopes.T * frame["w"].to_numpy() @ slopes, atol=1e-9)
    assert_allclose(plain.standard_errors("sandwich"), robust.se)
    assert_allclose(robust.standard_errors("hessian"), plain.se)

    design = rj.Design(frame, weights=1000 * frame["w"], clusters="cluster")
    fit = FITS[model](read(frame, kind), "g", design=design)
    assert_allclose(fit.params, plain.params, atol=1e-9)
    assert_allclose(fit.cov, cluster_cov(slopes, frame), atol=1e-9)
    assert (fit.errors, fit.design_df) == ("design", 19)


def test_likelihood_ratio_errors_match_constrained_refits(frame, data, fit):
    by_row = Likelihood(data).of_params(by_group(frame))
    for at, error in enumerate(fit.standard_errors("likelihood_ratio", terms="g"), 3):
        held = optimize.minimize(lambda p, at=at: -by_row(np.insert(p, at, 0)).sum(), np.zeros(5))
        assert_allclose((fit.params.iloc[at] / error) ** 2, 2 * (fit.loglik + held.fun), atol=1e-6)


@pytest.mark.parametrize(("model", "kind"), [CASES[0], CASES[2]])
def test_jackknife_errors_match_refits(model, kind):
    frame = survey(kind)
    design = rj.Design(frame, weights="w", clusters="cluster").replicate("jackknife")
    fit = FITS[model](read(frame, kind), "g", design=design)
    weights = (frame["w"] * (frame["cluster"] != left_out) for left_out in range(20))
    samples = (read(frame, kind, weights=w) for w in weights)
    refits = np.array([FITS[model](each, "g", errors="hessian").params for each in samples])
    assert_allclose(fit.se, np.sqrt(19 * refits.var(axis=0)), rtol=1e-6)


def test_linearisation_passes_through_raking(frame, data):
    margins = {"x": dict.fromkeys([0.5, 1.0, 2.0, 4.0], 50)}

    def raked(weights):
        return weights * 50 / weights.groupby(frame["x"]).transform("sum")

    def refit(factors):
        weights = raked(frame["w"] * factors[frame["cluster"]])
        return rj.fit_pattern(read(frame, weights=weights), "g", errors="hessian").params.to_numpy()

    design = rj.Design(frame, weights="w", clusters="cluster").rake(margins)
    fit = rj.fit_pattern(data, "g", design=design)
    assert_allclose(fit.cov, 20 * np.cov(gradient(refit, np.ones(20), 1e-3)), atol=1e-7)


def test_dropped_rows_stay_in_the_design(frame):
    kept = frame["cluster"] > 1
    design = rj.Design(frame, weights="w", clusters="cluster")
    with pytest.warns(rj.DataWarning, match="12 of 120"):
        fit = rj.fit_pattern(read(frame.assign(g=frame["g"].where(kept))), "g", design=design)
    domain = frame.assign(w=frame["w"] * kept)
    data = read(domain, weights="w")
    slopes = influence(rj.fit_pattern(data, "g"), data, "pattern", domain)
    assert_allclose(fit.cov, cluster_cov(slopes, domain), atol=1e-9)
    assert fit.design_df == 19


def test_nothing_naive_is_offered_under_a_design(frame, data):
    design = rj.Design(frame, weights=np.where(frame["g"] == "v", 9, 1), clusters="cluster")
    fit = rj.fit_pattern(data, "g", design=design)
    for name in ("aic", "bic", "bic_cells"):
        with pytest.raises(rj.DataError, match="design"):
            getattr(fit, name)
    with pytest.raises(rj.DataError, match="design"):
        fit.standard_errors("likelihood_ratio")
    assert not any(word in str(fit.summary()) for word in ("BIC", "Deviance"))
    assert (fit.simulate(5_000).covariates["g"] == "v").mean() == pytest.approx(0.9, abs=0.02)
    board = fit.leaderboard()
    assert_allclose(board["upper"] - board["log_worth"], stats.t.ppf(0.975, 19) * board["se"])
    for other, options, words in (
        (read(frame, weights="w"), {}, "Both the data and the design"),
        (read(frame.iloc[1:]), {}, "rows do not match"),
        (data, {"errors": "sandwich"}, "Omit errors"),
    ):
        with pytest.raises(rj.DataError, match=words):
            rj.fit_pattern(other, design=design, **options)


def test_anova_orders_the_fits_and_tests_each_against_the_last(data, fit):
    none, both = rj.fit_pattern(data), rj.fit_pattern(data, "x * g", reference="a")
    table = rj.anova(both, none, fit)
    statistics = 2 * np.diff([none.loglik, fit.loglik, both.loglik])
    assert list(table.index) == ["1", "g", "x * g"]
    assert_allclose(table["statistic"].iloc[1:], statistics)
    assert_allclose(table["pvalue"].iloc[1:], stats.chi2.sf(statistics, [3, 6]))
    effect, cov = fit.params.to_numpy()[3:], fit.cov.to_numpy()[3:, 3:]
    assert_allclose(fit.test("g").statistic, effect @ np.linalg.solve(cov, effect))


@pytest.mark.slow
def test_two_items_under_a_design_agree_with_r_survey():
    # From svyglm and regTermTest(method="LRT", lrt.approximation="satterthwaite", df=21), 4.1.1.
    i = np.arange(240)
    cluster, x = i // 10, i * 13 % 17 / 8 - 1
    g = np.array(["u", "v", "w"])[(i * i // 7 + cluster) % 3]
    first = i * 37 % 23 + 3 * (cluster % 5) + 3 * (g == "v") + 2 * x > 17
    frame = pd.DataFrame({"a": 2 - first, "b": 1 + first, "g": g, "x": x, "cluster": cluster})
    weights = 1 + i * 7 % 5 + cluster % 4
    design = rj.Design(frame, weights=weights, strata=cluster % 3, clusters="cluster")
    data = rj.Rankings.from_ranks(frame, ["a", "b"])
    full, no_g, no_x = (rj.fit_pattern(data, terms, design=design) for terms in ("x + g", "x", "g"))
    assert_allclose(2 * full.params, [-0.05152804552, 0.74899297962, 0.43840767818, 0.41138313459])
    assert_allclose(2 * full.se, [0.27701703107, 0.15660119088, 0.41233404964, 0.34330493773])
    columns = ["statistic", "design_effect", "pvalue"]
    effect = (1.747596338059 + 1.103816122643) / 2
    assert_allclose(rj.anova(no_g, full)[columns].iloc[1], [2.235454035, effect, 0.463656242])
    assert_allclose(rj.anova(no_x, full)[columns].iloc[1], [11.629869, 0.4863413, 7.77304303e-05])


def test_anova_adjusts_for_sandwich_errors(data, fit):
    none, robust = (rj.fit_pattern(data, terms, errors="sandwich") for terms in (None, "g"))
    ratio = np.linalg.solve(fit.cov.iloc[3:, 3:], robust.cov.iloc[3:, 3:])
    row, shape = rj.anova(none, robust).iloc[1], np.trace(ratio) ** 2 / np.trace(ratio @ ratio)
    assert_allclose(row["design_effect"], np.trace(ratio) / 3)
    assert_allclose(row["pvalue"], stats.chi2.sf(row["statistic"] * shape / np.trace(ratio), shape))


def test_anova_refuses_fits_that_are_not_nested(frame, data, fit):
    swapped = read(frame.assign(a=frame["b"], b=frame["a"]))
    regrouped = read(frame.assign(g=np.where(frame["cluster"] < 10, "u", "v")))
    prices = pd.DataFrame({"price": [3.0, 1, 4, 2], "size": [1.0, 1, 0, 5]}, index=ITEMS)
    price = rj.fit_pattern(data, item_covariates=prices[["price"]])
    design = rj.Design(frame, clusters="cluster")
    weighted = rj.Design(frame, weights="w", clusters="cluster")
    for small, large, words in (
        (fit, None, "two or more"),
        (fit, rj.fit_pattern(data, "x"), "equally many"),
        (rj.fit_pattern(data, "log(x)"), rj.fit_pattern(data, "g * x"), "not nested"),
        (rj.fit_pattern(regrouped, "g"), rj.fit_pattern(data, "g * x"), "not nested"),
        (price, rj.fit_pattern(data, "g", item_covariates=prices[["size"]]), "not nested"),
        (rj.fit_pattern(data), rj.fit_plackett_luce(data, "g"), "different families"),
        (rj.fit_pattern(data), rj.fit_pattern(data, "g", ridge=0.5), "ridge"),
        (rj.fit_pattern(swapped), fit, "different data"),
        (rj.fit_pattern(read(frame.iloc[1:])), fit, "different rows"),
        (rj.fit_pattern(read(frame, weights=np.tile([0.5, 1.5], 60))), fit, "or weights"),
        (rj.fit_pattern(data, errors="sandwich"), fit, "same errors="),
        (rj.fit_pattern(data, design=design), fit, "share a design"),
        (
            rj.fit_pattern(data, design=design),
            rj.fit_pattern(data, "g", design=weighted),
            "weights",
        ),
    ):
        with pytest.raises(rj.DataError, match=words):
            rj.anova(small, large)


def test_anova_refuses_the_same_ranks_read_under_another_rule():
    frame = survey("real ties")
    frame = frame[frame[ITEMS].max(axis=1) > 1]
    fits = [rj.fit_pattern(read(frame, kind), "g") for kind in ("unknown ties", "real ties")]
    with pytest.raises(rj.DataError, match="different data"):
        rj.anova(*fits)
