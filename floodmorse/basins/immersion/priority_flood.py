"""The classic watershed: grow seeds through a priority queue, first in, first out on ties.

A pixel is queued at the greater of its own height and the level of the pixel that reached it. Its owner is
a seed pixel, counted from 1. While it is free, the payload of its word is its bucket.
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
from floodmorse.basins.immersion.footprints import Zones, claimed, entries, neighbour, owner, settled_bit
from floodmorse.runtime.compiled import as_int, helper, kernel, prefetch, read_only
from floodmorse.runtime.heap import Heap, enlarged, make_heap, pop, push, room

_FEW = 26  # of more neighbours than this so few are free that a branch is predicted well
_AHEAD = 8  # pixels between fetching a neighbourhood from memory and using it


class Water(NamedTuple):
    """The flat arrays of a flood."""

    zones: Zones
    words: np.ndarray
    heights: np.ndarray
    seeds: np.ndarray  #: the seed pixels
    names: np.ndarray  #: by owner: its label
    lines: bool


def immerse(water: Water, mask: np.ndarray | None, compactness: float) -> None:
    """Give each pixel that the seeds reach its owner."""
    inside = read_only(np.empty(0, bool) if mask is None else mask.ravel())
    if compactness:
        _prepare(water, inside, Scale(0.0, 1.0, 1, False))
        heap = make_heap(len(water.seeds) + 2 * len(water.zones.steps))
        _heap_seeds(water, heap)
        while not _flood_compactly(water, compactness, heap, np.empty(len(water.zones.shape), np.int64)):
            heap = enlarged(heap)
    else:
        queue = make_buckets(water.heights, inside)
        _prepare(water, inside, queue.scale)
        _flood(water, queue, np.empty(len(water.zones.steps) + 1, np.uint64))


@kernel
def _prepare(water: Water, inside: np.ndarray, scale: Scale) -> None:
    zones, words = water.zones, water.words
    for pixel in range(words.size):
        free = not inside.size or inside[pixel]
        words[pixel] |= (bucket_of(scale, water.heights[pixel]) if free else ~0) << zones.shift
    for i in range(water.seeds.size):
        words[water.seeds[i]] = claimed(zones, words[water.seeds[i]], i + 1) | settled_bit(zones)


@kernel
def _flood(water: Water, queue: Buckets, found: np.ndarray) -> None:
    for pixel in water.seeds:
        append(queue, bucket_of(queue.scale, water.heights[pixel]), pixel)
    for bucket in range(queue.scale.buckets):
        keys, pixels, done, level = queue.keys[0, :0], queue.pixels[0, :0], 0, np.inf
        if queue.mixed[bucket]:
            keys, pixels = sort_bucket(queue, bucket, water.heights)
        while True:
            if is_empty(queue, bucket):
                if done == keys.size and not queue.late.counts[0]:
                    break
                level, done = list_next_level(queue, bucket, keys, pixels, done)
                _fetch(water, pixels[done + _AHEAD] if done + _AHEAD < keys.size else 0)
            else:
                _fetch(water, peek(queue, bucket, _AHEAD))
            _spread(water, queue, bucket, level, take(queue, bucket), found)


@helper
def _fetch(water: Water, pixel: int) -> None:
    for offset in water.zones.rows:
        prefetch(water.words, pixel + offset)


@helper
def _spread(water: Water, queue: Buckets, bucket: int, level: float, pixel: int, found: np.ndarray) -> None:
    """Give a pixel's free neighbours to its owner, and queue them."""
    zones, words = water.zones, water.words
    word, count = words[np.uint64(pixel)], 0
    for entry in entries(zones, word):  # listing them first saves a mispredicted branch on each
        other = neighbour(zones, pixel, entry)
        if len(zones.steps) <= _FEW or words[other] >= 0:
            found[np.uint64(count)] = other
            count += words[other] >= 0
    for other in found[:count]:
        own = words[other] >> zones.shift
        words[other] = claimed(zones, words[other], owner(zones, word))
        if queue.mixed[np.uint64(bucket)] and own == bucket and water.heights[other] > level:
            push(queue.late, water.heights[other], as_int(other), 0)
        else:
            append(queue, max(own, bucket), as_int(other))
    if water.lines:
        _settle(water, pixel)


@helper
def _settle(water: Water, pixel: int) -> None:
    """Make a pixel's owner final, or put the pixel on a line if it touches another final label."""
    zones, words, touches = water.zones, water.words, False
    word, settled = words[np.uint64(pixel)], settled_bit(zones)
    name = water.names[np.uint64(owner(zones, word))]
    for entry in entries(zones, word):
        other = words[neighbour(zones, pixel, entry)]
        touches |= water.names[np.uint64(owner(zones, other if other & settled else word))] != name
    if not touches:
        words[pixel] = word | settled
    else:  # only a seed is settled beforehand, and it keeps its label
        words[pixel] = claimed(zones, word, owner(zones, word) if word & settled else 0)


@kernel
def _heap_seeds(water: Water, heap: Heap) -> None:
    for i in range(water.seeds.size):
        pixel, needed = water.seeds[i], water.lines
        for entry in entries(water.zones, water.words[pixel]):
            needed |= water.words[neighbour(water.zones, pixel, entry)] >= 0
        if needed:
            push(heap, water.heights[pixel], pixel, i + 1)


@kernel
def _flood_compactly(water: Water, compactness: float, heap: Heap, away: np.ndarray) -> bool:
    """Flood with a penalty on the distance from the seed pixel. Return False if the heap needs more room.

    Several seeds may queue a pixel, and the first to leave the heap gets it. Here the payload of a free pixel
    is the last seed that queued it, since a second offer from the same seed cannot be better.
    """
    zones, words = water.zones, water.words
    while heap.counts[0]:
        if room(heap) < len(zones.steps):
            return False
        level, pixel, seed = pop(heap)
        if words[pixel] >= 0:
            words[pixel] = claimed(zones, words[pixel], seed)
        elif pixel != water.seeds[seed - 1]:
            continue
        if water.lines:
            _settle(water, pixel)
        here, there = np.uint64(pixel), np.uint64(water.seeds[seed - 1])
        for axis in range(away.size - 1, -1, -1):
            length = np.uint64(zones.shape[axis])
            away[axis] = as_int(here % length) - as_int(there % length)
            here, there = here // length, there // length
        for entry in entries(zones, words[pixel]):
            other = neighbour(zones, pixel, entry)
            if words[other] >= 0 and words[other] >> zones.shift != seed:
                words[other], squared = claimed(zones, words[other], ~seed), 0
                for axis in range(away.size):
                    squared += (away[axis] + zones.steps[zones.which[entry], axis]) ** 2
                push(
                    heap,
                    max(water.heights[other] + compactness * np.sqrt(squared), level),
                    as_int(other),
                    seed,
                )
    return True
