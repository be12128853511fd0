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


def test_json_has_null_for_what_is_not_finite(command):
    assert command("estimate drinks.csv --json").json["tidy"][0]["population_size"] is None


def test_a_console_without_lambda(capsys, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["rank-test", "drinks.csv"]) == 0
    assert b"$\\u03bb$" in console.buffer.getvalue()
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
