"""Results that earlier releases pickled, which must open and work as they did."""

import copy
import importlib
import lzma
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from tests.stored.cases import read
from tests.stored.store import numbers


def stored(ending):
    """List the cases of each file that this pandas can open."""
    found = []
    for path in sorted(Path(__file__).parent.glob(f"*.{ending}.xz")):
        if int(re.search(r"pandas-(\d+)", path.name)[1]) <= int(pd.__version__.split(".")[0]):
            with lzma.open(path) as file:
                cases = pickle.load(file).items()
            found += [pytest.param(*parts, id=f"{path.name} {name}") for name, parts in cases]
    return found


def test_there_are_stored_releases():
    assert {path.suffixes[-2] for path in Path(__file__).parent.glob("*.xz")} == {
        ".pickle",
        ".used",
    }


@pytest.mark.parametrize(("data", "expected"), stored("pickle"))
def test_each_kind_opens_whole(data, expected):
    result = pickle.loads(data)
    np.testing.assert_allclose(numbers(result), expected, rtol=1e-6, atol=1e-9)
    assert "\n" in repr(result)


@pytest.mark.parametrize(("fresh", "used", "readings"), stored("used"))
def test_lazy_methods_give_what_they_gave(fresh, used, readings, tmp_path):
    result = pickle.loads(fresh)
    rj.save(result, tmp_path / "old.rankjax")
    for each in (result, pickle.loads(used), pickle.loads(pickle.dumps(copy.copy(result)))):
        for name, expected in readings.items():
            np.testing.assert_allclose(read(each, name), expected, 1e-5, 1e-7, err_msg=name)
    assert repr(rj.load(tmp_path / "old.rankjax")) == repr(result)


def test_an_old_design_knows_that_it_is_a_bootstrap():
    saved = rj.load(Path(__file__).parent / "0.2.0" / "raked-bootstrap.rankjax")["result"]
    used = [each.values[0] for each in stored("used") if each.id.endswith("raked bootstrap")]
    assert all(each._weighting.replication.bootstrap for each in (saved, *map(pickle.loads, used)))


def test_old_results_keep_the_degrees_of_freedom_of_few_clusters():
    pickles = [each.values[0] for each in stored("used") if "0.2.0" in each.id]
    if not pickles:
        pytest.skip("pandas cannot open the pickles of a later pandas")
    held = [vars(pickle.loads(data)) for data in pickles if b"inference.support" in data]
    assert any(own.get("_degrees") for own in held)
    assert not any("_support" in own for own in held)


def test_an_old_pickle_needs_no_import_and_a_new_one_no_migration(tmp_path):
    cases = [
        each.values[0] for each in stored("pickle") if re.search(r"0\.1\.0.*Friedman", each.id)
    ]
    if not cases:
        pytest.skip("pandas cannot open the pickles of a later pandas")
    code = (
        "import pickle, sys; pickle.load(sys.stdin.buffer); print('rankjax.legacy' in sys.modules)"
    )
    for data, migrated in ((cases[0], b"True"), (pickle.dumps(pickle.loads(cases[0])), b"False")):
        assert subprocess.check_output([sys.executable, "-c", code], input=data).strip() == migrated


def test_every_class_that_a_pickle_of_0_2_0_can_name_is_found():
    for place in (Path(__file__).parent / "classes-0.2.0.txt").read_text().split():
        module, _, name = place.rpartition(".")
        assert isinstance(getattr(importlib.import_module(f"rankjax.{module}"), name), type), place
