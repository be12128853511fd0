import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj
from tests.preference.mixtures import enumeration as plain
from tests.preference.mixtures.enumeration import ITEMS


@pytest.fixture(scope="module")
def design(frame):
    return rj.Design(frame, weights="weight", clusters="cluster")


@pytest.fixture(scope="module")
def linearised(data, design):
    return rj.fit_mixture(data, "group", design=design)


def weighted_fit(frame):
    return rj.fit_mixture(rj.Rankings.from_ranks(frame, items=ITEMS, weights="weight"), "group")


def test_linearised_errors_sum_the_scores_of_clusters(linearised, frame):
    weighted = weighted_fit(frame)

    def by_cluster(values):
        joint = plain.joint(pd.Series(values, weighted.params.index), frame)
        return np.bincount(frame["cluster"], frame["weight"] * np.log(joint.sum(axis=1)))

    influence = weighted.cov.to_numpy() @ plain.gradient(by_cluster, weighted.params.to_numpy())
    assert_allclose(linearised.params, weighted.params, atol=1e-6)
    assert_allclose(linearised.cov, influence @ influence.T * 50 / 49, atol=1e-7)
    assert (linearised.errors, linearised.design_df) == ("design", 49)


@pytest.mark.slow
def test_the_jackknife_matches_full_searches_and_linearisation(data, frame, design, linearised):
    replicated = rj.fit_mixture(data, "group", design=design.replicate("jackknife"))
    assert_allclose(replicated.se, linearised.se, rtol=0.05)
    searched = [weighted_fit(frame[frame["cluster"] != at]).params for at in range(50)]
    assert_allclose(replicated.se, np.std(searched, axis=0) * 7, rtol=2e-3)


def test_raked_linearisation_agrees_with_replicates(data, design):
    raked = design.rake({"area": {"u": 3_000, "v": 1_000}, "group": {"x": 1_500, "y": 2_500}})
    one, two = (
        rj.fit_mixture(data, "group", design=each) for each in (raked, raked.replicate("jackknife"))
    )
    assert_allclose(one.se, two.se, rtol=0.05)


def test_dropped_rows_stay_in_the_design_as_a_domain(frame, design):
    lost = frame["cluster"] < 5
    gappy = rj.Rankings.from_ranks(frame.assign(group=frame["group"].mask(lost)), items=ITEMS)
    with pytest.warns(rj.DataWarning, match="200 of 2,000 rows"):
        domain = rj.fit_mixture(gappy, "group", design=design)
    rest = rj.Design(frame[~lost], weights="weight", clusters="cluster")
    subset = rj.fit_mixture(rj.Rankings.from_ranks(frame[~lost], items=ITEMS), "group", design=rest)
    assert_allclose(domain.se, subset.se * np.sqrt(50 / 49 * 44 / 45), rtol=1e-5)


def test_class_regression_uses_the_design(linearised, frame):
    first = (linearised.assigned == 1).to_numpy(float)
    share = np.average(first, weights=frame["weight"])
    totals = np.bincount(frame["cluster"], frame["weight"] * (first - share))
    se = np.sqrt(totals @ totals * 50 / 49) / (frame["weight"].sum() * share * (1 - share))
    fit = pickle.loads(pickle.dumps(linearised)).class_regression("1")
    assert fit.params.iloc[0] == pytest.approx(np.log(share / (1 - share)))
    assert fit.se.iloc[0] == pytest.approx(se)


def test_what_takes_rows_as_independent_is_refused(data, design, linearised):
    for call in (
        lambda: linearised.bic,
        lambda: linearised.bic_cells,
        lambda: linearised.standard_errors("em"),
        lambda: linearised.class_log_odds("area", 1, 2),
        lambda: rj.select_classes(data, "group", design=design),
        lambda: rj.fit_mixture(data, "group", design=design, mixing="cell"),
    ):
        with pytest.raises(rj.DataError, match="design"):
            call()
    assert "BIC" not in str(linearised)
