import io
import itertools
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj

FORMULA = "y ~ u + v + x"
PREDICTORS = ["u", "v", "x"]


def regress(frame, outcome, *extra):
    design = np.column_stack([np.ones(len(frame)), frame[PREDICTORS], *extra])
    return np.linalg.lstsq(design, np.asarray(outcome, dtype=float))[0]


def rescaled_means(frame, slopes, low, high):
    means = (frame[PREDICTORS] @ slopes).groupby(frame.y).mean()
    return (means - means[low]) / (means[high] - means[low])


def pooled_covariance(frame):
    within = frame[PREDICTORS] - frame.groupby("y")[PREDICTORS].transform("mean")
    return (within.T @ within).to_numpy() / (len(frame) - frame.y.nunique())


@pytest.mark.slow
def test_the_experiment_matches_r(data_dir, tmp_path, monkeypatch):
    script = runpy.run_path(str(Path(__file__).parents[3] / "experiments" / "optimal_scoring.py"))
    monkeypatch.chdir(tmp_path)
    for fit in script["main"]():
        assert script["distance_from_r"](fit) < 1e-10
        assert fit.r2 == pytest.approx(fit.eigenvalues[1], abs=1e-12)


def test_eigen_scores_are_the_category_means_of_their_own_regression(frame):
    fit = rj.optimal_scoring(frame, FORMULA)
    outcome = frame.y.map(fit.scores)
    assert (fit.anchors, fit.scores.min(), fit.scores.max()) == (("a", "d"), 0, 1)
    assert_allclose(fit.params, regress(frame, outcome), atol=1e-12)
    assert_allclose(fit.scores, rescaled_means(frame, fit.params[PREDICTORS], "a", "d"), atol=1e-12)
    assert fit.r2 == pytest.approx(outcome.corr(fit.predict()) ** 2)


@pytest.mark.parametrize("anchors", [("a", "d"), ("c", "a"), ("b", "c")])
def test_oqdv_is_the_papers_regression(frame, anchors):
    others = [frame.y == name for name in "abcd" if name not in anchors]
    slopes = regress(frame, frame.y == anchors[1], *others)[1:4]
    fit = rj.optimal_scoring(frame, FORMULA, method="oqdv", anchors=anchors)
    assert_allclose(fit.scores, rescaled_means(frame, slopes, *anchors), atol=1e-12)
    assert fit.r2 == pytest.approx(frame.y.map(fit.scores).corr(fit.predict()) ** 2)
    assert fit.r2 < fit.eigenvalues[1]


def test_iteration_repeats_the_regression_and_reaches_the_optimum(frame):
    fit = rj.optimal_scoring(frame, FORMULA, method="iterated", anchors=("b", "d"))
    scores = rj.optimal_scoring(frame, FORMULA, method="oqdv", anchors=("b", "d")).scores
    for step in (1, 2, 3):
        assert_allclose(fit.trace.loc[step, list("abcd")], scores, atol=1e-12)
        scores = rescaled_means(frame, regress(frame, frame.y.map(scores))[1:], "b", "d")
    best = rj.optimal_scoring(frame, FORMULA, anchors=("b", "d"))
    assert fit.converged and (np.diff(fit.trace.r2) > -1e-14).all()
    assert_allclose(fit.scores, best.scores, atol=1e-10)
    assert_allclose(fit.cov, best.cov, atol=1e-14)


@pytest.mark.parametrize("steps", [1, 3])
def test_stopping_early_is_reported(frame, steps):
    with pytest.warns(rj.ConvergenceWarning, match="still changing"):
        fit = rj.optimal_scoring(frame, FORMULA, method="iterated", max_iterations=steps)
    assert (fit.converged, fit.iterations) == (False, steps)


def with_means(means):
    """Rows whose categories have exactly these means and a spherical spread."""
    noise = np.tile(np.vstack([np.eye(3), -np.eye(3)]), (8, 1))
    rows = np.concatenate([noise + mean for mean in means])
    return pd.DataFrame(rows, columns=PREDICTORS).assign(y=np.repeat(list("abcd"), len(noise)))


