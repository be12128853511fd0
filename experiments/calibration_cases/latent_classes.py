"""Mixtures, and the methods that judge their classes."""

import numpy as np
from scipy.special import expit

import rankjax as rj
from experiments.calibration_cases import case, covers
from experiments.calibration_cases.answers import (
    best_worst,
    groups,
    null_term,
    pattern_ranks,
    rankings,
)

CLASS_LAMBDA = np.array([[0.7, 0.4, 0.1, 0.0], [-0.5, -0.2, 0.4, 0.0]])
EFFECT = np.array([0.3, 0.1, 0.0, 0.0])
FIRST_MASS, SLOPE, INCOME_GAP = 0.65, 1.0, 5.0


def seed(generator):
    return int(generator.integers(2**31))


@case("Two classes", "2,000 rankings of 4", runs=200)
def parameters(generator):
    young, second = generator.random((2, 2000)) > [[0.5], [FIRST_MASS]]
    lam = CLASS_LAMBDA[1 * second] + np.outer(young, EFFECT)
    data = rankings(pattern_ranks(generator, lam), young=1 * young)
    fit = rj.fit_mixture(data, "young", classes=2, starts=2)
    gaps, log_odds = CLASS_LAMBDA[0] - CLASS_LAMBDA[1], np.log(FIRST_MASS / (1 - FIRST_MASS))
    truth = np.r_[CLASS_LAMBDA[1, :-1], EFFECT[:-1], gaps[:-1], log_odds]
    return {"parameters": covers(fit.tidy(), truth)}


@case("Two classes", "1,000 rankings of 4; log worths vary by 0.5 within a class", runs=200)
def one_answer(generator):
    lam = CLASS_LAMBDA[1 * (generator.random(1000) > FIRST_MASS)]
    ranks = pattern_ranks(generator, lam + generator.normal(0, 0.25, lam.shape))
    fit = rj.fit_mixture(rankings(ranks, group=groups(1000)), "group", classes=2, starts=2)
    return null_term(fit, "group")


@case("Two classes", "256 people who differ within a class, 10 best–worst tasks", runs=200)
def several_answers(generator):
    utility = np.outer(generator.choice([-1, 1], 256), np.linspace(1.2, -1.2, 5))
    utility += generator.normal(0, 0.8, utility.shape)
    data = best_worst(generator, utility, 10, 4, group=groups(256, (1, 1)))
    small, large = (rj.fit_mixture(data, terms, classes=2, starts=2) for terms in ("1", "group"))
    return null_term(large, "group") | {"`anova`": rj.anova(small, large)["pvalue"].iloc[1]}


def towns(generator, young_effect=0.0, classes=2):
    """Towns favour class 1, which earns more. So do the young, whose answers may differ too."""
    town, young, luck = generator.integers(2, size=(3, 1000))
    first = (generator.random(1000) < expit(0.1 + SLOPE * town)) | (classes == 1)
    lam = CLASS_LAMBDA[1 - first] + young_effect * np.outer(young, EFFECT)
    income = generator.normal(30 + INCOME_GAP * first + 8 * young, 5)
    return rankings(pattern_ranks(generator, lam), town=town, young=young, luck=luck, income=income)


@case("Classes and other variables", "1,000 rankings of 4", runs=150, formula="1")
@case("Classes and other variables", "The same; age shifts both", runs=150, formula="young")
def follow_up(generator, formula):
    mix = rj.fit_mixture(towns(generator, formula != "1"), formula, classes=2, starts=2)
    means = mix.class_means(["income", "luck"])
    gap = means.transform(lambda params: params[0] - params[1])
    return {
        '`class_regression`, `"ml"`': covers(
            mix.class_regression("town", method="ml").tidy().tail(1), SLOPE
        ),
        "`class_regression`, test": mix.class_regression("luck", method="ml").test("luck").pvalue,
        "`class_means`, a gap": covers(gap.tidy(), INCOME_GAP),
        "`class_means`, test": means.tests.loc["luck", "pvalue"],
    }


@case("`test_classes`", "1,000 rankings from one class; 19 draws", runs=60)
def number_of_classes(generator):
    test = rj.test_classes(towns(generator, classes=1), draws=19, starts=2, seed=seed(generator))
    return {"one class": test.pvalue}


@case("Careless class", "1,000 rankings of 4, none careless", runs=200, unrelated="careless")
def careless(generator):
    data = towns(generator, classes=1)
    fits = rj.fit_pattern(data), rj.fit_mixture(data, classes=1, careless=True, starts=2)
    return {"`anova`": rj.anova(*fits)["pvalue"].iloc[1]}


@case("`check`", "1,000 rankings from one class; 39 draws", runs=200, classes=1)
@case("`check`", "The same, from two classes", runs=200, classes=2)
def check(generator, classes):
    data = towns(generator, classes=classes)
    fit = rj.fit_pattern(data) if classes == 1 else rj.fit_mixture(data, classes=2, starts=2)
    return {"both tables": fit.check(draws=39, seed=seed(generator)).pvalue}
