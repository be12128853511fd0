"""Every column has a role, and one that looks useful and goes unused is named."""

import pickle
import re

import pandas as pd
import pytest

import rankjax as rj
from tests.data.readers.test_ballots import answers
from tests.data.readers.test_public_layouts import FILES, read
from tests.data.readers.test_ranking_files import ITEMS, RANKS, as_csv


def roles(data):
    return data.reading["role"].to_dict()


def offered(path, **options):
    """Make each call that a refusal prints."""
    with pytest.raises(rj.DataError) as caught:
        rj.read_rankings(path, **options)
    calls = re.findall(r"read_rankings\(path.*?\)(?=;|\.$)", str(caught.value))
    return [eval(call, {"read_rankings": rj.read_rankings, "path": path}) for call in calls]


def test_the_reading_is_a_table_that_is_saved_and_pickled(tmp_path):
    data = read("long_avail.csv")
    right = ["respondent", "item", "answer", "shown", "covariate"]
    assert roles(data) == dict(zip(["id", "alt", "choice", "avail", "minutes"], right, strict=True))
    rj.save(data, tmp_path / "data.rankjax")
    for copy in (rj.load(tmp_path / "data.rankjax"), pickle.loads(pickle.dumps(data))):
        pd.testing.assert_frame_equal(copy.reading, data.reading)
    assert rj.Rankings.from_ranks(pd.DataFrame(RANKS)).reading.empty


def test_the_roles_of_an_export():
    found = read("qualtrics_order_one_cell.csv", choices={1: "best", 2: "worst"}).reading
    assert found["role"].value_counts().to_dict() == {
        "answer": 12,
        "shown": 2,
        "tool": 1,
        "respondent": 1,
    }
    assert found.loc["Q3_2", "holds"] == "the mark of Pool"


def test_roles_name_the_columns_of_any_long_table(write):
    path = write("a,b,c,d,e\n1,1,x,1,1\n1,1,y,0,1\n1,1,z,0,0\n1,2,x,0,1\n1,2,z,1,1\n")
    named = dict(zip("abcde", ["respondent", "task", "item", "answer", "shown"], strict=True))
    data = rj.read_rankings(path, roles=named)
    assert (answers(data), roles(data)) == (["x > y", "z > x"], named)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"roles": {"id": "person"}}, "roles='person' is not known"),
        ({"roles": {"idd": "task"}}, "Did you mean 'id'"),
        ({"roles": ["id"]}, "roles must map"),
        ({"roles": {"id": "task"}, "respondent": "id"}, "cannot be task and respondent"),
        ({"roles": {"id": "item"}}, "no use for 'id' as 'item'"),
    ],
)
def test_bad_roles_are_refused(write, options, message):
    path = write(as_csv(["id", *ITEMS], *([at + 10, *row] for at, row in enumerate(RANKS))))
    with pytest.raises(rj.DataError, match=message):
        rj.read_rankings(path, **options)


