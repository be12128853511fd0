"""Which number in a column's name is its position: never the points, a year or a total."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from rankjax.data.readers.words import ENDING, ORDINALS, PLACE_NAME, PLACE_WORD, POINTS

_NUMBER = re.compile(
    rf"(?<![a-z])(?P<word>{'|'.join(ORDINALS)})(?![a-z])"
    r"|(?<!\d)(?P<digits>\d{1,4})(?!\d)(?P<ending>(?:st|nd|rd|th)(?![a-z]))?"
)
_PLACE_BEFORE = re.compile(rf"(?<![a-z]){PLACE_WORD}[ _.#:-]*(no\.? ?|number )?$")
_PLACE_AFTER = re.compile(rf"{ENDING}?[ _.-]*{PLACE_WORD}(?![a-z])")
_YEARS = range(1800, 2200)


class Cue(IntEnum):
    """How plainly a name calls one of its numbers a position."""

    NONE = 0  # Q1_2
    BESIDE = 1  # choice 2
    ORDINAL = 2  # 2nd


class Numeral(NamedTuple):
    """A number in a name. ``stem`` is the rest, and ``core`` lacks its numbers and asides too."""

    value: int
    stem: str
    core: str
    cue: Cue


@lru_cache(maxsize=4096)
def numerals(name: str) -> tuple[Numeral, ...]:
    """Return the numbers of a name that could be its position."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[-300:]).casefold()
    text, found = POINTS.sub(" ", text), []
    for match in _NUMBER.finditer(text):
        before, after = text[: match.start()], text[match.end() :]
        value = ORDINALS.index(match["word"]) + 1 if match["word"] else int(match["digits"])
        coded = before[-1:].isalpha()  # as in "Q7 rank"
        beside = _PLACE_BEFORE.search(before) or (not coded and _PLACE_AFTER.match(after))
        cue = Cue.ORDINAL if match["word"] or match["ending"] else Cue(bool(beside))
        if value not in _YEARS:
            rest = f"{before} {after}"
            core = re.sub(r"\([^()]*\)|\d+", " ", rest)
            stem, core = (re.sub(r"[\W_]+", " ", own).strip() for own in (rest, core))
            found.append(Numeral(value, stem, core, cue))
    return tuple(found)


def numbering(labels: list[Hashable]) -> list[Numeral] | None:
    """Return the number that tells each label from the others, the plainest cue first."""
    found = [numerals(str(label)) for label in labels]
    if not found or not all(found):
        return None
    for cue in reversed(Cue):
        cued = [[each for each in own if each.cue >= cue] for own in found]
        for at in range(min(map(len, cued))):
            for chosen in ([own[at] for own in cued], [own[-1 - at] for own in cued]):
                values = [each.value for each in chosen]
                alike = len({each.stem for each in chosen}) == 1
                # Numbers in brackets that count down, as in "Choice (3)", may well be points.
                worth = values[0] > values[-1] and f"({values[0]})" in str(labels[0])
                if len(set(values)) == len(values) and (cue or (alike and not worth)):
                    return chosen
    return None


def position_numbers(labels: list[Hashable]) -> list[int] | None:
    """Return each label's number, if the labels are numbered."""
    found = numbering(labels)
    return None if found is None else [each.value for each in found]


def names_positions(labels: list[Hashable]) -> bool:
    """Whether the labels speak of positions, as ``first`` or ``choice 2`` do."""
    found = numbering(labels)
    return found is not None and all(each.cue or PLACE_NAME.search(each.stem) for each in found)


def differ_in_numbers(labels: list[Hashable]) -> bool:
    """Whether the labels are one text with several numbers, be they points or years."""
    texts = {re.sub(r"\d+|s\b", "", str(label)) for label in labels}
    return len(texts) == 1 and all(re.search(r"\d", str(label)) for label in labels)


def numbered_runs(names: list[Hashable]) -> list[list[Hashable]]:
    """Group the names that differ in their position, and perhaps in a number that goes with it."""
    runs: list[list[Hashable]] = []

    def gather(cue: Cue, key: Callable[[Numeral], Hashable]) -> None:
        taken = {name for run in runs for name in run}
        groups: dict[Hashable, dict[Hashable, int]] = defaultdict(dict)
        for name in (name for name in names if name not in taken):
            own = numerals(str(name))
            for each in [x for x in own if x.cue >= cue] if cue else own[-1:]:
                groups[key(each)][name] = each.value
        for run in sorted(groups.values(), key=len, reverse=True):
            if len(set(run.values())) == len(run) > 1 and taken.isdisjoint(run):
                runs.append(list(run))
                taken.update(run)

    gather(Cue.BESIDE, lambda each: each.core)
    gather(Cue.BESIDE, lambda each: each.stem)
    gather(Cue.NONE, lambda each: each.stem)
    return runs
