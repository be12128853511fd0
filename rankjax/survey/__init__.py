"""Survey designs: weights, strata, clusters, calibration and design-based variances."""

from rankjax.survey.design import Design
from rankjax.survey.group_ranks import GroupRankTest
from rankjax.survey.proportions import ProportionEstimate
from rankjax.survey.quantiles import QuantileEstimate
from rankjax.survey.results import SurveyEstimate

__all__ = ["Design", "GroupRankTest", "ProportionEstimate", "QuantileEstimate", "SurveyEstimate"]
