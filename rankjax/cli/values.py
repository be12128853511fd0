"""Turn the words of a command line into the library's values."""

import argparse
import fnmatch
import math
import re
from collections.abc import Hashable, Iterable
from typing import Any

from rankjax.errors import DataError

_SEPARATOR = re.compile(r"(?<!\\),(?! )")
_LONGEST_RANGE = 100_000


def split(word: str) -> list[str]:
    """Split at commas, but not at one that a backslash precedes or a space follows."""
    return [part.replace("\\,", ",") for part in _SEPARATOR.split(word) if part]


class Words(argparse.Action):
    """Collect a list that is separated by spaces or commas, or given in several flags."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        words = [part for word in values for part in split(word)]
        if values and not words:
            raise argparse.ArgumentError(self, "expected at least one name")
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or ()), *words])


def number_or_text(word: str) -> int | float | str:
    """Read a word as a finite number if it is one."""
    if re.fullmatch(r"[-+]?[0-9]{1,18}", word):
        return int(word)
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", word):
        return float(word) if math.isfinite(float(word)) else word
    return word


def whole_numbers(word: str) -> list[int]:
    """Read ``3``, ``1:6`` (both ends included) or ``2,4``."""
    numbers: list[int] = []
    for part in word.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,9})(?:[:-]([0-9]{1,9}))?\s*", part)
        run = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not 0 < len(run) <= _LONGEST_RANGE:
            raise argparse.ArgumentTypeError(
                f"{word!r} is not a number, a short rising range such as 1:6, or a list such as 2,4"
            )
        numbers += run
    return numbers


def option_word(word: str) -> str:
    """Accept a hyphen where the library's choice has an underscore."""
    return word.replace("-", "_")


def missing_codes(words: list[str] | None) -> list[Hashable] | dict[str, list[Hashable]] | None:
    """Read codes for all columns, or ``COLUMN=CODE,CODE`` for each of some columns."""
    if words is None:
        return None
    if not any("=" in word for word in words):
        return [number_or_text(code) for word in words for code in split(word)]
    by_column: dict[str, list[Any]] = {}
    for word in words:
        column, _, codes = word.rpartition("=")
        if not (column and codes):
            raise DataError(f"--missing {word} is not COLUMN=CODES, as the others are.")
        by_column.setdefault(column, []).extend(map(number_or_text, split(codes)))
    return by_column


def column_roles(words: list[str] | None) -> dict[Any, Any] | None:
    """Read ``--roles``, where a column's name may hold commas and equals signs."""
    if words is None:
        return None
    if not all("=" in word for word in words):
        raise DataError("--roles takes COLUMN=ROLE, such as chid=task avail=shown.")
    return dict(word.rsplit("=", 1) for word in words)


def as_label(word: str | None, labels: Iterable[Hashable]) -> Any:
    """Return the label that a typed word stands for, which may be a number; else the word."""
    if word is None:
        return None
    labels, number = list(labels), number_or_text(word)
    for same in (
        lambda label: str(label) == word,
        lambda label: label == number,
        lambda label: str(label).casefold() == word.strip().casefold(),
    ):
        if found := [label for label in labels if same(label)]:
            return found[0] if len(found) == 1 else word
    return word


def matching_columns(columns: Iterable[Hashable], patterns: list[str]) -> list[Hashable]:
    """Return the columns that names or patterns such as ``repwt*`` stand for, in their order."""
    columns, matches = list(columns), list[Any]()
    for pattern in patterns:
        found = [name for name in columns if fnmatch.fnmatchcase(str(name), pattern)]
        matches += [pattern] if pattern in columns or not found else found
    return matches


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the options that were typed, so that the library's defaults hold for the rest."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def refuse(args: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    """Stop if one of these options was typed, since it would have no effect."""
    for name in given(args, *names):
        flag = "--weights" if name == "weights" else args.flags[name]
        raise DataError(f"{flag} {reason}")
