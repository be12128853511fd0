"""CSV and its relatives. The csv module looks at the first rows, and pandas reads the rest."""

import io
import re
from collections import Counter

import pandas as pd

from rankjax.data.readers.body import Body, split_rows
from rankjax.data.readers.column_names import names_labels
from rankjax.data.readers.files import File, check_shape
from rankjax.data.readers.formats import refuse_markup
from rankjax.data.readers.headers import HEAD_ROWS, find_header
from rankjax.data.readers.margins import blank_rows
from rankjax.data.readers.numbers import is_number, mark_evidence, number_twins
from rankjax.data.readers.records import Header, Notes, Options
from rankjax.data.readers.words import means_missing
from rankjax.errors import DataError

_DELIMITERS = ("\t", ";", "|", ",")
_HEAD_LINES = 5000
_SECTION = re.compile(r"[0-9]+(\.[0-9]{1,2})?|\D*")
_PADDED = re.compile(rb"\.[1-9]0(?!\d)")
_MOST_SECTIONS = 200
_DECLARED = re.compile(rb'"?sep=([^\r\n"])"?[,;\t]*\r?\n', re.IGNORECASE)


def read_delimited(file: File, options: Options, notes: Notes) -> tuple[Header, pd.DataFrame, str]:
    """Return the header, the cells below it under their row numbers, and the delimiter."""
    text = file.content
    refuse_markup(text)
    delimiter = options.delimiter
    if declared := _DECLARED.match(text):
        text, delimiter = b"\n" + text[declared.end() :], delimiter or declared[1].decode()
    if text.startswith(b"```"):
        text = re.sub(rb"(?m)^```.*", b"", text)
    if delimiter is None:
        delimiter = _find_delimiter(text)
        if delimiter != ",":
            notes.add(f"Columns are separated by {delimiter!r}.")
    head, ends = _head(text, delimiter)
    width = max(map(len, head), default=0)
    check_shape(len(head), width)
    header = find_header(head, options, notes)
    body = Body(
        text=text,
        path=file.path if text is file.content else None,
        offset=ends[header.start],
        above=header.start,
        delimiter=delimiter,
        named=max(map(len, head[: header.start]), default=width),
        skipped=frozenset(row for row in options.skip_rows or () if row > header.start),
    )
    body.check(notes)
    width = body.named

    samples = [
        sorted({row[at].strip() for row in head[header.start :] if at < len(row)} - {""})
        for at in range(width)
    ]
    text_columns = {at for at, sample in enumerate(samples) if not _looks_numeric(sample)}
    typed = {at for at, name in enumerate(header.names) if name in (options.text or ())}
    cells = body.read(text_columns, typed)

    # Where pandas chose a type that only the cells' own spelling can settle, read them again.
    numbers = {at for at in range(width) if cells[at].dtype.kind in "iuf"}
    again = {at for at in range(width) if at not in numbers and at not in text_columns}
    again |= {at for at in text_columns if pd.api.types.infer_dtype(cells[at]) != "string"}
    again |= _floats_in_doubt(cells, samples, text, delimiter, options.decimal)
    again |= {
        at
        for at, name in enumerate(header.names)
        if at in numbers and _may_hold_twins(name, cells[at], samples[at], text)
    }
    if len(blank_rows(cells)) and body.has_unanswered_row():
        again |= numbers
    if columns := sorted(again - typed):
        cells[columns] = body.read(text_columns, again | typed)[columns]
    cells.attrs["points"] = any("." in mark_evidence(sample) for sample in samples)
    _blank_unquoted_na(cells, samples, text, delimiter)
    return header, cells, delimiter


