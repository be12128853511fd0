"""Latent classes of the cells of a table of patterns, as in Francis, Dittrich and Hatzinger."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rankjax.data.frames import check_choice
from rankjax.data.grouping import group_rows
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError
from rankjax.inference.classes import ClassLayout
from rankjax.inference.jax_model import Units
from rankjax.inference.optimisers import Optimum, Stopping, by_newton
from rankjax.preference.fitting.classes import Component
from rankjax.preference.fitting.mixed_study import respondent_component
from rankjax.preference.fitting.options import FitOptions, SearchOptions, Varying
from rankjax.preference.fitting.study import Study
from rankjax.preference.populations import cell_table
from rankjax.preference.populations.base import FittedPopulation
from rankjax.preference.populations.classes import FittedClasses, LatentClasses, class_counts
from rankjax.runtime.computing import Runtime


@dataclass(frozen=True, eq=False)
class FittedCellClasses(FittedClasses):
    """Classes of cells. A respondent's class is that of their cell."""

    mixing = "cell"
    stacks = False  # each simulated table draws its own classes

    likelihood_of = FittedPopulation.likelihood_of
    checked_parameters = FittedPopulation.checked_parameters

    @property
    def table(self) -> frozenset[Hashable]:
        return frozenset(self.study.answers.table)

    def circumstances(self) -> np.ndarray:
        return self.layout.membership_rows

    def drawn_rankings(self, data: Rankings, random: np.random.Generator) -> np.ndarray:
        from scipy.special import softmax

        study, frame = self.study, data.covariates
        sets, log_odds = self._log_odds(
            frame, [x for x in study.answers.table if x in frame.columns]
        )
        patterns = study.family._patterns(study.answers).codes
        chosen = np.zeros(len(frame), dtype=np.int64)
        for at, own in enumerate(log_odds):
            classes = random.choice(self.layout.classes, len(patterns), p=self._masses)
            probs = softmax(own[classes, np.arange(len(patterns))])
            chosen[sets == at] = random.choice(len(patterns), (sets == at).sum(), p=probs)
        return patterns[chosen]

    @staticmethod
    def _saturated(study: Study, layout: ClassLayout) -> float:
        return cell_table.saturated_counts(layout.component.data.rows.counts)

    def _priors(self, frame: pd.DataFrame) -> np.ndarray:
        """A class of cells draws respondents in proportion to its cells' expected counts."""
        from scipy.special import logsumexp, softmax

        sets, log_odds = self._log_odds(frame, list(self.study.predictor.encoding.variables))
        totals = np.array([logsumexp(own, axis=1) for own in log_odds])
        return softmax(np.log(self._masses) + totals, axis=1)[sets]

    def _log_odds(
        self, frame: pd.DataFrame, variables: list[Hashable]
    ) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        """Return each row's covariate set, and set by set, classes × patterns of log odds."""
        predictor, (sets, first) = self.study.predictor, group_rows(frame, variables)
        columns, extra = (
            self.layout.component.data.shared,
            self.extra(np.arange(self.layout.classes)),
        )
        utilities = self.log_worths(predictor.encoding.encode(frame)[first]) / predictor.unit
        return sets, (columns.log_odds(own, extra) for own in utilities)

    @property
    def _masses(self) -> np.ndarray:
        return self.layout.masses(self.layout.unpack(self.vector))

    def _own_axes(self) -> dict[str, tuple[pd.Index, ...]]:
        return {"totals": (pd.RangeIndex(len(self.layout.component.weights), name="set"),)}

    def _by_unit(self) -> Units:
        table = self.layout.component
        index = pd.MultiIndex.from_product(
            map(range, table.weights.shape), names=["set", "pattern"]
        )
        return Units(cell_table.by_cell(table), index, np.arange(len(index)))

    @cached_property
    def _component(self) -> Component:
        component = respondent_component(self.study, self.layout.varying)
        component = component.like(self.layout, self.membership, self.respondents)
        return replace(component, counts=self.layout.component.data.rows.counts.ravel())


@dataclass(frozen=True)
class CellClasses(LatentClasses):
    """Each cell of the table of patterns × covariate sets belongs to one class."""

    fitted = FittedCellClasses

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.careless:
            raise DataError(
                "mixing='cell' gives classes to the cells of a table, and only a respondent can be "
                "careless. Use mixing='respondent'."
            )

    def one_class(
        self, runtime: Runtime, study: Study, options: FitOptions
    ) -> tuple[Component, Optimum]:
        _check_table(study, options)
        component, single = super().one_class(runtime, study, options)
        table, start, places = cell_table.cell_likelihood(study, single.vector, component.varying)
        groups = component.respondents.cells
        component = replace(
            component,
            likelihood=table,
            varying=np.r_[component.varying, np.zeros(len(table.weights), dtype=bool)],
            counts=table.data.rows.counts.ravel(),
            respondents=replace(
                component.respondents, cells=np.where(groups < 0, -1, places[groups])
            ),
        )
        return component, by_newton(runtime, table, start, Stopping())


def latent_classes(
    counts: Iterable[int], mixing: str, varying: Varying, search: SearchOptions, careless: bool
) -> LatentClasses:
    """Return the population that a caller's options name."""
    kinds = {"respondent": LatentClasses, "cell": CellClasses}
    check_choice("mixing", mixing, kinds)
    return kinds[mixing](class_counts(counts), varying, search, careless)


def _check_table(study: Study, options: FitOptions) -> None:
    conflicts = {
        "another model than 'pattern'": not study.family._has_patterns,
        "design=": options.design is not None,
        "membership=": study.specification.membership is not None,
        f"errors={options.errors!r}": options.errors in ("sandwich", "cr2"),
        "attribute_formula=": study.predictor.attributes is not None,
        "several answers a respondent": study.data._respondent is not None,
    }
    for name in filter(conflicts.get, conflicts):
        raise DataError(
            f"mixing='cell' models the counts in a table of patterns, not respondents, so it "
            f"cannot take {name}. Use mixing='respondent'."
        )
    cell_table.check_table(study.answers)
