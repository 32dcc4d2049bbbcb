"""A priority queue for a flood, whose level never falls: a row of buckets, each a first-in-first-out list.

In an 8-bit image, or a large 16-bit one, a bucket is one height. A *mixed* bucket holds several, and is
sorted when its turn comes. Pixels that reach it after that, but lie above the water, wait in a small heap.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import as_int, helper, index_type, kernel, prefetch
from floodmorse.runtime.heap import Heap, make_heap, pop, push

MOST_BUCKETS = 1 << 16

_PIXELS_PER_BUCKET = 1024  # more buckets would push the ends of their lists out of the cache
_PIXELS_PER_HEIGHT = 32  # but a bucket for each integer is worth that, since none must be sorted
_PAGE = 16  # a list is a chain of pages; the last place of each holds the next one
_SPARE, _UNUSED = range(2)


class Scale(NamedTuple):
    """A map from heights to buckets that never falls."""

    low: float
    factor: float
    buckets: int
    curved: bool  #: whether it takes the logarithm first, for values that crowd towards zero


class Buckets(NamedTuple):
    """The lists, and what a mixed bucket needs."""

    scale: Scale
    mixed: np.ndarray  #: by bucket
    ends: np.ndarray  #: (bucket, 2): where its list is read and written; 0 until it has a page
    pages: np.ndarray
    free_pages: np.ndarray  #: the first of those handed back, and the first never used
    keys: np.ndarray  #: (2, n): the heights in the open bucket, and room to sort them
    pixels: np.ndarray  #: (3, n): the pixels likewise, and room to count them
    late: Heap


def make_buckets(heights: np.ndarray, inside: np.ndarray) -> Buckets:
    """Return an empty queue for the pixels of an image. `inside` is the flat mask, or empty."""
    count = min(MOST_BUCKETS, heights.size // _PIXELS_PER_BUCKET + 256)
    low, high = (int(heights.min()), int(heights.max())) if heights.dtype.kind == "u" else (0, MOST_BUCKETS)
    if high - low < min(MOST_BUCKETS, heights.size // _PIXELS_PER_HEIGHT + 256):
        scale = Scale(float(low), 1.0, high - low + 1, False)
        mixed, most = np.zeros(scale.buckets, bool), 0
    else:
        scale = _fit_scale(heights, inside, count)
        mixed, sizes = np.zeros(count, bool), np.zeros(count, np.int64)
        _survey(scale, heights, inside, np.empty(count, heights.dtype), sizes, mixed)
        most = int(sizes[mixed].max(initial=0))
    size = (heights.size // (_PAGE - 1) + 2 * scale.buckets + 3) * _PAGE
    ends, pages = np.zeros((scale.buckets, 2), index_type(size)), np.empty(size, index_type(size))
    keys, pixels = np.empty((2, most + 1), heights.dtype), np.empty((3, most + 1), pages.dtype)
    return Buckets(scale, mixed, ends, pages, np.array([0, _PAGE]), keys, pixels, make_heap(most))


def _fit_scale(heights: np.ndarray, inside: np.ndarray, count: int) -> Scale:
    """Spread the buckets over a sample of the heights. Outliers share the buckets at the two ends."""
    some = slice(None, None, heights.size // 4096 | 1)
    sample = (heights[some][inside[some]] if inside.size else heights[some]).astype(np.float64)
    sample = np.sort(sample[np.abs(sample) < 1e300])
    if not sample.size:
        return Scale(0.0, 1.0, count, False)
    low, lower, upper, high = sample[(np.array([0.001, 0.3, 0.7, 0.999]) * len(sample)).astype(int)].tolist()
    curved = 0 < 100 * (upper - lower) < high - low and max(-lower, upper) < 4 * (upper - lower)
    if curved:
        low, high = (
            _logarithm(sample[sample != 0][end] if bound == 0 else bound)
            for end, bound in ((0, low), (-1, high))
        )
    return Scale(low, count / max(high - low, 1e-300), count, curved)


@helper
def _logarithm(height: float) -> float:
    """Read a float's bits as a number: a signed logarithm that, unlike `log`, is sure never to fall."""
    size = np.float64(np.float64(abs(height)).view(np.int64))
    return size if height > 0 else -size


@kernel
def _survey(
    scale: Scale,
    heights: np.ndarray,
    inside: np.ndarray,
    last: np.ndarray,
    sizes: np.ndarray,
    mixed: np.ndarray,
) -> None:
    for pixel in range(heights.size):
        if not inside.size or inside[pixel]:
            bucket = np.uint64(bucket_of(scale, heights[pixel]))
            mixed[bucket] |= (sizes[bucket] > 0) & (last[bucket] != heights[pixel])
            last[bucket] = heights[pixel]
            sizes[bucket] += 1


@helper
def bucket_of(scale: Scale, height: float) -> int:
    """Return the bucket of a height that is not NaN."""
    place = _logarithm(np.float64(height)) if scale.curved else np.float64(height)
    return int(min(max((place - scale.low) * scale.factor, 0.0), scale.buckets - 1.0))


