"""Results print on a console that lacks some of their characters."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from tests.stored.record import FOLDER, VERSION


def printed(value, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n")
    with contextlib.redirect_stdout(console):
        print(value, flush=True)
    return console.buffer.getvalue().decode(encoding)


def test_every_kind_of_result_prints_in_ascii_without_escapes():
    for path in (FOLDER / VERSION).glob("*.rankjax"):
        result = rj.load(path)["result"]
        shown = result.summary() if hasattr(result, "summary") else result
        assert "\\" not in printed(result, "ascii") + printed(shown, "ascii"), path.name


def test_only_what_the_console_lacks_is_spelt(stored):
    summary = stored("ties").summary()
    assert printed(summary, "utf-8") == summary + "\n" and "λ, half" in summary
    western = printed(summary, "cp1252")
    assert "Bradley–Terry" in western and "lambda, half" in western
    assert "Bradley-Terry" in printed(summary, "ascii")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_labels_stay_distinct_and_their_columns_aligned(encoding):
    labels = ["茶", "水", "λ", "αλλα"]
    fit = rj.Estimate(params=pd.Series(1.0, labels), _covariance=np.eye(4))
    for shown in (fit, fit.summary(), rj.compare_fits(fit)):
        rows = [line for line in printed(shown, encoding).splitlines() if "1.000" in line]
        assert [row.split()[0] for row in rows][:3] == [r"\u8336", r"\u6c34", "lambda"]
        assert len({row.index("1.000") for row in rows}) == 1
    data = rj.Rankings.from_ranks(pd.DataFrame([[1, 2, 3, 4]], columns=labels), labels)
    assert r"\u8336 > \u6c34 > lambda > \u03b1\u03bb\u03bb\u03b1" in printed(data, encoding)
    pairs = pd.DataFrame({"first": ["a"], "second": "b", "winner": "a", "茶": 1})
    assert r"\u8336" in printed(rj.Comparisons.from_frame(pairs, winner="winner"), encoding)
