"""Do corrected follow-ups cover, do checks and tests hold their size, and who is careless?

``python experiments/class_inference.py [follow-up] [check] [classes] [identity]`` runs some or all
parts. The first three simulate rankings of four items from a pattern model with two classes. The
last reads ``identity_rankings.csv`` from the folder ``RANKJAX_DATA``.
"""

import itertools
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import rankjax as rj

ITEMS = ["TV", "radio", "press", "web"]
RANKINGS = np.array(list(itertools.permutations(range(1, 5))))
CLASS_LAMBDA = np.array([[0.7, 0.4, 0.1, 0.0], [-0.5, -0.2, 0.4, 0.0]])
YOUNG_EFFECT = np.array([0.3, 0.1, 0.0, 0.0])
SLOPE, INCOME_GAP = 1.0, 5.0
RESPONDENTS = 1_000


def simulate(random, young_effect=0.0, second_class=True):
    """Towns favour class 1, which earns more. So do the young, whose answers may differ too."""
    town, young = random.integers(2, size=(2, RESPONDENTS))
    first = (random.random(RESPONDENTS) < expit(0.1 + SLOPE * town)) | (not second_class)
    lam = CLASS_LAMBDA[1 - first] + young_effect * np.outer(young, YOUNG_EFFECT)
    below = softmax(lam @ (5 - 2 * RANKINGS).T, axis=1).cumsum(axis=1)[:, :-1]
    ranks = RANKINGS[(random.random((RESPONDENTS, 1)) > below).sum(axis=1)]
    income = random.normal(30 + INCOME_GAP * first + 8 * young, 5)
    frame = pd.DataFrame(ranks, columns=ITEMS).assign(town=town, young=young, income=income)
    return rj.Rankings.from_ranks(frame, items=ITEMS)


def follow_up(random, surveys=150):
    rows = []
    for formula, _ in itertools.product(["1", "young"], range(surveys)):
        mix = rj.fit_mixture(simulate(random, formula != "1"), formula, classes=2, starts=2)
        for method in ("assigned", "ml"):
            fit = mix.class_regression("town", method=method)
            rows.append((formula, "logit", method, fit.params.iloc[1], fit.se.iloc[1], SLOPE))
        for method in ("assigned", "bch"):
            means, gap = mix.class_means("income", method=method), np.array([1, -1])
            se = np.sqrt(gap @ means.cov @ gap)
            rows.append((formula, "gap", method, gap @ means.params, se, INCOME_GAP))
    table = pd.DataFrame(rows, columns=["formula", "of", "method", "estimate", "se", "truth"])
    table["covered"] = (table["estimate"] - table["truth"]).abs() < 1.96 * table["se"]
    grouped = table.groupby(["formula", "of", "method"], sort=False)
    print(f"{surveys} surveys each\n", grouped.mean().assign(sd=grouped["estimate"].std()).round(3))


def sizes(name, pvalues):
    shares = ", ".join(f"{np.mean(np.array(pvalues) <= at):.1%} at {at:.0%}" for at in (0.05, 0.2))
    print(f"{name}: {len(pvalues)} true models, mean p {np.mean(pvalues):.3f}, rejected {shares}")


def check(random, surveys=400):
    fits = (rj.fit_mixture(simulate(random), classes=2, starts=2) for _ in range(surveys))
    sizes("check", [fit.check(draws=39, seed=at).pvalue for at, fit in enumerate(fits)])


def classes(random, surveys=40):
    samples = (simulate(random, second_class=False) for _ in range(surveys))
    tests = (rj.test_classes(each, draws=19, starts=2, seed=at) for at, each in enumerate(samples))
    sizes("test_classes", [test.pvalue for test in tests])


def identity(_):
    frame = pd.read_csv(Path(os.environ["RANKJAX_DATA"]) / "identity_rankings.csv")
    frame["anchor_wrong"] = 1 - frame["anchor_correct"]
    anchor = frame.filter(regex="anchor_(household|neighborhood|city|state)")
    reversed_ = (anchor == [4, 3, 2, 1]).all(axis=1)
    print(f"Anchor: {frame['anchor_wrong'].mean() * 24 / 23:.1%} guess, counting all wrong answers")
    print(f"        {(frame['anchor_wrong'] & ~reversed_).mean() * 24 / 22:.1%}, without reversals")
    data = rj.Rankings.from_ranks(frame, items=["party", "religion", "gender", "race"])
    path = rj.select_classes(data, classes=3, model="plackett_luce", careless=True)
    print(path.table[["bic", "entropy", "careless_share"]].round(3))
    print(path.best.summary().split("\n\n")[0], path.best.class_means("anchor_wrong"), sep="\n")
    print(path.best.posterior["careless"].groupby(frame["anchor_correct"]).mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore", rj.DataWarning)
    parts = {"follow-up": follow_up, "check": check, "classes": classes, "identity": identity}
    for name in sys.argv[1:] or parts:
        parts[name](np.random.default_rng(0))
