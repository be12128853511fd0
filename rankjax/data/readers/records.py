"""What the stages of reading hand to one another."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from rankjax.data.reading import Role
from rankjax.errors import DataError, joined, warn

Uses = dict[Hashable, tuple[Role, str]]
"""Maps columns to their roles, and to what they were taken to hold."""

_MOST_WARNINGS = 6


@dataclass(frozen=True, kw_only=True)
class Options:
    """The caller's choices, as ``read_table`` describes them."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    orient: str | None = None
    header: tuple[int, ...] | None = None
    skip_rows: tuple[int, ...] | None = None
    missing: Any = None
    text: tuple[str, ...] | None = None
    value_labels: bool | None = None
    merge_labels: bool = True
    file_rows: bool = False

    def allow_only(self, kind: str, *names: str) -> None:
        """Refuse the options that mean nothing for this kind of file."""
        names += ("merge_labels", "file_rows")
        for option in fields(self):
            if option.name not in names and getattr(self, option.name) is not None:
                raise DataError(f"{option.name}= does not apply to {kind}. Leave it out.")


class Notes:
    """What a reader chose. Doubts wait until the file is read, so that an error comes alone."""

    def __init__(self) -> None:
        self._entries: list[tuple[str, bool, Hashable]] = []
        self.blanked: list[Hashable] = []  # the columns in which missing= found a code
        self.lines: dict[str, list[str]] = {}  # the lines of each label that had several
        self.uses: Uses = {}
        self.suspects: dict[Hashable, tuple[Role, str]] = {}
        self.options: dict[str, Any] = {}  # those that would confirm what was chosen

    def add(self, text: str) -> None:
        """Record a choice."""
        self._entries.append((text, False, None))

    def doubt(self, text: str, column: Hashable = None) -> None:
        """Record a choice that deserves a warning, unless its column is settled later."""
        self._entries.append((text, True, column))

    def suspect(self, column: Hashable, role: Role, sign: str) -> None:
        """Record why a column looks as if it had a role. A warning is due if it gets none."""
        self.suspects.setdefault(column, (role, sign))

    def confirm_covariates(self, *columns: Hashable) -> None:
        """Add to the options that these columns, which drew a warning, are covariates."""
        self.options["roles"] = self.options.get("roles", {}) | dict.fromkeys(columns, "covariate")

    def finish(self, settled: Collection[Hashable] = ()) -> tuple[str, ...]:
        """Warn once of all doubts, and return every note."""
        kept = [(text, doubt) for text, doubt, column in self._entries if column not in settled]
        if doubts := [text for text, doubt in kept if doubt]:
            rest = len(doubts) - _MOST_WARNINGS
            more = [f"The notes hold {rest:,} more."] if rest > 0 else []
            warn(joined("\n", doubts[:_MOST_WARNINGS] + more))
        return tuple(text for text, _ in kept)


@dataclass(frozen=True)
class Part:
    """The question that a column belongs to, and the item or position that it stands for."""

    question: str
    item: str
    code: str = ""


@dataclass(frozen=True)
class Tag:
    """What Qualtrics' rows of names say of a column."""

    code: str
    text: str
    import_id: str


@dataclass(frozen=True, kw_only=True)
class Header:
    """Column names (blank where there is none) and the number of rows above the data."""

    names: list[str]
    start: int
    parts: dict[int, Part] = field(default_factory=dict)
    aliases: dict[int, str] = field(default_factory=dict)
    tags: dict[int, Tag] = field(default_factory=dict)
    tool: str = ""


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """A table with what the file says about its columns."""

    frame: pd.DataFrame
    parts: dict[Hashable, Part] = field(default_factory=dict)
    aliases: dict[Hashable, str] = field(default_factory=dict)
    """A column's other name: its Qualtrics code, or its variable label."""
    codes: dict[Hashable, pd.Series] = field(default_factory=dict)
    """The numbers behind each column of value labels."""
    value_labels: dict[Hashable, dict[Hashable, str]] = field(default_factory=dict)
    tags: dict[Hashable, Tag] = field(default_factory=dict)
    tool: str = ""
    """The survey tool whose header has a row of questions."""

    def code_of(self, name: Hashable) -> str:
        """Return a column's short name, such as ``Q3_1``."""
        return self.tags[name].code if name in self.tags else str(name)

    def text_of(self, name: Hashable) -> str:
        """Return a column's question, or its name if the file has none."""
        return self.tags[name].text if name in self.tags else self.aliases.get(name, str(name))
