"""Clustered errors of least squares, against Bell and McCaffrey's formulas with n × n matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats

from rankjax.inference.leverage import Clustering, cluster_leverage, corrected_totals
from rankjax.inference.replicates import Failures, without_failures


class Regression:
    """Simulated rows in unequal clusters; the level is seen by the first ``few`` alone."""

    def __init__(self, count, few, strata=None):
        generator = np.random.default_rng(0)
        self.cluster = np.repeat(np.arange(count), generator.integers(3, 12, count))
        rows = len(self.cluster)
        self.x = np.column_stack([np.ones(rows), generator.normal(size=rows), self.cluster < few])
        self.bread = np.linalg.inv(self.x.T @ self.x)
        self.maker = np.eye(rows) - self.x @ self.bread @ self.x.T
        self.residuals = self.maker @ generator.normal(size=rows)
        self.influence = self.x @ self.bread * self.residuals[:, None]
        table = sparse.csr_array((np.ones(rows), (self.cluster, np.arange(rows))))
        df = np.inf if strata is None else count - len(set(strata))
        self.clustering = Clustering(
            weights=table, squares=table, copies=np.ones(count), strata=strata, df=df
        )

    def curvature(self, weights):
        rows = self.x @ self.bread
        return np.einsum("kn,np,nq->kpq", weights.toarray(), rows, rows)

    def adjustment(self):
        blocks = [self.maker[np.ix_(own, own)] for own in self.clustering.weights.toarray() > 0]
        return linalg.block_diag(*(linalg.fractional_matrix_power(b, -0.5) for b in blocks))

    def moments(self, contrast, adjustment, formula=None):
        """The df and relative mean of the variance estimate, a quadratic form in the errors."""
        loadings = self.x @ self.bread @ contrast
        totals = (self.clustering.weights.toarray() * loadings) @ adjustment @ self.maker
        form = totals.T @ totals if formula is None else totals.T @ formula @ totals
        return np.trace(form) ** 2 / (form**2).sum(), np.trace(form) / (loadings @ loadings)

    def leverage(self, **options):
        return cluster_leverage(self.influence, self.clustering, self.curvature, **options)


CONTRASTS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0.5, 1]])


def test_cr2_and_its_degrees_of_freedom_are_bell_and_mccaffreys():
    fit = Regression(12, 3)
    weights, adjustment = fit.clustering.weights, fit.adjustment()
    totals = corrected_totals(weights @ fit.influence, fit.influence, fit.clustering, fit.curvature)
    assert_allclose(totals, weights @ (fit.x @ fit.bread * (adjustment @ fit.residuals)[:, None]))
    expected = [fit.moments(contrast, adjustment)[0] for contrast in CONTRASTS]
    assert_allclose(fit.leverage(corrected=True).degrees.df(CONTRASTS), expected)


@pytest.mark.parametrize("strata", [None, np.arange(12) // 2])
def test_plain_intervals_make_up_for_the_noise_and_the_bias_of_the_variance(strata):
    fit = Regression(12, 3, strata)
    formula = None if strata is None else 2 * np.eye(12) - (strata[:, None] == strata)
    found = fit.leverage().degrees.df(CONTRASTS[2:])
    for contrast, each in zip(CONTRASTS[2:], found, strict=True):
        df, bias = fit.moments(contrast, np.eye(len(fit.x)), formula)
        # Leverages below 1/50 are not kept.
        assert stats.t.ppf(0.975, each) == pytest.approx(stats.t.ppf(0.975, df) / bias**0.5, 0.03)


@pytest.mark.slow
def test_many_even_clusters_keep_the_designs_degrees_of_freedom():
    df = Regression(200, 3).leverage().degrees.parameter_df()
    assert np.isinf(df[:2]).all()
    assert 1 < df[2] < 2.5
    assert Regression(1500, 700).leverage().degrees is None


@pytest.mark.parametrize("exact", [True, False])
def test_what_one_cluster_alone_saw_is_found_and_filled_in(exact):
    fit = Regression(60, 1)
    found = cluster_leverage(fit.influence, fit.clustering, fit.curvature if exact else None)
    assert found.singleton.tolist() == [False, False, True]
    own = fit.residuals[fit.cluster == 0]
    expected = (fit.residuals**2).mean() / len(own) if exact else (own**2).sum() / len(own) ** 2
    assert found.filled(np.zeros((3, 3)))[2, 2] == pytest.approx(
        expected, rel=0.25 if exact else 0.02
    )
    assert found.degrees.parameter_df()[2] < 1.2


def test_equal_clusters_count_as_often_as_they_occur():
    fit = Regression(8, 2)
    table, copies = fit.clustering.weights, np.array([1, 2, 3, 1, 1, 2, 1, 1])
    merged = Clustering(weights=table, squares=table, copies=copies)
    table = table[np.repeat(np.arange(8), copies)]
    repeated = Clustering(weights=table, squares=table, copies=np.ones(12))
    one, other = (
        cluster_leverage(fit.influence, each, fit.curvature, corrected=True).degrees.df(CONTRASTS)
        for each in (merged, repeated)
    )
    assert_allclose(one, other)


def test_failed_draws_are_counted_and_leave_the_others_spread():
    draws = np.array([[1, 1], [3, np.nan], [5, 3], [7, np.inf]])
    mended = without_failures(draws, np.ones(4))
    assert_allclose(mended.var(axis=0), [5, 1])
    (note,) = Failures(~np.isfinite(draws)).notes(["Oak", "Yew"], "draws")
    assert note.startswith("2 of 4 draws have no finite or converged estimate of 'Yew',")
