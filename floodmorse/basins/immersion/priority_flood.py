"""The classic watershed: grow seeds through a priority queue, first in, first out on ties.

A pixel is queued at the greater of its own height and the level of the pixel that reached it. Its owner is
a seed pixel, counted from 1. Until a pixel has an owner, the payload of its word (see `footprints`) holds the
number of its bucket in the queue.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.basins.immersion.buckets import (
    Buckets,
    Scale,
    append,
    bucket_of,
    is_empty,
    list_next_level,
    make_buckets,
    peek,
    sort_bucket,
    take,
)
from floodmorse.basins.immersion.footprints import (
    NOBODY,
    Zones,
    claimed,
    entries,
    is_free,
    neighbour,
    owner,
    payload,
    settled_bit,
    with_payload,
)
from floodmorse.runtime.compiled import as_int, helper, kernel, prefetch, read_only
from floodmorse.runtime.heap import Heap, enlarged, has_entries, make_heap, pop, push, room

#: Where a pixel has more neighbours than this, so few of them are free that a branch is predicted well.
_FEW_NEIGHBOURS = 26

#: A pixel's neighbourhood is fetched from memory this many pixels before it is used.
_AHEAD = 8


class FloodState(NamedTuple):
    """The flat arrays of a flood."""

    zones: Zones
    words: np.ndarray  #: by pixel: its owner or its bucket, and its zone
    heights: np.ndarray
    seeds: np.ndarray  #: the seed pixels
    labels: np.ndarray  #: by owner: its label
    lines: bool  #: whether to leave lines between the regions


def immerse(state: FloodState, mask: np.ndarray | None, compactness: float) -> None:
    """Give each pixel that the seeds reach its owner."""
    inside = read_only(np.empty(0, bool) if mask is None else mask.ravel())
    if compactness:
        _prepare(state, inside, Scale(low=0.0, factor=1.0, buckets=1, logarithmic=False))  # every payload 0
        heap = make_heap(len(state.seeds) + 2 * len(state.zones.steps))
        _heap_seeds(state, heap)
        while not _flood_compactly(state, compactness, heap, np.empty(len(state.zones.shape), np.int64)):
            heap = enlarged(heap)
    else:
        queue = make_buckets(state.heights, inside)
        _prepare(state, inside, queue.scale)
        _flood(state, queue, np.empty(len(state.zones.steps) + 1, np.uint64))


@kernel
def _prepare(state: FloodState, inside: np.ndarray, scale: Scale) -> None:
    """Give each pixel its bucket, the masked ones to nobody, and each seed to itself."""
    zones, words = state.zones, state.words
    for pixel in range(words.size):
        free = not inside.size or inside[pixel]
        number = bucket_of(scale, state.heights[pixel]) if free else ~NOBODY
        words[pixel] = with_payload(zones, words[pixel], number)
    for i in range(state.seeds.size):
        seed = state.seeds[i]
        words[seed] = claimed(zones, words[seed], i + 1) | settled_bit(zones)


@kernel
def _flood(state: FloodState, queue: Buckets, found: np.ndarray) -> None:
    """Empty the buckets in rising order. A mixed bucket's list is refilled with one height at a time."""
    for pixel in state.seeds:
        append(queue, bucket_of(queue.scale, state.heights[pixel]), pixel)
    for bucket in range(queue.scale.buckets):
        sorted_count = sort_bucket(queue, bucket, state.heights) if queue.mixed[bucket] else 0
        done, level = 0, np.inf
        while True:
            if not is_empty(queue, bucket):
                upcoming = peek(queue, bucket, _AHEAD)
            elif done < sorted_count or has_entries(queue.late):
                level, done = list_next_level(queue, bucket, sorted_count, done)
                upcoming = queue.sorting.pixels[done + _AHEAD] if done + _AHEAD < sorted_count else 0
            else:
                break
            _prefetch_around(state, upcoming)
            _spread(state, queue, bucket, level, take(queue, bucket), found)


@helper
def _prefetch_around(state: FloodState, pixel: int) -> None:
    for offset in state.zones.rows:
        prefetch(state.words, pixel + offset)


