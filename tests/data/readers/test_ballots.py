import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankjax as rj
from tests.data.readers.seeded import briefly
from tests.data.readers.test_ranking_files import as_csv


def answers(data):
    return [data.in_words(row) for row in range(len(data))]


def test_marks_are_counted_and_are_no_candidates(samples):
    with pytest.warns(rj.DataWarning, match="an overvote ended the ballot on 1"):
        data = rj.read_rankings(samples / "ballots_marks.csv")
    assert data.items == ["Parks", "Housing", "Schools"]
    assert answers(data)[1:3] == ["Housing > Schools", "Schools"]
    assert "'undervote' (2), 'overvote' (1)" in data.notes[0]


def test_skips_and_repeats_need_the_rules(samples):
    with pytest.raises(rj.DataError, match=r"Row 1 skips a position.*ballot_rules='usual'"):
        rj.read_rankings(samples / "ballots_skips.csv", unranked="below")
    data = rj.read_rankings(samples / "ballots_skips.csv", ballot_rules="usual")
    assert answers(data)[1:3] == ["Housing > Parks", "Schools > Parks"]
    assert "closed up on 2; a repeated item kept only its best position on 1" in data.notes[0]


def count(ballot, rules):
    """Walk down one ballot, as a teller would."""
    kept, skips = [], 0
    for cell in ballot:
        if cell in ("", "undervote", "Skipped"):
            skips += 1
            continue
        if (rules == "two_skips" and skips > 1) or (
            cell == "overvote" and rules != "skip_overvotes"
        ):
            break
        skips = 0
        if cell != "overvote" and cell not in kept:
            kept.append(cell)
    return " > ".join(kept) or "(nothing ranked)"


@briefly
@given(
    st.lists(
        st.tuples(*[st.sampled_from([*"ABCDAB", "", "undervote", "Skipped", "overvote"])] * 4),
        max_size=12,
    ),
    st.sampled_from(["usual", "two_skips", "skip_overvotes"]),
)
def test_any_ballots_are_counted_as_a_teller_would(write, ballots, rules):
    ballots = ["ABCD", "DCBA", *ballots]
    names = [f"Choice {at}" for at in range(1, 5)]
    path = write(as_csv(["id", *names], *([at, *row] for at, row in enumerate(ballots))))
    data = rj.read_rankings(path, ballot_rules=rules, drop_blank=False)
    assert answers(data) == [count(ballot, rules) for ballot in ballots]


def test_numbered_candidates_and_listed_overvotes(write):
    rows = [[2171, 3405, "undervote"], [3405, "2171|880", 880], [880, 2171, 3405]]
    data = rj.read_rankings(write(as_csv(["1st", "2nd", "3rd"], *rows)), ballot_rules="usual")
    assert answers(data) == ["2171 > 3405", "3405", "880 > 2171 > 3405"]


def test_a_mark_may_be_an_item(write):
    path = write("first,second,third\nRun,Skip,Jump\nSkip,Jump,Run\n")
    assert rj.read_rankings(path).in_words() == "Run > Skip > Jump"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = rj.read_rankings(path, ["Run", "Skip", "Jump"], ballot_rules="usual")
    assert data.in_words() == "Run > Skip > Jump"


def test_ballots_with_a_column_a_candidate(write):
    path = write("A,B,C,D\n1,2,3,4\n1,,4,3\n2,2,1,3\n4,3,2,1\n")
    data = rj.read_rankings(path, [*"ABCD"], ballot_rules="usual")
    assert answers(data)[1:3] == ["A > D > C", "C"]
