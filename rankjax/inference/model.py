"""What the engine fits: a model of named parameters, with its data and row weights."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.errors import DataError
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import padded

Parameters = Mapping[str, Any]
Numbers: TypeAlias = Any
"""A NumPy array on the host, or a JAX array in a program. No static type follows both."""

CONDITIONAL = ("swap", "pseudo")
"""The pseudo-likelihoods whose parts overlap so far that their Hessian says nothing alone."""

PSEUDO = (*CONDITIONAL, "marginal")

_COSTLY_WORK = 10**7


@dataclass(frozen=True)
class Packing:
    """The names and shapes of parameters, in the order of the vector that linear algebra needs."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(math.prod(shape) for _, shape in self.shapes)

    @property
    def places(self) -> dict[str, np.ndarray]:
        """Each parameter's position in the vector."""
        return self.unpack(np.arange(self.size, dtype=np.int32))

    def unpack(self, vector: Any) -> dict[str, Any]:
        """Fold the last axis of ``vector`` into named arrays."""
        params, start = {}, 0
        for name, shape in self.shapes:
            end = start + math.prod(shape)
            params[name], start = vector[..., start:end].reshape(vector.shape[:-1] + shape), end
        return params

    def pack(self, params: Parameters) -> np.ndarray:
        """Undo ``unpack`` on the host. A parameter that is left out is zero."""
        parts = (np.broadcast_to(params.get(name, 0.0), shape) for name, shape in self.shapes)
        return np.concatenate([part.ravel() for part in parts], dtype=float)


class Data(NamedTuple):
    """A model's arrays, as three pytrees.

    Attributes:
        rows: One entry a weighted row.
        sites: One entry for each costly term that rows share, such as a normaliser.
        shared: Everything else.
    """

    rows: Any
    sites: Any = None
    shared: Any = None


