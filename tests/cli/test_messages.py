"""Help, refusals, and the library's messages in the command's words."""

import ast
import pickle
import re
import shlex
from pathlib import Path

import pytest

import rankjax as rj
from rankjax.cli.parser import build_parser
from rankjax.cli.values import missing_codes, split, whole_numbers
from rankjax.cli.wording import in_flags
from rankjax.errors import Message, for_command, joined, message_of

COMMANDS = [
    "demo",
    "inspect",
    "fit",
    "pairs",
    "mean-ranks",
    "rank-test",
    "scale",
    "score",
    "estimate",
]


def test_help_and_version_import_neither_jax_nor_pandas(python):
    script = (
        "import sys; from rankjax.cli import main\n"
        "assert [main(a) for a in (['--help'], ['fit', '--help'], ['--version'])] == [0, 0, 0]\n"
        "assert not {'jax', 'pandas', 'numpy'} & set(sys.modules)"
    )
    run = python("-c", script)
    assert (run.code, run.err) == (0, "")
    assert run.out.endswith(f"rankjax {rj.__version__}\n")


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_is_ascii_and_its_examples_parse(command, name):
    run = command(f"{name} --help")
    examples = re.findall(r"^  rankjax (.*)", run.out, re.M)
    assert run.code == 0 and run.out.isascii() and examples
    for example in examples:
        assert build_parser().parse_args(shlex.split(example)).command in COMMANDS


def test_the_manual_names_only_real_flags():
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text("utf-8")
    examples = re.findall(r"^rankjax (.*)", manual, re.M)
    parsed = [build_parser().parse_args(shlex.split(example)) for example in examples]
    flags = {flag for args in parsed for flag in args.flags.values()} | {
        "--weights",
        "--float32",
        "--help",
    }
    assert set(re.findall(r"--[a-z][a-z0-9-]*", manual)) <= flags


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("fit absent.csv", "cannot be opened"),
        ("scale .", "cannot be opened"),
        ("fit", "FILE"),
        ("fit survey.csv --classes 6:1", "rising range"),
        ("fit survey.csv --classes 1:999999999", "rising range"),
        ("fit survey.csv --form age", "--form"),
        ("fit survey.csv --device tpu:99", "tpu"),
        ("fit survey.csv --formula height", "'height'"),
        ("fit survey.csv --starts 3", "--starts needs --classes"),
        ("fit survey.csv --classes 1:3 --clusters street", "--clusters makes a survey design"),
        ("fit survey.csv --classes 2 --mixing cell --strata zone", "--mixing"),
        ("fit survey.csv --counts times --strata zone", "--counts cannot be part"),
        ("fit survey.csv --scale 1 2", "--layout ratings"),
        ("fit survey.csv --layout ratings", "--best"),
        ("pairs survey.csv", "--first"),
        ("estimate survey.csv --weights sampling --trim-upper 5", "pass --trim-relative"),
        ("estimate survey.csv --trim-upper 1 --trim-lower 2", "not --trim-lower 2"),
        ("estimate survey.csv --at 0.5", "--at needs --quantile"),
        ("estimate survey.csv --quantile income --at 2", "--at must lie"),
        ("estimate survey.csv --replicate jackknife --replicate-seed 1", "--replicate-seed out"),
        ("rank-test survey.csv --columns income --block zone --value times", "no --columns"),
        ("rank-test survey.csv --tests friedman --alpha 0.1", "--alpha does not apply"),
        ("rank-test survey.csv --block zone --ties equal", "--ties describes rankings"),
        ("scale survey.csv --draws 9 --strata zone", "--replicate bootstrap"),
        ("scale survey.csv --aldrich-mckelvey --dims 2", "--dims does not apply"),
        ("scale survey.csv --seed 1", "--seed needs --draws"),
        ("estimate survey.csv --counts times", "--counts cannot be part"),
        ("estimate survey.csv --by sex", "--by needs"),
        ("estimate survey.csv --replicates 9", "--replicate jackknife"),
        ("estimate survey.csv --rake-total 9", "needs --rake"),
        ("estimate survey.csv --rake survey.csv", "margin, category and target"),
        ("estimate survey.csv --strata income", "--single-cluster certain"),
        ("estimate survey.csv --replicate brr", "Give the design --strata"),
        ("estimate survey.csv --missing 9 income=3", "COLUMN=CODES"),
    ],
)
def test_refusals(command, survey, line, expected):
    assert expected in command(line).refusal


def test_preflib_files_take_no_design(command):
    sample = Path(__file__).parents[1] / "data" / "readers" / "samples" / "preflib_old.soc"
    assert "--strata does not apply to a PrefLib" in command(f"fit '{sample}' --strata x").refusal


@pytest.mark.parametrize(("mark", "target"), [(",", '"4,421"'), (";", "4.421")])
def test_a_doubt_about_the_margins_file_names_no_reading_flag(command, survey, mark, target):
    rows = [["margin", "category", "target"], ["sex", "male", target], ["sex", "female", "755"]]
    Path("m.csv").write_text("\n".join(map(mark.join, rows)))
    first = command("estimate survey.csv --rake m.csv").err.splitlines()[0]
    assert "--rake: " in first and "421" in first and "--decimal" not in first


def test_a_target_that_is_no_number_is_named_by_its_row(command, survey):
    Path("m.csv").write_text("margin,category,target\nincome,,9000\nsex,male,about 9\n")
    run = command("estimate survey.csv --calibrate m.csv")
    assert "--calibrate: Row 3, column 'target' holds 'about 9'" in run.err.splitlines()[-1]


