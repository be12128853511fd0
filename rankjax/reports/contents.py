"""Gather what a page shows from any result."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from rankjax.errors import DataError, heard, message_of
from rankjax.recipes import recipe_of
from rankjax.reports.description import Report, Reported
from rankjax.reports.figures import Drawing, drawn
from rankjax.reports.script import script, steps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")

MAX_CHECK_LOAD = 200_000
"""The most answers × items that a page checks by simulation without being asked."""


@dataclass(kw_only=True)
class Contents:
    """The parts of a page, as plain text and tables.

    Attributes:
        remarks: Preformatted text that opens the page.
        omitted: What could not be made, and why.
        code: A Python script or a command line; empty if the call is not known.
        versions: The releases that ran the code.
    """

    title: str = ""
    reading: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    parts: list[Report] = field(default_factory=list)
    figures: list[Drawing] = field(default_factory=list)
    checks: list[Report] = field(default_factory=list)
    check_figures: list[Drawing] = field(default_factory=list)
    unchecked: str = ""
    omitted: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    code: str = ""
    versions: list[str] = field(default_factory=list)

    def add_tables(self, result: Reported) -> None:
        """Add the tables that a result has beyond its summary."""
        if tables := dict(self._made(result._extras().tables, "table")):
            self.parts.append(Report("", tables=tables))

    def add_check(self, result: Reported, asked: bool | None, remedy: str) -> None:
        """Check a fit by simulation, if it has such a check. ``remedy`` says how to ask for it."""
        extras = result._extras()
        if extras.check is None:
            return
        if asked is False or (asked is None and extras.check_load > MAX_CHECK_LOAD):
            cause = "" if asked is False else ", as it takes long on these data"
            self.unchecked = f"The fit was not checked by simulation{cause}. {remedy}"
            return
        try:
            self.show_check(extras.check())
        except DataError as error:
            self.unchecked = "The fit could not be checked by simulation. " + message_of(error)

    def show_check(self, check: Reported) -> None:
        """Add a check that has been run."""
        self.checks.append(check._report())
        self.check_figures += self._drawings(check)

    def _drawings(self, result: Reported) -> list[Drawing]:
        makers = {**dict(_plots(result)), **result._extras().figures}
        title = result._report().title if makers else ""
        return [drawn(figure, name or title) for name, figure in self._made(makers, "figure")]

    def _made(self, makers: Mapping[str, Callable[[], T]], kind: str) -> Iterator[tuple[str, T]]:
        for name, make in makers.items():
            try:
                yield name, make()
            except DataError as error:
                self.omitted.append(f"A {kind} was left out. " + message_of(error))


def gather(result: Reported, check: bool | Reported | None) -> Contents:
    """Draw, tabulate and check a result. Errors that waited for a request may warn now."""
    contents, recipe = Contents(), recipe_of(result)
    results = [result, *result._extras().parts]
    token = heard.set(contents.warnings)
    try:
        for each in results:
            contents.reading += each._extras().reading
            contents.figures += contents._drawings(each)  # first, as they may compute the errors
            contents.parts.append(each._report())
            contents.add_tables(each)
        if check is None or isinstance(check, bool):
            contents.add_check(results[-1], check, "To add it, pass check=True to report().")
        else:
            contents.show_check(check)
    finally:
        heard.reset(token)
    if recipe is not None:
        listed = steps(recipe)
        contents.reading += [line for step in listed for line in step.reading]
        contents.warnings[:0] = [line for step in listed for line in step.warnings]
        contents.versions = distinct(step.version for step in listed)
        own = recipe_of(check)
        contents.code = script(recipe, own) if own else script(recipe)
    contents.title = contents.parts[0].title
    return contents


def distinct(texts: Iterable[str]) -> list[str]:
    """List each line once. One warning may hold several."""
    return list(dict.fromkeys(line for text in texts for line in text.split("\n") if line))


def _plots(result: Reported) -> Iterator[tuple[str, Callable[[], "Figure"]]]:
    """Find the plots that need no choice. Those of single respondents are not for sending on."""
    for name in dir(type(result)):
        if name.partition("_")[0] != "plot":
            continue
        options = inspect.signature(method := getattr(result, name)).parameters
        needs_choice = any(each.default is each.empty for each in options.values())
        if not needs_choice and "respondents" not in options:
            yield name[5:].replace("_", " ").capitalize(), method
