import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankjax as rj
from rankjax.errors import DataError, DataWarning

ITEMS, BY = list("ABCD"), ["sex", "age"]


def domain_means(frame, weights):
    keys = [frame[name] for name in BY]
    totals = frame[ITEMS].mul(weights, axis=0).groupby(keys).sum()
    return totals.div(weights.groupby(keys).sum(), axis=0).to_numpy().ravel()


def designed(frame):
    design = rj.Design(frame, weights="w", clusters="cluster")
    return rj.mean_ranks(rj.Rankings.from_ranks(frame, ITEMS), BY, design=design)


def test_linearisation_agrees_with_finite_differences(frame):
    frame.loc[frame["cluster"] == 0, "sex"] = None  # a dropped cluster still counts
    with pytest.warns(DataWarning, match="left out"):
        means = designed(frame)
    nudges = [1e-5 * frame["w"] * (frame["cluster"] == each) for each in range(40)]
    slopes = [domain_means(frame, frame.w + h) - domain_means(frame, frame.w - h) for h in nudges]
    assert_allclose(means.params, domain_means(frame, frame["w"]))
    assert_allclose(means.cov, 40 * np.cov(np.array(slopes).T / 2e-5), atol=1e-10)
    assert means.design_df == 39


def test_jackknife_agrees_with_leaving_clusters_out(frame, data):
    design = rj.Design(frame, weights="w", clusters="cluster").replicate("jackknife")
    means = rj.mean_ranks(data, BY, design=design)
    left = [domain_means(frame, frame["w"] * (frame["cluster"] != each)) for each in range(40)]
    assert_allclose(means.cov, 39 * np.cov(np.array(left).T, ddof=0), atol=1e-12)


def test_fit_uses_the_full_covariance_and_allows_for_its_noise(frame, textbook, additive):
    means = designed(frame)
    fit = rj.fit_gsk(means, "sex + age")
    for each, columns in [(fit, additive), (fit.keep(age=[]), additive[:, :2])]:
        b, cov, q = textbook(means, np.kron(columns, np.eye(3)))
        df, free = 18 - len(b), np.flatnonzero(np.arange(4 * columns.shape[1]) % 4 < 3)
        assert_allclose(each.params.iloc[free], b)
        assert_allclose(each.cov.iloc[free, free], cov * (39 + q) / (39 - df))
        assert_allclose([each.residual_q, each.design_df], [q, 39 - df])


