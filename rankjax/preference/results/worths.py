"""Worths, leaderboards and quasi-variances from coefficients and their covariance."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rankjax.errors import DataError
from rankjax.inference.degrees_of_freedom import DegreesOfFreedom
from rankjax.inference.rank_intervals import RankIntervals
from rankjax.inference.wald import critical_values
from rankjax.runtime.batching import batches

MAX_SQUARE_ITEMS = 3_000
"""The most items in a table with a row for each pair."""

_MOST_PAIRED_ITEMS = 100  # past this, a difference has the lesser df of its two items


class Coefficients(NamedTuple):
    """Log worths ``x @ values``: ``values`` is columns × items, ``cov`` has both axes twice.

    ``degrees`` is that of ``values.ravel()``; without one every interval has ``design_df``.
    """

    values: np.ndarray
    cov: np.ndarray
    design_df: float = np.inf
    degrees: DegreesOfFreedom | None = None

    def log_worth_cov(self, x: np.ndarray) -> np.ndarray:
        """Return items × items at one covariate row."""
        return np.einsum("c,cjdk,d->jk", x, self.cov, x)

    def centred_df(self, x: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return sets × items: the df of each log worth less their mean under ``shares``."""
        if self.degrees is None:
            return np.full(shares.shape, self.design_df)
        parts = []
        for run in batches(len(x), len(self.values.T) * self.values.size, 2**22):
            loadings = self._loadings(x[run])
            loadings -= shares[run, None] @ loadings
            parts.append(self.degrees.own_df(loadings.reshape(-1, loadings.shape[-1])))
        return np.concatenate(parts).reshape(shares.shape)

    def difference_df(self, x: np.ndarray) -> np.ndarray:
        """Return items × items at one covariate row."""
        count = self.values.shape[1]
        if self.degrees is None or count > _MOST_PAIRED_ITEMS:
            own = self.centred_df(x[None], np.full((1, count), 1 / count))
            return np.minimum(own, own.T)
        loadings = self._loadings(x)
        gaps = (loadings[:, None] - loadings).reshape(count**2, -1)
        return self.degrees.own_df(gaps).reshape(count, count)

    def _loadings(self, x: np.ndarray) -> np.ndarray:
        assert self.degrees is not None
        assert self.degrees.basis is not None
        return np.tensordot(x, self.degrees.basis.reshape(*self.values.shape, -1), 1)


