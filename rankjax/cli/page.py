"""The page that ``--out`` writes: a result's own, in the command's words."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rankjax import __version__
from rankjax.cli.wording import in_flags, reworded
from rankjax.inference.report import Result, Summary
from rankjax.reports.contents import Contents
from rankjax.reports.figures import drawn
from rankjax.reports.page import render


class Invocation(NamedTuple):
    """What was typed, the flag of each option, and the warnings so far."""

    line: str
    flags: Mapping[str, str]
    warned: list[str]


def command_page(
    run: Invocation,
    result: Result,
    reading: Sequence[str],
    sections: Sequence[str],
    figures: Mapping[str, Any],
) -> str:
    """Show all that the command printed and drew."""

    own = result._report()
    reports = [each._source for each in sections if isinstance(each, Summary)]
    page = Contents(title=own.title, code=run.line, versions=[__version__])
    page.remarks = [each for each in sections if not isinstance(each, Summary)]
    if page.remarks:  # a story in plain text, whose tables stay in their place
        page.remarks, reports = ["\n\n".join(sections)], []
    page.parts = [each for each in reports if not each.is_check]
    page.checks = [each for each in reports if each.is_check]
    if own.title not in (each.title for each in reports):
        page.parts.append(own)
    page.add_tables(result)
    if not page.checks:
        page.add_check(result, None, "To add it, pass --check.")
    for name, figure in figures.items():
        place = page.check_figures if name == "check" else page.figures
        place.append(drawn(figure, name.replace("-", " ").capitalize().replace("Bic", "BIC")))
    page.parts = [reworded(each, run.flags) for each in page.parts]
    page.checks = [reworded(each, run.flags) for each in page.checks]
    page.reading = [in_flags(line, run.flags) for line in reading]
    page.omitted = [in_flags(line, run.flags) for line in page.omitted]
    page.unchecked = in_flags(page.unchecked, run.flags)
    page.warnings = list(run.warned)
    return render(page)
