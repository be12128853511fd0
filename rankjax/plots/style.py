"""The look that all figures share."""

import sys
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The Okabe–Ito colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "os^Dv<>P"


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (7, 4.5), **options: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure and its axes. Where pyplot is in use, ``plt.show()`` shows it too."""
    if "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    else:
        figure = Figure(figsize=size, layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **options)))
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def label(value: object, width: int = 28) -> str:
    """Wrap a name from the data to at most three lines, and keep ``$`` from starting mathtext."""
    text = _text(value)
    lines = textwrap.wrap(text, width, max_lines=3, placeholder="…")
    # Legends skip labels that start with an underscore.
    return ("\u200b" if text.startswith("_") else "") + "\n".join(lines).replace("$", r"\$")


def with_intervals(quantity: str, level: float) -> str:
    """Name what an axis shows, and the level of the intervals drawn round it."""
    return f"{quantity}, with {100 * level:g}% intervals"


def one_line_labels(values: Iterable[object], width: int) -> list[str]:
    """Fit names on one line each. The words that all of them start or end with go first."""
    texts = [_text(value) for value in values]
    if len(set(texts)) > 1 and max(map(len, texts)) > width:
        words = [text.split() for text in texts]
        start = _shared_words(words)
        end = _shared_words([each[start:][::-1] for each in words])
        texts = [
            "…" * (start > 0) + " ".join(each[start : len(each) - end]) + "…" * (end > 0)
            for each in words
        ]
    head, tail = width * 3 // 5, width * 2 // 5 - 1
    cut = (text if len(text) <= width else f"{text[:head]}…{text[-tail:]}" for text in texts)
    return [label(text, width + 1) for text in cut]


def _shared_words(names: list[list[str]]) -> int:
    """Count the words that all names start with, but leave each name one."""
    most = max(min(map(len, names)) - 1, 0)
    return next((at for at in range(most) if len({name[at] for name in names}) > 1), most)


def _text(value: object) -> str:
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)


def colours(count: int) -> list[Any]:
    """Return one colour a series."""
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    return [colormaps["tab20"]((2 * at + at // 10) % 20) for at in range(count)]


def marker(position: int) -> str:
    """Return a series' marker, so that figures also read in grey."""
    return _MARKERS[position % len(_MARKERS)]
