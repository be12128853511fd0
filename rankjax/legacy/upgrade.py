"""Turn the attributes of a pickled result, data set or design into today's."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from rankjax.frozen import Frozen
from rankjax.legacy.names import Record

_RENAMED_FIELDS = {
    "BasicSpace": {"_problem": "_setup", "_solutions": "_nested"},
    "TransposedSpace": {"_problem": "_setup", "_solutions": "_nested"},
    "LinearisedSolution": {"slopes": "derivatives"},
    "NormalEffects": {"spread": "covariance"},
    "Posteriors": {"tastes": "effects", "spread_cov": "cov_of_covariance"},
    "SpaceSetup": {"settings": "rule"},
}
_RENAMED_IN_ANY_CLASS = {"support": "degrees", "_support": "_degrees"}


def upgrade(result: Frozen, state: dict[str, Any]) -> None:
    """Fill an empty result. Results inside it have been filled already."""
    seen: set[int] = set()
    _mend(state, seen)
    if callable(state.get("_covariance")):
        state["_covariance"] = None
    if "_refit" in state:
        from rankjax.runtime.computing import ComputeChoice

        del state["_refit"]
        state["_choice"] = ComputeChoice(precision=state.pop("_precision"))
    if isinstance(state.get("_solution"), Record):
        from rankjax.legacy.likelihoods import laid_out_anew

        state = laid_out_anew(state)
    vars(result).update(state)
    _mend_fields(result)


def upgrade_fields(result: Frozen, state: dict[str, Any]) -> None:
    """Fill an empty result of release 0.2.0, whose parts lack only the newer fields."""
    _mend(state, set())
    vars(result).update(state)
    _mend_fields(result)


def _mend(value: Any, seen: set[int]) -> None:
    """Bring the parts of a result up to date in place, since several results may share them."""
    if id(value) in seen or isinstance(value, Frozen | type):
        return
    seen.add(id(value))
    if isinstance(value, Mapping | tuple | list):
        for part in value.values() if isinstance(value, Mapping) else value:
            _mend(part, seen)
    elif type(value).__module__.startswith("rankjax.") and hasattr(value, "__dict__"):
        if "_spec" in vars(value):
            from rankjax.legacy.encodings import encoding_from_spec

            plain = vars(encoding_from_spec(vars(value)))
            vars(value).clear()
            vars(value).update(plain)
        _mend(vars(value), seen)
        if dataclasses.is_dataclass(value):
            _mend_fields(value)


def _mend_fields(value: Any) -> None:
    state = vars(value)
    for old, new in (_RENAMED_IN_ANY_CLASS | _RENAMED_FIELDS.get(type(value).__name__, {})).items():
        if old in state:
            state[new] = state.pop(old)
    if type(value).__name__ == "Replication":
        state.setdefault("bootstrap", "bootstrap" in state["description"])
    for field in dataclasses.fields(value):  # a plain default is found on the class
        if field.name not in state and field.default_factory is not dataclasses.MISSING:
            state[field.name] = field.default_factory()
