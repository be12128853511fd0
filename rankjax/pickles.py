"""The two doors through which a pickle of release 0.1.0 reaches ``rankjax.legacy``."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MARK = "_layout_version"


def marked(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes to pickle. Those of release 0.1.0 have no mark."""
    return state | {_MARK: 2}


def restore(result: object, state: dict[str, Any]) -> None:
    """Give an unpickled result its attributes."""
    state = dict(state)
    if state.pop(_MARK, None):
        vars(result).update(state)
    else:
        importlib.import_module("rankjax.legacy.upgrade").upgrade(result, state)


class _RetiredModules:
    """Asked last, for the modules of this package that no longer exist."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        if package != "rankjax" or inside not in _names().MODULES:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _names().fill(module)


def _names() -> ModuleType:
    return importlib.import_module("rankjax.legacy.names")


sys.meta_path.append(_RetiredModules())