def test_q_has_hotellings_distribution_where_all_clusters_weigh_the_same(frame):
    frame = frame.assign(cluster=frame.index // 30, group=frame.index % 6)
    design = rj.Design(frame, clusters="cluster")
    fit = rj.fit_gsk(rj.mean_ranks(rj.Rankings.from_ranks(frame, ITEMS), "group", design=design))
    assert_allclose(fit.residual_pvalue, stats.f.sf(fit.residual_q * 15 / (29 * 15), 15, 15))


@pytest.mark.slow
def test_intervals_cover_when_the_weights_are_estimated():
    rng, index, covered = np.random.default_rng(0), pd.RangeIndex(12), []
    for _ in range(400):
        clusters = rng.normal(size=(25, 12))
        estimate = rj.Estimate(
            params=pd.Series(clusters.mean(axis=0), index),
            design_df=24,
            _covariance=np.cov(clusters.T) / 25,
        )
        lower, upper = rj.fit_gsk(estimate).conf_int().iloc[0]
        covered.append(lower < 0 < upper)
    # Three simulation errors about 95%; the textbook covariance covers 71% here.
    assert abs(np.mean(covered) - 0.95) < 0.033


def test_few_clusters_need_pooled_weights(frame):
    frame["cluster"] %= 14
    means = designed(frame)
    with pytest.raises(DataError, match=r"18 free estimates.* 13 degrees of freedom.*pool=True"):
        rj.fit_gsk(means, "sex")
    fit = rj.fit_gsk(means, "sex", pool=True)
    rows = frame.groupby(BY).size()
    share = (rows / rows.groupby("sex").transform("sum")).to_numpy() * np.repeat([-1, 1], 3)
    contrast = np.kron(share, np.eye(4))
    assert_allclose(fit.params["sex[T.m]"], contrast @ means.params)
    assert_allclose(fit.se["sex[T.m]"] ** 2, np.diag(contrast @ means.cov.to_numpy() @ contrast.T))
    assert np.isnan(fit.residual_q)
    assert "no test of fit" in " ".join(fit.notes)


def test_friedman_under_a_design_ignores_the_scale_of_weights(frame):
    tests = designed(frame).indifference().drop(columns="size")
    assert_allclose(designed(frame.assign(w=frame.w * 1e3)).indifference()[tests.columns], tests)
    # With two items both statistics are the square of one t statistic.
    pair = rj.Rankings.from_ratings(frame, ["A", "B"])
    two = rj.mean_ranks(pair, "sex", design=rj.Design(frame, clusters="cluster")).indifference()
    assert_allclose(two[["friedman", "friedman_pvalue"]], two[["wald", "wald_pvalue"]])


def test_functions_keep_the_covariance_between_groups(frame, data):
    design = rj.Design(frame, weights="w", clusters="cluster")
    squares = rj.group_functions(frame, lambda m: m**2, means="A", by=BY, design=design)
    plain = rj.mean_ranks(data, BY, design=design).select(items=["A"])
    assert_allclose(squares.cov, plain.cov * 4 * np.outer(plain.params, plain.params))


@pytest.mark.parametrize("replicated", [False, True])
def test_a_group_inside_one_cluster_is_named(frame, replicated):
    frame.loc[frame["cluster"] == 0, "age"] = "local"
    data, design = rj.Rankings.from_ranks(frame, ITEMS), rj.Design(frame, clusters="cluster")
    with pytest.warns(DataWarning) as caught:
        means = rj.mean_ranks(
            data, "age", design=design.replicate("jackknife") if replicated else design
        )
    told = " ".join(str(each.message) for each in caught)
    assert "One cluster alone saw the group (age='local')" in told
    assert ("1 of 40 replicates" in told) == replicated
    rows = frame.loc[frame["cluster"] == 0, ITEMS]
    assert_allclose(means.se["local"], rows.std(ddof=0) / len(rows) ** 0.5)
    assert (means.df["local"] == 1).all()
    with pytest.raises(DataError, match=r"age='local'.* singular: it lies in 1 cluster"):
        rj.fit_gsk(means)


def test_a_group_in_five_clusters_has_four_degrees_of_freedom(frame):
    frame["area"] = np.where(frame["cluster"] < 5, "island", "mainland")
    data, design = rj.Rankings.from_ranks(frame, ITEMS), rj.Design(frame, clusters="cluster")
    with pytest.warns(DataWarning, match="'island'.* only 5 clusters"):
        means = rj.mean_ranks(data, "area", design=design)
    fit, multiple = rj.fit_gsk(means, "area"), stats.t.ppf(0.975, 4)
    squares = rj.group_functions(means, lambda m: m[:2] ** 2)
    tables = [means, means.select(area="island", items=["B"]), squares]
    tables = [each.tidy().loc["island"] for each in tables]
    tables += [fit.predict().loc["island"], fit.tidy().loc["Intercept"]]
    for table in tables:
        assert_allclose((table["upper"] - table["estimate"]) / table["se"], multiple)
    wide = fit.predict(adjust="bonferroni").loc["island"]
    assert_allclose((wide["upper"] - wide["estimate"]) / wide["se"], stats.t.isf(0.025 / 8, 4))
    wald, pvalue = means.indifference().loc["island", ["wald", "wald_pvalue"]]
    assert_allclose(pvalue, stats.f.sf(wald * 2 / 12, 3, 2))
    single = fit.test(("area", "A"))
    assert 4 <= single.design_df < 6
    assert_allclose(single.pvalue, fit.tests(by_item=True).loc[("area", "A"), "pvalue"])
    assert_allclose(single.pvalue, means.univariate().loc[("area", "A"), "pvalue"], rtol=0.05)
    assert (fit.tests()["scheffe_pvalue"] >= fit.tests()["pvalue"] - 1e-9).all()


@pytest.mark.filterwarnings("ignore:.*rests on only")
def test_the_residual_q_of_small_groups_has_the_distribution_that_it_is_referred_to():
    """Four groups of six clusters each, where Hotelling's distribution rejects far too often."""
    values = np.random.default_rng(0).normal(size=(20_000, 4, 6, 2))
    centred = values - values.mean(axis=2, keepdims=True)
    weights = np.linalg.inv(centred.mT @ centred / 36 * 24 / 23)
    means = values.mean(axis=2)[..., None]
    left = means - np.linalg.solve(weights.sum(axis=1), (weights @ means).sum(axis=1))[:, None]
    q = (left.mT @ weights @ left).sum(axis=1).ravel()
    for tail in (0.5, 0.05, 0.01):
        at = np.argsort(-q)[round(tail * len(q))]
        frame = pd.DataFrame(values[at].reshape(24, 2), columns=["u", "v"])
        frame["g"] = frame.index // 6
        found = rj.group_functions(frame, means=["u", "v"], by="g", design=rj.Design(frame))
        with pytest.warns(DataWarning, match="4 groups have fewer than 15 rows"):
            fit = rj.fit_gsk(found)
        assert_allclose(fit.residual_q, q[at])
        # Three standard errors of the 2,000 draws behind the p-value.
        assert abs(fit.residual_pvalue - tail) < 3 * (tail * (1 - tail) / 2000) ** 0.5
    assert "simulations of the clusters" in fit.summary()
    domains = rj.fit_gsk(rj.Design(frame).mean("v", by="g"))
    assert "simulations of the clusters" in domains.summary()
