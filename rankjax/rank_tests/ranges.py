"""Which pairs of treatments differ: the Duncan-type and Nemenyi range tests."""

import string
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from rankjax.data.frames import Names, Table, Weights, check_choice, check_fraction
from rankjax.errors import DataError
from rankjax.inference.report import Report
from rankjax.rank_tests.blocks import read_blocks
from rankjax.rank_tests.ranking import RankSumResult, rank_blocks
from rankjax.rank_tests.sampled import SampledRanks
from rankjax.rank_tests.tails import log_range_cdf, range_quantile
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rankjax.survey import Design

MAX_TREATMENTS = 300
"""The most treatments whose pairs ``multiple_range`` compares."""

_TITLES = {"duncan": "Duncan-type multiple range test", "nemenyi": "Nemenyi test"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultipleRange(RankSumResult):
    """All pairwise comparisons of the treatments' mean ranks.

    Attributes:
        pvalue: Treatments × treatments: the smallest ``alpha`` at which the pair differs.
        alpha: The significance level.
        method: ``"duncan"`` or ``"nemenyi"``.
    """

    pvalue: pd.DataFrame
    alpha: float
    method: str
    _scale: float  # turns a studentized range into a range of mean ranks

    @property
    def differs(self) -> pd.DataFrame:
        """Treatments × treatments: whether the pair differs at level ``alpha``."""
        return self.pvalue <= self.alpha

    @cached_property
    def critical_ranges(self) -> pd.Series:
        """The difference in mean ranks that a range of 2, 3, ... treatments must reach.

        If blocks are weighted or clustered, each pair has its own; this is a typical pair's.
        """
        size = len(self.rank_sums)
        spans = np.arange(2, size + 1)
        log_level = np.log1p(-self.alpha)
        if self.method == "duncan":
            widths = range_quantile((spans - 1) * log_level, spans)
        else:
            widths = range_quantile(np.array([log_level]), spans[-1:]).repeat(size - 1)
        if np.isfinite(self.design_df):
            from scipy import special

            widths = -np.sqrt(2) * special.stdtrit(
                self.design_df, special.ndtr(-widths / np.sqrt(2))
            )
        index = pd.Index(spans, name="treatments")
        return pd.Series(self._scale * widths, index=index, name="critical_range")

    @property
    def groups(self) -> list[list[Any]]:
        """The longest runs of treatments, by mean rank, in which no pair differs."""
        names = self.rank_sums.index[self._order]
        return [list(names[first : last + 1]) for first, last in self._runs]

    @property
    def letters(self) -> pd.Series:
        """A letter for each group, by mean rank. Treatments differ if they share no letter."""
        runs, alphabet = self._runs, string.ascii_letters
        enough = len(runs) <= len(alphabet)
        marks = list(alphabet) if enough else [str(at + 1) for at in range(len(runs))]
        letters = [
            ("" if enough else " ").join(
                marks[run] for run, (first, last) in enumerate(runs) if first <= at <= last
            )
            for at in range(len(self._order))
        ]
        return pd.Series(letters, index=self.rank_sums.index[self._order], name="letters")

    def tidy(self) -> pd.DataFrame:
        """Return a row a pair; ``difference`` is the second's mean rank less the first's."""
        first, second = (self._order[at] for at in np.triu_indices(len(self._order), 1))
        names, means = self.rank_sums.index, self.mean_ranks.to_numpy()
        pvalue = self.pvalue.to_numpy()[first, second]
        index = pd.MultiIndex.from_arrays([names[first], names[second]], names=["first", "second"])
        table = pd.DataFrame({"difference": means[second] - means[first], "pvalue": pvalue}, index)
        return table.assign(differs=pvalue <= self.alpha)

    def plot(self) -> "Figure":
        """Draw the critical-difference diagram: bars join treatments that do not differ."""
        from rankjax.plots.critical_difference import critical_difference_plot

        return critical_difference_plot(
            self.mean_ranks.iloc[self._order],
            self._runs,
            title=f"{_TITLES[self.method]}, α = {self.alpha:g}",
            critical_difference=self.critical_ranges.iloc[0] if self.method == "nemenyi" else None,
        )

    @property
    def _order(self) -> np.ndarray:
        return np.argsort(self.rank_sums.to_numpy(), kind="stable")

    @property
    def _runs(self) -> list[tuple[int, int]]:
        # No pair inside a range that does not differ can differ, so each group is one run.
        alike = ~self.differs.to_numpy()[np.ix_(self._order, self._order)]
        ends = np.arange(len(alike)) + np.triu(alike, 1).sum(axis=1)
        starts = np.flatnonzero(np.diff(ends, prepend=-1))
        return [(int(first), int(ends[first])) for first in starts]

    def _report(self) -> Report:
        scope = "for all pairs together"
        if self.method == "duncan":
            scope = f"for adjacent treatments; 1 − {1 - self.alpha:g}^(p − 1) for a range of p"
        facts = {**self._facts(), "Level": f"{self.alpha:g} {scope}"}
        table = self.mean_ranks.iloc[self._order].to_frame().assign(letters=self.letters.to_numpy())
        caption = "Treatments that share no letter differ"
        return Report(_TITLES[self.method], facts, {caption: table}, self.notes)


@recorded
def multiple_range(
    frame: Table,
    items: Names = None,
    *,
    method: Literal["duncan", "nemenyi"] = "duncan",
    alpha: float = 0.05,
    correct_ties: bool = False,
    block: Names = None,
    treatment: Hashable | None = None,
    value: Hashable | None = None,
    ascending: bool = True,
    weights: Weights = None,
    design: "Design | None" = None,
    drop_incomplete: bool = False,
    device: Device = None,
    precision: Precision = None,
) -> MultipleRange:
    """Compare the mean ranks of every pair of treatments by the studentized range.

    The table and the options that describe it are as for ``friedman``.

    Args:
        method: ``"duncan"`` (Fan and others, 1981) tests a range of p treatments at level
            1 − (1 − alpha)^(p − 1), and a pair differs only if every range that contains it
            does. ``"nemenyi"`` finds fewer differences, but holds the chance of any false
            one to ``alpha``.
        alpha: The significance level.
        correct_ties: Use the variance of the ranks as tied. The usual k(k + 1)/12n is
            conservative when there are ties.
    """
    check_fraction("alpha", alpha, example=0.05)
    check_choice("correct_ties", correct_ties, (True, False))
    check_choice("method", method, _TITLES)
    blocks = read_blocks(frame, items, block, treatment, value, weights, drop_incomplete, design)
    size = len(blocks.treatments)
    if size > MAX_TREATMENTS:
        raise DataError(
            f"{size:,} treatments are past the limit of {MAX_TREATMENTS} for comparing all pairs. "
            "Choose fewer, or transpose the table if its columns are the blocks."
        )
    ranked = rank_blocks(blocks, ascending, device, precision)
    variance = size * (size + 1) / (12 * ranked.count)
    notes, sampled = [], ranked.sampled
    if sampled is not None:  # its variance is that of the ranks as tied
        variance = np.trace(sampled.cov) / (size - 1)
    elif correct_ties:
        ranked.require_variation()
        variance *= ranked.tie_factor
    elif 0 < ranked.tie_factor < 0.95:
        notes.append(
            f"Ties lower the variance of the ranks by {1 - ranked.tie_factor:.0%}, so these "
            "p-values are too large. Pass correct_ties=True to allow for that."
        )
    scale = float(np.sqrt(variance))
    if sampled is None:
        pvalue = _pair_pvalues(ranked.sums / (ranked.count * scale), method)
    else:
        pvalue = _sampled_pvalues(ranked.sums / ranked.count, sampled, method)
    return MultipleRange(
        pvalue=pd.DataFrame(pvalue, index=blocks.treatments, columns=blocks.treatments),
        alpha=float(alpha),
        method=method,
        _scale=scale,
        **ranked.fields(*notes),
    )


def _sampled_pvalues(means: np.ndarray, sampled: SampledRanks, method: str) -> np.ndarray:
    """Give each pair the normal range that is as rare as its own t statistic."""
    from scipy import special

    means = means.round(12)
    tails = sampled.tails(-np.abs(means[:, None] - means), sampled.gaps)
    return _pair_pvalues(means, method, -np.sqrt(2) * special.ndtri(np.maximum(tails, 1e-300)))


def _pair_pvalues(means: np.ndarray, method: str, ranges: np.ndarray | None = None) -> np.ndarray:
    """Return each pair's adjusted p-value, from means in units of their standard error.

    Where pairs differ in that error, ``ranges`` has their distances in place of the means'.
    """
    # Equal means share a level, so that the order of the columns cannot matter.
    levels, level_of, repeats = np.unique(means, return_inverse=True, return_counts=True)
    pvalue = np.eye(len(levels))
    distances = levels - levels[:, None]
    if ranges is not None:
        distances = np.full(distances.shape, np.inf)
        np.minimum.at(distances, (level_of[:, None], level_of), ranges)
    for low in range(len(levels) - 1):
        widths = distances[low, low + 1 :]
        if method == "duncan":
            spans = np.cumsum(repeats[low:])[1:]
            log_level = log_range_cdf(widths, spans) / (spans - 1)
        else:
            log_level = log_range_cdf(widths, np.full(len(widths), len(means)))
        pvalue[low, low + 1 :] = np.abs(np.expm1(log_level))
    # A pair takes the largest p-value of the ranges that start no later and end no sooner.
    pvalue = np.maximum.accumulate(pvalue, axis=0)
    pvalue = np.maximum.accumulate(pvalue[:, ::-1], axis=1)[:, ::-1]
    return pvalue[np.minimum.outer(level_of, level_of), np.maximum.outer(level_of, level_of)]
