"""Move a predictor to well-conditioned columns, and map its parameters back to the user's."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rankjax.data.formula import Covariates
from rankjax.inference.basis import Blocks, along_diagonal
from rankjax.preference.predictors.linear import Predictor

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def rebased(
    predictor: Predictor, covariates: Covariates, match: Covariates, varying: np.ndarray | None
) -> tuple[Predictor, Covariates, Covariates]:
    """Change nearly collinear columns for orthogonal ones that give the same model.

    ``varying`` marks the parameters that differ between classes. A ridge is a prior on the user's
    own coefficients, so it keeps their columns.
    """
    varying = np.zeros(predictor.size, dtype=bool) if varying is None else varying
    if covariates.encoding.basis is not None and not predictor.ridge:
        covariates = covariates.rebased(_freer_columns(predictor, varying))
    if match.encoding.basis is not None:
        match = match.rebased(_freer_match_columns(predictor, varying))
    return replace(predictor, encoding=covariates.encoding, match=match.encoding), covariates, match


def parameter_blocks(predictor: Predictor) -> Blocks:
    """Return the map from the fitted parameters to those reported; nothing if they are the same."""
    match = predictor.match
    own = None if predictor.attributes is None else predictor.attributes.basis
    mixed = predictor.item_mixing is not None or own is not None
    if not (predictor.encoding.rebased or match.rebased or mixed):
        return []

    further = np.eye(len(predictor.extras))
    kept = [at for at, name in enumerate(match.columns) if name != "Intercept"]
    places = np.arange(len(kept)) + predictor.order_effect
    further[np.ix_(places, places)] = match.working_basis[np.ix_(kept, kept)]
    if predictor.order_effect and match.columns[0] == "Intercept":
        further[0, places] = match.working_basis[0, kept]
    if own is not None:
        places = predictor.packing.places["attribute"] - len(predictor.columns)
        further[np.ix_(places, places)] = own
    return [along_diagonal([_item_parameters(predictor), further])]


def _freer_columns(predictor: Predictor, varying: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(np.diff(predictor.columns, prepend=-1))
    freer = varying[starts][:, None] >= varying[starts]
    if predictor.basis is None:
        return freer
    designs = np.split(predictor.basis, starts[1:])
    free = len(predictor.items) - 1
    return freer & [[len(a) == free or np.array_equal(a, b) for b in designs] for a in designs]


def _freer_match_columns(predictor: Predictor, varying: np.ndarray) -> np.ndarray:
    """The match formula's intercept is the order effect, if there is one, and stays a constant."""
    columns, start = predictor.match.columns, len(predictor.columns)
    freer = np.ones((len(columns), len(columns)), dtype=bool)
    if columns[0] == "Intercept" and not (
        predictor.order_effect and varying[start] == varying[start + 1]
    ):
        freer[1:, 0], freer[0, 1:] = False, predictor.order_effect and varying[start]
    return freer


def _item_parameters(predictor: Predictor) -> "csr_array | np.ndarray":
    from scipy import sparse

    mixing = predictor.encoding.working_basis
    if predictor.basis is None:
        return sparse.kron(mixing, sparse.eye_array(len(predictor.items) - 1), format="csr")
    places = [np.flatnonzero(predictor.columns == column) for column in range(len(mixing))]
    effects = predictor.basis - predictor.basis.mean(axis=1, keepdims=True)
    matrix = np.zeros((len(effects), len(effects)))
    for taken, taker in np.argwhere(mixing):
        own, other = effects[places[taken]], effects[places[taker]]
        same = (
            np.eye(len(own)) if np.array_equal(own, other) else np.linalg.lstsq(own.T, other.T)[0]
        )
        matrix[np.ix_(places[taken], places[taker])] = mixing[taken, taker] * same
    return matrix if predictor.item_mixing is None else predictor.item_mixing @ matrix
