"""Each group's estimates of several items, which are what a GSK model is fitted to."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from rankjax.gsk.contrasts import item_by_item
from rankjax.gsk.covariance import Pool
from rankjax.gsk.profiles import Profiles, with_items
from rankjax.gsk.small_groups import contrast_df
from rankjax.gsk.univariate import univariate_tests
from rankjax.inference.degrees_of_freedom import DomainDegrees
from rankjax.inference.estimate import Estimate
from rankjax.inference.report import Report
from rankjax.inference.wald import (
    Hypothesis,
    WaldTest,
    chi_squared_test,
    contrast_matrix,
    critical_values,
)
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDEST = 100  # characters of item names that fit side by side in a summary
_SHORT_NAME = 12
_LONGEST = 400  # rows that a summary shows of one table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupEstimates(Estimate):
    """A profile of estimates for each group, with covariances. Fit it with ``fit_gsk``.

    ``params`` is indexed by the groups' levels and then the item.

    Attributes:
        n_obs: The rows used.
        n_dropped: The rows left out for a missing value or a weight of zero.
    """

    n_obs: int
    n_dropped: int
    _profiles: Profiles

    @classmethod
    def _of(cls, profiles: Profiles) -> Self:
        index = with_items(profiles.index, profiles.items)
        return cls(
            params=pd.Series(profiles.values.ravel(), index=index, name="estimate"),
            design_df=profiles.design_df,
            notes=profiles.notes,
            n_obs=round(profiles.counts.sum()),
            n_dropped=profiles.n_dropped,
            _title=f"{profiles.quantity.capitalize()}s by group",
            _facts=profiles.facts(),
            _degrees=profiles.degrees or _small_groups(profiles),
            _profiles=profiles,
        )

    @property
    def items(self) -> list[Any]:
        """The names of the items or functions."""
        return list(self._profiles.items)

    @property
    def groups(self) -> pd.DataFrame:
        """A row a group, with its level of each ``by`` column."""
        return self._profiles.groups

    @property
    def sizes(self) -> pd.Series:
        """Each group's total weight."""
        return pd.Series(self._profiles.sizes, index=self._profiles.index, name="size", copy=True)

    @property
    def table(self) -> pd.DataFrame:
        """The estimates as groups × items."""
        return self._wide(self._profiles.values)

    @property
    def se(self) -> pd.Series:
        """The standard errors of ``params``."""
        return pd.Series(self._profiles.se.ravel(), index=self.params.index, name="se")

    @recorded
    def test(self, hypothesis: Hypothesis, *, value: Any = 0.0) -> WaldTest:
        """Test a linear hypothesis as any estimate does, allowing for small or unequal groups.

        Where the items have a fixed sum, a mapping of whole groups such as ``{"old": 1, "young":
        -1}`` is tested on every item at once.
        """
        profiles, items = self._profiles, np.eye(len(self.items))
        contrasts, name = contrast_matrix(hypothesis, self.params.index, self._terms)
        if profiles.width < len(items) and not np.any(value):
            contrasts = item_by_item(hypothesis, contrasts, len(self.params), items[:-1])
        test = self._test(contrasts, name, value)
        if profiles.group_df is not None:
            df = contrast_df(contrasts, profiles.blocks, profiles.group_df)
        elif test.df > 1 and not test.bonferroni:
            df = min(test.design_df, profiles.joint_df)
        else:
            return test
        return chi_squared_test(test.hypothesis, test.statistic, test.df, df)

    @recorded
    def select(
        self, /, *, items: Iterable[Hashable] | None = None, **levels: Any
    ) -> "GroupEstimates":
        """Keep some groups or items, as in ``select(sex="female", age=["18-34", "35-54"])``.

        Items keep their values and are not ranked again. With only some of the items, the
        result is a plain ``GroupEstimates`` whose profiles have no fixed sum.
        """
        profiles = self._profiles
        columns = profiles.positions(profiles.items if items is None else items)
        kind = type(self) if len(columns) == len(profiles.items) else GroupEstimates
        return kind._of(profiles.take(profiles.matching(levels), columns))

    def univariate(
        self,
        formula: str | None = None,
        *,
        pool: Pool = False,
        device: Device = None,
        precision: Precision = None,
    ) -> pd.DataFrame:
        """Test differences among the groups for each item on its own.

        Args:
            formula: By default each main effect and interaction of the ``by`` columns is
                tested on the groups' own estimates, averaging equally over the other columns,
                and ``Total`` tests all differences. A formula is fitted to each item instead,
                and ``Residual`` tests its fit.
            pool: As for ``fit_gsk``.
            device: As for ``rankjax.using``.
            precision: As for ``rankjax.using``.

        Returns:
            A row for each term and item: ``statistic`` (Q_C), ``df`` and ``pvalue``.
        """
        with compute(device, precision) as runtime:
            return univariate_tests(self._profiles, formula, pool, runtime)

    def plot(
        self,
        *,
        level: float = 0.95,
        panels: Literal["groups", "items"] = "groups",
        where: dict[Any, Any] | None = None,
    ) -> "Figure":
        """Draw the estimates with confidence intervals.

        Args:
            level: The intervals' coverage.
            panels: One panel a group, or one an item.
            where: The levels of the groups to show, as ``{"sex": "female"}``.
        """
        return draw(self._profiles, level, panels, where)

    def _compute_covariance(self) -> np.ndarray:
        return self._profiles.full_covariance()

    def _wide(self, values: np.ndarray) -> pd.DataFrame:
        columns = pd.Index(self.items, name="item", tupleize_cols=False)
        return pd.DataFrame(values, index=self._profiles.index, columns=columns, copy=True)

    def _report(self) -> Report:
        tables = {"Estimates": self.table, "Standard errors": self._wide(self._profiles.se)}
        counts = np.round(self._profiles.counts).astype(int)
        tables["Estimates"].insert(0, "(n)", counts, True)
        if ((df := self._profiles.df.min(axis=1)) < self.design_df).any():
            tables["Standard errors"].insert(
                0, "(df)", [f"{round(each, 1):g}" for each in df], True
            )
        width = sum(len(str(item)) + 1 for item in self.items)
        if width > max(_WIDEST, _SHORT_NAME * len(self.items)) and len(self.params) <= _LONGEST:
            tables = {"Estimates": self.tidy()[["estimate", "se", "lower", "upper"]]}
            if len(self._profiles.counts) > 1:
                tables = {"Groups": pd.DataFrame({"n": counts}, self._profiles.index)} | tables
        facts = dict(self._facts)
        if self._profiles.quantity == "mean rank":
            facts["Scale"] = f"mean rank, from 1 (most preferred) to {len(self.items)}"
        return Report(self._title, facts, tables, self.notes)


