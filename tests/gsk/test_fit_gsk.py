import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankjax as rj
from rankjax.errors import DataError, DataWarning

ITEMS = list("ABCD")


def test_formula_fit_agrees_with_the_textbook(means, textbook, additive):
    design = np.kron(additive, np.eye(3))
    b, cov, q = textbook(means, design)
    fit, free = rj.fit_gsk(means, "sex + age"), np.arange(16) % 4 < 3
    assert_allclose(fit.params[free], b)
    assert_allclose(fit.cov.loc[free, free], cov)
    assert_allclose([fit.residual_q, fit.residual_df], [q, 6])
    assert_allclose(fit.residual_pvalue, stats.chi2.sf(q, 6))
    assert_allclose(fit.test("age").statistic, b[6:] @ np.linalg.inv(cov[6:, 6:]) @ b[6:])
    assert (fit.test("age").df, fit.test(("age", "D")).df) == (6, 2)
    assert_allclose(fit.test(("sex", "D")).statistic, b[3:6].sum() ** 2 / cov[3:6, 3:6].sum())
    assert_allclose(fit.explained, 1 - q / textbook(means, design[:, :3])[2])
    assert_allclose(fit.explained_overall, 1 - q / means.indifference()["wald"].sum())
    whole = np.kron(additive, np.vstack([np.eye(3), -np.ones(3)]))
    assert_allclose(fit.predict()["estimate"], 2.5 + whole @ b)
    assert_allclose(fit.predict()["se"] ** 2, np.diag(whole @ cov @ whole.T))
    new = fit.predict({"sex": ["m"], "age": ["old"]})
    assert_allclose(new, fit.predict().loc["m", "old"].drop(columns="observed"))


def test_every_layout_of_a_design_gives_the_same_fit(data, means, additive):
    expected = rj.fit_gsk(data, "sex + age").predict()
    whole = np.kron(additive, np.vstack([np.eye(3), -np.ones(3)]))
    labelled = pd.DataFrame(whole, means.params.index).iloc[::-1]
    for model, omit in [
        (additive, None),
        (pd.DataFrame(additive, means.table.index).iloc[::-1], None),
        (whole, None),
        (labelled, None),
        (labelled.drop("B", level="item"), None),
        (np.kron(additive, np.eye(3)), None),
        (np.kron(additive, np.eye(3)), "A"),
    ]:
        assert_allclose(rj.fit_gsk(means, model, omit=omit).predict(), expected)
    first = rj.fit_gsk(means, np.kron(additive, np.eye(3)), omit="A").params["b1"]
    assert_allclose(first, expected["estimate"].iloc[1] - 2.5)


def test_a_saturated_model_returns_the_data(means):
    fit = rj.fit_gsk(means, "sex * age")
    assert_allclose(fit.predict()[["estimate", "se"]], means.tidy()[["estimate", "se"]])
    assert (fit.residual_q, fit.residual_df) == (0, 0)
    assert "saturated" in fit.summary()


def test_bad_designs_are_named(means, additive):
    for model, message in [
        (np.column_stack([additive, additive[:, 1]]), "'b5' is collinear with 'b2'"),
        (np.ones((7, 1)), "has 7 rows. It needs 6.* 24.* 18"),
        (np.ones((24, 1)), "'b1' does not sum to zero"),
        (pd.DataFrame(additive, list("uvwxyz")), "no row labelled"),
        ([[np.nan]] * 6, "finite numbers"),
        ("sex + cluster", "no column 'cluster'.*by="),
    ]:
        with pytest.raises(DataError, match=message):
            rj.fit_gsk(means, model)


def test_contrasts_with_values_and_redundant_rows(means):
    fit = rj.fit_gsk(means, "sex + age")
    effect = fit.params["sex[T.m]"].to_numpy()
    assert fit.test("sex", value=effect).statistic < 1e-20
    assert_allclose(fit.test(np.eye(16)[4:8]).statistic, fit.test("sex").statistic)
    with pytest.raises(DataError, match="rules out"):
        fit.test("sex", value=1)
    with pytest.raises(DataError, match="rank-deficient: its row 5"):
        fit.test(["sex", ("sex", "A")])
    with pytest.raises(DataError, match="fixes"):
        fit.test(np.eye(16)[4:8].sum(axis=0))