def test_a_start_orthogonal_to_the_optimum_is_reported():
    frame = with_means([[0, -0.3, 0], [-2, 0, 0], [2, 0, 0], [0, 0.3, 0]])
    with pytest.raises(rj.DataError, match="far from the optimum"):
        rj.optimal_scoring(frame, FORMULA, method="iterated")


def test_with_collinear_means_every_method_is_discriminant_analysis(frame):
    direction, positions = np.array([2, 1, -0.5]), pd.Series([0, 0.3, 0.55, 1], list("abcd"))
    frame[PREDICTORS] -= frame.groupby("y")[PREDICTORS].transform("mean")
    frame[PREDICTORS] += np.outer(frame.y.map(positions), direction) + 5
    discriminant = np.linalg.solve(pooled_covariance(frame), direction)
    fits = [rj.optimal_scoring(frame, FORMULA, method=method) for method in ("eigen", "iterated")]
    for pair in itertools.combinations("abcd", 2):
        fits.append(rj.optimal_scoring(frame, FORMULA, method="oqdv", anchors=pair))
    for fit in fits:
        ratio = fit.params[PREDICTORS] / discriminant
        assert_allclose(ratio, ratio.iloc[0], rtol=1e-10)
        assert fit.first_share == pytest.approx(1)
        assert fit.classify(method="centroid").equals(fit.classify(method="discriminant"))


@pytest.mark.parametrize("method", ["discriminant", "bayes"])
def test_discriminant_rules_take_the_nearest_mean_by_mahalanobis(frame, method):
    fit = rj.optimal_scoring(frame, FORMULA)
    new = pd.DataFrame(np.random.default_rng(1).normal(1, 1, (3000, 3)), columns=PREDICTORS)
    gaps = new.to_numpy()[:, None] - frame.groupby("y").mean().to_numpy()
    distance = np.einsum("ngi,ij,ngj->ng", gaps, np.linalg.inv(pooled_covariance(frame)), gaps)
    if method == "bayes":
        distance -= 2 * np.log(frame.groupby("y").size().to_numpy())
    assert fit.classify(new, method=method).tolist() == ["abcd"[at] for at in distance.argmin(1)]


def test_midpoint_classification_and_its_tables(frame):
    fit = rj.optimal_scoring(frame, FORMULA, anchors=("d", "a"))
    nearest = fit.predict().map(lambda value: (fit.scores - value).abs().idxmin())
    assert fit.classify().tolist() == nearest.tolist()
    np.testing.assert_array_equal(fit.classification_table(), pd.crosstab(frame.y, nearest))
    right = nearest == frame.y
    expected = [1, right.mean(), right.groupby(frame.y).mean().mean()]
    assert_allclose(fit.compare_discriminant().loc["midpoint"], expected)


def test_further_dimensions_are_uncorrelated_and_reach_their_eigenvalues(frame):
    fit = rj.optimal_scoring(frame, FORMULA)
    found = fit.dimensions()
    outcomes = found.scores.loc[frame.y].to_numpy()
    assert_allclose(np.cov(outcomes.T, ddof=0), np.eye(3), atol=1e-12)
    assert_allclose(found.params, regress(frame, outcomes), atol=1e-12)
    fitted = frame[PREDICTORS] @ found.params.loc[PREDICTORS]
    assert_allclose(fitted.var(ddof=0), found.eigenvalues)
    within = pooled_covariance(frame) * 156
    ratios = np.sort(np.linalg.eigvals(np.linalg.solve(within, frame[PREDICTORS].cov() * 159))) - 1
    assert_allclose(found.discriminant_shares, ratios[::-1] / ratios.sum())
    assert fit.dimensions(1).shares.tolist() == [fit.first_share]
    with pytest.raises(rj.DataError, match="at most 3"):
        fit.dimensions(4)


@pytest.mark.parametrize("method", ["eigen", "oqdv", "iterated"])
def test_two_categories_give_the_linear_probability_model(frame, method):
    frame["y"] = frame.y > "b"
    fit = rj.optimal_scoring(frame, FORMULA, method=method)
    design = np.column_stack([np.ones(160), frame[PREDICTORS]])
    errors = frame.y.to_numpy() - design @ regress(frame, frame.y)
    spread = np.linalg.pinv(design) * errors
    assert fit.scores.to_dict() == {False: 0, True: 1}
    assert_allclose(fit.params, regress(frame, frame.y), atol=1e-12)
    assert_allclose(fit.cov, spread @ spread.T * 160 / 156, atol=1e-14)
    assert fit.classify().tolist() == (fit.predict() > 0.5).tolist()
    assert "100.0%" in fit.summary()


