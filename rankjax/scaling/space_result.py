"""What the plain and the transposed basic space share as results."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd

from rankjax.data.frames import check_count
from rankjax.inference.report import Extras, Report
from rankjax.recipes import recorded
from rankjax.runtime.computing import Runtime
from rankjax.scaling.axes import dimension_names
from rankjax.scaling.factors import Factors, NestedFactors, cautions
from rankjax.scaling.replicates import Scaling
from rankjax.scaling.space_setup import SpaceSetup, fit_table, refit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    _setup: SpaceSetup
    _nested: NestedFactors

    __iter__: ClassVar[None] = None  # indexing counts from 1, so iteration by index would mislead

    @property
    def fit_table(self) -> pd.DataFrame:
        """A row a number of dimensions: ``sse``, ``r2`` and the standard error of estimate."""
        sizes = self._nested.sizes
        sse, noise = np.array([(size.sse, size.raw.noise) for size in sizes]).T
        return fit_table(self._setup, sse, self._nested.total, noise)

    @property
    def singular_values(self) -> pd.Series:
        """The singular values of ΨW′."""
        index = pd.RangeIndex(1, self.dims + 1, name="dimension")
        return pd.Series(self._factors.singular, index=index, name="singular_value", copy=True)

    @cached_property
    def spectrum(self) -> pd.DataFrame:
        """The singular values of the four matrices in Poole's listings.

        ``filled`` is the data with the gaps filled by the fit, ``fitted`` is ΨW′ + 1c′,
        ``filled_centred`` is ``filled`` less the means of the answers, and ``product`` is ΨW′.
        """
        answers, factors = self._answers, self._factors
        values, weights, fitted = answers.values, answers.weights, factors.fitted()
        present = ~np.isnan(values)
        filled = np.where(present, values, fitted)
        with self._scope() as runtime:
            if self._setup.rule.transposed:
                means = np.nanmean(values, axis=1, keepdims=True)
            else:
                sums = weights @ (filled * present), weights @ present
                means = np.divide(*np.sum(runtime.gather(sums), axis=0))
            table = {
                "filled": _singular_values(runtime, filled, weights),
                "fitted": _singular_values(runtime, fitted, weights),
                "filled_centred": _singular_values(runtime, filled - means, weights),
                "product": np.pad(factors.singular, (0, values.shape[1] - self.dims)),
            }
        return pd.DataFrame(table, index=pd.RangeIndex(1, values.shape[1] + 1, name="dimension"))

    @recorded
    def __getitem__(self, dims: int) -> Self:
        dims = check_count("dims", dims, 1, self.dims)
        if dims == self.dims:
            return self
        sizes, signs = self._nested.sizes[:dims], self._nested.signs[:dims]
        smaller = replace(self._nested, sizes=sizes, signs=signs)
        with self._scope() as runtime:
            return self._build(runtime, self._setup, smaller)

    @property
    def _factors(self) -> Factors:
        return self._nested.sizes[-1]

    @classmethod
    def _build(cls, runtime: Runtime, setup: SpaceSetup, nested: NestedFactors) -> Self:
        answers, factors = setup.answers, nested.sizes[-1]
        notes, runaways = cautions(runtime, setup, nested)
        gaps = 1 - setup.entries / (answers.total * len(answers.items))
        title, noun, scale = cls._WORDS
        facts = {
            noun: f"{len(answers.items):,} ({gaps:.1%} of the answers missing)",
            "Method": _METHODS[setup.rule.method],
            "Scale": scale,
        }
        if setup.rule.transposed and setup.rule.method == "poole":
            facts["Method"] += "; unlike method='converged', it can depend on the rows' order"
        return cls(
            params=cls._parameters(factors, answers.items)[0],
            n_obs=answers.n_obs,
            n_dropped=answers.n_dropped,
            dims=len(nested.sizes),
            method=setup.rule.method,
            converged=bool(factors.raw.converged),
            iterations=int(factors.raw.iterations),
            n_constant=setup.n_constant,
            n_runaway=runaways,
            notes=tuple(notes),
            _setup=setup,
            _nested=nested,
            _title=title,
            _facts=facts,
            _answers=answers,
        )._with_errors(runtime)

    def _refitted(
        self, runtime: Runtime, values: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        target = self._parameters(self._factors, self._answers.items)[1]
        signs = None if self._answers.design is None else self._nested.signs
        start = self._factors.raw.issues
        return refit(self._setup.rule, target, signs, start, runtime, values, weights)

    _WORDS: ClassVar[tuple[str, str, str]]  # the title, what the columns are, and the scale

    @staticmethod
    def _parameters(factors: Factors, items: pd.Index) -> tuple[pd.Series, np.ndarray]:
        """Return the parameters, and the coordinates onto which refits are rotated."""
        raise NotImplementedError

    def _item_frame(self, coordinates: np.ndarray, prefix: str = "dim") -> pd.DataFrame:
        names = dimension_names(self.dims, prefix)
        return pd.DataFrame(coordinates, self._answers.items.rename("item"), names, copy=True)

    def _extras(self) -> Extras:
        return Extras(figures={"Scree": self._scree})

    def _scree(self) -> "Figure":
        from rankjax.plots.space import scree

        return scree(self.spectrum["filled_centred"], self.fit_table["r2"])

    def _report_with(self, items: pd.DataFrame) -> Report:
        fit = self.fit_table.assign(singular_value=self._factors.singular)
        tables = {"Fit (singular values at the largest size)": fit, self._WORDS[1]: items}
        if self._covariance is not None:
            tables["Estimates with their standard errors"] = self._summary_table()
        return Report(self._title, self._facts, tables, self.notes)


def _singular_values(runtime: Runtime, matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    own = np.linalg.qr(matrix * np.sqrt(weights)[:, None], mode="r")
    values = np.linalg.svd(np.concatenate(runtime.gather(own)), compute_uv=False)
    return np.pad(values * (values > 1e-12 * values[0]), (0, matrix.shape[1] - len(values)))
