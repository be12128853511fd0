"""Columns that say whose a row is, or how much it counts."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from rankjax.data.readers.cell_marks import holds_scalars
from rankjax.data.readers.column_names import RESPONDENTS, columns_called, name_words
from rankjax.errors import listing, warn

_WEIGHT = re.compile(
    r"n|counts?|freq(uency)?|voters|votes|pw"
    r"|(\w+[ _.]|p|s|f|final|samp|sampling|survey)?(weights?|wgt|wght)([ _.]?(\d+|final))?"
    r"|(final|samp|sampling|survey|design)?[ _.]?wt",
    re.IGNORECASE,
)
# Any other usual name, such as "student" or "subject", may as well head a few categories.
_ONLY_OF_PEOPLE = re.compile(
    r".*(id|num|number|code)|resp(ondent)?|participant|judge|assessor|panell?ist|rater|annotator"
    r"|person|indiv(idual)?"
)
_FEW_CODES, _FEW_WORDS = 5, 12
_LEAST_ROWS = 20
_THERMOMETER = 110  # values from 0 to 100, and codes for "no answer"
_LEAST_PEOPLE, _MOST_TASKS = 8, 60


def names_weights(column: pd.Series) -> bool:
    """Whether a column has the name and the cells of weights or counts."""
    return bool(_WEIGHT.fullmatch(str(column.name))) and column.dtype.kind in "iuf"


def names_people(column: pd.Series) -> bool:
    """Whether a column has the name and the cells of an identifier of respondents."""
    if not columns_called([column.name], RESPONDENTS) or not holds_scalars(column):
        return False
    if _ONLY_OF_PEOPLE.fullmatch("".join(name_words(column.name))):
        return column.notna().any() and column.dtype.kind != "b"
    few = _FEW_CODES if column.dtype.kind in "iuf" else _FEW_WORDS
    return column.nunique() > min(few, max(2, len(column) / 8))


def groups_like_people(column: pd.Series) -> bool:
    """Whether a column with a cell for each task has many values, each with a few tasks.

    A respondent's tasks stand together, or are as many as everyone else's. A covariate's are not.
    """
    if not holds_scalars(column) or column.dtype.kind not in "iO" or column.hasnans:
        return False
    codes = pd.factorize(column)[0]
    sizes = np.bincount(codes)
    if len(sizes) < _LEAST_PEOPLE or not 2 <= np.median(sizes) <= _MOST_TASKS:
        return False
    return bool((np.diff(codes) >= 0).all() or np.bincount(sizes).max() >= 0.8 * len(sizes))


def respondent_column(
    frame: pd.DataFrame, free: Iterable[Hashable], unique: bool
) -> Hashable | None:
    """Return the likeliest column of respondents; with ``unique``, one that never repeats."""
    called = [x for x in columns_called(free, RESPONDENTS) if holds_scalars(frame[x])]
    called.sort(key=lambda name: not names_people(frame[name]))
    return next((name for name in called if not unique or frame[name].is_unique), None)


def identifiers(frame: pd.DataFrame, columns: list[Hashable]) -> list[Hashable]:
    """Return the columns that number the rows, among others that hold answers on scales."""
    head = frame.iloc[:2000]
    sizes = _distinct_values(frame, head, columns)
    columns, of_people = list(sizes), set(columns_called(sizes, RESPONDENTS))
    usual = np.median(list(sizes.values()) or 0)
    coarse = len(head) >= _LEAST_ROWS and 2 * usual < len(head)

    def is_id(name: Hashable) -> bool:
        """``caseid`` is no scale even where it repeats, but ``partyid`` is one."""
        return name in of_people and str(name).casefold().endswith("id")

    def is_fine(name: Hashable) -> bool:
        """An identifier may repeat or have gaps, but then has far more values than a scale."""
        named = name in of_people or str(name).casefold().endswith("id")
        least = _FEW_WORDS if named else max(_THERMOMETER, 0.9 * len(head))
        return sizes[name] > max(least, 2 * usual)

    return [
        name
        for name in columns
        if (sizes[name] == len(head) > 2 or (sizes[name] > 2 and is_id(name)) or is_fine(name))
        and not (head[name].dtype.kind == "f" and (head[name] % 1 > 0).any())
        and (
            coarse
            or columns_called([name], f"{RESPONDENTS} row index serial record")
            or name_words(name)[-1:] == ("id",)
            or (len(head) >= _LEAST_ROWS / 2 and _counts_up(head[name]))
        )
    ]


def warn_of_other_roles(frame: pd.DataFrame, columns: list[Hashable]) -> None:
    """Warn of identifiers and weights among columns that were all taken for scales."""
    called = [name for name in columns if len(str(name)) > 1 and _WEIGHT.fullmatch(str(name))]
    weights = [name for name in called if names_weights(frame[name])]
    for kind, found in (("an identifier", identifiers(frame, columns)), ("weights", weights)):
        if found:
            warn(f"{listing(found)} looks like {kind}, but was taken for a scale. Pass items=.")


def _distinct_values(
    frame: pd.DataFrame, head: pd.DataFrame, columns: list[Hashable]
) -> dict[Hashable, int]:
    """Count them in the ``head`` of each column of scalars; numbers are counted all at once."""
    if len(head) and all(dtype.kind in "fiu" for dtype in head.dtypes):
        ordered = np.sort(head.to_numpy(float, na_value=np.nan).T, axis=1)
        if not (np.abs(ordered) >= 2**53).any():  # or a float would merge long identifiers
            counts = np.sum(ordered[:, 1:] > ordered[:, :-1], axis=1) + ~np.isnan(ordered[:, 0])
            sizes = dict(zip(head.columns, counts.tolist(), strict=True))
            return {name: sizes[name] for name in columns}
    return {name: head[name].nunique() for name in columns if holds_scalars(frame[name])}


def _counts_up(column: pd.Series) -> bool:
    return column.dtype.kind == "i" and bool((column.diff().iloc[1:] == 1).all())
