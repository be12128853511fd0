"""The mean ranks' covariance where blocks are weighted, or are not independent."""

from dataclasses import dataclass

import numpy as np

from rankjax.errors import DataError
from rankjax.rank_tests.blocks import Blocks


@dataclass(frozen=True)
class SampledRanks:
    """The covariance of the mean ranks, its degrees of freedom, and its method in words."""

    cov: np.ndarray
    df: float
    description: str
    notes: tuple[str, ...]

    @property
    def gaps(self) -> np.ndarray:
        """The standard errors of the differences, treatments × treatments."""
        variances = np.diag(self.cov)
        return np.sqrt(np.maximum(variances[:, None] + variances - 2 * self.cov, 0))

    def tails(self, distances: np.ndarray, se: np.ndarray) -> np.ndarray:
        """Return Student's chance of at most so many errors; a half where nothing varies."""
        from scipy import special

        return special.stdtr(self.df, distances.round(12) / np.maximum(se, 1e-100))


def sampled_ranks(blocks: Blocks, ranks: np.ndarray) -> SampledRanks | None:
    """Ask the blocks' design, if they have one."""
    if blocks.design is None:
        return None
    from rankjax.survey.fits import design_covariance

    def refit(weights: np.ndarray) -> np.ndarray:
        totals = weights.sum(axis=1, keepdims=True)
        return weights @ ranks / np.where(totals > 0, totals, np.nan)

    (means,), size = refit(blocks.counts[None]), len(blocks.treatments)
    # In a long table each row carries its block's weight, and stands for a share of the block.
    rows = np.bincount(blocks.rows[blocks.rows >= 0])
    found = design_covariance(
        blocks.design,
        means,
        groups=blocks.rows,
        influence=lambda: (ranks - means) / (blocks.counts.sum() * rows[:, None]),
        refit=lambda weights: refit(weights / rows),
        labels=blocks.treatments,
        domains=(np.minimum(blocks.rows, 0), np.zeros(size, dtype=np.int64)),
    )
    if not np.trace(found.cov) > 1e-24:
        raise DataError(
            "The mean ranks are the same in every cluster, so they have no variance to test by. "
            "Check the columns, and the clusters or respondents."
        )
    df = found.df if found.degrees is None else float(found.degrees.parameter_df()[0])
    method = blocks.clustered_by or f"design-based: {found.description}"
    return SampledRanks(found.cov, df, f"{method}; {df:g} degrees of freedom", found.notes)
