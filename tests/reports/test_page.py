"""The page that ``report`` and ``--out`` write."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import rankjax as rj
from rankjax.cli import main
from rankjax.reports import contents, markup, page
from tests.stored.test_pickles import stored as pickles

LABELS = ["<script>a</script>", '</svg>&"id="x', "$1 or $2 学校", "tab\x1b\u202e"]


@pytest.fixture
def survey():
    random = np.random.default_rng(0)
    ranks = np.argsort(np.argsort(random.normal(np.arange(4), 2, (120, 4)), axis=1), axis=1) + 1
    frame = pd.DataFrame(ranks, columns=LABELS).assign(age=random.integers(18, 80, 120) * 1.0)
    frame.loc[:2, "age"] = np.nan
    frame.to_csv("survey.csv", index=False)
    return frame


def test_a_page_holds_every_part_and_its_code_repeats_the_fit(survey, read_page):
    with pytest.warns(rj.DataWarning, match="3 of 120") as caught, rj.using(precision="float64"):
        data = rj.read_rankings("survey.csv", items=LABELS)
        fit = rj.fit_plackett_luce(data, "age", reference=LABELS[0], ridge=0.25)
    rj.save(fit, "fit.rankjax")
    found = read_page(rj.load("fit.rankjax").report("page.html", title="<i>Ours</i>"))

    assert found.text["h1"] == "<i>Ours</i>\n" and not pyplot.get_fignums()
    assert "117 (3 left out)" in found.text["#data"] and "ridge 0.25" in found.text["#model"]
    assert all(str(each.message) in found.text["#warnings"] for each in caught)
    assert f"{fit.check().pvalue:.4f}" in found.text["#fit"]
    assert "95% intervals" in found.text["svg"]
    estimate, se = fit.tidy().loc[("age", LABELS[1]), ["estimate", "se"]]
    assert ["age", LABELS[1], f"{estimate:.4f}", f"{se:.4f}"] in [row[:4] for row in found.rows]
    oldest = fit.worths({"age": survey["age"].max()})["worth"]
    assert [f"{survey['age'].max():g}", *(f"{each:.4f}" for each in oldest)] in found.rows

    for label in [*LABELS[:3], r"tab\x1b\u202e"]:
        assert label in found.text["svg"] and label in found.text["table"]
    assert not found.tags & {"script", "i", "link", "img", "iframe"}
    links = [value for name, value in found.attributes if name in ("href", "src")]
    ids = [value for name, value in found.attributes if name == "id"]
    assert len(set(ids)) == len(ids)
    assert all(link.startswith("data:image/png") or link[1:] in ids for link in links)

    assert "with rj.using(precision='float64'):" in found.text["code"]
    with pytest.warns(rj.DataWarning, match="3 of 120"):
        exec(found.text["code"], again := {})
    pd.testing.assert_frame_equal(again["fit"].tidy(), fit.tidy())


def test_tables_that_the_reader_supplies_keep_apart_and_edits_are_owned_up_to(survey, read_page):
    frame = rj.read_table("survey.csv")
    frame["w"] = 2.0
    mean = rj.Design(frame, weights=frame["w"]).mean(frame.columns[0])
    lines = read_page(mean.report("page.html")).text["code"].splitlines()
    assert lines[2:5] == [
        "frame = rj.read_table('survey.csv')  # then edited, to 120 rows and 6 columns",
        "weights = ...  # your Series of 120 values",
        "design = rj.Design(frame, weights=weights)",
    ]
    data = rj.Rankings.from_ranks(survey, LABELS)
    means = rj.mean_ranks(data, design=rj.Design(survey.copy()))
    code = read_page(means.report("page.html")).text["code"]
    assert "from_ranks(\n    frame," in code and "rj.Design(frame_2)" in code


@pytest.mark.parametrize("name", ["class-path", "gsk", "quantile", "wald-test", "space"])
def test_a_loaded_result_shows_all_of_its_summary(name, stored, read_page):
    result = stored(name)
    text, summary = read_page(result.report("a.html", check=False)).text["all"], result._report()
    assert all(each in text for each in [summary.title, *summary.facts.values(), *summary.notes])


def test_an_old_pickle_has_a_page_that_admits_to_no_code(read_page):
    cases = [each.values[0] for each in pickles("pickle") if each.id.endswith("Friedman")]
    if not cases:
        pytest.skip("pandas cannot open the pickles of a later pandas")
    found = read_page(pickle.loads(cases[0]).report("old.html"))
    assert "not recorded" in found.text["#code"] and "Kendall" in found.text["#model"]


def test_a_large_check_waits_to_be_asked_for(stored, read_page, monkeypatch):
    monkeypatch.setattr(contents, "MAX_CHECK_LOAD", 10)
    fit, check = stored("best-worst"), stored("fit-check")
    assert "pass check=True" in read_page(fit.report("a.html")).text["#fit"]
    assert "Largest gaps" in read_page(fit.report("a.html", check=check)).text["#fit"]


def test_a_table_says_what_was_cut_and_no_shown_cell_is_lost_between_pieces(read_page):
    table = pd.DataFrame(np.arange(310 * 45).reshape(310, 45) + 10**6)
    Path("table.html").write_text(markup.table(table, "Many"))
    found = read_page("table.html")
    assert "the first 300 of 310 rows and 40 of 45 columns" in found.text["p"]
    assert sorted(map(int, found.text["td"].split())) == list(table.iloc[:300, :40].values.flat)
    assert max(map(len, found.rows)) <= 11


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("report.pdf", {}, "ends in .html"),
        (None, {}, "name of a file"),
        ("absent/a.html", {}, "cannot be written"),
        ("a.html", {"check": True}, "Only a preference fit"),
    ],
)
def test_bad_input_is_refused(stored, path, options, message):
    with pytest.raises(rj.DataError, match=message):
        stored("friedman").report(path, **options)
    assert not os.listdir()


def test_an_interrupt_leaves_the_earlier_page(stored, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    Path("a.html").write_text("earlier")
    monkeypatch.setattr(page, "_code", interrupt)
    with pytest.raises(KeyboardInterrupt):
        stored("friedman").report("a.html")
    assert os.listdir() == ["a.html"] and Path("a.html").read_text() == "earlier"


def test_the_command_writes_its_own_line_and_warnings(survey, read_page, capsys):
    survey.set_axis([*"abcd", "age"], axis=1).to_csv("my survey.csv", index=False)
    assert main(["fit", "my survey.csv", "--model=plackett_luce", "--formula=age", "--out=o"]) == 0
    found, warned = read_page("o/report.html"), capsys.readouterr().err.splitlines()
    line = "rankjax fit 'my survey.csv' --model=plackett_luce --formula=age --out=o\n"
    assert found.text["code"] == line and "Read 120 rows" in found.text["#data"]
    listed = found.text["#warnings"].split("\n")
    assert warned and all(listed.count(each.split(": ", 2)[2]) == 1 for each in warned)
    assert "Largest gaps" in found.text["#fit"] and "Worth" in found.text["svg"]


def test_a_result_alone_imports_no_page():
    code = "import sys, rankjax.inference.report; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=Path(rj.__file__).parents[1])
    assert b"reports.page" not in loaded and b"matplotlib" not in loaded
