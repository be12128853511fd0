"""Every method that takes new data says which of the fit's columns they lack."""

import pandas as pd
import pytest

import rankjax as rj
from rankjax.data.answers.profiles import fit_profiles
from rankjax.data.rows import UsedRows
from rankjax.preference.results.offers import with_rows
from tests.stored import cases
from tests.stored.record import FOLDER, VERSION

AGE = {"age": [40.0]}


def without_sex():
    return rj.Rankings.from_ranks(cases.survey().drop(columns="sex"), cases.ITEMS)


def without_uses():
    return rj.Rankings.from_best_worst(rj.datasets.simulated_tasks(20, 4).drop(columns="uses"))


@pytest.mark.parametrize(
    ("name", "method", "new", "lacking"),
    [
        *(
            (name, method, AGE, "sex")
            for name in ("top-two", "cell-mixing")
            for method in ("worths", "odds", "leaderboard", "expected_ranks", "predict", "plot")
        ),
        ("top-two", "simulate", AGE, "sex"),
        ("top-two", "score", without_sex, "sex"),
        ("top-two", "predict", without_sex, "sex"),
        ("membership", "predict", AGE, "sex"),
        ("membership", "score", without_sex, "sex"),
        ("attributes", "score", without_uses, "uses"),
        ("attributes", "predict", without_uses, "uses"),
        ("pairs", "predict", AGE | {"first": ["a"], "second": ["b"]}, "wind"),
        ("gsk", "predict", AGE, "sex"),
        ("scoring", "predict", {"q0": [1.0]}, "sex"),
        ("scoring", "classify", {"q0": [1.0]}, "sex"),
        ("space", "score", {"q0": [1.0], "q1": [1.0], "q2": [1.0]}, "q3"),
    ],
)
def test_the_column_is_named_and_no_other_is_offered(name, method, new, lacking):
    call = getattr(rj.load(FOLDER / VERSION / f"{name}.rankjax")["result"], method)
    new = new() if callable(new) else new
    message = f"^The new data lack the column '{lacking}', which the fit uses. Add it.$"
    with pytest.raises(rj.DataError, match=message):
        call(newdata=new) if method == "simulate" else call(new)


def test_a_misspelt_column_is_pointed_out():
    fit = rj.load(FOLDER / VERSION / "top-two.rankjax")["result"]
    with pytest.raises(rj.DataError, match=r"columns 'age'.* 'sex'.* rename 'AGE' to 'age'"):
        fit.worths({"AGE": 40})


def test_the_column_of_one_items_attribute_is_named():
    frame = pd.DataFrame({"a": [1, 2], "b": [2, 1], "ours": [3.0, 5.0], "theirs": [4.0, 1.0]})
    data = rj.Rankings.from_ranks(frame, ["a", "b"]).with_attributes({"price": ["ours", "theirs"]})
    terms = fit_profiles("price", data, UsedRows.of(data.index))[0]
    with pytest.raises(rj.DataError, match=r"lack the column 'theirs'.* Add it\.$"):
        with_rows(data, frame[["ours"]], terms)
