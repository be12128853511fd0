"""Lumley and Scott's design-based tests that groups have the same distribution of ranks."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankjax.data.frames import Names, check_choice, numeric_column, require_columns
from rankjax.errors import DataError, listing, quote
from rankjax.inference.departures import departure_test
from rankjax.inference.report import Report, Result, format_pvalue
from rankjax.inference.wald import tail_probability
from rankjax.runtime.computing import Runtime
from rankjax.survey.descriptive import Quantity, describe, read_domains
from rankjax.survey.results import SurveyEstimate
from rankjax.survey.weighting import Weighting

_TOLERATED_SIZE = 0.065
_SCORES = {
    "wilcoxon": "rank, as a share of the population",
    "median": "share above the median",
    "van_der_waerden": "normal score",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupRankTest(Result):
    """A test that a variable ranks alike in all groups.

    Attributes:
        scores: Each group's mean score, with its error.
        statistic: With two groups t, for the second less the first. With more, Wald's statistic.
        df: The number of groups less one.
        denominator_df: Of the t or F distribution.
    """

    method: str
    scores: SurveyEstimate
    statistic: float
    df: int
    denominator_df: float
    pvalue: float

    def tidy(self) -> pd.DataFrame:
        """Return the test as a table of one row."""
        row = {
            name: getattr(self, name) for name in ("statistic", "df", "denominator_df", "pvalue")
        }
        index = pd.Index(self.scores.params.index.get_level_values(0)[:1], name="variable")
        return pd.DataFrame(row, index=index)

    def _report(self) -> Report:
        df = f"{self.df} and " * (self.df > 1) + f"{round(self.denominator_df, 1):g}"
        outcome = f"{self.statistic:.3f} on {df} df, p-value {format_pvalue(self.pvalue)}"
        facts = {**self.scores._facts, "t" if self.df == 1 else "Wald statistic": outcome}
        table = self.scores.tidy()[["estimate", "se", "lower", "upper"]]
        tables = {f"Mean {_SCORES[self.method]}": table}
        return Report("Design-based rank test", facts, tables, self.scores.notes)


def compare_ranks(
    runtime: Runtime,
    frame: pd.DataFrame,
    weighting: Weighting,
    variable: Hashable,
    by: Names,
    method: str,
) -> GroupRankTest:
    """Score each row by its rank in the whole population, and compare the groups' mean scores."""
    from scipy import special

    check_choice("method", method, _SCORES)
    weighting.refuse_negative("Ranks")
    if len(names := require_columns(frame, variable)) != 1:
        raise DataError(f"rank_test takes one variable, not {len(names)}. Test each in turn.")
    column, grouped = frame[names[0]], read_domains(frame, require_columns(frame, by))[0] >= 0
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        column = column.cat.codes.where(column.notna()).rename(names[0])
    values = numeric_column(column, "a number or an ordered category")
    ranks = _mid_ranks(values, weighting.weights * grouped)
    if method == "median":
        ranks = np.where(np.isnan(ranks), np.nan, ranks > 0.5 + 1e-12)
    elif method == "van_der_waerden":
        ranks = special.ndtri(ranks.clip(1e-300, 1 - 1e-16))
    quantity = Quantity((names[0],), ranks.__getitem__, np.ones(len(frame)).__getitem__)
    scores = describe(runtime, frame, weighting, "Mean scores", [quantity], by)
    present = np.flatnonzero(scores.params.notna())
    if len(present) < 2 or np.nanmin(ranks) == np.nanmax(ranks):
        raise DataError(
            f"There is nothing to compare: by= must give two or more groups in which "
            f"{quote(names[0])} has values, and these must differ."
        )
    if (singleton := scores.se.isna() & scores.params.notna()).any():
        raise DataError(
            f"The group {listing(scores.params.index[singleton])} lies in one cluster, so it "
            "cannot be compared. Merge it with another."
        )
    rows = np.eye(len(scores.params))[present]
    means, degrees = np.nan_to_num(scores.params.to_numpy()), scores._degrees
    wald = departure_test(
        "groups", rows[1:] - rows[0], means, scores._cov, weighting.df, degrees, scores._totals
    )
    rest, pvalue = wald.design_df - (0 if wald.bonferroni else wald.df - 1), wald.pvalue
    if weighting.df > wald.df and not wald.bonferroni:
        # Lumley and Scott's F stands while it keeps its level, which many groups undo.
        critical = wald.df * special.fdtri(wald.df, weighting.df - wald.df, 0.95)
        if tail_probability(critical, wald.df, wald.design_df) <= _TOLERATED_SIZE:
            rest = weighting.df - wald.df
            pvalue = float(special.fdtrc(wald.df, rest, wald.statistic / wald.df))
    sign = np.sign(np.diff(scores.params.to_numpy()[present])[0])
    return GroupRankTest(
        method=method,
        scores=scores,
        statistic=wald.statistic if wald.df > 1 else float(sign * np.sqrt(wald.statistic)),
        df=wald.df,
        denominator_df=rest,
        pvalue=pvalue,
    )


def _mid_ranks(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The share of the weight below each value, plus half of that at it."""
    known, ranks = ~np.isnan(values), np.full(len(values), np.nan)
    places = np.unique(values[known], return_inverse=True)[1]
    sums = np.bincount(places, weights[known])
    ranks[known] = ((sums.cumsum() - sums / 2) / (sums.sum() or 1))[places]
    return ranks