def test_a_mapping_of_whole_terms_or_groups_is_tested_on_every_item(means):
    fit = rj.fit_gsk(means, "sex + age")
    one, two = fit.params.index.unique(0)[-2:]
    wanted = fit.test([{(one, item): 1, (two, item): -1} for item in "ABC"])
    found = fit.test({one: 1, two: -1})
    assert_allclose(found.tidy(), wanted.tidy())
    assert_allclose(fit.constrain({one: 1, two: -1}).residual_q, fit.residual_q + wanted.statistic)
    wanted = means.test(np.kron(np.repeat([1, -1], 3), np.eye(4)[1:]))
    assert_allclose(means.test({"f": 1, "m": -1}).tidy(), wanted.tidy())
    assert means.test({"A": 1, "B": -1}).df == 1
    with pytest.raises(DataError, match="a quantity is fixed"):
        means.test(np.repeat([1, -1], 12))


def test_bonferroni_and_scheffe(means):
    fit = rj.fit_gsk(means, "sex + age")
    tests = fit.tests(["sex"], by_item=True)
    assert_allclose(tests["pvalue"], fit.tidy().loc["sex[T.m]", "pvalue"])
    assert_allclose(tests["bonferroni_pvalue"], np.minimum(4 * tests["pvalue"], 1))
    assert_allclose(tests["scheffe_pvalue"], stats.chi2.sf(tests["statistic"], 3))
    picked = fit.tests([("sex", "A")], family=["sex", "age"])
    assert_allclose(picked["scheffe_pvalue"], stats.chi2.sf(picked["statistic"], 9))
    upper = fit.conf_int(adjust="scheffe")["upper"]
    assert_allclose(upper, fit.params + fit.se * stats.chi2.ppf(0.95, 12) ** 0.5)
    wide = fit.predict(adjust="bonferroni")
    assert_allclose(wide["upper"], wide["estimate"] + wide["se"] * stats.norm.isf(0.025 / 24))


def test_refinements_equal_fits_of_their_own_matrices(means, textbook, additive):
    full = rj.fit_gsk(means, "sex + age")
    base, sex, old = (np.kron(additive[:, [at]], np.eye(3)) for at in range(3))
    kept = full.keep(sex=["A", "B", "D"], age=[])
    multiples = {"sex": {"A": 2, "B": -1, "D": -1}}
    equal = full.keep({"age[T.young]": []}).link(same=[("sex", "B"), ("age[T.old]", "C")])
    for fit, columns in [
        (kept, sex[:, :2]),
        (kept.link(step=multiples), sex @ [2, -1, 0]),
        (kept.constrain({("sex", "B"): 1, ("sex", "D"): -1}), sex @ [2, -1, 0]),
        (kept.second_stage({"step": multiples}), sex @ [2, -1, 0]),
        (equal, np.column_stack([sex[:, [0, 2]], old[:, :2], sex[:, 1] + old[:, 2]])),
    ]:
        design = np.column_stack([base, columns])
        b, cov, q = textbook(means, design)
        predicted = fit.predict().drop("D", level="item")
        assert_allclose([fit.residual_q, fit.residual_df], [q, 18 - len(b)])
        assert_allclose(predicted["estimate"], 2.5 + design @ b)
        assert_allclose(predicted["se"] ** 2, np.diag(design @ cov @ design.T))
    assert_allclose(equal.steps.tidy().loc["same", ["estimate", "se"]], [b[-1], cov[-1, -1] ** 0.5])
    assert_allclose(kept.refinement.statistic, kept.residual_q - full.residual_q)
    assert kept.params["sex[T.m]", "C"] == kept.se["sex[T.m]", "C"] == 0


def test_second_stage_matrix_on_a_design_matrix(means, textbook, additive):
    first = np.kron(additive, np.eye(3))
    second = np.random.default_rng(0).normal(size=(12, 5))
    fit = rj.fit_gsk(rj.fit_gsk(means, first), second)
    b, cov, q = textbook(means, first @ second)
    assert_allclose(fit.params, b)
    assert_allclose(fit.cov, cov)
    assert_allclose(fit.refinement.statistic, q - textbook(means, first)[2])