def softmax(values: np.ndarray) -> np.ndarray:
    """Scale ``exp(values)`` to sum to one along the last axis."""
    odds = np.exp(values - values.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def worth_columns(
    coefficients: Coefficients, x: np.ndarray, level: float, df: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Return sets × items arrays. The intervals are symmetric in log odds, so stay in (0, 1)."""
    from scipy.special import expit

    worth = softmax(x @ coefficients.values)
    rest = np.maximum(1 - worth, 1e-16)
    # The derivative of log worth j is x ⊗ (e_j - worth).
    size = coefficients.values.size
    mean = (x[:, :, None] * worth[:, None, :]).reshape(len(x), size)
    image = mean @ coefficients.cov.reshape(size, size)
    own = np.einsum("sc,cdj,sd->sj", x, np.einsum("cjdj->cdj", coefficients.cov), x)
    cross = np.einsum("sc,scj->sj", x, image.reshape(len(x), *coefficients.values.shape))
    log_se = np.sqrt(np.maximum(own - 2 * cross + (image * mean).sum(axis=1, keepdims=True), 0))
    critical = critical_values(level, coefficients.centred_df(x, worth) if df is None else df)
    log_odds, margin = np.log(np.maximum(worth, 1e-300) / rest), critical * log_se / rest
    return {
        "worth": worth,
        "se": worth * log_se,
        "lower": expit(log_odds - margin),
        "upper": expit(log_odds + margin),
    }


def share_columns(
    coefficients: Coefficients, x: np.ndarray, level: float, task_size: int | None
) -> dict[str, np.ndarray]:
    """Return shares of 100. With a ``task_size``, they are of the chances against average items."""
    from scipy.special import expit, log_expit

    log_share, cov = x @ coefficients.values, coefficients.log_worth_cov(x)
    if task_size is not None:
        lead = log_share - log_share.mean() - np.log(task_size - 1)
        jacobian = expit(-lead)[:, None] * (np.eye(len(lead)) - 1 / len(lead))
        log_share, cov = log_expit(lead), jacobian @ cov @ jacobian.T
    df = coefficients.centred_df(x[None], softmax(log_share)[None])
    own = Coefficients(log_share[None], cov[None, :, None])
    columns = worth_columns(own, np.ones((1, 1)), level, df)
    return {name.replace("worth", "share"): 100 * each[0] for name, each in columns.items()}


def difference_variances(cov: np.ndarray) -> np.ndarray:
    """Return the variance of the difference between each two items."""
    if len(cov) > MAX_SQUARE_ITEMS:
        raise DataError(
            f"This table looks at every pair of {len(cov):,} items, past the limit of "
            f"{MAX_SQUARE_ITEMS:,}. Use leaderboard(), or test() for the pairs of interest."
        )
    return np.maximum(np.diag(cov)[:, None] + np.diag(cov)[None, :] - 2 * cov, 0)


def leaderboard_columns(
    fit: Coefficients, x: np.ndarray, placed: np.ndarray, intervals: RankIntervals
) -> dict[str, np.ndarray]:
    """Centre and rank the ``placed`` items' log worths at one covariate row."""
    block = np.ix_(placed, placed)
    centred, cov = (x @ fit.values)[placed], fit.log_worth_cov(x)[block]
    centred, means = centred - centred.mean(), cov.mean(axis=0)
    se = np.sqrt(np.maximum(np.diag(cov) - 2 * means + means.mean(), 0))
    df = fit.centred_df(x[None], placed[None] / placed.sum())[0]
    critical = critical_values(intervals.level, df)[placed]
    columns = intervals.columns(centred, cov, fit.difference_df(x)[block])
    ends = {"lower": centred - critical * se, "upper": centred + critical * se}
    columns |= {"log_worth": centred, "se": se, **ends}
    if placed.all():
        return columns
    table = pd.DataFrame(columns, np.flatnonzero(placed)).reindex(range(len(placed)))
    return {name: each.to_numpy() for name, each in table.items()}


def quasi_variance_columns(cov: np.ndarray) -> dict[str, np.ndarray]:
    """Fit ``q[i] + q[j]`` to each difference's variance on the log scale (Firth and de Menezes)."""
    target, apart = difference_variances(cov), ~np.eye(len(cov), dtype=bool)
    if not (target[apart] > 0).all():
        raise DataError(
            "The model gives two items the same worth, so they have no quasi-variances. Use "
            "leaderboard() or odds()."
        )
    log_target = np.log(np.where(apart, target, 1))

    def misfit(quasi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = np.where(apart, quasi[:, None] + quasi[None, :], 1)
        return log_target - np.log(np.maximum(sums, 1e-300)), apart / sums

    quasi = np.where(apart, target, np.inf).min(axis=1) / 2
    for _ in range(200 if len(cov) > 2 else 0):  # two items can only share equally
        residual, jacobian = misfit(quasi)
        normal = jacobian**2 + np.diag((jacobian**2).sum(axis=1))
        step = np.linalg.solve(normal, (jacobian * residual).sum(axis=1))
        while (misfit(quasi + step)[0] ** 2).sum() > (residual**2).sum():
            step /= 2
        quasi += step
        if np.abs(step).max() <= 1e-10 * np.abs(quasi).max():
            break
    return {
        "quasi_variance": quasi,
        "quasi_se": np.sqrt(np.maximum(quasi, 0)),
        "worst_error": np.abs(np.exp(-misfit(quasi)[0] / 2) - 1).max(axis=1),
    }
