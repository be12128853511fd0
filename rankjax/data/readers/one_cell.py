"""Columns whose every cell holds a whole order, as ``A > B > C`` or ``A, B, C``."""

import ast
import itertools
import re
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd

from rankjax.data.readers.blocks import Block
from rankjax.data.readers.cells import padded
from rankjax.data.readers.records import Sheet
from rankjax.data.readers.words import PLACE_NAME, is_prose
from rankjax.data.spelling import label_key
from rankjax.errors import DataError, listing, quote

Order = list[list[str]]
"""The positions from best to worst, each with the items that are tied in it."""

_HTML_TAG = re.compile(r"</[a-z]\w*>|<(br|hr|img|p)\b[^<>]{0,500}>", re.IGNORECASE)
_ARROW = re.compile(r"-{0,2}>+|=>|[→≻]")
_TIE = re.compile(r" [=~] |(?<=\w)=(?=\w)")
_FREE_TEXT = re.compile(r"\b(comments?|feedback|remarks?|notes|explain|describe|why)\b", re.I)
_MOST_COMPARED = 2000


def split_orders(
    sheet: Sheet, name: Hashable, items: list[Hashable], trust: int
) -> tuple[Sheet, Block] | None:
    """Spread a column of orders over a block, if that is what it holds.

    Lists are often something else, such as ticked boxes. With a ``trust`` of 0 only arrows and
    full lists with semicolons count. With 1, for a file with no other ranking, so does any list
    whose items change places. With 2, for a column that the caller named, any list does.
    """
    column = sheet.frame[name]
    if column.dtype.kind != "O":
        return None
    first = column.dropna().iloc[:200].tolist()
    if (
        trust and first and np.ndim(first[0]) == 1 and set(map(type, first[0])) <= {str, np.int64}
    ):  # as Parquet stores them
        column = column.map(lambda cell: repr(np.asarray(cell).tolist()), na_action="ignore")
        first = column.dropna().iloc[:200].tolist()
    if set(map(type, first)) != {str} or "" in first:
        return None
    mark = _separator(first, trust)
    if mark is None or pd.api.types.infer_dtype(column) != "string":
        return None
    codes, cells = pd.factorize(column)
    orders = [_split(cell, mark) for cell in cells.tolist()]
    lists = [[item for tied in order for item in tied] for order in orders]
    same_items = len({frozenset(map(label_key, own)) for own in lists}) == 1 < len(lists)
    arrows = mark == ">" and _change_places(lists)
    if not (same_items or trust == 2 or arrows or (trust and _are_reversed(lists))):
        return None
    if trust < 2 and not same_items and _is_free_text(name, lists, np.bincount(codes + 1)[1:]):
        return None
    doubts: list[str] = []
    if mark == ",":
        orders, doubts = _rejoined(lists, items, name)
    if not (same_items or trust == 2 or mark == ">" or PLACE_NAME.search(str(name).casefold())):
        doubts.append(
            f"The lists in {quote(name)} were read as orders, but may be ticked boxes. Pass "
            f"positions=[{name!r}] to confirm it."
        )
    tied = any(len(tie) > 1 for order in orders for tie in order)
    wide = _as_ranks(orders, codes, column) if tied else _as_positions(orders)
    if wide.shape[1] < 2:
        return None
    labels = list(wide.columns)
    wide = wide.reindex(codes).set_axis(column.index).add_prefix(f"{name} [").add_suffix("]")
    frame = pd.concat([sheet.frame.drop(columns=name), wide], axis=1)
    layout = "ranks" if tied else "orders" if mark == ">" or not _all_numbers(lists) else None
    block = Block(list(wide.columns), labels, str(name), layout=layout, doubts=tuple(doubts))
    return Sheet(frame=frame, aliases=sheet.aliases), block


def _is_free_text(name: Hashable, lists: list[list[str]], counts: np.ndarray) -> bool:
    uses: Counter[str] = Counter()
    for own, count in zip(lists, counts.tolist(), strict=True):
        uses.update(dict.fromkeys(own, count))
    asked = _FREE_TEXT.search(str(name).replace("_", " "))
    return is_prose(uses) or bool(asked and not PLACE_NAME.search(str(name).casefold()))


def _separator(cells: list[str], trust: int) -> str | None:
    """Return the mark that many of the cells list with. The end of an HTML tag is no arrow."""
    if trust and all(cell[0] == "[" and cell[-1] == "]" and _literal(cell) for cell in cells):
        return "["
    arrows = "" if any(map(_HTML_TAG.search, cells)) else ">"
    for mark in arrows + (";|," if trust else ";"):
        marks = ">→≻" if mark == ">" else mark
        listed = [any(each in cell for each in marks) for cell in cells]
        if listed[0] or 3 * sum(listed) >= len(cells) or (trust == 2 and any(listed)):
            return mark
    return None


