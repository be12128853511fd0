import io
import os
import platform
import subprocess
import sys
import threading
import time
import types
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rankjax as rj
from rankjax.errors import ignoring
from rankjax.runtime import computing, programs, progress
from rankjax.runtime.computing import ComputeChoice, bucket, compute, current_choice


def shifted(item, offset, *, power):
    return item**power + offset


@pytest.mark.slow
def test_importing_and_fitting_change_no_global_setting():
    code = """
import sys, rankjax as rj
assert "jax" not in sys.modules and "pandas" not in sys.modules
import jax
before = dict(jax.config.values)
rj.friedman({"a": [1, 2, 1], "b": [2, 1, 3], "c": [3, 3, 2]})
assert dict(jax.config.values) == before
assert jax.numpy.ones(1).dtype == "float32"
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_precision_nests_and_is_restored():
    with rj.using(precision="float32"):
        with compute():
            assert jnp.ones(1).dtype == jnp.float32
        with compute(precision="float64"):
            assert jnp.ones(1).dtype == jnp.float64
    with compute() as run:
        assert run.dtype == np.float64


@pytest.mark.parametrize("options", [{}, {"vectorize": True}, {"steady": True}])
@pytest.mark.parametrize("memory", [30, 10**6])
def test_map_gives_every_item_in_order_and_in_double_precision(options, memory):
    items = np.arange(11) + 1e-10
    with rj.using(memory=memory), compute() as run:
        found = run.map(shifted, items, 0.5, item_bytes=10, power=2, **options)
    np.testing.assert_allclose(found, items**2 + 0.5, rtol=1e-15)


def test_steady_batches_of_any_length_share_a_program(compilations):
    with compute() as run:
        run.map(shifted, np.ones(3), 1.0, item_bytes=8, steady=True, power=3)
        with compilations() as names:
            run.map(shifted, np.ones(40), 1.0, item_bytes=8, steady=True, power=3)
    assert names == []


def test_buckets_are_few_and_waste_at_most_a_half():
    sizes = np.arange(8, 5000)
    buckets = np.array([bucket(int(size)) for size in sizes])
    assert ((buckets >= sizes) & (buckets <= 1.5 * sizes)).all()
    assert len(set(buckets)) == 20


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without accelerators")
@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("gpu", "no GPU.*'gpu' extra"),
        ("tpu", "no TPU.*'tpu' extra"),
        ("cpu:99", "no device 'cpu:99'"),
        ("abacus", "not known"),
        (3.5, "not a device"),
    ],
)
def test_an_absent_device_is_named(device, message, monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Linux")
    with pytest.raises(rj.DeviceError, match=message):
        rj.fit_pattern(rj.datasets.simulated_survey(50), device=device)


@pytest.mark.parametrize("options", [{"precision": "half"}, {"memory": 0}])
def test_bad_settings_are_refused(options):
    with pytest.raises(rj.DataError, match=next(iter(options))), rj.using(**options):
        pass


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without accelerators")
@pytest.mark.parametrize(("system", "advice"), [("Darwin", "none on macOS"), ("Windows", "WSL")])
def test_the_gpu_extra_is_advised_only_where_it_works(system, advice, monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: system)
    with pytest.raises(rj.DeviceError, match=advice) as raised, rj.using(device="gpu"):
        pass
    assert "extra" not in str(raised.value)


def test_a_tpu_computes_in_single_precision_unless_asked(monkeypatch):
    monkeypatch.setattr(computing, "default_device", lambda: types.SimpleNamespace(platform="tpu"))
    monkeypatch.setattr(computing.Runtime, "_scope", lambda self: warnings.catch_warnings())
    with compute() as usual, compute(precision="float64") as asked:
        assert (usual.dtype, asked.dtype) == (np.float32, np.float64)


def test_a_choice_is_entered_again_and_survives_an_absent_device():
    with rj.using(precision="float32"), compute("cpu"):
        choice = current_choice()
    assert choice == ComputeChoice(("cpu:0",), "float32")
    with choice.compute() as again, choice.compute(precision="float64") as overruled:
        assert (again.dtype, overruled.dtype) == (np.float32, np.float64)
    with ComputeChoice(("gpu:63",), "float32").compute() as elsewhere:
        assert elsewhere.devices == (jax.devices()[0],) and elsewhere.dtype == np.float32


def outer_sines(item):
    square = jnp.sin(jnp.outer(item, item))
    return jnp.sort(square @ square).sum()  # a sort keeps XLA from fusing the square away


def test_a_vectorised_batch_keeps_to_the_budget_whatever_was_guessed(monkeypatch):
    items, used, launch = np.linspace(0, 1, 6400).reshape(64, 100), [], computing.Runtime.launch

    def measured(self, fn, /, *args, **static):
        used.append(programs.working_bytes(self._program(fn, args, static)))
        return launch(self, fn, *args, **static)

    monkeypatch.setattr(computing.Runtime, "launch", measured)
    with rj.using(memory=2**20), compute() as run:
        found = run.map(outer_sines, items, item_bytes=8, vectorize=True)
    assert 2**18 < max(used) <= 2**20  # one item's square takes 80 kB, and all of them 5 MB
    squares = np.sin(items[:, :, None] * items[:, None, :])
    np.testing.assert_allclose(found, (squares @ squares).sum((1, 2)))


@pytest.mark.skipif(not os.path.exists("/proc/self/maps"), reason="counts Linux's mappings")
def test_fresh_closures_are_released_and_evict_none_of_the_librarys_programs(
    monkeypatch, compilations
):
    monkeypatch.setattr(programs, "_KEPT_OF_USERS", 2)
    monkeypatch.setattr(programs, "_of_users", type(programs._of_users)())
    frame, mappings = {"a": [1, 2, 1], "b": [2, 1, 3], "c": [3, 3, 2]}, []
    rj.friedman(frame)
    with compute() as run:
        for step in range(24):
            assert run.run(lambda x, step=step: jnp.sum(x * step), np.ones(3)) == 3 * step
            with open("/proc/self/maps") as file:
                mappings.append(len(file.readlines()))
    assert mappings[-1] - mappings[3] < 20  # a program that is kept holds at least three
    with compilations() as names:
        rj.friedman(frame)
    assert names == []


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fit_after_a_fork_is_refused_unless_jax_had_not_started():
    code = """
