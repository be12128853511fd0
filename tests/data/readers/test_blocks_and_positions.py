import pytest

import rankjax as rj
from tests.data.readers.test_ranking_files import ITEMS, ORDERS, RANKS, as_csv, assert_is_the_survey


def test_points_in_a_header_are_no_position(samples):
    data = rj.read_rankings(samples / "points_in_headers.csv")
    assert data.in_words() == "Parks > Housing > Schools"


@pytest.mark.parametrize(
    "names",
    [
        ["First choice - 5 pts", "Second choice - 3 pts", "Third choice - 1 pt"],
        ["3 points: 1st", "2 points: 2nd", "1 point: 3rd"],
        ["1st choice (best)", "2nd choice", "3rd choice"],
        ["Q7 Rank1", "Q8 Rank2", "Q9 Rank3"],
        ["1st (3)", "2nd (2)", "3rd (1)"],
        ["Choice 1 (x3)", "Choice 2 (x2)", "Choice 3 (x1)"],
        ["Rank 1 2024", "Rank 2 2024", "Rank 3 2024"],
        ["1st pick of 2026", "2nd pick of 2025", "3rd pick of 2024"],
        ["1. Wahl (3 Punkte)", "2. Wahl (2 Punkte)", "3. Wahl (1 Punkt)"],
        [f"DEM Mayor Choice {n} of 3 Citywide (0243{9 - n})" for n in (1, 2, 3)],
        [f"2nd ward, rank {n}" for n in (1, 2, 3)],
        [f"Top 3 [Choice {n}, worth {4 - n} points]" for n in (1, 2, 3)],
    ],
)
def test_a_position_is_the_ordinal(write, names):
    rows = [row[::-1] for row in [names, *ORDERS]]
    assert_is_the_survey(rj.read_rankings(write(as_csv(*rows))))


@pytest.mark.parametrize(
    "names",
    [
        ["Choice (3 points)", "Choice (2 points)", "Choice (1 point)"],
        ["Top choice (3)", "Next choice (2)", "Last choice (1)"],
        ["Choice (3)", "Choice (2)", "Choice (1)"],
        ["Pick 2026", "Pick 2025", "Pick 2024"],
    ],
)
def test_other_numbers_order_nothing(write, names):
    path = write(as_csv(names, *ORDERS))
    with pytest.raises(rj.DataError, match="layout='orders'"):
        rj.read_rankings(path)
    assert_is_the_survey(rj.read_rankings(path, layout="orders"))


def test_points_in_a_cell_are_no_rank(write):
    words = ["1st (3 points)", "2nd (2 points)", "3rd (1 point)"]
    rows = [[words[rank - 1] for rank in row] for row in RANKS]
    assert_is_the_survey(rj.read_rankings(write(as_csv(ITEMS, *rows))))


def test_two_years_are_two_rankings(write):
    names = [f"{place} choice {year}" for year in (2024, 2025) for place in ("1st", "2nd", "3rd")]
    path = write(as_csv(names, *(row + row[::-1] for row in ORDERS)))
    with pytest.raises(rj.DataError, match="2 rankings"):
        rj.read_rankings(path)
    assert_is_the_survey(rj.read_rankings(path, question=1))


def test_separate_qualtrics_questions_are_no_ranking(samples):
    with pytest.raises(rj.DataError, match="No block"):
        rj.read_rankings(samples / "qualtrics_no_ranking.csv")


@pytest.mark.parametrize(
    "head",
    [
        [["Timestamp", "Do you rent?", "Own a car?", "How many rooms?"]],
        [["Respondent ID", "Tenure", "Car", "Rooms"], ["", "Response", "Response", "Response"]],
        [["id", "Home [rent]", "Travel [car]", "Size [rooms]"]],
        [["id", "Q1_a", "Q1_b", "Q2_a"]],
        [["id", "lastpage", "Homes", "sys_RespStatus"]],
    ],
)
def test_a_block_stays_within_a_question(write, head):
    rows = [[at + 100, *row] for at, row in enumerate([[1, 2, 3], [2, 1, 3], [3, 1, 2]] * 2)]
    with pytest.raises(rj.DataError, match="No block"):
        rj.read_rankings(write(as_csv(*head, *rows)))


def test_a_tools_own_columns_are_no_items(write):
    rows = [["2026-01-01", "2026-01-02", 1, *(rank + 1 for rank in row)] for row in RANKS]
    with pytest.raises(rj.DataError, match="No block"):
        rj.read_rankings(write(as_csv(["StartDate", "EndDate", "Finished", *ITEMS], *rows)))
    values = ["Status", "Progress", "Safety"]
    path = write(as_csv(["Timestamp", *values], *(["noon", *row] for row in RANKS)))
    assert rj.read_rankings(path).items == values


@pytest.mark.parametrize("items", [["Why Him?", "Alien", "Up"], ["Audi Q3", "Q5 quattro", "Mini"]])
def test_an_item_may_look_like_a_question(write, items):
    assert rj.read_rankings(write(as_csv(items, *RANKS))).items == items


def test_a_ranking_may_be_asked_item_by_item(write):
    path = write(as_csv([f"How do you rank {item}?" for item in ITEMS], *RANKS))
    assert rj.read_rankings(path).ranks.to_numpy().tolist() == RANKS
