"""A table in LaTeX, in which every label is plain text."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rankjax.errors import DataError, listing, quote, warn
from rankjax.side_by_side.latex_characters import beyond_pdflatex, latex_text


class Row(NamedTuple):
    """A line of the table. A cell is a number, its stars and its error, each perhaps empty."""

    term: str
    item: str
    cells: list[tuple[str, str, str]]


def latex_table(
    names: Sequence[str],
    parts: Sequence[Sequence[Row]],
    footnotes: Sequence[str],
    caption: str | None,
    label: str | None,
    longtable: bool,
) -> str:
    """Return rows under the fits' names, with a rule after each part and the footnotes below."""
    if label is not None and not (caption and re.fullmatch(r"[\w:.-]+", str(label), re.ASCII)):
        raise DataError(
            f"label={quote(label)} needs a caption, and may hold only letters, digits and : . - _"
        )
    title = [f"\\caption{{{latex_text(caption)}}}" + f"\\label{{{label}}}" * bool(label)]
    title = title if caption else []
    items = [row.item or row.term for rows in parts for row in rows]
    starred = any(cell[1] for rows in parts for row in rows for cell in row.cells)
    column = r"r@{\hspace{2em}}" if starred else "r"  # stars hang to the right of the figures
    layout = ("p{5cm}" if max(map(len, items), default=0) > 28 else "l") + column * len(names)
    head = [r"\hline", _line(["", *map(latex_text, names)]), r"\hline"]
    body = [line for rows in parts if rows for line in (*_lines(rows), r"\hline")]
    below = [
        r"\begin{flushleft}\footnotesize",
        "\\par\n".join(map(latex_text, footnotes)),
        r"\end{flushleft}",
    ]
    if longtable:
        first = [*(rf"{line} \\" for line in title), *head, r"\endfirsthead", *head, r"\endhead"]
        lines = [rf"\begin{{longtable}}{{{layout}}}", *first, *body, r"\end{longtable}", *below]
    else:
        tabular = [rf"\begin{{tabular}}{{{layout}}}", *head, *body, r"\end{tabular}"]
        lines = [r"\begin{table}[htbp]", r"\centering", *title, *tabular, *below, r"\end{table}"]
    latex = "\n".join(lines) + "\n"
    if unset := beyond_pdflatex(latex):
        warn(
            f"pdflatex cannot set {listing(unset)} without a package. Use XeLaTeX or LuaLaTeX "
            "with a font that has these characters, or change the labels."
        )
    return latex


def _lines(rows: Sequence[Row]) -> Iterator[str]:
    for term, item, cells in rows:
        values = [
            _number(value) + rf"\rlap{{$^{{{stars}}}$}}" * bool(stars) for value, stars, _ in cells
        ]
        errors = [f"({_number(error)})" * bool(error) for _, _, error in cells]
        # A star keeps a line on one page with the next.
        if term and item:
            yield rf"\multicolumn{{{len(cells) + 1}}}{{l}}{{\textit{{{latex_text(term)}}}}} \\*"
        yield _line([latex_text(item or term), *values]) + "*" * any(errors)
        if any(errors):
            yield _line(["", *errors])


def _number(text: str) -> str:
    return f"${text.replace(',', '{,}')}$" if text[-1:].isdigit() else text


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
