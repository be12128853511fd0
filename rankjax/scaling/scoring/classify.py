"""Rules that assign a category to a row of predictors."""

from typing import Literal, get_args

import numpy as np

from rankjax.data.frames import check_choice
from rankjax.errors import DataError
from rankjax.scaling.scoring.outcome_rows import OutcomeRows
from rankjax.scaling.scoring.whitened import Canonical

Rule = Literal["midpoint", "centroid", "discriminant", "bayes"]
RULES: tuple[Rule, ...] = get_args(Rule)


def midpoints(positions: np.ndarray) -> np.ndarray:
    """Return the points halfway between neighbouring positions, from low to high."""
    ordered = np.sort(positions)
    return (ordered[1:] + ordered[:-1]) / 2


def assign(
    matrix: np.ndarray, method: str, scores: np.ndarray, sample: OutcomeRows, canonical: Canonical
) -> np.ndarray:
    """Return the position of the category that a rule gives each row of a design matrix."""
    check_choice("method", method, RULES)
    if method in ("discriminant", "bayes"):
        return _discriminate(matrix, sample, canonical, use_shares=method == "bayes")
    coefficients, positions = canonical.regressions @ scores, scores
    if method == "centroid":
        totals = np.bincount(sample.codes, sample.weights * (sample.matrix @ coefficients))
        positions = totals / np.bincount(sample.codes, sample.weights)
    order = np.argsort(positions, kind="stable")
    return order[np.searchsorted(midpoints(positions), matrix @ coefficients)]


def _discriminate(
    matrix: np.ndarray, sample: OutcomeRows, canonical: Canonical, use_shares: bool
) -> np.ndarray:
    if canonical.is_perfect:
        raise DataError(
            "Discriminant analysis needs the predictors to vary within categories, but a "
            "combination of them does not. Drop the term that restates the outcome."
        )
    # The fitted values of the canonical scores are uncorrelated within categories, with
    # variance λ(1 − λ) about λ × score, so the pooled covariance needs no inverse.
    values, scores = canonical.eigenvalues, canonical.scores
    loadings = scores / (1 - values) * (1 - len(scores) / sample.size)
    functions = canonical.regressions @ scores @ loadings.T
    functions[0] -= (loadings * scores) @ values / 2
    if use_shares:
        functions[0] += np.log(sample.shares)
    return (matrix @ functions).argmax(axis=1)
