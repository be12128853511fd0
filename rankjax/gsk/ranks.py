"""Mean ranks by group, and tests of indifference among the items."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
import pandas as pd

from rankjax.data.frames import Table
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, warn
from rankjax.gsk.covariance import Pool, covariance_df, free_blocks, singular_message
from rankjax.gsk.estimates import GroupEstimates
from rankjax.gsk.moments import rank_responses, summarise
from rankjax.gsk.profiles import Profiles
from rankjax.gsk.published import published_profiles
from rankjax.gsk.small_groups import hotelling_df
from rankjax.inference.degrees_of_freedom import matters
from rankjax.inference.rank_intervals import RankIntervals
from rankjax.inference.wald import tail_probability
from rankjax.kernels.gsk import friedman_statistic, quadratic_form
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute
from rankjax.runtime.padding import padded

if TYPE_CHECKING:
    from rankjax.survey import Design


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeanRanks(GroupEstimates):
    """Each group's mean rank of each item (1 is best), with their covariances."""

    @classmethod
    @recorded
    def from_summary(
        cls,
        means: Table,
        cov: Any,
        *,
        sizes: Any,
        by: Hashable | Iterable[Hashable] | None = None,
        items: Iterable[Hashable] | None = None,
        large_sample: bool = False,
    ) -> Self:
        """Take mean ranks and covariances from a publication.

        Rounding leaves printed covariances with rows that do not quite sum to zero. They are
        centred here, so that no result depends on which item is left out.

        Args:
            means: A row a group and a column an item.
            cov: The covariance of the means (not of single ranks): one items × items matrix a
                group, or one matrix for all groups' means where groups are not independent.
            sizes: A column name, or each group's (weighted) number of respondents.
            by: The columns that label the groups; by default the table's index does.
            items: The item columns; by default all the others.
            large_sample: Take the covariances as known, so that tests are chi-squared and
                intervals normal even in small groups, as in older publications.
        """
        profiles = published_profiles(means, cov, sizes, by, items)
        if profiles.joint is None and not large_sample:
            profiles = replace(profiles, group_df=np.maximum(profiles.sizes - 1.0, 1))
        return cls._of(profiles)

    def indifference(
        self, *, pool: Pool = False, device: Device = None, precision: Precision = None
    ) -> pd.DataFrame:
        """Test in each group that all items have the same expected rank.

        Friedman's statistic, corrected for ties, takes every order to be equally likely. The
        Wald statistic uses the group's own covariance, and in a small group Hotelling's
        distribution. Under a survey design Friedman's has the Rao–Scott correction, and both have
        F p-values.

        Args:
            pool: As for ``fit_gsk``. Without it, a group whose covariance is singular is
                warned of and has no Wald statistic.
            device: As for ``rankjax.using``.
            precision: As for ``rankjax.using``.

        Returns:
            A row a group: ``size``, ``friedman``, ``wald``, ``df``, ``friedman_pvalue`` and
            ``wald_pvalue``.
        """
        profiles, df = self._profiles, self._profiles.width
        if pool and profiles.joint is not None:
            raise DataError("Pooling would discard the design's covariance. Merge levels instead.")
        blocks, singular, _ = free_blocks(profiles, pool)
        group_df, own_df = profiles.df.min(axis=1), covariance_df(profiles, blocks)
        if own_df is not None:
            group_df = hotelling_df(df, df * (df + 1) / own_df)
        singular, wald_df = np.union1d(singular, np.flatnonzero(df > group_df)), group_df
        if profiles.clusters is not None:
            # Unequal clusters estimate a covariance as fewer equal ones would.
            fewer = np.maximum(profiles.clusters.effective, df)
            wald_df = np.where(matters(fewer / df, group_df / df), fewer, group_df)
        if len(singular):
            warn("There is no Wald test for some groups. " + singular_message(profiles, singular))
            blocks = blocks.copy()
            blocks[singular] = np.eye(df)
        assert profiles.spread is not None
        # Where every respondent ties every item, the statistic is 0 / 0: no evidence at all.
        spread = np.where(profiles.spread > 0, profiles.spread, 1)
        arrays = (profiles.values, profiles.sizes, spread, profiles.scores, blocks)
        with compute(device, precision) as runtime:
            found = runtime.run(_statistics, *padded(arrays, "edge"))
            friedman, wald = np.array(found)[:, : len(blocks)]
        wald[singular] = np.nan
        friedman_pvalue = tail_probability(friedman, df, np.inf)
        if np.isfinite(profiles.design_df):
            friedman, friedman_pvalue = self._rao_scott(group_df)
        columns = {
            "size": profiles.sizes,
            "friedman": friedman,
            "wald": wald,
            "df": df,
            "friedman_pvalue": friedman_pvalue,
            "wald_pvalue": tail_probability(wald, df, wald_df),
        }
        return pd.DataFrame(columns, index=profiles.index)

    def leaderboard(
        self, *, level: float = 0.95, simultaneous: bool = False, draws: int = 1_000, seed: int = 0
    ) -> pd.DataFrame:
        """List each group's items from the best mean rank down, with an interval for each place.

        The arguments are those of a preference fit's ``leaderboard``. With ``simultaneous``, the
        intervals of one group hold for all of its items at once.
        """
        profiles, count = self._profiles, len(self.items)
        intervals, parts = RankIntervals(count, simultaneous, level, draws, seed), []
        table, df = self.tidy(level=level), profiles.df
        if profiles.errors == Profiles.errors:  # a small group's own covariance is noisy
            df = np.minimum(df, profiles.sizes[:, None] - 1)
        for values, cov, own in zip(profiles.values, profiles.blocks, df, strict=True):
            parts.append(intervals.columns(-values, cov, np.minimum(own[:, None], own)))
        ranks = pd.concat(map(pd.DataFrame, parts)).set_axis(table.index)
        means = table[["estimate", "se", "lower", "upper"]].rename(
            columns={"estimate": "mean_rank"}
        )
        table = pd.concat([ranks, means], axis=1)
        table = table.iloc[np.lexsort([table["rank"], np.arange(len(table)) // count])]
        return table if profiles.groups.shape[1] else table.droplevel(0)

    def _rao_scott(self, group_df: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Scale Friedman's sum of squares by its design-based mean, with Satterthwaite's df."""
        from scipy import special

        profiles = self._profiles
        trace = np.trace(profiles.blocks, axis1=1, axis2=2)
        trace = np.where(trace > 0, trace, np.nan)
        ratio = ((profiles.scores @ profiles.expansion.T) ** 2).sum(axis=1) / trace
        df = trace**2 / (profiles.blocks**2).sum(axis=(1, 2))
        return profiles.width * ratio, special.fdtrc(df, df * group_df, ratio)


@recorded
def mean_ranks(
    data: Rankings,
    by: Hashable | Iterable[Hashable] | None = None,
    *,
    design: "Design | None" = None,
    device: Device = None,
    precision: Precision = None,
) -> MeanRanks:
    """Estimate each group's mean ranks and their covariance.

    Tied items share their mid-rank, and so do the items below a top-k answer. The rankings'
    weights count as frequencies, as in Koch, Freeman and Lehnen (1975). If they name their
    respondents, the means are of all rows and their covariance is clustered by respondent.

    Args:
        data: The rankings.
        by: The covariates whose combinations form the groups; by default there is one group.
        design: A survey design on the same rows. It supplies the weights, and a covariance in
            which groups may be correlated.
        device: As for ``rankjax.using``.
        precision: As for ``rankjax.using``.

    Example:
        >>> means = rj.mean_ranks(rj.datasets.simulated_survey(), by=["sex", "age"])
        >>> tests = means.indifference()
    """
    if not isinstance(data, Rankings):
        raise DataError(
            f"mean_ranks takes Rankings, not {type(data).__name__}. Build them with "
            "rankjax.Rankings.from_ranks(frame, items=[...])."
        )
    with compute(device, precision) as runtime:
        return MeanRanks._of(summarise(rank_responses(data, by), by, design, runtime))


def _statistics(
    values: jax.Array, sizes: jax.Array, spread: jax.Array, scores: jax.Array, cov: jax.Array
) -> tuple[jax.Array, jax.Array]:
    return friedman_statistic(values, sizes, spread), quadratic_form(scores, cov)
