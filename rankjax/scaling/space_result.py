"""What the plain and the transposed basic space share as results."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from rankjax.data.frames import check_count
from rankjax.inference.report import Report
from rankjax.inference.runtime import Runtime
from rankjax.scaling.axes import dimension_names
from rankjax.scaling.problem import Problem, fit_table, refit
from rankjax.scaling.replicates import Scaling, scope, shared_fields
from rankjax.scaling.solutions import Solution, Solutions, cautions

_METHODS = {
    "poole": "poole (least squares on the published, fixed schedule)",
    "converged": "converged (least squares)",
    "shrunk": "shrunk (normal scores integrated out; coordinates are posterior means)",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Space(Scaling):
    """A decomposition of scale answers. ``space[k]`` is the fit with ``k`` dimensions.

    Attributes:
        dims: The number of dimensions.
        method: How it was fitted.
        converged: Whether the method ran to its end; ``"poole"`` always does.
        iterations: The sweeps over all dimensions together.
        n_runaway: The respondents who lie further from the centre than the scales are long.
    """

    dims: int
    method: str
    converged: bool
    iterations: int
    n_runaway: int
    _problem: Problem
    _solutions: Solutions

    __iter__: ClassVar[None] = None  # indexing counts from 1, so iteration by index would mislead

    @property
    def fit_table(self) -> pd.DataFrame:
        """A row a number of dimensions: ``sse``, ``r2`` and the standard error of estimate."""
        sizes = self._solutions.sizes
        sse, noise = np.array([(size.sse, size.raw.noise) for size in sizes]).T
        return fit_table(self._problem, sse, self._solutions.total, noise)

    @property
    def singular_values(self) -> pd.Series:
        """The singular values of ΨW′."""
        index = pd.RangeIndex(1, self.dims + 1, name="dimension")
        return pd.Series(self._solution.singular, index=index, name="singular_value", copy=True)

    @cached_property
    def spectrum(self) -> pd.DataFrame:
        """The singular values of the four matrices in Poole's listings.

        ``filled`` is the data with the gaps filled by the fit, ``fitted`` is ΨW′ + 1c′,
        ``filled_centred`` is ``filled`` less the means of the answers, and ``product`` is ΨW′.
        """
        answers, solution = self._answers, self._solution
        values, weights, fitted = answers.values, answers.weights, solution.fitted()
        present = ~np.isnan(values)
        filled = np.where(present, values, fitted)
        with scope(answers, None, self._precision) as runtime:
            if self._problem.settings.transposed:
                means = np.nanmean(values, axis=1, keepdims=True)
            else:
                sums = weights @ (filled * present), weights @ present
                means = np.divide(*np.sum(runtime.gather(sums), axis=0))
            table = {
                "filled": _singular_values(runtime, filled, weights),
                "fitted": _singular_values(runtime, fitted, weights),
                "filled_centred": _singular_values(runtime, filled - means, weights),
                "product": np.pad(solution.singular, (0, values.shape[1] - self.dims)),
            }
        return pd.DataFrame(table, index=pd.RangeIndex(1, values.shape[1] + 1, name="dimension"))

    def __getitem__(self, dims: int) -> Self:
        dims = check_count("dims", dims, 1, self.dims)
        if dims == self.dims:
            return self
        sizes, signs = self._solutions.sizes[:dims], self._solutions.signs[:dims]
        smaller = replace(self._solutions, sizes=sizes, signs=signs)
        with scope(self._answers, None, self._precision) as runtime:
            return self._build(runtime, self._problem, smaller)

    @property
    def _solution(self) -> Solution:
        return self._solutions.sizes[-1]

    @classmethod
    def _build(cls, runtime: Runtime, problem: Problem, solutions: Solutions) -> Self:
        answers, solution = problem.answers, solutions.sizes[-1]
        notes, runaways = cautions(runtime, problem, solutions)
        params, target = cls._parameters(solution, answers.items)
        signs = None if answers.design is None else solutions.signs
        gaps = 1 - problem.entries / (answers.total * len(answers.items))
        title, noun, scale = cls._WORDS
        facts = {
            noun: f"{len(answers.items):,} ({gaps:.1%} of the answers missing)",
            "Method": _METHODS[problem.settings.method],
            "Scale": scale,
        }
        refitter = partial(refit, problem.settings, target, signs, solution.raw.issues)
        return cls(
            **shared_fields(runtime, params, title, facts, answers, refitter),
            dims=len(solutions.sizes),
            method=problem.settings.method,
            converged=bool(solution.raw.converged),
            iterations=int(solution.raw.iterations),
            n_constant=problem.n_constant,
            n_runaway=runaways,
            notes=tuple(notes),
            _problem=problem,
            _solutions=solutions,
        )

    _WORDS: ClassVar[tuple[str, str, str]]  # the title, what the columns are, and the scale

    @staticmethod
    def _parameters(solution: Solution, items: pd.Index) -> tuple[pd.Series, np.ndarray]:
        """Return the parameters, and the coordinates onto which refits are rotated."""
        raise NotImplementedError

    def _item_frame(self, coordinates: np.ndarray, prefix: str = "dim") -> pd.DataFrame:
        names = dimension_names(self.dims, prefix)
        return pd.DataFrame(coordinates, self._answers.items.rename("item"), names, copy=True)

    def _reproduced(self, keep_observed: bool) -> pd.DataFrame:
        values, fitted = self._answers.values, self._solution.fitted()
        if keep_observed:
            fitted = np.where(np.isnan(values), fitted, values)
        return self._answers.spread(fitted, self._answers.items)

    def _report_with(self, items: pd.DataFrame) -> Report:
        fit = self.fit_table.assign(singular_value=self._solution.singular)
        tables = {"Fit (singular values at the largest size)": fit, self._WORDS[1]: items}
        if not callable(self._covariance):
            tables["Estimates with their errors"] = self.tidy()
        return Report(self._title, self._facts, tables, self.notes)


def _singular_values(runtime: Runtime, matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    own = np.linalg.qr(matrix * np.sqrt(weights)[:, None], mode="r")
    values = np.linalg.svd(np.concatenate(runtime.gather(own)), compute_uv=False)
    return np.pad(values * (values > 1e-12 * values[0]), (0, matrix.shape[1] - len(values)))
