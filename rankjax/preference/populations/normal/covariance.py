"""The covariance of respondents' utilities: full, diagonal or of a few factors, and its prior.

Utilities are defined up to a constant, so the covariance is that of ``items - 1`` orthonormal
contrasts, which know nothing of a reference item. "Diagonal" means that each item gets an
independent effect before centring. Factors are added to such effects.
"""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from rankjax.errors import DataError, quote

MAX_RANDOM_ITEMS = 60
"""The most items with random effects."""

# In log worth, the priors' standard deviations of a loading and of the log of the overall spread.
_LOADING_SD, _LOG_SIZE_SD = 5.0, 1.0


class Penalty(NamedTuple):
    """The gradient and the Hessian of minus a log prior."""

    gradient: np.ndarray
    hessian: np.ndarray


def contrasts(items: int) -> np.ndarray:
    """Return items × (items - 1): an orthonormal basis of the utilities that sum to zero."""
    steps = np.arange(1, items)
    helmert = np.triu(np.ones((items, items - 1))) - np.eye(items, items - 1, -1) * steps
    return helmert / np.sqrt(steps * (steps + 1))


@dataclass(frozen=True, eq=False)
class Spread:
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
        """Equal, modest and independent spreads."""
        return np.where(self.logged, np.log(0.7 / self.unit), 0.0)

    def with_loadings(self, pull: np.ndarray) -> tuple[Self, np.ndarray]:
        """Turn the loadings to the main axes of a derivative by the covariance, and start them.

        Loadings are triangular in those axes, which fixes their rotation.
        """
        loading, axes = self.columns >= self.base, np.linalg.eigh(pull)[1][:, ::-1]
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
        return self.directions * self._entries(vector)[1][None], self._root(vector)[:, self.columns]

    def bend(self, vector: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """Return the Hessian of ``sum(pull * matrix)``, for a symmetric ``pull``."""
        left, right = self.tangents(vector)
        together = self.columns[:, None] == self.columns
        own = self.logged * np.sum(pull @ left * right, axis=0)
        return 2 * (left.T @ pull @ left * together + np.diag(own))

    def log_prior(self, vector: Array) -> Array:
        """Return the log prior, which does not depend on the items' order.

        Its main part is an inverse Wishart density around a multiple of the identity, with that
        multiple at its best value. So it keeps the spreads alike, and says nothing of their size.
        The rest keeps the overall size and the loadings finite, whatever the weight.
        """
        own, count = np.flatnonzero(self.columns < self.base), self.base
        block = jnp.zeros((count, count), vector.dtype)
        block = block.at[self.rows[own], self.columns[own]].set(self._entries(vector)[0][own])
        inverse = jax.scipy.linalg.solve_triangular(block, jnp.eye(count), lower=True)
        alike = self.logged @ vector + count / 2 * jnp.log(jnp.sum(inverse**2) / count)
        mean, offset, ridge = self._weak_prior
        return (
            -self.prior * alike
            - min(self.prior, 1) * ((mean @ vector + offset) ** 2 + ridge @ vector**2) / 2
        )

    def penalty(self, vector: np.ndarray) -> Penalty:
        """Return the derivatives of minus ``log_prior``, on the host, to spare a compilation."""
        own, count = self.columns < self.base, self.base
        rows, columns = self.rows[own], self.columns[own]
        entries, rates = self._entries(vector)
        block = np.zeros((count, count))
        block[rows, columns] = entries[own]
        inverse = np.linalg.inv(block)
        trace, cubed = np.sum(inverse**2), inverse.T @ inverse @ inverse.T
        slope = -2 * cubed[rows, columns] * rates[own] / trace
        chained = cubed[np.ix_(rows, columns)] * inverse[np.ix_(columns, rows)]
        across = (inverse.T @ inverse)[np.ix_(rows, rows)]
        curve = across * (inverse @ inverse.T)[np.ix_(columns, columns)] + chained + chained.T
        curve *= 2 * np.outer(rates[own], rates[own]) / trace
        curve += np.diag(self.logged[own] * slope) - np.outer(slope, slope)

        strength, (mean, offset, ridge) = min(self.prior, 1), self._weak_prior
        size = mean @ vector + offset
        gradient = self.prior * self.logged + strength * (size * mean + ridge * vector)
        gradient[own] += self.prior * count / 2 * slope
        hessian = strength * (np.outer(mean, mean) + np.diag(ridge))
        hessian[np.ix_(own, own)] += self.prior * count / 2 * curve
        return Penalty(gradient, hessian)

    def moments(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return centred utilities' standard deviations, then their correlations, and the Jacobian.

        The correlations are those above the diagonal, row by row.
        """
        basis = contrasts(len(self.directions) + 1)
        cov, (one, two) = basis @ self.matrix(vector) @ basis.T, np.triu_indices(len(basis), 1)
        sd = np.sqrt(np.diag(cov))
        left, right = (basis @ side / sd[:, None] for side in self.tangents(vector))
        growth, correlation = left * right, cov[one, two] / (sd[one] * sd[two])
        slopes = left[one] * right[two] + left[two] * right[one]
        slopes -= correlation[:, None] * (growth[one] + growth[two])
        return np.r_[sd, correlation], np.r_[sd[:, None] * growth, slopes]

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

    @property
    def _weak_prior(self) -> tuple[np.ndarray, float, np.ndarray]:
        """What standardises the log of the overall size, and the loadings' precisions."""
        ridge = (self.columns >= self.base) * (self.unit / _LOADING_SD) ** 2
        return self.logged / self.base / _LOG_SIZE_SD, math.log(self.unit) / _LOG_SIZE_SD, ridge

    def _entries(self, vector: Any) -> tuple[Any, Any]:
        """Each parameter's entry in its block, and that entry's derivative."""
        xp = vector.__array_namespace__()  # NumPy's or JAX's
        rates = xp.exp(vector * self.logged)
        return xp.where(self.logged, rates, vector), rates

    def _root(self, vector: Any) -> Any:
        placed = np.eye(self.columns.max() + 1)[self.columns]
        return (self.directions * self._entries(vector)[0][None]) @ placed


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
