"""Single values that JSON lacks, each as a tag and a few plain parts."""

import datetime as dt
import decimal
import fractions
import pathlib
import uuid
import zoneinfo
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Codec(NamedTuple):
    """How one type is taken apart into storable values, and put together from them."""

    kind: Any
    parts: Callable[[Any], tuple[Any, ...]]
    rebuild: Callable[..., Any]


def _zone_parts(zone: dt.tzinfo) -> tuple[str | float]:
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo, pytz
    if name:
        return (name,)
    if (offset := zone.utcoffset(None)) is not None:
        return (offset.total_seconds(),)
    file = getattr(zone, "_filename", "").replace("\\", "/")  # dateutil
    name = file.rpartition("zoneinfo/")[2]
    if name not in zoneinfo.available_timezones():
        raise TypeError("a time zone without a name")
    return (name,)


def _zone(name: str | float) -> dt.tzinfo:
    if isinstance(name, str):
        return zoneinfo.ZoneInfo(name)
    return dt.timezone(dt.timedelta(seconds=name))


def _numpy_parts(value: np.generic) -> tuple[str, bytes]:
    if value.dtype.kind == "V":
        raise TypeError("a structured value")
    return value.dtype.str, value.tobytes()


def _timestamp(moment: np.datetime64, zone: dt.tzinfo | None) -> pd.Timestamp:
    stamp = pd.Timestamp(moment)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)


def _clock(value: dt.time | dt.datetime) -> tuple[str, dt.tzinfo | None, int]:
    return value.replace(tzinfo=None).isoformat(), value.tzinfo, value.fold


def _from_clock(kind: type[dt.time] | type[dt.datetime]) -> Callable[..., Any]:
    return lambda text, zone, fold: kind.fromisoformat(text).replace(tzinfo=zone, fold=fold)


def _text(value: object) -> tuple[str]:
    return (str(value),)


# A subclass stands before its base.
LABELS = {
    "na": Codec(type(pd.NA), lambda _: (), lambda: pd.NA),
    "nat": Codec(type(pd.NaT), lambda _: (), lambda: pd.NaT),
    "number": Codec(np.generic, _numpy_parts, lambda dtype, raw: np.frombuffer(raw, dtype)[0]),
    "float": Codec(float, _text, float),
    "complex": Codec(complex, _text, complex),
    "bytes": Codec(bytes, lambda value: (value.hex(),), bytes.fromhex),
    "decimal": Codec(decimal.Decimal, _text, decimal.Decimal),
    "fraction": Codec(
        fractions.Fraction,
        lambda value: value.as_integer_ratio(),
        lambda top, bottom: fractions.Fraction(top, bottom),
    ),
    "uuid": Codec(uuid.UUID, _text, uuid.UUID),
    "path": Codec(pathlib.PurePath, lambda value: (value.as_posix(),), pathlib.Path),
    "range": Codec(range, lambda value: (value.start, value.stop, value.step), range),
    "slice": Codec(slice, lambda value: (value.start, value.stop, value.step), slice),
    "timestamp": Codec(pd.Timestamp, lambda value: (value.asm8, value.tz), _timestamp),
    "duration": Codec(pd.Timedelta, lambda value: (value.asm8,), pd.Timedelta),
    "period": Codec(
        pd.Period,
        lambda value: (value.ordinal, value.freqstr),
        lambda ordinal, unit: pd.Period(ordinal=ordinal, freq=unit),
    ),
    "interval": Codec(pd.Interval, lambda span: (span.left, span.right, span.closed), pd.Interval),
    "datetime": Codec(dt.datetime, _clock, _from_clock(dt.datetime)),
    "time": Codec(dt.time, _clock, _from_clock(dt.time)),
    "date": Codec(dt.date, _text, dt.date.fromisoformat),
    "timedelta": Codec(
        dt.timedelta, lambda span: (span.days, span.seconds, span.microseconds), dt.timedelta
    ),
    "zone": Codec(dt.tzinfo, _zone_parts, _zone),
}
