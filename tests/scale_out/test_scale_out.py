import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

from tests.scale_out import fits


def start(*arguments, devices=1):
    flags = f"--xla_force_host_platform_device_count={devices}"
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    return subprocess.Popen(
        [sys.executable, fits.__file__, *map(str, arguments)],
        env={**environment, "XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(*processes):
    try:
        outputs = [process.communicate(timeout=900) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), [err for _, err in outputs]
    return [json.loads(next(x for x in out.splitlines() if x[:1] == "{")) for out, _ in outputs]


@pytest.fixture(scope="module")
def alone():
    return fits.results(fits.simulated(), with_design=True)


def assert_same(found, expected):
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-10, atol=1e-8, err_msg=name)


@pytest.mark.slow
def test_three_devices_agree_with_one(alone):
    (spread,) = finish(start("all", devices=3))
    assert spread["shared"].keys() == alone["shared"].keys()
    assert_same(spread["shared"], alone["shared"])
    np.testing.assert_allclose(spread["own"], alone["own"], rtol=0, atol=1e-8)


@pytest.mark.slow
def test_two_processes_with_their_own_rows_agree_with_one(alone):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    first, second = finish(start("all", port, 0), start("all", port, 1))
    assert first["shared"] == second["shared"]
    assert first["shared"].keys() == alone["shared"].keys() - {"replicates"}
    assert_same(first["shared"], alone["shared"])
    np.testing.assert_allclose(first["own"] + second["own"], alone["own"], rtol=0, atol=1e-8)
