"""The best–worst families: one item is picked as best and one as worst."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.base import Orders
from rankjax.data.answers.ranked import RankedAnswers
from rankjax.data.grouping import combine_codes
from rankjax.errors import DataError, Message, quote
from rankjax.inference.model import Parameters
from rankjax.kernels import best_worst
from rankjax.preference.families.base import Family
from rankjax.preference.families.coding import BoundedKernel, Coding, Kernel
from rankjax.preference.families.sampling import Tasks, first_ranks
from rankjax.runtime.computing import Runtime

_LOG_PROBS = {
    "sequential": best_worst.sequential_log_prob,
    "joint": best_worst.joint_log_prob,
    "marginal": best_worst.marginal_log_prob,
}
METHODS = tuple(_LOG_PROBS)


class Ends(NamedTuple):
    """Masks on each answer's items. None stands for the first, the last, and all of them."""

    best: Any
    worst: Any
    shown: Any


@dataclass(frozen=True)
class _PicksKernel(Kernel):
    method: str

    @property
    def kind(self) -> str:  # type: ignore[override]
        return "marginal" if self.method == "marginal" else "exact"


@dataclass(frozen=True)
class EndsKernel(_PicksKernel, BoundedKernel):
    """Each site is a task's items, best first."""

    def loglik(self, utility: Array, rows: Ends, extra: Parameters) -> Array:
        places = np.arange(utility.shape[1])[None]
        best = places == 0 if rows.best is None else rows.best
        worst = places == places.max() if rows.worst is None else rows.worst
        if self.wide:
            return best_worst.wide_log_prob(utility, best, worst, rows.shown, method=self.method)
        return _LOG_PROBS[self.method](utility, best, worst, rows.shown)

    def entries(self, width: int) -> int:
        return 3 * width


@dataclass(frozen=True)
class SharesKernel(_PicksKernel):
    """Each site is a task, and its ``Ends`` are the items' shares of the picks."""

    def loglik(self, utility: Array, rows: Ends, extra: Parameters) -> Array:
        return best_worst.mean_log_prob(utility, *rows, method=self.method)


