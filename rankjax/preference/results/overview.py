"""The worths of a model with covariates, at few enough values for a report's table."""

from collections.abc import Callable

import pandas as pd

from rankjax.preference.fitting.study import Study

_POINTS = 5
_ITEMS_ACROSS = 12


def worth_table(study: Study, worths: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
    """Tabulate the covariate values that the plot draws. Few items go across."""
    from rankjax.plots.worths import plotting_grid

    factors = list(study.predictor.encoding.levels)
    table = worths(plotting_grid(study.covariates.table, factors, _POINTS))
    items = pd.Index(study.predictor.items, tupleize_cols=False)
    if len(items) > _ITEMS_ACROSS:
        return table
    rows = table.index[:: len(items)].droplevel(-1)
    return pd.DataFrame(table["worth"].to_numpy().reshape(len(rows), -1), rows, items)
