"""A mixture of any component as JAX functions, and its result at given parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from rankjax.inference.basis import along_diagonal
from rankjax.inference.classes import ClassLayout
from rankjax.inference.jax_model import Axes, Functions, Units
from rankjax.inference.optimisers import evaluated
from rankjax.inference.search import Found
from rankjax.preference.fitting.classes import Component, describe_classes, mixture_blocks
from rankjax.preference.fitting.options import FitOptions
from rankjax.runtime.computing import Runtime


def mixture_functions(
    component: Component,
    layout: ClassLayout,
    vector: np.ndarray,
    axes: Axes,
    by_unit: Callable[[], Units],
) -> Functions:
    """``axes`` and ``by_unit`` are the component's, and ``vector`` lies in ``layout``."""
    classes, layout = layout.unpack(vector), replace(layout, padded=False)

    def mixed() -> Units:
        inner, labels, cells = by_unit()
        membership, careless = jax.tree.map(
            lambda x: x[cells], (layout.membership, layout.careless)
        )
        moved = replace(layout, component=inner, membership=membership, careless=careless)
        return Units(moved.likelihood, labels, cells)

    blocks, unreported = (
        list(mixture_blocks(component, layout)),
        len(layout.varying) - len(component.labels),
    )
    if blocks:
        blocks.insert(1, np.eye(unreported))
    functions = Functions(
        summed=layout.likelihood,
        by_unit=mixed,
        vector=layout.pack(classes),
        free=layout.free,
        axes=axes,
        basis=along_diagonal(blocks).toarray() if blocks else None,
    )
    if layout.classes == 1:
        return functions
    others = pd.RangeIndex(1, layout.classes, name="class")
    varying = [component.labels[at] for at in np.flatnonzero(layout.varying).tolist()]
    shifted = pd.MultiIndex.from_tuples(varying, names=["term", component.name_level])
    terms = pd.Index(component.encoding.columns, name="term")
    return functions.with_axes({"class": (others, shifted), "membership": (others, terms)})


def classes_at(
    runtime: Runtime, component: Component, count: int, vector: np.ndarray, options: FitOptions
) -> tuple[dict[str, Any], list[str]]:
    """Return what ``fit_classes`` yields, at a vector of ``mixture_functions``."""
    layout = replace(component.layout(count), padded=False)
    classes = layout.standardised(layout.unpack(vector))
    vector = layout.pack(classes)
    optimum = evaluated(runtime, layout.likelihood, vector, layout.free)
    # The mean class says how far apart two classes must be to differ.
    size = component.likelihood.model.packing.size
    mean = layout.priors(classes.logits) @ layout.class_vectors(vector)
    information = np.eye(len(mean))
    own = evaluated(runtime, component.likelihood, mean[:size]).information
    information[:size, :size] = 0 if own is None else own
    found = Found([classes], 0, 0, optimum.value)
    return describe_classes(runtime, component, information, layout, optimum, found, options)
