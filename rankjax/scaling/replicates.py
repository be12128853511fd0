"""Standard errors of a scaling, from refits under bootstrap or survey-design weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from rankjax.data.frames import check_choice, check_count
from rankjax.errors import DataError, warn
from rankjax.inference.estimate import Estimate
from rankjax.inference.progress import progress
from rankjax.inference.runtime import Device, Precision, Runtime, compute
from rankjax.inference.wald import critical_value
from rankjax.scaling.answers import Answers

MAX_DRAWS = 100_000
"""The most bootstrap draws."""
MAX_PARAMETERS = 4_000
"""The most parameters whose covariance is estimated."""
MAX_DRAWN_VALUES = 50_000_000
"""The most draws × parameters."""
DEFAULT_DRAWS = 200

_MOST_DRAWS_AT_ONCE = 512

Refit = Callable[[Runtime, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the answers (n, m) and weights (R, n) to aligned parameters (R, p), NaN where a fit
fails, and whether each fit converged (R,)."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScalingBootstrap(Estimate):
    """A scaling's parameters with bootstrap errors; the ``statistic`` of ``tidy`` is a t-value.

    Attributes:
        draws: A row a successful draw and a column a parameter, aligned with the full fit.
        n_failed: The draws that could not be fitted, and are left out.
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
    _answers: Answers
    _refit: Refit
    _precision: Precision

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
        parts = self.params, self._title, self._answers, self._refit
        return resample(*parts, draws, seed, device, precision or self._precision)

    def _with_bootstrap(self, bootstrap: ScalingBootstrap) -> Self:
        facts = {**self._facts, "Standard errors": f"bootstrap of {bootstrap._facts['Draws']}"}
        notes = self.notes + bootstrap.notes
        return replace(self, notes=notes, _covariance=bootstrap._cov, _facts=facts)


def scope(answers: Answers, device: Device, precision: Precision) -> Any:
    """Enter ``compute``, on all processes if the answers are split among them."""
    return compute("all" if answers.split else device, precision)


def shared_fields(
    runtime: Runtime,
    params: pd.Series,
    title: str,
    facts: dict[str, str],
    answers: Answers,
    refit: Refit,
    influence: Callable[[], np.ndarray] | None = None,
) -> dict[str, Any]:
    """Return the fields of a ``Scaling``. A design's covariance is computed here and now."""
    precision: Any = runtime.dtype.name
    fields = {"params": params, "n_obs": answers.n_obs, "n_dropped": answers.n_dropped}
    fields |= {"_title": title, "_answers": answers, "_refit": refit, "_precision": precision}
    if answers.design is None:
        errors = f"on request, from {DEFAULT_DRAWS} bootstrap draws"
        fields["_covariance"] = partial(_default_covariance, params, answers, refit, precision)
    else:
        from rankjax.survey.fits import design_covariance

        _check_parameters(params)
        found = design_covariance(
            answers.design,
            params.to_numpy(),
            groups=np.where(answers.kept, np.cumsum(answers.kept) - 1, -1),
            influence=influence,
            refit=lambda weights: _refit_scaled(runtime, answers, refit, weights)[0],
        )
        errors = found.description
        fields |= {"_covariance": found.cov, "design_df": found.df}
    return fields | {"_facts": answers.facts() | facts | {"Standard errors": errors}}


def resample(
    params: pd.Series,
    title: str,
    answers: Answers,
    refit: Refit,
    draws: int,
    seed: int,
    device: Device,
    precision: Precision,
) -> ScalingBootstrap:
    """Run the bootstrap."""
    if answers.design is not None:
        raise DataError(
            "This bootstrap would ignore the survey design. The fit's own se and tidy() use it; "
            "for a design-based bootstrap, fit with design.replicate('bootstrap')."
        )
    _check_parameters(params)
    draws = check_count("draws", draws, 2, min(MAX_DRAWS, MAX_DRAWN_VALUES // len(params)))
    generator = np.random.default_rng(check_count("seed", seed, 0))
    with scope(answers, device, precision) as runtime:
        answers = answers.whole(runtime)
        affordable = runtime.memory // (32 * len(answers.weights))
        size = max(min(affordable, _MOST_DRAWS_AT_ONCE), len(runtime.devices))
        parts = [
            _refit_scaled(runtime, answers, refit, _draw(generator, answers, min(size, draws - at)))
            for at in progress(range(0, draws, size), "Bootstrap")
        ]
    values, converged = (np.concatenate(part) for part in zip(*parts, strict=True))
    fitted = np.isfinite(values).all(axis=1)
    values, failed, unfinished = values[fitted], int((~fitted).sum()), (fitted & ~converged).sum()
    cause = "a column kept too few answers, or a dimension vanished"
    if len(values) < 2:
        raise DataError(f"The bootstrap draws could not be fitted: {cause}. Fit fewer dims.")
    notes = []
    if failed:
        notes.append(f"{failed:,} of {draws:,} draws were left out, since {cause}.")
    if unfinished:
        notes.append(f"{unfinished:,} draws stopped at max_iterations, and are kept as they were.")
    deviations = values - params.to_numpy()
    return ScalingBootstrap(
        params=params,
        draws=pd.DataFrame(values, columns=params.index).rename_axis("draw"),
        n_failed=failed,
        notes=(warn(" ".join(notes)),) if notes else (),
        _covariance=deviations.T @ deviations / len(values),
        _title=f"{title}: bootstrap",
        _facts=answers.facts() | {"Draws": f"{len(values):,} (seed {seed}), aligned with the fit"},
    )


def _draw(generator: np.random.Generator, answers: Answers, count: int) -> np.ndarray:
    weights = answers.weights
    if answers.counted:
        return generator.multinomial(round(answers.total), weights / answers.total, size=count)
    present = weights > 0
    return generator.multinomial(present.sum(), present / present.sum(), size=count) * weights


def _refit_scaled(
    runtime: Runtime, answers: Answers, refit: Refit, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    # Coordinates grow with the sum of the weights, which must not count as sampling error.
    totals = weights.sum(axis=1, keepdims=True)
    scaled = weights * (answers.total / np.where(totals > 0, totals, np.inf))
    values, converged = refit(runtime, answers.values, scaled)
    return np.where(totals > 0, values, np.nan), converged


def _default_covariance(
    params: pd.Series, answers: Answers, refit: Refit, precision: Precision
) -> np.ndarray:
    return resample(params, "", answers, refit, DEFAULT_DRAWS, 0, None, precision)._cov


def _check_parameters(params: pd.Series) -> None:
    if len(params) > MAX_PARAMETERS:
        raise DataError(
            f"Standard errors for {len(params):,} parameters are past the limit of "
            f"{MAX_PARAMETERS:,}. Fit fewer columns or dimensions."
        )
