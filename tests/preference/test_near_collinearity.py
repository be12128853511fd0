"""A calendar year beside its square leaves the information singular in floating point."""

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.inference import optimisers
from tests.preference.mixtures.enumeration import ITEMS, survey
from tests.preference.pairs import plain

RAW = "year + I(year**2)"
ADVICE = r"'I\(year \*\* 2\)' is nearly collinear.*Centre it"


def years(count, span):
    return 2015 + np.random.default_rng(1).integers(span, size=count)


@pytest.fixture(scope="module", params=[5, 20])
def data(request):
    frame = survey()
    return rj.Rankings.from_ranks(frame.assign(year=years(len(frame), request.param)), ITEMS)


@pytest.mark.parametrize("model", [rj.fit_pattern, rj.fit_plackett_luce])
def test_a_fit_names_the_term_and_its_remedies_agree(data, model):
    with pytest.raises(rj.DataError, match=ADVICE):
        model(data, RAW)
    centred, orthogonal = (
        model(data, "center(year) + I(center(year)**2)"),
        model(data, "poly(year, 2)"),
    )
    pd.testing.assert_frame_equal(centred.worths({"year": 2017}), orthogonal.worths({"year": 2017}))


def test_membership_and_class_regression_warn(data):
    with pytest.warns(rj.DataWarning, match=ADVICE):
        mix = rj.fit_mixture(data, membership=RAW, starts=4)
    with pytest.warns(rj.DataWarning, match=ADVICE):
        mix.class_regression(RAW)


def test_a_match_formula_names_the_term():
    frame = plain.simulated()
    games = rj.Comparisons.from_frame(frame.assign(year=years(len(frame), 5)))
    with pytest.raises(rj.DataError, match=ADVICE):
        rj.fit_bradley_terry(games, order_effect=True, match_formula=RAW)


def test_a_hessian_formed_on_request_warns(data, monkeypatch):
    monkeypatch.setattr(optimisers, "suits_newton", lambda *_: False)
    fit = rj.fit_pattern(data, RAW)
    with pytest.warns(rj.DataWarning, match="cannot tell 9 of the parameters apart"):
        fit.standard_errors("hessian")
