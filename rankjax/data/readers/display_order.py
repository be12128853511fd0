"""Which of a question's items each row was shown: by Qualtrics' display order, or by flags."""

import re
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.readers.blocks import Block, is_display_order
from rankjax.data.readers.cell_marks import flags, holds_scalars
from rankjax.data.readers.cells import padded
from rankjax.data.readers.column_names import SHOWN, name_words
from rankjax.data.readers.records import Sheet
from rankjax.data.spelling import label_key

_BY_CODE = re.compile(r"DO-Q-(?P<old>.+)|(?P<question>.+?)_DO(?:_(?P<item>.+))?", re.IGNORECASE)
_BY_TEXT = re.compile(r"(?P<question>.+?)[ :-]+Display Order(?:[ :-]+(?P<item>.+))?", re.DOTALL)
_CHOICE = re.compile(r"(?P<question>.+)[_-]x?(?P<item>\d+)")


class Shown(NamedTuple):
    """Rows × the items of a block. ``cells`` is None if the columns do not fit those items."""

    columns: list[Hashable]
    cells: np.ndarray | None


def shown_items(
    sheet: Sheet, block: Block, free: Iterable[Hashable], named: bool, answered: np.ndarray
) -> Shown | None:
    """Find what was shown, in the ``free`` columns. An item that is ``answered`` was shown."""
    free = [x for x in free if x not in block.columns and (named or tells_shown(sheet, x))]
    order = {name: item for name in free if (item := _order_of(sheet, block, name)) is not None}
    if not order:
        return _flagged(sheet, block, free, named, answered)
    split = [name for name, item in order.items() if item]
    columns = split or list(order)[:1]
    for places in _namings(sheet, block):
        if not split:
            cells = _listed(sheet.frame[columns[0]], places, answered.shape)
        else:
            cells = _spread(sheet, {x: order[x] for x in split}, places, answered.shape)
        if cells is not None and not (answered & ~cells).any():
            return Shown(columns, cells)
    return Shown(columns, None)


def tells_shown(sheet: Sheet, name: Hashable) -> bool:
    """Whether a column's name speaks of what was shown."""
    return is_display_order(sheet, name) or not set(name_words(name)).isdisjoint(SHOWN.split())


def question_code(sheet: Sheet, name: Hashable) -> str:
    """Return ``Q3`` for ``Q3_1``, ``Q3_DO`` or ``DO-Q-Q3``, or else nothing."""
    code = sheet.code_of(name)
    match = _BY_CODE.fullmatch(code) or _CHOICE.fullmatch(code)
    return (match["question"] or match["old"]) if match else ""


def split_lists(column: pd.Series) -> pd.DataFrame:
    """Spread cells such as ``5|1|3`` over a column for each place."""
    codes, cells = pd.factorize(column)
    texts = [str(cell).removesuffix(".0") for cell in cells]
    mark = next((mark for mark in "|;," if any(mark in text for text in texts)), "|")
    lists = [[part.strip() for part in text.split(mark) if part.strip()] for text in texts]
    return padded([*lists, []]).iloc[codes].set_axis(column.index)


def _order_of(sheet: Sheet, block: Block, name: Hashable) -> list[str] | None:
    """Return the names of a display order's item, none for a list, or None if it is another's."""
    coded = _BY_CODE.fullmatch(sheet.code_of(name))
    worded = _BY_TEXT.fullmatch(sheet.text_of(name))
    if coded:
        owners = block.code, block.question, question_code(sheet, block.columns[0])
        if label_key(question_code(sheet, name)) not in map(label_key, owners):
            return None
    elif not worded or label_key(worded["question"]) != label_key(block.question):
        return None
    return [match["item"] for match in (worded, coded) if match and match["item"]]


def _namings(sheet: Sheet, block: Block) -> list[dict[str, int]]:
    """Map the items' labels, the numbers in their codes, and Qualtrics' own numbers, to places."""
    codes = [sheet.code_of(name) for name in block.columns]
    ids = [sheet.tags[name].import_id if name in sheet.tags else "" for name in block.columns]
    namings = [list(map(label_key, block.labels))]
    for own in () if block.layout == "orders" else (codes, ids):
        namings.append([match["item"] for match in map(_CHOICE.fullmatch, own) if match])
    namings += [] if block.layout == "orders" else _unshortened(sheet, block)
    whole = [own for own in namings if len(set(own)) == len(block.labels)]
    return [{key: at for at, key in enumerate(own)} for own in whole]


def _unshortened(sheet: Sheet, block: Block) -> list[list[str]]:
    """Spell the items with the parts that all share, which their labels leave out."""
    parts = [sheet.text_of(name).split(" - ") for name in block.columns]
    spellings = [[f"{x} - {own[-1]}" for x, own in zip(block.labels, parts, strict=False)]]
    for start in range(min(map(len, parts))):
        spellings += [[" - ".join(own[start:stop]) for own in parts] for stop in (None, -1)]
    return [list(map(label_key, own)) for own in spellings]


def _listed(column: pd.Series, places: dict[str, int], shape: tuple[int, ...]) -> np.ndarray | None:
    cells = np.zeros(shape, dtype=bool)
    for _, own in split_lists(column).items():
        codes, labels = pd.factorize(own)
        found = np.array([places.get(label_key(label), -1) for label in labels], dtype=int)
        if (found < 0).any():
            return None
        cells[codes >= 0, found[codes[codes >= 0]]] = True
    return cells


def _spread(
    sheet: Sheet, items: dict[Hashable, list[str]], places: dict[str, int], shape: tuple[int, ...]
) -> np.ndarray | None:
    cells, seen = np.zeros(shape, dtype=bool), set()
    for name, spellings in items.items():
        for at in [places[key] for key in map(label_key, spellings) if key in places][:1]:
            column = sheet.frame[name].to_numpy()
            cells[:, at] = pd.notna(column) & (column != 0) & (column != -99)
            seen.add(at)
    return cells if len(seen) == len(places) else None


def _flagged(
    sheet: Sheet, block: Block, free: list[Hashable], named: bool, answered: np.ndarray
) -> Shown | None:
    """Read columns such as ``av_ferry``, or one such as ``Set 1 shown`` that lists the items."""
    places = {
        "".join(name_words(spelling)): at
        for spellings in (block.labels, [] if block.layout == "orders" else block.columns)
        for at, spelling in enumerate(spellings)
    }
    owners = ["", block.question, block.code, question_code(sheet, block.columns[0])]
    owners = ["".join(name_words(owner)) for owner in owners]
    columns, cells = [], np.ones(answered.shape, dtype=bool)
    for name in free:
        words = name_words(name)
        rest = "".join(word for word in words if word not in (*SHOWN.split(), "items"))
        if (not named and set(words).isdisjoint(SHOWN.split())) or not holds_scalars(
            sheet.frame[name]
        ):
            continue
        keys = [rest, *(word for word in words if named)]
        at, values = next((places[x] for x in keys if x in places), None), flags(sheet.frame[name])
        if at is not None and values is not None:
            columns.append(name)
            cells[:, at] = values == 1
        elif (named or rest in owners) and sheet.frame[name].dtype.kind == "O":
            for own in _namings(sheet, block):
                listed = _listed(sheet.frame[name], own, answered.shape)
                if listed is not None and listed.sum(axis=1).max() > 1:
                    return Shown([name], None if (answered & ~listed).any() else listed)
    return Shown(columns, None if (answered & ~cells).any() else cells) if columns else None
