"""The checked options and data of a basic-space fit, plain or transposed, and its refits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankjax.data.frames import Table, Weights, as_frame, check_choice, check_count, check_fraction
from rankjax.errors import DataError
from rankjax.kernels.basic_space import MAX_VOTERS, Method
from rankjax.runtime.batching import stacked_batches
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import close_bucket, pad_rows
from rankjax.scaling import answers as reading
from rankjax.scaling import programs
from rankjax.scaling.answers import Items, Missing, ScaleAnswers, WeightKind
from rankjax.scaling.axes import Left, balance, left_positions, rotate_onto

if TYPE_CHECKING:
    from rankjax.survey import Design

MAX_DIMS = 12
"""The most dimensions."""
MAX_ITERATIONS = 10_000_000
"""The largest ``max_iterations``."""

_DEFAULT_ITERATIONS = 2_000
_PACK = 16
_MOST_PACKED_ROWS = 16_384


@dataclass(frozen=True)
class SweepRule:
    """How to fit, apart from the number of dimensions."""

    method: Method
    transposed: bool
    stop: tuple[int, float]


@dataclass(frozen=True)
class SpaceSetup:
    """Everything that was checked before a fit."""

    answers: ScaleAnswers
    rule: SweepRule
    dims: int
    min_answers: int
    left: list[int | None]
    counts: np.ndarray  # (m,) the answers in each column
    limits: np.ndarray  # (2, m) each column's least and greatest answer
    entries: float  # the weighted number of answers
    n_constant: int

    def df(self, dims: int) -> float:
        """Return the residual degrees of freedom: entries, less coordinates and constants."""
        rows, columns = self.answers.total, len(self.counts)
        constants = rows if self.rule.transposed else columns
        return self.entries - dims * (rows + columns) - constants


def prepare(
    runtime: Runtime,
    table: Table,
    *,
    dims: int,
    items: Items,
    missing: Missing,
    min_answers: int | None,
    method: Method,
    weights: Weights,
    weight_kind: WeightKind = None,
    design: "Design | None" = None,
    left: Left = None,
    max_iterations: int | None,
    tolerance: float | None,
    transposed: bool = False,
    any_matrix: bool = False,
) -> SpaceSetup:
    """Check the options, read the table and choose its rows. ``any_matrix`` lets it be constant."""
    frame = as_frame(table)
    check_choice("method", method, ("poole", "converged", "shrunk")[: 3 - transposed])
    rule = SweepRule(method, transposed, _stop(runtime, method, max_iterations, tolerance))
    names = reading.choose_items(frame, items, weights, least=2 + transposed)
    dims = check_count("dims", dims, 1, MAX_DIMS)
    most = len(names) - 1 - transposed
    if dims > most:
        raise DataError(f"{dims} dimensions are too many for {len(names)} columns: at most {most}.")
    if min_answers is None:
        min_answers = min(dims + 2, len(names))
    least = 1 if method == "shrunk" else dims + transposed
    min_answers = check_count("min_answers", min_answers, least, len(names))
    positions = left_positions(left, names, dims)
    missing = reading.missing_codes(frame, missing)
    values = reading.read_scales(frame, names, missing)
    reading.refuse_empty_columns(runtime, values, names)
    answered = reading.count_answers(values)
    answers = reading.select_rows(
        runtime,
        frame,
        names,
        values,
        {f"gave fewer than {min_answers} answers": answered < min_answers},
        missing=missing,
        weights=weights,
        weight_kind=weight_kind,
        design=design,
        remedy="min_answers sets how many are needed.",
    )
    counts, limits = reading.check_columns(
        runtime, answers, dims + 1, allow_constant=transposed or any_matrix
    )
    constant = np.count_nonzero(reading.one_value(answers.values) & (answered[answers.kept] > 1))
    sums = np.sum(runtime.gather([answers.weights @ answered[answers.kept], constant]), axis=0)
    setup = SpaceSetup(
        answers, rule, dims, min_answers, positions, counts, limits, sums[0], int(sums[1])
    )
    if setup.df(dims) <= 0 and method != "shrunk" and not any_matrix:
        raise DataError(
            f"{dims} dimensions are too many: {setup.entries:,.0f} answers would have to fix "
            f"{setup.entries - setup.df(dims):,.0f} parameters. Lower dims."
        )
    return setup


def refit(
    rule: SweepRule,
    target: np.ndarray,
    signs: np.ndarray | None,
    guess: np.ndarray,
    runtime: Runtime,
    values: np.ndarray,
    weights: np.ndarray,
    *,
    unit: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Refit under each row of ``weights``, and rotate the items' coordinates onto ``target``.

    Holding the starting ``signs`` keeps a design's replicates free of jumps, which a jackknife
    would magnify. The methods that converge start from the full fit's items, ``guess``, so that
    they keep to its optimum. With ``unit``, transposed stimuli come back at unit length.
    """
    dims, rows = target.shape[1], close_bucket(len(values))
    # An accelerator vectorises single refits. A CPU takes small ones a pack to a call.
    pack = _PACK if runtime.devices[0].platform == "cpu" and rows <= _MOST_PACKED_ROWS else 1
    packs = runtime.map(
        programs.refit,
        stacked_batches(pad_rows(weights.T, rows).T, pack),
        pad_rows(values, rows),
        *((signs, None) if rule.method == "poole" else (None, guess)),
        rule.stop,
        item_bytes=working_bytes(rows, values.shape[1], dims, rule.transposed),
        steady=True,
        dims=dims,
        method=rule.method,
        transposed=rule.transposed,
    )
    fits = programs.Decomposition(*(np.concatenate(part)[: len(weights)] for part in packs))
    items = fits.issues[:, -dims:].mT
    if rule.transposed:
        items = items - items.mean(axis=1, keepdims=True)
    singular, _, onto_items = balance(fits.scatter, items)
    coordinates = items @ onto_items
    if rule.transposed and unit:
        coordinates /= np.sqrt(singular)[:, None]
    parameters = rotate_onto(coordinates, target).mT.reshape(len(weights), -1)
    if not rule.transposed:
        constants = fits.issues[:, 0] + (items @ fits.mean[:, :, None])[..., 0]
        parameters = np.hstack([constants, parameters])
    return np.where(fits.fewest[:, None] > dims, parameters, np.nan), fits.converged


