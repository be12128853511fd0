"""What a fit keeps of each respondent's utilities, and averages over them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rankjax.data.answers.sample import Clusters
from rankjax.data.grouping import group_matrix
from rankjax.kernels.normal_effects import Quadratic
from rankjax.preference.fitting.new_answers import NewAnswers
from rankjax.preference.fitting.study import Study
from rankjax.preference.populations.normal.covariance import contrasts
from rankjax.preference.populations.normal.effects import NormalEffects
from rankjax.preference.populations.normal.integrals import (
    Integrator,
    conditional,
    population_draws,
)
from rankjax.preference.populations.normal.panels import (
    Batches,
    SeparateAnswers,
    batched,
    separate_answers,
)
from rankjax.preference.populations.normal.programs import SETTLING, average
from rankjax.runtime.batching import batch_size, batches, slices
from rankjax.runtime.computing import Runtime
from rankjax.runtime.progress import progress

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SCORE_DRAWS = 2048  # the log of a mean is biased unless draws are many
_ENTRIES = 2**21


@dataclass(frozen=True, eq=False, kw_only=True)
class Posteriors:
    """The fitted population, and a row for each distinct respondent.

    Attributes:
        cov_of_covariance: The covariance of the covariance's parameters.
        mean_x: The formula's columns, averaged over respondents.
        means: With ``errors``, the centred utilities.
        effective: The number of independent draws that a respondent's were worth.
        quadratics: What guides the draws, which are made again when they are needed.
    """

    effects: NormalEffects
    vector: np.ndarray
    cov_of_covariance: np.ndarray
    mean_x: np.ndarray
    means: np.ndarray
    errors: np.ndarray
    effective: np.ndarray
    quadratics: Quadratic
    draws: int
    seed: int

    @property
    def loadings(self) -> np.ndarray:
        """Items × standard normal effects, in log worth."""
        predictor, rest = self.effects.predictor, self.effects.split(self.vector)[1]
        root = np.linalg.cholesky(self.effects.covariance.matrix(rest))
        return predictor.unit * contrasts(len(predictor.items)) @ root

    def averaged(
        self,
        runtime: Runtime,
        study: Study,
        fn: Callable[[np.ndarray], np.ndarray],
        offers: tuple[np.ndarray, np.ndarray, np.ndarray],
        draws: int,
    ) -> np.ndarray:
        """Average a function of log worths (rows × draws × items), which keeps their shape.

        ``offers`` holds each row's respondent (-1 for a new one), items, and mean log worths.
        """
        (known, items, centres), loadings = offers, self.loadings
        result, size = np.empty(centres.shape), loadings.shape[1]

        def fill(rows: np.ndarray, own: np.ndarray, points: np.ndarray, logs: np.ndarray) -> None:
            weights = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
            for run in progress(batches(len(rows), draws * size, _ENTRIES), "Averaging"):
                part, whose = rows[run], own[run]
                log_worth = centres[part, None] + (loadings[items[part]] @ points[whose]).mT
                result[part] = np.einsum("ns,nsk->nk", weights[whose], fn(log_worth))

        new = np.flatnonzero(known < 0)
        if len(new):
            fill(new, 0 * new, population_draws(size, draws, self.seed)[None], np.zeros((1, draws)))
        for found in self._draws(runtime, study, known, draws):
            fill(*found)
        return result

    def log_predictive(
        self, runtime: Runtime, study: Study, new: NewAnswers, known: np.ndarray
    ) -> np.ndarray:
        """Return the log probability of each kept row, whose respondent is ``known`` or -1."""
        study.family._check(new.answers)
        answers = separate_answers(
            study.family, new.answers, study.predictor, new.inputs, new.contexts
        ).widened(new.is_wide(runtime, study, self.effects.split(self.vector)[0][None]))
        counts = new.answers.sample.counts(len(new.answers.weights))[np.flatnonzero(new.kept)]
        draws, scores = max(self.draws, _SCORE_DRAWS), np.empty(len(known))
        if (known < 0).any():
            scores[known < 0] = self._marginal(runtime, answers, counts[np.flatnonzero(known < 0)])
        population = runtime.put(self.effects.standardised(self.vector, answers.inputs))
        for rows, own, points, logs in self._draws(runtime, study, known, draws):
            for group in batched(counts[rows], answers.work):
                model = conditional(self.effects, answers, group, draws)
                size = group.members.shape[1] * points[0].size
                step = batch_size(size, _ENTRIES) * len(runtime.devices)
                for run in slices(len(group.members), step):
                    block = Batches(*(part[run] for part in group))
                    whose, real = own[block.members], block.members >= 0
                    batch = answers.panels(block), points[whose], logs[whose]
                    found = runtime.map(
                        average, batch, population, item_bytes=32 * size, steady=True, model=model
                    )
                    scores[rows[block.members[real]]] = found[real]
        return new.checked(scores)

    def _marginal(
        self, runtime: Runtime, answers: SeparateAnswers, counts: "csr_array"
    ) -> np.ndarray:
        """Integrate rows over the population, each with draws that follow its own answers."""
        own = np.arange(counts.shape[0])
        if counts.nnz == len(own):  # rows of one answer each, which may be the same
            own, first = group_matrix(np.c_[counts.indices, counts.data])
            counts = counts[first]
        scores = np.ones(counts.shape[0])
        integrator = Integrator(runtime, self.effects, answers, counts, scores.copy(), self.seed)
        for _ in range(SETTLING):
            integrator.adapt(self.vector)
        for members, _, logs in integrator.draws(self.vector, self.draws):
            scores[members] = np.logaddexp.reduce(logs, axis=1) - np.log(self.draws)
        return scores[own]

    def _draws(
        self, runtime: Runtime, study: Study, known: np.ndarray, draws: int
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield some rows, their places among some respondents, and those ones' weighted draws."""
        chosen = np.isin(np.arange(len(self.means)), known)
        if not chosen.any():
            return
        people = coded_answers(study), *respondent_answers(study)
        integrator = Integrator(runtime, self.effects, *people, self.seed, self.quadratics, chosen)
        for members, points, logs in integrator.draws(self.vector, draws):
            rows = np.flatnonzero(np.isin(known, members))
            yield rows, np.searchsorted(members, known[rows]), points, logs


def coded_answers(study: Study) -> SeparateAnswers:
    """Lay out the fitted answers."""
    inputs = study.inputs(study.covariates.matrix)
    coded = separate_answers(study.family, study.answers, study.predictor, inputs, study.contexts)
    return coded.widened(study.wide)


def respondent_answers(study: Study) -> Clusters:
    """Return distinct respondents × answers, and those respondents' weights."""
    from scipy import sparse

    assert study.respondents is not None
    weights = study.answers.weights
    return study.respondents.clusters or Clusters(
        sparse.eye_array(len(weights), format="csr"), weights
    )
