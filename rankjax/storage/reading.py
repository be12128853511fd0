"""Rebuild a result from its nodes. Only the listed classes and constructors are ever called."""

from collections import OrderedDict, namedtuple
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from rankjax import migrations
from rankjax.storage import schema
from rankjax.storage.archive import Contents, UnknownContent
from rankjax.storage.labels import LABELS
from rankjax.storage.tables import TABLES
from rankjax.storage.users_code import UsersCode


class Reader:
    """Reads a file's objects in order. Each refers only to earlier ones."""

    def __init__(self, contents: Contents, code: UsersCode) -> None:
        self.objects: list[Any] = []
        self._document = contents.document
        self._built = migrations.formats.get(self._document["version"], schema.built)
        self._builders: dict[str, Callable[..., Any]] = {
            **{tag: codec.rebuild for tag, codec in (LABELS | TABLES).items()},
            **_CONTAINERS,
            "ref": self.objects.__getitem__,
            "array": cache(contents.array),
            "family": code.family,
            "function": code.function,
            "structure": code.structure,
        }

    def read(self) -> Any:
        """Return what was saved."""
        for node in self._document["objects"]:
            self.objects.append(self._value(node))
        return self._value(self._document["root"])

    def _value(self, node: Any) -> Any:
        if not isinstance(node, list):
            return node
        tag, *parts = node
        if tag == "object":
            kind, fields = parts
            return self._built(kind, {name: self._value(each) for name, each in fields.items()})
        if tag not in self._builders:
            raise UnknownContent(f"a value of the type {tag!r}")
        return self._builders[tag](*map(self._value, parts))


def _pairs(*parts: Any) -> dict[Any, Any]:
    return dict(zip(parts[::2], parts[1::2], strict=True))


def _cells(codes: np.ndarray, labels: list[Any]) -> np.ndarray:
    return np.fromiter(labels, object, len(labels))[codes.ravel()].reshape(codes.shape)


def _sparse_rows(values: Any, columns: Any, starts: Any, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array

    matrix = csr_array((values, columns, starts), shape=shape, copy=True)
    matrix.check_format(full_check=True)  # SciPy's loops trust the indices
    return matrix


def _random_key(data: Any, method: str) -> Any:
    import jax

    return jax.random.wrap_key_data(data, impl=method)


def _record(name: str, fields: dict[str, Any]) -> tuple[Any, ...]:
    return _record_class(name, tuple(fields))(*fields.values())


@cache
def _record_class(name: str, fields: tuple[str, ...]) -> Any:
    return namedtuple(name if name.isidentifier() else "Record", fields, rename=True)


_CONTAINERS: dict[str, Callable[..., Any]] = {
    "tuple": lambda *parts: parts,
    "list": lambda *parts: list(parts),
    "set": lambda *parts: frozenset(parts),
    "dict": _pairs,
    "ordered dict": lambda *parts: OrderedDict(_pairs(*parts)),
    "record": _record,
    "cells": _cells,
    "sparse rows": _sparse_rows,
    "random key": _random_key,
}
