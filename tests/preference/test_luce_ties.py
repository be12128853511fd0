import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj


def test_ratings_match_r_plackett_luce(data_dir):
    items = ["CAR", "IND", "FARM", "WATER", "TEMP", "GENE"]
    data = rj.Rankings.from_ratings(pd.read_csv(data_dir / "issp2000.csv"), items)
    fit = rj.fit_plackett_luce(data, reference="CAR")
    assert_allclose(fit.loglik, -10047.1930125671, atol=1e-6, rtol=0)
    assert fit.params["tie"].index.tolist() == [2, 3, 4, 5, 6]
    assert_allclose(
        fit.params.iloc[[0, 4, 5, 9]], [1.1352185, 0.2783445, 0.2752912, 2.3259877], atol=1e-6
    )
    assert_allclose(
        fit.se.iloc[[0, 4, 5, 9]], [0.1140111, 0.1142795, 0.0530412, 0.0974367], atol=1e-6
    )


@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
def test_subsets_with_some_sizes_of_tie_match_r_plackett_luce(data_dir):
    courses = rj.read_rankings(data_dir / "education_courses.toi", unranked="unseen")
    ranks = courses.ranks.iloc[:, :8].rank(axis=1, method="min")
    data = rj.Rankings.from_ranks(ranks, unranked="unseen", ties="equal", weights=courses.weights)
    fit = rj.fit_plackett_luce(data, reference=data.items[0])
    assert_allclose(fit.loglik, -55.0004900196, atol=1e-7, rtol=0)
    assert_allclose(fit.params["tie"][[2, 3, 5]], [-1.3885606, -2.2185329, 0.8084327], atol=1e-6)
    assert_allclose(fit.se["tie"], [0.5751055, 1.0925417, 0.8091630], atol=1e-6)
