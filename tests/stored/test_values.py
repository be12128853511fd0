"""Tables and labels of every type come back from a file as they went in."""

import collections
import datetime as dt
import decimal
import fractions
import subprocess
import sys
import uuid
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import rankjax as rj

MOMENTS = pd.to_datetime(["2024-10-27 00:30", "2024-10-27 01:30", None], utc=True)
LABELS = [
    *(
        None,
        pd.NA,
        pd.NaT,
        np.nan,
        -np.inf,
        True,
        1,
        1.0,
        "1",
        2**70,
        b"\0\xff",
        1 - 2j,
        "\ud800\0é",
    ),
    *((1, ("a", None)), (), frozenset({1, 2}), range(3), np.float32(0.1), np.bool_(True)),
    *(
        decimal.Decimal("1.10"),
        fractions.Fraction(1, 3),
        uuid.UUID(int=5),
        np.datetime64("2020-01"),
    ),
    *(dt.date(2020, 2, 29), dt.time(1, 2, 3, 4), dt.timedelta(-1, 5, 7), pd.Timedelta(1)),
    dt.datetime(2024, 10, 27, 2, 30, fold=1, tzinfo=zoneinfo.ZoneInfo("Europe/Paris")),
    *(pd.Timestamp("2020-01-01 00:00:00.000000001"), MOMENTS[1].tz_convert("Europe/Paris")),
    *(pd.Period("2020Q3"), pd.Interval(0, 1.5, "left")),
]
COLUMNS = {
    **{
        name: np.array([1, 0, 2], name)
        for name in ("?", "u1", "i8", "f4", "c16", "M8[s]", "m8[ms]")
    },
    **{name: pd.array([1, None, 0], name) for name in ("boolean", "UInt8", "Int64", "Float32")},
    "large integers": pd.array([2**62 + 1, None, 0], "Int64"),
    "text": pd.Series(["a", None, ""]).array,
    "nullable text": pd.array(["a", None, ""], "string"),
    "text as objects": pd.Index(["a", None, "a\0b"], dtype=object),
    "mixed": pd.Index([1, "1", (1, 2)], dtype=object),
    "ordered": pd.Categorical(["low", None, "high"], ["low", "unused", "high"], ordered=True),
    "cut": pd.cut([1, 5, np.nan], [0, 2, 9]),
    "categories of dates": pd.Categorical(MOMENTS),
    "zoned": MOMENTS.tz_convert("Europe/Paris"),
    "offset": MOMENTS.tz_convert(dt.timezone(dt.timedelta(hours=5.5))).as_unit("ms"),
    "periods": pd.PeriodIndex(["2020-01", None, "2021-03"], freq="M"),
    "intervals": pd.IntervalIndex.from_breaks([0, 1, 2, 4], closed="left"),
    "sparse": pd.arrays.SparseArray([0, 0, 3]),
}
INDEXES = [
    *(pd.Index(each, dtype=each.dtype, name=("a", 1)) for each in map(pd.Series, COLUMNS.values())),
    pd.RangeIndex(9, 0, -3, name="row"),
    pd.date_range("2020-01-01", periods=3, freq="D"),
    pd.Index([(1, 2), (1, 3), (2, 2)], tupleize_cols=False),
    pd.MultiIndex.from_arrays([COLUMNS["ordered"], COLUMNS["mixed"], [2, np.nan, 1]]),
]


@pytest.fixture
def again(tmp_path):
    def saved_and_loaded(value):
        rj.save(value, tmp_path / "value.rankjax")
        return rj.load(tmp_path / "value.rankjax")

    return saved_and_loaded


def test_labels_keep_their_value_and_type(again):
    column = pd.Series(np.fromiter(LABELS, object))
    for found in (again(LABELS), again(column).tolist()):
        assert [(type(each), repr(each)) for each in found] == [(type(v), repr(v)) for v in LABELS]


@pytest.mark.parametrize("rows", [3, 0])
def test_columns_of_every_type(again, rows):
    frame = pd.DataFrame(COLUMNS).iloc[:rows]
    frame = pd.concat([frame, frame[["text"]]], axis=1).set_axis([5, 5, "x"][:rows])
    for table in (frame, frame[[]], frame[["f4", "f4"]]):
        pd.testing.assert_frame_equal(again(table), table, check_exact=True, check_index_type=True)


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_indexes_of_every_type(again, index):
    frame = pd.DataFrame(np.eye(3), index, index)
    pd.testing.assert_frame_equal(
        again(frame), frame, check_index_type=True, check_column_type=True
    )
    pd.testing.assert_series_equal(again(frame.iloc[:, 0]), frame.iloc[:, 0])


def test_a_zone_of_another_library_keeps_its_rules(again):
    found = again(MOMENTS.tz_convert(tz.gettz("Europe/Paris")))
    assert str(found.tz) == "Europe/Paris" and (found[:2] == MOMENTS[:2]).all()


def test_arrow_columns_are_saved_as_their_plain_equals_and_load_without_pyarrow(tmp_path):
    arrow = pytest.importorskip("pyarrow")
    columns = {"n": [2**62 + 1, None], "x": [1.0, None], "s": ["a", None], "b": [True, None]}
    table = arrow.table(columns | {"c": arrow.array(["u", None]).dictionary_encode()})
    frame = table.to_pandas(types_mapper=pd.ArrowDtype).assign(text=["p", "q"])
    rj.save(frame, tmp_path / "t.rankjax")
    code = f"""
import sys
class Absent:
    def find_spec(name, *_):
        if name == "pyarrow":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent)
import rankjax as rj
frame = rj.load({str(tmp_path / "t.rankjax")!r})
assert [str(each) for each in frame.dtypes[:5]] == "Int64 Float64 string boolean category".split()
assert [frame[name][0] for name in frame] == [2**62 + 1, 1.0, "a", True, "u", "p"]
assert frame.iloc[1, :5].isna().all() and "jax" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_containers_and_shared_objects(again):
    data, point = rj.datasets.simulated_survey(20), collections.namedtuple("Point", "x y")(1, [2])
    ordered = collections.OrderedDict(b=np.zeros((2, 0)), a=np.array(["x", "yz"]), c=np.array(2.0))
    found = again({(1, "a"): data, None: [data, point], 2.5: ordered})
    assert found[1, "a"] is found[None][0] and found[None][1].y == [2]
    assert repr(found[2.5]) == repr(ordered)
    pd.testing.assert_frame_equal(found[1, "a"].covariates, data.covariates)
