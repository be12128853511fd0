"""Simulated preferences that several modules of cases share."""

import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import rankjax as rj


def names(count):
    return [f"i{at:02d}" for at in range(count)]


def groups(people, shares=(1, 1, 1)):
    """Return a factor whose levels hold these shares of the people."""
    ends = np.cumsum(shares) / np.sum(shares)
    return np.array(list("abcdefgh"))[np.searchsorted(ends, (np.arange(people) + 0.5) / people)]


def rankings(ranks, weights=None, **covariates):
    items = names(ranks.shape[1])
    frame = pd.DataFrame(ranks, columns=items).assign(**covariates)
    return rj.Rankings.from_ranks(frame, items, weights=weights)


def luce_ranks(generator, utility):
    return stats.rankdata(-utility - generator.gumbel(size=utility.shape), axis=1).astype(int)


def pattern_ranks(generator, lam):
    """Draw from the pattern model by listing every ranking."""
    count = lam.shape[1]
    every = np.array(list(itertools.permutations(range(1, count + 1))))
    log_odds = lam @ (count + 1 - 2 * every).T
    return every[(log_odds + generator.gumbel(size=log_odds.shape)).argmax(axis=1)]


def best_worst(generator, utility, tasks, shown, weights=None, **covariates):
    """Draw from the sequential model, given respondents × items of utility."""
    people, count = utility.shape
    offered = generator.random((people, tasks, count)).argsort(axis=2)[..., :shown]
    person, task, place = np.indices(offered.shape)
    liking, dislike = generator.gumbel(size=(2, *offered.shape))
    own = utility[person, offered]
    best = place == (liking + own).argmax(axis=2, keepdims=True)
    worst = place == np.where(best, -np.inf, dislike - own).argmax(axis=2, keepdims=True)
    columns = {"respondent": person, "task": task, "item": np.array(names(count))[offered]}
    columns |= {"choice": 1 * best - worst} | {key: x[person] for key, x in covariates.items()}
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return rj.Rankings.from_best_worst(frame, weights=weights)


def all_pairs(generator, utility, **covariates):
    """Let each respondent compare every pair once."""
    people, count = utility.shape
    one, two = (np.tile(side, people) for side in np.triu_indices(count, 1))
    person, items = np.arange(len(one)) // (len(one) // people), np.array(names(count))
    won = utility[person, one] - utility[person, two] + generator.logistic(size=len(one)) > 0
    frame = pd.DataFrame({"first": items[one], "second": items[two], "person": person})
    frame = frame.assign(winner=np.where(won, "first", "second"))
    frame = frame.assign(**{name: values[person] for name, values in covariates.items()})
    return rj.Comparisons.from_frame(frame, respondent="person")


def null_term(fit, term):
    """Return the intervals and the joint test of a term that has no effect."""
    table = fit.tidy()
    if "vary more than this model allows" in " ".join(fit.summary().split()):
        warnings.warn("The summary has a note of overdispersion.", rj.DataWarning, stacklevel=1)
    own = table[[label.startswith(term) for label in table.index.get_level_values(0)]]
    covered = ((own["lower"] <= 0) & (own["upper"] >= 0)).to_numpy()
    test = fit.test(term)
    return {"effects": covered, f"test on {test.df} df": test.pvalue}
