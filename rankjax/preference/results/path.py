"""Mixtures with several numbers of classes, side by side."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from rankjax.errors import listing
from rankjax.inference.report import Extras, Report, Result
from rankjax.preference.results.mixtures import PairMixture, RankingMixture
from rankjax.recipes import recorded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassPath(Result):
    """One mixture for each number of classes: ``path[3]`` has three.

    Attributes:
        best: The mixture with the lowest ``bic``.
    """

    best: RankingMixture | PairMixture
    _fits: Mapping[int, RankingMixture | PairMixture]
    _flagged: tuple[int, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each number of classes. ``bic_cells`` is there for complete rankings."""
        names = ["loglik", "deviance", "n_params", "aic", "bic"]
        if self.best._study.data._rows_are_tasks and self.best.residual_df is not None:
            names.append("bic_cells")
        if self.best.likelihood == "approximate":
            names.append("loglik_error")
        names += ["starts", "starts_at_best", "converged"]
        columns = {name: [getattr(fit, name) for fit in self._fits.values()] for name in names}
        columns["smallest_share"] = [
            fit.shares.iloc[: fit.classes].min() for fit in self._fits.values()
        ]
        if self.best.careless_share is not None:
            columns["careless_share"] = [fit.careless_share for fit in self._fits.values()]
        return pd.DataFrame(columns, index=pd.Index(list(self._fits), name="classes"))

    def tidy(self) -> pd.DataFrame:
        """Return ``table``."""
        return self.table

    def plot(self) -> "Figure":
        """Draw BIC against the number of classes."""
        from rankjax.plots.classes import plot_bic

        return plot_bic(self.table["bic"])

    @recorded
    def __getitem__(self, classes: int) -> RankingMixture | PairMixture:
        if classes not in self._fits:
            raise KeyError(f"No fit has {classes} classes. Choose from {listing(self._fits, 32)}.")
        return self._fits[classes]

    def __iter__(self) -> Iterator[int]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def _extras(self) -> Extras:
        return Extras(parts=[self.best])

    def _report(self) -> Report:
        own = self.best._fit_facts()
        facts = {"Lowest BIC": self.best._title, "Formula": own["Formula"], "Rows": own["Rows"]}
        notes = list(self.best.notes)
        others = [classes for classes in self._flagged if classes != self.best.classes]
        if others:
            notes.append(f"The fits with {listing(others)} classes have cautions in their notes.")
        if self.best.classes == max(self._fits) > min(self._fits):
            notes.append("BIC is lowest at the most classes tried; more may lower it further.")
        table = self.table.assign(entropy=[fit.entropy for fit in self._fits.values()])
        return Report("Number of classes", facts, {"": table}, notes)
