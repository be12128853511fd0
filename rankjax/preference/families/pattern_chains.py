"""Draws from the pattern model without its normaliser, by Markov chains on the host.

A chain's state is a strict order, and with ties also the cuts that divide it into levels. A cycle
offers each item an exchange with a partner at four distances, and then draws all cuts anew.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from rankjax.runtime.batching import batches
from rankjax.runtime.progress import progress

_STRICT_WARM_UP, _TIED_WARM_UP = 16, 32  # cycles
_STRICT_ENTRIES, _TIED_ENTRIES = 2**16, 2**22


class Draw(NamedTuple):
    """One state of each chain.

    Attributes:
        places: Chains × items: each one's place in the strict order, from 0.
        scores: Chains × items: net scores.
        tied_pairs: The mean number of them, given the strict order.
    """

    places: np.ndarray
    scores: np.ndarray
    tied_pairs: np.ndarray


class Head(NamedTuple):
    """The leading places whose cuts are fixed: their number, and chains × places of scores."""

    depth: np.ndarray
    scores: np.ndarray


def chain_batches(chains: int, items: int, levels: int | None, unit: int = 1) -> Iterator[slice]:
    """Divide chains, in groups of ``unit``, into batches that keep the arrays small."""
    cost, budget = (items**2, _TIED_ENTRIES) if levels else (items, _STRICT_ENTRIES)
    return progress(batches(chains, unit * cost, budget), "Simulating")


def walk(
    theta: np.ndarray, levels: int | None, random: np.random.Generator, head: Head | None = None
) -> Iterator[Draw]:
    """Yield a draw a cycle, after a warm-up, for each row of ``λ`` and, with ``levels``, ``γ``."""
    lam = theta[:, :-1] if levels else theta
    order = np.argsort(-lam, axis=1)
    undo = np.argsort(order, axis=1)
    cycles = _cycles(np.take_along_axis(lam, order, 1).T.copy(), theta[:, -1], levels, random, head)
    for places, scores, tied in islice(cycles, _TIED_WARM_UP if levels else _STRICT_WARM_UP, None):
        yield Draw(
            np.take_along_axis(places.T, undo, 1), np.take_along_axis(scores.T, undo, 1), tied
        )


def _cycles(
    lam: np.ndarray,
    tie: np.ndarray,
    levels: int | None,
    random: np.random.Generator,
    head: Head | None,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Arrays are items × chains, with the items in order of falling ``λ``."""
    items, chains = lam.shape
    places = np.repeat(np.arange(items, dtype=np.int16)[:, None], chains, axis=1)
    scores, tied = items - 1 - 2 * places, np.zeros(chains)
    while True:
        if levels:
            placed = np.empty_like(lam)
            np.put_along_axis(placed, places, lam, axis=0)
            by_place, tied = _cut(placed, tie, levels, random, head)
            scores = np.take_along_axis(by_place, places, axis=0)
        # Where λ differ much, only items of similar λ can change places.
        for reach in (items, items / 4, items, items**0.3):
            partners = np.argsort(np.arange(items) + reach * random.standard_normal(items))
            partners = np.roll(partners, random.integers(2))
            one, two = partners[: items - 1 : 2], partners[1::2]
            odds = (lam[one] - lam[two]) * (scores[one] - scores[two])
            exchanged = np.tanh(odds / 2) < 2 * random.random(odds.shape) - 1
            for state in (places, scores):
                change = (state[two] - state[one]) * exchanged
                state[one] += change
                state[two] -= change
        yield places, scores, tied


def _cut(
    lam: np.ndarray, tie: np.ndarray, levels: int, random: np.random.Generator, head: Head | None
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each place's score given ``lam`` by place, and return the mean tied pairs too.

    A level of b items stands for b! strict orders. ``totals[k, b]`` is the weight of the first b
    places on at most k levels; where levels have no bound, one row serves.
    """
    items, chains = lam.shape
    depth = np.zeros(chains, np.intp) if head is None else head.depth
    step, every = int(levels < items), np.arange(chains)
    sums = np.vstack([np.zeros(chains), np.cumsum(lam, axis=0)])
    log_factorials = np.cumsum(np.log(np.maximum(np.arange(items + 1), 1)))
    totals, pair_sums = np.zeros((2, step * levels + 1, items + 1, chains))
    totals[:, depth, every] = 1
    scale, weights = np.zeros((items + 1, chains)), np.zeros((items + 1, items, chains))
    for end in range(1, items + 1):
        starts = np.arange(end)[:, None]
        pairs = (end - starts) * (end - starts - 1) / 2
        logs = (items - starts - end) * (sums[end] - sums[:end]) + tie * pairs + scale[:end]
        logs -= log_factorials[end - starts] + 1e30 * (starts < depth)
        top = logs.max(axis=0)
        own = weights[end, :end] = np.exp(logs - top)
        before, summed = (each[: len(each) - step, :end] for each in (totals, pair_sums))
        total = np.einsum("kac,ac->kc", before, own)
        paired = np.einsum("kac,ac->kc", summed, own) + np.einsum("kac,ac->kc", before, own * pairs)
        open_ = end > depth
        size = np.where(open_, total[-1], 1)
        totals[step:, end] += open_ * total / size
        pair_sums[step:, end], scale[end] = open_ * paired / size, open_ * (top + np.log(size))

    scores = np.zeros(lam.shape, np.int16) if head is None else head.scores.T.astype(np.int16)
    ends, left, place = np.full(chains, items), len(totals) - 1, np.arange(items)[:, None]
    while (ends > depth).any():
        left -= step
        chances = np.cumsum(weights[ends, :, every].T * totals[left, :-1], axis=0)
        starts = np.where(
            ends > depth, (chances <= random.random(chains) * chances[-1]).sum(0), ends
        )
        scores = np.where((starts <= place) & (place < ends), items - starts - ends, scores)
        ends = starts
    return scores, pair_sums[-1, -1]
