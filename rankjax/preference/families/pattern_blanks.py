"""The pattern model of all items, with blank ratings or ranks summed out."""

import sys
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.base import Orders
from rankjax.data.answers.ranked import RankedAnswers
from rankjax.data.rank_codes import dense_levels
from rankjax.errors import DataError, quote
from rankjax.inference.model import Parameters
from rankjax.kernels import blank_pattern
from rankjax.preference.families import pattern_coding
from rankjax.preference.families.coding import Coding, Corrected, Kernel
from rankjax.preference.families.pattern_kernels import numbered_levels
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import bucket

MAX_BLANKS = 10
"""The most blanks in one row that are summed out: the work triples with each one."""

MAX_BLANK_STEPS = 200_000_000
"""The most steps for the blanks of all rows together, in one evaluation."""

_WORTH_A_GROUP = 500_000  # the steps that a further group of rows must save, to pay its compiling


class BlankRows(NamedTuple):
    """The ``inner`` rows of a kernel of complete answers, in which one with blanks scores zero."""

    site: Any
    inner: Any
    level: Any


@dataclass(frozen=True)
class BlankKernel(Kernel):
    """Adds the weight of each answer with blanks to another kernel's normaliser.

    Attributes:
        used: The most levels in an answer.
        groups: Rising numbers of blanks, each with a bound on the answers that have that many, or
            fewer but more than the group before.
        load: The steps that the blanks add for each site.
    """

    inner: Kernel
    levels: int | None
    used: int
    groups: tuple[tuple[int, int], ...]
    load: int

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.inner.kind

    def loglik(self, utility: Array, rows: BlankRows, extra: Parameters) -> Array:
        value = self.inner.loglik(utility, rows.inner._replace(site=rows.site), extra)
        blanks, fewer = jnp.sum(rows.level == 0, axis=1), 0
        for most, count in self.groups:
            own, fewer = (fewer < blanks) & (blanks <= most), most
            at = jnp.flatnonzero(own, size=min(count, len(own)), fill_value=len(own))
            # What fills the group up gets a complete order, whose weight is dropped.
            level = rows.level.at[at].get(mode="fill", fill_value=1)
            weights = blank_pattern.log_weight(
                utility[rows.site[at]], extra.get("tie"), level, most, self.used, self.levels
            )
            value = value.at[at].add(weights, mode="drop")
        return value

    def for_any_answers(self, rows: BlankRows) -> tuple[Kernel, BlankRows]:
        inner, own = self.inner.for_any_answers(rows.inner)
        groups = tuple((most, sys.maxsize) for most, _ in self.groups)
        kernel = replace(self, inner=inner, groups=groups, used=self.levels or self.used)
        return kernel, rows._replace(inner=own)

    def recoded(self, rows: BlankRows, orders: Orders) -> tuple[BlankRows, None]:
        whole = jnp.all(orders.first > 0, axis=1, keepdims=True)
        scored = orders._replace(first=orders.first * whole, last=orders.last * whole)
        inner = self.inner.recoded(rows.inner, scored)[0]
        return rows._replace(inner=inner, level=numbered_levels(*orders[1:3])), None

    def entries(self, width: int) -> int:
        return self.inner.entries(width) + self.load

    def work(self, width: int) -> int:
        return self.inner.work(width) + self.load

    def approximation(self, width: int) -> Kernel | None:
        approximate = self.inner.approximation(width)
        return None if approximate is None else replace(self, inner=approximate)

    def widened(self) -> Kernel:
        return replace(self, inner=self.inner.widened())

    def corrected(
        self,
        runtime: Runtime,
        utility: np.ndarray,
        rows: BlankRows,
        extra: Parameters,
        weights: np.ndarray,
    ) -> Corrected | None:
        inner = rows.inner._replace(site=rows.site)
        found = self.inner.corrected(runtime, utility, inner, extra, weights)
        return found and found._replace(rows=rows._replace(inner=found.rows._replace(site=None)))

    def correction(self, rows: BlankRows) -> np.ndarray | None:
        return self.inner.correction(rows.inner)

    def with_correction(self, rows: BlankRows, values: np.ndarray) -> BlankRows:
        return rows._replace(inner=self.inner.with_correction(rows.inner, values))


def code(answers: RankedAnswers, contexts: np.ndarray, likelihood: str) -> Coding:
    """Lay out answers with blanks, given ``likelihood`` as ``Pattern`` holds it."""
    level, items = dense_levels(answers.codes), len(answers.items)
    blanks, levels, used = (level == 0).sum(axis=1), answers.levels(items), int(level.max())
    _check(answers, blanks, likelihood)
    stand_in = np.where(blanks[:, None] > 0, np.arange(1, items + 1, dtype=np.int16), answers.codes)
    complete = replace(
        answers, codes=stand_in, unranked=None, fitted_ties=answers.tie_sizes or None
    )
    coding = pattern_coding.code(
        complete, contexts, "probability" if likelihood == "auto" else likelihood
    )
    inner = coding.rows._replace(site=None, scores=coding.rows.scores * (blanks == 0)[:, None])

    most = np.arange(blanks.max() + 1)
    ways = 3**most if levels else 2**most * (most + 2) // 2
    steps = 2 * ways * (used + 1) * np.minimum(levels or items, used + most)
    groups = _groups(np.bincount(blanks), steps)
    total = sum(count * int(steps[most]) for most, count in groups)
    if total > MAX_BLANK_STEPS:
        raise DataError(
            f"Summing out the blanks of {np.count_nonzero(blanks):,} different answers takes "
            f"{total:,} steps, past the limit of {MAX_BLANK_STEPS:,}. Leave out the rows with the "
            "most blanks, or use unranked='unseen'."
        )
    load = 1 << (total // len(coding.contexts)).bit_length()
    kernel = BlankKernel(coding.kernel, levels, used, groups, load)
    return replace(coding, kernel=kernel, rows=BlankRows(coding.rows.site, inner, level))


def _check(answers: RankedAnswers, blanks: np.ndarray, likelihood: str) -> None:
    if likelihood == "swap":
        raise DataError(
            "The odds of a swap depend on where the blank items stand, so likelihood='swap' cannot "
            "sum them out. Omit likelihood=, or use unranked='unseen'."
        )
    if (unordered := answers.unordered.any(axis=1) & (blanks > 0)).any():
        raise DataError(
            f"Row {quote(answers.first_row(unordered))} has both blanks and ties of unknown order, "
            "which cannot be summed out together. Use ties='equal' or unranked='unseen'."
        )
    if blanks.max() > MAX_BLANKS:
        raise DataError(
            f"Row {quote(answers.first_row(blanks > MAX_BLANKS))} has more than the {MAX_BLANKS} "
            "blanks that can be summed out. Leave such rows out, or use unranked='unseen'."
        )


def _groups(counts: np.ndarray, steps: np.ndarray) -> tuple[tuple[int, int], ...]:
    """Let the answers with few blanks join those with more, where that costs little."""
    groups: list[list[int]] = []
    for most in np.flatnonzero(counts[1:])[::-1].tolist():
        count, most = int(counts[most + 1]), most + 1
        if groups and count * (steps[groups[-1][0]] - steps[most]) < _WORTH_A_GROUP:
            groups[-1][1] += count
        else:
            groups.append([most, count])
    return tuple((most, bucket(count, least=1)) for most, count in reversed(groups))
