"""Excel workbooks, through openpyxl and xlrd."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterable

import pandas as pd

from rankjax.data.frames import unknown_name
from rankjax.data.readers.files import File, check_shape, library_errors, optional_module
from rankjax.data.readers.headers import HEAD_ROWS, find_header
from rankjax.data.readers.records import Header, Notes, Options
from rankjax.errors import DataError, ignoring, listing, quote

MAX_SHEET_CELLS = 50_000_000
"""The most rows × columns that a worksheet may span."""

_UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_EMPTY_TEXT_RESULT = re.compile(rb't="str"[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)</c>')


def read_workbook(file: File, options: Options, notes: Notes) -> tuple[Header, pd.DataFrame]:
    """Return a worksheet's header, and the cells below it under their row numbers."""
    with library_errors("Excel"), ignoring():  # about styles and extensions, which hold no data
        rows = (_xlsx_rows if file.kind == "xlsx" else _xls_rows)(file, options.sheet, notes)
    filled = [at for at, row in enumerate(rows) if row][:HEAD_ROWS]
    head = [[_as_text(cell) for cell in row] for row in rows[: max(filled, default=0) + 1]]
    header = find_header(head, options, notes)
    width = max(map(len, rows))
    padded = [row + [None] * (width - len(row)) for row in rows[header.start :]]
    cells = pd.DataFrame(padded, columns=range(width), dtype=object)
    cells.index += header.start + 1
    return header, cells.drop(index=list(options.skip_rows or ()), errors="ignore")


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def _width(rows: Iterable[Iterable[object]]) -> int:
    """Return 2 for a table, 1 for lines of text such as a cover note, and 0 for an empty sheet."""
    start = itertools.islice(rows, 1000)
    return min(2, max((sum(c not in (None, "") for c in row) for row in start), default=0))


def _choose(names: list[str], widths: dict[str, int], sheet: str | int | None, notes: Notes) -> str:
    if sheet is None:
        used = [name for name, width in widths.items() if width == max(1, *widths.values())]
        if len(used) > 1:
            raise DataError(
                f"The workbook has several sheets: {listing(used, 20)}. Choose one, as in "
                f"sheet={used[0]!r}."
            )
        sheet = (used or names)[0]
    elif isinstance(sheet, int) and 1 <= sheet <= len(names):
        sheet = names[sheet - 1]
    if not isinstance(sheet, str) or sheet not in names:
        raise unknown_name(sheet, names, "sheet")
    notes.add(f"The sheet {quote(sheet)} was read.")
    return sheet


def _trimmed(rows: Iterable[Iterable[object]]) -> list[list[object]]:
    """Drop the formatted but empty cells that end each row, and the rows that end the sheet."""
    kept: list[list[object]] = []
    width = last = 0
    for cells in rows:
        row = list(cells)
        while row and row[-1] in (None, ""):
            row.pop()
        kept.append(row)
        if row:
            width, last = max(width, len(row)), len(kept)
        check_shape(len(kept) if row else last, width, MAX_SHEET_CELLS)
        check_shape(len(kept), 1, MAX_SHEET_CELLS)
    return kept[:last]


def _xlsx_rows(file: File, sheet: str | int | None, notes: Notes) -> list[list[object]]:
    openpyxl = optional_module("openpyxl", "Excel")
    book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
    try:
        for page in book.worksheets:
            page.reset_dimensions()  # some programs declare a wrong size
        shown = [page for page in book.worksheets if page.sheet_state == "visible"]
        used = {page.title: _width(page.values) for page in shown}
        name = _choose([page.title for page in book.worksheets], used, sheet, notes)
        rows = _trimmed(book[name].values)
    finally:
        book.close()
    with zipfile.ZipFile(io.BytesIO(file.content)) as packed:
        pages = (packed.read(each) for each in packed.namelist() if "worksheets/sheet" in each)
        if any(len(_UNCALCULATED.findall(p)) > len(_EMPTY_TEXT_RESULT.findall(p)) for p in pages):
            notes.doubt(
                "The workbook has formulas with no stored result, which read as blank. Open it "
                "in a spreadsheet program and save it again."
            )
    return rows


def _xls_rows(file: File, sheet: str | int | None, notes: Notes) -> list[list[object]]:
    xlrd = optional_module("xlrd", "Excel")
    book = xlrd.open_workbook(file_contents=file.content, logfile=io.StringIO())
    shown = [page for page in book.sheets() if not page.visibility]
    used = {page.name: _width(map(page.row_values, range(page.nrows))) for page in shown}
    name = _choose(book.sheet_names(), used, sheet, notes)
    cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False, engine="xlrd")
    return _trimmed(cells.where(cells.notna(), None).to_numpy().tolist())
