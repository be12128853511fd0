"""Choose the pattern model's likelihood for some answers, and lay them out for it."""

from typing import NamedTuple

import numpy as np

from rankjax.data.answers.ranked import RankedAnswers
from rankjax.data.grouping import group_matrix
from rankjax.data.rank_codes import dense_levels
from rankjax.errors import DataError
from rankjax.kernels import pattern, rough_pattern, tied_pattern
from rankjax.preference.families.coding import Coding, Scores
from rankjax.preference.families.pattern_kernels import (
    ApproximateKernel,
    CompleteKernel,
    LatticeKernel,
    MaskedAnswers,
    Normalised,
    SubsetKernel,
    SwapKernel,
    Swapped,
    net_scores,
    steps,
    tied_pairs,
)
from rankjax.runtime.padding import bucket

MAX_NORMALISER_STEPS = 2_000_000_000
"""The most steps of the recursion in one evaluation that are taken unasked, for full rankings."""

MAX_TABLE_STEPS = 100_000_000
"""The same for incomplete or tied answers."""

MAX_EXACT_STEPS = 50_000_000_000
"""The most steps with ``likelihood="exact"``."""

MAX_BLOCK_ENTRIES = 500_000_000
"""The most answers × blocks in unknown order × items."""

_SMALL_TABLES, _NARROW_TABLE = 200_000, 400  # in steps: all sites', and one's


class _Placed(NamedTuple):
    """Each answer's ranks among its site's items, and the sites' contexts and items."""

    first: np.ndarray
    last: np.ndarray
    unordered: np.ndarray
    site: np.ndarray
    contexts: np.ndarray
    items: np.ndarray | None

    @property
    def shown(self) -> np.ndarray:
        return self.first > 0

    @property
    def scores(self) -> np.ndarray:
        return net_scores(self.first, self.last)

    def blocks(self) -> np.ndarray | None:
        """Answers × blocks × items: marks each block in unknown order."""
        if not self.unordered.any():
            return None
        number = dense_levels(np.where(self.unordered, self.first, 0))
        if number.size * int(number.max()) > MAX_BLOCK_ENTRIES:
            raise DataError(
                f"These answers have up to {number.max()} blocks in unknown order, and answers × "
                f"blocks × items is past the limit of {MAX_BLOCK_ENTRIES:,}. Use fit_plackett_luce."
            )
        return number[:, None] == np.arange(1, number.max() + 1)[None, :, None]


def code(answers: RankedAnswers, contexts: np.ndarray, likelihood: str) -> Coding:
    """Lay out the answers for ``likelihood``, which is as ``Pattern`` holds it."""
    own = _own_sites(answers, contexts)
    levels = answers.levels(own.first.shape[1])
    if likelihood not in ("swap", "approximate"):
        placed = _cheapest(answers, contexts, own, levels)
        plain = bool(placed.shown.all()) and not placed.unordered.any() and not levels
        usual = MAX_NORMALISER_STEPS if plain else MAX_TABLE_STEPS
        refusal = _too_costly(placed, levels, MAX_EXACT_STEPS if likelihood == "exact" else usual)
        if refusal is None:
            return _exact(placed, answers.weights, levels, plain)
        if likelihood == "exact":
            raise DataError(refusal)
    check_items(own.first.shape[1], "Use fit_plackett_luce, which has no such limit.")
    if likelihood in ("auto", "swap"):
        return _swapped(own, answers.weights, levels)
    rows = _normalised(own, levels)
    terms = 1 if rows.members is None else rows.members.shape[1]
    rows = rows._replace(correction=np.zeros((len(own.site), terms, rough_pattern.TERMS)))
    return Coding(ApproximateKernel(levels), rows, answers.weights, own.contexts, own.items, True)


def check_items(shown: int, remedy: str) -> None:
    """Refuse rankings too long for any of the likelihoods."""
    if shown > rough_pattern.MAX_ITEMS:
        raise DataError(
            f"The pattern model takes at most {rough_pattern.MAX_ITEMS} items in one ranking, and "
            f"these have {shown:,}. {remedy}"
        )


def most_exact_items(levels: int | None) -> int:
    """Return the most items that have an exact normaliser."""
    return tied_pattern.MAX_ITEMS if levels else pattern.MAX_ITEMS


