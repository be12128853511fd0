"""Several fits in one table."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.side_by_side import table as table_module
from rankjax.side_by_side.latex_characters import beyond_pdflatex, latex_text


def estimate(values, errors, labels):
    return rj.Estimate(params=pd.Series(values, labels), _covariance=np.diag(np.square(errors)))


def test_each_form_holds_each_fits_own_numbers(stored, read_page):
    small, large = stored("best-worst"), stored("attributes")
    table = rj.compare_fits({"Plain": small, "Uses": large}, digits=3)
    Path("table.html").write_text(table.to_html(), "utf-8")
    rows, text, latex = read_page("table.html").rows, str(table), table.to_latex()
    for key in small.params.index:
        cells = [f"{fit.params[key]:z.3f} ({fit.se[key]:.3f})" for fit in (small, large)]
        assert [key[1], *cells] in [row[-3:] for row in rows]
        assert re.search(" +".join(map(re.escape, [key[1], *cells])), text)
        assert f"{key[1]} & ${small.params[key]:z.3f}$ & ${large.params[key]:z.3f}$" in latex
    assert f"uses &  & ${large.params['attribute', 'uses']:.3f}$" in latex
    assert ["BIC", f"{small.bic:.2f}", f"{large.bic:.2f}"] in rows
    assert ["Rows used", "80", "80"] in rows and ["n of the BIC", "20", "20"] in rows
    assert all("log worth, relative to" in form and "sandwich" in form for form in (text, latex))
    assert not table.notes
    assert {line.count(" & ") for line in latex.splitlines() if "$" in line} == {2}


def test_criteria_are_given_only_where_valid_and_differences_are_named(stored):
    fits = [stored(name) for name in ("weighted-by-a-design", "best-worst", "ties", "scoring")]
    table = rj.compare_fits(fits)
    given = table.statistics[["loglik", "aic", "bic"]].notna()
    assert given.all(axis=1).tolist() == given.any(axis=1).tolist() == [False, True, True, False]
    assert table.statistics["r2"]["(4)"] == fits[3].r2
    for form in (" ".join(str(table).split()), table.to_latex(), table.to_html()):
        assert all(each in form for each in ("differ in scale", "survey design", "not those of"))


def test_a_mixture_of_cells_does_not_compare_with_a_fit_to_respondents(stored):
    notes = rj.compare_fits(stored("cell-mixing"), stored("careless")).notes
    assert any("AIC and BIC do not compare" in note for note in notes)


def test_small_slopes_keep_their_digits_and_stars_follow_the_p_value():
    fit = estimate([0.00042, 2.0, 2.6, 0.0], [0.00011, 1.0, 1.0, 0.0], ["age", "a", "b", "c"])
    text = str(rj.compare_fits(fit, stars=True))
    cells = ["0.00042*** (0.00011)", "2.000* (1.000)", "2.600** (1.000)", "0.000 (fixed)"]
    assert all(cell in text for cell in cells)


def test_terms_choose_rows_and_a_long_table_says_what_was_cut(monkeypatch):
    fit = estimate([1.0, 2.0, 3.0], [1.0] * 3, ["x", "sex[T.male]", "sex[T.other]"])
    assert rj.compare_fits(fit, terms=["sex", "x"]).tidy()["estimate"].tolist() == [2, 3, 1]
    assert rj.compare_fits(fit, terms="x").tidy()["estimate"].tolist() == [1]
    monkeypatch.setattr(table_module, "MAX_PARAMETERS", 2)
    latex = rj.compare_fits(fit).to_latex()
    assert "first 2 of 3 parameters" in latex and "other" not in latex


def test_labels_stay_text():
    assert latex_text("[5%] a_b & $1 #2") == r"{[}5\%{]} a\_b \& \$1 \#2"
    assert latex_text("\\input{x}\n\n--λ") == r"\textbackslash{}input\{x\} -{}-$\lambda$"
    table = rj.compare_fits({"<b>": estimate([1.0], [1.0], ["<i>"])})
    assert not re.search("<[biu]>", table.to_html(caption="<u>"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: rj.compare_fits(), "one fit or more"),
        (lambda fit: rj.compare_fits(fit, fit.test("x")), "'\\(2\\)' is a WaldTest"),
        (lambda fit: rj.compare_fits(fit, terms="y"), "'y'"),
        (lambda fit: rj.compare_fits(fit, digits=-1), "digits"),
        (lambda fit: rj.compare_fits(fit).to_latex(caption="A", label="a}b"), "label"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(rj.DataError, match=message):
        call(estimate([1.0], [1.0], ["x"]))


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("A′ ≠ B", r"A${}^\prime$ $\neq$ B"),
        ("CO₂, m³", r"CO\textsubscript{2}, m\textsuperscript{3}"),
        ("cafe\u0301 ＆ ⅓", r"café \& 1/3"),
        ("Việt", r"Vi\^{\d{e}}t"),
        ("Śląsk", r"Śl{\fontencoding{T1}\selectfont\k{a}}sk"),
    ],
)
def test_what_pdflatex_cannot_read_becomes_a_command(label, expected):
    assert expected in rj.compare_fits(estimate([1.0], [1.0], [label])).to_latex()


def test_characters_without_a_command_are_kept_and_named():
    with pytest.warns(rj.DataWarning, match="pdflatex cannot set '茶'.*XeLaTeX"):
        assert "茶" in rj.compare_fits(estimate([1.0], [1.0], ["茶"])).to_latex()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_sets_every_character_that_is_not_warned_of():
    lines = [text for text in map(latex_text, map(chr, range(2**16))) if not beyond_pdflatex(text)]
    page = [r"\documentclass{article}\begin{document}", *dict.fromkeys(lines), r"\end{document}"]
    Path("all.tex").write_text("\n\n".join(page), "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=batchmode", "all.tex"], capture_output=True)
    log = Path("all.log").read_text("latin-1")
    assert done.returncode == 0 and "Missing character" not in log, re.findall("\n!.*", log)
