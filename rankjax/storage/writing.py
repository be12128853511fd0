"""Turn a result into JSON nodes and arrays.

A node is a JSON scalar, or a list of a tag and its parts. Objects and tables stand once in a list
of their own, to which ``["ref", number]`` points.
"""

import hashlib
import math
import sys
from collections import OrderedDict
from collections.abc import Hashable, KeysView, Mapping, ValuesView
from typing import Any

import numpy as np
import pandas as pd

from rankjax.errors import DataError, quote
from rankjax.storage import schema, users_code
from rankjax.storage.labels import LABELS, Codec
from rankjax.storage.tables import TABLES

Node = None | bool | int | float | str | list[Any]


class _Unsavable(DataError):
    """A value has no form in a file. The table around it adds its column."""

    column: Hashable = None

    def __str__(self) -> str:
        where = "" if self.column is None else f" in column {quote(self.column)}"
        return (
            f"The {type(self.args[0]).__name__} {quote(self.args[0])}{where} cannot be saved. A "
            "file holds results, tables, numbers, text and dates. Convert other values with "
            "astype(str), or drop their column, before the fit."
        )


class Writer:
    """Collects the shared objects and the arrays of everything that ``node`` is given."""

    def __init__(self) -> None:
        self.objects: list[Node] = []
        self.arrays: list[np.ndarray] = []
        self._gaps = 0
        self._written: dict[int, tuple[object, Node, bool]] = {}  # holding it keeps its id taken
        self._by_content: dict[tuple[Any, ...], int] = {}

    def node(self, value: Any) -> Node:
        """Describe a value, or refuse it."""
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float and math.isfinite(value):
            return value
        if id(value) in self._written:
            _, reference, has_gap = self._written[id(value)]
            self._gaps += has_gap
            return reference
        gaps = self._gaps
        node = self._shared(value)
        if node is None:
            return self._inline(value)
        self.objects.append(node)
        reference = ["ref", len(self.objects) - 1]
        self._written[id(value)] = value, reference, self._gaps > gaps
        return reference

    def _shared(self, value: Any) -> Node:
        if kind := schema.kind_of(type(value)):
            return self._object(kind, value)
        if isinstance(value, np.ndarray):
            return self._cells(value) if value.dtype.kind in "OT" else self._array(value)
        if _is_instance(value, "jax", "Array"):
            return self._device_array(value)
        if _is_instance(value, "scipy.sparse", "sparray"):
            rows = value.tocsr()
            return self._tagged("sparse rows", rows.data, rows.indices, rows.indptr, rows.shape)
        if gap := users_code.gap(value):
            self._gaps += 1
            return self._tagged(*gap)
        try:
            return self._by_codec(value, TABLES)
        except _Unsavable as error:
            if isinstance(value, pd.DataFrame):
                error.column = next((name for name, cells in value.items() if _fails(cells)), None)
            raise

    def _inline(self, value: Any) -> Node:
        if isinstance(value, str):
            return str.__str__(value)
        if isinstance(value, int):
            return int(value)
        if node := self._by_codec(value, LABELS):
            return node
        if type(value).__module__.startswith("rankjax."):
            raise DataError(
                f"A {type(value).__name__} cannot be saved: its class is not listed "
                "in rankjax/storage/schema.toml."
            )
        if isinstance(value, Mapping):
            tag = "ordered dict" if isinstance(value, OrderedDict) else "dict"
            return self._tagged(tag, *(part for pair in value.items() for part in pair))
        if record := users_code.as_record(value):
            return self._tagged("record", type(value).__name__, record)
        if isinstance(value, list | tuple | KeysView | ValuesView):
            return self._tagged("tuple" if isinstance(value, tuple) else "list", *value)
        if isinstance(value, set | frozenset):
            return self._tagged("set", *sorted(value, key=repr))
        if _is_instance(value, "jax.tree_util", "PyTreeDef"):
            return self._tagged("structure", value.unflatten(range(value.num_leaves)))
        raise _Unsavable(value)

    def _tagged(self, tag: str, *parts: Any) -> Node:
        return [tag, *map(self.node, parts)]

    def _by_codec(self, value: Any, codecs: Mapping[str, Codec]) -> Node:
        for tag, codec in codecs.items():
            if isinstance(value, codec.kind):
                try:
                    parts = codec.parts(value)
                except TypeError as error:
                    raise _Unsavable(value) from error
                return self._tagged(tag, *parts)
        return None

    def _object(self, kind: str, value: Any) -> Node:
        gaps = self._gaps
        fields = {name: self.node(each) for name, each in schema.fields_of(kind, value).items()}
        if self._gaps > gaps:
            users_code.compute_errors(value)
        for name, attribute in schema.KEPT_ONCE_COMPUTED.items():
            if attribute in getattr(value, "__dict__", ()):
                fields[name] = self.node(vars(value)[attribute])
        return ["object", kind, fields]

    def _array(self, array: np.ndarray) -> Node:
        if array.dtype.hasobject:
            raise _Unsavable(array)
        # The order in memory is kept, as sums along it round differently.
        flat = np.ascontiguousarray(array.T if array.flags.f_contiguous else array).reshape(-1)
        digest = hashlib.sha256(flat.view(np.uint8).data).digest()
        key = array.dtype.str, array.shape, array.flags.f_contiguous, digest
        if key not in self._by_content:
            self._by_content[key] = len(self.arrays)
            self.arrays.append(array)
        return ["array", self._by_content[key]]

    def _device_array(self, array: Any) -> Node:
        import jax

        if jax.numpy.issubdtype(array.dtype, jax.dtypes.prng_key):
            method = str(jax.random.key_impl(array))
            return self._tagged("random key", np.asarray(jax.random.key_data(array)), method)
        return self._array(np.asarray(array))

    def _cells(self, array: np.ndarray) -> Node:
        """Store each distinct label once, since a column of text repeats a few."""
        cells = array.ravel().tolist()
        keys = [cell if type(cell) is str else id(cell) for cell in cells]
        distinct = dict(zip(keys, cells, strict=True))
        places = {key: at for at, key in enumerate(distinct)}
        codes = np.array([places[key] for key in keys], np.min_scalar_type(len(places)))
        return self._tagged("cells", codes.reshape(array.shape), list(distinct.values()))


def _fails(column: pd.Series) -> bool:
    try:
        Writer().node(column.reset_index(drop=True))
    except _Unsavable:
        return True
    return False


def _is_instance(value: object, module: str, name: str) -> bool:
    """Ask without importing the module, as saving a table needs neither JAX nor SciPy."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))
