"""Each cluster's leverage on an estimate: what one cluster alone saw, and the CR2 correction."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankjax.errors import DataError
from rankjax.inference.degrees_of_freedom import SINGLETON, LeverageDegrees
from rankjax.inference.joint import ClusterTotals
from rankjax.runtime.batching import batches

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_LEVERAGE_CELLS = 100_000_000
"""The most clusters × parameters² behind CR2 standard errors."""

Curvature = Callable[["csr_array"], np.ndarray]
"""Maps sparse weights (K, groups) to the covariances (K, p, p) that the model expects of the
weighted sums of the influence. Without one, the influence's own squares stand in."""

_LIGHT = 1 / 50  # a leverage below this costs a contrast less than 1/50 in 1/df
_LEAST_SINGLETON_SHARE = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class Clustering:
    """How groups of equal rows lie in independent clusters.

    Attributes:
        weights: Sparse (clusters, groups) summed weights.
        squares: The same of squared sampling weights; for frequencies, ``weights`` again.
        copies: (clusters,) how many equal clusters each stands for.
        strata: (clusters,), or None where the clusters' totals are not centred.
        multipliers: (clusters,) the finite-population corrections.
        df: The degrees of freedom of an estimate that all clusters share alike.
    """

    weights: "csr_array"
    squares: "csr_array"
    copies: np.ndarray
    strata: np.ndarray | None = None
    multipliers: np.ndarray | None = None
    df: float = np.inf

    def kept(self, totals: np.ndarray) -> ClusterTotals:
        """Return what a joint test needs of these clusters, given their ``totals``."""
        return ClusterTotals.of(totals, self.copies, self.weights.sum(axis=1), self.strata)


class Leverage(NamedTuple):
    """What the clusters' leverages say of an estimate.

    Attributes:
        degrees: None if no contrast can rest on few clusters.
        unseen: (p, k) a root of the covariance that a sandwich misses because one cluster
            alone informs it, taking that cluster's rows as independent.
    """

    degrees: LeverageDegrees | None
    unseen: np.ndarray

    @property
    def singleton(self) -> np.ndarray:
        """Marks the parameters that depend on what one cluster alone saw."""
        return np.count_nonzero(self.unseen, axis=1) > 0

    def filled(self, cov: np.ndarray) -> np.ndarray:
        """Add the missed covariance to a clustered one."""
        return cov + self.unseen @ self.unseen.T if self.unseen.size else cov


class Sandwich(NamedTuple):
    """A clustered covariance. ``singleton`` marks the parameters that rest on one cluster."""

    cov: np.ndarray
    degrees: LeverageDegrees | None
    singleton: np.ndarray
    totals: ClusterTotals


class _Spectra(NamedTuple):
    """Leverages in the coordinates that whiten the estimates: see ``LeverageDegrees``."""

    basis: np.ndarray
    directions: np.ndarray
    clusters: np.ndarray


def sandwich(
    influence: np.ndarray,
    clustering: Clustering,
    curvature: Curvature | None = None,
    corrected: bool = False,
) -> Sandwich:
    """Sum the squares of the clusters' influence where there is no design."""
    totals = clustering.weights @ influence
    if corrected:
        totals = corrected_totals(totals, influence, clustering, curvature)
    found = cluster_leverage(influence, clustering, curvature, corrected=corrected)
    cov = found.filled(totals.T @ (totals * clustering.copies[:, None]))
    return Sandwich(cov, found.degrees, found.singleton, clustering.kept(totals))


