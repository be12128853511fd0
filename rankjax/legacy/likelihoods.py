"""Lay a pickled likelihood fit out again from its data and options, around its own optimum."""

import dataclasses
import pickle
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import Respondents
from rankjax.data.formula import Covariates, Encoding, FixedFormula, encode
from rankjax.data.frames import as_frame
from rankjax.data.grouping import group_rows
from rankjax.errors import DataError, ignoring
from rankjax.inference.classes import ClassLayout, posterior
from rankjax.inference.model import Data, Likelihood, Packing
from rankjax.inference.row_model import row_model
from rankjax.inference.solved import Solution
from rankjax.preference.families.table import choose_family
from rankjax.preference.fitting.follow_up import ClassShares, Multinomial
from rankjax.preference.fitting.options import FitOptions, SearchOptions, Specification
from rankjax.preference.fitting.study import Study, build_study
from rankjax.preference.populations.cells import CellClasses
from rankjax.preference.populations.classes import LatentClasses
from rankjax.preference.predictors.item_designs import ItemFormula
from rankjax.runtime import tracing
from rankjax.runtime.computing import ComputeChoice, Runtime, compute

Old = Any
"""An object of release 0.1.0, as a ``Record`` of its attributes."""


def laid_out_anew(state: dict[str, Any]) -> dict[str, Any]:
    """Replace the inside of a fit. What users read, from estimates to notes, stays as it was."""
    old, clusters = state["_solution"], None
    with ignoring(), compute() as runtime:  # the warnings are among the notes
        if "_layout" in state:
            state |= _classes(runtime, state)
            likelihood = state["_layout"].likelihood
        elif "_study" in state:
            study = _study(runtime, state["_study"], None)
            state |= {"_table_shape": state["_study"].table_shape, "_study": _plain(study)}
            likelihood = study.likelihood
            clusters = study.respondents.clusters if old.clusters is not None else None  # type: ignore[union-attr]
        else:
            likelihood = _by_rows(old.problem)
    if likelihood.model.packing.size != len(old.free):
        raise DataError(
            "This release gives the pickled model other parameters. Fit it again, or open the "
            "pickle with rankjax 0.1.0."
        )
    parts = old.optimum, old.free, old.reported, clusters
    return state | {"_solution": Solution(likelihood, *parts, choice=ComputeChoice())}


class _AsFitted(FixedFormula):
    """A formula with the columns that it had, though it may mean others today."""

    encoding: Encoding
    fitted: Covariates | None

    def covariates(self, frame: pd.DataFrame) -> Covariates | None:
        variables = list(self.encoding.variables)
        if not variables:
            return encode(str(self), frame)
        sets, first = group_rows(frame, variables)
        table = frame[variables].iloc[first].reset_index(drop=True)
        if self.fitted is not None:
            both = pd.concat([self.fitted.table, table], ignore_index=True)
            groups, leaders = group_rows(both, variables)
            matrix = self.fitted.matrix[leaders[groups[len(self.fitted.table) :]]]
        elif any(factor.whole_column for factor in self.encoding.factors):
            return None
        else:
            matrix = self.encoding.encode(table)
        return Covariates(self.encoding, matrix, sets, table)


def _as_fitted(text: str | None, source: Covariates | Encoding | None) -> str | None:
    if text is None or source is None:
        return text
    formula = _AsFitted(text)
    formula.fitted = source if isinstance(source, Covariates) else None
    formula.encoding = source.encoding if isinstance(source, Covariates) else source
    return formula


class _OwnColumns(FixedFormula):
    """An item formula, whose columns that release never made orthogonal."""

    def covariates(self, frame: pd.DataFrame) -> None:
        return None


def _item_formula(old: Old) -> ItemFormula:
    if old.item_covariates is None:
        return None
    if isinstance(old.item_formula, Mapping):
        return {term: _OwnColumns(text) for term, text in old.item_formula.items()}
    names = (name for name in as_frame(old.item_covariates).columns if name != "item")
    return _OwnColumns(old.item_formula or " + ".join(f"`{name}`" for name in names))


def _plain(study: Study) -> Study:
    given = vars(study.specification).items()
    texts: dict[str, Any] = {name: str(each) for name, each in given if isinstance(each, _AsFitted)}
    return replace(study, specification=replace(study.specification, **texts))


