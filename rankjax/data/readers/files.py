"""Open a file, unpack it if it is compressed, and tell its format from its first bytes."""

import gzip
import importlib
import io
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import ModuleType

from rankjax.data.rank_codes import MAX_CELLS
from rankjax.data.readers.formats import format_of, refuse_other_documents
from rankjax.errors import DataError, listing

MAX_FILE_BYTES = 2_000_000_000
"""The largest file that is read, after unpacking."""
MAX_TABLE_COLUMNS = 20_000


@dataclass(frozen=True)
class File:
    """A file's bytes, its lower-case suffix, and its format (``"text"`` if it has no signature)."""

    content: bytes
    suffix: str
    kind: str
    path: Path | None = None
    """Where these very bytes are on disk, if they are."""


def open_file(path: str | os.PathLike[str]) -> File:
    """Read a local file whole."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(
            f"path must be a file's name, not {type(path).__name__}. For a table that is already "
            "in memory, use Rankings.from_ranks or Rankings.from_orders."
        )
    try:
        location = Path(path).expanduser()
        _check_bytes(location.stat().st_size)
        with location.open("rb") as stream:
            content = stream.read() if location.is_file() else _read_stream(stream)
    except (OSError, RuntimeError) as error:
        raise DataError(
            f"The file {str(path)!r} cannot be opened: {getattr(error, 'strerror', error)}. "
            "Give the path of a file on this computer."
        ) from None
    name, stored = location.name.lower(), content
    if content.startswith(b"\x1f\x8b"):
        with library_errors("gzip"), gzip.open(io.BytesIO(content)) as unpacked:
            _check_bytes(int.from_bytes(content[-4:], "little"))
            content, name = _read_stream(unpacked), name.removesuffix(".gz")
    elif content.startswith(b"PK\x03\x04"):
        content, name = _unzip(content, name)
    suffix = PurePosixPath(name).suffix
    kind = format_of(content, suffix)
    on_disk = content is stored and location.is_file()
    return File(content, suffix, kind, location.absolute() if on_disk else None)


def check_shape(rows: int, columns: int, most_cells: int = MAX_CELLS) -> None:
    """Refuse a table too large to hold, before the memory is taken."""
    if columns > MAX_TABLE_COLUMNS or rows * columns > most_cells:
        raise DataError(
            f"A table of {rows:,} rows and {columns:,} columns is past the limit of "
            f"{MAX_TABLE_COLUMNS:,} columns and {most_cells:,} cells. Save only the rows and "
            "columns that you need."
        )


def optional_module(name: str, kind: str) -> ModuleType:
    """Import a library of the ``io`` extra, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(
            f"Reading {kind} files needs {name.partition('.')[0]}. Install it with "
            "pip install 'rankjax[io]', or save the file as CSV."
        ) from None


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a DataError."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"The file cannot be read as {kind} ({str(error)[:200] or type(error).__name__}). It "
            "may be damaged or locked with a password: export it again."
        ) from None


def _check_bytes(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"The file holds {size:,} bytes or more, past the limit of {MAX_FILE_BYTES:,}. Save "
            "only the rows and columns that you need."
        )


def _read_stream(stream: io.BufferedIOBase) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(1 << 22):
        _check_bytes(content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()


def _unzip(content: bytes, name: str) -> tuple[bytes, str]:
    """Return a workbook as it is, or the one file in any other archive."""
    with (
        library_errors("a workbook or zip archive"),
        zipfile.ZipFile(io.BytesIO(content)) as packed,
    ):
        _check_bytes(sum(member.file_size for member in packed.infolist()))
        names = [each for each in packed.namelist() if not each.endswith("/")]
        refuse_other_documents(names)
        if "[Content_Types].xml" in names:
            return content, name
        names = [each for each in names if not each.startswith("__MACOSX/")]
        if len(names) != 1:
            raise DataError(f"The archive holds {listing(names)}. Unpack it and name one file.")
        return packed.read(names[0]), names[0].lower()