def _literal(cell: str) -> Order | None:
    """Read a list as JSON or Python writes it; an inner list is a tie."""
    try:
        value = ast.literal_eval(cell.replace(", null", ", None")) if len(cell) < 100_000 else None
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return None
    if not isinstance(value, list):
        return None
    order = [own if isinstance(own, list) else ["" if own is None else own] for own in value]
    plain = all(own and all(type(item) in (str, int) for item in own) for own in order)
    return [[str(item).strip() for item in own] for own in order] if plain else None


def _split(cell: str, mark: str) -> Order:
    if mark == "[":
        return _literal(cell) or [[cell]]
    if mark == ">":
        parts = _ARROW.split(cell.strip("; "))
        return [[item.strip() for item in _TIE.split(part)] for part in parts]
    if cell[:1] + cell[-1:] in ("[]", "()") and cell.count(cell[0]) == 1:
        cell = cell[1:-1]
    parts = [part.strip() for part in cell.rstrip(f"{mark} ").split(mark)]
    numbered = [re.match(rf"{at}[.):] +(.+)", part) for at, part in enumerate(parts, 1)]
    return [[match[1]] for match in numbered if match] if all(numbered) else [[x] for x in parts]


def _change_places(lists: list[list[str]]) -> bool:
    """Items of a ranking do, unlike the steps of a path such as ``Europe > France``."""
    placed = {(label_key(part), at) for parts in lists for at, part in enumerate(parts)}
    labels = {label for label, _ in placed}
    return "" not in labels and len(placed) > len(labels) and len(lists) > 1


def _are_reversed(lists: list[list[str]]) -> bool:
    """Whether the lists draw on few items in more than one order, which ticked boxes never do."""
    keyed = [[label_key(item) for item in own[:30]] for own in lists[:_MOST_COMPARED]]
    pairs = {pair for own in keyed for pair in itertools.combinations(own, 2)}
    uses = Counter(item for own in keyed for item in own)
    return uses.total() >= 2 * len(uses) and any((b, a) in pairs for a, b in pairs if a != b)


def _all_numbers(lists: list[list[str]]) -> bool:
    return all(item.isdigit() or not item for own in lists for item in own)


def _rejoined(
    lists: list[list[str]], items: list[Hashable], name: Hashable
) -> tuple[list[Order], list[str]]:
    """Put together again the items that have a comma in their names."""
    uses = Counter(part for own in lists for part in own)
    pairs = Counter(pair for own in lists for pair in itertools.pairwise(own))
    bound = [(a, b) for (a, b), count in pairs.items() if count == uses[a] == uses[b]]
    listed = [[label_key(part) for part in str(item).split(",")] for item in items]
    inside = {pair for own in listed for pair in itertools.pairwise(own)}
    capitals = all(own[0][:1].isupper() for own in lists)
    if items:
        joined = {pair for pair in pairs if tuple(map(label_key, pair)) in inside}
    else:
        leading = {own[0].casefold() for own in lists}
        joined = {(a, b) for a, b in bound if capitals and b[:1].islower() and b not in leading}
        joined |= {(a, b) for a, b in bound if a.count("(") > a.count(")")}
    orders = []
    for own in lists:
        order = [[own[0]]]
        for before, part in itertools.pairwise(own):
            if (before, part) in joined:
                order[-1][0] += f", {part}"
            else:
                order.append([part])
        orders.append(order)
    unsure = [", ".join(pair) for pair in bound if pair not in joined and pairs[pair] > 1]
    if items or not unsure or len(uses) < 4:
        return orders, []
    return orders, [
        f"In {quote(name)}, the parts of {listing(unsure)} always stand together, but were read "
        "as separate items. If a comma is part of a name, list every item in items=."
    ]


def _as_positions(orders: list[Order]) -> pd.DataFrame:
    table = padded([[own[0] or None for own in order] for order in orders])
    return table.set_axis([f"Rank {at + 1}" for at in table.columns], axis=1)


def _as_ranks(orders: list[Order], codes: np.ndarray, column: pd.Series) -> pd.DataFrame:
    rows, spelt = [], dict[str, str]()
    for at, order in enumerate(orders):
        ranks: dict[str, int] = {}
        for tied in order:
            rank = len(ranks) + 1
            for item in (spelt.setdefault(text.casefold(), text) for text in tied):
                if item in ranks or not item:
                    raise DataError(
                        f"Row {quote(column.index[(codes == at).argmax()])}, column "
                        f"{quote(column.name)} has a gap or names an item twice. Correct it."
                    )
                ranks[item] = rank
        rows.append(ranks)
    return pd.DataFrame(rows)
