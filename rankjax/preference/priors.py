"""Priors: log densities of the parameters, which are added to a log-likelihood once."""

import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.frames import refuse_tracers
from rankjax.errors import DataError, quote
from rankjax.inference.model import Numbers, Packing, Parameters
from rankjax.preference.predictors.base import Predictor


class Penalty(NamedTuple):
    """The gradient and the Hessian of minus a log prior."""

    gradient: Numbers
    hessian: Numbers


class Prior(ABC):
    """A log density, up to a constant. An instance that enters a program is a pytree."""

    @abstractmethod
    def log_density(self, params: Parameters, predictor: Predictor) -> Array:
        """Return the log density of the named parameters."""

    def penalty(self, vector: Numbers, packing: Packing, predictor: Predictor) -> Penalty:
        """Differentiate it. A closed form that also takes NumPy arrays spares a compilation."""

        def minus(at: Array) -> Array:
            return -self.log_density(packing.unpack(at), predictor)

        return Penalty(jax.grad(minus)(vector), jax.hessian(minus)(vector))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Ridge(Prior):
    """Independent normal priors on the predictor's effects, with this precision in utility."""

    precision: Numbers

    def log_density(self, params: Parameters, predictor: Predictor) -> Array:
        return -self.precision / 2 * jnp.sum(predictor._effects(params["coefficients"]) ** 2)

    def penalty(self, vector: Numbers, packing: Packing, predictor: Predictor) -> Penalty:
        own = packing.unpack(vector)["coefficients"]
        hessian = self.precision * predictor._effects_gram(own)
        hessian = vector.__array_namespace__().pad(hessian, (0, len(vector) - len(own)))
        return Penalty(hessian @ vector, hessian)


def ridge_prior(ridge: float, unit: float) -> Ridge | None:
    """Return the prior that ``ridge=`` asks for, which is a precision in log worth."""
    refuse_tracers(ridge)
    if not (isinstance(ridge, numbers.Real) and 0 <= ridge < np.inf):
        raise DataError(f"ridge must be a number, zero or more, not {quote(ridge)}.")
    return Ridge(np.float64(float(ridge) * unit**2)) if ridge else None
