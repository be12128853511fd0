import shutil
from pathlib import Path

import pandas as pd
import pytest

from rankjax.cli.comparisons import comparisons
from rankjax.cli.output import beside
from rankjax.cli.parser import build_parser
from rankjax.cli.reading import read_table
from tests.cli.test_task_files import read


@pytest.fixture(autouse=True)
def samples(workspace):
    shutil.copytree(Path(__file__).parents[1] / "data/readers/samples", ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("line", "first"),
    [
        ("long_ranks.csv --layout long", "Parks > Housing > Schools"),
        ("one_cell_commas.csv", "Parks > Housing > Schools"),
        ("ballots_skips.csv --ballot-rules two-skips", "Parks > Housing > Schools"),
        ("approval.cat", "Parks > Housing = Schools"),
        ("qualtrics_best_worst.csv --choices 1=best 2=worst", "Housing > Schools = Roads > Parks"),
    ],
)
def test_rankings_of_each_kind(line, first):
    assert read(line).in_words() == first


@pytest.mark.parametrize(
    ("line", "wins"),
    [
        ("battles.jsonl", [1, 0, 0, 1, 1, 0]),
        ("scores.csv", [1, 0, 1, 1, 1, 0]),
        ("scores.csv --first-score away_score --second-score home_score", [0, 0, 0, 0, 0, 1]),
        ("near_names.csv --no-merge-labels", [0, 1, 1, 0, 1]),
    ],
)
def test_comparisons_of_each_kind(line, wins):
    args = build_parser().parse_args(["pairs", *line.split()])
    assert comparisons(args, read_table(args)[0]).outcomes.first_wins.tolist() == wins


@pytest.mark.parametrize(
    "line",
    [
        "fit a.csv --items A B C --counts w",
        "mean-ranks a.csv --items A B C --weights w",
        "rank-test a.csv --columns A B C --counts w",
        "pairs a.csv --winner first --counts w",
        "scale a.csv --items A B C --counts w",
        "score a.csv --formula first~A --counts w",
        "estimate a.csv --mean A --weights w",
    ],
)
def test_every_command_counts_rows_as_a_spreadsheet_does(command, line):
    rows = ["Title", "A,B,C,first,second,w", "1,2,3,x,y,1", "", "2,1,3,y,x,-1", "3,2,1,x,y,1"]
    Path("a.csv").write_text("\n".join(rows))
    assert "row 5," in command(line).refusal


def test_rows_of_other_formats(command):
    Path("a.jsonl").write_text('{"a": "x", "b": "y", "winner": "x"}\n\n{"a": "x", "b": "x"}\n')
    assert "Row 3 compares" in command("pairs a.jsonl").refusal
    assert "Row 3 skips a position" in command("fit ballots_skips.csv").refusal
    assert read("long_ranks.csv").index.tolist() == [2, 5, 8, 11, 14, 17]


def test_output_tables_count_the_rows_of_data():
    Path("a.csv").write_text("id,A,B,C\na,,,\nb,1,2,3\n\nc,3,1,2\n")
    with pytest.warns(match="the first is row 2"):
        data = read("a.csv")
    table = beside(pd.Series(1, data.index), data.covariates, data._file_rows)
    assert table["id"].to_dict() == {1: "b", 2: "c"}


def test_too_many_classes_are_refused_as_typed(command):
    assert "--classes 1000 is past" in command("fit clean.csv --classes 1:1000").refusal
