"""Figures of random effects: standard deviations, correlations, and single respondents."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rankjax.errors import DataError
from rankjax.plots.style import colours, label, new_figure, one_line_labels
from rankjax.plots.worths import draw_intervals, panel_grid

MAX_RESPONDENT_PANELS = 24
"""The most respondents in one figure of utilities."""

_DOTS, _LABELLED_ITEMS = 400, 16


def plot_population(
    population: pd.DataFrame, utilities: pd.DataFrame, level: float, scale: str
) -> Figure:
    """Draw items' ``mean`` with its interval, a band of one ``sd``, and respondents × items."""
    population = population.sort_values("mean", ascending=False)
    (mean, sd), places = population[["mean", "sd"]].to_numpy().T, np.arange(len(population))
    random, values = np.random.default_rng(0), utilities.dropna()[population.index].to_numpy()
    dots = values[random.permutation(len(values))[:_DOTS]]
    whose = "each respondent" if len(dots) == len(values) else f"{_DOTS} of the respondents"
    figure, (axis,) = new_figure(size=(7.5, 1.4 + 0.34 * len(places)))
    blue, red = colours(2)
    axis.barh(places, 2 * sd, 0.72, mean - sd, color=blue, alpha=0.18, label="mean ± one sd")
    heights = places + random.uniform(-0.3, 0.3, dots.shape)
    axis.scatter(dots, heights, 4, blue, alpha=0.35, linewidths=0, label=whose)
    draw_intervals(axis, population[["mean", "mean_lower", "mean_upper"]].to_numpy(), red)
    axis.lines[-1].set_label(f"mean, with {100 * level:g}% interval")
    axis.set_yticks(places, one_line_labels(population.index, 40))
    axis.use_sticky_edges = False
    axis.set_xlabel(f"Centred utility ({scale})")
    figure.legend(loc="outside upper center", ncols=3, frameon=False, markerscale=1.5)
    return figure


def plot_correlation(correlation: pd.DataFrame) -> Figure:
    """Draw items × items, ordered by their angle in the plane of the two main components."""
    axes = np.linalg.eigh(correlation.to_numpy())[1]
    order = np.argsort(np.arctan2(axes[:, -2], axes[:, -1]))
    values, names = correlation.to_numpy()[np.ix_(order, order)], correlation.index[order]
    inches = float(np.clip(2.5 + 0.36 * len(order), 4.5, 14))
    figure, (axis,) = new_figure(size=(inches + 1, inches))
    shown = np.ma.masked_array(values, np.eye(len(values), dtype=bool))
    image = axis.imshow(shown, cmap="RdBu", vmin=-1, vmax=1)
    for (row, column), value in np.ndenumerate(values):
        if row != column and len(values) <= _LABELLED_ITEMS:
            ink = "white" if abs(value) > 0.6 else "black"
            axis.text(column, row, f"{value:z.2f}", ha="center", va="center", color=ink, size=7)
    labels = one_line_labels(names, 28)
    axis.set_xticks(range(len(names)), labels, rotation=45, ha="right", rotation_mode="anchor")
    axis.set_yticks(range(len(names)), labels)
    axis.spines[:].set_visible(False)
    figure.colorbar(image, shrink=0.7, label="Correlation of centred utilities")
    return figure


def plot_utilities(
    means: pd.DataFrame, margins: pd.DataFrame, centre: pd.Series, level: float, scale: str
) -> Figure:
    """Draw a panel for each row of respondents × items, beside the population's ``centre``."""
    if not 1 <= len(means) <= MAX_RESPONDENT_PANELS:
        raise DataError(
            f"A figure holds 1 to {MAX_RESPONDENT_PANELS} respondents, not {len(means):,}. Name "
            "some, or use plot_spread() for all."
        )
    order, places = np.argsort(-centre.to_numpy()), np.arange(len(centre))
    size = 2.4, 0.7 + 0.22 * len(order)
    figure, axes = panel_grid(len(means), size, 2, sharex=True, sharey=True)
    rows = zip(axes, means.index, means.to_numpy(), margins.to_numpy(), strict=True)
    for axis, name, mean, margin in rows:
        axis.plot(centre.to_numpy()[order], places, "|", color="0.45", markersize=9)
        draw_intervals(axis, np.c_[mean, mean - margin, mean + margin][order], colours(1)[0])
        axis.set_title(label(f"{means.index.name or 'row'} {name}"), fontsize=10)
    axes[0].set_yticks(places, one_line_labels(centre.index[order], 40))
    text = f"Centred utility ({scale}), with {100 * level:g}% interval. Grey: the mean of all"
    figure.supxlabel(text, fontsize=10, wrap=True)
    return figure
