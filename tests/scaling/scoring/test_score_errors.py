import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj

FORMULA = "y ~ u + v + x"
ANCHORS = ("b", "d")


def estimates(frame, weights, method):
    """The coefficients and scores, by the paper's own k × k equations."""
    weights = np.asarray(weights)
    design = np.column_stack([np.ones(len(frame)), frame.u, frame.v, frame.x])
    groups = 1.0 * (frame.y.to_numpy()[:, None] == list("abcd"))

    def regress(left, right):
        return np.linalg.solve(right.T * weights @ right, right.T * weights @ left)

    centred = design[:, 1:] - weights @ design[:, 1:] / weights.sum()
    means = regress(centred, groups)
    if method == "oqdv":
        slopes = regress(groups[:, 3], np.column_stack([design, groups[:, [0, 2]]]))[1:4]
    else:
        values, vectors = np.linalg.eig(regress(groups @ means, centred))
        slopes = vectors[:, values.argmax()].real
    scores = (means - means[1]) @ slopes
    scores /= scores[3]
    return np.concatenate([regress(groups @ scores, design), scores])


def slopes_by_weight(frame, weights, method):
    steps = 1e-4 * np.eye(len(frame))
    moved = [estimates(frame, weights + sign * step, method) for sign in (1, -1) for step in steps]
    return np.subtract(*np.split(np.array(moved), 2)) / 2e-4


def assert_covariance(fit, expected):
    assert_allclose(fit.cov, expected[:4, :4], rtol=1e-6, atol=1e-12)
    assert_allclose(fit.scale.cov, expected[4:, 4:], rtol=1e-6, atol=1e-12)


@pytest.fixture
def survey(frame):
    return frame.assign(area=np.arange(160) % 8, w=1.0 + np.arange(160) % 7)


@pytest.mark.parametrize("method", ["eigen", "oqdv"])
def test_the_sandwich_matches_finite_differences(frame, method):
    slopes = slopes_by_weight(frame, np.ones(160), method)
    fit = rj.optimal_scoring(frame, FORMULA, method=method, anchors=ANCHORS)
    assert_covariance(fit, slopes.T @ slopes * 160 / 156)


def test_the_papers_errors_are_those_of_least_squares(frame):
    fit = rj.optimal_scoring(frame, FORMULA)
    design = np.column_stack([np.ones(160), frame[["u", "v", "x"]]])
    variance = ((frame.y.map(fit.scores) - fit.predict()) ** 2).sum() / 156
    expected = np.sqrt(variance * np.diag(np.linalg.inv(design.T @ design)))
    assert_allclose(fit.standard_errors("ols"), expected)
    assert fit.residual_se == pytest.approx(np.sqrt(variance))


def test_linearisation_keeps_a_wholly_dropped_cluster_in_the_design(survey):
    survey.loc[survey.area == 5, "u"] = np.nan
    design = rj.Design(survey, weights="w", clusters="area")
    with pytest.warns(rj.DataWarning, match="20 of 160"):
        fit = rj.optimal_scoring(survey, FORMULA, anchors=ANCHORS, design=design)
    kept = survey.dropna()
    slopes = slopes_by_weight(kept, kept.w.to_numpy(), "eigen") * kept.w.to_numpy()[:, None]
    totals = pd.DataFrame(slopes).groupby(kept.area.to_numpy()).sum().to_numpy()
    assert_covariance(fit, totals.T @ totals * 8 / 7)
    assert_allclose([*fit.params, *fit.scores], estimates(kept, kept.w, "eigen"), atol=1e-12)
    assert fit.design_df == fit.scale.design_df == 7
    assert "ols_se" not in fit.summary()


@pytest.mark.parametrize("method", ["eigen", "oqdv"])
def test_raked_replicates_match_refits(survey, method):
    survey["half"] = np.arange(160) // 80
    design = rj.Design(survey, weights="w", clusters="area").rake({"half": {0: 300, 1: 500}})
    design = design.replicate("jackknife")
    refits = [estimates(survey, each, method) for each in design.replicate_weights().to_numpy().T]
    fit = rj.optimal_scoring(survey, FORMULA, method=method, anchors=ANCHORS, design=design)
    assert_covariance(fit, 7 * np.cov(np.array(refits).T, ddof=0))


def test_the_scale_of_design_weights_does_not_matter(survey):
    fits = [
        rj.optimal_scoring(survey, FORMULA, design=rj.Design(survey, weights=survey.w * factor))
        for factor in (1e-4, 1e4)
    ]
    assert_allclose(fits[0].tidy(), fits[1].tidy())
    assert_allclose(fits[0].standard_errors("ols"), fits[1].standard_errors("ols"))


@pytest.mark.parametrize("replicated", [False, True])
def test_a_level_or_category_that_one_cluster_alone_saw_is_named(survey, replicated):
    design = rj.Design(survey, clusters="area")
    design = design.replicate("jackknife") if replicated else design
    survey["x"] = np.where(survey.area == 2, "rare", "common")
    with pytest.warns(rj.DataWarning) as caught:
        fit = rj.optimal_scoring(survey, FORMULA, design=design)
    told = " ".join(str(each.message) for each in caught)
    assert re.search(r"x\[T.rare\].* rests on one cluster", told)
    assert ("1 of 8 replicates" in told and "no weight to 'rare' of 'x'" in told) == replicated
    assert fit.se["x[T.rare]"] > 0.8 * rj.optimal_scoring(survey, FORMULA).se["x[T.rare]"]
    assert fit.df["x[T.rare]"] < 2.5

    survey["x"] = survey.index % 2
    survey.loc[(survey.y == "b") & (survey.area != 2), "y"] = "a"
    with pytest.warns(rj.DataWarning) as caught:
        fit = rj.optimal_scoring(survey, FORMULA, design=design, anchors=("a", "c"))
    assert any(re.search(r"'score', 'b'.* rests on one", str(each.message)) for each in caught)
    assert fit.scale.df["b"] < 2.5


def test_a_design_must_match_the_rows_and_bring_the_only_weights(survey):
    design = rj.Design(survey, weights="w")
    with pytest.raises(rj.DataError, match="do not match"):
        rj.optimal_scoring(survey.head(100), FORMULA, design=design)
    with pytest.raises(rj.DataError, match="Both"):
        rj.optimal_scoring(survey, FORMULA, weights="w", design=design)
