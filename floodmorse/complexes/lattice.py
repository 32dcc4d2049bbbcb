"""The pixels of an image and the edges between them: the 1-skeleton of a grid complex.

A pixel is its flat C-order index. A set of neighbours is a bit mask, in which bit k stands for the pixel
``offsets[k]`` further on. Kernels see every image as a volume; a plane is one slice deep.
"""

import math
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from floodmorse.runtime.compiled import helper, quotient, read_only
from floodmorse.runtime.operations import lesser

COMPLEXES = ("cubical", "freudenthal")

#: How the pixels that a complex leaves out are joined. In "full", those that share a corner are neighbours.
DUALS = {"cubical": "full", "freudenthal": "freudenthal"}

#: Kernels work through this many pixels at a time, so that their scratch rows stay in the first cache.
BLOCK = 2048

#: Every bit of a set of neighbours, as it is stored.
ALL_BITS = 0xFFFF

_Z, _Y, _X = range(3)
_LOW_END, _HIGH_END = range(2)


class Lattice(NamedTuple):
    """Which pixels are neighbours. Of n neighbours, k and n - 1 - k are opposite."""

    shape: tuple[int, int, int]
    steps: np.ndarray  #: (n, 3): where each neighbour lies, in raster order
    offsets: np.ndarray  #: (n,): the same as differences of flat indices
    missing: np.ndarray  #: (3, 2): the neighbours that a pixel lacks at the low and high end of each axis
    inside: np.ndarray  #: the flat mask, or an empty array if there is none


@cache
def neighbour_steps(ndim: int, complex: str) -> np.ndarray:
    """Return the (n, ndim) steps from a pixel to its neighbours, in raster order."""
    steps = np.array(list(product((-1, 0, 1), repeat=ndim)), np.int64)
    length = np.abs(steps).sum(axis=1)
    if complex == "cubical":
        return read_only(steps[length == 1])
    if complex == "full":
        return read_only(steps[length > 0])
    same_sign = length == np.abs(steps.sum(axis=1))  # Freudenthal's edges never go both up and down
    return read_only(steps[(length > 0) & same_sign])


def footprint(ndim: int, complex: str) -> np.ndarray:
    """Return a pixel and its neighbours as the 3-wide boolean array that SciPy and scikit-image take."""
    box = np.zeros((3,) * ndim, bool)
    box[(1,) * ndim] = box[tuple(neighbour_steps(ndim, complex).T + 1)] = True
    return box


def pixel_strides(shape: tuple[int, ...]) -> np.ndarray:
    """Return, for each axis, the difference of flat C-order indices that one step along it makes."""
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], np.int64)


def make_lattice(shape: tuple[int, ...], complex: str, mask: np.ndarray | None) -> Lattice:
    """Describe the neighbours in an image of this shape, given a C-ordered boolean mask."""
    depth, height, width = (1, *shape)[-3:]
    own_steps = neighbour_steps(len(shape), complex)
    steps = np.zeros((len(own_steps), 3), np.int64)
    steps[:, -len(shape) :] = own_steps
    bits = 1 << np.arange(len(steps))
    return Lattice(
        shape=(depth, height, width),
        steps=steps,
        offsets=steps @ (height * width, width, 1),
        missing=np.stack([bits @ (steps < 0), bits @ (steps > 0)], axis=1),
        inside=read_only(np.empty(0, bool) if mask is None else mask.ravel()),
    )


@helper
def position(shape: tuple[int, ...], pixel: int) -> tuple[int, int, int]:
    """Return the (z, y, x) of a pixel in a volume."""
    depth, height, width = shape
    row = quotient(pixel, width)
    z = quotient(row, height) if depth > 1 else 0
    return z, row - z * height, pixel - row * width


@helper
def is_inside(lattice: Lattice, pixel: int) -> bool:
    """Tell whether a pixel is in the mask."""
    return lattice.inside.size == 0 or lattice.inside[pixel]


