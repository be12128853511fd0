"""Figures from R survey 4.1.1, whose jackknife deviations are about the replicates' mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj

# These tests hold a survey of few and unequal clusters to R's figures.
pytestmark = pytest.mark.filterwarnings("ignore:.*differ so much in weight")

MARGINS = {"stype": {"E": 4421, "H": 755, "M": 1018}, "sch.wide": {"No": 1072, "Yes": 5122}}
# The total of enroll, the mean of api00 and the ratio of api00 to api99.
ESTIMATES = {
    "cluster": [3404940.13452911, 644.1693989071, 1.0612728108],
    "stratified": [3687177.53243828, 662.2873631593, 1.0522605462],
    "raked": [3647280.14806521, 641.2303209268, 1.056536511],
}
ERRORS = {
    ("cluster", None): [932235.027041215, 23.5422406938, 0.0062308312166],
    ("stratified", None): [114641.71610078, 9.4089408028, 0.0036439222308],
    ("cluster", "jackknife"): [932235.027041215, 26.3293605895, 0.0064387738507],
    ("stratified", "jackknife"): [114641.71610078, 9.4089408028, 0.0036441892401],
    ("raked", "jackknife"): [463582.186210968, 26.8739804355, 0.0064648118055],
}


@pytest.fixture
def schools(data_dir):
    frame = pd.read_csv(data_dir / "api_cluster.csv")
    return frame.assign(gappy=frame["enroll"].mask(frame["dnum"] == 637))


@pytest.fixture
def stratified(data_dir):
    return pd.read_csv(data_dir / "api_stratified.csv")


@pytest.fixture
def designs(schools, stratified):
    cluster = rj.Design(schools, weights="pw", clusters="dnum", population_size="fpc")
    return {
        "cluster": cluster,
        "stratified": rj.Design(stratified, weights="pw", strata="stype", population_size="fpc"),
        "raked": cluster.rake(MARGINS),
    }


def three_estimates(design):
    results = [design.total("enroll"), design.mean("api00"), design.ratio("api00", "api99")]
    return pd.concat([result.tidy() for result in results])


@pytest.mark.parametrize(("name", "method"), ERRORS)
def test_estimates_and_errors(designs, name, method):
    table = three_estimates(designs[name].replicate(method) if method else designs[name])
    assert_allclose(table["estimate"], ESTIMATES[name], rtol=1e-8)
    assert_allclose(table["se"], ERRORS[name, method], rtol=1e-8)


def test_raked_linearisation_is_near_the_residual_form(designs):
    errors = three_estimates(designs["raked"])["se"]
    assert round(errors.iloc[0]) == 398_131
    assert_allclose(errors, [400603.25686197, 23.7036168879, 0.0059332473958], rtol=0.01)


def test_half_samples(data_dir):
    design = rj.Design(pd.read_csv(data_dir / "scd.csv"), strata="ESA", clusters="ambulance")
    total = design.replicate("brr").total("alive")
    assert_allclose([total.params["alive"], total.se["alive"]], [278, 21.4941852602], rtol=1e-8)


def test_domains_and_proportions(designs):
    with pytest.warns(rj.DataWarning, match="'H'. rests on only 8 clusters"):
        means = designs["cluster"].mean("api00", by="stype")
    assert means.df.tolist() == [14, 7, 11]  # degf() of each subset
    assert_allclose(means.params["api00"], [648.8680555556, 618.5714285714, 631.44], rtol=1e-8)
    assert_allclose(means.se, [22.36240889383, 38.02024935941, 31.60946522725], rtol=1e-8)
    shares = designs["cluster"].proportion("stype")
    assert shares.params["stype", "H"] == pytest.approx(0.07650273224044, rel=1e-8)
    assert_allclose(shares.se, [0.04633655364991, 0.02681021905077, 0.02964904664026], rtol=1e-8)


def test_design_effects(designs):
    effects = three_estimates(designs["cluster"])["design_effect"]
    assert_allclose(effects.iloc[:2], [31.31065609435, 9.345869450591], rtol=1e-8)


@pytest.mark.parametrize("method", [None, "jackknife"])
def test_a_cluster_without_values_still_counts(designs, method):
    design = designs["cluster"].replicate(method) if method else designs["cluster"]
    with pytest.warns(rj.DataWarning, match="11 of 183 rows have a missing value in 'gappy'"):
        total = design.total("gappy")
    assert_allclose([*total.params, *total.se], [3199116.549984, 959030.3099173], rtol=1e-8)
    assert (total.n_obs, total.n_dropped, total.design_df) == (172, 11, 14)


def test_bounded_raking_is_bounded_calibration(schools):
    # R bounds the factors on the weights as they are, so these are scaled to the total first.
    scale = 6194 / schools["pw"].sum()
    design = rj.Design(schools, weights="pw").rake(MARGINS, bounds=(0.5 / scale, 1.7 / scale))
    assert design.total("enroll").params["enroll"] == pytest.approx(3659166.816722, rel=1e-8)
    assert (design.weights / schools["pw"]).max() == pytest.approx(1.7, rel=1e-12)


def test_cluster_labels_repeat_across_strata(stratified):
    design = rj.Design(stratified, weights="pw", strata="stype", clusters="dnum")
    assert design.total("enroll").se["enroll"] == pytest.approx(270767.6111524, rel=1e-8)


@pytest.mark.parametrize(("rule", "se"), [("certain", 117152.8516762), ("average", 135276.4609031)])
def test_a_stratum_with_one_cluster(stratified, rule, se):
    strata = np.where(stratified.index == 0, "Z", stratified["stype"])
    design = rj.Design(stratified, weights="pw", strata=strata, single_cluster=rule)
    for each in design, design.replicate("jackknife"):
        assert each.total("enroll").se["enroll"] == pytest.approx(se, rel=1e-8)
