"""Build paired comparisons from a table and the flags that name its columns."""

import argparse
from collections.abc import Hashable
from typing import Any

import pandas as pd

import rankjax as rj
from rankjax.cli.reading import reading_options, weight_option
from rankjax.cli.values import as_label, column_roles, given, refuse
from rankjax.data.frames import require_columns
from rankjax.data.readers.matches import comparisons_in, match_columns
from rankjax.data.readers.records import Notes, Sheet
from rankjax.errors import DataError

_COUNTED = ("first_wins", "second_wins", "ties")
_SCORED = ("first_score", "second_score", "score")
_COLUMNS = ("first", "second", "winner", "first_share", *_COUNTED, *_SCORED)


def comparisons(args: argparse.Namespace, frame: pd.DataFrame) -> "rj.Comparisons":
    """Read a row a comparison, a pair or a respondent."""
    if given(args, "pairs"):
        others = [*_COLUMNS, "respondent", "best", "drop_self", "roles"]
        refuse(args, others, "does not go with --pairs, which reads a row a respondent.")
        named = _pair_columns(args.pairs, frame)
        outcomes = _outcomes(args.outcomes, frame, list(named))
        return rj.Comparisons.from_columns(
            frame, named, outcomes=outcomes, items=args.items, weights=args.counts
        )
    if given(args, *_COUNTED):
        refuse(args, ["winner", "first_share", "outcomes"], "does not go with counts of wins.")
    fixed = column_roles(args.roles) or {}
    free = frame[[name for name in frame if name not in fixed]]
    roles = match_columns(free, given(args, *_COLUMNS), args.outcomes is not None)
    labels = _labels(frame, [roles["first"], roles["second"]]) if args.items else []
    return comparisons_in(
        Sheet(frame=frame),
        roles,
        _outcomes(args.outcomes, frame, [roles["winner"]] if "winner" in roles else []),
        args.best,
        Notes(),
        roles=fixed,
        drop_self=bool(args.drop_self),
        respondent=args.respondent,
        items=args.items and [as_label(word, labels) for word in args.items],
        **weight_option(args),
        merge_labels=reading_options(args).get("merge_labels", True),
    )


def _labels(frame: pd.DataFrame, columns: list[Hashable]) -> list[Hashable]:
    found = (frame[name].dropna().unique().tolist() for name in require_columns(frame, columns))
    return list(dict.fromkeys(label for labels in found for label in labels))


def _outcomes(words: list[str] | None, frame: pd.DataFrame, columns: list[Hashable]) -> Any:
    if words is None:
        return None
    if not all("=" in word for word in words):
        raise DataError("--outcomes takes LABEL=SIDE, such as H=first A=second D=tie.")
    labels = _labels(frame, columns)
    meanings = (word.rsplit("=", 1) for word in words)
    return {as_label(label, labels): side for label, side in meanings}


def _pair_columns(words: list[str], frame: pd.DataFrame) -> Any:
    if all(word in frame.columns or "=" not in word for word in words):
        return words
    named = {
        column: tuple(pair.split(":")) for column, _, pair in (w.partition("=") for w in words)
    }
    if len(named) < len(words) or any(len(pair) != 2 for pair in named.values()):
        raise DataError("--pairs takes each column once, as in V1=Paris:London V2=Paris:Milan.")
    return named