@dataclass(frozen=True)
class Model:
    """A likelihood as pure JAX functions of named parameters.

    Instances are static arguments of compiled programs, so they hold settings and no data.
    """

    packing: Packing

    has_proposals: ClassVar[bool] = False
    """Whether the rows hold proposals for an integral, which ``adapt`` renews."""

    def tree(self, vector: Any) -> Any:
        """Return the pytree of parameters that ``loglik`` takes."""
        return self.packing.unpack(vector)

    def outcome_totals(self, data: Data, weights: np.ndarray) -> tuple[float, ...]:
        """Sum an outcome that the fit made for itself, to tell whether two fits share it."""
        return ()

    def vector(self, tree: Any) -> Array:
        """Undo ``tree`` inside a program."""
        return jnp.concatenate([tree[name].ravel() for name, _ in self.packing.shapes])

    def loglik(self, params: Any, data: Data) -> Array:
        """Return each row's log-likelihood, shaped like the weights."""
        raise NotImplementedError

    def logliks(self, params: Any, data: Data) -> Array:
        """Return sets × rows: ``loglik`` for the sets of parameters along a leading axis."""
        return jax.vmap(self.loglik, (0, None))(params, data)

    def total(self, params: Any, data: Data, weights: Array) -> Array:
        """Return the weighted sum of ``loglik``, by the fastest way to its first derivatives."""
        return jnp.sum(weights * self.loglik(params, data))

    def mixed_total(self, params: Any, prior: Array, data: Data, weights: Array) -> Array | None:
        """Return ``total`` for classes with these parameters and log priors, by a shortcut."""
        return None

    def penalty(self, params: Any, data: Data) -> Array | float:
        """Return minus the log prior."""
        return 0.0

    def sample(self, key: Array, params: Any, data: Data) -> Any:
        """Return the rows with new answers, where each row is an independent unit."""
        raise DataError(
            "A log-likelihood does not say how to draw a row. Simulate the rows yourself, in the "
            "shape of model.data."
        )

    def guess(self, key: Array, data: Data) -> Any:
        """As ``sample``, for units that answer at random."""
        raise NotImplementedError

    def guess_loglik(self, data: Data) -> Array | None:
        """Return each row's log probability as a guess, unless no new answer can change it."""
        return None

    def adapt(self, params: Any, data: Data) -> Any:
        """Return the rows with their proposals renewed for these parameters."""
        return data.rows

    @property
    def has_information(self) -> bool:
        """Whether ``information`` offers a faster way to the Hessian than autodiff."""
        return False

    def information(self, params: Any, data: Data, weights: Array) -> Array:
        """Return minus the objective's Hessian."""
        raise NotImplementedError

    def scores(self, params: Any, data: Data) -> Array | None:
        """Return parameters × rows of derivatives, if there is a faster way than autodiff."""
        return None

    def entries(self, data: Data) -> int:
        """Return roughly how many numbers one derivative holds, to size batches."""
        return count_entries((data.rows, data.sites))

    def work(self, data: Data) -> int:
        """Return roughly how many numbers one evaluation computes, to budget a search."""
        return self.entries(data)

    def parts(self, data: Data) -> int:
        """Return into how many parts, a power of two, a Hessian should split the rows."""
        return 1

    @property
    def approximation(self) -> "Model | None":
        """A much cheaper model of the same parameters and data, whose optimum is close."""
        return None

    @property
    def concave(self) -> "Model":
        """The model whose rows' curvatures say how much each one informs an estimate."""
        return self

    def can_thin(self, data: Data) -> bool:
        """Whether each row has items of its own, so that a sample of the rows saves work."""
        return False

    def ungrouped(self, data: Data) -> tuple["Model", Data]:
        """Return the model and the data of the answers, where these rows are sums of them."""
        return self, data

    def binned(self, data: Data) -> Data:
        """Return data whose many sites are merged into a few, if the model can merge them."""
        return data

    def corrected(
        self, runtime: Runtime, vectors: np.ndarray, data: Data, weights: np.ndarray
    ) -> tuple[Data, float] | None:
        """Return data that remove an approximation's bias near ``vectors``, if there is any.

        The number is the standard error that is left in the objective.
        """
        return None


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A model with its data and weights, as NumPy arrays.

    Attributes:
        kind: ``"exact"``, ``"approximate"``, ``"simulated"``, or one of ``PSEUDO``.
        error: The standard error of an approximate log-likelihood.
    """

    model: Model
    data: Data
    weights: np.ndarray
    penalised: bool = False
    kind: str = "exact"
    error: float = 0.0

    @property
    def is_costly(self) -> bool:
        """Whether to spare Hessians, by starting on the approximation and then using gradients."""
        return self.model.approximation is not None and self.model.work(self.data) > _COSTLY_WORK

    def corrected(self, runtime: Runtime, vectors: np.ndarray) -> Self:
        """Remove any approximation's bias near the rows of ``vectors``; else return itself."""
        found = self.model.corrected(runtime, vectors, self.data, self.weights)
        return self if found is None else replace(self, data=found[0], error=found[1])

    def padded(self, parts: int = 1) -> tuple[Data, np.ndarray]:
        """Lengthen rows and sites to bucket sizes. The added rows have no weight."""
        least = 32 if self.weights.ndim == 1 else 1
        rows = padded(self.data.rows, "edge", least=least, parts=parts)
        sites = padded(self.data.sites, "edge", least=1, parts=parts, fine=self.is_costly)
        return Data(rows, sites, self.data.shared), padded(self.weights, least=least, parts=parts)

    def placed(self, runtime: Runtime) -> tuple[Data, Array]:
        """Pad the arrays and spread their rows over the devices."""
        data, weights = self.padded(len(runtime.devices))
        rows, sites, spread_weights = runtime.shard((data.rows, data.sites, weights))
        return Data(rows, sites, runtime.put(data.shared)), spread_weights


def count_entries(tree: Any) -> int:
    """Count the numbers in a pytree."""
    return sum(leaf.size for leaf in jax.tree.leaves(tree))
