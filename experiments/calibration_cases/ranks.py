"""Mean ranks, GSK models and rank tests. No group differs, and no item is preferred."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import rankjax as rj
from experiments.calibration_cases import case, covers
from experiments.calibration_cases.samples import clustered_normals, ranks_of
from experiments.calibration_cases.surveys import unequal_clusters


def rankings(frame, utilities, **options):
    items = [f"item {at}" for at in range(utilities.shape[1])]
    table = frame.join(pd.DataFrame(ranks_of(utilities), columns=items))
    return rj.Rankings.from_ranks(table, items, **options)


def two_factors(rows):
    """Return 2 × 3 groups with these numbers of rows."""
    group = np.repeat(np.arange(6), rows)
    return pd.DataFrame(
        {"sex": np.array(list("fm"))[group % 2], "age": np.array(list("abc"))[group // 2]}
    )


def gsk(means, formula, term):
    fit, middle = rj.fit_gsk(means, formula), (len(means.items) + 1) / 2
    found = {"mean ranks": covers(means.conf_int(), middle), "effects": covers(fit.conf_int(), 0)}
    return found | {"test of a term": fit.test(term).pvalue, "residual Q": fit.residual_pvalue}


@case("GSK", "6 groups of 100, 4 items", runs=500, rows=100, items=4)
@case("GSK", "6 groups of 20, 4 items", runs=500, rows=20, items=4)
@case("GSK", "6 groups of 40, 10 items", runs=500, rows=40, items=10)
@case("GSK", "6 groups of 15 to 200, 6 items", runs=500, rows=[15, 30, 200, 60, 25, 100], items=6)
def independent(generator, rows, items):
    frame = two_factors(rows)
    # Items differ in how much people disagree on them, and so do groups.
    spreads = np.linspace(0.6, 1.4, items) ** np.where(frame[["sex"]] == "f", 1, -1)
    data = rankings(frame, generator.normal(0, spreads))
    means = rj.mean_ranks(data, ["sex", "age"])
    indifference = means.indifference()
    return gsk(means, "sex + age", "age") | {
        "`test` of the mean ranks": means.test(
            np.eye(6 * items)[: items - 1] - np.eye(6 * items)[items : 2 * items - 1]
        ).pvalue,
        "`univariate`": means.univariate()["pvalue"],
        "`indifference`, Wald": indifference["wald_pvalue"],
        "`indifference`, Friedman": indifference["friedman_pvalue"],
    }


@case("GSK", "6 groups of 100, sampling weights given as counts", runs=100)
def weights_as_counts(generator):
    weights = generator.lognormal(-(0.7**2) / 2, 0.7, 600)
    data = rankings(two_factors(100), generator.normal(size=(600, 4)), weights=weights)
    return {"mean ranks": covers(rj.mean_ranks(data, ["sex", "age"]).conf_int(), 2.5)}


@case("GSK", "90 respondents with 4 answers each, 6 items", runs=300)
def several_answers(generator):
    frame = two_factors(60).assign(person=np.arange(360) // 4)
    data = rankings(
        frame, clustered_normals(generator, frame["person"], 6, 0.5), respondent="person"
    )
    return gsk(rj.mean_ranks(data, ["sex", "age"]), "sex + age", "age")


@case("GSK, design", "6 groups in all of 40 unequal clusters", runs=300, layout="crossed")
@case("GSK, design", "4 groups of 10 clusters each", runs=1500, layout="nested")
@case("GSK, design", "The same, jackknife", runs=300, layout="nested", method="jackknife")
@case("GSK, design", "2 sexes in areas of 12, 16 and 22 clusters", runs=300, layout="areas")
@case("GSK, design", "900 weighted rows in groups of 25 to 425", runs=300, layout="weighted")
def designs(generator, layout, method=None):
    weight = 1.0
    if layout == "crossed":
        cluster, group = unequal_clusters(generator), generator.integers(6, size=800)
    elif layout == "nested":
        cluster = np.arange(800) // 20
        group = cluster % 4
    elif layout == "areas":
        cluster = np.arange(1000) // 20
        group = 2 * np.digitize(cluster, [12, 28]) + np.arange(1000) % 2
    else:
        cluster, weight = np.arange(900), generator.gamma(4, size=900)
        group = np.repeat(np.arange(6), [25, 30, 60, 120, 240, 425])
    frame = pd.DataFrame({"cluster": cluster, "group": group, "odd": group % 2, "weight": weight})
    design = rj.Design(frame, weights="weight", clusters="cluster")
    data = rankings(frame, clustered_normals(generator, cluster, 4, 0.2))
    means = rj.mean_ranks(
        data, ["group", "odd"], design=design.replicate(method) if method else design
    )
    return gsk(means, "odd", "odd") | {
        "test of all groups": rj.fit_gsk(means, "C(group)").test("C(group)").pvalue,
        "`indifference`, Wald": means.indifference()["wald_pvalue"],
    }


@case("GSK, first-choice logits", "6 groups of 60, 4 items", runs=300)
def logits(generator):
    data = rankings(two_factors(60), generator.normal(size=(360, 4)))
    odds = rj.group_functions(data, baseline_logits, proportions="first", by=["sex", "age"])
    fit = rj.fit_gsk(odds, "sex + age")
    return {"effects": covers(fit.conf_int(), 0), "residual Q": fit.residual_pvalue}


def baseline_logits(shares):
    return jnp.log(shares[:-1] / shares[-1])


@case("Rank tests", "12 blocks of 5", runs=600, blocks=12)
@case("Rank tests", "40 blocks, on a five-point scale", runs=600, blocks=40, points=True)
@case("Rank tests", "30 respondents with 5 answers each", runs=600, blocks=150, answers=5)
@case("Rank tests", "100 weighted blocks", runs=600, blocks=100, weighted=True)
@case(
    "Rank tests", "40 blocks, two treatments vary thrice as much", runs=600, blocks=40, uneven=True
)
def rank_tests(generator, blocks, points=False, answers=1, weighted=False, uneven=False):
    frame, options = pd.DataFrame({"person": np.arange(blocks) // answers}), {}
    data = generator.normal(0, [3, 3, 1, 1, 1] if uneven else 1, (blocks, 5))
    if answers > 1:  # tastes differ between people for two items only, which is the harder case
        tastes = generator.normal(0, [2, 2, 0, 0, 0], (blocks // answers, 5))
        data = rankings(frame, data + tastes[frame["person"]], respondent="person")
    elif weighted:
        design = rj.Design(frame, weights=generator.lognormal(0, 0.7, blocks))
        data, options = rankings(frame, data), {"design": design}
    else:
        data = pd.DataFrame(data.round().clip(-2, 2) if points else data)
    pairs = np.triu_indices(5, 1)
    return {
        "Friedman": rj.friedman(data, **options).pvalue,
        "any extreme rank sum": rj.extreme_rank_sums(data, **options).pvalue.min(),
        "Duncan, each pair": rj.multiple_range(data, method="duncan", **options).pvalue.to_numpy()[
            pairs
        ],
        "Nemenyi, any pair": rj.multiple_range(data, method="nemenyi", **options).pvalue.min(
            axis=None
        ),
    }
