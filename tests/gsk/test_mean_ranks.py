import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import rankjax as rj
from rankjax.errors import DataError, DataWarning

ITEMS = list("ABCD")


@pytest.mark.parametrize("rows", [900, 30_000])
def test_means_and_covariances_agree_with_pandas(simulate, rows):
    frame = simulate(rows=rows)
    means = rj.mean_ranks(rj.Rankings.from_ranks(frame, ITEMS), ["sex", "age"])
    groups = frame.groupby(["sex", "age"])[ITEMS]
    assert_allclose(means.table, groups.mean())
    assert_allclose(means.cov, linalg.block_diag(*(g.cov() / len(g) for _, g in groups)))
    assert_allclose(means.params["m", "old", "B"], groups.mean().loc[("m", "old"), "B"])
    assert means.n_obs == means.sizes.sum() == rows


def test_weights_count_as_repeated_rows(frame):
    counts = np.arange(len(frame)) % 3
    weighted = rj.mean_ranks(rj.Rankings.from_ranks(frame, ITEMS, weights=counts), "age")
    repeated = frame.loc[frame.index.repeat(counts)]
    plain = rj.mean_ranks(rj.Rankings.from_ranks(repeated, ITEMS), "age")
    assert_allclose(weighted.tidy(), plain.tidy())
    assert_allclose(weighted.indifference(), plain.indifference())
    assert weighted.n_dropped == 300


def test_ties_and_tails_get_mid_ranks_and_friedman_is_corrected(frame):
    top = frame[ITEMS].where(frame[ITEMS] <= 2)
    top.iloc[:100] = np.ceil(frame[ITEMS].iloc[:100] / 2)
    means = rj.mean_ranks(rj.Rankings.from_ranks(top, unranked="below", ties="equal"))
    mid = stats.rankdata(top.fillna(9), axis=1)
    assert_allclose(means.params, mid.mean(axis=0))
    tests, friedman = means.indifference().iloc[0], stats.friedmanchisquare(*mid.T)
    assert_allclose(tests[["friedman", "friedman_pvalue"]], friedman)
    scores = mid[:, 1:] - 2.5
    hotelling = scores.mean(axis=0) @ np.linalg.inv(np.cov(scores.T) / 900) @ scores.mean(axis=0)
    assert_allclose(tests["wald"], hotelling)


def test_dropped_rows_are_counted_and_unseen_items_refused(frame):
    frame = frame.astype(dict.fromkeys(ITEMS, float))
    frame.loc[3, "sex"], frame.loc[5, ITEMS] = None, np.nan
    with pytest.warns(DataWarning, match="2 of 900 rows .* no answer or no 'sex' .* row 3"):
        means = rj.mean_ranks(rj.Rankings.from_ranks(frame, ITEMS, unranked="below"), "sex")
    assert (means.n_obs, means.n_dropped) == (898, 2)
    assert_allclose(means.table, frame.groupby("sex")[ITEMS].mean())
    frame.loc[7, "B"] = np.nan
    with pytest.raises(DataError, match="Row 7 has no rank for 'B'"):
        rj.mean_ranks(rj.Rankings.from_ranks(frame, ITEMS, unranked="unseen"))


def test_a_group_of_one_keeps_its_friedman_test(frame):
    frame.loc[0, "age"] = "alone"
    with pytest.warns(DataWarning, match="age='alone'.* no standard errors"):
        means = rj.mean_ranks(rj.Rankings.from_ranks(frame, ITEMS), "age")
    with pytest.warns(DataWarning, match="no Wald test.*'alone'.*1 row and needs 4"):
        tests = means.indifference()
    assert tests["wald"].isna().tolist() == [True, False, False, False]
    assert_allclose(tests.loc["alone", "friedman"], 3)
    assert means.indifference(pool="singular")["wald"].notna().all()


def summary_of(frame):
    groups = frame.groupby(["sex", "age"])[ITEMS]
    return groups.mean(), [g.cov() / len(g) for _, g in groups], groups.size()


