"""Standard errors of a scaling, from refits under bootstrap or survey-design weights."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from rankjax.data.frames import check_choice, check_count
from rankjax.errors import DataError, Message, listing, warn
from rankjax.inference.estimate import Estimate
from rankjax.inference.joint import ClusterTotals
from rankjax.inference.replicates import Failures, refit_replicates
from rankjax.inference.wald import critical_value
from rankjax.recipes import recorded
from rankjax.runtime.batching import batch_size, slices
from rankjax.runtime.computing import ComputeChoice, Device, Precision, Runtime, current_choice
from rankjax.runtime.progress import progress
from rankjax.scaling.answers import ScaleAnswers

MAX_DRAWS = 100_000
"""The most bootstrap draws."""
MAX_PARAMETERS = 4_000
"""The most parameters whose covariance is estimated."""
MAX_DRAWN_VALUES = 50_000_000
"""The most draws × parameters."""
DEFAULT_DRAWS = 200

_MOST_DRAWS_AT_ONCE = 512
_FEW_ANSWERS = 12

Refit = Callable[[Runtime, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the answers (n, m) and weights (R, n) to aligned parameters (R, p), NaN where a fit
fails, and whether each fit converged (R,)."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScalingBootstrap(Estimate):
    """A scaling's parameters with bootstrap standard errors. ``tidy`` gives t statistics.

    Attributes:
        draws: A row a successful draw and a column a parameter, aligned with the full fit.
        n_failed: The draws that have no finite or converged fit, and are left out.
    """

    draws: pd.DataFrame
    n_failed: int

    def conf_int(
        self, level: float = 0.95, *, method: Literal["normal", "percentile"] = "normal"
    ) -> pd.DataFrame:
        """Return intervals from the standard errors, or from the percentiles of the draws."""
        check_choice("method", method, ("normal", "percentile"))
        if method == "normal":
            return super().conf_int(level)
        critical_value(level)  # refuses a bad level
        ends = self.draws.quantile([(1 - level) / 2, (1 + level) / 2])
        return ends.T.set_axis(["lower", "upper"], axis=1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scaling(Estimate):
    """What the results of the scaling methods share.

    ``se``, ``cov``, ``tidy`` and ``test`` use the survey design if there is one. Otherwise they
    use ``bootstrap()`` with its defaults, which runs when one of them is first asked for.

    Attributes:
        n_obs: The respondents who were fitted.
        n_dropped: Those who were left out.
        n_constant: Those who gave one value throughout.
    """

    n_obs: int
    n_dropped: int
    n_constant: int
    _answers: ScaleAnswers
    _choice: ComputeChoice = field(default_factory=ComputeChoice)

    @recorded
    def bootstrap(
        self,
        draws: int = DEFAULT_DRAWS,
        *,
        seed: int = 0,
        device: Device = None,
        precision: Precision = None,
    ) -> ScalingBootstrap:
        """Resample the respondents, refit, and rotate each refit onto this one.

        As in Poole's program, deviations are taken from this fit and not from the draws' mean.

        Args:
            draws: The number of resamples.
            seed: The seed of the resampling.
            device: Where to compute; ``"all"`` spreads the draws over the devices.
            precision: By default that of the fit.
        """
        return self._resample(self.params, self._refitted, draws, seed, device, precision)

    def _scope(
        self, device: Device = None, precision: Precision = None
    ) -> AbstractContextManager[Runtime]:
        """Compute as the fit did; on all processes if the answers are split among them."""
        return self._choice.compute("all" if self._answers.split else device, precision)

    def _refitted(
        self, runtime: Runtime, values: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refit as a ``Refit`` does."""
        raise NotImplementedError

    def _resample(
        self,
        params: pd.Series,
        refit: Refit,
        draws: int,
        seed: int,
        device: Device,
        precision: Precision,
    ) -> ScalingBootstrap:
        with self._scope(device, precision) as runtime:
            return _resample(runtime, params, self._title, self._answers, refit, draws, seed)

    def _compute_covariance(self) -> np.ndarray:
        return self.bootstrap()._cov

    def _cluster_totals(self) -> ClusterTotals | None:
        if self._totals is None and self._answers.design is None:
            return _drawn_totals(self._cov, DEFAULT_DRAWS, self._answers)
        return self._totals

    def _with_errors(
        self, runtime: Runtime, influence: Callable[[], np.ndarray] | None = None
    ) -> Self:
        """Compute a design's covariance here and now; the bootstrap's waits for a request."""
        answers, facts = self._answers, self._answers.facts() | dict(self._facts)
        if answers.design is None:
            when = Message("on request", "printed with --draws; in --json and --out")
            facts["Standard errors"] = when + f", from {DEFAULT_DRAWS} bootstrap draws"
            return replace(self, _facts=facts, _choice=current_choice())
        from rankjax.scaling.item_clusters import limited_by_items
        from rankjax.survey.fits import design_covariance

        _check_parameters(self.params)
        refit = _ScaledRefit(runtime, answers, self._refitted)
        found = design_covariance(
            answers.design,
            self.params.to_numpy(),
            groups=np.where(answers.kept, np.cumsum(answers.kept) - 1, -1),
            influence=influence,
            refit=refit,
            labels=self.params.index,
        )
        if influence is None:
            found = limited_by_items(found, answers)
        notes = [*self.notes, *found.notes]
        notes += map(warn, filter(None, [_unstable_note(self.params, found.cov)]))
        if (lacking := refit.lacking.any(axis=0)).any():
            names = listing(answers.items[lacking])
            notes.append(warn(f"The replicates that failed have the fewest answers to {names}."))
        return replace(
            self,
            design_df=found.df,
            notes=tuple(notes),
            _covariance=found.cov,
            _degrees=found.degrees,
            _totals=found.totals,
            _facts=facts | {"Standard errors": found.description},
            _choice=current_choice(),
        )

    def _with_bootstrap(self, bootstrap: ScalingBootstrap) -> Self:
        facts = {**self._facts, "Standard errors": f"bootstrap of {bootstrap._facts['Draws']}"}
        notes = self.notes + bootstrap.notes
        return replace(
            self, notes=notes, _covariance=bootstrap._cov, _totals=bootstrap._totals, _facts=facts
        )


