"""The Plackett–Luce family: complete, top-k, subset and tied rankings."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.base import Orders
from rankjax.data.answers.ranked import RankedAnswers
from rankjax.data.rank_codes import rank_bounds
from rankjax.errors import DataError
from rankjax.inference.model import Parameters
from rankjax.kernels import plackett_luce, tied_luce
from rankjax.preference.families import by_search, luce_tie_draws
from rankjax.preference.families.base import Family
from rankjax.preference.families.coding import BoundedKernel, Coding, Kernel
from rankjax.preference.families.sampling import Tasks, as_orders, first_ranks
from rankjax.runtime.computing import Runtime

MAX_TIED_SET_DIGITS = 150
"""The most digits in the number of sets that a block of equal items is picked from."""


class Picks(NamedTuple):
    """Masks on each answer's items, which are listed best first. None stands for all true."""

    picked: Any
    shown: Any


@dataclass(frozen=True)
class PickKernel(BoundedKernel):
    """Each site is an answer's items, best first."""

    def loglik(self, utility: Array, rows: Picks, extra: Parameters) -> Array:
        return plackett_luce.ordered_log_prob(utility, *rows, wide=self.wide)


class PickSizes(NamedTuple):
    """Each picked block's size at its first item, and the items shown; None stands for all."""

    sizes: Any
    shown: Any


@dataclass(frozen=True)
class EqualKernel(BoundedKernel):
    """Each site is an answer's items, best first, in blocks of equal items."""

    tie_sizes: tuple[int, ...]
    blocks: int | None = None

    def loglik(self, utility: Array, rows: PickSizes, extra: Parameters) -> Array:
        values = tied_luce.equal_log_prob(
            utility,
            rows.sizes,
            extra["tie"],
            self.tie_sizes,
            rows.shown,
            self.blocks,
            wide=self.wide,
        )
        known = jnp.isin(rows.sizes, np.array([0, 1, *self.tie_sizes])).all(axis=1)
        return jnp.where(known, values, -jnp.inf)

    def for_any_answers(self, rows: PickSizes) -> tuple[Kernel, PickSizes]:
        return replace(self, blocks=None), rows

    def recoded(self, rows: PickSizes, orders: Orders) -> tuple[PickSizes, Array]:
        width = orders.first.shape[1]
        order = jnp.argsort(jnp.where(orders.first > 0, orders.first, width + 1), axis=1)
        first, last, tail = (jnp.take_along_axis(each, order, axis=1) for each in orders[1:])
        return rows._replace(sizes=_block_sizes(first, last, tail)), order

    def entries(self, width: int) -> int:
        return 4 * (self.work(width) if self.wide else width + len(self.tie_sizes))

    def work(self, width: int) -> int:
        return width * (sum(self.tie_sizes) + len(self.tie_sizes))


@dataclass(frozen=True)
class UnorderedKernel(Kernel):
    """The same with blocks whose order is unknown, of which an answer has at most so many."""

    blocks: int

    def loglik(self, utility: Array, rows: PickSizes, extra: Parameters) -> Array:
        return tied_luce.unordered_log_prob(utility, *rows, blocks=self.blocks)

    def entries(self, width: int) -> int:
        return (4 + self.blocks) * width

    def work(self, width: int) -> int:
        return 200 * width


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
        return plackett_luce.log_prob(utility, jnp.argsort(ranks), wide=True)

    def _sums_blanks(self, answers: RankedAnswers) -> bool:
        """Without real ties, summing an item out leaves the same model of the others."""
        return not answers.has_real_ties

    def _check(self, answers: RankedAnswers) -> list[str]:
        shown = answers.orders().first.shape[1]
        for size in answers.tie_sizes:
            if math.comb(shown, size) > 10**MAX_TIED_SET_DIGITS:
                raise DataError(
                    f"A tie of {size:,} among {shown:,} items is one of more than "
                    f"10^{MAX_TIED_SET_DIGITS} sets, which is past the limit. Pass ties='unknown', "
                    "or leave a large last block blank, with unranked='below'."
                )
        return []

    def _starts(self, answers: RankedAnswers) -> dict[str, dict[int, float]]:
        """Each size starts so that all its sets together weigh as much as the single items."""
        shown = answers.orders().first.shape[1]
        starts = {size: math.log(shown / math.comb(shown, size)) for size in answers.tie_sizes}
        return {"tie": starts} if starts else {}

    def _code(self, answers: RankedAnswers, contexts: np.ndarray, extra: Parameters) -> Coding:
        order, first, last, unordered = answers.orders().best_first()
        present = first > 0
        shown = None if present.all() else present
        # A last block in unknown order is simply what was never picked.
        tail = unordered & (last == present.sum(axis=1, keepdims=True))
        if "tie" not in extra and not ((last > first) & ~tail).any():
            picks = Picks(~tail if tail.any() else None, shown)
            return Coding(PickKernel(), picks, answers.weights, contexts, order)
        sizes = _block_sizes(first, last, tail)
        kernel: Kernel = UnorderedKernel(int((sizes > 1).sum(axis=1).max()))
        if "tie" in extra:
            kernel = EqualKernel(answers.tie_sizes, int((sizes > 0).sum(axis=1).max()))
            if answers.fitted_ties is None:  # a size that only rows without weight have
                sizes *= np.isin(sizes, [0, 1, *answers.tie_sizes]).all(axis=1, keepdims=True)
        return Coding(kernel, PickSizes(sizes, shown), answers.weights, contexts, order)

    def _compress(self, answers: RankedAnswers, coding: Coding) -> Coding:
        """Count the picks from each set on offer, where that leaves fewer numbers."""
        if not isinstance(coding.kernel, PickKernel):
            return coding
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
        if "tie" in extra:
            tied = luce_tie_draws.mean_ranks if kind == "rank" else luce_tie_draws.first_alone
            return tied(utility, extra["tie"], answers.tie_sizes)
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
        if "tie" in extra:
            return luce_tie_draws.draw(utility, extra["tie"], answers.tie_sizes, shown, random)
        noisy = np.where(shown, utility + random.gumbel(size=shown.shape), -np.inf)
        return np.where(shown, rank_bounds(1 + np.argsort(np.argsort(-noisy)), None)[0], 0)

    def _sample(
        self, key: Array, utility: Array, shown: Array, extra: Parameters, tasks: Tasks
    ) -> Array:
        if "tie" not in extra:
            return first_ranks(-utility - jax.random.gumbel(key, shown.shape, utility.dtype), shown)
        kernel = EqualKernel(tasks.tie_sizes, wide=True)

        def log_prob(own: Array, ranks: Array, extra: Parameters) -> Array:
            rows, order = kernel.recoded(PickSizes(None, None), as_orders(ranks[None], None))
            return kernel.loglik(own[order], rows, extra)[0]

        return by_search.sample(key, log_prob, utility, shown, extra, tasks)


def _block_sizes(first: Any, last: Any, tail: Any) -> Any:
    """Put each picked block's size at its first item, where the items are listed best first."""
    opens = (first == np.arange(1, first.shape[1] + 1)[None]) & ~tail
    return (opens * (last - first + 1)).astype(np.int32)


Blocks = PickSizes  # its name in the pickles of 0.2.0
