"""``rankjax inspect``: how a file is read, without a fit."""

import argparse
import json
import shlex
import textwrap
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import rankjax as rj
from rankjax.cli import reading
from rankjax.cli.comparisons import comparisons
from rankjax.cli.flags import RANKING
from rankjax.cli.values import given, refuse
from rankjax.cli.wording import as_flags, in_flags
from rankjax.data.readers.cell_marks import flags
from rankjax.data.readers.column_names import name_words
from rankjax.data.readers.matches import match_columns
from rankjax.data.reading import Reading
from rankjax.errors import DataError

_OF_PAIRS = ("first", "second", "winner", "outcomes", "drop_self")
_OF_RANKINGS = [name for name in RANKING if name not in ("items", "respondent", "best", "roles")]
_SHOWN = 3


class _Read(NamedTuple):
    """A file's data, with the counts and first answers that suit their kind."""

    data: "rj.Rankings | rj.Comparisons"
    notes: list[str]
    counts: dict[str, float]
    answers: list[str]


def inspect(args: argparse.Namespace, warned: list[str]) -> str:
    """Return the columns' roles, the counts, the first answers and the call, as text or JSON."""
    data, notes, counts, answers = _read(args)
    how = data._reading or Reading()
    counts = _counts(data, counts)
    call, command = _calls(args, data, how)
    notes = [in_flags(note, args.flags) for note in notes]
    if args.json:
        about = {"version": rj.__version__, "command": "inspect", "layout": how.layout}
        columns = how.table().reset_index().astype(str).to_dict("records")
        found = {"counts": counts, "columns": columns, "answers": answers, "call": call}
        return json.dumps(about | found | {"reading": notes, "warnings": warned}, indent=2)
    facts = {"Layout": how.layout} | {name.capitalize(): f"{n:,}" for name, n in counts.items()}
    parts = [
        "\n".join(f"{name + ':':<13}{fact}" for name, fact in facts.items()),
        _aligned([("column", "role", "holds"), *how.columns]) if how.columns else "",
        "\n  ".join(["The first answers:", *answers]),
        "\n".join(textwrap.fill(x, 100, break_on_hyphens=False) for x in notes if x not in warned),
        "\n  ".join(["To read the file so without a guess:", *filter(None, [call, command])]),
    ]
    return "\n\n".join(part for part in parts if part)


def _read(args: argparse.Namespace) -> _Read:
    """A file holds comparisons if a flag says so, or if it has two sides and an outcome."""
    if given(args, *_OF_PAIRS):
        refuse(args, _OF_RANKINGS, "describes rankings, not paired comparisons.")
    elif given(args, *_OF_RANKINGS) or not _holds_comparisons(args):
        data, lines = reading.read_rankings(args)
        rows = range(min(len(data), _SHOWN))
        answers = [f"{data._row_name(row)}: {data.in_words(row)}" for row in rows]
        counts: dict[str, float] = {"respondents": len(data._owners()[1]), "tasks": len(data)}
        return _Read(data, lines[1:], counts, answers)
    frame, _ = reading.read_table(args)
    pairs = comparisons(args, frame)
    answers = [_in_words(row, own) for row, own in pairs.outcomes.iloc[:_SHOWN].iterrows()]
    counts = {} if pairs._respondent is None else {"respondents": len(pairs._owners()[1])}
    counts["comparisons"] = _whole(pairs.outcomes.iloc[:, 2:].to_numpy().sum())
    return _Read(pairs, [*frame.attrs["notes"], *pairs.notes], counts, answers)


def _holds_comparisons(args: argparse.Namespace) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            frame = reading.read_table(args)[0]
            roles = match_columns(frame, {}, labelled=False)
        except DataError:
            return False
    if name_words(roles["first"])[-2:] == ("id", "1") and _is_long_table(frame, roles["first"]):
        return False
    # The items A, B and C, or three positions, also start with two sides.
    third = {"a": "c", "1": "3", "first": "third"}
    first = str(roles["first"]).casefold()
    more = {first.removesuffix(one) + three for one, three in third.items() if first.endswith(one)}
    return more.isdisjoint(str(name).casefold() for name in frame)


def _is_long_table(frame: pd.DataFrame, task: Hashable) -> bool:
    """dfidx calls a task ``id1`` and an item ``id2``, and flags one row of each task."""
    ticks = (flags(frame[name]) for name in frame)
    tasks = pd.factorize(frame[task], use_na_sentinel=False)[0]
    return any(own is not None and (np.bincount(tasks, own == 1) == 1).all() for own in ticks)


def _counts(data: "rj.Rankings | rj.Comparisons", own: dict[str, float]) -> dict[str, float]:
    if data.reading.empty:  # PrefLib and BLT files count the voters who gave each order
        voters = _whole(data.weights.sum())
        return {"respondents": voters, "tasks": voters, "items": len(data.items)}
    counts = own | {"items": len(data.items)}
    return counts | ({} if data._weights is None else {"weight": _whole(data._weights.sum())})


def _whole(total: float) -> float:
    return int(total) if total == int(total) else round(float(total), 2)


def _in_words(row: object, outcome: pd.Series) -> str:
    first, second, *counts = outcome
    signs = [sign for sign, count in zip("><=", counts, strict=True) if count]
    if len(signs) == 1 == sum(counts):
        return f"row {row}: {first} {signs[0]} {second}"
    return f"row {row}: {first} won {counts[0]:g}, {second} won {counts[1]:g}, {counts[2]:g} tied"


def _calls(
    args: argparse.Namespace, data: "rj.Rankings | rj.Comparisons", how: Reading
) -> tuple[str | None, str]:
    """Write the library's call, if a reader can make it, and the command's flags."""
    ranked = data._rows_are_tasks
    typed = reading.reading_options(args) | {"file_rows": None}
    if not ranked:
        options = typed | given(args, "items", "respondent", "best") | reading.weight_option(args)
    elif reading.names_columns(args):
        return None, "the flags that you gave"
    else:
        options = reading.ranking_options(args) | typed | given(args, "task_design")
    settled: dict[str, Any] = dict(how.options)
    roles = (options.get("roles") or {}) | (settled.get("roles") or {})
    options |= settled | {"roles": roles or None}
    options = {name: value for name, value in options.items() if value is not None}
    inside = "".join(f", {name}={value!r}" for name, value in options.items())
    call = f"rj.{'read_rankings' if ranked else 'read_comparisons'}({args.file!r}{inside})"
    command = shlex.join(["rankjax", "fit" if ranked else "pairs", args.file])
    return call, f"{command} {as_flags(options, args.flags)}".rstrip()


def _aligned(rows: list[Any]) -> str:
    cells = [[" ".join(str(cell).split()) for cell in row] for row in rows]
    widths = [min(max(len(row[at]) for row in cells), 60) for at in (0, 1)]
    lines = (f"{name:<{widths[0]}}  {role:<{widths[1]}}  {holds}" for name, role, holds in cells)
    return "\n".join(line.rstrip() for line in lines)
