"""The Bradley–Terry pattern family: complete, top-k, subset and tied rankings."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.ranked import RankedAnswers, all_orders, shown_first
from rankjax.data.grouping import group_matrix
from rankjax.data.rank_codes import rank_bounds
from rankjax.errors import DataError, warn
from rankjax.inference.model import Parameters
from rankjax.inference.runtime import Runtime
from rankjax.kernels import pattern, tied_pattern
from rankjax.preference.families import pattern_draws
from rankjax.preference.families.base import Family
from rankjax.preference.families.coding import Coding, Kernel, LogLinearKernel, Patterns, Scores

MAX_TABLE_STEPS = 100_000_000
"""The most steps of the subset recursion in one evaluation, for incomplete or tied answers."""

MAX_NORMALISER_STEPS = 2_000_000_000
"""The same for complete rankings, whose tables are not kept."""


@dataclass(frozen=True)
class CompleteKernel(LogLinearKernel):
    """Strict rankings of all of a site's items."""

    def log_normaliser(self, utility: Array) -> Array:
        return pattern.log_normaliser(utility)

    def work(self, width: int) -> int:
        return _steps(width, None)


class Blocks(NamedTuple):
    """The answers. ``whole`` and ``blocks`` are subsets of the site's items, as bit masks."""

    site: Any
    scores: Any  # net scores at mid-ranks, for the site's items
    tied_pairs: Any
    whole: Any  # the items shown
    blocks: Any  # blocks in unknown order; 0 pads


@dataclass(frozen=True)
class SubsetKernel(Kernel):
    """Any answers, by the table of subsets. With ``levels``, ties are real."""

    levels: int | None

    def loglik(self, utility: Array, rows: Blocks, extra: Parameters) -> Array:
        fit = jnp.sum(rows.scores * utility[rows.site], axis=1)
        if self.levels is None:
            table = pattern.subset_log_normalisers(utility)
        else:
            table = tied_pattern.subset_log_normalisers(utility, extra["tie"], self.levels)
            fit += extra["tie"] * rows.tied_pairs
        if rows.blocks is not None:
            fit += jnp.sum(table[rows.site[:, None], rows.blocks], axis=1)
        return fit - table[rows.site, rows.whole]

    def entries(self, width: int) -> int:
        return _steps(width, self.levels)


@dataclass(frozen=True)
class Pattern(Family):
    """A ranking's probability is proportional to ``exp(Σ λ_j s_j)``, with s the net scores."""

    title = "Bradley–Terry pattern model"
    unit = 2
    _takes = (RankedAnswers,)
    _scale = "λ, half the log worth"

    def log_prob(self, utility: Array, ranks: Array, extra: Parameters) -> Array:
        if "tie" in extra:
            return tied_pattern.log_prob(utility, extra["tie"], ranks)
        return pattern.log_prob(utility, ranks)

    def _check(self, answers: RankedAnswers) -> list[str]:
        shown = int(np.count_nonzero(answers.bounds[0], axis=1).max())
        _check_item_limit(shown, answers.has_real_ties)
        if answers.ties == "equal" and not answers.has_real_ties:
            return [warn("No answer ties two items, so there is no tie parameter.")]
        return []

    def _starts(self, answers: RankedAnswers) -> dict[str, float]:
        return {"tie": 0.0} if answers.has_real_ties else {}

    def _code(self, answers: RankedAnswers, contexts: np.ndarray, extra: Parameters) -> Coding:
        (first, last), unordered = answers.bounds, answers.unordered
        shown = first > 0
        counts = shown.sum(axis=1)
        levels = answers.levels(int(counts.max()))
        scores = np.where(shown, counts[:, None] + 1.0 - first - last, 0)
        tied_pairs = np.where(unordered, 0, last - first).sum(axis=1) / 2 if levels else None

        site, contexts, items = _choose_sites(contexts, shown, int(counts.max()), levels)
        if items is not None:
            scores, shown, unordered, first = (
                np.take_along_axis(part, items[site], axis=1)
                for part in (scores, shown, unordered, first)
            )
        plain = bool(shown.all()) and not unordered.any() and not levels
        _check_work(len(contexts), shown.shape[1], levels, plain)
        sites = answers.weights, contexts, items
        if plain:
            return Coding(CompleteKernel(), Scores(site, scores), *sites, shared=True)
        bits = 1 << np.arange(shown.shape[1], dtype=np.int32)
        rows = Blocks(site, scores, tied_pairs, shown @ bits, _blocks(first, unordered, bits))
        return Coding(SubsetKernel(levels), rows, *sites, shared=True)

    def _compress(self, answers: RankedAnswers, coding: Coding) -> Coding:
        fields = {name: part for name, part in coding.rows._asdict().items() if part is not None}
        averaged = tuple(name for name in ("scores", "tied_pairs") if name in fields)
        keys = np.column_stack([part for name, part in fields.items() if name not in averaged])
        return coding.merged(*group_matrix(keys), averaged)

    def _patterns(self, answers: RankedAnswers) -> Patterns:
        items = len(answers.items)
        codes = all_orders(items, answers.levels(items))
        top, bottom = rank_bounds(codes, None)
        counts = {"tie": (bottom - top).sum(axis=1) / 2} if answers.has_real_ties else {}
        return Patterns(codes, (items + 1.0 - top - bottom).T.copy(), counts)

    def _expected(
        self, runtime: Runtime, answers: Any, utility: np.ndarray, extra: Parameters, kind: str
    ) -> np.ndarray:
        items = utility.shape[1]
        _check_item_limit(items, answers.has_real_ties, "Name a subset with items=.")
        tie = extra.get("tie", np.zeros(len(utility)))
        return pattern_draws.expected(runtime, utility, tie, answers.levels(items), kind)

    def _draw(
        self,
        runtime: Runtime,
        answers: Any,
        utility: np.ndarray,
        extra: Parameters,
        shown: np.ndarray,
        random: np.random.Generator,
    ) -> np.ndarray:
        items, remedy = utility.shape[1], "Simulate the fitted rows, without newdata."
        _check_item_limit(items, answers.has_real_ties, remedy)
        tie = extra.get("tie", np.zeros(len(utility)))
        return pattern_draws.draw(runtime, utility, tie, answers.levels(items), shown, random)


