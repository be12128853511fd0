"""Standard output and standard error, which may be closed, full or short of characters."""

import contextlib
import os
import re
import sys
from typing import TextIO

from rankjax.console_text import encoding_of, escaped, spelt
from rankjax.errors import DataError

# A cell of a file must not be able to send commands to the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show(text: str) -> None:
    """Print a result. Symbols that the console lacks are spelt, and other characters escaped."""
    stream = sys.stdout
    if stream is None:
        raise DataError("Standard output is closed, so the result cannot be printed.")
    text = spelt(_visible(text), encoding_of(stream))
    printable = escaped(text, encoding_of(stream))
    try:
        print(printable, file=stream, flush=True)
    except OSError as error:
        _discard(stream)
        raise DataError(f"The result could not be printed: {error.strerror}.") from None
    if printable != text:
        complain(
            "warning",
            f"The console's encoding, {stream.encoding}, lacks some of the result's characters, "
            "which are shown as escapes. Set PYTHONIOENCODING=utf-8, or pass --json.",
        )


def complain(kind: str, message: str) -> None:
    """Write an error or a warning on one line of standard error."""
    stream = sys.stderr
    if stream is None:
        return
    line = spelt(_visible(" ".join(message.splitlines())), encoding_of(stream))
    try:
        print(escaped(f"rankjax: {kind}: {line}", encoding_of(stream)), file=stream, flush=True)
    except OSError:
        _discard(stream)


def _visible(text: str) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def _discard(stream: TextIO) -> None:
    """Python flushes the stream again at exit, and would report the same failure."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
