"""The result of any maximum-likelihood fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rankjax.data.frames import check_choice
from rankjax.errors import DataError, listing, warn
from rankjax.inference import overdispersion
from rankjax.inference.basis import users_cov
from rankjax.inference.cautions import singleton_note
from rankjax.inference.comparability import Comparability, uses_of
from rankjax.inference.constrained import contrast_ratios
from rankjax.inference.degrees_of_freedom import DegreesOfFreedom
from rankjax.inference.estimate import Estimate
from rankjax.inference.joint import ClusterTotals
from rankjax.inference.leverage import Sandwich
from rankjax.inference.model import CONDITIONAL, PSEUDO
from rankjax.inference.report import Report, format_count
from rankjax.inference.solved import Solution
from rankjax.inference.wald import Hypothesis, contrast_matrix

_KINDS = {
    "simulated": "simulated, by draws that follow each respondent's posterior",
    "swap": "swap pseudo-likelihood, which is consistent and needs no normaliser; no AIC or BIC",
    "pseudo": "pseudo-likelihood of each part of an answer given the rest; no AIC or BIC",
    "marginal": "pseudo-likelihood that takes the best and the worst as independent; no AIC or BIC",
    "approximate": "approximate: a closed form for the normaliser, corrected by simulation",
}


def no_likelihood(what: str, remedy: str, kind: str) -> DataError:
    """Return the refusal of something that a pseudo-likelihood of this ``kind`` cannot give."""
    name, other = {
        "swap": ("the swap", "likelihood='approximate'"),
        "marginal": ("the marginal", "the sequential or the joint model"),
    }.get(kind, ("a", "likelihood='exact'"))
    return DataError(
        f"{what} needs a true likelihood, and this fit maximises {name} pseudo-likelihood, "
        f"which has no normaliser. {remedy}, or refit with {other}."
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LikelihoodFit(Estimate):
    """Estimates that maximise a likelihood.

    Attributes:
        loglik: The log-likelihood, without any prior. Under a design it is a pseudo-likelihood
            whose weights average one. With a pseudo-``likelihood`` it is what was maximised,
            which is no log probability and compares with no other fit's.
        n_obs: The number of rows used, not counting those of weight zero.
        n_dropped: The number of rows left out; ``notes`` says why.
        total_weight: The weighted number of observations, which is the n of ``bic``.
        errors: What ``se`` and ``cov`` are: ``"hessian"``, ``"sandwich"``, ``"cr2"`` or
            ``"design"``.
    """

    loglik: float
    n_obs: int
    n_dropped: int
    total_weight: float
    converged: bool
    iterations: int
    errors: str
    _solution: Solution
    _weighting_effect: float | None = None  # only sampling weights without a design have one
    _plugged_in: str = ""  # what an earlier step estimated, and the Hessian takes as known
    _hessian_by_default: bool = False

    _SE_METHODS: ClassVar[tuple[str, ...]] = ("hessian", "sandwich", "cr2", "likelihood_ratio")

    @property
    def n_params(self) -> int:
        """The number of free parameters."""
        return int(self._solution.free.sum())

    @property
    def likelihood(self) -> str:
        """The kind of ``loglik``: ``"exact"``, ``"approximate"`` or ``"simulated"``.

        A pseudo-likelihood is ``"swap"``, ``"pseudo"`` or ``"marginal"``.
        """
        return self._solution.likelihood.kind

    @property
    def loglik_error(self) -> float:
        """The standard error of an approximate ``loglik``; AIC's and BIC's are twice that."""
        return self._solution.likelihood.error

    @property
    def aic(self) -> float:
        """Akaike's criterion: -2 loglik + 2 n_params.

        Sampling weights multiply the penalty by Σw² / Σw, as they do the gain from a needless term.
        """
        self._need_likelihood("AIC")
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion: -2 loglik + n_params · ln(n). Sampling weights act as on ``aic``.

        Its n is ``total_weight``, or for rankings the respondents, however many answers each gave.
        """
        self._need_likelihood("BIC")
        return self._criterion(float(np.log(self._sample_size)))

    def standard_errors(self, method: str = "hessian", *, terms: Hypothesis = None) -> pd.Series:
        """Return standard errors by any method, whichever one ``se`` holds.

        Args:
            method: ``"hessian"`` inverts the observed information. ``"sandwich"`` is robust to a
                wrong model and to dependence within respondents, and ``"cr2"`` corrects it for
                few respondents. ``"likelihood_ratio"`` refits with each parameter at zero, and
                returns the standard error whose Wald test equals that likelihood-ratio test. For
                mixtures, ``"em"`` gives those of EM's last step, which are too small because they
                take the classes as known.
            terms: The terms or parameters wanted, named as for ``test``; by default all.
        """
        check_choice("method", method, self._SE_METHODS)
        self._refuse_under_design(f"The {method} method")
        robust = method in ("sandwich", "cr2")
        if not robust and self.likelihood in (CONDITIONAL if method == "hessian" else PSEUDO):
            raise no_likelihood(f"The {method} method", "Use the sandwich", self.likelihood)
        if not robust and self._plugged_in:
            warn(
                f"The {method} method takes {self._plugged_in} as known, so these standard errors "
                "are too small. Use .se or the cr2 method."
            )
        index = self.params.index
        chosen = np.arange(len(index))
        if terms is not None:
            chosen = np.flatnonzero(contrast_matrix(terms, index, self._terms)[0].any(axis=0))
        if method == "likelihood_ratio":
            values = self._likelihood_ratio_se(chosen)
        else:
            own = method == self.errors
            cov = self._working._cov if own else self._covariance_by(method)
            values = np.sqrt(np.diag(users_cov(self._basis, cov)))[chosen]
        return pd.Series(values, index=index[chosen], name="se")

    def _compute_covariance(self) -> np.ndarray:
        return self._covariance_by(self.errors)

    def _covariance_by(self, method: str) -> np.ndarray:
        if method in ("hessian", "em"):
            return self._solution.em_cov() if method == "em" else self._solution.hessian_cov()
        return (self._own_sandwich if method == self.errors else self._sandwich(method)).cov

    def _cluster_degrees(self) -> DegreesOfFreedom | None:
        return self._own_sandwich.degrees if self._waiting else self._degrees

    def _cluster_totals(self) -> ClusterTotals | None:
        return self._own_sandwich.totals if self._waiting else self._totals

    @property
    def _waiting(self) -> bool:
        return self._covariance is None and self.errors != "hessian"

    @property
    def _has_reference(self) -> bool:
        return self.params.index.nlevels > 1

    @cached_property
    def _own_sandwich(self) -> Sandwich:
        return self._sandwich(self.errors)

    def _sandwich(self, method: str) -> Sandwich:
        found = self._solution.sandwich(corrected=method == "cr2")
        if found.singleton.any():
            warn(singleton_note(self.params.index[found.singleton], "respondent"))
        return found

    @cached_property
    def _unasked_sandwich(self) -> Sandwich | None:
        """The sandwich by which to judge a default Hessian, where it is cheap."""
        # One of several processes may print alone, and would wait for the others.
        wanted = self._hessian_by_default and self.converged and jax.process_count() == 1
        if not (wanted and self._solution.has_cheap_sandwich):
            return None
        try:
            return self._solution.sandwich(curved=False)
        except DataError:  # a loaded fit that lacks its user's function
            return None

    def _confirm(self, pvalue: float, contrasts: np.ndarray, value: ArrayLike = 0.0) -> None:
        if not overdispersion.in_doubt(pvalue) or (found := self._unasked_sandwich) is None:
            return
        robust = Estimate(params=self.params, _basis=self._basis, _covariance=found.cov)
        robust = replace(robust, _degrees=found.degrees, _totals=found.totals)
        try:
            other = robust.test(contrasts, value=value).pvalue
        except DataError:  # fewer distinct answers than contrasts
            return
        if other > overdispersion.TOLERATED_LEVEL:
            warn(overdispersion.disagreement(other))

    def _likelihood_ratio_se(self, chosen: np.ndarray) -> np.ndarray:
        solution, basis = self._solution, self._basis
        sizes = np.abs(self.params.to_numpy()[chosen])
        se = np.sqrt(np.diag(users_cov(basis, solution.hessian_cov())))[chosen]
        # Next to zero the ratio is lost in rounding, and its limit is the Hessian's standard error.
        far = np.flatnonzero(sizes > 0.01 * se)
        if basis is None:
            ratios = solution.likelihood_ratios(chosen[far]) if len(far) else np.ones(0)
        else:
            ratios = contrast_ratios(solution, basis.matrix[chosen[far]].toarray())
        failed = ~(ratios > 0)
        if failed.any():
            warn(
                f"With {listing(self.params.index[chosen[far[failed]]], 3)} held at zero, the "
                "refit failed or did not fit worse, so its likelihood-ratio standard error is "
                "NaN. Use the Hessian's for it."
            )
        se[far] = sizes[far] / np.sqrt(np.where(failed, np.nan, ratios))
        return se

    def _criterion(self, penalty: float) -> float:
        return -2 * self.loglik + penalty * self.n_params * (self._weighting_effect or 1)

    @property
    def _sample_size(self) -> float:
        """The n of BIC."""
        if self._weighting_effect is None or self._solution.clusters is None:
            return self.total_weight
        return len(self._solution.clusters.weights)

    @property
    def _comparability(self) -> Comparability:
        uses = uses_of(self.likelihood, self.errors == "design")
        own = self._solution.likelihood
        outcome = own.model.outcome_totals(own.data, own.weights)
        return Comparability(*uses, self.n_obs, self.total_weight, self.design_df, outcome)

    def _statistics(self) -> dict[str, float]:
        found: dict[str, float] = {"n_obs": self.n_obs, "n_params": self.n_params}
        if not self._comparability.criteria:  # what has no AIC has no true log-likelihood either
            return found
        return found | {
            "loglik": self.loglik,
            "loglik_error": self.loglik_error or np.nan,
            "aic": self.aic,
            "bic": self.bic,
            "n_bic": round(self._sample_size, 2),
        }

    def _need_likelihood(self, what: str) -> None:
        if not self._comparability.criteria:
            self._refuse_under_design(what)
            raise no_likelihood(what, "Compare models with .test()", self.likelihood)

    def _refuse_under_design(self, what: str) -> None:
        if self.errors == "design":
            raise DataError(
                f"{what} takes the rows as independent, which a survey design denies. Use .se, "
                ".test() or anova(), which allow for the design, or fit without design=."
            )

    def _fit_facts(self) -> dict[str, str]:
        rows = f"{self.n_obs:,}"
        counted = self.errors != "design" and self._weighting_effect is None
        if counted and abs(self.total_weight - self.n_obs) > 1e-6:
            rows += f", holding {format_count(self.total_weight)} observations"
        if self.n_dropped:
            rows += f" ({self.n_dropped:,} left out)"
        pseudo, error = self.likelihood in PSEUDO, self.loglik_error
        fit = f"{'pseudo-' * pseudo}log-likelihood {self.loglik:,.2f}"
        fit += f" ± {error:,.1f}" * (error > 0) + f", {self.n_params:,} parameter"
        fit += "s" * (self.n_params > 1)
        if self._comparability.criteria:
            fit += f", AIC {self.aic:,.2f}, BIC {self.bic:,.2f}"
            fit += f" (both ± {2 * error:,.1f})" * (error > 0)
        kind = {} if self.likelihood == "exact" else {"Likelihood": _KINDS[self.likelihood]}
        return {"Rows": rows, **kind, **self._facts, "Fit": fit}

    def _tables(self) -> dict[str, pd.DataFrame]:
        waiting = self._solution.optimum.information is None and len(self.params) > 500
        if waiting and self._covariance is None and "_cov" not in self.__dict__:
            return {"Estimates (ask for .se to compute standard errors)": self.params.to_frame()}
        return {"Estimates": self._summary_table()}

    def _report(self) -> Report:
        state = "yes" if self.converged else "NO: do not trust these estimates"
        facts = self._fit_facts() | {"Converged": state}
        return Report(self._title, facts, self._tables(), self._printed_notes)

    @property
    def _printed_notes(self) -> tuple[str, ...]:
        # The sandwich takes another compilation, which a fit that is never printed is spared.
        found = self._unasked_sandwich
        note = found and overdispersion.overdispersion_note(self._solution.hessian_cov(), found)
        return (*self.notes, note) if note else self.notes
