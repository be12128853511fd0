"""A row for each item shown, with its rank or a mark: as mlogit, xlogit and logitr write them."""

import functools
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rankjax.data.rankings import Rankings
from rankjax.data.readers.answers import rank_columns
from rankjax.data.readers.blocks import Block, find_blocks
from rankjax.data.readers.cell_marks import flags
from rankjax.data.readers.column_names import (
    ITEMS,
    RESPONDENTS,
    SHOWN,
    TASKS,
    columns_called,
    name_words,
)
from rankjax.data.readers.layouts.long_answers import PLACES, Answer, long_answers
from rankjax.data.readers.layouts.proposals import (
    OF_PICKS,
    OF_RANKS,
    Proposal,
    Request,
    Sureness,
    roles_of,
    unused_name,
)
from rankjax.data.readers.layouts.task_keys import Keys, LongTable
from rankjax.data.readers.records import Notes, Sheet, Uses
from rankjax.errors import DataError, listing, quote

_RARE = 0.01
_NEGATIONS = ("not", "un", "non")


def propose(sheet: Sheet, request: Request) -> list[Proposal]:
    """Find answers, and columns under which each task has one answer and no item twice."""
    if request.question is not None or request.task_design is not None:
        return []
    table = LongTable(sheet.frame, request)
    found: list[Proposal] = []
    for answer in long_answers(table):
        for keys, item in _keys_and_items(table, answer):
            found.append(_proposal(sheet, table, answer, keys, item))
        if found and answer.named:
            break
    return found or _without_items(sheet, table)


def _without_items(sheet: Sheet, table: LongTable) -> list[Proposal]:
    """logitr needs no column of alternatives. They are then numbered as their rows come."""
    frame, request = table.frame, table.request
    free = request.open_to("answer", frame.columns)
    for name in request.named("answer") or columns_called(free, "choice chosen"):
        if request.named("item") or (values := flags(frame[name])) is None:
            break
        answer = Answer("flags", [name], values)
        for keys in table.named_keys([name]):
            tasks = table.groups(*keys.columns)
            if answer.fits(tasks, True):
                item = unused_name("alt", frame.columns)
                frame = frame.assign(**{item: frame.groupby(tasks).cumcount() + 1})
                keys = table.with_people(table.without_categories(keys))
                numbered = replace(sheet, frame=frame), LongTable(frame, request)
                return [_proposal(*numbered, answer, keys, item, numbered=True)]
    return []


def _keys_and_items(table: LongTable, answer: Answer) -> Iterator[tuple[Keys, Hashable]]:
    spent = [*answer.columns, *_availability(table, answer)]
    has_item = table.request.named("item") or columns_called(table.frame.columns, ITEMS)

    @functools.cache
    def items(keys: Keys, strictly: bool = False) -> list[Hashable]:
        if not answer.fits(table.groups(*keys.columns), strictly or not answer.named):
            return []
        own = table.item_columns(keys, spent)
        if not own and answer.named and answer.kind == "flags":
            own = table.numbering(keys, spent)
        return [x for x in own if not table.repeats(*keys.columns, x) and answer.suits(table, x)]

    named = table.named_keys(spent)
    found = [keys for keys in [next(filter(items, named), None)] if keys]
    if not found and answer.named and (has_item or answer.kind != "rank"):
        others = table.other_keys([*spent, *has_item[:1]])
        tiers = (table.fitting(own, lambda keys: items(keys, True)) for own in others)
        found = next(filter(None, tiers), [])
    for keys in found:
        keys = table.without_categories(keys)
        keys = keys if answer.kind == "rank" else table.with_people(keys)
        yield from ((keys, item) for item in items(keys))
    if found or not (named and answer.named and has_item):
        return
    # With usual names, a faulty task is for the reader to name.
    item = has_item[0]
    faults = {
        keys: table.repeats(*keys.columns, item) + answer.faults(table.groups(*keys.columns))
        for keys in named
    }
    keys = min(faults, key=faults.__getitem__)
    few = faults[keys] <= max(1, len(table.frame) / 20) and answer.suits(table, item)
    if table.request.named("answer") and answer.orders_nothing(table.groups(*keys.columns)):
        return
    stray = answer.kind == "names" and len(answer.columns) == 1 and not answer.suits(table, item)
    if item not in keys.columns and (
        (_is_usual(answer, item) and not stray and answer.place is None)
        or table.request.named("answer")
        or (few and (answer.kind != "rank" or answer.fits(table.groups(*keys.columns), False)))
    ):
        yield keys, item


