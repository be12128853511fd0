"""Precision, devices and compilation: the one door between NumPy glue and JAX programs."""

import functools
import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Literal

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rankjax.errors import DataError, DeviceError, quote

Device = Any
"""``"cpu"``, ``"gpu"``, ``"tpu"``, ``"gpu:1"``, ``"all"``, a JAX device or a list of them."""

Precision = Literal["float64", "float32"] | None

_AXIS = "devices"


@dataclass(frozen=True)
class _Settings:
    device: Device = None
    precision: Precision = None
    memory: int = 256 * 2**20


_settings: ContextVar[_Settings] = ContextVar("rankjax_settings")


@dataclass(frozen=True)
class ComputeChoice:
    """The devices and precision that a call was given, which its result keeps for later work.

    What the call left open follows the settings in force later, as does a device that is absent
    where the result has been loaded.
    """

    devices: tuple[str, ...] = ()
    precision: Precision = None

    def compute(
        self, device: Device = None, precision: Precision = None
    ) -> AbstractContextManager["Runtime"]:
        """Enter the scope of the call again, unless the arguments say otherwise."""
        if device is None and self.devices:
            with suppress(DeviceError):
                device = _resolve(self.devices)
        return compute(device, precision or self.precision)


def current_choice() -> ComputeChoice:
    """Return what the enclosing ``compute`` and ``using`` blocks have chosen."""
    settings = _settings.get(_Settings())
    # Later work may be asked of one process alone, so it stays on that process's devices.
    names = tuple(
        f"{each.platform}:{jax.local_devices(backend=each.platform).index(each)}"
        for each in settings.device or ()
        if each.process_index == jax.process_index()
    )
    return ComputeChoice(names, settings.precision)


@contextmanager
def using(
    *, device: Device = None, precision: Precision = None, memory: int | None = None
) -> Iterator[None]:
    """Set the device, precision or memory budget of every rankjax call in a ``with`` block.

    Args:
        device: ``"cpu"``, ``"gpu"``, ``"tpu"``, ``"gpu:1"``, a JAX device, a list of
            devices, or ``"all"`` to spread the work over every device.
        precision: ``"float64"`` or ``"float32"``. The default is float64, except on a TPU.
        memory: The bytes that one batch of starts or replicates may take on a device.
    """
    if precision not in (None, "float64", "float32"):
        raise DataError(f"precision={quote(precision)} is not known. Use 'float64' or 'float32'.")
    if memory is not None and not (isinstance(memory, int | float) and memory >= 1):
        raise DataError(f"memory must be a positive number of bytes, not {quote(memory)}.")
    outer = _settings.get(_Settings())
    device = outer.device if device is None else _resolve(device)
    inner = _Settings(device, precision or outer.precision, int(memory or outer.memory))
    token = _settings.set(inner)
    try:
        yield
    finally:
        _settings.reset(token)


@contextmanager
def compute(device: Device = None, precision: Precision = None) -> Iterator["Runtime"]:
    """Enter the scope in which a public call makes and runs its JAX arrays."""
    with using(device=device, precision=precision):
        settings = _settings.get()
        devices = settings.device or (_default_device(),)
        native = "float32" if devices[0].platform == "tpu" else "float64"
        runtime = Runtime(devices, np.dtype(settings.precision or native), settings.memory)
        with runtime._scope():
            yield runtime


def enable_compilation_cache(folder: str | os.PathLike[str] | None = None) -> str:
    """Keep compiled programs on disk, so that the next run of a script starts sooner.

    This changes JAX's global settings. Returns the folder: by default ``RANKJAX_CACHE`` if it
    is set, else the user's cache folder.
    """
    import platformdirs
    from jax.experimental.compilation_cache import compilation_cache

    root = os.environ.get("RANKJAX_CACHE") or platformdirs.user_cache_dir("rankjax")
    path = os.fspath(folder) if folder is not None else os.path.join(root, "compiled")
    compilation_cache.reset_cache()
    compilation_cache.set_cache_dir(path)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return path


def bucket(size: int, least: int = 8) -> int:
    """Round a size up to 2^k or 1.5·2^k, so that similar data reuse a compilation."""
    if size <= least:
        return least
    power = 1 << (size - 1).bit_length()
    return power * 3 // 4 if size <= power * 3 // 4 else power


def pad_rows(array: np.ndarray, size: int, mode: Literal["zero", "edge"] = "zero") -> np.ndarray:
    """Lengthen the first axis with zeros, or with copies of the last row."""
    if len(array) == size:
        return array
    padded = np.zeros((size, *array.shape[1:]), dtype=array.dtype)
    padded[: len(array)] = array
    if mode == "edge":
        padded[len(array) :] = array[-1]
    return padded


