"""Tell sampling weights from frequencies, where they were given without a design."""

import numpy as np

from rankjax.data.answers.sample import Clusters, Sample
from rankjax.data.rows import UsedRows
from rankjax.errors import Message

GRAVE_EFFECT = 1.5
"""Fractional counts are warned of, and not only noted, past this ``weighting_effect``."""

_MEAN_TOLERANCE = 0.03

_DESIGN = Message(
    "pass design=rankjax.Design(frame, weights=...) in place of weights=",
    "pass --weights in place of --counts",
)
AS_SAMPLING = (
    "The weights are fractions that average one, so they are taken as sampling weights: the "
    "standard errors are the sandwich's, and AIC and BIC allow for the weights. For strata or "
    "clusters, " + _DESIGN + ". If the weights are counts, pass errors='hessian'."
)
AS_FREQUENCIES = (
    "The weights are not whole numbers, but are taken as counts. If they are sampling weights, the "
    "standard errors, AIC and BIC are wrong: "
    + _DESIGN
    + ". If they are counts, naming errors= in the fit confirms that."
)


def are_fractional(rows: UsedRows) -> bool:
    """Whether the data's own weights may be sampling weights.

    Halves come from split ties, and one weight below 1 only deflates the sample.
    """
    if rows.sampled or (rows.weights == 1).all():
        return False
    weights = _positive(rows)
    deflated = weights.min() == weights.max() < 1
    return not deflated and not np.allclose(2 * weights, np.rint(2 * weights))


def are_sampling(rows: UsedRows) -> bool:
    """Whether the weights are fractions scaled to average one, as no counts are."""
    if not are_fractional(rows):
        return False
    means = _positive(rows).mean(), rows.weights[rows.weights > 0].mean(), rows.weights.mean()
    return bool(np.abs(np.array(means) - 1).min() <= _MEAN_TOLERANCE)


def of_whole_respondents(rows: UsedRows, owners: np.ndarray) -> bool:
    """Whether the weights are sampling weights, with one for all the rows of a respondent."""
    if not are_sampling(rows):
        return False
    own = np.zeros(owners.max() + 1)
    own[owners] = rows.weights
    return np.allclose(own[owners], rows.weights, rtol=1e-9, atol=0)


def sampled_units(sample: Sample, clusters: Clusters | None, size: int) -> Clusters:
    """Return the independent units such that each counts once, and its weight scales it."""
    from scipy import sparse

    counts, weights = clusters or (sample.counts(size), sample.rows.weights * sample.rows.kept)
    used = np.flatnonzero(weights)
    return Clusters(sparse.diags_array(weights[used]).tocsr() @ counts[used], np.ones(len(used)))


def _positive(rows: UsedRows) -> np.ndarray:
    weights = rows.take(rows.weights)
    return weights[weights > 0]
