"""A table from a file of any kind."""

import os
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from rankjax.data.frames import as_names, check_choice, check_count
from rankjax.data.readers.cells import clean_cells
from rankjax.data.readers.decoding import to_utf8
from rankjax.data.readers.delimited import read_delimited
from rankjax.data.readers.files import File, open_file
from rankjax.data.readers.json_files import is_json, read_json
from rankjax.data.readers.labelled import read_labelled, read_parquet
from rankjax.data.readers.margins import name_columns, trim_rows
from rankjax.data.readers.preflib import is_preflib
from rankjax.data.readers.records import Notes, Options, Sheet
from rankjax.data.readers.workbooks import read_workbook
from rankjax.errors import DataError, Message, quote
from rankjax.recipes import recorded

Missing = Hashable | Iterable[Hashable] | Mapping[Hashable, Any] | None

_GRID_OPTIONS = ("decimal", "header", "skip_rows", "missing", "text")
# The numbers of candidates and seats, perhaps those withdrawn, and a ballot that ends in 0.
_BLT_START = re.compile(
    rb"(#.*\n)*\s*\d+[ \t]+\d+\s*\n(-[-\d \t]+\r?\n)?(\(\S+\) )?\d+([ \t]+[-\d=]+)+[ \t]+0\s*\n"
)
_TEST_RESPONSES = ("Survey Preview", "Survey Test", "Spam", 1, 2, 8)


@recorded
def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | int | None = None,
    orient: Literal["columns", "index"] | None = None,
    header: int | Iterable[int] | None = None,
    skip_rows: int | Iterable[int] | None = None,
    missing: Missing = None,
    text: str | Iterable[str] | None = None,
    value_labels: bool | None = None,
    merge_labels: bool = True,
    file_rows: bool = False,
) -> pd.DataFrame:
    """Read CSV, Excel, JSON, SPSS, Stata, SAS or Parquet, as survey tools and people write them.

    No option is needed unless the file is ambiguous, and then the error or warning names it.
    Rows and sheets are counted from 1, as in a spreadsheet.

    Args:
        path: A local file, which may be gzipped or alone in a zip archive.
        encoding: The text's encoding, such as ``"cp1250"``.
        delimiter: The character between cells.
        decimal: The decimal mark. The other mark then separates thousands.
        sheet: A worksheet's name or number, or the key of a JSON file's list of records.
        orient: For JSON with objects inside an object: ``"columns"`` if the outer keys name the
            columns, as pandas writes by default, or ``"index"`` if they name the rows.
        header: The row of column names, several rows to join, or 0 if there is none.
        skip_rows: Rows to leave out, such as units or totals.
        missing: Further codes for "no answer": a list for all columns, or a mapping from
            column names to lists.
        text: Columns to keep as typed, such as postcodes.
        value_labels: False keeps the codes of an SPSS or Stata file instead of their labels.
        merge_labels: False keeps labels apart that differ in more than case and outer spaces,
            such as ``George Town`` and ``Georgetown``. True merges them with a warning.
        file_rows: True labels each row by its number in the file, as a spreadsheet shows it,
            so that every later message does too. False labels the rows from 0.

    Returns:
        One row a respondent. ``frame.attrs["notes"]`` lists what the reader chose.

    Raises:
        DataError: If the file is damaged or ambiguous, or needs the ``io`` extra.
    """
    options = checked_options(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        sheet=sheet,
        orient=orient,
        header=header,
        skip_rows=skip_rows,
        missing=missing,
        text=text,
        value_labels=value_labels,
        merge_labels=merge_labels,
        file_rows=file_rows,
    )
    notes = Notes()
    file = load(path, options, notes)
    frame = read_sheet(file, options, notes).frame
    frame.attrs = {"notes": notes.finish()}
    return frame


