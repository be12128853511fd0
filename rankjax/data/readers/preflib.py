"""PrefLib's orders and categories, with ``#`` headers or in the older layout without."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.rank_codes import MAX_ITEMS, Ties, Unranked, check_size
from rankjax.data.rankings import Rankings
from rankjax.data.readers.files import File
from rankjax.data.readers.records import Notes
from rankjax.errors import DataError, listing, quote

KINDS = ("soc", "soi", "toc", "toi", "cat")

_NUMBER = r"[0-9]{1,15}"
_BLOCK = rf"\s*+(?:{_NUMBER}|\{{\s*+(?:{_NUMBER}(?:\s*+,\s*+{_NUMBER})*+)?\s*+\}})\s*+"
_ORDER = re.compile(rf"({_NUMBER})\s*+(?:[:,]((?:{_BLOCK}(?:,{_BLOCK})*+)?)[,\s]*+)?")
_BLOCKS = re.compile(r"\{[^}]*\}|[0-9]+")
_NAME_KEY = re.compile(rf"ALTERNATIVE NAME ({_NUMBER})")
_NEW_START = re.compile(rb"(?im)^#\s*(NUMBER ALTERNATIVES|ALTERNATIVE NAME \d+)\s*:")
_OLD_START = re.compile(rb"\s*\d+\s*\n\s*1\s*,[^\n]*[^\d\s,][^\n]*\n\s*2\s*,")

Line = tuple[int, str]


@dataclass(frozen=True)
class _Header:
    size: int
    names: dict[int, str]
    voters: int | None
    orders: int | None
    kind: str = ""
    imbued: bool = False
    categories: tuple[str, ...] = ()


def is_preflib(text: bytes, suffix: str) -> bool:
    """Tell a PrefLib file by its name or, if it was renamed, by its first lines."""
    start = text[:4096]
    return suffix[1:] in KINDS or bool(_NEW_START.search(start) or _OLD_START.match(start))


def parse_preflib(
    file: File, items: list[Any], unranked: Unranked, ties: Ties, file_rows: bool, notes: Notes
) -> Rankings:
    """Return one row an order, weighted by its number of voters."""
    text = file.content.decode()
    lines = [(at, line.strip()) for at, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise DataError("The PrefLib file is empty. Check the download.")
    header, body = (_new_layout if lines[0][1].startswith("#") else _old_layout)(lines)
    kind = header.kind or ("cat" if header.categories else file.suffix[1:])
    if header.kind not in ("", *KINDS) or kind == "wmd":
        raise DataError(f"PrefLib type {quote(kind)} holds no orders. Use one of {listing(KINDS)}.")
    check_size(len(body), header.size)
    labels = _labels(header, notes)
    counts, codes, tied = _orders(body, list(labels), len(header.categories))
    _check_totals(header, counts)
    if kind == "cat":
        _report_categories(header.categories, notes)

    names = list(labels.values())
    gaps = (codes == 0).any(axis=1)
    for bad, kinds, what in (
        (gaps, ("soc", "toc"), "leaves out an item"),
        (tied, KINDS[:2], "ties"),
    ):
        if bad.any() and kind in kinds and (unranked if bad is gaps else ties) is None:
            raise DataError(
                f"Line {body[bad.argmax()][0]:,} {what}, which PrefLib type {kind!r} forbids. "
                f"Correct it, or pass {'unranked' if bad is gaps else 'ties'}= if it is meant."
            )
    if gaps.any() and unranked is None:
        raise DataError(
            f"Line {body[gaps.argmax()][0]:,} leaves some of the {len(names):,} items unranked, "
            "and PrefLib files do not say why. Pass unranked='below' if missing items come after "
            "the ranked ones (top-k), or unranked='unseen' if they were not shown."
        )
    if tied.any() and ties is None:
        if header.imbued and kind != "cat":
            raise DataError(
                f"Line {body[tied.argmax()][0]:,} has a tie, but the file is marked 'imbued': "
                "PrefLib may have added the unranked items as a tie at the end. Pass "
                "ties='unknown' if their order was not recorded, or ties='equal' for real ties."
            )
        ties = "equal"
        notes.add("Ties were read as ties='equal', since PrefLib defines them as indifference.")
    if items:
        if Counter(items) != Counter(names):
            raise DataError(f"items must list each of the file's items once: {listing(names, 20)}.")
        codes, names = codes[:, pd.Index(names).get_indexer(items)], items
    notes.add(f"PrefLib file: {len(counts):,} orders, weighted by their {sum(counts):,} voters.")
    return Rankings(
        _items=tuple(names),
        _codes=codes,
        _weights=np.array(counts, dtype=float),
        covariates=pd.DataFrame(index=[at for at, _ in body] if file_rows else range(len(body))),
        unranked=unranked,
        ties=ties,
        notes=notes.finish(),
    )


def _new_layout(lines: list[Line]) -> tuple[_Header, list[Line]]:
    fields: dict[str, Line] = {}
    names: dict[int, str] = {}
    for at, line in lines:
        if line.startswith("#"):
            key, _, value = line[1:].partition(":")
            key = " ".join(key.upper().split())
            if named := _NAME_KEY.fullmatch(key):
                _add_name(names, at, int(named[1]), value)
            else:
                fields[key] = (at, value.strip())

    def count(key: str) -> int | None:
        return _count(fields[key], f"the {key}") if fields.get(key, (0, ""))[1] else None

    size = count("NUMBER ALTERNATIVES")
    header = _Header(
        size=len(names) if size is None else size,
        names=names,
        voters=count("NUMBER VOTERS"),
        orders=count("NUMBER UNIQUE ORDERS") or count("NUMBER UNIQUE PREFERENCES"),
        kind=fields.get("DATA TYPE", (0, ""))[1].lower(),
        imbued=fields.get("MODIFICATION TYPE", (0, ""))[1].lower() == "imbued",
        categories=tuple(
            fields.get(f"CATEGORY NAME {at + 1}", (0, str(at + 1)))[1]
            for at in range(min(count("NUMBER CATEGORIES") or 0, MAX_ITEMS))
        ),
    )
    return header, [line for line in lines if not line[1].startswith("#")]


def _old_layout(lines: list[Line]) -> tuple[_Header, list[Line]]:
    size = _count((lines[0][0], lines[0][1].rstrip(", ")), "the number of items")
    check_size(1, size)
    if len(lines) < size + 2:
        raise DataError(
            f"The first line promises {size:,} items, but the file has only {len(lines):,} lines. "
            "Correct it, or download the file again."
        )
    names: dict[int, str] = {}
    for at, line in lines[1 : size + 1]:
        number, _, name = line.partition(",")
        name = name.rstrip(", ").strip()
        if len(name) > 1 and name[0] == name[-1] == '"':
            name = name[1:-1].replace('""', '"')
        _add_name(names, at, _count((at, number.strip()), "an item's number"), name)
    at, line = lines[size + 1]
    totals = [_count((at, part.strip()), "a total") for part in line.rstrip(", ").split(",")]
    if len(totals) != 3:
        raise DataError(
            f"Line {at:,} is {quote(line)}, but must give three totals: voters, votes and "
            "distinct orders. Check it, and the number of items on the first line."
        )
    return _Header(size, names, totals[1], totals[2]), lines[size + 2 :]


def _count(line: Line, meaning: str) -> int:
    if not re.fullmatch(_NUMBER, line[1]):
        raise DataError(
            f"Line {line[0]:,} of the PrefLib file has {quote(line[1])} where {meaning} belongs. "
            "Write a whole number of at most 15 digits."
        )
    return int(line[1])


def _add_name(names: dict[int, str], at: int, number: int, name: str) -> None:
    if number in names:
        raise DataError(f"Line {at:,} names item {number} a second time. Name each item once.")
    names[number] = name.strip()


def _labels(header: _Header, notes: Notes) -> dict[int, str]:
    """Name every item by its number in the file."""
    if header.size < 2:
        raise DataError("The PrefLib header lists fewer than two items. Check its first lines.")
    first = 0 if 0 in header.names else 1
    numbers = range(first, first + header.size)
    if len(header.names) != header.size and not header.names.keys() <= set(numbers):
        raise DataError(
            f"The header promises {header.size:,} items, but names {len(header.names):,}, with "
            f"numbers up to {max(header.names):,}. Correct the header."
        )
    known = sorted(header.names) if len(header.names) == header.size else numbers
    labels = {number: header.names.get(number) or str(number) for number in known}
    if unnamed := [number for number in known if not header.names.get(number)]:
        notes.doubt(f"The header has no name for item {listing(unnamed)}, so its number stands in.")
    if repeated := [name for name, uses in Counter(labels.values()).items() if uses > 1]:
        raise DataError(f"Two items share the name {listing(repeated)}. Rename one in the header.")
    return labels


def _report_categories(names: tuple[str, ...], notes: Notes) -> None:
    shown = f": {listing(names)}" if names else ""
    notes.add(f"The categories were read as ties, from best to worst{shown}.")
    if names and re.match(r"(no|bad|worst|disapproved?|rejected)$", names[0], re.IGNORECASE):
        notes.doubt(
            f"The first category, {quote(names[0])}, was read as the best, as PrefLib defines it. "
            "If it is the worst, reverse the categories in the file."
        )


def _orders(
    body: list[Line], numbers: list[int], categories: int
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Return each line's count, its rank codes, and whether it has a tie."""
    columns = {number: column for column, number in enumerate(numbers)}
    codes = np.zeros((len(body), len(numbers)), dtype=np.int16)
    tied = np.zeros(len(body), dtype=bool)
    counts = []
    for row, (at, line) in enumerate(body):
        match = _ORDER.fullmatch(line)
        if match is None:
            raise DataError(
                f"Line {at:,} is {quote(line)}, which is not a PrefLib order. Write a count and "
                "then item numbers, as in '13: 1,{4,3},2'."
            )
        counts.append(int(match[1]))
        ranks: dict[int, int] = {}
        blocks = _BLOCKS.findall(match[2] or "")
        if categories and len(blocks) != categories:
            raise DataError(
                f"Line {at:,} has {len(blocks):,} categories, but the header promises "
                f"{categories:,}. Correct it, and write an empty category as {{}}."
            )
        for block in blocks:
            rank = len(ranks) + 1
            for number in map(int, block.strip("{}").replace(",", " ").split()):
                if number not in columns or columns[number] in ranks:
                    why = " twice" if number in columns else ", which the header does not list"
                    raise DataError(f"Line {at:,} names item {number}{why}. Correct the line.")
                ranks[columns[number]] = rank
            if len(ranks) > rank:
                tied[row] = True
        codes[row, list(ranks)] = list(ranks.values())
    return counts, codes, tied


def _check_totals(header: _Header, counts: list[int]) -> None:
    if not any(counts):
        raise DataError("The PrefLib file has a header but no votes. Download it again.")
    promised, found, what = header.voters, sum(counts), "voters"
    if promised is None:
        promised, found, what = header.orders, len(counts), "orders"
    if promised not in (None, found):
        raise DataError(
            f"The header promises {promised:,} {what}, but the file holds {found:,}. It may be "
            "cut short: download it again, or correct the header."
        )
