import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankjax as rj
from tests.data.readers.seeded import briefly
from tests.data.readers.test_ballots import answers
from tests.data.readers.test_ranking_files import ITEMS, ORDERS, RANKS, as_csv, assert_is_the_survey

FORMS = {
    "commas": ", ".join,
    "tight": ",".join,
    "bars": "|".join,
    "arrows": " -> ".join,
    "json": json.dumps,
    "python": repr,
    "numbered": lambda order: ", ".join(f"{at}. {x}" for at, x in enumerate(order, 1)),
}


@pytest.mark.parametrize("options", [{}, {"positions": "Order these"}, {"question": "order"}])
def test_commas_in_one_cell(samples, options):
    data = rj.read_rankings(samples / "one_cell_commas.csv", **options)
    assert data.in_words() == "Parks > Housing > Schools" and len(data.items) == 3


@briefly
@given(st.lists(st.permutations(ITEMS), max_size=6), st.sampled_from(list(FORMS)))
def test_any_list_reads_back(write, orders, form):
    orders = [ITEMS, ITEMS[::-1], *orders]
    rows = [[at, FORMS[form](order)] for at, order in enumerate(orders)]
    data = rj.read_rankings(write(as_csv(["id", "answer"], *rows)))
    assert answers(data) == [" > ".join(order) for order in orders]


def test_a_comma_may_be_part_of_a_name(write):
    def path(name):
        rows = [[at, ", ".join(row).replace("Homes", name)] for at, row in enumerate(ORDERS)]
        return write(as_csv(["id", "order"], *rows))

    assert "Cafés, bars" in rj.read_rankings(path("Cafés, bars")).items
    with pytest.warns(rj.DataWarning, match=r"'Paris, Texas' always stand together.*items="):
        rj.read_rankings(path("Paris, Texas"))
    data = rj.read_rankings(path("Paris, Texas"), ["Paris, Texas", *ITEMS[1:]])
    assert data.ranks.to_numpy().tolist() == RANKS


def test_ticked_boxes_are_no_orders(write):
    with pytest.raises(rj.DataError, match="No block"):
        rj.read_rankings(write('id,uses\n1,"car, bus"\n2,"car, bus, bike"\n3,"bus, bike"\n'))
    rows = [[*row, cell] for row, cell in zip(RANKS, ["car, bus", "bus, car"] * 3, strict=True)]
    assert_is_the_survey(rj.read_rankings(write(as_csv([*ITEMS, "uses"], *rows))))


def test_short_lists_ties_and_numbers(write):
    path = write('id,Your top picks\n1,"A, B"\n2,"B, A, C"\n3,C\n4,\n')
    with pytest.warns(rj.DataWarning, match="1 of 4 rows rank nothing"):
        assert answers(rj.read_rankings(path, unranked="below")) == ["A > B", "B > A > C", "C"]
    path = write("id,order\n1,A > B = C\n2,C > A > B\n")
    assert answers(rj.read_rankings(path, ties="equal")) == ["A > B = C", "C > A > B"]
    with pytest.raises(rj.DataError, match=r"layout='ranks'.*layout='orders'"):
        rj.read_rankings(write('id,order\n1,"3,1,2"\n2,"1,2,3"\n'))


def test_lists_in_parquet(tmp_path):
    pd.DataFrame({"order": ORDERS}).to_parquet(tmp_path / "a.parquet")
    assert_is_the_survey(rj.read_rankings(tmp_path / "a.parquet"))


@pytest.mark.parametrize("other", ["Georgetown", "George  Town", "George Town."])
def test_no_labels_are_merged_in_silence(write, other):
    path = write(f"id,town\n1,George Town\n2, george town \n3,{other}\n4,George Town\n")
    with pytest.warns(rj.DataWarning, match=f"'{other}' was read as 'George Town'.*merge_labels"):
        assert set(rj.read_table(path).town) == {"George Town"}
    assert set(rj.read_table(path, merge_labels=False).town) == {"George Town", other}


def test_near_names_among_comparisons(samples):
    path = samples / "near_names.csv"
    with pytest.warns(rj.DataWarning, match=r"Georgetown.*merge_labels=False"):
        assert len(rj.read_comparisons(path).items) == 3
    towns = ["George Town", "Georgetown", "Lima", "Quito"]
    for options in ({"merge_labels": False}, {"items": towns}):
        data = rj.read_comparisons(path, **options)
        assert data.items == towns and data.outcomes.first_wins.tolist() == [0, 1, 1, 0, 1]


def test_near_names_across_columns(write):
    frame = pd.DataFrame({"first": ["La Paz", "Lima"], "second": ["Lima", "LaPaz"]})
    frame["winner"] = "first"
    with pytest.warns(rj.DataWarning, match=r"'La Paz'.*merge_labels=False"):
        assert len(rj.Comparisons.from_frame(frame).items) == 2
    assert len(rj.Comparisons.from_frame(frame, merge_labels=False).items) == 3
    path = write("first,second\nLa Paz,Lima\nLima,LaPaz\n")
    with pytest.warns(rj.DataWarning, match="'LaPaz' was read as 'La Paz'"):
        assert len(rj.read_rankings(path).items) == 2
    assert len(rj.read_rankings(path, merge_labels=False, unranked="below").items) == 3
