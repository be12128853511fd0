"""Choose the likelihood of whole patterns for some answers, and lay them out for it."""

import numpy as np

from rankjax.data.answers.linked import LinkedAnswers
from rankjax.data.grouping import group_matrix
from rankjax.data.rank_codes import dense_levels
from rankjax.errors import DataError, warn
from rankjax.kernels.paired_pattern import as_matrix, pairs
from rankjax.preference.families.coding import Coding
from rankjax.preference.families.paired_kernels import (
    FEW_GAPS,
    MANY_GAPS,
    WHOLE,
    ConditionalKernel,
    ConditionalRows,
    PatternRows,
    WholePatternKernel,
)
from rankjax.preference.families.paired_terms import PatternTerms
from rankjax.runtime.padding import bucket

MAX_USUAL_STEPS = 300_000_000
"""The most steps in a Hessian of the exact likelihood that are taken unasked."""

MAX_ASKED_STEPS = 10_000_000_000
"""The same where the exact likelihood is asked for, or nothing else will do."""

MAX_CONDITIONAL_ITEMS = 40

_MOST_LISTED_GAPS = 5


def code(
    answers: LinkedAnswers, terms: PatternTerms, contexts: np.ndarray, size: int, likelihood: str
) -> Coding:
    """Lay out the answers for about ``size`` parameters, and for ``likelihood`` if not "auto"."""
    outcomes, told = answers.by_pair()
    if likelihood != "pseudo" and terms.summable:
        exact = _exact(terms, outcomes, told, answers.weights, contexts)
        steps = size * len(exact.contexts) * exact.kernel.work(terms.items)
        if terms.route == "independent" or steps <= MAX_USUAL_STEPS:
            return exact
        needed = likelihood != "auto" or terms.skipping is not None
        if steps <= MAX_ASKED_STEPS and (needed or _share(answers, terms, told) < 0.5):
            return exact
    if likelihood in ("exact", "probability"):
        raise DataError(f"{_cause(terms)} {_REMEDIES[likelihood]}")
    if terms.skipping is not None:
        raise DataError(
            "Terms for missing pairs need the exact likelihood. "
            f"{_cause(terms) + ' ' if likelihood == 'auto' else ''}"
            "With dependence=False it serves any number of items; or use missing='shift'."
        )
    return _conditionals(answers, terms, outcomes, told, contexts)


_REMEDIES = {
    "exact": "Omit likelihood=, for a pseudo-likelihood.",
    "probability": "Classes, random effects and scores need it. Use fewer items or terms.",
}


def _cause(terms: PatternTerms) -> str:
    if terms.summable:
        return (
            "The exact likelihood needs a sum over all patterns for each combination of covariate "
            "values and for each answer with many gaps, and these are too many. Bin continuous "
            "covariates."
        )
    return (
        f"The exact likelihood sums over {float(terms.count):.3g} patterns of {terms.items} items"
        f"{' on each occasion' * terms.carried}, which is past its limit."
    )


