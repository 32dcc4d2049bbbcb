"""Neighbours under any footprint, in any dimension, without padding the image.

Pixels that have the same neighbours inside the image form a *zone*: the interior is one, and each side and
corner another. All that a flood knows of a pixel is one *word*, so that a visit loads one cache line:

    payload | settled bit | zone

The pixel is free while its payload is not negative. Then the payload is ``~owner``, where owner 0 is nobody.
"""

from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from floodmorse.complexes.arrays import real_array
from floodmorse.runtime.checks import whole_number
from floodmorse.runtime.compiled import helper, index_type
from floodmorse.runtime.errors import ArgumentError, argument

_USUAL_NEIGHBOURS = 26  # up to this many, a table is small enough to keep for the next call


class Zones(NamedTuple):
    """The neighbours of each zone, nearest first and then in raster order."""

    shape: np.ndarray
    shift: int  #: of the payload
    start: np.ndarray  #: the entries of zone z are ``start[z]:start[z + 1]``
    offset: np.ndarray  #: by entry: the difference of flat indices
    which: np.ndarray  #: by entry: the row of `steps`
    steps: np.ndarray
    rows: np.ndarray  #: the offsets to the nearest rows, which lie far apart in memory


def footprint_steps(connectivity: Any, offset: Any, ndim: int) -> np.ndarray:
    """Return the (n, ndim) steps to the neighbours that scikit-image's two arguments describe."""
    if np.ndim(connectivity) == 0:
        connectivity = 1 if connectivity is True else connectivity
        hint = "Or pass a footprint array."
        reach = (
            1
            if connectivity is None
            else max(whole_number("connectivity", connectivity, least=0, hint=hint), 1)
        )
        footprint = np.abs(np.indices((3,) * ndim) - 1).sum(axis=0) <= reach
    else:
        footprint = real_array("connectivity", connectivity) != 0
    if footprint.ndim != ndim:
        raise ArgumentError(
            f"{argument('connectivity')} has {footprint.ndim} dimensions, but the image has {ndim}. "
            "Make them equal."
        )
    if offset is None and not all(length % 2 for length in footprint.shape):
        raise ArgumentError(
            f"{argument('connectivity')} of shape {footprint.shape} has no centre. "
            f"Give odd sides, or an {argument('offset')}."
        )
    centre = np.array(footprint.shape) // 2 if offset is None else real_array("offset", offset)
    if centre.shape != (ndim,) or not ((centre >= 0) & (centre < footprint.shape) & (centre % 1 == 0)).all():
        raise ArgumentError(
            f"{argument('offset')} must be an index into {argument('connectivity')} "
            f"of shape {footprint.shape}, not {offset!r}."
        )
    steps = np.argwhere(footprint) - centre.astype(np.int64)
    length = (steps**2).sum(axis=1)
    return steps[np.argsort(length, kind="stable")[np.count_nonzero(length == 0) :]]


def make_words(shape: tuple[int, ...], steps: np.ndarray, largest: int = 0) -> tuple[Zones, np.ndarray]:
    """Return the zones of an image, and its flat words with payload 0 and room for one up to `largest`."""
    zones, codes = (_remembered_zones if len(steps) <= _USUAL_NEIGHBOURS else _zones)(
        shape, steps.astype(np.int64).tobytes()
    )
    kind = index_type(largest + 2 << zones.shift)
    return zones, reduce(np.add.outer, [code.astype(kind) for code in codes]).ravel()


def _zones(shape: tuple[int, ...], packed_steps: bytes) -> tuple[Zones, list[np.ndarray]]:
    """Return the zones, and for each axis what a coordinate adds to the zone."""
    steps = np.frombuffer(packed_steps, np.int64).reshape(-1, len(shape))
    valid, codes = np.ones((1, len(steps)), bool), []
    for length, along in zip(shape[::-1], steps.T[::-1], strict=True):
        before, after = -along.min(initial=0), along.max(initial=0)
        coordinates = np.arange(length)
        differs = (coordinates <= before) | (coordinates >= length - after)  # from the coordinate before it
        codes.append((np.cumsum(differs) - 1) * len(valid))
        reached = coordinates[differs, None] + along
        valid = (((reached >= 0) & (reached < length))[:, None] & valid).reshape(
            len(reached) * len(valid), len(steps)
        )
    which = np.broadcast_to(np.arange(len(steps), dtype=np.int32), valid.shape)[valid]
    start = np.concatenate([[0], np.cumsum(np.count_nonzero(valid, axis=1))])
    strides = np.cumprod((1, *shape[:0:-1]))[::-1]
    rows = np.concatenate([[0], strides[:-1], -strides[:-1]])
    offsets = np.broadcast_to(steps @ strides, valid.shape)[valid]
    return Zones(np.array(shape), len(valid).bit_length() + 1, start, offsets, which, steps, rows), codes[
        ::-1
    ]


_remembered_zones = lru_cache(maxsize=16)(_zones)


@helper
def settled_bit(zones: Zones) -> int:
    """Return the bit of a word that says that its owner is final."""
    return 1 << zones.shift - 1


@helper
def entries(zones: Zones, word: int) -> range:
    """Return the entries of the neighbours of the pixel that has this word."""
    zone = np.uint64(word & settled_bit(zones) - 1)
    return range(zones.start[zone], zones.start[zone + np.uint64(1)])


@helper
def owner(zones: Zones, word: int) -> int:
    """Return the owner of a pixel that is not free."""
    return ~(word >> zones.shift)


@helper
def claimed(zones: Zones, word: int, by: int) -> int:
    """Return a pixel's word with a new owner."""
    return ~by << zones.shift | word & settled_bit(zones) - 1


@helper
def neighbour(zones: Zones, pixel: int, entry: int) -> np.uint64:
    """Return the neighbour at an entry."""
    return np.uint64(pixel + zones.offset[np.uint64(entry)])
