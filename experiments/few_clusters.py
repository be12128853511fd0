"""Do 95% intervals cover the truth when 3 to 10 of 60 clusters hold a domain, level or item?

All data are simulated. Clusters have 4 to 16 rows, and neighbours share part of their answers.
The rare domain, level or item does not differ from the rest, so every true value is zero.
Also: do the rank tests hold their size when 30 respondents each rank five times?
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special

import rankjax as rj

CLUSTERS, HOLDING = 60, (3, 5, 10)
ITEMS = list("abc")


def clusters(generator, equal=False):
    sizes = np.full(CLUSTERS, 10) if equal else generator.integers(4, 17, CLUSTERS)
    return np.repeat(np.arange(CLUSTERS), sizes)


def outcomes(estimate, labels, warned):
    """Whether each interval covers zero, as it is and on the design's degrees of freedom."""
    table = estimate.tidy().loc[labels]
    multiple = special.stdtrit(min(estimate.design_df, 1e9), 0.975)
    covered = (table["lower"] < 0) & (table["upper"] > 0)
    naive = table["estimate"].abs() < multiple * table["se"]
    return pd.DataFrame({"covered": covered, "naive": naive, "warned": warned})


def domain_mean(generator, holding, equal=False):
    cluster = clusters(generator, equal)
    values = generator.normal(0, 0.33, (CLUSTERS, 25))[cluster]
    frame = pd.DataFrame(values + generator.normal(size=values.shape))
    frame = frame.assign(cluster=cluster, rare=cluster < holding)
    for errors in None, "cr2":
        means = rj.Design(frame, clusters="cluster", errors=errors).mean(range(25), by="rare")
        yield errors, outcomes(means, means.params.index[1::2], bool(means.notes))


def balanced_domain_mean(generator, holding):
    return domain_mean(generator, holding, equal=True)


def level_under_a_design(generator, holding):
    cluster = clusters(generator)
    liking = generator.normal(0, 0.33, (CLUSTERS, 3))[cluster]
    liking += generator.normal(size=liking.shape)
    frame = pd.DataFrame(liking.argsort(axis=1).argsort(axis=1) + 1, columns=ITEMS)
    frame = frame.assign(cluster=cluster, rare=1.0 * (cluster < holding))
    data, design = rj.Rankings.from_ranks(frame, ITEMS), rj.Design(frame, clusters="cluster")
    for errors in None, "cr2":
        fit = rj.fit_pattern(data, "rare", design=design, errors=errors)
        yield errors, outcomes(fit, ["rare"], bool(fit.notes))


def item_among_respondents(generator, holding):
    judge = clusters(generator)
    first = np.where(judge < holding, 2, 0)
    lean = generator.normal(0, 0.6, CLUSTERS)[judge] + generator.logistic(size=len(judge))
    frame = pd.DataFrame({"first": np.array(ITEMS)[first], "second": "b", "judge": judge})
    frame["winner"] = frame["first"].where(lean > 0, "b")
    pairs = rj.Comparisons.from_frame(frame, winner="winner", respondent="judge")
    for errors in None, "cr2":
        fit = rj.fit_bradley_terry(pairs, reference="b", errors=errors)
        yield errors, outcomes(fit, [("Intercept", "c")], bool(fit.notes))


def coverage(case, generator, holding, surveys):
    found, refused = {None: [], "cr2": []}, 0
    for _ in range(surveys):
        try:
            for errors, table in case(generator, holding):
                found[errors].append(table)
        except rj.DataError:  # the rare item or level won or lost every time
            refused += 1
    default, corrected = (pd.concat(tables) for tables in found.values())
    return {
        "intervals": len(default),
        "refused": refused,
        "design's df": default["naive"].mean(),
        "default": default["covered"].mean(),
        "warned": default["warned"].mean(),
        "not warned": default["covered"][~default["warned"]].mean(),
        "CR2": corrected["covered"].mean(),
    }


def rejections(generator):
    """Tastes differ between people for two of five items only, which is the harder case."""
    person = np.arange(150) // 5
    liking = generator.normal(0, [2, 2, 0, 0, 0], (30, 5))[person] + generator.normal(size=(150, 5))
    frame = pd.DataFrame(liking.argsort(axis=1).argsort(axis=1) + 1, columns=list("abcde"))
    named = rj.Rankings.from_ranks(frame.assign(id=person), list(frame), respondent="id")
    return {
        (name, test): least < 0.05
        for name, data in {"independent rows": frame, "by respondent": named}.items()
        for test, least in {
            "Friedman": rj.friedman(data).pvalue,
            "extreme": rj.extreme_rank_sums(data, method="normal").pvalue.min(),
            "Nemenyi": rj.multiple_range(data, method="nemenyi").pvalue.min(axis=None),
        }.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=450)
    surveys, generator = parser.parse_args().surveys, np.random.default_rng(0)
    warnings.simplefilter("ignore", rj.DataWarning)
    cases = {
        balanced_domain_mean: surveys // 3,
        domain_mean: surveys // 3,
        level_under_a_design: surveys,
        item_among_respondents: surveys,
    }
    rows = {
        (case.__name__.replace("_", " "), holding): coverage(case, generator, holding, count)
        for case, count in cases.items()
        for holding in HOLDING
    }
    print(pd.DataFrame(rows).T.round(3).to_string())
    print(f"\nShare of {surveys} true nulls that the rank tests reject at 5%")
    rejected = pd.DataFrame([rejections(generator) for _ in range(surveys)]).mean()
    print(rejected.set_axis(pd.MultiIndex.from_tuples(rejected.index)).unstack().round(3))


if __name__ == "__main__":
    main()
