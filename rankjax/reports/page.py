"""Lay a report's contents out as one HTML document."""

import itertools
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from importlib.resources import files

from rankjax import __version__
from rankjax.reports import markup
from rankjax.reports.contents import Contents, distinct
from rankjax.reports.description import Report
from rankjax.reports.figures import Drawing
from rankjax.reports.markup import bullets, definitions, escaped

# The browser itself refuses to run a script or to fetch anything.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
# Facts under any other name describe the model.
_OF_DATA = {"Rows", "Respondents", "Sample", "Data", "Matrix", "Items", "Groups", "Weights"}
_OF_FIT = {"Fit", "Deviance", "Converged", "Search", "Entropy", "Residual Q", "Explained", "R²"}
_LONGEST_LINE = 700
_UNKNOWN_CALL = (
    "The call was not recorded, as for a result of rankjax 0.1.0. The model above says what was "
    "computed; run it again for a report with its code."
)


def render(contents: Contents) -> str:
    """Return the whole document."""
    reports = [*contents.parts, *contents.checks]
    warnings = distinct([*contents.warnings, *(note for each in reports for note in each.notes)])
    numbers = itertools.count(1)
    sections = {
        "Overview": "".join(f"<pre>{escaped(text)}</pre>" for text in contents.remarks),
        "Warnings": f'<div class="caution">{bullets(warnings)}</div>' * bool(warnings)
        or "<p>There were none.</p>",
        "Data": _data(contents),
        "Model": _by_part(contents, lambda part: definitions(_model_facts(contents, part))),
        "Figures": _figures(contents.figures, numbers) + _asides(contents.omitted),
        "Tables": _all_tables(contents),
        "Fit": _fit(contents, numbers),
        "Code": _code(contents),
    }
    shown = {name: body for name, body in sections.items() if body}
    links = " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in shown)
    body = "\n".join(
        f'<section id="{name.lower()}"><h2>{name}</h2>\n{inside}</section>'
        for name, inside in shown.items()
    )
    title, style = escaped(contents.title), (files(__package__) / "page.css").read_text("utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n"
        f"<header><h1>{title}</h1><nav>{links}</nav></header>\n<main>\n{body}\n</main>\n"
        f"<footer>Written by rankjax {__version__}.</footer>\n</body>\n</html>\n"
    )


def _data_facts(contents: Contents) -> dict[str, str]:
    facts: dict[str, str] = {}
    for part in contents.parts:
        facts |= {name: part.facts[name] for name in part.facts if name in _OF_DATA - facts.keys()}
    return facts


def _model_facts(contents: Contents, part: Report) -> dict[str, str]:
    """A part that used other rows than the first says so among its own facts."""
    stated = _data_facts(contents)
    return {
        name: value
        for name, value in part.facts.items()
        if name not in _OF_FIT and stated.get(name) != value
    }


def _data(contents: Contents) -> str:
    lines = distinct(contents.reading)
    lines = [textwrap.shorten(line, _LONGEST_LINE, placeholder=" … (cut)") for line in lines]
    return definitions(_data_facts(contents)) + bullets(lines)


def _by_part(contents: Contents, write: Callable[[Report], str]) -> str:
    """Put a part's title over its share of a section, unless the page's title says it all."""
    titles = distinct(part.title for part in contents.parts)
    named = titles != [contents.title]
    return "\n".join(
        f"<h3>{escaped(part.title)}</h3>" * (named and bool(part.title)) + inside
        for part in contents.parts
        if (inside := write(part))
    )


def _tables(part: Report) -> str:
    return "\n".join(markup.table(table, caption) for caption, table in part.tables.items())


def _all_tables(contents: Contents) -> str:
    # Summaries give intervals at the default level. A check states the level of its ranges.
    has_intervals = any(
        {"estimate", "worth", "share"} & set(table.columns) and "lower" in table.columns
        for part in contents.parts
        for table in part.tables.values()
    )
    level = ["The columns lower and upper are the ends of 95% intervals."] * has_intervals
    return _asides(level) + _by_part(contents, _tables)


def _fit(contents: Contents, numbers: Iterator[int]) -> str:
    def facts(part: Report) -> str:
        return definitions({name: part.facts[name] for name in part.facts if name in _OF_FIT})

    checks = (
        f"<h3>{escaped(check.title)}</h3>{definitions(check.facts)}{_tables(check)}"
        for check in contents.checks
    )
    drawn = _figures(contents.check_figures, numbers)
    return _by_part(contents, facts) + "".join(checks) + drawn + _asides([contents.unchecked])


def _figures(drawings: Sequence[Drawing], numbers: Iterator[int]) -> str:
    return "\n".join(_figure(each, next(numbers)) for each in drawings)


def _figure(drawing: Drawing, number: int) -> str:
    # Each figure's ids are its own. A label cannot match, as its "<" is escaped.
    def own_ids(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|href="#|url\(#)', rf"\1f{number}-", tag[0])

    svg, name = re.sub(r"<[^>]*>", own_ids, drawing.svg), escaped(drawing.name)
    return (
        f'<figure><div class="scroll" tabindex="0" role="img" aria-label="{name}" '
        f'style="--width: {drawing.inches:.2f}in">{svg}</div>'
        f"<figcaption>Figure {number}. {name}</figcaption></figure>"
    )


def _code(contents: Contents) -> str:
    if not contents.code:
        return f"<p>{_UNKNOWN_CALL}</p>"
    ran = (
        f"It ran with rankjax {' and '.join(contents.versions)}. Other options had their defaults."
    )
    return f"<pre><code>{escaped(contents.code)}</code></pre>{_asides([ran])}"


def _asides(lines: Sequence[str]) -> str:
    return "".join(f'<p class="aside">{escaped(line)}</p>' for line in distinct(lines))
