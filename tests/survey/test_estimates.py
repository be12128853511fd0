import pickle
import tracemalloc

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import rankjax as rj
from rankjax.survey.fits import design_covariance


@pytest.fixture
def design(frame):
    return rj.Design(frame, weights="weight", strata="stratum", clusters="cluster")


@pytest.fixture(params=["linearisation", "jackknife"])
def raked(request, design, margins):
    raked = design.rake(margins)
    return raked.replicate() if request.param == "jackknife" else raked


def ratio(weights, top, bottom):
    return weights @ top / (weights @ bottom)


@pytest.mark.parametrize("iterations", [None, 1, 2])
def test_linearisation_is_the_derivative_through_the_raking(
    frame, design, margins, plain_rake, iterations
):
    def estimate(weights):
        weights = plain_rake(weights, iterations=iterations or 30)
        return np.array([weights @ frame["y"], ratio(weights, frame["y"], frame["x"])])

    steps = [1e-5 * frame["weight"] * (frame["unit"] == unit) for unit in range(24)]
    slopes = [estimate(frame["weight"] + s) - estimate(frame["weight"] - s) for s in steps]
    expected = 6 * (np.reshape(slopes, (4, 6, 2)) / 2e-5).var(axis=1, ddof=1).sum(axis=0)
    raked = design.rake(margins, iterations=iterations)
    assert_allclose(raked.weights, plain_rake(frame["weight"], 1, iterations or 30), rtol=1e-9)
    assert_allclose([*raked.total("y").se, *raked.ratio("y", "x").se], expected**0.5, rtol=1e-7)
    assert raked.converged == (iterations is None)


def test_raked_margins_have_no_error_and_are_reported(frame, raked):
    counts = raked.count(["sex", "age"])
    assert counts.params["age", "old"] == approx(1000, rel=1e-9)
    assert counts.se.max() < 1e-6
    women = frame.loc[frame["sex"] == "f", "weight"]
    assert_allclose(raked.margins.loc["sex", "f"], [len(women), women.sum(), 1500, 1500])
    assert raked.design_effect == approx(1 + raked.weights.var(ddof=0) / raked.weights.mean() ** 2)


def test_shares_alone_keep_the_sum_of_weights_and_its_error(frame, margins):
    shares = {name: pd.Series(counts) / 2600 for name, counts in margins.items()}
    design = rj.Design(frame.assign(one=1), weights="weight", clusters="unit")
    for each in design, design.replicate():
        assert_allclose(each.rake(shares).total("one").tidy(), each.total("one").tidy(), rtol=1e-7)
    expected = design.rake(margins).weights
    assert_allclose(design.rake(shares, total=2600).weights, expected)
    assert_allclose(design.rake({**margins, "sex": shares["sex"]}).weights, expected)


def test_joint_margins_are_matched_by_label_in_every_layout(frame, design):
    table = pd.DataFrame(
        [[500, 300], [200, 600], [400, 450]],
        pd.Index(["young", "old", "middle"], name="age"),
        pd.Index(["m", "f"], name="sex"),
    )
    counts = table.T.stack()
    sums = frame.groupby(["sex", "age"])["weight"].transform("sum")
    expected = frame["weight"] / sums * frame.join(counts.rename("n"), on=["sex", "age"])["n"]
    layouts = [table, table.T, counts, counts.swaplevel(), counts.to_dict()]
    for margins in [[counts], *({("sex", "age"): layout} for layout in layouts)]:
        assert_allclose(design.rake(margins).weights, expected)


def test_a_function_of_the_weights_agrees_with_the_built_in_estimates(frame, raked):
    def by_sex(weights, y, female):
        return {"m": ratio(weights, y * (1 - female), 1 - female), "f": jnp.zeros(1) + weights @ y}

    own = raked.estimate(by_sex, frame["y"], frame["sex"] == "f")
    assert list(own.params.index) == ["m", "f[0]"]
    built = [raked.mean("y", by="sex").tidy().loc["y", "m"], raked.total("y").tidy().loc["y"]]
    assert_allclose(own.tidy(), pd.DataFrame(built)[own.tidy().columns], rtol=1e-8)


def test_a_function_sees_the_data_it_closes_over_on_each_call(frame, design):
    def total(weights):
        return weights @ frame[name].to_numpy()

    def scaled(weights, factor):
        return factor * total(weights)

    for name in "yx":
        assert_allclose(design.estimate(total).se, design.total(name).se)
        assert_allclose(design.estimate(scaled, 2.0).se, 2 * design.total(name).se)


def test_a_step_function_is_warned_of(frame, design):
    with pytest.warns(rj.DataWarning, match="no slope"):
        median = design.estimate(lambda w, y: y[jnp.argmax(w.cumsum() > w.sum() / 2)], frame["y"])
    assert median.notes


@pytest.mark.filterwarnings("ignore:.*rests on only")
def test_gaps_are_left_out_variable_by_variable(frame):
    gappy = frame.assign(
        y=frame["y"].mask(frame["age"] == "old").astype("Float64"),
        sex=frame["sex"].mask(frame["unit"] == 3),
    )
    whole = rj.Design(frame.assign(kept=gappy["y"].notna(), known=gappy["sex"].notna()))
    with pytest.warns(rj.DataWarning, match="missing value in 'y', 'sex'"):
        means = rj.Design(gappy).mean(["y", "x"], by="sex")
    expected = whole.mean("y", by=["known", "kept", "sex"]).tidy().loc["y", True, True]
    assert_allclose(means.tidy().loc["y"], expected)
    assert_allclose(means.se["x"], whole.mean("x", by=["known", "sex"]).se["x", True])
    assert means.n_dropped == (gappy["y"].isna() | gappy["sex"].isna()).sum()


