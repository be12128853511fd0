"""The zip around a saved result: one JSON document, and its arrays by number."""

import json
import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

import rankjax
from rankjax.errors import DataError
from rankjax.files import replacing

FORMAT_VERSION = 2

MAX_SAVED_BYTES = 8_000_000_000
"""The most that a saved file may hold, once it is unpacked."""

MAX_SAVED_TEXT = 250_000_000
"""The most bytes of labels and other text among them."""

_DOCUMENT = "rankjax.json"
# Past the allowance a file may not swell further than this, and `write` keeps to that.
_SWELLING, _ALLOWANCE = 100, 50_000_000


class UnknownContent(Exception):
    """The file names something that this release does not have."""


@dataclass(frozen=True)
class Contents:
    """An open file whose size and version have been checked."""

    members: zipfile.ZipFile
    document: dict[str, Any]

    def array(self, number: int) -> np.ndarray:
        """Read an array, taking no more memory than the zip's index has declared."""
        member = self.members.getinfo(f"{number}.npy")
        with self.members.open(member) as file:
            version = npy.read_magic(file)
            header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = header(file)
            if math.prod(shape) * max(dtype.itemsize, 1) != member.file_size - file.tell():
                raise ValueError("an array's header does not match its size")
            file.seek(0)
            array = npy.read_array(file, allow_pickle=False)
        return array.astype(dtype.newbyteorder("="), copy=False)


def write(path: Path, document: dict[str, Any], arrays: Sequence[np.ndarray]) -> None:
    """Write the file whole, or leave what was there."""
    about = {"format": "rankjax", "version": FORMAT_VERSION, "written_by": rankjax.__version__}
    text = json.dumps(about | document, allow_nan=False, separators=(",", ":")).encode()
    size = len(text) + sum(array.nbytes + 128 for array in arrays)
    if size > MAX_SAVED_BYTES or len(text) > MAX_SAVED_TEXT:
        raise DataError(
            f"This is too large to save: {_past_limit(size, len(text))}. Drop the columns that "
            "the fit does not use, or save tidy() as a table."
        )
    try:
        if path.exists() and not path.is_file():
            raise DataError(f"{str(path)!r} is not a file. Give a name such as 'fit.rankjax'.")
        with replacing(path) as file:
            _pack(file, text, arrays, zipfile.ZIP_DEFLATED)
            if _swells(2 * size, file.tell()):
                file.seek(0)
                file.truncate()
                _pack(file, text, arrays, zipfile.ZIP_STORED)
    except OSError as error:
        raise DataError(
            f"{str(path)!r} cannot be written: {error.strerror}. Choose another path."
        ) from error


@contextmanager
def opened(path: Path) -> Iterator[Contents]:
    """Open a saved file. Whatever fails in the block is reported as a fault of the file."""
    name = repr(str(path))
    try:
        if path.exists() and not path.is_file():
            raise DataError(f"{name} is not a file. Name one that rankjax.save wrote.")
        with open(path, "rb") as file:
            start = file.read(4)
    except OSError as error:
        raise DataError(f"{name} cannot be read: {error.strerror}. Check the path.") from error
    if not b"PK\x03\x04".startswith(start):
        raise _foreign(name, start)
    document: dict[str, Any] = {}
    try:
        with zipfile.ZipFile(path) as members:
            document = _document(members, name, path.stat().st_size)
            yield Contents(members, document)
    except DataError:
        raise
    except UnknownContent as error:
        raise _newer(name, document, f"holds {error}") from None
    except MemoryError:
        raise DataError(f"{name} is too large for the memory that is free here.") from None
    except Exception as error:
        raise DataError(
            f"{name} is truncated or damaged. Copy it again, or save the result again."
        ) from error


def _pack(file: BinaryIO, text: bytes, arrays: Sequence[np.ndarray], compression: int) -> None:
    # Members that are opened by name carry no date, so the same result gives the same bytes.
    with zipfile.ZipFile(file, "w", compression, compresslevel=1) as members:
        with members.open(_DOCUMENT, "w") as member:
            member.write(text)
        for number, array in enumerate(arrays):
            with members.open(f"{number}.npy", "w", force_zip64=array.nbytes > 2**30) as member:
                npy.write_array(member, array, allow_pickle=False)


def _document(members: zipfile.ZipFile, name: str, packed: int) -> dict[str, Any]:
    listed = members.infolist()
    if _DOCUMENT not in members.namelist():
        raise _foreign(name)
    size, text = sum(each.file_size for each in listed), members.getinfo(_DOCUMENT).file_size
    if size > MAX_SAVED_BYTES or text > MAX_SAVED_TEXT:
        raise DataError(f"{name} is too large to load: {_past_limit(size, text)}.")
    if _swells(size, packed):
        raise DataError(
            f"{name} is too large to load: its {packed:,} bytes unpack to {size:,}, past the "
            "limit of what rankjax.save writes. Get the file again from its source."
        )
    # Python unpacks the other methods without regard to the declared size.
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in listed):
        raise _foreign(name)
    with members.open(_DOCUMENT) as file:
        document = json.loads(file.read(text))
    if not isinstance(document, dict) or document.get("format") != "rankjax":
        raise _foreign(name)
    if document["version"] > FORMAT_VERSION:
        raise _newer(name, document, f"is in format version {document['version']}")
    return document


def _swells(size: int, packed: int) -> bool:
    return size > _ALLOWANCE + _SWELLING * packed


def _past_limit(size: int, text: int) -> str:
    if size > MAX_SAVED_BYTES:
        return f"it holds {size:,} bytes, past the limit of {MAX_SAVED_BYTES:,}"
    return f"it holds {text:,} bytes of text, past the limit of {MAX_SAVED_TEXT:,}"


def _foreign(name: str, start: bytes = b"") -> DataError:
    remedy = "For a table of data, use read_table or read_rankings."
    if start.startswith(b"\x80"):
        remedy = "It looks like a pickle: if you trust it, open it with pickle.load."
    return DataError(f"{name} is not a file that rankjax.save wrote. {remedy}")


def _newer(name: str, document: dict[str, Any], cause: str) -> DataError:
    return DataError(
        f"{name} {cause[:200]}, which rankjax {rankjax.__version__} does not know. It is probably "
        f"from a newer release ({str(document.get('written_by'))[:20]}): upgrade rankjax."
    )
