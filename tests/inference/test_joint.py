"""The degrees of freedom of joint tests in unequal clusters, on simulated data."""

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.inference.joint import ClusterTotals
from rankjax.inference.wald import tail_probability


@pytest.mark.parametrize(("count", "size", "spread"), [(40, 10, 0), (40, 10, 1.2), (100, 40, 1.2)])
def test_a_joint_test_of_means_keeps_its_level(count, size, spread):
    random, ones, pvalues = np.random.default_rng(0), np.ones(count), []
    for _ in range(1500):
        rows = 2 + 12 * random.lognormal(0, spread, (count, 1))
        sums = random.normal(size=(count, size)) * np.sqrt(rows * (0.9 + 0.1 * rows))
        total = sums.sum(axis=0)
        residuals = (sums - total * rows / rows.sum()) * np.sqrt(count / (count - 1))
        statistic = total @ np.linalg.solve(residuals.T @ residuals, total)
        clusters = ClusterTotals.of(residuals, ones, rows[:, 0])
        df = max(clusters.df(np.eye(size), count - 1), size)
        pvalues.append(tail_probability(statistic, size, df))
    assert (0 if spread else 0.03) <= np.mean(np.array(pvalues) < 0.05) < 0.07


def test_one_giant_among_many_clusters_leaves_a_test_its_power():
    weights, ones = np.append(250, np.ones(999)), np.ones(1000)
    totals = np.random.default_rng(0).normal(size=(1000, 20)) * np.sqrt(weights)[:, None]
    df = ClusterTotals.of(totals, ones, weights).df(np.eye(20), 999)
    # Without the giant's fifth of the weight, a statistic is up to 1 / 0.8² times too large.
    assert df == pytest.approx(20 / (1 - 0.8**2), rel=0.2)


def test_unequal_clusters_of_one_stratum_lower_the_df_and_warn_of_plain_intervals():
    cluster = np.arange(800) // 20
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(800, 25))).add_prefix("y")
    weights, names = np.where(cluster % 4, 1.0, 8.0), list(frame)
    design = rj.Design(frame, weights=weights, clusters=cluster)
    with pytest.warns(rj.DataWarning, match="40 clusters differ .* count as 18.1,"):
        plain = design.mean(names)  # (30 + 10 · 8)² / (30 + 10 · 8²)
    jackknife = design.replicate("jackknife").mean(names)
    strata = rj.Design(frame, weights=weights, clusters=cluster, strata=cluster % 4 > 0).mean(names)
    df = [each.test(np.eye(25)).design_df for each in (plain, jackknife, strata)]
    assert df[0] == pytest.approx(df[1])
    assert df[0] < df[2] - 2


def test_a_jackknife_of_totals_gives_a_joint_test_the_df_of_linearisation():
    cluster = np.arange(600) // 20
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(600, 8))).add_prefix("y")
    weights = np.where(cluster % 5, 1.0, 4.0)
    design = rj.Design(frame, weights=weights, clusters=cluster, strata=cluster % 2)
    plain, deleted = (each.total(list(frame)) for each in (design, design.replicate("jackknife")))
    np.testing.assert_allclose(deleted._totals.totals, plain._totals.totals, atol=1e-9)
    assert deleted.test(np.eye(8)).pvalue == pytest.approx(plain.test(np.eye(8)).pvalue)
    assert deleted._totals.df(np.eye(8), 28) < 28