def cluster_leverage(
    influence: np.ndarray,
    clustering: Clustering,
    curvature: Curvature | None = None,
    *,
    corrected: bool = False,
) -> Leverage:
    """Find what rests on few clusters, from the derivatives (groups, p) by the groups' weights.

    ``curvature`` is costly, and is asked only if the influence's own squares raise a doubt.
    They overstate the leverage of a surprising answer, and miss that of a perfectly fitted one.
    """
    count, size = len(clustering.copies), influence.shape[1]
    floor = _LIGHT if not corrected else 1e-12 if count <= 1000 else 1e-3
    spectra, traces = _observed_spectra(influence, clustering, floor)
    found = _summarise(spectra, clustering, corrected)
    doubt = corrected or spectra.basis.shape[1] < size or found.singleton.any()
    if not doubt and curvature is not None and found.degrees is not None:
        doubt = found.degrees.least_df() < clustering.df
    if curvature is None or not doubt:
        return found
    # A perfectly fitted row has no influence to betray its cluster.
    chosen = np.arange(count)
    if count * size**2 > MAX_LEVERAGE_CELLS // 10:
        chosen = np.flatnonzero(traces > floor / 4)
    if len(chosen) * size**2 > MAX_LEVERAGE_CELLS:
        return found
    expected = _expected_spectra(curvature, clustering, chosen, floor)
    # An objective that is no true likelihood has the right leverages, but not the right scale.
    scale = np.sqrt(np.sum(np.linalg.lstsq(expected.basis, spectra.basis)[0] ** 2) / size)
    return _summarise(expected._replace(basis=expected.basis * scale), clustering, corrected)


def corrected_totals(
    totals: np.ndarray,
    influence: np.ndarray,
    clustering: Clustering,
    curvature: Curvature | None = None,
) -> np.ndarray:
    """Enlarge the clusters' totals of influence (clusters, p) by what fitting took from them.

    This is Bell and McCaffrey's CR2. Where totals are centred in strata, a cluster's leverage
    counts only as far as it passes that of the others in its stratum.
    """
    count, size = totals.shape
    if count * size**2 > MAX_LEVERAGE_CELLS:
        raise DataError(
            f"CR2 standard errors for {count:,} clusters and {size:,} parameters are past the "
            f"limit of {MAX_LEVERAGE_CELLS:,} clusters × parameters². Use the default ones, whose "
            "intervals also allow for few clusters."
        )
    if curvature is None:
        parts = np.stack(
            [clustering.weights @ (influence * column[:, None]) for column in influence.T], axis=1
        )
    else:
        parts = curvature(clustering.weights)
    whitening, basis = _whiten(np.tensordot(clustering.copies, parts, 1))
    leverages = whitening.T @ parts @ whitening
    if clustering.strata is not None:
        leverages = net_of_strata(leverages, clustering.strata)
    values, vectors = np.linalg.eigh(leverages)
    along = np.einsum("cp,cpk->ck", totals @ whitening, vectors) * (gains(values) - 1)
    return totals + np.einsum("ck,cpk->cp", along, vectors) @ basis.T


