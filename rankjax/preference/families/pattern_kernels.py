"""The pattern model's likelihoods: exact, approximate, and the swaps that need no normaliser."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.base import Orders
from rankjax.errors import DataError
from rankjax.inference.model import Parameters
from rankjax.kernels import pattern, rough_pattern, swap, tied_pattern
from rankjax.preference.families import pattern_corrections
from rankjax.preference.families.coding import BoundedKernel, Corrected, Kernel, LogLinearKernel
from rankjax.runtime.computing import Runtime

# With fewer items the exact normaliser costs little more than the closed form.
_APPROXIMATE_FROM = 6

_Rows = TypeVar("_Rows", "MaskedAnswers", "Normalised")


def steps(items: int, levels: int | None) -> int:
    """Return the steps of the recursion for one exact normaliser."""
    return items * 2**items if levels is None else levels * 3**items


def net_scores(first: Any, last: Any) -> Any:
    """Return the items that each one beats less those that it loses to, given its block's ranks."""
    shown = first > 0
    return (shown.sum(axis=1, keepdims=True) + 1.0 - first - last) * shown


def tied_pairs(first: Any, last: Any, unordered: Any) -> Any:
    """Count each answer's pairs of equal items."""
    return ((last - first) * ~unordered).sum(axis=1) / 2


def numbered_levels(first: Any, last: Any) -> Array:
    """Number the blocks from 1, inside a program. An item without a rank gets 0."""
    shares = (first > 0) / (last - first + 1)
    above = jnp.sum((first[:, None, :] < first[:, :, None]) * shares[:, None, :], axis=2)
    return jnp.where(first > 0, 1 + jnp.round(above), 0)


@dataclass(frozen=True)
class CompleteKernel(LogLinearKernel):
    """Strict rankings of all of a site's items."""

    def log_normaliser(self, utility: Array) -> Array:
        return pattern.log_normaliser(utility)

    def work(self, width: int) -> int:
        return steps(width, None)

    def approximation(self, width: int) -> Kernel | None:
        return ApproximateCompleteKernel() if width >= _APPROXIMATE_FROM else None


@dataclass(frozen=True)
class ApproximateCompleteKernel(LogLinearKernel):
    """The same with the closed form for a normaliser."""

    def log_normaliser(self, utility: Array) -> Array:
        return rough_pattern.log_normaliser(utility)

    def work(self, width: int) -> int:
        return width**2


class MaskedAnswers(NamedTuple):
    """The answers. ``whole`` and ``blocks`` are subsets of the site's items, as bit masks."""

    site: Any
    scores: Any  # net scores at mid-ranks, for the site's items
    tied_pairs: Any
    whole: Any  # the items shown
    blocks: Any  # blocks in unknown order; 0 pads


@dataclass(frozen=True)
class SubsetKernel(Kernel):
    """Any answers, by whole tables of subsets, which for small ones compile soonest."""

    levels: int | None

    def loglik(self, utility: Array, rows: MaskedAnswers, extra: Parameters) -> Array:
        fit = _linear_part(utility, rows, extra)
        if self.levels is None:
            table = pattern.subset_log_normalisers(utility)
        else:
            table = tied_pattern.subset_log_normalisers(utility, extra["tie"], self.levels)
        if rows.blocks is not None:
            fit += jnp.sum(table[rows.site[:, None], rows.blocks], axis=1)
        return fit - table[rows.site, rows.whole]

    def recoded(self, rows: MaskedAnswers, orders: Orders) -> tuple[MaskedAnswers, None]:
        tail = orders.unordered.astype(np.int32) @ (1 << np.arange(orders.first.shape[1]))
        blocks = None if rows.blocks is None else tail[:, None]
        return _scored(rows, orders)._replace(blocks=blocks), None

    def entries(self, width: int) -> int:
        return steps(width, self.levels)


class Normalised(NamedTuple):
    """The answers, each with the normalisers of the items shown and of any blocks in unknown order.

    Attributes:
        members: Rows × normalisers × items; None if each row has just its site's.
        slots: Rows × normalisers: numbers each site's different subsets.
        correction: Rows × normalisers × the multiples that correct the closed form.
    """

    site: Any
    scores: Any
    tied_pairs: Any
    members: Any
    slots: Any = None
    correction: Any = None


