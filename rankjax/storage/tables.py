"""pandas objects as NumPy arrays and labels, through pandas' public interface alone."""

from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas import arrays
from pandas.api.extensions import ExtensionArray

from rankjax.storage.labels import Codec

Values: TypeAlias = np.ndarray | ExtensionArray

_MASKED = {"b": arrays.BooleanArray, "f": arrays.FloatingArray}
_HAS_STR_DTYPE = int(pd.__version__.split(".")[0]) >= 3


def _values(holder: pd.Series | pd.Index) -> Values:
    if isinstance(holder.dtype, np.dtype):
        return holder.to_numpy()
    if isinstance(holder.dtype, pd.ArrowDtype):  # loading must not need pyarrow
        cells = holder.array.to_numpy(object, na_value=None)
        if holder.dtype.name.startswith("dictionary"):
            chunk = holder.array.__arrow_array__().combine_chunks()
            return pd.Categorical(cells, chunk.dictionary.to_pylist(), chunk.type.ordered)
        return _values(pd.Series(pd.array(cells)))
    return holder.array


def _index_parts(index: pd.Index) -> tuple[Any, ...]:
    if isinstance(index, pd.RangeIndex):
        return range(index.start, index.stop, index.step), index.name
    spacing = index.freqstr if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    return _values(index), index.name, spacing


def _index(values: Values | range, name: Any, spacing: str | None = None) -> pd.Index:
    if isinstance(values, range):
        return pd.RangeIndex.from_range(values, name=name)
    index = pd.Index(values, dtype=values.dtype, name=name, copy=True, tupleize_cols=False)
    if spacing:
        with suppress(ValueError):  # pandas has renamed some, and the labels do not depend on it
            index.freq = spacing
    return index


def _multi_index(levels: list[pd.Index], codes: list[np.ndarray], names: list[Any]) -> pd.Index:
    return pd.MultiIndex(levels, codes, names=names)


def _series(values: Values, index: pd.Index, name: Any) -> pd.Series:
    return pd.Series(values, index, dtype=values.dtype, name=name, copy=True)


def _frame_parts(frame: pd.DataFrame) -> tuple[Any, ...]:
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and isinstance(dtype := dtypes.pop(), np.dtype) and dtype.kind in "biuf":
        cells: Any = frame.to_numpy()
    else:
        cells = [_values(frame.iloc[:, at]) for at in range(frame.shape[1])]
    return cells, frame.index, frame.columns


def _frame(cells: np.ndarray | list[Values], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    if isinstance(cells, np.ndarray):
        return pd.DataFrame(cells, index, columns, copy=True)
    rows = pd.RangeIndex(len(index))
    frame = pd.DataFrame({at: _series(each, rows, at) for at, each in enumerate(cells)}, rows)
    frame.index, frame.columns = index, columns
    return frame


def _masked_parts(values: Any) -> tuple[np.ndarray, np.ndarray]:
    dtype = values.dtype.numpy_dtype
    return values.to_numpy(dtype, na_value=dtype.type(0)), values.isna()


def _masked(values: np.ndarray, missing: np.ndarray) -> ExtensionArray:
    return _MASKED.get(values.dtype.kind, arrays.IntegerArray)(values, missing)


def _text_parts(values: Any) -> tuple[np.ndarray, bool]:
    return values.to_numpy(object, na_value=np.nan), values.dtype.na_value is pd.NA


def _text(cells: np.ndarray, nullable: bool) -> Values:
    if nullable or _HAS_STR_DTYPE:
        return pd.array(cells, dtype="string" if nullable else "str")
    return cells


def _zoned(moments: np.ndarray, zone: Any) -> ExtensionArray:
    # By name, a zone comes from the library that this pandas uses for its own: pytz before 3.0.
    return pd.array(moments).tz_localize("UTC").tz_convert(getattr(zone, "key", None) or zone)


def _sparse(values: np.ndarray, fill: Any) -> ExtensionArray:
    return arrays.SparseArray(values, fill_value=fill)


TABLES = {
    "frame": Codec(pd.DataFrame, _frame_parts, _frame),
    "series": Codec(pd.Series, lambda each: (_values(each), each.index, each.name), _series),
    "multi index": Codec(
        pd.MultiIndex,
        lambda index: (list(index.levels), list(index.codes), list(index.names)),
        _multi_index,
    ),
    "index": Codec(pd.Index, _index_parts, _index),
    "categorical": Codec(
        pd.Categorical,
        lambda values: (values.codes, values.categories, bool(values.ordered)),
        pd.Categorical.from_codes,
    ),
    "masked": Codec((arrays.IntegerArray, *_MASKED.values()), _masked_parts, _masked),
    "text": Codec((arrays.StringArray, arrays.ArrowStringArray), _text_parts, _text),
    "zoned": Codec(
        arrays.DatetimeArray, lambda values: (values.tz_convert(None).to_numpy(), values.tz), _zoned
    ),
    "periods": Codec(
        arrays.PeriodArray,
        lambda values: (values.asi8, values.dtype.name),
        lambda ordinals, dtype: arrays.PeriodArray(ordinals, pd.PeriodDtype(dtype), copy=True),
    ),
    "intervals": Codec(
        arrays.IntervalArray,
        lambda values: (values.left, values.right, values.closed),
        arrays.IntervalArray.from_arrays,
    ),
    "sparse": Codec(arrays.SparseArray, lambda each: (each.to_dense(), each.fill_value), _sparse),
}