def test_the_flag_that_an_error_names_settles_it(command):
    Path("top.csv").write_text("tea,milk,juice\n1,2,3\n2,1,3\n3,2,1\n1,,\n2,3,1\n")
    line = "mean-ranks top.csv --items tea milk juice"
    message = command(line).refusal
    assert "--unranked below" in message and "unranked=" not in message
    assert command(f"{line} --unranked below").code == 0


def test_a_warning_is_one_line_that_names_flags(command):
    Path("n.csv").write_text("tea,milk,juice,n\n1,2,3,14\n2,1,3,9\n3,2,1,12\n2,3,1,30\n")
    run = command("rank-test n.csv --json")
    assert run.err == f"rankjax: warning: {run.json['warnings'][0]}\n"
    assert "--counts n" in run.err and "--no-weights" in run.err
    assert command("rank-test n.csv --no-weights").err == ""


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass unranked='below'.", "Pass --unranked below."),
        ("Pass missing=[-99, 'no idea'].", "Pass --missing -99 'no idea'."),
        ("Pass missing={'age': [0]}.", "Pass --missing age=0."),
        ("Use ridge=0.1.", "Use --ridge 0.1."),
        ("Pass delimiter=';' or delimiter='\\t'.", "Pass --delimiter ';' or --delimiter tab."),
        (
            "Pass multipliers=False or value_labels=False",
            "Pass --no-multipliers or --no-value-labels",
        ),
        ("Raise max_iterations.", "Raise --max-iterations."),
        ("starts must be positive.", "--starts must be positive."),
        ("The row's cell 'ties=3' needs ties=.", "The row's cell 'ties=3' needs --ties."),
        ("Use fit_pattern, without design=.", "Use --model pattern, without the design flags."),
        ("Use " + Message("f(x)", "ridge=1") + " or ties=.", "Use --ridge 1 or --ties."),
    ],
)
def test_options_become_flags(message, expected):
    assert in_flags(message, build_parser().parse_args(["fit", "x"]).flags) == expected


def test_a_message_keeps_both_wordings_until_it_is_stored():
    message = joined("; ", ["Use " + Message("f()", "--f") + Message("", " now"), "or stop."])
    assert (message, for_command(message)) == ("Use f(); or stop.", "Use --f now; or stop.")
    assert message_of(rj.DataError(message)) is message
    assert message_of(rj.DataError("Plain.")) == "Plain."
    error = pickle.loads(pickle.dumps(rj.DataError(message)))
    assert str(error) == message and type(error.args[0]) is str
    rj.save({"notes": (message,)}, "notes.rankjax")
    assert rj.load("notes.rankjax") == {"notes": ("Use f(); or stop.",)}


def test_the_library_names_only_real_flags():
    lines = ([name, "x", *["--formula", "x"] * (name == "score")] for name in COMMANDS[1:])
    flags = {flag for line in lines for flag in build_parser().parse_args(line).flags.values()}
    named = set()
    for path in Path(rj.__file__).parent.rglob("*.py"):
        if "Message(" in (source := path.read_text("utf-8")):
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Message":
                    named |= set(re.findall(r"--[a-z][a-z0-9-]*", ast.unparse(node)))
    assert named - flags == {"--weights"}  # the table gives weights= to --counts


@pytest.mark.parametrize("step", ["rake", "calibrate"])
def test_an_option_of_two_steps_gets_the_flag_of_the_one_that_failed(command, survey, step):
    Path("m.csv").write_text("margin,category,target\nsex,male,48\nsex,female,52\n")
    line = f"estimate survey.csv --{step} m.csv"
    assert f"--{step}-total must be" in command(f"{line} --{step}-total -1").refusal
    assert (
        f"--{step}-bounds 2.0 3.0 must"
        in command(f"{line} --{step}-total 9000 --{step}-bounds 2 3").refusal
    )


@pytest.mark.parametrize(
    ("line", "text", "expected"),
    [
        ("fit", "x,y\n0.5,7.25\n9.5,3.5\n", "pass --layout ratings."),
        ("rank-test", "x,y\n0.5,7.25\n9.5,3.5\n", "pass --columns or --block"),
        ("fit --items a b c", "a,b,c\n1,2.2,3\n", "or use --layout ratings for scores."),
        ("pairs", "x,y\n1,2\n", "--first, or the outcome columns with --pairs."),
        ("pairs", "first,second,winner\na,b,a\na,b,?!\n", "'?!=first' (or second, tie)."),
        (
            "fit --layout best_worst --item item",
            "respondent,task,item,choice\n1,1,a,best\n1,1,b,so so\n1,1,c,worst\n",
            "--choices 'so so=best' (or worst, neither).",
        ),
        (
            "fit",
            "a_1,a_2,a_3,b_1,b_2,b_3\n" + "x,y,z,u,v,w\ny,z,x,w,u,v\nz,y,x,v,u,w\n" * 3,
            "--question 2.",
        ),
    ],
)
def test_a_remedy_that_is_a_call_has_the_commands_words(command, line, text, expected):
    Path("t.csv").write_text(text)
    name, _, flags = line.partition(" ")
    assert expected in command(f"{name} t.csv {flags}").refusal


def test_lists_ranges_and_codes():
    assert split(r"tea,Cafés, bars,a\,b") == ["tea", "Cafés, bars", "a,b"]
    assert whole_numbers("1:3,5") == [1, 2, 3, 5]
    assert missing_codes(["-99,0.5", "n/a"]) == [-99, 0.5, "n/a"]
    assert missing_codes(["a=8,9", "b=x", "a=0"]) == {"a": [8, 9, 0], "b": ["x"]}
