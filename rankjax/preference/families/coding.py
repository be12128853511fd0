"""What a family makes of answers: arrays, and a kernel that reads them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.base import Orders
from rankjax.errors import DataError
from rankjax.inference.model import Parameters
from rankjax.runtime.computing import Runtime


class Corrected(NamedTuple):
    """Rows without an approximation's bias, and the standard error left in their total."""

    rows: Any
    error: float


@dataclass(frozen=True)
class Kernel:
    """A family's likelihood for a batch of answers. It is static, so it holds no data."""

    kind: ClassVar[str] = "exact"  # as for ``Likelihood``
    is_log_linear: ClassVar[bool] = False
    is_normalised: ClassVar[bool] = True  # whether its probabilities are known to sum to one

    def loglik(self, utility: Array, rows: Any, extra: Parameters) -> Array:
        """Return each row's log-likelihood, given ``utility (sites, width)``."""
        raise NotImplementedError

    def logliks(self, utility: Array, rows: Any, extra: Parameters) -> Array:
        """Return rows × sets, for many sets of utilities at once: classes, draws or the like.

        The sets lie along the last axis of ``utility`` and of each array of ``extra``.
        """
        return jax.vmap(self.loglik, (-1, None, -1), -1)(utility, rows, extra)

    def entries(self, width: int) -> int:
        """Return roughly how many numbers a derivative keeps for each site."""
        return 0

    def work(self, width: int) -> int:
        """Return roughly how many numbers an evaluation computes for each site."""
        return self.entries(width)

    def held(self, width: int) -> int:
        """Return how many numbers a Hessian keeps for each row that is its own site."""
        return 0

    def approximation(self, width: int) -> "Kernel | None":
        """Return a much cheaper kernel of the same rows, whose optimum is close."""
        return None

    def widened(self) -> "Kernel":
        """Return a kernel of the same rows that holds however far apart their utilities lie."""
        return self

    def for_any_answers(self, rows: Any) -> tuple["Kernel", Any]:
        """Return a kernel and rows that hold for other answers too, each with a site of its own."""
        return self, rows

    def reordered(self, rows: Any, order: Array) -> Any:
        """Return the rows for sites whose items take another ``order``, with the ranks kept."""
        return rows

    def recoded(self, rows: Any, orders: Orders) -> tuple[Any, Array | None]:
        """Return the rows of other pairs or tied answers, and any order that their items need."""
        raise NotImplementedError

    def corrected(
        self, runtime: Runtime, utility: np.ndarray, rows: Any, extra: Parameters, weights: Any
    ) -> Corrected | None:
        """Remove any bias near ``utility (classes, sites, width)`` and each class's ``extra``."""
        return None

    def correction(self, rows: Any) -> np.ndarray | None:
        """Return what ``corrected`` put into the rows."""
        return None

    def with_correction(self, rows: Any, values: np.ndarray) -> Any:
        """Put that back into rows that are coded anew."""
        return rows


@dataclass(frozen=True)
class BoundedKernel(Kernel):
    """A kernel whose quick way overflows where utilities lie far apart, unless it is ``wide``."""

    wide: bool = field(default=False, kw_only=True)

    def widened(self) -> Kernel:
        return replace(self, wide=True)


class Scores(NamedTuple):
    """Each answer's site and sufficient statistics."""

    site: Any
    scores: Any


@dataclass(frozen=True)
class LogLinearKernel(Kernel):
    """A likelihood that is linear in ``Scores``, but for one normaliser a site."""

    is_log_linear = True

    def log_normaliser(self, utility: Array) -> Array:
        """Return one number a site."""
        raise NotImplementedError

    def loglik(self, utility: Array, rows: Scores, extra: Parameters) -> Array:
        fit = jnp.sum(rows.scores * utility[rows.site], axis=1)
        return fit - self.log_normaliser(utility)[rows.site]


@dataclass(frozen=True, eq=False)
class Coding:
    """Answers laid out for a kernel. A site is a list of items whose utilities it needs.

    Attributes:
        rows: A named tuple of arrays, with one entry a row.
        contexts: Each site's context. An item has one utility within a context.
        items: Each site's items; None stands for all.
        shared: Whether rows point to sites. Otherwise each row is its own site.
        notes: Cautions about this layout, which have been warned of.
    """

    kernel: Kernel
    rows: Any
    weights: np.ndarray
    contexts: np.ndarray
    items: np.ndarray | None
    shared: bool = False
    notes: tuple[str, ...] = ()

    def widened(self, wide: bool) -> Self:
        """Allow for utilities that lie far apart, if ``wide``."""
        return replace(self, kernel=self.kernel.widened()) if wide else self

    def merged(self, groups: np.ndarray, first: np.ndarray, averaged: tuple[str, ...]) -> Self:
        """Merge groups of rows that differ only in fields in which the likelihood is linear."""
        if len(first) > 0.7 * len(groups):
            return self
        weights = np.bincount(groups, self.weights)
        share = self.weights / np.where(weights > 0, weights, 1)[groups]

        def mean(values: np.ndarray) -> np.ndarray:
            columns = values.reshape(len(groups), -1).T
            means = np.column_stack([np.bincount(groups, share * each) for each in columns])
            return means.reshape(-1, *values.shape[1:])

        means = {name: jax.tree.map(mean, getattr(self.rows, name)) for name in averaged}
        rows = jax.tree.map(lambda leaf: leaf[first], self.rows)._replace(**means)
        sites = self.contexts, self.items
        contexts, items = sites if self.shared else jax.tree.map(lambda leaf: leaf[first], sites)
        return replace(self, rows=rows, weights=weights, contexts=contexts, items=items)


class Patterns(NamedTuple):
    """Every possible answer of a log-linear family.

    Attributes:
        codes: Patterns × items, as in ``Rankings``.
        scores: Items × patterns: what multiplies each utility in the log probability.
        counts: For each further parameter, what multiplies it.
    """

    codes: np.ndarray
    scores: np.ndarray
    counts: dict[str, np.ndarray]


def start_values(starts: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return the starts of further parameters as arrays."""
    values = {}
    for name, start in starts.items():
        values[name] = np.asarray(list(start.values()) if isinstance(start, Mapping) else start)
        if values[name].dtype.kind not in "fiu" or not np.isfinite(values[name]).all():
            raise DataError(f"The start of {name!r} must be a finite number or an array of them.")
    return {name: value.astype(float) for name, value in values.items()}
