"""A closed form for the pattern model's normaliser, in ``J**2`` steps, good to a few per cent.

For ``n`` items without ties, ``log Z ≈ log n! + H``, where ``H`` sums ``sqrt(d**2 + b**2) - b``
over the pairs' differences ``d`` in ``λ``, and ``b = 3 / (n + 1)``. That is convex, exact to
second order at zero, and has the right slope at infinity. Ties shrink the scores' variance by
Kendall's factor ``κ``, so with ties ``Z`` sums ``exp(γ t + κ H)`` over all orders.

Where the items fall into far groups this is too low, and a search for classes would run to such
``λ``. So a guard raises it for far pairs. A ``correction`` takes the guard's place: it adds
multiples of ``correction_terms``, which hold near the ``λ`` for which they were chosen.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._moments import Moments, bordered, laplacian, site_value

MAX_ITEMS = 150
"""The most items: the number of their orders must be a finite float."""

_GUARD = 0.27  # of b: two far groups of n / 2 items lose about 0.73 b a pair, and not b
_LISTED_ITEMS = 32
_WIDTHS = (1.0, 2.5)
# Products of three of: one, and each item's mean distance and mean lead at each width. Reversing
# λ changes the leads' sign and not Z, so they come in pairs.
_PRODUCTS = np.array(
    [
        each
        for each in combinations_with_replacement(range(5), 3)
        if sum(at > 2 for at in each) % 2 == 0
    ]
)[1:]

TERMS = 1 + len(_WIDTHS) + len(_PRODUCTS) + 3 + 3
"""The number of ``correction_terms``."""


def log_normaliser(
    theta: Array,
    member: Array | None = None,
    levels: int | None = None,
    correction: Array | None = None,
) -> Array:
    """Return roughly ``log Z (S,)`` of the items that ``member (S, J)`` marks, or of all.

    ``theta (S, J)`` holds ``λ``. With ``levels``, ties are real, and ``γ`` is one more column.
    ``correction`` is ``(S, TERMS)``.
    """
    if correction is None:
        return site_value(_ClosedForm(levels, guarded=True), theta, member)
    added = site_value(_Correction(levels is not None), theta, (member, correction))
    return uncorrected(theta, member, levels) + added


def uncorrected(theta: Array, member: Array | None, levels: int | None) -> Array:
    """Return the closed form that a correction is added to."""
    return site_value(_ClosedForm(levels, guarded=False), theta, member)


def correction_terms(theta: Array, member: Array | None, tied: bool) -> Array:
    """Return ``(TERMS,)`` smooth, symmetric functions of one site's items. The first is 1."""
    lam, tie = (theta[:-1], theta[-1]) if tied else (theta, 0.0)
    held = jnp.ones_like(lam) if member is None else member.astype(lam.dtype)
    size = jnp.maximum(jnp.sum(held), 1)
    gap = (lam[:, None] - lam[None]) * (size + 1) / 3
    distances, leads, spans = [], [], []
    for width in _WIDTHS:
        scaled = gap / width
        nearness = jax.lax.rsqrt(1 + scaled**2)
        distances.append((1 - nearness) @ held / size)
        leads.append((scaled * nearness) @ held / size)
        spans.append(((1 + scaled**2) * nearness - 1) @ held / size)
    own = jnp.stack([jnp.ones_like(lam), *distances, *leads])
    factors = (np.eye(5, dtype=lam.dtype)[each] @ own for each in _PRODUCTS.T)
    sums = jnp.concatenate([jnp.stack(spans), math.prod(factors)]) @ held
    local = sums[len(_WIDTHS) : len(_WIDTHS) + 3]
    overall = local[0] / size
    powers = jnp.stack([jnp.ones_like(overall), overall, overall**2])
    return jnp.concatenate([powers[:1], sums, overall * local, tie * size * powers])


@dataclass(frozen=True)
class _Correction:
    tied: bool

    def entries(self, parameters: int, order: int) -> int:
        return parameters ** (3 if order == 2 else 2)

    def moments(self, theta: Array, given: tuple, weights: Array, order: int) -> Moments:
        def value(at: Array, member: Array | None, correction: Array) -> Array:
            return correction_terms(at, member, self.tied) @ correction

        def one(*site: Any) -> Moments:
            if order == 0:
                return Moments(value(*site)[None])
            height, slope = jax.value_and_grad(value)(*site)
            return Moments(
                height[None], slope, None, jax.hessian(value)(*site) if order == 2 else None
            )

        return jax.vmap(one)(theta, *given)


