"""What must change no result outside the preference models: empty rows, units and coding."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj

pytestmark = pytest.mark.filterwarnings("ignore::rankjax.DataWarning")

ITEMS = list("abcd")


def sample(unit=1.0, weight=1.0):
    """Four areas in 4, 5, 8 and 23 clusters."""
    rng, cluster = np.random.default_rng(0), np.arange(240) // 6
    values = rng.normal(size=(240, 1)) * [1, 2, -1, 0.5] + rng.normal([0, 0.2, 0.5, 1], 1, (240, 4))
    return pd.DataFrame(values * unit, columns=ITEMS).assign(
        cluster=cluster,
        area=np.array(list("nesw"))[np.digitize(cluster, [4, 9, 17])],
        sex=np.arange(240) % 2,
        vote=np.digitize(values[:, 0] + rng.normal(size=240), [-0.5, 0.5]),
        w=rng.integers(1, 4, 240) * weight,
    )


def design(frame):
    return rj.Design(frame, weights="w", clusters="cluster")


def ranked(frame, items=ITEMS, **options):
    return rj.Rankings.from_ranks(frame.assign(**frame[ITEMS].rank(axis=1)), items, **options)


def pvalues(*estimates):
    return np.concatenate([each.tidy()["pvalue"] for each in estimates])


def descriptions(own):
    estimates = own.mean("a", by="area"), own.total("b"), own.ratio("c", "d"), own.quantile("d")
    return pvalues(*estimates, own.rank_test("a", "area"), own.proportion("vote"))


def rank_tests(frame, **options):
    tests = rj.friedman, rj.extreme_rank_sums, rj.multiple_range
    return pvalues(*(test(frame, ITEMS, **options) for test in tests))


def gsk(means):
    fit = rj.fit_gsk(means)
    return [*pvalues(means, fit), fit.residual_pvalue, *means.univariate()["pvalue"]]


def scoring(frame, **options):
    fit = rj.optimal_scoring(frame, "vote ~ a + area", **options)
    return pvalues(fit, fit.scale, fit.test("area"))


def raked(frame):
    return design(frame).rake({"sex": {0: 0.4, 1: 0.6}})


METHODS = {
    "linearised": lambda frame: descriptions(design(frame)),
    "raked jackknife": lambda frame: descriptions(raked(frame).replicate()),
    "trimmed": lambda frame: descriptions(design(frame).trim(upper=1.3, relative=True)),
    "rank tests, design": lambda frame: rank_tests(frame, design=design(frame)),
    "gsk, design": lambda frame: gsk(rj.mean_ranks(ranked(frame), "sex", design=design(frame))),
    "scoring, design": lambda frame: scoring(frame, design=design(frame)),
    "stimuli, design": lambda frame: pvalues(
        rj.aldrich_mckelvey(frame, items=ITEMS, design=design(frame))
    ),
    "rank tests": lambda frame: rank_tests(frame, weights="w"),
    "gsk": lambda frame: gsk(rj.group_functions(frame, means=ITEMS, by="area", weights="w")),
    "scoring": lambda frame: scoring(frame, weights="w"),
}
BOOTSTRAPS = {
    "basic space": lambda frame: pvalues(rj.basic_space(frame, 1, items=ITEMS, weights="w")),
    "shrunk space": lambda frame: pvalues(
        rj.basic_space(frame, 1, items=ITEMS, weights="w", method="shrunk")
    ),
    "transposed": lambda frame: pvalues(
        rj.basic_space_transpose(frame, 1, items=ITEMS, weights="w")
    ),
    "shrunk stimuli": lambda frame: pvalues(
        rj.aldrich_mckelvey(frame, items=ITEMS, weights="w", method="shrunk")
    ),
}


@pytest.mark.parametrize(
    "name", [*METHODS, *(pytest.param(name, marks=pytest.mark.slow) for name in BOOTSTRAPS)]
)
def test_rows_of_weight_zero_and_units_change_no_pvalue(name):
    method, frame = (METHODS | BOOTSTRAPS)[name], sample()
    expected = method(frame)
    # The rows join clusters that are there, since a design counts every cluster that it lists.
    empty = frame[::20].assign(w=0.0, a=999.0, c=lambda rows: -50 * rows["c"])
    assert_allclose(method(pd.concat([empty, frame], ignore_index=True)), expected, 1e-5, 1e-9)
    counted = name in ("rank tests", "gsk", "scoring", *BOOTSTRAPS)
    for unit in 1e-8, 1e8:
        assert_allclose(method(sample(unit, 1 if counted else unit)), expected, 1e-5, 1e-9)


@pytest.mark.parametrize("designed", [False, True])
def test_no_test_depends_on_the_reference_level_or_the_order_of_items(designed):
    def tests(levels, items):
        frame = sample()
        frame["area"] = pd.Categorical(frame["area"], list(levels))
        options = {"design": design(frame)} if designed else {}
        means = rj.mean_ranks(ranked(frame, items), "area", **options)
        fit = rj.fit_gsk(means, "area", pool=designed)
        return [
            *fit.tests(by_item=True)["pvalue"].sort_index(key=lambda at: at.astype(str)),
            *means.univariate()["pvalue"].sort_values(),
            fit.test("area").pvalue,
            fit.keep(area=[]).refinement.pvalue,
            design(frame).rank_test("a", "area").pvalue,
            rj.optimal_scoring(frame, "vote ~ a + area", **options).test("area").pvalue,
        ]

    for levels in "wsne", "swen":
        assert_allclose(tests("nesw", ITEMS), tests(levels, ITEMS[::-1]), rtol=1e-6)
