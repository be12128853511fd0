"""Several stages, calibration and trimming. The stored figures are from R survey 4.1.1."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize

import rankjax as rj

# These tests hold a survey of few and unequal clusters to R's figures.
pytestmark = pytest.mark.filterwarnings("ignore:.*differ so much in weight")

TOTALS = {"stype": {"E": 4421, "H": 755, "M": 1018}, "api99": 3914069}
STAGES = {"stages": ["county", "dnum", "snum"], "population_size": ["N1", "N2", "N3"]}


@pytest.fixture
def staged(data_dir):
    """Every other made-up county, its first three districts, and their first four schools."""
    frame = pd.read_csv(data_dir / "api_population.csv").eval("county = dnum // 15")
    districts, schools = frame.groupby("county")["dnum"], frame.groupby("dnum")["snum"]
    frame = frame.assign(
        N1=frame["county"].nunique(),
        N2=districts.transform("nunique"),
        N3=schools.transform("size"),
        half=frame["county"] > 30,
        NH=frame.groupby(frame["county"] > 30)["county"].transform("nunique"),
    )
    return frame[
        (frame["county"] % 2 == 0) & (districts.rank("dense") <= 3) & (schools.rank() <= 4)
    ]


@pytest.fixture
def schools(data_dir):
    frame = pd.read_csv(data_dir / "api_cluster.csv")
    return rj.Design(frame, weights="pw", clusters="dnum", population_size="fpc")


def figures(*results):
    return [each for result in results for each in (*result.params, *result.se)]


def test_three_stages_each_with_its_correction(staged):
    design = rj.Design(staged, **STAGES)
    expected = [5005695.66667, 1149923.78664, 661.25438133, 13.2079260302]
    assert_allclose(figures(design.total("api00"), design.mean("api00")), expected, rtol=1e-10)
    assert design.ratio("api00", "api99").se.item() == approx(0.00373129131615, rel=1e-10)
    assert design.df == 27
    sizes = ["NH", "N2", "N3"]
    stratified = rj.Design(staged, strata="half", stages=STAGES["stages"], population_size=sizes)
    assert_allclose(figures(stratified.total("api00")), [5088599.62153, 1184426.09058], rtol=1e-10)


def test_replicates_carry_the_later_stages(staged):
    design = rj.Design(staged.query("county < 40"), **STAGES)
    with rj.using(memory=200_000):
        assert design.replicate().total("api00").se.item() == approx(
            design.total("api00").se.item()
        )
    # A census of the first stage has the variance of the second alone: here of 400 rows in groups.
    rows = pd.DataFrame({"area": np.arange(400) // 100, "person": np.arange(400), "N": 1000})
    rows["y"] = np.random.default_rng(0).normal(size=400)
    census = rj.Design(rows, stages=["area", "person"], population_size=[4, "N"])
    expected = rj.Design(rows, strata="area", population_size="N").total("y").se.item()
    assert census.total("y").se.item() == approx(expected)
    assert census.replicate().total("y").se.item() == approx(expected, rel=0.15)


def test_stages_without_sizes_are_their_first_stage(staged):
    designs = rj.Design(staged, stages=STAGES["stages"]), rj.Design(staged, clusters="county")
    assert_allclose(*(figures(design.mean("api00")) for design in designs))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": "unit"}, "Leave clusters= out"),
        ({"population_size": [9, 9, 9]}, "2 columns, and population_size has 3"),
        ({"population_size": 9}, "needs an entry for every stage"),
        ({"population_size": [9, np.full(240, 5)]}, "At stage 2, .* stratum 0 has 6 clusters"),
        ({"stages": ["unit", "stratum"], "population_size": 99}, "At stage 2, .* only one cluster"),
    ],
)
def test_bad_stages(frame, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.Design(frame, **{"stages": ["stratum", "cluster"], **options})


@pytest.mark.parametrize(
    ("options", "jackknife", "expected"),
    [
        ({}, False, [3638487.20413, 385524.427352, 665.309071166, 3.4417531164]),
        ({}, True, [3638487.20413, 478748.863926, 665.309071166, 3.94285448377]),
        (
            {"bounds": (0.4, 2.2)},
            True,
            [3638487.20413, 479737.228245, 665.309071166, 3.93457322612],
        ),
        (
            {"method": "logit", "bounds": (0.2, 3)},
            True,
            [3629286.57445, 481490.680728, 665.381117972, 3.90007735554],
        ),
    ],
)
def test_calibration_and_its_errors(schools, options, jackknife, expected):
    designs = [schools.calibrate(TOTALS, **options)]
    if jackknife:
        designs = [designs[0].replicate(), schools.replicate().calibrate(TOTALS, **options)]
    for design in designs:
        assert_allclose(figures(design.total("enroll"), design.mean("api00")), expected, rtol=1e-8)
        assert_allclose(design.margins["achieved"], design.margins["target"])
        assert design.total("api99").se.item() < 1e-3


@pytest.mark.parametrize(
    ("options", "total", "residual_se"),
    [
        ({"bounds": (0.6, 1.6)}, 3662212.87306, 378690.75292),
        ({"method": "logit", "bounds": (0.5, 2)}, 3640110.39906, 382851.164559),
        ({"method": "raking"}, 3616588.56327, 387618.63038),
    ],
)
def test_bounded_and_exponential_calibration(schools, options, total, residual_se):
    found = schools.calibrate(TOTALS, **options).total("enroll")
    assert found.params.item() == approx(total, rel=1e-9)
    assert found.se.item() == approx(residual_se, rel=0.05)  # R's form is not the derivative


@pytest.mark.parametrize(
    ("strict", "expected"),
    [(False, [3570590.35784, 20, 45.7418297736]), (True, [3570300.99998, 20.0105694087, 45])],
)
def test_trimmed_weights(schools, strict, expected):
    design = schools.calibrate(TOTALS).trim(lower=20, upper=45, strict=strict)
    found = [design.total("enroll").params.item(), design.weights.min(), design.weights.max()]
    assert_allclose(found, expected, rtol=1e-9)
    assert design.weights.sum() == approx(6194)
    assert "moved the totals" in design.summary()


def test_both_variances_pass_through_a_chain_of_adjustments(frame, margins, plain_rake):
    x = np.column_stack([np.ones(240), frame["x"]])

    def total(counts):
        """Rake, trim and calibrate a sample in which each row counts so many times."""
        weights = plain_rake(frame["weight"] * counts)
        cells = pd.Series(weights).groupby([frame["sex"].to_numpy(), frame["age"].to_numpy()])
        before = pd.Series((frame["weight"] * counts).array).groupby(cells.ngroup())
        own = frame["weight"].to_numpy() * (cells.transform("sum") / before.transform("sum"))
        shift = optimize.brentq(
            lambda c: counts @ np.minimum(own + c, 14) - 2600, -1, 9, xtol=1e-14
        )
        weights = counts * np.minimum(own + shift, 14).to_numpy()

        def factors(shifts):
            return (1 + x @ shifts).clip(0.8, 1.2)

        def gaps(shifts):
            return weights * factors(shifts) @ x - [2600, 39_000]

        root = optimize.root(gaps, [0, 0], method="lm", tol=1e-15).x
        return weights * factors(root) @ frame["y"]

    design = rj.Design(frame, weights="weight", clusters="unit").rake(margins).trim(upper=14)
    design = design.calibrate({"x": 39_000}, total=2600, bounds=(0.8, 1.2))
    units = np.eye(24)[frame["unit"]].T
    slopes = [(total(1 + 1e-5 * unit) - total(1 - 1e-5 * unit)) / 2e-5 for unit in units]
    expected = [total(np.ones(240)), np.sqrt(24 * np.var(slopes, ddof=1))]
    assert_allclose(figures(design.total("y")), expected, rtol=1e-6)
    replicates = design.replicate().total("y").replicates["y"]
    assert_allclose(replicates, [total((1 - unit) * 24 / 23) for unit in units], rtol=1e-8)
    kept = design.replicate(rerake=False).total("y").se
    assert_allclose(kept, rj.Design(frame, weights=design.weights, clusters="unit").total("y").se)


def test_relative_trimming_leaves_rows_without_weight_alone():
    design = rj.Design({"w": [0, 1, 1, 2, 8]}, weights="w").trim(upper=2, relative=True)
    assert_allclose(design.weights, [0, 1 + 2 / 3, 1 + 2 / 3, 2 + 2 / 3, 6])


def test_negative_weights_are_warned_of_and_refused_where_they_make_no_sense(frame):
    with pytest.warns(rj.DataWarning, match="weights negative"):
        design = rj.Design(frame).calibrate({"x": 5000, "Intercept": 240})
    assert design.mean("x").params.item() == approx(5000 / 240)
    for call in (lambda: design.quantile("y"), lambda: design._weights_of(frame.index)):
        with pytest.raises(rj.DataError, match="need weights of zero or more"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.calibrate({"x": 1e6}, total=2400, bounds=(0.5, 2)), "'x' reaches .* Widen"),
        (lambda d: d.calibrate({"x": 1e4, "twice": 3e4}), "contradict each other"),
        (lambda d: d.calibrate({"x": 1e4}, method="logit"), "needs both bounds"),
        (lambda d: d.calibrate({"x": np.nan}), "Give a finite number"),
        (lambda d: d.calibrate({"sex": 1200}), "mapping of their counts"),
        (lambda d: d.calibrate({"sex": {"f": 0.5, "m": 0.5}}), "only shares"),
        (lambda d: d.calibrate({"gappy": 1e4}), "Row 7, column 'gappy' is missing"),
        (lambda d: d.calibrate([1, 2]), "totals must map"),
        (lambda d: d.trim(upper=5), "average 10.* relative=True"),
        (lambda d: d.trim(), "trim needs upper="),
        (lambda d: d.trim(upper=14).rake({"sex": {"f": 0.5, "m": 0.5}}), "must come before"),
    ],
)
def test_bad_adjustments(frame, call, message):
    extra = frame.assign(twice=2 * frame["x"], gappy=frame["x"].mask(frame.index == 7))
    with pytest.raises(rj.DataError, match=message):
        call(rj.Design(extra, weights="weight", clusters="unit"))
