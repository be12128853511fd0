"""The caller's own mesh and default device."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.kernels._moments import in_chunks

IN_A_MESH = """
import jax, jax.numpy as jnp, numpy as np, pytest, rankjax as rj
from tests.stored import cases
from tests.stored.record import FOLDER, VERSION
from tests.stored.later_cases import CASES

mesh = jax.make_mesh((2,), ("rows",))
with jax.set_mesh(mesh):
    for name in ("own family", "pairs by a design", "GSK", "space", "transformed", "Friedman"):
        path = FOLDER / VERSION / f"{name.lower().replace(' ', '-')}.rankjax"
        found, expected = CASES[name]()[0], rj.load(path)["result"]
        reading = "params" if hasattr(found, "params") else "tidy"
        np.testing.assert_allclose(*(cases.read(x, reading) for x in (found, expected)), 1e-4, 1e-6)
    both = [rj.fit_plackett_luce(cases.rankings(), device=each).loglik for each in ("all", "cpu")]
    np.testing.assert_allclose(*both)

    rows, on_mesh = jax.device_put(jnp.arange(8.0), jax.P("rows")), jnp.ones(2)
    for fit in (rj.fit_custom, rj.maximize):
        np.testing.assert_allclose(fit(lambda m, y: -((y - m) ** 2), 0.0, rows).params, 3.5, 1e-6)
    with pytest.raises(rj.DeviceError, match="lies on a mesh"):
        rj.fit_custom(lambda m, y: -((y - m) ** 2) * on_mesh.sum(), 0.0, rows)
    assert jax.sharding.get_mesh() == mesh
"""


def test_a_fit_sets_the_callers_mesh_aside_and_puts_it_back():
    frame = pd.DataFrame({"first": "Ash", "second": "Oak", "winner": ["Ash"] * 30 + ["Oak"] * 10})
    pairs, mesh = rj.Comparisons.from_frame(frame, winner="winner"), jax.make_mesh((1,), ("rows",))
    with jax.set_mesh(mesh):
        fit = rj.fit_bradley_terry(pairs, reference="Oak")
        assert jax.sharding.get_mesh() == mesh
    assert fit.params["Intercept", "Ash"] == pytest.approx(np.log(3))


@pytest.mark.slow
def test_fits_inside_a_mesh_of_two_devices_give_what_they_give_outside():
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count=2"
    variables = os.environ | {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    root = os.path.dirname(os.path.dirname(rj.__file__))
    subprocess.run([sys.executable, "-c", IN_A_MESH], env=variables, cwd=root, check=True)


def test_work_sent_to_the_cpu_is_chunked_for_a_cpu_beside_a_gpu(monkeypatch):
    def rows_at_once(device):
        with jax.default_device(device):
            sizes = in_chunks(lambda rows: jnp.full(len(rows), len(rows)), 2**12, np.zeros(64))
        return int(sizes[0])

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert [rows_at_once(each) for each in (None, "cpu", jax.devices("cpu")[0])] == [64, 16, 16]
