"""Best and worst picks alone, as from Sawtooth. A table of the design says what they were among."""

import functools
import os
from collections import defaultdict
from collections.abc import Hashable

import pandas as pd

from rankjax.data.frames import as_frame
from rankjax.data.rankings import Rankings
from rankjax.data.readers.blocks import Block
from rankjax.data.readers.column_names import TASKS, columns_called, name_words, pick_columns
from rankjax.data.readers.layouts.picks import pick_owner, read_picks
from rankjax.data.readers.layouts.proposals import Proposal, Request, Sureness
from rankjax.data.readers.records import Notes, Sheet, Uses
from rankjax.data.readers.tables import read_table
from rankjax.errors import DataError, Message, listing

Pairs = dict[tuple[str, ...], tuple[Hashable, Hashable]]


def propose(sheet: Sheet, request: Request) -> list[Proposal]:
    """Return a reading for each exercise, whose tasks' names differ only in their numbers."""
    if request.task_design is None:
        return []
    free = request.open_to("answer", sheet.frame.columns)
    pairs = pick_columns(free) or pick_columns(free, expected=True)
    if not pairs:
        raise DataError(
            f"No columns of best and worst picks are clear among {listing(sheet.frame, 12)}. Name "
            "the picks in "
            + Message("Rankings.from_best_worst.", "--best-columns and --worst-columns.")
        )
    exercises: dict[str, Pairs] = defaultdict(dict)
    for words, pair in pairs.items():
        at = max((at for at, word in enumerate(words) if word.isdecimal()), default=len(words))
        exercises["".join(words[:at] + words[at + 1 :])][words] = pair
    several = {name: own for name, own in exercises.items() if len(own) > 1}
    return [_proposal(sheet, request, own, name) for name, own in (several or {"": pairs}).items()]


def _proposal(sheet: Sheet, request: Request, pairs: Pairs, exercise: str) -> Proposal:
    frame = sheet.frame
    uses: Uses = {}
    for at, (best, worst) in enumerate(pairs.values(), 1):
        of = f" of task {at}" * (len(pairs) > 1)
        uses |= {best: ("answer", f"the best{of}"), worst: ("answer", f"the worst{of}")}
    answers = list(uses)
    who = pick_owner(frame, request, uses, len(pairs))
    free = [name for name in frame if name not in uses]
    versions = request.named("shown") or [
        name for name in request.open_to("shown", free) if "version" in name_words(name)
    ]
    if len(versions) > 1:  # Sawtooth ends the name with the exercise
        versions = [name for name in versions if "".join(name_words(name)).endswith(exercise)]
    version = versions[0] if len(versions) == 1 else None
    turns = request.named("task") or columns_called(request.open_to("task", free), TASKS)
    turn = turns[0] if turns and len(pairs) == 1 else None
    uses |= {} if version is None else {version: ("shown", "the version of the design")}
    uses |= {} if turn is None else {turn: ("task", "")}
    return Proposal(
        layout="picks, with the items shown in a design",
        sureness=Sureness.SURE,
        block=Block(answers, [], code=exercise),
        uses=uses,
        options={"question": exercise} if exercise else {},
        read=functools.partial(_read, sheet, request, pairs, who, turn, version),
    )


def _read(
    sheet: Sheet,
    request: Request,
    pairs: Pairs,
    who: Hashable | None,
    turn: Hashable | None,
    version: Hashable | None,
    notes: Notes,
) -> Rankings:
    design = request.task_design
    design = read_table(design) if isinstance(design, str | os.PathLike) else design
    design = as_frame(design, "task_design")
    _check_numbers(pairs, design)
    own = list(pairs.values())
    return read_picks(
        sheet.frame, request, own, who, turn, notes, task_design=design, version=version
    )


def _check_numbers(pairs: Pairs, design: pd.DataFrame) -> None:
    """Tasks are matched in turn, which goes wrong if the columns skip one that the design has."""
    found = [[int(word) for word in words if word.isdecimal()] for words in pairs]
    numbers = [own[-1] for own in found if own]
    for name in columns_called(design.columns, "task set question")[: len(numbers) > 1]:
        sets = design[name].dropna().unique().tolist()
        if max(numbers) - min(numbers) >= len(numbers) == len(sets) and set(numbers) != set(sets):
            raise DataError(
                f"The picks are of the tasks {listing(numbers, 20)}, but task_design has "
                f"{listing(sets, 20)}. Number them alike."
            )


def refuse_bare_picks(frame: pd.DataFrame, block: Block | None) -> None:
    """Stop where all that a file offers is best and worst picks, without the items shown."""
    picks = [name for pair in pick_columns(frame.columns).values() for name in pair]
    if picks and (block is None or set(block.columns) <= set(picks)):
        raise DataError(
            f"The columns {listing(picks[:2])} hold best–worst picks, but the file does "
            "not say which items each task showed. Pass task_design=, a table with a row for "
            "each task. If they are something else, name the columns in items= or positions=.",
            about="items",
        )
