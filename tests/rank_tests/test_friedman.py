import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rankjax as rj

TESTS = [rj.friedman, rj.extreme_rank_sums, rj.multiple_range]
LONG = {"block": "site", "treatment": "method", "value": "error"}


def lengthen(table):
    long = table.rename_axis("site").reset_index()
    long = long.melt("site", var_name="method", value_name="error")
    return long.sample(frac=1, random_state=0)


def test_matches_scipy_with_ties(table):
    result, expected = rj.friedman(table), stats.friedmanchisquare(*table.to_numpy().T)
    assert result.statistic == pytest.approx(expected.statistic, rel=1e-13)
    assert result.pvalue == pytest.approx(expected.pvalue, rel=1e-12)
    assert result.df == 4
    np.testing.assert_allclose(result.mean_ranks, table.rank(axis=1).mean())


def test_descending_mirrors_the_ranks(table):
    result = rj.friedman(table, ascending=False)
    np.testing.assert_allclose(result.mean_ranks, table.rank(axis=1, ascending=False).mean())
    assert result.statistic == pytest.approx(rj.friedman(table).statistic)
    assert "the largest value" in result.summary()


def test_perfect_agreement_has_concordance_one_and_a_tiny_pvalue():
    result = rj.friedman(np.tile(np.arange(5), (250, 1)))
    assert (result.statistic, result.concordance) == (1000, 1)
    assert result.pvalue == pytest.approx(501 * np.exp(-500), rel=1e-10, abs=0)


def test_all_tied_blocks_change_nothing_unless_there_are_no_others(table):
    flat = pd.DataFrame(7, index=range(5), columns=table.columns)
    assert rj.friedman(pd.concat([table, flat])).statistic == rj.friedman(table).statistic
    with pytest.raises(rj.DataError, match="same value"):
        rj.friedman(flat)


def test_two_treatments_give_the_squared_sign_statistic():
    result = rj.friedman({"a": [1] * 9 + [3] * 2 + [2], "b": [2] * 12})
    assert result.statistic == pytest.approx((9 - 2) ** 2 / 11)


@pytest.mark.parametrize("test", TESTS)
def test_every_layout_gives_the_same_result(test, table):
    expected = test(table).tidy()
    labelled = table.assign(site=[f"s{at}" for at in range(12)])
    for result in [
        test(lengthen(table), **LONG),
        test(labelled, block="site"),
        test(labelled, list("ABCDE")),
        test(rj.Rankings.from_ratings(table)),
    ]:
        pd.testing.assert_frame_equal(result.tidy(), expected)


def test_blocks_may_be_labelled_by_several_columns(table):
    long = lengthen(table).assign(year=lambda frame: frame.site % 3, site=lambda f: f.site // 3)
    result = rj.friedman(long, **LONG | {"block": ["site", "year"]})
    assert result.statistic == rj.friedman(table).statistic


def test_unranked_items_share_the_last_ranks():
    ranks = pd.DataFrame([[1, 2, None, None, None], [2, None, 1, 3, None]])
    result = rj.friedman(rj.Rankings.from_ranks(ranks, unranked="below"))
    assert result.rank_sums.tolist() == [3, 6.5, 5, 7, 8.5]


@pytest.mark.parametrize("test", TESTS)
def test_a_weight_repeats_its_block(test, table):
    counts = np.arange(12) % 4
    expected = test(table.loc[table.index.repeat(counts)]).tidy()
    pd.testing.assert_frame_equal(test(table.assign(n=counts), weights="n").tidy(), expected)
    long = lengthen(table).assign(n=lambda frame: frame.site % 4)
    pd.testing.assert_frame_equal(test(long, weights="n", **LONG).tidy(), expected)


@pytest.mark.parametrize("layout", ["wide", "blank", "absent"])
def test_missing_cells_are_refused_or_dropped_on_request(layout, table):
    gappy = table.astype(float)
    gappy.loc[3, "B"] = np.nan
    frame = {"wide": gappy, "blank": lengthen(gappy), "absent": lengthen(gappy).dropna()}[layout]
    options = {} if layout == "wide" else LONG
    with pytest.raises(rj.DataError, match=r"block 3 has no value for 'B'.*drop_incomplete"):
        rj.friedman(frame, **options)
    with pytest.warns(rj.DataWarning, match="1 of 12 blocks") as caught:
        result = rj.friedman(frame, drop_incomplete=True, **options)
    assert (result.n_obs, result.n_dropped, len(caught)) == (11, 1, 1)
    assert result.statistic == rj.friedman(table.drop(index=3)).statistic


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t[["A"]], {}, "at least two treatments"),
        (lambda t: t.assign(site="north"), {}, "'site' holds 'north'.*block="),
        (lambda t: t.assign(A=np.nan), {"drop_incomplete": True}, "No block is complete"),
        (lambda t: t, {"weights": np.full(12, 0.5)}, "must be whole"),
        (lambda t: t, {"ascending": "no"}, "ascending='no'"),
        (lengthen, {"treatment": "method"}, "all of block="),
        (lambda t: pd.concat([lengthen(t)] * 2), LONG, "repeats treatment"),
        (lambda t: lengthen(t).assign(method=None), LONG, "no label in column 'method'"),
        (lengthen, LONG | {"weights": np.arange(60)}, "differ within block"),
        (rj.Rankings.from_ratings, {"block": "site"}, "their own layout"),
    ],
)
def test_bad_input_is_named(change, options, message, table):
    with pytest.raises(rj.DataError, match=message):
        rj.friedman(change(table), **options)


def test_single_precision_does_not_tie_close_values(table):
    close = 1 + 1e-12 * table
    assert rj.friedman(close, precision="float32").statistic == rj.friedman(table).statistic


def test_a_small_memory_budget_changes_nothing():
    values = np.random.default_rng(0).integers(4, size=(1000, 5))
    with rj.using(memory=100_000):
        result = rj.friedman(values)
    assert result.statistic == pytest.approx(stats.friedmanchisquare(*values.T).statistic)


def test_all_tests_share_one_program(compilations):
    rng = np.random.default_rng(0)
    with compilations() as first:
        rj.friedman(rng.normal(size=(20, 7)))
    with compilations() as later:
        for test in TESTS:
            test(rng.normal(size=(150, 7)))
    assert (len(first), later) == (1, [])


def test_the_program_lowers_for_cuda(cuda_programs, table):
    rj.friedman(table)
    assert cuda_programs == ["mid_ranks"]


@pytest.mark.parametrize("test", TESTS)
def test_results_pickle_and_escape_labels(test, table):
    result = test(table.rename(columns={"A": "<b>$1$"}))
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    assert "&lt;b&gt;$1$" in result._repr_html_()


def test_a_column_passed_as_the_weights_is_not_a_treatment(table):
    counted = table.assign(n=np.arange(len(table)) % 3 + 1)
    expected = rj.friedman(counted, items=list(table), weights="n").rank_sums
    assert rj.friedman(counted, weights=counted["n"]).rank_sums.equals(expected)
    assert rj.Rankings.from_ratings(counted, weights=counted["n"]).items == list(table)
