"""A priority queue for a flood, whose level never falls: a row of buckets, each a first-in-first-out list.

In an 8-bit image, or a large 16-bit one, a bucket is one height. A *mixed* bucket holds several, and is
sorted when its turn comes. Pixels that reach it after that, but lie above the water, wait in a small heap.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.complexes.lattice import BLOCK
from floodmorse.runtime.compiled import as_int, helper, index_type, kernel
from floodmorse.runtime.heap import Heap, make_heap, push
from floodmorse.runtime.operations import prefetch

MOST_BUCKETS = 1 << 16

#: An image gets a bucket for this many pixels. More buckets would push their lists' ends out of the cache.
_PIXELS_PER_BUCKET = 1024

#: With this many pixels for each height, an integer image gets a bucket for each, so that none is sorted.
_PIXELS_PER_HEIGHT = 32

#: A list is a chain of pages of this many places. The last place of a page holds where the next one starts.
#: Long pages are quicker, but where each height has a bucket they would be mostly empty.
_LONG_PAGE, _SHORT_PAGE = 64, 16

_FIRST, _END = range(2)  # the columns of `Buckets.ends`
_HANDED_BACK, _NEVER_USED = range(2)  # the entries of `Buckets.free_pages`


class Scale(NamedTuple):
    """A map from heights to buckets that never falls."""

    low: float  #: the height at which bucket 0 starts
    factor: float  #: buckets for each unit of height
    buckets: int
    logarithmic: bool  #: whether it takes the logarithm first, for values that crowd towards zero


class _Sorting(NamedTuple):
    """Room to sort the largest mixed bucket."""

    listed_keys: np.ndarray  #: the heights, in the order of the bucket's list
    keys: np.ndarray  #: the heights, in rising order
    pixels: np.ndarray
    starts: np.ndarray  #: where each finer bucket starts, in a counting sort


class Buckets(NamedTuple):
    """The lists, and what a mixed bucket needs."""

    scale: Scale
    mixed: np.ndarray  #: by bucket: whether it holds several heights
    ends: np.ndarray  #: (bucket, 2): where its list starts and ends; 0 until it has a page
    pages: np.ndarray
    link: int  #: the last place within a page, which is one less than a power of two
    free_pages: np.ndarray  #: the first of the pages that were handed back, and the first never used
    sorting: _Sorting
    late: Heap  #: the pixels that reached the open bucket after it was sorted


def make_buckets(heights: np.ndarray, inside: np.ndarray, places: int, spare: int) -> Buckets:
    """Return an empty queue for the pixels of an image, which are known by numbers under `places`.

    `inside` is the flat mask, or empty. The sorted pixels can be read `spare` entries beyond their end.
    """
    count = min(MOST_BUCKETS, heights.size // _PIXELS_PER_BUCKET + 256)
    scale = _exact_scale(heights)
    if scale is not None:
        mixed, most = np.zeros(scale.buckets, bool), 0
    else:
        scale = _fit_scale(heights, inside, count)
        mixed, sizes = np.zeros(count, bool), np.zeros(count, np.int64)
        _find_mixed(
            scale, heights, inside, np.empty(BLOCK, np.int32), np.empty(count, heights.dtype), sizes, mixed
        )
        most = int(sizes[mixed].max(initial=0))
    page = _LONG_PAGE if scale.buckets <= count else _SHORT_PAGE
    size = (places // (page - 1) + 2 * scale.buckets + 3) * page
    ends, pages = np.zeros((scale.buckets, 2), index_type(size)), np.empty(size, index_type(size))
    listed_keys, keys = np.empty((2, most + 1), heights.dtype)
    pixels, starts = np.empty((2, most + spare + 1), pages.dtype)
    sorting = _Sorting(listed_keys, keys, pixels, starts)
    free_pages = np.array([0, page])  # page 0 is never used, so that 0 can stand for no page
    return Buckets(scale, mixed, ends, pages, page - 1, free_pages, sorting, make_heap(most))


def _exact_scale(heights: np.ndarray) -> Scale | None:
    """Return a scale with a bucket for each height, if the heights are few enough integers."""
    if heights.dtype.kind != "u":
        return None
    low, high = int(heights.min()), int(heights.max())
    if high - low >= min(MOST_BUCKETS, heights.size // _PIXELS_PER_HEIGHT + 256):
        return None
    return Scale(float(low), 1.0, high - low + 1, False)


def _fit_scale(heights: np.ndarray, inside: np.ndarray, count: int) -> Scale:
    """Spread the buckets over a sample of the heights. Outliers share the buckets at the two ends."""
    some = slice(None, None, (heights.size // 4096) | 1)  # an odd stride seldom keeps to one column
    sample = (heights[some][inside[some]] if inside.size else heights[some]).astype(np.float64)
    sample = np.sort(sample[np.abs(sample) < 1e300])
    if not sample.size:
        return Scale(0.0, 1.0, count, False)
    low, lower, upper, high = sample[(np.array([0.001, 0.3, 0.7, 0.999]) * len(sample)).astype(int)].tolist()
    bulk = upper - lower
    is_narrow, is_near_zero = 0 < 100 * bulk < high - low, max(-lower, upper) < 4 * bulk
    logarithmic = is_narrow and is_near_zero
    if logarithmic:  # the logarithm of 0 lies so far from the others that it would waste most buckets
        non_zero = sample[sample != 0]
        low = _logarithm(non_zero[0] if low == 0 else low)
        high = _logarithm(non_zero[-1] if high == 0 else high)
    return Scale(low, count / max(high - low, 1e-300), count, logarithmic)


@helper
def _logarithm(height: float) -> float:
    """Read a float's bits as a number: a signed logarithm that, unlike `log`, is sure never to fall."""
    size = np.float64(np.float64(abs(height)).view(np.int64))
    return size if height > 0 else -size


