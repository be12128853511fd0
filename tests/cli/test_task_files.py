import shlex

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj
from rankjax.cli.parser import build_parser
from rankjax.cli.reading import read_rankings
from tests.data.test_tasks import DESIGN, LONG, RANKS, WIDE, a_row_a_respondent, by_task


def read(line):
    return read_rankings(build_parser().parse_args(["fit", *shlex.split(line)]))[0]


@pytest.fixture(autouse=True)
def files(workspace):
    LONG.rename(columns=str.title).to_csv("usual.csv", index=False)
    own = LONG.assign(choice=LONG.choice.map({"best": 1, "worst": 2}))
    own.rename(columns={"respondent": "id", "choice": "mark"}).to_csv("own.csv", index=False)
    WIDE.to_csv("wide.csv", index=False)
    DESIGN.to_csv("design.csv", index=False)
    a_row_a_respondent(by_task("choice")).assign(version=[1, 2, 1]).to_csv("marks.csv")


@pytest.mark.parametrize(
    "line",
    [
        "usual.csv",
        "own.csv --respondent id --choice mark --choices 1=best 2=worst",
        "wide.csv --task-design design.csv --task-version seen --best-columns b? "
        "--worst-columns w1,w2 --items a,b,c,d,e",
        "marks.csv --task-design design.csv --choice *_1 --choice *_2",
    ],
)
def test_best_worst_files_of_each_layout(line):
    assert (
        read(line).ranks.set_axis(range(6)).set_axis(range(5), axis=1).equals(pd.DataFrame(RANKS))
    )


def test_long_ranks_by_their_usual_names_or_by_flags():
    rows = {"respondent": [1, 1, 2, 2], "item": [*"abab"], "rank": [2, 1, 1, 2]}
    pd.DataFrame(rows).to_csv("ranks.csv", index=False)
    pd.DataFrame(rows).set_axis([*"xyz"], axis=1).to_csv("named.csv", index=False)
    for data in (rj.read_rankings("ranks.csv"), read("named.csv --respondent x --item y --rank z")):
        assert data.ranks.to_numpy().tolist() == [[2, 1], [1, 2]]


def test_messages_name_the_flags(command):
    refusal = command("fit own.csv --respondent id --choice mark").refusal
    assert "Respondent 7, task 1" in refusal and "--choices 2=best (or worst" in refusal
    assert (
        "--best-columns and --worst-columns"
        in command("fit own.csv --task-design design.csv").refusal
    )
    assert "--rank does not apply" in command("fit usual.csv --layout ranks --rank x").refusal


def test_a_long_file_is_fitted_with_its_attributes_shares_and_counts(command):
    frame = rj.datasets.simulated_tasks(20, 4).drop(columns="weight")
    frame.to_csv("tasks.csv", index=False)
    data = rj.Rankings.from_best_worst(frame)
    fit = rj.fit_best_worst(data, attribute_formula="uses")
    run = command("fit tasks.csv --attribute-formula uses --json")
    assert_allclose(run.tidy[["estimate", "se"]].T, [fit.params, fit.se])
    tables = {name: pd.DataFrame(table) for name, table in run.json["tables"].items()}
    assert_allclose(tables["shares"]["share"], 100 * fit.worths()["worth"])
    assert_allclose(tables["counts"]["score"], data.count_scores()["score"])


@pytest.mark.slow
def test_random_effects(command):
    frame = rj.datasets.simulated_tasks()
    frame.to_csv("tasks.csv", index=False)
    assert command("fit tasks.csv --formula age --random-effects --draws 64 --out out").code == 0
    fit = rj.fit_random_effects(rj.Rankings.from_best_worst(frame), "age", draws=64)
    written = pd.read_csv("out/utilities.csv", index_col=0)
    assert_allclose(written[fit.items], fit.utilities, atol=1e-5)
    assert "--classes" in command("fit tasks.csv --random-effects 2 --classes 2").refusal
    assert "--random-effects" in command("fit tasks.csv --draws 64").refusal
