"""Read long tables and best–worst files by their flags."""

import argparse
from collections.abc import Hashable
from typing import Any

import pandas as pd

import rankjax as rj
from rankjax.cli.flags import BEST_WORST
from rankjax.cli.values import as_label, given, matching_columns, number_or_text, refuse, split
from rankjax.data.frames import require_columns
from rankjax.data.spelling import natural_key
from rankjax.errors import DataError


def task_layout(args: argparse.Namespace) -> str | None:
    """Return ``long`` or ``best_worst`` if the flags ask for one of them."""
    if args.layout is not None:
        return args.layout if args.layout in ("long", "best_worst") else None
    if given(args, *BEST_WORST):
        return "best_worst"
    return "long" if given(args, "rank", "item", "task") else None


def choice_meanings(words: list[str] | None) -> dict[Hashable, str] | None:
    """Read ``--choices``."""
    if words is None:
        return None
    if not all("=" in word for word in words):
        raise DataError("--choices takes MARK=MEANING, such as 1=best 2=worst.")
    return {number_or_text(mark): meaning for mark, meaning in (x.rsplit("=", 1) for x in words)}


def read_tasks(
    args: argparse.Namespace, frame: pd.DataFrame, design: pd.DataFrame | None
) -> rj.Rankings:
    """Build the rankings of a file that has several rows, or several tasks, for a respondent."""
    others = ["positions", "question", "best", "scale", "drop_blank"]
    refuse(args, others, "does not apply to long tables and best-worst files.")
    options: dict[str, Any] = given(args, "respondent", "task", "item") | {"weights": args.counts}
    if args.items is not None:
        column = args.item or "item"
        labels = frame[column].dropna().unique().tolist() if column in frame else []
        options["items"] = [as_label(word, labels) for word in args.items]
    unnamed = args.layout is None and args.rank is None and "rank" not in frame
    if task_layout(args) == "long" and not (unnamed and "choice" in frame):
        refuse(args, BEST_WORST, "needs --layout best_worst.")
        options.setdefault("task", "task" if "task" in frame else None)
        return rj.Rankings.from_long(frame, **options, **given(args, "rank", "unranked", "ties"))

    refuse(args, ["rank", "unranked", "ties"], "does not apply to best-worst choices.")
    by_number = sorted(frame.columns, key=natural_key)  # MD_2_b comes before MD_10_b
    for side in ("best", "worst"):
        if (patterns := getattr(args, f"{side}_columns")) is not None:
            options[side] = require_columns(frame, matching_columns(by_number, patterns))
    for name, table in (("choice", frame), ("shown", frame if design is None else design)):
        if (groups := getattr(args, name)) is not None:
            words = ([part for word in group for part in split(word)] for group in groups)
            found = [matching_columns(sorted(table.columns, key=natural_key), own) for own in words]
            options[name] = found[0] if len(found) == 1 else found
    options["choices"] = choice_meanings(args.choices)
    return rj.Rankings.from_best_worst(
        frame, task_design=design, **options, **given(args, "version", "picks")
    )