def _exact(
    terms: PatternTerms,
    outcomes: np.ndarray,
    told: np.ndarray,
    weights: np.ndarray,
    contexts: np.ndarray,
) -> Coding:
    times, cost = terms.occasions, terms.cost
    site, first = group_matrix(contexts.reshape(-1, times))
    blanks = np.count_nonzero(~told.reshape(len(site), -1), axis=1)
    direct = times * (3 * terms.pairs + terms.dependent * terms.triples // 4)

    def steps(few: int) -> int:
        listed = np.count_nonzero(blanks[blanks <= few]) * (2 + terms.ties) ** few * direct
        return int(listed + np.count_nonzero(blanks > few) * cost.work)

    # Not every way to fill the gaps of an order is an order.
    few = 0 if terms.ordered else min(range(_MOST_LISTED_GAPS + 1), key=steps)
    gaps = np.select([blanks == 0, blanks <= few], [WHOLE, FEW_GAPS], MANY_GAPS).astype(np.int8)
    few_count, many_count = (
        bucket(int(count)) if count else 0 for count in np.bincount(gaps, minlength=3)[1:]
    )
    common = cost.shared + direct * (len(site) + few_count * (2 + terms.ties) ** few)
    entries, work = (
        1 << ((common + (len(first) + many_count) * each) // (len(first) * times)).bit_length()
        for each in cost[:2]
    )
    kernel = WholePatternKernel(terms, few, (few_count, many_count), (entries // 2, work // 2))
    sites = (site[:, None] * times + np.arange(times)).astype(np.int32).ravel()
    rows = PatternRows(sites, outcomes, told, gaps.repeat(times))
    return Coding(kernel, rows, weights, contexts.reshape(-1, times)[first].ravel(), None, True)


def _usable(terms: PatternTerms, told: np.ndarray) -> np.ndarray:
    """Mark the pairs, or the items of orders, for which all that they depend on is told."""
    used = told
    if terms.carried:
        used = told & _around(told, terms.occasions, True).all(axis=1)
    if terms.ordered:
        return ~as_matrix(~used).any(axis=2) & told.all(axis=1, keepdims=True)
    if terms.dependent:
        settled, (first, second) = ~as_matrix(~told).any(axis=2), pairs(terms.items)
        used = used & settled[:, first] & settled[:, second]
    return used


def _share(answers: LinkedAnswers, terms: PatternTerms, told: np.ndarray) -> float:
    """The share of what was told that the conditionals can use."""
    used = answers.weights @ _usable(terms, told).mean(axis=1)
    return float(used / (answers.weights @ told.mean(axis=1)))


def _around(values: np.ndarray, times: int, edge: bool | int) -> np.ndarray:
    """Return answers × (the occasion before, the one after) × pairs."""
    whole = values.reshape(-1, times, values.shape[1])
    whole = np.pad(whole, ((0, 0), (1, 1), (0, 0)), constant_values=edge)
    return np.stack([whole[:, :-2], whole[:, 2:]], axis=2).reshape(len(values), 2, -1)


def _conditionals(
    answers: LinkedAnswers,
    terms: PatternTerms,
    outcomes: np.ndarray,
    told: np.ndarray,
    contexts: np.ndarray,
) -> Coding:
    simpler = "fit_pattern" if terms.ordered else "fit_bradley_terry"
    remedy = f"Use {simpler}, whose standard errors allow for a respondent's several answers."
    if terms.items > MAX_CONDITIONAL_ITEMS:
        raise DataError(
            f"Dependence and carry-over take at most {MAX_CONDITIONAL_ITEMS} items, and these data "
            f"have {terms.items:,}. {remedy}"
        )
    used, level = _usable(terms, told), None
    if not used[answers.weights > 0].any():
        raise DataError(
            "These answers leave too much untold for the pseudo-likelihood, which needs all that a "
            f"pair depends on, and the exact likelihood is not in use. {remedy}"
        )
    if terms.ordered:
        beaten = (as_matrix(outcomes) < 0).sum(axis=2) * told.all(axis=1, keepdims=True)
        level = dense_levels(1 + beaten)
    around = _around(outcomes, terms.occasions, 0) if terms.carried else None
    occasion = np.arange(len(told), dtype=np.int32) % terms.occasions
    rows = ConditionalRows(outcomes, around, level, occasion, used)
    notes = []
    if (share := _share(answers, terms, told)) < 1 - 1e-9:
        notes.append(
            f"The pseudo-likelihood uses {np.floor(100 * share):.0f}% of what was answered, since "
            "the rest depends on pairs that are blank. That is sound if the blanks do not depend "
            "on the answers."
        )
    kernel = ConditionalKernel(terms)
    return Coding(kernel, rows, answers.weights, contexts, None, notes=tuple(map(warn, notes)))
