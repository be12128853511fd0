import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.data.rows import UsedRows

SEX = {"f": 1500, "m": 1100}


@pytest.fixture
def design(frame):
    extra = frame.assign(
        twin=frame["sex"],
        rare=frame["unit"] == 5,
        gappy=frame["sex"].mask(frame.index == 7),
        zero=0,
        row=frame.index,
    )
    return rj.Design(extra, weights="weight", clusters="unit")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "wieght"}, "Did you mean 'weight'"),
        ({"weights": np.r_[np.nan, np.ones(239)]}, "is missing"),
        ({"weights": np.r_[-1, np.ones(239)]}, "is negative"),
        ({"weights": np.zeros(240)}, "All weights"),
        ({"clusters": np.r_[np.nan, np.arange(239)]}, "Every row needs a label in clusters="),
        ({"clusters": np.zeros(240)}, "The sample has only one cluster"),
        ({"strata": "unit", "clusters": "unit"}, "Every stratum has only one cluster"),
        ({"strata": np.arange(240) == 0}, "Stratum True has only one.*certain.*center.*average"),
        ({"single_cluster": "drop"}, "single_cluster='drop' is not known"),
        ({"clusters": "unit", "population_size": 20}, "larger than its population.*24 clusters"),
        ({"strata": "stratum", "population_size": 5000}, "each stratum's own size"),
        ({"strata": "stratum", "population_size": {0: 900}}, "no entry for stratum 1, 2, 3"),
        ({"population_size": np.arange(240) + 900}, "is 901, but 900 earlier"),
    ],
)
def test_design(frame, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.Design(frame, **options)


@pytest.mark.parametrize(
    ("margins", "options", "message"),
    [
        ({"sex": {**SEX, "x": 5}}, {}, "Category 'x' of 'sex' has a target but no sample rows"),
        ({"sex": {"f": 1500, "M": 1100}}, {}, "rows in category 'm' of 'sex'.*'f', 'M'"),
        ({"sex": {"f": 1500, "m": 0}}, {}, "gives it no population"),
        ({"sex": {"f": 1500, "m": np.nan}}, {}, "target of category 'm'"),
        ({"sex": SEX, "twin": {"f": 1500, "m": 1101}}, {}, "totals differ.*2,600.*2,601"),
        ({"sex": SEX, "twin": {"f": 1100, "m": 1500}}, {}, "cannot be met.*of 'sex'"),
        ({"sex": {"f": 0.9, "m": 0.1}}, {"bounds": (0.5, 2)}, "cannot be met.*Widen bounds"),
        ({"sex": {"f": 52, "m": 48}}, {}, "divide percentages"),
        ({"sex": [1500, 1100]}, {}, "matched by label"),
        ({"gappy": SEX}, {}, "Row 7, column 'gappy' is missing"),
        ({"gender": SEX}, {}, "no column 'gender'"),
        ({"row": dict.fromkeys(range(3001), 1)}, {}, "limit of 3,000"),
        ({}, {}, "margins must map"),
        ({"sex": SEX}, {"bounds": (2, 3)}, "one below 1 and one above"),
        ({"sex": SEX}, {"iterations": 2, "tolerance": 1e-3}, "no effect"),
        ({"sex": SEX}, {"total": -1}, "total must be"),
    ],
)
def test_raking(design, margins, options, message):
    with pytest.raises(rj.DataError, match=message):
        design.rake(margins, **options)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("jk", {}, "method='jk' is not known"),
        ("jackknife", {"fay": 0.5}, "belongs to method 'brr'"),
        ("jackknife", {"form": "average"}, "form='average' is not known"),
        ("jackknife", {"seed": 1}, "not random"),
        ("jackknife", {"replicates": 25}, "25 groups cannot be formed from 24"),
        ("brr", {}, "Half-samples need strata"),
        ("brr", {"replicates": 10}, "Use 12"),
        ("brr", {"replicates": 8, "fay": 1}, "below 1"),
        ("brr", {"replicates": 8, "form": "difference", "center": "mean"}, "its own centre"),
        ("bootstrap", {"replicates": 10**6}, "past the limit"),
    ],
)
def test_replicates(design, method, options, message):
    with pytest.raises(rj.DataError, match=message):
        design.replicate(method, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.mean("sex"), "use count or proportion"),
        (lambda d: d.mean([]), "No variable"),
        (lambda d: d.ratio("y", "zero"), "'y/zero' divides by zero"),
        (lambda d: d.proportion("row", by="row"), "limit of 5,000"),
        (lambda d: d.estimate(lambda w: np.log(w).sum()), "jax.numpy"),
        (lambda d: d.estimate(lambda w: w.sum() / 0), "not finite"),
        (lambda d: d.estimate(lambda w: w[:2], names=["a"]), "2 outputs but 1 names"),
        (lambda d: d.rake({"sex": SEX}).rake({"sex": SEX}), "raked already"),
        (lambda d: d.estimate(lambda w, y: w @ y, d.weights.sort_index()), "does not match"),
        (lambda d: d.replicate_weights(), "no replicates"),
        (
            lambda d: d.rake({"rare": {True: 0.1, False: 0.9}}).replicate(),
            "Replicate 6 has no rows left in category True of 'rare'",
        ),
    ],
)
def test_estimates(design, call, message):
    with pytest.raises(rj.DataError, match=message):
        call(design)


@pytest.mark.parametrize(
    ("replicates", "options", "message"),
    [
        (np.ones((240, 4)), {}, "pass multipliers=True"),
        (np.ones((200, 4)), {}, "200 rows of replicates"),
        (["weight"], {}, "needs 2 to"),
        (np.full((240, 4), np.nan), {}, "is missing"),
        (np.full((240, 4), 10), {"scale": [1, 2]}, "scale must be"),
    ],
)
def test_published_replicates(frame, replicates, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.Design.from_replicates(
            frame, weights="weight", replicates=replicates, method="brr", **options
        )


def test_a_fit_must_have_the_designs_rows_and_no_weights(frame, design):
    cases = [
        (design, frame.index[1:], None, "240 rows and the data have 239"),
        (design, pd.RangeIndex(240), None, "at position 0 the design has row"),
        (design, frame.index, np.ones(240), "Both the data and the design"),
        (frame, frame.index, None, "must be a rankjax.Design"),
    ]
    for source, index, own, message in cases:
        with pytest.raises(rj.DataError, match=message):
            UsedRows.of(index, own, source)
