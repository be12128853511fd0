"""Weight, drop and merge the caller's rows: the first steps of every method."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar, runtime_checkable

import numpy as np
import pandas as pd

from rankjax.data.frames import complete_rows, select_columns
from rankjax.data.grouping import combine_codes
from rankjax.errors import DataError, Message, quote, warn

_Rowwise = TypeVar("_Rowwise", np.ndarray, pd.DataFrame, pd.Series)


@runtime_checkable
class WeightSource(Protocol):
    """A survey design, as the packages below ``survey`` know it."""

    def _weights_of(self, index: pd.Index) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class MergedRows:
    """Equal rows, each taken once.

    Attributes:
        groups: For each of the caller's rows its merged row, or -1 if it was left out.
        first: For each merged row its first row among those kept.
        weights: Each merged row's sum of weights.
    """

    groups: np.ndarray
    first: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class UsedRows:
    """The caller's rows with their weights, and which of them a method keeps.

    Attributes:
        unit: What the weights were divided by.
        notes: What was left out, and why.
        sampled: Whether the weights are a design's, and so are no counts of rows.
    """

    index: pd.Index
    weights: np.ndarray
    kept: np.ndarray
    unit: float = 1.0
    notes: tuple[str, ...] = ()
    sampled: bool = False

    @classmethod
    def of(
        cls, index: pd.Index, own: np.ndarray | None = None, design: WeightSource | None = None
    ) -> Self:
        """Start from all rows, weighted by the design, else by their own weights, else equally."""
        if design is not None:
            if not isinstance(design, WeightSource):
                raise DataError(
                    f"design must be a rankjax.Design, not {type(design).__name__}. Build one with "
                    "rankjax.Design(frame, weights=..., strata=..., clusters=...)."
                )
            if own is not None:
                raise DataError(
                    "Both the data and the design have weights. Give them to the design only."
                )
            own = design._weights_of(index)
        weights = np.ones(len(index)) if own is None else own
        return cls(index, weights, np.ones(len(index), bool), sampled=design is not None)

    @property
    def n_obs(self) -> int:
        """The number of rows that count: those kept that have weight."""
        return int(np.count_nonzero(self.take(self.weights)))

    @property
    def n_dropped(self) -> int:
        """The number of rows left out."""
        return len(self.kept) - int(np.count_nonzero(self.kept))

    @property
    def total(self) -> float:
        """The sum of the kept rows' weights."""
        return float(self.take(self.weights).sum())

    def take(self, values: _Rowwise) -> _Rowwise:
        """Return the kept rows of anything that has the caller's rows."""
        return values if self.kept.all() else values[self.kept]

    def in_units_of(self, unit: float) -> Self:
        """Divide the weights, for example by their mean."""
        return replace(self, weights=self.weights / unit, unit=self.unit * float(unit))

    def averaging_one(self) -> Self:
        """Scale the weights to average one over the rows that count."""
        return self.in_units_of(self.total / self.n_obs) if self.total > 0 else self

    def complete(self, frame: pd.DataFrame, columns: Sequence[Hashable]) -> Self:
        """Leave out, with a warning, the rows that have a gap in one of the columns."""
        if not len(columns):
            return self
        kept = self.kept.copy()
        kept[self.kept], notes = complete_rows(self.take(select_columns(frame, columns)), columns)
        return replace(self, kept=kept, notes=(*self.notes, *notes))

    def without(self, marked: np.ndarray, cause: str | None, remedy: str = "") -> Self:
        """Leave out more rows, warning "because <cause>". None is for rows already warned of."""
        lost, notes = marked & self.kept, self.notes
        if cause is not None and lost.any():
            message = (
                f"{lost.sum():,} of {len(lost):,} rows were left out because {cause} (the first is "
                f"row {quote(self.index[lost.argmax()])}). {remedy}"
            )
            notes += (warn(message.rstrip()),)
        return replace(self, kept=self.kept & ~lost, notes=notes)

    def without_weightless(self, marked: np.ndarray | bool = True) -> Self:
        """Leave out those of the marked rows that have no weight. That needs no warning."""
        lost = marked & self.kept & (self.weights == 0)
        if not lost.any():
            return self
        note = (
            f"Rows with a weight of zero ({lost.sum():,}) were left out, since some hold values "
            "that the fit cannot take. They get no predictions."
        )
        return replace(self, kept=self.kept & ~lost, notes=(*self.notes, note))

    def counted(self) -> Self:
        """End the dropping: refuse if no weight is left, and note the rows that have none."""
        weightless = len(self.kept) - self.n_dropped - self.n_obs
        if weightless == len(self.kept) - self.n_dropped:
            raise DataError("Every usable row has a weight of zero. Some must be positive.")
        note = f"Rows with a weight of zero ({weightless:,}) are not counted."
        return replace(self, notes=(*self.notes, note)) if weightless else self

    @property
    def weighting_effect(self) -> float:
        """The factor by which variances grow if the weights are sampling weights (Kish)."""
        weights = self.take(self.weights)
        return float(weights @ weights / weights.sum())

    def frequency_notes(self) -> list[str]:
        """Warn of fractional weights that count as frequencies, if that makes errors too small."""
        ratio = np.sqrt(self.weighting_effect)
        if ratio < 1.05 or not (self.take(self.weights) % 1).any():
            return []
        message = (
            "The standard errors count a weight of 2 as two rows, but the weights are not whole "
            f"numbers. If they are sampling weights, the standard errors should be about "
            f"{ratio:.3g} times as large: "
            + Message("give the weights to a Design, and pass design=.", "pass --weights.")
        )
        return [warn(message)]

    def merge(self, columns: Iterable[tuple[np.ndarray, int]]) -> MergedRows:
        """Merge the kept rows that agree in all columns of codes, each given with its levels."""
        weights = self.take(self.weights)
        merged, first = combine_codes(columns, len(weights))
        return MergedRows(self.spread(merged, -1), first, np.bincount(merged, weights))

    def spread(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Undo ``take``, with ``fill`` in the rows left out."""
        if len(values) == len(self.kept):
            return values
        whole = np.full((len(self.kept), *values.shape[1:]), fill, np.result_type(values, fill))
        whole[self.kept] = values
        return whole
