"""The derivative through calibration and trimming, which adjust the weights row by row.

A replicate counts a row more or less often; it does not change the weight of one copy of it.
So a step sees each row's ``own`` weight, and its ``weights``: that times how often it counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rankjax.survey.sums import Rows, Values


class Slopes(NamedTuple):
    """A step that moves its parameters λ until Σ ``gap``·x, over the rows, has a set value.

    Attributes:
        x: (rows, k).
        by_own: The derivative of a row's new weight by its old one.
        by_shift: Its derivative by λ, over x.
        gap_by_own: The derivative of ``gap`` by the old weight.
        inverse: (k, k) of that sum's derivative by λ.
    """

    x: np.ndarray
    by_own: np.ndarray
    by_shift: np.ndarray
    gap: np.ndarray
    gap_by_own: np.ndarray
    inverse: np.ndarray


class _Fitted(NamedTuple):
    """Rows' values ``scale · x @ coefficients``."""

    scale: np.ndarray
    x: np.ndarray
    coefficients: np.ndarray


@dataclass(frozen=True, eq=False)
class ResidualValues:
    """Other values, scaled row by row, less some regressions' fitted values."""

    values: Values
    scale: np.ndarray
    fitted: Sequence[_Fitted] = ()

    @property
    def width(self) -> int:
        """The number of values a row."""
        return self.values.width

    def sums(self, rows: Rows, keys: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
        """Return the weighted sums (size, width) of some rows, by their keys."""
        sums = self.values.sums(rows, keys, weights * self.scale[rows], size)
        for scale, x, coefficients in self.fitted:
            own = weights * scale[rows]
            columns = [np.bincount(keys, own * column, size) for column in x[rows].T]
            sums = sums - np.column_stack(columns) @ coefficients
        return sums


def through_steps(
    steps: Sequence[Slopes], weights: np.ndarray, influence: Values
) -> tuple[ResidualValues, ResidualValues]:
    """Take derivatives by the final ``weights`` back through the steps.

    Returns those by how often each row counts, and by its own weight before the first step.
    """
    by_own = ResidualValues(influence, np.ones(len(weights)))
    by_count, whole = [], np.zeros(len(weights), dtype=np.int64)
    for step in reversed(steps):
        moved = [by_own.sums(slice(None), whole, step.by_shift * each, 1)[0] for each in step.x.T]
        coefficients = step.inverse @ np.array(moved)
        by_count.append(_Fitted(step.gap, step.x, coefficients))
        fitted = [each._replace(scale=each.scale * step.by_own) for each in by_own.fitted]
        fitted.append(_Fitted(step.gap_by_own, step.x, coefficients))
        by_own = ResidualValues(influence, by_own.scale * step.by_own, fitted)
    return ResidualValues(influence, weights, by_count), by_own
