"""Cells that mark something: yes or no, and best or worst."""

import re

import numpy as np
import pandas as pd

from rankjax.data.spelling import case_key

BEST, WORST = r"\b(?:most|best)\b", r"\b(?:least|worst)\b"
MEANINGS = {1: "best", -1: "worst", 0: "neither"}

_NEITHER = ("0", "-99", "neither")
_FLAGS = {
    **dict.fromkeys(["1", "true", "t", "yes", "y", "x", "chosen", "selected", "checked"], 1.0),
    **dict.fromkeys(["0", "false", "f", "no", "n", "not chosen", "not selected", "unchecked"], 0.0),
}
_FLAGS |= {
    "available": 1.0,
    "shown": 1.0,
    "unavailable": 0.0,
    "not available": 0.0,
    "not shown": 0.0,
}
_GLANCE = 200


def cell_text(cell: object) -> str:
    """Spell a cell alike whether it was read as a number or as text."""
    return case_key(cell).removesuffix(".0")


def worded_mark(cell: object) -> int | None:
    """Read ``Most important`` as 1, ``Worst`` as −1 and 0 as 0; None for any other cell."""
    text = cell_text(cell)
    best, worst = (bool(re.search(side, text)) for side in (BEST, WORST))
    if text in _NEITHER or text == "-1":
        return -(text == "-1")
    return None if best == worst or re.search(r"\d|second|next", text) else best - worst


def holds_scalars(column: pd.Series) -> bool:
    """Whether the cells can be told apart, which the lists of a Parquet file cannot."""
    return column.dtype != object or not any(map(np.ndim, column.dropna().iloc[:5]))


def flags(column: pd.Series) -> np.ndarray | None:
    """Read 1 and 0, or words such as yes and no, with NaN for blanks; None for other columns."""
    if not holds_scalars(column):
        return None
    if any(cell_text(x) not in _FLAGS for x in column.iloc[:_GLANCE].dropna().unique()):
        return None
    codes, cells = pd.factorize(column)
    values = [_FLAGS.get(cell_text(cell)) for cell in cells[:20]]
    return None if None in values or len(cells) > 20 else np.array([*values, np.nan])[codes]
