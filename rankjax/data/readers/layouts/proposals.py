"""What a layout is asked, and what it answers."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from rankjax.data.best_worst import Choices
from rankjax.data.frames import Table
from rankjax.data.rank_codes import Ties, Unranked
from rankjax.data.rankings import Rankings
from rankjax.data.readers.ballots import BallotRules
from rankjax.data.readers.blocks import Block
from rankjax.data.readers.records import Notes, Uses
from rankjax.data.reading import Role
from rankjax.data.wide_tasks import Picks
from rankjax.errors import DataError

OF_RANKS = ("positions", "best", "ballot_rules")
OF_PICKS = ("choices", "task_design", "picks")


class Sureness(IntEnum):
    """How well a layout's reading is supported."""

    WEAK = 0  # such as two columns of ones and twos
    POSSIBLE = 1  # such as lists that may be ticked boxes
    FAIR = 2  # answers, but a ranking in the same file comes first
    LIKELY = 3
    SURE = 4  # the caller, or both names and cells, say so; no other layout is asked


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of ``read_rankings``. ``roles`` includes the respondent and the weights."""

    items: list[Any]
    positions: list[Hashable] | None
    question: str | int | None
    layout: str | None
    roles: dict[Hashable, Role]
    unranked: Unranked
    ties: Ties
    best: str | None
    drop_blank: bool
    ballot_rules: BallotRules
    choices: Choices
    task_design: Table | None
    picks: Picks
    merge_labels: bool
    file_rows: bool
    items_are_columns: bool = False

    @property
    def respondent(self) -> Hashable | None:
        """The column that the caller named as the respondent."""
        return next(iter(self.named("respondent")), None)

    @property
    def weights(self) -> Hashable | None:
        """The column that the caller named as the weights."""
        return next(iter(self.named("weight")), None)

    def named(self, role: Role) -> list[Hashable]:
        """List the columns to which the caller gave a role."""
        return [name for name, own in self.roles.items() if own == role]

    def open_to(self, role: Role, columns: Iterable[Hashable]) -> list[Hashable]:
        """List the columns that may take a role: those named for it, or else those with none."""
        return self.named(role) or [name for name in columns if name not in self.roles]

    def refuse(self, kind: str, *options: str) -> None:
        """Stop if one of these options was given."""
        refuse_options({name: getattr(self, name) for name in options}, kind)

    def refuse_rank_options(self, subject: str, remedy: str = "") -> None:
        """Refuse the options that would read the worst item as the second best."""
        self.refuse("best–worst choices", *OF_RANKS)
        if self.unranked is not None or self.ties is not None:
            raise DataError(
                f"{subject} best–worst choices (most and least), so unranked= and ties= do not "
                f"apply. Leave them out{remedy}."
            )


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """One way to read a table.

    Attributes:
        layout: The layout, in words.
        block: The answers' columns and their question, by which the caller chooses.
        uses: The roles of the columns that this reading needs.
        options: The options that ask for this reading and no other.
        read: Reads the table so. It adds what it settles on the way to the notes.
    """

    layout: str
    sureness: Sureness
    block: Block
    uses: Uses
    options: dict[str, Any] = field(default_factory=dict)
    read: Callable[[Notes], Rankings]


def roles_of(uses: Uses) -> dict[Hashable, Role]:
    """Write the columns' uses as the option ``roles``."""
    return {name: role for name, (role, _) in uses.items()}


def refuse_options(given: dict[str, object], kind: str) -> None:
    """Stop if one of the options has a value."""
    if unused := [name for name, value in given.items() if value is not None]:
        raise DataError(f"{unused[0]}= does not apply to {kind}. Leave it out.", about=unused[0])


def unused_name(name: str, taken: Iterable[Hashable]) -> str:
    """Name a column that a reader adds."""
    return unused_name(f"{name}_", taken) if name in taken else name
