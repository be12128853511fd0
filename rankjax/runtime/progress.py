"""One line on a terminal or in a notebook that says what a long call is doing.

A thread draws it, so its clock runs on while JAX compiles or computes.
"""

import shutil
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TextIO, TypeVar

T = TypeVar("T")

_QUIET_SECONDS = 1.5
_REDRAW_SECONDS = 0.25


@dataclass(eq=False)
class Stage:
    """A part of the work. Set ``done`` or ``description`` as it goes on."""

    description: str
    total: int | None = None
    done: int = 0
    started: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        count = f" {self.done:,}" if self.done or self.total else ""
        return self.description + count + (f"/{self.total:,}" if self.total else "")


class _Line(threading.Thread):
    """Shows the stages that are under way, from the first one's start to the last one's end."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__(name="rankjax progress", daemon=True)
        self.stream, self.width = stream, 0
        self.stages: list[Stage] = []
        self.finished = threading.Event()

    def run(self) -> None:
        pause = _QUIET_SECONDS
        while not self.finished.wait(pause):
            pause = _REDRAW_SECONDS
            text = _as_text(list(self.stages))
            with _lock:
                if not self.finished.is_set():
                    self.draw(text)

    def draw(self, text: str) -> None:
        # The cursor goes back to the start, so that a warning writes over the line.
        with suppress(OSError, ValueError):
            self.stream.write(f"\r{text:<{self.width}}\r")
            self.stream.flush()
        self.width = len(text)


_lock = threading.RLock()
_line: _Line | None = None


@contextmanager
def stage(description: str, total: int | None = None) -> Iterator[Stage]:
    """Name the work of a block. Nothing is shown in a log or a pipe, or for a short call."""
    global _line
    current = Stage(description, total)
    if not _is_watched():
        yield current
        return
    with _lock:
        if _line is None:
            _line = _Line(sys.stderr)
            _line.start()
        line = _line
        line.stages.append(current)
    try:
        yield current
    finally:
        with _lock:
            line.stages.remove(current)
            if not line.stages:
                _line = None
                line.finished.set()
                if line.width:
                    line.draw("")


def progress(steps: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Count the steps of a loop on the progress line."""
    with stage(description, len(steps) if isinstance(steps, Sized) else total) as current:
        for step in steps:
            yield step
            current.done += 1


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel.", "marimo."))
    try:
        return in_notebook or sys.stderr.isatty()
    except (AttributeError, ValueError):  # absent or closed
        return False


def _as_text(stages: list[Stage]) -> str:
    from tqdm import tqdm

    if not stages:
        return ""
    now, width = time.monotonic(), shutil.get_terminal_size().columns - 1
    text = f"rankjax {tqdm.format_interval(now - stages[0].started)}"
    text = " | ".join([text, *dict.fromkeys(filter(None, map(str, stages)))])
    counted = next((each for each in stages if each.total and each.done), None)
    if counted:
        layout = " {percentage:3.0f}% [{bar:12}] {remaining} left"
        elapsed = now - counted.started
        text += tqdm.format_meter(
            counted.done, counted.total, elapsed, ascii=True, bar_format=layout
        )
    return text[:width]
