"""Survey estimates as dots with their intervals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rankjax.errors import DataError
from rankjax.plots.style import colours, label, one_line_labels, with_intervals
from rankjax.plots.worths import panel_grid

MAX_PANELS = 36
MAX_ROWS = 100
"""The most estimates in one panel."""


def plot_estimates(table: pd.DataFrame, title: str, level: float) -> Figure:
    """Draw ``estimate``, ``lower`` and ``upper``. Each variable has its own axis."""
    panels = [own for _, own in table.groupby(pd.factorize(table.index.get_level_values(0))[0])]
    longest = max(map(len, panels))
    if len(panels) > MAX_PANELS or longest > MAX_ROWS:
        raise DataError(
            f"This figure would have {len(panels):,} panels of up to {longest:,} estimates, past "
            f"the limit of {MAX_PANELS} panels of {MAX_ROWS}. Estimate fewer variables or domains."
        )
    figure, axes = panel_grid(len(panels), (4.8, 0.8 + 0.24 * longest), 0.4, columns=2)
    colour, nested = colours(1)[0], table.index.nlevels > 1
    for axis, own in zip(axes, panels, strict=True):
        rows = np.arange(len(own))
        axis.hlines(rows, own["lower"], own["upper"], colors=colour, linewidth=1.3)
        axis.scatter(own["estimate"], rows, 20, colour)
        _mark_gaps(axis, own)
        axis.set_title(label(own.index.get_level_values(0)[0], 40), fontsize=10)
        axis.set_ylim(len(own) - 0.5, -0.5)
        axis.locator_params(axis="x", nbins=4)
        if nested:
            axis.set_yticks(rows, one_line_labels(own.index.droplevel(0), 30), fontsize=9)
            axis.set_ylabel(label(tuple(own.index.names[1:]), 24), fontsize=9)
        else:
            axis.set_yticks([])
    figure.supxlabel(with_intervals(title, level), fontsize=10)
    return figure


def _mark_gaps(axis: Axes, own: pd.DataFrame) -> None:
    """Say where an interval is missing, as a bare dot would pass for an exact figure."""
    for row in np.flatnonzero(own[["lower", "upper"]].isna().any(axis=1)).tolist():
        words = "no estimate" if np.isnan(own["estimate"].iloc[row]) else "no interval"
        place = axis.get_yaxis_transform()
        axis.text(1, row, words, transform=place, ha="right", va="bottom", fontsize=7, color="0.4")
