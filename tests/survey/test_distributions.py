"""Quantiles, proportions and ranks. The stored figures are from R survey 4.1.1."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import rankjax as rj

pytestmark = pytest.mark.filterwarnings("ignore:.*(rests on only|differ so much in weight)")


@pytest.fixture
def designs(data_dir):
    schools, strata = (pd.read_csv(data_dir / f"api_{n}.csv") for n in ("cluster", "stratified"))
    cluster = rj.Design(schools, weights="pw", clusters="dnum", population_size="fpc")
    return {
        "cluster": cluster,
        "jackknife": cluster.replicate(),
        "rows": rj.Design(schools, weights="pw"),
        "stratified": rj.Design(strata, weights="pw", strata="stype", population_size="fpc"),
    }


QUARTILES = {
    "cluster": [[552, 492, 627, 31.4716612054], [652, 561, 714, 35.6678826995]],
    "stratified": [[565, 535, 597, 15.719451132], [668, 642, 694, 13.1840557882]],
    "jackknife": [[552, 482, 629, 34.2691422014], [652, 552, 720, 39.1647339445]],
}


@pytest.mark.parametrize("name", QUARTILES)
def test_quantiles_and_woodruffs_intervals(designs, name):
    table = designs[name].quantile("api00", [0.25, 0.5]).tidy()
    assert_allclose(table[["estimate", "lower", "upper", "se"]], QUARTILES[name], rtol=1e-9)
    assert table.index.names == ["variable", "quantile"]


def test_quantiles_at_another_level_and_in_domains(designs):
    design = designs["stratified"]
    assert design.quantile("api00").conf_int(0.9).to_numpy().tolist() == [[647, 681]]
    row = design.quantile("api00", by="sch.wide").tidy().loc["api00", 0.5, "No"]
    assert_allclose(row[["estimate", "lower", "upper", "se"]], [585, 528, 666, 34.2584200895])


def test_an_interval_past_the_sample_is_left_open_with_a_warning():
    frame = pd.DataFrame({"y": np.arange(41.0), "group": [None, *"ab" * 20]})
    with pytest.warns(rj.DataWarning, match=r"quantile \('y', 0.02\) passes the smallest"):
        found = rj.Design(frame).quantile("y", [0.02, 0.5])
    assert found.params.tolist() == [0, 20]
    assert found.conf_int().isna().to_numpy().tolist() == [[True, False], [False, False]]
    with pytest.warns(rj.DataWarning, match="missing value in 'group'"):
        assert rj.Design(frame).quantile("y", by="group").params.tolist() == [19, 20]
    with pytest.raises(rj.DataError, match="quantiles must lie"):
        rj.Design(frame).quantile("y", 50)


@pytest.mark.parametrize(
    ("interval", "expected"),
    [
        ("logit", [0.0354088346206, 0.157501118285]),
        ("beta", [0.0296381062072, 0.156022548788]),
        ("wald", [0.0190005313202, 0.134004933161]),
        ("auto", [0.0296381062072, 0.156022548788]),
    ],
)
def test_intervals_of_proportions(designs, interval, expected):
    found = designs["cluster"].proportion("stype", interval=interval).conf_int()
    assert_allclose(found.loc["stype", "H"], expected, rtol=1e-9)


def test_the_default_interval_of_a_proportion_covers_by_enumeration():
    counts = np.arange(1, 200)
    frame = pd.DataFrame(np.arange(300)[:, None] < counts)
    ends = rj.Design(frame).proportion(range(199)).conf_int().xs(True, level="level")
    for share in np.linspace(0.02, 0.5, 49):
        covered = ends["lower"].le(share) & ends["upper"].ge(share)
        assert stats.binom.pmf(counts, 300, share) @ covered > 0.93


def test_a_skewed_variable_is_warned_of_where_its_domain_is_too_small():
    def lognormal(rows):
        return np.exp(stats.norm.ppf((np.arange(rows) + 0.5) / rows))

    values = np.concatenate([lognormal(100), lognormal(1500)])
    design = rj.Design(pd.DataFrame({"y": values, "many": np.arange(1600) >= 100}))
    told = rf"estimate \('y', False\) rests on too few rows.*\({stats.skew(values[:100]):.1f}\)"
    for estimate in design.mean, design.total:
        with pytest.warns(rj.DataWarning, match=told):
            estimate("y", by="many")


@pytest.mark.parametrize("method", [None, "jackknife"])
def test_a_joint_test_has_fewer_df_where_a_few_clusters_carry_it(method):
    def df(sizes):
        rng, cluster = np.random.default_rng(0), np.repeat(np.arange(40), sizes)
        frame = pd.DataFrame(rng.normal(size=(800, 6)) + rng.normal(size=(40, 6))[cluster])
        design = rj.Design(frame, clusters=cluster)
        design = design.replicate(method) if method else design
        return design.mean(range(6)).test(np.eye(6)).design_df

    assert df(20) == 39
    assert 6 <= df([75] * 8 + [7] * 8 + [6] * 24) < 12  # eight clusters hold three quarters


def test_a_rank_test_of_many_groups_in_few_clusters_has_hotellings_pvalue():
    at = np.arange(400)
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(size=400), "group": at % 10})
    test = rj.Design(frame, clusters=at // 20).rank_test("y", "group")
    assert test.denominator_df == 11
    assert test.pvalue == approx(stats.f.sf(test.statistic * 11 / (9 * 19), 9, 11))


def test_korn_and_graubards_interval_in_a_domain(designs):
    found = designs["stratified"].proportion("sch.wide", by="stype", interval="beta").conf_int()
    assert_allclose(found.loc["sch.wide", "No", "H"], [0.340044636415, 0.62229169791], rtol=1e-9)


@pytest.mark.parametrize("interval", ["auto", "logit", "beta"])
def test_rare_and_absent_levels_have_intervals_within_bounds(interval):
    frame = pd.DataFrame({"rare": np.arange(100) < 1, "half": np.arange(100) // 50})
    ends = rj.Design(frame).proportion("rare", by="half", interval=interval).conf_int().loc["rare"]
    assert 0 < ends["lower"][True, 0] < 0.02 < ends["upper"][True, 0] < 0.15
    assert_allclose(ends.loc[True, 1], stats.binomtest(0, 50).proportion_ci())
    assert_allclose(ends.loc[False, 1], stats.binomtest(50, 50).proportion_ci())


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("wilcoxon", [2.22981866789, 0.0440157023947]),
        ("median", [1.83812394255, 0.0889971098222]),
        ("van_der_waerden", [2.21923410624, 0.0448820218273]),
    ],
)
def test_two_groups_ranks(designs, method, expected):
    test = designs["cluster"].rank_test("api00", "sch.wide", method=method)
    assert_allclose([test.statistic, test.pvalue], expected, rtol=1e-9)


def test_several_groups_ranks(designs):
    test = designs["cluster"].rank_test("api00", "stype")
    assert (test.statistic, test.df) == (approx(2.22397482138, rel=1e-9), 2)
    assert test.pvalue >= 0.360546784857 - 1e-9  # R gives a group in 8 districts the df of all 15
    assert "Wald statistic" in test.summary()


def test_ranks_of_ties_do_not_depend_on_the_order_of_rows(frame):
    frame["grade"] = pd.cut(frame["y"], 4)
    one, other = (
        rj.Design(rows, weights="weight", clusters="unit").rank_test("grade", "age").tidy()
        for rows in (frame, frame[::-1])
    )
    assert_allclose(one, other)
    with pytest.raises(rj.DataError, match="nothing to compare"):
        rj.Design(frame).rank_test("y", None)


def test_a_lone_cluster_is_centred_as_r_documents_it(data_dir):
    frame = pd.read_csv(data_dir / "api_stratified.csv")
    strata = np.where(frame.index == 0, "Z", frame["stype"])
    design = rj.Design(frame, weights="pw", strata=strata, single_cluster="center")
    assert design.mean("api00").se.item() == approx(9.54619443983, rel=1e-9)
    # For a total, R 4.1.1 centres on zero instead.
    totals = frame["pw"] * frame["api00"]
    moved = totals[0] ** 2 - (totals[0] - totals.mean()) ** 2
    assert design.total("api00").se.item() ** 2 + moved == approx(69380.3903925**2, rel=1e-9)


def ratings(*counts):
    return pd.DataFrame({"y": np.repeat(np.arange(len(counts)), counts)})


@pytest.mark.parametrize(
    "counts",
    [(40, 60, 92, 128, 80), (40, 60, 110, 110, 80), (40, 60, 200, 60, 40), (100, 92, 208), (400,)],
)
def test_the_median_of_a_rating_scale_has_the_exact_binomial_interval(counts):
    frame = ratings(*counts)
    exact = frame["y"].to_numpy()[stats.binom.ppf([0.025, 0.975], 400, 0.5).astype(int) - [1, 0]]
    design = rj.Design(frame)
    for each in design, design.replicate(), design.replicate("bootstrap"):
        assert each.quantile("y").conf_int().iloc[0].tolist() == exact.tolist()
    both = pd.concat([frame.assign(part="a"), ratings(50, 50).assign(part="b")], ignore_index=True)
    assert rj.Design(both).quantile("y", by="part").conf_int().iloc[0].tolist() == exact.tolist()


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_a_tied_quantiles_interval_covers_by_enumeration(share):
    counts = np.arange(101)
    frame = pd.DataFrame(1 * (np.arange(100)[:, None] >= counts))  # every possible sample
    lower, upper = rj.Design(frame).quantile(counts, share).conf_int().to_numpy().T
    for zeros in share + np.array([-0.05, -0.02, -0.001, 0.001, 0.02, 0.05]):
        truth = zeros < share
        assert stats.binom.pmf(counts, 100, zeros) @ ((lower > truth) | (upper < truth)) < 0.05


def test_tests_of_a_tied_quantile():
    median = rj.Design(ratings(192, 128, 80)).quantile("y")
    assert median.tidy()["pvalue"].item() == approx(stats.binomtest(192, 400).pvalue, abs=0.04)
    assert median.se.item() == approx(1 / stats.t.ppf(0.975, 399))
    with pytest.warns(rj.DataWarning, match="among tied values"):
        median.test([[1]], value=2)
    with pytest.warns(rj.DataWarning, match="among tied values"):
        median.transform(lambda values: values[0])


@pytest.mark.parametrize(
    ("kind", "effects"),
    [
        ("domain", [0.93608897, 1.65915018, 0.98401337, 1.36570048, 0.37912489]),
        ("domain_with_replacement", [0.89392636, 1.58442, 0.93969218, 1.30418763, 0.36688321]),
    ],
)
def test_design_effects_within_a_domain(data_dir, kind, effects):
    design = rj.Design(pd.read_csv(data_dir / "api_stratified.csv"), weights="pw", strata="stype")
    options = {"by": "sch.wide", "design_effect": kind}
    found = [
        design.mean("enroll", **options),
        design.total("enroll", **options),
        design.ratio("api00", "enroll", **options),
        design.proportion("stype", **options),
        design.mean("enroll", design_effect=kind),
    ]
    assert_allclose([each.design_effect.iloc[0] for each in found], effects)


def test_a_design_effect_without_replacement_needs_weights_that_count_a_population(frame):
    with pytest.warns(rj.DataWarning, match="domain_with_replacement"):
        assert rj.Design(frame).mean("y", design_effect="domain").design_effect.isna().all()
    with pytest.raises(rj.DataError, match="design_effect"):
        rj.Design(frame).mean("y", design_effect=True)
