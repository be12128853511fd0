"""Pseudo-likelihoods of the pattern model, which need no normaliser and take ``J**2`` steps.

Each sums the log probability of an answer given that it is one of a few close answers. Their
maxima are consistent, but they are no probabilities, and their errors need a sandwich.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.kernels._moments import Moments, bordered, laplacian, site_value


def log_swap(
    lam: Array, scores: Array, shown: Array | None = None, blocks: Array | None = None
) -> Array:
    """Sum over pairs the log chance of each answer, against that with the two items exchanged.

    The sum is times 2 / items, which makes its curvature close to the likelihood's.

    Args:
        lam: ``(N, J)``.
        scores: ``(N, J)`` net scores, at mid-ranks for equal items and blocks.
        shown: ``(N, J)`` marks the items in each answer; None for all.
        blocks: ``(N, B, J)`` marks blocks in unknown order. An exchange changes their own
            normalisers, which are taken from ``rough_pattern``, so the gradient then has a small
            bias that the caller should remove.
    """
    return site_value(
        _Swaps(0 if blocks is None else blocks.shape[1]), lam, (scores, shown, blocks)
    )


def log_move(theta: Array, level: Array, used: int, levels: int) -> Array:
    """Sum over items the log chance of each one's place in an order with ties, given the others'.

    Exchanges keep the number of ties, so only these moves tell of ``γ``.

    Args:
        theta: ``(N, J + 1)``: ``λ`` and then ``γ``.
        level: ``(N, J)``: 1 for the best items, 2 for the next and so on, and 0 to leave one out.
        used: The greatest of ``level``, or more.
        levels: The most levels that an answer could have.
    """
    return site_value(_Moves(used, levels), theta, level)


@dataclass(frozen=True)
class _Swaps:
    blocks: int

    def entries(self, parameters: int, order: int) -> int:
        return parameters**2 * (1 + self.blocks) ** max(order, 1)

    def moments(self, lam: Array, given: tuple, weights: Array, order: int) -> Moments:
        scores, shown, blocks = given
        shown = jnp.ones(lam.shape, bool) if shown is None else shown
        gap, apart = _differences(lam), _differences(scores)
        size = jnp.sum(shown, axis=1, dtype=lam.dtype)[:, None, None]
        counted = (shown[:, :, None] & shown[:, None, :] & (apart != 0)) * 2 / jnp.maximum(size, 1)
        odds = gap * apart
        if blocks is not None:
            held = blocks.astype(lam.dtype)
            width = 3 / (jnp.sum(held, axis=2)[..., None, None] + 1)
            root = jnp.sqrt(gap[:, None] ** 2 + width**2)
            crossing, leaning = _differences(held), gap[:, None] / root
            potential = jnp.sum((root - width) * held[:, :, None], axis=3)
            odds += jnp.sum(crossing * _differences(potential) + crossing**2 * (root - width), 1)

        small = jnp.exp(-jnp.abs(odds))
        values = jnp.sum(counted * (jnp.minimum(odds, 0) - jnp.log1p(small)), axis=(1, 2))[:, None]
        miss = counted * jnp.where(odds > 0, small, 1) / (1 + small)
        spread = counted * small / (1 + small) ** 2
        if blocks is None:
            curvature = -laplacian(spread * apart**2) if order == 2 else None
            return Moments(values / 2, jnp.sum(miss * apart, axis=2), None, curvature)

        # The odds depend on differences of λ, and on differences of each block's potential.
        direct = apart + jnp.sum(crossing**2 * leaning, axis=1)
        slopes = jnp.concatenate([direct[:, None], crossing], axis=1)
        unit = jnp.broadcast_to(np.eye(lam.shape[1], dtype=lam.dtype), gap[:, None].shape)
        chain = jnp.concatenate([unit, laplacian(leaning * held[:, :, None])], axis=1)
        pulls = jnp.sum(miss[:, None] * slopes, axis=3)
        found = Moments(values / 2, jnp.sum(pulls[..., None] * chain, axis=(1, 2)))
        if order < 2:
            return found
        crossed = laplacian(spread[:, None, None] * slopes[:, :, None] * slopes[:, None])
        outer = jnp.einsum("npik,npil->nkl", chain, jnp.einsum("npqij,nqjl->npil", crossed, chain))
        pulled = pulls[:, 1:, :, None] * held[:, :, None]
        bent = (miss[:, None] * crossing**2 + pulled + pulled.swapaxes(2, 3)) * width**2 / root**3
        return found._replace(curvature=laplacian(jnp.sum(bent, axis=1)) - outer)


def _differences(values: Array) -> Array:
    return values[..., :, None] - values[..., None, :]


@dataclass(frozen=True)
class _Moves:
    """An item's *place* is 2k to join level k, and 2k + 1 to stand alone just below it."""

    used: int
    levels: int

    def entries(self, parameters: int, order: int) -> int:
        return parameters * max(parameters, 2 * self.used + 1)

    def moments(self, theta: Array, level: Array, weights: Array, order: int) -> Moments:
        lam, tie, held = theta[:, :-1], theta[:, -1:, None], level[..., None] > 0
        places = np.arange(1, 2 * self.used + 2, dtype=np.int32)[None, None]
        offset = 2 * level[..., None].astype(np.int32) - places  # rows × items × places
        own = (offset == 0).astype(lam.dtype)
        beaten = (held * jnp.sign(offset)).astype(lam.dtype)
        scores, joined = jnp.sum(beaten, axis=1, keepdims=True), jnp.sum(own, axis=1, keepdims=True)
        tied = joined - own

        alone = jnp.sum(own * joined, axis=2, keepdims=True) == 1
        last = jnp.max(level, axis=1)[:, None, None].astype(np.int32)
        opens = (last - alone < self.levels) & ~(alone & (jnp.abs(offset) == 1))
        allowed = (places <= 2 * last + 1) & ((places % 2 == 0) | opens) | ~held
        logits = lam[..., None] * scores - lam[:, None] @ beaten + tie * tied
        logs = jax.nn.log_softmax(jnp.where(allowed, logits, -jnp.inf), axis=2)
        values = jnp.sum(jnp.where(own > 0, logs, 0), axis=(1, 2))[:, None]
        chance = held * jnp.exp(logs)

        def of_lam(shares: Array) -> Array:
            return jnp.sum(shares * scores - jnp.sum(shares, axis=1, keepdims=True) * beaten, 2)

        missed = own - chance
        slope = jnp.hstack([of_lam(missed), jnp.sum(missed * tied, axis=(1, 2))[:, None]])
        if order < 2:
            return Moments(values, slope)
        unit, across = np.eye(lam.shape[1], dtype=lam.dtype)[None], beaten.swapaxes(1, 2)
        means = unit * jnp.sum(chance * scores, axis=2, keepdims=True) - chance @ across
        mixed = (chance * scores) @ across
        squares = unit * jnp.sum(chance * scores**2, axis=2, keepdims=True)
        squares += (beaten * jnp.sum(chance, axis=1, keepdims=True)) @ across
        inner = squares - mixed - mixed.swapaxes(1, 2) - means.swapaxes(1, 2) @ means
        off = tied - jnp.sum(chance * tied, axis=2, keepdims=True)
        corner = jnp.sum(chance * off**2, axis=(1, 2))[:, None]
        return Moments(values, slope, None, -bordered(inner, of_lam(chance * off), corner))
