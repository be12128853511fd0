"""Add to a mixture a class that answers at random."""

from dataclasses import replace

import numpy as np

from rankjax.data.answers.base import Answers
from rankjax.data.answers.guessing import Guessing
from rankjax.data.formula import Encoding
from rankjax.errors import DataError
from rankjax.inference.classes import CARELESS
from rankjax.inference.derivatives import row_logliks
from rankjax.inference.model import Likelihood
from rankjax.inference.optimisers import Optimum
from rankjax.inference.runtime import Runtime
from rankjax.preference.fitting.classes import CARELESS_START, Component
from rankjax.preference.fitting.study import Study
from rankjax.preference.structures.predictor import Predictor


def guess_logliks(
    runtime: Runtime, answers: Answers, likelihood: Likelihood, predictor: Predictor
) -> np.ndarray:
    """Return each answer's log probability if it was a guess."""
    guessing = Guessing.of(answers)
    uniform = guessing.log_prob(answers.orders())
    if guessing.ties:
        return uniform
    # A family may leave out a constant, as the marginal best–worst model does. Where it takes all
    # orders as equally likely at equal utilities, that value is a guess's on the family's scale.
    equal, data = predictor.packing.pack(predictor.extra), likelihood.placed(runtime)[0]
    own = runtime.run(row_logliks, equal, data, model=likelihood.model)[: len(uniform)]
    _, first, shapes = np.unique(uniform.round(9), return_index=True, return_inverse=True)
    return own if np.allclose(own, own[first][shapes], rtol=1e-5) else uniform


def with_careless(
    runtime: Runtime, study: Study, component: Component, single: Optimum
) -> tuple[Component, Optimum]:
    """Append the log odds of being careless to the component and to its one-class fit."""
    if CARELESS in component.terms or any(term == CARELESS for term, _ in component.labels):
        raise DataError(
            f"With careless=True the model's own terms cannot be called {CARELESS!r}. Rename that "
            "column or parameter."
        )
    from scipy import linalg, sparse

    logliks = guess_logliks(runtime, study.answers, study.likelihood, study.predictor)
    if (clusters := component.respondents.clusters) is not None:
        logliks = clusters.counts @ logliks
    encoding = Encoding("1") if component.membership is None else component.membership.encoding
    rows, size = component.layout(1).membership_rows, len(component.labels)
    terms = {
        f"{CARELESS}:{term}": [size + at for at in places]
        for term, places in encoding.terms.items()
    }
    blocks = component.blocks
    if blocks or encoding.rebased:
        (own,) = blocks or [np.eye(size)]
        blocks = [sparse.csr_array(sparse.block_diag([own, encoding.working_basis]))]
    component = replace(
        component,
        labels=[*component.labels, *((CARELESS, column) for column in encoding.columns)],
        terms={**component.terms, **terms},
        varying=np.r_[component.varying, np.zeros(rows.shape[1], dtype=bool)],
        scale=np.r_[component.scale, 1 / np.abs(rows).max(axis=0)],
        blocks=blocks,
        careless=logliks,
    )
    # This only scales the search's moves. Guesses are hard to spot, which halves the information.
    share = 1 / (1 + np.exp(-CARELESS_START))
    gram = rows.T @ (rows * component.counts[:, None]) * share * (1 - share) / 2
    vector = np.r_[single.vector, CARELESS_START, np.zeros(len(gram) - 1)]
    information = linalg.block_diag(single.information, gram)
    return component, replace(single, vector=vector, information=information, step=None)