@dataclass(frozen=True)
class Runtime:
    """Runs module-level JAX functions on the chosen devices and brings back NumPy arrays.

    In ``run`` and ``map``, positional arguments are pytrees of arrays, and keyword arguments
    are static: each new value of one compiles a new program. Turn ``quick_compile`` off for a
    program whose time goes into long elementwise loops.
    """

    devices: tuple[Any, ...]
    dtype: np.dtype
    memory: int
    quick_compile: bool = True

    @property
    def tolerance(self) -> float:
        """The relative change that an iteration can still resolve at this precision."""
        return 1e-12 if self.dtype == np.float64 else 1e-6

    @property
    def spans_processes(self) -> bool:
        """Whether other processes hold some of the devices, and so some of the rows."""
        return len({device.process_index for device in self.devices}) > 1

    @property
    def process(self) -> int:
        """This process's position among those that hold the devices."""
        return sorted({device.process_index for device in self.devices}).index(jax.process_index())

    def run(self, fn: Callable[..., Any], /, *args: Any, **static: Hashable) -> Any:
        """Compile ``fn`` once for each shape, call it, and fetch what it returns."""
        return self.fetch(self.launch(fn, *args, **static))

    def launch(self, fn: Callable[..., Any], /, *args: Any, **static: Hashable) -> Any:
        """Like ``run``, but leave the output on the device."""
        quick = self.quick_compile and self.devices[0].platform == "cpu"
        return _compiled(fn, tuple(static), quick)(*args, **static)

    def map(
        self,
        fn: Callable[..., Any],
        batch: Any,
        /,
        *shared: Any,
        item_bytes: int,
        vectorize: bool = False,
        steady: bool = False,
        **static: Hashable,
    ) -> Any:
        """Stack ``fn(item, *shared)`` over the first axis of ``batch``, within the budget.

        Items are spread over the devices. An accelerator runs each chunk as one vectorised
        program. A CPU runs items in turn, so that each loop stops when its own item is done,
        unless ``vectorize`` says that they all do the same work. ``item_bytes`` is roughly the
        working memory of one item. With ``steady``, batches of every length share one program.
        """
        count, spread = len(jax.tree.leaves(batch)[0]), len(self.devices)
        vectorize = vectorize or self.devices[0].platform != "cpu"
        affordable = max(1, self.memory // max(item_bytes, 1))
        share = (64 if vectorize else 1) if steady else -(-count // spread)
        size = spread * min(affordable, bucket(share, least=1))
        mesh = self._mesh if spread > 1 else None
        shared = self.put(shared)
        options = {"fn": fn, "vectorize": vectorize, "static": tuple(static.items()), "mesh": mesh}

        def run_chunk(at: int) -> Any:
            chunk = jax.tree.map(
                lambda leaf: pad_rows(np.asarray(leaf[at : at + size]), size, "edge"), batch
            )
            with self._scope():  # JAX's settings are local to a thread
                return self.run(_map_chunk, self.put(chunk), shared, **options)

        starts = range(0, count, size)
        parts = [run_chunk(0)]  # alone, so that the program is compiled once
        # One small loop cannot keep several cores busy, but several loops can.
        workers = 1 if vectorize or mesh else min(_cores(), affordable // size, len(starts) - 1)
        if workers > 1:
            with ThreadPoolExecutor(workers) as pool:
                parts += pool.map(run_chunk, starts[1:])
        else:
            parts += map(run_chunk, starts[1:])
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)

    def put(self, tree: Any) -> Any:
        """Copy arrays to every device once, for use in several calls."""
        if len(self.devices) == 1:
            return jax.device_put(tree, self.devices[0])
        return jax.device_put(tree, NamedSharding(self._mesh, PartitionSpec()))

    def shard(self, tree: Any) -> Any:
        """Split the rows of arrays, which every process holds whole, evenly among the devices."""
        if len(self.devices) == 1:
            return jax.device_put(tree, self.devices[0])
        sharding = NamedSharding(self._mesh, PartitionSpec(_AXIS))
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__), tree
        )

    def put_rows(self, tree: Any, mode: Literal["zero", "edge"] = "zero") -> Any:
        """Pad equally long arrays to a bucket size and split their rows among the devices.

        Padded rows must carry no weight. Across processes each one passes its own rows.
        """
        rows = max(self.gather(len(jax.tree.leaves(tree)[0])))
        local = sum(device.process_index == jax.process_index() for device in self.devices)
        size = local * bucket(-(-rows // local))
        padded = jax.tree.map(lambda leaf: pad_rows(np.asarray(leaf), size, mode), tree)
        if len(self.devices) == 1:
            return jax.device_put(padded, self.devices[0])
        sharding = NamedSharding(self._mesh, PartitionSpec(_AXIS))
        return jax.tree.map(
            lambda leaf: jax.make_array_from_process_local_data(sharding, leaf), padded
        )

    def fetch(self, tree: Any) -> Any:
        """Bring arrays back whole as NumPy, with floats as float64."""

        def whole(leaf: Any) -> np.ndarray:
            if isinstance(leaf, jax.Array) and not leaf.is_fully_addressable:
                from jax.experimental import multihost_utils

                leaf = multihost_utils.process_allgather(leaf, tiled=True)
            array = np.asarray(leaf)
            return array.astype(np.float64) if array.dtype == np.float32 else array

        return jax.tree.map(whole, tree)

    def fetch_rows(self, tree: Any, count: int) -> Any:
        """Bring back this process's first ``count`` rows of outputs aligned with ``put_rows``."""
        processes = len({device.process_index for device in self.devices})
        return jax.tree.map(
            lambda leaf: np.split(leaf, processes)[self.process][:count], self.fetch(tree)
        )

    def gather(self, value: Any) -> list[Any]:
        """Return each process's copy of a small Python value, such as its factor levels."""
        if not self.spans_processes:
            return [value]
        import pickle

        from jax.experimental.multihost_utils import process_allgather

        data = np.frombuffer(pickle.dumps(value), dtype=np.uint8)
        longest = int(process_allgather(np.int32(len(data))).max())
        copies = process_allgather(pad_rows(data, bucket(longest, least=1024)))
        return [pickle.loads(copy.tobytes()) for copy in np.asarray(copies)]

    @contextmanager
    def _scope(self) -> Iterator[None]:
        local = next(each for each in self.devices if each.process_index == jax.process_index())
        with (
            jax.enable_x64(self.dtype == np.float64),
            jax.default_device(local),
            jax.default_matmul_precision("highest"),  # accelerators otherwise round float32
        ):
            yield

    @property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (_AXIS,))


@functools.cache
def _compiled(fn: Callable[..., Any], static: tuple[str, ...], quick: bool) -> Any:
    options = _cpu_options() if quick else None
    return jax.jit(fn, static_argnames=static, compiler_options=options)


@functools.cache
def _cpu_options() -> dict[str, Any] | None:
    """XLA's older loop emitter compiles three times as fast, and most programs run as fast."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:  # this version of XLA has no such option
        return None
    return options


def _map_chunk(
    chunk: Any,
    shared: tuple[Any, ...],
    *,
    fn: Callable[..., Any],
    vectorize: bool,
    static: tuple[tuple[str, Hashable], ...],
    mesh: Mesh | None,
) -> Any:
    def local(items: Any, common: tuple[Any, ...]) -> Any:
        def one(item: Any) -> Any:
            return fn(item, *common, **dict(static))

        return jax.vmap(one)(items) if vectorize else jax.lax.map(one, items)

    if mesh is None:
        return local(chunk, shared)
    split = PartitionSpec(_AXIS)
    return jax.shard_map(
        local, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False
    )(chunk, shared)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def _resolve(device: Device) -> tuple[Any, ...]:
    if isinstance(device, jax.Device):
        return (device,)
    if isinstance(device, str):
        return tuple(jax.devices()) if device == "all" else (_named_device(device),)
    if isinstance(device, Sequence) and len(device) > 0:
        return tuple(dict.fromkeys(each for part in device for each in _resolve(part)))
    raise DeviceError(f"device={quote(device)} is not a device. Use 'cpu', 'gpu', 'tpu' or 'all'.")


def _named_device(name: str) -> Any:
    platform, _, number = name.lower().partition(":")
    if platform not in ("cpu", "gpu", "cuda", "rocm", "tpu") or not (number or "0").isdecimal():
        raise DeviceError(
            f"device={name!r} is not known. Use 'cpu', 'gpu', 'gpu:1', 'tpu' or 'all'."
        )
    try:
        found = jax.local_devices(backend=platform)
    except RuntimeError:
        extra = "tpu" if platform == "tpu" else "gpu"
        raise DeviceError(
            f"JAX finds no {extra.upper()} on this machine. Install rankjax with its '{extra}' "
            "extra and check the driver, or use device='cpu'."
        ) from None
    if int(number or 0) >= len(found):
        raise DeviceError(f"There is no device {name!r}: JAX finds {len(found)}, numbered from 0.")
    return found[int(number or 0)]
