import contextlib
import gzip
import json
import pickle
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankjax as rj
from tests.data.readers.seeded import briefly, seeded
from tests.data.readers.test_ranking_files import ITEMS, ORDERS, RANKS, assert_is_the_survey

SURVEY = pd.DataFrame(RANKS, columns=ITEMS)


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
def test_json_as_pandas_writes_it(write, orient):
    assert_is_the_survey(rj.read_rankings(write(SURVEY.to_json(orient=orient), "a.txt")))


@pytest.mark.parametrize(
    "value",
    [
        SURVEY.to_dict("list"),
        {"count": 6, "result": {"responses": SURVEY.to_dict("records")}},
        [{"id": at, "ranks": own} for at, own in enumerate(SURVEY.to_dict("records"))],
        [{"who": {"age": 30}, "ranking": order} for order in ORDERS],
        ORDERS,
    ],
)
def test_other_shapes_of_json(write, value):
    assert_is_the_survey(rj.read_rankings(write(json.dumps(value, indent=1), "a.json")))


@briefly
@given(
    st.lists(
        st.fixed_dictionaries(
            {"n": st.integers(-99, 99), "label": st.sampled_from(["é", 'a "b"', "c,d", "{"])},
            optional={"x": st.integers(-99, 99).map(lambda n: n / 8)},
        ),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(["\n", "\r\n", "\n\n", None]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_records_read_back(write, records, end, encoding):
    lines = [json.dumps(record, ensure_ascii=False) for record in records]
    frame = rj.read_table(write(end.join(lines) if end else json.dumps(records), "a", encoding))
    pd.testing.assert_frame_equal(frame, pd.DataFrame(records), check_dtype=False)


@pytest.mark.slow
@seeded
@given(
    st.recursive(
        st.sampled_from([None, True, 1, 2, 2.5, 10**30, "", "a", "b", "a, b", "\ud800"]),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(st.sampled_from(["", "0", "a", "b", "data", "winner"]), inner)
        ),
        max_leaves=10,
    )
)
def test_any_json_is_read_or_refused(write, value):
    path = write(json.dumps(value), "a.json")
    for read in (rj.read_rankings, rj.read_comparisons):
        with contextlib.suppress(rj.DataError), warnings.catch_warnings():
            warnings.simplefilter("ignore", rj.DataWarning)
            assert len(read(path)) > 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1}\n\n{"a": 2,}\n', "line 3"),
        ('{"a": 1}\n{"a": 2\n{"a": 3}', "line 2"),
        ('```json\n{"a": 1}\n{"a"}\n```', "line 3"),
        ('{"a": 1, "a": 2}', "'a' both as 1 and as 2"),
        ('{"x": [{"a": 1}], "y": [{"a": 1}]}', "sheet='x'"),
        ('[{"a": 1}, 5]', "Row 2"),
    ],
)
def test_faults_of_json_are_named(write, text, message):
    with pytest.raises(rj.DataError, match=message):
        rj.read_table(write(text, "a.json"))


def test_preflib_categories_are_ordered_ties(samples):
    data = rj.read_rankings(samples / "approval.cat")
    assert data.ranks.to_numpy().tolist() == [[2, 2, 1], [1, 3, 1], [1, 1, 1]]
    assert (data.weights.tolist(), data.ties) == ([4, 3, 2], "equal")


@briefly
@given(st.lists(st.tuples(*[st.integers(0, 2)] * 4), min_size=1, max_size=5))
def test_any_categories_read_back(write, grades):
    lines = ["# NUMBER CATEGORIES: 3", *(f"# ALTERNATIVE NAME {n}: c{n}" for n in range(1, 5))]
    for own in grades:
        groups = [",".join(str(at + 1) for at in range(4) if own[at] == k) for k in range(3)]
        lines.append("2: " + ", ".join(x if len(x) == 1 else f"{{{x}}}" for x in groups))
    data = rj.read_rankings(write("\n".join(lines), "a.cat"))
    np.testing.assert_array_equal(data.ranks, pd.DataFrame(grades).rank(axis=1, method="min"))


