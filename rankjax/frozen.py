"""The base of every data object and result: nothing a caller does to it changes it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankjax import migrations

_MARK, _LAYOUT = "_layout_version", 3

# From pandas 3 a shallow copy is copy-on-write; before that only a deep copy is safe.
_NEEDS_DEEP_COPY = int(pd.__version__.split(".")[0]) < 3


class Frozen:
    """Hands out copies of its public tables and read-only views of its public arrays.

    Subclasses are frozen dataclasses, which stops assignment to the attributes themselves.
    """

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {_MARK: _LAYOUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (migrate := migrations.pickles.get(state.pop(_MARK, None))) is None:
            vars(self).update(state)
        else:
            migrate(self, state)

    if not TYPE_CHECKING:  # a visible hook would make type checkers accept any attribute

        def __getattribute__(self, name):
            value = object.__getattribute__(self, name)
            if name.startswith("_"):
                return value
            if isinstance(value, pd.Series | pd.DataFrame):
                return value.copy(deep=_NEEDS_DEEP_COPY)
            if isinstance(value, np.ndarray):
                value = value.view()
                value.flags.writeable = False
            return value
