"""A fit as ``root @ whitened``, so that every test and refinement is a projection."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rankjax.data.frames import as_names, unknown_name
from rankjax.errors import DataError, listing, quote
from rankjax.gsk.contrasts import (
    ROUNDING,
    clear_rounding,
    combine,
    decompose,
    inflation,
)
from rankjax.gsk.model import ProfileModel
from rankjax.gsk.profiles import Profiles
from rankjax.gsk.reference import FEW_CLUSTERS, ResidualTest, residual_test
from rankjax.gsk.small_groups import GroupDegrees, hotelling_df
from rankjax.inference.degrees_of_freedom import DegreesOfFreedom
from rankjax.inference.departures import departures
from rankjax.inference.wald import (
    WaldTest,
    chi_squared_test,
    contrast_matrix,
    few_clusters_test,
    tail_probability,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class FactoredFit:
    """The rows of ``root`` are the model's coefficients, and then any quantities added since."""

    profiles: Profiles
    model: ProfileModel
    root: np.ndarray  # (rows, free parameters)
    whitened: np.ndarray  # the free parameters, with identity covariance
    labels: pd.Index  # of the rows that are reported as params
    terms: Mapping[str, Sequence[int]]
    first: int = 0  # the row of the first label
    steps: Mapping[str, int] = field(default_factory=dict)  # each step's row
    residual_q: float
    residual_df: int
    between_q: float  # of one profile for all groups
    total_q: float  # of indifference in all groups
    design_df: float
    scale: float  # by which the covariance allows for estimated weights
    history: tuple[str, ...] = ()
    refinement: WaldTest | None = None
    # Those of ``whitened``, where groups are small or in few clusters.
    degrees: DegreesOfFreedom | None = None

    @property
    def reported(self) -> np.ndarray:
        """The rows of the parameters."""
        return self.root[self.first : self.first + len(self.labels)]

    @cached_property
    def residual_test(self) -> ResidualTest:
        """The test of fit; its p-value is NaN for a saturated model."""
        profiles, q, width = self.profiles, self.residual_q, self.profiles.width
        if self.residual_df == 0 or np.isnan(q):
            return ResidualTest(np.nan)
        if isinstance(self.degrees, GroupDegrees):
            df = float(hotelling_df(self.residual_df, self.degrees.residual_excess))
            words = "" if np.isinf(df) else "from an F distribution, for groups of this size"
            return ResidualTest(float(tail_probability(q, self.residual_df, df)), words)
        if profiles.clusters is None:
            usual = float(tail_probability(q, self.residual_df, profiles.design_df))
            return ResidualTest(usual, "" if self.degrees is None else FEW_CLUSTERS)
        design = self._fitted()[:, :width].reshape(-1, len(self.whitened))
        blocks = profiles.blocks[:, :width, :width]
        return residual_test(q, design, blocks, profiles.clusters, profiles.design_df)

    def _fitted(self) -> np.ndarray:
        """Return the groups' fitted values (G, L, free parameters)."""
        matrix, root = self.model.matrix, self.root[: len(self.model.labels)]
        if self.model.by_item:
            root = root.reshape(matrix.shape[1], len(self.profiles.items), -1)
        return np.tensordot(matrix, root, 1)

    @property
    def residual_pvalue(self) -> float:
        """The p-value of the test of fit."""
        return self.residual_test.pvalue

    def degrees_of(self, rows: np.ndarray) -> DegreesOfFreedom | None:
        """Return what gives the degrees of freedom of ``rows @ whitened``."""
        return self.degrees and replace(self.degrees, most=self.design_df).mapped(rows)

    def df(self, rows: np.ndarray) -> np.ndarray:
        """Return the degrees of freedom of each of ``rows @ whitened``."""
        if self.degrees is None:
            return np.full(len(rows), float(self.design_df))
        return np.minimum(self.degrees.df(rows), self.design_df)

    @property
    def explained(self) -> tuple[float, float]:
        """The model's share of the variation between groups, and of that from indifference."""
        between, overall = (
            1 - self.residual_q / q if q > 0 else np.nan for q in (self.between_q, self.total_q)
        )
        return between, overall

    @property
    def tested_terms(self) -> list[str]:
        """The terms that are tested by default."""
        return [term for term in self.terms if term != "Intercept"] or ["Intercept"]

    def term_test(self, term: str) -> WaldTest:
        """Test that a term has no effect."""
        return self.test(term, decompose(self.reported[list(self.terms[term])])[1])

    def test(self, name: str, basis: np.ndarray, target: np.ndarray | float = 0.0) -> WaldTest:
        """Test that ``basis @ whitened`` is ``target``, for orthonormal rows ``basis``."""
        distance = basis @ self.whitened - target
        parts = name, float(distance @ distance), len(distance), self.design_df
        if self.degrees is None:
            return chi_squared_test(*parts)
        if isinstance(self.degrees, GroupDegrees):
            return chi_squared_test(*parts[:3], self.degrees.joint_df(basis))
        mixes = departures(self._fitted().reshape(-1, len(self.whitened)), basis)
        ratios = mixes @ distance / np.linalg.norm(mixes, axis=1)
        return few_clusters_test(*parts, ratios, self.df(mixes @ basis))

    def restricted(self, rows: np.ndarray, change: str) -> Self:
        """Refit with ``rows @ whitened`` held at zero."""
        _, basis = decompose(rows)
        if len(basis) == len(self.whitened):
            raise DataError("That leaves the model no parameter. Use .test() to test it instead.")
        history = (*self.history, change)
        if len(basis) == 0:
            return replace(self, history=history, refinement=None)
        test = self.test(change, basis)
        free = np.linalg.qr(basis.T, mode="complete").Q[:, len(basis) :]
        scale = inflation(test.statistic, test.df, self.design_df)
        degrees = self.degrees
        if isinstance(degrees, GroupDegrees):
            degrees = degrees.restricted(free)
        elif degrees is not None:
            degrees = degrees.mapped(free.T)
        root = clear_rounding(self.root @ free, np.linalg.norm(self.root, axis=1))
        return replace(
            self,
            root=root * np.sqrt(scale),
            whitened=self.whitened @ free / np.sqrt(scale),
            residual_q=self.residual_q + test.statistic * self.scale,
            residual_df=self.residual_df + test.df,
            design_df=self.design_df - test.df,
            scale=self.scale * scale,
            history=history,
            refinement=test,
            degrees=degrees,
        )

    def kept(self, effects: Mapping[Hashable, Any]) -> Self:
        """Hold each named term's effect at zero for all but the listed items."""
        if self.labels.nlevels != 2:
            raise DataError("These parameters are not effects on items. Use .constrain() instead.")
        wanted, dropped = set(), set()
        for term, items in effects.items():
            own, names = self.rows_of(term, steps=False), as_names(items)
            chosen = self.profiles.positions(names) if names else []
            wanted |= {row for row in own if row % len(self.profiles.items) in chosen}
            dropped |= set(own) - wanted
        change = f"effects of {listing(effects, 4)} on chosen items only"
        state = self.restricted(self.root[sorted(dropped - wanted)], change)
        for row in sorted(wanted):
            if not state.root[row].any():
                label = self.labels[row - self.first]
                raise DataError(
                    f"The effect {quote(label)} cannot be kept: the model holds it at "
                    "zero. It was dropped earlier, or it is the only item kept, though what one "
                    "item gains another must lose. Keep two or more of the items still free."
                )
        return state

    def linked(self, steps: Mapping[str, Any]) -> Self:
        """Make effects multiples of named steps; a step that exists already keeps its meaning."""
        for name in steps:
            if not isinstance(name, str) or name in self.terms or name in self.labels.unique(0):
                raise DataError(f"A step needs a name of its own, not {quote(name)}. Rename it.")
        old = {name: self.steps[name] for name in steps if name in self.steps}
        new = [name for name in steps if name not in old]
        state = self.modelled(steps, old, f"effects in multiples of {listing(steps, 4)}")
        added = {name: len(self.root) + at for at, name in enumerate(new)}
        return replace(state, steps={**self.steps, **added})

    def modelled(self, columns: Mapping[str, Any], old: Mapping[str, int], change: str) -> Self:
        """Fit a linear model to the rows named in ``columns``; append its new coefficients."""
        multiples = {name: dict(self._multiples(each)) for name, each in columns.items()}
        rows = sorted({row for each in multiples.values() for row in each})
        new = [name for name in columns if name not in old]
        targets = np.zeros((len(rows), len(self.root)))
        targets[np.arange(len(rows)), rows] = 1
        design = np.zeros((len(rows), len(new)))
        for name, each in multiples.items():
            column = np.array([each.get(row, 0.0) for row in rows])
            if name in old:
                targets[:, old[name]] -= column
            else:
                design[:, new.index(name)] = column
        for at, name in enumerate(new):
            if np.linalg.matrix_rank(design[:, : at + 1]) <= at:
                raise DataError(
                    f"The multiples of {quote(name)} are all zero, or collinear with those before "
                    "them, so it cannot be estimated. Drop it."
                )
        values = combine(targets, self.root)
        inverse = np.linalg.pinv(design)
        residual = np.eye(len(rows)) - design @ inverse
        residual[np.abs(residual) < ROUNDING * 1e-3] = 0
        extended = replace(self, root=np.vstack([self.root, combine(inverse, values)]))
        state = extended.restricted(combine(residual, values), change)
        for name in columns:
            if not state.root[old[name] if name in old else len(self.root) + new.index(name)].any():
                raise DataError(
                    f"These multiples force {quote(name)} to zero. Where items have a fixed sum, "
                    "each term's multiples must sum to zero over its free items; and an effect "
                    "that was dropped can have no multiple but zero."
                )
        return state

    def rows_of(self, label: Hashable, steps: bool = True) -> list[int]:
        """Return the rows of a step, a term or a parameter."""
        if steps and label in self.steps:
            return [self.steps[str(label)]]
        if not steps and label not in self.terms and label not in self.labels.unique(0):
            raise unknown_name(label, self.terms, "term")
        contrasts, _ = contrast_matrix({label: 1.0}, self.labels, self.terms)
        return (self.first + np.flatnonzero(contrasts)).tolist()

    def _multiples(self, effects: Any) -> Iterable[tuple[int, float]]:
        if isinstance(effects, pd.Series):
            effects = effects.to_dict()
        elif isinstance(effects, list):
            effects = dict.fromkeys(effects, 1.0)
        if not isinstance(effects, Mapping) or not effects:
            raise DataError(
                "Give each step a mapping such as {'sex': {'TV': 1, 'Radio': -1}}, or a list of "
                f"effects that are equal, not {quote(effects)}."
            )
        for label, multiple in effects.items():
            if isinstance(multiple, Mapping | pd.Series):
                yield from self._multiples({(label, item): k for item, k in multiple.items()})
            elif isinstance(multiple, int | float | np.number) and np.isfinite(multiple):
                yield from ((row, float(multiple)) for row in self.rows_of(label))
            else:
                raise DataError(f"{quote(label)} needs a finite multiple, not {quote(multiple)}.")
