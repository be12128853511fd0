"""The parametric bootstrap test of one more class."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankjax.data.observations import Observations
from rankjax.inference.classes import ClassLayout
from rankjax.inference.optimisers import Optimum
from rankjax.inference.report import Extras, Report, Result, format_pvalue
from rankjax.inference.search import Search
from rankjax.preference.fitting.approximate_search import approximated
from rankjax.preference.fitting.classes import parents
from rankjax.preference.fitting.new_answers import new_answers
from rankjax.preference.fitting.replicas import relaid
from rankjax.preference.results.mixtures import PairMixture, RankingMixture
from rankjax.runtime.computing import Runtime
from rankjax.runtime.progress import progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUICK_STARTS, _FEWEST_STARTS = 8, 3
_CHEAP_WORK = 20_000  # costlier likelihoods get fewer starts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassTest(Result):
    """A test of ``smaller`` against ``larger``, which has one more class.

    Attributes:
        statistic: Twice the gain in log-likelihood, with the prior if there is a ``ridge``.
        simulated: The same for each sample that was simulated from ``smaller``.
        matched: The observed statistic after the same short search that those samples get. The
            p-value compares this with them, and so holds its size.
    """

    statistic: float
    simulated: pd.Series
    matched: float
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
        return tail_share(self.matched, self.simulated.to_numpy())

    def tidy(self) -> pd.DataFrame:
        """Return the test as a table of one row."""
        row = {"statistic": self.statistic, "draws": self.draws, "pvalue": self.pvalue}
        return pd.DataFrame(row, index=pd.Index([self.larger.classes], name="classes"))

    def plot(self) -> "Figure":
        """Draw the simulated statistics, and the observed one."""
        from rankjax.plots.classes import plot_null

        null = self.simulated.to_numpy()
        return plot_null(null, self.matched, self.pvalue, self.larger.classes)

    def _extras(self) -> Extras:
        return Extras(parts=[self.larger])

    def _report(self) -> Report:
        own, fits = self.larger._fit_facts(), (self.smaller, self.larger)
        least = ", the least possible" * (self.pvalue * (self.draws + 1) < 1.5)
        differs = abs(self.statistic - self.matched) > 0.05
        ends = self.simulated.quantile([0.5, 0.95, 1])
        facts = {
            "Hypothesis": self.smaller._title,
            "Formula": own["Formula"],
            "Rows": own["Rows"],
            "Likelihood ratio": f"{self.statistic:z,.2f}"
            + f" ({self.matched:z,.2f} when searched as the simulated samples are)" * differs,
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


def tail_share(observed: float, simulated: np.ndarray) -> float:
    """Return a Monte Carlo p-value. What the search cannot tell apart counts as equal."""
    return float(1 + (simulated >= observed - 1e-3).sum()) / (1 + len(simulated))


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

    def statistics(self, draws: int, starts: int | None) -> tuple[float, np.ndarray]:
        """Return the observed sample's statistic and the simulated ones, all searched alike.

        A short search misses some optima. Were only the simulated samples searched so, their
        statistics would be too small beside the observed one, and the test too eager.
        """
        likelihood = self.smaller._layout.component
        afforded = _QUICK_STARTS * _CHEAP_WORK // max(likelihood.model.work(likelihood.data), 1)
        quick = max(min(afforded, _QUICK_STARTS), _FEWEST_STARTS, self.smaller.classes + 1)
        samples = self.runtime.each(lambda at: self.statistic(at, starts or quick), draws + 1)
        found = list(progress(samples, "Samples", draws + 1))
        return float(found[0]), np.array(found[1:])

    def statistic(self, draw: int, starts: int) -> float:
        """Return one sample's likelihood ratio. Sample 0 is the observed one."""
        fit, data, random = self.smaller, self.tasks, np.random.default_rng([self.seed, draw])
        if draw:
            data = fit.simulate(newdata=data, seed=int(random.integers(2**62)))
        new = new_answers(fit._study, data)
        layout = relaid(self.runtime, fit._study, fit._layout, fit._membership, new)[0]
        # Any statistic serves if all samples get the same, so an approximation will do.
        component = approximated(layout.component) or layout.component
        layout = replace(layout, component=component, padded=False)

        def search(of: ClassLayout) -> Search:
            return Search(self.runtime, of, self.single, float(of.component.weights.sum()), random)

        truth = fit._layout.unpack(fit._solution.optimum.vector)
        small = search(layout).run(-(-starts // _QUICK_STARTS), None, given=[truth])
        layout = replace(layout, classes=layout.classes + 1)
        large = search(layout).run(starts, parents(layout, small))
        return 2 * (large.value - small.value)
