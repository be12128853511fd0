"""Text and tables as HTML. Whatever came from the data passes through ``escaped``."""

import html
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from rankjax.reports.description import formatted

MAX_ROWS = 300
MAX_COLUMNS = 40
"""The most of one table that a page shows."""

_PAPER_WIDTH = 100  # characters of a table across a printed page
_LABEL_WIDTH = 22  # a longer label wraps
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """Spell out control characters, and those that would turn the text round them backwards."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def escaped(value: object) -> str:
    """Return a value as text that no browser reads as markup."""
    return html.escape(printable(str(value)))


def bullets(lines: Sequence[str]) -> str:
    """Return a list, or nothing if there are no lines."""
    return f"<ul>{''.join(f'<li>{escaped(line)}</li>' for line in lines)}</ul>" if lines else ""


def definitions(facts: Mapping[str, str]) -> str:
    """Return names beside their values."""
    pairs = (f"<dt>{escaped(name)}</dt><dd>{escaped(value)}</dd>" for name, value in facts.items())
    return f"<dl>{''.join(pairs)}</dl>" if facts else ""


def table(whole: pd.DataFrame, caption: str) -> str:
    """Return a table in pieces that each fit across a sheet of paper, and say what was cut."""
    shown = formatted(whole.iloc[:MAX_ROWS, :MAX_COLUMNS], None)
    pieces = [
        _piece(shown.iloc[:, columns], f"{caption} (continued)".strip() if at else caption)
        for at, columns in enumerate(_columns_across(shown))
    ]
    cut = [
        f"{kept:,} of {count:,} {what}"
        for kept, count, what in zip(shown.shape, whole.shape, ("rows", "columns"), strict=True)
        if kept < count
    ]
    if cut:
        pieces.append(f'<p class="aside">This shows the first {" and ".join(cut)}.</p>')
    return "\n".join(pieces)


def _columns_across(shown: pd.DataFrame) -> Iterator[slice]:
    keys = [_levels(key, shown.index) for key in shown.index]
    labels = sum(min(max(map(len, level)), _LABEL_WIDTH) + 2 for level in zip(*keys, strict=True))
    room, start, used = max(_PAPER_WIDTH - labels, 40), 0, 0
    for at, name in enumerate(shown.columns):
        words = [*" ".join(_levels(name, shown.columns)).split(), *shown.iloc[:, at]]
        width = min(max(map(len, words), default=0), _LABEL_WIDTH) + 2
        if used and used + width > room:
            yield slice(start, at)
            start, used = at, 0
        used += width
    yield slice(start, None)


def _levels(key: Any, index: pd.Index) -> list[str]:
    parts = key if isinstance(index, pd.MultiIndex) else (key,)
    return [f"{part:.10g}" if isinstance(part, float) else str(part) for part in parts]


def _piece(shown: pd.DataFrame, caption: str) -> str:
    index, columns = shown.index, shown.columns
    names = "".join(_heading("" if name is None else name, "col") for name in index.names)
    across = ", ".join(str(name) for name in columns.names if name is not None)
    tops = "".join(_top(_levels(key, columns)) for key in columns)
    head = f"<tr>{names}{tops}</tr>"
    if across:
        over = f'<th colspan="{len(columns)}" class="over">{escaped(across)}</th>'
        head = f'<tr><td colspan="{index.nlevels}"></td>{over}</tr>{head}'
    rows: list[str] = []
    before: list[str] = []
    for key, values in zip(index, shown.to_numpy(), strict=True):
        labels = _levels(key, index)
        same = next(
            (at for at, old in enumerate(before[:-1]) if old != labels[at]), len(before) - 1
        )
        # A repeated label is faint and not absent, since its first row may be on another sheet.
        cells = [_heading(label, "row", at < same) for at, label in enumerate(labels)]
        cells += [f"<td>{escaped(value)}</td>" for value in values]
        opening = '<tr class="group">' if before and same < len(labels) - 1 else "<tr>"
        rows.append(f"{opening}{''.join(cells)}</tr>")
        before = labels
    title = f"<caption>{escaped(caption)}</caption>" if caption else ""
    body, short = "\n".join(rows), " short" * (len(rows) <= 20)
    return (
        f'<div class="scroll{short}" tabindex="0"><table>{title}<thead>{head}</thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )


def _top(labels: Sequence[str]) -> str:
    kind = "figure" + " long" * (max(map(len, labels)) > _LABEL_WIDTH)
    return f'<th scope="col" class="{kind}">{"<br>".join(map(escaped, labels))}</th>'


def _heading(label: object, scope: str, repeated: bool = False) -> str:
    kinds = ["again"] * repeated + ["long"] * (len(str(label)) > _LABEL_WIDTH)
    kind = f' class="{" ".join(kinds)}"' if kinds else ""
    return f'<th scope="{scope}"{kind}>{escaped(label)}</th>'
