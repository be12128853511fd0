"""Do GSK's tests hold their size, and its intervals their coverage, in clustered surveys?

python experiments/gsk_designs.py [surveys]

Rankings of four items are simulated, with tastes that neighbours share and no true difference
between groups.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import rankjax as rj
from rankjax.inference.wald import tail_probability

ITEMS = list("ABCD")
LIKING = np.linspace(0, 1, len(ITEMS))


def layouts(rng):
    """Each row's cluster, group, stratum and weight."""

    def table(clusters, group, size=20, stratum=lambda cluster: 0, weight=1.0):
        cluster = np.repeat(np.arange(clusters), size)
        columns = {"group": group(cluster), "stratum": stratum(cluster), "weight": weight}
        return pd.DataFrame({"cluster": cluster, **columns})

    def anyone(cluster):
        return rng.integers(6, size=len(cluster))

    def by_sex(areas):
        return lambda cluster: 2 * areas(cluster) + rng.integers(2, size=len(cluster))

    sizes = np.maximum(rng.lognormal(2.7, 0.8, 40).round(), 2).astype(int)
    nested = table(40, lambda cluster: cluster % 4)
    yield "6 groups in all of 40 clusters", table(40, anyone), None
    yield "the same, of unequal sizes", table(40, anyone, sizes), None
    yield "4 groups of 10 clusters each", nested, None
    yield "the same, jackknife", nested, "jackknife"
    yield "the same, 100 bootstrap replicates", nested, "bootstrap"
    areas = by_sex(lambda cluster: np.digitize(cluster, [8, 22]))
    yield "2 sexes in areas of 8, 14 and 28 clusters", table(50, areas), None
    paired = table(60, by_sex(lambda cluster: cluster // 20), stratum=lambda cluster: cluster // 2)
    yield "2 sexes in 3 areas, 30 strata of 2", paired, None
    shares = np.array([1, 2, 4, 8, 16, 29]) / 60
    uneven = table(900, lambda c: rng.choice(6, len(c), p=shares), 1, weight=rng.gamma(4, size=900))
    yield "900 weighted rows in groups of 15 to 435", uneven, None


def rankings(layout, rng):
    shared = rng.normal(0, 0.5, (layout["cluster"].max() + 1, len(ITEMS)))[layout["cluster"]]
    liking = LIKING + shared + rng.normal(size=shared.shape)
    return layout.assign(**dict(zip(ITEMS, (liking.argsort(1).argsort(1) + 1).T, strict=True)))


def size_of_q(surveys, rng):
    table = {}
    for name, layout, method in layouts(rng):
        plain, found = rj.Design(layout, weights="weight", strata="stratum", clusters="cluster"), []
        for seed in range(surveys):
            options = {"replicates": 100, "seed": seed} if method == "bootstrap" else {}
            design = plain.replicate(method, **options) if method else plain
            data = rj.Rankings.from_ranks(rankings(layout, rng), ITEMS)
            means = rj.mean_ranks(data, "group", design=design)
            fit = rj.fit_gsk(means)
            hotelling = tail_probability(fit.residual_q, fit.residual_df, means.design_df)
            found.append([hotelling < 0.05, fit.residual_pvalue < 0.05, fit.residual_pvalue < 0.01])
        table[name] = np.mean(found, axis=0)
    return pd.DataFrame(table, ["Hotelling at 5%", "residual_pvalue at 5%", "at 1%"]).T


def coverage(surveys, rng):
    """An island of a few clusters beside a mainland of 40. The truth is from a large sample."""
    everyone = pd.DataFrame({"cluster": np.arange(2_000_000)})
    truth, table = rankings(everyone, rng)[ITEMS].mean().to_numpy(), {}
    for few in (3, 5, 10):
        layout = pd.DataFrame({"cluster": np.repeat(np.arange(40 + few), 20)})
        layout["island"] = layout["cluster"] < few
        design, found = rj.Design(layout, clusters="cluster"), []
        for _ in range(surveys):
            data = rj.Rankings.from_ranks(rankings(layout, rng), ITEMS)
            means = rj.mean_ranks(data, "island", design=design)
            pooled = rj.fit_gsk(means, pool=True)
            row = {
                "island's mean": covers(means.conf_int().iloc[4:], truth),
                "common mean, pooled": covers(pooled.conf_int(), truth - 2.5),
                "warned": bool(means.notes),
            }
            if few >= len(ITEMS):  # with fewer, the island's covariance is singular
                fit, common = rj.fit_gsk(means, "island"), rj.fit_gsk(means)
                row["island's effect"] = covers(fit.conf_int().iloc[4:], 0)
                row["term rejected"] = fit.test("island").pvalue < 0.05
                row["common mean"] = covers(common.conf_int(), truth - 2.5)
            found.append(row)
        table[f"{few} clusters"] = pd.DataFrame(found).mean()
    return pd.DataFrame(table)


def covers(ends, truth):
    return np.mean((ends["lower"] <= truth) & (truth <= ends["upper"]))


def main(surveys=300):
    warnings.simplefilter("ignore", rj.DataWarning)
    print(f"Share of {surveys} surveys in which a true model is rejected")
    print(size_of_q(surveys, np.random.default_rng(0)).round(3).to_string())
    print("\nCoverage of 95% intervals")
    print(coverage(surveys, np.random.default_rng(0)).round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
