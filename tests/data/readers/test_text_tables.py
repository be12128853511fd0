import contextlib
import csv
import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankjax as rj
from rankjax.data.readers import files
from rankjax.data.readers.numbers import read_number
from tests.data.readers.seeded import seeded

TEXT = "x,y,town\n1,2.5,Évry\n2,-0.5,Nice\n3,4,Évry\n4,1.25,Nice\n"
TABLE = pd.DataFrame({"x": [1, 2, 3, 4], "y": [2.5, -0.5, 4, 1.25], "town": ["Évry", "Nice"] * 2})
SPELLINGS = {
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "gzip": gzip.compress(TEXT.encode()),
    "old mac": TEXT.replace("\n", "\r"),
    "doubled returns": TEXT.replace("\n", "\r\r\n"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=|\n" + TEXT.replace(",", "|"),
    "spaces as delimiter": TEXT.replace(",", "   "),
    "stray spaces": TEXT.replace(",", " ,\u00a0"),
    "title": "A survey, by post\n\n" + TEXT,
    "details": "Exported,2026-01-05,\nRows,4,\n,,\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\n\n,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "late empty cells": TEXT.replace("4,Évry", "4,Évry,,"),
    "case": TEXT.replace("4,Évry", "4,E\u0301VRY").replace("25,Nice", "25, nice"),
    "two files joined": TEXT.replace("3,4", "x,y,town\n3,4"),
    "code fence": f"```csv\n{TEXT}```\n",
    "padding": TEXT.replace("Nice", "Nice\0\0"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(write, spelling):
    pd.testing.assert_frame_equal(rj.read_table(write(SPELLINGS[spelling])), TABLE)


@pytest.mark.parametrize("name", ["api_cluster", "carconf", "chile_plebiscite", "eusilc_synthetic"])
def test_clean_files_read_as_in_pandas(data_dir, name):
    path = data_dir / f"{name}.csv"
    pd.testing.assert_frame_equal(rj.read_table(path), pd.read_csv(path))


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1251", ["Общественный транспорт", "Жильё и школы", "Здравоохранение", "Север"]),
        ("cp1250", ["Łódź", "Szkoły i żłobki", "Służba zdrowia", "Południe"]),
        ("cp1250", ["Městská doprava", "Střední školy", "Plzeň", "Životní prostředí"]),
        ("cp1253", ["Δημόσιες συγκοινωνίες", "Σχολεία", "Υγεία", "Κατοικία"]),
        ("cp1254", ["Toplu taşıma", "Sağlık", "Eğitim", "İstanbul"]),
        ("mac_roman", ["Cafés", "Écoles", "Santé", "Zürich"]),
        ("cp850", ["Cafés", "Größe", "Santé", "Zürich"]),
        ("cp932", ["公共交通", "学校", "住宅", "カフェ"]),
        ("gbk", ["击舶酱跪", "学校"]),
    ],
)
def test_other_code_pages_are_never_silently_garbled(write, encoding, labels):
    path = write("n,label\n" + "".join(f"1,{label}\n" for label in labels), encoding=encoding)
    with pytest.raises((rj.DataError, rj.DataWarning), match="encoding="):
        rj.read_table(path)
    assert rj.read_table(path, encoding=encoding).label.tolist() == labels


@pytest.mark.parametrize(
    "label", ["Größe", "São João", "¿Qué?", "Søren", "Crème brûlée", "Più", "£5 – l’été", "20 m²"]
)
def test_western_text_needs_no_option(write, label):
    assert rj.read_table(write(f"n,label\n1,{label}\n2,b\n", encoding="cp1252")).label[0] == label


def test_missing_among_numbers_but_labels_among_words(write):
    frame = rj.read_table(write("n,faith\n1,None\nNA,NA\nnone,Jain\n-,N/A\n.,\n2,Jain\n"))
    assert frame.n.isna().tolist() == [False, True, True, True, True, False]
    assert frame.faith.fillna("gap").tolist() == ["None", "NA", "Jain", "gap", "gap", "Jain"]


def test_r_marks_a_missing_label_by_leaving_it_unquoted(write):
    frame = rj.read_table(write('"","n","sex"\n"1",3,"f"\n"2",NA,NA\n"3",5,"m"\n'))
    assert frame.sex.isna().tolist() == [False, True, False]


def test_a_respondent_who_answered_nothing_is_not_an_empty_row(write):
    assert rj.read_table(write("a,b\n1,2\nNA,NA\n\n3,4\n")).a.fillna(0).tolist() == [1, 0, 3]


def test_missing_codes_and_text_columns(write):
    path = write("zip,age,q\n02134,99,1\n10001,30,refused\n10001,41,99\n")
    frame = rj.read_table(path, missing={"q": [99, "Refused"]}, text="zip")
    assert frame.fillna(0).to_numpy().tolist() == [
        ["02134", 99, 1],
        ["10001", 30, 0],
        ["10001", 41, 0],
    ]


def test_long_identifiers_are_not_rounded(write):
    frame = rj.read_table(write("id,n\n12345678901234567,1\n,2\n12345678901234568,3\n"))
    assert frame.id.nunique() == 2


@pytest.mark.parametrize(
    ("text", "message", "option", "column"),
    [
        ('a,b\n"1,234",x\n"2,500",y\n', "decimal=", {"decimal": "."}, [1234, 2500]),
        ("a;b\n1.234;x\n2.500;y\n", "decimal=", {"decimal": ","}, [1234, 2500]),
        ("a;b\n1.234;0,5\n900;1,5\n", "read as 1234", {"decimal": ","}, [1234, 900]),
        ("a;b\n1.5;x\n2,5;y\n", "both as", {"text": "a"}, ["1.5", "2,5"]),
        ('a,b\n"1,3",x\n2,y\n', "several answers", {"text": "a"}, ["1,3", "2"]),
        ("a,b\n$5,x\n$7,y\n", "text=", {"text": "a"}, ["$5", "$7"]),
        ("a,b\n1,x\n2,y\nfew,x\n", "'few'", {"text": "a"}, ["1", "2", "few"]),
        ("1,2\n3,4\n5,6\n", "header=0", {"header": 0}, [1, 3, 5]),
        ("Ann,2,5\nBob,4,1\nCy,6,2\n", "header=0", {"header": 0}, ["Ann", "Bob", "Cy"]),
        ("a,b\ncm,kg\n1,2\n3,4\n", r"skip_rows=\[2\]", {"skip_rows": 2}, [1, 3]),
        ("a,b\n-,-\n1,2\n3,4\n", "only dashes", {"skip_rows": 2}, [1, 3]),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Row 3 has 3 cells", {"skip_rows": 3}, [1, 6]),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "Row 3 has fewer", {"skip_rows": 3}, [1, 6]),
        ("a,b\nx,2\ny,4\nTotal,6\n", "a total", {"skip_rows": 4}, ["x", "y"]),
        ("a,b\n1,2\n3,4\n\nSource: a poll,\n", "footnote", {"skip_rows": 5}, [1, 3]),
        ("a,b;c\nx,y;z\nu,v;w\n", "delimiter=", {"delimiter": ";"}, ["x,y", "u,v"]),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(write, text, message, option, column):
    with pytest.raises((rj.DataError, rj.DataWarning), match=message):
        rj.read_table(write(text))
    assert rj.read_table(write(text), **option).iloc[:, 0].tolist() == column


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("1,2,3\n", "Row 1,002 has 3 cells"),
        ("1\n", "Row 1,002 has fewer"),
        ("1,many\n", "'many'"),
        ('1,"2\n', "row 1,002 is never closed"),
        ('1,"2\n3,4\n5,6"\n', "stray quotation"),
    ],
)
def test_faults_far_down_the_file_are_found(write, last, message):
    with pytest.raises((rj.DataError, rj.DataWarning), match=message):
        rj.read_table(write("a,b\n" + "1,2\n" * 1000 + last))


def test_a_late_thousands_separator_is_not_a_decimal_point(write):
    frame = rj.read_table(write("a;b\n" + "1;2,5\n" * 1000 + "1.000;2\n"), decimal=",")
    assert frame.a.iloc[-1] == 1000


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("town,2019,2020\nNice,4,5\nÉvry,6,7\n", ["town", "2019", "2020"]),
        ("id,1,2\n7,2,1\n8,1,2\n", ["id", "1", "2"]),
        (",a\n0,5\n1,6\n", ["column 1", "a"]),
        ("a\n5\n6\n", ["a"]),
        ("Exported,today\n\na,b\n1,2\n3,4\n", ["a", "b"]),
        ("id,Old,,New,\n,a,b,a,b\n1,1,2,2,1\n", ["id", "Old [a]", "Old [b]", "New [a]", "New [b]"]),
    ],
)
def test_headers(write, text, names):
    assert list(rj.read_table(write(text)).columns) == names


