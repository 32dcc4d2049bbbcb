"""Split a basin among the rival seeds in it. No ridge runs inside a basin, so distance decides.

Each seed pixel grows within its basin. A pixel that has been taken offers its neighbours to its seed, and of
all offers the one nearest to its seed is taken next, or at equal distance the oldest. Basins do not affect
one another, so they are split a few at a time, which keeps the work in the cache, and on several threads.

The work is done in one image of *parts*. It starts as the basins. A pixel that a seed has taken holds that
seed's own part, which is numbered after the basins. A pixel that is on offer holds the negative of the part
that it was last offered to.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import Lattice, neighbours, position
from floodmorse.runtime.compiled import as_int, has_bit, helper, index_type, kernel, without_lowest_bit
from floodmorse.runtime.operations import lowest_bit, prefetch, select
from floodmorse.runtime.sorting import rows_by_value
from floodmorse.runtime.threads import by_pixel, in_turns
from floodmorse.runtime.tied_queue import TiedQueue, enlarged, has_entries, make_queue, pop, push, room

#: The basins that are split together cover about this many pixels.
_GROUP = 1 << 16


class _Rivals(NamedTuple):
    """The seed pixels."""

    pixels: np.ndarray
    basins: np.ndarray
    positions: np.ndarray  #: (n, 3)
    first_part: int  #: the part of the first seed pixel


def split_basins(
    height_map: HeightMap, basins: np.ndarray, first_part: int, pixels: np.ndarray, workers: int
) -> np.ndarray:
    """Return the flat `basins`, with those that hold `pixels` split: ``pixels[i]`` gets ``first_part + i``.

    The pixels of each basin must be in raster order, and every basin's number under `first_part`.
    """
    lattice, sides = height_map.lattice, np.append(1.0, height_map.pixel_sides)[-3:]  # as for a volume
    positions = np.stack(np.unravel_index(pixels, lattice.shape), axis=1)
    rivals = _Rivals(pixels, basins[pixels], positions, first_part)
    parts = by_pixel(np.asarray, basins, workers=workers, out=index_type(first_part + len(pixels)))  # a copy

    def share(seeds: np.ndarray) -> None:
        queue = make_queue(len(seeds) + 4096)
        _plant(rivals, seeds, queue, parts)
        while not _grow(lattice, sides, basins, rivals, queue, parts):
            queue = enlarged(queue)

    # Basins are numbered in raster order, so a run of numbers is a band of the image.
    group_of = rivals.basins // max(1, first_part * _GROUP // basins.size)
    in_turns(share, rows_by_value(group_of), workers if basins.size > _GROUP else 1)
    return parts


@kernel
def _plant(rivals: _Rivals, seeds: np.ndarray, queue: TiedQueue, parts: np.ndarray) -> None:
    """Offer each seed pixel to itself, at a distance that no rival can match."""
    for seed in seeds:
        parts[rivals.pixels[seed]] = -(rivals.first_part + seed)
        push(queue, 0.0, rivals.pixels[seed], seed)


@kernel
def _grow(
    lattice: Lattice,
    sides: np.ndarray,
    basins: np.ndarray,
    rivals: _Rivals,
    queue: TiedQueue,
    parts: np.ndarray,
) -> bool:
    """Take the offers in the queue, and make new ones. Return False if the queue needs more room."""
    while has_entries(queue):
        if room(queue) < lattice.offsets.size:
            return False
        pixel, seed = pop(queue)
        if parts[np.uint64(pixel)] > 0:  # a better offer was taken
            continue
        part, basin = rivals.first_part + seed, rivals.basins[np.uint64(seed)]
        parts[np.uint64(pixel)] = part
        at, origin = position(lattice.shape, pixel), rivals.positions[np.uint64(seed)]
        pending = _open_neighbours(lattice, parts, pixel, basin, part)
        while pending:
            k = np.uint64(lowest_bit(pending))
            other = pixel + lattice.offsets[k]
            if parts[np.uint64(other)] == basin or basins[np.uint64(other)] == basin:
                parts[np.uint64(other)] = -part
                prefetch(parts, other + lattice.offsets[k])
                push(queue, _squared_distance(sides, at, lattice.steps[k], origin), other, seed)
            pending = without_lowest_bit(pending)
    return True


@helper
def _open_neighbours(lattice: Lattice, parts: np.ndarray, pixel: int, basin: int, part: int) -> int:
    """Return the neighbours that are untouched pixels of a basin, or on offer to another part in any basin.

    A second offer to the same part is left out, because it would be as far as the first and younger.
    """
    within, found = neighbours(lattice, pixel), 0
    for k in range(lattice.offsets.size):
        theirs = as_int(parts[np.uint64(pixel + select(has_bit(within, k), lattice.offsets[k], 0))])
        found |= ((theirs == basin) | ((theirs < 0) & (theirs != -part))) << k
    return found


@helper
def _squared_distance(
    sides: np.ndarray, at: tuple[int, int, int], step: np.ndarray, origin: np.ndarray
) -> float:
    """Return the squared distance from `origin` to the pixel that lies a step from `at`."""
    z, y, x = at[0] + step[0] - origin[0], at[1] + step[1] - origin[1], at[2] + step[2] - origin[2]
    return (z * sides[0]) ** 2 + (y * sides[1]) ** 2 + (x * sides[2]) ** 2
