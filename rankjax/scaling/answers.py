"""From a table of scale answers to the checked matrix that the scaling methods fit."""

import numbers
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from rankjax.data.frames import (
    Weights,
    as_names,
    check_choice,
    numeric_column,
    require_columns,
    row_weights,
    weight_columns,
)
from rankjax.data.readers.identifiers import warn_of_other_roles
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, DeviceError, listing, quote, warn
from rankjax.inference.report import format_count
from rankjax.runtime.computing import Runtime

if TYPE_CHECKING:
    from rankjax.survey import Design

MAX_ITEMS = 1_000
"""The most issues or stimuli."""

Items = Iterable[Hashable] | None
Missing = Any
"""One code or a list of codes for every column, or a mapping from columns to their codes."""

WeightKind = Literal["counts", "sampling"] | None
"""What weights stand for. With None, whole numbers are counts and others sampling weights."""

_LARGEST_VALUE = 1e9  # fourth powers of the answers must stay finite in float32
_SAME_ERRORS = 1.05  # the ratio within which the two kinds of weight give the same errors


@dataclass(frozen=True)
class ScaleAnswers:
    """The rows that a fit uses. Totals cover all processes; arrays hold this process's rows."""

    values: np.ndarray  # (n, m), NaN in the gaps
    weights: np.ndarray  # (n,)
    kept: np.ndarray  # marks these rows among the caller's
    index: pd.Index  # the caller's rows
    items: pd.Index
    missing: Missing
    design: "Design | None"
    counted: bool  # whether the weights are counts of respondents
    split: bool  # whether other processes hold further rows
    n_obs: int
    n_dropped: int
    total: float  # of the weights
    notes: tuple[str, ...]
    weight_guess: str = ""  # what to warn of, where a guess at the weights' kind sets the errors

    def spread(self, rows: np.ndarray, columns: Iterable[Hashable]) -> pd.DataFrame:
        """Put one row a fitted respondent under the caller's index, with NaN for the others."""
        full = np.full((len(self.kept), rows.shape[1]), np.nan)
        full[self.kept] = rows
        return pd.DataFrame(full, index=self.index, columns=pd.Index(columns), copy=False)

    def reproduced(self, fitted: np.ndarray, keep_observed: bool) -> pd.DataFrame:
        """Label fitted answers (n, m). With ``keep_observed`` they fill only the gaps."""
        if keep_observed:
            fitted = np.where(np.isnan(self.values), fitted, self.values)
        return self.spread(fitted, self.items)

    def whole(self, runtime: Runtime) -> "ScaleAnswers":
        """Return the answers with the rows of every process."""
        if not self.split:
            return self
        values, weights = zip(*runtime.gather((self.values, self.weights)), strict=True)
        return replace(self, values=np.concatenate(values), weights=np.concatenate(weights))

    def facts(self) -> dict[str, str]:
        """Describe the rows and their weights for a summary."""
        facts = {"Respondents": f"{self.n_obs:,} ({self.n_dropped:,} left out)"}
        if self.design is not None:
            facts["Weights"] = "the design's, scaled to average 1"
        elif not self.counted:
            facts["Weights"] = "sampling weights, scaled to average 1"
        elif self.total != self.n_obs:
            facts["Weights"] = f"counts, {format_count(self.total)} in all"
        if self.weight_guess:
            facts["Weights"] += " (a guess, which weight_kind= settles)"
        return facts


def choose_items(
    frame: pd.DataFrame, items: Items, weights: Weights, other: Any = None, *, least: int = 2
) -> list[Hashable]:
    """Return the columns to scale: by default all but the weights and any that ``other`` names."""
    taken = require_columns(frame, weight_columns(frame, weights) + [other] * _is_name(other))
    if items is None:
        names = [name for name in frame.columns if name not in taken]
        warn_of_other_roles(frame, names[:MAX_ITEMS])
    else:
        names = require_columns(frame, items)
        if both := [name for name in names if name in taken]:
            raise DataError(f"The column {listing(both)} has another use. Take it out of items.")
    if len(names) < least:
        raise DataError(f"This needs {least} or more columns to scale, but got {len(names)}.")
    if len(names) > MAX_ITEMS:
        raise DataError(
            f"{len(names):,} columns are past the limit of {MAX_ITEMS:,}. Put the respondents "
            "in the rows, or choose fewer columns with items=."
        )
    return names


