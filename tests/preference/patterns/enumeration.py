"""Whole patterns by brute force, from a fit's labelled parameters."""

import itertools

import numpy as np
import pandas as pd

import rankjax as rj

NAMES = list("ABCDEFGHIJKL")


def pair_list(items):
    return [(first, second) for second in range(items) for first in range(second)]


def free_patterns(items, values=(-1, 0, 1)):
    return np.array(list(itertools.product(values, repeat=len(pair_list(items)))))


def signs(ratings):
    """Rows × pairs, with NaN where a rating is blank. Low is best."""
    ratings = np.asarray(ratings, dtype=float)
    pairs = pair_list(ratings.shape[1])
    return np.column_stack([np.sign(ratings[:, j] - ratings[:, i]) for i, j in pairs])


def rating_patterns(items, points):
    return np.unique(signs(list(itertools.product(range(points), repeat=items))), axis=0)


def ranking_patterns(items):
    return signs(list(itertools.permutations(range(items))))


def energies(params, patterns, items, terms=("Intercept",), when=None):
    """Each pattern's log weight on one occasion."""
    pairs, total = pair_list(items), np.zeros(len(patterns))
    lam = [sum(params.get((term, name), 0) for term in terms) for name in NAMES]
    wins = np.zeros((len(patterns), items, items))
    for y, (i, j) in zip(patterns.T, pairs, strict=True):
        total += y * (lam[i] - lam[j]) + params.get(("tie", when or ""), 0) * (y == 0)
        wins[:, i, j], wins[:, j, i] = y, -y
    for shared, i, j in itertools.permutations(range(items), 3):
        label = f"{NAMES[shared]}: {NAMES[i]}, {NAMES[j]}" + f" ({when})" * bool(when)
        theta = params.get(("dependence", label), 0) + params.get(("dependence", ""), 0) * (i < j)
        total += theta * wins[:, shared, i] * wins[:, shared, j]
    return total


def panel(params, patterns, items, occasions):
    """Return all histories as histories × (occasions × pairs), and their probabilities."""
    picks = np.indices((len(patterns),) * occasions).reshape(occasions, -1)
    total = np.zeros(picks.shape[1])
    for when, own in enumerate(picks, 1):
        total += energies(params, patterns, items, [f"occasion[{when}]"], when)[own]
        for at, (i, j) in enumerate(pair_list(items) if when > 1 else ()):
            label = f"{NAMES[i]}-{NAMES[j]}" + f" ({when})" * (occasions > 2)
            carry = params.get(("carry_over", label), 0) + params.get(("carry_over", ""), 0)
            total += carry * patterns[own, at] * patterns[picks[when - 2], at]
    return np.hstack(patterns[picks]), shares(total)


def shares(logs):
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def agree(answers, patterns):
    """Answers × patterns. NaN agrees with anything."""
    return np.array([((patterns == row) | np.isnan(row)).all(axis=1) for row in answers])


def loglik(answers, patterns, probs):
    return np.log(agree(answers, patterns) @ probs).sum()


def pseudo_loglik(answers, patterns, probs, items, ordered):
    """Each pair given all others, or each item's pairs on one occasion given all others."""
    pairs, total = pair_list(items), 0
    parts = [[at for at, pair in enumerate(pairs) if item in pair] for item in range(items)]
    for start in range(0, answers.shape[1], len(pairs)):
        for part in parts if ordered else np.arange(len(pairs))[:, None]:
            rest = answers.copy()
            rest[:, start + np.array(part)] = np.nan
            total += loglik(answers, patterns, probs) - loglik(rest, patterns, probs)
    return total


def slopes(function, params, step=1e-5):
    moves = (pd.Series(step * unit, params.index) for unit in np.eye(len(params)))
    return np.array([function(dict(params + d)) - function(dict(params - d)) for d in moves]) / 2e-5


def tastes(size, items, seed):
    """Return a generator, and utilities that make one person's answers hang together."""
    random = np.random.default_rng(seed)
    return random, np.linspace(0.6, 0, items) + random.normal(size=(size, items))


def noisy_pairs(random, utility, tie=0.5, blank=0.0):
    lead = np.column_stack([utility[:, i] - utility[:, j] for i, j in pair_list(utility.shape[1])])
    lead += random.logistic(size=lead.shape)
    y = np.sign(lead) * (np.abs(lead) > tie)
    y[:, 1:][random.random(y[:, 1:].shape) < blank] = np.nan
    return y


def noisy_ratings(random, utility, points=3):
    noisy = utility + random.normal(size=utility.shape)
    return np.digitize(-noisy, np.linspace(-1, 0.5, points - 1)).astype(float)


def as_comparisons(y, items, weights=None, **covariates):
    frame, outcomes = pd.DataFrame(y), {1: "first", 0: "tie", -1: "second"}
    return rj.Comparisons.from_columns(
        frame.assign(**covariates),
        frame.columns,
        outcomes=outcomes,
        items=NAMES[:items],
        weights=weights,
    )


def as_ratings(ratings, unranked=None, **covariates):
    names = NAMES[: ratings.shape[1]]
    frame = pd.DataFrame(ratings, columns=names).assign(**covariates)
    return rj.Rankings.from_ratings(frame, names, unranked=unranked)


def pairs_of(data):
    """Read comparisons without gaps back as rows × pairs."""
    table = data.outcomes
    return (table["first_wins"] - table["second_wins"]).to_numpy().reshape(len(data), -1)
