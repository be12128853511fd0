"""Precision, devices and compilation: the one door between NumPy glue and JAX programs."""

import os
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Literal, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from rankjax.data.frames import refuse_tracers
from rankjax.errors import DataError, DeviceError, quote
from rankjax.recipes import noted_scope
from rankjax.runtime import programs
from rankjax.runtime.batching import batch_size
from rankjax.runtime.devices import Device, check_process, default_device, outside_mesh, resolve
from rankjax.runtime.padding import Filling, PyTree, bucket, pad_rows, padded
from rankjax.runtime.progress import progress, stage

Precision = Literal["float64", "float32"] | None

_T = TypeVar("_T")

_AXIS = "devices"
_MOST_TASKS = 4  # their glue holds the interpreter's lock, so more would only take memory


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
                device = resolve(self.devices)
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
    check_process()
    given = {"device": device, "precision": precision, "memory": memory}
    outer = _settings.get(_Settings())
    device = outer.device if device is None else resolve(device)
    inner = _Settings(device, precision or outer.precision, int(memory or outer.memory))
    token = _settings.set(inner)
    try:
        with noted_scope("using", **given):
            yield
    finally:
        _settings.reset(token)


@contextmanager
def compute(device: Device = None, precision: Precision = None) -> Iterator["Runtime"]:
    """Enter the scope in which a public call makes and runs its JAX arrays."""
    with using(device=device, precision=precision):
        settings = _settings.get()
        devices = settings.device or (default_device(),)
        native = "float32" if devices[0].platform == "tpu" else "float64"
        runtime = Runtime(devices, np.dtype(settings.precision or native), settings.memory)
        with runtime._scope(), stage(""):
            yield runtime


