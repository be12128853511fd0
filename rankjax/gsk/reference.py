"""The distribution of a residual Q under a design, where Hotelling's does not hold.

Hotelling's needs clusters that all weigh the same in every group. Otherwise Q is simulated: normal
errors are put on the design's own clusters and weights, and go through the same variance formula.
"""

from typing import NamedTuple, Self

import numpy as np

from rankjax.inference.degrees_of_freedom import DomainDegrees
from rankjax.inference.leverage import Clustering
from rankjax.inference.wald import tail_probability
from rankjax.runtime.batching import batches
from rankjax.runtime.progress import progress

FEW_CLUSTERS = "it may be too small, as some estimates rest on fewer clusters than others"

# The clusters that are simulated one by one. The others act on each group apart, which loses
# nothing where no cluster holds two groups.
_HEAVY_CLUSTERS, _HEAVY_IF_NESTED = 400, 64
_MOST_DRAWS, _FEWEST_DRAWS = 2_000, 100
_MOST_OPERATIONS = 2e10
_BATCH_CELLS = 2**17
_TOLERATED_SIZE = 0.06  # of Hotelling's test at 5%
_TOLERATED_NOISE = 0.06  # with less, intervals on the design's df cover 93.5% in any model
_NEGLIGIBLE_SHIFT = 0.1  # of Q, in standard deviations


