"""BLT files, in which counting programs keep ranked ballots."""

import re
from dataclasses import replace

import pandas as pd

from rankjax.data.rank_codes import check_size
from rankjax.data.rankings import Rankings
from rankjax.data.readers.blocks import Block
from rankjax.data.readers.cells import padded
from rankjax.data.readers.layouts.answer_block import read_block
from rankjax.data.readers.layouts.proposals import Request, unused_name
from rankjax.data.readers.records import Notes, Sheet
from rankjax.errors import DataError, listing, quote

Line = tuple[int, str]

_SIZES = re.compile(r"([0-9]{1,9})[ \t,]+[0-9]{1,9}")
_WITHDRAWN = re.compile(r"(-[0-9]{1,9}[ \t,]*)+")
_RANK = r"(?:-|[0-9]{1,9}(?:=[0-9]{1,9})*)"
_BALLOT = re.compile(rf"(?:\([^)]*\) )?([0-9]{{1,15}}(?:\.[0-9]+)?)((?: {_RANK})*) 0")
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def parse_blt(text: str, request: Request, notes: Notes) -> Rankings:
    """Return one row a line of ballots, weighted by their number."""
    lines = [(at, line.strip(" \t\r,")) for at, line in enumerate(text.split("\n"), 1)]
    lines = [(at, line) for at, line in lines if line and not line.startswith("#")]
    sizes = _SIZES.fullmatch(_bare(lines[0][1])) if lines else None
    if sizes is None:
        raise DataError("A BLT file starts with its numbers of candidates and seats. Check line 1.")
    end = next((at for at, (_, line) in enumerate(lines) if _bare(line) == "0"), None)
    if end is None:
        raise DataError("The BLT file lacks the line 0 that ends its ballots. It may be cut short.")
    check_size(end, int(sizes[1]))
    names = _names([line for _, line in lines[end + 1 :]], int(sizes[1]), notes)
    body = [(at, _bare(line)) for at, line in lines[1:end]]
    gone = [x for _, line in body if _WITHDRAWN.fullmatch(line) for x in re.findall(r"\d+", line)]
    body = [line for line in body if not _WITHDRAWN.fullmatch(line[1])]
    if not body:
        raise DataError("The BLT file has no ballots. Check the download.")
    withdrawn = [_candidate(number, names, lines[1][0]) for number in gone]
    if withdrawn:
        notes.add(f"{listing(withdrawn)} withdrew, and was taken off the ballots.")
    counts, orders = zip(*(_ballot(line, names, withdrawn) for line in body), strict=True)
    notes.add(f"BLT file: {len(counts):,} lines, weighted by their {sum(counts):,.10g} ballots.")
    standing = [name for name in names if name not in withdrawn]
    if request.ties is None:
        cells = [[_position(tied) for tied in order] for order in orders]
        frame = padded(cells).rename(columns=lambda at: f"Rank {at + 1}")
    else:
        frame = pd.DataFrame([_ranks(order) for order in orders], columns=standing, dtype=float)
        request = replace(request, unranked=request.unranked or "below")
    if frame.isna().all(axis=None):
        raise DataError("No ballot of the BLT file ranks a candidate. Check the download.")
    layout = "orders" if request.ties is None else "ranks"
    block = Block(list(frame), list(frame), layout=layout, are_ballots=True)
    count = unused_name("ballots", frame.columns)
    frame[count] = counts
    frame.index = pd.Index([at for at, _ in body]) if request.file_rows else frame.index
    request = replace(request, items=request.items or standing, roles={count: "weight"})
    data = read_block(Sheet(frame=frame), request, block, True, notes)
    return replace(data, covariates=data.covariates.drop(columns=count))


def _bare(line: str) -> str:
    return " ".join(line.partition("#")[0].replace(",", " ").split())


def _names(lines: list[str], count: int, notes: Notes) -> list[str]:
    """Names stand a line each, where a party may follow them, or else several on a line."""
    names = [name for line in lines for name in _QUOTED.findall(line)]
    if len(lines) > count or (len(lines) == count and len(names) != count + 1):
        names = [own[1] if (own := _QUOTED.match(x)) else x.partition(" #")[0] for x in lines]
    if len(names) == count:
        notes.doubt(
            f"The BLT file lacks its title or a name, and {quote(names[-1])} was read as the last "
            "candidate. Add the missing line."
        )
    names = [name.replace('""', '"').strip() for name in names[:count]]
    if len(set(names) - {""}) < count:
        raise DataError(
            f"The BLT file promises {count:,} candidates, but names {listing(names) or 'none'}. "
            "Give each a name of its own, on the lines after the ballots."
        )
    return names


def _candidate(number: str, names: list[str], at: int) -> str:
    if not 1 <= int(number) <= len(names):
        raise DataError(
            f"Line {at:,} names candidate {number}, but the file has {len(names):,}. Correct it."
        )
    return names[int(number) - 1]


def _ballot(line: Line, names: list[str], withdrawn: list[str]) -> tuple[float, list[list[str]]]:
    """Return a line's count, and the candidates in each position."""
    at, text = line
    if (match := _BALLOT.fullmatch(text)) is None:
        raise DataError(
            f"Line {at:,} is {quote(text)}, which is not a BLT ballot. Write a count, the "
            "candidates' numbers and a 0, as in '5 2 1 3 0'."
        )
    order = []
    for word in match[2].split():
        named = [_candidate(number, names, at) for number in word.split("=") if word != "-"]
        standing = [name for name in named if name not in withdrawn]
        order += [standing] if standing or not named else []
    return float(match[1]), order


def _position(tied: list[str]) -> str | None:
    return "overvote" if len(tied) > 1 else next(iter(tied), None)


def _ranks(order: list[list[str]]) -> dict[str, int]:
    ranks: dict[str, int] = {}
    for tied in order:
        ranks = dict.fromkeys(tied, len(ranks) + 1) | ranks
    return ranks
