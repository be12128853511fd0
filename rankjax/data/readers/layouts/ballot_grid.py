"""Ballots as a grid of ones and zeros, with a column for each candidate at each rank."""

import functools
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from rankjax.data.rankings import Rankings
from rankjax.data.readers.blocks import Block, answer_columns, sample_rows
from rankjax.data.readers.cell_marks import flags
from rankjax.data.readers.layouts.answer_block import read_block
from rankjax.data.readers.layouts.proposals import Proposal, Request, Sureness
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.readers.words import ORDINALS, PLACE_WORD, split_shared
from rankjax.errors import DataError, quote

Grid = dict[str, dict[int, Hashable]]
"""Each candidate's column for each rank."""

_RANK = re.compile(
    rf"(?P<before>(?<![a-z]){PLACE_WORD}[ _.#:-]*)?"
    rf"(?:(?<!\d)(?P<digits>\d{{1,2}})(?!\d)(?P<ending>(?:st|nd|rd|th)(?![a-z]))?"
    rf"|(?<![a-z])(?P<word>{'|'.join(ORDINALS)})(?![a-z]))"
    rf"(?(before)|(?P<after>[ _.-]*{PLACE_WORD}(?![a-z])(?![ _.#-]*\d))?)",
    re.IGNORECASE,
)
_BRACKETS = str.maketrans("（）［］：", "()[]:")
_FIELDS = re.compile(r"\0|:|\||[\[\]]| - ")
_LETTER = r"[^\W\d_]"
_ABOUT_RANK = [
    re.compile(pattern)
    for pattern in (
        r"\([^()]*\0[^()]*\)",
        r"#? ?\0",
        rf"(?<!{_LETTER})(?:{_LETTER}{{1,2}}|(?i:r|rn?k|rn?d|round|n[or°]|ch)[ _.-]*)\0",
        r"(?<=[a-z])[A-Z]\0",
        rf"\0{_LETTER}{{1,2}}(?!{_LETTER})",
    )
]
"""What may go with a rank's number (``\\0``). A longer word may be part of every name."""


def propose(sheet: Sheet, request: Request) -> list[Proposal]:
    """Return a reading for each contest."""
    free = request.named("answer") or answer_columns(sheet, list(request.roles))
    numbered = [name for name in free if _RANK.search(str(name))]
    if len(numbered) < 4:
        return []
    sample = sample_rows(sheet.frame[numbered])
    ticks = {name: x == 1 for name in numbered if (x := flags(sample[name])) is not None}
    found: list[Proposal] = []
    for cued, grid in sorted(
        _grids({name: _text(sheet, name) for name in ticks}),
        key=lambda each: (not each[0], -len(each[1])),
    ):
        for contest, own in _contests(grid, ticks):
            columns = [name for ranks in own.values() for name in ranks.values()]
            labels = _candidates(list(own))
            # Without a word such as "rank", Q1_1 to Q3_3 could be any boxes.
            worded = len({re.sub(r"\d+", "", label) for label in labels}) == len(labels)
            if (cued or worded) and all(columns[0] not in other.uses for other in found):
                grid_of = dict(zip(labels, own.values(), strict=True))
                block = Block(columns, labels, contest)
                found.append(_proposal(sheet, request, grid_of, block, cued))
    return found


def _text(sheet: Sheet, name: Hashable) -> str:
    """Dominion writes ``Ana Reed(1)``, and her party in the row below."""
    part = sheet.parts.get(name)
    text = part.question if part and re.search(r"\(\d+\)$", part.question) else str(name)
    return text.translate(_BRACKETS)


def _grids(texts: dict[Hashable, str]) -> Iterator[tuple[bool, Grid]]:
    """Take one number out of each name, and gather the rests that come with ranks 1 to k."""
    rests: dict[bool, Grid] = defaultdict(lambda: defaultdict(dict))
    for name, text in texts.items():
        for match in _RANK.finditer(text):
            rank = ORDINALS.index(match["word"].lower()) + 1 if match["word"] else match["digits"]
            cued = any(match[part] for part in ("before", "ending", "word", "after"))
            rests[cued][f"{text[: match.start()]}\0{text[match.end() :]}"][int(rank)] = name
    for cued, own in rests.items():
        by_depth: dict[tuple[int, int], Grid] = defaultdict(dict)
        for rest, ranks in own.items():
            if len(ranks) > 1 and sorted(ranks) == list(range(1, len(ranks) + 1)):
                # The rank is the same number in every name, counted from the left or the right.
                before, after = (len(re.findall(r"\d+", part)) for part in rest.split("\0", 1))
                for slot in [0] if cued else [before, -1 - after]:
                    by_depth[len(ranks), slot][rest] = dict(sorted(ranks.items()))
        yield from ((cued, grid) for grid in by_depth.values() if len(grid) > 1)