def missing_codes(frame: pd.DataFrame, missing: Missing) -> dict[Hashable, list[Hashable]]:
    """Return the codes of each column that has some."""

    def checked(given: object) -> list[Any]:
        codes = [code for code in as_names(given) if code is not None and code is not pd.NA]
        if strange := [code for code in codes if not isinstance(code, numbers.Real | str)]:
            raise DataError(f"A missing code is a number or a text, not {listing(strange)}.")
        return codes

    if isinstance(missing, Mapping):
        return {name: checked(missing[name]) for name in require_columns(frame, list(missing))}
    return dict.fromkeys(frame.columns, checked(missing))


def read_scales(
    frame: pd.DataFrame, items: list[Hashable], missing: dict[Hashable, list[Any]]
) -> np.ndarray:
    """Return the columns as an (n, m) matrix with NaN for gaps and missing codes."""
    values = np.empty((len(frame), len(items)), order="F")
    for name, target in zip(items, values.T, strict=True):
        column, codes = frame[name], missing.get(name, [])
        if texts := [code for code in codes if isinstance(code, str)]:
            column = column.astype(object).mask(column.isin(texts))
            codes = [*codes, *pd.to_numeric(pd.Series(texts), errors="coerce")]
        target[:] = numeric_column(column, "a number or one of the codes in missing=")
        gaps = np.zeros(len(target), dtype=bool)
        for code in codes:
            if not isinstance(code, str):
                gaps |= target == code
        np.putmask(target, gaps, np.nan)
        if np.fmax.reduce(np.abs(target)) > _LARGEST_VALUE:
            row = int(np.nanargmax(np.abs(target)))
            raise DataError(
                f"Row {quote(frame.index[row])}, column {quote(name)} holds {target[row]:g}, "
                "which is too large for a scale. List it in missing=, or rescale the column."
            )
    return values


def select_rows(
    runtime: Runtime,
    frame: pd.DataFrame,
    items: list[Hashable],
    values: np.ndarray,
    reasons: Mapping[str, np.ndarray],
    *,
    missing: Missing,
    weights: Weights,
    weight_kind: WeightKind,
    design: "Design | None",
    remedy: str,
) -> ScaleAnswers:
    """Leave out the rows that ``reasons`` mark, warn once of them, and scale the weights."""
    check_weight_kind(weight_kind, weights)
    rows = UsedRows.of(
        frame.index, None if weights is None else row_weights(frame, weights), design
    )
    if design is not None:
        require_one_process(runtime, "A fit with design=")
        _refuse_weight_column(items, values, rows.weights)
    lost = []
    for marked in reasons.values():
        lost.append(np.count_nonzero(marked & rows.kept))
        rows = rows.without(marked, None)  # one warning below counts the rows of all processes
    kept, own = rows.kept, rows.take(rows.weights)
    tally = [len(own), rows.n_obs, rows.total, own @ own, np.count_nonzero(own % 1), *lost]
    if any(theirs != items for theirs in runtime.gather(items)):
        raise DataError("The processes hold different columns. Pass the same items= to each.")
    n_kept, n_obs, total, squares, fractional, *lost = np.sum(runtime.gather(tally), axis=0)
    causes = " and ".join(f"{n:,.0f} {why}" for why, n in zip(reasons, lost, strict=True) if n)
    if not n_obs:
        raise DataError(f"No respondent with a positive weight is left: {causes}. {remedy}")
    notes = []
    if causes:
        first = "" if kept.all() else f" (the first is row {quote(frame.index[kept.argmin()])})"
        count = f"{sum(lost):,.0f} of {n_kept + sum(lost):,.0f}"
        notes.append(warn(f"{count} respondents were left out{first}: {causes}. {remedy}"))
    if n_obs < n_kept:
        notes.append(f"Respondents with a weight of zero ({n_kept - n_obs:,.0f}) are not counted.")
    guessed = design is None and weight_kind is None
    counted = not fractional if guessed else weight_kind == "counts"
    if counted and total < 2 <= n_obs:
        raise DataError(
            f"As counts, the weights stand for {total:g} respondents. Use weight_kind='sampling'."
        )
    return ScaleAnswers(
        values=values if kept.all() else np.compress(kept, values.T, axis=1).T,
        weights=own if counted else own * (n_obs / total),
        kept=kept,
        index=frame.index,
        items=pd.Index(items, tupleize_cols=False),
        missing=missing,
        design=design,
        counted=counted,
        split=runtime.spans_processes,
        n_obs=int(n_obs),
        n_dropped=int(sum(lost)),
        total=float(total if counted else n_obs),
        notes=tuple(notes),
        weight_guess=_weight_guess(counted, total, squares) if guessed else "",
    )


