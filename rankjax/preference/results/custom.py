"""The results of ``fit_custom``."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from rankjax.inference.estimate import Estimate
from rankjax.inference.likelihood_fit import LikelihoodFit
from rankjax.inference.optimisers import MAX_DENSE_PARAMETERS
from rankjax.preference.results.latent_classes import LatentClasses
from rankjax.recipes import recorded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CustomFit(LikelihoodFit):
    """A user's model. ``params`` is flat, and ``transform`` passes the pytree."""

    @property
    def tree(self) -> Any:
        """The estimates in the shape of ``init``."""
        return self._solution.likelihood.model.tree(self.params.to_numpy().copy())

    def _as_argument(self, values: Any) -> Any:
        return self._solution.likelihood.model.tree(values)

    @recorded
    def transform(
        self, fn: Callable[[Any], Any], *, names: Iterable[Hashable] | None = None
    ) -> Estimate:
        """Estimate any JAX function of the pytree, with errors by the delta method.

        Args:
            fn: Returns a number, an array, or a dict of these.
            names: Labels for the outputs.
        """

        def by_entry(params: Any) -> Any:
            output = fn(params)
            if not isinstance(output, Mapping):
                return output
            return {
                f"{key}{list(at)}" if at else key: jnp.asarray(value)[at]
                for key, value in output.items()
                for at in np.ndindex(np.shape(value))
            }

        return super().transform(by_entry, names=names)

    def __getstate__(self) -> dict[str, Any]:
        if len(self.params) <= MAX_DENSE_PARAMETERS:
            _ = self._cov  # while loglik is at hand, since a lambda cannot be pickled
        return super().__getstate__()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CustomMixture(LatentClasses, CustomFit):
    """Classes of a user's model. In ``tree`` and ``transform``, each leaf has a leading class axis.

    The term ``base`` of ``params`` holds the last class's values.
    """

    @property
    def tree(self) -> Any:
        """The estimates in the shape of ``init``, with a leading axis of classes."""
        vectors = self._layout.class_vectors(self._solution.optimum.vector)
        return self._layout.component.model.tree(vectors)

    def _as_argument(self, values: Any) -> Any:
        varying = np.eye(len(self._layout.varying))[self._layout.varying]
        count, size = varying.shape
        shifts = values[size : size + (self.classes - 1) * count].reshape(-1, count)
        vectors = values[None, :size] + jnp.pad(shifts, ((0, 1), (0, 0))) @ varying
        return self._layout.component.model.tree(vectors)

    def _tables(self) -> dict[str, pd.DataFrame]:
        vectors = self._layout.class_vectors(self._solution.optimum.vector)
        by_class = pd.DataFrame(vectors.T, self.params["base"].index, self.masses.index)
        return {**super()._tables(), "Values by class": by_class}