def _check_item_limit(shown: int, real_ties: bool, remedy: str | None = None) -> None:
    """Refuse rankings too long for the exact normaliser."""
    limit = tied_pattern.MAX_ITEMS if real_ties else pattern.MAX_ITEMS
    if shown > limit:
        growth = "triples" if real_ties else "doubles"
        remedy = remedy or (
            f"Use ties='unknown' (up to {pattern.MAX_ITEMS} items), mean_ranks, or fewer items."
            if real_ties
            else "Use fit_plackett_luce, which has no such limit, or fewer items."
        )
        raise DataError(
            f"The pattern model takes at most {limit} items in one ranking"
            f"{' with real ties' * real_ties}, and these have {shown:,}: its exact normaliser "
            f"{growth} in cost with each item. {remedy}"
        )


def _steps(items: int, levels: int | None) -> int:
    return items * 2**items if levels is None else levels * 3**items


def _choose_sites(
    contexts: np.ndarray, shown: np.ndarray, width: int, levels: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Use one table over all items for each context, or one a shown subset if that is cheaper.

    Returns each answer's site, and the sites' contexts and items.
    """
    pooled = contexts.astype(np.int32), np.arange(contexts.max() + 1), None
    if shown.all():
        return pooled
    items = shown_first(shown)
    site, first = group_matrix(np.column_stack([contexts, shown.sum(axis=1), items]))
    pool, limit = shown.shape[1], tied_pattern.MAX_ITEMS if levels else pattern.MAX_ITEMS
    separate = len(first) * _steps(width, levels)
    if pool <= limit and len(pooled[1]) * _steps(pool, levels) < separate:
        return pooled
    return site.astype(np.int32), contexts[first], items[first]


def _blocks(first: np.ndarray, unordered: np.ndarray, bits: np.ndarray) -> np.ndarray | None:
    if not unordered.any():
        return None
    by_rank = [(unordered & (first == rank)) @ bits for rank in range(1, len(bits))]
    blocks = np.sort(np.column_stack(by_rank), axis=1)
    return blocks[:, blocks.any(axis=0)]


def _check_work(sites: int, items: int, levels: int | None, plain: bool) -> None:
    limit = MAX_NORMALISER_STEPS if plain else MAX_TABLE_STEPS
    if sites * _steps(items, levels) > limit:
        raise DataError(
            f"These data need {sites:,} normalisers of {items} items, one for each combination of "
            f"covariate values and items shown; the limit is {limit // _steps(items, levels):,}. "
            "Round or bin continuous covariates, use fewer items, or use fit_plackett_luce."
        )
