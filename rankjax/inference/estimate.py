"""The result that every estimator with parameters returns or extends."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rankjax.errors import DataError, warn
from rankjax.inference.basis import ParameterBasis, users_cov, working_contrasts
from rankjax.inference.comparability import Comparability
from rankjax.inference.degrees_of_freedom import DegreesOfFreedom, Matrix
from rankjax.inference.joint import ClusterTotals
from rankjax.inference.report import Report, Result
from rankjax.inference.wald import (
    Hypothesis,
    WaldTest,
    check_independent,
    coefficient_table,
    contrast_matrix,
    wald_test,
)
from rankjax.recipes import recorded
from rankjax.runtime.computing import compute
from rankjax.runtime.padding import PyTree


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """Labelled estimates with their covariance.

    Attributes:
        params: The estimates.
        design_df: The degrees of freedom of the survey design, or infinite (the normal
            distribution) without one. What rests on few clusters has fewer: see ``df``.
        notes: Everything that was warned of, and other reasons for caution.
    """

    params: pd.Series
    design_df: float = np.inf
    notes: tuple[str, ...] = ()
    # None where it is costly enough to wait for a request, which `_compute_covariance` serves.
    _covariance: np.ndarray | Callable[[], np.ndarray] | None = None
    _title: str = "Estimate"
    _facts: Mapping[str, str] = field(default_factory=dict)
    _terms: Mapping[str, Sequence[int]] = field(default_factory=dict)
    _degrees: DegreesOfFreedom | None = None
    # With a basis, `_covariance`, `_degrees` and `_totals` are those of its working parameters.
    _basis: ParameterBasis | None = None
    _totals: ClusterTotals | None = None

    @property
    def _working(self) -> Self:
        """The same result in the parameters that were fitted, whose covariance is accurate."""
        return self if self._basis is None else self._without_basis

    @cached_property
    def _without_basis(self) -> Self:
        assert self._basis is not None
        return replace(self, params=pd.Series(self._basis.working, self.params.index), _basis=None)

    @cached_property
    def _cov(self) -> np.ndarray:
        if self._basis is not None:
            return users_cov(self._basis, self._working._cov)
        if self._covariance is None:
            return self._compute_covariance()
        return self._covariance() if callable(self._covariance) else self._covariance

    def _compute_covariance(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of ``params``."""
        return pd.DataFrame(
            self._cov, index=self.params.index, columns=self.params.index, copy=True
        )

    @property
    def se(self) -> pd.Series:
        """The standard errors of ``params``."""
        variances = np.maximum(np.diag(self._cov), 0)  # rounding can leave a zero just below zero
        return pd.Series(np.sqrt(variances), index=self.params.index, name="se")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each parameter's interval and test."""
        return pd.Series(self._parameter_df, index=self.params.index, name="df", copy=True)

    def tidy(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return a row a parameter: estimate, se, statistic, pvalue, lower and upper."""
        return coefficient_table(self.params, self.se.to_numpy(), level, self._parameter_df)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` ends of each parameter's confidence interval."""
        return self.tidy(level=level)[["lower", "upper"]]

    @recorded
    def test(self, hypothesis: Hypothesis, *, value: ArrayLike = 0.0) -> WaldTest:
        """Test a linear hypothesis by Wald's method.

        Args:
            hypothesis: A term (``"age"``), a term's effect on one item (``("age", "TV")``), a
                parameter's label, a mapping from labels to coefficients, a list of these to
                test jointly, or a matrix with one column a parameter. In a model of
                preferences, a mapping of terms such as ``{"age[T.55+]": 1, "age[T.35-54]": -1}``
                is tested on every item at once.
            value: What the contrasts equal under the hypothesis.
        """
        index, by_item = self.params.index, self._has_reference
        contrasts, name = contrast_matrix(hypothesis, index, self._terms, by_item)
        return self._test(contrasts, name, value)

    @recorded
    def transform(
        self, fn: Callable[[PyTree], PyTree], *, names: Iterable[Hashable] | None = None
    ) -> "Estimate":
        """Estimate any JAX function of the parameters, by the delta method.

        Args:
            fn: Takes the parameters and returns a number, an array or a dict of numbers.
                Its argument is indexed as ``params`` is (``p["Intercept", "TV"]``), by
                position, or whole as ``p.values``; a custom fit passes its own pytree.
            names: Labels for the outputs.
        """
        keys: list[Hashable] = []

        def flat(values: jax.Array) -> tuple[jax.Array, jax.Array]:
            output = fn(self._as_argument(values))
            if isinstance(output, Mapping):
                keys[:] = output
                output = list(output.values())
            vector = jnp.ravel(jnp.asarray(output))
            return vector, vector

        with compute(precision="float64"):
            derivative = jax.jacrev(flat, has_aux=True)(jnp.asarray(self.params.to_numpy()))
            jacobian, values = (np.asarray(part) for part in derivative)
        if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
            raise DataError(
                "The function or its derivative is not finite at the estimates. Check it for a "
                "division by zero or the logarithm or root of a number that is not positive."
            )
        labels = list(names) if names is not None else keys or list(range(len(values)))
        if len(labels) != len(values):
            raise DataError(f"The function has {len(values)} outputs but {len(labels)} names.")
        notes: tuple[str, ...] = ()
        if not jacobian.any():
            message = (
                "The function does not change with its parameters, so every standard error is "
                "zero. Compute it from its argument with jax.numpy, not from the fit's tables."
            )
            notes = (warn(message),)
        jacobian = jacobian if self._basis is None else jacobian @ self._basis.matrix
        degrees, totals = self._working._cluster_degrees(), self._working._cluster_totals()
        return Estimate(
            params=pd.Series(values, index=pd.Index(labels), name="estimate"),
            design_df=self.design_df,
            _covariance=_delta_covariance(jacobian, self._working._cov),
            _degrees=degrees and degrees.mapped(jacobian),
            _totals=totals and totals.mapped(jacobian),
            notes=notes,
            _title="Function of the parameters",
            _facts={"Of": self._title, "Standard errors": "delta method"},
        )

    def _test(self, contrasts: np.ndarray, name: str, value: Any) -> WaldTest:
        if np.shape(value) not in ((), (len(contrasts),)) or not np.isfinite(value).all():
            raise DataError(f"value must be one number or {len(contrasts)}, one a contrast.")
        if self._basis is not None:
            check_independent(name := f"{name} = {value}", contrasts)
            contrasts, loadings = working_contrasts(self._basis, contrasts)
            value = np.linalg.solve(loadings, np.broadcast_to(value, len(loadings)))
            return replace(self._working.test(contrasts, value=value), hypothesis=name)
        used = contrasts.any(axis=0)
        distance = contrasts[:, used] @ self.params.to_numpy()[used] - value
        name, degrees, totals = f"{name} = {value}", self._cluster_degrees(), self._cluster_totals()
        turned = contrasts
        if degrees is not None and self._is_coded:
            check_independent(name, contrasts)
            turn = degrees.principal(contrasts)
            turned, distance = turn @ contrasts, turn @ distance
        joint = np.inf
        if totals is not None and len(contrasts) > 1:
            joint = totals.df(turned, self.design_df)
        df = self._df_of(turned)
        found = wald_test(name, turned, distance, self._cov, self.design_df, df, joint)
        self._confirm(found.pvalue, contrasts, value)
        return found

    def _cluster_degrees(self) -> DegreesOfFreedom | None:
        """A result whose standard errors wait for a request overrides this."""
        return self._degrees

    def _confirm(self, pvalue: float, contrasts: np.ndarray, value: ArrayLike = 0.0) -> None:
        """A result that has a more robust covariance too may warn that it decides otherwise."""

    def _cluster_totals(self) -> ClusterTotals | None:
        return self._totals

    @property
    def _has_reference(self) -> bool:
        """Whether each term has a parameter for every item or class but a reference one."""
        return False

    @property
    def _is_coded(self) -> bool:
        """Whether the parameters rest on some arbitrary reference, on which no test may depend."""
        return self._has_reference

    @cached_property
    def _parameter_df(self) -> np.ndarray:
        if self._basis is not None:
            return self._working._df_of(self._basis.matrix)
        degrees = self._cluster_degrees()
        if degrees is None:
            return np.full(len(self.params), float(self.design_df))
        return degrees.parameter_df()

    def _df_of(self, contrasts: Matrix) -> np.ndarray:
        """The degrees of freedom of each row of a (sparse) matrix with a column a parameter."""
        if self._basis is not None:
            return self._working._df_of(contrasts @ self._basis.matrix)
        degrees = self._cluster_degrees()
        if degrees is None:
            return np.full(contrasts.shape[0], float(self.design_df))
        return degrees.df(contrasts)

    @property
    def _comparability(self) -> Comparability | None:
        """None for estimates that maximise no likelihood."""
        return None

    def _statistics(self) -> dict[str, float]:
        """The size and fit that stand under the estimates in a table of several."""
        found = self._figures(("n_obs", "r2", "residual_q", "residual_df"))
        return {name: value for name, value in found.items() if isinstance(value, int | float)}

    def _as_argument(self, values: jax.Array) -> PyTree:
        return _LabelledVector(values, self.params.index)

    def _summary_table(self) -> pd.DataFrame:
        """``tidy()``, with the degrees of freedom if any differ from the design's."""
        df = self._parameter_df
        shown = [f"{round(each, 1):g}" for each in df]
        return self.tidy() if (df == self.design_df).all() else self.tidy().assign(df=shown)

    def _report(self) -> Report:
        return Report(self._title, self._facts, {"": self._summary_table()}, self.notes)


def _delta_covariance(jacobian: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """A parameter that has no error spoils only the outputs that depend on it."""
    unknown = np.isnan(np.diag(cov))
    used, spoilt = jacobian.any(axis=0) & ~unknown, jacobian[:, unknown].any(axis=1)
    found = jacobian[:, used] @ cov[np.ix_(used, used)] @ jacobian[:, used].T
    return np.where(np.logical_or.outer(spoilt, spoilt), np.nan, found)


class _LabelledVector:
    """A JAX vector that can be indexed by the parameters' labels."""

    def __init__(self, values: jax.Array, index: pd.Index) -> None:
        self.values = values
        self._index = index

    def __getitem__(self, key: Hashable) -> jax.Array:
        if not isinstance(key, str | tuple):
            return self.values[key]
        chosen = contrast_matrix(key, self._index, {})[0].argmax(axis=1)
        whole_label = self._index.nlevels == 1 or isinstance(key, tuple)
        return self.values[chosen[0] if whole_label and len(chosen) == 1 else chosen]
