"""What it costs a test that each group's covariance is estimated from the group's own rows.

Johansen's formula gives the amount by which such a Wald statistic exceeds its degrees of freedom on
average. It is referred here to Hotelling's distribution with the same excess. For one group that
is exact, and for one contrast of groups' own means it is Welch's test.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rankjax.inference.degrees_of_freedom import DegreesOfFreedom
from rankjax.inference.wald import tail_probability

MAX_LOADINGS = 2**22
"""The most groups × items × parameters for which a fit allows for small groups."""

_TOLERATED_SIZE = 0.055  # of the chi-squared test at 5%
_HEAVY_GROUPS = 256


def hotelling_df(count: int, excess: np.ndarray | float) -> np.ndarray:
    """Return the df for a statistic on ``count`` contrasts; infinite while chi-squared serves."""
    from scipy import special

    df = np.maximum(count * (count + 1) / np.maximum(excess, 1e-9), count)
    serves = tail_probability(special.chdtri(count, 0.05), count, df) <= _TOLERATED_SIZE
    return np.where(serves, np.inf, df)


def contrast_df(contrasts: np.ndarray, blocks: np.ndarray, df: np.ndarray) -> float:
    """Return Hotelling's df for contrasts (r, G·L) of groups with the covariances (G, L, L)."""
    rows = contrasts.reshape(len(contrasts), len(blocks), -1).swapaxes(0, 1)
    used = rows.any(axis=(1, 2))
    rows, blocks = rows[used], np.nan_to_num(blocks[used])
    spreads = rows @ blocks
    cov = np.tensordot(spreads, rows, ([0, 2], [0, 2]))
    shares = rows.mT @ (np.linalg.inv(cov) @ spreads)
    return float(hotelling_df(len(contrasts), _excess(shares, df[used])))


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupDegrees(DegreesOfFreedom):
    """The independent groups behind a fit, in whose coordinates the covariance is the identity.

    Attributes:
        loadings: (G, d, p) the whitened design, from the most influential group down.
        group_df: (G,) of each group's covariance.
        understated: (p, p) the share of a variance that is missed as the weights are estimated.
        residual_excess: That of the residual Q.
    """

    loadings: np.ndarray
    group_df: np.ndarray
    understated: np.ndarray
    residual_excess: float

    @classmethod
    def of(cls, loadings: np.ndarray, group_df: np.ndarray) -> Self:
        """Work out what the fit leaves of each group to the residual."""
        order = np.argsort(-(loadings**2).sum(axis=(1, 2)) / group_df)
        loadings, group_df = loadings[order], group_df[order]
        left = np.eye(loadings.shape[1]) - loadings @ loadings.mT
        moved = left @ loadings + np.einsum("gii->g", left)[:, None, None] * loadings
        return cls(
            most=np.inf,
            loadings=loadings,
            group_df=group_df,
            understated=2 * np.tensordot(loadings / group_df[:, None, None], moved, ([0, 1],) * 2),
            residual_excess=_excess(left, group_df),
        )

    def restricted(self, free: np.ndarray) -> Self:
        """Return the same for the fit that keeps the orthonormal directions ``free`` (p, q)."""
        return self.of(self.loadings @ free, self.group_df)

    def joint_df(self, basis: np.ndarray) -> float:
        """Return Hotelling's df for orthonormal contrasts."""
        parts = self.loadings[: self._heavy] @ basis.T
        excess = _excess(parts @ parts.mT, self.group_df[: self._heavy])
        return float(hotelling_df(len(basis), excess + np.sum(basis @ self.understated * basis)))

    @property
    def _heavy(self) -> int:
        """How many groups count one by one. Past them, each has too small a share to matter."""
        return min(max(_HEAVY_GROUPS, self.loadings.shape[2]), len(self.loadings))

    def _cells(self) -> int:
        return self._heavy * self.loadings.shape[1]

    def _df(self, contrasts: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(contrasts, axis=1, keepdims=True)
        units = contrasts / np.where(lengths > 0, lengths, 1)
        shares = (np.tensordot(units, self.loadings[: self._heavy], (1, 2)) ** 2).sum(axis=2)
        excess = shares**2 @ (2 / self.group_df[: self._heavy])
        return hotelling_df(1, excess + np.sum(units @ self.understated * units, axis=1))


def _excess(shares: np.ndarray, df: np.ndarray) -> float:
    """Johansen's 2A, from each group's part (G, d, d) of the projection onto the contrasts."""
    return float(
        (np.einsum("gij,gji->g", shares, shares) + np.einsum("gii->g", shares) ** 2) @ (1 / df)
    )
