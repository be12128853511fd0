"""Expected and simulated rankings in the pattern model: exact where that is within reach."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.grouping import group_matrix
from rankjax.kernels import pattern, rough_pattern, tied_pattern
from rankjax.kernels._subsets import membership, subset_sizes
from rankjax.preference.families.pattern_chains import chain_batches, walk
from rankjax.preference.families.pattern_coding import MAX_NORMALISER_STEPS, most_exact_items
from rankjax.preference.families.pattern_corrections import calibrate
from rankjax.preference.families.pattern_kernels import steps
from rankjax.runtime.batching import batch_size, slices, stacked_batches
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import bucket

_TABLE_ENTRIES = 2**22
_STEPS_AT_ONCE = 2**27


def expected(
    runtime: Runtime, lam: np.ndarray, tie: np.ndarray, levels: int | None, kind: str
) -> np.ndarray:
    """Return each item's mean ``"rank"``, or its chance of being ``"first"`` alone, by row."""
    theta, (rows, items) = np.c_[lam, tie] if levels else lam, lam.shape
    if _within_reach(rows, items, levels):
        size = max(1, _STEPS_AT_ONCE // steps(items, levels))
        # No order falls further short of the recursion's bound than the pairs' gaps add up to.
        shortfall = np.ptp(lam, axis=1).max() * items**2 / 4
        wide = bool(levels and shortfall > -np.log(np.finfo(runtime.dtype).tiny))
        options = {"kind": kind, "levels": levels, "wide": wide}
        return _in_batches(runtime, _exact_expected, theta, size=size, **options)
    size = max(1, _STEPS_AT_ONCE // (16 * items ** (2 if kind == "rank" else 3)))
    if kind == "rank":
        multiples = calibrate(runtime, theta, levels, constant=False).multiples
        return _in_batches(runtime, _mean_ranks, theta, multiples, size=size, levels=levels)

    # An item comes first alone if the others fill the levels below it.
    sampled = np.arange(max(rows, 4 * items))
    others = np.arange(theta.shape[1])[None] != (sampled % items)[:, None]
    rests, below = theta[sampled % rows][others].reshape(len(sampled), -1), levels and levels - 1
    multiples = calibrate(runtime, rests, below, constant=bool(levels)).multiples
    logs = _in_batches(runtime, _firsts, theta, multiples, size=size, levels=below)
    if not levels:
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)
    multiples = calibrate(runtime, theta, levels).multiples
    totals = _in_batches(runtime, _approximate, theta, multiples, size=size, levels=levels)
    chances = np.exp(logs - totals[:, None])
    return chances / np.maximum(chances.sum(axis=1, keepdims=True), 1)


def draw(
    runtime: Runtime,
    lam: np.ndarray,
    tie: np.ndarray,
    levels: int | None,
    shown: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Draw a ranking a row of its ``shown`` items, which come first. Others get the code 0."""
    items = shown.shape[1]
    sites, first = group_matrix(np.column_stack([lam, tie]))
    if not _within_reach(len(first), items, levels):
        return _draw_by_chains(np.c_[lam, tie] if levels else lam, levels, shown, random)
    codes = np.zeros(shown.shape, dtype=np.int16)
    size = batch_size((levels or 1) * 2**items, _TABLE_ENTRIES)
    cost = 64 * items * (3 if levels else 2) ** items
    for run in slices(len(first), size):
        batch = lam[first[run]], tie[first[run]]
        tables = runtime.map(_tables, batch, item_bytes=cost, levels=levels)
        rows = np.flatnonzero((sites >= run.start) & (sites < run.stop))
        for part in (rows[each] for each in slices(len(rows), size if levels else len(rows))):
            arguments = lam[part], shown[part], tables, sites[part] - run.start, random
            codes[part] = _draw_tied(*arguments, tie[part]) if levels else _draw_strict(*arguments)
    return codes


def sample(key: Array, lam: Array, shown: Array) -> Array:
    """Draw one strict ranking inside a program, as ``_draw_strict`` draws many."""
    table, bits = pattern.subset_log_normalisers(lam), 1 << np.arange(len(lam), dtype=np.int32)

    def pick(left: Array, noise: Array) -> tuple[Array, Array]:
        logits = jnp.sum(left) * lam + table[jnp.sum(left * bits) ^ bits] + noise
        best = np.arange(len(lam)) == jnp.argmax(jnp.where(left, logits, -jnp.inf))
        return left & ~best, left

    noise = jax.random.gumbel(key, (len(lam), len(lam)), lam.dtype)
    return jnp.sum(jax.lax.scan(pick, shown, noise)[1], axis=0)


def _within_reach(sites: int, items: int, levels: int | None) -> bool:
    limit = MAX_NORMALISER_STEPS // (4 if levels else 1)
    return items <= most_exact_items(levels) and sites * steps(items, levels) <= limit


def _in_batches(
    runtime: Runtime,
    fn: Callable[..., Array],
    theta: np.ndarray,
    *shared: np.ndarray,
    size: int,
    **static: Any,
) -> np.ndarray:
    stacked = stacked_batches(theta, bucket(min(size, len(theta), 2**14), least=1))
    values = runtime.map(fn, stacked, *shared, item_bytes=2**26, steady=True, **static)
    return values.reshape(-1, *values.shape[2:])[: len(theta)]


def _exact_expected(theta: Array, *, kind: str, levels: int | None, wide: bool) -> Array:
    if levels is None:
        return (pattern.expected_ranks if kind == "rank" else pattern.first_choice_probs)(theta)
    lam, items = theta[:, :-1], theta.shape[1] - 1

    def whole(at: Array) -> Array:
        return tied_pattern.chosen_log_normalisers(at, None, levels, wide=wide)

    if kind == "rank":
        return (items + 1 - jax.grad(lambda at: whole(at).sum())(theta)[:, :-1]) / 2
    others = jnp.broadcast_to((2**items - 1) ^ (1 << np.arange(items)), lam.shape)
    rests = tied_pattern.chosen_log_normalisers(theta, others, levels - 1, wide=wide)
    return jnp.exp(items * lam - jnp.sum(lam, axis=1, keepdims=True) + rests - whole(theta))


def _approximate(
    theta: Array, multiples: Array, member: Array | None = None, *, levels: int | None
) -> Array:
    correction = jnp.tile(multiples, (len(theta), 1))
    return rough_pattern.log_normaliser(theta, member, levels, correction)


def _mean_ranks(theta: Array, multiples: Array, *, levels: int | None) -> Array:
    items = theta.shape[1] - bool(levels)
    scores = jax.grad(lambda at: _approximate(at, multiples, levels=levels).sum())(theta)
    return jnp.clip((items + 1 - scores[:, :items]) / 2, 1, items)


def _firsts(theta: Array, multiples: Array, *, levels: int | None) -> Array:
    """The log weight of the orders in which each item is first, above ``levels`` of the others."""
    lam = theta[:, :-1] if levels else theta
    items = lam.shape[1]
    others = jnp.tile(~np.eye(items, dtype=bool), (len(lam), 1))
    rests = _approximate(jnp.repeat(theta, items, axis=0), multiples, others, levels=levels)
    return items * lam - jnp.sum(lam, axis=1, keepdims=True) + rests.reshape(lam.shape)


def _draw_by_chains(
    theta: np.ndarray, levels: int | None, shown: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    codes, sizes = np.zeros(shown.shape, dtype=np.int16), shown.sum(axis=1)
    for size in np.unique(sizes[sizes > 0]):
        own = np.flatnonzero(sizes == size)
        for batch in chain_batches(len(own), size, levels):
            at = np.c_[theta[own[batch], :size], theta[own[batch], shown.shape[1] :]]
            scores = next(walk(at, levels, random)).scores
            codes[own[batch], :size] = 1 + (scores[:, None, :] > scores[:, :, None]).sum(axis=2)
    return codes


def _tables(row: tuple[Array, Array], *, levels: int | None) -> Array:
    if levels is None:
        return pattern.subset_log_normalisers(row[0])
    return tied_pattern.level_tables(*row, levels)


def _draw_strict(
    lam: np.ndarray,
    left: np.ndarray,
    tables: np.ndarray,
    sites: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Pick the best remaining item in turn, weighting each by the normaliser of the rest."""
    bits, left = 1 << np.arange(lam.shape[1]), left.copy()
    codes = np.zeros(lam.shape, dtype=np.int16)
    for rank in range(1, lam.shape[1] + 1):
        rest = tables[sites[:, None], (left @ bits)[:, None] ^ bits]
        logits = left.sum(axis=1, keepdims=True) * lam + rest + random.gumbel(size=lam.shape)
        best = left & (bits == bits[np.where(left, logits, -np.inf).argmax(axis=1), None])
        codes[best] = rank
        left &= ~best
    return codes


def _draw_tied(
    lam: np.ndarray,
    shown: np.ndarray,
    tables: np.ndarray,
    sites: np.ndarray,
    random: np.random.Generator,
    tie: np.ndarray,
) -> np.ndarray:
    """Pick the top block of the remaining items in turn."""
    items, rows = lam.shape[1], np.arange(len(lam))
    member, sizes = membership(items), subset_sizes(items).astype(float)
    blocks, sums = np.arange(2**items), lam @ member.T
    left = shown @ (1 << np.arange(items))
    codes, placed = np.zeros(lam.shape, dtype=np.int16), np.zeros(len(lam))
    for levels_below in range(tables.shape[1] - 1, -1, -1):
        top = left
        if levels_below:
            logits = sizes[left, None] * sums - sizes * sums[rows, left, None]
            logits += tie[:, None] * (sizes * (sizes - 1) / 2) + random.gumbel(size=sums.shape)
            logits += tables[sites[:, None], levels_below - 1, left[:, None] ^ blocks]
            allowed = ((left[:, None] & blocks) == blocks) & (blocks > 0)
            top = np.where(allowed, logits, -np.inf).argmax(axis=1)
        codes += (member[top] * (placed[:, None] + 1)).astype(np.int16)
        left, placed = left ^ top, placed + sizes[top]
    return codes
