"""Friedman's test that no treatment tends to rank above another."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankjax.data.frames import Names, Table, Weights
from rankjax.inference.report import Report, format_pvalue
from rankjax.rank_tests.blocks import read_blocks
from rankjax.rank_tests.ranking import RankSumResult, rank_blocks
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision

if TYPE_CHECKING:
    from rankjax.survey import Design

_FEW_BLOCKS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FriedmanTest(RankSumResult):
    """Friedman's test, with the treatments' ``rank_sums`` and ``mean_ranks``.

    Attributes:
        statistic: The chi-squared statistic, corrected for ties, and divided by the mean
            design effect if blocks are weighted or clustered.
        df: The number of treatments less one.
        pvalue: From the chi-squared distribution, or then from Rao and Scott's second-order F.
        concordance: Kendall's W: 0 if all rank sums are equal, 1 if all blocks agree.
    """

    statistic: float
    df: int
    pvalue: float
    concordance: float

    def tidy(self) -> pd.DataFrame:
        """Return the test as a table of one row."""
        row = {name: getattr(self, name) for name in ("statistic", "df", "pvalue", "concordance")}
        return pd.DataFrame(row, index=pd.Index(["friedman"], name="test"))

    def _report(self) -> Report:
        outcome = f"{self.statistic:.3f} on {self.df} df, p-value {format_pvalue(self.pvalue)}"
        name = "Chi-squared" if np.isinf(self.design_df) else "Rao–Scott statistic"
        facts = {**self._facts(), name: outcome, "Kendall's W": f"{self.concordance:.4f}"}
        table = pd.concat([self.rank_sums, self.mean_ranks], axis=1)
        return Report("Friedman test", facts, {"": table}, self.notes)


@recorded
def friedman(
    frame: Table,
    items: Names = None,
    *,
    block: Names = None,
    treatment: Hashable | None = None,
    value: Hashable | None = None,
    ascending: bool = True,
    weights: Weights = None,
    design: "Design | None" = None,
    drop_incomplete: bool = False,
    device: Device = None,
    precision: Precision = None,
) -> FriedmanTest:
    """Test that within each block every order of the treatments is equally likely.

    Args:
        frame: A wide table (one row a block, one column a treatment), a long table (one
            row a cell), or ``Rankings``. Tied values share the mean of their ranks.
        items: A wide table's treatments; by default all but ``block`` and ``weights``.
        block: The column or columns that label the blocks. A long table needs it.
        treatment: A long table's column of treatment names.
        value: A long table's column of values.
        ascending: Whether rank 1 goes to the smallest value, as suits errors, times and
            ranks. Pass False for scores.
        weights: A column name or one whole number a row: how often the block was seen.
        design: A survey design on the table's rows, in place of ``weights``. Without one,
            ``Rankings`` with several rows a respondent are clustered by respondent.
        drop_incomplete: Leave out blocks with a missing cell, which are otherwise an error.
        device: Where to rank; see ``rankjax.using``.
        precision: ``"float64"`` or ``"float32"``. Both give the same ranks.

    Example:
        >>> times = {"bus": [31, 35, 30, 38], "bike": [22, 25, 24, 23], "car": [25, 24, 28, 30]}
        >>> rj.friedman(times).statistic
        6.5
    """
    from scipy import special

    blocks = read_blocks(frame, items, block, treatment, value, weights, drop_incomplete, design)
    ranked = rank_blocks(blocks, ascending, device, precision)
    ranked.require_variation()
    df = len(ranked.sums) - 1
    deviations = ranked.sums - ranked.sums.mean()
    statistic = float(df * (deviations @ deviations) / ranked.squares)
    pvalue, concordance, notes = special.chdtrc(df, statistic), statistic / (ranked.count * df), []
    if ranked.sampled is not None:
        cov = ranked.sampled.cov
        ratio = (deviations @ deviations) / ranked.count**2 / np.trace(cov)
        shape = np.trace(cov) ** 2 / (cov**2).sum()
        statistic, pvalue = (
            float(df * ratio),
            special.fdtrc(shape, shape * ranked.sampled.df, ratio),
        )
    elif ranked.count < _FEW_BLOCKS:
        notes.append(
            f"With fewer than {_FEW_BLOCKS} blocks the chi-squared p-value is rough. "
            "extreme_rank_sums has exact tails."
        )
    return FriedmanTest(
        statistic=statistic,
        df=df,
        pvalue=float(pvalue),
        concordance=concordance,
        **ranked.fields(*notes),
    )
