"""Neighbours under any footprint, in any dimension, without padding the image.

Pixels that have the same neighbours inside the image form a *zone*: the interior is one, and each side and
corner another. All that a flood knows of a pixel is one *word*, so that a visit loads one cache line:

    payload | settled bit | zone

A pixel is *free* until a seed reaches it. While it is free, its payload is not negative, and the flood may
keep a number of its own there. After that the payload is ``~owner``, where owners count the seed pixels from
1. The owner `NOBODY` has the pixels outside the mask and on lines.

A pixel's *place* is the index of its word. That is its flat index, unless there is a gap after each row.
"""

from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from floodmorse.complexes.arrays import real_array
from floodmorse.complexes.lattice import pixel_strides
from floodmorse.runtime.checks import whole_number
from floodmorse.runtime.compiled import helper, index_type, quotient
from floodmorse.runtime.errors import ArgumentError, argument

NOBODY = 0

_USUAL_NEIGHBOURS = 26  # up to this many, a table is small enough to keep for the next call

#: Rows whose length is a multiple of this many words would all compete for the same few lines of the cache.
_CROWDED_WIDTH = 256
_GAP = 16  # so this many unused words, one cache line, are left after each


class Zones(NamedTuple):
    """The neighbours of each zone, nearest first and then in raster order."""

    shape: np.ndarray
    gap: int  #: how many unused words follow each row
    shift: int  #: how many bits of a word lie under the payload
    steps: np.ndarray  #: (n, ndim): where each neighbour lies
    #: The same as differences of places, in n *entries* for each zone. For a neighbour that is off the image
    #: the entry is 0, the pixel itself, so that all pixels go through the same loop.
    offsets: np.ndarray
    rows: np.ndarray  #: the offsets to the nearest rows, which lie far apart in memory


def footprint_steps(connectivity: Any, offset: Any, ndim: int) -> np.ndarray:
    """Return the (n, ndim) steps to the neighbours that scikit-image's two arguments describe."""
    footprint = _footprint(connectivity, ndim)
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
    nearest_first = np.argsort(length, kind="stable")
    return steps[nearest_first[length[nearest_first] > 0]]


def _footprint(connectivity: Any, ndim: int) -> np.ndarray:
    if np.ndim(connectivity) > 0:
        return real_array("connectivity", connectivity) != 0
    reach = 1
    if connectivity is not None and connectivity is not True:
        reach = max(whole_number("connectivity", connectivity, least=0, hint="Or pass a footprint array."), 1)
    return np.abs(np.indices((3,) * ndim) - 1).sum(axis=0) <= reach


def make_words(
    shape: tuple[int, ...], steps: np.ndarray, largest: int = 0, *, gaps: bool = False
) -> tuple[Zones, np.ndarray]:
    """Return the zones of an image, and its flat words with payload 0 and room for one up to `largest`.

    With `gaps`, the rows are set apart if that makes them quicker to reach.
    """
    gap = _GAP if gaps and len(shape) > 1 and shape[-1] % _CROWDED_WIDTH == 0 else 0
    make_zones = _remembered_zones if len(steps) <= _USUAL_NEIGHBOURS else _zones
    zones, codes = make_zones(shape, gap, steps.astype(np.int64).tobytes())  # as bytes, they can be a key
    kind = index_type((largest + 2) << zones.shift)
    return zones, reduce(np.add.outer, [code.astype(kind) for code in codes]).ravel()


def _zones(shape: tuple[int, ...], gap: int, packed_steps: bytes) -> tuple[Zones, list[np.ndarray]]:
    """Return the zones, and for each axis what a coordinate adds to the number of a pixel's zone."""
    steps = np.frombuffer(packed_steps, np.int64).reshape(-1, len(shape))
    valid = np.ones((1, len(steps)), bool)  # (zone, step): whether the step stays inside the image
    codes: list[np.ndarray] = []
    for length, along in zip(shape[::-1], steps.T[::-1], strict=True):  # each axis splits every zone so far
        before, after = -along.min(initial=0), along.max(initial=0)
        coordinates = np.arange(length)
        starts_zone = (coordinates <= before) | (coordinates >= length - after)
        codes.insert(0, (np.cumsum(starts_zone) - 1) * len(valid))
        reached = coordinates[starts_zone, None] + along
        stays_inside = (reached >= 0) & (reached < length)
        valid = (stays_inside[:, None] & valid).reshape(len(reached) * len(valid), len(steps))
    codes[-1] = np.append(codes[-1], np.zeros(gap, np.int64))

    strides = pixel_strides((*shape[:-1], shape[-1] + gap))
    zones = Zones(
        shape=np.array(shape),
        gap=gap,
        shift=len(valid).bit_length() + 1,
        steps=steps,
        offsets=(valid * (steps @ strides)).ravel(),
        rows=np.concatenate([[0], strides[:-1], -strides[:-1]]),
    )
    return zones, codes


_remembered_zones = lru_cache(maxsize=16)(_zones)


@helper
def settled_bit(zones: Zones) -> int:
    """Return the bit of a word that says that its owner is final."""
    return 1 << (zones.shift - 1)


@helper
def _zone(zones: Zones, word: int) -> int:
    return word & (settled_bit(zones) - 1)


@helper
def is_free(word: int) -> bool:
    """Tell whether the pixel that has this word has no owner yet."""
    return word >= 0


@helper
def payload(zones: Zones, word: int) -> int:
    """Return the number that a word holds."""
    return word >> zones.shift


@helper
def with_payload(zones: Zones, word: int, number: int) -> int:
    """Return a word with a new payload, and not settled."""
    return (number << zones.shift) | _zone(zones, word)


@helper
def first_entry(zones: Zones, word: int) -> int:
    """Return the entry of the first neighbour of the pixel that has this word."""
    return _zone(zones, word) * len(zones.steps)


@helper
def entries(zones: Zones, word: int) -> range:
    """Return the entries of the neighbours of the pixel that has this word."""
    first = first_entry(zones, word)
    return range(first, first + len(zones.steps))


@helper
def neighbour(zones: Zones, place: int, entry: int) -> np.uint64:
    """Return the place of the neighbour at an entry."""
    return np.uint64(place + zones.offsets[np.uint64(entry)])


@helper
def owner(zones: Zones, word: int) -> int:
    """Return the owner of a pixel that is not free."""
    return ~payload(zones, word)


@helper
def claimed(zones: Zones, word: int, by: int) -> int:
    """Return a pixel's word with a new owner."""
    return with_payload(zones, word, ~by)


@helper
def place_of(zones: Zones, pixel: Any) -> Any:
    """Return the place of a flat pixel."""
    return pixel + pixel // zones.shape[-1] * zones.gap


@helper
def pixel_at(zones: Zones, place: int) -> np.uint64:
    """Return the flat pixel at a place."""
    return np.uint64(place - quotient(place, zones.shape[-1] + zones.gap) * zones.gap)


@helper
def row_start(zones: Zones, row: int) -> int:
    """Return the place of the first pixel of a row."""
    return row * (zones.shape[-1] + zones.gap)
