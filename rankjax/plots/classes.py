"""Figures of latent classes: their effects, their members and their number."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rankjax.errors import DataError
from rankjax.plots.style import colours, label, marker, new_figure, one_line_labels, with_intervals
from rankjax.plots.worths import draw_intervals, name_levels, panel_grid

MAX_GROUPS = 120
"""The most groups of respondents in a mosaic or a figure of log odds."""

_EFFECTS = 40  # past this, only the largest are drawn


def plot_effects(table: pd.DataFrame, reference: int, level: float = 0.95) -> Figure:
    """Draw ``estimate``, ``lower`` and ``upper``, indexed by class term and item."""
    terms, items = (table.index.get_level_values(at) for at in (0, 1))
    values = table[["estimate", "lower", "upper"]].to_numpy()
    values = values.reshape(terms.nunique(), -1, 3)
    shown, note = np.arange(values.shape[1]), ""
    if len(shown) > _EFFECTS:
        note = f" (the {_EFFECTS} largest of {len(shown):,})"
        shown = np.sort(np.argsort(-np.abs(values[..., 0]).max(axis=0))[:_EFFECTS])
    values = values[:, shown]
    size = 4.5 if len(values) == 1 else 2.3, 0.7 + 0.25 * len(shown)
    figure, axes = panel_grid(len(values), size, 2, sharex=True, sharey=True)
    # An unidentified effect has an endless interval, which must not set the scale.
    margin = np.nan_to_num(values[..., 2] - values[..., 0], nan=0, posinf=0)
    margin = np.minimum(margin, np.abs(values[..., 0]).max())
    low, high = min((values[..., 0] - margin).min(), 0), max((values[..., 0] + margin).max(), 0)
    pad = 0.06 * (high - low) or 1
    values = np.clip(
        np.where(np.isnan(values), [0, -np.inf, np.inf], values), low - pad, high + pad
    )
    hues = colours(len(axes) + 1)
    del hues[reference - 1]  # each class keeps the colour it has in the other figures
    for axis, term, own, hue in zip(axes, terms.unique(), values, hues, strict=True):
        axis.axvline(0, color="0.6", linewidth=1)
        draw_intervals(axis, own, hue)
        axis.set_title(label(term), fontsize=10)
    axes[0].set_xlim(low - pad, high + pad)
    axes[0].locator_params(axis="x", nbins=4)
    axes[0].set_yticks(range(len(shown)), one_line_labels(items[shown], 40))
    figure.supxlabel(
        with_intervals(f"Difference from class {reference}", level) + note, fontsize=10
    )
    return figure


def plot_mosaic(table: pd.DataFrame) -> Figure:
    """Draw counts of groups × classes: a group's width is its size, split by class."""
    table = table[table.sum(axis=1) > 0]
    _check_groups(table)
    totals = table.sum(axis=1).to_numpy()
    shares, widths = table.to_numpy() / totals[:, None], totals / totals.sum()
    centres = np.cumsum(widths + 0.15 / max(len(table), 15)) - widths / 2
    inches = float(np.clip(0.35 * len(table), 6, 22))
    figure, (axis,) = new_figure(size=(inches + 1.5, 5))
    bottoms = np.cumsum(shares, axis=1) - shares
    for at, (name, colour) in enumerate(zip(table.columns, colours(table.shape[1]), strict=True)):
        style = {"color": colour, "edgecolor": "white", "linewidth": 0.6, "label": label(name)}
        axis.bar(centres, shares[:, at], widths, bottoms[:, at], **style)
    # Names are spread out where groups are too narrow for them, and tied back by a line.
    places = _spread(centres, min(0.2 / inches, 1 / len(table)))
    for centre, place in zip(centres, places, strict=True):
        axis.plot([centre, place], [0, -0.03], color="0.4", linewidth=0.6)
    gap = np.diff(places).min(initial=1)
    name_levels(axis, places, list(table.index), inches * gap * len(table))
    axis.tick_params(axis="x", length=0)
    axis.spines[["bottom", "left"]].set_visible(False)
    axis.margins(x=0.01)
    axis.set(ylim=(-0.03, 1), ylabel="Share of the group")
    axis.set_xlabel(label(tuple(table.index.names), 60) + " (width: number of respondents)")
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(title="Class", loc="outside right center", frameon=False, reverse=True)
    return figure


