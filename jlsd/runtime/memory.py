"""Refuse work that cannot fit in memory, and let large solutions take turns."""

import ctypes
import math
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax

from jlsd.records import Fatal
from jlsd.runtime.devices import Device

_CURE = "use a larger velocity step, a shorter range or fewer components"
# Arrays of unknowns × unknowns at the peak, as measured: for each matrix, and for each channel.
_PER_MATRIX, _PER_CHANNEL = 8, 1
# Below this many bytes, asking the system would cost more than it could save.
_SMALL = 2**27

_EXHAUSTED = re.compile(r"(?i)RESOURCE_EXHAUSTED|out.of.memory|ALLOC_FAILED|allocation failed")

_TURNS = threading.Condition()
_promised: list[int] = []


class OutOfMemory(Fatal):
    """An allocation failed on a device."""


def is_out_of_memory(error: Exception) -> bool:
    """XLA, cuBLAS and cuSOLVER each say so in their own words."""
    is_of_device = isinstance(error, jax.errors.JaxRuntimeError)
    return isinstance(error, MemoryError) or (is_of_device and bool(_EXHAUSTED.search(str(error))))


def device_memory(device: Device) -> float:
    """The bytes that JAX may still take on an accelerator; infinite if it does not say."""
    stats = device.memory_stats() or {}
    return stats.get("bytes_limit", math.inf) - stats.get("bytes_in_use", 0)


@contextmanager
def memory_for(unknowns: int, matrices: int, channels: int) -> Iterator[None]:
    """Wait until there is room for the normal equations; raise if there never will be."""
    arrays = _PER_MATRIX * matrices + _PER_CHANNEL * channels
    needed = 8 * arrays * unknowns**2
    with _TURNS:
        if needed > _SMALL:
            _TURNS.wait_for(lambda: not _promised or needed + sum(_promised) < free_memory())
            check_memory(needed, f"Solving for {unknowns:,} bins", _CURE)
        _promised.append(needed)
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if not is_out_of_memory(error):
            raise
        raise OutOfMemory(f"The device ran out of memory for {unknowns:,} bins; {_CURE}.") from None
    finally:
        with _TURNS:
            _promised.remove(needed)
            _TURNS.notify_all()


def check_memory(needed: int, work: str, cure: str) -> None:
    if needed > _SMALL and needed > (free := free_memory()):
        raise Fatal(
            f"{work} needs about {needed / 1e9:.1f} GB of memory, and {max(free, 0) / 1e9:.1f} GB "
            f"are free; {cure}."
        )


def free_memory() -> float:
    """Bytes that this process may still take, within the machine's limits and its own."""
    room = [_number("/proc/meminfo", r"MemAvailable:\s+(\d+)") * 1024]
    with suppress(AttributeError, ValueError, OSError):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit, use in (("address space", "VmSize"), ("data size", "VmData")):
        allowed = _number("/proc/self/limits", rf"Max {limit}\s+(\d+)")
        room.append(allowed - _number("/proc/self/status", rf"{use}:\s+(\d+)", 0) * 1024)
    # A container or a cluster's job is limited by its control group, or by one above that.
    for controller, group in re.findall(r"(?m)^\d+:(memory|):/(.*)", _text("/proc/self/cgroup")):
        for level in (Path(group), *Path(group).parents):
            folder = Path("/sys/fs/cgroup", controller, level)
            allowed = _number(folder / ("memory.limit_in_bytes" if controller else "memory.max"))
            room.append(allowed - _number(folder / "memory.stat", r"(?m)^(?:anon|rss) (\d+)", 0))
    return min(room)


def _text(path: str | Path) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""


def _number(path: str | Path, pattern: str = r"(\d+)", default: float = math.inf) -> float:
    found = re.search(pattern, _text(path))
    return int(found[1]) if found else default


def return_free_memory() -> None:
    """glibc keeps freed arrays in each thread's heap, so a long run's memory would creep up."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
