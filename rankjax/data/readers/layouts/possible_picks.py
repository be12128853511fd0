"""A row for each pick that was possible, with a flag on those made: as support.BWS writes them.

A row is a pair of a best and a worst item, or one item as either the best or the worst.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.long_tables import plain_label
from rankjax.data.rankings import Rankings
from rankjax.data.readers.blocks import Block
from rankjax.data.readers.cell_marks import cell_text, flags, holds_scalars, worded_mark
from rankjax.data.readers.column_names import ITEMS, columns_called, is_place, pick_columns
from rankjax.data.readers.layouts.long_answers import CHOICES, OUTCOMES, Answer
from rankjax.data.readers.layouts.proposals import Proposal, Request, Sureness, unused_name
from rankjax.data.readers.layouts.task_keys import Keys, LongTable
from rankjax.data.readers.records import Notes, Sheet, Uses
from rankjax.errors import DataError, listing, quote

_LEAST_PAIRS = 24
_GLANCE = 200
_SIGNS = {"1": 1, "0": 0, "-1": -1, "(1)": -1}  # a spreadsheet may write −1 as (1)


class _Offers(NamedTuple):
    """The item that each row offers as the best, and as the worst; blank where it offers none.

    Attributes:
        plain: Whether the columns can mean nothing else, as a ``sign`` of 1 and −1 can.
        items: The items, if the columns are their own.
    """

    columns: list[Hashable]
    best: pd.Series
    worst: pd.Series
    plain: bool = True
    items: tuple[Hashable, ...] = ()


def propose(sheet: Sheet, request: Request) -> list[Proposal]:
    """Find what the rows offer, and a flag that takes one offer of each side in each task."""
    if request.question is not None or request.task_design is not None:
        return []
    frame = sheet.frame
    table = LongTable(frame, request)
    halved: list[Hashable] = []
    for offers in _offers(frame, request.open_to("item", frame.columns)):
        free = request.open_to("answer", [name for name in frame if name not in offers.columns])
        called = columns_called(free, f"{CHOICES} {OUTCOMES}")
        for flag in called or free:
            if (taken := flags(frame[flag])) is None:
                continue
            signs = np.where(offers.best.notna(), 1, -1)
            answer = Answer("flags", [flag], signs * (taken == 1))
            spent = [flag, *offers.columns]
            # Such a table is known by its cells, so its keys may have any names.
            known = called and (offers.best.hasnans or _lists_pairs(offers))
            unusual = table.other_keys(spent) if known else ()
            for keys in itertools.chain(table.named_keys(spent), *unusual):
                tasks = table.groups(*keys.columns)
                if not answer.fits(tasks, not called):
                    continue
                if table.repeats(*keys.columns, *offers.columns):
                    continue
                best, worst = (len(pd.unique(tasks[signs == side])) for side in (1, -1))
                if best > tasks.max():
                    return [_proposal(table, offers, keys, flag)]
                # In the marginal model, STR parts a task's best from its worst.
                if offers.plain and best and best + worst == tasks.max() + 1:
                    halved = halved or offers.columns
        if request.layout is None and _lists_pairs(offers) and _item_names(frame, offers, free):
            raise DataError(
                f"The columns {listing(offers.columns)} list every pair that could be picked, but "
                "no flag such as 'RES' marks one pair in each task. Add it, or give the flag, the "
                "respondent and the task their roles=."
            )
    if halved and request.layout != "long":
        raise DataError(
            f"By {listing(halved, 3)}, some rows offer an item as the best and others as the "
            "worst, but no columns join the two halves of each task. Add the respondent and the "
            "task, such as 'ID' and 'Q'. If every pick is a best one, pass layout='long'."
        )
    return []


def _lists_pairs(offers: _Offers) -> bool:
    """Whether each pair comes as often as its reverse, which real picks do not."""
    if len(offers.best) < _LEAST_PAIRS or offers.best.hasnans:
        return False
    pairs = Counter(zip(offers.best.tolist(), offers.worst.tolist(), strict=True))
    return all(count == pairs[worst, best] for (best, worst), count in pairs.items())


def _offers(frame: pd.DataFrame, free: list[Hashable]) -> Iterator[_Offers]:
    for best, worst in pick_columns(free).values():
        if flags(frame[best]) is None and frame[[best, worst]].notna().all(axis=None):
            yield _Offers([best, worst], frame[best], frame[worst])
    own = _own_columns(frame, free)
    # "ALT" may be a place on the screen, which the items' own columns then show.
    yield from (x for x in _items_and_sides(frame, free) if own is None or _agree(x, own))
    if own is not None:
        yield own


def _items_and_sides(frame: pd.DataFrame, free: list[Hashable]) -> Iterator[_Offers]:
    for item in columns_called(free, ITEMS)[:1]:
        for side in columns_called(free, "bw bestworst side sign"):
            codes, cells = pd.factorize(frame[side])
            signs = [1 if cell_text(cell) == "1" else worded_mark(cell) for cell in cells[:3]]
            if len(signs) == 2 and set(signs) == {1, -1} and (codes >= 0).all():
                best = np.array(signs)[codes] == 1
                worded = all(cell_text(cell) not in _SIGNS for cell in cells)
                plain = worded or not columns_called([side], "side sign")
                yield _Offers([item, side], frame[item].where(best), frame[item].mask(best), plain)


def _own_columns(frame: pd.DataFrame, free: list[Hashable]) -> _Offers | None:
    """Read a column for each item, if each row has a 1 or a −1 in just one of them."""
    head = frame.iloc[:_GLANCE]
    likely = [name for name in free if _signs(head[name]) is not None]
    if len(likely) < 3:
        return None
    found = {x: own for x in likely if (own := _signs(frame[x])) is not None}
    found = {x: own for x, own in found.items() if own.min() < 0 and not own.all()}
    signs = np.array(list(found.values()))
    if len(found) < 3 or (np.count_nonzero(signs, axis=0) != 1).any():
        return None
    items = pd.Series(list(found)).iloc[(signs != 0).argmax(axis=0)].set_axis(frame.index)
    best = signs.sum(axis=0) > 0
    return _Offers(list(found), items.where(best), items.mask(best), items=tuple(found))


def _signs(column: pd.Series) -> np.ndarray | None:
    if not holds_scalars(column):
        return None
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    values = [_SIGNS.get(cell_text(cell)) for cell in cells[:4]]
    return None if None in values or len(cells) > 3 else np.array(values, dtype=np.int8)[codes]


def _agree(one: _Offers, other: _Offers) -> bool:
    """Whether two offers differ only in what they call the items."""
    codes = (pd.factorize(own.best.fillna(own.worst))[0] for own in (one, other))
    return np.array_equal(*codes)


def _proposal(table: LongTable, offers: _Offers, keys: Keys, flag: Hashable) -> Proposal:
    uses: Uses = keys.uses() | dict.fromkeys(offers.columns, ("item", "the pick that a row offers"))
    uses[flag] = "answer", "whether that pick was made"
    roles = {name: role for name, (role, _) in uses.items()}
    names = _item_names(table.frame, offers, [name for name in table.frame if name not in uses])
    uses |= {name: ("item", f"the name of item {label}") for label, name in names.items()}
    return Proposal(
        layout="a row for each possible pick",
        sureness=Sureness.SURE,
        block=Block([flag], []),
        uses=uses,
        options={"layout": "best_worst", "roles": roles},
        read=functools.partial(_read, table, offers, keys, flag, names),
    )


def _item_names(
    frame: pd.DataFrame, offers: _Offers, others: list[Hashable]
) -> dict[str, Hashable]:
    """Find each item's own column: 1 where it is offered as the best, and −1 as the worst."""
    names: dict[str, Hashable] = {}
    for name in (name for name in others if holds_scalars(frame[name])):
        codes, cells = pd.factorize(frame[name], use_na_sentinel=False)
        if len(cells) != 3 and not (len(cells) == 2 and frame[name].dtype.kind in "if"):
            continue
        # A spreadsheet may write −1 as (1).
        values = np.array([{"1": 1, "0": 0}.get(cell_text(x), -1) for x in cells])[codes]
        for label in offers.best[values == 1].dropna()[:1]:
            own = (offers.best == label).astype(int) - (offers.worst == label).astype(int)
            if np.array_equal(values, own):
                names.setdefault(plain_label(label), name)
    return names