def _study(runtime: Runtime, old: Old, design: Any) -> Study:
    chosen = vars(old.specification) | {
        "formula": _as_fitted(old.specification.formula, old.covariates),
        "match_formula": _as_fitted(old.specification.match_formula, old.match),
        "membership": _as_fitted(old.specification.membership, old.membership),
        "item_formula": _item_formula(old.specification),
    }
    names = {field.name for field in dataclasses.fields(Specification)}
    specification = Specification(**{name: chosen[name] for name in names & chosen.keys()})
    data = old.data
    if design is None and data._weights is None:
        data = replace(data, _weights=_design_weights(old))
    family = choose_family(chosen["model"], data)
    study = build_study(runtime, data, family, specification, design, by_respondent=chosen["mixed"])
    specification = replace(study.specification, item_formula=old.specification.item_formula)
    return replace(study, data=old.data, specification=specification)


def _design_weights(old: Old) -> np.ndarray | None:
    """Recover the row weights of a design, which a fit without classes did not keep."""
    sample, totals = old.sample, old.sample.problem.weights
    if old.answers is not None:
        return None if (old.members.weights == 1).all() else old.members.weights
    if len(sample.groups) != len(old.data) and sample.spread is None:
        return None  # its groups were linked to rows only for a design or respondents
    used, weights = sample.groups >= 0, np.ones(len(old.data))
    if sample.spread is None:
        means = totals / np.bincount(sample.groups[used], minlength=len(totals))
        if old.data._entries.counts is not None:
            return None  # rows of counts without a spread: there was no design
        weights[used] = means[sample.groups[used]]
    elif old.data._row_is_respondent:
        weights[used] = sample.clusters[1]
    else:  # any weights serve that give each answer its total
        spread, sizes = sample.spread, sample.spread.sum(axis=1)
        for _ in range(1_000):
            ratios = totals / np.maximum(spread.T @ weights, 1e-300)
            weights[sizes > 0] *= (spread @ ratios)[sizes > 0] / sizes[sizes > 0]
    return None if np.allclose(weights, 1, rtol=0, atol=1e-12) else weights


def _classes(runtime: Runtime, state: dict[str, Any]) -> dict[str, Any]:
    old, members = state["_layout"], state.pop("_members")
    if "_study" not in state:
        layout = ClassLayout(_by_rows(old.component), old.varying, old.membership, old.classes)
        layout = replace(layout, padded=old.padded)
        return {"_layout": layout, "_respondents": Respondents(**vars(members))}
    study, component = _component(runtime, state["_study"], old, state["_design"])
    layout = replace(component.layout(old.classes), varying=old.varying, padded=old.padded)
    likelihood, vector = layout.likelihood, state["_solution"].optimum.vector
    found = runtime.run(posterior, vector, likelihood.placed(runtime)[0], model=likelihood.model)
    found = found[: old.classes, : len(likelihood.weights)].reshape(old.classes, -1).T
    fields = {"_study": study, "_table_shape": state["_study"].table_shape, "_layout": layout}
    return fields | {"_respondents": component.respondents, "_row_posterior": found}


def _component(runtime: Runtime, old: Old, layout: Old, design: Any) -> tuple[Study, Any]:
    """Lay out the one-class model once for all the fits of a path, which share their sample."""
    if not hasattr(old.sample, "anew"):
        study = _study(runtime, old, design)
        kind = (
            CellClasses if type(layout.component.model).__name__ == "CellModel" else LatentClasses
        )
        component = kind((1,), None, SearchOptions()).one_class(runtime, study, FitOptions())[0]
        old.sample.anew = _plain(study), component
    return old.sample.anew


def _by_rows(problem: Old) -> Likelihood:
    """Rebuild a custom likelihood or a regression of class, whose rows need no laying out."""
    rows = problem.data[0]
    if type(problem.model).__name__ == "_Multinomial":
        x, shares = rows
        model = Multinomial(Packing((("logits", (x.shape[1], shares.shape[1] - 1)),)))
        return Likelihood(model, Data(ClassShares(x, shares)), problem.weights)
    stored, tree, _ = problem.model.arguments
    if b"_lost_function" in stored:
        stored = pickle.dumps(tracing._lost_function)
    function = tracing._restored(stored)
    return Likelihood(row_model(function, tree), Data(rows), problem.weights)
