"""Find runs of columns whose rows are rankings, from the numbers alone (NaN is blank)."""

from typing import Any

import numpy as np

_MOST_SEARCHED = 1000  # the search grows with the square of the number of columns
_MOST_COMPARED, _LEAST_ROWS, _SAFE_ROWS = 200, 8, 100


def enough(good: Any, answered: Any) -> Any:
    """Allow a few faulty rows, so that the error can name them."""
    return (answered - good <= np.maximum(1, answered / 10)) & (good > answered / 2)


def ranking_share(matrix: np.ndarray, dense_ties: bool = False) -> float:
    """Return the share of answers that are rankings, or 0 if they are too few."""
    ordered = np.sort(matrix[~np.isnan(matrix).all(axis=1)], axis=1)
    if not len(ordered) or not np.nanmax(ordered) > 1:
        return 0.0
    blank, places = np.isnan(ordered), np.arange(1, ordered.shape[1] + 1)
    steps = np.diff(ordered, axis=1, prepend=0)
    strict = _is_strict(ordered)
    first = np.maximum.accumulate(np.where(steps != 0, places, 0), axis=1)
    ends = np.where(np.diff(ordered, axis=1, append=np.inf) != 0, places, places[-1])
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    good = ((ordered == first) | blank).all(axis=1)
    good |= ((ordered == (first + last) / 2) | blank).all(axis=1)
    # Ratings often pass as ties written 1, 1, 2, so those count only beside strict rankings.
    if dense_ties or (strict.mean() >= 0.5 and ordered.shape[1] > 2):
        good |= ((steps == 0) | (steps == 1) | blank).all(axis=1)
    # Ticked boxes and yes/no codes can pass as ties, but they seldom reach a third rank.
    if not enough(strict.sum(), len(ordered)) and (ordered > 2).any(axis=1).mean() < 0.2:
        return 0.0
    return float(good.mean()) if enough(good.sum(), len(ordered)) else 0.0


def rank_sets(matrix: np.ndarray) -> list[list[int]]:
    """Return the sets of columns that hold rankings. Those that stand together come first."""
    runs = [list(range(start, stop)) for start, stop in _rank_windows(matrix)]
    if all(len(run) < 3 for run in runs):
        # In a few answers of any length, a covariate with gaps passes for an item too easily.
        found = _scattered_ranks(matrix)
        return [x for x in found if len(matrix) >= _SAFE_ROWS or _is_even(matrix[:, x])] or runs
    if len(runs) == 1 and not _is_even(matrix[:, runs[0]]):  # an item may stand apart
        wider = [own for own in _scattered_ranks(matrix) if set(runs[0]) < set(own)]
        return [own for own in wider if _is_even(matrix[:, own])] or runs
    return runs


def last_ranks(block: np.ndarray, others: np.ndarray) -> list[int]:
    """Return the other columns whose every number carries on the ranks of its row in a block."""
    for last in ((~np.isnan(block)).sum(axis=1), np.nan_to_num(block).max(axis=1)):
        steps = (others - last[:, None])[last > 0]
        furthest = np.nan_to_num(steps).max(axis=0)
        later = (furthest > 0) & ~(steps < 1).any(axis=0)
        # Several items may share the last places, and other large numbers may stand beside them.
        for count in range(int(later.sum()), 0, -1):
            found = np.flatnonzero(later & (furthest <= count))
            if len(found) and _is_strict(np.sort(steps[:, found], axis=1)).all():
                return found.tolist()
        if len(found := np.flatnonzero(later & (furthest == 1))):
            return found.tolist()
    return []


def _is_even(matrix: np.ndarray) -> bool:
    """Whether all answers rank the same number of items."""
    return len(set((~np.isnan(matrix)).sum(axis=1).tolist()) - {0}) == 1


