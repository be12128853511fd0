import io
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj


@pytest.fixture(scope="module")
def space(issue_answers):
    return rj.basic_space(issue_answers, dims=3)


@pytest.fixture(scope="module")
def shrunk(issue_answers):
    return rj.basic_space(issue_answers, dims=3, method="shrunk")


def test_normal_form_and_statistics(space, issue_answers):
    for fit in (space[1], space[2], space):
        scores, weights = fit.respondents, fit.issues.filter(like="w")
        assert_allclose(scores.sum(), 0, atol=1e-10)
        assert_allclose(scores.T @ scores, np.diag(fit.singular_values), atol=1e-9)
        assert_allclose(weights.T @ weights, np.diag(fit.singular_values), atol=1e-9)
        sse = ((issue_answers - fit.predict()) ** 2).sum().sum()
        df = issue_answers.count().sum() - fit.dims * (1200 + 14) - 14
        total = np.nansum((issue_answers - np.nanmean(issue_answers)) ** 2)
        assert_allclose(space.fit_table.loc[fit.dims], [sse, 1 - sse / total, np.sqrt(sse / df)])
        assert_allclose(fit.issues["r2"], issue_answers.corrwith(fit.predict()) ** 2)


def test_converged_complete_data_give_the_svd(issue_answers, issue_truth):
    complete = issue_answers.fillna(issue_truth)
    singular = np.linalg.svd(complete - complete.mean(), compute_uv=False)
    fit = rj.basic_space(complete, dims=3, method="converged")
    assert_allclose(fit.singular_values, singular[:3], rtol=1e-8)
    with pytest.warns(rj.ConvergenceWarning, match="max_iterations=1"):
        assert not rj.basic_space(complete, dims=3, method="converged", max_iterations=1).converged


def test_shrunk_complete_data_give_probabilistic_pca(issue_answers, issue_truth):
    complete = issue_answers.fillna(issue_truth)
    eigenvalues = np.linalg.eigvalsh(complete.cov(ddof=0))[::-1]
    noise, leading = eigenvalues[3:].mean(), eigenvalues[:3]
    fit = rj.basic_space(complete, dims=3, method="shrunk", tolerance=1e-18)
    assert fit.fit_table["se"][3] == pytest.approx(np.sqrt(noise), rel=1e-6)
    assert_allclose(fit.singular_values, np.sqrt(1200 * leading) * (1 - noise / leading), rtol=1e-6)


def test_gaps_are_filled_and_new_rows_scored(space, shrunk, issue_answers, issue_truth):
    for fit in (space, shrunk):
        filled = fit.predict(keep_observed=True)
        assert filled.where(issue_answers.notna()).equals(issue_answers)
        assert (filled - issue_truth).where(issue_answers.isna()).stack().std() < 0.3
        shuffled = issue_answers.iloc[:, ::-1].assign(other="text")
        assert_allclose(fit.score(shuffled), fit.respondents, atol=1e-10)
        assert_allclose(fit.predict(shuffled), fit.predict(), atol=1e-10)
    sparse = issue_answers.copy()
    sparse.iloc[5, 2:] = np.nan
    with pytest.warns(rj.DataWarning, match="1 of 1,200 new.*'r5'"):
        assert space.score(sparse).isna().any(axis=1).sum() == 1


def test_weights_count_rows_or_are_scaled(issue_answers):
    counts = np.r_[np.full(200, 2), 0, np.ones(999, dtype=int)]
    weighted = rj.basic_space(issue_answers.assign(w=counts), dims=3, weights="w")
    repeated = rj.basic_space(issue_answers.loc[issue_answers.index.repeat(counts)], dims=3)
    assert_allclose(weighted.params, repeated.params, atol=1e-10)
    assert_allclose(weighted.fit_table, repeated.fit_table)
    small, large = (rj.basic_space(issue_answers, 3, weights=counts * k) for k in (0.01, 70.3))
    assert_allclose(small.params, large.params, atol=1e-10)


def test_signs_ignore_row_order_and_follow_left(space, issue_answers):
    assert_allclose(rj.basic_space(issue_answers[::-1], dims=3).params, space.params, atol=1e-10)
    weights = space.issues.filter(like="w")
    assert (weights.max() == weights.abs().max()).all()
    turned = rj.basic_space(issue_answers, dims=3, left=weights["w1"].idxmax())
    assert_allclose(turned.respondents, space.respondents * [-1, 1, 1])


