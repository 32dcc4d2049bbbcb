"""Refuse, from its header alone, an image that the memory cannot hold."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from floodmorse.files.errors import TooLargeError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Return the most bytes that this process can have: the machine's, its container's or its own cap."""
    limits = [math.inf]
    if sys.platform != "win32":  # which refuses an allocation that it cannot back, and so needs no forecast
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits += [resource.getrlimit(cap)[0] for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        for file in _CONTAINER_LIMITS:
            with suppress(OSError, ValueError):
                limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)


def in_bytes(count: float) -> str:
    """Write a number of bytes for people."""
    units = ("bytes", "kB", "MB", "GB", "TB", "PB", "EB")
    power = min(int(math.log10(max(count, 1) * 1.0005)) // 3, len(units) - 1)
    return f"{count / 1000**power:.3g} {units[power]}"


def in_pixels(shape: tuple[int, ...]) -> str:
    """Write a shape for people."""
    return " x ".join(map(str, shape))


def check_fits(path: Path, shape: tuple[int, ...], itemsize: int, work: int = 0) -> None:
    """Refuse an array that, with `work` more bytes for each pixel, exceeds the memory."""
    pixels, limit = math.prod(shape), memory_limit()
    if pixels * (itemsize + work) > limit:
        needs = f", and the work needs about {in_bytes(pixels * (itemsize + work))}" if work else ""
        way = f"floodmorse segment --chunks {4096 if len(shape) == 2 else 256} -o labels.ome.zarr"
        raise TooLargeError(
            f"{path} is too large: its {in_pixels(shape)} pixels take {in_bytes(pixels * itemsize)}{needs}, "
            f"but there is {in_bytes(limit)} of memory. Work on it piece by piece with {way}."
        )
