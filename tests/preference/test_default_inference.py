"""Default standard errors, tests and criteria, on simulated surveys that would mislead them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import rankjax as rj
from experiments.calibration_cases.answers import best_worst, groups, luce_ranks, names, rankings


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_a_mixture_clusters_a_respondents_several_answers(random):
    utility = np.outer(random.choice([-1, 1], 256), np.linspace(1.2, -1.2, 5))
    utility += random.normal(0, 0.8, utility.shape)
    data = best_worst(random, utility, 10, 4, sex=groups(256, (1, 1)))
    fit = rj.fit_mixture(data, "sex", classes=2, starts=2)
    assert fit.errors == "sandwich" and "clustered by respondent (256)" in fit.summary()
    assert (fit.se / fit.standard_errors("hessian"))["sex[T.b]"].mean() > 1.2


def test_a_joint_test_of_like_respondents_is_hotellings(random):
    utility = np.linspace(1, -1, 15) + random.normal(size=(150, 15))
    fit = rj.fit_best_worst(best_worst(random, utility, 10, 4, age=groups(150)), "age")
    test = fit.test("age")
    hotelling = stats.f.sf(test.statistic * (149 - 27) / (28 * 149), 28, 149 - 27)
    assert test.df == 28 and 75 < test.design_df <= 149
    assert test.pvalue >= hotelling > stats.chi2.sf(test.statistic, 28)


def test_whole_patterns_without_linking_terms_get_the_sandwich():
    waves, pairs = rj.datasets.simulated_panel(100), rj.datasets.simulated_pairs(100)
    assert rj.fit_repeated(waves, carry_over=False).errors == "sandwich"
    fit = rj.fit_paired_pattern(pairs, dependence=False)
    assert_allclose(2 * fit.se["Intercept"], rj.fit_bradley_terry(pairs).se["Intercept"], rtol=1e-6)


def test_the_marginal_model_is_no_likelihood(random):
    utility = np.tile(np.linspace(0.3, -0.3, 5), (256, 1))
    data = best_worst(random, utility, 10, 4, sex=groups(256, (1, 1)))
    small, large = (rj.fit_best_worst(data, terms, method="marginal") for terms in ("1", "sex"))
    for criterion in "aic", "bic":
        with pytest.raises(rj.DataError, match="the sequential or the joint model"):
            getattr(small, criterion)
    assert rj.compare_fits(rj.fit_best_worst(data), small).statistics["aic"].isna().any()
    with pytest.warns(rj.DataWarning, match="this is Wald's test"):
        assert_allclose(rj.anova(small, large)["pvalue"].iloc[1], large.test("sex").pvalue)
    with pytest.warns(rj.DataWarning, match="marginal.* normalised form"):
        path = rj.select_classes(data, classes=[1, 2], model="marginal", starts=2)
    assert path.best.classes == 1
    assert_allclose(path.best.loglik, rj.fit_best_worst(data, method="joint").loglik)


def test_a_swap_fit_of_named_respondents_has_no_bic(random):
    frame = pd.DataFrame(luce_ranks(random, np.zeros((600, 6)))).assign(id=np.arange(600) // 2)
    data = rj.Rankings.from_ranks(frame, list(range(6)), respondent="id")
    with pytest.raises(rj.DataError, match="needs a true likelihood"):
        _ = rj.fit_pattern(data, likelihood="swap").bic


def test_the_best_of_close_items_has_rank_one_in_its_interval(random):
    one, two = np.triu_indices(20, 1)
    items, covered = np.array(names(20)), 0
    frame = pd.DataFrame({"first": np.tile(items[one], 2), "second": np.tile(items[two], 2)})
    frame["winner"] = np.repeat(["first", "second"], len(one))
    for _ in range(30):
        wins = random.binomial(30, special.expit(0.002 * (two - one)))
        data = rj.Comparisons.from_frame(frame.assign(n=np.r_[wins, 30 - wins]), weights="n")
        covered += rj.fit_bradley_terry(data).leaderboard().loc["i00", "rank_lower"] == 1
    assert covered >= stats.binom.ppf(0.001, 30, 0.95)


def sampling_weights(random, people):
    weights = random.lognormal(0, 0.8, people)
    return weights / weights.mean()


def test_fractions_that_average_one_are_sampling_weights(random):
    ranks, weights = luce_ranks(random, np.zeros((600, 4))), sampling_weights(random, 600)
    with pytest.warns(rj.DataWarning, match="taken as sampling weights.*Design"):
        fit = rj.fit_plackett_luce(rankings(ranks, weights))
    plain = rankings(ranks)
    designed = rj.fit_plackett_luce(plain, design=rj.Design(plain.covariates, weights=weights))
    assert_allclose(fit.cov, designed.cov * 599 / 600)
    assert_allclose(fit.aic, -2 * fit.loglik + 2 * 3 * np.mean(weights**2))
    counted = rj.fit_plackett_luce(rankings(ranks, weights), errors="hessian")
    assert not counted.notes and counted.aic == -2 * counted.loglik + 2 * 3
    with pytest.warns(rj.DataWarning, match="taken as counts.*Design"):
        heavy = rj.fit_plackett_luce(rankings(ranks, 100 * weights))
    assert_allclose(heavy.se, counted.se / 10)


def test_a_corrected_likelihood_ratio_does_not_depend_on_the_reference_item(random):
    utility = np.linspace(1, -1, 6) + random.normal(size=(40, 6))
    data = best_worst(random, utility, 10, 4, age=groups(40))
    one, two = (
        rj.anova(*(rj.fit_best_worst(data, terms, reference=item) for terms in ("1", "age")))
        for item in data.items[:2]
    )
    assert one["pvalue"].iloc[1] == pytest.approx(two["pvalue"].iloc[1], rel=1e-7)


def test_sampling_weights_make_no_classes(random):
    utility, weights = np.tile(np.linspace(0.5, -0.5, 5), (256, 1)), sampling_weights(random, 256)
    data = best_worst(random, utility, 10, 4, weights="w", w=weights)
    with pytest.warns(rj.DataWarning, match="sampling weights"):
        assert rj.select_classes(data, classes=[1, 2], starts=2).best.classes == 1


def test_the_test_of_a_careless_class_allows_for_the_boundary(random):
    data = rankings(luce_ranks(random, np.outer(random.random(500) > 0.1, [3, 2, 1, 0])))
    small = rj.fit_plackett_luce(data)
    large = rj.fit_mixture(data, classes=1, model="plackett_luce", careless=True)
    half = stats.chi2.sf(2 * (large.loglik - small.loglik), 1) / 2
    assert_allclose(rj.anova(small, large)["pvalue"].iloc[1], half)


@pytest.fixture(scope="module")
def two_classes():
    random = np.random.default_rng(0)
    town = random.random(1000) < 0.5
    first = random.random(1000) < np.where(town, 0.7, 0.4)
    ranks = luce_ranks(random, np.outer(np.where(first, 1, -1), [2.4, 0.8, -0.8, -2.4]))
    told = np.where(first, random.normal(size=1000), np.nan)
    return rankings(ranks, town=1.0 * town, told=told, group=groups(1000))


@pytest.fixture(scope="module")
def mix(two_classes):
    return rj.fit_mixture(two_classes, classes=2, model="plackett_luce")


def test_cr2_of_a_class_regression_keeps_the_mixtures_uncertainty(mix):
    fit = mix.class_regression("town", method="ml")
    ratios = fit.standard_errors("cr2") / fit.se
    assert ((ratios > 0.999) & (ratios < 1.02)).all()
    with pytest.warns(rj.DataWarning, match="takes the mixture as known"):
        fit.standard_errors("hessian")


def test_a_class_that_never_gave_a_variable_has_no_mean(mix, two_classes):
    with pytest.warns(rj.DataWarning) as heard:
        means = mix.class_means("told")
    assert any("Hardly anyone in class 2" in str(each.message) for each in heard)
    assert np.isnan(means.params.iloc[1]) and np.isnan(means.se.iloc[1])
    told = two_classes.covariates["told"]
    assert abs(means.params.iloc[0] - told.mean()) < told.sem()
    assert 0.9 < means.se.iloc[0] / told.sem() < 1.3


def test_a_weighted_mixture_of_many_rows_has_many_degrees_of_freedom(random, two_classes):
    design = rj.Design(two_classes.covariates, weights=random.lognormal(0, 0.75, 1000))
    assert np.min(rj.fit_mixture(two_classes, model="plackett_luce", design=design).df) > 30


def test_a_summary_says_when_answers_vary_more_than_the_model_allows(two_classes, mix):
    fit, asked = (rj.fit_plackett_luce(two_classes, errors=each) for each in (None, "hessian"))
    assert (fit.standard_errors("sandwich") / fit.se).max() > 1.3
    assert "vary more" in fit.summary()
    assert "vary more" not in asked.summary() and "vary more" not in mix.summary()


def test_a_test_warns_where_the_sandwich_would_not_reject(two_classes):
    fit, asked = (rj.fit_plackett_luce(two_classes, errors=each) for each in (None, "hessian"))
    label = "Intercept", "i00"
    near, far = (fit.params[label] - z * fit.se[label] for z in (2.1, 5))
    with pytest.warns(rj.DataWarning, match="sandwich standard errors has a p-value"):
        assert fit.test(label, value=near).pvalue == asked.test(label, value=near).pvalue < 0.05
    assert fit.test(label, value=far).pvalue < 1e-6