def working_bytes(rows: int, columns: int, dims: int, transposed: bool = False) -> int:
    """Estimate the memory that one fit takes on a device."""
    voters = min(rows, MAX_VOTERS) if transposed else columns
    return 8 * (rows * (4 * columns + (dims + 2) ** 2) + 3 * voters**2)


def _stop(
    runtime: Runtime, method: str, max_iterations: int | None, tolerance: float | None
) -> tuple[int, float]:
    if method == "poole" and (max_iterations is not None or tolerance is not None):
        raise DataError(
            "method='poole' runs a fixed schedule, so it takes no max_iterations or tolerance. "
            "Leave them out, or use method='converged'."
        )
    if tolerance is not None:
        check_fraction("tolerance", tolerance)
    if max_iterations is None:
        max_iterations = _DEFAULT_ITERATIONS
    most = check_count("max_iterations", max_iterations, 1, MAX_ITERATIONS)
    return most, float(tolerance or runtime.tolerance)


def fit_table(setup: SpaceSetup, sse: np.ndarray, total: float, noise: np.ndarray) -> pd.DataFrame:
    """Tabulate each size's error. ``total`` is the sum of squares about the grand mean."""
    dims = np.arange(len(sse)) + 1
    if setup.rule.method != "shrunk":
        noise = sse / np.array([setup.df(size) for size in dims.tolist()])
    table = np.column_stack([sse, 1 - sse / total, np.sqrt(noise)])
    return pd.DataFrame(table, index=pd.Index(dims, name="dims"), columns=["sse", "r2", "se"])