@pytest.mark.parametrize(
    ("kind", "form", "day"),
    [
        ("sav", "DATE11", 152_385 * 86_400),
        ("sav", "DATETIME20", 152_385 * 86_400),
        ("dta", "%td", 14_610),
        ("xport", "DATE9", 14_610),
    ],
)
def test_one_bad_date_is_only_a_gap(tmp_path, kind, form, day):
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")
    frame = pd.DataFrame({"seen": [day, 9e17, np.nan], "x": [1.0, 2, 3]})
    write(frame, tmp_path / "a", variable_format={"seen": form})
    with pytest.warns(rj.DataWarning, match="'seen' holds impossible dates.*1, the first in row 1"):
        read = rj.read_table(tmp_path / "a")
    assert read.seen[0] == pd.Timestamp("2000-01-01") and read.seen[1:].isna().all()
    assert read.x.tolist() == [1, 2, 3]


@pytest.mark.parametrize("kind", ["xport", "por"])
def test_sas_transport_and_spss_portable_files(tmp_path, kind):
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")
    write(pd.DataFrame(RANKS, columns=[*"ABC"], dtype=float), tmp_path / "a")
    data = rj.read_rankings(tmp_path / "a", file_rows=True)
    assert data.ranks.to_numpy().tolist() == RANKS and data.index[0] == 1


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), "R object"),
        (gzip.compress(b"RDX3\nX\n\0\0"), "R workspace"),
        (b"SQLite format 3\0\x10", "SQLite"),
        (b"ARROW1\0\0\xff", "Feather"),
        (pickle.dumps({"a": 1}), "pickle"),
        (b"<?xml version='1.0'?><a/>", "XML"),
        (b"\0" * 12 + b"\xc2\xea\x81\x60" + b"\0" * 300, "as SAS"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(write, content, name):
    with pytest.raises(rj.DataError, match=name):
        rj.read_table(write(content))


def test_another_programs_document_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as packed:
        for member in ("[Content_Types].xml", "word/document.xml"):
            packed.writestr(member, "")
    with pytest.raises(rj.DataError, match="Word document"):
        rj.read_table(tmp_path / "a.xlsx")


@pytest.mark.parametrize("orient", ["columns", "index"])
@pytest.mark.parametrize("index", [None, [*"pqrs"], [11, 12, 13, 14]])
@pytest.mark.parametrize("columns", [["Parks", "Housing", "Schools"], ["101", "102", "103"]])
def test_nested_json_is_not_transposed(write, orient, index, columns):
    frame = pd.DataFrame([[1, 2, 3], [2, 1, 3], [1, 3, 2], [3, 1, 2]], index, columns)
    table = rj.read_table(write(frame.to_json(orient=orient), "ranks.json"))
    assert table[columns].to_numpy().tolist() == frame.to_numpy().tolist()


def test_json_that_fits_either_way_names_the_option(write):
    frame = pd.DataFrame([[1, 1], [1, 2], [2, 2]], [*"pqr"], ["tax", "rail"])
    path = write(frame.to_json(), "a.json")
    with pytest.warns(rj.DataWarning, match="orient='index' to transpose"):
        assert list(rj.read_table(path)) == ["key", "tax", "rail"]
    assert list(rj.read_table(path, orient="index")) == ["key", *"pqr"]


@pytest.mark.parametrize(
    "record",
    [
        {"ranking": ["Parks", "Housing", "Schools"], "seconds": [4, 9, 2]},
        {"id": 7, "winner": "Ash", "turns": [{"role": "user"}, {"role": "judge"}]},
    ],
    ids=["lists", "nested_records"],
)
def test_json_lines_of_one_line_is_one_record(write, record):
    for lines in (1, 2):
        table = rj.read_table(write((json.dumps(record) + "\n") * lines, "a.jsonl"))
        assert (len(table), list(table)) == (lines, list(record))