def long_rows(name, cells):
    rows = [[at // 3, "xyz"[at % 3], int(at in (0, 4, 8)), cell] for at, cell in enumerate(cells)]
    return as_csv(["id", "alt", "choice", name], *rows)


@pytest.mark.parametrize(
    ("text", "column", "option"),
    [
        ("id,A,B,C\n7,1,2,3\n7,2,1,3\n8,3,1,2\n", "id", "respondent='id'"),
        (long_rows("available", [0, 1, 1] * 3), "available", "roles={'available': 'shown'}"),
        (long_rows("selected", [0, 0, 1] * 3), "selected", "roles={'selected': 'answer'}"),
        ("a,b,winner,judge\nx,y,x,1\ny,z,z,1\nx,z,x,2\n", "judge", "respondent='judge'"),
    ],
)
def test_an_unused_column_is_named_with_its_option(write, text, column, option):
    reader = rj.read_comparisons if "winner" in text else rj.read_rankings
    with pytest.warns(rj.DataWarning, match=re.escape(option)):
        assert roles(reader(write(text)))[column] == "covariate"
    assert roles(reader(write(text), roles={column: "covariate"}))[column] == "covariate"


def test_a_chosen_item_cannot_be_unavailable(write):
    path = write(long_rows("open", [0, 1, 1] * 3))
    with pytest.raises(rj.DataError, match="Row 0 has an answer, but 'open' says"):
        rj.read_rankings(path, roles={"open": "shown"})


def test_places_on_a_screen_beside_names(write):
    rows = [[at // 2, at % 2 + 1, "xyyx"[at % 4], int(at % 3 == 0)] for at in (0, 1, 2, 3, 6, 7)]
    path = write(as_csv(["id", "alt", "brand", "choice"], *rows))
    with pytest.warns(rj.DataWarning, match="roles={'brand': 'item'}"):
        assert rj.read_rankings(path).items == [1, 2]
    assert answers(rj.read_rankings(path, roles={"brand": "item"})) == ["x > y", "x > y", "y > x"]


def test_two_flags_that_fit_are_refused_with_their_calls(write):
    rows = [
        [at // 2, "xy"[at % 2], *own] for at, own in enumerate(["10", "01", "00", "11", "11", "00"])
    ]
    found = offered(write(as_csv(["id", "alt", "took", "liked"], *rows)))
    assert [[x[0] for x in answers(data)] for data in found] == [[*"xyx"], [*"yyx"]]


def test_each_trait_of_a_trial_is_a_question(write):
    names = ["variety_a", "variety_b", "variety_c", "yield_best", "yield_worst"]
    path = write(as_csv([*names, "taste_best", "taste_worst"], [*"xyzACBA"], [*"zwxBCCA"]))
    assert [data.in_words() for data in offered(path)] == ["x > y > z", "y > z > x"]
    assert rj.read_rankings(path, question="taste").in_words() == "y > z > x"


def test_each_contest_of_a_grid_is_a_question(write):
    names = [
        f"{c}: {x}: {n}" for c, own in (("Mayor", "AB"), ("Clerk", "CD")) for x in own for n in "12"
    ]
    path = write(as_csv(names, "10010110", "01101000", "10001001"))
    assert [data.in_words() for data in offered(path)] == ["A > B", "D > C"]


def test_overvotes_in_a_grid_and_in_a_blt_file(write):
    grid = write(as_csv([f"{x}({n})" for x in "ABC" for n in "12"], "100100", "001001", "100101"))
    blt = write('3 1\n1 1 2 0\n1 2 3 0 # one\n(b7) 1 1 2=3 0\n0\n"A" "B" "C" "Ward"\n', "a.blt")
    for path in (grid, blt):
        with pytest.warns(rj.DataWarning, match="an overvote ended the ballot on 1"):
            assert answers(rj.read_rankings(path)) == ["A > B", "B > C", "A"]
    assert rj.read_rankings(blt, ties="equal").in_words(2) == "A > B = C"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n0\n", "\n", "cut short"),
        ("3 3 1 0", "3 3 1", "Line 3 is '3 3 1'"),
        ("2 2 0", "2 9 0", "Line 4 names candidate 9"),
        ("Bo Quill", "Ana Reed", "a name of its own"),
        ("4 2\n", "Ward\n", "numbers of candidates"),
    ],
)
def test_faults_of_blt_files_are_named(write, old, new, message):
    with pytest.raises(rj.DataError, match=message):
        rj.read_rankings(write((FILES / "ward.blt").read_text().replace(old, new), "a.blt"))


def test_sets_beside_a_ranking_are_named(write):
    marks = [[1, 0, -1, 0], [0, -1, 1, 0]] * 3
    path = write(
        as_csv([*ITEMS, *(f"Set [{x}]" for x in "xyzw")], *map(list.__add__, RANKS, marks))
    )
    with pytest.warns(rj.DataWarning, match=r"hold answers too.*question=2"):
        assert rj.read_rankings(path).items == ITEMS
    assert rj.read_rankings(path, question=2).in_words() == "x > y = w > z"


SETS = "Q1_1,Q1_2,Q1_3,Q1_4,{}\nBest,,Worst,,{}\n,Worst,,Best,2|4|1\n"


def test_a_display_order_of_no_known_question_is_named(write):
    path = write(SETS.format("MD_DO", "3|1|2"))
    with pytest.warns(rj.DataWarning, match="showing all 4 items.*roles={'MD_DO': 'shown'}"):
        rj.read_rankings(path)
    assert rj.read_rankings(path, roles={"MD_DO": "shown"}).in_words() == "Q1_1 > Q1_2 > Q1_3"


def test_a_pick_must_have_been_displayed(write):
    with pytest.raises(rj.DataError, match=r"'Q1_DO'.*lacks an item that was picked"):
        rj.read_rankings(write(SETS.format("Q1_DO", "4|1|2")))


def test_the_display_order_of_a_ranking_says_what_a_gap_means(write):
    path = write("Q1 [A],Q1 [B],Q1 [C],Q1 [D],Q1_DO\n1,2,3,,A|C|B\n,3,1,2,D|B|C\n")
    assert rj.read_rankings(path).unranked == "unseen"
    with pytest.warns(rj.DataWarning, match="'Q1_DO', some items were not shown"):
        rj.read_rankings(path, unranked="below")


def test_picks_that_skip_a_task_of_the_design(write):
    design = pd.DataFrame({"set": [1, 2], "item1": [*"ab"], "item2": [*"bc"], "item3": [*"cd"]})
    with pytest.raises(rj.DataError, match="tasks 1, 3, but task_design has 1, 2"):
        rj.read_rankings(write("id,B1,W1,B3,W3\n1,1,2,3,1\n"), task_design=design)


def test_an_item_that_joins_others_is_named(write):
    path = write("first,second\nTea,Milk\nMilk,Tea & Soda\nSoda,Tea\n")
    with pytest.warns(rj.DataWarning, match="'Tea & Soda' joins"):
        items = rj.read_rankings(path, unranked="below").items
    rj.read_rankings(path, items, unranked="below")


def test_numbered_labels_stay_apart_across_columns(write):
    data = rj.read_comparisons(write("first,second,winner\n4.1,4.10,4.10\n4.2,4.10,4.2\n"))
    assert data.items == ["4.1", "4.10", "4.2"]
    with pytest.warns(rj.DataWarning, match=r"4\.1 and 4\.10 were read as one number"):
        assert rj.read_table(write("clause,x\n4.1,1\n4.10,2\n"))["clause"].tolist() == [4.1, 4.1]


def test_an_item_that_met_only_itself_is_no_item():
    frame = pd.DataFrame({"first": [*"abc"], "second": [*"acb"], "first_wins": 2, "second_wins": 1})
    data = rj.Comparisons.from_counts(frame, drop_self=True, weights=[5, 6, 7])
    assert data.items == ["b", "c"] and data.outcomes["first"].to_dict() == {1: "b", 2: "c"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("first,second,winner\na,b,b\nb,c,b\nc,a,a\n", "read_comparisons"),
        ("Contest,Rank 1,Rank 2\n1,A,B\n1,B,A\n2,C,D\n2,D,C\n", "2 contests"),
        ("first,second,shown\nA,B,A|B|C\nD,B,B|C|D\nC,A,A|C|D\n", "unranked='unseen'"),
        ("A,B,C,av_C\n1,2,3,0\n3,1,2,1\n2,1,3,1\n", "'av_C' should say what was shown"),
        ("who,Set,A,B,C\nx,1,1,2,3\nx,2,2,1,3\ny,1,3,2,1\ny,2,1,3,2\n", "respondent='who'"),
    ],
)
def test_a_column_that_casts_doubt_on_rankings_is_named(write, text, message):
    with pytest.warns(rj.DataWarning, match=message):
        rj.read_rankings(write(text), unranked="below")


def test_availability_and_people_are_suspected_from_their_cells(write):
    rows = [
        [n // 4, n, "xyz"[k], int(k == n % 3), int(k != (n + 1) % 3)]
        for n in range(24)
        for k in range(3)
    ]
    path = write(as_csv(["hhid", "chid", "alt", "choice", "in_set"], *rows))
    with pytest.warns(rj.DataWarning, match=r"(?s)'in_set': 'shown'.*respondent='hhid'"):
        rj.read_rankings(path)
    data = rj.read_rankings(path, respondent="hhid", roles={"in_set": "shown"})
    assert answers(data)[:2] == ["x > z", "y > x"] and "of 6 respondents" in repr(data)


def test_indicators_beside_a_ranking_are_no_ballots(write):
    rows = [[*row, *["1001", "0110", "1010"][at % 3]] for at, row in enumerate(RANKS)]
    path = write(as_csv([*ITEMS, "age_1", "age_2", "edu_1", "edu_2"], *rows))
    assert rj.read_rankings(path).items == ITEMS


def test_an_item_has_one_spelling_in_all_its_columns(write):
    path = write("item1,item2,item3,best,worst\nTea,Milk,Soda,Tea,Soda\nSoda,Tea.,Juice,Tea,Soda\n")
    with pytest.warns(rj.DataWarning, match="'Tea.' was read as 'Tea'"):
        assert rj.read_rankings(path).items == ["Juice", "Milk", "Soda", "Tea"]


def test_names_in_another_case_and_decimal_commas(write):
    assert rj.read_rankings(write(SETS.format("Q1_DO", "3|1|2").lower())).ranks.count().sum() == 6
    text = (FILES / "numbered_items.csv").read_text().replace(",", ";").replace(".", ",")
    assert len(rj.read_rankings(write(text)).items) == 4


def test_choices_without_tasks_are_named(write):
    with pytest.raises(rj.DataError, match="'choice' marks choices, but no columns of items"):
        rj.read_rankings(write("id,choice,price\n1,0,2.5\n1,1,3.5\n1,1,1.5\n2,0,4.5\n"))
