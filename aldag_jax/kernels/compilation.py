"""How kernels are compiled: in float64, for a few padded shapes."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax import lax

# On a CPU, XLA drops barriers before it fuses, and then repeats what they were to keep apart.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "cse_barrier_expander",
    "xla_cpu_prefer_vector_width": 512,  # bits: the widest registers, where a CPU has them
    "xla_cpu_parallel_codegen_split_count": 4,  # parts compiled side by side, each at a fixed cost
}
# Where XLA still has them, its older CPU emitters compile in half the time, but seldom vectorise.
_QUICK_OPTIONS = {**_CPU_OPTIONS, "xla_cpu_use_fusion_emitters": False}


@contextmanager
def numerics() -> Iterator[None]:
    """The settings that kernels need, for this thread and this block only."""
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
        yield


@functools.cache
def _cpu_options(vectorised: bool) -> dict[str, Any] | None:
    """The first set of options that this version of XLA takes."""
    candidates = [_CPU_OPTIONS] if vectorised else [_QUICK_OPTIONS, _CPU_OPTIONS]
    for options in candidates:
        try:
            jax.jit(lax.optimization_barrier, compiler_options=options).lower(np.int32(0)).compile()
        except jax.errors.JaxRuntimeError:
            continue
        return options
    return None


def on_cpu() -> bool:
    device = jax.default_device.value or jax.default_backend()
    return getattr(device, "platform", device) == "cpu"


class Kernel:
    """A jitted function that enters `numerics` itself, and starts no backend on import.

    `vectorised` is for kernels whose arithmetic repays a slower compilation on a CPU. It may be a
    function of the arguments, where only the larger shapes do.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        vectorised: bool | Callable[..., bool] = False,
        **jit_options: Any,
    ) -> None:
        self.function = function
        self.jit_options = jit_options
        self._vectorised = vectorised if callable(vectorised) else lambda *_: vectorised
        self._jitted: dict[bool | None, Callable[..., Any]] = {}
        self.__doc__ = function.__doc__

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        vectorised = self._vectorised(*args) if on_cpu() else None
        if vectorised not in self._jitted:
            options = None if vectorised is None else _cpu_options(vectorised)
            jitted = jax.jit(self.function, compiler_options=options, **self.jit_options)
            self._jitted.setdefault(vectorised, jitted)
        with numerics():
            return self._jitted[vectorised](*args, **kwargs)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Kernel]:
    return lambda function: Kernel(function, **options)


def bucket(size: int, smallest: int, growth: int = 2) -> int:
    """The first of smallest, smallest × growth, … that holds `size`."""
    while smallest < size:
        smallest *= growth
    return smallest


def ceil_div(size: Any, step: int) -> Any:
    """How many steps cover `size`, which is an integer or an array of them."""
    return -(-size // step)


def rounded_up(size: int, step: int) -> int:
    """The first multiple of `step` that holds `size`."""
    return ceil_div(size, step) * step


def padded(array: np.ndarray, shape: tuple[int, ...], fill: Any = 0) -> np.ndarray:
    """`array` in the leading corner of a new array of `shape`."""
    # Zeros cost nothing until they are written to.
    result = np.full(shape, fill, array.dtype) if fill else np.zeros(shape, array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result
