"""Refuse, from its header alone, an image that the memory cannot hold."""

import math
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from floodmorse.runtime.file_errors import TooLargeError

CROP_IT = "Work on a crop of it."
_SMALL_BLOCK = 10**6  # bytes, which need no look at the memory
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


def check_block(path: Path, stored: int, block: int) -> None:
    """Refuse `stored` bytes of pixels if decoding any of them takes a `block` that exceeds the memory."""
    if block > _SMALL_BLOCK and block > (limit := memory_limit()):
        raise TooLargeError(
            f"{path} is too large: its pixels take {in_bytes(stored)}, and decoding any of them needs about "
            f"{in_bytes(block)}, but there is {in_bytes(limit)} of memory. Save it as a tiled TIFF or as "
            "OME-Zarr, which floodmorse segment --chunks can read piece by piece."
        )


def _room(limit: float) -> float:
    """Return how much of the limit is free. A cap on addresses also counts the program's own libraries."""
    if sys.platform == "linux":
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        with suppress(OSError):
            if cap > 0:
                pages = int(Path("/proc/self/statm").read_text().split()[0])
                return min(limit, cap - pages * resource.getpagesize())
    return limit


def check_fits(
    path: Path,
    shape: tuple[int, ...],
    itemsize: int,
    work: int = 0,
    *,
    reading: int = 0,
    remedy: str | Callable[[], str] = CROP_IT,
) -> None:
    """Refuse an array that exceeds the memory, with `work` more bytes for each pixel.

    `reading` is how many more bytes it takes while it is read, which are free again before the work.
    """
    pixels, limit = math.prod(shape), memory_limit()
    stored, room = pixels * itemsize, _room(limit)
    needed = stored + max(pixels * work, reading)
    if needed > room:
        needed += int(limit - room)
        needs = f", and the work needs about {in_bytes(needed)}" if needed > stored else ""
        raise TooLargeError(
            f"{path} is too large: its {in_pixels(shape)} pixels take {in_bytes(stored)}{needs}, "
            f"but there is {in_bytes(limit)} of memory. {remedy() if callable(remedy) else remedy}"
        )