import multiprocessing, jax, rankjax as rj
def test():
    return rj.friedman({"a": [1, 2, 1], "b": [2, 1, 3], "c": [3, 3, 2]}).statistic
def forked():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(test).get(120)
assert forked() == test()
forked()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "DeviceError" in done.stderr and "'spawn'" in done.stderr.strip().splitlines()[-1]


def test_ignoring_warnings_concerns_one_thread_and_leaves_the_filters_alone():
    inside, leave = threading.Event(), threading.Event()

    def quiet():
        with ignoring():
            warnings.warn("unheard", stacklevel=1)
            inside.set()
            leave.wait()

    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        before, other = list(warnings.filters), threading.Thread(target=quiet)
        with ignoring():  # entered first and left first, which catch_warnings cannot bear
            other.start()
            inside.wait()
        warnings.warn("heard", stacklevel=1)
        leave.set()
        other.join()
        assert warnings.filters == before
    assert [str(each.message) for each in seen] == ["heard"]


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_drawn_on_a_terminal_only_and_is_wiped(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.005)
    for step in progress.progress(range(4), "Draws"):
        deadline = time.monotonic() + (30 if terminal else 0.02)
        while step == 2 and "Draws 2/4" not in stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.005)
    drawn = stream.getvalue()
    assert "Draws 2/4  50%" in drawn and drawn.endswith("  \r") if terminal else drawn == ""


def test_a_fit_computes_later_errors_in_its_own_precision(monkeypatch):
    fit = rj.fit_custom(lambda mean, x: -((x - mean) ** 2), 0.0, np.arange(4), precision="float32")
    used, launch = set(), computing.Runtime.launch

    def noted(self, *args, **static):
        used.add(self.dtype)
        return launch(self, *args, **static)

    monkeypatch.setattr(computing.Runtime, "launch", noted)
    assert fit.standard_errors("sandwich").item() == pytest.approx(5**0.5 / 4, rel=1e-5)
    assert used == {np.dtype("float32")}
