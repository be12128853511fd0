"""The only doors through which an older release's files and pickles reach ``rankjax.legacy``."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from rankjax import migrations


class _RetiredModules:
    """Asked last, for the modules of this package that no longer exist."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        if package != "rankjax" or package == name or inside.startswith("legacy"):
            return None
        from rankjax.legacy import names

        known = inside in names.MODULES
        return ModuleSpec(name, self, is_package=True) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        from rankjax.legacy import names

        names.fill(module)


def _upgrade(result: Any, state: dict[str, Any]) -> None:
    from rankjax.legacy.upgrade import upgrade

    upgrade(result, state)


def _upgrade_fields(result: Any, state: dict[str, Any]) -> None:
    from rankjax.legacy.upgrade import upgrade_fields

    upgrade_fields(result, state)


def _from_format_1(kind: str, fields: dict[str, Any]) -> Any:
    from rankjax.legacy.format_1 import built

    return built(kind, fields)


sys.meta_path.append(_RetiredModules())
migrations.pickles[None] = _upgrade
migrations.pickles[2] = _upgrade_fields
migrations.formats[1] = _from_format_1
