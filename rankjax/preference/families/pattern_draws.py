"""Expected and simulated rankings in the pattern model."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.grouping import group_matrix
from rankjax.inference.runtime import Runtime
from rankjax.kernels import pattern, tied_pattern
from rankjax.kernels._subsets import membership, subset_sizes

_TABLE_ENTRIES = 2**22


def expected(
    runtime: Runtime, lam: np.ndarray, tie: np.ndarray, levels: int | None, kind: str
) -> np.ndarray:
    """Return each item's mean ``"rank"``, or its chance of being ``"first"`` alone, by row."""
    cost = 64 * lam.shape[1] * (3 if levels else 2) ** lam.shape[1]
    return runtime.map(_expected, (lam, tie), item_bytes=cost, kind=kind, levels=levels)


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
    codes = np.zeros(shown.shape, dtype=np.int16)
    size = max(1, _TABLE_ENTRIES // ((levels or 1) * 2**items))
    cost = 64 * items * (3 if levels else 2) ** items
    for start in range(0, len(first), size):
        batch = lam[first[start : start + size]], tie[first[start : start + size]]
        tables = runtime.map(_tables, batch, item_bytes=cost, levels=levels)
        rows = np.flatnonzero((sites >= start) & (sites < start + size))
        for part in np.array_split(rows, 1 + (len(rows) // size if levels else 0)):
            arguments = lam[part], shown[part], tables, sites[part] - start, random
            codes[part] = _draw_tied(*arguments, tie[part]) if levels else _draw_strict(*arguments)
    return codes


def _expected(row: tuple[Array, Array], *, kind: str, levels: int | None) -> Array:
    (lam, tie), items = row, len(row[0])
    if levels is None:
        return (pattern.expected_ranks if kind == "rank" else pattern.first_choice_probs)(lam)
    if kind == "rank":
        scores = jax.grad(lambda at: tied_pattern.subset_log_normalisers(at, tie, levels)[-1])(lam)
        return (items + 1 - scores) / 2
    tables = tied_pattern.level_tables(lam, tie, levels)
    others = tables[-2, (2**items - 1) ^ (1 << np.arange(items))]
    return jnp.exp(items * lam - jnp.sum(lam) + others - tables[-1, -1])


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
