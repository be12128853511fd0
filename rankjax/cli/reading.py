"""Read the command's files, and say what the reader chose.

Every table is read with ``file_rows=True``. Its rows then bear their numbers in the file, so that
any message that names a row counts as a spreadsheet does.
"""

import argparse
import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

import rankjax as rj
from rankjax.cli.flags import DESIGN, READING, TASKS
from rankjax.cli.tasks import choice_meanings, read_tasks, task_layout
from rankjax.cli.values import (
    column_roles,
    given,
    matching_columns,
    missing_codes,
    number_or_text,
    refuse,
    split,
)
from rankjax.cli.wording import passing
from rankjax.data.readers.rankings import under_first_rows
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.readers.roles import account
from rankjax.data.reading import Role
from rankjax.data.spelling import has_twins
from rankjax.errors import DataError, listing, warn

# Without these, the library finds the columns of a long table or a best–worst export.
_TASK_COLUMNS = [name for name in TASKS if name not in ("choices", "task_design", "picks")]


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of ``read_table`` that were typed."""
    options = given(args, *READING)
    for name in {"header", "skip_rows"} & options.keys():
        rows = [row for word in options[name] for row in word]
        options[name] = rows[0] if len(rows) == 1 else rows
    if has_twins(getattr(args, "items", None) or ()):
        options["merge_labels"] = False
    return options | {"missing": missing_codes(args.missing), "file_rows": True}


def read_table(args: argparse.Namespace, **changes: Any) -> tuple[pd.DataFrame, list[str]]:
    """Return the file as a table, and lines that describe it."""
    frame = rj.read_table(args.file, **reading_options(args) | changes)
    size = f"Read {len(frame):,} rows and {frame.shape[1]:,} columns from {args.file!r}."
    return frame, [size, *frame.attrs["notes"]]


def read_rankings(args: argparse.Namespace) -> tuple[rj.Rankings, list[str]]:
    """Return the file's rankings, and lines that give the choices made and the first answer."""
    if task_layout(args) is None:
        refuse(args, TASKS, f"does not apply to --layout {args.layout}.")
    if names_columns(args):
        refuse(args, ["roles"], "does not go with the flags that name each column.")
    if given(args, *_TASK_COLUMNS):
        data, notes = _read_tasks(args)
    elif args.layout == "ratings":
        data, notes = _read_ratings(args)
    else:
        refuse(args, ["scale"], "needs --layout ratings.")
        data = _read_ranks_or_orders(args)
        notes = list(data.notes)
    rows = "rows" if data._row_labels is None else "answers"
    if data._respondent is not None:
        rows += f" of {len(data._owners()[1]):,} respondents"
    lines = [f"Read {len(data):,} {rows} that rank {len(data.items):,} items from {args.file!r}."]
    lines += notes
    if names_columns(args):  # else the reader has said it
        lines.append(f"The first answer is {data.in_words()}.")
    return data, lines


def names_columns(args: argparse.Namespace) -> bool:
    """Whether the flags name the columns themselves, so that no layout is looked for."""
    return args.layout == "ratings" or bool(given(args, *_TASK_COLUMNS))


def weight_option(args: argparse.Namespace) -> dict[str, Any]:
    """Return a reader's ``weights``. Those of a design are not the data's."""
    return {"weights": False if args.no_weights or given(args, *DESIGN) else args.counts}


def ranking_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of ``read_rankings`` that were typed, but for the design of tasks."""
    named = given(args, "items", "positions", "layout", "question", "unranked", "ties", "best")
    named |= given(args, "respondent", "ballot_rules", "picks") | weight_option(args)
    return named | {"choices": choice_meanings(args.choices), "roles": column_roles(args.roles)}


def read_other_table(path: str, flag: str, needs: str, **options: Any) -> pd.DataFrame:
    """Read a small table beside the data, to which the reading flags do not apply."""

    def without_remedy(message: object) -> str:
        cause = str(message).partition(". ")[0].rstrip(".")
        return f"{flag}: {cause}. It takes a UTF-8 CSV file with {needs}."

    try:
        with warnings.catch_warnings(record=True) as caught:
            table = rj.read_table(path, file_rows=True, **options)
    except DataError as error:
        raise DataError(without_remedy(error)) from None
    for doubt in caught:
        warn("\n".join(map(without_remedy, str(doubt.message).splitlines())))
    return table


def _read_ranks_or_orders(args: argparse.Namespace) -> rj.Rankings:
    named: dict[str, Any] = ranking_options(args) | {"task_design": _task_design(args)}
    if given(args, *DESIGN):
        named["drop_blank"] = bool(args.drop_blank)
    else:
        refuse(args, ["drop_blank"], "needs a survey design. Without one, such rows are left out.")
    try:
        return rj.read_rankings(args.file, **named, **reading_options(args))
    except DataError as error:
        if error._about == "weights":
            own = "does not apply to a PrefLib or BLT file, which has its own counts and no design."
            refuse(args, [*DESIGN, "no_weights"], own)
        raise


def _task_design(args: argparse.Namespace) -> pd.DataFrame | None:
    if args.task_design is None:
        return None
    return read_other_table(args.task_design, "--task-design", "a row for each task")


def _read_tasks(args: argparse.Namespace) -> tuple[rj.Rankings, list[str]]:
    refuse(args, ["ballot_rules"], "does not apply to long tables and best-worst files.")
    frame = rj.read_table(args.file, **reading_options(args))
    with passing(args, best="--best-columns", worst="--worst-columns"):
        data = under_first_rows(read_tasks(args, frame, _task_design(args)), frame)
    return _with_roles(args, data, frame, "tasks"), [*frame.attrs["notes"], *data.notes]


def _read_ratings(args: argparse.Namespace) -> tuple[rj.Rankings, list[str]]:
    refuse(
        args,
        ["positions", "question", "ties", "drop_blank", "ballot_rules"],
        "does not apply to --layout ratings.",
    )
    if args.items is None or args.best is None:
        raise DataError("Ratings need their columns as --items, and --best low or --best high.")
    frame = rj.read_table(args.file, **reading_options(args))
    data = rj.Rankings.from_ratings(
        frame,
        args.items,
        best=args.best,
        scale=args.scale and [number_or_text(point) for point in args.scale],
        weights=args.counts,
        unranked=args.unranked,
        respondent=args.respondent,
    )
    chosen = f"Read the columns as ratings, with {args.best} best: {listing(args.items)}."
    return _with_roles(args, data, frame, "ratings"), [*frame.attrs["notes"], chosen]


def _with_roles(
    args: argparse.Namespace, data: rj.Rankings, frame: pd.DataFrame, kind: str
) -> rj.Rankings:
    """Record the roles of columns that the flags named."""
    notes, kept = Notes(), data._cell_columns()
    notes.uses = {name: ("answer", "") for name in frame if name not in kept}
    who, task = data._row_labels or (data._respondent, None)
    named: dict[Any, Role] = {who: "respondent", task: "task", args.counts: "weight"}
    if kind == "tasks":
        shown = [word for group in args.shown or () for part in group for word in split(part)]
        items = matching_columns(frame.columns, shown) or [args.item or "item"]
        named |= dict.fromkeys(items, "item")
        named[args.version] = "shown"
    notes.uses |= {name: (role, "") for name, role in named.items() if name in frame}
    unweighted = weight_option(args)["weights"] is None
    layout = f"{kind}, in the columns that the flags name"
    reading = account(Sheet(frame=frame), data, layout, {}, unweighted, notes)
    return replace(data, notes=(*data.notes, *notes.finish()), _reading=reading)
