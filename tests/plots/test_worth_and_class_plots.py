import io
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rankjax.errors import DataError
from rankjax.plots.classes import plot_bic, plot_effects, plot_log_odds, plot_mosaic
from rankjax.plots.worths import plot_worths, plotting_grid

LONG = [f"_Spending of $5^ or $ on <b>parks</b> and public gardens, plan {at}" for at in range(20)]


def worths(**levels):
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    items = len(levels["item"])
    worth = np.random.default_rng(0).dirichlet(np.full(items, 4), len(index) // items).ravel()
    return pd.DataFrame({"worth": worth, "lower": 0.9 * worth, "upper": 1.1 * worth}, index)


def rendered(figure):
    """Draw the figure, which fails on bad mathtext and warns if the panels collapse."""
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure


def ticks(labels):
    return [label.get_text() for label in labels]


def assert_apart(labels):
    boxes = [label.get_window_extent() for label in labels]
    assert not any(one.overlaps(two) for one, two in itertools.pairwise(boxes))


def test_items_alone_are_sorted_with_their_intervals():
    table = worths(item=list("abcde"))
    (axis,), best = rendered(plot_worths(table)).axes, table.sort_values("worth", ascending=False)
    assert ticks(axis.get_yticklabels()) == list(best.index.get_level_values(0))
    assert_allclose(axis.lines[-1].get_xdata(), best["worth"])
    assert_allclose(np.array(axis.collections[0].get_segments())[..., 0], best[["lower", "upper"]])


def test_twenty_long_names_in_eight_classes_stay_apart():
    axes = rendered(plot_worths(worths(group=range(1, 9), item=LONG), True)).axes
    assert len(axes) == 8
    assert len(set(ticks(axes[0].get_yticklabels()))) == 20
    assert_apart(axes[0].get_yticklabels())


def test_a_leaderboard_names_its_leaders_and_shows_all():
    table = worths(item=[f"model {at}" for at in range(500)])
    top, whole = rendered(plot_worths(table)).axes
    assert ticks(top.get_yticklabels()) == [name for (name,) in table["worth"].nlargest(20).index]
    assert_allclose(whole.lines[0].get_ydata(), np.sort(table["worth"])[::-1])


def test_factors_and_classes_make_panels():
    table = worths(sex=["m", "f"], age=["young", "mid", "old"], kind=[1, 2], item=LONG[:4])
    figure = rendered(plot_worths(table, True))
    assert figure.axes[3].get_title() == "sex = f, kind = 2"
    assert ticks(figure.axes[3].get_xticklabels()) == ["young", "mid", "old"]
    own = table.xs(("f", 2, LONG[1]), level=["sex", "kind", "item"])
    assert_allclose(figure.axes[3].lines[1].get_ydata(), own["worth"])
    assert len(figure.legends[0].texts) == 4


def test_a_quantity_is_a_rising_curve_and_fixed_values_are_stated():
    table = worths(income=[2.5], age=np.linspace(80, 20, 30), item=list("abc"))
    figure = rendered(plot_worths(table))
    assert_allclose(figure.axes[0].lines[0].get_xdata(), np.linspace(20, 80, 30))
    assert_allclose(figure.axes[0].lines[0].get_ydata(), table["worth"].xs("a", level=2)[::-1])
    assert figure.get_suptitle() == "income = 2.5"


@pytest.mark.slow
def test_many_items_with_a_covariate_get_a_panel_each():
    figure = rendered(plot_worths(worths(age=LONG[:3], kind=[1, 2], item=range(200)), True))
    assert [len(axis.lines) for axis in figure.axes] == [2] * 20
    assert "top 20 of 200" in figure.get_suptitle()


def test_too_many_panels_are_refused():
    with pytest.raises(DataError, match="70 panels"):
        plot_worths(worths(x=range(80), z=range(70), item=["a", "b"]))


def test_the_grid_runs_over_one_quantity_and_few_panels():
    rows = np.arange(101)
    sex = pd.Categorical.from_codes(1 - rows % 2, ["male", "female"])
    table = pd.DataFrame({"dummy": rows % 2, "age": rows, "sex": sex, "income": rows**2})
    grid = plotting_grid(table.assign(region=(rows % 9).astype(str)), ["sex", "region"])
    assert grid.nunique().tolist() == [2, 60, 2, 1, 1]
    assert (grid["age"].min(), grid["age"].max(), grid["income"][0]) == (0, 100, 2_500)
    assert list(grid["sex"].unique()) == ["male", "female"]


def test_an_endless_interval_does_not_set_the_scale_of_effects():
    index = pd.MultiIndex.from_product([[f"class[{at}]" for at in range(1, 8)], LONG])
    estimate, margin = np.linspace(-1, 1, 140), np.r_[1e9, np.nan, np.full(138, 0.1)]
    table = pd.DataFrame({"estimate": estimate, "lower": estimate - margin}, index)
    axes = rendered(plot_effects(table.assign(upper=estimate + margin), 8)).axes
    assert_allclose([axis.lines[-1].get_xdata() for axis in axes], estimate.reshape(7, 20))
    assert np.abs(axes[0].get_xlim()).max() < 3
    assert_apart(axes[0].get_yticklabels())


def test_the_areas_of_a_mosaic_are_its_counts():
    counts = np.random.default_rng(0).gamma(1, size=(20, 8)) * np.r_[500, 0, np.ones(18)][:, None]
    table = pd.DataFrame(counts, pd.Index(LONG, name="plan"), range(1, 9))
    (axis,) = rendered(plot_mosaic(table)).axes
    areas = [tile.get_width() * tile.get_height() for tile in axis.patches]
    assert_allclose(areas, np.delete(counts, 1, axis=0).T.ravel() / counts.sum())
    assert np.diff(axis.get_xticks()).min() > 0.02


def test_log_odds_keep_their_place_when_a_cell_is_empty():
    index = pd.MultiIndex.from_product([LONG[:3], ["city", "rural"]], names=["plan", "$area$"])
    table = pd.DataFrame({"log_odds": np.arange(6.0), "lower": -1.0, "upper": 7.0}, index)
    (axis,) = rendered(plot_log_odds(table.drop(index[2]), 1, 6)).axes
    assert_allclose(axis.lines[1].get_xydata().round(), [[0, 0], [2, 4]])
    assert_allclose(axis.lines[2].get_xydata().round(), [[0, 1], [1, 3], [2, 5]])


def test_the_bic_curve_looks_closer_at_a_flat_minimum():
    whole, near = rendered(plot_bic(pd.Series([18_100, 11_060, 9_187, 9_170], range(1, 5)))).axes
    assert whole.lines[1].get_xydata().tolist() == [[4, 9_170]]
    assert list(near.lines[0].get_xdata()) == [3, 4]
    assert len(plot_bic(pd.Series([5.0], [1])).axes) == 1
