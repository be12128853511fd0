"""The library works on, once any private name of JAX is gone."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import rankjax
from rankjax import jax_internals


def test_only_one_file_names_what_is_private():
    package = Path(rankjax.__file__).parent
    private = re.compile(r"jax\._src|\"_src\"|from jaxlib|jaxlib\.(?!__version__)")
    found = [x.name for x in package.rglob("*.py") if private.search(x.read_text(encoding="utf-8"))]
    assert found == ["jax_internals.py"]


def test_each_name_is_there_today_and_has_a_fallback(monkeypatch):
    assert not jax_internals.is_whole_cache_entry(b"damaged")
    assert not jax_internals.has_fixed_derivative(object())
    for name in "jax._src.compilation_cache", "jax._src.config", "jax._src.xla_bridge":
        monkeypatch.setitem(sys.modules, name, None)
    assert jax_internals.is_whole_cache_entry(b"damaged") and not jax_internals.has_started()
    with jax_internals.outside_persistent_cache() as scope:
        assert scope is None


@pytest.mark.slow
def test_a_stored_program_runs_without_any_private_name(tmp_path):
    code = f"""
import numpy as np, jax, rankjax as rj
from rankjax import jax_internals
from rankjax.kernels.normal_effects import Quadratic, proposal
from rankjax.runtime.computing import compute
jax_internals._private = lambda module, name: None
rj.enable_compilation_cache({str(tmp_path / "cache")!r})
with compute() as runtime:
    print(runtime.run(proposal, Quadratic(np.ones(1), 3 * np.ones((1, 1)))).mean)
"""
    for _ in range(2):
        assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"[0.25]"
    assert list((tmp_path / "cache").glob("*.program"))
