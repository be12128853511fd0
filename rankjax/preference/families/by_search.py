"""Expected and simulated orders from ``log_prob`` alone: by listing all, or by Metropolis swaps."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.ranked import all_orders, count_orders
from rankjax.data.rank_codes import rank_bounds
from rankjax.errors import DataError, warn
from rankjax.inference.model import Parameters
from rankjax.preference.families.by_answer import LogProb, over_orders, traced
from rankjax.preference.families.sampling import Tasks, first_ranks
from rankjax.runtime.computing import Runtime

_LISTED_ORDERS, _LISTED_FOR_EACH = 50_000, 1_000
_SWEEPS = 20  # a chain forgets its start in so many swaps for each squared item
_CHAINS, _SAMPLED_SWEEPS = 8, 200


def expected(
    runtime: Runtime,
    log_prob: LogProb,
    levels: int | None,
    utility: np.ndarray,
    extra: Parameters,
    kind: str,
) -> np.ndarray:
    """Return each item's mean ``"rank"``, or its chance of being ``"first"`` alone, by row."""
    size = utility.shape[1]
    orders, rows = _listed(size, levels), (utility, extra)
    if orders is not None:
        first, last = rank_bounds(orders, None)
        values = (first + last) / 2 if kind == "rank" else (last == 1).astype(float)
        return _mapped(runtime, _mean_of_listed, log_prob, rows, len(orders), orders, values)
    means = _mapped(runtime, _mean_of_chains, log_prob, rows, _CHAINS)[kind]
    error = means.std(axis=1, ddof=1).mean() / np.sqrt(_CHAINS)
    warn(f"{size} items have too many orders to list, so these are simulated, to ±{error:.1g}.")
    return means.mean(axis=1)


