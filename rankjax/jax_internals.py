"""Every private name of JAX that the library uses, each with what happens once it is gone.

Nothing here imports JAX before it is called.
"""

import importlib
import os
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any


def has_started() -> bool:
    """Whether JAX has started its threads. If it no longer says, a fork is not refused."""
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def outside_persistent_cache() -> AbstractContextManager[object]:
    """Keep what is compiled inside out of JAX's own cache. Failing that, it is stored twice."""
    scope = _private("jax._src.config", "persistent_cache_min_compile_time_secs")
    return nullcontext() if scope is None else scope(float("inf"))


def is_whole_cache_entry(entry: bytes) -> bool:
    """Whether an entry of JAX's cache can be unpacked. Failing a way to tell, it is trusted."""
    decompress = _private("jax._src.compilation_cache", "decompress_executable")
    try:
        return decompress is None or bool(decompress(entry))
    except Exception:
        return False


def prepare_lapack() -> None:
    """Give JAX the routines of LAPACK. Failing the direct way, lowering a factorisation does."""
    import numpy as np

    if (prepare := _private("jaxlib.lapack", "prepare_lapack_call")) is not None:
        prepare("potrf", np.dtype(float))
    else:
        import jax

        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(1, dtype=np.float32))


def has_fixed_derivative(rule: object) -> bool:
    """Whether a derivative rule is that of one of JAX's mathematical functions.

    Those elsewhere in JAX may wrap a user's, as those of defjvps, custom_gradient and custom_root
    do. A rule that is not recognised is traced, which only takes longer.
    """
    import jax

    places = ("nn", ""), ("numpy", ""), ("scipy", "special.py"), ("lax", "other.py")
    folders = tuple(os.path.join(os.path.dirname(jax.__file__), "_src", *each) for each in places)
    source = getattr(getattr(rule, "debug_info", None), "func_filename", None)
    return (source or "").startswith(folders)


def _private(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(module), name, None)
    except ImportError:
        return None
