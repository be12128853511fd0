"""Predicted profiles and their standard errors."""

import numpy as np
import pandas as pd

from rankjax.data.frames import Table, as_frame
from rankjax.errors import DataError
from rankjax.gsk.contrasts import Adjust, interval_multiple, widened
from rankjax.gsk.factored import FactoredFit
from rankjax.gsk.profiles import group_index, with_items
from rankjax.runtime.batching import batches

_BATCH_CELLS = 2**22


def predictions(state: FactoredFit, newdata: Table, level: float, adjust: Adjust) -> pd.DataFrame:
    """Tabulate a fit's predictions for its own groups, or for new covariate values."""
    profiles, model = state.profiles, state.model
    matrix, index, columns = model.matrix, profiles.index, {}
    if newdata is None:
        columns["observed"] = profiles.values.ravel()
    elif model.encoding is None:
        raise DataError("newdata needs a fit from a formula. A design matrix has only its rows.")
    else:
        frame, variables = as_frame(newdata, "newdata"), list(model.encoding.variables)
        matrix = model.encoding.encode(frame)
        index = group_index(frame[variables]) if variables else frame.index

    root = state.root[: len(model.labels)]
    if model.by_item:
        effects = root.reshape(matrix.shape[1], len(profiles.items), -1)
        estimate = matrix @ (effects @ state.whitened)
        # An item's t effects span at most t dimensions, however many parameters there are.
        factors = (np.asarray(np.linalg.qr(each.T, mode="r")) for each in effects.swapaxes(0, 1))
        se = np.column_stack([np.linalg.norm(matrix @ each.T, axis=1) for each in factors])
    else:
        loadings = matrix @ root
        estimate, se = loadings @ state.whitened, np.linalg.norm(loadings, axis=2)
    estimate, se = estimate.ravel() + (profiles.centre or 0.0), se.ravel()
    multiple = interval_multiple(level, adjust, len(se), len(state.whitened), state.design_df)
    margin = se * multiple
    if state.degrees is not None:
        coefficients = effects if model.by_item else root
        cost = len(se) // len(matrix) * len(state.whitened)
        parts = (matrix[run] for run in batches(len(matrix), cost, _BATCH_CELLS))
        rows = (np.tensordot(part, coefficients, 1).reshape(-1, root.shape[1]) for part in parts)
        margin = se * widened(multiple, state.design_df, np.concatenate([*map(state.df, rows)]))
    columns |= {"estimate": estimate, "se": se, "lower": estimate - margin}
    columns["upper"] = estimate + margin
    return pd.DataFrame(columns, index=with_items(index, profiles.items))