def test_intervals_use_the_degrees_of_freedom_of_the_design(design):
    row = design.mean("y").tidy().loc["y"]
    assert design.df == 20
    assert (row["upper"] - row["estimate"]) / row["se"] == approx(2.0859634473)


def test_population_sizes_give_default_weights(frame):
    sizes = {0: 12, 1: 18, 2: 6, 3: 60}
    design = rj.Design(frame, strata="stratum", clusters="cluster", population_size=sizes)
    assert_allclose(design.weights, frame["stratum"].map(sizes) / 6)
    assert design.tidy()["clusters"].tolist() == [6] * 4


def test_the_memory_budget_changes_no_result(raked):
    expected = raked.mean(["y", "x"], by="age").cov
    with rj.using(memory=1000):
        assert_allclose(raked.mean(["y", "x"], by="age").cov, expected, rtol=1e-8)


@pytest.mark.parametrize("replicates", [None, 10])
def test_a_table_of_bytes_is_never_copied_as_floats(replicates):
    answers = np.random.default_rng(0).integers(2, size=(40_000, 200), dtype=np.int8)
    design = rj.Design(pd.DataFrame(answers))
    design = design.replicate(replicates=replicates) if replicates else design
    with rj.using(memory=2**23):
        tracemalloc.start()
        means = design.mean(range(200))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 2 * answers.nbytes
    assert_allclose(means.params, answers.mean(axis=0))


def test_a_fit_that_drops_rows_is_a_domain(frame, raked):
    groups = np.where(frame["sex"] == "f", pd.factorize(frame["age"], sort=True)[0], -1)
    kept = groups >= 0
    sums = np.bincount(groups[kept], raked.weights[kept])
    sizes = []

    def refit(batch):
        sizes.append(len(batch))
        return batch / batch.sum(axis=1, keepdims=True)

    with rj.using(memory=20_000):
        result = design_covariance(
            raked,
            sums / sums.sum(),
            groups=groups,
            influence=lambda: (np.eye(3) - sums[None] / sums.sum()) / sums.sum(),
            refit=refit,
            labels=range(3),
        )
    expected = raked.proportion("age", by="sex")
    assert_allclose(result.cov, expected.cov.iloc[::2, ::2], rtol=1e-8)
    assert result.df == 20
    if result.replicates is not None:
        assert_allclose(result.replicates, expected.replicates.iloc[:, ::2])
        assert max(sizes) < sum(sizes) == 24


def test_a_fit_without_a_derivative_gets_a_jackknife(frame, design):
    y = frame[["y"]].to_numpy()
    result = design_covariance(
        design,
        design.weights @ y,
        groups=np.arange(240),
        influence=None,
        refit=lambda w: w @ y,
        labels=["y"],
    )
    assert "jackknife" in result.description
    assert_allclose(result.cov, design.total("y").cov)


def test_two_programs_serve_every_small_raked_design(frame, margins, compilations):
    def analyse(frame, method):
        design = rj.Design(frame, weights="weight", clusters="unit").rake(margins)
        return design.mean(["y", "x"]), design.replicate(method).total("y")

    with compilations() as first:
        analyse(frame, "jackknife")
    with compilations() as second:
        analyse(frame.iloc[:200], "bootstrap")
    assert len(first) <= 2
    assert second == []


def test_programs_lower_for_cuda(frame, design, margins, cuda_programs):
    raked = design.rake(margins)
    for each in raked, raked.replicate():
        each.estimate(ratio, frame["y"], frame["x"])
    assert set(cuda_programs) == {"_rake_cells", "_pull_back", "_outputs", "_slopes", "_vector"}


def test_float32_keeps_four_digits(design, margins):
    def errors():
        raked = design.rake(margins)
        return [each.total(["y", "x"]).se for each in (raked, raked.replicate())]

    expected = errors()
    with rj.using(precision="float32"):
        assert_allclose(errors(), expected, rtol=1e-4)


def test_float32_rakes_to_many_margins():
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(generator.choice(4, (60_000, 8), p=[0.1, 0.2, 0.3, 0.4]))
    design = rj.Design(frame.assign(y=frame[0] + generator.normal(size=len(frame))))
    margins = {name: dict.fromkeys(range(4), 0.25) for name in frame}
    with rj.using(precision="float32"):
        raked = design.rake(margins)
        se = raked.mean("y").se["y"]
    for name in frame:
        assert_allclose(raked.weights.groupby(frame[name]).sum(), 15_000, rtol=2e-5)
    # With the margins fixed, only the noise of variance 1 is left.
    assert se == approx(np.sqrt(raked.design_effect / len(frame)), rel=0.1)


def test_designs_and_estimates_pickle_and_do_not_change(raked):
    expected = raked.mean("y").tidy()
    weights = raked.weights
    weights[:] = 0
    with pytest.raises(AttributeError):
        raked._frame = None
    assert pickle.loads(pickle.dumps(raked)).mean("y").tidy().equals(expected)
    assert pickle.loads(pickle.dumps(raked.mean("y"))).tidy().equals(expected)


def test_labels_stay_text(frame):
    labelled = frame.assign(sex=frame["sex"].map({"f": "<b>f</b>", "m": "$m$"}))
    design = rj.Design(labelled).rake({"sex": {"<b>f</b>": 0.5, "$m$": 0.5}})
    for shown in design, design.mean("y", by="sex"):
        assert "&lt;b&gt;f" in shown._repr_html_()
        assert "$m$" in shown.summary()
