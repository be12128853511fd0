"""A design without its labels: the sample's weights and each replicate's, raked alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rankjax.data.grouping import combine_codes
from rankjax.inference.runtime import Runtime
from rankjax.survey.published import hidden_clusters
from rankjax.survey.raking import Adjustments, Raking
from rankjax.survey.replication import Replication
from rankjax.survey.sampling import Sampling
from rankjax.survey.sums import batches, cross_table


@dataclass(frozen=True, eq=False)
class Weighting:
    """Rows that share a replicate block and a raking cell form an atom.

    In every replicate, the weights of an atom's rows are one multiple of their ``base``.
    """

    sampling: Sampling
    design_weights: np.ndarray
    raking: Raking | None = None
    raked: Adjustments | None = None
    replication: Replication | None = None
    reraked: Adjustments | None = None
    corrected: bool = False  # CR2

    @cached_property
    def weights(self) -> np.ndarray:
        """Each row's final weight."""
        if self.raking is None or self.raked is None:
            return self.design_weights
        factors = self.raking.factors(self.raked, slice(None))[0]
        return self.design_weights * factors[self.raking.margins.cells]

    @property
    def df(self) -> float:
        """The degrees of freedom of a variance."""
        return (self.replication or self.sampling).df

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
        if self.replication is None:
            method = "linearisation through the raking" if self.raking else "linearisation"
            return f"{method}, with the CR2 correction" if self.corrected else method
        raked = ", each raked anew" if self.replication.rerake else ", not raked anew"
        return self.replication.description + (raked if self.raking else "")

    def with_raking(self, runtime: Runtime, raking: Raking) -> Self:
        """Rake the sample, and any replicates."""
        sums = np.bincount(raking.margins.cells, self.design_weights)
        raked = replace(self, raking=raking, raked=raking.adjust(runtime, sums[None]))
        return raked.with_replication(runtime, self.replication) if self.replication else raked

    def with_replication(self, runtime: Runtime, replication: Replication) -> Self:
        """Take on replicates, and rake each as the sample was raked."""
        fresh = replace(self, replication=replication, reraked=None)
        if self.raking is None or not replication.rerake:
            return fresh
        margins = self.raking.margins
        shape = (margins.categories.shape[1], int(replication.blocks.max()) + 1)
        table = cross_table(margins.cells, replication.blocks, fresh.base, shape)
        parts = [
            self.raking.adjust(
                runtime, (table @ replication.factors(batch, slice(None)).T).T, batch.start
            )
            for batch in batches(len(replication.scales), sum(shape), runtime.memory)
        ]
        return replace(fresh, reraked=Adjustments(*map(np.concatenate, zip(*parts, strict=True))))

    @property
    def base(self) -> np.ndarray:
        """The weights that replicate factors multiply."""
        whole = self.replication is not None and self.replication.whole_weights
        return np.ones(len(self.design_weights)) if whole else self.design_weights

    @cached_property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's atom and each atom's first row."""
        assert self.replication is not None
        parts = [self.replication.blocks, *([self.raking.margins.cells] if self.raking else [])]
        return combine_codes(((part, int(part.max()) + 1) for part in parts), len(parts[0]))

    def atom_factors(self, atoms: slice, width: int, memory: int) -> Iterator[tuple[slice, Any]]:
        """Yield batches of replicates and their factors (replicates, atoms), raking included.

        ``width`` is how many more numbers a replicate the caller will make of them.
        """
        assert self.replication is not None
        rows = self.atoms[1][atoms]
        blocks = self.replication.blocks[rows]
        for batch in batches(len(self.replication.scales), len(rows) + width, memory):
            factors = self.replication.factors(batch, blocks)
            if self.raking is not None and self.raked is not None:
                done, sets = (self.reraked, batch) if self.reraked else (self.raked, slice(None))
                factors *= self.raking.factors(done, sets, self.raking.margins.cells[rows])
            yield batch, factors

    def group_weights(self, groups: np.ndarray, size: int, memory: int) -> Iterator[np.ndarray]:
        """Yield batches of replicate weights (replicates, size), summed within groups."""
        atoms, first = self.atoms
        table = cross_table(groups, atoms, self.base, (size, len(first)))
        for _, factors in self.atom_factors(slice(None), size, memory):
            yield np.ascontiguousarray((table @ factors.T).T)
