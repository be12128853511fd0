"""Files that declare their own types: SPSS, Stata, SAS and Parquet."""

import io
import re
import tempfile
from collections.abc import Hashable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from rankjax.data.readers import cells
from rankjax.data.readers.exports import bracketed_parts
from rankjax.data.readers.files import File, check_shape, library_errors, optional_module
from rankjax.data.readers.records import Notes, Options, Sheet
from rankjax.data.readers.words import tidy
from rankjax.errors import listing, quote

_NO_ANSWER = re.compile(
    r"refus|don.?t know|do not know|no answer|not (asked|applicable|answered)|missing|^(dk|n/?a)$",
    re.IGNORECASE,
)
_PROGRAMS = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}
_DAY = 86_400
_DATE_RANGE = ("0001-01-01", "10000-01-01")
# For each program its first day, and the seconds in a unit of each format of dates.
_CALENDARS = {
    "SPSS": ("1582-10-14", {r"[AEJS]?DATE|YMDHMS": 1.0}),
    "Stata": ("1960-01-01", {r"%-?t[cC]": 0.001, r"%-?t?d": _DAY}),
    "SAS": (
        "1960-01-01",
        {
            r"DATETIME|DATEAMPM|MDYAMPM|(E|B|IS)8601DT": 1.0,
            r"DATE|WEEKDATE|MMDDYY|DDMMYY|YYMMDD|(E|B|IS)8601DA": _DAY,
        },
    ),
}


def read_parquet(file: File, options: Options, notes: Notes) -> Sheet:
    """Read a Parquet file with its types as they are."""
    options.allow_only("a Parquet file", "missing")
    parquet = optional_module("pyarrow.parquet", "Parquet")
    with library_errors("Parquet"):
        source = parquet.ParquetFile(io.BytesIO(file.content))
        check_shape(source.metadata.num_rows, source.metadata.num_columns)
        frame = source.read().to_pandas()
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    frame.index += options.file_rows
    parts = bracketed_parts([str(name) for name in frame.columns])
    return Sheet(
        frame=cells.blank_codes(frame, options.missing, notes),
        parts={frame.columns[at]: part for at, part in parts.items()},
    )


def read_labelled(file: File, options: Options, notes: Notes) -> Sheet:
    """Read SPSS, Stata or SAS, with value labels as categories and declared gaps blank."""
    kind = _PROGRAMS[file.kind]
    coded = () if file.kind == "por" else ("encoding",)
    options.allow_only(f"{kind} files", *coded, "missing", "value_labels")
    reader = getattr(optional_module("pyreadstat", kind), f"read_{file.kind}")
    # Older versions of pyreadstat take only a path, and the bytes may come from an archive.
    with library_errors(kind), tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"data.{file.kind}")
        copy.write_bytes(file.content)
        read = partial(reader, str(copy), **dict.fromkeys(coded, options.encoding))
        _, meta = read(metadataonly=True)
        check_shape(meta.number_rows or 0, meta.number_columns)
        try:
            frame, meta = read()
        except (OverflowError, ValueError):  # a date that no calendar holds
            frame, meta = read(disable_datetime_conversion=True)
            _convert_dates(frame, meta.original_variable_types, kind, options.file_rows, notes)
    frame.index += options.file_rows
    notes.add(f"{kind} file: the values that it declares missing are blank.")
    labels = {} if options.value_labels is False else meta.variable_value_labels
    frame = cells.blank_codes(frame, options.missing, notes)
    codes = {}
    for name in frame.columns:
        column = frame[name].infer_objects()
        if column.dtype.kind == "f":
            column = cells.whole_if_possible(column)
        elif pd.api.types.infer_dtype(column) == "string":
            column = cells.clean_labels(column, options.merge_labels, notes)
        if name in labels and (named := _with_labels(column, labels[name], notes)) is not None:
            codes[name], column = column, named
        frame[name] = column
    if codes:
        notes.add(f"Value labels replace the codes of {listing(codes)}; see value_labels=.")
        frame = cells.blank_codes(frame, options.missing, notes)
    aliases = {name: tidy(text) for name, text in meta.column_names_to_labels.items() if text}
    parts = bracketed_parts([aliases.get(name, "") for name in frame.columns])
    return Sheet(
        frame=frame,
        parts={frame.columns[at]: part for at, part in parts.items()},
        aliases=aliases,
        codes=codes,
        value_labels=meta.variable_value_labels,
    )


def _convert_dates(
    frame: pd.DataFrame, formats: dict[str, str], program: str, first_row: int, notes: Notes
) -> None:
    """Turn the columns of dates from numbers into dates, with a blank for an impossible one."""
    start, units = _CALENDARS[program]
    origin = np.datetime64(start, "us")
    low, high = ((np.datetime64(day) - origin) / np.timedelta64(1, "s") for day in _DATE_RANGE)
    for name, written in formats.items():
        unit = next((units[form] for form in units if re.match(form, written or "")), None)
        if unit is None or frame[name].dtype.kind == "O":
            if re.match(r"D?TIME", written or ""):
                notes.add(f"Column {quote(name)} holds times, which stay as seconds.")
            continue
        seconds = frame[name].to_numpy(dtype=float) * unit
        bad = (seconds < low) | (seconds >= high)
        frame[name] = origin + np.rint(np.where(bad, np.nan, seconds) * 1e6).astype("m8[us]")
        if bad.any():
            notes.doubt(
                f"Column {quote(name)} holds impossible dates, which were read as missing: "
                f"{bad.sum():,}, the first in row {bad.argmax() + first_row}."
            )


def _with_labels(column: pd.Series, labels: dict[Hashable, str], notes: Notes) -> pd.Series | None:
    """Return the labels in the order of their codes, or None if a value has no label."""
    values = sorted(column.dropna().unique())
    names = {value: tidy(labels[value]) for value in values if tidy(labels.get(value, ""))}
    if len(names) == len(values) > 0:
        kind = pd.CategoricalDtype(list(dict.fromkeys(names.values())))
        return column.map(names).astype(kind)
    for value, name in names.items():
        if _NO_ANSWER.search(name):
            notes.doubt(
                f"Column {quote(column.name)} keeps the value {quote(value)}, labelled "
                f"{quote(name)} but not declared missing. To blank it, pass "
                f"missing={{{column.name!r}: [{quote(value)}]}}."
            )
    if names:
        notes.add(f"Column {quote(column.name)} keeps its codes, since only some have labels.")
    return None
