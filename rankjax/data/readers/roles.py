"""Give every column of a file a role, and warn of those that look useful and went unused."""

from collections.abc import Hashable, Mapping

import pandas as pd

from rankjax.data.frames import check_choice
from rankjax.data.observations import Observations
from rankjax.data.rankings import Rankings
from rankjax.data.readers.blocks import is_display_order
from rankjax.data.readers.boundaries import own_columns
from rankjax.data.readers.cell_marks import holds_scalars
from rankjax.data.readers.column_names import RESPONDENTS, TASKS, columns_called, columns_named
from rankjax.data.readers.identifiers import groups_like_people, names_people, names_weights
from rankjax.data.readers.records import Notes, Sheet, Uses
from rankjax.data.reading import ROLES, Reading, Role
from rankjax.errors import DataError, Message, listing, quote

Roles = Mapping[Hashable, Role] | None

_OPTIONS: dict[Role, str] = {"respondent": "respondent", "weight": "weights"}


def given_roles(
    sheet: Sheet, roles: Roles, respondent: Hashable | None, weights: Hashable | None
) -> dict[Hashable, Role]:
    """Gather the roles that the caller gave, under the columns' own names."""
    if not isinstance(roles, Mapping | None):
        raise DataError("roles must map columns to their roles, as in {'chid': 'task'}.")
    pairs = [*(roles or {}).items(), (respondent, "respondent"), (weights, "weight")]
    given: dict[Hashable, Role] = {}
    for name, role in (pair for pair in pairs if pair[0] is not None and pair[0] is not False):
        check_choice("roles", role, ROLES)
        (column,) = columns_named(sheet, [name])
        if given.setdefault(column, role) != role:
            raise DataError(
                f"The column {quote(column)} cannot be {given[column]} and {role}. Choose one."
            )
    for role in _OPTIONS:
        if len(columns := [name for name, own in given.items() if own == role]) > 1:
            raise DataError(f"Only one column can be the {role}, not {listing(columns)}.")
    return given


def account(
    sheet: Sheet,
    data: Observations,
    layout: str,
    given: dict[Hashable, Role],
    unweighted: bool,
    notes: Notes,
) -> Reading:
    """Return the reading of a file. ``notes.uses`` has the roles that its layout assigned."""
    frame, uses = sheet.frame, dict(notes.uses)
    for name, role in given.items():
        used = uses.setdefault(name, (role, ""))[0]
        idle = name not in notes.uses and role in ("answer", "item", "shown")
        if idle or (used != role and role not in ("covariate", "tool")):
            raise DataError(
                f"The file was read as {layout}, which has no use for {quote(name)} as "
                f"{quote(role)}. Take it out of roles=, or name the other columns there too."
            )
    free = [name for name in frame.columns if name not in uses]
    _find_keys(frame, free, data, uses, notes)
    if isinstance(data, Rankings) and data._best_worst:
        _suspect_people(frame, free, data, given, uses, notes)
    for name in free if unweighted else ():
        if names_weights(frame[name]) and name in data._frame:
            notes.options["weights"] = False
            notes.doubt(
                f"Every row counts once, although there is a column {quote(name)}. Pass "
                f"weights={name!r} "
                + Message(
                    "to weight by it, or weights=False",
                    "if it holds frequencies, --weights if sampling weights, or --no-weights",
                )
                + " if it is no weight."
            )
    for name, (role, sign) in notes.suspects.items():
        if name in free:
            option = f"{_OPTIONS[role]}={name!r}" if role in _OPTIONS else f"roles={ {name: role} }"
            notes.confirm_covariates(name)
            notes.doubt(
                f"The column {quote(name)} {sign}, but was not used. Pass {option} to use it, or "
                f"roles={ {name: 'covariate'} } if it is a covariate."
            )
    own = own_columns(sheet)
    attributes = () if data._attributes is None else data._attributes.table.columns
    for name in (name for name in free if name not in uses):
        if name in own or is_display_order(sheet, name):
            uses[name] = "tool", ""
        else:
            uses[name] = "covariate", "an attribute of the items" * (name in attributes)
    columns = tuple((name, *uses[name]) for name in frame.columns)
    return Reading(layout, columns, tuple(notes.options.items()))


def _find_keys(
    frame: pd.DataFrame, free: list[Hashable], data: Observations, uses: Uses, notes: Notes
) -> None:
    """Find the respondent and the task, where the layout needs neither."""
    owners = [name for name, (role, _) in uses.items() if role == "respondent"]
    people = [x for x in columns_called(free, RESPONDENTS) if names_people(frame[x])]
    if not owners:
        for name in people:
            column = frame[name].dropna()
            if column.is_unique and (data._row_is_respondent or data._row_labels is not None):
                uses[name] = "respondent", "one row each"
                break
            if not column.is_unique and column.nunique() > 1:
                sign = "repeats, as if a respondent gave several answers"
                notes.suspect(name, "respondent", sign)
                break
        else:
            _suspect_owner_of_tasks(frame, free, notes)
    elif all(role != "task" for role, _ in uses.values()) and not frame[owners[0]].is_unique:
        for name in columns_called(free, TASKS):
            if holds_scalars(frame[name]) and not frame.duplicated([*owners, name]).any():
                uses[name] = "task", ""
                break


def _suspect_people(
    frame: pd.DataFrame,
    free: list[Hashable],
    data: Rankings,
    given: dict[Hashable, Role],
    uses: Uses,
    notes: Notes,
) -> None:
    """People seldom make one choice each, so look for them under any name."""
    owners = [name for name, (role, _) in uses.items() if role == "respondent"]
    settled = any(name in given or names_people(frame[name]) for name in owners)
    suspected = any(role == "respondent" for role, _ in notes.suspects.values())
    if settled or suspected or len(data._owners()[1]) < len(data):
        return
    tasks, designs = data._frame, columns_called(free, f"{TASKS} version")
    found = [x for x in free if x in tasks and x not in designs and groups_like_people(tasks[x])]
    if found:
        finest = max(found, key=lambda name: tasks[name].nunique())
        notes.suspect(finest, "respondent", "is the same in several tasks")


def _suspect_owner_of_tasks(frame: pd.DataFrame, free: list[Hashable], notes: Notes) -> None:
    """Rows that are numbered as tasks 1, 2, 1, 2 belong to someone, whatever the column's name."""
    free = [name for name in free if holds_scalars(frame[name])]
    for task in columns_called(free, "task set choiceset")[:1]:
        turns = frame[task].nunique()
        for name in (name for name in free if name != task and 1 < turns < len(frame)):
            whole = frame[name].nunique() * turns <= 1.25 * len(frame)
            if whole and not frame.duplicated([name, task]).any():
                notes.suspect(name, "respondent", f"has one row for each {quote(task)}")
                return
