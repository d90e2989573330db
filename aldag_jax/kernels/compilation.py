"""How kernels are compiled: in float64, for a few padded shapes."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

# Where XLA still has them, its older CPU emitters compile these kernels in half the time.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


@contextmanager
def numerics() -> Iterator[None]:
    """The settings that kernels need, for this thread and this block only."""
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
        yield


@functools.cache
def _compiler_options() -> dict[str, Any] | None:
    try:
        jax.jit(lambda x: x, compiler_options=_CPU_OPTIONS).lower(np.int32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _CPU_OPTIONS


class Kernel:
    """A jitted function that enters `numerics` itself, and starts no backend on import."""

    def __init__(self, function: Callable[..., Any], **jit_options: Any) -> None:
        self.function = function
        self.jit_options = jit_options
        self.__doc__ = function.__doc__

    @functools.cached_property
    def _jitted(self) -> Callable[..., Any]:
        return jax.jit(self.function, compiler_options=_compiler_options(), **self.jit_options)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with numerics():
            return self._jitted(*args, **kwargs)


def kernel(**jit_options: Any) -> Callable[[Callable[..., Any]], Kernel]:
    return lambda function: Kernel(function, **jit_options)


def bucket(size: int, smallest: int, growth: int = 2) -> int:
    """The first of smallest, smallest × growth, … that holds `size`."""
    while smallest < size:
        smallest *= growth
    return smallest


def padded(array: np.ndarray, shape: tuple[int, ...], fill: Any = 0) -> np.ndarray:
    """`array` in the leading corner of a new array of `shape`."""
    result = np.full(shape, fill, array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result
