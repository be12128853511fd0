"""Intervals for the ranks of estimates, one item at a time or for all at once. High is first."""

import numpy as np
import pandas as pd

from rankjax.data.frames import check_choice, check_count, check_fraction
from rankjax.errors import DataError
from rankjax.runtime.batching import batches

MAX_SIMULTANEOUS_ITEMS = 3_000
"""The most items whose rank intervals can hold at once, since every pair is tested."""

_SIMULATED_ITEMS = 300  # past this, Holm's bound is within about 2% of the simulated point
_MOST_DRAWS, _MOST_RATIOS = 256_000, 400_000_000
_BATCH = 2**19


class RankIntervals:
    """Gives rank intervals to several sets of estimates, from the same random numbers."""

    def __init__(self, items: int, simultaneous: bool, level: float, draws: int, seed: int) -> None:
        check_choice("simultaneous", simultaneous, (False, True))
        if simultaneous and items > MAX_SIMULTANEOUS_ITEMS:
            raise DataError(
                f"Simultaneous rank intervals test every pair of {items:,} items, past the limit "
                f"of {MAX_SIMULTANEOUS_ITEMS:,} items. Use simultaneous=False."
            )
        self.simultaneous, self.level = simultaneous, check_fraction("level", level, example=0.95)
        self._draws = check_count("draws", draws, 10, 10**8 // items)
        self._random = np.random.default_rng(check_count("seed", seed, 0))
        self._noise = np.zeros((0, items))

    def columns(self, values: np.ndarray, cov: np.ndarray, df: np.ndarray) -> dict[str, np.ndarray]:
        """Count the items that are surely above and below each one, by step-down tests.

        ``df`` is items × items. This is the method of Mogstad, Romano, Shaikh and Wilhelm.
        """
        return (self.together if self.simultaneous else self.each)(values, cov, df)

    def each(self, values: np.ndarray, cov: np.ndarray, df: np.ndarray) -> dict[str, np.ndarray]:
        """Test each item against all others in both directions, with Holm's critical values."""
        from scipy import special

        count = len(values)
        above, below = np.zeros((2, count), dtype=int)
        for run in batches(count, count, _BATCH):
            rows = np.arange(run.start, run.stop)
            known, _, found = _normal_scores(values, cov, df, rows)
            scores = np.zeros(known.shape)
            scores[known] = found
            tests, passed = 2 * known.sum(axis=1), np.zeros(len(rows), dtype=int)
            while True:
                critical = -special.ndtri((1 - self.level) / np.maximum(tests - passed, 2))[:, None]
                below[rows], above[rows] = (scores > critical).sum(1), (scores < -critical).sum(1)
                if (passed == below[rows] + above[rows]).all():
                    break
                passed = below[rows] + above[rows]
        return _columns(values, 1 + above, count - below)

    def together(
        self, values: np.ndarray, cov: np.ndarray, df: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Test all pairs at once, with simulated critical values."""
        from scipy import special

        known, se, scores = _normal_scores(values, cov, df, np.arange(len(values)))
        found = _holm(scores, 1 - self.level)
        doubtful = ~found & (scores > special.ndtri(self.level))
        if doubtful.any() and len(values) <= _SIMULATED_ITEMS:
            pairs, left = np.array(np.nonzero(known)), ~found
            root = _root(np.nan_to_num(cov))
            found[left] = self._step_down(root, pairs[:, left], se[left], scores[left])
        above = np.zeros(cov.shape, dtype=bool)
        above[known] = found
        return _columns(values, 1 + above.sum(axis=0), len(values) - above.sum(axis=1))

    def _step_down(
        self, root: np.ndarray, pairs: np.ndarray, se: np.ndarray, scores: np.ndarray
    ) -> np.ndarray:
        """Draw until simulation error decides no pair, so that the seed seldom matters."""
        most = max(self._draws, min(_MOST_DRAWS, _MOST_RATIOS // len(scores)))
        count, order = self._draws, np.argsort(-scores)
        pairs, se, scores = pairs[:, order], se[order], scores[order]
        while True:
            if (more := count - len(self._noise)) > 0:
                shape = more, self._noise.shape[1]
                self._noise = np.vstack([self._noise, self._random.standard_normal(shape)])
            draws = (root.T @ self._noise[:count, : len(root)].T).astype(np.float32)
            pvalues = _adjusted_pvalues(draws, pairs, se, scores)
            error = np.sqrt(self.level * (1 - self.level) / count)
            if count >= most or (np.abs(pvalues - (1 - self.level)) > 3 * error).all():
                return (pvalues <= 1 - self.level)[np.argsort(order)]
            count = min(4 * count, most)


def _normal_scores(
    values: np.ndarray, cov: np.ndarray, df: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mark the pairs, ``rows`` × items, that can be tested. Add their standard errors and z."""
    from scipy import special

    sums = np.diag(cov)[rows, None] + np.diag(cov)
    variances = sums - 2 * cov[rows]
    # A difference without a standard error, such as one seen in a single answer, proves nothing.
    known = (variances > 1e-10 * sums) & (df[rows] > 0)
    se, own = np.sqrt(variances[known]), df[rows][known]
    scores, few = (values[rows, None] - values)[known] / se, np.isfinite(own)
    tails = special.stdtr(own[few], -np.abs(scores[few]))
    scores[few] = -np.sign(scores[few]) * special.ndtri(tails)
    return known, se, scores


def _adjusted_pvalues(
    draws: np.ndarray, pairs: np.ndarray, se: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """How often each of the decreasing ``scores`` is passed by its own or a later pair's ratio."""
    largest, passed = np.full(draws.shape[1], -np.inf, draws.dtype), np.zeros(len(scores))
    scale, ascending = (1 / se).astype(draws.dtype)[:, None], np.arange(len(scores))[::-1]
    for run in batches(len(scores), draws.shape[1], _BATCH):
        part = ascending[run]
        ratios = (draws[pairs[0, part]] - draws[pairs[1, part]]) * scale[part]
        if scores[part[-1]] <= 0:
            largest, passed[part] = np.maximum(largest, ratios.max(axis=0)), draws.shape[1]
            continue
        for at, ratio in zip(part, ratios, strict=True):
            passed[at] = np.count_nonzero(np.maximum(largest, ratio, out=largest) >= scores[at])
    return np.maximum.accumulate((passed + 1) / (draws.shape[1] + 1))


def _holm(scores: np.ndarray, size: float) -> np.ndarray:
    """Mark the pairs that pass whatever their correlations, and so need no simulation."""
    from scipy import special

    found = np.zeros(len(scores), dtype=bool)
    while not found.all():
        passing = scores > -special.ndtri(size / np.count_nonzero(~found))
        if (passing == found).all():
            break
        found = passing
    return found


def _root(cov: np.ndarray) -> np.ndarray:
    """Pivoting copes with the singular covariance that a reference item or a fixed sum leaves."""
    from scipy.linalg import lapack

    factor, pivots, rank, _ = lapack.dpstrf(cov)
    root = np.zeros(cov.shape)
    root[:rank, pivots - 1] = np.triu(factor[:rank])
    return root


def _columns(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> dict[str, np.ndarray]:
    own = pd.Series(values).rank(ascending=False, method="min").to_numpy(dtype=int)
    return {"rank": own, "rank_lower": np.minimum(lower, own), "rank_upper": np.maximum(upper, own)}
