"""CSV whose text stays text when it is opened in a spreadsheet."""

import csv
import os
import re
from typing import IO

import pandas as pd

# A formula may also start after a semicolon, tab or line break, where a spreadsheet that is set
# to another delimiter begins a new cell.
_FORMULA_START = re.compile(r"""(^|[;\t\r\n])(?=[^\S\t\r\n]*"*[=+\-@＝＋－＠])|^(?=[\t\r\0])""")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def write_csv(
    table: pd.DataFrame | pd.Series,
    target: str | os.PathLike[str] | IO[str],
    *,
    index: bool = False,
) -> None:
    """Write a table, with an apostrophe before any text that a spreadsheet would calculate.

    Numbers are written in full and unquoted, so negative ones stay numbers.

    Args:
        table: The table to write.
        target: A path or an open text file. A path is written as UTF-8 with a byte-order mark,
            without which Excel garbles accents.
        index: Whether to write the row labels as the first columns.
    """
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    if index:
        frame = frame.reset_index(allow_duplicates=True)
    if isinstance(target, str | os.PathLike):
        with open(target, "w", encoding="utf-8-sig", newline="") as file:
            write_csv(frame, file)
        return
    writer = csv.writer(target)
    for level in range(frame.columns.nlevels):
        writer.writerow(map(_cell, frame.columns.get_level_values(level)))
    writer.writerows(map(_cell, row) for row in frame.itertuples(index=False, name=None))


def _cell(value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    text = str(value)
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)