@helper
def is_empty(queue: Buckets, bucket: int) -> bool:
    """Tell whether a bucket's list is empty."""
    return queue.ends[np.uint64(bucket), 0] == queue.ends[np.uint64(bucket), 1]


@helper
def _new_page(queue: Buckets) -> int:
    page = queue.free_pages[_SPARE]
    if page:
        queue.free_pages[_SPARE] = queue.pages[np.uint64(page + _PAGE - 1)]
        return page
    queue.free_pages[_UNUSED] += _PAGE
    return queue.free_pages[_UNUSED] - _PAGE


@helper
def append(queue: Buckets, bucket: int, pixel: int) -> None:
    """Put a pixel at the end of a bucket's list."""
    ends = queue.ends[np.uint64(bucket)]
    if not ends[1]:
        ends[0] = ends[1] = _new_page(queue)
    place = as_int(ends[1])
    queue.pages[np.uint64(place)] = pixel
    ends[1] = place + 1
    if not (place + 2) & _PAGE - 1:
        ends[1] = queue.pages[np.uint64(place + 1)] = _new_page(queue)


@helper
def take(queue: Buckets, bucket: int) -> int:
    """Remove and return the first pixel of a bucket's list."""
    ends = queue.ends[np.uint64(bucket)]
    place = as_int(ends[0])
    ends[0] = place + 1
    if not (place + 2) & _PAGE - 1:
        ends[0] = queue.pages[np.uint64(place + 1)]
        queue.pages[np.uint64(place + 1)] = queue.free_pages[_SPARE]
        queue.free_pages[_SPARE] = place + 2 - _PAGE
    return as_int(queue.pages[np.uint64(place)])


@helper
def peek(queue: Buckets, bucket: int, ahead: int) -> int:
    """Guess at a pixel further on in a bucket's list, to fetch it early. Past the end, this is any number."""
    place = as_int(queue.ends[np.uint64(bucket), 0])
    beyond = (place & _PAGE - 1) + ahead - (_PAGE - 1)
    place = place + ahead if beyond < 0 else queue.pages[np.uint64(place | _PAGE - 1)] + beyond
    return queue.pages[min(np.uint64(place), np.uint64(queue.pages.size - 1))]


@helper
def sort_bucket(queue: Buckets, bucket: int, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Empty a bucket's list. Return its heights and its pixels in stable rising order, or heap them."""
    count, low, high = 0, np.inf, -np.inf
    while not is_empty(queue, bucket):
        queue.pixels[0, count] = pixel = take(queue, bucket)
        prefetch(heights, pixel)
        count += 1
    listed, keys, pixels, starts = (
        queue.keys[0, :count],
        queue.keys[1, :count],
        queue.pixels[1, :count],
        queue.pixels[2],
    )
    for i in range(count):
        listed[i] = heights[np.uint64(queue.pixels[0, i])]
        low, high, starts[i + 1] = min(low, listed[i]), max(high, listed[i]), 0

    # Dealing the pixels into as many finer buckets leaves little for an insertion sort to do.
    finer = (
        Scale(low, count / max(high - low, 1e-300), count, False)
        if high - low < np.inf
        else Scale(0.0, 1.0, count, False)
    )
    for key in listed:
        starts[np.uint64(bucket_of(finer, key) + 1)] += 1
    starts[0] = 0
    for i in range(count):
        starts[i + 1] += starts[i]
    for i in range(count):
        fine = np.uint64(bucket_of(finer, listed[i]))
        keys[np.uint64(starts[fine])], pixels[np.uint64(starts[fine])] = listed[i], queue.pixels[0, i]
        starts[fine] += 1
    if _insertion_sort(keys, pixels):
        return keys, pixels
    for i in range(count):
        push(queue.late, keys[i], pixels[i], 0)
    return keys[:0], pixels[:0]


@helper
def _insertion_sort(keys: np.ndarray, pixels: np.ndarray) -> bool:
    """Sort stably, or give up and return False once that takes more than linear time."""
    budget = 16 * keys.size
    for i in range(1, keys.size):
        key, pixel, hole = keys[i], pixels[i], i
        while hole > 0 and keys[np.uint64(hole - 1)] > key:
            keys[hole], pixels[hole], hole = keys[hole - 1], pixels[hole - 1], hole - 1
        keys[hole], pixels[hole] = key, pixel
        budget -= i - hole
        if budget < 0:
            return False
    return True


@helper
def list_next_level(
    queue: Buckets, bucket: int, keys: np.ndarray, pixels: np.ndarray, done: int
) -> tuple[float, int]:
    """Move the lowest pixels of a mixed bucket back to its list. Return their height, and the new `done`."""
    late = queue.late
    level = np.float64(keys[done]) if done < keys.size else np.inf
    if late.counts[0]:
        level = min(level, late.entries[0]["key"])
    while done < keys.size and keys[done] == level:
        append(queue, bucket, pixels[done])
        done += 1
    while late.counts[0] and late.entries[0]["key"] == level:
        append(queue, bucket, pop(late)[1])
    return level, done
