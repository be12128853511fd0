"""Every plot that draws intervals states their level."""

import pytest
from matplotlib.text import Text

import rankjax as rj
from tests.stored.record import FOLDER, VERSION


@pytest.mark.parametrize(
    ("name", "method", "arguments"),
    [
        ("best-worst", "plot", ()),
        ("membership", "plot", ()),
        ("membership", "plot_effects", ()),
        ("membership", "plot_log_odds", ("sex", 1, 2)),
        ("cell-mixing", "plot", ()),
        ("class-means", "plot", ()),
        ("gsk", "plot", ()),
        ("scoring", "plot", ()),
        ("random-effects", "plot_spread", ()),
        ("random-effects", "plot_utilities", ()),
    ],
)
def test_a_plot_states_the_level_it_was_given(name, method, arguments):
    result = rj.load(FOLDER / VERSION / f"{name}.rankjax")["result"]
    figure = getattr(result, method)(*arguments, level=0.875)
    assert any("87.5% interval" in text.get_text() for text in figure.findobj(Text))