class GroupClusters(NamedTuple):
    """How the groups lie in the clusters. Variances are in units of one row's.

    Attributes:
        shares: (clusters, G) the heaviest clusters' shares of each group's weight.
        own: (clusters, G) the variance that a cluster adds to one group's mean alone.
        common: (clusters, G) the loading of each mean on an effect of the whole cluster.
        strata: (clusters,).
        rest: (2, G) the variance that all other clusters add, and its degrees of freedom.
        gains: (G,) the design's estimate of a variance over the plain linearised one.
        replicates: How many random replicates estimate the covariance; 0 if it is exact.
    """

    shares: np.ndarray
    own: np.ndarray
    common: np.ndarray
    strata: np.ndarray
    rest: np.ndarray
    gains: np.ndarray
    replicates: int = 0

    @classmethod
    def of(cls, clustering: Clustering, variances: np.ndarray) -> Self:
        """Match the correlation within clusters to the ``variances`` (G,) of the groups' means."""
        assert clustering.strata is not None and clustering.multipliers is not None
        sizes, sampled = clustering.weights.sum(axis=0), clustering.multipliers[:, None]
        shares = (clustering.weights / sizes).tocsr()
        rows, whole = clustering.squares / sizes**2 * sampled, shares**2 * sampled
        gap = whole.sum() - rows.sum()
        alike = np.clip((variances.sum() - rows.sum()) / gap, 0, 1) if gap > 0 else 0.0
        parts = ((1 - alike) * rows + alike * whole).tocsr()
        totals = np.maximum(parts.sum(axis=0), 1e-300)
        order = np.argsort(-((parts / totals) ** 2).sum(axis=1), kind="stable")
        most = _HEAVY_CLUSTERS if np.diff(shares.indptr).max() > 1 else _HEAVY_IF_NESTED
        heavy, light = np.sort(order[:most]), parts[order[most:]]
        rest = light.sum(axis=0)
        rest_df = rest**2 / np.maximum((light**2).sum(axis=0), 1e-300)
        rest_df *= 1 - (clustering.strata.max() + 1) / len(order)
        # Half of what a cluster's rows share is taken to be common to all of its groups.
        common = np.sqrt(alike / 2 * whole.tocsr()[heavy].toarray())
        return cls(
            shares=shares[heavy].toarray(),
            own=np.maximum(parts[heavy].toarray() - common**2, 0),
            common=common,
            strata=np.unique(clustering.strata[heavy], return_inverse=True)[1],
            rest=np.stack([rest, rest_df]),
            gains=np.ones(len(sizes)),
        )

    @classmethod
    def of_domains(cls, degrees: DomainDegrees) -> Self | None:
        """Take clusters as equal, where each estimate has a domain to itself and all are listed."""
        domain, cluster, stratum = degrees.members
        if degrees.basis is not None or not np.array_equal(
            np.sort(degrees.domains), np.unique(domain)
        ):
            return None
        held = np.zeros((cluster.max() + 1, len(degrees.domain_df)))
        held[cluster, domain] = 1
        shares = held[:, degrees.domains] / held.sum(axis=0)[degrees.domains]
        strata = stratum[np.unique(cluster, return_index=True)[1]]
        rest, gains = np.zeros((2, len(degrees.domains))), np.ones(len(degrees.domains))
        return cls(shares, shares * degrees.spreads, shares * 0, strata, rest, gains)

    @property
    def variances(self) -> np.ndarray:
        """(G,) of the groups' means."""
        return (self.own + self.common**2).sum(axis=0) + self.rest[0]

    @property
    def effective(self) -> np.ndarray:
        """(G,) the number of equal clusters that would estimate each variance as well."""
        squares = ((self.own + self.common**2) ** 2).sum(axis=0)
        squares += self.rest[0] ** 2 / np.maximum(self.rest[1], 1)
        return self.variances**2 / np.maximum(squares, 1e-300)

    def joint_df(self, width: int, design_df: float) -> float:
        """Return the df of a Wishart matrix as noisy as the covariance of all groups' estimates.

        Clusters that are unequal, or hold different groups, give fewer than the design's.
        """
        variances = np.maximum(self.variances, 1e-300)
        own, common = self.own / variances, self.common / np.sqrt(variances)
        inverse = np.linalg.pinv(np.diag(1 - (common**2).sum(axis=0)) + common.T @ common)
        loaded = common @ inverse
        along = (loaded * common).sum(axis=1)
        traces = own @ np.diag(inverse) + along
        squares = np.sum(own @ inverse**2 * own + 2 * own * loaded**2, axis=1) + along**2
        sizes = np.bincount(self.strata)[self.strata]
        costs = (squares / np.maximum(traces, 1e-300) + width * traces) * sizes
        costs /= np.maximum(sizes - 1, 1)
        # A group's mean also takes from its variance estimate, beyond what the design restores.
        parts = own + common**2
        taken = (parts * self.shares).sum(axis=1) / np.maximum(parts.sum(axis=1), 1e-300)
        costs += np.maximum(taken - 1 / sizes, 0)
        light, size = self.rest[0] / variances, width * len(variances)
        costs = np.append(costs, (width + 1) * light / np.maximum(self.rest[1], 1))
        costs, shares = costs * size / (size + 1), np.append(traces, light)
        # Marchenko and Pastur's equation, for one over the factor by which the inverse is too
        # large. It allows that no cluster, however heavy, takes up more than one dimension.
        grid = np.linspace(1e-9, 1, 200)
        means = 1 / (grid[:, None] + costs) @ shares / shares.sum()
        lost = 1 - np.interp(1, 1 / means, grid)
        return float(size / lost) if lost - size / design_df > _TOLERATED_NOISE else design_df

    def take(self, groups: np.ndarray) -> Self:
        """Keep some groups."""
        tables = {name: getattr(self, name)[:, groups] for name in ("shares", "own", "common")}
        return self._replace(**tables, rest=self.rest[:, groups], gains=self.gains[groups])


class ResidualTest(NamedTuple):
    """A p-value, and its reference distribution in words if that is not the usual one."""

    pvalue: float
    reference: str = ""