def _suspect_places(table: LongTable, offers: _Offers, keys: Keys, notes: Notes) -> None:
    """Numbers or letters that run only as far as a task is long may be places on the screen."""
    name = offers.columns[0]
    if name in table.request.roles or columns_called([name], "item") or not offers.best.hasnans:
        return
    size = np.bincount(table.groups(*keys.columns), offers.best.notna()).max()
    labels = map(plain_label, table.frame[name].unique())
    if table.count(name) <= size and all(map(is_place, labels)):
        notes.doubt(
            f"The column {quote(name)} was read as the items, but may hold only their places in "
            "each task. If so, add a column 'ITEM' that names them, and otherwise pass "
            f"roles={dict.fromkeys(offers.columns, 'item')}."
        )


def _read(
    table: LongTable,
    offers: _Offers,
    keys: Keys,
    flag: Hashable,
    names: dict[str, Hashable],
    notes: Notes,
) -> Rankings:
    request, tasks = table.request, table.groups(*keys.columns)
    request.refuse_rank_options(f"The columns {listing([*offers.columns, flag])} hold")
    request.refuse("a table of possible picks", "choices", "picks")
    taken = flags(table.frame[flag]) == 1
    sides = [
        pd.DataFrame({"task": tasks, "item": own.to_numpy(), "mark": sign * taken}).dropna()
        for sign, own in ((1, offers.best), (-1, offers.worst))
    ]
    offered = pd.concat(sides).sort_index(kind="stable")
    # An item that is picked as both keeps two rows, for from_best_worst to refuse.
    picked = offered.groupby(["task", "item"])["mark"].transform("any")
    offered = offered[(offered["mark"] != 0) | ~picked].drop_duplicates()
    count = table.count(*keys.columns)
    spent = [*offers.columns, flag, *names.values()]
    others = [name for name in table.frame if name not in spent]
    kept = [x for x in others if x in request.roles or table.count(*keys.columns, x) == count]
    notes.uses |= {x: ("tool", "describes the possible pick") for x in others if x not in kept}
    frame, task = keys.labelled(table.frame[kept].iloc[offered.index])
    labels, items = offered["item"], request.items or list(offers.items)
    if not names and not offers.items:
        _suspect_places(table, offers, keys, notes)
    if names and not items and labels.dtype.kind in "if":
        named = {x: str(names.get(plain_label(x), plain_label(x))) for x in np.unique(labels)}
        labels, items = labels.map(named), list(named.values())
        if bare := [plain_label(x) for x in named if plain_label(x) not in names]:
            notes.doubt(
                f"No column of 1 and −1 names the item {listing(bare)}, which keeps its number. "
                "Pass items= with the names of 1, 2, 3 and so on."
            )
    item, choice = (unused_name(name, frame.columns) for name in ("item", "choice"))
    frame = frame.assign(**{item: labels.to_numpy(), choice: offered["mark"].to_numpy()})
    notes.add(
        f"Read the rows as the picks that each task offered, and those that {quote(flag)} marks "
        "as the picks that were made."
    )
    return Rankings.from_best_worst(
        frame, keys.respondent, task, item, choice, items=items, weights=request.weights
    )
