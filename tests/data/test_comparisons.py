import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from rankjax import Comparisons, DataError
from rankjax.data import pair_codes
from rankjax.errors import DataWarning

SIDES = {"first": ["A", "B", "C", "A"], "second": ["B", "C", "A", "C"]}
WINS = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 0]]


def games(winner=("A", "C", "tie", "A"), **columns):
    return pd.DataFrame(SIDES | {"winner": list(winner)} | columns, index=[10, 11, 12, 13])


def wins(pairs):
    return pairs.outcomes[["first_wins", "second_wins", "ties"]].to_numpy().tolist()


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]", "string[python]", "category"])
@pytest.mark.parametrize(
    "winner",
    [
        ("A", "C", "tie", "A"),
        ("first", " Second", "DRAW", "first"),
        ("A", "C", "undecided", "first"),
    ],
)
def test_a_winner_is_an_item_or_a_side(winner, dtype):
    pairs = Comparisons.from_frame(games(winner).astype(dtype))
    assert wins(pairs) == WINS
    assert pairs.items == ["A", "B", "C"]
    assert pairs.outcomes.index.tolist() == [10, 11, 12, 13]


@pytest.mark.parametrize("convert", [pl.DataFrame, pa.table, dict])
def test_other_tables(convert):
    assert wins(Comparisons.from_frame(convert(games().to_dict("list")))) == WINS


def test_a_long_table():
    pairs = Comparisons.from_frame(games().iloc[np.arange(120_000) % 4])
    assert wins(pairs) == WINS * 30_000
    assert pairs.outcomes["second"].tolist() == SIDES["second"] * 30_000


def test_a_column_name_stands_for_its_side():
    frame = games(["home", "away", "tie", "home"]).set_axis(["home", "away", "won"], axis=1)
    assert wins(Comparisons.from_frame(frame, "home", "away", "won")) == WINS


def test_a_list_of_winners_and_losers():
    pairs = Comparisons.from_frame({"winner": ["A", "B"], "loser": ["B", "C"]}, "winner", "loser")
    assert wins(pairs) == [[1, 0, 0]] * 2


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]"])
def test_an_item_named_like_an_outcome_is_the_item(dtype):
    frame = pd.DataFrame({"first": ["A", "tie"], "second": ["tie", "A"], "winner": "tie"})
    assert wins(Comparisons.from_frame(frame.astype(dtype))) == [[0, 1, 0], [1, 0, 0]]


def test_outcomes_come_before_numbered_items():
    frame = {"first": [0, 1, 2], "second": [1, 2, 0], "winner": [1, 0, 1]}
    pairs = Comparisons.from_frame(frame, outcomes={1: "first", 0: "second"})
    assert wins(pairs) == [[1, 0, 0], [0, 1, 0], [1, 0, 0]]


def test_numbered_columns_do_not_name_sides():
    with pytest.raises(DataError, match="holds 1, which is neither"):
        Comparisons.from_frame(np.array([[5, 6, 1], [6, 7, 0]]), 0, 1, 2)


def test_item_order_follows_items_or_categories():
    assert Comparisons.from_frame(games(), items=list("CABD")).items == list("CABD")
    kind = pd.CategoricalDtype(list("CBAZ"))
    assert Comparisons.from_frame(games().astype(dict.fromkeys(SIDES, kind))).items == list("CBA")


def test_shares():
    pairs = Comparisons.from_frame(SIDES | {"share": [1, 0.25, 0.5, 0]}, first_share="share")
    assert wins(pairs) == [[1, 0, 0], [0.25, 0.75, 0], [0.5, 0.5, 0], [0, 1, 0]]


def test_a_count_table_keeps_its_rows():
    counts = {"first_wins": [2, 0, 0, 1.5], "second_wins": [1, 0, 3, 0], "level": [4, 0, 0, 1]}
    pairs = Comparisons.from_counts(SIDES | counts, ties="level")
    assert wins(pairs) == np.transpose(list(counts.values())).tolist()
    assert repr(pairs).startswith("Comparisons: 12.5 in 4 rows, 3 items")


def test_one_column_a_pair():
    frame = pd.DataFrame({"AB": [0, 2], "AC": [1, None], "BC": [2, 0], "age": [30, 40]})
    outcomes = {0: "first", 1: "tie", 2: "second"}
    listed = Comparisons.from_columns(frame, ["AB", "AC", "BC"], items=[*"ABC"], outcomes=outcomes)
    mapping = {name: tuple(name) for name in ["AB", "AC", "BC"]}
    assert listed.outcomes.equals(
        Comparisons.from_columns(frame, mapping, outcomes=outcomes).outcomes
    )
    assert wins(listed) == [[1, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 0], [1, 0, 0]]
    assert (listed.n_missing, list(listed.covariates)) == (1, ["age"])


def test_a_respondent_without_answers_is_warned_of():
    with pytest.warns(DataWarning, match="1 of 2 comparisons have no outcome"):
        Comparisons.from_columns({"q": ["A", None]}, {"q": ("A", "B")})


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]"])
def test_a_blank_outcome_is_counted_and_is_no_tie(dtype):
    with pytest.warns(DataWarning, match="1 of 4 .* row 12") as caught:
        pairs = Comparisons.from_frame(games(["A", "C", None, "A"]).astype(dtype))
    assert (pairs.n_missing, pairs.notes) == (1, (str(caught[0].message),))
    assert wins(pairs) == [WINS[0], WINS[1], WINS[3]]


