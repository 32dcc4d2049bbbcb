"""The connected pieces of regions, found from their runs along X, which are far fewer than pixels."""

from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import find, helper, kernel


class _Runs(NamedTuple):
    """The stretches of one value along X, in raster order."""

    start: np.ndarray  #: the flat index of each one's first pixel, and last the size of the image
    first_of_row: np.ndarray  #: by row: its first run, and last the number of runs
    piece: np.ndarray  #: the first run of the piece that it belongs to


class Patches:
    """The connected pieces of a plane's mask, and of the rest. Each is numbered by its first run."""

    def __init__(self, mask: np.ndarray) -> None:
        self._runs, self._width = _find_runs(mask[None], across_planes=False), mask.shape[1]
        self.count = len(self._runs.piece)  #: more than any of their numbers

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return the patch at each of (2, n) places."""
        pixels = places[0] * self._width + places[1]
        return self._runs.piece[np.searchsorted(self._runs.start, pixels, "right") - 1]

    def are_rectangles(self) -> np.ndarray:
        """By patch: whether it has several rows, which are equal and longer than a pixel."""
        piece, columns, lengths = (
            self._runs.piece,
            self._runs.start[:-1] % self._width,
            np.diff(self._runs.start),
        )
        is_unlike = (columns != columns[piece]) | (lengths != lengths[piece])
        rows, unlike = (np.bincount(piece, weights, self.count) for weights in (None, is_unlike))
        return (rows > 1) & (lengths > 1) & (unlike == 0)

    def add_to(self, mask: np.ndarray, is_chosen: np.ndarray) -> None:
        """Set, in place, the pixels of some patches."""
        _overwrite(self._runs.start, np.flatnonzero(is_chosen[self._runs.piece]), True, mask.reshape(-1))


def fill_holes(mask: np.ndarray, largest: int) -> None:
    """Fill, in place, the gaps of at most `largest` pixels that a plane of a (Z, Y, X) mask encloses."""
    runs, (_, height, width) = _find_runs(mask, across_planes=False), mask.shape
    sizes = np.bincount(runs.piece, np.diff(runs.start))
    rows = runs.start[:-1] // width % height
    on_side = (rows == 0) | (rows == height - 1)
    on_side[runs.first_of_row[:-1]] = on_side[runs.first_of_row[1:] - 1] = True
    sizes[runs.piece[on_side]] = np.inf
    _overwrite(runs.start, np.flatnonzero(sizes[runs.piece] <= largest), True, mask.reshape(-1))


def keep_largest_pieces(labels: np.ndarray, count: int) -> None:
    """Erase, in place, all but the largest piece of each region of a (Z, Y, X) image."""
    runs = _find_runs(labels, across_planes=True)
    sizes, label_of = np.bincount(runs.piece, np.diff(runs.start)), labels.ravel()[runs.start[:-1]]
    pieces = np.flatnonzero(sizes)
    rising = pieces[np.argsort(sizes[pieces], kind="stable")]
    largest = np.zeros(count + 1, np.int64)
    largest[label_of[rising]] = rising
    strays = np.flatnonzero((largest[label_of] != runs.piece) & (label_of > 0))
    _overwrite(runs.start, strays, 0, labels.reshape(-1))


def keep_anchored_pieces(labels: np.ndarray, anchors: np.ndarray) -> None:
    """Erase, in place, the pieces of a (Z, Y, X) image's regions that hold no pixel of a mask."""
    runs = _find_runs(labels, across_planes=True)
    is_anchored = np.zeros(len(runs.piece), bool)
    is_anchored[runs.piece[np.logical_or.reduceat(anchors.ravel(), runs.start[:-1])]] = True
    _overwrite(runs.start, np.flatnonzero(~is_anchored[runs.piece]), 0, labels.reshape(-1))


def _find_runs(image: np.ndarray, *, across_planes: bool) -> _Runs:
    flat, (depth, height, width) = image.ravel(), image.shape
    begins = np.ones(flat.size + 1, bool)
    np.not_equal(flat[1:], flat[:-1], out=begins[1:-1])
    begins[::width] = True
    start = np.flatnonzero(begins)
    runs = _Runs(
        start, np.searchsorted(start, width * np.arange(depth * height + 1)), np.arange(start.size - 1)
    )
    _join_runs(flat, height, width, across_planes, runs)
    return runs


@kernel
def _join_runs(flat: np.ndarray, height: int, width: int, across_planes: bool, runs: _Runs) -> None:
    for row in range(runs.first_of_row.size - 1):
        if row % height:
            _join_rows(flat, runs, row, 1, width)
        if across_planes and row >= height:
            _join_rows(flat, runs, row, height, width)
    for run in range(runs.piece.size):
        runs.piece[run] = runs.piece[runs.piece[run]]  # a run points to an earlier one, which is settled


@helper
def _join_rows(flat: np.ndarray, runs: _Runs, row: int, back: int, width: int) -> None:
    """Walk along a row and the one `back` rows earlier, and unite their runs that overlap and are equal."""
    here, there, start = runs.first_of_row[row], runs.first_of_row[row - back], runs.start
    while here < runs.first_of_row[row + 1]:
        if flat[start[here]] == flat[start[there]]:
            one, other = find(runs.piece, here), find(runs.piece, there)
            runs.piece[max(one, other)] = min(one, other)
        own_end, other_end = start[here + 1], start[there + 1] + back * width
        here, there = here + (own_end <= other_end), there + (other_end <= own_end)


@kernel
def _overwrite(start: np.ndarray, chosen: np.ndarray, value: int, flat: np.ndarray) -> None:
    for run in chosen:
        for pixel in range(start[run], start[run + 1]):
            flat[pixel] = value