def check_weight_kind(weight_kind: WeightKind, weights: Weights) -> None:
    """Refuse a kind that is unknown, or that has no weights to describe."""
    check_choice("weight_kind", weight_kind, (None, "counts", "sampling"))
    if weight_kind is not None and weights is None:
        raise DataError(
            "weight_kind= describes weights=, which were not given. Leave it out; a design's "
            "weights are always sampling weights."
        )


def count_answers(values: np.ndarray) -> np.ndarray:
    """Return the number of entries in each row."""
    return np.add.reduce(values == values, axis=1, dtype=np.int16)


def one_value(values: np.ndarray) -> np.ndarray:
    """Mark the rows whose entries are all equal."""
    return np.fmin.reduce(values, axis=1) == np.fmax.reduce(values, axis=1)


def refuse_empty_columns(runtime: Runtime, values: np.ndarray, items: list[Hashable]) -> None:
    """Refuse columns without any answer, before they can cost other columns their rows."""
    empty = np.all(runtime.gather(np.isnan(values).all(axis=0)), axis=0)
    if empty.any():
        raise DataError(
            f"Column {listing(items[at] for at in np.flatnonzero(empty))} has no answers. Leave "
            "it out with items=, or check the codes in missing=."
        )


def check_columns(
    runtime: Runtime, answers: ScaleAnswers, least: int, *, allow_constant: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Refuse thin, constant and unlinked columns. Returns each one's count and range."""
    values, items = answers.values, answers.items
    if not answers.weights.all():
        values = values[answers.weights > 0]
    observed = values == values
    counts = np.sum(runtime.gather(np.count_nonzero(observed, axis=0)), axis=0)
    if (counts < least).any():
        at = int(counts.argmin())
        raise DataError(
            f"Column {quote(items[at])} has {counts[at]} answers among the respondents who are "
            f"kept, and needs {least}. Leave it out with items=, or lower dims or min_answers."
        )
    low = np.min(runtime.gather(np.fmin.reduce(values, axis=0, initial=np.inf)), axis=0)
    high = np.max(runtime.gather(np.fmax.reduce(values, axis=0, initial=-np.inf)), axis=0)
    if not allow_constant and (low == high).any():
        at = int((low == high).argmax())
        raise DataError(
            f"Column {quote(items[at])} is constant: every answer is {low[at]:g}, which says "
            "nothing about where respondents stand. Leave it out with items=."
        )
    if not any(runtime.gather(bool(observed.all(axis=1).any()))):
        present = observed.astype(np.float32)
        _refuse_blocks(np.sum(runtime.gather(present.T @ present), axis=0) > 0, items)
    return counts, np.stack([low, high])


def require_one_process(runtime: Runtime, what: str) -> None:
    """Refuse to run on rows that are split among processes."""
    if runtime.spans_processes:
        raise DeviceError(f"{what} needs all rows in one process. Pass device=jax.local_devices().")


def _is_name(value: Any) -> bool:
    return value is not None and np.ndim(value) == 0


def _weight_guess(counted: bool, total: float, squares: float) -> str:
    """Say how the errors hang on the guess; nothing where both kinds give about the same."""
    # Variances go as 1 / Σw for counts, and as Σw² / (Σw)² for sampling weights.
    ratio = np.sqrt(squares / total) ** (1 if counted else -1)
    if 1 / _SAME_ERRORS < ratio < _SAME_ERRORS:
        return ""
    reason, taken, other = "are not all whole numbers", "sampling weights", "counts"
    if counted:
        reason, taken, other = "are whole numbers", f"counts of {total:,.0f} respondents", taken
    return (
        f"The weights {reason}, so they were taken for {taken}. As {other} they would give "
        f"standard errors about {ratio:.3g} times these, relative to the estimates. Say which they "
        "are, with weight_kind='counts' or weight_kind='sampling'."
    )


def _refuse_weight_column(items: list[Hashable], values: np.ndarray, weights: np.ndarray) -> None:
    for name, column in zip(items, values.T, strict=True):
        if np.array_equal(column, weights):
            raise DataError(
                f"Column {quote(name)} holds the design's weights, so it is not a scale. Name the "
                "scales with items=."
            )


def _refuse_blocks(together: np.ndarray, items: pd.Index) -> None:
    reached = together[0]
    while not np.array_equal(wider := together[reached].any(axis=0), reached):
        reached = wider
    if not reached.all():
        raise DataError(
            f"No respondent links the columns {listing(items[reached])} to "
            f"{listing(items[~reached])}, so the blocks share no space. Fit each block alone, or "
            "add respondents who answered some of both."
        )
