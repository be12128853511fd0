"""single_cluster="average" in domains. The stored figures are from R survey 4.1.1."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj

pytestmark = pytest.mark.filterwarnings("ignore:.*rests on only", "ignore:.*missing value")

ITEMS = list("abc")


@pytest.fixture
def table():
    """The east and the south each have one stratum of a single cluster, and the north none."""
    at = np.arange(72)
    stratum = np.repeat(np.arange(7), [16, 16, 12, 12, 8, 4, 4])
    area = np.array(["north", "north", "east", "south", "south", "east", "south"])[stratum]
    columns = {"weight": 2 + at % 5, "y": at**2 % 11, "x": 1 + at % 7, "area": area}
    frame = pd.DataFrame({"stratum": stratum, "cluster": at // 4, **columns})
    frame[ITEMS] = np.random.default_rng(0).random((72, 3)).argsort(axis=1) + 1
    return frame


def averaged(frame, **options):
    options = options or {"clusters": "cluster"}
    return rj.Design(frame, weights="weight", strata="stratum", single_cluster="average", **options)


def test_totals_means_and_ratios_of_domains(table):
    design, totals = averaged(table), [76.9935062197, 74.0450313435, 23.4946802489]
    assert_allclose(design.total("y", by="area").se, totals)
    assert_allclose(design.replicate().total("y", by="area").se, totals)
    assert_allclose(design.mean("y", by="area").se, [1.207604133, 0.470697731, 0.120784972])
    assert_allclose(design.ratio("y", "x", by="area").se, [0.422868994, 0.137945806, 0.139457432])
    table["gappy"] = table["y"].mask(table["area"] == "north")
    assert_allclose(averaged(table).mean(["y", "gappy"]).se["gappy"], 0.451183971248)


def test_a_lone_cluster_adds_nothing_to_a_domain_outside_its_stratum():
    frame = pd.DataFrame({"stratum": np.repeat([1, 2, 3, 4, 5], [6, 6, 6, 6, 2]), "weight": 2.0})
    frame["cluster"], frame["y"] = np.arange(26) // 2, np.arange(26) ** 2 % 11
    frame["area"] = np.where(frame.stratum <= 2, "north", "south")
    assert_allclose(averaged(frame).total("y").se, 46.0434577)
    assert_allclose(averaged(frame).total("y", by="area").se, [29.5296461, 35.1567917])


@pytest.mark.parametrize("method", [None, "jackknife"])
@pytest.mark.parametrize("area", ["north", "south"])
def test_every_estimator_gives_a_domain_the_errors_of_its_own_strata(table, area, method):
    def errors(frame):
        inside = frame["area"] == area
        whole, part = averaged(frame), averaged(frame.assign(weight=frame["weight"] * inside))
        if method:
            whole, part = (each.replicate(method, center="estimate") for each in (whole, part))
        data = rj.Rankings.from_ranks(frame, ITEMS)
        return [
            *whole.estimate(lambda w, x: jnp.sum(w * x), frame["x"] * inside).se,
            *rj.mean_ranks(data, "area", design=whole).se[area],
            *rj.fit_plackett_luce(data, design=part).se,
            rj.friedman(data, design=part).statistic,
        ]

    assert_allclose(errors(table), errors(table[table["area"] == area]), rtol=1e-5)


@pytest.mark.parametrize("method", [None, "jackknife"])
def test_later_stages_are_averaged_within_the_domain(table, method):
    frame = table[table["stratum"] < 5].drop([1, 2, 3]).rename_axis("person").reset_index()
    options = {"stages": ["cluster", "person"], "population_size": [dict.fromkeys(range(5), 6), 9]}
    design = averaged(frame, **options)
    found = (design.replicate(method) if method else design).total("y", by="area").se["y"]
    for area, rows in frame.groupby("area"):
        assert_allclose(found[area], averaged(rows, **options).total("y").se)


def test_a_domain_of_lone_clusters_alone_has_no_standard_error(table):
    table["lone"] = table["stratum"] >= 5
    with pytest.warns(rj.DataWarning, match=r"\('y', True\) lies only in strata of one cluster"):
        assert averaged(table).total("y", by="lone").se.isna().tolist() == [False, True]
    design = averaged(table.assign(weight=table["lone"] * 1.0))
    with pytest.raises(rj.DataError, match="only in strata of one cluster"):
        rj.friedman(table, ITEMS, design=design)
