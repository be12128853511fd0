"""The Plackett–Luce family: complete, top-k and subset rankings."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.ranked import RankedAnswers, shown_first
from rankjax.data.rank_codes import rank_bounds
from rankjax.errors import DataError, quote
from rankjax.inference.model import Parameters
from rankjax.inference.runtime import Runtime
from rankjax.kernels import plackett_luce
from rankjax.preference.families.base import Family
from rankjax.preference.families.coding import Coding, Kernel


class Picks(NamedTuple):
    """Masks on each answer's items, which are listed best first. None stands for all true."""

    picked: Any
    shown: Any


@dataclass(frozen=True)
class PickKernel(Kernel):
    """Each site is an answer's items, best first."""

    def loglik(self, utility: Array, rows: Picks, extra: Parameters) -> Array:
        return plackett_luce.ordered_log_prob(utility, *rows)


class Choices(NamedTuple):
    """Each distinct set of items on offer, and the share of the picks that each item got."""

    offered: Any
    picks: Any


@dataclass(frozen=True)
class ChoiceKernel(Kernel):
    """The same likelihood by sufficient statistics, for few items."""

    def loglik(self, utility: Array, rows: Choices, extra: Parameters) -> Array:
        total = jax.nn.logsumexp(jnp.where(rows.offered, utility, -jnp.inf), axis=1)
        return jnp.sum(rows.picks * utility, axis=1) - total


@dataclass(frozen=True)
class PlackettLuce(Family):
    """Items are picked in turn, in proportion to their worths."""

    title = "Plackett–Luce model"
    _takes = (RankedAnswers,)

    def log_prob(self, utility: Array, ranks: Array, extra: Parameters) -> Array:
        return plackett_luce.log_prob(utility, jnp.argsort(ranks))

    def _starts(self, answers: RankedAnswers) -> dict[str, float]:
        return {}

    def _code(self, answers: RankedAnswers, contexts: np.ndarray, extra: Parameters) -> Coding:
        first, last = answers.bounds
        present = first > 0
        # A last block in unknown order is simply what was never picked.
        tail = (last == present.sum(axis=1, keepdims=True)) & (last > first)
        if answers.ties == "equal":
            tail &= answers.codes == 0
        tied = ((last > first) & ~tail).any(axis=1)
        if tied.any():
            raise DataError(
                f"Row {quote(answers.first_row(tied))} ties some items, and the Plackett–Luce "
                "model picks one item at a time. Use fit_pattern (or model='pattern'), which takes "
                "ties of both kinds."
            )
        order = shown_first(present, first)
        shown, unpicked = (np.take_along_axis(mask, order, axis=1) for mask in (present, tail))
        rows = Picks(~unpicked if unpicked.any() else None, None if shown.all() else shown)
        return Coding(PickKernel(), rows, answers.weights, contexts, order)

    def _compress(self, answers: RankedAnswers, coding: Coding) -> Coding:
        """Count the picks from each set on offer, where that leaves fewer numbers."""
        (picked, shown), order, items = coding.rows, coding.items, len(answers.items)
        contexts = int(coding.contexts.max()) + 1
        if order is None or items > 20 or contexts * items * 2**items > order.size:
            return coding
        bits = (1 << order) * (True if shown is None else shown)
        offered = np.cumsum(bits[:, ::-1], axis=1)[:, ::-1]
        counted = (offered != bits) & (True if picked is None else picked)
        cells = (coding.contexts[:, None] * 2**items + offered) * items + order
        picks = np.bincount(
            cells.ravel(), (counted * coding.weights[:, None]).ravel(), contexts * 2**items * items
        ).reshape(-1, items)
        used = np.flatnonzero(picks.any(axis=1))
        weights, on_offer = picks[used].sum(axis=1), (used[:, None] >> np.arange(items)) & 1 > 0
        choices = Choices(on_offer, picks[used] / weights[:, None])
        return Coding(ChoiceKernel(), choices, weights, used >> items, None)

    def _expected(
        self, runtime: Runtime, answers: Any, utility: np.ndarray, extra: Parameters, kind: str
    ) -> np.ndarray:
        fn = plackett_luce.expected_ranks if kind == "rank" else jax.nn.softmax
        return runtime.map(fn, utility, item_bytes=64 * utility.shape[1] ** 2)

    def _draw(
        self,
        runtime: Runtime,
        answers: Any,
        utility: np.ndarray,
        extra: Parameters,
        shown: np.ndarray,
        random: np.random.Generator,
    ) -> np.ndarray:
        noisy = np.where(shown, utility + random.gumbel(size=shown.shape), -np.inf)
        return np.where(shown, rank_bounds(1 + np.argsort(np.argsort(-noisy)), None)[0], 0)
