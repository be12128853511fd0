"""Remove the error of the pattern model's closed form, by comparing it with simulated answers."""

from itertools import islice
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from rankjax.kernels import rough_pattern, swap
from rankjax.preference.families.pattern_chains import Head, chain_batches, walk
from rankjax.runtime.batching import slices
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import padded

_ANCHORS, _CHAINS, _LEAST_CYCLES = 128, 8, 32
_PATHS, _NODES = 32, 5
_DRAWS, _MOST_CHAINS = 24, 20_000


class Correction(NamedTuple):
    """The multiples of ``rough_pattern.correction_terms``, and the error of their constant."""

    multiples: np.ndarray
    error: float


def calibrate(
    runtime: Runtime, theta: np.ndarray, levels: int | None, *, constant: bool = True
) -> Correction:
    """Fit the closed form's correction to simulated mean scores near the rows of ``theta``.

    Means leave the ``constant`` open. It comes from integrating them from ``λ = 0``, where the
    closed form is exact.
    """
    random, items = np.random.default_rng(0), theta.shape[1] - bool(levels)
    spread = theta[:, :items].std(axis=1)
    chosen = np.argsort(spread)[np.linspace(0, len(theta) - 1, _ANCHORS).round().astype(int)]
    anchors = theta[chosen]
    # Anchors are shaken, so that the correction holds around them, and so for the Hessian too.
    anchors[:, :items] *= 1 + 0.08 * random.standard_normal((_ANCHORS, 1))
    anchors[:, :items] += 0.1 * spread[chosen, None] * random.standard_normal((_ANCHORS, items))
    terms, gradients, approximate = runtime.run(_closed_form, anchors, levels=levels)
    means, deviations = simulated_means(anchors, levels, random)
    weights = 1 / np.maximum(deviations, 0.5)
    design = (gradients * weights[:, None]).swapaxes(1, 2).reshape(-1, rough_pattern.TERMS)
    multiples = np.linalg.lstsq(design, ((means - approximate) * weights).ravel(), rcond=1e-5)[0]
    if not constant:
        return Correction(multiples, np.nan)

    ends = np.arange(_ANCHORS // _PATHS // 2, _ANCHORS, _ANCHORS // _PATHS)
    nodes, shares = np.polynomial.legendre.leggauss(_NODES)
    path = np.repeat(anchors[ends], _NODES, axis=0)
    path[:, :items] *= np.tile(nodes + 1, _PATHS)[:, None] / 2
    pieces = (np.resize(path[at:], anchors.shape) for at in range(0, len(path), _ANCHORS))
    approximate = np.vstack([runtime.run(_closed_form, each, levels=levels)[2] for each in pieces])
    missed = simulated_means(path, levels, random)[0] - approximate[: len(path)]
    missed = missed[:, :items].reshape(_PATHS, _NODES, items)
    gaps = (
        np.einsum("pni,pi,n->p", missed, anchors[ends, :items], shares / 2)
        - terms[ends] @ multiples
    )
    multiples[0] = gaps.mean()
    return Correction(multiples, float(gaps.std(ddof=1) / np.sqrt(_PATHS)))


def swap_bias(
    runtime: Runtime,
    theta: np.ndarray,
    all_scores: np.ndarray,
    shown: np.ndarray | None,
    all_blocks: np.ndarray,
    weights: np.ndarray,
    levels: int | None,
) -> np.ndarray:
    """Return the mean gradient of each row's swaps, over simulated answers of the same shape."""
    random, bias, items = np.random.default_rng(0), np.zeros(all_scores.shape), all_scores.shape[1]
    shown = np.ones(bias.shape, bool) if shown is None else shown
    sizes = shown.sum(axis=1) * all_blocks.any(axis=(1, 2))
    copies = np.maximum(np.round(weights * min(1, _MOST_CHAINS / weights.sum())), 1).astype(int)
    for size in np.unique(sizes[sizes > 0]):
        chains = np.repeat(np.flatnonzero(sizes == size), copies[sizes == size])
        for batch in chain_batches(len(chains), size, levels):
            own = chains[batch]
            scores, blocks, lam = all_scores[own], all_blocks[own], theta[own, :items]
            # Shown items come first, so a draw's places pick from the row's best to its worst.
            template = np.argsort(-scores[:, :size], axis=1)
            depth = size - blocks.sum(axis=(1, 2))
            head = Head(depth, np.take_along_axis(scores, template, axis=1))
            at = np.c_[lam[:, :size], theta[own, items:]]
            source, total = np.tile(np.arange(items), (len(own), 1)), np.zeros(lam.shape)
            for draw in islice(walk(at, levels, random, head), _DRAWS):
                source[:, :size] = np.take_along_axis(template, draw.places, axis=1)
                drawn = (
                    np.take_along_axis(scores, source, axis=1),
                    shown[own],
                    np.take_along_axis(blocks, source[:, None], axis=2),
                )
                total += _in_pieces(runtime, lam, drawn, min(len(bias), 512))
            np.add.at(bias, own, total)
    return bias / (_DRAWS * copies[:, None])


def _in_pieces(runtime: Runtime, lam: np.ndarray, drawn: tuple, size: int) -> np.ndarray:
    """Take gradients in pieces of one length, so that one program serves every batch."""
    pieces = (
        padded([each[run] for each in (lam, *drawn)], rows=size) for run in slices(len(lam), size)
    )
    launched = [runtime.launch(_swap_gradient, *piece) for piece in pieces]
    return np.vstack([each[:size] for each in runtime.fetch(launched)])[: len(lam)]


def _swap_gradient(lam: Array, *answers: Array) -> Array:
    return jax.grad(lambda at: swap.log_swap(at, *answers).sum())(lam)


def _closed_form(theta: Array, *, levels: int | None) -> tuple[Array, Array, Array]:
    """The correction's terms and their gradients, and the closed form's mean statistics."""

    def terms(at: Array) -> Array:
        return rough_pattern.correction_terms(at, None, levels is not None)

    means = jax.grad(lambda at: rough_pattern.uncorrected(at, None, levels).sum())(theta)
    return *jax.lax.map(lambda at: (terms(at), jax.jacrev(terms)(at)), theta), means


def simulated_means(
    theta: np.ndarray, levels: int | None, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the statistics' means, and their standard deviations, at each row.

    The gradient of the swaps has mean zero and follows the scores closely, so regressing on it
    removes most of the noise.
    """
    items = theta.shape[1] - bool(levels)
    means, deviations = np.zeros((2, *theta.shape))
    for batch in chain_batches(len(theta), items, levels, _CHAINS):
        at = np.repeat(theta[batch], _CHAINS, axis=0)
        half_gaps = ((at[:, :items, None] - at[:, None, :items]) / 2).astype(np.float32)
        statistics, controls = [], []
        for draw in islice(walk(at, levels, random), max(_LEAST_CYCLES, items // 2)):
            scores = draw.scores.astype(np.float32)
            apart = scores[:, :, None] - scores[:, None, :]
            controls.append(np.einsum("cij,cij->ci", apart, 1 - np.tanh(half_gaps * apart)))
            statistics.append(np.c_[draw.scores, draw.tied_pairs][:, : theta.shape[1]])
        y, x = (
            np.stack(each, 1, dtype=float).reshape(len(at) // _CHAINS, -1, each[0].shape[1])
            for each in (statistics, controls)
        )
        centred = (x - x.mean(axis=1, keepdims=True)).swapaxes(1, 2)
        # The ridge drops a control that hardly varied, as that of an item that is always last.
        ridge = 0.01 * x.shape[1] * np.eye(items)
        slopes = np.linalg.solve(centred @ x + ridge, centred @ y)
        means[batch], deviations[batch] = (y - x @ slopes).mean(axis=1), y.std(axis=1)
        deviations[batch, items:] = y[..., :items].std(axis=1).mean(axis=1, keepdims=True)
    return means, deviations
