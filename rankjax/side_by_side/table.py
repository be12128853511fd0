"""The table of several fits, as text, HTML and LaTeX."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankjax.inference.report import Report, Result
from rankjax.reports.markup import escaped
from rankjax.side_by_side.latex import Row, latex_table

MAX_PARAMETERS = 280
"""The most parameters that are printed."""

_STATISTICS = {
    "n_obs": ("Rows used", 0),
    "n_params": ("Parameters", 0),
    "loglik": ("Log-likelihood", 2),
    "loglik_error": ("Its simulation error", 2),
    "aic": ("AIC", 2),
    "bic": ("BIC", 2),
    "n_bic": ("n of the BIC", 0),
    "r2": ("R²", 3),
    "residual_q": ("Residual Q", 2),
    "residual_df": ("Residual df", 0),
}
_STARS = (0.05, 0.01, 0.001)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitTable(Result):
    """Several fits side by side. Print it, or ask for ``to_html()`` or ``to_latex()``.

    Attributes:
        statistics: A row a fit, with its size and those criteria that are valid for it.
        notes: Where the fits cannot be compared, and then each fit's own notes.
    """

    statistics: pd.DataFrame
    notes: tuple[str, ...] = ()
    _estimates: pd.DataFrame
    _legend: Mapping[str, str]
    _cautions: int  # the notes that are about the comparison
    _digits: int | None = None
    _stars: bool = False

    def tidy(self) -> pd.DataFrame:
        """Return the estimates with their errors and 95% intervals, by fit, term and item."""
        return self._estimates.copy()

    def to_html(self, *, caption: str | None = None) -> str:
        """Return one ``<table>`` to put in a page or paste into a word processor."""
        names, left = self.statistics.index, ' style="text-align:left"'
        rule = ' style="border-top:1px solid"'
        head = "".join(f"<th>{escaped(name)}</th>" for name in names)
        lines = [f'<thead><tr><td colspan="2"></td>{head}</tr></thead>']
        for rows in self._rows():
            lines.append(f"<tbody{rule}>")
            for term, item, cells in rows:
                labels = "".join(f'<th scope="row"{left}>{escaped(x)}</th>' for x in (term, item))
                values = "".join(f"<td>{_joined(*cell)}</td>" for cell in cells)
                lines.append(f"<tr>{labels}{values}</tr>")
            lines.append("</tbody>")
        below = "<br>".join(map(escaped, self._footnotes()))
        return "\n".join(
            [
                '<table class="tex2jax_ignore mathjax_ignore" cellpadding="4" '
                'style="border-collapse:collapse;text-align:right">',
                *([f"<caption>{escaped(caption)}</caption>"] if caption else []),
                *lines,
                f'<tfoot{rule}><tr><td colspan="{len(names) + 2}"{left}>{below}</td></tr></tfoot>',
                "</table>",
            ]
        )

    def to_latex(
        self, *, caption: str | None = None, label: str | None = None, longtable: bool = False
    ) -> str:
        r"""Return a ``table`` that needs no package. Labels and the caption are escaped.

        Args:
            caption: The table's caption, as plain text.
            label: The key for ``\ref``. It needs a caption.
            longtable: Let the table run over pages, with ``\usepackage{longtable}``.
        """
        names = list(self.statistics.index)
        return latex_table(names, self._rows(), self._footnotes(), caption, label, longtable)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.to_html()

    def _rows(self) -> tuple[list[Row], list[Row]]:
        """The estimates, with each term's rows together, and the statistics."""
        names, found = self.statistics.index, self._estimates
        by_term: dict[str, dict[str, dict[str, np.ndarray]]] = {}
        for (fit, term, item), values in zip(found.index, found.to_numpy(), strict=True):
            by_term.setdefault(term, {}).setdefault(item, {})[fit] = values
        estimates = []
        for term, items in by_term.items():
            errors = [values[1] for fits in items.values() for values in fits.values()]
            digits = _decimals(errors) if self._digits is None else self._digits
            for at, (item, fits) in enumerate(items.items()):
                cells = [self._cell(fits.get(name), digits) for name in names]
                estimates.append(Row("" if at else term, item, cells))
        statistics = [
            Row(words, "", [(_number(value, digits), "", "") for value in self.statistics[name]])
            for name, (words, digits) in _STATISTICS.items()
            if name in self.statistics
        ]
        return estimates[:MAX_PARAMETERS], statistics

    def _cell(self, values: np.ndarray | None, digits: int) -> tuple[str, str, str]:
        if values is None:
            return "", "", ""
        estimate, se, pvalue = values[:3]
        stars = "*" * sum(self._stars and se > 0 and pvalue < bound for bound in _STARS)
        error = "fixed" if se == 0 else _number(se, digits) or "none"
        return _number(estimate, digits), stars, error

    def _key(self) -> str:
        count = len(self._estimates.index.droplevel("fit").unique())
        cut = f" These are the first {MAX_PARAMETERS} of {count:,} parameters; choose with terms=."
        stars = " * p < 0.05, ** p < 0.01, *** p < 0.001."
        key = "Standard errors are in parentheses."
        return key + stars * self._stars + cut * (count > MAX_PARAMETERS)

    def _footnotes(self) -> list[str]:
        legend = (f"{name}: {text}" for name, text in self._legend.items())
        return [self._key(), *legend, *self.notes[: self._cautions]]

    def _report(self) -> Report:
        estimates, statistics = self._rows()
        terms: list[str] = []
        for row in estimates:
            terms.append(row.term or "".join(terms[-1:]))
        index = pd.Index([*terms, *(row.term for row in statistics)])
        if any(items := [row.item for row in estimates]):
            outer = [*terms, *["Fit"] * len(statistics)]
            index = pd.MultiIndex.from_arrays([outer, [*items, *index[len(terms) :]]])
        cells = [[_joined(*cell) for cell in row.cells] for row in (*estimates, *statistics)]
        table = pd.DataFrame(cells, index, list(self.statistics.index))
        return Report("Fits side by side", self._legend, {self._key(): table}, self.notes)


def _decimals(errors: list[float]) -> int:
    """Give the smallest error two digits, as a slope per year of age needs."""
    least = min((each for each in errors if 1e-12 < each < math.inf), default=1.0)
    return max(3, 1 - math.floor(math.log10(least)))


def _number(value: float, digits: int) -> str:
    return "" if math.isnan(value) else f"{value:z,.{digits}f}"


def _joined(value: str, stars: str, error: str) -> str:
    return value + stars + f" ({error})" * bool(error)
