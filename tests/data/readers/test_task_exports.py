import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankjax as rj
from tests.data.readers.seeded import briefly
from tests.data.readers.test_ballots import answers
from tests.data.readers.test_ranking_files import ITEMS, RANKS, as_csv, assert_is_the_survey

SETS = [[*"ABC"], [*"BCD"]]
PICKS = [["AC", "DB"], ["BA", "CD"], ["CB", "BD"]]
WORDS = ["A > B > C", "D > C > B", "B > C > A", "C > B > D", "C > A > B", "B > C > D"]


def marks(own, best, worst, neither=""):
    pairs = zip(SETS, own, strict=True)
    return [{b: best, w: worst}.get(x, neither) for shown, (b, w) in pairs for x in shown]


def test_long_ranks(samples):
    assert rj.read_rankings(samples / "long_ranks.csv").in_words() == "Parks > Housing > Schools"


@briefly
@given(
    st.sampled_from(["ID", "Participant ID", "voter", "judge_name", "ResponseId", "race"]),
    st.sampled_from(["Item", "platform", "candidate_name", "Wine"]),
    st.sampled_from(["Rank", "ranking", "Position", "place"]),
    st.permutations(range(18)),
)
def test_long_tables_under_any_usual_names(write, who, item, rank, order):
    rows = [[at, "North", ITEMS[k], own[k]] for at, own in enumerate(RANKS) for k in range(3)]
    path = write(as_csv([who, "area", item, rank], *(rows[at] for at in order)))
    assert_is_the_survey(rj.read_rankings(path))


@pytest.mark.parametrize("least", [1, 4])
def test_a_covariate_named_rank_makes_no_long_table(write, least):
    rows = [[at // 2, ["Ann", "Bo"][at % 2], least + at % 2, *row] for at, row in enumerate(RANKS)]
    path = write(as_csv(["id", "by", "rank", *ITEMS], *rows))
    with pytest.warns(rj.DataWarning, match="respondent='id'"):
        assert_is_the_survey(rj.read_rankings(path))


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        (["answer"], [["Most important"], ["Least important"], [""]]),
        (["value"], [[1], [-1], [0]]),
        (["best", "worst"], [[1, 0], [0, 1], [0, 0]]),
    ],
)
def test_long_best_worst(write, names, cells):
    rows = [
        [who, task, at + 1, item, *cells[(picks + item).index(item)]]
        for who, own in enumerate(PICKS)
        for task, picks in enumerate(own)
        for at, item in enumerate(SETS[task])
    ]
    path = write(as_csv(["resp_id", "set", "position", "feature", *names], *rows))
    assert answers(rj.read_rankings(path)) == WORDS


def test_qualtrics_most_and_least(samples):
    path = samples / "qualtrics_best_worst.csv"
    with pytest.raises(rj.DataError, match="best–worst choices"):
        rj.read_rankings(path, unranked="below")
    with pytest.warns(rj.DataWarning, match="1 was read as the best and 2 as the worst"):
        assert rj.read_rankings(path).in_words() == "Housing > Schools = Roads > Parks"
    assert rj.read_rankings(path, choices={1: "worst", 2: "best"}).in_words().startswith("Parks")
    assert rj.read_rankings(path, layout="ranks", unranked="below").in_words() == "Housing > Parks"


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("Set {} [{}]", ("Best", "Worst")),
        ("Set {} [{}]", ("Most appealing", "Least appealing")),
        ("Set {} [{}]", (1, -1, 0)),
        ("{}. Pick the best and the worst [{}]", (1, 2)),
        ("Set {}: which matters most and least? - {}", (1, 2)),
    ],
)
def test_the_sets_of_an_export_are_a_respondents_tasks(write, name, codes):
    names = [name.format(at, item) for at, shown in enumerate(SETS, 1) for item in shown]
    rows = [[30 + at, *marks(own, *codes)] for at, own in enumerate(PICKS)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The question asks for a best")
        data = rj.read_rankings(write(as_csv(["age", *names], *rows)))
    assert answers(data) == WORDS
    assert data.covariates.age.tolist() == [30, 30, 31, 31, 32, 32]


def test_a_top_two_is_no_best_and_worst(write):
    names = [f"Rank your top two from most to least liked [{item}]" for item in "ABCD"]
    path = write(as_csv(names, [1, "", 2, ""], ["", 1, "", 2], [2, 1, "", ""]))
    assert rj.read_rankings(path, unranked="below").in_words() == "A > C"


def test_a_row_a_task_with_blanks_for_items_not_shown(write):
    path = write("id,A,B,C,D\n7,1,0,-1,\n7,,-1,0,1\n8,-1,1,0,\n8,,0,1,-1\n")
    data = rj.read_rankings(path, respondent="id")
    assert answers(data) == WORDS[:4] and data.covariates.task.tolist() == [1, 2, 1, 2]


def test_picks_beside_the_items_shown(write):
    rows = [[at, k, *SETS[k], *own[k]] for at, own in enumerate(PICKS) for k in range(2)]
    path = write(as_csv(["id", "set", "item1", "item2", "item3", "Best", "Worst"], *rows))
    assert answers(rj.read_rankings(path)) == WORDS


def test_sawtooth_picks_need_their_design(write):
    names = ["sys_RespNum", "sys_MaxDiffVersion_MD", "MD_1_b", "MD_1_w", "MD_2_b", "MD_2_w"]
    rows = [[at, 1, *("ABCD".index(x) + 1 for x in "".join(own))] for at, own in enumerate(PICKS)]
    path = write(as_csv(names, *rows))
    with pytest.raises(rj.DataError, match=r"best–worst picks.*task_design="):
        rj.read_rankings(path)
    design = write("Version,Set,Item1,Item2,Item3\n1,1,1,2,3\n1,2,2,3,4\n", "design.csv")
    assert answers(rj.read_rankings(path, [*"ABCD"], task_design=design)) == WORDS
