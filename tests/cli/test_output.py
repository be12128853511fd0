"""Files, streams and the cache, also when they fail."""

import errno
import io
import os
import signal
import sys
import time
from pathlib import Path

import jax
import pytest
from matplotlib.figure import Figure

import rankjax as rj
from rankjax.cli import main
from rankjax.files import replace_together


@pytest.fixture(autouse=True)
def drinks(workspace):
    text = "=1+1,$λ$,juice\x1b[2J\n1,2,3\n2,1,3\n3,2,1\n1,3,2\n"
    Path("drinks.csv").write_text(text, "utf-8")


def test_out_writes_what_it_lists_and_labels_stay_text(command):
    run = command("rank-test drinks.csv --out a/b")
    assert run.out.endswith(f"{', '.join(sorted(os.listdir('a/b')))}\n")
    assert run.out.startswith(Path("a/b/summary.txt").read_text("utf-8")[:40])
    assert "\n'=1+1," in Path("a/b/extreme-rank-sums.csv").read_text("utf-8-sig")
    assert "\x1b" not in run.out + run.err
    assert "font lacks" in run.err and run.err.count("\n") == 1


@pytest.mark.parametrize(
    ("failure", "code"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space"), 2)]
)
def test_a_failure_while_writing_changes_nothing(command, monkeypatch, failure, code):
    def fail(self, path, **options):
        path.write_bytes(b"\x89P")
        raise failure

    monkeypatch.setattr(Figure, "savefig", fail)
    os.mkdir("old")
    Path("old/tidy.csv").write_text("earlier")
    for folder in ("old", "new/deep"):
        run = command(f"rank-test drinks.csv --out {folder}")
        assert (run.code, run.out, run.err.count("\n")) == (code, "", 1)
    assert os.listdir("old") == ["tidy.csv"] and Path("old/tidy.csv").read_text() == "earlier"
    assert not Path("new").exists()


class InterruptedFinaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def lose_an_interrupt(*args, **options):
    InterruptedFinaliser()
    for _ in range(1_000):
        time.sleep(0.01)
    os.mkdir("carried-on")


def disguise_an_interrupt(*args, **options):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError from None


@pytest.mark.parametrize("reader", [lose_an_interrupt, disguise_an_interrupt])
def test_ctrl_c_always_stops_the_run(command, monkeypatch, reader):
    monkeypatch.setattr(rj, "read_rankings", reader)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        run = command("fit drinks.csv --out new")
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert run == (130, "", "rankjax: error: Interrupted.\n")
    assert os.listdir() == ["drinks.csv"]


@pytest.mark.parametrize("folder", ["drinks.csv", "drinks.csv/below", "''"])
def test_a_bad_folder_is_refused_before_the_file_is_read(command, folder):
    assert "--out" in command(f"fit absent.csv --out {folder}").refusal


def test_the_input_is_never_replaced(command):
    before = Path("drinks.csv").rename("tidy.csv").read_bytes()
    assert "input file" in command("rank-test tidy.csv --tests friedman --out .").refusal
    assert os.listdir() == ["tidy.csv"] and Path("tidy.csv").read_bytes() == before


@pytest.mark.parametrize("name", ["report.html", "tidy.csv", "kept.rankjax"])
def test_a_file_that_cannot_be_replaced_leaves_all_as_they_were(command, monkeypatch, name):
    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    def locked(source, target, replace=os.replace):
        if Path(source).name == name:
            raise PermissionError(errno.EACCES, "Permission denied", str(source))
        replace(source, target)

    Path("out").mkdir()
    for path in ("out/report.html", "out/tidy.csv", "kept.rankjax"):
        Path(path).write_text("old")
    before, line = contents(), "estimate drinks.csv --out out --save kept.rankjax"
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", locked)
        run = command(line)
    assert run.code == 2 and f"{name}' cannot be replaced" in run.err and contents() == before
    assert command(line).code == 0 and b"old" not in contents().values()
    assert Path("kept.rankjax").read_bytes() == Path("out/result.rankjax").read_bytes()


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("step", range(4))
def test_ctrl_c_at_any_move_leaves_the_old_files(monkeypatch, step, after):
    steps = iter(range(99))

    def interrupted(source, target, replace=os.replace):
        stops = next(steps) == step
        if after or not stops:
            replace(source, target)
        if stops:
            raise KeyboardInterrupt

    for name in ("a", "c", "new a", "new b"):
        Path(name).write_text(name)
    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        replace_together({Path("a"): Path("new a"), Path("b"): Path("new b"), Path("c"): None})
    assert sorted(os.listdir()) == ["a", "c", "drinks.csv", "new a", "new b"]
    assert Path("a").read_text() == "a"


def test_an_old_file_does_not_stand_in_for_one_that_is_left_out(command, monkeypatch):
    def refuse(*_):
        raise rj.DataError("It holds a value that cannot be saved.")

    Path("out").mkdir()
    for name in ("result.rankjax", "notes.txt"):
        Path("out", name).write_text("old")
    monkeypatch.setattr(rj.storage, "save", refuse)
    files = command("estimate drinks.csv --out out --json").json["files"]
    assert "result.rankjax" not in files and {*os.listdir("out")} == {*files, "notes.txt"}


def test_json_has_null_for_what_is_not_finite(command):
    assert command("estimate drinks.csv --json").json["tidy"][0]["population_size"] is None


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_console_without_lambda(capsys, monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["rank-test", "drinks.csv"]) == 0
    assert b"$lambda$" in console.buffer.getvalue()
    assert "PYTHONIOENCODING" not in capsys.readouterr().err
    Path("drinks.csv").write_text(Path("drinks.csv").read_text("utf-8").replace("λ", "茶"), "utf-8")
    assert main(["rank-test", "drinks.csv", "--out", "out"]) == 0
    assert b"$\\u8336$" in console.buffer.getvalue()
    assert "$茶$" in Path("out/summary.txt").read_text("utf-8")
    assert "PYTHONIOENCODING" in capsys.readouterr().err
    assert main(["rank-test", "drinks.csv", "--json"]) == 0


@pytest.mark.parametrize("line", ["--version", "rank-test drinks.csv"])
def test_a_closed_pipe(python, line):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        assert "printed" in python("-m", "rankjax", *line.split(), stdout=pipe).refusal


@pytest.mark.slow
def test_the_cache_is_filled_and_a_damaged_one_is_harmless(python, monkeypatch):
    monkeypatch.setenv("RANKJAX_CACHE", "cache")
    first = python("-m", "rankjax", "rank-test", "drinks.csv", "--json")
    entries = list(Path("cache/compiled").iterdir())
    assert entries and (first.code, first.err) == (0, "")
    for entry in entries:
        entry.write_bytes(b"cut short")
    assert python("-m", "rankjax", "rank-test", "drinks.csv", "--json") == first


def test_an_unwritable_cache_does_not_stop_a_run(command, monkeypatch):
    expected = command("rank-test drinks.csv").out
    monkeypatch.setenv("RANKJAX_CACHE", "drinks.csv")
    run = command("rank-test drinks.csv")
    assert (run.code, run.out) == (0, expected)
    assert "RANKJAX_CACHE" in run.err and run.err.count("\n") == 1


@pytest.mark.parametrize("file", ["drinks.csv", "absent.csv"])
def test_jax_settings_are_put_back(command, file):
    before = dict(jax.config.values)
    command(f"rank-test {file} --float32")
    assert jax.config.values == before


def test_the_result_is_saved_but_never_over_its_input(command):
    command("rank-test drinks.csv --save test.rankjax --out o")
    expected = rj.friedman(rj.read_table("drinks.csv")).statistic
    assert rj.load("test.rankjax").statistic == rj.load("o/result.rankjax").statistic == expected
    for target, cause in (("drinks.csv", "an input file"), ("absent/x", "cannot be written")):
        refusal = command(f"rank-test drinks.csv --save {target}").refusal
        assert cause in refusal and "--save" in refusal
