"""The likelihood of a family that defines only ``log_prob``."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.base import Answers, Orders
from rankjax.data.grouping import group_matrix
from rankjax.errors import DataError, quote
from rankjax.inference.model import Parameters
from rankjax.inference.row_model import one_number
from rankjax.preference.families.coding import Coding, Kernel, start_values
from rankjax.runtime.tracing import Fingerprinted

MAX_OPEN_ORDERS = 720
"""The most orders that one answer may leave open, for a family that does not take ties."""

LogProb = Callable[[Array, Array, Parameters], Array]


class RankRows(NamedTuple):
    """Answers × possible orders × items, with the number of orders and of items in each."""

    ranks: Any
    orders: Any
    shown: Any


@dataclass(frozen=True)
class AnswerKernel(Kernel):
    """``log_prob`` as it was traced for each number of items shown."""

    by_size: tuple[tuple[int, Fingerprinted], ...]

    is_normalised = False

    def loglik(self, utility: Array, rows: RankRows, extra: Parameters) -> Array:
        total, most = jnp.zeros(len(utility), utility.dtype), rows.ranks.shape[1]
        for size, log_prob in self.by_size:
            own, stand_in = rows.shown == size, np.arange(1, size + 1, dtype=np.int32)[None, None]
            ranks = jnp.where(own[:, None, None], rows.ranks[:, :, :size], stand_in)
            values = jax.vmap(over_orders(log_prob), (0, 0, None))(utility[:, :size], ranks, extra)
            if most > 1:
                possible = np.arange(most)[None] < rows.orders[:, None]
                values = jax.nn.logsumexp(values, axis=1, where=possible, keepdims=True)
            total += jnp.where(own, values[:, 0], 0).astype(total.dtype)
        return total

    def recoded(self, rows: RankRows, orders: Orders) -> tuple[RankRows, None]:
        return rows._replace(ranks=orders.first[:, None]), None

    def entries(self, width: int) -> int:
        return width**2


def over_orders(log_prob: LogProb) -> LogProb:
    """Let ``log_prob`` take several orders of the same items."""
    return jax.vmap(lambda *args: one_number(log_prob(*args), "log_prob"), (None, 0, None))


def traced(log_prob: LogProb, size: int, extra: Parameters) -> Fingerprinted:
    """Check that JAX can run ``log_prob`` on so many items, and note what it computes now."""
    example = np.zeros(size), np.arange(1, size + 1, dtype=np.int32), dict(extra)
    return Fingerprinted.of(log_prob, "log_prob", *example)


def starts(log_prob: LogProb, declared: Mapping[str, Any], answers: Answers) -> dict[str, Any]:
    """Add the further parameters that ``log_prob`` reads and the family does not declare."""
    if not isinstance(declared, Mapping) or not all(isinstance(name, str) for name in declared):
        raise DataError("A family's extra maps names to starts, as in {'log_power': 0.0}.")
    found, size = dict(declared), answers.orders().first.shape[1]
    while True:
        try:
            traced(log_prob, size, start_values(found))
        except KeyError as error:
            if not isinstance(error.args[0], str) or error.args[0] in found:
                raise
            found[error.args[0]] = 0.0
        else:
            return found


def code(
    log_prob: LogProb, takes_ties: bool, answers: Answers, contexts: np.ndarray, extra: Parameters
) -> Coding:
    """Lay out each answer with the complete orders that it stands for."""
    orders = answers.orders()
    ranks, counts = orders.first[:, None], np.ones(len(contexts), dtype=np.int32)
    if not takes_ties and (orders.last > orders.first).any():
        ranks, counts = _completed(answers, orders)
    shown = np.count_nonzero(orders.first, axis=1).astype(np.int32)
    sizes = np.unique(shown).tolist()
    kernel = AnswerKernel(tuple((size, traced(log_prob, size, extra)) for size in sizes))
    rows = RankRows(ranks.astype(np.int32), counts, shown)
    return Coding(kernel, rows, answers.weights, contexts, orders.items)


def _completed(answers: Answers, orders: Orders) -> tuple[np.ndarray, np.ndarray]:
    remedy = "Handle equal ranks in log_prob, and set takes_ties = True on the family."
    tied = ((orders.last > orders.first) & ~orders.unordered).any(axis=1) & (answers.weights > 0)
    if tied.any():
        raise DataError(f"Row {quote(answers.first_row(tied))} judges some items equal. {remedy}")
    width = orders.first.shape[1]
    key = np.where(orders.first > 0, orders.first, width + 1)
    by_rank, positions = np.sort(key, axis=1), key.argsort(axis=1, kind="stable").argsort(axis=1)
    shapes, first = group_matrix(by_rank)
    blocks = [np.unique(row[row <= width], return_counts=True) for row in by_rank[first]]
    counts = [math.prod(map(math.factorial, sizes)) for _, sizes in blocks]
    if (most := max(counts)) > MAX_OPEN_ORDERS:
        raise DataError(
            f"Row {quote(answers.first_row(shapes == counts.index(most)))} leaves {most:,} orders "
            f"open, past the limit of {MAX_OPEN_ORDERS} that log_prob is summed over. {remedy}"
        )
    table = np.zeros((len(first), most, width), dtype=np.int32)
    for own, (tops, sizes) in zip(table, blocks, strict=True):
        ways = (itertools.permutations(range(a, a + n)) for a, n in zip(tops, sizes, strict=True))
        listed = np.array([sum(each, ()) for each in itertools.product(*ways)])
        own[:, : sizes.sum()] = listed[np.arange(most) % len(listed)]
    ranks = np.take_along_axis(table[shapes], positions[:, None], axis=2)
    return ranks, np.array(counts, dtype=np.int32)[shapes]
