"""Compile a mode's kernels in several processes, since one process can compile only one at a time.

Each process rehearses the mode on a tiny image without compiling, which tells it what the mode calls. It then
compiles the files of kernels that no other has taken, into the cache on disk. No two write one kernel, and
the command waits for them all. Whatever they miss or fail at, the command compiles itself.
"""

import gc
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.modes.registry import MODES
from floodmorse.runtime.interpreting import Call, interpreted
from floodmorse.runtime.threads import count_workers

_MOST_PROCESSES = 4  # more would mostly wait for the largest file


class Precompiler:
    """Steps in once, when Numba starts on a kernel of the modes that is not in its cache."""

    def __init__(self) -> None:
        self.mode: Mode | None = None  #: what the command is about to run

    def __call__(self, module: str, is_kept: bool) -> None:
        """Compile the whole mode, if that can be kept and there are several workers."""
        if (mode := self.mode) and module.startswith(("floodmorse.imaging.", "floodmorse.modes.")):
            self.mode, processes = None, min(count_workers(mode.workers), _MOST_PROCESSES)
            if mode.rehearsal is not None and is_kept and processes > 1:
                with suppress(OSError):  # a system may allow no further process, or no temporary folder
                    _compile_side_by_side(type(mode), processes)


#: The program registers this one. A library starts no processes of its own accord.
PRECOMPILER = Precompiler()


def rehearse(mode: type[Mode]) -> list[Call]:
    """Return the calls of kernels that a mode makes on a tiny image of one round object."""
    y, x = np.mgrid[-5:6, -5:6]
    image = 1 / (1 + (np.hypot(y, x) / 3) ** 8)
    frame = Frame(dict.fromkeys(["image", *(one.name for one in mode.inputs)], image))
    return interpreted(lambda: mode(mode.rehearsal or {}, workers=1).segment(frame))[1]


def _compile_side_by_side(mode: type[Mode], processes: int) -> None:
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}  # with -P, they import what we do
    with tempfile.TemporaryDirectory() as claims, ExitStack() as running:
        line, nowhere = [sys.executable, "-P", "-m", __name__, mode.name, claims], subprocess.DEVNULL
        for _ in range(processes):
            running.enter_context(
                subprocess.Popen(line, env=variables, stdin=nowhere, stdout=nowhere, stderr=nowhere)
            )


def _compile_unclaimed(calls: list[Call], claims: Path) -> None:
    """Kernels of one file share their helpers, so a process takes a whole file, by making a folder for it."""
    for module in dict.fromkeys(call.kernel.__module__ for call in calls):
        with suppress(FileExistsError):
            (claims / module).mkdir()
            for kernel, types in calls:
                if kernel.__module__ == module:
                    kernel.dispatcher.compile(types)


if __name__ == "__main__":
    gc.disable()  # this process is brief
    _compile_unclaimed(rehearse(MODES[sys.argv[1]]), Path(sys.argv[2]))