def test_a_level_that_only_rows_of_weight_zero_have_is_left_out(frame):
    frame["area"] = np.resize(["north", "south", "north", "south", "abroad"], len(frame))
    inside = frame["area"] != "abroad"
    weighted = rj.optimal_scoring(frame, f"{FORMULA} + area", weights=1 * inside)
    subset = rj.optimal_scoring(frame[inside], f"{FORMULA} + area")
    assert_allclose(weighted.tidy(), subset.tidy(), rtol=1e-9)
    assert (weighted.predict().notna() == inside).all()
    assert any("weight of zero (32)" in note for note in weighted.notes)


def test_a_weight_repeats_its_row(frame):
    frame["n"] = np.arange(160) % 3
    weighted = rj.optimal_scoring(frame, FORMULA, weights="n")
    repeated = rj.optimal_scoring(frame.loc[frame.index.repeat(frame.n)], FORMULA)
    assert_allclose(weighted.tidy(), repeated.tidy(), rtol=1e-9)
    assert_allclose(weighted.standard_errors("ols"), repeated.standard_errors("ols"))
    assert_allclose(weighted.compare_discriminant(), repeated.compare_discriminant())


@pytest.mark.parametrize("method", ["eigen", "iterated"])
def test_single_precision_survives_awkward_units(frame, method):
    expected = rj.optimal_scoring(frame, FORMULA)
    frame = frame.assign(u=frame.u + 1e6, v=frame.v * 1e-6)
    fit = rj.optimal_scoring(frame, FORMULA, method=method, precision="float32")
    assert fit.converged
    assert_allclose(fit.scores, expected.scores, atol=1e-5)
    assert_allclose(fit.se[PREDICTORS] * [1, 1e-6, 1], expected.se[PREDICTORS], rtol=1e-4)


def test_chunks_of_rows_add_up(frame):
    noise = np.random.default_rng(0).normal(size=1280)
    large = pd.concat([frame] * 8).assign(x=lambda table: table.x + noise)
    with rj.using(memory=1):
        chunked = rj.optimal_scoring(large, FORMULA)
    assert_allclose(chunked.tidy(), rj.optimal_scoring(large, FORMULA).tidy(), rtol=1e-9)


def test_a_fit_compiles_at_most_three_programs_once(frame, compilations):
    formula = "y ~ u * v + x + I(x ** 2)"
    with compilations() as first:
        rj.optimal_scoring(frame, formula)
    with compilations() as second:
        rj.optimal_scoring(frame.head(120), formula, anchors=("d", "a")).summary()
    assert 1 <= len(first) <= 3
    assert second == []


def test_the_programs_lower_for_cuda(frame, cuda_programs):
    design = rj.Design(frame.assign(area=np.arange(160) % 8), clusters="area")
    rj.optimal_scoring(frame, FORMULA, method="iterated")
    rj.optimal_scoring(frame, FORMULA, design=design.replicate("jackknife"))
    assert {"cross_products", "_canonical", "_iterate", "_influence", "_refit"} <= {*cuda_programs}


def test_the_result_pickles_and_shows_awkward_labels(frame):
    frame["y"] = frame.y.replace({"a": r"$\frac$ <b>", "b": "r2"})
    frame["side"] = np.where(frame.v > 0, "left", "right")
    fit = pickle.loads(pickle.dumps(rj.optimal_scoring(frame, "y ~ np.exp(u / 4) + side + x")))
    assert_allclose(fit.predict(frame.tail(5)), fit.predict().tail(5))
    assert "&lt;b&gt;" in fit._repr_html_() and "&lt;b&gt;" in fit.dimensions()._repr_html_()
    figure = fit.plot()
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_yticklabels()[0].get_text() == r"\$\frac\$ <b>"