def _contests(grid: Grid, ticks: dict[Hashable, np.ndarray]) -> Iterator[tuple[str, Grid]]:
    """Split the candidates by a part of their names, until the ballots give a rank once."""
    fields = {rest: _FIELDS.split(rest) for rest in grid}
    for at in [None, *range(min(map(len, fields.values())))]:
        parts: dict[str, Grid] = defaultdict(dict)
        for rest, ranks in grid.items():
            parts["" if at is None else fields[rest][at].strip()][rest] = ranks
        if all(len(own) > 1 and _holds_ballots(own, ticks) for own in parts.values()):
            yield from parts.items()
            return


def _holds_ballots(grid: Grid, ticks: dict[Hashable, np.ndarray]) -> bool:
    cube = np.array([[ticks[name] for name in ranks.values()] for ranks in grid.values()])
    cube = cube[:, :, cube.any(axis=(0, 1))]
    valid = (cube.sum(axis=0) < 2).all(axis=0) & (cube.sum(axis=1) < 2).all(axis=0)
    # Indicators of a few factors' levels tick one column of each, and often pass by chance.
    least = 0.9 if (cube.sum(axis=1) == 1).all() else 0.5
    return bool((valid & cube[:, 0].any(axis=0)).sum() >= max(1, least * valid.size))


def _candidates(rests: list[str]) -> list[str]:
    """Leave out the parts that all names share, and codes or parties beside a name."""
    bare = [re.sub(r"\( *\0 *\)", "\0", rest) for rest in rests]
    for pattern in _ABOUT_RANK:
        if len({match and match[0].casefold() for match in map(pattern.search, bare)}) == 1:
            bare = [pattern.sub("\0", rest) for rest in bare]
    rows = [[part.strip(" _.,-") for part in _FIELDS.split(rest)] for rest in bare]
    if len(set(map(len, rows))) == 1:
        own = [list(part) for part in zip(*rows, strict=True) if len(set(part)) == len(rows)]
        if own:
            names = min(own, key=lambda part: sum(bool(re.search(r"\d", x)) for x in part))
            return split_shared(names, ("_",))[1]
    shared = set.intersection(*map(set, rows))
    labels = [" ".join(part for part in row if part and part not in shared) for row in rows]
    return labels if len(set(labels)) == len(rests) else [x.replace("\0", "") for x in rests]


def _proposal(sheet: Sheet, request: Request, grid: Grid, block: Block, cued: bool) -> Proposal:
    return Proposal(
        layout="ballots, with a column for each candidate at each rank",
        sureness=Sureness.LIKELY if cued else Sureness.POSSIBLE,
        block=block,
        uses={
            name: ("answer", f"{candidate} at rank {rank}")
            for candidate, ranks in grid.items()
            for rank, name in ranks.items()
        },
        options={"layout": "grid", "question": block.question or None},
        read=functools.partial(_read, sheet, request, grid, block),
    )


def _read(sheet: Sheet, request: Request, grid: Grid, block: Block, notes: Notes) -> Rankings:
    cells = np.array([*grid, "overvote", None], dtype=object)
    positions = {}
    for rank in next(iter(grid.values())):
        ticks = np.array([_ticks(sheet.frame[ranks[rank]]) for ranks in grid.values()])
        counts = ticks.sum(axis=0)
        chosen = np.select([counts == 1, counts > 1], [ticks.argmax(axis=0), -2], -1)
        positions[f"Rank {rank}"] = cells[chosen]
    orders = pd.DataFrame(positions, index=sheet.frame.index)
    frame = pd.concat([sheet.frame.drop(columns=block.columns), orders], axis=1)
    notes.add(f"Read {len(block.columns):,} columns as a grid of candidates and ranks.")
    own = Block(list(positions), list(positions), layout="orders", are_ballots=True)
    request = replace(request, items=request.items or list(grid))
    return read_block(Sheet(frame=frame), request, own, True, notes)


def _ticks(column: pd.Series) -> np.ndarray:
    if (values := flags(column)) is None:
        row = next(at for at in column.drop_duplicates().index if flags(column[[at]]) is None)
        raise DataError(
            f"Row {quote(row)}, column {quote(column.name)} holds {quote(column[row])}, but a "
            "grid of ballots holds 1 and 0. Correct it, or list it in missing=."
        )
    return values == 1
