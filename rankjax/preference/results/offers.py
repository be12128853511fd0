"""New data as rows of items on offer, in the form of the fitted data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from rankjax.data.answers.profiles import AttributeTerms
from rankjax.data.frames import Table, as_frame
from rankjax.data.long_tables import read_long
from rankjax.data.new_data import fitted_columns
from rankjax.data.observations import Observations
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, listing, warn
from rankjax.preference.fitting.study import Study

_Answers = TypeVar("_Answers")
_Data = TypeVar("_Data", bound=Observations)


def as_newdata(newdata: Table) -> pd.DataFrame:
    """Accept also one row given as a Series, or a mapping from names to single values."""
    if isinstance(newdata, pd.Series):
        newdata = newdata.to_dict()
    if isinstance(newdata, dict) and all(np.ndim(value) == 0 for value in newdata.values()):
        return pd.DataFrame(newdata, index=[0])
    return as_frame(newdata, "newdata")


def held_out(new_data: _Answers | None, newdata: _Answers | None) -> _Answers:
    """Return the answers that ``score`` was given, under either of their names."""
    given = [each for each in (new_data, newdata) if each is not None]
    if len(given) != 1:
        raise DataError("score takes one set of answers, as in fit.score(held_out).")
    return given[0]


def check_equal_attributes(study: Study, frame: pd.DataFrame) -> None:
    """Say so if new data vary an attribute that a table of worths holds equal."""
    terms, own = study.predictor.attributes, study.data._attributes
    if terms is None or own is None:
        return
    names = [name for name in terms.encoding.variables if name in own.table and name in frame]
    if varied := [name for name in names if name != own.item_column and frame[name].nunique() > 1]:
        message = (
            f"This table is of items that are equal in their attributes, so it ignores the new "
            f"data's {listing(varied)}. For the shares of an offer, pass it to predict()"
            + (" with kind='first'." if study.data._rows_are_tasks else ".")
        )
        if own.item_column in frame:
            raise DataError(message)
        warn(message)


def ranking_offers(fitted: Rankings, frame: pd.DataFrame, terms: AttributeTerms | None) -> Rankings:
    """Return rankings whose answers only say what is shown, and how much of it is told."""
    own, count = fitted._attributes, len(fitted._items)
    item = "item" if own is None else own.item_column
    if terms is not None and item in frame.columns:
        respondent, task = fitted._row_labels or (fitted._respondent or "respondent", None)
        if respondent not in frame.columns:
            frame = frame.copy()
            frame[respondent] = 0
        task = task or "task"
        table = read_long(
            frame, respondent, task if task in frame else None, item, [], fitted.items, None, None
        )
        if len(twice := table.repeated()):
            table.refuse_repeat(twice[0])
        shown = table.spread(np.ones(1, dtype=np.int16))
        codes = shown * shown.cumsum(axis=1, dtype=np.int16)
        data = Rankings._of_tasks(table, codes, "unseen", fitted.ties)
    else:
        codes = np.broadcast_to(np.arange(1, count + 1, dtype=np.int16), (len(frame), count))
        data = with_rows(replace(fitted, _codes=codes), frame, terms)
    if not fitted._best_worst:
        return data
    middle = (codes > 1) & (codes < codes.max(axis=1, keepdims=True))
    return replace(data, _codes=np.where(middle, np.int16(2), codes), _best_worst=True)


def with_rows(data: _Data, frame: pd.DataFrame, terms: AttributeTerms | None) -> _Data:
    """Give data other covariates, from which attributes are read as they were for the fit."""
    own = data._attributes
    respondent = data._respondent if data._respondent in frame.columns else None
    data = replace(
        data,
        covariates=frame.copy(),
        _weights=None,
        _respondent=respondent,
        _row_is_respondent=respondent is None and data._rows_are_tasks,
        _row_labels=None,
        _attributes=None,
    )
    if terms is None or own is None:
        return data
    needed = [name for name in terms.encoding.variables if name in own.table]
    sources = {name: each for name, each in (own.sources or {}).items() if name in needed}
    if len(sources) < len(needed):
        table = f", or a long table with a column {own.item_column!r}" * data._rows_are_tasks
        raise DataError(
            f"The model needs each item's {listing(needed)}. Pass {type(data).__name__} that have "
            f"these attributes{table}."
        )
    for given in sources.values():
        fitted_columns(frame, given.values() if isinstance(given, Mapping) else given)
    return data.with_attributes(sources, own.item_column) if sources else data
