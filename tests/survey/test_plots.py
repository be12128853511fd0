"""A figure of survey estimates shows what their table holds."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj


@pytest.fixture(scope="module")
def design():
    rng = np.random.default_rng(0)
    columns = {"y": rng.normal(size=404), "age": rng.integers(18, 80, 404)}
    columns |= {"area": rng.choice(["$a$", "b"], 404), "street": np.arange(404) % 101}
    frame = pd.DataFrame(columns)
    return rj.Design(frame.assign(gappy=frame["y"].where(frame["area"] == "b")))


@pytest.mark.parametrize(
    "estimate",
    [
        lambda design: design.total(["y", "age"]),
        lambda design: design.mean(["y", "age"], by="area"),
        lambda design: design.proportion("area"),
        lambda design: design.quantile(["y", "age"], [0.25, 0.5], by="area"),
    ],
)
def test_dots_and_lines_are_the_estimates_and_intervals(design, estimate):
    result = estimate(design)
    figure, table = result.plot(level=0.8), result.tidy(level=0.8)
    lines, dots = zip(*(axis.collections for axis in figure.axes), strict=True)
    ends = np.concatenate([each.get_segments() for each in lines])[:, :, 0]
    assert_allclose(ends, table[["lower", "upper"]])
    assert_allclose(np.concatenate([each.get_offsets()[:, 0] for each in dots]), table["estimate"])
    assert [axis.get_title() for axis in figure.axes] == list(table.index.unique(0))
    assert "80% intervals" in figure.get_supxlabel()
    figure.savefig(io.BytesIO(), dpi=30)


def test_an_empty_domain_is_marked(design):
    with pytest.warns(rj.DataWarning):
        result = design.mean("gappy", by="area")
    (mark,) = result.plot().axes[0].texts
    assert (mark.get_text(), mark.get_position()[1]) == ("no estimate", 0)


@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
def test_too_many_domains_are_refused(design):
    with pytest.raises(rj.DataError, match=r"101 estimates.*fewer variables or domains"):
        design.mean("y", by="street").plot()
