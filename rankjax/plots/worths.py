"""Worths with their intervals, by covariate values and class."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from rankjax.errors import DataError
from rankjax.plots.style import colours, label, marker, new_figure, one_line_labels, with_intervals

MAX_PANELS = 64
"""The most panels in one figure."""

_NAMED_ITEMS = 40  # past this, only the leaders are named
_LEADERS = 20
_SERIES = 8  # the most lines that can be told apart in one panel
_POINTS = 12  # a quantity with more values is drawn as a curve
_GRID_PANELS = 8


def plotting_grid(
    table: pd.DataFrame, factors: Sequence[Hashable], points: int = 60
) -> pd.DataFrame:
    """Choose covariate values to draw, from a table of those that occur.

    One covariate runs along the axis: the first quantity, or else the factor with most levels.
    Other factors take all their levels while they make few panels, and then their first level.
    Other quantities stay at the median of their values. A 0/1 column counts as a factor.
    """
    values = {name: _distinct(table[name]) for name in table.columns}
    quantities = [name for name in values if name not in factors and len(values[name]) > 2]
    along = quantities[0] if quantities else max(values, key=lambda name: len(values[name]))
    panels = 1
    for name, own in values.items():
        if name == along:
            if name in quantities and len(own) > _POINTS and own.dtype.kind in "fiu":
                values[name] = pd.Index(np.linspace(own[0], own[-1], points))
        elif name in quantities:
            values[name] = pd.Index([table[name].quantile(0.5, interpolation="lower")])
        elif panels * len(own) <= _GRID_PANELS:
            panels *= len(own)
        else:
            values[name] = own[:1]
    return pd.MultiIndex.from_product(list(values.values()), names=list(values)).to_frame(False)


def plot_worths(table: pd.DataFrame, has_classes: bool = False, level: float = 0.95) -> Figure:
    """Draw ``worth``, ``lower`` and ``upper``, indexed by covariates, any class, and item."""
    table = table[~table.index.duplicated()]
    keys = [table.index.get_level_values(at) for at in range(table.index.nlevels)]
    items = keys.pop()
    classes = [keys.pop()] if has_classes else []
    moving = [key for key in keys if key.nunique() > 1]
    notes = [_setting(key, key[0], 5) for key in keys if key.nunique() == 1]
    values = table[["worth", "lower", "upper"]].reset_index(drop=True)
    quantity = with_intervals("Worth", level)
    if moving:
        along = max(moving, key=lambda key: (_is_curve(key), key.nunique()))
        others = [key for key in moving if key is not along]
        figure = _profiles(values, items, along, others, classes, notes, quantity)
    else:
        figure = _ladders(values, items, classes, quantity)
    if notes:
        figure.suptitle(label("; ".join(notes), int(11 * figure.get_figwidth())), fontsize=10)
    return figure


def panel_grid(
    count: int, size: tuple[float, float], margin: float, columns: int = 4, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Make ``count`` panels of one size in even rows, with ``margin`` inches for labels."""
    if count > MAX_PANELS:
        raise DataError(
            f"This figure would have {count} panels, past the limit of {MAX_PANELS}. Draw fewer "
            "covariate values or classes."
        )
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    whole = size[0] * columns + margin, size[1] * rows + 0.6
    figure, axes = new_figure(rows, columns, size=whole, **options)
    for spare in axes[count:]:
        spare.remove()
    for lowest in axes[max(count - columns, 0) : count]:
        lowest.tick_params(labelbottom=True)
    return figure, axes[:count]


def name_levels(axis: Axes, places: Any, levels: Sequence[Hashable], inches: float) -> None:
    """Name places along the x axis, slanted where they would collide in so many inches."""
    room = int(12 * inches / len(levels))
    words = [word for level in levels for word in label(level, 200).split()]
    longest = max(len(label(level, 200)) for level in levels)
    if max(map(len, words), default=0) <= room and longest <= 2 * room:
        axis.set_xticks(places, [label(level, max(room, 1)) for level in levels], fontsize=9)
        return
    names = [label(level, 24) for level in levels] if room >= 5 else one_line_labels(levels, 30)
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axis.set_xticks(places, names, fontsize=8, **slant)


