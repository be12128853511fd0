"""The base of every result, which shows itself as text, in a notebook or as a page."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from rankjax.console_text import for_console
from rankjax.errors import DataError
from rankjax.frozen import Frozen
from rankjax.reports.description import Extras, Report, format_count, format_pvalue
from rankjax.runtime.progress import stage

__all__ = ["Extras", "Report", "Result", "Summary", "format_count", "format_pvalue"]


class Summary(str):
    """A result's full report: a string that also displays itself at a prompt or in a notebook.

    It prints on any console: a symbol that the console's encoding lacks is spelt out.
    """

    _html: str
    _source: Report

    @classmethod
    def _of(cls, report: Report) -> Self:
        summary = cls(report.text(max_rows=400).strip("\n"))
        summary._html, summary._source = report.html(max_rows=400), report
        return summary

    def __str__(self) -> str:
        text = super().__str__()
        if for_console(text) == text or not hasattr(self, "_source"):  # as in a pickle of 0.1.0
            return for_console(text)
        return self._source.text(400, for_console).strip("\n")

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Result(Frozen):
    """The base of every result. A subclass is a frozen dataclass that defines ``_report``."""

    def _report(self) -> Report:
        raise NotImplementedError

    def _extras(self) -> Extras:
        return Extras()

    def _figures(self, names: Iterable[str]) -> dict[str, object]:
        """Return those of the named attributes that this result has, and does not refuse."""
        found = {}
        for name in names:
            with suppress(AttributeError, DataError):  # a design has no BIC, for one
                found[name] = getattr(self, name)
        return found

    def summary(self) -> Summary:
        """Say what was fitted, on how many rows, on what scale, and whether to trust it."""
        return Summary._of(self._report())

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        check: "bool | Result | None" = None,
    ) -> Path:
        """Write one HTML page with the data, model, figures, tables, checks, warnings and code.

        The page needs no other file and no network. It replaces an existing one once it is whole.

        Args:
            path: The file, whose full path is returned.
            title: The page's heading; by default the model's name.
            check: Whether to run a preference fit's ``check()``, or one that you ran. By default
                it runs unless the data are large.
        """
        from rankjax.reports.writing import write_report

        with stage("Report"):
            return write_report(self, path, title, check)

    def __repr__(self) -> str:
        return self._report().for_console(max_rows=30)

    def _repr_html_(self) -> str:
        return self._report().html(max_rows=30)
