import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankjax as rj
from tests.data.readers.seeded import briefly
from tests.data.readers.test_ranking_files import as_csv

PAIRS = [["Ash", "Elm"], ["Elm", "Oak"], ["Oak", "Ash"]]


def signs(data):
    return (data.outcomes.first_wins - data.outcomes.second_wins).tolist()


def test_scores_and_battles(samples):
    data = rj.read_comparisons(samples / "scores.csv")
    assert signs(data) == [1, 0, 1, 1, 1, -1] and data.outcomes.ties.sum() == 1
    assert signs(rj.read_comparisons(samples / "scores.csv", best="low")) == [-1, 0, -1, -1, -1, 1]
    data = rj.read_comparisons(samples / "battles.jsonl")
    assert signs(data) == [1, 0, -1, 1, 1, 0] and data.outcomes.ties.sum() == 2


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("HomeTeam,AwayTeam,FTHG,FTAG,FTR,HTHG,HTAG", ["2,1,H,0,1", "1,1,D,0,1", "0,3,A,0,1"]),
        ("Home team,Away team,Result", ["H", "D", "A"]),
        ("Team 1,Team 2,FT", ["2–1", "1–1", "9–10"]),
        ("team1,team2,score2,score1", ["1,2", "1,1", "3,0"]),
        ("White,Black,Result", ["1-0", "1/2-1/2", "0-1"]),
        ("model_a,model_b,winner_model_a,winner_model_b,winner_tie", ["1,0,0", "0,0,1", "0,1,0"]),
        ("model_a,model_b,winner", ["A", "both_bad", "B"]),
        ("left,right,choice", ["left", "tie", "right"]),
        ("team_h,team_a,home,away,goals_h,goals_a", ["1,2,2,1", "2,3,0,0", "3,1,0,1"]),
    ],
)
def test_usual_tables(write, names, cells):
    rows = [",".join([*pair, cell]) for pair, cell in zip(PAIRS, cells, strict=True)]
    data = rj.read_comparisons(write("\n".join([names, *rows])))
    assert signs(data) == [1, 0, -1] and data.items == ["Ash", "Elm", "Oak"]


def test_winners_and_losers(write):
    assert (
        signs(rj.read_comparisons(write(as_csv(["winner_name", "loser_name"], *PAIRS)))) == [1] * 3
    )


def test_scores_follow_their_sides(samples):
    data = rj.read_comparisons(samples / "scores.csv", "away", "home")
    assert signs(data) == [-1, 0, -1, -1, -1, 1]


@briefly
@given(st.lists(st.tuples(st.integers(-3, 120), st.integers(-3, 120)), min_size=1, max_size=9))
def test_any_scores_decide(write, scores):
    rows = [[*PAIRS[at % 3], *own] for at, own in enumerate(scores)]
    data = rj.read_comparisons(write(as_csv(["home", "away", "home goals", "away goals"], *rows)))
    assert signs(data) == [(one > two) - (one < two) for one, two in scores]


def test_a_match_not_played_is_left_out_with_a_warning():
    frame = pd.DataFrame(PAIRS, columns=["first", "second"])
    frame = frame.assign(first_score=[1, None, 0], second_score=[0, 2, 0])
    with pytest.warns(rj.DataWarning, match="1 of 3 comparisons have no outcome"):
        assert signs(rj.Comparisons.from_scores(frame)) == [1, 0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y,z\nA,B,A\nB,C,C\n", {}, "first item with first="),
        ("home,away,crowd\nA,B,10\n", {}, "No outcome is clear"),
        ("home,away,score\nA,B,1-0\nB,C,2-2\nA,C,P-P\n", {}, r"Row 2.*missing=\['P-P'\]"),
        ("item1,item2,winner\nA,B,1\nB,C,0\n", {}, "outcomes="),
        ("home,away,winner\nA,B,A\nB,C,C\n", {"best": "low"}, "best= applies to scores"),
        ("home,away,w,s\nA,B,A,1-0\nB,C,C,0-1\n", {"winner": "w", "score": "s"}, "does not go"),
    ],
)
def test_refusals(write, text, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.read_comparisons(write(text), **options)
