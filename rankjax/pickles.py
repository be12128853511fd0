"""Mark pickles with their layout, and hand those of an older one to a migration."""

from collections.abc import Callable
from typing import Any

_MARK, _LAYOUT = "_layout_version", 2

migrations: dict[int | None, Callable[[Any, dict[str, Any]], None]] = {}
"""For each older layout, what fills an empty result from its state. Release 0.1.0 set no mark."""


def marked(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes to pickle."""
    return state | {_MARK: _LAYOUT}


def restore(result: object, state: dict[str, Any]) -> None:
    """Give an unpickled result its attributes."""
    state = dict(state)
    if (migrate := migrations.get(state.pop(_MARK, None))) is None:
        vars(result).update(state)
    else:
        migrate(result, state)
