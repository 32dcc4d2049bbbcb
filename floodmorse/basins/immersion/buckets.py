"""A priority queue for a flood, whose level never falls: a row of buckets, each a first-in-first-out list.

In an 8-bit image, or a large 16-bit one, a bucket is one height. A *mixed* bucket holds several, and is
sorted when its turn comes. Pixels that reach it after that, but lie above the water, wait in a small heap.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import as_int, helper, index_type, kernel, prefetch
from floodmorse.runtime.heap import Heap, has_entries, least_key, make_heap, pop, push

MOST_BUCKETS = 1 << 16

#: An image gets a bucket for this many pixels. More buckets would push their lists' ends out of the cache.
_PIXELS_PER_BUCKET = 1024

#: With this many pixels for each height, an integer image gets a bucket for each, so that none is sorted.
_PIXELS_PER_HEIGHT = 32

#: A list is a chain of pages of this many places. The last place of a page holds where the next one starts.
_PAGE = 16
_LINK = _PAGE - 1

_READ, _WRITE = range(2)  # the columns of `Buckets.ends`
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
    listed_pixels: np.ndarray
    keys: np.ndarray  #: the heights, in rising order
    pixels: np.ndarray
    starts: np.ndarray  #: where each finer bucket starts, in a counting sort


class Buckets(NamedTuple):
    """The lists, and what a mixed bucket needs."""

    scale: Scale
    mixed: np.ndarray  #: by bucket: whether it holds several heights
    ends: np.ndarray  #: (bucket, 2): where its list is read and written; 0 until it has a page
    pages: np.ndarray
    free_pages: np.ndarray  #: the first of the pages that were handed back, and the first never used
    sorting: _Sorting
    late: Heap  #: the pixels that reached the open bucket after it was sorted


def make_buckets(heights: np.ndarray, inside: np.ndarray) -> Buckets:
    """Return an empty queue for the pixels of an image. `inside` is the flat mask, or empty."""
    count = min(MOST_BUCKETS, heights.size // _PIXELS_PER_BUCKET + 256)
    scale = _exact_scale(heights)
    if scale is not None:
        mixed, most = np.zeros(scale.buckets, bool), 0
    else:
        scale = _fit_scale(heights, inside, count)
        mixed, sizes = np.zeros(count, bool), np.zeros(count, np.int64)
        _find_mixed(scale, heights, inside, np.empty(count, heights.dtype), sizes, mixed)
        most = int(sizes[mixed].max(initial=0))
    size = (heights.size // (_PAGE - 1) + 2 * scale.buckets + 3) * _PAGE
    ends, pages = np.zeros((scale.buckets, 2), index_type(size)), np.empty(size, index_type(size))
    listed_keys, keys = np.empty((2, most + 1), heights.dtype)
    listed_pixels, pixels, starts = np.empty((3, most + 1), pages.dtype)
    sorting = _Sorting(listed_keys, listed_pixels, keys, pixels, starts)
    free_pages = np.array([0, _PAGE])  # page 0 is never used, so that 0 can stand for no page
    return Buckets(scale, mixed, ends, pages, free_pages, sorting, make_heap(most))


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
    last: np.ndarray,
    sizes: np.ndarray,
    mixed: np.ndarray,
) -> None:
    """Count the pixels of each bucket, and mark the buckets that get more than one height."""
    for pixel in range(heights.size):
        if not inside.size or inside[pixel]:
            bucket = np.uint64(bucket_of(scale, heights[pixel]))
            mixed[bucket] |= (sizes[bucket] > 0) & (last[bucket] != heights[pixel])
            last[bucket] = heights[pixel]
            sizes[bucket] += 1


@helper
def bucket_of(scale: Scale, height: float) -> int:
    """Return the bucket of a height that is not NaN."""
    place = _logarithm(np.float64(height)) if scale.logarithmic else np.float64(height)
    return int(min(max((place - scale.low) * scale.factor, 0.0), scale.buckets - 1.0))


@helper
def is_empty(queue: Buckets, bucket: int) -> bool:
    """Tell whether a bucket's list is empty."""
    return queue.ends[np.uint64(bucket), _READ] == queue.ends[np.uint64(bucket), _WRITE]