def test_any_estimate_can_be_the_data(means):
    fit = rj.fit_gsk(means, "sex + age").link(u=[("sex", "A")], v=[("age[T.old]", "B")])
    common = rj.fit_gsk(fit.steps, "1")
    assert_allclose(common.residual_q, fit.test({"u": 1, "v": -1}).statistic)
    assert_allclose(common.params, fit.link(both=["u", "v"]).steps.params["both"])


def test_impossible_refinements_are_named(means):
    fit = rj.fit_gsk(means, "sex + age")
    for call, message in [
        (lambda: fit.keep(sex=["A"]), "only item kept"),
        (lambda: fit.keep(sexx=["A", "B"]), "Did you mean 'sex'"),
        (lambda: fit.keep(sex=["A", "E"]), "no item 'E'"),
        (lambda: fit.keep(sex=["A", "B"]).link(s={"sex": {"A": 1, "B": 1}}), "force 's' to zero"),
        (lambda: fit.link(s={"sex": {"A": 1}}, t={"sex": {"A": 2}}), "'t' are .* collinear"),
        (lambda: fit.link(sex={"sex": {"A": 1}}), "name of its own"),
        (lambda: fit.constrain(["Intercept", "sex", "age"]), "no parameter"),
        (lambda: fit.second_stage(np.ones((3, 1))), "needs 16 rows"),
    ]:
        with pytest.raises(DataError, match=message):
            call()


@pytest.mark.parametrize(("item", "precision"), [("A", None), ("D", None), ("D", "float32")])
def test_a_unanimous_item_is_named_and_can_be_pooled(frame, item, precision):
    rows = frame[(frame["age"] != "old") | (frame[item] == 3)]
    data = rj.Rankings.from_ranks(rows, ITEMS, weights=rows["w"] / 1.5)
    means = rj.mean_ranks(data, ["sex", "age"], precision=precision)
    with pytest.raises(DataError, match=f"sex='f', age='old'.*'{item}' does not vary.*pool="):
        rj.fit_gsk(means, "sex")
    assert "pooled covariance stands in" in rj.fit_gsk(means, "sex", pool="singular").notes[0]


def test_pooling_everything_is_multivariate_least_squares(frame, means):
    fit = rj.fit_gsk(means, "sex", pool=True)
    groups = frame.groupby(["sex", "age"])[ITEMS]
    within = ((frame[ITEMS] - groups.transform("mean")) ** 2).sum() / (900 - 6)
    by_sex = frame.groupby("sex")[ITEMS]
    assert_allclose(fit.params["sex[T.m]"], by_sex.mean().diff().loc["m"])
    assert_allclose(fit.se["sex[T.m]"] ** 2, within * (1 / by_sex.size()).sum())


def test_thin_groups_are_warned_of(frame):
    rows = frame.drop_duplicates([*ITEMS, "sex", "age"]).groupby(["sex", "age"]).head(7)
    with pytest.warns(DataWarning, match="6 of 6 groups have fewer than 8 rows"):
        rj.fit_gsk(rj.Rankings.from_ranks(rows, ITEMS), "sex + age")


