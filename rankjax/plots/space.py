"""Figures of a basic space and of Aldrich–McKelvey scaling."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rankjax.plots.style import colours, label, new_figure, one_line_labels

_MOST_POINTS = 5_000
_MOST_LABELS = 40
_MOST_SCREE = 20
_BLUE, _ORANGE = colours(2)


def scree(singular_values: pd.Series, r2: pd.Series) -> Figure:
    """Draw the data's singular values, and the fit's r² at each size."""
    figure, (left, right) = new_figure(1, 2, size=(8, 3.6), width_ratios=(3, 2))
    shown = singular_values[singular_values > 0].iloc[:_MOST_SCREE]
    left.plot(shown.index, shown, "o-", color=_BLUE, markerfacecolor="white", label="not fitted")
    left.plot(shown.index[: len(r2)], shown.iloc[: len(r2)], "o", color=_BLUE, label="fitted")
    left.set(xlabel="Dimension", ylabel="Singular value of the filled, centred data")
    left.set_ylim(bottom=0)
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    left.legend(frameon=False)
    right.bar(r2.index, r2, color=_BLUE, width=0.6)
    right.set(xlabel="Dimensions", ylabel="r²", ylim=(0, 1), xticks=r2.index)
    return figure


def held_out(table: pd.DataFrame, chosen: int) -> Figure:
    """Draw ``rmse`` with its ``se`` against the number of dimensions, and mark the choice."""
    figure, (axes,) = new_figure(size=(5.5, 3.6))
    axes.errorbar(table.index, table["rmse"], table["se"], fmt="o-", color=_BLUE, capsize=3)
    axes.plot(chosen, table["rmse"][chosen], "o", ms=14, mfc="none", c=_ORANGE, label="chosen")
    axes.set(xlabel="Dimensions", ylabel="Held-out root mean squared error", xticks=table.index)
    axes.set_title("Bars: one standard error on each side", fontsize=9, color="#555555")
    axes.legend(frameon=False)
    return figure


def respondent_map(points: np.ndarray, arrows: pd.DataFrame) -> Figure:
    """Draw respondents (n, 2) under an arrow an issue; in one dimension, a histogram and bars."""
    if arrows.shape[1] == 1:
        return _line_map(points[:, 0], arrows.iloc[:, 0])
    figure, (axes,) = new_figure(size=(9, 5))
    reach = np.quantile(np.abs(points), 0.998) * 1.1
    shown = points[:: -(-len(points) // _MOST_POINTS)]
    x, y = shown.T
    axes.scatter(x, y, s=7, color="#999999", alpha=0.45, linewidths=0, rasterized=True)
    tips = arrows * (0.9 * reach / np.hypot(*arrows.to_numpy().T).max())
    origin = np.zeros(len(tips))
    style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.004, "color": _BLUE}
    axes.quiver(origin, origin, *tips.to_numpy().T, **style)
    longest = tips.iloc[np.argsort(-np.hypot(*tips.to_numpy().T))[:_MOST_LABELS]]
    right = longest.iloc[:, 0].to_numpy() >= 0
    texts = [label(name, 26) for name in longest.index]
    if np.bincount(right, [text.count("\n") + 1 for text in texts]).max() > 24:
        texts = one_line_labels(longest.index, 28)
    for side in (-1, 1):
        _label_side(axes, longest.set_axis(texts)[right == (side > 0)], side, reach)
    remarks = ["Arrows point to higher answers, and share one scale."]
    if outside := int((np.abs(points) > reach).any(axis=1).sum()):
        remarks.append(f"Respondents outside the frame: {outside:,}.")
    if len(longest) < len(tips):
        remarks.append(f"The {len(longest)} longest are named.")
    names = [_axis_name(name) for name in arrows.columns]
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel=names[0])
    axes.set_ylabel(names[1])
    axes.set_xlim(-2 * reach, 2 * reach)  # room for the names
    axes.set_title(" ".join(remarks), fontsize=9, color="#555555")
    return figure


def stimuli(
    panels: Mapping[str, pd.DataFrame], level: float, respondents: pd.DataFrame | None = None
) -> Figure:
    """Draw each panel's ``estimate``, ``lower`` and ``upper``, over any respondents' density.

    ``respondents`` has the columns ``ideal_point``, ``weight`` and ``count``.
    """
    first = next(iter(panels.values()))
    order = np.argsort(first["estimate"].to_numpy())
    height = _list_height(first.index)
    if respondents is None or respondents.empty:
        size = (3.5 + 3 * len(panels), height)
        figure, axes = new_figure(1, len(panels), size=size, sharey=True)
    else:
        ratios = (height, 2.4)
        figure, (*axes, below) = new_figure(
            2, 1, size=(7, sum(ratios)), sharex=True, height_ratios=ratios
        )
        _density(below, respondents, first["estimate"].to_numpy())
    for each, (name, table) in zip(axes, panels.items(), strict=True):
        table, rows = table.iloc[order], np.arange(len(table))
        each.hlines(rows, table["lower"], table["upper"], color=_BLUE, linewidth=2)
        for end in ("lower", "upper"):
            each.plot(table[end], rows, "|", color=_BLUE, markersize=9)
        each.plot(table["estimate"], rows, "o", color=_BLUE, markersize=3.5)
        each.set_yticks(rows, [label(item) for item in table.index])
        each.set(xlabel=f"{_axis_name(name)}, with {100 * level:g}% intervals")
        each.set_ylim(-0.6, len(rows) - 0.4)
        each.grid(axis="y", color="#eeeeee")
    return figure


def _axis_name(name: str) -> str:
    return name.replace("dim", "Dimension ")


def _list_height(names: pd.Index) -> float:
    lines = max(label(name).count("\n") + 1 for name in names)
    return min(1 + len(names) * (0.12 + 0.16 * lines), 60)


def _label_side(axes: Axes, tips: pd.DataFrame, side: int, reach: float) -> None:
    """Name the arrows of one side in a column, spread just enough that no two names overlap."""
    if tips.empty:
        return
    tips = tips.iloc[np.argsort(tips.iloc[:, 1].to_numpy())]
    texts = list(tips.index)
    sizes = np.array([text.count("\n") + 1.3 for text in texts])
    sizes *= reach * min(0.065, 1.9 / sizes.sum())
    offsets = np.cumsum(sizes) - sizes / 2
    slack = tips.iloc[:, 1].to_numpy() - offsets
    slack = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    heights = offsets + np.clip(slack, -0.97 * reach, 0.97 * reach - sizes.sum())
    for text, (x, y), height in zip(texts, tips.to_numpy(), heights, strict=True):
        axes.plot([x, side * reach], [y, height], ":", color=_BLUE, linewidth=0.7)
        align = "left" if side > 0 else "right"
        axes.text(side * reach * 1.02, height, text, ha=align, va="center", fontsize=8)


def _line_map(points: np.ndarray, weights: pd.Series) -> Figure:
    size = (9, max(_list_height(weights.index), 3.5))
    figure, (left, right) = new_figure(1, 2, size=size)
    left.hist(points, bins=40, color="#999999")
    left.set(xlabel="Dimension 1", ylabel="Respondents")
    weights = weights.sort_values()
    right.barh(range(len(weights)), weights, color=_BLUE)
    right.set_yticks(range(len(weights)), [label(name) for name in weights.index])
    right.set(xlabel="Issue weight", ylim=(-0.6, len(weights) - 0.4))
    return figure


def _density(axes: Axes, respondents: pd.DataFrame, positions: np.ndarray) -> None:
    points, counts = respondents["ideal_point"].to_numpy(), respondents["count"].to_numpy()
    low, first, third, high = np.quantile(points, [0.005, 0.25, 0.75, 0.995])
    width = max(0.7 * (third - first) * len(points) ** -0.2, 0.02)
    edges = np.linspace(
        min(low, positions.min()) - 3 * width, max(high, positions.max()) + 3 * width, 301
    )
    grid = (edges[1:] + edges[:-1]) / 2
    kernel = np.exp(-0.5 * ((grid[:, None] - grid) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    backwards = respondents["weight"].to_numpy() < 0
    groups = (~backwards, "positive weight", _BLUE), (backwards, "negative weight", _ORANGE)
    for chosen, name, colour in groups:
        if chosen.any():
            density = kernel @ np.histogram(points[chosen], edges, weights=counts[chosen])[0]
            axes.fill_between(grid, density / counts.sum(), color=colour, alpha=0.4, label=name)
    for position in positions:
        axes.axvline(position, color="#999999", linewidth=0.6, linestyle=":")
    axes.set(xlabel="Respondents' ideal points", ylabel="Density", ylim=(0, None))
    axes.legend(frameon=False, fontsize=8)
