"""Domains in few clusters, failed replicates, and weights that are not what they seem."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import rankjax as rj
from rankjax.survey.fits import design_covariance

FEW = pytest.mark.filterwarnings("ignore:.*rests on only")


@pytest.fixture
def villages():
    """Simulated: 60 villages of 10, of which one is a rock, three an island and 56 mainland."""
    frame = pd.DataFrame({"village": np.arange(600) // 10, "sex": np.arange(600) % 2})
    area = np.select([frame["village"] < 3, frame["village"] == 3], ["island", "rock"], "mainland")
    y, x = np.random.default_rng(0).normal(size=(2, 600))
    return frame.assign(area=area, island=area == "island", y=y, x=x)


def designs(frame):
    plain = rj.Design(frame, clusters="village")
    table = plain.replicate().replicate_weights()
    # Publishers rake each replicate, so that a cluster's rows no longer share one factor.
    table *= np.random.default_rng(1).uniform(0.999, 1.001, table.shape)
    published = rj.Design.from_replicates(frame, weights=None, replicates=table, method="jackknife")
    return plain, plain.replicate(), published


def test_a_domain_has_the_degrees_of_freedom_of_its_clusters(villages):
    for design in designs(villages):
        with pytest.warns(rj.DataWarning, match=r"\('y', True\) rests on only 3 clusters"):
            means = design.mean("y", by="island")
        row = means.tidy().loc["y", True]
        assert (means.df.tolist(), means.design_df) == ([56, 2], 59)
        assert (row["upper"] - row["estimate"]) / row["se"] == approx(4.30265273)
        assert means.test(("y", True)).pvalue == approx(2 * stats.t.sf(abs(row["statistic"]), 2))
        assert means.summary().splitlines()[6].endswith("df")


@FEW
def test_strata_that_hold_a_domain_cost_it_degrees_of_freedom(villages):
    design = rj.Design(villages, strata=villages["village"] // 2, clusters="village")
    assert design.mean("y", by="island").df.tolist() == [57 - 29, 3 - 2]


@FEW
def test_contrasts_have_the_degrees_of_freedom_of_what_they_rest_on(villages):
    means = rj.Design(villages, clusters="village").mean(["y", "x"], by=["island", "sex"])
    contrasts = means.transform(
        lambda p: {
            "same clusters": p["y", True, 0] - p["y", True, 1],
            "same domain": p["y", True, 0] - p["x", True, 0],
            "mainland": p["y", False, 0] - p["y", False, 1],
            "across": p["y", True, 0] - p["y", False, 0],
        }
    )
    assert contrasts.df.tolist()[:3] == [2, 2, 56]
    assert 2 < contrasts.df["across"] < 2.6
    joint = means.test([("y", True, 0), ("y", False, 0)])
    assert joint.bonferroni
    assert joint.pvalue == approx(min(1, 2 * means.tidy()["pvalue"].iloc[[0, 2]].min()))
    assert "Bonferroni" in joint.summary()


@FEW
def test_a_domain_in_one_cluster_has_no_error_and_spoils_no_other(villages):
    for design in designs(villages):
        with pytest.warns(rj.DataWarning, match=r"\('y', 'rock'\) rests on one cluster"):
            means = design.mean("y", by="area")
        assert means.se.isna().tolist() == [False, False, True]
        assert means.se["y", "island"] == approx(design.mean("y", by="island").se["y", True])
        assert means.transform(lambda p: 2 * p.values).se.isna().tolist() == [False, False, True]


def test_a_function_of_one_cluster_has_no_error(villages):
    def means(weights, y, inside):
        return (weights * y) @ inside / (weights @ inside)

    inside = pd.get_dummies(villages["area"])
    with pytest.warns(rj.DataWarning, match="Output 2 of fn rests on one cluster"):
        found = rj.Design(villages, clusters="village").estimate(means, villages["y"], inside)
    assert found.df.tolist() == [2, 55, 1]
    assert found.se.isna().tolist() == [False, False, True]


def test_cr2_gives_a_balanced_domain_its_own_t_interval(villages):
    design = rj.Design(villages, clusters="village", errors="cr2")
    own = villages.query("island").groupby("village")["y"].mean()
    expected = stats.t.interval(0.95, 2, own.mean(), own.sem())
    assert_allclose(design.mean("y", by="island").conf_int().loc["y", True], expected)
    found = design.estimate(lambda w, y: w @ y / w.sum(), np.tile([1.0, -1], 300) * villages["sex"])
    assert found.df.item() == 59
    with pytest.raises(rj.DataError, match="corrects linearised standard errors"):
        design.replicate()


def test_cr2_leaves_alone_what_strata_already_correct(villages):
    options = {"strata": "island", "clusters": "village"}
    plain, corrected = (rj.Design(villages, **options, errors=each) for each in (None, "cr2"))
    assert_allclose(corrected.mean("y", by="island").se, plain.mean("y", by="island").se)


@FEW
def test_replicates_that_lose_a_domain_are_counted(villages):
    design = rj.Design(villages, clusters="village").replicate("bootstrap", replicates=200)
    lost = (design.replicate_weights()[villages["island"]].sum() == 0).sum()
    with pytest.warns(rj.DataWarning, match=rf"{lost} of 200 replicates .* \('y', True\)"):
        means = design.mean("y", by="island")
    assert lost > 0
    assert_allclose(means.se, means.replicates.std(ddof=0) * np.sqrt(200 / 199))


def test_a_linear_step_stands_in_for_a_failed_refit(villages):
    design, y = rj.Design(villages, clusters="village"), villages[["y", "x"]].to_numpy()

    def covariance(refit, influence):
        options = {"groups": np.arange(600), "labels": ["y", "x"]}
        return design_covariance(
            design.replicate(), y.sum(axis=0), influence=influence, refit=refit, **options
        )

    with pytest.warns(rj.DataWarning, match="1 of 60 replicates .* of 'x', .* linear step"):
        found = covariance(lambda w: np.where((w[:, :1] == 0) & [0, 1], np.nan, w @ y), lambda: y)
    assert_allclose(found.cov, design.total(["y", "x"]).cov)
    with pytest.raises(rj.DataError, match="Fewer than two of the 60 replicates"):
        covariance(lambda w: w @ y * np.nan, None)


def test_an_empty_domain_leaves_the_rest_of_the_table(villages):
    gappy = villages.assign(y=villages["y"].mask(villages["island"]))
    for design in designs(gappy)[:2]:
        with pytest.warns(rj.DataWarning) as told:
            means = design.mean("y", by="island")
        assert "('y', True) is NaN" in str(told[1].message)
        assert means.tidy().loc["y", True].isna().all()
        assert means.params["y", False] == approx(gappy["y"].mean())
        assert means.test(("y", False)).pvalue == approx(means.tidy()["pvalue"].iloc[0])


def test_rows_without_weight_are_not_counted(villages):
    design = rj.Design(villages, weights=1.0 - villages["island"], clusters="village")
    results = design, design.mean("y"), design.estimate(lambda w: w.sum())
    assert [each.n_obs for each in results] == [570] * 3


def test_a_list_of_clusters_that_looks_like_stages_is_warned_of(villages):
    with pytest.warns(rj.DataWarning, match=r"60 units of 'village'.*stages=\['village', 'sex'\]"):
        crossed = rj.Design(villages, clusters=["village", "sex"])
    assert crossed.df == 119
    assert "stages" in crossed.summary()
    assert rj.Design(villages, strata="island", clusters=["island", "village"]).df == 58
    assert rj.Design(villages, clusters=["village", "area"]).df == 59


def test_published_weights_may_be_negative_and_a_flag_is_no_replicate(villages):
    factors = np.random.default_rng(0).choice([0.293, 1, 1.707], (600, 80))
    table = pd.DataFrame(100 * factors).add_prefix("repwt")
    table.iloc[3, 5] = -12
    expected = np.sqrt(4 / 80 * (((table - 100).T @ villages["y"]) ** 2).sum())
    options = {"weights": np.full(600, 100), "method": "successive_difference"}
    with pytest.warns(rj.DataWarning, match="'repwt' of replicates has one value.* 80 replicates"):
        design = rj.Design.from_replicates(villages, replicates=table.assign(repwt=1), **options)
    assert design.total("y").se.item() == approx(expected)
    scaled = {"weights": 0.5 + villages["sex"], "replicates": (table / 100).assign(repwt=1)}
    with pytest.warns(rj.DataWarning, match="'repwt' of replicates has one value"):
        rj.Design.from_replicates(villages, **options | scaled)  # the flag has the right sum
    with pytest.warns(rj.DataWarning, match="'flag' of replicates .* sum far from"):
        rj.Design.from_replicates(
            villages, replicates=table.assign(flag=villages["sex"]), **options
        )


def test_an_interpolated_median_is_not_linearised_in_silence(villages):
    def centres(weights, y):
        median = jnp.interp(0.5, (weights.cumsum() - weights / 2) / weights.sum(), y)
        return {"median": median, "curved": jnp.exp(3 * weights @ y / weights.sum())}

    with pytest.warns(rj.DataWarning, match="Output 'median' of fn is not smooth"):
        rj.Design(villages).estimate(centres, np.sort(villages["y"]))
