"""The estimates of a survey design. Each survey has many independent variables, for precision."""

import numpy as np
import pandas as pd
from scipy import stats

import rankjax as rj
from experiments.calibration_cases import case, covers
from experiments.calibration_cases.samples import clustered_normals, rare_clusters

COLUMNS = 10
# The median is 3, but only just: that is where an interval most easily misses it.
RATINGS = stats.norm.ppf([0.1, 0.25, 0.51, 0.8])


def survey(generator, clusters, size, strata):
    cluster = np.repeat(np.arange(clusters), size)
    columns = {"cluster": cluster, "stratum": cluster % strata}
    columns["weight"] = generator.lognormal(0, 0.5, len(cluster))
    columns["group"] = generator.integers(4, size=len(cluster))
    return pd.DataFrame(columns), clustered_normals(generator, cluster, COLUMNS)


def unequal_clusters(generator, spread=0.8):
    """Return the clusters of 800 rows, which are 40 and by default run from about 4 rows to 80."""
    shares = generator.lognormal(0, spread, 40)
    return np.repeat(np.arange(40), 2 + generator.multinomial(720, shares / shares.sum()))


def add(frame, **tables):
    """Join tables to the frame. Return it, and each table's column names."""
    parts = [pd.DataFrame(values).add_prefix(name) for name, values in tables.items()]
    return pd.concat([frame, *parts], axis=1), [list(part) for part in parts]


def within(interval, truth):
    """An end that is left open excludes nothing."""
    return covers(interval.fillna({"lower": -np.inf, "upper": np.inf}), truth)


@case("Survey estimates", "400 weighted rows", runs=100, clusters=400, size=1, strata=1)
@case("Survey estimates", "12 clusters of 30", runs=100, clusters=12, size=30, strata=1)
@case("Survey estimates", "20 strata of 2 clusters of 10, raked", runs=100, raked=True)
@case("Survey estimates", "The same, jackknife", runs=100, raked=True, method="jackknife")
@case("Survey estimates", "The same, half-samples", runs=100, raked=True, method="brr")
@case("Survey estimates", "The same, bootstrap", runs=100, raked=True, method="bootstrap")
def estimates(generator, clusters=40, size=10, strata=20, raked=False, method=None):
    frame, z = survey(generator, clusters, size, strata)
    frame["old"] = z[:, 0] + generator.normal(size=len(z)) > 0
    frame["x"] = generator.gamma(4, 1 / 4, len(z))
    frame, (y, ratings) = add(frame, y=1 + z, rating=1 + np.digitize(z, RATINGS))
    design = rj.Design(frame, weights="weight", strata="stratum", clusters="cluster")
    total = len(frame) * np.exp(0.5**2 / 2)
    if raked:
        margins = {"old": {False: 0.5, True: 0.5}, "group": dict.fromkeys(range(4), 0.25)}
        design = design.rake(margins, total=total)
    if method:
        design = design.replicate(method)
    return {
        "mean, total, ratio": np.concatenate(
            [
                covers(design.mean(y).conf_int(), 1),
                covers(design.total(y).conf_int(), total),
                covers(design.ratio(y, "x").conf_int(), 1),
            ]
        ),
        "mean of a quarter": covers(design.mean(y, by="group").conf_int(), 1),
        "median": within(design.quantile(y).conf_int(), 1),
        "median of ratings": within(design.quantile(ratings).conf_int(), 3),
        "the same, of a quarter": within(design.quantile(ratings, by="group").conf_int(), 3),
    }


@case("Proportions", "400 weighted rows", runs=300, clusters=400, size=1)
@case("Proportions", "20 clusters of 20", runs=300, clusters=20, size=20)
def proportions(generator, clusters, size):
    frame, z = survey(generator, clusters, size, 1)
    found = {}
    for share in 0.01, 0.03, 0.1, 0.2, 0.5:
        # The common level is in every sample, and its interval mirrors the rare one's.
        table, (names,) = add(frame, y=z < stats.norm.ppf(share))
        ends = rj.Design(table, weights="weight", clusters="cluster").proportion(names).conf_int()
        found[f"a share of {share:g}"] = covers(ends.xs(False, level="level"), 1 - share)
    return found


@case("Survey estimates", "400 weighted rows, lognormal with σ = 1", runs=600)
def skewed(generator):
    """One variable, since a warning for one of ten would excuse the other nine."""
    frame, z = survey(generator, 400, 1, 1)
    frame, (y,) = add(frame, y=np.exp(z[:, :1]))
    design = rj.Design(frame, weights="weight")
    return {
        "mean": covers(design.mean(y).conf_int(), np.exp(0.5)),
        "mean of a quarter": covers(design.mean(y, by="group").conf_int(), np.exp(0.5)),
        "ninth decile": within(design.quantile(y, 0.9).conf_int(), np.exp(stats.norm.ppf(0.9))),
    }


@case("Domain mean", "in 3 of 60 unequal clusters", runs=300, holding=3)
@case("Domain mean", "in 3, CR2", runs=300, holding=3, errors="cr2")
@case("Domain mean", "in 10", runs=300, holding=10)
@case("Domain mean", "in 10, CR2", runs=300, holding=10, errors="cr2")
@case("Domain mean", "in 20", runs=300, holding=20)
def few_clusters(generator, holding, errors=None):
    frame = rare_clusters(generator, holding)
    frame, (y,) = add(frame, y=clustered_normals(generator, frame["cluster"], COLUMNS))
    means = rj.Design(frame, clusters="cluster", errors=errors).mean(y, by="rare")
    return {"mean": covers(means.conf_int().xs(True, level="rare"), 0)}


@case("Survey estimates", "40 clusters of 4 to 80", runs=1500)
@case("Survey estimates", "40 clusters of 3 to 130", runs=1000, spread=1.2)
@case("Survey estimates", "The same, CR2", runs=1000, spread=1.2, errors="cr2")
@case("Survey estimates", "The same, jackknife", runs=1000, spread=1.2, method="jackknife")
def unequal(generator, spread=0.8, errors=None, method=None):
    cluster = unequal_clusters(generator, spread)
    frame, (y,) = add(
        pd.DataFrame({"cluster": cluster}), y=clustered_normals(generator, cluster, COLUMNS)
    )
    design = rj.Design(frame, clusters="cluster", errors=errors)
    means = (design.replicate(method) if method else design).mean(y)
    return {
        "mean": covers(means.conf_int(), 0),
        "test of ten means": means.test(np.eye(COLUMNS)).pvalue,
    }


@case("Comparing domains", "400 weighted rows in 10 groups", runs=400, clusters=400, size=1)
@case("Comparing domains", "20 clusters of 20, 10 groups", runs=400, clusters=20, size=20)
def joint_tests(generator, clusters, size):
    frame, z = survey(generator, clusters, size, 1)
    frame["group"], frame["y"] = generator.integers(10, size=len(z)), z[:, 0]
    frame["half"] = frame["group"] < 5
    design = rj.Design(frame, weights="weight", clusters="cluster")
    return {
        "Wald test of equal means": design.mean("y", by="group").test(np.diff(np.eye(10)).T).pvalue,
        "`rank_test`": design.rank_test("y", "group").pvalue,
        "`rank_test` of 2 groups": design.rank_test("y", "half").pvalue,
    }
