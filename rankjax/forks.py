"""Notice a fork of a process in which JAX has started, as its threads are not copied."""

import os

from rankjax import jax_internals

_jax_is_stranded = False


def jax_is_stranded() -> bool:
    """Whether any JAX computation in this process would wait for ever."""
    return _jax_is_stranded


def _after_fork() -> None:
    global _jax_is_stranded
    _jax_is_stranded = jax_internals.has_started()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