@dataclass(frozen=True)
class Runtime:
    """Runs module-level JAX functions on the chosen devices and brings back NumPy arrays.

    In ``run`` and ``map``, positional arguments are pytrees of arrays, and keyword arguments
    are static: each new value of one compiles a new program. Turn ``quick_compile`` off for a
    program whose time goes into long elementwise loops.
    """

    devices: tuple[jax.Device, ...]
    dtype: np.dtype
    memory: int
    quick_compile: bool = True

    @property
    def tolerance(self) -> float:
        """The relative change that an iteration can still resolve at this precision."""
        return 1e-12 if self.dtype == np.float64 else 1e-6

    @property
    def floats(self) -> int:
        """The floats that a batch on the host may hold, given the few copies made of each."""
        return self.memory // 32

    @property
    def spans_processes(self) -> bool:
        """Whether other processes hold some of the devices, and so some of the rows."""
        return len({device.process_index for device in self.devices}) > 1

    @property
    def process(self) -> int:
        """This process's position among those that hold the devices."""
        return sorted({device.process_index for device in self.devices}).index(jax.process_index())

    def run(self, fn: Callable[..., PyTree], /, *args: PyTree, **static: Hashable) -> PyTree:
        """Compile ``fn`` once for each shape, call it, and fetch what it returns."""
        return self.fetch(self.launch(fn, *args, **static))

    def launch(self, fn: Callable[..., PyTree], /, *args: PyTree, **static: Hashable) -> PyTree:
        """Like ``run``, but leave the output on the device."""
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(args))
        if traced or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return fn(*jax.tree.map(jax.numpy.asarray, args), **static)
        return self._program(fn, args, static)(*args)

    def prepare(
        self, fn: Callable[..., PyTree], /, *args: PyTree, **static: Hashable
    ) -> threading.Thread:
        """Compile on another core what ``run`` will need. Join the thread before running it."""

        def build() -> None:
            with self._scope(), suppress(Exception):  # running it raises the same error
                self._program(fn, args, static)

        thread = threading.Thread(target=copy_context().run, args=(build,))
        thread.start()
        return thread

    def map(
        self,
        fn: Callable[..., PyTree],
        batch: PyTree,
        /,
        *shared: PyTree,
        item_bytes: int,
        vectorize: bool = False,
        steady: bool = False,
        **static: Hashable,
    ) -> PyTree:
        """Stack ``fn(item, *shared)`` over the first axis of ``batch``, within the budget.

        Items are spread over the devices. An accelerator runs each chunk as one vectorised
        program. A CPU runs items in turn, so that each loop stops when its own item is done,
        unless ``vectorize`` says that they all do the same work. ``item_bytes`` is roughly the
        working memory of one item; a vectorised batch shrinks if its compiled program needs more.
        With ``steady``, batches of every length share one program.
        """
        count, spread = len(jax.tree.leaves(batch)[0]), len(self.devices)
        vectorize = vectorize or self.devices[0].platform != "cpu"
        affordable = batch_size(item_bytes, self.memory)
        share = (64 if vectorize else 1) if steady else -(-count // spread)
        size = spread * min(affordable, bucket(share, least=1))
        mesh = self._mesh if spread > 1 else None
        shared = self.put(shared)
        options = {"fn": fn, "vectorize": vectorize, "static": tuple(static.items()), "mesh": mesh}

        def chunk(at: int, size: int) -> PyTree:
            return self.put(
                jax.tree.map(
                    lambda leaf: pad_rows(np.asarray(leaf[at : at + size]), size, "edge"), batch
                )
            )

        def run_chunk(at: int) -> PyTree:
            with self._scope():  # JAX's settings are local to a thread
                return self.run(_map_chunk, chunk(at, size), shared, **options)

        def needed(each: int) -> int:
            with self._scope():
                args = (chunk(0, spread * each), shared)
                return programs.working_bytes(self._program(_map_chunk, args, options))

        if vectorize:
            size = spread * _within_budget(size // spread, needed, self.memory)
        starts = range(0, count, size)
        # One small loop cannot keep several cores busy, but several loops can.
        workers = 1 if vectorize or mesh else min(_cores(), affordable // size, len(starts) - 1)
        parts = list(progress(_in_order(run_chunk, starts, workers), "batch", len(starts)))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)

    def each(self, task: Callable[[int], _T], count: int) -> Iterator[_T]:
        """Yield ``task(0)``, ``task(1)``, …, which mix programs with glue, from several threads."""
        context = copy_context()

        def scoped(at: int) -> _T:
            with self._scope():
                return context.copy().run(task, at)

        shares_cores = len(self.devices) == 1 and self.devices[0].platform == "cpu"
        return _in_order(scoped, range(count), min(_cores(), _MOST_TASKS) if shares_cores else 1)

    def put(self, tree: PyTree) -> PyTree:
        """Copy arrays to every device once, for use in several calls."""
        if len(self.devices) == 1:
            return jax.device_put(tree, self.devices[0])
        return jax.device_put(tree, NamedSharding(self._mesh, PartitionSpec()))

    def shard(self, tree: PyTree) -> PyTree:
        """Split the rows of arrays, which every process holds whole, evenly among the devices."""
        if len(self.devices) == 1:
            return jax.device_put(tree, self.devices[0])
        sharding = NamedSharding(self._mesh, PartitionSpec(_AXIS))
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__), tree
        )

    def put_rows(self, tree: PyTree, mode: Filling = "zero") -> PyTree:
        """Pad equally long arrays to a bucket size and split their rows among the devices.

        Padded rows must carry no weight. Across processes each one passes its own rows.
        """
        rows = max(self.gather(len(jax.tree.leaves(tree)[0])))
        local = sum(device.process_index == jax.process_index() for device in self.devices)
        tree = padded(tree, mode, parts=local, rows=rows)
        if len(self.devices) == 1:
            return jax.device_put(tree, self.devices[0])
        sharding = NamedSharding(self._mesh, PartitionSpec(_AXIS))
        return jax.tree.map(
            lambda leaf: jax.make_array_from_process_local_data(sharding, leaf), tree
        )

    def fetch(self, tree: PyTree) -> PyTree:
        """Bring arrays back whole as NumPy, with floats as float64."""

        def whole(leaf: ArrayLike) -> np.ndarray:
            refuse_tracers(leaf)
            if isinstance(leaf, jax.Array) and not leaf.is_fully_addressable:
                from jax.experimental import multihost_utils

                leaf = multihost_utils.process_allgather(leaf, tiled=True)
            array = np.asarray(leaf)
            return array.astype(np.float64) if array.dtype == np.float32 else array

        return jax.tree.map(whole, jax.block_until_ready(tree))  # this wait heeds Ctrl-C

    def fetch_rows(self, tree: PyTree, count: int) -> PyTree:
        """Bring back this process's first ``count`` rows of outputs aligned with ``put_rows``."""
        processes = len({device.process_index for device in self.devices})
        return jax.tree.map(
            lambda leaf: np.split(leaf, processes)[self.process][:count], self.fetch(tree)
        )

    def gather(self, value: PyTree) -> list[PyTree]:
        """Return each process's copy of a small Python value, such as its factor levels."""
        if not self.spans_processes:
            return [value]
        import pickle

        from jax.experimental.multihost_utils import process_allgather

        data = np.frombuffer(pickle.dumps(value), dtype=np.uint8)
        longest = int(process_allgather(np.int32(len(data))).max())
        copies = process_allgather(pad_rows(data, bucket(longest, least=1024)))
        return [pickle.loads(copy.tobytes()) for copy in np.asarray(copies)]

    def _program(
        self, fn: Callable[..., PyTree], args: tuple[PyTree, ...], static: Mapping[str, Hashable]
    ) -> jax.stages.Compiled:
        quick = self.quick_compile and self.devices[0].platform == "cpu"
        return programs.compiled(fn, args, static, quick)

    @contextmanager
    def _scope(self) -> Iterator[None]:
        local = next(each for each in self.devices if each.process_index == jax.process_index())
        with (
            outside_mesh(),
            jax.enable_x64(self.dtype == np.float64),
            jax.default_device(local),
            jax.default_matmul_precision("highest"),  # accelerators otherwise round float32
        ):
            yield

    @property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (_AXIS,))


def _within_budget(size: int, needed: Callable[[int], int], budget: int) -> int:
    """Shrink a batch until its program fits, or until what is left does not depend on its size."""
    while size > 1 and (now := needed(size)) > budget:
        smaller = 1 << max(1, size * budget // now).bit_length() - 1
        if 2 * smaller <= size and needed(smaller) > max(budget, 0.9 * now):
            break
        size = smaller
    return size


def _in_order(task: Callable[[int], _T], starts: range, workers: int) -> Iterator[_T]:
    yield task(starts[0])  # alone, so that the program is compiled once
    if workers <= 1:
        yield from map(task, starts[1:])
        return
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(task, starts[1:])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C waits for no task


def _map_chunk(
    chunk: PyTree,
    shared: tuple[PyTree, ...],
    *,
    fn: Callable[..., PyTree],
    vectorize: bool,
    static: tuple[tuple[str, Hashable], ...],
    mesh: Mesh | None,
) -> PyTree:
    def local(items: PyTree, common: tuple[PyTree, ...]) -> PyTree:
        def one(item: PyTree) -> PyTree:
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
