"""The pattern model for orders with real ties.

An order with net scores ``s`` and ``t`` tied pairs has probability ``exp(λ · s + γ t) / Z``,
where ``Z`` sums over all orders with ties, or over those with at most ``levels`` levels when
they come from a rating scale. The recursion takes ``levels · 3**J`` steps.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._moments import in_chunks, site_value, subset_values
from rankjax.kernels._subsets import subset_sizes, subset_sums
from rankjax.kernels._tied_lattice import TiedLattice

MAX_ITEMS = 12
"""The most items in one order with ties: the work triples with each one."""


def log_prob(lam: Array, tie: Array, ranks: Array, levels: int | None = None) -> Array:
    """Return the log probability of orders ``ranks (..., J)`` under one ``lam (J,)``.

    Lower ranks are better and equal ranks are ties, so ratings may be passed as they are.
    """
    lam, ranks = jnp.asarray(lam), jnp.asarray(ranks)
    normaliser = subset_log_normalisers(lam, tie, levels)[-1]
    ranks = ranks.astype(normaliser.dtype)  # unsigned ranks would wrap around
    beats = jnp.sign(ranks[..., None, :] - ranks[..., :, None])
    tied_pairs = (jnp.sum(1 - jnp.abs(beats), axis=(-2, -1)) - len(lam)) / 2
    return jnp.sum(beats, axis=-1) @ lam + tie * tied_pairs - normaliser


def chosen_log_normalisers(
    theta: Array, subsets: Array | None, levels: int, *, wide: bool = False
) -> Array:
    """Return entries ``subsets (S, Q)`` of ``subset_log_normalisers``, or ``(S, 1)`` for all items.

    ``theta (S, J + 1)`` holds ``λ`` and then ``γ``. This takes no logarithms on the way and
    computes its first two derivatives directly, which is many times faster. It gives ``-inf``
    where every order falls short of ``Σ max(|λ_i - λ_j|, γ)`` by 700, or by 85 in float32.
    With ``wide`` it takes the slower way, which holds for any ``theta``.
    """
    _check_items(items := theta.shape[1] - 1)
    if wide:

        @jax.checkpoint
        def chosen(own: Array, wanted: Array | None) -> Array:
            table = subset_log_normalisers(own[:, :-1], own[None, :, -1], levels)
            return table[:, -1:] if wanted is None else jnp.take_along_axis(table, wanted, axis=1)

        return in_chunks(chosen, 3**items, theta, subsets)
    if subsets is None:
        return site_value(TiedLattice(levels), theta)[:, None]
    return subset_values(TiedLattice(levels), theta, jnp.asarray(subsets, jnp.int32))


def subset_log_normalisers(lam: Array, tie: Array, levels: int | None = None) -> Array:
    """Return ``log Z`` of every subset of the items, ``(..., 2**J)``, for ``lam (..., J)``."""
    return level_tables(lam, tie, levels)[-1]


def level_tables(lam: Array, tie: Array, levels: int | None = None) -> Array:
    """Return the subsets' ``log Z`` with at most 1, 2, … levels, ``(levels, ..., 2**J)``."""
    lam = jnp.asarray(lam)
    lam = lam.astype(jnp.result_type(lam, 0.0))
    items = lam.shape[-1]
    _check_items(items)
    whole, top, rest = _splits(items)
    sizes = subset_sizes(items).astype(lam.dtype)[:, None]
    sums = subset_sums(lam.reshape(-1, items).T)
    one_level = jnp.broadcast_to(tie * (sizes * (sizes - 1) / 2), sums.shape)
    # The top block is tied, and each of its items beats each item of the rest.
    splits = one_level[top] + sizes[rest] * sums[top] - sizes[top] * sums[rest]
    segments = {"segment_ids": whole, "num_segments": 2**items, "indices_are_sorted": True}

    def add_level(table: Array, _: None) -> tuple[Array, Array]:
        terms = splits + table[rest]
        peak = jax.ops.segment_max(jax.lax.stop_gradient(terms), **segments)
        total = jax.ops.segment_sum(jnp.exp(terms - peak[whole]), **segments)
        table = peak + jnp.log(total)
        return table, table

    more = jax.lax.scan(add_level, one_level, length=min(levels or items, items) - 1)[1]
    tables = jnp.concatenate([one_level[None], more])
    return tables.swapaxes(1, 2).reshape(len(tables), *lam.shape[:-1], -1)


def _check_items(items: int) -> None:
    if items > MAX_ITEMS:
        raise ValueError(f"Orders with ties take at most {MAX_ITEMS} items, not {items}.")


@functools.cache
def _splits(items: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each subset with each way to cut it into a top block and the rest, sorted by subset."""
    top = rest = np.zeros(1, dtype=np.int32)
    for item in range(items):
        top, rest = np.r_[top, top | 1 << item, top], np.r_[rest, rest, rest | 1 << item]
    keep = (top > 0) | (rest == 0)  # only the empty set has an empty top block
    top, rest = top[keep], rest[keep]
    order = np.argsort(top | rest, kind="stable")
    return (top | rest)[order], top[order], rest[order]
