"""Proportions, whose intervals stay between 0 and 1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankjax.inference.wald import critical_values
from rankjax.survey.results import SurveyEstimate

INTERVALS = {
    "auto": "symmetric, or Korn and Graubard's where few rows are at a level or off it",
    "logit": "symmetric in log odds",
    "beta": "Korn and Graubard's",
    "wald": "symmetric",
}
# Of the estimate, which has this much with about 20 rows at a rare level. With more, the symmetric
# interval covers under 93%.
_MOST_SKEWNESS = 0.22


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProportionEstimate(SurveyEstimate):
    """Shares of the population.

    Attributes:
        interval: How ``lower`` and ``upper`` are found; see ``Design.proportion``.
    """

    interval: str

    def tidy(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return a row a proportion, with its standard error, test, interval and design effect."""
        from scipy import special

        table = super().tidy(level=level)
        if self.interval == "wald":
            return table
        shares, se = table["estimate"].to_numpy(), table["se"].to_numpy()
        ends = table[["lower", "upper"]].to_numpy().T
        # With none or all of a domain's rows at a level, the error is zero but the doubt is not.
        extreme = np.minimum(shares, 1 - shares) < 1e-12
        spread = np.where(extreme, 1, shares * (1 - shares))
        critical = critical_values(level, self._parameter_df)
        if self.interval == "logit":
            margins = np.outer([-1, 1], critical * se / spread)
            ends = special.expit(special.logit(np.where(extreme, 0.5, shares)) + margins)
        beta = extreme | (ends[0] < 0) | (ends[1] > 1) | (self.interval == "beta")
        if self.interval == "auto":
            beta |= np.abs(1 - 2 * shares) * se > _MOST_SKEWNESS * spread
        beta &= ~np.isnan(se) & (extreme | (se > 1e-7 * spread))
        assert self._rows is not None
        rows = self._rows[beta]
        size = np.where(extreme[beta], rows, spread[beta] / np.maximum(se[beta], 1e-100) ** 2)
        size = size * (critical_values(level, np.maximum(rows - 1, 1)) / critical[beta]) ** 2
        ends = ends.copy()
        ends[:, beta] = _clopper_pearson(shares[beta].clip(0, 1), size, level)
        return table.assign(lower=ends[0], upper=ends[1])


def _clopper_pearson(shares: np.ndarray, size: np.ndarray, level: float) -> np.ndarray:
    from scipy import special

    def lower(count: np.ndarray) -> np.ndarray:
        end = special.betaincinv(np.maximum(count, 1e-300), size - count + 1, (1 - level) / 2)
        return np.where(count > 1e-12 * size, end, 0)

    return np.array([lower(size * shares), 1 - lower(size * (1 - shares))])