@helper
def _within_page(place: int) -> int:
    return place & (_PAGE - 1)


@helper
def _is_link(place: int) -> bool:
    return _within_page(place) == _LINK


@helper
def _new_page(queue: Buckets) -> int:
    page = queue.free_pages[_HANDED_BACK]
    if page:
        queue.free_pages[_HANDED_BACK] = queue.pages[np.uint64(page + _LINK)]
        return page
    queue.free_pages[_NEVER_USED] += _PAGE
    return queue.free_pages[_NEVER_USED] - _PAGE


@helper
def append(queue: Buckets, bucket: int, pixel: int) -> None:
    """Put a pixel at the end of a bucket's list."""
    ends = queue.ends[np.uint64(bucket)]
    if not ends[_WRITE]:
        ends[_READ] = ends[_WRITE] = _new_page(queue)
    place = as_int(ends[_WRITE])
    queue.pages[np.uint64(place)] = pixel
    ends[_WRITE] = place + 1
    if _is_link(place + 1):
        ends[_WRITE] = queue.pages[np.uint64(place + 1)] = _new_page(queue)


@helper
def take(queue: Buckets, bucket: int) -> int:
    """Remove and return the first pixel of a bucket's list."""
    ends = queue.ends[np.uint64(bucket)]
    place = as_int(ends[_READ])
    ends[_READ] = place + 1
    if _is_link(place + 1):  # go on to the next page, and hand this one back
        ends[_READ] = queue.pages[np.uint64(place + 1)]
        queue.pages[np.uint64(place + 1)] = queue.free_pages[_HANDED_BACK]
        queue.free_pages[_HANDED_BACK] = place + 1 - _LINK
    return as_int(queue.pages[np.uint64(place)])


@helper
def peek(queue: Buckets, bucket: int, ahead: int) -> int:
    """Guess at a pixel further on in a bucket's list, to fetch it early. Past the end, this is any number."""
    place = as_int(queue.ends[np.uint64(bucket), _READ])
    beyond_page = _within_page(place) + ahead - _LINK
    if beyond_page < 0:
        place += ahead
    else:
        next_page = queue.pages[np.uint64(place - _within_page(place) + _LINK)]
        place = next_page + beyond_page
    return queue.pages[min(np.uint64(place), np.uint64(queue.pages.size - 1))]


@helper
def sort_bucket(queue: Buckets, bucket: int, heights: np.ndarray) -> int:
    """Empty a bucket's list into `queue.sorting`, in stable rising order. Return how many pixels are there.

    If that would take more than linear time, the pixels all go to the heap instead.
    """
    sorting, count = queue.sorting, 0
    while not is_empty(queue, bucket):
        pixel = take(queue, bucket)
        prefetch(heights, pixel)
        sorting.listed_pixels[count] = pixel
        count += 1
    for i in range(count):
        sorting.listed_keys[i] = heights[np.uint64(sorting.listed_pixels[i])]
    _sort_roughly(sorting, count)
    if _insertion_sort(sorting.keys[:count], sorting.pixels[:count]):
        return count
    for i in range(count):
        push(queue.late, sorting.keys[i], sorting.pixels[i], 0)
    return 0


@helper
def _sort_roughly(sorting: _Sorting, count: int) -> None:
    """Deal the listed pixels into as many finer buckets, which leaves little for an insertion sort to do."""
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
        sorting.keys[place], sorting.pixels[place] = listed[i], sorting.listed_pixels[i]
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


@helper
def list_next_level(queue: Buckets, bucket: int, count: int, done: int) -> tuple[float, int]:
    """Move the lowest pixels of a mixed bucket back to its list. Return their height, and the new `done`.

    Of the `count` pixels that `sort_bucket` sorted, the first `done` have been moved already.
    """
    keys, pixels, late = queue.sorting.keys, queue.sorting.pixels, queue.late
    level = np.float64(keys[done]) if done < count else np.inf
    if has_entries(late):
        level = min(level, least_key(late))
    while done < count and keys[done] == level:
        append(queue, bucket, pixels[done])
        done += 1
    while has_entries(late) and least_key(late) == level:
        _, pixel, _ = pop(late)
        append(queue, bucket, pixel)
    return level, done