def test_codes_drops_and_constant_rows(space, issue_answers):
    coded = issue_answers.fillna(-9).astype(object)
    coded.loc[issue_answers["q1"].isna(), "q1"] = "DK"
    assert_allclose(rj.basic_space(coded, 3, missing=[-9, "DK"]).params, space.params)
    answers = issue_answers.copy()
    answers.iloc[0], answers.iloc[1, 3:] = 4.0, np.nan
    with pytest.warns(rj.DataWarning, match="1 of 1,200.*'r1'") as caught:
        fit = rj.basic_space(answers, dims=3)
    assert (len(caught), fit.n_obs, fit.n_dropped, fit.n_constant) == (1, 1199, 1, 1)
    assert fit.respondents.index.equals(answers.index) and "one value" in fit.summary()


def _unlinked(frame):
    return frame.mask((np.arange(1200) % 2 == 0)[:, None] == (np.arange(14) < 7))


@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.assign(q2=3.0), {}, "'q2' is constant"),
        (lambda f: f.assign(q2=np.nan), {}, "'q2' has no answers"),
        (lambda f: f.assign(q2=[1, 2] + [np.nan] * 1198), {}, "'q2' has 2 answers"),
        (lambda f: f.assign(q2="agree"), {}, "Row 'r0', column 'q2' holds 'agree'"),
        (lambda f: f.assign(q2=1e300), {}, "too large"),
        (_unlinked, {}, "No respondent links"),
        (lambda f: f.iloc[:, :3], {}, "too many for 3 columns"),
        (lambda f: f.iloc[:6, :5].fillna(1.0), {}, "would have to fix"),
        (lambda f: f.mask(np.eye(14, dtype=bool)[np.arange(1200) % 14]), {"min_answers": 14}, "No"),
        (None, {"min_answers": 2}, "min_answers"),
        (None, {"left": "q99"}, "Did you mean 'q9'"),
        (None, {"missing": {"nope": [1]}}, "no column 'nope'"),
        (None, {"method": "als"}, "not known"),
        (None, {"tolerance": 1e-3}, "fixed schedule"),
    ],
)
def test_bad_input(issue_answers, change, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.basic_space(change(issue_answers) if change else issue_answers, dims=3, **options)


def test_more_dimensions_than_the_data_hold(issue_truth):
    with pytest.raises(rj.DataError, match="nothing is left for dimension 2"):
        rj.basic_space(np.outer(issue_truth["q1"], np.arange(1, 15)), dims=3)


@pytest.mark.slow
def test_bootstrap_equals_aligned_refits_of_resampled_rows(space, issue_answers):
    from scipy.linalg import orthogonal_procrustes

    boot = space.bootstrap(20, seed=3)
    counts = np.random.default_rng(3).multinomial(1200, np.full(1200, 1 / 1200))
    issues = rj.basic_space(issue_answers.iloc[np.repeat(np.arange(1200), counts)], 3).issues
    weights = issues.filter(like="w").to_numpy()
    weights = weights @ orthogonal_procrustes(weights, space.issues.filter(like="w"))[0]
    assert_allclose(boot.draws.iloc[0], np.r_[issues["c"], weights.T.ravel()], atol=1e-9)
    assert_allclose(boot.se, ((boot.draws - space.params) ** 2).mean() ** 0.5)
    assert_allclose(boot.conf_int(0.5, method="percentile")["upper"], boot.draws.quantile(0.75))
    with rj.using(memory=300_000):
        assert_allclose(space.bootstrap(20, seed=3).draws, boot.draws)
    assert_allclose(space.se["c"], issue_answers.std() / np.sqrt(1200), rtol=0.2)


def test_design_errors_come_from_aligned_replicates(shrunk, issue_answers):
    frame = issue_answers.assign(w=np.linspace(50, 150, 1200), cluster=np.arange(1200) % 4)
    options = {"dims": 3, "items": issue_answers.columns, "method": "shrunk"}
    design = rj.Design(frame, weights="w", clusters="cluster")
    fit = rj.basic_space(frame, design=design, **options)
    assert_allclose(fit.params, rj.basic_space(frame, weights="w", **options).params)
    assert fit.design_df == 3
    parts = [frame["w"].where(frame["cluster"] != at, 0) for at in range(4)]
    constants = [rj.basic_space(frame, weights=part, **options).params["c"] for part in parts]
    assert_allclose(fit.se["c"], np.sqrt(3 * np.var(constants, axis=0)), atol=1e-5)
    assert fit.se["w1"].max() < 0.2
    with pytest.raises(rj.DataError, match="ignore the survey design"):
        fit.bootstrap()
    with pytest.raises(rj.DataError, match="'w' holds the design's weights"):
        rj.basic_space(frame, design=design)


def test_principal_components(space, issue_answers):
    found = space.principal_components()
    assert_allclose(found.eigenvalues["observed"], np.linalg.eigvalsh(issue_answers.corr())[::-1])
    filled = space.predict(keep_observed=True).corr()
    assert_allclose(found.eigenvalues["filled"], np.linalg.eigvalsh(filled)[::-1])
    assert found.r2[1] == pytest.approx(found.loadings["dim1"].corr(space.issues["w1"]) ** 2)


def test_eckart_young(issue_answers, issue_truth):
    complete = issue_answers.fillna(issue_truth)
    left, singular, right = np.linalg.svd(complete, full_matrices=False)
    exact = left[:, :3] * singular[:3] @ right[:3]
    assert_allclose(rj.eckart_young(complete.to_numpy(), 3).approximation, exact, atol=1e-10)
    for keep in (True, False):
        found = rj.eckart_young(issue_answers, 3, keep_observed=keep).approximation
        assert np.linalg.matrix_rank(found) == 3
        assert np.corrcoef(found.to_numpy().ravel(), exact.ravel())[0, 1] > 0.995


@pytest.mark.slow
def test_select_dims_finds_the_true_number(issue_answers, cuda_programs):
    chosen = rj.select_dims(issue_answers, 4, folds=4)
    assert chosen.dims == 3 and cuda_programs
    assert chosen.table["rmse"][0] == pytest.approx(issue_answers.var().mean() ** 0.5, rel=0.01)
    assert 0.4 < chosen.table["rmse"][3] < 0.55
    chosen.plot().savefig(io.BytesIO())


def test_result_pickles_and_shows_awkward_labels(space):
    copy = pickle.loads(pickle.dumps(space))
    assert copy.issues.equals(space.issues) and copy.bootstrap(2).draws.shape == (2, 56)
    assert "&lt;b&gt;" in space._repr_html_() and "<b>" in space.summary()
    for figure in (space.plot(), space.plot("scree"), space[1].plot()):
        figure.savefig(io.BytesIO(), dpi=30)


def test_no_new_program_for_similar_data(space, issue_answers, compilations):
    space.bootstrap(2)
    with compilations() as names:
        rj.basic_space(issue_answers[:1100] + 1, dims=3).bootstrap(40)
    assert names == []


def test_float32_takes_one_program(space, issue_answers, compilations):
    with compilations() as names:
        single = rj.basic_space(issue_answers, dims=3, precision="float32")
    assert len(names) == 1
    assert_allclose(single.params, space.params, atol=1e-4)


def test_programs_lower_for_cuda(issue_answers, cuda_programs):
    rj.basic_space(issue_answers, dims=3).bootstrap(2)
    assert cuda_programs == ["fit_every_size", "refit"]


@pytest.mark.slow
def test_rows_split_over_devices(space, issue_answers, tmp_path):
    issue_answers.to_pickle(tmp_path / "in.pkl")
    script = (
        "import jax, pandas as pd, rankjax as rj; assert jax.device_count() == 7;"
        "fit = rj.basic_space(pd.read_pickle('in.pkl'), dims=3, device='all');"
        "pd.to_pickle((fit.params, fit.respondents, fit.fit_table), 'out.pkl')"
    )
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "7", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    params, respondents, table = pd.read_pickle(tmp_path / "out.pkl")
    assert_allclose(params, space.params, atol=1e-10)
    assert_allclose(respondents, space.respondents, atol=1e-10)
    assert_allclose(table, space.fit_table, rtol=1e-10)
