"""Aldrich–McKelvey scaling that keeps incomplete respondents, and the order of the rows."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import rankjax as rj

STIMULI = np.array([-6, -3.5, -1, 1, 4, 5.5]) / np.sqrt(96.5)


@pytest.fixture(scope="module")
def simulated():
    rng = np.random.default_rng(0)
    ideal = rng.normal(0.05, 0.35, 800)
    seen = np.column_stack([np.tile(STIMULI, (800, 1)), ideal])
    values = rng.normal(4, 0.6, (800, 1)) + rng.normal(3, 2, (800, 1)) * seen
    values += rng.normal(0, 0.6, values.shape)
    values[:, :6][rng.random((800, 6)) < 0.15] = np.nan
    return pd.DataFrame(values, columns=[*"abcdef", "me"]), ideal


def shrunk(frame, **options):
    return rj.aldrich_mckelvey(frame, self_placement="me", method="shrunk", **options)


@pytest.mark.slow
def test_the_fit_maximises_the_marginal_likelihood(simulated):
    frame, fit = simulated[0], shrunk(simulated[0])
    values = frame.to_numpy()[:, :6]
    patterns, kinds = np.unique(np.isnan(values), axis=0, return_inverse=True)

    def moments(p):
        design = np.column_stack([np.ones(6), np.r_[STIMULI[0], p[:4], STIMULI[5]]])
        root = design @ [[p[6], 0], [p[7], p[8]]]
        return design @ p[4:6], root @ root.T, p[9] ** 2 * np.eye(6)

    def deviance(p):
        mean, shared, noise = moments(p)
        return -sum(
            stats.multivariate_normal.logpdf(
                values[kinds.ravel() == at][:, seen],
                mean[seen],
                (shared + noise)[np.ix_(seen, seen)],
            ).sum()
            for at, seen in enumerate(~patterns)
        )

    best = optimize.minimize(deviance, np.r_[STIMULI[1:5], 4, 3, 0.6, 0, 2, 0.6], tol=1e-3).x
    assert_allclose(fit.stimuli, stats.zscore(moments(best)[0]) / 6**0.5, atol=1e-5)
    mean, shared, noise = moments(best)
    for row in range(10):
        seen = ~np.isnan(values[row])
        pull = np.linalg.solve((shared + noise)[np.ix_(seen, seen)], (values[row] - mean)[seen])
        assert_allclose(fit.predict().iloc[row], mean + shared[:, seen] @ pull, atol=1e-4)


def test_ideal_points_are_recovered_better_and_for_everyone(simulated):
    (frame, ideal), fit = simulated, shrunk(simulated[0])
    with pytest.warns(rj.DataWarning, match="method='shrunk' keeps them"):
        classic = rj.aldrich_mckelvey(frame, self_placement="me").respondents["ideal_point"]
    people, both = fit.respondents, classic.notna()
    errors = people["ideal_point"] - ideal
    assert both.sum() < 400 and errors.notna().all()
    assert (errors[both] ** 2).mean() < 0.75 * ((classic - ideal) ** 2).mean()
    assert (errors.abs() < 1.96 * people["ideal_point_se"]).mean() == pytest.approx(0.95, abs=0.025)
    assert_allclose(people["ideal_point"], people["intercept"] + people["weight"] * frame["me"])
    assert "shrunk" in fit.summary()
    fit.plot().savefig(io.BytesIO(), dpi=30)


def test_a_flat_respondent_stays_near_the_middle(simulated):
    frame = simulated[0].copy()
    frame.iloc[0] = [4, 4, 4, 4, 4.1, 4.1, 7]
    with pytest.warns(rj.DataWarning, match="left out"):
        assert rj.aldrich_mckelvey(frame, self_placement="me").respondents["ideal_point"][0] > 10
    assert abs(shrunk(frame).respondents["ideal_point"][0]) < 1


def test_counts_are_repeats_and_units_do_not_matter(simulated):
    frame, counts = simulated[0], 1 + (np.arange(800) < 150)
    weighted = shrunk(frame, weights=counts, weight_kind="counts")
    repeated = shrunk(1000 - 15 * frame.loc[frame.index.repeat(counts)])
    assert_allclose(weighted.stimuli, -repeated.stimuli, atol=1e-6)
    people = repeated.respondents.groupby(level=0).first()
    assert_allclose(weighted.respondents["ideal_point"], -people["ideal_point"], atol=1e-5)


def test_design_errors_are_those_of_leaving_clusters_out(simulated):
    frame, clusters = simulated[0], np.arange(800) % 5
    fit = shrunk(frame, design=rj.Design(frame, clusters=clusters))
    left = [shrunk(frame, weights=1 * (clusters != at)).stimuli for at in range(5)]
    assert_allclose(fit.se, np.sqrt(4 * np.var(left, axis=0)), atol=1e-6)


def test_the_classic_fit_predicts_by_least_squares(placements):
    fit = rj.aldrich_mckelvey(placements)
    slope, shift = np.polyfit(fit.stimuli, placements.T, 1)
    assert_allclose(fit.predict(), shift[:, None] + np.outer(slope, fit.stimuli))


def test_bad_input(simulated):
    frame = simulated[0]
    with pytest.raises(rj.DataError, match="only to method='shrunk'"):
        rj.aldrich_mckelvey(frame, min_answers=3)
    with pytest.raises(rj.DataError, match="No respondent placed three"):
        shrunk(frame * 0)
    halves = np.equal.outer(np.arange(800) % 2, [0, 0, 0, 1, 1, 1, 2])
    with pytest.raises(rj.DataError, match="No respondent links"):
        shrunk(frame.fillna(4).mask(halves))
    with pytest.warns(rj.DataWarning, match="fewer than 5 of the stimuli"):
        assert shrunk(frame, min_answers=5).n_obs == (frame.count(axis=1) > 5).sum()


def test_the_1980_respondents_are_all_placed(data_dir):
    fit = rj.aldrich_mckelvey(rj.datasets.anes1980_libcon(), self_placement="Self", method="shrunk")
    assert fit.respondents["ideal_point"].count() == 888
    assert_allclose(fit.stimuli, [-0.229, 0.582, -0.482, -0.078, 0.521, -0.315], atol=0.01)


@pytest.mark.slow
def test_the_converged_transpose_does_not_depend_on_the_order_of_rows(simulated):
    frame = simulated[0].drop(columns="me").round().dropna(thresh=5)
    shuffled = frame.sample(frac=1, random_state=0)
    # Even a fit that is cut short must agree, which it would not if the start depended on order.
    with pytest.warns(rj.ConvergenceWarning):
        one, other = (
            rj.basic_space_transpose(each, 2, method="converged", max_iterations=2)
            for each in (frame, shuffled)
        )
    assert_allclose(one.stimuli, other.stimuli, atol=1e-12)
    assert_allclose(one.respondents, other.respondents.sort_index(), atol=1e-9)
    assert np.nanmean((one.predict() - frame) ** 2) < 0.6**2
