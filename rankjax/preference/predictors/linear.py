"""The linear predictor: respondent covariates crossed with items, or with item covariates."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from jax import Array

from rankjax.inference.model import Numbers, Parameters
from rankjax.preference.predictors.base import OWN_NAMES, Predictor
from rankjax.preference.predictors.labelled import (
    Axes,
    Label,
    LabelledPredictor,
    Linearised,
    as_index,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Linear(Predictor):
    """Utilities are ``x @ table``, with one entry for each column and item.

    It computes in a program, or with NumPy where that spares a compilation.

    Attributes:
        slots: Columns × items: each one's parameter, or one past the last for the reference
            item. None with item covariates.
        basis: With item covariates, parameters × items.
        placed: With item covariates, columns × parameters: one where a parameter is the column's.
    """

    slots: Numbers
    basis: Numbers = None
    placed: Numbers = None

    _is_linear = True

    def table(self, coefficients: Numbers) -> Numbers:
        """Return columns × items."""
        if self.slots is None:
            return (self.placed * coefficients[None]) @ self.basis
        return coefficients.__array_namespace__().pad(coefficients, (0, 1))[self.slots]

    def utility(self, params: Parameters, x: Array) -> Array:
        return x @ self.table(params["coefficients"])

    _at_rows = utility

    def _at_sites(
        self, params: Parameters, x: Numbers, sets: Numbers, items: Numbers | None
    ) -> Numbers:
        table = self.table(params["coefficients"])
        if items is None:
            return x[sets] @ table
        if len(x) == 1:  # the items alone pick the utilities
            return (x[0] @ table)[items]
        if len(x) * table.shape[1] <= items.size * len(table):
            return super()._at_sites(params, x, sets, items)
        return table.__array_namespace__().einsum("nc,nkc->nk", x[sets], table.T[items])

    @property
    def _slots(self) -> Numbers | None:
        return self.slots

    def _effects(self, coefficients: Numbers) -> Numbers:
        # Centring makes a ridge the same whichever item is the reference.
        return _centred(self.table(coefficients))

    def _effects_gram(self, coefficients: Numbers) -> Numbers:
        if self.slots is None:
            return _centred(self.basis) @ self.basis.T * (self.placed.T @ self.placed)
        xp, items = coefficients.__array_namespace__(), self.slots.shape[1]
        place = xp.arange(len(coefficients))
        column = place // (items - 1)
        centring = xp.where(place[:, None] == place[None, :], 1 - 1 / items, -1 / items)
        return xp.where(column[:, None] == column[None, :], centring, 0).astype(coefficients.dtype)


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelledLinear(LabelledPredictor):
    """Which parameter belongs to which column and item.

    Attributes:
        columns: For each parameter, its column of the formula.
        basis: With item covariates, parameters × items; else None.
        item_mixing: Where ``basis`` holds item covariates made orthogonal, the user's
            parameters × these.
    """

    reference: int | None
    columns: np.ndarray
    item_labels: tuple[Hashable, ...]
    basis: np.ndarray | None
    item_mixing: np.ndarray | None = None

    @cached_property
    def function(self) -> Linear:
        if self.basis is not None:
            return Linear(None, self.basis, np.eye(len(self.encoding.columns))[:, self.columns])
        slots = np.arange(self.count, dtype=np.int32).reshape(-1, len(self.items) - 1)
        return Linear(np.insert(slots, self.reference or 0, slots.size, axis=1))

    @property
    def own_start(self) -> np.ndarray:
        return np.zeros(len(self.columns))

    def own_labels(self) -> list[Label]:
        names = (self.encoding.columns[at] for at in self.columns)
        return list(zip(names, self.item_labels, strict=True))

    def own_axes(self) -> Axes:
        if self.basis is not None:
            listed = pd.MultiIndex.from_tuples(self.own_labels(), names=["term", "item"])
            return {"coefficients": (listed,)}
        others = as_index(self.item_labels[: len(self.items) - 1], "item")
        return {"coefficients": (as_index(self.encoding.columns, "term"), others)}

    def own_terms(self) -> dict[str, list[int]]:
        terms = self.encoding.terms.items()
        return {term: np.flatnonzero(np.isin(self.columns, at)).tolist() for term, at in terms}

    @property
    def rows_at_once(self) -> None:
        return None

    def linearised(self, vector: np.ndarray, x: np.ndarray) -> Linearised:
        return Linearised(x, self._coefficients(vector), self.unit * self._jacobian())

    def largest_gap(self, vector: np.ndarray, x: np.ndarray) -> float:
        table, centre = self._coefficients(vector), x.mean(axis=0)
        return np.ptp(centre @ table) + np.abs(x - centre).max(axis=0) @ np.ptp(table, axis=1)

    def shifting(self, constant: np.ndarray) -> np.ndarray:
        return np.r_[constant[self.columns], np.zeros(len(self.extras), dtype=bool)]

    def shifts(self, marked: np.ndarray) -> np.ndarray:
        shape = len(self.encoding.columns), len(self.items), np.count_nonzero(marked)
        return self._jacobian()[:, np.flatnonzero(marked)].toarray().reshape(shape)

    def contains(self, smaller: LabelledPredictor, x: np.ndarray, own_x: np.ndarray) -> bool:
        mapping = np.linalg.lstsq(own_x, x)[0]
        if not (smaller.function._is_linear and _close(own_x @ mapping, x, x)):
            return False
        if self.basis is None:
            return True
        probe = np.random.default_rng(0).standard_normal(smaller.size)
        wanted = mapping @ smaller.linearised(probe, x).values
        for column, row in enumerate(wanted):
            basis = np.vstack([self.basis[self.columns == column], np.ones(len(row))])
            if not _close(np.linalg.lstsq(basis.T, row)[0] @ basis, row, wanted):
                return False
        return True

    def freer_columns(self, varying: np.ndarray) -> np.ndarray:
        starts = np.flatnonzero(np.diff(self.columns, prepend=-1))
        freer = varying[starts][:, None] >= varying[starts]
        if self.basis is None:
            return freer
        designs, free = np.split(self.basis, starts[1:]), len(self.items) - 1
        return freer & [[len(a) == free or np.array_equal(a, b) for b in designs] for a in designs]

    @property
    def covariate_effects(self) -> np.ndarray:
        return np.flatnonzero(self.columns)

    @property
    def free_terms(self) -> list[str]:
        full = np.bincount(self.columns) == len(self.items) - 1
        return [term for term, at in self.encoding.terms.items() if full[list(at)].all()]

    def facts(self) -> dict[str, str]:
        if self.basis is None:
            return {}
        properties = (str(name) for name in self.item_labels if name not in self.items)
        return {"Item covariates": ", ".join(dict.fromkeys(properties))}

    @property
    def origin(self) -> str:
        return "" if self.reference is None else f", relative to {self.items[self.reference]}"

    def _coefficients(self, vector: np.ndarray) -> np.ndarray:
        return self.unit * self.function.table(vector[: self.count])

    def _jacobian(self) -> "csr_array":
        """The derivative of the flattened table. It is sparse, as automatic derivatives are not."""
        from scipy import sparse

        items = len(self.items)
        if self.basis is None:
            places = np.flatnonzero(self.function.slots.ravel() < self.count)
            parameters, values = np.arange(len(places)), np.ones(len(places))
        else:
            parameters, own = np.nonzero(self.basis)
            places, values = self.columns[parameters] * items + own, self.basis[parameters, own]
        shape = len(self.encoding.columns) * items, self.size
        return sparse.csr_array((values, (places, parameters)), shape=shape)

    @property
    def _taken_names(self) -> tuple[str, ...]:
        return OWN_NAMES

    def _multipliers(self, largest: np.ndarray) -> np.ndarray:
        own = largest[self.columns]
        return own if self.basis is None else own * np.abs(self.basis).max(axis=1)

    def _own_block(self) -> "csr_array | np.ndarray | None":
        if not self.encoding.rebased and self.item_mixing is None:
            return None
        from scipy import sparse

        mixing = self.encoding.working_basis
        if self.basis is None:
            return sparse.kron(mixing, sparse.eye_array(len(self.items) - 1), format="csr")
        places = [np.flatnonzero(self.columns == column) for column in range(len(mixing))]
        effects = _centred(self.basis)
        matrix = np.zeros((len(effects), len(effects)))
        for taken, taker in np.argwhere(mixing):
            own, other = effects[places[taken]], effects[places[taker]]
            equal = np.array_equal(own, other)
            same = np.eye(len(own)) if equal else np.linalg.lstsq(own.T, other.T)[0]
            matrix[np.ix_(places[taken], places[taker])] = mixing[taken, taker] * same
        return matrix if self.item_mixing is None else self.item_mixing @ matrix


def _centred(by_item: Numbers) -> Numbers:
    return by_item - by_item.mean(axis=1, keepdims=True)


def _close(one: np.ndarray, other: np.ndarray, scale: np.ndarray) -> bool:
    return bool(np.abs(one - other).max() <= 1e-7 * np.abs(scale).max())
