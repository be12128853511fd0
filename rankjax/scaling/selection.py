"""Choose the number of basic dimensions by how well each predicts held-out answers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankjax.data.frames import Table, Weights, as_frame, check_count
from rankjax.errors import ConvergenceWarning, DataError, quote, warn
from rankjax.inference.report import Report, Result
from rankjax.kernels.basic_space import Method
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute
from rankjax.runtime.padding import close_bucket, pad_rows
from rankjax.scaling import answers as reading
from rankjax.scaling.answers import Items, Missing, WeightKind
from rankjax.scaling.programs import held_out_errors
from rankjax.scaling.space_setup import SpaceSetup, prepare, working_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_FOLDS = 100
"""The most folds."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DimsSelection(Result):
    """The held-out error of basic spaces of each size.

    Attributes:
        table: A row a number of dimensions, from 0 (the issues' means): the held-out ``rmse``,
            and ``se``, the standard error over the folds of its excess over the lowest.
        dims: The fewest dimensions whose excess is within that standard error.
        n_obs: The respondents who were used.
        n_dropped: Those who were left out.
        notes: Everything that was warned of, and other reasons for caution.
    """

    table: pd.DataFrame
    dims: int
    n_obs: int
    n_dropped: int
    notes: tuple[str, ...]
    _facts: dict[str, str]

    def tidy(self) -> pd.DataFrame:
        """Return ``table``."""
        return self.table

    def plot(self) -> "Figure":
        """Draw the held-out error against the number of dimensions."""
        from rankjax.plots import space

        return space.held_out(self.table, self.dims)

    def _report(self) -> Report:
        return Report("Choice of basic dimensions", self._facts, {"": self.table}, self.notes)


@recorded
def select_dims(
    frame: Table,
    dims: int | None = None,
    *,
    items: Items = None,
    missing: Missing = None,
    min_answers: int | None = None,
    method: Method = "shrunk",
    weights: Weights = None,
    weight_kind: WeightKind = None,
    folds: int = 10,
    seed: int = 0,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> DimsSelection:
    """Cross-validate basic spaces of up to ``dims`` dimensions.

    Each respondent's answers are dealt among the folds, and each fold is predicted from the rest.

    Args:
        frame: A row a respondent and a column an issue scale.
        dims: The most dimensions to try. By default 4, or what the columns allow.
        items: The columns to scale. By default all but the weights.
        missing: Codes that mean no answer, besides NaN: a list, or a mapping from columns to lists.
        min_answers: The answers that a respondent needs to be kept. By default ``dims + 2``.
        method: As in ``basic_space``. Least squares overfits respondents with few answers, so
            ``"poole"`` and ``"converged"`` favour fewer dimensions than the data hold.
        weights: A column name or one number a row.
        weight_kind: As in ``basic_space``. The held-out errors do not depend on it.
        folds: The number of folds.
        seed: The seed of the dealing.
        max_iterations: The most sweeps of ``"converged"`` and ``"shrunk"``.
        tolerance: The relative change at which they stop (1e-6).
        device: Where to compute; ``"all"`` spreads the folds over the devices.
        precision: ``"float64"`` or ``"float32"``.
    """
    frame, folds = as_frame(frame), check_count("folds", folds, 2, MAX_FOLDS)
    names = reading.choose_items(frame, items, weights, least=3)
    if tolerance is None and method != "poole":
        tolerance = 1e-6  # far finer than the folds' own noise
    with compute(device, precision) as runtime:
        reading.require_one_process(runtime, "The choice of dimensions")
        setup = prepare(
            runtime,
            frame,
            dims=min(4, len(names) - 2) if dims is None else dims,
            items=names,
            missing=missing,
            min_answers=min_answers,
            method=method,
            weights=weights,
            weight_kind=weight_kind,
            max_iterations=max_iterations,
            tolerance=tolerance,
        )
        answers, dealt = setup.answers, _deal(setup, folds, check_count("seed", seed, 0))
        rows = close_bucket(len(answers.weights))
        errors, converged = runtime.map(
            held_out_errors,
            np.arange(folds) + 1,
            *(pad_rows(part, rows) for part in (dealt, answers.values, answers.weights)),
            setup.rule.stop,
            item_bytes=working_bytes(rows, len(names), setup.dims),
            steady=True,
            dims=setup.dims,
            method=method,
        )
    sizes = np.array([answers.weights @ (dealt == fold + 1).sum(axis=1) for fold in range(folds)])
    if not sizes.all():
        raise DataError(f"There are too few answers for {folds} folds. Use fewer folds.")
    rmse = np.sqrt(errors.sum(axis=0) / sizes.sum())
    by_fold = np.sqrt(errors / sizes[:, None])
    se = (by_fold - by_fold[:, [rmse.argmin()]]).std(axis=0, ddof=1) / np.sqrt(folds)
    chosen, notes = int((rmse - rmse.min() <= se).argmax()), list(answers.notes)
    if not converged.all():
        message = f"{(~converged).sum()} of {converged.size} fits stopped at max_iterations."
        notes.append(warn(f"{message} Raise it, or try fewer dims.", ConvergenceWarning))
    if chosen == setup.dims:
        notes.append("The largest size tried is the best, so a larger one may be better still.")
    facts = {"Method": f"{method}, in {folds} folds (seed {seed})", "Chosen": f"dims={chosen}"}
    return DimsSelection(
        table=pd.DataFrame({"rmse": rmse, "se": se}).rename_axis("dims"),
        dims=chosen,
        n_obs=answers.n_obs,
        n_dropped=answers.n_dropped,
        notes=tuple(notes),
        _facts=answers.facts() | facts,
    )


def _deal(setup: SpaceSetup, folds: int, seed: int) -> np.ndarray:
    """Number each answer's fold from 1, and the gaps 0. A row's answers are spread evenly."""
    gaps, generator = np.isnan(setup.answers.values), np.random.default_rng(seed)
    order = (generator.random(gaps.shape, np.float32) + 2 * gaps).argsort(axis=1)
    first = generator.integers(folds, size=(len(gaps), 1))
    dealt = np.empty(gaps.shape, dtype=np.int8)
    np.put_along_axis(dealt, order, (first + np.arange(gaps.shape[1])) % folds + 1, axis=1)
    dealt[gaps] = 0
    weighted = dealt[setup.answers.weights > 0]
    most = np.max([(weighted == fold + 1).sum(axis=0) for fold in range(folds)], axis=0)
    if (thin := setup.counts - most <= setup.dims).any():
        raise DataError(
            f"Column {quote(setup.answers.items[thin.argmax()])} has too few answers to hold "
            "some out. Leave it out with items=, or lower dims."
        )
    return dealt
