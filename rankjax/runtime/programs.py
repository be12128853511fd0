"""Compile each program once, and keep those that were used last."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import Any

import jax
from jax.stages import Compiled

from rankjax.runtime import disk_cache
from rankjax.runtime.devices import default_device, naming_the_mesh
from rankjax.runtime.lapack import load_lapack
from rankjax.runtime.padding import PyTree
from rankjax.runtime.program_names import lasting_name
from rankjax.runtime.progress import stage

# A program holds up to a few hundred memory mappings, and Linux ends a process at 65,530.
# Those made from users' functions are kept apart, so that a loop of them evicts no others.
_KEPT_OF_LIBRARY = 256
_KEPT_OF_USERS = 32
_TRACING_SETTINGS = (
    "jax_enable_x64",
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)

_of_library: OrderedDict[Hashable, Compiled] = OrderedDict()
_of_users: OrderedDict[Hashable, Compiled] = OrderedDict()
_lock = threading.Lock()


def compiled(
    fn: Callable[..., PyTree], args: tuple[PyTree, ...], static: Mapping[str, Hashable], quick: bool
) -> Compiled:
    """Return ``fn`` compiled for arguments like these, from memory or disk if it is there."""
    leaves, structure = jax.tree.flatten(args)
    settings = tuple(str(getattr(jax.config, name)) for name in _TRACING_SETTINGS)
    key = (fn, tuple(static.items()), structure, tuple(map(_signature, leaves)), settings, quick)
    with _lock:
        for kept in (_of_library, _of_users):
            if key in kept:
                kept.move_to_end(key)
                return kept[key]
    name = lasting_name(key)
    build = functools.partial(_compile, fn, args, static, quick)
    program = disk_cache.stored_or_built(name.text, args, build)
    kept, most = (_of_users, _KEPT_OF_USERS) if name.users else (_of_library, _KEPT_OF_LIBRARY)
    with _lock:
        kept[key] = program
        if len(kept) > most:
            kept.popitem(last=False)
    return program


def working_bytes(program: Compiled) -> int:
    """Return the memory that a program takes on one device, beyond its arguments."""
    usage = program.memory_analysis()
    return 0 if usage is None else usage.temp_size_in_bytes + usage.output_size_in_bytes


def _signature(leaf: Any) -> object:
    if isinstance(leaf, jax.Array):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False), leaf.sharding
    return (leaf.shape, leaf.dtype) if hasattr(leaf, "shape") else type(leaf)


def _compile(
    fn: Callable[..., PyTree],
    args: tuple[PyTree, ...],
    static: Mapping[str, Hashable],
    quick: bool,
    suffix: str,
) -> Compiled:
    # JAX keeps what it has made of a function while the function lives, so it gets a new one.
    def program(*arrays: PyTree) -> PyTree:
        return fn(*arrays, **static)

    program.__name__ = program.__qualname__ = getattr(fn, "__name__", "program") + suffix
    with stage("compiling"):
        if default_device().platform == "cpu":
            with suppress(ImportError, AttributeError):  # lowering loads it in any case
                load_lapack()
        with naming_the_mesh():
            return jax.jit(program).lower(*args).compile(_cpu_options() if quick else None)


@functools.cache
def _cpu_options() -> dict[str, str | bool] | None:
    """XLA's older loop emitter compiles three times as fast, and most programs run as fast."""
    options: dict[str, str | bool] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:  # this version of XLA has no such option
        return None
    return options