def draw_intervals(axis: Axes, values: np.ndarray, colour: ColorType) -> None:
    """Draw rows of estimate, lower and upper from the top down."""
    places = np.arange(len(values))
    axis.hlines(places, values[:, 1], values[:, 2], color=colour, linewidth=1.3)
    axis.plot(values[:, 0], places, "o", color=colour, markersize=4)
    axis.set_ylim(len(values) - 0.5, -0.5)
    axis.grid(axis="y", color="0.92")
    axis.set_axisbelow(True)


def _distinct(column: pd.Series) -> pd.Index:
    values = pd.Index(column.drop_duplicates(), tupleize_cols=False)
    try:
        return values.sort_values()
    except TypeError:  # levels of mixed types have no order
        return values


def _is_curve(key: pd.Index) -> bool:
    return key.dtype.kind in "fiuM" and key.nunique() > _POINTS


def _setting(key: pd.Index, value: object, digits: int = 15) -> str:
    return f"{key.name} = {format(value, f'.{digits}g') if isinstance(value, float) else value}"


def _groups(keys: list[pd.Index], size: int) -> dict[str, np.ndarray]:
    """Name and mark each combination of the keys' values, in order of appearance."""
    if not keys:
        return {"": np.ones(size, dtype=bool)}
    codes = np.column_stack([pd.factorize(key)[0] for key in keys])
    return {
        ", ".join(_setting(key, key[at]) for key in keys): (codes == codes[at]).all(axis=1)
        for at in np.unique(codes, axis=0, return_index=True)[1]
    }


def _ladders(
    values: pd.DataFrame, items: pd.Index, classes: list[pd.Index], quantity: str
) -> Figure:
    """Items down the side, and a panel for each class."""
    panels = {name: values[own].to_numpy() for name, own in _groups(classes, len(values)).items()}
    names = items.unique()
    if len(names) > _NAMED_ITEMS:
        return _leaderboards(panels, names, quantity)
    order = np.argsort(-sum(own[:, 0] for own in panels.values()), kind="stable")
    ticks = [label(name, 32) for name in names[order]]
    if len(names) > 12:
        ticks = one_line_labels(names[order], 40)
    height = 0.6 + len(names) * (0.09 + 0.15 * max(tick.count("\n") + 1 for tick in ticks))
    size = 4.5 if len(panels) == 1 else 2.3, height
    figure, axes = panel_grid(len(panels), size, 2, sharex=True, sharey=True)
    for axis, (title, own), colour in zip(axes, panels.items(), colours(len(axes)), strict=True):
        axis.axvline(1 / len(names), color="0.6", linestyle=":", linewidth=1)
        draw_intervals(axis, own[order], colour)
        axis.set_title(label(title), fontsize=10)
    axes[0].set_yticks(range(len(names)), ticks)
    axes[0].set_xlim(left=0)
    axes[0].locator_params(axis="x", nbins=6 if len(axes) == 1 else 3)
    figure.supxlabel(f"{quantity} (dotted: all items equal)", fontsize=10)
    return figure


def _leaderboards(panels: dict[str, np.ndarray], names: pd.Index, quantity: str) -> Figure:
    """Name each class's leaders, beside one panel of all the items by rank."""
    figure, axes = panel_grid(len(panels) + 1, (4.6, 4.6), 0.5, columns=3)
    ranks, whole = np.arange(1, len(names) + 1), axes[-1]
    for axis, (title, own), colour in zip(axes, panels.items(), colours(len(axes)), strict=False):
        order = np.argsort(-own[:, 0], kind="stable")
        draw_intervals(axis, own[order[:_LEADERS]], colour)
        ticks = one_line_labels(names[order[:_LEADERS]], 30)
        axis.set_yticks(range(_LEADERS), ticks, fontsize=8)
        axis.set_title(", ".join(filter(None, [f"Top {_LEADERS}", title])), fontsize=10)
        axis.set_xlabel(quantity)
        axis.locator_params(axis="x", nbins=4)
        whole.fill_between(ranks, *own[order, 1:].T, color=colour, alpha=0.25, linewidth=0)
        whole.plot(ranks, own[order, 0], color=colour, label=title)
    whole.set(xlabel="Rank", ylabel="Worth (log scale)", yscale="log")
    whole.set_title(f"All {len(names):,} items", fontsize=10)
    if len(panels) > 1:
        whole.legend(frameon=False, fontsize=8)
    return figure


