"""Move a predictor to well-conditioned columns."""

from dataclasses import replace

import numpy as np

from rankjax.data.formula import Covariates
from rankjax.preference.predictors.labelled import LabelledPredictor


def rebased(
    predictor: LabelledPredictor,
    covariates: Covariates,
    match: Covariates,
    varying: np.ndarray | None,
    has_prior: bool,
) -> tuple[LabelledPredictor, Covariates, Covariates]:
    """Change nearly collinear columns for orthogonal ones that give the same model.

    ``varying`` marks the parameters that differ between classes. A prior is on the user's own
    coefficients, so it keeps their columns.
    """
    varying = np.zeros(predictor.size, dtype=bool) if varying is None else varying
    wanted = covariates.encoding.basis is not None and not has_prior
    if wanted and (freer := predictor.freer_columns(varying)) is not None:
        covariates = covariates.rebased(freer)
    if match.encoding.basis is not None:
        match = match.rebased(_freer_match_columns(predictor, varying))
    return replace(predictor, encoding=covariates.encoding, match=match.encoding), covariates, match


def _freer_match_columns(predictor: LabelledPredictor, varying: np.ndarray) -> np.ndarray:
    """The match formula's intercept is the order effect, if there is one, and stays a constant."""
    columns, start = predictor.match.columns, predictor.count
    freer = np.ones((len(columns), len(columns)), dtype=bool)
    if columns[0] == "Intercept" and not (
        predictor.order_effect and varying[start] == varying[start + 1]
    ):
        freer[1:, 0], freer[0, 1:] = False, predictor.order_effect and varying[start]
    return freer
