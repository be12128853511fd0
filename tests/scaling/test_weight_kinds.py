"""Counts and sampling weights, and the guess between them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankjax as rj

WHOLE = np.random.default_rng(0).integers(80, 160, 800).astype(float)
NEARLY = WHOLE + 0.5 * (np.arange(800) == 0)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("aldrich_mckelvey", {}),
        ("basic_space_transpose", {"dims": 2}),
        ("basic_space", {"dims": 1, "items": ["$a$ <b>", "b", "e", "f"]}),
    ],
)
@pytest.mark.slow
def test_a_guess_that_decides_the_errors_is_warned_of(placements, method, options):
    def errors(weights, **kind):
        return getattr(rj, method)(placements, weights=weights, **options, **kind).bootstrap(32).se

    with pytest.warns(rj.DataWarning, match=r"taken for counts.* about 11\.\d times.*weight_kind"):
        counts = errors(WHOLE)
    with pytest.warns(rj.DataWarning, match=r"taken for sampling weights.* about 0\.0\d+ times"):
        sampling = errors(NEARLY)
    assert counts.equals(errors(WHOLE, weight_kind="counts"))
    assert_allclose(errors(WHOLE, weight_kind="sampling"), sampling, rtol=1e-3)
    assert_allclose(errors(NEARLY, weight_kind="counts").mean(), counts.mean(), rtol=0.3)


def test_each_kind_gives_the_errors_of_its_design(placements):
    sampled = rj.aldrich_mckelvey(placements, design=rj.Design(placements, weights=WHOLE))
    stated = rj.aldrich_mckelvey(placements, weights=WHOLE, weight_kind="sampling")
    assert_allclose(stated.bootstrap(1000).se, sampled.se, rtol=0.1)
    single = rj.aldrich_mckelvey(placements, design=rj.Design(placements))
    counted = rj.aldrich_mckelvey(placements, weights=np.full(800, 6.25), weight_kind="counts")
    assert_allclose(counted.bootstrap(1000).se, single.se / 2.5, rtol=0.1)


def test_a_guess_that_changes_nothing_is_silent(placements):
    for weights in (np.arange(800) % 2, np.linspace(0.9, 1.1, 800)):
        assert rj.aldrich_mckelvey(placements, weights=weights).bootstrap(8).notes == ()


def test_rows_of_zero_weight_are_not_counted(placements):
    weights = 1 * (np.arange(800) >= 50)
    frame = placements.assign(side=np.sign(placements["f"] - 5.5))
    fits = [
        rj.aldrich_mckelvey(placements, weights=weights),
        rj.basic_space_transpose(placements, 2, weights=weights),
        rj.optimal_scoring(frame, "side ~ b + c", weights=weights),
    ]
    assert [(fit.n_obs, fit.n_dropped) for fit in fits] == [(750, 0)] * 3
    assert fits[0].respondents["weight"].notna().all()


def test_optimal_scoring_takes_sampling_weights_as_a_design(placements):
    frame = placements.assign(side=np.sign(placements["f"] - 5.5))
    stated = rj.optimal_scoring(frame, "side ~ b + c", weights=WHOLE, weight_kind="sampling")
    designed = rj.optimal_scoring(frame, "side ~ b + c", design=rj.Design(frame, weights=WHOLE))
    assert_allclose(stated.cov, designed.cov)


def test_a_kind_needs_weights_that_it_can_describe(placements):
    with pytest.raises(rj.DataError, match="describes weights="):
        rj.basic_space(placements, weight_kind="counts", design=rj.Design(placements))
    with pytest.raises(rj.DataError, match="'frequency' is not known"):
        rj.basic_space(placements, weights=WHOLE, weight_kind="frequency")
    with pytest.raises(rj.DataError, match="stand for 1 respondents"):
        rj.aldrich_mckelvey(placements, weights=np.full(800, 1 / 800), weight_kind="counts")
