"""The scales that follow the first."""

from dataclasses import dataclass

import pandas as pd

from rankjax.inference.report import Report, Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScoringDimensions(Result):
    """Uncorrelated scales for one outcome, in order of the R² that each reaches.

    Attributes:
        scores: Categories × dimensions, each with mean 0 and variance 1 over the rows.
        params: Terms × dimensions: the regression of each dimension's scores.
        eigenvalues: Each dimension's R², a squared canonical correlation.
        shares: Each eigenvalue over the sum of all of them.
        discriminant_shares: The same for λ/(1 − λ), the eigenvalues that programs for
            discriminant analysis print.
    """

    scores: pd.DataFrame
    params: pd.DataFrame
    eigenvalues: pd.Series
    shares: pd.Series
    discriminant_shares: pd.Series

    def tidy(self) -> pd.DataFrame:
        """Return a row a dimension: its eigenvalue and its shares."""
        return pd.concat([self.eigenvalues, self.shares, self.discriminant_shares], axis=1)

    def _report(self) -> Report:
        tables = {"Fit": self.tidy(), "Scores": self.scores, "Coefficients": self.params}
        return Report("Dimensions of optimal scoring", {"Scale": "mean 0, variance 1"}, tables)
