"""What stands for a user's family in a fit that was loaded without it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
from jax import Array

from rankjax.inference.model import Parameters
from rankjax.preference.families.base import Family
from rankjax.preference.families.coding import Coding, Kernel


@dataclass(frozen=True)
class _AbsentKernel(Kernel):
    refuse: Callable[..., NoReturn]

    def loglik(self, utility: Array, rows: Any, extra: Parameters) -> Array:
        self.refuse()


def absent_family(
    title: str, unit: float, takes_ties: bool, refuse: Callable[..., NoReturn]
) -> Family:
    """Return a family that lays answers out, and calls ``refuse`` for any probability."""

    class Absent(Family):
        _is_absent = True
        log_prob = staticmethod(refuse)

        def _using(self, likelihood: str) -> Self:
            return self

        def _code(self, answers: Any, contexts: np.ndarray, extra: Parameters) -> Coding:
            return Coding(_AbsentKernel(refuse), None, answers.weights, contexts, None)

    Absent.title, Absent.unit, Absent.takes_ties = title, unit, takes_ties  # type: ignore[assignment, method-assign]
    return Absent()
