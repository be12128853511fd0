"""Compiled programs on disk.

JAX's own cache finds a program by its lowered code, so each process still traces and lowers it.
Programs that have a lasting name are therefore stored under that name instead.
"""

import functools
import hashlib
import importlib.util
import os
import pickle
import platform
import re
import stat
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache
from jax.stages import Compiled

from rankjax.errors import warn
from rankjax.files import cache_root, replacing
from rankjax.jax_internals import is_whole_cache_entry, outside_persistent_cache
from rankjax.runtime.lapack import load_lapack
from rankjax.runtime.padding import PyTree
from rankjax.sources import edited_since_import

_KEPT_BYTES = 2**29
_JAX_SETTINGS = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
_CALLS_PYTHON = re.compile(rb"python_\w+_callback|host_transfer")

_enabled: set[str] = set()


def enable_compilation_cache(folder: str | os.PathLike[str] | None = None) -> str:
    """Keep compiled programs on disk, so that the next run of a script starts sooner.

    This changes JAX's global settings. The programs are run as they are found, so the folder is
    created for you alone. Returns the folder: by default under ``RANKJAX_CACHE`` if it is set,
    else in the user's cache folder.
    """
    path = os.path.expanduser(cache_root() / "compiled" if folder is None else folder)
    if "://" not in path:  # a bucket, which only JAX's own cache can use
        try:
            _prepare(Path(path))
        except OSError as error:
            warn(
                f"The compilation cache cannot be written ({error.strerror}), so new programs "
                "are compiled in each run. Set RANKJAX_CACHE to another folder."
            )
            if not os.path.isdir(path):
                return path
        _enabled.add(path)
    compilation_cache.reset_cache()
    compilation_cache.set_cache_dir(path)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return path


@contextmanager
def cache_enabled() -> Iterator[None]:
    """Turn the cache on, and put JAX's settings back afterwards."""
    before = {name: getattr(jax.config, name) for name in _JAX_SETTINGS}
    try:
        enable_compilation_cache()
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()


def stored_or_built(
    name: str | None, args: tuple[PyTree, ...], build: Callable[[str], Compiled]
) -> Compiled:
    """Read the program of this name, or build and store it. ``build`` takes a label's suffix."""
    path = _path(name)
    if path is None:
        return build("")
    program = _read(path, args)
    if program is None:
        # A program that JAX's cache has loaded loses its code when it is stored again. So it
        # gets a label which that cache has never seen, and is not entered there.
        with outside_persistent_cache():
            program = build(f"_{os.urandom(8).hex()}")
        if not _source_is_edited():  # tracing may have imported more of it
            _write(path, program)
    return program


def _read(path: Path, args: tuple[PyTree, ...]) -> Compiled | None:
    try:
        code, outputs = pickle.loads(zlib.decompress(path.read_bytes()))
        if b"lapack_" in code:
            load_lapack()
        device = jax.config.jax_default_device  # type: ignore[attr-defined]
        return serialize_executable.deserialize_and_load(
            code, jax.tree.structure((args, {})), outputs, device.client, [device]
        )
    except Exception:  # absent or damaged: it is compiled and written again
        return None


def _write(path: Path, program: Compiled) -> None:
    """A program that cannot be stored costs only the time to compile it again."""
    with suppress(Exception):
        code, _, outputs = serialize_executable.serialize(program)
        if not _CALLS_PYTHON.search(code):  # which lives in this process only
            with replacing(path) as file:
                file.write(zlib.compress(pickle.dumps((code, outputs)), 1))
            _drop_oldest(path.parent)


def _path(name: str | None) -> Path | None:
    folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    if name is None or folder not in _enabled or not isinstance(device, jax.Device):
        return None
    if jax.process_count() > 1 or _software() is None or _source_is_edited():
        return None
    settings = {key: value for key, value in jax.config.values.items() if "cache" not in key}
    flags = [os.environ.get(each) for each in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    hardware = (device.device_kind, device.client.platform_version, _processor())
    described = repr((name, _software(), hardware, sorted(settings.items()), flags))
    return Path(folder) / f"{hashlib.sha256(described.encode()).hexdigest()}.program"


@functools.cache
def _sources() -> list[Path]:
    """List the code that programs are made from, if it is in files."""
    own = sorted(Path(__file__).parents[1].rglob("*.py"))
    optax = importlib.util.find_spec("optax")  # its first file holds its version
    return [*own, Path(optax.origin)] if own and optax and optax.origin else own


def _source_is_edited() -> bool:
    return any(map(edited_since_import, _sources()))


@functools.cache
def _software() -> str | None:
    versions = (platform.python_version(), jax.__version__, jaxlib.__version__, np.__version__)
    digest = hashlib.sha256(repr(versions).encode())
    try:
        for path in _sources():
            digest.update(path.read_bytes())
    except OSError:
        return None
    return digest.hexdigest() if _sources() else None


@functools.cache
def _processor() -> str:
    """Say which instructions this CPU has, as machines may share a home folder."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.machine() + platform.node()


def _prepare(folder: Path) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    about = folder.stat()
    if os.name == "posix" and (
        about.st_mode & (stat.S_IWGRP | stat.S_IWOTH) or about.st_uid not in (0, os.getuid())
    ):
        warn(
            f"Other users can write to the compilation cache {folder}, and the programs in it "
            "are run as you. Use a folder of your own, and make it private with 'chmod 700'."
        )
    tempfile.TemporaryFile(dir=folder).close()
    _drop_damaged(folder)


def _drop_damaged(folder: Path) -> None:
    """Remove JAX's truncated entries, which it would warn of in every run and never replace."""
    mark, started = folder / "checked", time.time()
    since = mark.stat().st_mtime if mark.exists() else 0
    for path in folder.glob("*-cache"):
        with suppress(FileNotFoundError):  # another process was quicker
            if path.stat().st_ctime >= since and not is_whole_cache_entry(path.read_bytes()):
                path.unlink()
    mark.touch()
    os.utime(mark, (started - 1, started - 1))  # a file system's clock is coarse


def _drop_oldest(folder: Path) -> None:
    """Each new version of the code leaves its programs behind."""
    stored = [(path.stat(), path) for path in folder.glob("*.program")]
    total = 0
    for about, path in sorted(stored, key=lambda each: -each[0].st_mtime):
        total += about.st_size
        if total > _KEPT_BYTES:
            path.unlink(missing_ok=True)