def _profiles(
    values: pd.DataFrame,
    items: pd.Index,
    along: pd.Index,
    others: list[pd.Index],
    classes: list[pd.Index],
    notes: list[str],
    quantity: str,
) -> Figure:
    """One covariate along the axis. Few items are lines; many get a panel each."""
    codes, names = pd.factorize(items)
    shown = np.arange(len(names))
    if len(names) > _LEADERS:
        shown = np.argsort(-np.bincount(codes, values["worth"]), kind="stable")[:_LEADERS]
        notes.append(f"the top {_LEADERS} of {len(names):,} items")
    panels = _groups([*others, *classes], len(values))
    series = {names[at]: codes == at for at in shown}
    by_item = len(series) > _SERIES and len(panels) < len(series)
    if by_item:
        panels, series = series, panels
    places, levels = pd.factorize(along)
    if along.dtype.kind in "fiu" or _is_curve(along):
        places = along.to_numpy()
    width = 2.6 if len(panels) > 2 else 7.5 / (len(panels) + 0.5)
    if not _is_curve(along):
        width = max(width, min(0.2 * len(levels), 16))
    size = width, 2.0 if by_item else 2.8 if len(panels) > 2 else 3.8
    columns = 5 if by_item else 4
    if others and classes and not by_item and 1 < classes[0].nunique() <= 6:
        columns = classes[0].nunique()  # each class keeps to its own column
    columns = max(1, min(columns, int(16 / width)))
    figure, axes = panel_grid(len(panels), size, 2, columns, sharex=True, sharey=not by_item)
    for axis, (title, panel) in zip(axes, panels.items(), strict=True):
        for at, (own, colour) in enumerate(zip(series.values(), colours(len(series)), strict=True)):
            rows = np.flatnonzero(panel & own)
            rows = rows[np.argsort(places[rows], kind="stable")]
            _draw_profile(axis, places[rows], values.iloc[rows], colour, at, _is_curve(along))
        axis.set_title(label(title, int(11 * width)), fontsize=9)
    if along.dtype.kind not in "fiu" and not _is_curve(along):
        for axis in axes:
            name_levels(axis, range(len(levels)), list(levels), width - 0.2)
        axes[0].set_xlim(-0.3, len(levels) - 0.7)
    elif not _is_curve(along) and len(levels) <= 6:
        axes[0].set_xticks(levels)
    for axis in axes if by_item else axes[:1]:
        axis.set_ylim(0, 1.04 * axis.get_ylim()[1])
    figure.supxlabel(label(along.name, 60), fontsize=10)
    figure.supylabel(quantity + "\n(each panel has its own scale)" * by_item, fontsize=10)
    if len(series) > 1:
        entries = [label(name, 24) for name in series]
        figure.legend(axes[0].lines, entries, loc="outside right center", frameon=False, fontsize=9)
    return figure


def _draw_profile(
    axis: Axes, x: np.ndarray, values: pd.DataFrame, colour: Any, position: int, curve: bool
) -> None:
    style = {"color": colour, "marker": marker(position), "markersize": 4, "linewidth": 1.3}
    if curve:
        axis.fill_between(x, values["lower"], values["upper"], color=colour, alpha=0.18, lw=0)
        style["markevery"] = max(len(x) // 4, 1)
    else:
        axis.vlines(x, values["lower"], values["upper"], color=colour, linewidth=1, alpha=0.6)
    axis.plot(x, values["worth"], **style)