def checked_options(**given: Any) -> Options:
    """Check the options, and put those that take one value or several in one form."""
    check_choice("decimal", given["decimal"], (None, ".", ","))
    check_choice("orient", given["orient"], (None, "columns", "index"))
    check_choice("value_labels", given["value_labels"], (None, True, False))
    for name in ("merge_labels", "file_rows"):
        check_choice(name, given[name], (True, False))
    delimiter = given["delimiter"]
    if delimiter in ("\\t", "tab"):
        given["delimiter"] = "\t"
    elif delimiter is not None and not (
        isinstance(delimiter, str) and len(delimiter.encode()) == 1 and delimiter not in '"\r\n\0'
    ):
        raise DataError(f"delimiter must be one character, such as ';', not {quote(delimiter)}.")
    for name, least in (("header", 0 if given["header"] == 0 else 1), ("skip_rows", 1)):
        rows = {check_count(name, row, least) for row in as_names(given[name])}
        given[name] = tuple(sorted(rows)) or None
    given["text"] = tuple(as_names(given["text"])) or None
    if isinstance(given["missing"], Mapping):
        given["missing"] = {name: as_names(codes) for name, codes in given["missing"].items()}
    else:
        given["missing"] = as_names(given["missing"]) or None
    return Options(**given)


def load(path: str | os.PathLike[str], options: Options, notes: Notes) -> File:
    """Open a file; text comes back as UTF-8, and JSON, PrefLib and BLT as kinds of their own."""
    file = open_file(path)
    if file.kind != "text":
        return file
    content = to_utf8(file.content, options.encoding, notes)
    kind = "json" if is_json(content, file.suffix) else "text"
    kind = "preflib" if kind == "text" and is_preflib(content, file.suffix) else kind
    if kind == "text" and (file.suffix == ".blt" or _BLT_START.match(content[:4096])):
        kind = "blt"
    return File(content, file.suffix, kind, file.path if content is file.content else None)


def read_sheet(file: File, options: Options, notes: Notes) -> Sheet:
    """Read a table, with what the file says about its columns."""
    if file.kind in ("preflib", "blt"):
        kind = "PrefLib" if file.kind == "preflib" else "BLT"
        remedy = Message("Read it with read_rankings.", "Use it with fit, mean-ranks or rank-test.")
        raise DataError(f"This is a {kind} file of counted orders. " + remedy)
    if file.kind in ("text", "xlsx", "xls"):
        return _read_grid(file, options, notes)
    if file.kind == "json":
        return read_json(file, options, notes)
    sheet = (read_parquet if file.kind == "parquet" else read_labelled)(file, options, notes)
    _require_rows(sheet.frame)
    return sheet


def _require_rows(frame: pd.DataFrame) -> None:
    if frame.empty:
        raise DataError("The file has column names but no rows of data. Check the export.")


def _read_grid(file: File, options: Options, notes: Notes) -> Sheet:
    if file.kind == "text":
        options.allow_only("a text file", "encoding", "delimiter", *_GRID_OPTIONS)
        header, cells, delimiter = read_delimited(file, options, notes)
    else:
        options.allow_only("a workbook", "sheet", *_GRID_OPTIONS)
        (header, cells), delimiter = read_workbook(file, options, notes), ""
    points = cells.attrs.pop("points", False)
    cells = trim_rows(cells, header, notes)
    _require_rows(cells)
    names = name_columns(cells, header, notes)
    frame = cells[list(names)].set_axis(list(names.values()), axis=1)
    frame = frame if options.file_rows else frame.reset_index(drop=True)
    if header.tool == "Qualtrics" and options.decimal is None and delimiter in (",", "\t", ""):
        options = replace(options, decimal=".")  # its "1,3" lists two ticked boxes
    frame = clean_cells(frame, options, delimiter, points, notes)
    if header.tool == "Qualtrics":
        _report_qualtrics_codes(frame, notes)
    return Sheet(
        frame=frame,
        parts={names[at]: part for at, part in header.parts.items() if at in names},
        aliases={names[at]: alias for at, alias in header.aliases.items() if at in names},
        tags={names[at]: tag for at, tag in header.tags.items() if at in names},
        tool=header.tool,
    )


def _report_qualtrics_codes(frame: pd.DataFrame, notes: Notes) -> None:
    if "Status" in frame and (tests := frame["Status"].isin(_TEST_RESPONSES).sum()):
        notes.doubt(
            f"The column 'Status' marks {tests:,} of the rows as a preview, a test or spam. They "
            "were kept: filter on it, or pass skip_rows=."
        )
    if any(column.isin([-99, "-99"]).any() for _, column in frame.items()):
        notes.doubt("Qualtrics writes -99 for a question left unanswered. Pass missing=[-99].")
