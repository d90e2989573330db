"""The memory budget: what the user gave, or else what the machine and its devices have."""

import functools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from aldag_jax.errors import AldagError, real_number

# In bytes.
DEFAULT_MEMORY = 8 * 2**30  # fixed, so that machines with enough memory attempt the same work
_LEAST_MEMORY = 2**24  # less is most likely a size that lacks its unit

_MOST_OF_WHAT_THERE_IS = 0.75  # the rest is left to the system and the caller
_NEXT_UNIT_FROM = 0.976  # just under 1000/1024, since 1,000 of a unit would print with an exponent
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_budget(memory: float | str | None, devices: Sequence[Any] = ()) -> int:
    """Bytes, from a number of bytes or from text such as "4GiB" or "500 MB"."""
    if memory is None:
        of_devices = ((device.memory_stats() or {}).get("bytes_limit") for device in devices)
        limits = filter(None, (*_host_limits(), *of_devices))
        return min([DEFAULT_MEMORY, *(int(own * _MOST_OF_WHAT_THERE_IS) for own in limits)])
    if isinstance(memory, str):
        match = re.fullmatch(r"(\d+(?:\.\d+)?) *(?:([kmgt])(i?))?b?", memory.strip().lower())
        if match is None:
            raise AldagError(f"memory must be a size such as '4GiB' or '500MB', not {memory!r}.")
        number, prefix, is_binary = match.groups()
        base = 1024 if is_binary else 1000
        power = "kmgt".index(prefix) + 1 if prefix else 0
        memory = float(number) * base**power
    if real_number("memory", memory) < _LEAST_MEMORY:
        raise AldagError(f"memory is {memory:.0f} bytes. Give at least 16MiB, with its unit.")
    return int(memory)


@functools.cache
def _host_limits() -> tuple[int, ...]:
    """The physical memory and any limits of a container, as far as the system tells them."""
    try:
        physical = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        physical = []
    return *physical, *container_limits(_GROUPS, _OWN_GROUPS)


def container_limits(groups: Path, own_groups: Path) -> Iterator[int]:
    """Of this process's control group and those above it, in either version of Linux's."""
    for line in _text(own_groups).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            if (limit := _text(groups / controllers / group / file).strip()).isdigit():
                yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def size_text(n_bytes: float) -> str:
    for unit, size in (("PiB", 2**50), ("TiB", 2**40), ("GiB", 2**30)):
        if n_bytes >= _NEXT_UNIT_FROM * size:
            return f"{n_bytes / size:.3g} {unit}"
    return f"{n_bytes / 2**20:.0f} MiB"
