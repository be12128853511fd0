"""A small fit of each kernel and population, on simulated data."""

import functools
import warnings

import numpy as np
import pandas as pd

import rankjax as rj
from tests.stored import cases, later_cases
from tests.stored.cases import ITEMS, PRICES, design, pairs, rankings, survey
from tests.stored.later_cases import Sharpened, patterns, tasks, top_two, with_blanks


def tied(depth=4, **options):
    ranks = (
        survey()
        .filter(like="q")
        .mul(-0.9)
        .round()
        .rank(axis=1, method="min")
        .set_axis(ITEMS, axis=1)
    )
    frame = ranks.where(ranks <= depth).assign(sex=survey()["sex"])
    return rj.Rankings.from_ranks(frame, ITEMS, ties="equal", **options)


def ratings(blanks=0.0):
    values = survey().filter(like="q").clip(-1, 1).round() + 2
    values = values.mask(np.random.default_rng(0).random(values.shape) < blanks)
    return rj.Rankings.from_ratings(values, **({"unranked": "missing"} if blanks else {}))


def subsets():
    dropped = (
        np.random.default_rng(0).random((120, 4)).argsort(axis=1) < np.arange(120)[:, None] % 3
    )
    return rankings(lambda ranks: ranks.mask(dropped).rank(axis=1), unranked="unseen")


def long_rankings(items, points=None):
    utility = np.linspace(1, -1, items) + np.random.default_rng(0).normal(size=(60, items))
    if points:
        return rj.Rankings.from_ratings(pd.DataFrame(np.digitize(utility, [-0.5, 0.5]) + 1))
    return rj.Rankings.from_ranks(pd.DataFrame(utility).rank(axis=1, ascending=False))


def counts():
    frame = pd.DataFrame({"first": list("aab"), "second": list("bcc"), "n1": [30, 12, 7]})
    return rj.Comparisons.from_counts(
        frame.assign(n2=[10, 20, 25]), first_wins="n1", second_wins="n2"
    )


LUCE = {"model": "plackett_luce", "starts": 4}

FITS = {
    "pattern": lambda: rj.fit_pattern(rankings(weights="weight"), "age + sex"),
    "Luce, top two": lambda: rj.fit_plackett_luce(top_two(), "sex", reference="a"),
    "best-worst, attributes": lambda: rj.fit_best_worst(tasks(), attribute_formula="uses"),
    "pairs": lambda: rj.fit_bradley_terry(pairs(), "sex", order_effect=True, match_formula="wind"),
    "classes": lambda: rj.fit_mixture(rankings(), membership="sex", **LUCE),
    "random effects": lambda: rj.fit_random_effects(pairs(), covariance="diagonal", draws=256),
    # The rest run with the slow tests.
    "pattern, top two": lambda: rj.fit_pattern(top_two(), "sex"),
    "pattern, subsets": lambda: rj.fit_pattern(subsets()),
    "pattern, ties": lambda: rj.fit_pattern(tied()),
    "pattern, ties and a tail": lambda: rj.fit_pattern(tied(2, unranked="below")),
    "pattern, blanks": lambda: rj.fit_pattern(with_blanks()),
    "ratings, blanks": lambda: rj.fit_pattern(ratings(0.1)),
    "ratings of 8": lambda: rj.fit_pattern(long_rankings(8, points=3)),
    "swaps": lambda: rj.fit_pattern(long_rankings(14), likelihood="swap"),
    "swaps, top two": lambda: rj.fit_pattern(top_two(), likelihood="swap"),
    "swaps, ratings": lambda: rj.fit_pattern(ratings(), likelihood="swap"),
    "approximate": lambda: rj.fit_pattern(long_rankings(7), likelihood="approximate"),
    "Luce, ties": lambda: rj.fit_plackett_luce(tied()),
    "item covariates, ridge": lambda: rj.fit_pattern(
        rankings(), "sex", item_covariates=PRICES, ridge=2
    ),
    "collinear, design": lambda: rj.fit_plackett_luce(
        rankings(), "I(age + 2000) + I((age + 2000)**2)", design=design()
    ),
    "joint": lambda: rj.fit_best_worst(tasks(), method="joint"),
    "counts of pairs": lambda: rj.fit_bradley_terry(counts()),
    "own family": lambda: rj.fit_model(subsets(), model=Sharpened()),
    "paired pattern": lambda: rj.fit_paired_pattern(patterns(), dependence="common"),
    "repeated": lambda: rj.fit_repeated(rj.datasets.simulated_panel(100), carry_over="common"),
    "classes of pairs": lambda: rj.fit_mixture(pairs(), starts=4, ridge=0.1),
    "careless": later_cases.careless,
    "careless ratings": lambda: rj.fit_mixture(ratings(), classes=1, careless=True, starts=2),
    "classes of cells": lambda: rj.fit_mixture(
        rankings(), "sex", mixing="cell", starts=4, ridge=0.1
    ),
    "one factor": lambda: rj.fit_random_effects(
        tasks(), covariance=1, attribute_formula="uses", draws=128
    ),
    "custom": cases.custom,
    "custom classes": lambda: cases.custom(classes=2, varying="mean", membership="sex", starts=4),
}


@functools.cache
def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rj.DataWarning)
        return FITS[name]()
