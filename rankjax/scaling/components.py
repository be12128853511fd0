"""The comparison of a basic space with the principal components of its issues."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankjax.errors import DataError, listing
from rankjax.inference.report import Report, Result
from rankjax.runtime.computing import Runtime
from rankjax.scaling.answers import ScaleAnswers
from rankjax.scaling.axes import dimension_names
from rankjax.scaling.factors import Factors, squared_correlations
from rankjax.scaling.programs import correlations


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PrincipalComponents(Result):
    """Principal components of the issues' correlations, beside a basic space.

    Attributes:
        eigenvalues: Of the ``observed`` answers' correlations, and of those after the basic
            space has ``filled`` the gaps.
        loadings: The factor matrix: eigenvectors times the roots of their eigenvalues.
        r2: The squared correlation of each component's loadings with that dimension's weights.
        method: ``"pairwise"`` or ``"listwise"``.
        n_obs: The respondents behind the observed correlations.
    """

    eigenvalues: pd.DataFrame
    loadings: pd.DataFrame
    r2: pd.Series
    method: str
    n_obs: int

    def tidy(self) -> pd.DataFrame:
        """Return a row a fitted dimension: both eigenvalues, and ``r2``."""
        return self.eigenvalues.iloc[: len(self.r2)].assign(r2=self.r2)

    def _report(self) -> Report:
        facts = {"Correlations": f"{self.method}, among {self.n_obs:,} respondents"}
        tables = {"Eigenvalues, and r² with W": self.tidy(), "Loadings": self.loadings}
        return Report("Principal components beside the basic space", facts, tables)


def compare_components(
    runtime: Runtime, answers: ScaleAnswers, factors: Factors, method: str
) -> PrincipalComponents:
    """Correlate the issues with and without their gaps filled, and decompose both."""
    gaps, dims = np.isnan(answers.values), len(factors.singular)
    weights = answers.weights * (~gaps.any(axis=1) if method == "listwise" else 1)
    n_obs = int(sum(runtime.gather(np.count_nonzero(weights))))
    filled = np.where(gaps, factors.fitted(), answers.values)
    observed, complete = (
        runtime.run(correlations, *runtime.put_rows(table))
        for table in ((answers.values, weights), (filled, answers.weights))
    )
    if not (varies := np.diag(observed) > 0).all():
        raise DataError(
            f"Column {listing(answers.items[~varies])} does not vary among the {n_obs:,} "
            "respondents who answered everything. Use method='pairwise'."
        )
    eigenvalues, vectors = (part[..., ::-1] for part in np.linalg.eigh(observed))
    loadings = vectors[:, :dims] * np.sqrt(np.maximum(eigenvalues[:dims], 0))
    loadings *= np.where((loadings * factors.items).sum(axis=0) < 0, -1, 1)
    index = pd.RangeIndex(1, len(eigenvalues) + 1, name="dimension")
    both = {"observed": eigenvalues, "filled": np.linalg.eigvalsh(complete)[::-1]}
    return PrincipalComponents(
        eigenvalues=pd.DataFrame(both, index=index),
        loadings=pd.DataFrame(loadings, answers.items.rename("item"), dimension_names(dims)),
        r2=pd.Series(squared_correlations(loadings, factors.items), index[:dims], name="r2"),
        method=method,
        n_obs=n_obs,
    )