def _is_usual(answer: Answer, item: Hashable) -> bool:
    names = {str(name).casefold() for name in (*answer.columns, item)}
    return "item" in names and names <= {"item", "rank", "choice", "best", "worst"}


def _availability(table: LongTable, answer: Answer) -> list[Hashable]:
    """Return the columns that could say which rows were shown."""
    others = [name for name in table.frame if name not in answer.columns]
    return table.request.named("shown") or [
        name
        for name in table.request.open_to("shown", others)
        if any(word.removeprefix("un") in SHOWN.split() for word in name_words(name))
        and flags(table.frame[name]) is not None
    ]


def _shown_rows(table: LongTable, name: Hashable) -> np.ndarray:
    values = flags(table.frame[name])
    if values is None or (np.isnan(values).any() and (values == 0).any()):
        raise DataError(
            f"The column {quote(name)} must say of every row whether it was shown, with 1 or 0. "
            f"Correct it, or pass roles={{{name!r}: 'covariate'}} if it says something else."
        )
    words = name_words(name)
    negated = any(word in _NEGATIONS or word.startswith("unav") for word in words)
    return (values == 1) != negated


def _proposal(
    sheet: Sheet,
    table: LongTable,
    answer: Answer,
    keys: Keys,
    item: Hashable,
    numbered: bool = False,
) -> Proposal:
    """Offer a reading. Where the reader ``numbered`` the items, the file lacks their column."""
    uses: Uses = keys.uses() | ({} if numbered else {item: ("item", "")}) | answer.uses()
    for name in _availability(table, answer):
        # What was chosen was shown, so a column that denies it says something else.
        if name in table.request.roles or not (answer.given & ~_shown_rows(table, name)).any():
            uses[name] = "shown", "whether the row's item was shown"
    sureness = Sureness.SURE
    unproven = not answer.named or not _is_usual(answer, item)
    if unproven and table.request.layout is None and not table.request.named("answer"):
        # Beside a block of rankings, columns such as "product" and "position" are covariates.
        # In a small file, a column of that block can pass for the tasks.
        usual = columns_called(keys.columns, f"{RESPONDENTS} {TASKS}")
        spent = [name for name in uses if name not in keys.columns or name in usual]
        blocks = find_blocks(sheet, [*spent, *table.request.roles], dense_ties=False)
        if any(len(own.columns) > 2 for own in blocks):
            sureness = Sureness.FAIR if answer.named and answer.kind != "rank" else Sureness.WEAK
    return Proposal(
        layout="a row for each item shown",
        sureness=sureness,
        block=Block(answer.columns, [], f"a long table with {_described(uses)}"),
        uses=uses,
        options={"layout": "long", "roles": roles_of(uses)},
        read=functools.partial(_read, sheet, table, answer, keys, item, uses),
    )


def _described(uses: Uses) -> str:
    return ", ".join(f"{name} ({role})" for name, (role, _) in uses.items())


def _read(
    sheet: Sheet,
    table: LongTable,
    answer: Answer,
    keys: Keys,
    item: Hashable,
    uses: Uses,
    notes: Notes,
) -> Rankings:
    request = table.request
    request.refuse("a long table", *OF_RANKS, "picks")
    notes.add(f"Read a long table, one row for each item shown: {_described(uses)}.")
    if item not in uses:
        notes.add(f"No column names the items, so {quote(item)} numbers the rows of each task.")
    if answer.place is not None:
        notes.add(f"{listing(answer.columns)} gives the {quote(answer.place)} of the item chosen.")
    if table.may_be_category(keys) and table.is_crowded(keys):
        notes.doubt(
            f"The {table.count(keys.respondent)} values of {quote(keys.respondent)} were read as "
            f"the respondents. Pass respondent={keys.respondent!r} to confirm it, or "
            f"roles={ {keys.respondent: 'covariate'} }."
        )
    _report_unused(table, answer, keys, item, uses, notes)
    frame, task = keys.labelled(sheet.frame.copy(deep=False))
    shown = np.ones(len(frame), dtype=bool)
    for name in (name for name, (role, _) in uses.items() if role == "shown"):
        shown &= _shown_rows(table, name)
        if (hidden := answer.given & ~shown).any():
            raise DataError(
                f"Row {quote(frame.index[hidden.argmax()])} has an answer, but {quote(name)} says "
                "that its item was not shown. Correct one of them."
            )
        notes.add(f"By {quote(name)}, {(~shown).sum():,} rows are of items that were not shown.")
    _report_blanks(table, answer, keys, shown, notes)
    frame = frame if shown.all() else frame[shown]
    options: dict[str, Any] = {"items": request.items, "weights": request.weights}
    if answer.kind != "rank":
        request.refuse_rank_options(f"The columns {listing(uses)} hold")
        frame, marks = answer.as_options(frame)
        return Rankings.from_best_worst(frame, keys.respondent, task, item, **marks, **options)
    (rank,) = answer.columns
    request.refuse("ranks", *OF_PICKS)
    if columns_called([rank], "order") and rank not in request.roles:
        notes.doubt(
            f"The column {quote(rank)} was read as the ranks. Pass roles={{{rank!r}: 'answer'}} to "
            "confirm it or, if it is the order of display, name the column of ranks so."
        )
    ranks = rank_columns(replace(sheet, frame=frame), Block([rank], [rank]), notes)[rank]
    frame = frame.copy(deep=False)
    frame[rank] = ranks
    unseen = not shown.all() and not ranks.hasnans
    options |= {"unranked": "unseen" if unseen else request.unranked, "ties": request.ties}
    return Rankings.from_long(frame, keys.respondent, item, rank, task, **options)


