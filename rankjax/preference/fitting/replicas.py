"""The fitted tasks asked anew, and laid out for the fitted model: for parametric bootstraps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rankjax.data.answers.respondents import find_respondents
from rankjax.data.answers.sample import Sample
from rankjax.data.formula import Encoding
from rankjax.data.observations import Observations
from rankjax.data.occasions import repeat_respondents
from rankjax.errors import DataError
from rankjax.inference.classes import ClassLayout
from rankjax.inference.grouped import grouped
from rankjax.preference.fitting.careless import guess_logliks
from rankjax.preference.fitting.new_answers import NewAnswers
from rankjax.preference.fitting.study import Study
from rankjax.preference.model import as_features
from rankjax.runtime.computing import Runtime

MAX_DRAWS = 100_000
MAX_REPEATED_CELLS = 200_000_000
"""The most answers × items that frequency weights may stand for, since each is simulated."""

_RESPONDENT = " respondent "


@dataclass(frozen=True, eq=False)
class Tasks:
    """The fitted rows, with a frequency written out as that many rows.

    Attributes:
        weights: Sampling weights, which each row keeps; None if all rows count once.
    """

    data: Observations
    weights: np.ndarray | None

    @classmethod
    def of(cls, study: Study) -> Self:
        """Take whole weights as frequencies, unless a design gave them."""
        data, used = study.data, study.sample.rows
        if len(used.weights) != len(data):
            raise DataError(
                "Simulating the whole sample needs all rows in one process. Fit in one process."
            )
        rows = np.flatnonzero(used.kept & (used.weights > 0))
        weights = used.weights[rows]
        if used.sampled or (weights % 1).any():
            return cls(replace(data._take(rows), _weights=None), weights)
        width = study.answers.pieces.orders().first.shape[1]
        if weights.sum() > len(data) and weights.sum() * width > MAX_REPEATED_CELLS:
            raise DataError(
                f"The weights stand for {weights.sum():,.0f} answers of {width} items, past the "
                f"limit of {MAX_REPEATED_CELLS:,} cells that are simulated. If they are sampling "
                "weights, pass them in a design."
            )
        if study.sample.joint:  # a frequency counts people, each with all their rows
            return cls(repeat_respondents(data._take(rows), weights.astype(int)), None)
        return cls(replace(data._take(np.repeat(rows, weights.astype(int))), _weights=None), None)

    def copies(self, count: int) -> Observations:
        """Stack the rows so many times, each time with new respondents."""
        size = len(self.data)
        stacked = self.data._take(np.tile(np.arange(size), count))
        frame = stacked.covariates.reset_index(drop=True)
        if self.data._respondent is None:
            return replace(stacked, covariates=frame)
        frame[_RESPONDENT] = (size * np.arange(count)[:, None] + self.data._owners()[0]).ravel()
        return replace(stacked, covariates=frame, _respondent=_RESPONDENT)


def relaid(
    runtime: Runtime, study: Study, layout: ClassLayout, membership: Encoding, new: NewAnswers
) -> tuple[ClassLayout, Sample]:
    """Return a mixture's layout for other answers, and the links from their rows to its own."""
    answers, likelihood = new.answers, as_features(new.likelihood(study))
    respondents = find_respondents(new.data, answers, weighted=False)
    assert respondents is not None
    careless = rows = None
    if layout.careless is not None:
        careless = guess_logliks(runtime, study, answers, likelihood)
    if (clusters := respondents.clusters) is not None:
        likelihood = grouped(likelihood, clusters)
        careless = None if careless is None else clusters.counts @ careless
    if layout.membership is not None and clusters is None:
        rows = membership.encode(answers.table)[answers.sets]
    elif layout.membership is not None:
        rows = membership.encode(respondents.table(membership.variables)[respondents.cells >= 0])
    moved = replace(layout, component=likelihood, membership=rows, careless=careless)
    return moved, respondents.as_units(answers.sample)
