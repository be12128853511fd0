"""The parametric bootstrap test of one more class."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankjax.data.observations import Observations
from rankjax.inference.classes import ClassLayout
from rankjax.inference.optimisers import Optimum
from rankjax.inference.progress import progress
from rankjax.inference.report import Report, Result, format_pvalue
from rankjax.inference.runtime import Runtime
from rankjax.inference.search import Search
from rankjax.preference.fitting.classes import parents
from rankjax.preference.fitting.new_answers import new_answers
from rankjax.preference.fitting.replicas import relaid
from rankjax.preference.results.mixtures import PairMixture, RankingMixture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUICK_STARTS, _NULL_STARTS = 8, 2
_REACH = 6.0  # the full search seldom adds more than this to a quick one's statistic
_SEARCHED_SHARE = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassTest(Result):
    """A test of ``smaller`` against ``larger``, which has one more class.

    Attributes:
        statistic: Twice the gain in log-likelihood, with the prior if there is a ``ridge``.
        simulated: The same for each sample that was simulated from ``smaller``.
    """

    statistic: float
    simulated: pd.Series
    smaller: RankingMixture | PairMixture
    larger: RankingMixture | PairMixture
    notes: tuple[str, ...] = ()

    @property
    def draws(self) -> int:
        """The number of simulated samples."""
        return len(self.simulated)

    @property
    def pvalue(self) -> float:
        """The share of samples, the observed one among them, whose statistic is as large."""
        return float(1 + (self.simulated >= self.statistic - 1e-3).sum()) / (1 + self.draws)

    def tidy(self) -> pd.DataFrame:
        """Return the test as a table of one row."""
        row = {"statistic": self.statistic, "draws": self.draws, "pvalue": self.pvalue}
        return pd.DataFrame(row, index=pd.Index([self.larger.classes], name="classes"))

    def plot(self) -> "Figure":
        """Draw the simulated statistics, and the observed one."""
        from rankjax.plots.classes import plot_null

        null = self.simulated.to_numpy()
        return plot_null(null, self.statistic, self.pvalue, self.larger.classes)

    def _report(self) -> Report:
        own, fits = self.larger._fit_facts(), (self.smaller, self.larger)
        least = ", the least possible" * (self.pvalue * (self.draws + 1) < 1.5)
        ends = self.simulated.quantile([0.5, 0.95, 1])
        facts = {
            "Hypothesis": self.smaller._title,
            "Formula": own["Formula"],
            "Rows": own["Rows"],
            "Likelihood ratio": f"{self.statistic:z,.2f}",
            "Simulated": f"{self.draws:,} samples: median {ends[0.5]:z.2f}, 95% point "
            f"{ends[0.95]:z.2f}, largest {ends[1]:z.2f}",
            "p-value": format_pvalue(self.pvalue) + least,
        }
        names = ["loglik", "n_params", "bic", "entropy"]
        table = pd.DataFrame(
            {name: [getattr(fit, name) for fit in fits] for name in names},
            index=pd.Index([fit.classes for fit in fits], name="classes"),
        )
        title = f"Bootstrap test of {self.larger.classes} classes against {self.smaller.classes}"
        return Report(title, facts, {"": table}, self.notes)


@dataclass(frozen=True, eq=False)
class NullSamples:
    """Samples from the smaller fit, each searched for both numbers of classes.

    Attributes:
        single: The observed one-class fit, which scales the moves of every search.
    """

    runtime: Runtime
    smaller: RankingMixture | PairMixture
    single: Optimum
    tasks: Observations
    seed: int

    def statistics(self, draws: int, observed: float, starts: int | None) -> np.ndarray:
        """Search every sample quickly, and then in full those that could change the p-value.

        A search that misses the best optimum makes a sample's statistic too small, and so the
        test too eager. That matters only just below the observed statistic.
        """
        quick = starts or _QUICK_STARTS
        found = np.array([self.statistic(at, quick) for at in progress(range(draws), "Samples")])
        near = np.flatnonzero((found < observed) & (found > observed - _REACH))
        near = near[np.argsort(-found[near])][: int(np.ceil(_SEARCHED_SHARE * draws))]
        for at in progress(near.tolist() if starts is None else [], "Close samples"):
            found[at] = max(found[at], self.statistic(at, None))
        return found

    def statistic(self, draw: int, starts: int | None) -> float:
        """Return one sample's likelihood ratio."""
        fit, random = self.smaller, np.random.default_rng([self.seed, draw])
        data = fit.simulate(newdata=self.tasks, seed=int(random.integers(2**62)))
        new = new_answers(fit._study, data)
        layout = relaid(self.runtime, fit._study, fit._layout, fit._membership, new)[0]

        def search(of: ClassLayout) -> Search:
            return Search(self.runtime, of, self.single, float(of.component.weights.sum()), random)

        truth = fit._layout.unpack(fit._solution.optimum.vector)
        others = _NULL_STARTS if len(layout.occupied) > 1 else 1
        small = search(layout).run(others, None, given=[truth])
        layout = replace(layout, classes=layout.classes + 1)
        large = search(layout).run(starts, parents(layout, small))
        return 2 * (large.value - small.value)
