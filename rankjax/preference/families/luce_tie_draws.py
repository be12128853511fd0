"""Expected and simulated answers of the Plackett–Luce model with real ties."""

import numpy as np

from rankjax.data.rank_codes import rank_bounds
from rankjax.errors import warn
from rankjax.kernels._subsets import membership, subset_sizes
from rankjax.runtime.batching import batches
from rankjax.runtime.progress import progress

_BATCH_ENTRIES, _EXACT_ITEMS, _EXACT_STEPS = 2**20, 14, 3 * 10**8
_SIMULATION_STEPS, _LEAST_DRAWS, _MOST_DRAWS = 2 * 10**8, 16, 20_000


def first_alone(utility: np.ndarray, log_delta: np.ndarray, sizes: tuple[int, ...]) -> np.ndarray:
    """Return each item's chance of being picked first, with no equal."""
    centred = utility - utility.max(axis=1, keepdims=True)
    total = _set_weights(centred, np.ones(utility.shape, bool), log_delta, sizes).sum(axis=1)
    return np.exp(centred) / total[:, None]


def mean_ranks(utility: np.ndarray, log_delta: np.ndarray, sizes: tuple[int, ...]) -> np.ndarray:
    """Return each item's mean mid-rank, exactly if the sets of remaining items are few."""
    rows, items = utility.shape
    if items > _EXACT_ITEMS or (items > 6 and rows * 3**items > _EXACT_STEPS):
        return _simulated_ranks(utility, log_delta, sizes)
    member, count, sets = membership(items), subset_sizes(items), np.arange(1, 2**items)
    by_size = np.full((max(items, *sizes) + 1, rows), -np.inf)
    by_size[1], by_size[list(sizes)] = 0, log_delta.T
    logs = by_size[count] + member @ utility.T / np.maximum(count, 1)[:, None]
    reached, ranks = np.zeros((2, *logs.shape))
    reached[-1] = 1
    for left in sets[::-1]:
        blocks = sets[sets & left == sets]
        own = logs[blocks]
        weight = np.exp(own - own.max(axis=0))
        chance = weight * (reached[left] / weight.sum(axis=0))
        reached[left ^ blocks] += chance
        ranks[blocks] += chance * (items - count[left] + (count[blocks, None] + 1) / 2)
    return ranks.T @ member


def _simulated_ranks(
    utility: np.ndarray, log_delta: np.ndarray, sizes: tuple[int, ...]
) -> np.ndarray:
    """Return each item's mean mid-rank over as many draws as are affordable."""
    rows, items = utility.shape
    steps = rows * items * (1 + sum(sizes))
    draws = int(np.clip(_SIMULATION_STEPS // steps, _LEAST_DRAWS, _MOST_DRAWS))
    random, means, variance = np.random.default_rng(0), np.empty(utility.shape), 0.0
    for own in batches(rows, draws * items, 2**22):
        at = np.arange(own.start, own.stop).repeat(draws)
        codes = draw(utility[at], log_delta[at], sizes, np.ones((len(at), items), bool), random)
        ranks = np.add(*rank_bounds(codes, None)).reshape(-1, draws, items) / 2
        means[own] = ranks.mean(axis=1)
        variance += ranks.var(axis=1, ddof=1).sum() / utility.size
    error = np.sqrt(variance / draws)
    warn(f"{items} items have too many orders to list, so these are simulated, to ±{error:.1g}.")
    return means


def draw(
    utility: np.ndarray,
    log_delta: np.ndarray,
    sizes: tuple[int, ...],
    shown: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Draw an order with ties a row, of its ``shown`` items. Others get the code 0."""
    codes = np.zeros(shown.shape, dtype=np.int16)
    cost = shown.shape[1] * (1 + max(sizes))
    for run in progress(batches(len(shown), cost, _BATCH_ENTRIES), "Simulating"):
        rows = np.arange(run.start, run.stop)
        while len(rows := rows[(shown[rows] & (codes[rows] == 0)).any(axis=1)]):
            left = shown[rows] & (codes[rows] == 0)
            block = _next_block(utility[rows], left, log_delta[rows], sizes, random)
            codes[rows] += block * (1 + np.count_nonzero(codes[rows], axis=1, keepdims=True))
    return codes


def _next_block(
    utility: np.ndarray,
    left: np.ndarray,
    log_delta: np.ndarray,
    sizes: tuple[int, ...],
    random: np.random.Generator,
) -> np.ndarray:
    """Draw the block's size, and then whether each item in turn is in it."""
    present = np.where(left, utility, -np.inf)
    centred, rows = present - present.max(axis=1, keepdims=True), np.arange(len(left))
    below = _set_weights(centred, left, log_delta, sizes).cumsum(axis=1)
    wanted = np.array([1, *sizes])[(random.random((len(left), 1)) * below[:, -1:] > below).sum(1)]
    roots = np.exp(centred / wanted[:, None]).T
    sums = np.zeros((len(roots) + 1, wanted.max() + 1, len(left)))  # from each item on, by order
    sums[:, 0] = 1
    for item in range(len(roots) - 1, -1, -1):
        sums[item, 1:] = sums[item + 1, 1:] + roots[item] * sums[item + 1, :-1]
    block = np.zeros(left.shape, dtype=bool)
    for item, luck in enumerate(random.random(roots.shape)):
        block[:, item] = luck * sums[item, wanted, rows] >= sums[item + 1, wanted, rows]
        wanted -= block[:, item]
    return block


def _set_weights(
    centred: np.ndarray, left: np.ndarray, log_delta: np.ndarray, sizes: tuple[int, ...]
) -> np.ndarray:
    """Rows × (1 and each size): the summed weight of all sets of that size."""
    totals = np.empty((len(left), 1 + len(sizes)))
    for at, size in enumerate((1, *sizes)):
        sums = np.zeros((size + 1, len(left)))
        sums[0] = 1
        for root in np.where(left, np.exp(centred / size), 0).T:
            sums[1:] += root * sums[:-1]
        totals[:, at] = sums[size]
    return totals * np.exp(np.pad(log_delta, ((0, 0), (1, 0))))