@helper
def _spread(
    state: FloodState, queue: Buckets, bucket: int, level: float, pixel: int, found: np.ndarray
) -> None:
    """Give a pixel's free neighbours to its owner, and queue them."""
    zones, words = state.zones, state.words
    word, count = words[np.uint64(pixel)], 0
    for entry in entries(zones, word):  # listing them first saves a mispredicted branch on each
        other = neighbour(zones, pixel, entry)
        if len(zones.steps) <= _FEW_NEIGHBOURS or is_free(words[other]):
            found[np.uint64(count)] = other
            count += is_free(words[other])
    for other in found[:count]:
        own_bucket = payload(zones, words[other])
        words[other] = claimed(zones, words[other], owner(zones, word))
        if queue.mixed[np.uint64(bucket)] and own_bucket == bucket and state.heights[other] > level:
            push(queue.late, state.heights[other], as_int(other), 0)
        else:
            append(queue, max(own_bucket, bucket), as_int(other))
    if state.lines:
        _settle(state, pixel)


@helper
def _settle(state: FloodState, pixel: int) -> None:
    """Make a pixel's owner final, or put the pixel on a line if it touches another final label."""
    zones, words, touches = state.zones, state.words, False
    word, settled = words[np.uint64(pixel)], settled_bit(zones)
    label = state.labels[np.uint64(owner(zones, word))]
    for entry in entries(zones, word):
        other = words[neighbour(zones, pixel, entry)]
        compared = other if other & settled else word  # a neighbour that is not final counts as the pixel
        touches |= state.labels[np.uint64(owner(zones, compared))] != label
    if not touches:
        words[pixel] = word | settled
    elif word & settled:  # a seed keeps its label, but its neighbours need no longer keep clear of it
        words[pixel] = word & ~settled
    else:
        words[pixel] = claimed(zones, word, NOBODY)


@kernel
def _heap_seeds(state: FloodState, heap: Heap) -> None:
    """Queue the seeds that have a free neighbour. Lines need all the seeds."""
    for i in range(state.seeds.size):
        pixel, needed = state.seeds[i], state.lines
        for entry in entries(state.zones, state.words[pixel]):
            needed |= is_free(state.words[neighbour(state.zones, pixel, entry)])
        if needed:
            push(heap, state.heights[pixel], pixel, i + 1)


@kernel
def _flood_compactly(state: FloodState, compactness: float, heap: Heap, away: np.ndarray) -> bool:
    """Flood with a penalty on the distance from the seed pixel. Return False if the heap needs more room.

    Several seeds may queue a pixel, and the first to leave the heap gets it. Here the payload of a free pixel
    is the last seed that queued it, since a second offer from the same seed cannot be better.
    """
    zones, words = state.zones, state.words
    while has_entries(heap):
        if room(heap) < len(zones.steps):
            return False
        level, pixel, seed = pop(heap)
        if is_free(words[pixel]):
            words[pixel] = claimed(zones, words[pixel], seed)
        elif pixel != state.seeds[seed - 1]:
            continue
        if state.lines:
            _settle(state, pixel)
        _displacement(zones.shape, state.seeds[seed - 1], pixel, away)
        for entry in entries(zones, words[pixel]):
            other = neighbour(zones, pixel, entry)
            if is_free(words[other]) and payload(zones, words[other]) != seed:
                words[other] = with_payload(zones, words[other], seed)
                squared_distance = 0
                for axis in range(away.size):
                    squared_distance += (away[axis] + zones.steps[zones.which[entry], axis]) ** 2
                key = state.heights[other] + compactness * np.sqrt(squared_distance)
                push(heap, max(key, level), as_int(other), seed)
    return True


@helper
def _displacement(shape: np.ndarray, start: int, end: int, along_axes: np.ndarray) -> None:
    """Write into `along_axes` how far the flat pixel `end` lies from `start`."""
    here, there = np.uint64(end), np.uint64(start)
    for axis in range(along_axes.size - 1, -1, -1):
        length = np.uint64(shape[axis])
        along_axes[axis] = as_int(here % length) - as_int(there % length)
        here, there = here // length, there // length