@pytest.mark.parametrize("layout", ["index", "polars", "joint"])
def test_a_summary_gives_the_fit_of_its_respondents(frame, means, layout):
    table, cov, sizes = summary_of(frame)
    if layout == "index":
        shuffled = [each.iloc[::-1, ::-1] for each in cov]
        typed = rj.MeanRanks.from_summary(table, shuffled, sizes=sizes)
    elif layout == "polars":
        flat = pl.from_pandas(table.assign(n=sizes).reset_index())
        typed = rj.MeanRanks.from_summary(flat, np.array(cov), sizes="n", by=["sex", "age"])
    else:
        typed = rj.MeanRanks.from_summary(table, linalg.block_diag(*cov), sizes=sizes)
    assert_allclose(typed.indifference(), means.indifference())
    assert_allclose(rj.fit_gsk(typed, "sex").tidy(), rj.fit_gsk(means, "sex").tidy())


def test_slips_in_a_summary_are_named(frame):
    table, cov, sizes = summary_of(frame)
    cov, slip = np.array(cov), np.zeros((6, 4, 4))
    slip[1, 0, 1] = 0.005
    for means, matrices, message in [
        (table + 0.1 * np.eye(6, 4), cov, "age='mid'.*do not sum to 10"),
        (table, cov + slip, "age='old'.*not symmetric"),
        (table, cov + slip + slip.mT, "rows do not sum to zero"),
        (table, -cov, "negative variance"),
        (table, cov[:, :3, :3], "6 matrices of 4 × 4"),
        (table.droplevel("age"), cov, "repeated group labels"),
    ]:
        with pytest.raises(DataError, match=message):
            rj.MeanRanks.from_summary(means, matrices, sizes=sizes.to_numpy())
    with pytest.warns(DataWarning, match="divide each by its group's size"):
        rj.MeanRanks.from_summary(table, cov * 150, sizes=sizes)


def test_select_keeps_groups_and_items(means):
    part = means.select(age=["old", "young"], sex="m", items=["C", "A"])
    assert_allclose(part.table, means.table.iloc[4:, [2, 0]])
    assert_allclose(part.cov, means.cov.loc[part.params.index, part.params.index])
    assert not isinstance(part, rj.MeanRanks)
    with pytest.raises(DataError, match=r"no age level 'olde'. Did you mean 'old'"):
        means.select(age="olde")


def test_univariate_tests_agree_with_fits_to_single_items(means):
    saturated, additive = means.univariate(), means.univariate("sex + age")
    assert_allclose(additive.loc["Residual"], saturated.loc["sex:age"])
    coded = means.univariate("C(sex, contr.sum) * C(age, contr.sum)")
    assert_allclose(coded, saturated.drop("Total"))


def test_empty_cells_need_a_formula(frame):
    rows = frame[(frame["sex"] != "f") | (frame["age"] != "mid")]
    means = rj.mean_ranks(rj.Rankings.from_ranks(rows, ITEMS), ["sex", "age"])
    assert len(means.params["m", "mid"]) == 4
    with pytest.raises(DataError, match="Some combinations of 'sex', 'age' have no rows"):
        means.univariate()


def test_results_pickle_and_do_not_change(means):
    table = means.table
    table.iloc[0, 0] = 99
    copy = pickle.loads(pickle.dumps(means))
    pd.testing.assert_frame_equal(copy.cov, means.cov)
    assert copy.table.iloc[0, 0] == means.params.iloc[0] != 99


def test_limits_come_before_the_memory(data, means, monkeypatch):
    monkeypatch.setattr("rankjax.gsk.profiles.MAX_BLOCK_CELLS", 1000)
    monkeypatch.setattr("rankjax.gsk.profiles.MAX_JOINT", 10)
    monkeypatch.setattr("rankjax.gsk.model.MAX_PARAMETERS", 10)
    for call in (lambda: rj.mean_ranks(data, "w"), lambda: means.cov):
        with pytest.raises(DataError, match="past the limit"):
            call()
    with pytest.raises(DataError, match="12 parameters, past the limit"):
        rj.fit_gsk(means, "sex + age")