def test_incomplete_rows_are_counted_and_keep_their_place(frame):
    frame.loc[1003, "u"], frame.loc[1007, "y"] = np.nan, None
    with pytest.warns(rj.DataWarning, match="2 of 160 rows") as caught:
        fit = rj.optimal_scoring(frame, FORMULA)
    assert (fit.n_obs, fit.n_dropped, len(caught)) == (158, 2, 1)
    assert_allclose(fit.params, rj.optimal_scoring(frame.dropna(), FORMULA).params)
    for values in (fit.predict(), fit.classify()):
        assert values.index[values.isna()].tolist() == [1003, 1007]


def level_means(_):
    return with_means(np.zeros((4, 3)))


def square_means(_):
    return with_means([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])


def twin_means(_):
    return with_means([[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    ("change", "formula", "options", "message"),
    [
        (lambda f: f.assign(y="a"), FORMULA, {}, "single category, 'a'"),
        (lambda f: f.assign(x=f.u - f.v), FORMULA, {}, "'x' is collinear with 'u', 'v'"),
        (lambda f: f.assign(x=3), FORMULA, {}, "'x' is collinear with 'Intercept'"),
        (lambda f: f.assign(y=f.u), FORMULA, {}, "160 categories"),
        (lambda f: f.groupby("y").head(1), "y ~ u", {}, "need 5 rows"),
        (lambda f: f.assign(w=1 / 160), FORMULA, {"weights": "w"}, "design="),
        (lambda f: f.assign(w=f.y != "b"), FORMULA, {"weights": "w"}, "'b' of 'y' has weight zero"),
        (lambda f: f.assign(x=f.y == "b"), FORMULA, {"method": "oqdv"}, "restates the outcome"),
        (level_means, FORMULA, {}, "Every category has the same mean"),
        (square_means, FORMULA, {}, "eigenvalues are equal"),
        (twin_means, FORMULA, {"method": "oqdv"}, "cannot tell them apart"),
        (twin_means, FORMULA, {"anchors": ("a", "d")}, "the same score"),
        (pd.DataFrame, "y ~ 1", {}, "no predictor"),
        (pd.DataFrame, "y ~ 0 + u", {}, "intercept"),
        (pd.DataFrame, "y ~ y + u", {}, "both the outcome"),
        (pd.DataFrame, "u + v", {}, "no outcome"),
        (pd.DataFrame, FORMULA, {"anchors": ("a", "z")}, "no category 'z'"),
        (pd.DataFrame, FORMULA, {"anchors": ("a", "a")}, "two different"),
        (pd.DataFrame, FORMULA, {"max_iterations": 5}, "only to method='iterated'"),
        (pd.DataFrame, FORMULA, {"method": "iterated", "tolerance": -1}, "tolerance"),
    ],
)
def test_bad_input_is_named(frame, change, formula, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.optimal_scoring(change(frame), formula, **options)


@pytest.mark.parametrize(
    ("means", "options", "message"),
    [
        ([[1, 0, 0], [-1, 0, 0], [0, 0.99, 0], [0, -0.99, 0]], {}, "not clearly above"),
        ([[0, 0, 0], [0.1, 0, 0], [1, 0, 0], [2, 0, 0]], {"anchors": ["a", "b"]}, "nearly"),
    ],
)
def test_weakly_settled_scales_draw_a_warning(means, options, message):
    with pytest.warns(rj.DataWarning, match=message):
        fit = rj.optimal_scoring(with_means(means), FORMULA, **options)
    assert message in fit.notes[0]


def test_a_predictor_that_restates_the_outcome_draws_a_warning(frame):
    with pytest.warns(rj.DataWarning, match="exactly"):
        fit = rj.optimal_scoring(frame.assign(x=frame.y == "b"), FORMULA)
    assert_allclose(fit.scores, [0, 1, 0, 0], atol=1e-12)
    assert fit.anchors == ("a", "b")
    with pytest.raises(rj.DataError, match="vary within categories"):
        fit.compare_discriminant()


def test_an_unused_category_is_left_out_with_a_warning(frame):
    frame["y"] = pd.Categorical(frame.y, list("dczba"))
    with pytest.warns(rj.DataWarning, match="Category 'z'"):
        fit = rj.optimal_scoring(frame, FORMULA)
    assert (list(fit.scores.index), fit.anchors) == (list("dcba"), ("d", "a"))
    assert fit.classify().cat.categories.tolist() == list("dcba")