@kernel
def _find_mixed(
    scale: Scale,
    heights: np.ndarray,
    inside: np.ndarray,
    buckets: np.ndarray,
    last: np.ndarray,
    sizes: np.ndarray,
    mixed: np.ndarray,
) -> None:
    """Count the pixels of each bucket, and mark the buckets that get more than one height."""
    for first in range(0, heights.size, BLOCK):
        block = heights[first : first + BLOCK]
        for i in range(block.size):  # on its own, this compiles to vector code
            buckets[i] = bucket_of(scale, block[i])
        for i in range(block.size):
            if not inside.size or inside[first + i]:
                bucket = np.uint64(buckets[i])
                if not mixed[bucket]:
                    mixed[bucket], last[bucket] = (sizes[bucket] > 0) & (last[bucket] != block[i]), block[i]
                sizes[bucket] += 1


@helper
def bucket_of(scale: Scale, height: float) -> int:
    """Return the bucket of a height that is not NaN."""
    place = _logarithm(np.float64(height)) if scale.logarithmic else np.float64(height)
    place, last = (place - scale.low) * scale.factor, scale.buckets - 1.0
    place = place if place > 0 else 0.0
    return as_int(np.int32(place if place < last else last))


@helper
def _new_page(queue: Buckets) -> int:
    page = queue.free_pages[_HANDED_BACK]
    if page:
        queue.free_pages[_HANDED_BACK] = queue.pages[np.uint64(page + queue.link)]
        return page
    queue.free_pages[_NEVER_USED] += queue.link + 1
    return queue.free_pages[_NEVER_USED] - (queue.link + 1)


@helper
def append(queue: Buckets, bucket: int, pixel: int) -> None:
    """Put a pixel at the end of a bucket's list."""
    ends = queue.ends[np.uint64(bucket)]
    if not ends[_END]:
        ends[_FIRST] = ends[_END] = _new_page(queue)
    place = as_int(ends[_END])
    queue.pages[np.uint64(place)] = pixel
    ends[_END] = place + 1
    if (place + 1) & queue.link == queue.link:
        ends[_END] = queue.pages[np.uint64(place + 1)] = _new_page(queue)


@helper
def take_all(queue: Buckets, bucket: int, pixels: np.ndarray) -> int:
    """Move a bucket's list to the start of `pixels`, hand its pages back, and return its length."""
    page, end = as_int(queue.ends[bucket, _FIRST]), as_int(queue.ends[bucket, _END])
    count = 0
    while page:
        is_last = page == end & ~queue.link
        following = 0 if is_last else as_int(queue.pages[np.uint64(page + queue.link)])
        prefetch(queue.pages, following + queue.link)
        for place in range(page, end if is_last else page + queue.link):
            pixels[np.uint64(count)] = queue.pages[np.uint64(place)]
            count += 1
        queue.pages[np.uint64(page + queue.link)] = queue.free_pages[_HANDED_BACK]
        queue.free_pages[_HANDED_BACK], page = page, following
    return count


@helper
def sort_bucket(queue: Buckets, pixels: np.ndarray) -> int:
    """Put the pixels of a bucket into `queue.sorting`, in stable rising order. Return how many are there.

    Their heights must be in its `listed_keys`. If sorting would take more than linear time, the pixels
    all go to the heap instead.
    """
    sorting, count = queue.sorting, pixels.size
    _sort_roughly(sorting, pixels)
    if _insertion_sort(sorting.keys[:count], sorting.pixels[:count]):
        return count
    for i in range(count):
        push(queue.late, sorting.keys[i], sorting.pixels[i], 0)
    return 0


@helper
def _sort_roughly(sorting: _Sorting, pixels: np.ndarray) -> None:
    """Deal the listed pixels into as many finer buckets, which leaves little for an insertion sort to do."""
    count = pixels.size
    listed, starts = sorting.listed_keys[:count], sorting.starts
    low, high = np.inf, -np.inf
    for i in range(count):
        low, high = min(low, listed[i]), max(high, listed[i])
        starts[i + 1] = 0
    if high - low < np.inf:
        finer = Scale(low, count / max(high - low, 1e-300), count, False)
    else:
        finer = Scale(0.0, 1.0, count, False)

    for key in listed:
        starts[np.uint64(bucket_of(finer, key) + 1)] += 1
    starts[0] = 0
    for i in range(count):
        starts[i + 1] += starts[i]
    for i in range(count):
        fine = np.uint64(bucket_of(finer, listed[i]))
        place = np.uint64(starts[fine])
        sorting.keys[place], sorting.pixels[place] = listed[i], pixels[i]
        starts[fine] += 1


@helper
def _insertion_sort(keys: np.ndarray, pixels: np.ndarray) -> bool:
    """Sort stably, or give up and return False once that takes more than linear time."""
    budget = 16 * keys.size
    for i in range(1, keys.size):
        key, pixel, hole = keys[i], pixels[i], i
        while hole > 0 and keys[np.uint64(hole - 1)] > key:
            keys[hole], pixels[hole] = keys[hole - 1], pixels[hole - 1]
            hole -= 1
        keys[hole], pixels[hole] = key, pixel
        budget -= i - hole
        if budget < 0:
            return False
    return True
