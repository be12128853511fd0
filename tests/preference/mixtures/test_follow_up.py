import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_softmax

import rankjax as rj
from tests.preference.mixtures import enumeration as plain
from tests.preference.mixtures.enumeration import ITEMS


@pytest.fixture(scope="module")
def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def weighted(shuffled):
    return rj.fit_mixture(rj.Rankings.from_ranks(shuffled, ITEMS, weights="weight"), "group")


@pytest.fixture(scope="module")
def three(frame):
    probs = plain.pattern_probs(np.array([[-0.7, 0.6, -0.6, 0.0]]))[0]
    mixed = frame.copy()
    mixed.loc[:399, ITEMS] = np.random.default_rng(0).choice(plain.RANKINGS, 400, p=probs)
    return rj.fit_mixture(rj.Rankings.from_ranks(mixed, items=ITEMS), "group", classes=3)


def test_tables_count_expected_and_assigned_classes(weighted, shuffled):
    expected = weighted.posterior.mul(shuffled["weight"], axis=0)
    by = [shuffled["area"], shuffled["group"]]
    pd.testing.assert_frame_equal(
        weighted.class_table(["area", "group"]), expected.groupby(by).sum()
    )
    best = weighted.posterior.idxmax(axis=1)
    assert (weighted.assigned == best).all()
    counted = pd.crosstab(shuffled["area"], best, shuffled["weight"], aggfunc="sum")
    assert_allclose(weighted.class_table("area", method="assigned"), counted)
    assert_allclose(weighted.shares, expected.sum() / shuffled["weight"].sum())


def test_regressions_of_class_are_nested_only_if_their_outcome_is_the_same(weighted):
    small, large = (weighted.class_regression(x, method="expected") for x in ("1", "area"))
    assert_allclose(rj.anova(small, large)["statistic"].iloc[1], 2 * (large.loglik - small.loglik))
    with pytest.raises(rj.DataError, match="treat the classes differently"):
        rj.anova(small, weighted.class_regression("area", method="assigned"))


def test_outside_variables_match_by_index_if_they_have_one(weighted, shuffled, frame):
    area = shuffled["area"].tolist()
    by_index = frame["area"], frame[["area"]], {"area": frame["area"]}
    for by in (*by_index, np.array(area), {"area": area}, pl.DataFrame({"area": area})):
        assert_allclose(weighted.class_table(by), weighted.class_table("area"))
    outside = weighted.class_regression("place", outside={"place": area})
    assert_allclose(outside.params, weighted.class_regression("area").params)


def test_log_odds_have_woolf_intervals(mix, frame):
    counts = pd.crosstab(frame["area"], mix.assigned).to_numpy() + 0.5
    table = mix.class_log_odds("area", 2, 1, level=0.9)
    assert_allclose(table["log_odds"], np.log(counts[:, 1] / counts[:, 0]))
    assert_allclose(
        table["upper"] - table["log_odds"], 1.64485363 * (1 / counts).sum(axis=1) ** 0.5
    )


@pytest.mark.parametrize("method", ["assigned", "expected"])
def test_regression_maximises_a_multinomial_likelihood(three, frame, method):
    shares = three.posterior if method == "expected" else pd.get_dummies(three.assigned)
    x = np.column_stack([np.ones(len(frame)), frame["area"] == "v", frame["weight"]])

    def loglik(values):
        logits = np.c_[x @ values.reshape(3, 2), np.zeros(len(x))]
        return (shares.to_numpy(float) * log_softmax(logits, axis=1)).sum()

    fit = three.class_regression("area + weight", method=method)
    assert fit.loglik == pytest.approx(loglik(fit.params.to_numpy()))
    assert_allclose(plain.gradient(loglik, fit.params.to_numpy()), 0, atol=1e-3)
    assert_allclose(fit.se, plain.hessian_errors(loglik, fit.params.to_numpy()), rtol=1e-4)
    assert list(fit.params.index[2:4]) == [("area[T.v]", 1), ("area[T.v]", 2)]
    assert fit.test("area").df == 2


def test_rows_left_out_are_counted_and_warned_of_once(frame):
    gappy = frame.assign(group=frame["group"].mask(frame.index < 10))
    gappy["area"] = frame["area"].mask(frame.index < 13)
    with pytest.warns(rj.DataWarning, match="10 of 2,000"):
        fit = rj.fit_mixture(rj.Rankings.from_ranks(gappy, items=ITEMS), "group")
    assert fit.posterior.isna().all(axis=1).tolist() == [True] * 10 + [False] * 1_990
    assert fit.assigned.isna().sum() == fit.predict()["a"].isna().sum() == fit.n_dropped == 10
    assert fit.class_table("group").to_numpy().sum() == pytest.approx(1_990)
    with pytest.warns(rj.DataWarning, match="3 of 1,990"):
        regression = fit.class_regression("area")
    assert (regression.n_obs, regression.n_dropped) == (1_987, 13)


def test_a_class_absent_from_a_level_is_warned_of(mix):
    only_first = ((mix.assigned == 1) & (mix.assigned.index < 50)).astype(bool).rename("few")
    with pytest.warns(rj.DataWarning, match="no finite estimate"):
        mix.class_regression("few", outside=only_first)


def test_bad_follow_up_is_refused(mix, data, frame):
    single, first = rj.fit_mixture(data, "group", 1), frame["area"].where(mix.assigned == 1)
    for call, cause in (
        (lambda: mix.class_table("areaa"), "areaa"),
        (lambda: mix.class_table([]), "at least one variable"),
        (lambda: mix.class_table("area", method="modal"), "modal"),
        (lambda: mix.class_table(frame["area"][:5]), "every respondent"),
        (lambda: mix.class_table(np.arange(5)), "5 rows"),
        (lambda: mix.class_log_odds("area", 1, 3), "class"),
        (lambda: mix.class_log_odds("area", 2, 2), "two classes"),
        (lambda: mix.plot_effects(reference=3), "reference"),
        (lambda: mix.plot_mosaic("weight"), "2,000 groups"),
        (lambda: single.class_regression("area"), "only one class"),
        (single.plot_effects, "only one class"),
    ):
        with pytest.raises(rj.DataError, match=cause):
            call()
    with pytest.warns(rj.DataWarning), pytest.raises(rj.DataError, match="assigned to class 2"):
        mix.class_regression("area", outside=first)


def test_effects_are_drawn_against_any_class(three):
    second, third = three.plot_effects(reference=1).axes
    assert [second.get_title(), third.get_title()] == ["class[2]", "class[3]"]
    assert_allclose(third.lines[-1].get_xdata(), -three.params["class[1]"])
    gap = three.transform(lambda p: p["class[2]", "b"] - p["class[1]", "b"])
    assert_allclose(second.collections[0].get_segments()[1][:, 0], gap.conf_int().iloc[0])
