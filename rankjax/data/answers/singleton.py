"""Name the items and levels that one cluster alone saw."""

from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np

from rankjax.data.answers.base import Answers
from rankjax.data.grouping import level_codes
from rankjax.errors import listing, quote


def seen_by_one(answers: Answers, factors: Collection[Hashable], clusters: np.ndarray) -> str:
    """Describe them, given the cluster of each of the caller's rows; empty if there are none."""
    # Each cluster gets a mark. Where one cluster holds all the rows, the marks do not vary.
    marks = np.random.default_rng(0).random(clusters.max() + 1)[clusters]
    rows, counts = answers.sample.rows, answers.sample.counts(len(answers.weights))
    powers = [(rows.kept & (rows.weights > 0)) * marks**power @ counts for power in range(3)]

    def constant(sums: list[np.ndarray]) -> np.ndarray:
        return np.flatnonzero((sums[0] > 0) & np.isclose(sums[0] * sums[2], sums[1] ** 2, 1e-11, 0))

    items = constant([replace(answers, weights=each).exposure() for each in powers])
    found = [f"item {listing(answers.items[at] for at in items)}"] * (len(items) > 0)
    for name in answers.table:
        codes, levels = level_codes(answers.table[name])
        if name in factors or len(levels) == 2:
            singleton = constant([np.bincount(codes[answers.sets], each) for each in powers])
            if len(singleton):
                found.append(f"level {listing(levels[singleton])} of {quote(name)}")
    return " and ".join(found)
