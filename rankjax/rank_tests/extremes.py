"""Thompson and Willke's test for a rank sum too low or too high to be chance."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from rankjax.data.frames import Names, Table, Weights, check_choice, check_fraction
from rankjax.errors import DataError
from rankjax.inference.report import Report
from rankjax.rank_tests.blocks import read_blocks
from rankjax.rank_tests.ranking import RankedBlocks, RankSumResult, rank_blocks
from rankjax.rank_tests.tails import rank_sum_tails
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision

if TYPE_CHECKING:
    from rankjax.survey import Design

MAX_EXACT_SIZE = 2_000_000
"""The largest blocks × treatments² for exact tails, whose cost grows with that product."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExtremeRankSums(RankSumResult):
    """The Thompson–Willke test of each treatment's rank sum.

    Attributes:
        tail: The chance of a rank sum at least as far out on the same side, for one
            treatment named in advance.
        pvalue: ``tail`` adjusted for looking at both sides of every treatment.
        alpha: The significance level, for all treatments together.
        method: How the tails were found: ``"exact"``, ``"normal"``, or ``"t"`` if blocks are
            weighted or clustered.
    """

    tail: pd.Series
    pvalue: pd.Series
    alpha: float
    method: str
    _is_low: np.ndarray

    @property
    def low(self) -> list[Any]:
        """The treatments whose rank sum is significantly low."""
        return list(self.pvalue.index[(self.pvalue <= self.alpha) & self._is_low])

    @property
    def high(self) -> list[Any]:
        """The treatments whose rank sum is significantly high."""
        return list(self.pvalue.index[(self.pvalue <= self.alpha) & ~self._is_low])

    def tidy(self) -> pd.DataFrame:
        """Return a row a treatment; ``extreme`` is ``"low"``, ``"high"`` or ``"no"``."""
        side = np.where(self._is_low, "low", "high")
        table = pd.concat([self.rank_sums, self.mean_ranks, self.tail, self.pvalue], axis=1)
        return table.assign(extreme=np.where(self.pvalue <= self.alpha, side, "no"))

    def _report(self) -> Report:
        facts = {
            **self._facts(),
            "Tails": {"normal": "normal approximation", "t": "Student's t"}.get(
                self.method, "exact"
            ),
            "Level": f"{self.alpha:g}, two-sided, for all treatments together",
        }
        table = self.tidy().drop(columns="tail")
        return Report("Thompson–Willke extreme rank sum test", facts, {"": table}, self.notes)


@recorded
def extreme_rank_sums(
    frame: Table,
    items: Names = None,
    *,
    alpha: float = 0.05,
    method: Literal["auto", "exact", "normal"] = "auto",
    block: Names = None,
    treatment: Hashable | None = None,
    value: Hashable | None = None,
    ascending: bool = True,
    weights: Weights = None,
    design: "Design | None" = None,
    drop_incomplete: bool = False,
    device: Device = None,
    precision: Precision = None,
) -> ExtremeRankSums:
    """Find the treatments that rank too low or too high to be chance (Thompson–Willke).

    If no treatment differs, a rank sum adds one draw from each block's ranks, ties
    included. Its tail is multiplied by 2k for k treatments. Two treatments mirror each other,
    so there the factor is 2, which gives the sign test.

    The table and the options that describe it are as for ``friedman``.

    Args:
        alpha: The significance level, for all treatments together.
        method: ``"exact"`` tails by convolution, ``"normal"`` ones with a continuity
            correction, or ``"auto"``: exact while blocks × treatments² is at most 2,000,000.
    """
    check_fraction("alpha", alpha, example=0.05)
    check_choice("method", method, ("auto", "exact", "normal"))
    blocks = read_blocks(frame, items, block, treatment, value, weights, drop_incomplete, design)
    size = len(blocks.treatments)
    notes = []
    if blocks.design is not None and method == "exact":
        raise DataError(
            "Exact tails need independent blocks, which a design or a respondent's several "
            "rankings deny. Leave method= out."
        )
    if (
        blocks.design is None
        and method != "normal"
        and blocks.counts.sum() * size**2 > MAX_EXACT_SIZE
    ):
        reason = f"Blocks × treatments² is past the limit of {MAX_EXACT_SIZE:,} for exact tails"
        if method == "exact":
            raise DataError(f"{reason}. Use method='normal'.")
        method = "normal"
        notes.append(f"{reason}, so they are normal approximations; tiny ones are rough.")
    ranked = rank_blocks(blocks, ascending, device, precision)
    if ranked.sampled is not None:
        distances = ranked.sums / ranked.count - (size + 1) / 2
        se = np.sqrt(np.maximum(np.diag(ranked.sampled.cov), 0))
        below, above = (ranked.sampled.tails(side * distances, se) for side in (1, -1))
    elif method == "normal":
        below, above = _normal_tails(ranked)
    else:
        below, above = rank_sum_tails(ranked.ranks, blocks.counts, ranked.sums)
    tail = pd.Series(np.minimum(below, above).clip(max=1), index=blocks.treatments, name="tail")
    return ExtremeRankSums(
        tail=tail,
        pvalue=np.minimum(tail * (2 if size == 2 else 2 * size), 1).rename("pvalue"),
        alpha=float(alpha),
        method="t" if ranked.sampled else "normal" if method == "normal" else "exact",
        _is_low=below < above,
        **ranked.fields(*notes),
    )


def _normal_tails(ranked: RankedBlocks) -> tuple[np.ndarray, np.ndarray]:
    from scipy import special

    size = len(ranked.sums)
    if ranked.squares == 0:
        return np.ones(size), np.ones(size)
    spread = np.sqrt(ranked.squares / size)
    deviations = ranked.sums - ranked.sums.mean()
    return special.ndtr((deviations + 0.5) / spread), special.ndtr((0.5 - deviations) / spread)
