"""When random effects should not be trusted: a vague covariance, or too few draws."""

import numpy as np

from rankjax.data.answers.sample import Clusters
from rankjax.errors import listing
from rankjax.preference.fitting.study import Study
from rankjax.preference.populations.normal.simulated_likelihood import Peak

_SHORT_ANSWER = 4  # items
_VAGUE, _PRIOR_SHARE = 0.35, 0.3  # of a log sd's standard error; the prior's part in it
_NOISE = 0.25  # simulation error, in standard errors
_FEW_EFFECTIVE = 25


def of_covariance(
    study: Study,
    people: Clusters,
    peak: Peak,
    values: np.ndarray,
    jacobian: np.ndarray,
    inverse: np.ndarray,
) -> list[str]:
    """Say whether the data identify the standard deviations that end ``values``."""
    items, remedy = study.predictor.items, "ask each respondent more, or fit without random effects"
    repeated = people.counts.sum(axis=1) > 1
    if (
        not people.weights[repeated].any()
        and study.answers.orders().first.shape[1] <= _SHORT_ANSWER
    ):
        return [
            "Each respondent gave one short answer, so the data cannot identify the covariance: "
            "differences between people look like chance in their answers. The standard "
            "deviations, the scale of the means and each one's utilities rest on the model's "
            f"assumptions: {remedy}."
        ]
    if peak.indefinite:
        return [
            "The likelihood has no clear peak, so the data cannot identify the covariance, and "
            "the standard errors are only approximate. Use a simpler covariance=, or more draws=."
        ]
    logs = jacobian[-len(items) :] / values[-len(items) :, None]
    moved = logs @ inverse
    variances, of_prior = np.sum(moved * logs, axis=1), np.sum(moved @ peak.prior * moved, axis=1)
    vague = (variances > _VAGUE**2) | (of_prior > _PRIOR_SHARE * variances)
    if not vague.any():
        return []
    named = "any item" if vague.all() else listing(items[at] for at in np.flatnonzero(vague))
    return [
        f"The data cannot identify the standard deviation of {named}: it may be far from its "
        f"estimate, or zero. Use a simpler covariance=, {remedy}."
    ]


def of_draws(peak: Peak, weights: np.ndarray, bread: np.ndarray, cov: np.ndarray) -> str:
    """Say how the draws fall short, if they do. ``bread`` takes scores to reported parameters."""
    noise, each = peak.totals.noise, peak.totals.each
    assert noise is not None and each is not None
    worst = np.max(np.linalg.norm(noise[:, :-1] @ bread.T, axis=0) / np.sqrt(np.diag(cov)))
    if worst > _NOISE:
        return f"another seed would move some estimates by {worst:.2g} standard errors"
    share = weights @ (each.effective < _FEW_EFFECTIVE) / weights.sum()
    if share > 0.1:
        return (
            f"for {share:.0%} of respondents they are worth under {_FEW_EFFECTIVE} independent ones"
        )
    return ""
