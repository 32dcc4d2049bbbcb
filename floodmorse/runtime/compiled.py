"""The two decorators that compile a loop, and the small operations that loops share.

Compiled code never allocates: its caller passes every buffer. That lets Numba's reference counting be
switched off, so a named tuple of arrays costs nothing to hand to a helper. Hot loops index with
``np.uint64(i)``, which spares the test for a negative index. Where they join conditions with ``&`` and ``|``
instead of ``and`` and ``or``, it is to spare a branch that the processor could not predict.
"""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from floodmorse.runtime.digests import sources_digest

Function = TypeVar("Function", bound=Callable[..., Any])

#: Widens a number in a kernel, where ``int`` would keep its narrow or unsigned type.
as_int: Any = np.int64

#: The helpers of which Numba has yet to be told.
_NEW_HELPERS: list[Callable[..., Any]] = []


class Kernel:
    """A loop that Python calls. Numba takes long to import, so it is first needed by the first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self._dispatcher = function, None
        update_wrapper(self, function)
        # Numba watches only the kernel's own file, though it builds in helpers and constants from others. But
        # it names a cache file after its function, so a new digest in that name leads it to a new file.
        function.__qualname__ += f"_{sources_digest(function.__module__)}"

    @property
    def dispatcher(self) -> Any:
        """Numba's function, which compiles for each new set of types."""
        if self._dispatcher is None:
            from floodmorse.runtime.compiler import make_dispatcher

            self._dispatcher = make_dispatcher(self.function, _NEW_HELPERS)
        return self._dispatcher

    def __call__(self, *arguments: Any) -> Any:
        """Run the compiled code."""
        return self.dispatcher(*arguments)


def kernel(function: Function) -> Function:
    """Compile, on first use, a loop that Python calls. It releases the GIL and is cached on disk."""
    return cast(Function, Kernel(function))


def helper(function: Function) -> Function:
    """Compile a function that kernels call, and inline it into them. From Python it runs uncompiled."""
    _NEW_HELPERS.append(function)
    return function


def index_type(count: int) -> type[np.signedinteger]:
    """Return the narrower of int32 and int64 that holds the numbers up to `count`."""
    return np.int32 if count < 2**31 - 1 else np.int64


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view that cannot be written. Kernels that take only such views are compiled once."""
    view = array.view()
    view.flags.writeable = False
    return view


@helper
def has_bit(bits: int, position: int) -> bool:
    """Tell whether the bit at a position is set."""
    return (bits >> position) & 1 != 0


@helper
def without_lowest_bit(bits: int) -> int:
    """Clear the lowest bit that is set. With `lowest_bit`, this walks through a set of bits."""
    return bits & (bits - 1)


@helper
def several_bits(bits: int) -> bool:
    """Tell whether more than one bit is set."""
    return without_lowest_bit(bits) != 0


@helper
def quotient(number: int, divisor: int) -> int:
    """Return ``number // divisor`` for natural numbers under 2**50. Floats do that several times as fast."""
    return as_int((number + 0.5) * (1 / divisor))


@helper
def find(parent: np.ndarray, node: int) -> int:
    """Return the root of a node in a union-find forest, halving the path on the way."""
    while parent[np.uint64(node)] != node:
        parent[np.uint64(node)] = parent[np.uint64(parent[np.uint64(node)])]
        node = parent[np.uint64(node)]
    return node


@helper
def join_to_elder(parent: np.ndarray, depths: np.ndarray, a: int, b: int) -> tuple[int, int]:
    """Hang the younger of two roots under the older, and return the older and the younger.

    The older is the deeper one, or at equal depth the one with the lower number.
    """
    older, younger = (a, b) if (depths[a], a) < (depths[b], b) else (b, a)
    parent[younger] = older
    return older, younger
