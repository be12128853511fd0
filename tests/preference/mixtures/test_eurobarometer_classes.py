"""The final model of Francis, Dittrich and Hatzinger (2010)."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import poisson

import rankjax as rj

SCIMAG = [(f"age[T.{age}]", "SciMag") for age in ("25-39", "40-54", "55+")]


@pytest.fixture(scope="module")
def by_cell(data_dir, optimised):
    return rj.select_classes(rj.datasets.eurobarometer(), "age + sex", 6, mixing="cell")


def test_table_3_up_to_six_classes(by_cell):
    table = by_cell.table
    assert (table["deviance"] <= np.array([17_815, 10_731, 9_056, 8_836, 8_729, 8_667]) + 1).all()
    assert_allclose(table["bic_cells"][[1, 2, 3, 6]], [18_100, 11_060, 9_428, 9_170], atol=1)
    assert by_cell[6].deviance == pytest.approx(8_667.44, abs=0.01)
    assert by_cell.best.classes == 6


def test_both_rows_of_table_5(by_cell):
    assert_allclose(by_cell[6].masses, [0.334, 0.317, 0.127, 0.099, 0.066, 0.057], atol=6e-4)
    assert_allclose(by_cell[6].shares, [0.245, 0.182, 0.073, 0.141, 0.290, 0.070], atol=6e-4)


def test_the_masses_are_a_fixed_point_of_plain_em(by_cell):
    """EM that is stopped early gives masses up to 0.002 away, as the paper's are."""
    fit, data = by_cell[6], rj.datasets.eurobarometer()
    patterns = list(itertools.permutations(range(1, 7)))
    groups = data.ranks.groupby([data.covariates["age"], data.covariates["sex"]], observed=True)
    counts = np.array([rows.value_counts().reindex(patterns, fill_value=0) for _, rows in groups])
    lam = np.log(fit.worths()["worth"].to_numpy()).reshape(8, 6, 6) / 2
    odds = np.exp(lam @ (7 - 2 * np.array(patterns)).T)  # sets × classes × patterns
    totals = counts.sum(axis=1) / odds.sum(axis=2).mean(axis=1)
    for _ in range(500):  # fit the sets' totals, which are not reported
        joint = poisson.logpmf(counts[:, None], totals[:, None, None] * odds)
        posterior = softmax(joint + np.log(fit.masses.to_numpy())[:, None], axis=1)
        totals = counts.sum(axis=1) / (posterior * odds).sum(axis=(1, 2))
    assert_allclose(posterior.mean(axis=(0, 2)), fit.masses, atol=1e-8)


def test_table_4_with_three_kinds_of_error(by_cell):
    fit = by_cell[6]
    assert_allclose(fit.params[SCIMAG], [0.169, 0.198, 0.208], atol=5e-4)
    assert_allclose(fit.se[SCIMAG], [0.0184, 0.0189, 0.0197], atol=5e-5)
    assert_allclose(fit.standard_errors("em")[SCIMAG], [0.012, 0.013, 0.013], atol=5e-4)
    corrected = fit.standard_errors("likelihood_ratio", terms=SCIMAG)
    assert_allclose(corrected, [0.018, 0.019, 0.019], atol=1e-3)  # a unit of the last printed digit