@dataclass(frozen=True)
class BestWorst(Family):
    """``method`` is ``"sequential"``, ``"joint"`` or ``"marginal"``, as for ``fit_best_worst``."""

    method: str = "sequential"

    takes_ties = True
    _takes = (RankedAnswers,)

    @property
    def title(self) -> str:
        return f"{self.method.capitalize()} best–worst model"

    def log_prob(self, utility: Array, ranks: Array, extra: Parameters) -> Array:
        best = (ranks == 1) & (jnp.sum(ranks == 1) == 1)
        return best_worst.wide_log_prob(utility, best, ranks == len(ranks), method=self.method)

    def _as_probability(self) -> Self:
        # The marginal model, given that best and worst differ, is the joint one.
        return replace(self, method="joint") if self._is_improper else self

    @property
    def _is_improper(self) -> bool:
        return self.method == "marginal"

    def _check(self, answers: RankedAnswers) -> list[str]:
        _, first, last, unordered = answers.orders()
        sizes = _sizes(first)
        ordered = (first > 2) & (first < sizes) | (last > 1) & (last < sizes - 1)
        if (more := ordered | (last > first) & ~unordered).any():
            raise DataError(
                f"Row {quote(answers.first_row(more.any(axis=1)))} tells more than a best and a "
                "worst item, and a best–worst model would ignore the rest. Use fit_plackett_luce "
                "or fit_pattern, or "
                + Message("build the data with Rankings.from_best_worst.", "--layout best_worst.")
            )
        return []

    def _starts(self, answers: RankedAnswers) -> dict[str, float]:
        return {}

    def _code(self, answers: RankedAnswers, contexts: np.ndarray, extra: Parameters) -> Coding:
        orders = answers.orders().best_first()
        best, worst = _ends(orders)
        shown = orders.first > 0
        rows = Ends(
            None if best[:, 0].all() else best,
            None if worst[:, -1].all() else worst,
            None if shown.all() else shown,
        )
        return Coding(EndsKernel(self.method), rows, answers.weights, contexts, orders.items)

    def _compress(self, answers: RankedAnswers, coding: Coding) -> Coding:
        """Count the picks in each task and context, if every answer has both."""
        orders, count = answers.orders(), len(answers.weights)
        best, worst = _ends(orders)
        picks = np.count_nonzero(best) + np.count_nonzero(worst)
        if picks < 2 * count or coding.kernel == coding.kernel.widened():
            return coding
        columns = [] if orders.items is None else [(x, len(answers.items)) for x in orders.items.T]
        columns += [(_sizes(orders.first)[:, 0], best.shape[1] + 1)]
        tasks = combine_codes([(coding.contexts, coding.contexts.max() + 1), *columns], count)
        rows = Ends(best, worst, None if coding.rows.shown is None else orders.first > 0)
        whole = replace(coding, kernel=SharesKernel(self.method), rows=rows, items=orders.items)
        merged = whole.merged(*tasks, ("best", "worst"))
        return coding if merged is whole else merged

    def _expected(
        self, runtime: Runtime, answers: Any, utility: np.ndarray, extra: Parameters, kind: str
    ) -> np.ndarray:
        best, worst = _chances(self.method, utility, np.ones(utility.shape, dtype=bool))
        size = utility.shape[1]  # an item that is neither has the middle rank
        return best if kind == "first" else (size + 1 - (size - 1) * (best - worst)) / 2

    def _draw(
        self,
        runtime: Runtime,
        answers: Any,
        utility: np.ndarray,
        extra: Parameters,
        shown: np.ndarray,
        random: np.random.Generator,
    ) -> np.ndarray:
        below = _chances(self._as_probability().method, utility, shown)[0].cumsum(axis=1)
        rows, sizes = np.arange(len(shown)), shown.sum(axis=1)
        best = np.minimum((random.random((len(shown), 1)) > below).sum(axis=1), sizes - 1)
        dislike = np.where(shown, random.gumbel(size=shown.shape) - utility, -np.inf)
        dislike[rows, best] = -np.inf
        places = np.where(shown, random.random(shown.shape), 3)  # the middle is in any order
        places[rows, dislike.argmax(axis=1)], places[rows, best] = 2, -1
        return np.where(shown, 1 + places.argsort(axis=1).argsort(axis=1), 0)

    def _sample(
        self, key: Array, utility: Array, shown: Array, extra: Parameters, tasks: Tasks
    ) -> Array:
        liking, dislike, middle = jax.random.gumbel(key, (3, len(utility)), utility.dtype)
        others, appeal = shown[None] & ~np.eye(len(utility), dtype=bool), utility
        if self._as_probability().method == "joint":
            appeal += jax.nn.logsumexp(jnp.where(others, -utility[None], -jnp.inf), axis=1)
        best = jnp.argmax(jnp.where(shown, appeal + liking, -jnp.inf))
        worst = jnp.argmax(jnp.where(others[best], dislike - utility, -jnp.inf))
        return first_ranks(middle.at[best].set(-jnp.inf).at[worst].set(jnp.inf), shown)


def _sizes(first: np.ndarray) -> np.ndarray:
    return np.einsum("nk->n", (first > 0).astype(np.int16))[:, None]


def _ends(orders: Orders) -> tuple[np.ndarray, np.ndarray]:
    return orders.last == 1, orders.first == _sizes(orders.first)


def _chances(method: str, utility: np.ndarray, shown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each item's chance of being best, and of being worst."""
    up, down = (np.where(shown, sign * utility, -np.inf) for sign in (1, -1))
    up, down = (np.exp(each - each.max(axis=1, keepdims=True)) for each in (up, down))
    if method == "joint":
        up, down = up * _others(down), down * _others(up)
    elif method == "sequential":
        down = down * _others(up / np.maximum(_others(down), 1e-300))
    return up / up.sum(axis=1, keepdims=True), down / down.sum(axis=1, keepdims=True)


def _others(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, ((0, 0), (1, 1)))
    return padded.cumsum(axis=1)[:, :-2] + padded[:, ::-1].cumsum(axis=1)[:, ::-1][:, 2:]