def _report_blanks(
    table: LongTable, answer: Answer, keys: Keys, shown: np.ndarray, notes: Notes
) -> None:
    """Beside ones and zeros, a blank often stands for an item that was not available."""
    name, tasks = answer.columns[0], table.groups(*keys.columns)
    values = flags(table.frame[name]) if answer.kind == "flags" else None
    if values is None or name in table.request.roles or not (values == 0).any():
        return
    if count := (np.isnan(values) & shown & (np.bincount(tasks, values == 1) > 0)[tasks]).sum():
        notes.doubt(
            f"{quote(name)} is blank in {count:,} rows of answered tasks, which were read as shown "
            f"and not chosen. Pass roles={ {name: 'answer'} } to confirm it. If those items were "
            "not available, add a column 'avail' that is 0 for them."
        )


def _report_unused(
    table: LongTable, answer: Answer, keys: Keys, item: Hashable, uses: Uses, notes: Notes
) -> None:
    """Tell the notes of the columns that differ within a task, and look like more than that."""
    others = [name for name in table.frame if name not in uses and name not in table.request.roles]
    tasks = table.count(*keys.columns)
    for name in _availability(table, answer):
        notes.suspect(name, "shown", "says that an item with an answer was not shown")
    for name in others:
        values = flags(table.frame[name])
        if (
            values is not None
            and table.count(item, name) > table.count(item)
            and answer.kind != "rank"
        ):
            # An attribute would be 0 for some of the items chosen, but for a rare chance.
            chance = (values != 0).mean() ** answer.given.sum()
            if chance < _RARE and (values[answer.given] == 1).all() and (values == 1).mean() > 0.5:
                notes.suspect(name, "shown", "is 1 for every item chosen, as availability is")
            elif _marks_worst(values, answer, table.groups(*keys.columns)):
                notes.doubt(
                    f"The column {quote(name)} marks an item of each task that is never the best, "
                    "but was not used. If that is the worst, pass "
                    f"roles={dict.fromkeys([*answer.columns, name], 'answer')}, and otherwise "
                    f"roles={ {name: 'covariate'} }."
                )
                notes.confirm_covariates(name)
    if not keys.tasks and columns_called(keys[:1], TASKS):
        for name in (name for name in others if str(name).casefold().endswith("id")):
            if 2 < table.count(name) < tasks == table.count(*keys.columns, name):
                notes.suspect(name, "respondent", "is the same in several tasks")
    for name in columns_called(others, TASKS):
        if table.count(*keys.columns, name) > tasks:
            notes.suspect(name, "task", "may number the tasks")
    for name in [] if item in table.request.roles else table.rival_items(keys, item):
        notes.suspect(name, "item", f"may name the items, if {quote(item)} is only their place")
    free = LongTable(table.frame[others], replace(table.request, roles={}, choices=None))
    for other in (other for other in long_answers(free) if other.named):
        groups = table.groups(*keys.columns)
        places = columns_called(other.columns, PLACES)
        if other.kind != "names" and not places and other.fits(groups, True):
            for name in other.columns:
                if np.array_equal(other.first, answer.first):
                    notes.uses[name] = "covariate", "the same first choices"
                else:
                    notes.suspect(name, "answer", "may hold the answers")


def _marks_worst(values: np.ndarray, answer: Answer, tasks: np.ndarray) -> bool:
    """Whether flags could be the worst picks beside a lone column of best picks."""
    if answer.kind != "flags" or len(answer.columns) > 1 or (values[answer.given] == 1).any():
        return False
    chance = (1 - (values == 1).mean()) ** answer.given.sum()
    many = np.bincount(tasks).max() > 2
    return many and chance < _RARE and Answer("flags", [], values).fits(tasks, True)
