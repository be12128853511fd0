"""Recognise a long table of ranks or of best–worst choices by the names of its columns."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from rankjax.data.rank_codes import Ties, Unranked
from rankjax.data.rankings import Rankings
from rankjax.data.spelling import label_key
from rankjax.errors import DataError

_ROLES = ("respondent", "task", "item", "rank", "choice")


def long_columns(frame: pd.DataFrame, respondent: Hashable | None) -> dict[str, Hashable]:
    """Return the column of each role, or nothing if the table is not clearly a long one."""
    names = {label_key(name): name for name in frame.columns}
    roles: dict[str, Hashable] = {role: names[role] for role in _ROLES if role in names}
    if respondent is not None:
        roles["respondent"] = respondent
    clear = {"respondent", "item"} <= roles.keys() and ("rank" in roles) != ("choice" in roles)
    return roles if clear and not frame[roles["respondent"]].is_unique else {}


def read_long_table(
    frame: pd.DataFrame,
    roles: dict[str, Hashable],
    items: list[Any],
    weights: Hashable | None,
    unranked: Unranked,
    ties: Ties,
) -> Rankings:
    """Read the table whose columns ``long_columns`` found."""
    who, task, item = roles["respondent"], roles.get("task"), roles["item"]
    if "rank" in roles:
        return Rankings.from_long(
            frame,
            who,
            item,
            roles["rank"],
            task,
            items=items,
            weights=weights,
            unranked=unranked,
            ties=ties,
        )
    if unranked is not None or ties is not None:
        raise DataError("unranked= and ties= do not apply to best–worst choices. Leave them out.")
    return Rankings.from_best_worst(
        frame, who, task, item, roles["choice"], items=items, weights=weights
    )
