"""Name a program by all that it is made from, in words that mean the same in every process."""

import dataclasses
import sys
from collections import OrderedDict
from types import FunctionType
from typing import Any

import jax
import numpy as np

from rankjax.runtime.tracing import Fingerprinted

_SCALARS = (type(None), bool, int, float, complex, str, bytes)
_PLAIN_TYPES = (*_SCALARS, tuple, list, dict, OrderedDict)
_DEVICE_LAYOUTS = (jax.sharding.Sharding, jax.sharding.Mesh)


@dataclasses.dataclass
class ProgramName:
    """What is known of a program before it is traced.

    Attributes:
        words: Its function, static arguments and shapes.
        complete: Whether the words and the library's source determine it.
        users: Whether it holds code from outside the library.
    """

    words: list[str] = dataclasses.field(default_factory=list)
    complete: bool = True
    users: bool = False

    @property
    def text(self) -> str | None:
        """The name, or None for a program that another process could not recognise."""
        return " ".join(self.words) if self.complete else None


def lasting_name(value: object) -> ProgramName:
    """Describe a program's function, static arguments and shapes."""
    name = ProgramName()
    _describe(value, name)
    return name


def _describe(value: Any, name: ProgramName) -> None:
    kind = type(value)
    if kind in _SCALARS or isinstance(value, np.generic | np.dtype):
        name.words.append(repr(value))
    elif kind is Fingerprinted:
        name.words.append(value.digest)
        name.users = True
    elif isinstance(value, type | FunctionType) and (value in _PLAIN_TYPES or _is_ours(value)):
        name.words.append(f"{value.__module__}.{value.__qualname__}")
    elif isinstance(value, tuple | list):
        name.words.append(f"{len(value)} of")
        for each in (kind, *value):
            _describe(each, name)
    elif isinstance(value, jax.tree_util.PyTreeDef):
        _describe((value.node_data(), value.children()), name)
    elif dataclasses.is_dataclass(kind) and _is_ours(kind):
        fields = [getattr(value, each.name) for each in dataclasses.fields(kind)]
        _describe((kind, *fields), name)
    elif _is_on_one_device(value):
        name.words.append(repr(value))
    else:
        name.complete = False
        name.users |= not isinstance(value, _DEVICE_LAYOUTS)


def _is_on_one_device(value: object) -> bool:
    if not isinstance(value, jax.sharding.Sharding):
        return False
    if is_single := getattr(jax.sharding, "is_single_device_sharding", None):  # newer JAX
        return bool(is_single(value))
    return isinstance(value, jax.sharding.SingleDeviceSharding)


def _is_ours(defined: Any) -> bool:
    """Whether a class or function stands in a module of the library, and so closes over nothing."""
    found: Any = sys.modules.get(defined.__module__)
    for part in defined.__qualname__.split("."):
        found = getattr(found, part, None)
    return found is defined and defined.__module__.startswith("rankjax.")
