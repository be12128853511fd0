"""Find the devices that a user names, and say what to do when one cannot be used."""

import platform
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

import jax
import numpy as np

from rankjax import forks
from rankjax.errors import DeviceError, quote

Device = Any
"""``"cpu"``, ``"gpu"``, ``"tpu"``, ``"gpu:1"``, ``"all"``, a JAX device or a list of them."""


def check_process() -> None:
    """Refuse to compute in a forked copy of a process that has used JAX."""
    if forks.jax_is_stranded():
        raise DeviceError(
            "This process was forked after JAX had started, so a fit here would hang. Start the "
            "workers with multiprocessing.get_context('spawn'), or use threads."
        )


def default_device() -> jax.Device:
    """Return the device that JAX would use."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def outside_mesh() -> AbstractContextManager[object]:
    """Set aside the caller's ``jax.set_mesh``, which would claim every array and program."""
    if not jax.sharding.get_abstract_mesh().empty:
        with suppress(ValueError):  # under the caller's jit, the work is part of their program
            return jax.set_mesh(jax.sharding.Mesh(np.empty((), object), ()))
    return nullcontext()


@contextmanager
def naming_the_mesh() -> Iterator[None]:
    """Explain JAX's refusal of a function that reads an array on other devices than the fit's."""
    try:
        yield
    except ValueError as error:
        if not any(words in str(error) for words in ("size of the mesh", "incompatible devices")):
            raise
        raise DeviceError(
            "Your function reads a JAX array that lies on a mesh, or on another device than the "
            "fit. Convert that array with np.asarray, or make it outside jax.set_mesh."
        ) from error


def resolve(device: Device) -> tuple[jax.Device, ...]:
    """Return the JAX devices that a ``device=`` argument names."""
    if isinstance(device, jax.Device):
        return (device,)
    if isinstance(device, str):
        return tuple(jax.devices()) if device == "all" else (_named_device(device),)
    if isinstance(device, Sequence) and len(device) > 0:
        return tuple(dict.fromkeys(each for part in device for each in resolve(part)))
    raise DeviceError(f"device={quote(device)} is not a device. Use 'cpu', 'gpu', 'tpu' or 'all'.")


def _named_device(name: str) -> jax.Device:
    kind, _, number = name.lower().partition(":")
    if kind not in ("cpu", "gpu", "cuda", "rocm", "tpu") or not (number or "0").isdecimal():
        raise DeviceError(
            f"device={name!r} is not known. Use 'cpu', 'gpu', 'gpu:1', 'tpu' or 'all'."
        )
    try:
        found = jax.local_devices(backend=kind)
    except RuntimeError:
        raise DeviceError(_how_to_get(kind)) from None
    if int(number or 0) >= len(found):
        raise DeviceError(f"There is no device {name!r}: JAX finds {len(found)}, numbered from 0.")
    return found[int(number or 0)]


def _how_to_get(kind: str) -> str:
    extra, system = "tpu" if kind == "tpu" else "gpu", platform.system()
    if extra == "tpu":
        advice = "On a Cloud TPU machine, install rankjax with its 'tpu' extra."
    elif kind == "rocm":
        advice = "An AMD card needs Linux and JAX's ROCm plugin."
    elif system == "Linux":
        advice = "For an NVIDIA card, install rankjax with its 'gpu' extra and check the driver."
    elif system == "Windows":
        advice = "On Windows, JAX can use an NVIDIA card only from inside WSL 2."
    else:
        advice = f"JAX supports none on {'macOS' if system == 'Darwin' else system}."
    return f"JAX finds no {extra.upper()} on this machine. {advice} Use device='cpu' to go on."
