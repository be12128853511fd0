"""The Bradley–Terry pattern model for rankings without ties.

A ranking with net scores ``s`` (items beaten less items lost to) has probability
``exp(λ · s) / Z(λ)``. ``Z`` sums over all J! rankings, but a recursion over subsets gives
it exactly in ``J · 2**J`` steps. Every function takes ``lam`` with the items on its last axis.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._lattice import StrictLattice
from rankjax.kernels._moments import (
    Moments,
    Source,
    site_value,
    site_value_and_slope,
    subset_values,
)
from rankjax.kernels._subsets import subset_sizes

MAX_ITEMS = 20
"""The most items in one ranking: the recursion's work and memory double with each one."""

# Up to here one matrix product over all rankings beats the recursion.
_ENUMERATED_ITEMS = 6


def net_scores(ranks: Array) -> Array:
    """Turn ranks ``(..., J)``, with 1 the best, into items beaten less items lost to."""
    ranks = jnp.asarray(ranks)
    return ranks.shape[-1] + 1 - 2 * ranks.astype(jnp.result_type(ranks, 0.0))  # never unsigned


def log_prob(lam: Array, ranks: Array) -> Array:
    """Return the log probability of complete rankings; the leading axes broadcast."""
    lam, ranks = jnp.asarray(lam), jnp.asarray(ranks)
    normaliser = log_normaliser(lam)
    lam, scores = jnp.broadcast_arrays(lam, net_scores(ranks).astype(normaliser.dtype))
    linear = jnp.sum(lam * scores, axis=-1)
    return linear - jnp.broadcast_to(normaliser, linear.shape)


def log_normaliser(lam: Array) -> Array:
    """Return ``log Z`` for ``lam (..., J)``. Its first two derivatives are computed directly."""
    lam = _checked(lam)
    return site_value(_source(lam), lam.reshape(-1, lam.shape[-1])).reshape(lam.shape[:-1])


def expected_ranks(lam: Array) -> Array:
    """Return each item's mean rank ``(..., J)``."""
    lam = _checked(lam)
    mean_scores = site_value_and_slope(_source(lam), lam.reshape(-1, lam.shape[-1]))[1]
    return (lam.shape[-1] + 1 - mean_scores.reshape(lam.shape)) / 2


def first_choice_probs(lam: Array) -> Array:
    """Return each item's probability ``(..., J)`` of being ranked first."""
    lam = _checked(lam)
    items = lam.shape[-1]
    others = (2**items - 1) ^ (1 << np.arange(items, dtype=np.int32))
    sites = lam.reshape(-1, items)
    rests = chosen_log_normalisers(sites, jnp.broadcast_to(others, sites.shape))
    return jax.nn.softmax(items * lam + rests.reshape(lam.shape), axis=-1)


def chosen_log_normalisers(lam: Array, subsets: Array) -> Array:
    """Return entries ``subsets (S, Q)`` of ``subset_log_normalisers`` for ``lam (S, J)``.

    It keeps no table, and its first two derivatives are computed directly.
    """
    return subset_values(StrictLattice(), _checked(lam), jnp.asarray(subsets, jnp.int32))


def subset_log_normalisers(lam: Array) -> Array:
    """Return ``log Z`` of every subset of the items, ``(..., 2**J)``.

    Subset ``A`` is entry ``sum(2**j for j in A)``. A respondent shown only ``A`` is normalised
    by its entry. A block of items in unknown order adds its entry to the log probability, with
    the block's items scored at their mid-rank.
    """
    lam = _checked(lam)
    return _subset_table(lam.reshape(-1, lam.shape[-1])).reshape(*lam.shape[:-1], -1)


@functools.cache
def all_rankings(items: int) -> np.ndarray:
    """Return the ``(J!, J)`` ranks of every ranking, in lexical order."""
    ranks = np.array(list(itertools.permutations(range(1, items + 1))), dtype=np.int16)
    ranks.flags.writeable = False
    return ranks


def _checked(lam: Array) -> Array:
    lam = jnp.asarray(lam)
    if lam.shape[-1] > MAX_ITEMS:
        raise ValueError(
            f"The pattern model takes at most {MAX_ITEMS} items, not {lam.shape[-1]}: its work "
            "doubles with each item. Use rankjax.kernels.swap or rough_pattern."
        )
    return lam.astype(jnp.result_type(lam, 0.0))


@functools.cache
def _schedule(items: int) -> np.ndarray:
    """Subsets of two or more items in equally wide steps, each after all of its own subsets."""
    sizes = subset_sizes(items)
    width = max(2**items // (2 * items), min(2**items // 3, 32), 1)
    filler = 2**items + 1  # out of bounds, so that it is dropped when written
    layers = [np.flatnonzero(sizes == size) for size in range(2, items + 1)]
    padded = [np.pad(ids, (0, -len(ids) % width), constant_values=filler) for ids in layers]
    return np.concatenate([np.zeros(0), *padded]).reshape(-1, width).astype(np.int32)


def _subset_table(lam: Array) -> Array:
    """``log Z (B, 2**J)`` from ``lam (B, J)``: choose a subset's best item, then the rest."""
    items = lam.shape[1]
    lam = lam - jnp.mean(lam, axis=1, keepdims=True)
    bits = (1 << np.arange(items, dtype=np.int32))[:, None]

    # Subsets lie along the last axis, which is long enough to fill the vector units.
    def step(table: Array, subsets: Array) -> tuple[Array, None]:
        member = (subsets[None] & bits) > 0
        held = member.astype(lam.dtype)
        rest = table.at[:, (subsets[None] ^ bits) & (2**items - 1)].get(mode="promise_in_bounds")
        terms = rest + jnp.sum(held, axis=0)[None, None] * lam[:, :, None]
        terms = jnp.where(member[None], terms, -jnp.inf)
        top = jax.lax.stop_gradient(jnp.max(terms, axis=1))
        value = top + jnp.log(jnp.sum(jnp.exp(terms - top[:, None]), axis=1)) - lam @ held
        return table.at[:, subsets].add(value, mode="drop"), None

    empty = jnp.zeros((len(lam), 2**items), lam.dtype)
    return jax.lax.scan(step, empty, jnp.asarray(_schedule(items)))[0]


@dataclass(frozen=True)
class _Listed:
    """The moments of few items, as sums over all their rankings."""

    def entries(self, parameters: int, order: int) -> int:
        return math.factorial(parameters) // 8 + 1

    def moments(self, lam: Array, given: None, weights: Array, order: int) -> Moments:
        items = lam.shape[1]
        scores = (items + 1 - 2 * all_rankings(items)).astype(lam.dtype)
        eta = lam @ scores.T
        top = jax.lax.stop_gradient(jnp.max(eta, axis=1, keepdims=True))
        powers = [np.ones((len(scores), 1), lam.dtype), scores]
        powers.append((scores[:, :, None] * scores[:, None, :]).reshape(len(scores), -1))
        sums = jnp.exp(eta - top) @ np.hstack(powers[: order + 1])
        raw = sums[:, 1:] / sums[:, :1]
        found = Moments(top + jnp.log(sums[:, :1]), raw[:, :items])
        if order < 2:
            return found
        squares = raw[:, items:].reshape(-1, items, items)
        return found._replace(curvature=squares - raw[:, :items, None] * raw[:, None, :items])


def _source(lam: Array) -> Source:
    return _Listed() if lam.shape[-1] <= _ENUMERATED_ITEMS else StrictLattice()
