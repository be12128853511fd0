import contextlib
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rankjax as rj
from rankjax.data.control_file import parse_cards
from rankjax.data.fixed_width import parse_format, read_records
from rankjax.data.readers.records import Notes

ISSUES = """ BLACKB\\NES\\POLL.DAT
 THREE SCALES
    1    3    2    2
(2X,I3,1X,2I1,2X,I1)
TAXES
    0    9
ÉCOLES
    9
TAXES
    8    9
"""
DATA = "xx  7 12..3\nxx 12 9 ..8\nxx101 05..1\n"
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def read(folder, control=ISSUES, data=DATA, encoding="utf-8"):
    (folder / "poll.dat").write_bytes(data.encode(encoding))
    (folder / "cards.dat").write_bytes(control.encode(encoding))
    return rj.read_control_file(folder / "cards.dat")


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8"),
        (str, "utf-8-sig"),
        (str, "utf-16"),
        (lambda text: text.replace("\n", "\r\n") + "\x1a", "utf-8"),
        (lambda text: text.replace("\n", "  \r"), "utf-8"),
        (lambda text: "\n" + text.replace("\n", "\n\n"), "utf-8"),
        (str.rstrip, "utf-8"),
    ],
)
def test_issue_cards_however_they_were_saved(tmp_path, change, encoding):
    control = pickle.loads(pickle.dumps(read(tmp_path, change(ISSUES), change(DATA), encoding)))
    assert (control.program, control.title) == ("basic_space", "THREE SCALES")
    assert (control.dims, control.min_answers, control.draws) == (1, 2, None)
    assert control.missing == {"TAXES": [0, 9], "ÉCOLES": [9], "TAXES (2)": [8, 9]}
    assert_array_equal(control.frame, [[1, 2, 3], [9, np.nan, 8], [0, 5, 1]])
    assert list(control.frame.index) == [7, 12, 101] and list(control.tidy()["n"]) == [1, 2, 2]


def test_counts_that_touch_and_columns_without_codes(tmp_path):
    control = read(tmp_path, ISSUES.replace("    2\n", "    210000\n").replace("\n    9\n", "\n\n"))
    assert (control.program, control.draws, control.missing["ÉCOLES"]) == ("bootstrap", 10000, [])


def write_survey(table):
    coded = (table.clip(-9, 50) * 100).round().fillna(9999).astype(int)
    lines = (f"{at:4d}" + "".join(f"{v:5d}" for v in row) for at, row in enumerate(coded.values))
    return coded, "\n".join(lines)


def test_run_with_a_bootstrap(tmp_path, issue_answers):
    coded, data = write_survey(issue_answers)
    cards = "".join(f"{name}\n 9999\n" for name in coded)
    fit = read(tmp_path, f"poll.dat\nT\n3 14 1 5 10\n(I4,14I5)\n{cards}", data).run()
    direct = rj.basic_space(coded, dims=3, missing=9999)
    assert_allclose(fit.params, direct.params)
    assert_allclose(fit.se, direct.bootstrap(10).se)
    assert "bootstrap of 10" in fit.summary()


@pytest.mark.slow
def test_run_the_transpose(tmp_path, placements):
    coded, data = write_survey(placements)
    control = read(tmp_path, "poll.dat\nT\n2 6 1\n9999\n(I4,6I5)\n" + "\n".join(coded), data)
    assert (control.program, control.min_answers) == ("transpose", 4)
    assert_allclose(control.run().stimuli, rj.basic_space_transpose(coded, dims=2).stimuli)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("POLL.DAT", "GONE.DAT", "was not found"),
        ("    1    3    2    2", "one three", "Line 3"),
        ("    1    3", "    1    7", "reads 4 values"),
        ("2I1", "2Q1", "Line 4.*cannot be read"),
        ("2X,I1)", "2X,I1", "closing"),
        ("2X,I1)", "20X,I1)", "longest line"),
        ("(2X,I3", "(1X,I4", "Line 1 of the data file holds 'x  7'"),
        ("    0    9", "    0    8    9", "at most 2"),
        ("TAXES\n    8    9\n", "", "2 are named"),
        ("    8    9\n", "", "before that column's missing codes"),
    ],
)
def test_bad_cards(tmp_path, old, new, message):
    with pytest.raises(rj.DataError, match=message):
        read(tmp_path, ISSUES.replace(old, new))


def test_short_lines_are_warned_of(tmp_path):
    with pytest.warns(rj.DataWarning, match="the first is line 4"):
        assert read(tmp_path, data=DATA + "xx  5 1\n").frame.loc[5].isna().sum() == 2


@pytest.mark.parametrize(
    "statement",
    [
        "(999999999I1)",
        "(9999(9999(9999(I1))))",
        "(999999999/)",
        "(999999999X,I1)",
        "(I999999999)",
        "(" + "9" * 6000 + "I1)",
        "(" * 6000,
    ],
    ids=range(7),
)
def test_huge_counts_are_refused_without_memory(statement):
    tracemalloc.start()
    with pytest.raises(rj.DataError):
        parse_format(statement)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000


def test_tabs_decimals_text_and_several_lines():
    layout = parse_format("(a2, t6, f4.1, tl7, i2 / 2(1x, f3.0)) a comment")
    columns, _ = read_records("ab-3 1234\n 1.5 -20\n", layout, list("vwxyz"))
    assert [column[0] for column in columns] == ["ab", 123.4, -3, 1.5, -20]


@seeded
@given(st.data())
def test_written_records_read_back(data):
    shape = st.tuples(st.integers(1, 3), st.integers(1, 4), st.integers(1, 3), st.integers(1, 5))
    groups = data.draw(st.lists(shape, min_size=1, max_size=4))
    line, expected = "", []
    for repeats, skip, count, width in groups:
        for _ in range(repeats):
            values = [data.draw(st.integers(0, 10**width - 1)) for _ in range(count)]
            line += "#" * skip + "".join(str(value).rjust(width) for value in values)
            expected += values
    layout = parse_format("(" + ",".join("{}({}X,{}I{})".format(*each) for each in groups) + ")")
    columns, doubts = read_records(line, layout, ["x"] * len(expected))
    assert [column[0] for column in columns] == expected and not doubts


@seeded
@given(
    st.integers(0, len(ISSUES)),
    st.integers(0, 30),
    st.text("0123456789()IXFT/,. \n-²", max_size=12),
)
def test_damaged_cards_are_refused_or_consistent(at, length, insert):
    with contextlib.suppress(rj.DataError):
        cards = parse_cards(ISSUES[:at] + insert + ISSUES[at + length :], Notes())
        assert len(cards.layout.fields) - len(cards.missing) in (0, 1) and cards.dims >= 1