def test_repeated_names_are_told_apart(write):
    with pytest.warns(rj.DataWarning, match="repeats a name"):
        assert list(rj.read_table(write("a,a,b\n1,2,3\n4,5,6\n"))) == ["a", "a (2)", "b"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        ("<!DOCTYPE html><p>Sign in", {}, "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01", {}, "not plain text"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (TEXT, {"sheet": 1}, "sheet= does not apply"),
        (TEXT, {"encoding": "klingon"}, "not known"),
        (TEXT, {"delimiter": "::"}, "one character"),
        (TEXT, {"header": 99}, "empty row"),
        (TEXT, {"missing": {"z": [9]}}, "no column 'z'"),
        ("a," * 30_000 + "\n1\n", {}, "past the limit"),
        ("".join(f"c{n}," for n in range(9000)) + "\n" * 90_000, {}, "past the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(write, content, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.read_table(write(content), **options)


def test_paths_and_sizes(write, tmp_path, monkeypatch):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(rj.DataError, match="cannot be opened"):
            rj.read_table(path)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    for content in (b"1\n" * 600, gzip.compress(b"1\n" * 600)):
        with pytest.raises(rj.DataError, match="past the limit"):
            rj.read_table(write(content))


@seeded
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]), st.booleans())
def test_any_number_reads_back(cents, marks, grouped):
    text = format(cents / 100, ",.2f" if grouped else ".2f").translate(str.maketrans(",.", marks))
    assert read_number(text, marks[1]) == cents / 100


