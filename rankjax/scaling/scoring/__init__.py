"""Regression with a categorical outcome whose scores are estimated too."""

from rankjax.scaling.scoring.dimensions import ScoringDimensions
from rankjax.scaling.scoring.fit import optimal_scoring
from rankjax.scaling.scoring.result import OptimalScoring

__all__ = ["OptimalScoring", "ScoringDimensions", "optimal_scoring"]
