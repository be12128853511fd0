"""Aldrich–McKelvey scaling: stimuli and respondents on one scale, corrected for its use."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.frames import Table, Weights, as_frame, check_choice, check_count
from rankjax.data.rows import UsedRows
from rankjax.errors import ConvergenceWarning, DataError, quote, warn
from rankjax.inference.report import Extras, Report
from rankjax.kernels.aldrich_mckelvey import shrunk_scale
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, Runtime, compute
from rankjax.scaling import answers as reading
from rankjax.scaling import perception_lines as lines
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
            A shrunk fit adds ``ideal_point_se`` and ``n``, the stimuli placed.
        method: ``"classic"`` or ``"shrunk"``.
        n_negative: The respondents with a negative weight, who see the scale backwards.
        r2: The mean squared correlation with the stimuli, among the respondents who placed three
            or more, and not all at one point.
        fit: Aldrich and McKelvey's measure of the variance of the scaled perceptions,
            (1 − r2) / (r2² × stimuli). Zero is perfect.
        eigenvalues: The share of the standardised placements' variance in each direction; in a
            shrunk fit, of the centred placements'.
    """

    respondents: pd.DataFrame
    n_negative: int
    r2: float
    fit: float
    eigenvalues: pd.Series
    method: str = "classic"
    _lines: np.ndarray | None = None  # (2, n) the shrunk shifts and stretches

    @property
    def stimuli(self) -> pd.Series:
        """The stimuli's positions, with mean zero and unit length."""
        return self.params.rename("position")

    def predict(self, *, keep_observed: bool = False) -> pd.DataFrame:
        """Return where each respondent's own line puts the stimuli; NaN for those left out.

        Args:
            keep_observed: Whether to keep the placements that were given, and fill only the gaps.
        """
        values, stimuli = self._answers.values, self.params.to_numpy()
        own = (values.mean(axis=1), values @ stimuli) if self._lines is None else self._lines
        return self._answers.reproduced(own[0][:, None] + np.outer(own[1], stimuli), keep_observed)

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
        shrunk = self.method == "shrunk"
        return lines.refit_stimuli(runtime, values, weights, self.params.to_numpy(), shrunk)

    def _exports(self) -> Extras:
        """The tables and figures that the command writes, by the names of their files."""
        return Extras(tables={"stimuli": lambda: self.stimuli}, figures={"stimuli": self.plot})

    def _report(self) -> Report:
        table = self.stimuli.to_frame() if self._covariance is None else self._summary_table()
        return Report(self._title, self._facts, {"Stimuli": table}, self.notes)