def test_many_small_groups_inflate_q_and_its_pvalue_allows_for_that(monkeypatch):
    values = np.random.default_rng(0).normal(size=(20_000, 4))
    frame = pd.DataFrame(values, columns=ITEMS).assign(group=np.arange(20_000) // 20)
    means = rj.group_functions(frame, means=ITEMS, by="group")
    fit, pooled = rj.fit_gsk(means), rj.fit_gsk(means, pool=True)
    assert fit.residual_pvalue > 0.001 and not fit.notes
    assert_allclose(fit.residual_q / fit.residual_df, 1.36, atol=0.11)  # three standard errors
    assert_allclose(pooled.residual_q / pooled.residual_df, 1, atol=0.07)
    monkeypatch.setattr("rankjax.gsk.least_squares.MAX_LOADINGS", 100)
    with pytest.warns(DataWarning, match="about 36% above"):
        rj.fit_gsk(means)


def test_single_precision_copes_with_an_uncentred_covariate(frame):
    frame["year"] = frame["age"].map({"young": 2001, "mid": 2002, "old": 2004})
    data = rj.Rankings.from_ranks(frame, ITEMS)
    single, double = (rj.fit_gsk(data, "sex + year", precision=p) for p in ("float32", None))
    assert_allclose(single.predict(), double.predict(), rtol=1e-5)
    assert_allclose(single.residual_q, double.residual_q, rtol=1e-4)


def test_a_series_of_models_compiles_once(simulate, compilations):
    def analyse(seed, formula):
        means = rj.mean_ranks(rj.Rankings.from_ranks(simulate(seed), ITEMS), ["sex", "age"])
        return rj.fit_gsk(means, formula).keep(sex=["A", "B"]).predict()

    with compilations() as first:
        analyse(0, "sex + age")
    with compilations() as second:
        analyse(0, "sex")
    assert len(first) <= 2
    assert second == []


def test_programs_lower_for_cuda(data, additive, cuda_programs):
    means = rj.mean_ranks(data, ["sex", "age"])
    means.indifference()
    rj.fit_gsk(means, "sex")
    rj.fit_gsk(means, np.kron(additive, np.eye(3)))
    assert cuda_programs == ["_tile_moments", "_statistics", "_estimate", "_estimate"]


def test_awkward_labels_survive_pickle_html_and_plots(frame):
    names = {"A": "$x^$", "B": "<b>", "C": 3, "D": "sex"}
    frame = frame.rename(columns={"sex": "the $ex"}).rename(columns=names)
    fit = rj.fit_gsk(rj.Rankings.from_ranks(frame, names.values()), "`the $ex`")
    fit = pickle.loads(pickle.dumps(fit.keep({"the $ex": [3, "<b>"]})))
    assert fit.test(("the $ex", 3)).df == 1
    assert "&lt;b&gt;" in fit._repr_html_()
    figure = fit.plot(panels="items", where={"the $ex": "m"})
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    observed, predicted = figure.axes[2].lines[1:]
    row = fit.predict().loc["m", 3]
    assert_allclose([*observed.get_xdata(), *predicted.get_xdata()], row[["observed", "estimate"]])
    assert_allclose(figure.axes[2].collections[1].get_segments()[0][:, 0], row[["lower", "upper"]])


@pytest.mark.parametrize("power", [2, 3])
def test_powers_of_a_year_fit_as_the_centred_ones_do(frame, power):
    frame["t"] = frame["cluster"] % 6
    data = rj.Rankings.from_ranks(frame.assign(year=frame["t"] + 2015), list("ABCD"))
    raw, centred = (
        rj.fit_gsk(data, " + ".join([x, *(f"I({x}**{k})" for k in range(2, power + 1))]))
        for x in ("year", "t")
    )
    assert_allclose(raw.residual_q, centred.residual_q, rtol=1e-9)
    assert_allclose(raw.predict({"year": [2022]}), centred.predict({"t": [7]}), rtol=1e-9)
    assert_allclose(raw.tidy().iloc[-4:], centred.tidy().iloc[-4:], rtol=1e-6)
    joint = [fit.test(list(fit.params.index.unique(0)[1:])) for fit in (raw, centred)]
    assert_allclose(*((test.statistic, test.df) for test in joint), rtol=1e-6)
    fewer = [fit.keep({fit.params.index[-1][0]: ["A", "B"]}) for fit in (raw, centred)]
    assert_allclose(*(fit.predict()["estimate"] for fit in fewer), rtol=1e-8)


def test_a_transform_is_of_the_respondents_and_not_of_the_groups(frame):
    frame["x"] = np.minimum(frame["cluster"], 30) // 15
    with pytest.warns(DataWarning, match=r"weight of 2 as two rows.*1.1\d times"):
        fit = rj.fit_gsk(rj.Rankings.from_ranks(frame, list("ABCD"), weights="w"), "center(x)")
    middle = fit.predict({"x": [np.average(frame["x"], weights=frame["w"])]})["estimate"]
    assert_allclose(fit.params["Intercept"] + 2.5, middle)
