"""What rankings and paired comparisons share: named items, and weighted rows with covariates."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.pair_codes import respondent_codes
from rankjax.frozen import Frozen


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Observations(Frozen):
    """The base of ``Rankings`` and ``Comparisons``."""

    _items: tuple[Any, ...]
    _weights: np.ndarray | None
    covariates: pd.DataFrame
    notes: tuple[str, ...] = ()
    _respondent: Hashable | None = None  # the covariate column that says who answered
    _row_is_respondent: bool = False  # without such a column: is each row one person?

    @property
    def items(self) -> list[Any]:
        """The items' names."""
        return list(self._items)

    @property
    def index(self) -> pd.Index:
        """The caller's row labels."""
        return self.covariates.index

    @property
    def weights(self) -> pd.Series:
        """Each row's weight."""
        values = np.ones(len(self)) if self._weights is None else self._weights.copy()
        return pd.Series(values, index=self.index, name="weight")

    def _owners(self) -> tuple[np.ndarray, pd.Index]:
        """Return each row's respondent, and their labels. With no respondent column, the rows."""
        if self._respondent is None:
            return np.arange(len(self)), self.index
        return respondent_codes(self.covariates, self._respondent)

    def __len__(self) -> int:
        return len(self.index)
