"""Tests on the rank sums of a blocks × treatments table."""

from rankjax.rank_tests.extremes import ExtremeRankSums, extreme_rank_sums
from rankjax.rank_tests.overall import FriedmanTest, friedman
from rankjax.rank_tests.ranges import MultipleRange, multiple_range

__all__ = [
    "ExtremeRankSums",
    "FriedmanTest",
    "MultipleRange",
    "extreme_rank_sums",
    "friedman",
    "multiple_range",
]
