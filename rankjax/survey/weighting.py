"""A design without its labels: the sample's weights and each replicate's, adjusted alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rankjax.data.grouping import combine_codes
from rankjax.errors import DataError, Message
from rankjax.runtime.batching import batches
from rankjax.runtime.computing import Runtime
from rankjax.runtime.progress import progress
from rankjax.survey.calibration import Calibration
from rankjax.survey.published import hidden_clusters
from rankjax.survey.raking import Adjustments, Raking
from rankjax.survey.replication import Replication
from rankjax.survey.sampling import Sampling
from rankjax.survey.sums import cross_table
from rankjax.survey.trimming import Trimming

Step = Calibration | Trimming


@dataclass(frozen=True, eq=False)
class Weighting:
    """Rows that share a replicate block and a raking cell form an atom; with steps, each row.

    In every replicate, the weights of an atom's rows are one multiple of their ``base``.
    """

    sampling: Sampling
    design_weights: np.ndarray
    raking: Raking | None = None
    raked: Adjustments | None = None
    replication: Replication | None = None
    reraked: Adjustments | None = None
    corrected: bool = False  # CR2
    steps: tuple[Step, ...] = ()  # after any raking
    shifts: tuple[np.ndarray, ...] = ()  # each step's parameters
    reshifts: tuple[np.ndarray, ...] = ()  # the same in each replicate
    domain_gains: tuple[np.ndarray, ...] = ()  # each stage's factors on estimates; see `averaging`

    @cached_property
    def weights(self) -> np.ndarray:
        """Each row's final weight."""
        return self.stepwise[-1]

    @cached_property
    def stepwise(self) -> list[np.ndarray]:
        """The weights before each step, and after the last."""
        found = [self.design_weights]
        if self.raking is not None and self.raked is not None:
            factors = self.raking.factors(self.raked, slice(None))[0]
            found = [self.design_weights * factors[self.raking.margins.cells]]
        for step, shifts in zip(self.steps, self.shifts, strict=True):
            found.append(found[-1] * step.factors(found[-1][None], shifts[None], slice(None))[0])
        return found

    def refuse_negative(self, what: str) -> None:
        """Raise if a linear calibration left weights below zero."""
        if self.steps and self.weights.min() < 0:
            raise DataError(
                f"{what} need weights of zero or more, but calibration made "
                f"{(self.weights < 0).sum():,} negative. Calibrate with "
                + Message("bounds=(0, None) or method='raking'.", "--calibrate-method raking.")
            )

    @property
    def df(self) -> float:
        """The degrees of freedom of a variance."""
        return (self.replication or self.sampling).df

    @cached_property
    def unit_weights(self) -> np.ndarray:
        """The summed weight in each cluster of ``units``."""
        return np.bincount(self.units.clusters, np.abs(self.weights), len(self.units.strata))

    @cached_property
    def units(self) -> Sampling:
        """The strata and clusters; for published replicates, the clusters that they betray."""
        if self.replication is None or not self.replication.published:
            return self.sampling
        clusters = hidden_clusters(self.replication, self.design_weights)
        strata = np.zeros(clusters.max() + 1, dtype=np.int64)
        return replace(self.sampling, clusters=clusters, strata=strata)

    @property
    def description(self) -> str:
        """The variance method in words."""
        what, done = ("adjustments", "adjusted") if self.steps else ("raking", "raked")
        adjusted = bool(self.raking or self.steps)
        if self.replication is None:
            method = f"linearisation through the {what}" if adjusted else "linearisation"
            return f"{method}, with the CR2 correction" if self.corrected else method
        anew = f", {'each' if self.replication.rerake else 'not'} {done} anew"
        return self.replication.description + anew * adjusted

    def with_raking(self, runtime: Runtime, raking: Raking) -> Self:
        """Rake the sample, and any replicates."""
        sums = np.bincount(raking.margins.cells, self.design_weights)
        raked = replace(self, raking=raking, raked=raking.adjust(runtime, sums[None]))
        return raked.with_replication(runtime, self.replication) if self.replication else raked

    def with_step(self, runtime: Runtime, step: Step) -> Self:
        """Calibrate or trim the sample, and any replicates."""
        shifts = step.solve(self.weights, self.weights, None, "")
        stepped = replace(self, steps=(*self.steps, step), shifts=(*self.shifts, shifts))
        if self.replication is None or not self.replication.rerake:
            return stepped
        found: list[np.ndarray] = []
        rows, count = np.arange(len(self.weights)), len(self.replication.scales)
        for batch in progress(batches(count, 4 * len(rows), runtime.floats), "Replicate weights"):
            own, factors = self._replicated(batch, rows)
            weights = factors * self.base
            for pair in zip(np.broadcast_to(own, weights.shape), weights, strict=True):
                found.append(step.solve(*pair, shifts, f" in replicate {len(found) + 1}"))
        return replace(stepped, reshifts=(*self.reshifts, np.array(found)))

    def with_replication(self, runtime: Runtime, replication: Replication) -> Self:
        """Take on replicates, and adjust each as the sample was adjusted."""
        fresh = replace(
            self, replication=replication, reraked=None, steps=(), shifts=(), reshifts=()
        )
        fresh = fresh._reraked(runtime)
        for step in self.steps:
            fresh = fresh.with_step(runtime, step)
        return fresh

    def _reraked(self, runtime: Runtime) -> Self:
        replication = self.replication
        if self.raking is None or replication is None or not replication.rerake:
            return self
        margins = self.raking.margins
        shape = (margins.categories.shape[1], int(replication.blocks.max()) + 1)
        table = cross_table(margins.cells, replication.blocks, self.base, shape)
        parts = [
            self.raking.adjust(
                runtime, (table @ replication.factors(batch, slice(None)).T).T, batch.start
            )
            for batch in batches(len(replication.scales), sum(shape), runtime.floats)
        ]
        return replace(self, reraked=Adjustments(*map(np.concatenate, zip(*parts, strict=True))))

    @property
    def base(self) -> np.ndarray:
        """The weights that replicate factors multiply."""
        whole = self.replication is not None and self.replication.whole_weights
        return np.ones(len(self.design_weights)) if whole else self.design_weights

    @cached_property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's atom and each atom's first row."""
        assert self.replication is not None
        if self.steps:
            return np.arange(len(self.weights)), np.arange(len(self.weights))
        parts = [self.replication.blocks, *([self.raking.margins.cells] if self.raking else [])]
        return combine_codes(((part, int(part.max()) + 1) for part in parts), len(parts[0]))

    def atom_factors(self, atoms: slice, width: int, floats: int) -> Iterator[tuple[slice, Any]]:
        """Yield batches of replicates and their factors (replicates, atoms), raking included.

        ``width`` is how many more numbers a replicate the caller will make of them.
        """
        assert self.replication is not None
        rows = self.atoms[1][atoms]
        numbers = len(rows) * (4 if self.steps else 1) + width
        for batch in batches(len(self.replication.scales), numbers, floats):
            yield batch, self._replicated(batch, rows)[1]

    def _replicated(self, batch: slice, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return some rows' own weights in some replicates, and their factors on ``base``."""
        assert self.replication is not None
        factors = self.replication.factors(batch, self.replication.blocks[rows])
        own = self.design_weights[rows][None]
        if self.raking is not None and self.raked is not None:
            done, sets = (self.reraked, batch) if self.reraked else (self.raked, slice(None))
            gains = self.raking.factors(done, sets, self.raking.margins.cells[rows])
            own, factors = own * gains, factors * gains
        for at, step in enumerate(self.steps):
            shifts = self.reshifts[at][batch] if self.reshifts else self.shifts[at][None]
            gains = step.factors(own, shifts, rows)
            own, factors = own * gains, factors * gains
        return own, factors

    def group_weights(self, groups: np.ndarray, size: int, floats: int) -> Iterator[np.ndarray]:
        """Yield batches of replicate weights (replicates, size), summed within groups."""
        atoms, first = self.atoms
        table = cross_table(groups, atoms, self.base, (size, len(first)))
        for _, factors in self.atom_factors(slice(None), size, floats):
            yield np.ascontiguousarray((table @ factors.T).T)
