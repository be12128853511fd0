"""A predictor that defines only ``init`` and ``utility``."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from rankjax.data.formula import Encoding
from rankjax.errors import DataError
from rankjax.inference.model import Packing, Parameters
from rankjax.preference.families.coding import start_values
from rankjax.preference.predictors.base import Predictor
from rankjax.preference.predictors.labelled import Axes, Label, LabelledPredictor, entry_names
from rankjax.runtime.tracing import Fingerprinted


@jax.tree_util.register_static
@dataclass(frozen=True)
class Traced(Predictor):
    """A predictor's ``utility`` as it was traced, with its parameters packed into one vector."""

    traced: Fingerprinted
    packing: Packing

    def utility(self, params: Parameters, x: Array) -> Array:
        own = params["coefficients"]
        return jnp.asarray(self.traced(self.packing.unpack(own), x), own.dtype)


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelledFunction(LabelledPredictor):
    """Each of its named arrays is a term."""

    name: str
    traced: Traced
    starts: np.ndarray

    @property
    def function(self) -> Predictor:
        return self.traced

    @property
    def own_start(self) -> np.ndarray:
        return self.starts

    def own_labels(self) -> list[Label]:
        shapes = self.traced.packing.shapes
        return [(name, entry) for name, shape in shapes for entry in entry_names(shape)]

    def own_axes(self) -> Axes:
        return {name: tuple(map(pd.RangeIndex, own)) for name, own in self.traced.packing.shapes}

    def own_terms(self) -> dict[str, list[int]]:
        return {name: at.ravel().tolist() for name, at in self.traced.packing.places.items()}

    def facts(self) -> dict[str, str]:
        return {"Predictor": self.name}


def labelled_function(
    predictor: Predictor, items: Sequence[Hashable], encoding: Encoding, unit: float
) -> LabelledFunction:
    """Check that JAX can run a predictor on these items and columns, and lay it out."""
    name, width = type(predictor).__name__, len(encoding.columns)
    given = predictor.init(jax.random.key(0), width, len(items))
    if not isinstance(given, Mapping) or not given:
        raise DataError(f"{name}.init must return a dict of starting values.")
    starts = start_values(given)
    traced = Fingerprinted.of(predictor.utility, "utility", starts, np.zeros(width))
    if (shape := jax.eval_shape(predictor.utility, starts, np.zeros(width)).shape) != (len(items),):
        raise DataError(
            f"{name}.utility must return one number for each of the {len(items):,} items, not an "
            f"array of shape {shape}."
        )
    packing = Packing(tuple((key, start.shape) for key, start in starts.items()))
    return LabelledFunction(
        items=tuple(items),
        encoding=encoding,
        unit=unit,
        name=name,
        traced=Traced(traced, packing),
        starts=packing.pack(starts),
    )
