"""Eurobarometer 55.2: rankings of six sources of science news."""

import numpy as np
import pandas as pd

from rankjax.data.rankings import Rankings
from rankjax.datasets.download import local_table, published_table
from rankjax.recipes import recorded

_ADDRESS = "prefmod/33d8401d754373640426cdb04d1ca004e1989b43/data/euro55.2.des.RData"
_SHA256 = "56c90e7f519de3ad5c838b3332199fdb7a90ed1e7952d877511e99a64454d0f0"
_LOCAL_NAME = "eurobarometer_55_2.csv"

_ITEMS = {
    "TV": "TV",
    "RAD": "Radio",
    "NEWSP": "Press",
    "SCIMAG": "SciMag",
    "WWW": "WWW",
    "EDINST": "Edu",
}
_LEVELS = {"sex": ["male", "female"], "age": ["15-24", "25-39", "40-54", "55+"]}


@recorded
def eurobarometer() -> Rankings:
    """Load 12,216 rankings of six sources of science news, with ``sex`` and ``age``.

    The data are the European Commission's Eurobarometer 55.2 (2001), as published in the R
    package prefmod. They are read from the folder that ``RANKJAX_DATA`` names, or else
    downloaded once, checked against a checksum and cached.
    """
    frame = local_table(_LOCAL_NAME)
    if frame is None:
        frame = _respondents(published_table(_ADDRESS, _SHA256, _LOCAL_NAME))
    factors = {name: pd.CategoricalDtype(levels) for name, levels in _LEVELS.items()}
    return Rankings.from_ranks(frame.astype(factors), items=_ITEMS.values())


def _respondents(table: pd.DataFrame) -> pd.DataFrame:
    """Expand the table of counts, whose item columns hold net scores, to one row a respondent."""
    rows = table.loc[table.index.repeat(table["y"].astype(int))].reset_index(drop=True)
    frame = ((7 - rows[list(_ITEMS)]) / 2).astype(int).rename(columns=_ITEMS)
    for name, column in (("sex", "SEX"), ("age", "AGE4")):
        frame[name] = np.array(_LEVELS[name])[rows[column].astype(int) - 1]
    return frame
