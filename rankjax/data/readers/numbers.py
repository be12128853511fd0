"""Numbers written with either decimal mark, and with or without thousands separators."""

import re
import unicodedata
from collections.abc import Iterable
from numbers import Real

MARKS = (".", ",")
_SECTION = re.compile(r"[0-9]+[.,][1-9]0")
_INFINITIES = {sign + word for sign in ("", "-") for word in ("inf", "Inf", "Infinity")}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d{{0,2}}(?:[ '’]\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d{{1,3}})?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}


def read_number(cell: object, decimal: str) -> float | None:
    """Return the cell's value under this decimal mark, or None if it is not a number."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, Real) and not isinstance(cell, bool) else None
    if cell.isascii() and cell.isdigit():
        return float(cell)
    if not cell.isascii() and not re.search("[²³¹⁰-₉①-⑳]", cell):
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if not _PATTERNS[decimal].fullmatch(cell):
        return float(cell) if cell in _INFINITIES else None
    return float(cell.translate(_TO_PLAIN[decimal]))


def is_number(cell: object) -> bool:
    """Whether the cell is a number under either mark."""
    return any(read_number(cell, mark) is not None for mark in MARKS)


def mark_evidence(cells: Iterable[object]) -> dict[str, str]:
    """Map each mark to a cell that only it reads, and ``"?"`` to a cell that both read."""
    found: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark in MARKS if read_number(cell, mark) is not None]
            if marks:
                found.setdefault(marks[0] if len(marks) == 1 else "?", cell)
    return found


def number_twins(cells: Iterable[object]) -> tuple[str, str] | None:
    """Return two cells such as ``4.1`` and ``4.10``, which differ as labels but not as numbers."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    padded = sorted(text for text in texts if text[-1:] == "0" and _SECTION.fullmatch(text))
    return next(((text[:-1], text) for text in padded if text[:-1] in texts), None)
