"""The device side of the linear predictor: from named parameters to items' utilities."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rankjax.inference.model import Parameters

OWN_NAMES = ("coefficients", "lead", "attribute", "totals")
"""The structures' parameters. All others are the family's."""


class Linear(NamedTuple):
    """Utilities are ``x @ coefficients``, with one coefficient for each column and item.

    Attributes:
        x: Covariate sets × columns.
        slots: Columns × items: each one's place among the free coefficients, or past their end
            for the reference item. None with item covariates.
        basis: With item covariates, free coefficients × columns × items.
        ridge: The prior's precision on the scale of the parameters, or None.
    """

    x: Any
    slots: Any
    basis: Any
    ridge: Any


class Sites(NamedTuple):
    """Each site's row of ``x``, its items (None for all), and any terms for its first item.

    ``attributes`` holds sites × items × columns, or None.
    """

    sets: Any
    items: Any
    lead: Any
    attributes: Any = None


def extra_of(params: Parameters) -> dict[str, Any]:
    """Return the family's own parameters."""
    return {name: value for name, value in params.items() if name not in OWN_NAMES}


def coefficients(params: Parameters, linear: Linear) -> Array:
    """Return columns × items."""
    if linear.basis is not None:
        return jnp.tensordot(params["coefficients"], linear.basis, axes=1)
    return params["coefficients"].at[linear.slots].get(mode="fill", fill_value=0)


def utilities(params: Parameters, linear: Linear, sites: Sites) -> Array:
    """Return sites × their items."""
    table, (sets, items, lead, attributes) = coefficients(params, linear), sites
    if items is None:
        utility = linear.x[sets] @ table
    elif len(linear.x) == 1:  # the items alone pick the utilities
        utility = (linear.x[0] @ table)[items]
    elif len(linear.x) * table.shape[1] <= items.size * len(table):
        utility = (linear.x @ table).ravel()[sets[:, None] * table.shape[1] + items]
    else:
        utility = jnp.einsum("nc,nkc->nk", linear.x[sets], table.T[items])
    if attributes is not None:
        utility += attributes @ params["attribute"]
    if lead is None:
        return utility
    return utility + jnp.pad((lead @ params["lead"])[:, None], ((0, 0), (0, utility.shape[1] - 1)))
