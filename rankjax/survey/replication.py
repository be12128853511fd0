"""What all replicate methods have in common: factors on the weights, and a sum of squares."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rankjax.errors import DataError, quote
from rankjax.inference.replicates import without_failures

MAX_REPLICATES = 20_000
"""The most replicates in one design."""

MAX_TABLE_BYTES = 2**31
"""The largest table of replicate factors or of derivatives that is held whole."""

Center = Literal["mean", "estimate"] | None


@dataclass(frozen=True, eq=False)
class StoredFactors:
    """Factors ``offset + slope * table``, so that a table of counts can stay in single bytes."""

    table: np.ndarray  # (replicates, blocks)
    offset: np.ndarray  # (blocks,)
    slope: np.ndarray

    def __call__(self, replicates: slice, blocks: slice | np.ndarray) -> np.ndarray:
        return self.offset[blocks] + self.slope[blocks] * self.table[replicates][:, blocks]


@dataclass(frozen=True, eq=False)
class DeleteOneFactors:
    """The jackknife's factors, made when asked for: their table is clusters × clusters."""

    deleted: np.ndarray  # (replicates,)
    strata: np.ndarray  # (clusters,)
    sizes: np.ndarray  # (strata,)

    def __call__(self, replicates: slice, blocks: slice | np.ndarray) -> np.ndarray:
        deleted = self.deleted[replicates, None]
        stratum = self.strata[deleted]
        # A stratum's only cluster is compared with the whole sample.
        lonely = self.sizes[stratum] == 1
        peers = np.where(lonely, len(self.strata), self.sizes[stratum])
        factors = np.where(lonely | (self.strata[blocks] == stratum), peers / (peers - 1), 1.0)
        factors[np.arange(len(self.strata))[blocks] == deleted] = 0
        return factors


@dataclass(frozen=True, eq=False)
class StackedFactors:
    """The replicates of several stages, one set after another, on the last stage's units."""

    parts: tuple[StoredFactors | DeleteOneFactors, ...]
    blocks: tuple[np.ndarray, ...]  # each unit's block in each part
    counts: tuple[int, ...]

    def __call__(self, replicates: slice, blocks: slice | np.ndarray) -> np.ndarray:
        (start, stop, _), found = replicates.indices(sum(self.counts)), []
        for part, own, count in zip(self.parts, self.blocks, self.counts, strict=True):
            found.append(part(slice(max(start, 0), max(stop, 0)), own[blocks]))
            start, stop = start - count, stop - count
        return np.concatenate(found)


@dataclass(frozen=True, eq=False, kw_only=True)
class Replication:
    """Rows that get the same factor in every replicate form a block."""

    description: str
    blocks: np.ndarray  # (rows,)
    factors: StoredFactors | DeleteOneFactors | StackedFactors
    scales: np.ndarray  # (replicates,) the coefficient of each squared deviation
    df: float
    center: Literal["mean", "estimate", "complement"]
    bias_scale: float = 0.0  # the coefficient of (mean of replicates − estimate)²
    published: bool = False
    bootstrap: bool = False  # random draws, whose number limits the degrees of freedom
    whole_weights: bool = False  # the factors are the weights themselves
    rerake: bool = True
    notes: tuple[str, ...] = ()

    def covariance(
        self, estimate: np.ndarray, replicates: np.ndarray, gains: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Return the covariance of estimates (p,) from their replicates (R, p), the finite ones.

        ``gains`` multiply the deviations.
        """
        about = None if self.center == "mean" else estimate
        replicates = without_failures(replicates, self.scales, about)
        mean = replicates.mean(axis=0)
        if self.center == "complement":
            centre = np.roll(replicates, len(replicates) // 2, axis=0)
        else:
            centre = mean if self.center == "mean" else estimate
        spread = (replicates - centre) * np.sqrt(self.scales)[:, None] * gains
        bias = (mean - estimate) * (gains if self.bias_scale else 1.0)
        return spread.T @ spread + self.bias_scale * np.outer(bias, bias)

    def deletes_each(self, clusters: int) -> bool:
        """Whether it is a jackknife with a replicate for each of so many clusters, in order."""
        factors = self.factors
        deleted = factors.deleted if isinstance(factors, DeleteOneFactors) else ()
        return np.array_equal(deleted, np.arange(clusters))


def check_table(size: int, what: str, remedy: str) -> None:
    """Refuse a table of ``size`` bytes that is past the limit."""
    if size > MAX_TABLE_BYTES:
        raise DataError(
            f"{what} would take {size / 2**30:,.1f} GiB, past the limit of "
            f"{MAX_TABLE_BYTES / 2**30:g} GiB. {remedy}"
        )


def check_fay(fay: float | None, method: str) -> float:
    """Return Fay's coefficient, which is zero for plain half-samples."""
    if fay is None:
        return 0.0
    if method != "brr":
        raise DataError(f"fay= belongs to method 'brr', not {quote(method)}. Leave it out.")
    if not (isinstance(fay, int | float) and 0 <= fay < 1):
        raise DataError(f"fay must be at least 0 and below 1, such as 0.5, not {quote(fay)}.")
    return float(fay)
