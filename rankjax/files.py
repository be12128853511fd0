"""Where the library keeps files, and how it writes them whole or not at all."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def cache_root() -> Path:
    """Return ``RANKJAX_CACHE`` if it is set, else the user's cache folder."""
    if chosen := os.environ.get("RANKJAX_CACHE"):
        return Path(os.path.expanduser(chosen))
    import platformdirs

    return Path(platformdirs.user_cache_dir("rankjax"))


def hidden_beside(path: Path, suffix: str) -> Path:
    """Return an unused name in a file's folder, from which a move to that file is one step."""
    return path.with_name(f".{os.urandom(8).hex()}.{suffix}")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of ``path`` once the block has ended well."""
    path = path.resolve()  # a link keeps pointing at the file
    draft = hidden_beside(path, "partial")
    try:
        with open(draft, "xb") as file:
            with suppress(OSError):
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def replace_together(drafts: Mapping[Path, Path | None]) -> None:
    """Put each draft in its target's place, or leave every target as it was.

    A target without a draft is removed. All old files move aside before any new one moves in, so
    even a process that is killed leaves no old file beside a new one.
    """
    old = {path: hidden_beside(path, "old") for path in drafts if os.path.lexists(path)}
    moves = [*old.items(), *((draft, path) for path, draft in drafts.items() if draft)]
    begun = 0
    try:
        for source, target in moves:
            begun += 1  # first, as Ctrl-C may come just after the move
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(moves[:begun]):
            with suppress(OSError):  # an old file that cannot move back stays under its hidden name
                if os.path.lexists(target):
                    os.replace(target, source)
        raise
    for path in old.values():
        with suppress(OSError):
            path.unlink()
