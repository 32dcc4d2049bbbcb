"""The compact watershed: a flood with a penalty on the distance from the seed pixel.

Several seeds may queue a pixel, and the first to leave the heap gets it. The payload of a free pixel is the
last seed that queued it, since a second offer from the same seed cannot be better.
"""

import numpy as np

from floodmorse.basins.immersion.buckets import Scale
from floodmorse.basins.immersion.flood_state import FloodState, height_at, prepare, settle
from floodmorse.basins.immersion.footprints import (
    Zones,
    claimed,
    entries,
    is_free,
    neighbour,
    payload,
    pixel_at,
    with_payload,
)
from floodmorse.runtime.compiled import as_int, helper, kernel
from floodmorse.runtime.heap import Heap, enlarged, has_entries, make_heap, pop, push, room


def immerse_compactly(state: FloodState, compactness: float) -> None:
    """Give each pixel that the seeds reach its owner."""
    prepare(state, Scale(low=0.0, factor=1.0, buckets=1, logarithmic=False))  # every payload is 0
    heap = make_heap(len(state.seeds) + 2 * len(state.zones.steps))
    _queue_seeds(state, heap)
    while not _flood(state, compactness, heap, np.empty(len(state.zones.shape), np.int64)):
        heap = enlarged(heap)


@kernel
def _queue_seeds(state: FloodState, heap: Heap) -> None:
    """Queue the seeds that have a free neighbour. Lines need all the seeds."""
    for i in range(state.seeds.size):
        place, needed = state.seeds[i], state.lines
        for entry in entries(state.zones, state.words[place]):
            needed |= is_free(state.words[neighbour(state.zones, place, entry)])
        if needed:
            push(heap, height_at(state, place), place, i + 1)


@kernel
def _flood(state: FloodState, compactness: float, heap: Heap, away: np.ndarray) -> bool:
    """Empty the heap, and queue the neighbours of each pixel. Return False if the heap needs more room."""
    zones, words = state.zones, state.words
    while has_entries(heap):
        if room(heap) < len(zones.steps):
            return False
        level, place, seed = pop(heap)
        if is_free(words[place]):
            words[place] = claimed(zones, words[place], seed)
        elif place != state.seeds[seed - 1]:
            continue
        if state.lines:
            settle(state, place)
        _displacement(zones, state.seeds[seed - 1], place, away)
        for k, entry in enumerate(entries(zones, words[place])):
            other = neighbour(zones, place, entry)
            if is_free(words[other]) and payload(zones, words[other]) != seed:
                words[other] = with_payload(zones, words[other], seed)
                squared_distance = 0
                for axis in range(away.size):
                    squared_distance += (away[axis] + zones.steps[k, axis]) ** 2
                key = height_at(state, as_int(other)) + compactness * np.sqrt(squared_distance)
                push(heap, max(key, level), as_int(other), seed)
    return True


@helper
def _displacement(zones: Zones, start: int, end: int, along_axes: np.ndarray) -> None:
    """Write into `along_axes` how far the place `end` lies from `start`."""
    here, there = pixel_at(zones, end), pixel_at(zones, start)
    for axis in range(along_axes.size - 1, -1, -1):
        length = np.uint64(zones.shape[axis])
        along_axes[axis] = as_int(here % length) - as_int(there % length)
        here, there = here // length, there // length
