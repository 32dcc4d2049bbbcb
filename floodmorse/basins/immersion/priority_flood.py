"""The classic watershed: grow seeds through a priority queue, first in, first out on ties.

A pixel is queued at the greater of its own height and the level of the pixel that reached it. The pixels
that are queued at the present level form the *wave*, and those above it wait in their buckets. Until a pixel
has an owner, the payload of its word (see `footprints`) holds the number of its bucket.

Pixels leave the queue in runs. First each pixel of a run claims its free neighbours, and then all those are
queued. That keeps the order of one pixel at a time, and neither loop has a branch that is hard to predict.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.basins.immersion.buckets import (
    Buckets,
    append,
    bucket_of,
    make_buckets,
    sort_bucket,
    take_all,
)
from floodmorse.basins.immersion.flood_state import FloodState, height_at, prepare, settle
from floodmorse.basins.immersion.footprints import (
    claimed,
    first_entry,
    is_free,
    neighbour,
    owner,
    payload,
    pixel_at,
    with_payload,
)
from floodmorse.runtime.compiled import as_int, helper, kernel
from floodmorse.runtime.heap import has_entries, least_key, pop, push
from floodmorse.runtime.operations import prefetch, select

#: Where a pixel has more neighbours than this, so few of them are free that a branch is predicted well.
_FEW_NEIGHBOURS = 8

#: A pixel's neighbourhood is fetched from memory this many pixels before it is used.
_AHEAD = 16

#: The most pixels in a run.
_RUN = 64

#: After this many pixels the wave moves back to the start of its array, so that it touches little memory.
_MOVE_AFTER = 1 << 12


class _Claims(NamedTuple):
    """Pixels that have been given an owner, and are not yet in the queue."""

    places: np.ndarray
    words: np.ndarray  #: the words that they had while they were free, which hold their buckets


def immerse(state: FloodState) -> None:
    """Give each pixel that the seeds reach its owner."""
    queue = make_buckets(state.heights, state.inside, state.words.size, spare=_AHEAD)
    prepare(state, queue.scale)
    wave = np.empty(state.heights.size + _AHEAD, queue.pages.dtype)
    _flood(state, queue, wave, _Claims(*np.empty((2, _RUN * (len(state.zones.steps) + 1)), np.int64)))


@kernel
def _flood(state: FloodState, queue: Buckets, wave: np.ndarray, claims: _Claims) -> None:
    """Empty the buckets in rising order."""
    for seed in state.seeds:
        append(queue, bucket_of(queue.scale, height_at(state, seed)), seed)
    for bucket in range(queue.scale.buckets):
        _empty_bucket(state, queue, bucket, wave, claims)


@helper
def _empty_bucket(state: FloodState, queue: Buckets, bucket: int, wave: np.ndarray, claims: _Claims) -> None:
    """Raise the water through one bucket. Its list is the wave, unless it has several heights to sort."""
    head, tail = 0, take_all(queue, bucket, wave)
    done, count, level = 0, 0, np.inf  # of `count` sorted pixels, `done` have left the queue
    if queue.mixed[bucket]:
        for i in range(tail):
            later = wave[np.uint64(min(i + _RUN, tail - 1))]
            prefetch(state.heights, as_int(pixel_at(state.zones, later)))
            queue.sorting.listed_keys[i] = height_at(state, wave[i])
        count, tail = sort_bucket(queue, wave[:tail]), 0
    above = with_payload(state.zones, 0, bucket + 1)  # the least word of a free pixel in a later bucket
    kept = 0  # the claims that lie in later buckets, and are yet to be put there

    while head < tail or done < count or has_entries(queue.late):
        if head < tail:
            head, found = _claim_run(state, wave, head, min(head + _RUN, tail), 0, claims, kept)
        else:
            # The sorted pixels can leave one after another until one of them reaches a pixel that may have to
            # leave before the next. The water then stays at that pixel's level.
            stop, found = _end_of_run(queue, done, count), kept
            if done < stop:
                done, found = _claim_run(state, queue.sorting.pixels, done, stop, above, claims, kept)
                level = queue.sorting.keys[np.uint64(done - 1)]
            else:
                level = least_key(queue.late)
            head, (tail, done) = 0, _start_wave(state, queue, level, done, count, wave)
        tail, kept = _sift(state, queue, bucket, level, claims, kept, found, wave, tail)
        if kept >= _RUN:
            kept = _put_in_buckets(state, queue, claims, kept)
        if head >= _MOVE_AFTER and 2 * head >= tail:
            for i in range(tail - head):
                wave[i] = wave[np.uint64(head + i)]
            head, tail = 0, tail - head
    _put_in_buckets(state, queue, claims, kept)


@helper
def _end_of_run(queue: Buckets, done: int, count: int) -> int:
    """Return where a run of sorted pixels ends: before the first that lies above a late one."""
    stop = min(done + _RUN, count)
    if has_entries(queue.late):
        for i in range(done, stop):
            if queue.sorting.keys[np.uint64(i)] > least_key(queue.late):
                return i
    return stop


@helper
def _start_wave(
    state: FloodState, queue: Buckets, level: float, done: int, count: int, wave: np.ndarray
) -> tuple[int, int]:
    """Move what waits at a level of a mixed bucket to the wave. Return its length, and the new `done`."""
    length = 0
    while done < count and queue.sorting.keys[np.uint64(done)] == level:
        _prefetch_around(state, queue.sorting.pixels[np.uint64(done + _AHEAD)])
        wave[length] = queue.sorting.pixels[np.uint64(done)]
        length, done = length + 1, done + 1
    while has_entries(queue.late) and least_key(queue.late) == level:
        _, wave[length], _ = pop(queue.late)
        length += 1
    return length, done


@helper
def _prefetch_around(state: FloodState, place: int) -> None:
    for offset in state.zones.rows:
        prefetch(state.words, place + offset)


@helper
def _claim_run(
    state: FloodState, places: np.ndarray, start: int, stop: int, bar: int, claims: _Claims, found: int
) -> tuple[int, int]:
    """Let ``places[start:stop]`` claim their neighbours, up to the first that claims a word under `bar`.

    Return where the run ended, and the new number of claims.
    """
    neighbours, end = len(state.zones.steps), start
    while end < stop:
        _prefetch_around(state, places[np.uint64(end + _AHEAD)])
        place, end = as_int(places[np.uint64(end)]), end + 1
        if neighbours == 4:  # the compiler unrolls a loop whose length it knows
            found, least = _claim_neighbours(state, place, 4, claims, found)
        elif neighbours == 6:
            found, least = _claim_neighbours(state, place, 6, claims, found)
        else:
            found, least = _claim_neighbours(state, place, neighbours, claims, found)
        if least < np.uint64(bar):
            break
    if state.lines:
        for place in places[start:end]:
            settle(state, place)
    return end, found


@helper
def _claim_neighbours(
    state: FloodState, place: int, neighbours: int, claims: _Claims, found: int
) -> tuple[int, np.uint64]:
    """Give a pixel's free neighbours to its owner. Return the new number of claims, and their least word.

    Each neighbour is written to `claims`, and kept there only if it was free, to spare a branch. Read without
    its sign, the word of a pixel that is not free lies above all others.
    """
    zones, words = state.zones, state.words
    word, least = words[np.uint64(place)], ~np.uint64(0)
    first = first_entry(zones, word)
    for k in range(neighbours):
        other = neighbour(zones, place, first + k)
        theirs = as_int(words[other])
        if neighbours <= _FEW_NEIGHBOURS or is_free(theirs):
            words[other] = select(is_free(theirs), claimed(zones, theirs, owner(zones, word)), theirs)
            claims.places[np.uint64(found)], claims.words[np.uint64(found)] = other, theirs
            found += is_free(theirs)
            least = min(least, np.uint64(theirs))
    return found, least


@helper
def _sift(
    state: FloodState,
    queue: Buckets,
    bucket: int,
    level: float,
    claims: _Claims,
    kept: int,
    found: int,
    wave: np.ndarray,
    tail: int,
) -> tuple[int, int]:
    """Queue the new claims that the open bucket takes, and keep the others. Return `tail` and `kept` anew."""
    mixed_bucket = bucket if queue.mixed[bucket] else -1
    for i in range(kept, found):
        place, word = claims.places[np.uint64(i)], claims.words[np.uint64(i)]
        own_bucket = payload(state.zones, word)
        if own_bucket == mixed_bucket and height_at(state, place) > level:
            push(queue.late, height_at(state, place), place, 0)
        else:  # it is written to both lists, and counted in one
            wave[np.uint64(tail)] = claims.places[np.uint64(kept)] = place
            claims.words[np.uint64(kept)] = word
            tail += own_bucket <= bucket
            kept += own_bucket > bucket
    return tail, kept


@helper
def _put_in_buckets(state: FloodState, queue: Buckets, claims: _Claims, count: int) -> int:
    """Append claims to the lists of their buckets, and return how many are left: none."""
    for i in range(count):
        append(queue, payload(state.zones, claims.words[i]), claims.places[i])
    return 0
