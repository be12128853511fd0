"""A design as the covariance of any likelihood's estimates."""

from dataclasses import dataclass

import numpy as np

from rankjax.data.answers.sample import Sample
from rankjax.errors import ignoring
from rankjax.inference.covariance import Covariance, Naming
from rankjax.inference.model import Numbers
from rankjax.inference.solved import Solution
from rankjax.survey.design import Design
from rankjax.survey.fits import DesignCovariance, design_covariance


@dataclass(frozen=True, eq=False)
class DesignBased(Covariance):
    """``sample`` links the design's rows to the likelihood's, and ``corrected`` asks for CR2."""

    design: Design
    sample: Sample
    corrected: bool

    def matrix(self, solution: Solution) -> np.ndarray:
        with ignoring():  # the cautions come with the fields
            return self._found(solution, Naming(np.arange(len(solution.reported)))).cov

    def fields(self, solution: Solution, naming: Naming) -> dict[str, object]:
        found = self._found(solution, naming)
        return {
            "errors": "design",
            "design_df": found.df,
            "notes": found.notes,
            "_covariance": found.cov,
            "_degrees": found.degrees,
            "_totals": found.totals,
            "_facts": {"Standard errors": f"design-based: {found.description}"},
        }

    def _found(self, solution: Solution, naming: Naming) -> DesignCovariance:
        links, unit = self.sample.spread, self.sample.rows.unit
        curvature = solution.curvature(self.corrected or self.design._weighting.corrected)

        def of_rows(weights: Numbers) -> Numbers:
            return (weights if links is None else weights @ links) / unit

        def influence() -> np.ndarray:
            return (solution.influence() if links is None else links @ solution.influence()) / unit

        return design_covariance(
            self.design,
            solution.estimate,
            groups=self.sample.groups,
            influence=influence,
            refit=lambda weights: solution.refit(of_rows(weights)),
            n_groups=len(solution.likelihood.weights) if links is None else links.shape[0],
            labels=naming.labels,
            curvature=curvature and (lambda weights: curvature(of_rows(weights)) / unit),
            blame=naming.blame,
            corrected=self.corrected,
        )
