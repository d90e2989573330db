"""The devices and the memory budget of one piece of work."""

import os
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from aldag_jax.errors import AldagError, real_number
from aldag_jax.kernels.compilation import numerics

T = TypeVar("T")
U = TypeVar("U")

DEFAULT_MEMORY = 8 * 2**30
_LEAST_MEMORY = 2**24
_ACCELERATOR_BATCH_FACTOR = 64


def memory_budget(memory: float | str | None) -> int:
    """Bytes, from a number of bytes or from text such as "4GiB" or "500 MB"."""
    if memory is None:
        return min(DEFAULT_MEMORY, _physical_memory() * 3 // 4)
    if isinstance(memory, str):
        match = re.fullmatch(r"(\d+(?:\.\d+)?) *(?:([kmgt])(i?))?b?", memory.strip().lower())
        if match is None:
            raise AldagError(f"memory must be a size such as '4GiB' or '500MB', not {memory!r}.")
        base = 1024 if match[3] else 1000
        memory = float(match[1]) * base ** " kmgt".index(match[2] or " ")
    if real_number("memory", memory) < _LEAST_MEMORY:
        raise AldagError(f"memory is {memory:.0f} bytes. Give at least 16MiB, with its unit.")
    return int(memory)


def size_text(n_bytes: float) -> str:
    for unit, size in (("PiB", 2**50), ("TiB", 2**40), ("GiB", 2**30)):
        if n_bytes >= 0.976 * size:  # so that 1,000 of the unit below never needs an exponent
            return f"{n_bytes / size:.3g} {unit}"
    return f"{n_bytes / 2**20:.0f} MiB"


def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 2 * DEFAULT_MEMORY


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def find_devices(device: str | None) -> list[jax.Device]:
    """This process's devices for "cpu", "gpu" or "gpu:1"; for None, those of JAX's default."""
    if device is None:
        return jax.local_devices()
    match = re.fullmatch(r"(cpu|gpu|cuda)(?::(\d+))?", device) if isinstance(device, str) else None
    if match is None:
        raise AldagError(f"Unknown device: {device!r}. Give 'cpu', 'gpu' or one such as 'gpu:0'.")
    try:
        found = jax.local_devices(backend=match[1])
    except RuntimeError:
        found = []
    if match[2] is not None:
        found = found[int(match[2]) :][:1]
    if not found:
        present = ", ".join(f"{d.platform}:{i}" for i, d in enumerate(jax.local_devices()))
        raise AldagError(
            f"There is no device {device!r} here; JAX sees {present}. Use one of those. "
            "An NVIDIA GPU needs its driver and the 'cuda12' or 'cuda13' extra."
        )
    return found


class Runtime:
    """Places arrays on the chosen devices and runs batches on them."""

    def __init__(self, device: str | None = None, memory: float | str | None = None) -> None:
        self.devices = find_devices(device)
        self.memory = memory_budget(memory)
        on_cpu = self.devices[0].platform == "cpu"
        # A CPU wants batches that fit its cache; an accelerator wants few, large ones.
        self.batch_factor = 1 if on_cpu else _ACCELERATOR_BATCH_FACTOR
        # XLA hardly spreads cache-sized batches over cores, so host threads do.
        self.threads = cores() if on_cpu and len(self.devices) == 1 else 1
        self._mesh = Mesh(np.array(self.devices), ("shards",))
        self._abandoned = threading.Event()
        self._only_default = len(self.devices) == 1 and self.devices == jax.local_devices()

    def put(self, arrays: Any, shard_axis: int | None = None) -> Any:
        """Copy to the devices, split along `shard_axis` or else replicated."""
        sharding = None
        if not self._only_default:
            axes = [] if shard_axis is None else [*[None] * shard_axis, "shards"]
            sharding = NamedSharding(self._mesh, PartitionSpec(*axes))
        with numerics():
            return jax.device_put(arrays, sharding)

    def send(self, arrays: Any, shard_axis: int | None = None) -> Any:
        """`put` for arguments used once. A kernel moves them to the default device faster."""
        return arrays if self._only_default else self.put(arrays, shard_axis)

    def map(self, function: Callable[[T], U], batches: Sequence[T]) -> Iterator[U]:
        """Results in order. After an error or Ctrl-C, waiting batches never start."""
        if self.threads == 1 or len(batches) < 2:
            yield from map(function, batches)
            return
        pool = ThreadPoolExecutor(self.threads)
        try:
            yield from pool.map(function, batches)
        finally:
            self._abandoned.set()
            pool.shutdown(cancel_futures=True)
            self._abandoned.clear()

    def stop_if_abandoned(self) -> None:
        """Called between the steps of a long batch, since Ctrl-C reaches only the main thread."""
        if self._abandoned.is_set():
            raise CancelledError