@dataclass(frozen=True)
class LatticeKernel(BoundedKernel):
    """Any answers exactly, given the most ``slots`` at a site. With ``levels``, ties are real."""

    levels: int | None
    slots: int

    def loglik(self, utility: Array, rows: Normalised, extra: Parameters) -> Array:
        theta, subsets, at = _with_tie(utility, extra), None, (rows.site[:, None], rows.slots)
        if rows.members is not None:
            masks = rows.members.astype(np.int32) @ (
                1 << np.arange(utility.shape[1], dtype=np.int32)
            )
            subsets = jnp.zeros((len(utility), self.slots), np.int32).at[at].set(masks)
        if self.levels is None:
            table = pattern.chosen_log_normalisers(theta, subsets)  # type: ignore[arg-type]
        else:
            table = tied_pattern.chosen_log_normalisers(theta, subsets, self.levels, wide=self.wide)
        return _normalised(utility, rows, extra, table[rows.site] if subsets is None else table[at])

    def for_any_answers(self, rows: Normalised) -> tuple[Kernel, Normalised]:
        if rows.members is None:
            return self, rows
        count, terms = rows.members.shape[:2]
        slots = np.tile(np.arange(terms, dtype=np.int32), (count, 1))
        return replace(self, slots=terms), rows._replace(slots=slots)

    def recoded(self, rows: Normalised, orders: Orders) -> tuple[Normalised, None]:
        if rows.members is not None and rows.members.shape[1] > 1:
            rows = rows._replace(members=rows.members.at[:, 1].set(orders.unordered))
        return _scored(rows, orders), None

    def entries(self, width: int) -> int:
        return steps(width, self.levels) if self.wide else self.slots

    def widened(self) -> Kernel:
        return self if self.levels is None else super().widened()

    def work(self, width: int) -> int:
        return steps(width, self.levels)

    def approximation(self, width: int) -> Kernel | None:
        return ApproximateKernel(self.levels, corrects=False)


@dataclass(frozen=True)
class ApproximateKernel(Kernel):
    """Any answers, by the closed form, with the rows' correction if it ``corrects``."""

    levels: int | None
    corrects: bool = True

    kind = "approximate"

    def loglik(self, utility: Array, rows: Normalised, extra: Parameters) -> Array:
        theta, correction = _with_tie(utility, extra), rows.correction if self.corrects else None
        if rows.members is None:  # all sites are of one size, and so have one correction
            own = None if correction is None else jnp.repeat(correction[0], len(theta), axis=0)
            values = rough_pattern.log_normaliser(theta, None, self.levels, own)[rows.site]
        else:
            values = rough_pattern.log_normaliser(
                jnp.repeat(theta[rows.site], rows.members.shape[1], axis=0),
                rows.members.reshape(-1, utility.shape[1]),
                self.levels,
                None if correction is None else correction.reshape(-1, rough_pattern.TERMS),
            )
        return _normalised(utility, rows, extra, values.reshape(len(rows.site), -1))

    def recoded(self, rows: Normalised, orders: Orders) -> tuple[Normalised, None]:
        _refuse_tails(rows.members is not None and rows.members.shape[1] > 1)
        return _scored(rows, orders), None

    def work(self, width: int) -> int:
        return width**2 * (16 if self.corrects else 1)

    def approximation(self, width: int) -> Kernel | None:
        return replace(self, corrects=False) if self.corrects else None

    def corrected(
        self,
        runtime: Runtime,
        utility: np.ndarray,
        rows: Normalised,
        extra: Parameters,
        weights: np.ndarray,
    ) -> Corrected:
        everyone = np.ones((len(weights), 1, utility.shape[2]), bool)
        members = everyone if rows.members is None else rows.members
        sizes, correction = members.sum(axis=2), np.zeros(rows.correction.shape)
        variance, signs = 0.0, np.r_[-1, np.ones(members.shape[1] - 1)]
        for size in np.unique(sizes[sizes > 1]):
            row, term = np.nonzero(sizes == size)
            lam = utility[:, rows.site[row]][:, members[row, term]].reshape(len(utility), -1, size)
            theta = np.vstack([*map(_with_tie, lam, _by_class(extra, len(utility)))])
            found = pattern_corrections.calibrate(runtime, theta, self.levels)
            correction[row, term] = found.multiples
            variance += (found.error * weights[row] @ signs[term]) ** 2
        return Corrected(rows._replace(correction=correction), math.sqrt(variance))

    def correction(self, rows: Normalised) -> np.ndarray:
        return rows.correction

    def with_correction(self, rows: Normalised, values: np.ndarray) -> Normalised:
        return rows._replace(correction=values)