def _rank_windows(matrix: np.ndarray) -> list[tuple[int, int]]:
    """Return the runs of columns that hold rankings: the cleanest, then the widest."""
    width = matrix.shape[1]
    if width > 1 and _is_strict(np.sort(matrix, axis=1)).all() and ranking_share(matrix):
        return [(0, width)]
    scored = []
    answered, ranks = ~np.isnan(matrix), np.nan_to_num(matrix)
    firsts = (ranks == 1) | (ranks % 1 > 0)  # a mid-rank may stand for first place
    for start in range(width - 1 if width <= _MOST_SEARCHED else 0):
        # The ranks of m items sum to m(m + 1)/2, or to somewhat less with ties.
        counts, sums = answered[:, start:].cumsum(axis=1), ranks[:, start:].cumsum(axis=1)
        full = counts * (counts + 1) / 2
        rows = (counts > 0).sum(axis=0)
        likely = enough(((sums <= full) & (counts > 0)).sum(axis=0), rows)
        likely &= enough(np.logical_or.accumulate(firsts[:, start:], axis=1).sum(axis=0), rows)
        likely &= sums.sum(axis=0) >= 0.6 * full.sum(axis=0)
        for stop in (start + 2 + np.flatnonzero(likely[1:])).tolist():
            if score := ranking_share(matrix[:, start:stop]):
                strict = float(_is_strict(np.sort(matrix[:, start:stop], axis=1)).mean())
                # A column of ones, such as a wave, makes any small codes look like ties.
                if strict < 0.9 and (matrix[:, start:stop] == 1).all(axis=0).any():
                    continue
                scored.append(((score, strict, stop - start), start, stop))
    chosen: dict[tuple[int, int], tuple[float, float, int]] = {}
    for merit, start, stop in sorted(scored, reverse=True):
        rivals = [other for (left, right), other in chosen.items() if start < right and left < stop]
        # Equally good runs that overlap are both kept, so that the caller must choose.
        if all(other == merit for other in rivals):
            chosen[start, stop] = merit
    # Small codes such as sex and wave can pass as ties, so they do not compete with a ranking.
    clear = [run for run, (_, strict, size) in chosen.items() if strict >= 0.5 and size > 2]
    return clear or list(chosen)


def _scattered_ranks(matrix: np.ndarray) -> list[list[int]]:
    """Return the sets of columns that hold rankings without ties, wherever they stand."""
    if len(matrix) < _LEAST_ROWS or matrix.shape[1] > _MOST_COMPARED:
        return []
    # Two items do not share a rank, while a covariate's codes often equal an item's.
    apart = np.array([(matrix == column[:, None]).mean(axis=0) <= 0.01 for column in matrix.T])
    found = []
    for seed in np.flatnonzero(apart.sum(axis=0) > 1).tolist():
        columns = [seed]
        others = np.flatnonzero(apart[seed])
        # Items are apart from each other, and a stray column from only a few of them.
        for at in others[np.argsort(-apart[np.ix_(others, others)].sum(axis=0))].tolist():
            columns += [at] * bool(apart[at, columns].all())
        columns.sort()
        # A column of larger numbers is apart from all items too.
        while columns and (large := np.nanmedian(matrix[:, columns], axis=0) > len(columns)).any():
            columns = np.array(columns)[~large].tolist()
        if len(columns) > 2:
            # So is one that is nearly blank, but it spoils the rows in which it is not.
            own = matrix[:, columns]
            good, filled = _is_strict(np.sort(own, axis=1)), ~np.isnan(own)
            columns = np.array(columns)[filled[good].sum(axis=0) > filled.sum(axis=0) / 2].tolist()
        if len(columns) > 2 and columns not in found and _are_rankings(matrix[:, columns]):
            found.append(columns)
    return [own for own in found if not any(set(own) < set(other) for other in found)]


def _are_rankings(matrix: np.ndarray) -> bool:
    ordered = np.sort(matrix[~np.isnan(matrix).all(axis=1)], axis=1)
    return bool(_is_strict(ordered).mean() > 0.95 and (ordered[:, 1] == 2).mean() > 0.5)


def _is_strict(ordered: np.ndarray) -> np.ndarray:
    return ((ordered == np.arange(1, ordered.shape[1] + 1)) | np.isnan(ordered)).all(axis=1)
