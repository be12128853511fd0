"""Observed against fitted tables."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle

from rankjax.plots.style import new_figure, one_line_labels

_ITEMS = 30  # past this, only those that fit worst are drawn
_NUMBERED = 13
_DARKEST = 6.0


def plot_check(ranks: pd.DataFrame, pairs: pd.DataFrame, pvalue: float, level: float) -> Figure:
    """Draw tables of ``observed``, ``fitted``, ``lower``, ``upper`` and ``z`` as heat maps."""
    items, places = ranks.index.levels
    rows = np.unique(ranks.index.codes[0])
    note = f" (the {_ITEMS} worst of {len(rows):,} items)" * (len(rows) > _ITEMS)
    worst = pd.concat([each["z"].abs().set_axis(each.index.codes[0]) for each in (ranks, pairs)])
    rows = np.sort(worst.groupby(level=0).max().nlargest(_ITEMS).index)
    names, widths = one_line_labels(items[rows], 24), [min(len(places), _ITEMS), len(rows)]
    cell = 0.5 if len(rows) <= _NUMBERED else 0.24
    size = max(4 + cell * sum(widths), 8), max(2.4 + cell * 0.8 * len(rows), 3.6)
    figure, (left, right) = new_figure(1, 2, size=size, sharey=True, width_ratios=widths)
    _heat(left, ranks, rows, np.arange(len(places)))
    image = _heat(right, pairs, rows, rows)
    step = -(-len(places) // 15)
    left.set_xticks(range(0, len(places), step), places[::step])
    left.set_yticks(range(len(rows)), names)
    right.set_xticks(range(len(rows)), names, rotation=45, ha="right", rotation_mode="anchor")
    left.set_title("Takes the rank", fontsize=10)
    right.set_title("Is placed above", fontsize=10)
    figure.colorbar(image, ax=right, label="Standard deviations", extend="both", shrink=0.9)
    unit = ", in percentage points" * (len(rows) <= _NUMBERED)
    figure.suptitle(f"Observed less fitted shares{unit}{note}", fontsize=11)
    framed = f"Framed: outside the model's {level * 100:g}% range."
    figure.supxlabel(f"{framed} Overall p-value {pvalue:.3g}", fontsize=10)
    return figure


def _heat(axis: Axes, table: pd.DataFrame, rows: np.ndarray, columns: np.ndarray) -> AxesImage:
    down, across = (
        pd.Index(shown).get_indexer(codes)
        for shown, codes in zip((rows, columns), table.index.codes, strict=True)
    )
    drawn = (down >= 0) & (across >= 0)
    table, down, across = table[drawn], down[drawn], across[drawn]
    grid = np.full((len(rows), len(columns)), np.nan)
    grid[down, across] = table["z"]
    shades = colormaps["RdBu_r"].with_extremes(bad="0.85")
    image = axis.imshow(grid, shades, Normalize(-_DARKEST, _DARKEST), aspect="auto")
    for y, x, cell in zip(down, across, table.itertuples(), strict=True):
        gap, ink = 100 * (cell.observed - cell.fitted), "white" if abs(cell.z) > 3.5 else "black"
        if not cell.lower <= cell.observed <= cell.upper:
            axis.add_patch(Rectangle((x - 0.42, y - 0.42), 0.84, 0.84, fill=False, color=ink))
        if len(rows) <= _NUMBERED:
            axis.text(x, y, f"{gap:+z.1f}", ha="center", va="center", fontsize=8, color=ink)
    axis.tick_params(length=0)
    axis.spines[:].set_visible(False)
    return image
