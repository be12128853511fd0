"""The covariance of respondents' utilities: full, diagonal or of a few factors.

Utilities are defined up to a constant, so the covariance is that of ``items - 1`` orthonormal
contrasts, which know nothing of a reference item. "Diagonal" means that each item gets an
independent effect before centring. Factors are added to such effects.
"""

import numbers
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rankjax.errors import DataError, quote

MAX_RANDOM_ITEMS = 60
"""The most items with random effects."""


def contrasts(items: int) -> np.ndarray:
    """Return items × (items - 1): an orthonormal basis of the utilities that sum to zero."""
    steps = np.arange(1, items)
    helmert = np.triu(np.ones((items, items - 1))) - np.eye(items, items - 1, -1) * steps
    return helmert / np.sqrt(steps * (steps + 1))


@dataclass(frozen=True, eq=False)
class EffectCovariance:
    """A covariance ``R R'``, in which each parameter adds a direction to one column of ``R``.

    Attributes:
        directions: Contrasts × parameters.
        rows: Each parameter's row in its own lower-triangular block.
        columns: Its column of ``R``. The loadings come last, after ``base`` columns.
        prior: The weight of the prior, in respondents.
        unit: The log worth that one unit of utility stands for.
    """

    name: str
    directions: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    base: int
    prior: float
    unit: float

    @classmethod
    def of(cls, covariance: str | int, items: int, prior: float | None, unit: float) -> Self:
        """Check the caller's choices, and lay out the parameters."""
        factors, size = _count_factors(covariance, items), items - 1
        prior = items / 4 if prior is None else prior
        if not (isinstance(prior, numbers.Real) and 0 <= prior < np.inf):
            raise DataError(f"prior must be a number, zero or more, not {quote(prior)}.")
        if factors is None:
            rows, columns = np.tril_indices(size)
            return cls("full", np.eye(size)[:, rows], rows, columns, size, float(prior), unit)
        rows, columns = np.tril_indices(size, 0, factors)
        directions = np.c_[contrasts(items).T, np.eye(size)[:, rows]]
        places = np.r_[:items, rows], np.r_[:items, items + columns]
        name = f"{factors} factor{'s' * (factors > 1)}" if factors else "diagonal"
        return cls(name, directions, *places, items, float(prior), unit)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.rows)

    @property
    def logged(self) -> np.ndarray:
        """Marks the parameters that are logs of standard deviations."""
        return (self.rows == self.columns) & (self.columns < self.base)

    @property
    def start(self) -> np.ndarray:
        """Equal, modest standard deviations, with no correlation."""
        return np.where(self.logged, np.log(0.7 / self.unit), 0.0)

    def with_loadings(self, gradient: np.ndarray) -> tuple[Self, np.ndarray]:
        """Turn the loadings to the main axes of a derivative by the covariance, and start them.

        Loadings are triangular in those axes, which fixes their rotation.
        """
        loading, axes = self.columns >= self.base, np.linalg.eigh(gradient)[1][:, ::-1]
        directions = self.directions.copy()
        directions[:, loading] = axes[:, self.rows[loading]]
        leading = self.rows == self.columns - self.base
        return replace(self, directions=directions), np.where(leading, 1 / self.unit, self.start)

    def matrix(self, vector: np.ndarray) -> np.ndarray:
        """Return the covariance of the contrasts."""
        root = self._root(vector)
        return root @ root.T

    def tangents(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``l`` and ``r``, a column a parameter, whose derivative is ``l r' + r l'``."""
        return self.directions * self.entries(vector)[1][None], self._root(vector)[:, self.columns]

    def curvature(self, vector: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Return the Hessian of ``sum(gradient * matrix)``, for a symmetric ``gradient``."""
        left, right = self.tangents(vector)
        together = self.columns[:, None] == self.columns
        own = self.logged * np.sum(gradient @ left * right, axis=0)
        return 2 * (left.T @ gradient @ left * together + np.diag(own))

    def moments(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return centred utilities' standard deviations, then their correlations, and the Jacobian.

        The correlations are those above the diagonal, row by row.
        """
        basis = contrasts(len(self.directions) + 1)
        cov, (one, two) = basis @ self.matrix(vector) @ basis.T, np.triu_indices(len(basis), 1)
        sd = np.sqrt(np.diag(cov))
        left, right = (basis @ side / sd[:, None] for side in self.tangents(vector))
        growth, correlation = left * right, cov[one, two] / (sd[one] * sd[two])
        gradients = left[one] * right[two] + left[two] * right[one]
        gradients -= correlation[:, None] * (growth[one] + growth[two])
        return np.r_[sd, correlation], np.r_[sd[:, None] * growth, gradients]

    def distance(self, vector: np.ndarray, step: np.ndarray) -> float:
        """Return the largest change that a step makes in the log of any standard deviation."""
        inverse = np.linalg.inv(np.linalg.cholesky(self.matrix(vector)))
        left, right = (inverse @ side for side in self.tangents(vector))
        change = (left * step) @ right.T
        moved = (left * step) @ np.eye(self.columns.max() + 1)[self.columns]
        first = np.abs(np.linalg.eigvalsh(change + change.T)).max() / 2
        return max(first, np.linalg.norm(moved, 2) / 2, np.abs(step[self.logged]).max())

    def labels(self, items: tuple[Any, ...]) -> pd.Index:
        """Name the entries of the contrasts' Cholesky factor, or the items' and factors' own."""
        names = []
        for row, column in zip(self.rows.tolist(), self.columns.tolist(), strict=True):
            if column >= self.base:
                names.append(f"loading[{row}, {column - self.base}]")
            elif self.name == "full":
                names.append(f"{'log ' * (row == column)}cholesky[{row}, {column}]")
            else:
                names.append(f"log sd[{items[row]}]")
        return pd.Index(names, name="entry")

    def entries(self, vector: Any) -> tuple[Any, Any]:
        """Each parameter's entry in its block, and that entry's derivative."""
        xp = vector.__array_namespace__()  # NumPy's or JAX's
        rates = xp.exp(vector * self.logged)
        return xp.where(self.logged, rates, vector), rates

    def _root(self, vector: Any) -> Any:
        placed = np.eye(self.columns.max() + 1)[self.columns]
        return (self.directions * self.entries(vector)[0][None]) @ placed


def _count_factors(covariance: str | int, items: int) -> int | None:
    """None stands for the full covariance, which is also the diagonal one of two items."""
    if items > MAX_RANDOM_ITEMS:
        raise DataError(
            f"Random effects for {items:,} items are past the limit of {MAX_RANDOM_ITEMS}. Use "
            "fewer items, or latent classes with fit_mixture."
        )
    if isinstance(covariance, str) and covariance in ("full", "diagonal"):
        return 0 if covariance == "diagonal" and items > 2 else None
    whole = isinstance(covariance, numbers.Integral) and not isinstance(covariance, bool)
    if not whole or int(covariance) < 1:
        raise DataError(
            "covariance is 'full', 'diagonal' or a number of factors, one or more, not "
            f"{quote(covariance)}."
        )
    # The loadings and the items' own effects may not outnumber the entries of the covariance.
    most = sum((items - 1 - count) * (items - count) >= 2 * items for count in range(1, items))
    if int(covariance) > most:
        allowed = f"at most {most} factor{'s' * (most > 1)}" if most else "no factor"
        raise DataError(
            f"{items} items identify {allowed}, not {covariance}: there would be more parameters "
            "than in the full covariance. Use covariance='full'."
        )
    return int(covariance)
