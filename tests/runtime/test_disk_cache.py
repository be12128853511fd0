import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rankjax as rj
from rankjax import sources
from rankjax.datasets.download import local_table
from rankjax.kernels.rank_sums import mid_ranks
from rankjax.runtime import disk_cache, programs
from rankjax.runtime.computing import compute
from rankjax.runtime.program_names import lasting_name
from rankjax.runtime.tracing import Fingerprinted, fingerprint

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RANKJAX_CACHE", str(tmp_path))
    return tmp_path / "compiled"


@pytest.fixture
def fresh_run(folder, monkeypatch, compilations):
    """Run a program as a new process would, and say whether it had to be lowered."""

    def run(fn, values):
        for kept in ("_of_library", "_of_users"):
            monkeypatch.setattr(programs, kept, type(programs._of_users)())
        with disk_cache.cache_enabled(), compute() as runtime, compilations() as names:
            found = runtime.run(fn, values)
        return found.tolist(), bool(names)

    return run


def test_a_stored_program_is_not_lowered_again_and_a_truncated_one_is_replaced(fresh_run, folder):
    values = np.array([5.0, 1.0, 5.0])
    assert fresh_run(mid_ranks, values) == ([2.5, 1, 2.5], True)
    assert fresh_run(mid_ranks, values) == ([2.5, 1, 2.5], False)
    for entry in folder.iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert fresh_run(mid_ranks, values) == ([2.5, 1, 2.5], True)  # a warning would be an error
    assert fresh_run(mid_ranks, values) == ([2.5, 1, 2.5], False)


def test_other_shapes_and_other_source_get_other_programs(fresh_run, monkeypatch):
    fresh_run(mid_ranks, np.arange(3.0))
    assert fresh_run(mid_ranks, np.arange(2.0)) == ([1, 2], True)
    monkeypatch.setattr(disk_cache, "_software", lambda: "edited")
    assert fresh_run(mid_ranks, np.arange(2.0)) == ([1, 2], True)
    assert fresh_run(mid_ranks, np.arange(2.0)) == ([1, 2], False)


def test_a_users_function_is_stored_only_under_what_it_computes(fresh_run):
    state, ones = {}, np.ones(1)

    def scaled(values):
        return values * state["factor"]

    for factor, lowered in ((2.0, True), (3.0, True), (2.0, False)):
        state["factor"] = factor
        assert fresh_run(scaled, ones) == ([factor], True)
        known = Fingerprinted(scaled, fingerprint(scaled, ones))
        assert fresh_run(known, ones) == ([factor], lowered)


def test_a_stored_program_is_known_by_its_derivative_rule(fresh_run):
    def slope(factor):
        f = jax.custom_jvp(jnp.sin)
        f.defjvps(lambda tangent, *_: factor * tangent)
        return Fingerprinted(jax.grad(lambda x: f(x).sum()), fingerprint(f, np.ones(1)))

    for factor, lowered in ((2.0, True), (3.0, True), (2.0, False)):
        assert fresh_run(slope(factor), np.ones(1)) == ([factor], lowered)


def test_after_an_edit_of_the_source_nothing_is_read_or_stored(fresh_run, folder, monkeypatch):
    module = folder.with_name("module.py")
    module.touch()
    monkeypatch.setattr(disk_cache, "_sources", lambda: [module])
    monkeypatch.setattr(disk_cache, "_software", lambda: "as it was")
    monkeypatch.setattr(sources, "_IMPORTED_AT", time.time())
    assert [fresh_run(mid_ranks, np.arange(2.0))[1] for _ in range(2)] == [True, False]
    while module.stat().st_ctime <= sources._IMPORTED_AT:  # the file system's clock is coarse
        module.write_text("edited")
        os.utime(module, (0, 0))  # as a copy that keeps its date
    assert fresh_run(mid_ranks, np.arange(2.0)) == ([1, 2], True)
    assert fresh_run(mid_ranks, np.arange(3.0)) == ([1, 2, 3], True)
    assert len(list(folder.glob("*.program"))) == 1


@pytest.mark.slow
def test_a_module_corrected_after_its_import_leaves_no_wrong_program(folder, tmp_path):
    code = """
import pathlib, sys, time, rankjax as rj
if len(sys.argv) > 1:
    module = pathlib.Path(rj.kernels.rank_sums.__file__)
    assert module.is_relative_to(pathlib.Path.cwd())
    time.sleep(0.1)
    module.write_text(module.read_text("utf-8").partition("# mistake")[0], "utf-8")
    time.sleep(0.1)
rj.enable_compilation_cache()
print(rj.friedman({"a": [1, 1, 1, 3], "b": [2, 2, 3, 1], "c": [3, 3, 2, 2]}).statistic)
"""
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(rj.__file__).parent, tmp_path / "rankjax", ignore=ignore)
    with open(copy / "kernels" / "rank_sums.py", "a") as file:
        file.write("# mistake\nright = mid_ranks\n")
        file.write("def mid_ranks(values):\n    return right(values.at[0].add(1.5))\n")
    wrong, right = (
        float(subprocess.check_output([sys.executable, "-B", "-c", code, *edit], cwd=tmp_path))
        for edit in (["edit"], [])
    )
    assert (wrong, right) == pytest.approx((1.5, 2))  # the rank sums are 9, 6, 9 and 6, 8, 10


def test_a_tilde_means_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("RANKJAX_CACHE", "~/named")
    monkeypatch.setenv("RANKJAX_DATA", "~/given")
    with disk_cache.cache_enabled():
        assert Path(rj.enable_compilation_cache(Path("~/given"))) == tmp_path / "home" / "given"
    assert os.listdir() == ["home"] and sorted(os.listdir("home")) == ["given", "named"]
    Path("home/given/table.csv").write_text("x\n7\n")
    assert local_table("table.csv")["x"].tolist() == [7]


def test_names_tell_apart_what_python_calls_equal():
    values = [1, 1.0, True, (1,), [1], ((1,),), "1", np.float32(1), (1, (2,)), ((1, 2),)]
    assert len({lasting_name(value).text for value in values}) == len(values)
    assert lasting_name((1, jnp.sin)).text is None


@pytest.mark.slow
def test_a_stored_fit_that_needs_lapack_runs_in_a_new_process(folder):
    code = """
import jax, sys, rankjax as rj
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, _, **__: events.append(event))
rj.enable_compilation_cache()
print(rj.fit_plackett_luce(rj.datasets.simulated_survey(60)).se.tolist())
print(sum("mlir" in event for event in events))
assert "scipy.linalg" not in sys.modules
import scipy.linalg.cython_lapack
assert scipy.linalg.cython_lapack and scipy.linalg.inv([[2.0]]) == 0.5
"""
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    first, second = (subprocess.check_output(command, text=True).splitlines() for _ in range(2))
    assert first[0] == second[0] and int(first[1]) > 0 and int(second[1]) == 0


@posix
def test_the_folder_is_private_and_a_shared_one_is_warned_of(folder):
    with disk_cache.cache_enabled():
        assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    with pytest.warns(rj.DataWarning, match="Other users can write"), disk_cache.cache_enabled():
        pass


def test_a_truncated_entry_of_jaxs_own_cache_is_replaced(fresh_run, folder):
    assert fresh_run(lambda values: values + 1, np.ones(1))[0] == [2]
    entries = list(folder.glob("*lambda*-cache"))
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert fresh_run(lambda values: values + 1, np.ones(1))[0] == [2]
    assert max(entry.stat().st_size for entry in entries if entry.exists()) > 100
