"""Figures as inline SVG, whose labels are text that a browser sets, finds and copies."""

import io
import re
import sys
from typing import TYPE_CHECKING, Any, NamedTuple
from xml.etree import ElementTree

from rankjax.errors import ignoring
from rankjax.reports.markup import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A fixed salt gives equal figures equal ids, and so the same page on every run.
_SETTINGS: Any = {"svg.fonttype": "none", "svg.image_inline": True, "svg.hashsalt": "rankjax"}
_FONTS = re.compile(r"'DejaVu Sans',[^;]*sans-serif")


class Drawing(NamedTuple):
    """A figure's markup, what it shows, and its width in inches."""

    svg: str
    name: str
    inches: float


def drawn(figure: "Figure", name: str) -> Drawing:
    """Render a figure, and take it out of pyplot's list so that a notebook does not show it."""
    import matplotlib

    text = io.StringIO()
    try:
        # Where matplotlib's font lacks a character, the browser has one.
        with matplotlib.rc_context(_SETTINGS), ignoring(UserWarning):
            figure.savefig(text, format="svg", dpi=150)
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)
    return Drawing(_inline(printable(text.getvalue())), name, figure.get_figwidth())


def _inline(document: str) -> str:
    """Keep the drawing alone: no namespace, metadata, page-wide style or unused id."""
    root = ElementTree.fromstring(document)
    used = set(re.findall(r'(?:href="|url\()#([\w-]+)', document))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key.rpartition("}")[2]: value for key, value in element.items()}
        element[:] = [each for each in element if not each.tag.endswith(("}metadata", "}style"))]
        if element.get("id") not in used:
            element.attrib.pop("id", None)
        if style := element.get("style"):
            element.set("style", _FONTS.sub("'DejaVu Sans', Verdana, sans-serif", style))
    root.attrib = {"viewBox": root.attrib["viewBox"]}
    return ElementTree.tostring(root, "unicode")
