"""The best approximation of lower rank to a matrix with gaps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankjax.data.frames import Table, as_frame, check_count
from rankjax.inference.report import Report, Result
from rankjax.kernels.basic_space import Method
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute
from rankjax.scaling import answers as reading
from rankjax.scaling.answers import Missing
from rankjax.scaling.axes import dimension_names, directions
from rankjax.scaling.factors import cautions, solve
from rankjax.scaling.space_setup import prepare


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EckartYoung(Result):
    """A matrix's approximation U·diag(singular_values)·V′.

    Attributes:
        rows: U, under the caller's index; NaN for rows left out.
        columns: V.
        singular_values: One a dimension.
        n_obs: The rows that were used.
        n_dropped: The rows with too few entries.
        converged: Whether the fit that filled the gaps ran to its end.
        notes: Everything that was warned of.
    """

    rows: pd.DataFrame
    columns: pd.DataFrame
    singular_values: pd.Series
    n_obs: int
    n_dropped: int
    converged: bool
    notes: tuple[str, ...]

    @property
    def approximation(self) -> pd.DataFrame:
        """The matrix of lower rank, labelled as the original and without its gaps."""
        return (self.rows * self.singular_values.to_numpy()) @ self.columns.T

    def tidy(self) -> pd.DataFrame:
        """Return a row a dimension, with its singular value."""
        return self.singular_values.to_frame()

    def _report(self) -> Report:
        shape = f"{self.n_obs:,} rows ({self.n_dropped:,} left out) × {len(self.columns):,} columns"
        return Report(
            "Eckart–Young approximation", {"Matrix": shape}, {"": self.tidy()}, self.notes
        )


@recorded
def eckart_young(
    matrix: Table,
    dims: int,
    *,
    missing: Missing = None,
    min_answers: int | None = None,
    method: Method = "poole",
    keep_observed: bool = True,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> EckartYoung:
    """Approximate any matrix with gaps by one of rank ``dims``.

    A basic space fills the gaps, and the singular value decomposition of the result is cut to
    ``dims`` terms. Without gaps, that is the exact Eckart–Young approximation.

    Args:
        matrix: A table or a two-dimensional array, with NaN in its gaps.
        dims: The rank.
        missing: Further codes for a gap: a list, or a mapping from columns to lists.
        min_answers: The entries that a row needs to be kept. By default ``dims + 2``.
        method: How to fit the basic space; see ``basic_space``.
        keep_observed: With False, decompose the fitted ΨW′ + 1c′ throughout, as Poole does.
        max_iterations: The most sweeps of ``"converged"`` and ``"shrunk"``.
        tolerance: The relative change at which they stop.
        device: Where to compute; see ``rankjax.using``.
        precision: ``"float64"`` or ``"float32"``.
    """
    frame, dims = as_frame(matrix, "matrix"), check_count("dims", dims)
    with compute(device, precision) as runtime:
        reading.require_one_process(runtime, "The Eckart–Young approximation")
        setup = prepare(
            runtime,
            frame,
            dims=dims,
            items=None,
            missing=missing,
            min_answers=min_answers,
            method=method,
            weights=None,
            max_iterations=max_iterations,
            tolerance=tolerance,
            any_matrix=True,
        )
        answers, converged = setup.answers, True
        filled, gaps, notes = answers.values, np.isnan(answers.values), list(answers.notes)
        if gaps.any() or not keep_observed:
            nested = solve(runtime, setup)
            notes = cautions(runtime, setup, nested)[0]
            filled = np.where(gaps | (not keep_observed), nested.sizes[-1].fitted(), filled)
            converged = bool(nested.sizes[-1].raw.converged)
    rows, singular, columns = np.linalg.svd(filled, full_matrices=False)
    signs, names = directions(columns[:dims].T, []), dimension_names(dims)
    index = pd.RangeIndex(1, dims + 1, name="dimension")
    return EckartYoung(
        rows=answers.spread(rows[:, :dims] * signs, names),
        columns=pd.DataFrame(columns[:dims].T * signs, index=answers.items, columns=names),
        singular_values=pd.Series(singular[:dims], index=index, name="singular_value"),
        n_obs=answers.n_obs,
        n_dropped=answers.n_dropped,
        converged=converged,
        notes=tuple(notes),
    )
