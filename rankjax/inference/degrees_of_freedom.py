"""How many clusters an estimate rests on, as the degrees of freedom of any contrast."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np

from rankjax.runtime.batching import batches

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "np.ndarray | csr_array"

SINGLETON = 1 - 1e-6
"""A leverage above this means that no other cluster says anything in that direction."""

# While 1/df grows by less than this, the design's own 95% interval still covers 93.5%.
_TOLERATED = 1 / 20
_BATCH_CELLS = 2**21


@dataclass(frozen=True, eq=False, kw_only=True)
class DegreesOfFreedom:
    """What is kept of the clusters to give any contrast its degrees of freedom.

    Attributes:
        most: The degrees of freedom of a contrast that all clusters share alike.
        basis: Parameters × its own coordinates; None if they are the same.
    """

    most: float
    basis: np.ndarray | None = None

    def df(self, contrasts: Matrix) -> np.ndarray:
        """Return the degrees of freedom of each row of a matrix, which may be sparse."""
        parts = [np.zeros(0)]
        for run in batches(contrasts.shape[0], self._cells(), _BATCH_CELLS):
            part = contrasts[run] if self.basis is None else contrasts[run] @ self.basis
            parts.append(self._df(part if isinstance(part, np.ndarray) else part.toarray()))
        return np.concatenate(parts)

    def parameter_df(self) -> np.ndarray:
        """Return the degrees of freedom of each parameter."""
        assert self.basis is not None
        return self.own_df(self.basis)

    def own_df(self, contrasts: np.ndarray) -> np.ndarray:
        """Like ``df``, for combinations of the rows of ``basis``."""
        return replace(self, basis=None).df(contrasts)

    def principal(self, contrasts: np.ndarray) -> np.ndarray:
        """Return a matrix that recombines the rows into ones that do not depend on their coding."""
        return np.eye(len(contrasts))

    def mapped(self, jacobian: Matrix) -> Self:
        """Return the same for new parameters, given their derivatives (new, old)."""
        basis = jacobian if self.basis is None else jacobian @ self.basis
        return replace(self, basis=basis if isinstance(basis, np.ndarray) else basis.toarray())

    def _cells(self) -> int:
        """The numbers that one contrast takes to work out."""
        raise NotImplementedError

    def _df(self, contrasts: np.ndarray) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class DomainDegrees(DegreesOfFreedom):
    """Estimates that each belong to a domain, with the clusters less the strata that hold it.

    A contrast across domains has Welch's degrees of freedom, but no more than all of their
    clusters together.

    Attributes:
        domains: (estimates,).
        spreads: (estimates,) a stable stand-in for each variance. The estimated variance would
            give the most degrees of freedom just when it is too small by chance.
        domain_df: (domains,).
        members: (3, pairs) the domain, cluster and stratum, for domains in few clusters.
    """

    domains: np.ndarray
    spreads: np.ndarray
    domain_df: np.ndarray
    members: np.ndarray

    def parameter_df(self) -> np.ndarray:
        """Return the degrees of freedom of each parameter."""
        return self.domain_df[self.domains] if self.basis is None else super().parameter_df()

    def _cells(self) -> int:
        return len(self.domains) + self.members.shape[1]

    def _df(self, contrasts: np.ndarray) -> np.ndarray:
        owners = _indicators(self.domains, len(self.domain_df))
        parts, used = (contrasts**2 * self.spreads) @ owners, (contrasts != 0) @ owners > 0
        parts = np.where(parts.any(axis=1, keepdims=True), parts, used)
        shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        with np.errstate(divide="ignore"):
            welch = 1 / (shares**2 / self.domain_df).sum(axis=1)
        domain, cluster, stratum = self.members
        listed = np.isin(np.arange(len(self.domain_df)), domain)
        closed = used.any(axis=1) & ~used[:, ~listed].any(axis=1)
        if closed.any():
            clusters, strata = (
                (used[closed][:, domain] @ _indicators(codes, codes.max() + 1) > 0).sum(axis=1)
                for codes in (cluster, stratum)
            )
            least = np.where(used[closed], self.domain_df, np.inf).min(axis=1)
            welch[closed] = np.minimum(welch[closed], np.maximum(clusters - strata, least))
        return np.minimum(welch.round(9), self.most)


@dataclass(frozen=True, eq=False, kw_only=True)
class LeverageDegrees(DegreesOfFreedom):
    """Satterthwaite's degrees of freedom, as Bell and McCaffrey apply them to a sandwich.

    In its own coordinates the estimates have a unit covariance if rows are independent.
    A cluster's part of it is its leverage, kept as the eigenvectors that matter.

    Attributes:
        directions: (rows, coordinates) eigenvectors times the roots of their eigenvalues.
        owners: (rows,) their clusters, numbered from zero among those kept.
        copies: (clusters,) how many equal clusters each stands for.
        strata: (clusters,).
        centring: (clusters,) one over the size of the stratum, or 0 if totals are not centred.
        multipliers: (clusters,) the finite-population corrections, relative to their mean.
        count: The degrees of freedom of the clusters that were too light to keep.
        corrected: Whether the standard errors are CR2. Plain ones are too small on average, so
            their degrees of freedom are lowered until a 95% interval makes up for that.
    """

    directions: np.ndarray
    owners: np.ndarray
    copies: np.ndarray
    strata: np.ndarray
    centring: np.ndarray
    multipliers: np.ndarray
    count: float
    corrected: bool = False

    def principal(self, contrasts: np.ndarray) -> np.ndarray:
        """These are uncorrelated, and run from the most clusters behind them to the fewest."""
        own = contrasts if self.basis is None else contrasts @ self.basis
        lengths = np.linalg.norm(own, axis=1)
        if len(own) == 1 or len(own) > own.shape[1] or not lengths.all():
            return super().principal(contrasts)
        left, values, white = np.linalg.svd(own / lengths[:, None], full_matrices=False)
        if values[-1] < 1e-8:
            return super().principal(contrasts)
        return self._axes(self.directions @ white.T) @ (left / values).T / lengths

    def least_df(self) -> float:
        """Return the fewest degrees of freedom of a principal axis, whatever the coding."""
        return float(self.own_df(self._axes(self.directions)).min())

    def _axes(self, loadings: np.ndarray) -> np.ndarray:
        weights = (self.directions**2).sum(axis=1) * self.copies[self.owners]
        return np.linalg.eigh(loadings.T @ (loadings * weights[:, None]))[1].T

    @property
    def _leading(self) -> int:
        """How many clusters of a contrast are treated jointly; the others count one by one."""
        return min(len(self.copies), 128 if self.corrected else 32)

    def _cells(self) -> int:
        return sum(self.directions.shape) + self._leading * (
            self._leading + self.directions.shape[1]
        )

    def _df(self, contrasts: np.ndarray) -> np.ndarray:
        from scipy import special

        lengths = np.linalg.norm(contrasts, axis=1, keepdims=True)
        loadings = (contrasts / np.where(lengths > 0, lengths, 1)) @ self.directions.T
        shares = loadings**2 @ _indicators(self.owners, len(self.copies))
        df = np.full(len(contrasts), float(self.most))
        # Strata of two and the bias can at most treble the sum of the squared shares.
        doubtful = 3 * (shares**2 @ self.copies) > _TOLERATED + 1 / self.most
        chosen = lengths[:, 0] > 0 if self.corrected else doubtful
        if not chosen.any():
            return df
        found, bias = self._moments(loadings[chosen], shares[chosen])
        if self.corrected:
            df[chosen] = np.minimum(found, self.count)
            return df
        multiple = special.stdtrit(found, 0.975) / np.sqrt(bias.clip(0.5, 1))
        found = special.stdtridf(0.975, multiple)
        df[chosen] = np.where(matters(found, self.most), found, self.most)
        return df

    def _moments(self, loadings: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance estimate's degrees of freedom, and its mean over the truth."""
        owners = _indicators(self.owners, len(self.copies))
        leverages = (self.directions**2).sum(axis=1)
        singleton = leverages * self.copies[self.owners] > SINGLETON
        weights = self.copies * self.multipliers
        light = np.maximum(1 - shares @ self.copies, 0)
        truth = light + shares @ weights
        # What one cluster alone saw has a stand-in variance, which counts as one square.
        unseen = (loadings**2 * singleton) @ owners * weights
        loadings = loadings * ~singleton
        if self.corrected:
            loadings /= np.sqrt(np.where(singleton, 1, 1 - leverages))
        shares = loadings**2 @ owners
        leading = np.argpartition(-shares, self._leading - 1, axis=1)[:, : self._leading]
        joint = self._joint(loadings, shares, leading)
        singly = np.tile(self.copies, (len(shares), 1))
        np.put_along_axis(singly, leading, self.copies[leading] - 1, axis=1)
        shares = shares * self.multipliers
        mean = np.einsum("bkk->b", joint) + (singly * shares).sum(axis=1)
        mean += light + unseen.sum(axis=1)
        noise = np.einsum("bkl,blk->b", joint, joint) + (singly * shares**2).sum(axis=1)
        noise += light**2 / self.count + (unseen**2).sum(axis=1)
        df = np.divide(mean**2, noise, out=np.full(len(mean), self.count), where=noise > 1e-20)
        return df.clip(1, 1e9), mean / np.maximum(truth, 1e-300)

    def _joint(self, loadings: np.ndarray, shares: np.ndarray, leading: np.ndarray) -> np.ndarray:
        """The variance formula's matrix times the covariance of the leading clusters' totals."""
        from scipy import sparse

        count, size = leading.shape
        slots = np.full(shares.shape, -1)
        np.put_along_axis(slots, leading, np.arange(leading.size).reshape(count, size), axis=1)
        slots = slots[:, self.owners]
        kept = slots >= 0
        places = slots[kept], np.nonzero(kept)[1]
        picked = sparse.csr_array((loadings[kept], places), (leading.size, len(self.owners)))
        # Fitting the parameters takes these out of each cluster's total.
        fitted = (picked @ self.directions).reshape(count, size, -1)
        fitted *= np.sqrt(self.copies[leading])[:, :, None]
        joint = -fitted @ fitted.mT
        joint[:, np.arange(size), np.arange(size)] += np.take_along_axis(shares, leading, axis=1)
        centring, strata = self.centring[leading][:, :, None], self.strata[leading]
        if centring.any():
            joint -= (strata[:, :, None] == strata[:, None, :]) * centring @ joint
        return joint * self.multipliers[leading][:, :, None] / (1 - centring)


def matters(df: np.ndarray | float, design_df: np.ndarray | float) -> np.ndarray:
    """Whether ``df`` are so much fewer than the design's that its intervals would mislead."""
    return np.greater(1 / df - 1 / design_df, _TOLERATED)


def _indicators(codes: np.ndarray, size: int) -> "csr_array":
    from scipy import sparse

    starts = np.arange(len(codes) + 1)
    return sparse.csr_array((np.ones(len(codes)), codes, starts), shape=(len(codes), size))
