"""Link the answers that the same people gave on several occasions."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from rankjax.data.answers.pooling import pool
from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import as_names, require_columns
from rankjax.data.grouping import level_codes
from rankjax.data.observations import Observations
from rankjax.data.pair_codes import respondent_codes
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, listing, quote, warn
from rankjax.recipes import recorded

MAX_OCCASIONS = 50

INCOMPLETE = "incomplete"

_Data = TypeVar("_Data", bound=Observations)
Waves = Observations | Sequence[Observations] | Mapping[Any, Observations]


@recorded
def link_occasions(
    waves: _Data | Sequence[_Data] | Mapping[Any, _Data],
    *,
    occasion: Hashable = "occasion",
    respondent: Hashable | None = None,
    items: Iterable[Hashable] | None = None,
) -> _Data:
    """Return rankings or comparisons that know each row's respondent and occasion.

    ``fit_repeated`` does this itself. Call it to give the same data to ``fit_mixture``.

    Args:
        waves: The data of each occasion in order of time, as a list or by name. A covariate
            that only some of them have is copied to a respondent's other occasions. Or one set
            of data with an ``occasion`` column: numbers, dates and categories are taken in their
            own order, and text in its order of appearance.
        occasion: The name of the covariate that says when a row was answered.
        respondent: The column that says who answered. By default the one that the data were
            built with, or else the rows' labels in the index.
        items: The items' names, where the waves call them differently. They are then matched by
            position.
    """
    if isinstance(waves, Observations):
        data = waves if items is None else _renamed(waves, as_names(items))
        return _marked(data, occasion if waves._occasion is None else waves._occasion, respondent)
    if not isinstance(waves, Mapping | list | tuple):
        raise DataError(
            f"waves is a list of Rankings or of Comparisons, not {type(waves).__name__}."
        )
    named = dict(waves if isinstance(waves, Mapping) else enumerate(waves, 1))
    kinds = {type(wave) for wave in named.values()}
    if len(kinds) != 1 or not issubclass(next(iter(kinds)), Observations):
        found = listing(sorted(kind.__name__ for kind in kinds)) if kinds else "nothing"
        raise DataError(f"waves must hold only Rankings or only Comparisons, and it holds {found}.")
    parts = _same_rules(_same_items(list(named.values()), items))
    people = [_people(part, respondent, name) for name, part in zip(named, parts, strict=True)]
    if any(occasion in part.covariates for part in parts):
        raise DataError(
            f"The waves have a column {quote(occasion)} already. Choose another name in occasion=."
        )
    stacked, who = pool(parts), pd.concat(people, ignore_index=True)
    when = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    owners, frame = pd.factorize(who)[0], stacked.covariates.reset_index(drop=True)
    if len(parts) > 1 and pd.Series(when).groupby(owners).nunique().max() < 2:
        raise DataError(
            "No respondent appears in two waves. Name the column that identifies them in "
            "respondent=, or give the waves' tables the same index."
        )
    for name in frame.columns:
        lacking = np.array([name not in part.covariates for part in parts])[when]
        if lacking.any():
            frame[name] = frame[name].where(
                ~lacking, frame[name].groupby(owners).transform("first")
            )
    column = _free_name(frame, people[0].name)
    frame[column], frame[occasion] = who, pd.Categorical.from_codes(when, pd.Index(list(named)))
    index = pd.MultiIndex.from_arrays([frame[occasion].array, stacked.index.to_flat_index()])
    stacked = replace(
        stacked,
        covariates=frame.set_axis(index.set_names([None, None])),
        _weights=_weights(parts, stacked, when, owners),
        _row_labels=None,
    )
    return cast(_Data, _marked(stacked, occasion, column))


def with_incomplete(data: _Data) -> _Data:
    """Add a covariate that is 1 for the respondents who left any pair or item blank."""
    owners, items = data._owners()[0], len(data._items)
    if isinstance(data, Rankings):
        owners = np.arange(len(data)) if data._occasion is None else owners
        told, wanted = np.count_nonzero(data._codes, axis=1), items
        told = told + (data.unranked == "below") * (told == items - 1)  # the last place is implied
    else:
        entries = cast(Comparisons, data)._entries
        told = np.bincount(entries.source_rows, entries.counts, len(data))
        wanted = items * (items - 1) // 2
    if data._occasion is not None:
        wanted *= len(data.covariates[data._occasion].cat.categories)
    marks = (np.bincount(owners, told) < wanted)[owners].astype(np.int64)
    if INCOMPLETE in data.covariates and not np.array_equal(data.covariates[INCOMPLETE], marks):
        raise DataError(f"missing='shift' adds a covariate {INCOMPLETE!r}. Rename that column.")
    return replace(data, covariates=data.covariates.assign(**{INCOMPLETE: marks}))


def repeat_respondents(data: _Data, counts: np.ndarray) -> _Data:
    """Repeat each row, without its weight. A respondent's n-th copies belong to one new person."""
    rows = np.repeat(np.arange(len(data)), counts)
    repeated = replace(data._take(rows), _weights=None)
    if counts.max() <= 1 or data._respondent is None:
        return repeated
    copy = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    frame = repeated.covariates.reset_index(drop=True)
    frame[data._respondent] = pd.factorize(data._owners()[0][rows] * counts.max() + copy)[0]
    return replace(repeated, covariates=frame)