def test_it_pickles_and_ignores_later_edits():
    frame = games(weight=[1.0, 2, 3, 4], age=[1, 2, 3, 4])
    pairs = Comparisons.from_frame(frame, weights="weight")
    frame.loc[10, ["weight", "age"]] = 99
    copy = pickle.loads(pickle.dumps(pairs))
    assert copy.weights.tolist() == copy.covariates["age"].tolist() == [1, 2, 3, 4]
    assert wins(copy) == WINS


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (games(["A", "C", "both bad", "A"]), {}, "Row 12, column 'winner' holds 'both bad'"),
        (games(["A", "A", "tie", "A"]), {}, r"Row 11.*neither of that row's items \('B', 'C'\)"),
        (games([True, False, True, True]), {}, "outcomes={True"),
        (games([1, 0, 0.5, 1]), {}, "first_share="),
        (games([None] * 4), {}, "no outcome"),
        (games(second=["B", "B", "A", "C"]), {}, "Row 11 compares 'B' with itself"),
        (games(second=["B", None, "A", "C"]), {}, "Row 11 names no item in column 'second'"),
        (games(first=["A", "B", " ", "A"]), {}, "Row 12 names no item in column 'first'"),
        (games(who=[1, 2, None, 3]), {"respondent": "who"}, "Row 12 names no respondent"),
        (games(), {"respondent": "winner"}, "outcome and respondent"),
        (games(), {"respondent": "who"}, "no column 'who'"),
        (games(), {"items": ["A", "B"]}, "Row 12, column 'first': There is no item 'C'"),
        (games(), {"items": ["A", "B", "C", "A"]}, "lists a name twice"),
        (games(), {"winner": "winer"}, "Did you mean 'winner'"),
        (games(), {"second": "first"}, "named twice"),
        (games(), {"outcomes": {"A": "win"}}, "'win' is not known"),
        (games(), {"outcomes": ["first", "second"]}, "must map labels"),
        (games(), {"winner": "winner", "first_share": "winner"}, "not both"),
        (games([1, 0, 1.5, 1]), {"first_share": "winner"}, "Row 12.*share from 0 to 1"),
        (games(), {"weights": [1, -1, 1, 1]}, "row 11.*negative"),
        (games().iloc[:0], {}, "no rows"),
    ],
)
def test_bad_match_lists(frame, options, message):
    with pytest.raises(DataError, match=message):
        Comparisons.from_frame(frame, **options)


@pytest.mark.parametrize(
    ("value", "message"), [(-1, "Row 3"), (None, "Row 3"), ("x", "Row 3"), (0, "no outcome")]
)
def test_bad_counts(value, message):
    with pytest.raises(DataError, match=message):
        Comparisons.from_counts(SIDES | {"first_wins": [0, 0, 0, value], "second_wins": [0] * 4})


@pytest.mark.parametrize(
    ("pairs", "items", "message"),
    [
        (["q"], [*"ABC"], "3 items make 3 pairs"),
        ({"q": ("A",)}, None, "two items"),
        ({"q": ("A", "A")}, None, "with itself"),
        ({"q": ("B", "C")}, None, "Row 0, column 'q' holds 'A'"),
        ({"r": ("A", "B")}, None, "no column 'r'"),
    ],
)
def test_bad_pair_columns(pairs, items, message):
    with pytest.raises(DataError, match=message):
        Comparisons.from_columns({"q": ["A"]}, pairs, items=items)


def test_the_limit_on_items(monkeypatch):
    monkeypatch.setattr(pair_codes, "MAX_ITEMS", 2)
    with pytest.raises(DataError, match="past the limit of 2"):
        Comparisons.from_frame(games())


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("items", [None, ["Ajax", "De Graafschap", "PSV"]])
def test_columns_may_spell_an_item_differently(dtype, items):
    columns = {
        "first": ["Ajax", "Ajax", "PSV", "De Graafschap"],
        "second": ["PSV", "De Graafschap", "AJAX", "PSV"],
        "winner": ["ajax", "de graafschap ", "Ajax", "Draw"],
    }
    data = Comparisons.from_frame(pd.DataFrame(columns, dtype=dtype), items=items)
    assert data.items == ["Ajax", "De Graafschap", "PSV"]
    assert data.outcomes["first_wins"].tolist() == [1, 0, 0, 0]
    assert data.outcomes["second_wins"].tolist() == [0, 1, 1, 0]
    assert data.notes == ("Among the items, 'AJAX' was read as 'Ajax'.",)


@pytest.mark.parametrize(("first", "second"), [("aAb", "bbA"), ("ab", "AA")])
def test_case_may_tell_items_apart(first, second):
    frame = pd.DataFrame({"first": list(first), "second": list(second), "winner": "first"})
    with pytest.warns(DataWarning, match="'a', 'A' are spelt alike"):
        assert sorted(Comparisons.from_frame(frame).items) == ["A", "a", "b"]
    assert Comparisons.from_frame(frame, items=["A", "a", "b"]).notes == ()
