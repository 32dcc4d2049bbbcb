"""The two decorators that compile a loop, and the small operations that loops share.

Compiled code never allocates: its caller passes every buffer. That lets Numba's reference counting be
switched off, so a named tuple of arrays costs nothing to hand to a helper. Hot loops index with
``np.uint64(i)``, which spares the test for a negative index. Where they join conditions with ``&`` and ``|``
instead of ``and`` and ``or``, it is to spare a branch that the processor could not predict.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from floodmorse.runtime.cache import compile_with_cache
from floodmorse.runtime.compile_notice import NOTICE

Function = TypeVar("Function", bound=Callable[..., Any])

#: Widens a number in a kernel, where ``int`` would keep its narrow or unsigned type.
as_int: Any = np.int64

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
if hasattr(cpu_target.options, "_nrt"):  # it is private, and without it kernels are only slower
    _OPTIONS["_nrt"] = False
_INLINED = _OPTIONS | {"forceinline": True}

event.register("numba:compile", NOTICE)


def kernel(function: Function) -> Function:
    """Compile, on first use, a loop that Python calls. It releases the GIL and is cached on disk."""
    return compile_with_cache(function, _OPTIONS | {"nogil": True})


def helper(function: Function) -> Function:
    """Compile a function that kernels call, and inline it into them. From Python it runs uncompiled."""
    return numba.extending.register_jitable(**_INLINED)(function)


def index_type(count: int) -> type[np.signedinteger]:
    """Return the narrower of int32 and int64 that holds the numbers up to `count`."""
    return np.int32 if count < 2**31 - 1 else np.int64


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view that cannot be written. Kernels that take only such views are compiled once."""
    view = array.view()
    view.flags.writeable = False
    return view


def lowest_bit(bits: int) -> int:
    """Return the position of the lowest bit that is set."""
    return (int(bits) & -int(bits)).bit_length() - 1


@intrinsic
def _count_trailing_zeros(_typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.int64), generate


@overload(lowest_bit, _INLINED)
def _lowest_bit(bits):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (Numba compares the signatures)
    return lambda bits: _count_trailing_zeros(bits)


def select(condition: bool | np.bool, if_true: int, if_false: int) -> int:
    """Choose between two integers without a branch, for a condition that the processor cannot predict."""
    return if_true if condition else if_false


@intrinsic
def _select_unpredictably(_typing: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return numba.int64(numba.boolean, numba.int64, numba.int64), generate


@overload(select, _INLINED)
def _select(condition, if_true, if_false):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return lambda condition, if_true, if_false: _select_unpredictably(condition, if_true, if_false)


def lesser(a: Any, b: Any) -> Any:
    """Return the lesser of two numbers of one type.

    In ``x[i] = min(x[i], y)`` on floats, the compiler sees that x often keeps its value, and makes a vector
    store with a mask. On AMD's processors that takes five times as long as the plain store that this gives.
    """
    return min(a, b)


def greater(a: Any, b: Any) -> Any:
    """Return the greater of two numbers of one type, for the reason that `lesser` gives."""
    return max(a, b)


def _extreme_of_two(name: str) -> Any:
    """Return the overload that calls LLVM's own "min" or "max"."""

    @intrinsic
    def extreme(_typing: Any, a: Any, b: Any) -> Any:
        is_float = isinstance(a, numba.types.Float)
        operation = f"llvm.{name}num" if is_float else f"llvm.{'s' if a.signed else 'u'}{name}"

        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            kind = arguments[0].type
            function = builder.module.declare_intrinsic(
                operation, [kind], ir.FunctionType(kind, [kind, kind])
            )
            return builder.call(function, arguments)

        return a(a, a), generate

    def implementation(a: Any, b: Any) -> Any:
        return extreme(a, b)

    return lambda *_types: implementation


overload(lesser, _INLINED, strict=False)(_extreme_of_two("min"))
overload(greater, _INLINED, strict=False)(_extreme_of_two("max"))


def prefetch(array: np.ndarray, index: int) -> None:
    """Tell the processor that an element will soon be used. The index may be out of bounds."""


@intrinsic
def _prefetch_address(_typing: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        for_reading, keep_in_every_cache, is_data = flag(0), flag(3), flag(1)
        target = builder.inttoptr(arguments[0], pointer)
        builder.call(function, [target, for_reading, keep_in_every_cache, is_data])

    return numba.void(numba.int64), generate


@overload(prefetch, _INLINED)
def _prefetch(array, index):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return lambda array, index: _prefetch_address(np.int64(array.ctypes.data) + index * array.itemsize)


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
