"""Faulty files, failed writes, and fits that need a user's own code."""

import dataclasses
import io
import json
import os
import pickle
import tracemalloc
import zipfile

import jax
import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.storage import archive
from tests.stored import cases
from tests.stored.later_cases import Sharpened
from tests.stored.record import FOLDER, VERSION


@pytest.fixture
def path(tmp_path):
    rj.save(rj.datasets.simulated_survey(20), tmp_path / "data.rankjax")
    return tmp_path / "data.rankjax"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as file:
        members = {each: file.read(each) for each in file.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for each, content in (members | {name: change(members[name])}).items():
            file.writestr(each, content)


def npy(array=None, **header):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, header) if header else np.save(file, array)
    return file.getvalue()


def test_a_file_cut_anywhere_is_called_truncated(path):
    whole = path.read_bytes()
    for length in [0, 2, *range(5, len(whole), 97), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(rj.DataError, match="truncated"):
            rj.load(path)


def test_a_changed_byte_is_noticed_or_changes_nothing(path):
    whole, refused = path.read_bytes(), 0
    data = rj.load(path)
    for at in range(0, len(whole), 13):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        try:
            found = rj.load(path)
        except rj.DataError:
            refused += 1
        else:
            assert found.ranks.equals(data.ranks) and found.covariates.equals(data.covariates)
    assert refused > len(whole) / 13 / 2


def test_other_files_are_named_as_such(tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps({}))
    np.savez(tmp_path / "arrays.npz", np.ones(2))
    said = {"table.csv": "read_table", "fit.pickle": "pickle.load", "arrays.npz": "save wrote"}
    for name, message in (said | {"absent": "cannot be read", ".": "not a file"}).items():
        with pytest.raises(rj.DataError, match=message):
            rj.load(tmp_path / name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version":2', b'"version":3', "format version 3.*newer.*upgrade"),
        (b'"rankings"', b'"os.getcwd"', "kind 'os.getcwd'.*newer"),
        (b'"covariates"', b'"__class__"', "field '__class__'.*newer"),
        (b'"frame"', b'"cube"', "type 'cube'.*newer"),
        (b'["ref",0]', b'["ref",9999]', "damaged"),
        (b'"root":', b'"root":' + b"[" * 10**5, "damaged"),
    ],
    ids=["version", "kind", "field", "type", "reference", "depth"],
)
def test_what_this_release_does_not_know_is_refused(path, old, new, message):
    rewrite(path, "rankjax.json", lambda text: text.replace(old, new))
    with pytest.raises(rj.DataError, match=message):
        rj.load(path)


def test_a_field_that_a_file_lacks_takes_its_default(path):
    def without_notes(text):
        document = json.loads(text)
        del document["objects"][-1][2]["notes"]
        return json.dumps(document)

    rewrite(path, "rankjax.json", without_notes)
    assert rj.load(path).notes == ()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: npy(np.zeros(10**7)), "too large"),
        (lambda: npy(descr="<f8", fortran_order=False, shape=(10**11,)), "damaged"),
        (lambda: npy(np.array([{}])), "damaged"),
    ],
    ids=["swells", "huge header", "pickled"],
)
def test_a_bad_array_is_refused_before_it_takes_memory(path, content, message):
    rewrite(path, "0.npy", lambda _: content())
    tracemalloc.start()
    try:
        with pytest.raises(rj.DataError, match=message):
            rj.load(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_the_limits_hold_both_ways_and_let_constant_data_through(path, monkeypatch):
    monkeypatch.setattr(archive, "_ALLOWANCE", 1_000)
    rj.save(np.zeros(10**5), path)
    assert len(rj.load(path)) == 10**5
    monkeypatch.setattr(archive, "MAX_SAVED_BYTES", 10**5)
    for call in (lambda: rj.load(path), lambda: rj.save(np.zeros(10**5), path)):
        with pytest.raises(rj.DataError, match=r"too large.*100,000"):
            call()


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch, fault):
    def fail(*args, **named):
        raise fault

    before = path.read_bytes()
    monkeypatch.setattr(archive.npy, "write_array", fail)
    with pytest.raises(rj.DataError if isinstance(fault, OSError) else KeyboardInterrupt):
        rj.save(np.ones(3), path)
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