def net_of_strata(leverages: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Take from each cluster's leverage the mean of the others' in its stratum, in order."""
    sizes = np.bincount(strata)
    others = np.add.reduceat(leverages, np.cumsum(sizes) - sizes)[strata] - leverages
    return leverages - (others.T / np.maximum(sizes - 1, 1)[strata]).T


def gains(leverages: np.ndarray) -> np.ndarray:
    """Return CR2's factors. Where a cluster has all the leverage, nothing is left to enlarge."""
    return np.where(leverages > SINGLETON, 1, 1 - leverages) ** -0.5


def _whiten(cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return W and B, (p, rank), with W' cov W = I and B B' = cov."""
    scale = np.sqrt(np.abs(np.diag(cov)))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    kept = values > 1e-11 * values[-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return vectors / roots / scale[:, None], vectors * roots * scale[:, None]


def _observed_spectra(
    influence: np.ndarray, clustering: Clustering, floor: float
) -> tuple[_Spectra, np.ndarray]:
    """Leverages from the squares of the influence, and each cluster's trace."""
    squares, copies = clustering.squares, clustering.copies
    rooted = influence * np.sqrt(np.maximum(copies @ squares, 0))[:, None]
    whitening, basis = _whiten(rooted.T @ rooted)
    white = np.matmul(influence, whitening, out=rooted[:, : basis.shape[1]])
    traces = squares @ np.einsum("gp,gp->g", white, white) * copies
    directions, clusters = [np.zeros((0, basis.shape[1]))], [np.zeros(0, dtype=np.int64)]
    for chosen, rows in _stacks(squares, np.flatnonzero(traces > floor), white):
        tall = rows.shape[1] > rows.shape[2]
        products = rows.mT @ rows if tall else rows @ rows.mT
        heavy = np.linalg.norm(products, axis=(1, 2)) * copies[chosen] > floor
        values, vectors = np.linalg.eigh(products[heavy])
        roots = np.sqrt(np.maximum(values, 0))[:, :, None]
        scaled = vectors.mT * roots if tall else vectors.mT @ rows[heavy]
        kept = values * copies[chosen[heavy], None] > floor
        directions.append(scaled[kept])
        clusters.append(chosen[heavy][np.nonzero(kept)[0]])
    return _Spectra(basis, np.concatenate(directions), np.concatenate(clusters)), traces


def _stacks(
    squares: "csr_array", chosen: np.ndarray, white: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield clusters of like size, with their weighted rows (clusters, rows, p), zero-padded."""
    starts, lengths = squares.indptr[chosen], np.diff(squares.indptr)[chosen]
    classes = np.ceil(np.log2(lengths))
    for each in np.unique(classes):
        members = np.flatnonzero(classes == each)
        steps = np.arange(lengths[members].max())
        for run in batches(len(members), len(steps) * white.shape[1], 2**22):
            part = members[run]
            inside = steps < lengths[part, None]
            at = np.where(inside, starts[part, None] + steps, 0)
            roots = np.sqrt(np.maximum(squares.data[at], 0)) * inside
            yield chosen[part], white[squares.indices[at]] * roots[:, :, None]


def _expected_spectra(
    curvature: Curvature, clustering: Clustering, chosen: np.ndarray, floor: float
) -> _Spectra:
    from scipy import sparse

    whole = sparse.csr_array((clustering.copies @ clustering.squares)[None])
    parts = curvature(sparse.vstack([clustering.squares[chosen], whole], format="csr"))
    whitening, basis = _whiten(parts[-1])
    leverages = whitening.T @ parts[:-1] @ whitening
    heavy = np.linalg.norm(leverages, axis=(1, 2)) * clustering.copies[chosen] > floor
    values, vectors = np.linalg.eigh(leverages[heavy])
    copies = clustering.copies[chosen[heavy], None]
    # A curvature can be negative in one cluster, and so pass the whole in another.
    values = np.where(values * copies > 2 - SINGLETON, 0.9 / copies, values)
    kept = values * copies > floor
    directions = vectors.mT[kept] * np.sqrt(values[kept])[:, None]
    return _Spectra(basis, directions, chosen[heavy][np.nonzero(kept)[0]])


def _summarise(spectra: _Spectra, clustering: Clustering, corrected: bool) -> Leverage:
    basis, directions, clusters = spectra
    copies, strata, multipliers = clustering.copies, clustering.strata, clustering.multipliers
    if multipliers is None or not multipliers.any():
        multipliers = np.full(len(copies), float(multipliers is None))
    singleton = (directions**2).sum(axis=1) * copies[clusters] > SINGLETON
    unseen = basis @ directions[singleton].T * np.sqrt((copies * multipliers)[clusters[singleton]])
    unseen[(unseen**2).sum(axis=1) <= _LEAST_SINGLETON_SHARE * (basis**2).sum(axis=1)] = 0
    count = clustering.df if strata is not None else max(copies.sum() - 1, 1)
    if not multipliers.any() or not len(clusters):
        return Leverage(None, unseen)
    kept, owners = np.unique(clusters, return_inverse=True)
    # A frequency below one scales a cluster; it cannot be part of a copy.
    repeats = np.maximum(copies[kept], 1)
    centring = np.zeros(len(kept))
    if strata is not None and not (corrected and strata.max() == 0):
        sizes = np.bincount(strata)[strata[kept]]
        centring = np.where(sizes > 1, 1 / sizes, 0)
    degrees = LeverageDegrees(
        most=count if corrected else clustering.df,
        basis=basis,
        directions=directions * np.sqrt(copies[kept] / repeats)[owners, None],
        owners=owners,
        copies=repeats.astype(float),
        strata=np.zeros(len(kept), dtype=np.int64) if strata is None else strata[kept],
        centring=centring,
        multipliers=multipliers[kept] / multipliers.mean(),
        count=float(count),
        corrected=corrected,
    )
    return Leverage(degrees, unseen)
