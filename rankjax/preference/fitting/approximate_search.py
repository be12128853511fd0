"""Look for classes on an approximate likelihood, where a search on the real one would be slow."""

from dataclasses import replace

import jax
import numpy as np

from rankjax.inference.classes import Classes, ClassLayout
from rankjax.inference.model import Likelihood
from rankjax.inference.optimisers import best_start
from rankjax.inference.search import Found, Search
from rankjax.runtime.computing import Runtime

_SLOW, _TOO_SLOW = 400_000, 30_000_000  # steps in one evaluation of one class
_STARTS_A_CLASS = 8
_CLEAR_GAIN, _CLEAR_HITS = 0.03, 0.2  # a respondent; of the starts
_MANY, _KEPT_ROWS, _THINNED_GAIN = 30_000, 500, 0.25
_FARTHEST = 8  # a class's distance, in standard deviations of one answer


def approximated(likelihood: Likelihood) -> Likelihood | None:
    """Return the approximate likelihood of the same rows, if it is worth using."""
    model, data = likelihood.model, likelihood.data
    if model.approximation is None:
        return None
    if likelihood.kind == "exact" and model.work(data) - model.approximation.work(data) <= _SLOW:
        return None
    # Classes share the covariates' effects, so these need only be about right.
    own = model.approximation.binned(data) if model.approximation.work(data) > _SLOW else data
    return replace(likelihood, model=model.approximation, data=own)


def thinned(likelihood: Likelihood) -> Likelihood | None:
    """Where each of many rows has its own items, some of the rows can stand for all."""
    model, data, weights = likelihood.model, likelihood.data, likelihood.weights
    if not model.can_thin(data) or model.work(data) < _MANY:
        return None
    if model.approximation is not None:
        return None
    every = min(len(weights) // _KEPT_ROWS, 8)
    if every < 3 or weights.max() > 10 * weights.mean():
        return None
    kept = slice(None, len(weights) // every * every, every)
    rows = jax.tree.map(lambda leaf: leaf[kept], data.rows)
    weights = weights[kept] * (weights.sum() / weights[kept].sum())
    return replace(likelihood, data=data._replace(rows=rows), weights=weights)


def search_approximately(
    search: Search,
    approximate: Likelihood,
    starts: int | None,
    parents: list[Classes] | None,
    fewer: float,
) -> Found | None:
    """Return the approximate optima, or None if only the real likelihood can tell which is best.

    That is so where the last class adds little to the ``fewer`` classes' log-likelihood, or where
    the starts disagree.
    """
    real = search.layout.component
    every, layout = len(real.weights) // len(approximate.weights), search.layout
    membership, careless = jax.tree.map(
        lambda rows: rows[::every][: len(approximate.weights)], (layout.membership, layout.careless)
    )
    layout = replace(layout, component=approximate, membership=membership, careless=careless)
    search = replace(search, layout=layout)
    found = search.run(starts or _STARTS_A_CLASS * search.layout.classes, parents)
    gained = (
        found.value - fewer > (_CLEAR_GAIN if every == 1 else _THINNED_GAIN) * search.observations
    )
    if gained and found.hits >= _CLEAR_HITS * found.starts and not _ran_away(search, found):
        return found
    if real.kind == "exact" and real.model.work(real.data) <= _TOO_SLOW:
        return None
    if starts is not None:
        return found
    return max(found, search.run(None, parents), key=lambda each: each.value)


def _ran_away(search: Search, found: Found) -> bool:
    """Where answers are all but certain, the approximate likelihood may have no top."""
    assert search.single.information is not None
    gaps = search.layout.class_vectors(search.layout.pack(found.optima[0])) - search.single.vector
    lengths = np.sum(gaps @ search.single.information * gaps, axis=1) / search.observations
    return not lengths.max() < _FARTHEST**2 * search.layout.varying.sum()


def ready_to_finish(
    runtime: Runtime, layout: ClassLayout, found: Found
) -> tuple[ClassLayout, Classes]:
    """Correct any approximation near the approximate optima, and choose the one to finish."""
    starts = [layout.pack(layout.standardised(each)) for each in found.optima]
    corrected = layout.component.corrected(runtime, layout.class_vectors(starts[0]))
    layout = replace(layout, component=corrected)
    return layout, layout.unpack(best_start(runtime, layout.likelihood, starts, layout.free))
