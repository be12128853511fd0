import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import rankjax as rj
from rankjax.cli.parser import build_parser
from rankjax.scaling.answers import choose_items
from tests.cli.test_task_files import read
from tests.data.readers.test_public_layouts import FILES, tasks


@pytest.fixture(autouse=True)
def samples(workspace):
    for folder in (FILES, FILES.parent):
        shutil.copytree(folder, ".", dirs_exist_ok=True)


def test_the_columns_the_counts_and_the_first_answers(command):
    run = command("inspect long_chid.csv")
    assert (run.code, run.err) == (0, "")
    assert re.search(r"Respondents: +3\nTasks: +6\nItems: +3\n", run.out)
    assert re.search(r"\nchid +task\n", run.out)
    assert "respondent 1, task 1: tram > bike = ferry" in run.out


@pytest.mark.parametrize(
    "line",
    [
        "long_avail.csv",
        "qualtrics_order_one_cell.csv",
        "qualtrics_maxdiff_project.csv",
        "support_bws_pairs.csv",
        "stacked_sets.csv",
        "tricot.csv",
        "ward.blt",
        "ballots_marks.csv",
        "google_forms.csv",
        "one_cell_commas.csv",
        "sawtooth_sorted_columns.csv --task-design sawtooth_design.csv",
    ],
)
def test_the_printed_calls_read_the_same_without_a_warning(command, line):
    run = command(f"inspect {line}")
    call, typed = (own.strip() for own in run.out.splitlines()[-2:])
    data, about = eval(call, {"rj": rj}), command(f"inspect {line} --json").json
    assert (about["call"], about["counts"]["tasks"]) == (call, data.weights.sum())
    assert about["answers"][0].endswith(data.in_words())
    assert tasks(read(typed.removeprefix("rankjax fit "))) == tasks(data)


def test_comparisons(command):
    assert "--drop-self" in command("inspect arena_self_battles.csv").refusal
    run = command("inspect arena_self_battles.csv --drop-self")
    assert "Comparisons: 4" in run.out and "row 2: lark > wren" in run.out
    call, typed = (own.strip() for own in run.out.splitlines()[-2:])
    assert len(eval(call, {"rj": rj}).outcomes) == 4
    assert build_parser().parse_args(shlex.split(typed)[1:]).drop_self


def test_two_readings_are_offered_as_flags(command):
    Path("a.csv").write_text("A,B,C,x,y,z\n1,2,3,3,2,1\n2,1,3,1,3,2\n")
    assert "--question 1; for 'x' to 'z', --question 2." in command("inspect a.csv").refusal


def test_patterns_list_tasks_by_their_numbers(command):
    line = "sawtooth_sorted_columns.csv --task-design sawtooth_design.csv"
    named = f"{line} --respondent sys_RespNum --task-version sys_MXDVersion_MD "
    named += "--best-columns MD_*_b --worst-columns MD_*_w"
    assert tasks(read(named)) == tasks(read(line))
    assert re.search(r"sys_MXDVersion_MD +shown", command(f"inspect {named}").out)


def test_scale_does_not_scale_the_case_numbers(command):
    run = command("scale scale_caseid.csv --dims 1")
    assert re.search(r"Issues: +5", run.out) and "'caseid' numbers the rows" in run.err
    with pytest.warns(rj.DataWarning, match="'caseid' looks like an identifier"):
        choose_items(pd.read_csv("scale_caseid.csv"), None, None)


def test_the_indexes_of_dfidx_are_no_sides(command):
    Path("trips.csv").write_text("id1,id2,choice\n1,1,1\n1,2,0\n1,3,0\n2,1,0\n2,2,0\n2,3,1\n")
    assert command("inspect trips.csv --json").json["counts"]["tasks"] == 2