def _resample(
    runtime: Runtime,
    params: pd.Series,
    title: str,
    answers: ScaleAnswers,
    refit: Refit,
    draws: int,
    seed: int,
) -> ScalingBootstrap:
    if answers.design is not None:
        raise DataError(
            "This bootstrap would ignore the survey design. The fit's own se and tidy() use it; "
            "for a design-based bootstrap, fit with "
            + Message("design.replicate('bootstrap').", "--replicate bootstrap.")
        )
    _check_parameters(params)
    draws = check_count("draws", draws, 2, min(MAX_DRAWS, MAX_DRAWN_VALUES // len(params)))
    generator = np.random.default_rng(check_count("seed", seed, 0))
    answers = answers.whole(runtime)
    size = batch_size(len(answers.weights), runtime.floats, _MOST_DRAWS_AT_ONCE)
    runs = progress(slices(draws, max(size, len(runtime.devices))), "Bootstrap")
    scaled = _ScaledRefit(runtime, answers, refit)
    values, _ = refit_replicates((_draw(generator, answers, run) for run in runs), scaled)
    failed, lacking = np.isnan(values).any(axis=1), scaled.lacking
    values = values[~failed]
    if len(values) < 2:
        raise DataError(
            "The bootstrap draws could not be fitted: a column kept too few answers, a dimension "
            "vanished, or they did not converge. Fit fewer dims, or raise max_iterations."
        )
    # A draw that lacks a column is blamed on that column's parameters, and otherwise on all.
    blamed = np.tile(lacking, len(params) // len(answers.items))
    failures = Failures(blamed | (failed & ~lacking.any(axis=1))[:, None])
    notes = [answers.weight_guess, *failures.notes(params.index, "draws"), _rare_note(answers)]
    deviations = values - params.to_numpy()
    cov = deviations.T @ deviations / len(values)
    notes.append(_unstable_note(params, cov))
    return ScalingBootstrap(
        params=params,
        draws=pd.DataFrame(values, columns=params.index).rename_axis("draw"),
        n_failed=failures.n_failed,
        notes=tuple(map(warn, filter(None, notes))),
        _covariance=cov,
        _totals=_drawn_totals(cov, len(values), answers),
        _title=f"{title}: bootstrap",
        _facts=answers.facts() | {"Draws": f"{len(values):,} (seed {seed}), aligned with the fit"},
    )


def _drawn_totals(cov: np.ndarray, draws: int, answers: ScaleAnswers) -> ClusterTotals:
    """A bootstrap's covariance has the noise both of its draws and of the respondents."""
    people = answers.total if answers.counted else answers.total**2 / (answers.weights**2).sum()
    return ClusterTotals.alike(cov, 1 / (1 / draws + 1 / people))


def _draw(generator: np.random.Generator, answers: ScaleAnswers, run: slice) -> np.ndarray:
    weights, count = answers.weights, run.stop - run.start
    if answers.counted:
        return generator.multinomial(round(answers.total), weights / answers.total, size=count)
    present = weights > 0
    return generator.multinomial(present.sum(), present / present.sum(), size=count) * weights


class _ScaledRefit:
    """Gives NaN where a fit fails, and marks the columns (R, m) to blame for it as ``lacking``."""

    def __init__(self, runtime: Runtime, answers: ScaleAnswers, refit: Refit) -> None:
        self.runtime, self.answers, self.refit = runtime, answers, refit
        self.lacking = np.zeros((0, len(answers.items)), dtype=bool)

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        # Coordinates grow with the sum of the weights, which must not count as sampling error.
        answers, totals = self.answers, weights.sum(axis=1, keepdims=True)
        scaled = weights * (answers.total / np.where(totals > 0, totals, np.inf))
        values, converged = self.refit(self.runtime, answers.values, scaled)
        failed = ~(converged & (totals[:, 0] > 0) & np.isfinite(values).all(axis=1))
        counts = (weights[failed] > 0).astype(np.float32) @ ~np.isnan(answers.values)
        lacking = np.zeros((len(weights), len(answers.items)), dtype=bool)
        lacking[failed] = (counts <= _FEW_ANSWERS) & (counts == counts.min(axis=1, keepdims=True))
        self.lacking = np.concatenate([self.lacking, lacking])
        return np.where(failed[:, None], np.nan, values)


def _rare_note(answers: ScaleAnswers) -> str:
    """Name the columns that few respondents answered, of whom a bootstrap makes too much."""
    people = answers.weights if answers.counted else 1.0 * (answers.weights > 0)
    counts = people @ ~np.isnan(answers.values)
    rare = (counts <= _FEW_ANSWERS) & (counts < answers.total / 2)
    if not rare.any():
        return ""
    return (
        f"At most {counts[rare].max():g} respondents answered {listing(answers.items[rare])}, so "
        "the bootstrap's standard errors for it are likely too small."
    )


def _unstable_note(params: pd.Series, cov: np.ndarray) -> str:
    """Name the dimensions whose errors are over half their length, which no rotation mends."""
    if params.index.nlevels == 1:
        return ""
    squares = pd.DataFrame({"errors": np.diag(cov), "values": params**2}).groupby(level=0).sum()
    unstable = squares.index[4 * squares["errors"] > squares["values"]].drop("c", errors="ignore")
    if unstable.empty:
        return ""
    return (
        f"The dimension {listing(unstable)} is so weak that another sample could find another in "
        "its place, so the intervals may be too short. Fit fewer dims."
    )


def _check_parameters(params: pd.Series) -> None:
    if len(params) > MAX_PARAMETERS:
        raise DataError(
            f"Standard errors for {len(params):,} parameters are past the limit of "
            f"{MAX_PARAMETERS:,}. Fit fewer columns or dimensions."
        )
