"""Best–worst surveys of 256 people, with 8 tasks of 4 out of 6 items and correlated utilities."""

import numpy as np

import rankjax as rj
from experiments.calibration_cases import case, covers
from experiments.calibration_cases.answers import best_worst, groups, null_term

MEANS = np.array([1.2, 0.6, 0.3, -0.4, -0.9, 0.0])
LOADINGS = np.c_[[1.2, 0.8, 0, -0.6, -1, 0.2], np.diag([0.7, 1.0, 1.4, 0.8, 1.1, 1.8])]
CENTRING = np.eye(6) - 1 / 6
COVARIANCE = CENTRING @ LOADINGS @ LOADINGS.T @ CENTRING
SD, PAIRS = np.sqrt(np.diag(COVARIANCE)), np.triu_indices(6, 1)


@case("Random effects", "256 people, 8 best–worst tasks, 6 items", runs=80)
@case("Random effects", "The same; two camps, so not normal", runs=80, camps=True)
@case("Random effects", "The same; correlated, but fitted as diagonal", runs=80, form="diagonal")
def effects(generator, camps=False, form="full"):
    factors = generator.standard_normal((256, LOADINGS.shape[1]))
    if camps:
        factors[:, 0] = np.sign(factors[:, 0])
    utility = MEANS + factors @ LOADINGS.T
    data = best_worst(generator, utility, 8, 4, group=groups(256, (1, 1)))
    seed = int(generator.integers(2**31))
    fit = rj.fit_random_effects(data, "group", covariance=form, draws=128, seed=seed)
    table, found = fit.tidy(), null_term(fit, "group")
    misses = (fit.utilities - utility @ CENTRING).abs() / fit.utility_se
    found["individual utilities"] = misses.to_numpy() < 1.96
    if form == "full":
        gaps = (fit.correlation - COVARIANCE / np.outer(SD, SD)).abs() / fit.correlation_se
        found["means"] = covers(table.loc["Intercept"], MEANS[:-1])
        found["standard deviations"] = covers(table.loc["sd"], SD)
        found["correlations"] = gaps.to_numpy()[PAIRS] < 1.96
    return found