def draw(
    runtime: Runtime,
    log_prob: LogProb,
    levels: Callable[[int], int | None],
    utility: np.ndarray,
    extra: Parameters,
    shown: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Draw an order a row of its ``shown`` items, which come first."""
    codes, sizes = np.zeros(shown.shape, dtype=np.int16), shown.sum(axis=1)
    for size in np.unique(sizes).tolist():
        own, orders = sizes == size, _listed(size, levels(size))
        seeds = random.integers(2**32, size=own.sum(), dtype=np.uint32)
        rows = utility[own, :size], {name: each[own] for name, each in extra.items()}, seeds
        cost = 1 if orders is None else len(orders)
        codes[own, :size] = _mapped(runtime, _one_draw, log_prob, rows, cost, orders)
    return codes


def sample(
    key: Array, log_prob: LogProb, utility: Array, shown: Array, extra: Parameters, tasks: Tasks
) -> Array:
    """As ``draw``, for one answer inside a program. ``log_prob`` may lack its normaliser."""
    ranks = jnp.zeros(len(utility), np.int32)
    for size in tasks.sizes:
        levels = tasks.levels and min(tasks.levels, size)
        if count_orders(size, levels) <= _LISTED_FOR_EACH:
            orders = jnp.asarray(all_orders(size, levels), np.int32)
            own = _listed_draw(key, utility[:size], extra, orders, log_prob)
        elif levels is None:
            own = _chain(key, utility[:size], extra, log_prob, 0)[0]
        else:
            own = _chain_with_ties(key, utility[:size], extra, log_prob, levels)
        ranks = jnp.where(jnp.sum(shown) == size, jnp.pad(own, (0, len(ranks) - size)), ranks)
    return ranks


def _listed(size: int, levels: int | None) -> np.ndarray | None:
    if count_orders(size, levels) <= _LISTED_ORDERS:
        return all_orders(size, levels).astype(np.int32)
    if levels is not None:
        raise DataError(f"{size} items have too many orders with ties. Name a subset with items=.")
    return None


def _mapped(
    runtime: Runtime, fn: Any, log_prob: LogProb, rows: tuple, orders: int, *shared: Any
) -> Any:
    size = rows[0].shape[1]
    checked = traced(log_prob, size, {name: each[0] for name, each in rows[1].items()})
    cost = 32 * orders * size**2
    return runtime.map(fn, rows, *shared, item_bytes=cost, vectorize=True, log_prob=checked)


def _mean_of_listed(row: tuple, orders: Array, values: Array, *, log_prob: LogProb) -> Array:
    return jax.nn.softmax(over_orders(log_prob)(row[0], orders, row[1])) @ values


def _mean_of_chains(row: tuple, *, log_prob: LogProb) -> dict[str, Array]:
    keys = jax.random.split(jax.random.key(0), _CHAINS)
    return jax.vmap(lambda key: _chain(key, row[0], row[1], log_prob, _SAMPLED_SWEEPS)[1])(keys)


def _one_draw(row: tuple, orders: Array | None, *, log_prob: LogProb) -> Array:
    utility, extra, key = *row[:2], jax.random.key(row[2])
    if orders is None:
        return _chain(key, utility, extra, log_prob, 0)[0]
    return _listed_draw(key, utility, extra, orders, log_prob)


def _listed_draw(
    key: Array, utility: Array, extra: Parameters, orders: Array, log_prob: LogProb
) -> Array:
    return orders[jax.random.categorical(key, over_orders(log_prob)(utility, orders, extra))]


def _chain(
    key: Array, utility: Array, extra: Parameters, log_prob: LogProb, sweeps: int
) -> tuple[Array, dict[str, Array]]:
    """Return the last order, and the means over ``sweeps`` after the chain has settled."""
    size = len(utility)
    settled, steps = _SWEEPS * size**2, sweeps * size**2

    def swap(step: Array, state: tuple) -> tuple:
        ranks, value, sums = state
        place, reach, luck = jax.random.uniform(jax.random.fold_in(key, step), (3,))
        one = (place * size).astype(np.int32)  # near ranks are tried most, as they succeed most
        other = (one + (size**reach).astype(np.int32)) % size
        tried = jnp.where(
            ranks == one + 1, other + 1, jnp.where(ranks == other + 1, one + 1, ranks)
        )
        reached = over_orders(log_prob)(utility, tried[None], extra)[0].astype(utility.dtype)
        accepted = jnp.log(luck) < reached - value
        ranks, value = jnp.where(accepted, tried, ranks), jnp.where(accepted, reached, value)
        return ranks, value, sums + (step >= settled) * jnp.stack([ranks, ranks == 1])

    start = (1 + jnp.argsort(jnp.argsort(-utility))).astype(np.int32)
    first = start, jnp.full((), -jnp.inf, utility.dtype), jnp.zeros((2, size), utility.dtype)
    ranks, _, sums = jax.lax.fori_loop(0, settled + steps, swap, first)
    return ranks, {"rank": sums[0] / max(steps, 1), "first": sums[1] / max(steps, 1)}


def _chain_with_ties(
    key: Array, utility: Array, extra: Parameters, log_prob: LogProb, levels: int
) -> Array:
    """Walk among ratings on so many ``levels``, by rating one item anew or exchanging two."""
    size, everyone = len(utility), jnp.ones(len(utility), bool)
    ways = jnp.asarray([math.log(math.comb(levels, used)) for used in range(levels + 1)])

    def log_weight(ratings: Array) -> Array:  # an order is shared among the ratings that give it
        used = jnp.sum(jnp.zeros(levels, bool).at[ratings].set(True))
        own = over_orders(log_prob)(utility, first_ranks(ratings, everyone)[None], extra)[0]
        return (own - ways[used]).astype(utility.dtype)

    def move(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ratings, value = state
        draws = jax.random.uniform(jax.random.fold_in(key, step), (4,))
        one, other, level = (draws[:3] * np.array([size, size, levels])).astype(np.int32)
        exchanged = ratings.at[one].set(ratings[other]).at[other].set(ratings[one])
        tried = jnp.where(step % 3 == 0, exchanged, ratings.at[one].set(level))
        reached = log_weight(tried)
        accepted = jnp.log(draws[3]) < reached - value
        return jnp.where(accepted, tried, ratings), jnp.where(accepted, reached, value)

    start = (jnp.argsort(jnp.argsort(-utility)) * levels // size).astype(np.int32)
    steps = 2 * _SWEEPS * size * max(size, levels**2 // 2)
    return first_ranks(jax.lax.fori_loop(0, steps, move, (start, log_weight(start)))[0], everyone)
