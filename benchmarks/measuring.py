"""Time and memory of a call, and tables of them."""

import ctypes
import gc
import os
import platform
import re
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Call = Callable[[], Any]

_BUDGET = 1.5  # seconds of repeats for one side
_MOST_REPEATS = 15


def seconds(*calls: Call) -> list[float]:
    """Return the median time of each call, warm. The calls take turns, and a slow one runs fewer times."""
    times = [[_once(call)] for call in calls]
    for repeat in range(_MOST_REPEATS):
        for call, own in zip(calls, times, strict=True):
            if repeat == 0 or sum(own[1:]) < _BUDGET:
                own.append(_once(call))
    return [statistics.median(own[1:]) for own in times]


def _once(call: Call) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _status(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def peak_bytes(call: Call) -> float:
    """Return how far a warm call raises the process's resident memory, its result included. Linux only."""
    if platform.system() != "Linux":
        return float("nan")
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _status("VmRSS")
    call()
    return _status("VmHWM") - before


def heading(title: str, *columns: str) -> None:
    """Start a Markdown table."""
    print(f"\n### {title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: Any) -> None:
    """Print a row, with floats to three digits."""
    shown = (f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}" for cell in cells if isinstance(cell, float))
    print(
        "| " + " | ".join(next(shown) if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


def machine() -> str:
    """Describe what the figures were measured on."""
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
