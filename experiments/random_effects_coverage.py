"""Do the 95% intervals of a fit with random effects cover the truth?

Each survey is simulated from the sequential best–worst model, with correlated normal utilities and
one covariate. ``python random_effects_coverage.py 500`` runs more surveys.
"""

import sys

import numpy as np
import pandas as pd

import rankjax as rj

ITEMS = np.array(list("abcdef"))
MEANS = np.array([1.2, 0.6, 0.3, -0.4, -0.9, 0.0])
FEMALE_EFFECT = np.array([0.5, 0.0, -0.3, 0.2, 0.0, 0.0])
LOADINGS = np.c_[[1.2, 0.8, 0, -0.6, -1, 0.2], np.diag([0.7, 1.0, 1.4, 0.8, 1.1, 1.8])]
RESPONDENTS, TASKS, SHOWN = 256, 8, 4

CENTRING = np.eye(len(ITEMS)) - 1 / len(ITEMS)
COVARIANCE = CENTRING @ LOADINGS @ LOADINGS.T @ CENTRING
SD, PAIRS = np.sqrt(np.diag(COVARIANCE)), np.triu_indices(len(ITEMS), 1)


def simulate_survey(generator):
    female = generator.integers(0, 2, RESPONDENTS)
    utility = MEANS + np.outer(female, FEMALE_EFFECT)
    utility += generator.standard_normal((RESPONDENTS, LOADINGS.shape[1])) @ LOADINGS.T
    shown = generator.random((RESPONDENTS, TASKS, len(ITEMS))).argsort(axis=2)[..., :SHOWN]
    person, task, place = np.indices(shown.shape)
    liking, dislike = generator.gumbel(size=(2, *shown.shape))
    best = place == (liking + utility[person, shown]).argmax(axis=2, keepdims=True)
    dislike = np.where(best, -np.inf, dislike - utility[person, shown])
    choice = np.select(
        [best, place == dislike.argmax(axis=2, keepdims=True)], ["best", "worst"], ""
    )
    columns = {"respondent": person, "task": task, "item": ITEMS[shown], "choice": choice}
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return rj.Rankings.from_best_worst(frame.assign(female=female[person.ravel()])), utility


def outcomes(fit, utility):
    """Yield each kind of estimate's errors in standard errors, and whether its intervals cover."""
    table = fit.tidy()
    for term, truth in ("Intercept", MEANS[:-1]), ("female", FEMALE_EFFECT[:-1]), ("sd", SD):
        own = table.loc[term]
        covered = (own["lower"] < truth) & (truth < own["upper"])
        yield term, (own["estimate"] - truth) / own["se"], covered
    gaps = (fit.correlation - COVARIANCE / np.outer(SD, SD)).to_numpy()[PAIRS]
    correlations = gaps / fit.correlation_se.to_numpy()[PAIRS]
    utilities = ((fit.utilities - utility @ CENTRING) / fit.utility_se).to_numpy()
    for name, scaled in ("correlation", correlations), ("utilities", utilities):
        yield name, scaled, np.abs(scaled) < 1.96


def main(surveys):
    generator, rows = np.random.default_rng(0), []
    for seed in range(surveys):
        data, utility = simulate_survey(generator)
        fit = rj.fit_random_effects(data, "female", draws=128, seed=seed)
        for name, scaled, covered in outcomes(fit, utility):
            rows.append((name, np.mean(covered), np.mean(scaled), np.mean(scaled**2)))
    groups = pd.DataFrame(rows, columns=["of", "covers", "mean z", "mean z²"]).groupby(
        "of", sort=False
    )
    print(f"{surveys} simulated surveys of {RESPONDENTS} respondents × {TASKS} tasks")
    print(groups.mean().assign(**{"error of covers": groups["covers"].sem()}).round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 80)
