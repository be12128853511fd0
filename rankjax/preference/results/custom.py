"""The results of ``fit_custom``."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from rankjax.data.answers.sample import Sample
from rankjax.data.rows import UsedRows
from rankjax.errors import warn
from rankjax.inference.estimate import Estimate
from rankjax.inference.jax_model import Functions, JaxModel, PyTree
from rankjax.inference.likelihood_fit import LikelihoodFit
from rankjax.inference.model import Likelihood
from rankjax.inference.optimisers import MAX_DENSE_PARAMETERS, evaluated
from rankjax.preference.fitting import custom
from rankjax.preference.fitting.class_functions import classes_at, mixture_functions
from rankjax.preference.fitting.classes import Component
from rankjax.preference.fitting.options import FitOptions
from rankjax.preference.fitting.standard_errors import options_of
from rankjax.preference.results.latent_classes import LatentClasses
from rankjax.recipes import recorded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CustomFit(LikelihoodFit):
    """A user's model. ``params`` is flat, and ``transform`` passes the pytree."""

    _options: FitOptions | None = None

    @property
    def tree(self) -> PyTree:
        """The estimates in the shape of ``init``."""
        return self._solution.likelihood.model.tree(self.params.to_numpy().copy())

    def _as_argument(self, values: Array) -> PyTree:
        return self._solution.likelihood.model.tree(values)

    @recorded
    def transform(
        self, fn: Callable[[PyTree], PyTree], *, names: Iterable[Hashable] | None = None
    ) -> Estimate:
        """Estimate any JAX function of the pytree, with standard errors by the delta method.

        Args:
            fn: Returns a number, an array, or a dict of these.
            names: Labels for the outputs.
        """

        def by_entry(params: PyTree) -> PyTree:
            output = fn(params)
            if not isinstance(output, Mapping):
                return output
            return {
                f"{key}{list(at)}" if at else key: jnp.asarray(value)[at]
                for key, value in output.items()
                for at in np.ndindex(np.shape(value))
            }

        return super().transform(by_entry, names=names)

    def as_jax(self) -> JaxModel:
        """Return the model as pure JAX functions, with these estimates as its ``params``.

        Each leaf of ``init`` is named by its path, so a flat dict keeps its keys. ``data`` holds
        the rows, and the model cannot ``sample``.
        """
        return JaxModel(self._functions(), self._at, self._title)

    def _functions(self) -> Functions:
        solution = self._solution
        return Functions(
            summed=solution.likelihood,
            by_unit=partial(custom.by_unit, solution.likelihood, self._sample(solution.likelihood)),
            vector=solution.optimum.vector,
            free=solution.free,
            axes=custom.axes_of(solution.likelihood.model),
        )

    def _at(self, vector: np.ndarray) -> "CustomFit":
        likelihood = self._solution.likelihood
        options = replace(options_of(self, self._options), sample=self._sample(likelihood))
        with self._solution.choice.compute() as runtime:
            optimum = evaluated(runtime, likelihood, vector)
            return CustomFit(**custom.one_class_fields(runtime, likelihood, optimum, options))

    def _sample(self, likelihood: Likelihood) -> Sample:
        return (self._options and self._options.sample) or custom.merged_sample(likelihood)

    def __getstate__(self) -> dict[str, object]:
        if len(self.params) <= MAX_DENSE_PARAMETERS:
            _ = self._cov  # while loglik is at hand, since a lambda cannot be pickled
        return super().__getstate__()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CustomMixture(LatentClasses, CustomFit):
    """Classes of a user's model. In ``tree`` and ``transform``, each leaf has a leading class axis.

    The term ``base`` of ``params`` holds the last class's values.
    """

    @property
    def tree(self) -> PyTree:
        """The estimates in the shape of ``init``, with a leading axis of classes."""
        vectors = self._layout.class_vectors(self._solution.optimum.vector)
        return self._layout.component.model.tree(vectors)

    def _as_argument(self, values: Array) -> PyTree:
        varying = np.eye(len(self._layout.varying))[self._layout.varying]
        count, size = varying.shape
        shifts = values[size : size + (self.classes - 1) * count].reshape(-1, count)
        vectors = values[None, :size] + jnp.pad(shifts, ((0, 1), (0, 0))) @ varying
        return self._layout.component.model.tree(vectors)

    def _functions(self) -> Functions:
        component, vector = self._component, self._solution.optimum.vector
        by_unit = partial(custom.by_unit, component.likelihood, component.sample)
        axes = custom.axes_of(component.likelihood.model)
        return mixture_functions(component, self._layout, vector, axes, by_unit)

    def _at(self, vector: np.ndarray) -> "CustomMixture":
        options = options_of(self, self._options)
        with self._solution.choice.compute() as runtime:
            fields, cautions = classes_at(runtime, self._component, self.classes, vector, options)
        for caution in cautions:
            warn(caution)
        return CustomMixture(**fields, _title=self._title, _options=options)

    def _sample(self, likelihood: Likelihood) -> Sample:
        if self._options is not None and self._options.sample is not None:
            return self._options.sample
        people = self._respondents
        rows = UsedRows(
            people.index, people.weights, people.cells >= 0, sampled=self._design is not None
        )
        return Sample(rows, people.cells, rows.total)

    @property
    def _component(self) -> Component:
        layout, people = self._layout, self._respondents
        own = custom.component_of(
            layout.component, self._sample(layout.component), people, layout.varying
        )
        return own.like(layout, self._membership, people)

    def _tables(self) -> dict[str, pd.DataFrame]:
        vectors = self._layout.class_vectors(self._solution.optimum.vector)
        by_class = pd.DataFrame(vectors.T, self.params["base"].index, self.masses.index)
        return {**super()._tables(), "Values by class": by_class}
