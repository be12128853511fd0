"""The kinds of record that a file holds, as ``schema.toml`` lists them, and their classes."""

import dataclasses
import importlib
import importlib.resources
import tomllib
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from rankjax.storage.archive import UnknownContent

Fields = dict[str, Any]

KEPT_ONCE_COMPUTED = {"computed_covariance": "_cov", "recipe": "_recipe"}
"""What any record may add: a covariance, which can be costly or need a user's code; the call."""

_OF_FITS = ("preference fit", "custom fit", "likelihood fit", "study")


class Kind(NamedTuple):
    """``fields`` are all of its own, with those of the kind that it ``extends``."""

    part: str
    about: str
    classes: tuple[str, ...]
    extends: str | None
    fields: tuple[str, ...]


@cache
def kinds() -> Mapping[str, Kind]:
    """Return the schema."""
    text = (importlib.resources.files(__package__) / "schema.toml").read_text(encoding="utf-8")
    listed = {
        name: (part, x) for part, own in tomllib.loads(text).items() for name, x in own.items()
    }

    def fields(name: str | None) -> tuple[str, ...]:
        own = {} if name is None else listed[name][1]
        return (*fields(own.get("extends")), *own["fields"]) if own else ()

    return {
        name: Kind(part, own["about"], tuple(own["classes"]), own.get("extends"), fields(name))
        for name, (part, own) in listed.items()
    }


def kind_of(cls: type) -> str | None:
    """Return the kind of a class, if it is listed itself and not only its base."""
    return _by_class().get(f"{cls.__module__}.{cls.__qualname__}")


def fields_of(kind: str, value: Any) -> Fields:
    """Take a value apart."""
    cls = type(value)
    found = {name.lstrip("_"): object.__getattribute__(value, name) for name in attributes(cls)}
    if kind in _OF_FITS:
        from rankjax.storage import fits

        found = fits.SPLIT[kind](found)
    if unlisted := found.keys() - kinds()[kind].fields:
        raise TypeError(f"The {kind} has the field {min(unlisted)!r}, which schema.toml lacks.")
    return found


def built(kind: str, fields: Fields) -> Any:
    """Undo ``fields_of``. Only the listed classes are ever made."""
    if kind not in kinds():
        raise UnknownContent(f"the kind {kind!r}")
    if unknown := fields.keys() - {*kinds()[kind].fields, *KEPT_ONCE_COMPUTED}:
        raise UnknownContent(f"the field {min(unknown)!r} of the kind {kind!r}")
    if kind in _OF_FITS:
        from rankjax.storage import fits

        cls, fields = fits.JOIN[kind](dict(fields))
    else:
        cls = class_at(kinds()[kind].classes[0])
    given = {
        name: fields[name.lstrip("_")] for name in attributes(cls) if name.lstrip("_") in fields
    }
    if issubclass(cls, tuple):
        return cls(**given)
    # A constructor may take a user's input, and not the fields.
    made = object.__new__(cls)
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        if field.name not in given:  # it is newer than the file
            given[field.name] = _default(field)
    given |= {name: fields[key] for key, name in KEPT_ONCE_COMPUTED.items() if key in fields}
    for name, value in given.items():
        object.__setattr__(made, name, value)
    return made


def class_at(place: str) -> Any:
    """Import one of a kind's ``classes``."""
    module, _, name = place.rpartition(".")
    return getattr(importlib.import_module(f"rankjax.{module}"), name)


def attributes(cls: type) -> tuple[str, ...]:
    """Return the fields of a dataclass or a named tuple. Any other class must have no state."""
    if dataclasses.is_dataclass(cls):
        return tuple(field.name for field in dataclasses.fields(cls))
    return getattr(cls, "_fields", ())


@cache
def _by_class() -> Mapping[str, str]:
    return {f"rankjax.{place}": name for name, kind in kinds().items() for place in kind.classes}


def _default(field: dataclasses.Field[Any]) -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    if field.default is dataclasses.MISSING:
        raise KeyError(field.name)
    return field.default
