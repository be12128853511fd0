"""The degrees of freedom of a joint test, whose contrasts share one estimated covariance."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

_KEPT_CELLS, _FEWEST_KEPT = 2**17, 512
_TOLERATED_SIZE = 0.06


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterTotals:
    """The clusters' parts of a sandwich covariance. Of many clusters the heaviest are kept.

    Attributes:
        totals: (kept, parameters) each cluster's influence on the estimates.
        copies: (kept,) how many equal clusters each stands for.
        count: The number of all clusters.
        rest: (parameters, parameters) the summed squares of the other clusters, if there are any.
        shares: (kept,) their ``weight_shares``.
        effective: Kish's effective number of all clusters, from those shares.
    """

    totals: np.ndarray
    copies: np.ndarray
    count: float
    rest: np.ndarray | None = None
    shares: np.ndarray | None = None
    effective: float = np.inf

    @classmethod
    def of(
        cls,
        totals: np.ndarray,
        copies: np.ndarray,
        weights: np.ndarray,
        strata: np.ndarray | None = None,
    ) -> Self:
        """Keep what is needed of every cluster's totals and summed weights."""
        most, count = max(_KEPT_CELLS // totals.shape[1], _FEWEST_KEPT), float(copies.sum())
        shares = weight_shares(weights, copies, strata)
        effective = float(1 / (copies @ shares**2))
        whole = cls(totals=totals, copies=copies, count=count, shares=shares, effective=effective)
        if len(copies) <= most:
            return whole
        variances = np.einsum("c,cp,cp->p", copies, totals, totals)
        sizes = np.einsum("cp,cp,p->c", totals, totals, 1 / np.where(variances > 0, variances, 1))
        kept = np.argpartition(-sizes * copies, most)[:most]
        others = copies.astype(float)
        others[kept] = 0
        rest = totals.T @ (totals * others[:, None])
        return replace(
            whole, totals=totals[kept], copies=copies[kept], shares=shares[kept], rest=rest
        )

    @classmethod
    def alike(cls, cov: np.ndarray, count: float) -> Self:
        """Stand for like clusters, of which only the covariance is known."""
        return cls(totals=cov[:0], copies=np.zeros(0), count=count, rest=cov)

    def mapped(self, jacobian: np.ndarray) -> Self:
        """Return the totals of new parameters, given their derivatives (new, old)."""
        rest = None if self.rest is None else jacobian @ self.rest @ jacobian.T
        return replace(self, totals=self.totals @ jacobian.T, rest=rest)

    def df(self, contrasts: np.ndarray, design_df: float) -> float:
        """Return the degrees of freedom of Hotelling's distribution for these rows together.

        They are those of the Wishart matrix that varies as much as the contrasts' estimated
        covariance: one fewer than the clusters if these are alike, and fewer still if some carry
        most of it. A design's own stand while its test would reject at most 6% at 5%.
        """
        used = contrasts.any(axis=0)
        totals, rows = self.totals[:, used] @ contrasts[:, used].T, contrasts[:, used]
        cov = totals.T @ (totals * self.copies[:, None])
        if self.rest is not None:
            cov += rows @ self.rest[np.ix_(used, used)] @ rows.T
        scale = np.sqrt(np.diag(cov))
        if not (np.isfinite(cov).all() and scale.all()):
            return design_df
        size, totals = len(rows), totals / scale
        inverse = np.linalg.pinv(cov / np.outer(scale, scale), 1e-12, hermitian=True)
        leverages = np.sum(totals @ inverse * totals, axis=1)
        squares = self.copies @ leverages**2
        if self.rest is not None:
            left = max(size - self.copies @ leverages, 0)
            squares += left**2 * (1 + 2 / size) / max(self.count - self.copies.sum(), 1)
        # Among n like clusters with normal totals, the squares sum to size (size + 2) / (n + 2).
        alike = min(max(size * (size + 2) / squares - 2, 2), self.count)
        alike = min(alike, self._alike_by_weight(size, leverages))
        if np.isinf(design_df):
            return float(max(alike - 1, 1))
        found = float(max(design_df * (alike - 1) / max(self.count - 1, 1), 1))
        return found if _size(size, design_df, found) > _TOLERATED_SIZE else design_df

    def _alike_by_weight(self, size: int, leverages: np.ndarray) -> float:
        """Return how many like clusters these are worth, for ``size`` contrasts.

        A heavy cluster draws the estimate toward itself, so its total hides how much it carries.
        Kish's number allows for that, but is too low where a few clusters are giants: these enlarge
        a contrast only by the share of the weight that they take with them.
        """
        if self.shares is None or size >= self.count:
            return np.inf
        taken = self.copies @ (self.shares * leverages)
        if self.rest is not None:
            light = (1 - self.copies @ self.shares) / (self.count - self.copies.sum() or 1)
            taken += light * (size - self.copies @ leverages)
        lost = 1 - (1 - taken) ** 2 / (1 - size / self.count)
        return float(max(self.effective, size / lost)) if lost > 0 else np.inf


def weight_shares(weights: np.ndarray, copies: np.ndarray, strata: np.ndarray | None) -> np.ndarray:
    """Return the clusters' shares of the weight, where only differences within a stratum count."""
    if strata is not None:
        means = np.bincount(strata, weights) / np.bincount(strata)
        weights = weights / np.maximum(means, 1e-300)[strata]
    return weights / (copies @ weights)


def _size(count: int, assumed: float, true: float) -> float:
    """How often Hotelling's test at 5% rejects when it assumes too many degrees of freedom."""
    from scipy import special

    if true < count:
        return 1.0
    critical = special.fdtri(count, assumed - count + 1, 0.95) * assumed / (assumed - count + 1)
    return float(special.fdtrc(count, true - count + 1, critical * (true - count + 1) / true))
