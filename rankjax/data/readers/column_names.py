"""Find columns by the names that people give them."""

import functools
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable

from rankjax.data.frames import require_columns
from rankjax.data.readers.records import Sheet
from rankjax.data.spelling import label_key, natural_key

RESPONDENTS = (
    "respondent resp sysrespnum response participant subject person user voter ballot judge "
    "assessor panelist panellist rater reviewer consumer customer student individual indiv "
    "annotator worker pid uid uuid case id"
)
TASKS = (
    "task set question block round trial screen wave session choiceset choicetask chid obs "
    "observation situation choicesituation scenario q qu ques id1"
)
ITEMS = (
    "item option alternative alt candidate product brand object stimulus sample treatment "
    "statement feature driver horse athlete player team profile"
)
LABELS = "label name text title description concept variety mode id2"
"""Names that hold the items in some files, and something else in others."""
SHOWN = "shown available avail availability av displayed offered presented"
ITEM_WORDS = {*ITEMS.split(), *SHOWN.split(), "concept", "variety", "genotype", "technology"}
"""Words in the names of columns that each hold one of the items shown."""

_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|\d+")
_ENDINGS = ("name", "label", "", "id", "number", "num", "no", "code")
_STARTS = (("is",), ("was",), ("idx",))
_SIDES = {"best": 0, "most": 0, "b": 0, "worst": 1, "least": 1, "w": 1}
_SIDES_OF_TRAITS = {"pos": 0, "neg": 1}
_OF_LABELS = re.compile(
    "|".join([*f"{RESPONDENTS} {TASKS} {ITEMS} {LABELS} {' '.join(_SIDES)}".split(), *_ENDINGS])
    + r"|first|second|third|left|right|winner|loser|model|choice|shown|rank|st|nd|rd|th|\d+|[a-z]"
)


@functools.lru_cache(maxsize=8192, typed=True)
def name_words(name: Hashable) -> tuple[str, ...]:
    """Split ``HomeTeam``, ``home_team`` and ``Home team`` alike."""
    return tuple(word.casefold() for word in _WORD.findall(str(name)))


def is_place(word: str) -> bool:
    """Whether a word of a name is a number or a letter, as at the end of ``variety_a``."""
    return bool(re.fullmatch(r"[0-9]+|[a-z]", word))


def columns_called(columns: Iterable[Hashable], usual: str) -> list[Hashable]:
    """Return the columns that have one of the usual names, in the order of those names.

    A name may end in ``id``, ``name`` or the like, and start with ``is`` or mlogit's ``idx``.
    """
    keys = defaultdict(list)
    for name in columns:
        words = name_words(name)
        keys["".join(words[words[:1] in _STARTS :])].append(name)
    found = (name for word in usual.split() for end in _ENDINGS for name in keys[word + end])
    return list(dict.fromkeys(found))


def names_labels(name: Hashable) -> bool:
    """Whether a column's name promises items, tasks or respondents, and no quantity."""
    words = name_words(name)
    return bool(words) and all(map(_OF_LABELS.fullmatch, words))


def pick_columns(
    columns: Iterable[Hashable], expected: bool = False
) -> dict[tuple[str, ...], tuple[Hashable, Hashable]]:
    """Pair the columns of best and worst picks, under the words that their names share.

    Names as short as ``B1`` and ``W1``, or ``yield_pos``, count only if picks are ``expected``.
    """
    sides = _SIDES | _SIDES_OF_TRAITS if expected else _SIDES
    pairs: dict[tuple[str, ...], dict[int, Hashable]] = defaultdict(dict)
    for name in columns:
        words = name_words(name)
        found = [n for n, x in enumerate(words) if x in sides and (expected or len(x) > 1 or n > 1)]
        if found:
            pairs[(*words[: found[-1]], *words[found[-1] + 1 :])][sides[words[found[-1]]]] = name
    whole = [rest for rest, own in pairs.items() if len(own) == 2]
    if all(any(map(str.isdigit, rest)) for rest in whole):
        whole.sort(key=lambda rest: natural_key(" ".join(rest)))
    return {rest: (pairs[rest][0], pairs[rest][1]) for rest in whole}


def columns_named(sheet: Sheet, names: list[Hashable]) -> list[Hashable]:
    """Return the columns with these names, codes or labels."""
    found = look_up(sheet, names)
    return require_columns(
        sheet.frame, [n if c is None else c for n, c in zip(names, found, strict=True)]
    )


def look_up(sheet: Sheet, names: list[Hashable]) -> list[Hashable]:
    """Return each name's column, or None; case and spacing count only where they tell apart."""
    by_key: dict[str, set[Hashable]] = {}
    for column in sheet.frame.columns:
        for spelling in (column, sheet.aliases.get(column, column)):
            by_key.setdefault(label_key(spelling), set()).add(column)
    exact = list(sheet.frame.columns)
    near = [list(by_key.get(label_key(name), ())) for name in names]
    return [
        close[0] if len(close) == 1 else name if isinstance(name, str) and name in exact else None
        for name, close in zip(names, near, strict=True)
    ]