@dataclass(frozen=True)
class _ClosedForm:
    levels: int | None
    guarded: bool

    def entries(self, parameters: int, order: int) -> int:
        return parameters**2 // 2 + 1

    def moments(self, theta: Array, member: Array | None, _: Array, order: int) -> Moments:
        lam = theta if self.levels is None else theta[:, :-1]
        items = lam.shape[1]
        size = np.full(1, items) if member is None else jnp.sum(member, axis=1)
        width = (3 / (size + 1)).astype(lam.dtype)[:, None]

        def height(gap: Array) -> Array:
            return jnp.sqrt(gap**2 + width**2) - width

        def guard(gap: Array, lost: Any = 0) -> Array:
            root = height(gap) + width
            return (1 - width / root) ** 6 * (_GUARD * width + lost * (root - width))

        if self.levels is None:
            orders = np.cumsum(np.log(np.maximum(np.arange(items + 1), 1))).astype(lam.dtype)
            each = (lambda gap: height(gap) + guard(gap)) if self.guarded else height
            found = _over_pairs(each, lam, member, order)
            return found._replace(values=found.values + jnp.asarray(orders)[size, None])

        pairs, *tables = (
            part.astype(lam.dtype) for part in _tie_table(items, self.levels, member is None)
        )
        counts, shrink = tables if member is None else (jnp.asarray(part)[size] for part in tables)
        found = _with_ties(
            _over_pairs(height, lam, member, order), theta[:, -1:], pairs, counts, shrink
        )
        if not self.guarded:
            return found
        lost = 1 - jnp.max(jnp.where(counts > -np.inf, shrink, 0), axis=1, keepdims=True)
        added = _over_pairs(lambda gap: guard(gap, lost), lam, member, order)
        return jax.tree.map(
            lambda own, more: (
                own
                + jnp.pad(more, [(0, a - b) for a, b in zip(own.shape, more.shape, strict=True)])
            ),
            found,
            added,
        )


def _over_pairs(
    term: Callable[[Array], Array], lam: Array, member: Array | None, order: int
) -> Moments:
    """Sum an even function of differences ``(B, pairs)`` in ``λ`` over the pairs of members."""
    (sites, items), listed = lam.shape, order < 2 and lam.shape[1] <= _LISTED_ITEMS
    one, two = np.triu_indices(items, 1) if listed else np.indices((items, items)).reshape(2, -1)
    if listed:  # matrix products are quicker than sums along short axes
        signs = (np.eye(items)[one] - np.eye(items)[two]).astype(lam.dtype)
        gap = lam @ signs.T
        both = 1 if member is None else member.astype(lam.dtype) @ np.abs(signs.T) == 2
    else:
        gap = (lam[:, :, None] - lam[:, None, :]).reshape(sites, -1)
        both = 1 if member is None else (member[:, :, None] & member[:, None]).reshape(sites, -1)

    def with_slope(at: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda each: both * term(each), (at,), (jnp.ones_like(at),))

    value, slope = with_slope(gap)
    if listed:
        return Moments(value @ np.ones((len(one), 1), lam.dtype), slope @ signs)
    found = Moments(
        jnp.sum(value, 1, keepdims=True) / 2, jnp.sum(slope.reshape(sites, items, -1), 2)
    )
    if order < 2:
        return found
    bend = jax.jvp(with_slope, (gap,), (jnp.ones_like(gap),))[1][1]
    return found._replace(curvature=laplacian(bend.reshape(sites, items, items)))


def _with_ties(strict: Moments, tie: Array, pairs: Any, counts: Any, shrink: Any) -> Moments:
    """Sum ``exp(γ t + κ H)`` over the numbers of tied ``pairs``, given the moments of ``H``."""
    logits = counts + tie * pairs[None] + strict.values * shrink
    top = jnp.max(logits, axis=1, keepdims=True)
    odds = jnp.exp(logits - top)
    total = jnp.sum(odds, axis=1, keepdims=True)

    def mean(values: Array) -> Array:
        return jnp.sum(odds * values, axis=1, keepdims=True) / total

    kappa, tied, slope = mean(shrink), mean(pairs[None]), strict.slope
    first = Moments(top + jnp.log(total), jnp.hstack([kappa * slope, tied]))
    if strict.curvature is None:
        return first
    off_kappa, off_tied = shrink - kappa, pairs[None] - tied
    own = (mean(off_kappa**2) * slope)[:, :, None] * slope[:, None, :]
    inner, across = kappa[..., None] * strict.curvature + own, mean(off_kappa * off_tied) * slope
    return first._replace(curvature=bordered(inner, across, mean(off_tied**2)))


class _TieTable(NamedTuple):
    """For each number of items and of tied pairs: the orders' log count, and their mean ``κ``."""

    pairs: np.ndarray
    log_counts: np.ndarray
    shrink: np.ndarray


@functools.cache
def _tie_table(items: int, levels: int, all_items: bool) -> _TieTable:
    most = items * (items - 1) // 2
    factorials = np.cumprod(np.maximum(np.arange(items + 1.0), 1))
    # Sums of 1 / Π b! over the blocks' sizes b, and of that times Σ (b³ - b).
    sums = np.zeros((2, items + 1, most + 1))
    sums[0, 0, 0] = 1
    for _ in range(1 if levels >= items else levels):
        fewer = sums if levels >= items else sums.copy()
        for size in range(1, items + 1):
            sums[:, size] = 0
            for block in range(1, size + 1):
                tied, below = block * (block - 1) // 2, size - block
                rest = fewer[:, below, : below * (below - 1) // 2 + 1] / factorials[block]
                rest[1] += (block**3 - block) * rest[0]
                sums[:, size, tied : tied + rest.shape[1]] += rest
    sizes = np.arange(items if all_items else 0, items + 1)
    pairs = np.flatnonzero(sums[0, sizes].any(axis=0))
    counts, cubes = sums[:, sizes][:, :, pairs]
    possible = np.where(counts > 0, counts, 1)
    log_counts = np.where(counts > 0, np.log(possible * factorials[sizes, None]), -np.inf)
    return _TieTable(
        pairs, log_counts, 1 - cubes / possible / np.maximum(sizes**3 - sizes, 1)[:, None]
    )