@helper
def _every_neighbour(lattice: Lattice) -> int:
    return (1 << lattice.offsets.size) - 1


@helper
def _off_the_image(lattice: Lattice, axis: int, index: int) -> int:
    """Return the neighbours that a pixel lacks because of its index along one axis."""
    low = lattice.missing[axis, _LOW_END] if index == 0 else 0
    high = lattice.missing[axis, _HIGH_END] if index == lattice.shape[axis] - 1 else 0
    return low | high


@helper
def neighbours(lattice: Lattice, pixel: int) -> int:
    """Return the neighbours of a pixel that lie in the image, whether masked or not."""
    z, y, x = position(lattice.shape, pixel)
    missing = _off_the_image(lattice, _Z, z) | _off_the_image(lattice, _Y, y) | _off_the_image(lattice, _X, x)
    return _every_neighbour(lattice) & ~missing


@helper
def shifted(array: np.ndarray, start: int, length: int) -> tuple[int, np.ndarray]:
    """Return what exists of ``array[start:start + length]``, after the number of places cut from its head.

    Loops that count from 0 over such slices are the ones that the compiler turns into vector code.
    """
    return min(max(-start, 0), length), array[max(start, 0) : max(start + length, 0)]


@helper
def drop_unless(wanted: bool, bits: int | np.uint16) -> np.uint16:
    """Return the mask with which ``&=`` clears `bits` unless they are wanted.

    A loop that always stores, in 16 bits, becomes vector code. One with an ``if`` around the store does not.
    """
    return np.uint16(ALL_BITS) if wanted else np.uint16(ALL_BITS ^ bits)


def top_of(dtype: np.dtype) -> Any:
    """Return the greatest number of a type, for `narrow`."""
    return dtype.type(np.inf if dtype.kind == "f" else np.iinfo(dtype).max)


@helper
def narrow(
    offsets: np.ndarray, key: np.ndarray, first: int, block: np.ndarray, least: np.ndarray, top: Any
) -> None:
    """Lower `least` to the smallest key among each pixel's choices, and drop the choices above it.

    No key is greater than `top`, which has the keys' type.
    """
    for k in range(offsets.size):
        skip, there = shifted(key, first + offsets[k], block.size)
        here, best, bit = block[skip:], least[skip:], np.uint16(1 << k)
        for i in range(there.size):
            new = there[i]
            best[i] = lesser(best[i], new if np.uint16(here[i] & bit) else top)
    for k in range(offsets.size):
        skip, there = shifted(key, first + offsets[k], block.size)
        here, best, bit = block[skip:], least[skip:], np.uint16(1 << k)
        for i in range(there.size):
            here[i] &= drop_unless(there[i] == best[i], bit)


@helper
def link_block(lattice: Lattice, start: int, links: np.ndarray) -> None:
    """Set ``links[i]`` to the neighbours that an edge of the complex joins to pixel ``start + i``."""
    width = lattice.shape[_X]
    done = 0
    while done < links.size:
        z, y, x = position(lattice.shape, start + done)
        row = links[done : done + width - x]
        within = _every_neighbour(lattice) & ~(
            _off_the_image(lattice, _Z, z) | _off_the_image(lattice, _Y, y)
        )
        for i in range(row.size):
            row[i] = within
        row[0] &= ~_off_the_image(lattice, _X, x)
        row[-1] &= ~_off_the_image(lattice, _X, x + row.size - 1)
        done += row.size
    if lattice.inside.size:
        _unlink_masked(lattice.inside, start, links, ALL_BITS)
        for k in range(lattice.offsets.size):
            _unlink_masked(lattice.inside, start + lattice.offsets[k], links, 1 << k)


@helper
def _unlink_masked(inside: np.ndarray, start: int, links: np.ndarray, bits: int) -> None:
    """Clear `bits` in ``links[i]`` wherever pixel ``start + i`` is outside the mask."""
    skip, there = shifted(inside, start, links.size)
    here = links[skip:]
    for i in range(there.size):
        here[i] &= drop_unless(there[i], bits)
