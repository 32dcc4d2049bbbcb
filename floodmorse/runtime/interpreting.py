"""Run kernels as plain Python, to learn which of them a job calls, and with what types."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from numba.extending import is_jitted

Result = TypeVar("Result")


class Call(NamedTuple):
    """A kernel, and the types to compile it for."""

    kernel: Any
    types: tuple[Any, ...]


def interpreted(job: Callable[[], Result]) -> tuple[Result, list[Call]]:
    """Do a job with no compiled code. Return its result, and each kind of call that it made, in order.

    That is a thousand times slower, and meanwhile it affects every thread of the process. The image must
    hold floats: Python does not widen narrow integers as compiled code does.
    """
    calls: dict[Call, None] = {}  # a set that keeps its order

    def note_and_run(kernel: Any, *arguments: Any) -> Any:
        calls[Call(kernel, tuple(map(numba.typeof, arguments)))] = None
        with np.errstate(all="ignore"):  # compiled arithmetic does not warn either
            return kernel.py_func(*arguments)

    modules = [module for name, module in list(sys.modules.items()) if name.startswith("floodmorse.")]
    kernels = [
        (module, name, one) for module in modules for name, one in vars(module).items() if is_jitted(one)
    ]
    try:
        for module, name, kernel in kernels:
            setattr(module, name, partial(note_and_run, kernel))
        return job(), list(calls)
    finally:
        for module, name, kernel in kernels:
            setattr(module, name, kernel)
