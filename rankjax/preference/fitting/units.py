"""Lay a study out with a row for each independent unit, in the order of the data."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import find_respondents
from rankjax.errors import DataError, ignoring
from rankjax.inference.jax_model import Units
from rankjax.inference.model import Data, Likelihood
from rankjax.preference.fitting.study import Study
from rankjax.preference.fitting.weights import are_sampling
from rankjax.preference.model import AnswerModel
from rankjax.preference.unit_model import Answers, UnitModel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_UNIT_CELLS = 500_000_000
"""The most units × answers of the longest unit × items in an answer that ``model.data`` holds."""

# Counts are written out up to so many answers of one unit, or so many cells in all.
_MOST_REPEATS, _MOST_REPEATED_CELLS = 1_000, 20_000_000


def by_unit(study: Study, fitted: Likelihood) -> Units:
    """``fitted`` has a row an answer, and holds any correction of an approximation."""
    family, answers, predictor, contexts = (
        study.family,
        study.answers,
        study.predictor,
        study.contexts,
    )
    with ignoring():  # the fit has warned
        coding = family._code_for_units(answers, contexts.of_answer, predictor.extra)
    coding = coding.widened(study.wide)
    rows = coding.rows if fitted.kind == "exact" else fitted.data.rows[0]
    own = coding.rows.site if coding.shared else np.arange(len(answers.weights))
    sampler = family._sampler(answers, coding)
    items = sampler.items(None if coding.items is None else coding.items[own], len(own))
    width = len(answers.items) if items is None else items.shape[1]
    kernel, rows = coding.kernel.for_any_answers(
        rows._replace(site=None) if coding.shared else rows
    )

    sites, inputs = (
        contexts.sites(coding.contexts[own], items),
        study.inputs(study.covariates.matrix),
    )
    ranks = answers.ranks_of(items)
    distinct = Answers(
        inputs.x[sites.sets], items, sites.lead, sites.attributes, *ranks, rows, None
    )
    links, weights, labels, cells = _units(study)
    chosen, counts = _side_by_side(links, width)
    gathered = jax.tree.map(lambda leaf: leaf[chosen], distinct)._replace(counts=counts)
    inner = AnswerModel(predictor.packing, kernel, width, sparse=False)
    merged = bool(counts.max() > 1 and np.allclose(counts, np.rint(counts)))
    sampler = replace(sampler, kernel=kernel)
    model = UnitModel(predictor.packing, inner, coding.shared, sampler, merged)
    data = Data(gathered, None, inputs._replace(x=None))
    return Units(replace(fitted, model=model, data=data, weights=weights), labels, cells)


def _units(study: Study) -> tuple["csr_array", np.ndarray, pd.Index, np.ndarray]:
    """Return units × answers, and the units' weights, labels and rows in a mixture's likelihood."""
    from scipy import sparse

    people, rows, size = study.respondents, study.sample.rows, len(study.answers.weights)
    if len(rows.weights) != len(study.data):
        raise DataError("A model's data need all rows in one process. Fit in one process.")
    if people is not None and people.clusters is not None:
        if rows.sampled or are_sampling(rows):  # then a weight is no count of a unit's answers
            with suppress(DataError):
                whole = find_respondents(study.data, study.answers, weighted=True)
                people = whole if (people.clusters.weights == 1).all() else people
        assert people is not None and people.clusters is not None
        counts, weights = people.clusters
        return counts, weights, people.index[people.cells >= 0], np.arange(len(weights))
    links = study.sample.counts(size).tocoo()
    alone = sparse.csr_array(
        (np.ones(links.nnz), links.col, np.arange(links.nnz + 1)), (links.nnz, size)
    )
    return alone, links.data * rows.weights[links.row], rows.index[links.row], links.col


def _side_by_side(links: "csr_array", width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return units × their answers' numbers, and their counts.

    A whole count is written out as that many answers, so that each can be drawn anew.
    """
    links = links.sorted_indices()
    whole = np.rint(links.data)
    longest, are_whole = links.sum(axis=1).max(), np.allclose(links.data, whole)
    few = longest <= _MOST_REPEATS or links.shape[0] * longest * width <= _MOST_REPEATED_CELLS
    written_out = are_whole and few
    repeats = np.maximum(whole, 1).astype(int) if written_out else np.ones(links.nnz, dtype=int)
    answers, counts = (
        links.indices.repeat(repeats),
        np.minimum(whole, 1) if written_out else links.data,
    )
    starts = np.r_[0, repeats.cumsum()][links.indptr]
    lengths = np.diff(starts)
    if len(lengths) * int(lengths.max()) * width > MAX_UNIT_CELLS:
        raise DataError(
            f"{len(lengths):,} units with up to {lengths.max():,} answers of {width:,} items are "
            f"past the limit of {MAX_UNIT_CELLS:,} cells. Use loglik, which needs no such array, "
            "or build the model on a part of the data."
        )
    places = np.arange(lengths.max())
    at = starts[:-1, None] + np.minimum(places, lengths[:, None] - 1)
    return answers[at], counts.repeat(repeats)[at] * (places < lengths[:, None])
