"""Find columns by the names that people give them."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|\d+")


def name_words(name: object) -> tuple[str, ...]:
    """Split ``HomeTeam``, ``home_team`` and ``Home team`` alike."""
    return tuple(word.casefold() for word in _WORD.findall(str(name)))


def columns_called(columns: Iterable[Hashable], usual: str) -> list[Any]:
    """Return the columns that have one of the usual names, in the order of those names.

    A name may end in ``id``, ``name`` or the like.
    """
    endings = ("name", "label", "", "id", "number", "num", "no", "code")
    keys = {"".join(name_words(name)): name for name in reversed(list(columns))}
    return [keys[word + end] for word in usual.split() for end in endings if word + end in keys]