def test_saving_again_gives_the_same_bytes_and_keeps_the_permissions(path):
    path.chmod(0o600)
    before = path.read_bytes(), path.stat().st_mode
    rj.save(rj.datasets.simulated_survey(20), path)
    assert (path.read_bytes(), path.stat().st_mode) == before


def test_what_cannot_be_saved_is_named(path):
    frame = pd.DataFrame({"a": [1, 2], "b": [2, 1], "shape": [object(), None]})
    with pytest.raises(rj.DataError, match=r"object.*column 'shape'.*astype\(str\)"):
        rj.save(rj.Rankings.from_ranks(frame, ["a", "b"]), path)
    with pytest.raises(rj.DataError, match="result first"):
        rj.save(path, frame)
    with pytest.raises(rj.DataError, match="cannot be written"):
        rj.save(1, path.parent / "absent" / "x.rankjax")


def test_a_formulas_python_is_not_run_by_a_loaded_fit(path, capsys):
    formula = "I(q0 + (print('ran') or 0))"
    fit = rj.optimal_scoring(cases.survey(), f"a ~ {formula} + sex")
    rj.save(fit, path)
    assert "ran" in capsys.readouterr().out
    loaded = rj.load(path)
    np.testing.assert_allclose(loaded.predict(cases.survey()), fit.predict())
    with pytest.raises(rj.DataError, match="does not run"):
        loaded.predict({"q0": [0.123], "sex": ["f"]})
    assert not capsys.readouterr().out


def test_a_family_is_asked_for_where_it_is_needed_and_checked(path):
    class Other(Sharpened):
        def log_prob(self, utility, ranks, extra):
            return super().log_prob(1.01 * utility, ranks, extra)

    fit = rj.fit_model(cases.rankings(), "sex", model=Sharpened())
    rj.save(fit, path)
    rj.save(rj.load(path), path)  # the gap survives being saved again
    bare = rj.load(path)
    assert bare.summary() == fit.summary() and bare.plot().axes
    pd.testing.assert_frame_equal(bare.worths(), fit.worths())
    for call in (bare.predict, bare.simulate, lambda: bare.standard_errors("sandwich")):
        with pytest.raises(rj.DataError, match=r"load\(path, model="):
            call()
    whole = rj.load(path, model=Sharpened())
    np.testing.assert_allclose(whole.standard_errors("sandwich"), fit.standard_errors("sandwich"))
    np.testing.assert_allclose(whole.predict(), fit.predict())
    with pytest.raises(rj.DataError, match="not the one that was fitted"):
        rj.load(path, model=Other())
    with pytest.raises(rj.DataError, match="not fitted with a loglik="):
        rj.load(path, loglik=cases.normal)


def test_a_loglik_is_asked_for_where_it_is_needed_and_checked():
    path = FOLDER / VERSION / "custom.rankjax"
    with pytest.raises(rj.DataError, match=r"load\(path, loglik="):
        rj.load(path)["result"].standard_errors("sandwich")
    values = cases.survey()["q0"]
    errors = rj.load(path, loglik=cases.normal)["result"].standard_errors("sandwich")
    assert errors["mean"] == pytest.approx(values.std(ddof=0) / len(values) ** 0.5)
    with pytest.raises(rj.DataError, match="not the one that was fitted"):
        rj.load(path, loglik=lambda params, row: cases.normal(params, row) - row["q1"] ** 2)


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Location:
    mean: float

    def misfit(self, value):
        return (value - self.mean) ** 2


def test_parameters_of_a_users_own_class_and_sandwich_errors_that_waited(path):
    def loglik(params, value):
        return -params.misfit(value)

    values = cases.survey()["q0"].to_numpy()
    rj.save(rj.fit_custom(loglik, Location(0.0), values, errors="sandwich"), path)
    bare = rj.load(path)
    assert bare.tree.mean == pytest.approx(values.mean())
    assert bare.se.item() == pytest.approx(values.std() / len(values) ** 0.5)
    assert isinstance(rj.load(path, loglik=loglik, init=Location(0.0)).tree, Location)
    with pytest.raises(rj.DataError, match="init="):
        rj.load(path, loglik=loglik)