def residual_test(
    q: float, design: np.ndarray, blocks: np.ndarray, clusters: GroupClusters, design_df: float
) -> ResidualTest:
    """Test the fit of a ``design`` (G·d, p) to groups with the covariances ``blocks`` (G, d, d)."""
    from scipy import special

    (size, parameters), width = design.shape, blocks.shape[1]
    df = size - parameters
    usual = float(tail_probability(q, df, design_df))
    noise = 1 / clusters.effective.min() + (1 / clusters.replicates if clusters.replicates else 0)
    if (width + 2) * noise * np.sqrt(df / 2) < _NEGLIGIBLE_SHIFT:
        return ResidualTest(usual)
    operations = 2 * size * (size + len(clusters.shares) + 100) * (len(clusters.shares) + size)
    draws = min(int(_MOST_OPERATIONS / operations), _MOST_DRAWS)
    if draws < _FEWEST_DRAWS:
        return ResidualTest(usual, FEW_CLUSTERS)
    # In units in which the items' pooled covariance is the identity, their order cannot matter.
    root = np.linalg.cholesky((blocks / clusters.variances[:, None, None]).mean(axis=0))
    design = np.linalg.solve(root, design.reshape(len(blocks), width, -1)).reshape(size, -1)
    contrasts = np.linalg.qr(design, mode="complete").Q[:, parameters:]
    generator = np.random.default_rng(0)
    runs = batches(draws, size * (len(clusters.shares) + size), _BATCH_CELLS)
    simulated = np.concatenate(
        [
            _simulate(generator, clusters, contrasts, run.stop - run.start)
            for run in progress(runs, "Simulating Q")
        ]
    )
    if np.mean(tail_probability(simulated, df, design_df) < 0.05) <= _TOLERATED_SIZE:
        return ResidualTest(usual)
    # A multiple of F with the same median and 95% point gives p-values beyond the draws.
    middle, upper = np.quantile(simulated, [0.5, 0.95])
    grid = np.geomspace(1e5, 0.2, 400)
    ratios = special.fdtri(df, grid, 0.95) / special.fdtri(df, grid, 0.5)
    rest = np.interp(upper / middle, ratios, grid)
    pvalue = float(special.fdtrc(df, rest, q / upper * special.fdtri(df, rest, 0.95)))
    return ResidualTest(max(pvalue, usual), f"from {draws:,} simulations of the clusters")


def _simulate(
    generator: np.random.Generator, clusters: GroupClusters, contrasts: np.ndarray, draws: int
) -> np.ndarray:
    """Draw Q for orthonormal ``contrasts`` (G·d, r) that the model holds at zero."""
    count, groups = clusters.shares.shape
    width = len(contrasts) // groups
    # With the draws on the last axis, every step below is a long loop or one matrix product.
    totals = clusters.common[:, :, None] * generator.standard_normal((count, 1, width * draws))
    held = clusters.own > 0
    noise = generator.standard_normal((held.sum(), width * draws), np.float32)
    totals[held] += np.sqrt(clusters.own[held])[:, None] * noise
    rest = np.sqrt(clusters.rest[0])[:, None]
    means = totals.sum(axis=0) + rest * generator.standard_normal((groups, width * draws))
    totals -= clusters.shares[:, :, None] * means

    gains, strata = np.sqrt(clusters.gains)[:, None], clusters.strata
    sizes = np.bincount(strata)[strata, None]
    centring = np.eye(count) - (strata[:, None] == strata) * (sizes > 1) / sizes
    centring *= np.sqrt(sizes / np.maximum(sizes - 1, 1))
    roots = (contrasts.T * gains.repeat(width)) @ totals.reshape(count, -1, draws)
    roots = (centring @ roots.reshape(count, -1)).reshape(roots.shape).transpose(2, 0, 1).copy()
    if rest.any():
        df = np.maximum(clusters.rest[1], width)[:, None]
        triangles = _wishart_roots(generator, df, (draws, groups, width))
        triangles *= (rest * gains / np.sqrt(df))[:, :, None]
        others = triangles @ contrasts.reshape(groups, width, -1)
        roots = np.hstack([roots, others.reshape(draws, len(contrasts), -1)])
    if clusters.replicates:
        roots = np.asarray(np.linalg.qr(roots, mode="r"))
        df = np.array(max(clusters.replicates, roots.shape[1]))
        roots = _wishart_roots(generator, df, roots.shape[:2]) @ roots / np.sqrt(df)
    distances = means.reshape(-1, draws).T @ contrasts
    cov = roots.mT @ roots + 1e-12 * clusters.variances.min() * np.eye(distances.shape[1])
    return np.einsum("br,br->b", distances, np.linalg.solve(cov, distances[..., None])[..., 0])


def _wishart_roots(
    generator: np.random.Generator, df: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Draw Bartlett's upper triangles, whose cross products are Wishart matrices."""
    steps = np.arange(shape[-1])
    triangles = np.triu(generator.standard_normal((*shape, shape[-1])), 1)
    triangles[..., steps, steps] = np.sqrt(generator.chisquare(df - steps, shape))
    return triangles
