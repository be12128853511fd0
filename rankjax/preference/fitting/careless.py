"""Add to a mixture a class that answers at random."""

from dataclasses import replace

import numpy as np

from rankjax.data.answers.base import Answers
from rankjax.data.answers.guessing import Guessing
from rankjax.errors import DataError
from rankjax.inference.basis import along_diagonal
from rankjax.inference.classes import CARELESS
from rankjax.inference.derivatives import row_logliks
from rankjax.inference.model import Likelihood
from rankjax.inference.optimisers import Optimum
from rankjax.preference.fitting.classes import CARELESS_START, Component
from rankjax.preference.fitting.study import Study
from rankjax.runtime.computing import Runtime


def guess_logliks(
    runtime: Runtime, study: Study, answers: Answers, likelihood: Likelihood
) -> np.ndarray:
    """Return the log probability of each of the study's answers, or of others, as a guess."""
    guessing, predictor = Guessing.of(study.answers), study.predictor

    def at_equal_utilities(of: Likelihood) -> np.ndarray:
        vector, data = predictor.packing.pack(predictor.extra), of.placed(runtime)[0]
        return runtime.run(row_logliks, vector, data, model=of.model)[: len(of.weights)]

    def as_guesses(given: Answers) -> np.ndarray:
        return given.over_pieces(guessing.log_prob(given.pieces.orders()))

    # A user's family may leave out a constant. Where it takes all orders as equally likely at equal
    # utilities, that value is a guess's on the family's scale.
    if not guessing.ties and study.likelihood.kind == "exact":
        uniform, own = (
            as_guesses(study.answers),
            at_equal_utilities(study.likelihood),
        )
        _, first, shapes = np.unique(uniform.round(9), return_index=True, return_inverse=True)
        if np.allclose(own, own[first][shapes], rtol=1e-5):
            return own if answers is study.answers else at_equal_utilities(likelihood)
    return as_guesses(answers)


def of_units(runtime: Runtime, study: Study, component: Component) -> np.ndarray:
    """Return the log probability of each of the component's rows as a guess."""
    if CARELESS in component.terms or any(term == CARELESS for term, _ in component.labels):
        raise DataError(
            f"With careless=True the model's own terms cannot be called {CARELESS!r}. Rename that "
            "column or parameter."
        )
    if study.family._models_gaps:
        raise DataError(
            "A guess says nothing of which pairs are skipped, so careless=True cannot go with "
            "terms for missing pairs. Drop one of them."
        )
    logliks = guess_logliks(runtime, study, study.answers, study.likelihood)
    clusters = component.respondents.clusters
    return logliks if clusters is None else clusters.counts @ logliks


def with_careless(component: Component, logliks: np.ndarray) -> Component:
    """Append the log odds of being careless to the component's parameters."""
    encoding = component.encoding
    rows, size = component.layout(1).membership_rows, len(component.labels)
    terms = {
        f"{CARELESS}:{term}": [size + at for at in places]
        for term, places in encoding.terms.items()
    }
    blocks = component.blocks
    if blocks or encoding.rebased:
        (own,) = blocks or [np.eye(size)]
        blocks = [along_diagonal([own, encoding.working_basis])]
    return replace(
        component,
        labels=[*component.labels, *((CARELESS, column) for column in encoding.columns)],
        terms={**component.terms, **terms},
        varying=np.r_[component.varying, np.zeros(rows.shape[1], dtype=bool)],
        scale=np.r_[component.scale, 1 / np.abs(rows).max(axis=0)],
        blocks=blocks,
        careless=logliks,
    )


def with_start(component: Component, single: Optimum) -> Optimum:
    """Append those log odds to the one-class fit."""
    from scipy import linalg

    rows = component.layout(1).membership_rows
    # This only scales the search's moves. Guesses are hard to spot, which halves the information.
    share = 1 / (1 + np.exp(-CARELESS_START))
    gram = rows.T @ (rows * component.counts[:, None]) * share * (1 - share) / 2
    vector = np.r_[single.vector, CARELESS_START, np.zeros(len(gram) - 1)]
    information = linalg.block_diag(single.information, gram)
    return replace(single, vector=vector, information=information, step=None)
