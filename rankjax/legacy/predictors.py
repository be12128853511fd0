"""The tuples in which pickles of 0.2.0 held the linear predictor together with its ridge."""

import numpy as np

from rankjax.preference.populations.cell_table import TableColumns
from rankjax.preference.predictors.base import Inputs
from rankjax.preference.predictors.linear import Linear
from rankjax.preference.priors import Ridge

Part = np.ndarray | None


class LinearArrays:
    """Unpickles as ``Inputs``."""

    def __new__(cls, x: np.ndarray, slots: Part, basis: Part, ridge: Part) -> Inputs:  # type: ignore[misc]
        return Inputs(x, *_parts(slots, basis, ridge))


class TableArrays:
    """Unpickles as ``TableColumns``."""

    def __new__(cls, slots: Part, basis: Part, ridge: Part, *patterns: np.ndarray) -> TableColumns:  # type: ignore[misc]
        return TableColumns(*_parts(slots, basis, ridge), *patterns)


def _parts(slots: Part, basis: Part, ridge: Part) -> tuple[Linear, Ridge | None]:
    """``basis`` was parameters × columns × items."""
    prior = None if ridge is None else Ridge(ridge)
    if basis is None:
        return Linear(slots), prior
    return Linear(None, basis.sum(axis=1), basis.any(axis=2).T.astype(float)), prior
