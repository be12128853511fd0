"""Groups' profiles over the items, observed and predicted, as small multiples."""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from rankjax.errors import DataError, Message, quote
from rankjax.plots.style import colours, label, marker, new_figure

MAX_PANELS = 36
MAX_ROWS = 100
"""The most items or groups down one panel."""


def plot_profiles(
    series: Mapping[str, np.ndarray],
    groups: Sequence[Hashable],
    items: Sequence[Hashable],
    *,
    by: Sequence[Hashable],
    panels: str,
    quantity: str,
    level: float,
    centre: float | None,
) -> Figure:
    """Draw each series, a (3, groups, items) array of estimates and lower and upper ends."""
    if panels not in ("groups", "items"):
        raise DataError(f"panels={quote(panels)} is not known. Choose 'groups' or 'items'.")
    titles, rows = (groups, items) if panels == "groups" else (items, groups)
    if len(titles) > MAX_PANELS or len(rows) > MAX_ROWS:
        raise DataError(
            f"{len(titles):,} panels of {len(rows):,} rows are past the limit of {MAX_PANELS} of "
            f"{MAX_ROWS}. "
            + Message(
                "Pick groups with where={column: levels}, or change panels=.", "Use fewer groups."
            )
        )
    across = len(titles) if len(titles) <= 4 else 4 if len(titles) <= 24 else 6
    down = math.ceil(len(titles) / across)
    across = math.ceil(len(titles) / down)
    ticks, headings = [label(row, 32) for row in rows], [label(title, 26) for title in titles]
    lines = max(tick.count("\n") for tick in ticks) + 1
    margin = 0.075 * max(len(line) for tick in ticks for line in tick.split("\n"))
    heading = 0.17 * max(text.count("\n") for text in headings)
    height = len(rows) * (0.07 + 0.14 * lines) + 0.5 + heading
    size = (max(2.2 * across, 4.2) + margin + 0.3, down * height + 1.05)
    # Items on different scales each need their own axis.
    shared = panels == "groups" or centre is not None
    figure, axes = new_figure(down, across, size=size, sharex=shared, sharey=True)
    positions = np.arange(len(rows))
    for at, (axis, title) in enumerate(zip(axes, headings, strict=False)):
        if centre is not None:
            axis.axvline(centre, color="0.75", linewidth=0.8, zorder=0)
        for order, (name, values) in enumerate(series.items()):
            estimate, lower, upper = values[:, at] if panels == "groups" else values[:, :, at]
            colour, heights = colours(2)[order], positions + 0.32 * (order - (len(series) - 1) / 2)
            axis.hlines(heights, lower, upper, color=colour, linewidth=1.2)
            axis.plot(estimate, heights, marker(order), color=colour, markersize=3.5, label=name)
        axis.set_title(title, fontsize=9)
        axis.grid(axis="y", color="0.93")
        axis.set_axisbelow(True)
        axis.tick_params(labelsize=8, labelbottom=not shared or at + across >= len(titles))
    for axis in axes[len(titles) :]:
        axis.set_visible(False)
    axes[0].set_yticks(positions, ticks)
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    best = " (1 is best)" if quantity == "mean rank" else ""
    caption = f"{quantity.capitalize()}{best}, with {100 * level:g}% intervals"
    figure.supxlabel(caption + (f"\nGroups: {label(tuple(by), 60)}" if by else ""), fontsize=10)
    if len(series) > 1:
        handles = axes[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=len(series), frameon=False)
    return figure
