"""Derivatives where each site touches few of many parameters, summed entry by entry."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.inference.model import Packing, Parameters
from rankjax.preference.predictors.base import Inputs, Sites, extra_of, utilities

_FEW_ITEMS = 8  # up to here, comparing each position with every item beats a scatter


def sparse_information(
    total: Callable[[Array, Parameters], Array],
    packing: Packing,
    params: Parameters,
    inputs: Inputs,
    sites: Sites,
) -> Array:
    """Return minus the Hessian of ``total(utility, extra)``.

    Sites do not interact, so one tangent a position gives the curvature at all of them.
    """
    utility = utilities(params, inputs, sites._replace(attributes=None))
    # Attributes touch every site, as the family's parameters do, and come just before them.
    names = [*["attribute"] * (sites.attributes is not None), *extra_of(params)]
    extra, size = {name: params[name] for name, _ in packing.shapes if name in names}, packing.size
    (count, width), free = utility.shape, len(params["coefficients"])
    further = Packing(tuple(entry for entry in packing.shapes if entry[0] in extra))
    flat = jnp.concatenate([jnp.zeros(0, utility.dtype), *map(jnp.ravel, extra.values())])

    def loss(at: Array, vector: Array) -> Array:
        own = further.unpack(vector)
        at = at if sites.attributes is None else at + sites.attributes @ own["attribute"]
        return -total(at, extra_of(own))

    gradient = jax.grad(loss, (0, 1))
    hessian_times = jax.linearize(gradient, utility, flat)[1]

    def along(unit: Array) -> tuple[Array, Array]:
        by_site, by_extra = hessian_times(
            jnp.broadcast_to(unit[:width], utility.shape), unit[width:]
        )
        return by_site.T, by_extra

    curvature, corner = jax.vmap(along)(jnp.eye(width + len(flat), dtype=utility.dtype))

    # A term is one parameter's effect on the utility at one position of every site.
    x, slots = inputs.x[sites.sets].T, jnp.asarray(inputs.predictor._slots)
    slots = jnp.where(slots < free, slots, size)
    place = jnp.concatenate([slots[:, sites.items[:, at]] for at in range(width)])
    multiplier, position = jnp.tile(x, (width, 1)), np.arange(width).repeat(len(x))
    if sites.lead is not None:
        own = packing.places["lead"]
        place = jnp.concatenate([place, jnp.broadcast_to(own[:, None], (len(own), count))])
        multiplier, position = jnp.concatenate([multiplier, sites.lead.T]), np.r_[position, 0 * own]

    def add_term(matrix: Array, term: tuple[Any, ...]) -> tuple[Array, None]:
        products = curvature[term[2]][position] * term[1][None] * multiplier
        return matrix.at[term[0][None], place].add(products, mode="drop"), None

    matrix = jax.lax.scan(
        add_term, jnp.zeros((size, size), x.dtype), (place, multiplier, position)
    )[0]
    if len(flat):
        border = jnp.zeros((len(flat), size), x.dtype)
        border = border.at[:, place].add(
            curvature[width:, position] * multiplier[None], mode="drop"
        )
        border = border.at[:, -len(flat) :].set(corner[width:])
        matrix = matrix.at[-len(flat) :].set(border).at[:, -len(flat) :].set(border.T)
    return matrix


def sparse_scores(
    by_row: Callable[[Array, Parameters], Array],
    packing: Packing,
    params: Parameters,
    inputs: Inputs,
    sites: Sites,
) -> Array:
    """Return parameters × rows, where each row is its own site, from one pass backwards."""
    utility, extra = utilities(params, inputs, sites), extra_of(params)
    scores = jax.grad(lambda at: jnp.sum(by_row(at, extra)))(utility)
    slots = jnp.asarray(inputs.predictor._slots)
    places = jnp.argsort(slots.ravel())[: len(params["coefficients"])]
    column, item = jnp.divmod(places, slots.shape[1])
    if scores.shape[1] <= _FEW_ITEMS:
        pairs = zip(sites.items.T, scores.T, strict=True)
        by_item = sum(jnp.where(own[None] == item[:, None], score[None], 0) for own, score in pairs)
    else:
        table = jnp.zeros((len(scores), slots.shape[1]), scores.dtype)
        by_item = table.at[jnp.arange(len(scores))[:, None], sites.items].add(scores).T[item]
    parts = {"coefficients": by_item * inputs.x.T[column][:, sites.sets]}
    if sites.lead is not None:
        parts["lead"] = (sites.lead * scores[:, :1]).T
    if sites.attributes is not None:
        parts["attribute"] = jnp.einsum("nka,nk->an", sites.attributes, scores)
    if extra:
        for name, own in jax.jacfwd(by_row, 1)(utility, extra).items():
            parts[name] = own.reshape(len(own), -1).T
    return jnp.concatenate([parts[name] for name, _ in packing.shapes])