@recorded
def aldrich_mckelvey(
    frame: Table,
    *,
    items: Items = None,
    self_placement: Hashable | None = None,
    method: Literal["classic", "shrunk"] = "classic",
    min_answers: int | None = None,
    left: Hashable | None = None,
    missing: Missing = None,
    weights: Weights = None,
    weight_kind: WeightKind = None,
    design: "Design | None" = None,
    device: Device = None,
    precision: Precision = None,
) -> AldrichMcKelvey:
    """Put stimuli and respondents on one scale, though each respondent shifts and stretches it.

    For more dimensions, see ``basic_space_transpose``.

    Args:
        frame: A row a respondent and a column a stimulus.
        items: The stimuli's columns. By default all but the self-placement and the weights.
        self_placement: The column in which respondents place themselves.
        method: ``"classic"`` uses only the respondents who place every stimulus, and not all at
            one point. ``"shrunk"`` keeps the others, and draws each respondent's shift and
            stretch towards everyone's, the more so the less their placements say.
        min_answers: For ``"shrunk"``, the placements that a respondent needs; by default 1.
        left: A stimulus that is to be negative. Otherwise the result runs as the answers'
            scale does on average.
        missing: Codes that mean no answer, besides NaN: a list, or a mapping from columns to lists.
        weights: A column name or one number a row.
        weight_kind: ``"counts"`` of respondents, or ``"sampling"`` weights, which are scaled to
            average 1. By default whole numbers are counts, with a warning if the standard errors
            hang on it.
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
    answered, constant = reading.count_answers(values), reading.one_value(values)
    check_choice("method", method, ("classic", "shrunk"))
    if method == "shrunk":
        least = check_count("min_answers", 1 if min_answers is None else min_answers, 1, len(names))
        reasons = {f"placed fewer than {least} of the stimuli": answered < least}
        remedy, constant = (
            "min_answers sets how many are needed.",
            constant & (answered >= max(least, 2)),
        )
    elif min_answers is None:
        incomplete, remedy = answered < len(names), "method='shrunk' keeps them."
        constant &= ~incomplete
        reasons = {
            "did not place every stimulus": incomplete,
            "gave one value throughout": constant,
        }
    else:
        raise DataError("min_answers applies only to method='shrunk', which allows gaps.")
    with compute(device, precision) as runtime:
        reading.require_one_process(runtime, _TITLE)
        reading.refuse_empty_columns(runtime, values, names)
        answers = reading.select_rows(
            runtime,
            frame,
            names,
            values,
            reasons,
            missing=missing,
            weights=weights,
            weight_kind=weight_kind,
            design=design,
            remedy=remedy,
        )
        own = None
        if self_placement is not None:
            own = reading.read_scales(frame, [self_placement], missing)[answers.kept, 0]
        found = (_shrunk if method == "shrunk" else _classic)(runtime, answers, positions, own)
        notes = [*answers.notes, *_cautions(found.eigenvalues, found.lean, left), *found.notes]
        if own is not None and (unplaced := np.isnan(own).sum()):
            notes.append(f"{unplaced:,} respondents gave no self-placement or ideal point.")
        negative = int(np.count_nonzero((found.table["weight"] < 0) * answers.weights))
        fit = max(1 - found.r2, 0) / (found.r2**2 * len(names))
        facts = found.facts | {
            "Negative weights": f"{negative:,}",
            "Fit": f"{fit:.4f} (0 is perfect); mean r² {found.r2:.4f}",
            "Scale": "the stimuli have mean 0 and length 1",
        }
        return AldrichMcKelvey(
            params=pd.Series(found.stimuli, index=answers.items.rename("item"), name="estimate"),
            n_obs=answers.n_obs,
            n_dropped=answers.n_dropped,
            respondents=answers.spread(np.column_stack(list(found.table.values())), found.table),
            n_constant=int(constant.sum()),
            n_negative=negative,
            r2=found.r2,
            fit=fit,
            eigenvalues=pd.Series(found.eigenvalues[:-1], range(1, len(names)), name="eigenvalue"),
            method=method,
            notes=tuple(notes),
            _title=_TITLE,
            _facts=facts,
            _answers=answers,
            _lines=found.lines,
        )._with_errors(
            runtime, partial(_influence, answers, found.stimuli) if method == "classic" else None
        )


class _CommonScale(NamedTuple):
    stimuli: np.ndarray
    table: dict[str, np.ndarray]  # the columns of ``respondents``
    r2: float
    eigenvalues: np.ndarray
    lean: float  # the respondents' mean correlation with the stimuli
    facts: dict[str, str]
    lines: np.ndarray | None = None
    notes: tuple[str, ...] = ()


def _classic(
    runtime: Runtime, answers: ScaleAnswers, left: list[int | None], own: np.ndarray | None
) -> _CommonScale:
    rows = runtime.put_rows((answers.weights, answers.values))
    stimuli, eigenvalues, parameters = runtime.run(fit_placements, *rows)
    intercepts, slopes, correlations = (part[: len(answers.weights)] for part in parameters)
    lean = answers.weights @ correlations / answers.total
    (sign,) = directions(stimuli[:, None], left, lean)
    # Rounding must not decide on which side an exactly uncorrelated respondent falls.
    related = sign * (np.abs(correlations) > 16 * np.finfo(runtime.dtype).eps)
    # The regressions shrink by r2 on average. Undoing that puts respondents and stimuli on
    # one scale: the mean of the mapped placements is then the stimuli themselves.
    r2 = float(eigenvalues[0])
    table = {"intercept": related * intercepts / r2, "weight": related * slopes / r2}
    if own is not None:
        table["ideal_point"] = table["intercept"] + table["weight"] * own
    table["information"] = np.maximum(related * correlations, 0)
    return _CommonScale(sign * stimuli, table, r2, eigenvalues, sign * lean, {})


def _shrunk(
    runtime: Runtime, answers: ScaleAnswers, left: list[int | None], own: np.ndarray | None
) -> _CommonScale:
    values, weights = answers.values, answers.weights
    reading.check_columns(runtime, answers, 2, allow_constant=True)
    answered = reading.count_answers(values)
    telling = (answered > 2) & ~reading.one_value(values)
    if not weights[telling].any():
        raise DataError(
            "No respondent placed three stimuli at different points, so no one's use of the "
            "scale can be checked. Look at the columns and the missing codes."
        )
    rows = runtime.put_rows((weights, values))
    fit = runtime.run(shrunk_scale, *rows, lines.MOST_SWEEPS, runtime.tolerance)
    correlations = lines.correlations(values, fit.positions) * telling
    lean, r2 = np.average([correlations, correlations**2], axis=1, weights=weights * telling)
    (sign,) = directions(fit.positions[:, None], left, lean)
    use = lines.ScaleUse(fit.means[:, : len(values)], fit.covariances[:, : len(values)], fit.noise)
    use, placed = use.reflected(sign), lines.Placed(0.0, 1 / len(answers.items), fit.noise)
    facts = {
        "Method": "shrunk (normal shifts and stretches, integrated out)",
        "Placements": f"{np.isnan(values).mean():.1%} missing; error {fit.noise**0.5:.4g}",
    }
    if own is not None:
        placed = lines.own_positions(use, own, weights, placed)
        facts["Ideal points"] = f"mean {placed.mean:z.4f}, true spread {placed.variance**0.5:.4f}"
    intercepts, slopes, errors = lines.inverse_lines(use, placed)
    table = {"intercept": intercepts, "weight": slopes}
    if own is not None:
        table["ideal_point"] = intercepts + slopes * own
        table["ideal_point_se"] = np.where(np.isnan(own), np.nan, errors)
    table |= {"information": np.maximum(sign * correlations, 0), "n": answered}
    message = (
        f"The fit had not converged after {lines.MOST_SWEEPS:,} sweeps, as when few respondents "
        "place several stimuli. Raise min_answers, or leave out rarely placed stimuli."
    )
    notes = () if fit.converged else (warn(message, ConvergenceWarning),)
    stimuli = sign * fit.positions
    return _CommonScale(
        stimuli, table, float(r2), fit.eigenvalues, sign * lean, facts, use.means, notes
    )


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


def _influence(answers: ScaleAnswers, stimuli: np.ndarray) -> np.ndarray:
    """A design wants the derivative by its own weights, which ``answers`` has rescaled."""
    weights = UsedRows.of(answers.index, design=answers.design).weights[answers.kept]
    return lines.classic_influence(answers.values, weights, stimuli)