@pytest.mark.slow
@seeded
@given(
    st.lists(
        st.tuples(
            st.integers(-999, 999),
            st.integers(-9999, 9999).map(lambda n: n / 100),
            st.sampled_from(["None", "a, b", "c; d", 'say "so"', "Évry", "=1+1", "e|f"]),
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.booleans(),
)
def test_any_table_reads_back(write, rows, marks, encoding, end, quoting, title):
    out = io.StringIO(newline="")
    writer = csv.writer(out, delimiter=marks[0], lineterminator=end, quoting=quoting)
    writer.writerows([["Town survey"], []] * title + [["count", "size, in m", "label"]])
    writer.writerows([n, str(x).replace(".", marks[1]), label] for n, x, label in rows)
    frame = rj.read_table(write(out.getvalue(), encoding=encoding))
    assert list(frame.columns) == ["count", "size, in m", "label"]
    np.testing.assert_allclose(frame.iloc[:, :2], [row[:2] for row in rows], rtol=1e-15)
    assert frame.label.tolist() == [row[2] for row in rows]


@pytest.mark.slow
@seeded
@given(
    st.lists(
        st.sampled_from([*'1223ab,,,,;\t\n\n\n\r" .-é\0', "NA", "1st", "Q [a]", "a,b,c\n", "Total"])
    )
)
def test_any_text_is_read_or_refused(write, pieces):
    path = write("".join(pieces))
    for read in (rj.read_table, rj.read_rankings, rj.read_comparisons):
        with contextlib.suppress(rj.DataError), warnings.catch_warnings():
            warnings.simplefilter("ignore", rj.DataWarning)
            assert len(read(path)) > 0


@pytest.mark.parametrize("last", ["north", " NORTH", "n/a"])
def test_long_files_get_the_same_care(write, last):
    rows = "".join(f"R_{n} ,north,{n % 7}\n" for n in range(12_000))
    frame = rj.read_table(write(f"id,region,n\n{rows}N/A,{last},NA\n"))
    assert set(frame.region.dropna()) == {"north"}
    assert frame.iloc[-2].tolist() == ["R_11999", "north", 1]
    assert frame.iloc[-1].isna().tolist() == [True, last == "n/a", True]


def test_a_long_row_is_found_where_pandas_starts_a_new_chunk(write):
    path = write("a,b\n" + "1,2\n" * 2**18 + "1,2,3\n")
    with pytest.raises(rj.DataError, match="Row 262,146 has 3 cells"):
        rj.read_table(path)
