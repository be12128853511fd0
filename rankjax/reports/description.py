"""What every result shows: one description, rendered as text or as notebook HTML."""

import html
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from rankjax.console_text import for_console

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 100
_TABLE_WIDTH = 120


@dataclass(frozen=True)
class Report:
    """A title, what was fitted on what, captioned tables, and reasons for caution."""

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()
    is_check: bool = False  # a check of fit, which a page shows apart

    def text(self, max_rows: int | None = None, spell: Callable[[str], str] = str) -> str:
        """Render for a terminal. ``spell`` changes each piece of text before it is aligned."""
        lines = [spell(self.title), "=" * min(len(spell(self.title)), _WIDTH)]
        indent = max((len(spell(name)) for name in self.facts), default=0) + 2
        for name, value in self.facts.items():
            lines.append(_wrap(spell(value), f"{spell(name)}:".ljust(indent)))
        for caption, table in self.tables.items():
            body = _table_text(_respelt(formatted(table, max_rows), spell))
            lines += ["", caption, body] if caption else ["", body]
        if self.notes:
            lines += ["", *(_wrap(spell(note), "Note: ") for note in self.notes)]
        return spell("\n".join(lines))

    def for_console(self, max_rows: int | None = None) -> str:
        """Render in the characters that standard output can print."""
        text = self.text(max_rows)
        return text if for_console(text) == text else self.text(max_rows, for_console)

    def html(self, max_rows: int | None = None) -> str:
        """Render for a notebook. Labels from the data stay text, also for MathJax."""
        escape = html.escape
        facts = "".join(
            f'<tr><th style="text-align:left">{escape(name)}</th>'
            f'<td style="text-align:left">{escape(value)}</td></tr>'
            for name, value in self.facts.items()
        )
        parts = [f"<h4>{escape(self.title)}</h4>", f"<table>{facts}</table>"]
        for caption, table in self.tables.items():
            parts += [f"<p><b>{escape(caption)}</b></p>", formatted(table, max_rows).to_html()]
        parts += [f"<p><i>Note:</i> {escape(note)}</p>" for note in self.notes]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


@dataclass(frozen=True, kw_only=True)
class Extras:
    """What a result's page adds to its summary. Each part is made only when the page is.

    Attributes:
        reading: Lines that describe the data.
        parts: Results inside this one, which the page shows whole.
        figures: Those beside the ``plot`` methods, which the page finds by itself.
        check: Checks the fit by simulation.
        check_load: The answers × items of one simulated sample.
    """

    reading: Sequence[str] = ()
    parts: Sequence["Reported"] = ()
    tables: Mapping[str, Callable[[], pd.DataFrame]] = field(default_factory=dict)
    figures: Mapping[str, Callable[[], "Figure"]] = field(default_factory=dict)
    check: Callable[[], "Reported"] | None = None
    check_load: float = 0.0


class Reported(Protocol):
    """What a page needs of a result."""

    def _report(self) -> Report: ...

    def _extras(self) -> Extras: ...


def format_count(count: float) -> str:
    """Write a number of rows or a sum of weights."""
    return f"{count:,.0f}" if abs(count - round(count)) < 1e-6 else f"{count:,.2f}"


def format_pvalue(pvalue: float) -> str:
    """Write a p-value without rounding a small one to zero."""
    if pvalue < 1e-300:
        return "<1e-300"
    return f"{pvalue:.1e}" if pvalue < 1e-4 else f"{pvalue:.4f}"


def _wrap(text: str, lead: str) -> str:
    wrapped = textwrap.fill(text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead))
    return wrapped or lead


def _respelt(table: pd.DataFrame, spell: Callable[[str], str]) -> pd.DataFrame:
    def label(value: object) -> object:
        return spell(value) if isinstance(value, str) else value

    if spell is str:
        return table
    table = table.map(spell).rename(index=label, columns=label)
    return table.rename_axis(index=label, columns=label)


def _table_text(table: pd.DataFrame) -> str:
    """Keep a row's figures on one line: long outer labels become headings above their rows."""
    lines = table.to_string().split("\n")
    if max(map(len, lines)) <= _TABLE_WIDTH:
        return "\n".join(lines)
    if table.index.nlevels > 1 and len(table):
        inner = table.index.get_level_values(-1).map(lambda label: f"  {label}")
        lines = table.set_axis(inner).rename_axis(None).to_string().split("\n")
        if len(lines) - len(table) == table.columns.nlevels:  # no label has a line break
            outer = [", ".join(map(str, key[:-1])) for key in table.index]
            shown = lines[: -len(table)]
            for at, line in enumerate(lines[-len(table) :]):
                shown += [line] if at and outer[at] == outer[at - 1] else [outer[at], line]
            lines = shown
    if max(map(len, lines)) <= _TABLE_WIDTH + 40:
        return "\n".join(lines)
    return table.to_string(line_width=_TABLE_WIDTH)


def formatted(table: pd.DataFrame, max_rows: int | None) -> pd.DataFrame:
    """Turn a table's values into text, with a last row that counts any that were cut."""
    cut = max_rows is not None and len(table) > max_rows
    shown = table.iloc[:max_rows] if cut else table
    cells = {at: _format_column(shown.iloc[:, at]) for at in range(shown.shape[1])}
    text = pd.DataFrame(cells, index=shown.index).set_axis(shown.columns, axis=1)
    if cut:
        label = [f"({len(table) - len(shown):,} more)", *[""] * (text.index.nlevels - 1)]
        index = pd.Index([tuple(label) if len(label) > 1 else label[0]])
        more = pd.DataFrame("...", index=index.set_names(text.index.names), columns=text.columns)
        text = pd.concat([text, more])
    return text


def _format_column(column: pd.Series) -> list[str]:
    if column.dtype.kind != "f":
        return ["" if pd.isna(value) is True else str(value) for value in column]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if "pvalue" in str(column.name):
        return ["" if np.isnan(value) else format_pvalue(value) for value in values]
    if column.name == "size" and np.isfinite(values).all():
        return list(map(format_count, values))
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    if 1e-10 < largest < 1e-3 or largest >= 1e12:
        style = ".3e"
    else:
        style = "z.4f" if largest < 1e3 else "z,.2f"
    return ["" if np.isnan(value) else format(value, style) for value in values]
