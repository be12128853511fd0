"""The errors and warnings that rankjax raises."""

import contextlib
import os
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any, Self

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep

heard: ContextVar[list[str] | None] = ContextVar("rankjax_heard", default=None)
"""Collects the warnings of the public call that is under way, for its report."""


class Message(str):
    """Text for Python, with other words for the command, as where a remedy is a call.

    ``+`` keeps both wordings. An f-string, a pickle and a saved file keep only Python's.
    """

    command: str

    def __new__(cls, python: str, command: str) -> Self:
        message = super().__new__(cls, python)
        message.command = command
        return message

    def __add__(self, other: str) -> "Message":
        return Message(f"{self}{other}", self.command + for_command(other))

    def __radd__(self, other: str) -> "Message":
        return Message(f"{other}{self}", other + self.command)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def for_command(message: str) -> str:
    """Return the command's wording, in which options are still written as Python's keywords."""
    return message.command if isinstance(message, Message) else message


def joined(separator: str, messages: Iterable[str]) -> Message:
    """Join messages in both wordings."""
    parts = list(messages)
    return Message(separator.join(parts), separator.join(map(for_command, parts)))


def message_of(error: BaseException) -> str:
    """Return the message of an error or a warning, with both wordings if it has two."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


class DataError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""

    def __init__(self, *args: object, about: str | None = None) -> None:
        super().__init__(*args)
        self._about = about  # the option or kind of name at fault, for a caller that adds a remedy


class DeviceError(RuntimeError):
    """The requested device is not available to JAX."""


class DataWarning(UserWarning):
    """Rows were left out, or the data support the result only weakly."""


class ConvergenceWarning(UserWarning):
    """An iteration stopped short of its optimum."""


def warn(message: str, category: type[Warning] = DataWarning) -> str:
    """Warn at the caller's own line, and return the message for the result's notes."""
    if (warned := heard.get()) is not None and message not in warned:
        warned.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
        or frame.f_code.co_filename == contextlib.__file__
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
    return message


class _OneThread:
    """Stands for a warning filter's message pattern, and matches in one thread alone."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread


@contextlib.contextmanager
def ignoring(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore another library's warnings in this thread.

    ``warnings.catch_warnings`` swaps the filters of all threads, and may put back the wrong ones.
    """
    filters: Any = warnings.filters
    here = _OneThread()
    entry = ("ignore", here, category, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        here.thread = None  # in case another thread has copied the filters
        now: Any = warnings.filters
        for listed in (filters, now):
            with contextlib.suppress(ValueError):
                listed.remove(entry)


def quote(value: object) -> str:
    """Show a label or cell in a message, without NumPy's type wrapper and at a sane length."""
    if type(value) is tuple and len(value) > 1:
        value = tuple(each.item() if getattr(each, "ndim", None) == 0 else each for each in value)
    plain = value.item() if getattr(value, "ndim", None) == 0 else value  # type: ignore[attr-defined]
    text = repr(int(plain) if isinstance(plain, float) and plain.is_integer() else plain)
    return text if len(text) <= 80 else text[:77] + "..."


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values and count the rest."""
    values = list(values)
    shown = ", ".join(quote(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"
