"""Put the library's messages in the command's words: ``ties='equal'`` is ``--ties equal``.

One rule serves every message. An option is written as Python's keyword, with or without a value,
as a name with an underscore, or as the subject of "must" at the start; it becomes the flag that
the parser's table gives it. Whatever else differs is in the ``Message`` that was raised.
"""

import argparse
import ast
import contextlib
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from rankjax.errors import for_command

if TYPE_CHECKING:
    from rankjax.reports.description import Report

_STRING = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_VALUE = (
    rf"{_STRING}|\[(?:{_STRING}|[^\]])*\]|\{{(?:{_STRING}|[^}}])*\}}|\([^()]*\)"
    r"|True|False|None|\.\.\.|-?\d+(?:\.\d+)?(?:e-?\d+)?"
)
# Quoted text comes from the user's file, so it is matched first and left alone.
_OPTION = re.compile(
    rf"(?<!\w){_STRING}"
    rf"|(?<![\w.-])(?P<name>[a-z_]+)=(?P<value>{_VALUE})?"
    r"|(?<![\w./\\-])(?P<bare>[a-z]+_[a-z_]+)\b(?![(.]\w)|^(?P<first>[a-z]+)(?= must )"
)


@contextlib.contextmanager
def passing(args: argparse.Namespace, **flags: str) -> Iterator[None]:
    """Say which flags the calls inside get as these options, as ``total=`` is ``--rake-total``."""
    outer = args.flags
    args.flags = outer | flags
    yield
    args.flags = outer  # not after an error, which has yet to be printed


def in_flags(message: str, flags: Mapping[str, str]) -> str:
    """Rewrite each option that has a flag; ``flags`` maps the options' names to their flags."""

    def rewrite(found: re.Match[str]) -> str:
        flag = flags.get(found["name"] or found["bare"] or found["first"] or "")
        if flag is None or found["value"] is None:
            return flag or found[0]
        try:
            return _spelled(flag, ast.literal_eval(found["value"]))
        except (ValueError, SyntaxError):
            return f"{flag} {found['value']}"

    return _OPTION.sub(rewrite, for_command(message))


def reworded(report: "Report", flags: Mapping[str, str]) -> "Report":
    """Return a report in the command's words. A fact may hold a formula, which names no option."""
    facts = {name: for_command(fact) for name, fact in report.facts.items()}
    return replace(report, facts=facts, notes=[in_flags(note, flags) for note in report.notes])


def as_flags(options: Mapping[str, object], flags: Mapping[str, str]) -> str:
    """Write a reader's options as the command's flags."""
    return " ".join(
        "--no-weights"
        if name == "weights" and value is False
        else _spelled(flags.get(name, f"--{name.replace('_', '-')}"), value)
        for name, value in options.items()
    )


def _spelled(flag: str, value: object) -> str:
    if isinstance(value, bool):
        opposite = f"--{flag[5:]}" if flag.startswith("--no-") else f"--no-{flag[2:]}"
        return flag if value != flag.startswith("--no-") else opposite
    if isinstance(value, dict):
        value = [f"{key}={','.join(map(_word, _listed(each)))}" for key, each in value.items()]
    words = [_word(each) for each in _listed(value)]
    if flag in ("--items", "--positions", "--text"):  # these split at commas
        words = [re.sub(r",(?! )", r"\\,", word) for word in words]
    return " ".join([flag, *map(shlex.quote, words)])


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _word(value: object) -> str:
    return "..." if value is ... else "tab" if value == "\t" else str(value)