def _head(text: bytes, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Return the first rows, and the offset of each."""
    stream = io.BytesIO(text)
    rows, ends, filled = [], [0], 0
    for row in split_rows((line.decode() for line in stream), delimiter):
        check_shape(1, len(row))
        rows.append(row)
        ends.append(stream.tell())
        filled += any(row)
        if filled == HEAD_ROWS or len(rows) == _HEAD_LINES:
            break
    return rows, ends


def _find_delimiter(text: bytes) -> str:
    """Choose the delimiter that gives the most rows one and the same length."""
    start = text[:1_000_000].decode(errors="ignore").encode()
    scores = {}
    for delimiter in _DELIMITERS:
        try:
            rows = [row for row in _head(start, delimiter)[0] if any(map(str.strip, row))]
        except DataError:
            continue
        lengths = Counter(len(row) for row in rows if len(row) > 1)
        if lengths and (lengths.total() > len(rows) / 2 or len(rows[-1]) > 1 < lengths.total()):
            width, count = lengths.most_common(1)[0]
            # Under the wrong delimiter, cells keep the right one and the quotes around it.
            stray = sum('"' in cell for row in rows for cell in row)
            scores[delimiter] = (count, lengths.total(), -stray, width)
    if not scores:
        words = start[:10_000].decode(errors="ignore").split()
        spaced = len(words) > 1.5 * (start[:10_000].strip().count(b"\n") + 1)
        return " " if spaced and sum(map(is_number, words)) > len(words) / 2 else ","
    best = max(scores, key=lambda delimiter: scores[delimiter][:3])
    rivals = [other for other in scores if other != best and scores[other][:3] == scores[best][:3]]
    commas_in_numbers = not re.search(rb"\D,|,\D", start.partition(b"\n")[2][:10_000])
    for rival in rivals:
        if scores[rival][3] >= scores[best][3] and best != "\t" and not commas_in_numbers:
            raise DataError(
                f"Both {best!r} and {rival!r} split the rows evenly. Pass delimiter={best!r} or "
                f"delimiter={rival!r}."
            )
    return best


def _looks_numeric(cells: list[str]) -> bool:
    """Whether pandas may read the column as numbers; floats would round long identifiers."""
    values = [cell for cell in cells if not means_missing(cell)]
    return bool(values or not cells) and all(
        is_number(cell) and "," not in cell and not (len(cell) > 15 and cell.isdigit())
        for cell in values
    )


def _may_hold_twins(name: str, column: pd.Series, sample: list[str], text: bytes) -> bool:
    """Whether pandas may have made one number of the labels 4.1 and 4.10."""
    if column.dtype.kind != "f":
        return False
    if number_twins(sample):
        return True
    labelled = names_labels(name)
    if not all(map(_SECTION.fullmatch, sample)) or not (sample or labelled):
        return False
    labels = column.dropna().unique()
    if labelled:  # its twin may stand in another column
        return bool((labels % 1 > 0).any()) and _PADDED.search(text) is not None
    tenths = [f"{x}0" for x in labels[:_MOST_SECTIONS].tolist() if str(x).endswith(".1")]
    if not tenths or len(labels) > _MOST_SECTIONS:
        return False
    # Starting from the point keeps the search quick.
    ends = (rf"(?<=[^\d.]{re.escape(label)})" for label in tenths)
    return re.search(rf"\.10(?!\d)(?:{'|'.join(ends)})".encode(), text) is not None


def _floats_in_doubt(
    cells: pd.DataFrame, samples: list[list[str]], text: bytes, delimiter: str, decimal: str | None
) -> set[int]:
    """Return the columns in which a point may separate thousands."""
    floats = {at for at in cells.columns if cells[at].dtype.kind == "f"}
    if decimal is not None or delimiter == ",":
        return floats if decimal == "," else set()
    unproven = {at for at in floats if "." not in mark_evidence(samples[at])}
    return unproven if unproven and re.search(rb"\.\d{3}\b", text) else set()


def _blank_unquoted_na(
    cells: pd.DataFrame, samples: list[list[str]], text: bytes, delimiter: str
) -> None:
    """R quotes every label, so that a bare NA among quoted labels is a missing value."""
    if b'"' not in text:
        return
    start = text[:1_000_000]
    for at, sample in enumerate(samples):
        plain = [cell for cell in sample[:20] if cell != "NA" and delimiter not in cell]
        if cells[at].dtype.kind in "iuf" or not plain:
            continue
        if all(f'"{cell}"'.encode() in start for cell in plain):
            bare = cells[at] == "NA"
            if bare.any() and b'"NA"' not in text:
                cells[at] = cells[at].mask(bare)