def _marked(data: _Data, occasion: Hashable, respondent: Hashable | None) -> _Data:
    respondent = data._respondent if respondent is None else respondent
    if respondent is None or occasion not in data.covariates:
        raise DataError(
            "Pass a list with the data of each occasion. For one table of all occasions, name its "
            "columns in occasion= and respondent=."
        )
    require_columns(data.covariates, [respondent])
    respondent_codes(data.covariates, respondent)  # refuses blanks
    column = data.covariates[occasion]
    if column.isna().any():
        row = quote(column.index[column.isna().argmax()])
        raise DataError(f"Row {row} has no {quote(occasion)}. Fill it in, or drop the row.")
    natural = column.dtype.kind in "biufmM" or isinstance(column.dtype, pd.CategoricalDtype)
    codes, labels = level_codes(column) if natural else pd.factorize(column)
    values = pd.Categorical.from_codes(codes, labels)
    values = values if data._occasion is not None else values.remove_unused_categories()
    if not 2 <= len(values.categories) <= MAX_OCCASIONS:
        raise DataError(
            f"Repeated answers need 2 to {MAX_OCCASIONS} occasions, and these have "
            f"{len(values.categories):,}. Check the waves, or the column in occasion=."
        )
    frame = data.covariates.copy()
    frame[occasion] = values
    marks: dict[str, Any] = {"_respondent": respondent, "_occasion": occasion}
    return replace(data, covariates=frame, _row_is_respondent=False, **marks)


def _people(wave: Observations, respondent: Hashable | None, label: Hashable) -> pd.Series:
    if respondent is not None:
        return wave.covariates[require_columns(wave.covariates, [respondent])[0]]
    if (named := wave._respondent_labels()) is not None:
        return named
    if not (wave._row_is_respondent and wave.index.is_unique):
        raise DataError(
            f"The rows of wave {quote(label)} do not say who answered. Name that column in "
            "respondent=."
        )
    return pd.Series(wave.index.to_flat_index(), name=None)


def _free_name(frame: pd.DataFrame, name: Hashable | None) -> Hashable:
    """The respondents' own column, or a new one for the labels of the index."""
    if name is not None:
        return name
    return next(
        new for at in range(len(frame.columns) + 1) if (new := "respondent" + "_" * at) not in frame
    )


def _renamed(data: _Data, names: Sequence[Hashable]) -> _Data:
    if len(set(names)) != len(data._items):
        raise DataError(
            f"items must give {len(data._items)} different names, one for each of "
            f"{listing(data._items)}."
        )
    return replace(data, _items=tuple(names))


def _same_items(parts: list[_Data], items: Iterable[Hashable] | None) -> list[_Data]:
    if items is not None:
        return [_renamed(part, as_names(items)) for part in parts]
    first, matched = parts[0]._items, []
    for part in parts:
        if len(part._items) == len(first) and not set(part._items) & set(first):
            warn(
                f"The waves name their items differently, so {listing(part._items)} were taken as "
                f"{listing(first)}, in that order. Pass items= to confirm this."
            )
            part = _renamed(part, first)
        elif odd := set(part._items) ^ set(first):
            raise DataError(
                f"Not every wave has the items {listing(sorted(odd, key=str))}. Build each with "
                "the same items, or pass items= to match them by position."
            )
        matched.append(part._with_items(first))
    return matched


def _same_rules(parts: list[Any]) -> list[Any]:
    """A wave without blanks or ties needs no rule for them, and takes that of the others."""
    if not isinstance(parts[0], Rankings):
        return parts
    if len({part.scale_points is None for part in parts}) > 1:
        raise DataError("Some waves hold ratings and some rankings. Build them all alike.")
    rules = {}
    for name in ("unranked", "ties"):
        given = {getattr(part, name) for part in parts} - {None}
        if len(given) > 1:
            raise DataError(f"The waves differ in {name}=: {listing(sorted(given))}. Choose one.")
        rules[name] = next(iter(given), None)
    return [replace(part, **rules) for part in parts]


def _weights(
    parts: Sequence[Observations], stacked: Observations, when: np.ndarray, owners: np.ndarray
) -> np.ndarray | None:
    """A wave without weights takes each respondent's from the others."""
    weighted = np.array([part._weights is not None for part in parts])[when]
    if not weighted.any():
        return None
    given = pd.Series(stacked._weights).where(weighted)
    weights = given.fillna(given.groupby(owners).transform("first")).to_numpy()
    if np.isnan(weights).any():
        raise DataError("Some respondents answer only in waves without weights. Weight every wave.")
    return weights
