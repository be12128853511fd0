import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj
from tests.preference.mixtures.enumeration import ITEMS


@pytest.fixture(scope="module")
def path(data):
    return rj.select_classes(data, "group", classes=4)


def test_the_path_finds_the_true_number_of_classes(path):
    table = path.table
    assert list(path) == list(table.index) == [1, 2, 3, 4]
    assert path.best is path[2]
    assert list(table["n_params"]) == [6, 10, 14, 18]
    assert_allclose(table["bic"], table["n_params"] * np.log(2_000) - 2 * table["loglik"])
    assert "2 classes of respondents" in str(path)
    with pytest.raises(KeyError, match="No fit has 5 classes"):
        path[5]


def test_a_path_that_stops_short_says_so(data):
    assert "more may lower it" in str(rj.select_classes(data, "group", classes=2))


@pytest.mark.parametrize("mixing", ["respondent", "cell"])
def test_one_class_is_the_plain_model(data, mixing):
    single, one = rj.fit_pattern(data, "group"), rj.fit_mixture(data, "group", 1, mixing=mixing)
    assert_allclose(one.params, single.params, atol=1e-7)
    assert_allclose(one.se, single.se, rtol=1e-6)
    assert one.deviance == pytest.approx(single.deviance)
    assert one.bic_cells == pytest.approx(single.bic_cells)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")  # surplus classes are degenerate
@pytest.mark.parametrize("mixing", ["respondent", "cell"])
@pytest.mark.parametrize("starts", [1, None])
def test_deviance_never_rises_and_masses_fall(data, mixing, starts):
    for seed in range(3):
        path = rj.select_classes(data, "group", 4, mixing=mixing, starts=starts, seed=seed)
        assert (np.diff(path.table["deviance"]) < 1e-6).all()
        assert all(path[count].masses.is_monotonic_decreasing for count in path)


@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
@pytest.mark.parametrize("method", ["search", "random"])
def test_a_seed_gives_the_same_fit_alone_or_on_a_path(data, method):
    options = {"seed": 7, "method": method, "starts": 5}
    alone = rj.fit_mixture(data, "group", 3, **options)
    for classes in (3, [4, 3]):
        along = rj.select_classes(data, "group", classes, **options)[3]
        pd.testing.assert_series_equal(along.params, alone.params, check_exact=True)
    assert 1 <= alone.starts_at_best <= alone.starts == 5


def test_classes_keep_their_order_whatever_the_seed_or_row_order(mix, frame):
    for seed in range(1, 5):
        shuffled = rj.Rankings.from_ranks(frame.sample(frac=1, random_state=seed), items=ITEMS)
        again = rj.fit_mixture(shuffled, "group", seed=seed)
        assert_allclose(again.params, mix.params, atol=1e-5)
        assert_allclose(again.posterior.sort_index(), mix.posterior, atol=1e-5)


def test_the_reference_item_changes_no_worth(data, mix):
    assert_allclose(rj.fit_mixture(data, "group", reference="a").worths(), mix.worths(), atol=1e-6)


@pytest.mark.parametrize("mixing", ["respondent", "cell"])
def test_weights_count_as_repeated_rows(data, frame, mixing):
    counts = frame.groupby([*ITEMS, "group"]).size().reset_index(name="n")
    weighted = rj.Rankings.from_ranks(counts, items=ITEMS, weights="n")
    one, two = (rj.fit_mixture(each, "group", mixing=mixing) for each in (data, weighted))
    assert_allclose(two.tidy(), one.tidy(), atol=1e-5)
    assert_allclose(two.class_table("group"), one.class_table("group"), atol=1e-3)
    assert two.bic == pytest.approx(one.bic)


def test_results_pickle_and_cannot_be_changed(path, cell_mix):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(path)).table, path.table)
    copy = pickle.loads(pickle.dumps(cell_mix))
    posterior = copy.posterior
    posterior.iloc[0, 0] = 9
    pd.testing.assert_frame_equal(copy.posterior, cell_mix.posterior)
    assert_allclose(copy.standard_errors("em"), cell_mix.standard_errors("em"))
    assert f"{copy.starts_at_best} of {copy.starts} starts" in str(copy)


@pytest.mark.slow
def test_single_precision_is_close_and_compiles_little(data, mix, compilations):
    with compilations() as first:
        rough = rj.fit_mixture(data, "group", precision="float32")
    with compilations() as second:
        rj.fit_mixture(data, "group", precision="float32", seed=1, starts=7)
    assert len(first) <= 5
    assert second == []
    assert_allclose(rough.params, mix.params, atol=2e-3)
    assert_allclose(rough.se, mix.se, rtol=5e-3)


@pytest.mark.parametrize("mixing", ["respondent", "cell"])
def test_every_program_lowers_for_a_gpu(data, cuda_programs, mixing):
    rj.fit_mixture(data, "group", mixing=mixing, starts=1).class_regression("area")
    assert len(set(cuda_programs)) >= 3