def _own_sites(answers: RankedAnswers, contexts: np.ndarray) -> _Placed:
    """One site for each context and list of items shown."""
    items, ranks = answers.orders().items, answers.orders()[1:4]
    if items is None:
        return _Placed(*ranks, contexts.astype(np.int32), np.arange(contexts.max() + 1), None)
    counts = np.count_nonzero(ranks[0], axis=1)
    site, first = group_matrix(np.column_stack([contexts, counts, items]))
    return _Placed(*ranks, site.astype(np.int32), contexts[first], items[first])


def _cheapest(
    answers: RankedAnswers, contexts: np.ndarray, own: _Placed, levels: int | None
) -> _Placed:
    """Use one table over all items for each context, if that is cheaper than one a subset."""
    pool, count = len(answers.items), int(contexts.max()) + 1
    if own.items is None or pool > most_exact_items(levels):
        return own
    if count * steps(pool, levels) >= len(own.contexts) * steps(own.first.shape[1], levels):
        return own
    site = contexts.astype(np.int32)
    return _Placed(*answers.bounds, answers.unordered, site, np.arange(count), None)


def _too_costly(placed: _Placed, levels: int | None, limit: int) -> str | None:
    sites, items = len(placed.contexts), placed.first.shape[1]
    if items > most_exact_items(levels):
        return (
            f"The exact likelihood takes at most {most_exact_items(levels)} items in one ranking"
            f"{' with real ties' * bool(levels)}, and these have {items:,}: its normaliser "
            f"{'triples' if levels else 'doubles'} in cost with each item. Omit likelihood=, or "
            "use the Plackett–Luce model."
        )
    if sites * steps(items, levels) > limit:
        return (
            f"The exact likelihood needs {sites:,} normalisers of {items} items, one for each "
            "combination of covariate values and items shown; the limit is "
            f"{limit // steps(items, levels):,}. Omit likelihood=, round or bin continuous "
            "covariates, or use the Plackett–Luce model."
        )
    return None


def _exact(placed: _Placed, weights: np.ndarray, levels: int | None, plain: bool) -> Coding:
    sites, width = (weights, placed.contexts, placed.items, True), placed.first.shape[1]
    if plain:
        return Coding(CompleteKernel(), Scores(placed.site, placed.scores), *sites)
    rows, each = _normalised(placed, levels), steps(width, levels)
    bits = 1 << np.arange(width, dtype=np.int32)
    masks = (placed.shown[:, None] if rows.members is None else rows.members) @ bits
    if each < _NARROW_TABLE or each * len(placed.contexts) <= _SMALL_TABLES:
        blocks = np.sort(masks[:, 1:], axis=1) if masks.shape[1] > 1 else None
        return Coding(SubsetKernel(levels), MaskedAnswers(*rows[:3], masks[:, 0], blocks), *sites)
    if rows.members is None:
        return Coding(LatticeKernel(levels, 1), rows, *sites)
    keys = (placed.site.astype(np.int64)[:, None] << width) + masks
    distinct, inverse = np.unique(keys, return_inverse=True)
    slots = inverse.reshape(keys.shape) - np.searchsorted(distinct, keys >> width << width)
    kernel = LatticeKernel(levels, bucket(int(slots.max()) + 1, least=1))
    return Coding(kernel, rows._replace(slots=slots.astype(np.int32)), *sites)


def _normalised(placed: _Placed, levels: int | None) -> Normalised:
    tied = tied_pairs(*placed[:3])
    shown, blocks = placed.shown[:, None], placed.blocks()
    members = shown if blocks is None else np.concatenate([shown, blocks], axis=1)
    rows = Normalised(placed.site, placed.scores, tied if levels else None, members)
    return rows._replace(members=None) if members.all() else rows


def _swapped(placed: _Placed, weights: np.ndarray, levels: int | None) -> Coding:
    scores, blocks = placed.scores, placed.blocks()
    level = dense_levels(np.where(placed.unordered, 0, placed.first)) if levels else None
    shown = None if placed.shown.all() else placed.shown
    rows = Swapped(scores, shown, blocks, level, None if blocks is None else 0 * scores)
    kernel = SwapKernel(levels, 0 if level is None else int(level.max()))
    items = None if placed.items is None else placed.items[placed.site]
    return Coding(kernel, rows, weights, placed.contexts[placed.site], items)
