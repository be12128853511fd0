"""The prior of the random effects' covariance."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.inference.model import Numbers, Packing, Parameters
from rankjax.preference.populations.normal.covariance import EffectCovariance
from rankjax.preference.predictors.base import Predictor
from rankjax.preference.priors import Penalty, Prior

COVARIANCE = " covariance"
"""The name of the covariance's parameters, which no family can take."""

# In log worth, the priors' standard deviations of a loading and of the log of the overall size.
_LOADING_SD, _LOG_SIZE_SD = 5.0, 1.0


@dataclass(frozen=True, eq=False)
class CovariancePrior(Prior):
    """It does not depend on the items' order.

    Its main part is an inverse Wishart density around a multiple of the identity, with that
    multiple at its best value. So it keeps the standard deviations alike, and says nothing of their
    size. The rest keeps the overall size and the loadings finite, whatever the weight.
    """

    shape: EffectCovariance

    def log_density(self, params: Parameters, predictor: Predictor) -> Array:
        shape, vector = self.shape, params[COVARIANCE]
        own, count = np.flatnonzero(shape.columns < shape.base), shape.base
        block = jnp.zeros((count, count), vector.dtype)
        block = block.at[shape.rows[own], shape.columns[own]].set(shape.entries(vector)[0][own])
        inverse = jax.scipy.linalg.solve_triangular(block, jnp.eye(count), lower=True)
        alike = shape.logged @ vector + count / 2 * jnp.log(jnp.sum(inverse**2) / count)
        mean, offset, precisions = self._weak_part
        weak = (mean @ vector + offset) ** 2 + precisions @ vector**2
        return -shape.prior * alike - min(shape.prior, 1) * weak / 2

    def penalty(self, vector: Numbers, packing: Packing, predictor: Predictor) -> Penalty:
        shape, others = self.shape, len(vector) - self.shape.size  # the covariance's come last
        vector, own, count = np.asarray(vector[others:]), shape.columns < shape.base, shape.base
        rows, columns = shape.rows[own], shape.columns[own]
        entries, rates = shape.entries(vector)
        block = np.zeros((count, count))
        block[rows, columns] = entries[own]
        inverse = np.linalg.inv(block)
        trace, cubed = np.sum(inverse**2), inverse.T @ inverse @ inverse.T
        first = -2 * cubed[rows, columns] * rates[own] / trace
        chained = cubed[np.ix_(rows, columns)] * inverse[np.ix_(columns, rows)]
        across = (inverse.T @ inverse)[np.ix_(rows, rows)]
        second = across * (inverse @ inverse.T)[np.ix_(columns, columns)] + chained + chained.T
        second *= 2 * np.outer(rates[own], rates[own]) / trace
        second += np.diag(shape.logged[own] * first) - np.outer(first, first)

        strength, (mean, offset, precisions) = min(shape.prior, 1), self._weak_part
        size = mean @ vector + offset
        gradient = shape.prior * shape.logged + strength * (size * mean + precisions * vector)
        gradient[own] += shape.prior * count / 2 * first
        hessian = strength * (np.outer(mean, mean) + np.diag(precisions))
        hessian[np.ix_(own, own)] += shape.prior * count / 2 * second
        return Penalty(np.pad(gradient, (others, 0)), np.pad(hessian, (others, 0)))

    @property
    def _weak_part(self) -> tuple[np.ndarray, float, np.ndarray]:
        """What standardises the log of the overall size, and the loadings' precisions."""
        shape = self.shape
        precisions = (shape.columns >= shape.base) * (shape.unit / _LOADING_SD) ** 2
        offset = math.log(shape.unit) / _LOG_SIZE_SD
        return shape.logged / shape.base / _LOG_SIZE_SD, offset, precisions
