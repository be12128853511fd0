import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import rankdata

import rankjax as rj
from rankjax.data.rank_codes import rank_bounds

NAN = np.nan


def ranks(*rows, **options):
    return rj.Rankings.from_ranks(pd.DataFrame(rows, columns=list("abcd")), **options)


def test_ranks_and_orders_agree():
    orders = pd.DataFrame([list("cabd"), list("dcba")]).assign(g=["x", "y"])
    data = rj.Rankings.from_orders(orders, positions=[0, 1, 2, 3])
    pd.testing.assert_frame_equal(data.ranks, ranks([2, 3, 1, 4], [4, 3, 2, 1]).ranks)
    assert data.in_words() == "c > a > b > d"
    assert list(data.covariates) == ["g"]


def test_every_way_of_writing_a_tie_reads_alike():
    data = ranks([1, 1, 3, 4], [1, 1, 2, 3], [1.5, 1.5, 3, 4], ties="equal")
    assert data.ranks.to_numpy().tolist() == [[1, 1, 3, 4]] * 3


def test_ratings_become_orders_with_ties():
    ratings = np.random.default_rng(0).integers(1, 6, (50, 4))
    data = rj.Rankings.from_ratings(pd.DataFrame(ratings), best="high")
    np.testing.assert_array_equal(data.ranks, rankdata(-ratings, "min", axis=1))
    first, last = rank_bounds(data._codes, None)
    np.testing.assert_array_equal((first + last) / 2, rankdata(-ratings, axis=1))
    assert data.scale_points == 5
    words = {"a": ["bad", "good"], "b": ["good", "good"]}
    labelled = rj.Rankings.from_ratings(words, scale=["bad", "fair", "good"], best="high")
    assert (labelled.in_words(), labelled.scale_points) == ("b > a", 3)


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ([1, 2, 3, 9], {}, "Row 0, column 'd' holds 9.*out of range"),
        ([0, 1, 2, 3], {}, "out of range"),
        ([1, 2, 3, "x"], {}, "'x', which is not a rank"),
        ([1, 2.3, 3, 4], {}, "neither a whole rank"),
        ([1, 1, 3, 4], {}, "ties='unknown'.*ties='equal'"),
        ([1, 2, NAN, NAN], {}, "unranked='below'.*unranked='unseen'"),
        ([1, 3, NAN, NAN], {"unranked": "below"}, "better rank is unused"),
        ([1, 2, 3, 4], {"weights": [-1]}, "negative"),
        ([1, 2, 3, 4], {"weights": [NAN]}, "missing"),
        ([1, 2, 3, 4], {"weights": [0]}, "zero"),
        ([1, 2, 3, 4], {"items": ["a", "z"]}, "no column 'z'"),
        ([1, 2, 3, 4], {"ties": "yes"}, "not known"),
    ],
)
def test_bad_ranks_name_the_cause(row, options, message):
    with pytest.raises(rj.DataError, match=message):
        ranks(row, **options)


@pytest.mark.parametrize(
    ("row", "message"), [(["a", "a", "b"], "twice"), (["a", None, "b"], "after a blank")]
)
def test_bad_orders_name_the_cause(row, message):
    with pytest.raises(rj.DataError, match=message):
        rj.Rankings.from_orders(pd.DataFrame([list("abc"), row]), unranked="below")


def test_no_rows_is_an_error():
    with pytest.raises(rj.DataError, match="no rows"):
        ranks()


def test_polars_and_arrow_tables_are_accepted():
    table = pl.DataFrame({"a": [1, 2], "b": [2, 1], "w": [0.5, 2.0]})
    for each in (table, table.to_arrow()):
        data = rj.Rankings.from_ranks(each, weights="w")
        assert (data.items, data.weights.tolist()) == (["a", "b"], [0.5, 2.0])


def test_rankings_are_immutable_and_pickle():
    data = ranks([1, 2, 3, 4])
    table = data.ranks
    table.iloc[0, 0] = 7
    assert pickle.loads(pickle.dumps(data)).ranks.iloc[0, 0] == data.ranks.iloc[0, 0] == 1


def test_every_constructor_takes_a_respondent(tmp_path):
    ranks = pd.DataFrame({"id": [2, 1, 2], "a": [1, 2, 3], "b": [2, 1, 1], "c": [3, 3, 2]})
    orders = pd.DataFrame({"id": [2, 1, 2], 1: [*"abb"], 2: [*"bac"], 3: [*"cca"]})
    ranks.to_csv(tmp_path / "ranks.csv", index=False)
    for data in (
        rj.Rankings.from_ranks(ranks, respondent="id"),
        rj.Rankings.from_ratings(ranks, respondent="id"),
        rj.Rankings.from_orders(orders, respondent="id"),
        rj.read_rankings(tmp_path / "ranks.csv", respondent="id"),
    ):
        assert data.ranks.to_numpy().tolist() == ranks[[*"abc"]].to_numpy().tolist()
        assert data._owners()[0].tolist() == [1, 0, 1]
        assert "3 rows of 2 respondents" in repr(data)
    with pytest.raises(rj.DataError, match="respondent"):
        rj.Rankings.from_ranks(ranks.assign(id=[1, None, 2]), respondent="id")
    with pytest.raises(rj.DataError, match="cannot be answer and respondent"):
        rj.Rankings.from_ranks(ranks, ["id", "a"], respondent="id")
