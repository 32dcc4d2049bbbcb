"""Run kernels as plain Python, to learn which of them a job calls, and with what types."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from floodmorse.runtime.compiled import Kernel

Result = TypeVar("Result")


class Call(NamedTuple):
    """A kernel, and the types to compile it for."""

    kernel: Kernel
    types: tuple[Any, ...]


def interpreted(job: Callable[[], Result]) -> tuple[Result, list[Call]]:
    """Do a job with no compiled code. Return its result, and each kind of call that it made, in order.

    That is a thousand times slower, and meanwhile it affects every thread of the process. The image must
    hold floats: Python does not widen narrow integers as compiled code does.
    """
    import numba

    calls: dict[Call, None] = {}  # a set that keeps its order

    def note_and_run(kernel: Kernel, *arguments: Any) -> Any:
        calls[Call(kernel, tuple(map(numba.typeof, arguments)))] = None
        with np.errstate(all="ignore"):  # compiled arithmetic does not warn either
            return kernel.function(*arguments)

    usual = Kernel.__call__
    try:
        Kernel.__call__ = note_and_run  # type: ignore[assignment,method-assign]
        return job(), list(calls)
    finally:
        Kernel.__call__ = usual  # type: ignore[method-assign]
