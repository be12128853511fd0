"""Tests and intervals that allow for covariances from few rows or clusters."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats

import rankjax as rj
from rankjax.gsk.reference import GroupClusters
from rankjax.gsk.small_groups import GroupDegrees

ITEMS = list("ABCD")


def test_two_small_groups_have_students_intervals_and_welchs_test(frame):
    rows = pd.concat([frame[frame["sex"] == "f"][:8], frame[frame["sex"] == "m"][:13]])
    women, men = (part["w"] for _, part in rows.groupby("sex"))
    means = rj.group_functions(rows, means="w", by="sex")
    assert_allclose(means.conf_int().iloc[0], stats.ttest_1samp(women, 0).confidence_interval())
    welch, fit = stats.ttest_ind(men, women, equal_var=False), rj.fit_gsk(means, "sex")
    assert_allclose(fit.conf_int().iloc[1], welch.confidence_interval())
    tests = [fit.test("sex"), means.test([[1, -1]]), fit.keep(sex=[]).refinement]
    others = [*means.univariate()["pvalue"], rj.fit_gsk(means).residual_pvalue]
    assert_allclose([*(test.pvalue for test in tests), *others], welch.pvalue)
    known = rj.group_functions(rows, means="w", by="sex", ddof=0)
    assert rj.fit_gsk(known, "sex").test("sex").design_df == np.inf


def test_one_small_group_has_hotellings_test(frame):
    means = rj.mean_ranks(rj.Rankings.from_ranks(frame[:15], ITEMS))
    free = frame[:15][ITEMS[:3]] - 2.5
    squared = 15 * free.mean() @ np.linalg.solve(free.cov(), free.mean())
    found = means.indifference()["wald_pvalue"].item(), rj.fit_gsk(means).test("Intercept").pvalue
    assert_allclose(found, stats.f.sf(squared * 12 / (3 * 14), 3, 12))


def test_a_refined_fit_allows_as_much_as_the_same_model_fitted_at_once(frame):
    means = rj.mean_ranks(rj.Rankings.from_ranks(frame[:120], ITEMS), ["sex", "age"])
    refined, direct = rj.fit_gsk(means, "sex + age").keep(age=[]), rj.fit_gsk(means, "sex")
    assert np.isfinite(direct.df).all()
    assert_allclose(refined.predict(), direct.predict())
    assert_allclose(refined.residual_pvalue, direct.residual_pvalue)


def test_the_excess_of_a_statistic_is_its_simulated_mean():
    rng, rows = np.random.default_rng(0), np.array([40, 60, 80, 50])
    design = np.linalg.qr(rng.normal(size=(12, 5))).Q.reshape(4, 3, 5)
    degrees, draws = GroupDegrees.of(design, rows - 1.0), 20_000
    covs = [stats.wishart.rvs(n - 1, np.eye(3) / (n - 1), draws, random_state=rng) for n in rows]
    gains = np.einsum("gbij,gjp->bgip", np.linalg.inv(covs), design)
    cov = np.linalg.inv(np.einsum("gip,bgiq->bpq", design, gains))
    true = cov @ np.einsum("bgip,bgiq->bpq", gains, gains) @ cov
    mean = np.einsum("bij,bji->", np.linalg.inv(cov[:, :2, :2]), true[:, :2, :2]) / draws
    df = degrees.joint_df(np.eye(5)[:2])
    assert_allclose(2 * df / (df - 3) - 2, mean - 2, rtol=0.1)


def test_like_clusters_in_all_groups_keep_the_designs_df_and_nested_ones_lose_some():
    def df(held):
        parts = held / held.sum(axis=0)
        strata, ones = np.zeros(40, int), np.ones(4)
        return GroupClusters(parts, parts, 0 * parts, strata, np.zeros((2, 4)), ones).joint_df(
            3, 39
        )

    assert df(np.ones((40, 4))) == 39
    # Johansen's 2A for four groups of ten is 4 × 3 × 4 / 9, and the errors' bias adds a little.
    assert 25 < df(np.eye(4).repeat(10, axis=0)) < 12 * 13 / (4 * 3 * 4 / 9)
