"""Describe the fit of a user's own likelihood, and hand it to JAX."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import Respondents
from rankjax.data.answers.sample import Sample
from rankjax.data.rows import UsedRows
from rankjax.errors import listing, warn
from rankjax.inference.jax_model import Axes, Units
from rankjax.inference.model import Data, Likelihood, Model
from rankjax.inference.optimisers import Optimum, Stopping, by_newton, suits_newton
from rankjax.inference.row_model import RowModel
from rankjax.inference.solved import Solution
from rankjax.preference.fitting.classes import Component
from rankjax.preference.fitting.options import FitOptions
from rankjax.preference.fitting.standard_errors import likelihood_fields
from rankjax.runtime.computing import Runtime


def names_of(model: Model) -> tuple[list[str], list[str], dict[str, list[int]]]:
    """Return each parameter's name and top-level key, and each key's parameters."""
    assert isinstance(model, RowModel)
    names, keys = map(list, zip(*model.labels(), strict=True))
    terms: dict[str, list[int]] = {}
    for at, key in enumerate(keys):
        terms.setdefault(key, []).append(at)
    return names, keys, terms


def axes_of(model: Model) -> Axes:
    """Name each leaf of the user's pytree by its path."""
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or "theta": tuple(
            map(pd.RangeIndex, leaf.shape)
        )
        for path, leaf in jax.tree.flatten_with_path(model.tree(np.zeros(model.packing.size)))[0]
    }


def one_class_fields(
    runtime: Runtime, likelihood: Likelihood, optimum: Optimum, options: FitOptions
) -> dict[str, Any]:
    """Return the fields of a ``CustomFit``. ``options`` holds the sample."""
    (names, _, terms), sample = names_of(likelihood.model), options.sample
    assert sample is not None
    solution = Solution(likelihood, optimum, np.ones(len(names), bool), np.arange(len(names)))
    sample = replace(sample, notes=sample.notes + _cautions(runtime, solution, names))
    fields = likelihood_fields(runtime, sample, solution, replace(options, sample=None), names)
    params = pd.Series(optimum.vector, pd.Index(names, name="parameter"), name="estimate")
    return fields | {
        "params": params,
        "_terms": terms,
        "_title": "Custom model",
        "_options": options,
    }


def component_of(
    likelihood: Likelihood, sample: Sample, respondents: Respondents, varying: np.ndarray
) -> Component:
    """Return the likelihood as the component of a mixture, but for any membership formula."""
    names, _, terms = names_of(likelihood.model)
    return Component(
        likelihood=likelihood,
        sample=sample,
        labels=[("base", name) for name in names],
        terms=terms,
        varying=varying,
        scale=np.ones(len(names)),
        counts=likelihood.weights,
        respondents=respondents,
        membership=None,
        name_level="parameter",
    )


def merged_sample(likelihood: Likelihood) -> Sample:
    """Stand in for the links to the caller's rows, which a fit of release 0.2.0 did not keep."""
    rows = UsedRows.of(pd.RangeIndex(len(likelihood.weights)), likelihood.weights)
    return Sample(rows, np.arange(len(rows.weights)), rows.total)


def by_unit(likelihood: Likelihood, sample: Sample) -> Units:
    """Undo the merging of equal rows."""
    rows = sample.rows
    cells = rows.take(sample.groups)
    data = Data(jax.tree.map(lambda leaf: leaf[cells], likelihood.data.rows))
    own = replace(likelihood, data=data, weights=rows.take(rows.weights))
    return Units(own, rows.index[rows.kept], cells)


def _cautions(runtime: Runtime, solution: Solution, names: list[str]) -> tuple[str, ...]:
    optimum, likelihood = solution.optimum, solution.likelihood
    if not optimum.converged or (optimum.information is None and len(names) > 500):
        return ()
    if optimum.information is None and suits_newton(likelihood, len(names)):
        # A small gradient does not show whether an estimate runs off, but Newton's step does.
        optimum = by_newton(runtime, likelihood, optimum.vector, Stopping())
        solution = replace(solution, optimum=optimum)
    loose = solution.unidentified | solution.runaway(np.maximum(1, np.abs(optimum.vector) / 100))
    if not loose.any():
        return ()
    message = (
        f"The likelihood has no clear maximum in {listing(np.array(names)[loose], 4)}: they are "
        "not identified, have no finite estimate, or began at a saddle point. Their standard "
        "errors mean nothing. Fix one of them, add a prior to loglik, or change init."
    )
    return (warn(message),)
