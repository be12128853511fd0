"""The ranks within blocks, and what all three results say about them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.frames import check_choice
from rankjax.errors import DataError
from rankjax.inference.report import Result
from rankjax.kernels.rank_sums import mid_ranks
from rankjax.rank_tests.blocks import Blocks
from rankjax.rank_tests.sampled import SampledRanks, sampled_ranks
from rankjax.runtime.computing import Device, Precision, compute, pad_rows

_FEWEST_ROWS = 256  # small tables of one width share a compilation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankSumResult(Result):
    """What every rank test holds.

    Attributes:
        rank_sums: Each treatment's ranks, summed over the blocks.
        n_obs: The number of blocks used.
        total_weight: The same, with a block of weight 2 counted twice. A design's weights are
            scaled to sum to ``n_obs``.
        n_dropped: The number of incomplete blocks left out.
        ascending: Whether rank 1 went to the smallest value.
        notes: Everything that was warned of, and other reasons for caution.
        design_df: The degrees of freedom of a design or of the respondents; otherwise infinite.
    """

    rank_sums: pd.Series
    n_obs: int
    total_weight: int
    n_dropped: int
    ascending: bool
    notes: tuple[str, ...]
    design_df: float = np.inf
    _errors: str = ""

    @property
    def mean_ranks(self) -> pd.Series:
        """Each treatment's mean rank."""
        return (self.rank_sums / self.total_weight).rename("mean_rank")

    def _facts(self) -> dict[str, str]:
        return {
            "Data": f"{self.total_weight:,} blocks × {len(self.rank_sums):,} treatments",
            "Rank 1": f"the {'smallest' if self.ascending else 'largest'} value of a block",
            **({"Standard errors": self._errors} if self._errors else {}),
        }


@dataclass(frozen=True)
class RankedBlocks:
    """Mid-ranks, blocks × treatments, with the totals that the tests use."""

    blocks: Blocks
    ascending: bool
    ranks: np.ndarray
    sums: np.ndarray
    count: int
    squares: float
    """The sum of all squared distances of a rank from the middle one; ties make it smaller."""
    sampled: SampledRanks | None

    @property
    def tie_factor(self) -> float:
        """``squares`` as a share of its value without ties."""
        size = len(self.sums)
        return 12 * self.squares / (self.count * (size**3 - size))

    def require_variation(self) -> None:
        """Refuse a table whose ranks have no variance to divide by."""
        if self.squares == 0:
            raise DataError(
                "Every block gives all treatments the same value, so there are no ranks to "
                "compare. Check that the right columns were chosen."
            )

    def fields(self, *notes: str) -> dict[str, Any]:
        """Return the fields of ``RankSumResult``."""
        fields = {
            "rank_sums": pd.Series(self.sums, index=self.blocks.treatments, name="rank_sum"),
            "n_obs": int(np.count_nonzero(self.blocks.counts)),
            "total_weight": self.count,
            "n_dropped": self.blocks.n_dropped,
            "ascending": self.ascending,
            "notes": (*self.blocks.notes, *notes),
        }
        if self.sampled is None:
            return fields
        return fields | {
            "notes": (*self.blocks.notes, *self.sampled.notes, *notes),
            "design_df": self.sampled.df,
            "_errors": self.sampled.description,
        }


def rank_blocks(
    blocks: Blocks, ascending: bool, device: Device, precision: Precision
) -> RankedBlocks:
    """Rank the treatments within each block."""
    check_choice("ascending", ascending, (True, False))
    values = blocks.values
    rows, size = values.shape
    with compute(device, precision) as runtime:
        if runtime.dtype != values.dtype:  # rounding would tie close values; their order is exact
            values = np.unique(values, return_inverse=True)[1].reshape(rows, size).astype(np.int32)
        padded = pad_rows(values, max(rows, _FEWEST_ROWS))
        item_bytes = 32 * size * min(size, 128)
        ranks = runtime.map(mid_ranks, padded, item_bytes=item_bytes, vectorize=True)[:rows]
    if not ascending:
        ranks = size + 1 - ranks
    squares = np.einsum("ij,ij->i", ranks, ranks) - size * (size + 1) ** 2 / 4
    counts = blocks.counts
    if blocks.design is not None and not blocks.clustered_by:
        counts = counts * (np.count_nonzero(counts) / counts.sum())
    totals = counts @ ranks, round(counts.sum()), float(counts @ squares)
    return RankedBlocks(blocks, bool(ascending), ranks, *totals, sampled_ranks(blocks, ranks))