def _small_groups(profiles: Profiles) -> DomainDegrees | None:
    """Give a small independent group Student's t, and functions of several groups Welch's."""
    df = profiles.df[:, 0]
    if profiles.group_df is None or np.isinf(df).all():
        return None
    return DomainDegrees(
        most=np.inf,
        domains=np.arange(len(df)).repeat(len(profiles.items)),
        spreads=np.nan_to_num(profiles.se.ravel() ** 2),
        domain_df=df,
        members=np.zeros((3, 0), dtype=np.int64),
    )


def draw(
    profiles: Profiles,
    level: float,
    panels: str,
    where: dict[Any, Any] | None,
    predicted: pd.DataFrame | None = None,
) -> "Figure":
    """Plot observed profiles, and beside them a table of predictions for the same groups."""
    from rankjax.plots.profiles import plot_profiles

    rows, values = profiles.matching(where), profiles.values
    margin = critical_values(level, profiles.df) * profiles.se
    series = {"Observed": np.stack([values, values - margin, values + margin])}
    if predicted is not None:
        ends = predicted[["estimate", "lower", "upper"]].to_numpy()
        series["Predicted"] = ends.T.reshape(3, *values.shape)
    return plot_profiles(
        {name: each[:, rows] for name, each in series.items()},
        list(profiles.index[rows]),
        profiles.items,
        by=list(profiles.groups.columns),
        panels=panels,
        quantity=profiles.quantity,
        level=level,
        centre=profiles.centre,
    )
