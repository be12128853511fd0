"""Aldrich–McKelvey scaling: stimuli and respondents on one scale, corrected for its use."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankjax.data.frames import Table, Weights, as_frame
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, quote, warn
from rankjax.inference.report import Report
from rankjax.inference.runtime import Device, Precision, Runtime, bucket, compute, pad_rows
from rankjax.kernels import aldrich_mckelvey as kernel
from rankjax.scaling import answers as reading
from rankjax.scaling.answers import Items, Missing, ScaleAnswers, WeightKind
from rankjax.scaling.axes import directions, left_positions
from rankjax.scaling.programs import fit_placements
from rankjax.scaling.replicates import Scaling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rankjax.survey import Design

_TITLE = "Aldrich–McKelvey scaling"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AldrichMcKelvey(Scaling):
    """Stimuli and respondents on one scale. ``params`` holds the stimuli.

    Attributes:
        respondents: Under the caller's index, with NaN where left out: the ``intercept`` and
            ``weight`` that map a respondent's placements to the common scale, the
            ``ideal_point`` to which they map the self-placement (if there is one), and
            ``information``, the placements' correlation with the stimuli, or 0 if it is negative.
        n_negative: The respondents with a negative weight, who see the scale backwards.
        r2: The respondents' mean squared correlation with the stimuli.
        fit: Aldrich and McKelvey's measure of the variance of the scaled perceptions,
            (1 − r2) / (r2² × stimuli). Zero is perfect.
        eigenvalues: The share of the standardised placements' variance in each direction.
    """

    respondents: pd.DataFrame
    n_negative: int
    r2: float
    fit: float
    eigenvalues: pd.Series

    @property
    def stimuli(self) -> pd.Series:
        """The stimuli's positions, with mean zero and unit length."""
        return self.params.rename("position")

    def plot(self, *, level: float = 0.95) -> "Figure":
        """Draw the stimuli with their intervals, over the density of the ideal points."""
        from rankjax.plots import space

        points = None
        if "ideal_point" in self.respondents:
            rows = self.respondents[self._answers.kept].assign(count=self._answers.weights)
            points = rows[rows["ideal_point"].notna() & (rows["count"] > 0)]
        return space.stimuli({"Position": self.tidy(level=level)}, level, points)

    def _refitted(
        self, runtime: Runtime, values: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return _refit(self.params.to_numpy(), runtime, values, weights)

    def _report(self) -> Report:
        table = self.stimuli.to_frame() if self._covariance is None else self.tidy()
        return Report(self._title, self._facts, {"Stimuli": table}, self.notes)


def aldrich_mckelvey(
    frame: Table,
    *,
    items: Items = None,
    self_placement: Hashable | None = None,
    left: Hashable | None = None,
    missing: Missing = None,
    weights: Weights = None,
    weight_kind: WeightKind = None,
    design: "Design | None" = None,
    device: Device = None,
    precision: Precision = None,
) -> AldrichMcKelvey:
    """Put stimuli and respondents on one scale, though each respondent shifts and stretches it.

    Only respondents who place every stimulus, and not all at one point, are used. For missing
    placements or more dimensions, see ``basic_space_transpose``.

    Args:
        frame: A row a respondent and a column a stimulus.
        items: The stimuli's columns. By default all but the self-placement and the weights.
        self_placement: The column in which respondents place themselves.
        left: A stimulus that is to be negative. Otherwise the result runs as the answers'
            scale does on average.
        missing: Codes that mean no answer, besides NaN: a list, or a mapping from columns to lists.
        weights: A column name or one number a row.
        weight_kind: ``"counts"`` of respondents, or ``"sampling"`` weights, which are scaled to
            average 1. By default whole numbers are counts, with a warning if errors hang on it.
        design: A survey design, for its weights and its standard errors.
        device: Where to compute; see ``rankjax.using``.
        precision: ``"float64"`` or ``"float32"``.
    """
    frame = as_frame(frame)
    if not isinstance(self_placement, Hashable):
        raise DataError(f"self_placement must name one column, not {quote(self_placement)}.")
    names = reading.choose_items(frame, items, weights, self_placement, least=3)
    positions = left_positions(left, names, 1)
    missing = reading.missing_codes(frame, missing)
    values = reading.read_scales(frame, names, missing)
    incomplete = reading.count_answers(values) < len(names)
    constant = reading.one_value(values) & ~incomplete
    with compute(device, precision) as runtime:
        reading.require_one_process(runtime, _TITLE)
        reading.refuse_empty_columns(runtime, values, names)
        answers = reading.select_rows(
            runtime,
            frame,
            names,
            values,
            {"did not place every stimulus": incomplete, "gave one value throughout": constant},
            missing=missing,
            weights=weights,
            weight_kind=weight_kind,
            design=design,
            remedy="basic_space_transpose can use incomplete placements.",
        )
        rows = runtime.put_rows((answers.weights, answers.values))
        stimuli, eigenvalues, parameters = runtime.run(fit_placements, *rows)
        intercepts, slopes, correlations = (part[: len(answers.weights)] for part in parameters)
        lean = answers.weights @ correlations / answers.total
        (sign,) = directions(stimuli[:, None], positions, lean)
        # Rounding must not decide on which side an exactly uncorrelated respondent falls.
        related = sign * (np.abs(correlations) > 16 * np.finfo(runtime.dtype).eps)
        # The regressions shrink by r2 on average. Undoing that puts respondents and stimuli on
        # one scale: the mean of the mapped placements is then the stimuli themselves.
        r2 = float(eigenvalues[0])
        table = {"intercept": related * intercepts / r2, "weight": related * slopes / r2}
        notes = [*answers.notes, *_cautions(eigenvalues, sign * lean, left)]
        if self_placement is not None:
            own = reading.read_scales(frame, [self_placement], missing)[answers.kept, 0]
            table["ideal_point"] = table["intercept"] + table["weight"] * own
            if unplaced := np.isnan(own).sum():
                notes.append(f"{unplaced:,} respondents gave no self-placement or ideal point.")
        table["information"] = np.maximum(related * correlations, 0)
        negative = int((table["weight"] < 0).sum())
        fit = max(1 - r2, 0) / (r2**2 * len(names))
        facts = {
            "Negative weights": f"{negative:,}",
            "Fit": f"{fit:.4f} (0 is perfect); mean r² {r2:.4f}",
            "Scale": "the stimuli have mean 0 and length 1",
        }
        params = pd.Series(sign * stimuli, index=answers.items.rename("item"), name="estimate")
        return AldrichMcKelvey(
            params=params,
            n_obs=answers.n_obs,
            n_dropped=answers.n_dropped,
            respondents=answers.spread(np.column_stack(list(table.values())), table),
            n_constant=int(constant.sum()),
            n_negative=negative,
            r2=r2,
            fit=fit,
            eigenvalues=pd.Series(eigenvalues[:-1], range(1, len(names)), name="eigenvalue"),
            notes=tuple(notes),
            _title=_TITLE,
            _facts=facts,
            _answers=answers,
        )._with_errors(runtime, partial(_influence, answers, params))


def _cautions(eigenvalues: np.ndarray, lean: float, left: Hashable | None) -> list[str]:
    if eigenvalues[0] - eigenvalues[1] < 1e-6:
        raise DataError(
            "Two orderings of the stimuli fit the placements equally well, so there is no one "
            "scale. Add respondents, or use basic_space_transpose with dims=2."
        )
    if lean > -1e-6:
        return []
    message = (
        f"With left={quote(left)} the result runs against the answers' own scale, so a negative "
        "weight and zero information mark the respondents who agree with the majority. Name a "
        "stimulus from the other end to keep their usual meaning."
    )
    return [warn(message)]


def _refit(
    target: np.ndarray, runtime: Runtime, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    rows = bucket(len(values))
    stimuli, _ = runtime.map(
        kernel.stimuli,
        pad_rows(weights.T, rows).T,
        pad_rows(values, rows),
        item_bytes=16 * rows * values.shape[1],
        vectorize=True,
        steady=True,
    )
    return stimuli * np.where(stimuli @ target < 0, -1, 1)[:, None], np.ones(len(weights), bool)


def _influence(answers: ScaleAnswers, params: pd.Series) -> np.ndarray:
    """Differentiate the leading eigenvector by each row's weight, on the design's own scale."""
    weights = UsedRows.of(answers.index, design=answers.design).weights[answers.kept]
    rows = answers.values - answers.values.mean(axis=1, keepdims=True)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    eigenvalues, vectors = np.linalg.eigh((rows * weights[:, None]).T @ rows)
    others = vectors[:, :-1]
    resolvent = others / (eigenvalues[-1] - eigenvalues[:-1]) @ others.T
    return (rows @ params.to_numpy())[:, None] * (rows @ resolvent)
