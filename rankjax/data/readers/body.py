"""The rows of a text file: pandas reads them, and the csv module finds the faults it hides."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from rankjax.data.readers.files import check_shape
from rankjax.data.readers.records import Notes
from rankjax.errors import DataError, ignoring, quote

_QUICK_MISSING = ["", " ", "NA", "N/A", "n/a", "NaN", "nan", "NULL", ".", "#N/A"]


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Split lines into rows of cells."""
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise DataError(
            f"The file is not valid CSV ({error}). Look for a quotation mark that is never closed."
        ) from None


@dataclass(frozen=True, kw_only=True)
class Body:
    """The text from ``offset`` on, which follows ``above`` rows and has ``named`` columns."""

    text: bytes
    path: Path | None
    offset: int
    above: int
    delimiter: str
    named: int
    skipped: frozenset[int]

    def check(self, notes: Notes) -> None:
        """Find uneven rows, which pandas would pad, or sometimes cut, without a word."""
        check_shape(self._lines, self.named)
        if self._is_even and not self._breaks_in_cells:
            return
        short, merged = [], []
        for number, row in self._rows():
            if len(row) > self.named and (extra := "".join(row[self.named :]).strip()):
                raise DataError(
                    f"Row {number:,} has {len(row):,} cells but the header has {self.named:,}, "
                    f"which leaves {quote(extra)} without a column. Put quotes round cells that "
                    f"hold {self.delimiter!r}, name every column, or pass delimiter=, header= or "
                    f"skip_rows=[{number}]."
                )
            if len(row) < self.named and any(map(str.strip, row)):
                short.append(number)
            if self._breaks_in_cells and any(map(self._holds_rows, row)):
                merged.append(number)
        if short:
            notes.doubt(
                f"Row {short[0]:,} has fewer cells than the header (such rows: {len(short):,}). "
                "Its last columns were read as blank; check that no cell is lost or shifted."
            )
        if merged:
            notes.doubt(
                f"A quoted cell in row {merged[0]:,} seems to hold whole rows. Check for a stray "
                "quotation mark."
            )

    def read(self, words: set[int], verbatim: set[int]) -> pd.DataFrame:
        """Read every row under its number. Only a blank is missing in the columns named."""
        # Given a path, recent versions of pandas read on several cores.
        whole = self._is_even and not self.skipped and self.path is not None
        whole = whole and self.text.count(b"\n", 0, self.offset) == self.above
        skip = [number - self.above - 1 for number in self.skipped] or None
        columns, kept = range(self._longest), words | verbatim
        try:
            with ignoring(pd.errors.DtypeWarning):  # these are read again
                frame = pd.read_csv(
                    self.path if whole else self._stream(),
                    skiprows=self.above if whole else skip,
                    sep=self.delimiter,
                    header=None,
                    names=columns,
                    index_col=False,
                    dtype=dict.fromkeys(verbatim, str) or None,
                    keep_default_na=False,
                    na_values={at: [""] if at in kept else _QUICK_MISSING for at in columns},
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    compression=None,
                )
        except pd.errors.ParserError as error:
            found = re.search(r"string starting at row (\d+)", str(error))
            first = 1 if whole else self.above + 1
            where = f"row {int(found[1]) + first:,}" if found else "the file"
            raise DataError(
                f"A quotation mark in {where} is never closed. Close or remove it."
            ) from None
        numbers = pd.RangeIndex(self.above + 1, self.above + 1 + len(frame) + len(self.skipped))
        frame.index = numbers.difference(sorted(self.skipped))[: len(frame)]
        return frame if self._longest == self.named else frame.iloc[:, : self.named].copy()

    def has_unanswered_row(self) -> bool:
        """Whether a row holds nothing but words for "missing"."""
        word = "|".join(re.escape(word) for word in _QUICK_MISSING if word.strip())
        gap = rf'[{re.escape(self.delimiter)}" \r]*+'
        row = re.compile(rf"\n{gap}(?:(?:{word}){gap})++(?:\n|$)".encode())
        return row.search(self.text, max(self.offset - 1, 0)) is not None

    @cached_property
    def _outline(self) -> bytes:
        """The text reduced to its delimiters, quotes and line ends."""
        others = bytes(set(range(256)) - {ord(self.delimiter), ord('"'), ord("\n")})
        above = len(self.text[: self.offset].translate(None, others))
        outline = self.text.translate(None, others)[above:]
        return outline if self.text.endswith(b"\n") else outline + b"\n"

    @cached_property
    def _lines(self) -> int:
        return int(np.count_nonzero(np.frombuffer(self._outline, dtype=np.uint8) == ord("\n")))

    @cached_property
    def _unquoted(self) -> bytes:
        if b'"' not in self._outline:
            return self._outline
        marks = np.frombuffer(self._outline, dtype=np.uint8)
        quotes = marks == ord('"')
        return marks[~(np.logical_xor.accumulate(quotes) | quotes)].tobytes()

    @cached_property
    def _is_even(self) -> bool:
        row = self.delimiter.encode() * (self.named - 1) + b"\n"
        end = self.text[-1000:]
        empty_lines = max(end[len(end.rstrip(b"\r\n")) :].count(b"\n") - 1, 0)
        rows = self._unquoted[: len(self._unquoted) - empty_lines]
        return rows == row * (len(rows) // len(row))

    @cached_property
    def _breaks_in_cells(self) -> bool:
        quoted = self._unquoted is not self._outline
        return quoted and self._unquoted.count(b"\n") != self._lines

    @cached_property
    def _longest(self) -> int:
        """The most cells in a row, counting empty ones past the last column."""
        lengths = () if self._is_even else (len(row) for _, row in self._rows())
        longest = max(self.named, max(lengths, default=0))
        check_shape(self._lines, longest)
        return longest

    def _holds_rows(self, cell: str) -> bool:
        return "\n" in cell and cell.count(self.delimiter) >= max(1, self.named - 1)

    def _stream(self) -> io.BytesIO:
        stream = io.BytesIO(self.text)
        stream.seek(self.offset)
        return stream

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = io.TextIOWrapper(self._stream(), encoding="utf-8", newline="")
        numbered = enumerate(split_rows(lines, self.delimiter), self.above + 1)
        return ((number, row) for number, row in numbered if number not in self.skipped)
