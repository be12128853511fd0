"""Raking of a sample and of its replicates, and the derivative through it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rankjax.data.frames import check_count, check_fraction
from rankjax.errors import DataError, Message, quote
from rankjax.kernels.raking import LOG_LIMIT, Raked, converged_factors, rake
from rankjax.runtime.computing import Runtime, bucket, pad_rows
from rankjax.survey.margins import Margins

MAX_FIXED_ITERATIONS = 1000
"""The most passes that ``iterations=`` may fix; the derivative keeps each one in memory."""

_UNBOUNDED = (0.0, np.inf)
_FEW_CELLS = 512
_BATCH = 32


class Adjustments(NamedTuple):
    """The rakings of several sets of weights, kept by category because cells can be many."""

    logs: np.ndarray  # (sets, categories)
    scales: np.ndarray  # (sets,)
    iterations: np.ndarray
    converged: np.ndarray


@dataclass(frozen=True, eq=False)
class Raking:
    """Margins and the rule by which any set of weights is raked to them."""

    margins: Margins
    bounds: tuple[float, float]
    iterations: int | None
    max_iterations: int
    tolerance: float

    def adjust(self, runtime: Runtime, sums: np.ndarray, first: int | None = None) -> Adjustments:
        """Rake the cells' weights (sets, cells): the sample's, or replicates from ``first`` on."""
        self._check_occupied(sums, first)
        problem = self._problem(runtime)
        logs, iterations, gaps = self._map(runtime, _rake_cells, sums, problem)
        total = self.margins.total
        scales = np.ones(len(sums)) if total is None else total / sums.sum(axis=1)
        converged = gaps <= runtime.dtype.type(problem.tolerance)
        done = Adjustments(logs[:, : len(self.margins.shares)], scales, iterations, converged)
        if self.iterations is None and not converged.all():
            raise self._unmet(done, sums, int(converged.argmin()), first)
        return done

    def factors(
        self, done: Adjustments, sets: slice, cells: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """Return the raking factors (sets, cells)."""
        logs = sum(done.logs[sets][:, margin[cells]] for margin in self.margins.categories)
        factors = np.exp(np.clip(logs, -LOG_LIMIT, LOG_LIMIT)).clip(*self.bounds)
        return factors * done.scales[sets, None]

    def pull_back(
        self, runtime: Runtime, done: Adjustments, sums: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Turn derivatives (cells, p) by the sample's factors into ones by its cells' weights."""
        problem = self._problem(runtime)
        at = (
            pad_rows(sums, problem.categories.shape[1]),
            pad_rows(done.logs[0], len(problem.shares)),
        )
        (pulled,) = self._map(runtime, _pull_back, slopes.T, problem, *at, vectorize=True)
        if not np.isfinite(pulled).all():
            raise DataError(
                "The derivative of the raking is not finite, as when margins nearly repeat each "
                "other. Use precision='float64', drop a margin, or use replicates."
            )
        return pulled[:, : len(sums)].T

    def _map(
        self,
        runtime: Runtime,
        fn: Callable[..., tuple],
        rows: np.ndarray,
        problem: "_Problem",
        *shared: np.ndarray,
        vectorize: bool = False,
    ) -> list[np.ndarray]:
        cells, item_bytes = problem.categories.shape[1], 32 * problem.categories.size
        batch = pad_rows(rows.T, cells).T
        if cells <= _FEW_CELLS:  # one batch size is one program: padding costs less than compiling
            batch = pad_rows(batch, max(len(batch), _BATCH), "edge")
            item_bytes = max(item_bytes, runtime.memory // _BATCH)
        options: Any = {"vectorize": vectorize, "iterations": self.iterations}
        outputs = runtime.map(fn, batch, problem, *shared, item_bytes=item_bytes, **options)
        return [output[: len(rows)] for output in outputs]

    def _problem(self, runtime: Runtime) -> "_Problem":
        margins = self.margins
        count, cells = margins.categories.shape
        rounding = count * cells**0.25 * float(np.finfo(runtime.dtype).eps)
        return _Problem(
            pad_rows(margins.categories.T, bucket(cells, least=32)).T,
            pad_rows(margins.shares, bucket(len(margins.shares), least=16)),
            margins.total or 0.0,
            np.array(self.bounds),
            self.max_iterations,
            max(self.tolerance, 10 * runtime.tolerance, rounding),
        )

    def _check_occupied(self, sums: np.ndarray, first: int | None) -> None:
        if first is None:  # the sample itself was checked when the margins were read
            return
        for at in np.flatnonzero(~sums.all(axis=1)):
            empty = (self.margins.sums(sums[at]) == 0) & (self.margins.shares > 0)
            if empty.any():
                raise DataError(
                    f"Replicate {first + at + 1} has no rows left in "
                    f"{self.margins.name(int(empty.argmax()))}, so it cannot be raked. Merge that "
                    "category with another, use "
                    + Message("replicate('brr', fay=0.5)", "--replicate brr --fay 0.5")
                    + ", which keeps every row, or use linearisation."
                )

    def _unmet(self, done: Adjustments, sums: np.ndarray, at: int, first: int | None) -> DataError:
        margins = self.margins
        raked = sums[at] * self.factors(done, slice(at, at + 1))[0]
        achieved = margins.sums(raked) / (margins.total or sums[at].sum())
        misses = np.abs(achieved - margins.shares) / np.where(margins.shares > 0, margins.shares, 1)
        worst = int(misses.argmax())
        where = "" if first is None else f" in replicate {first + at + 1}"
        remedy = "Margins may contradict each other, or need a combination that has no rows. Merge"
        if self.bounds != _UNBOUNDED:
            remedy = "Widen " + Message("bounds", "rake_bounds") + f"={self.bounds}, merge"
        return DataError(
            f"The margins cannot be met{where}: after {self.max_iterations:,} iterations, "
            f"{margins.name(worst)} has a share of {achieved[worst]:.6g} against a target of "
            f"{margins.shares[worst]:.6g}. "
            + remedy
            + " categories, drop a margin or, if the two are close, raise "
            + Message("max_iterations or tolerance.", "rake_max_iterations or rake_tolerance.")
        )


def raking_rule(
    margins: Margins,
    bounds: Any,
    iterations: int | None,
    max_iterations: int | None,
    tolerance: float | None,
) -> Raking:
    """Check the options of a raking and fill in their defaults."""
    if iterations is not None:
        iterations = check_count("iterations", iterations, most=MAX_FIXED_ITERATIONS)
        if max_iterations is not None or tolerance is not None:
            raise DataError(
                "iterations= fixes the number of passes, so max_iterations and tolerance would "
                "have no effect. Pass one or the other."
            )
    most = 1000 if max_iterations is None else check_count("max_iterations", max_iterations)
    tolerance = 1e-10 if tolerance is None else check_fraction("tolerance", tolerance)
    return Raking(margins, read_bounds(bounds, 0.0), iterations, most, tolerance)


def read_bounds(bounds: Any, least: float) -> tuple[float, float]:
    """Check the bounds of a factor, which is at ``least`` if it has no lower one."""
    try:
        lower, upper = (None, None) if bounds is None else bounds
        limits = (
            float(least if lower is None else lower),
            float(np.inf if upper is None else upper),
        )
    except (TypeError, ValueError):
        limits = (np.nan, np.nan)
    if not least <= limits[0] < 1 < limits[1]:
        raise DataError(
            f"bounds={quote(bounds)} must be a pair such as (0.5, 2): the least and the greatest "
            "factor on a design weight, one below 1 and one above."
        )
    return limits


class _Problem(NamedTuple):
    categories: Any
    shares: Any
    total: Any  # zero keeps the sum of the weights
    bounds: Any
    max_iterations: Any
    tolerance: Any


def _targets(sums: jax.Array, problem: _Problem) -> jax.Array:
    return problem.shares * jnp.where(problem.total > 0, problem.total, sums.sum())


def _raked(sums: jax.Array, problem: _Problem, iterations: int | None) -> Raked:
    return rake(
        sums,
        problem.categories,
        _targets(sums, problem),
        bounds=problem.bounds,
        iterations=iterations,
        max_iterations=problem.max_iterations,
        tolerance=problem.tolerance,
    )


def _rake_cells(sums: jax.Array, problem: _Problem, *, iterations: int | None) -> tuple:
    return tuple(_raked(sums, problem, iterations)[1:])


def _pull_back(
    slopes: jax.Array,
    problem: _Problem,
    sums: jax.Array,
    logs: jax.Array,
    *,
    iterations: int | None,
) -> tuple:
    def factors(sums: jax.Array) -> jax.Array:
        if iterations is not None:
            return _raked(sums, problem, iterations).factors
        targets = _targets(sums, problem)
        return converged_factors(sums, problem.categories, targets, logs, bounds=problem.bounds)

    return jax.vjp(factors, sums)[1](slopes)