class Swapped(NamedTuple):
    """The answers, as ``kernels.swap`` takes them. Each row is its own site.

    Attributes:
        bias: The mean gradient that the blocks' approximate normalisers leave, to be taken off.
    """

    scores: Any
    shown: Any
    blocks: Any
    level: Any
    bias: Any


@dataclass(frozen=True)
class SwapKernel(Kernel):
    """Exchanges of two items, and with ties moves of one. Answers have up to ``used`` levels."""

    levels: int | None
    used: int

    kind = "swap"

    def loglik(self, utility: Array, rows: Swapped, extra: Parameters) -> Array:
        value = swap.log_swap(utility, rows.scores, rows.shown, rows.blocks)
        if rows.bias is not None:
            value -= jnp.sum(rows.bias * utility, axis=1)
        if self.levels is None:
            return value
        return (
            value + swap.log_move(_with_tie(utility, extra), rows.level, self.used, self.levels)
        ) / 2

    def for_any_answers(self, rows: Swapped) -> tuple[Kernel, Swapped]:
        return replace(self, used=self.levels or 0), rows

    def reordered(self, rows: Swapped, order: Array) -> Swapped:
        bias = None if rows.bias is None else jnp.take_along_axis(rows.bias, order, axis=1)
        return rows._replace(bias=bias)

    def recoded(self, rows: Swapped, orders: Orders) -> tuple[Swapped, None]:
        _refuse_tails(rows.blocks is not None)
        return rows._replace(
            scores=net_scores(*orders[1:3]), level=numbered_levels(*orders[1:3])
        ), None

    def work(self, width: int) -> int:
        return 8 * width**2

    def held(self, width: int) -> int:
        return width**2

    def corrected(
        self,
        runtime: Runtime,
        utility: np.ndarray,
        rows: Swapped,
        extra: Parameters,
        weights: np.ndarray,
    ) -> Corrected | None:
        if rows.blocks is None:
            return None
        theta = _with_tie(utility[0], _by_class(extra, 1)[0])
        bias = pattern_corrections.swap_bias(runtime, theta, *rows[:3], weights, self.levels)
        return Corrected(rows._replace(bias=bias), 0.0)

    def correction(self, rows: Swapped) -> np.ndarray | None:
        return rows.bias

    def with_correction(self, rows: Swapped, values: np.ndarray) -> Swapped:
        return rows._replace(bias=values)


def _with_tie(utility: Any, extra: Parameters) -> Any:
    """Add ``γ`` to each site as a last column, on the device or on the host."""
    if "tie" not in extra:
        return utility
    arrays = np if isinstance(utility, np.ndarray) else jnp
    return arrays.hstack([utility, arrays.broadcast_to(extra["tie"], (len(utility), 1))])


def _by_class(extra: Parameters, classes: int) -> list[Parameters]:
    return [{name: value[at] for name, value in extra.items()} for at in range(classes)]


def _linear_part(utility: Array, rows: MaskedAnswers | Normalised, extra: Parameters) -> Array:
    fit = jnp.sum(rows.scores * utility[rows.site], axis=1)
    return fit if rows.tied_pairs is None else fit + extra["tie"] * rows.tied_pairs


def _normalised(utility: Array, rows: Normalised, extra: Parameters, values: Array) -> Array:
    return _linear_part(utility, rows, extra) - values[:, 0] + jnp.sum(values[:, 1:], axis=1)


def _scored(rows: _Rows, orders: Orders) -> _Rows:
    return rows._replace(scores=net_scores(*orders[1:3]), tied_pairs=tied_pairs(*orders[1:]))


def _refuse_tails(found: bool) -> None:
    if found:
        raise DataError(
            "New answers with both ties and unranked items would need the approximation corrected "
            "anew, which JAX cannot do. Use the fit's simulate()."
        )


Blocks = MaskedAnswers  # its name in the pickles of 0.2.0
