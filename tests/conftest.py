import collections
import contextlib
import functools
import http.server
import os
import re
import sys
import threading
from pathlib import Path

import jax
import matplotlib
import pytest

from rankjax.datasets import download
from rankjax.frozen import Frozen
from rankjax.preference.predictors.general import LabelledFunction
from rankjax.runtime import computing, programs
from rankjax.runtime.tracing import Fingerprinted
from rankjax.storage import schema

# Most of the suite's time is compilation, which this halves. Set XLA_FLAGS to test without it.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
)
matplotlib.use("Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")

_compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **details: (
        _compilations.append(details.get("fun_name"))
        if event == "/jax/core/compile/jaxpr_to_mlir_module_duration"
        else None
    )
)


_results = collections.deque(maxlen=50)


def _noted(cls, *args, **named):
    _results.append(object.__new__(cls))
    return _results[-1]


Frozen.__new__ = staticmethod(_noted)


def _unsavable(value, seen):
    """Yield the library's classes and functions in a result that have no place in a file."""
    # No public call takes a predictor, so no file needs to hold one.
    if id(value) in seen or isinstance(value, Fingerprinted | LabelledFunction | str):
        return
    seen[id(value)] = value  # holding it keeps its id taken
    parts, made_by = (), value.func if isinstance(value, functools.partial) else value
    if kind := schema.kind_of(type(value)):
        parts = schema.fields_of(kind, value).values()
    elif str(getattr(made_by, "__module__", "")).startswith("rankjax."):
        yield f"{made_by.__module__}.{getattr(made_by, '__name__', type(value).__name__)}"
    elif isinstance(value, dict | tuple | list):
        parts = value.values() if isinstance(value, dict) else value
    for part in parts:
        yield from _unsavable(part, seen)


def _is_whole(result):
    """A constructor that refused its input leaves an object without its fields."""
    return all(hasattr(result, name) for name in schema.attributes(type(result)))


@pytest.fixture(autouse=True)
def every_result_can_be_saved():
    """Whatever any test fits is checked, so that no rare option holds an unlisted class."""
    yield
    made = [each for each in _results if schema.kind_of(type(each)) and _is_whole(each)]
    _results.clear()
    unlisted = set(_unsavable(made, {}))
    assert not unlisted, "List these in rankjax/storage/schema.toml"


@pytest.fixture(scope="session")
def data_dir():
    """The folder of reference data. CI sets RANKJAX_REQUIRE_DATA, so that a skip fails."""
    folder = os.environ.get("RANKJAX_DATA")
    if folder and (Path(folder) / "eurobarometer_55_2.csv").is_file():
        return Path(folder)
    reason = "needs the reference data: set RANKJAX_DATA to its folder"
    if os.environ.get("RANKJAX_REQUIRE_DATA"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(autouse=True)
def no_figures_left_open():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="module")
def optimised():
    """Compile as users do, for a module whose time goes into arithmetic."""
    options = (programs._cpu_options() or {}) | {"xla_backend_optimization_level": 3}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(programs, "_cpu_options", lambda: options)
        yield


@pytest.fixture
def x64():
    """Double precision for tests that call kernels directly."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations():
    """`with compilations() as names:` lists the programs compiled inside the block."""

    @contextlib.contextmanager
    def record():
        start, names = len(_compilations), []
        yield names
        names.extend(_compilations[start:])

    return record


@pytest.fixture
def cuda_programs(monkeypatch):
    """Lower for CUDA each program that a fit launches, and list the programs' names."""
    launch, names = computing.Runtime.launch, []

    def checked(self, fn, /, *args, **static):
        program = jax.jit(functools.partial(fn, **static))
        module = jax.export.export(program, platforms=["cuda"])(*args).mlir_module()
        assert not re.search(
            r"custom_call @\w*(callback|lapack)|stablehlo\.(send|recv|\w+feed)", module
        )
        names.append(getattr(static.get("fn", fn), "__name__", ""))
        return launch(self, fn, *args, **static)

    monkeypatch.setattr(computing.Runtime, "launch", checked)
    return names


@pytest.fixture
def download_server(data_dir, tmp_path, monkeypatch):
    """Serve the published files on loopback to loaders that have no RANKJAX_DATA."""

    class Requests(list):
        stand_in = None  # a file to serve in place of any that is asked for

    requests = Requests()

    class Handler(http.server.SimpleHTTPRequestHandler):
        def translate_path(self, path):
            requests.append(path)
            return str(requests.stand_in or data_dir / "upstream" / path.rsplit("/", 1)[-1])

        def log_message(self, *args):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(download, "BASE_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.delenv("RANKJAX_DATA")
        monkeypatch.setenv("RANKJAX_CACHE", str(tmp_path))
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield requests
        server.shutdown()