def plot_log_odds(
    table: pd.DataFrame, first: int | str, second: int | str, level: float = 0.95
) -> Figure:
    """Draw ``log_odds``, ``lower`` and ``upper``; index levels after the first make series."""
    _check_groups(table)
    index = table.index
    places, levels = pd.factorize(index.get_level_values(0))
    series, names = np.zeros(len(table), dtype=int), pd.Index([""])
    if index.nlevels > 1:
        series, names = pd.factorize(index.droplevel(0), sort=True)
    inches = float(np.clip(len(levels) * (0.2 + 0.08 * len(names)), 5, 22))
    figure, (axis,) = new_figure(size=(inches + 1 + 1.5 * (len(names) > 1), 4.8))
    axis.axhline(0, color="0.6", linewidth=1)
    for at, (name, colour) in enumerate(zip(names, colours(len(names)), strict=True)):
        own = table[series == at]
        x = places[series == at] + 0.6 * (at - (len(names) - 1) / 2) / len(names)
        axis.vlines(x, own["lower"], own["upper"], color=colour, linewidth=1.2)
        axis.plot(x, own["log_odds"], marker(at), color=colour, markersize=5, label=label(name))
    name_levels(axis, range(len(levels)), list(levels), inches)
    axis.set(xlim=(-0.5, len(levels) - 0.5), xlabel=label(index.names[0], 60))
    axis.set_ylabel(
        with_intervals(f"Log odds of class {first} against class {second}", level), wrap=True
    )
    if index.nlevels > 1:
        title = label(tuple(index.names[1:]))
        figure.legend(title=title, loc="outside right center", frameon=False, fontsize=9)
    return figure


def plot_means(table: pd.DataFrame, level: float) -> Figure:
    """Draw ``estimate``, ``lower`` and ``upper``, indexed by variable and class."""
    names, classes = (table.index.get_level_values(at).unique() for at in (0, 1))
    values = table[["estimate", "lower", "upper"]].to_numpy().reshape(len(names), -1, 3)
    size = 4.5 if len(names) == 1 else 2.6, 0.9 + 0.28 * len(classes)
    figure, axes = panel_grid(len(names), size, 1, sharey=True)
    for axis, name, own in zip(axes, names, values, strict=True):
        axis.hlines(range(len(own)), own[:, 1], own[:, 2], colors=colours(len(own)), linewidth=1.3)
        axis.scatter(own[:, 0], range(len(own)), 20, colours(len(own)))
        axis.set_title(label(name), fontsize=10)
        axis.locator_params(axis="x", nbins=4)
    axes[0].set_yticks(range(len(classes)), [label(each) for each in classes])
    axes[0].set(ylim=(len(classes) - 0.5, -0.5), ylabel="Class")
    figure.supxlabel(f"Mean, with its {level * 100:g}% interval", fontsize=10)
    return figure


def plot_null(null: np.ndarray, statistic: float, pvalue: float, classes: int) -> Figure:
    """Draw the likelihood ratios of simulated data, and the observed one."""
    figure, (axis,) = new_figure(size=(6, 3.6))
    bars, line = colours(2)
    simulated = f"simulated with {classes - 1} class{'es' * (classes > 2)}"
    axis.hist(null, bins=20, color=bars, edgecolor="white", label=simulated)
    # An observed value far past the others would squeeze them into one bar.
    shown = min(statistic, 2 * float(null.max()) + 1)
    beyond = ", off the scale" * (shown < statistic)
    style = {"color": line, "linestyle": "--" if beyond else "-"}
    axis.axvline(shown, **style, label=f"observed: {statistic:,.1f}{beyond}")
    axis.set(xlabel=f"Likelihood ratio of {classes} classes to {classes - 1}", ylabel="Draws")
    axis.locator_params(axis="y", integer=True)
    axis.set_title(f"p-value {pvalue:.3g}", fontsize=10)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_bic(bic: pd.Series) -> Figure:
    """Draw BIC by number of classes, with a closer look if the first fall dwarfs the rest."""
    excess = bic - bic.min()
    near = bic[excess <= 0.1 * excess.max()]
    views = [bic, near] if 1 < len(near) < len(bic) else [bic]
    figure, axes = new_figure(1, len(views), size=(1.5 + 3.5 * len(views), 3.6))
    line, ring = colours(2)
    for axis, view in zip(axes, views, strict=True):
        axis.plot(view.index, view, "o-", color=line)
        axis.plot(bic.idxmin(), bic.min(), "o", markersize=13, fillstyle="none", color=ring)
        axis.set(xlabel="Number of classes", ylabel="BIC", xticks=view.index)
        axis.ticklabel_format(axis="y", style="plain", useOffset=False)
        axis.margins(0.08)
        axis.set_title("Near the lowest", fontsize=10)
    axes[0].set_title(f"Lowest at {bic.idxmin()}: {bic.min():,.1f}", fontsize=10)
    return figure


def _check_groups(table: pd.DataFrame) -> None:
    if len(table) > MAX_GROUPS:
        raise DataError(
            f"These variables make {len(table):,} groups, past the limit of {MAX_GROUPS} in one "
            "figure. Merge levels, or cut a quantity into bands with pandas.cut."
        )


def _spread(places: np.ndarray, gap: float) -> np.ndarray:
    """Move rising places as little as possible, so that they are ``gap`` apart."""
    steps = gap * np.arange(len(places))
    slack = places - steps
    return (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2 + steps
