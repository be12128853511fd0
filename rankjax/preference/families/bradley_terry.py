"""The Bradley–Terry family: paired comparisons, with or without undecided answers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.base import Orders
from rankjax.data.answers.paired import PairAnswers
from rankjax.errors import DataError
from rankjax.inference.model import Parameters
from rankjax.kernels import bradley_terry
from rankjax.preference.families.base import Family
from rankjax.preference.families.coding import Coding, Kernel
from rankjax.runtime.computing import Runtime


class Outcomes(NamedTuple):
    """Each comparison's outcome, or the mean of several."""

    margin: Any
    undecided: Any


@dataclass(frozen=True)
class PairKernel(Kernel):
    """Each site is a comparison's first and second item."""

    def loglik(self, utility: Array, rows: Outcomes, extra: Parameters) -> Array:
        difference = utility[:, 0] - utility[:, 1]
        return bradley_terry.log_prob(difference, rows.margin, extra.get("tie"), rows.undecided)

    def recoded(self, rows: Outcomes, orders: Orders) -> tuple[Outcomes, None]:
        margin = jnp.sign(orders.first[:, 1] - orders.first[:, 0])
        return Outcomes(margin, None if rows.undecided is None else margin == 0), None


@dataclass(frozen=True)
class BradleyTerry(Family):
    """The odds that one item beats another are the ratio of their worths."""

    title = "Bradley–Terry model"
    takes_ties = True
    _takes = (PairAnswers,)

    def log_prob(self, utility: Array, ranks: Array, extra: Parameters) -> Array:
        margin = jnp.sign(ranks[1] - ranks[0])
        return bradley_terry.log_prob(
            utility[0] - utility[1], margin, extra.get("tie"), margin == 0
        )

    def _check(self, answers: PairAnswers) -> list[str]:
        if answers.undecided is not None and answers.undecided[answers.weights > 0].all():
            raise DataError(
                "Every answer is undecided, so the tie parameter has no finite estimate. Check the "
                "outcome column and outcomes=."
            )
        return []

    def _starts(self, answers: PairAnswers) -> dict[str, float]:
        return {"tie": 0.0} if answers.has_real_ties else {}

    def _code(self, answers: PairAnswers, contexts: np.ndarray, extra: Parameters) -> Coding:
        rows = Outcomes(answers.margin, answers.undecided)
        return Coding(PairKernel(), rows, answers.weights, contexts, answers.pairs)

    def _compress(self, answers: PairAnswers, coding: Coding) -> Coding:
        return coding.merged(*answers.meetings, Outcomes._fields)

    def _expected(
        self, runtime: Runtime, answers: Any, utility: np.ndarray, extra: Parameters, kind: str
    ) -> np.ndarray:
        half = (utility - utility[:, ::-1]) / 2
        total = np.logaddexp(np.logaddexp(*half.T), extra.get("tie", -np.inf))
        wins = np.exp(half - total[:, None])
        return wins if kind == "first" else (3 - wins + wins[:, ::-1]) / 2
