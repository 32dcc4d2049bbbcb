"""The connected pieces of regions, found from their runs along X, which are far fewer than pixels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import find, helper, kernel
from floodmorse.runtime.threads import in_parallel, spans


class _RowRuns(NamedTuple):
    """The stretches of one value along X, in raster order."""

    start: np.ndarray  #: the flat index of each one's first pixel, and last the size of the image
    first_of_row: np.ndarray  #: by row: its first run, and last the number of runs
    piece: np.ndarray  #: the first run of the piece that it belongs to; a run of zeros stands alone


class Patches:
    """The connected pieces of a plane's mask. Each is numbered by its first run."""

    def __init__(self, mask: np.ndarray) -> None:
        self._runs, self._width = _find_runs(mask[None], 1, across_planes=False), mask.shape[1]
        self.count = len(self._runs.piece)  #: more than any of their numbers

    def at(self, pixels: np.ndarray) -> np.ndarray:
        """Return the patch at each of some flat pixels."""
        return self._runs.piece[np.searchsorted(self._runs.start, pixels, "right") - 1]

    def are_rectangles(self, is_asked: np.ndarray) -> np.ndarray:
        """By patch: whether it is asked about, and has several rows, all equal and longer than a pixel."""
        runs, start = np.flatnonzero(is_asked[self._runs.piece]), self._runs.start
        piece = self._runs.piece[runs]
        lengths, first_lengths = (start[some + 1] - start[some] for some in (runs, piece))
        fits = ((start[runs] - start[piece]) % self._width == 0) & (lengths == first_lengths) & (lengths > 1)
        is_rectangle = np.zeros(self.count, bool)
        is_rectangle[piece[runs != piece]] = True
        is_rectangle[piece[~fits]] = False
        return is_rectangle

    def add_to(self, mask: np.ndarray, is_chosen: np.ndarray) -> None:
        """Set, in place, the pixels of some patches."""
        _overwrite(self._runs.start, np.flatnonzero(is_chosen[self._runs.piece]), True, mask.reshape(-1))


def fill_holes(mask: np.ndarray, largest: int, workers: int = 1) -> None:
    """Fill, in place, the gaps of at most `largest` pixels that a plane of a (Z, Y, X) mask encloses."""
    runs = _find_runs(~mask, workers, across_planes=False)
    sizes = np.bincount(runs.piece, np.diff(runs.start))
    # A piece is open if it holds the first or last run of a row, or any run of a plane's first or last row.
    firsts, ends = (rows.reshape(mask.shape[:2]) for rows in (runs.first_of_row[:-1], runs.first_of_row[1:]))
    sizes[runs.piece[firsts]] = sizes[runs.piece[ends - 1]] = np.inf
    for first, end in zip(firsts[:, [0, -1]].flat, ends[:, [0, -1]].flat, strict=True):
        sizes[runs.piece[first:end]] = np.inf
    is_gap = ~mask.ravel()[runs.start[:-1]]
    _overwrite(runs.start, np.flatnonzero(is_gap & (sizes <= largest)[runs.piece]), True, mask.reshape(-1))


def keep_largest_pieces(labels: np.ndarray, count: int, workers: int = 1) -> None:
    """Erase, in place, all but the largest piece of each region of a (Z, Y, X) image."""
    runs = _find_runs(labels, workers, across_planes=True)
    sizes, label_of = np.bincount(runs.piece, np.diff(runs.start)), labels.ravel()[runs.start[:-1]]
    pieces = np.flatnonzero(sizes)
    pieces = pieces[label_of[pieces] != 0]
    rising = pieces[np.argsort(sizes[pieces], kind="stable")]
    largest = np.zeros(count + 1, np.int64)
    largest[label_of[rising]] = rising
    strays = np.flatnonzero((largest[label_of] != runs.piece) & (label_of > 0))
    _overwrite(runs.start, strays, 0, labels.reshape(-1))


def keep_anchored_pieces(labels: np.ndarray, anchors: np.ndarray, workers: int = 1) -> None:
    """Erase, in place, the pieces of a (Z, Y, X) image's regions that hold no pixel of a mask."""
    runs = _find_runs(labels, workers, across_planes=True)
    is_kept = labels.ravel()[runs.start[:-1]] == 0
    is_kept[runs.piece[np.logical_or.reduceat(anchors.ravel(), runs.start[:-1])]] = True
    _overwrite(runs.start, np.flatnonzero(~is_kept[runs.piece]), 0, labels.reshape(-1))


def _find_runs(image: np.ndarray, workers: int, *, across_planes: bool) -> _RowRuns:
    """Each thread finds and joins the runs of a slab of rows. Then the slabs are joined."""
    flat, (depth, height, width) = image.ravel(), image.shape
    slabs = spans(depth * height, workers, pixels=image.size)

    def starts_in(slab: tuple[int, int]) -> np.ndarray:
        own = flat[slab[0] * width : slab[1] * width]
        begins = np.empty(own.size, bool)
        np.not_equal(own[1:], own[:-1], out=begins[1:])
        begins[::width] = True
        return np.flatnonzero(begins) + slab[0] * width

    start = np.concatenate([*in_parallel(starts_in, slabs), [flat.size]])
    first_of_row = np.searchsorted(start, width * np.arange(depth * height + 1))
    runs = _RowRuns(start, first_of_row, np.arange(start.size - 1))
    join = partial(_join_runs, flat, height, width, across_planes, runs)
    in_parallel(lambda slab: join(slab, slab), slabs)
    for slab in slabs[1:]:
        join(slab, (0, slab[0]))
    _settle(runs.piece)
    return runs


@kernel
def _join_runs(
    flat: np.ndarray,
    height: int,
    width: int,
    across_planes: bool,
    runs: _RowRuns,
    rows: tuple[int, int],
    earlier: tuple[int, int],
) -> None:
    """Join each of a range of rows to its neighbours in another."""
    for row in range(rows[0], rows[1]):
        if row % height and earlier[0] <= row - 1 < earlier[1]:
            _join_rows(flat, runs, row, 1, width)
        if across_planes and earlier[0] <= row - height < earlier[1]:
            _join_rows(flat, runs, row, height, width)


@kernel
def _settle(piece: np.ndarray) -> None:
    for run in range(piece.size):
        piece[run] = piece[piece[run]]  # a run points to an earlier one, which is settled


@helper
def _join_rows(flat: np.ndarray, runs: _RowRuns, row: int, back: int, width: int) -> None:
    """Walk along a row and the one `back` rows earlier, and unite their runs that overlap and are equal."""
    here, there, start = runs.first_of_row[row], runs.first_of_row[row - back], runs.start
    while here < runs.first_of_row[row + 1]:
        value = flat[np.uint64(start[np.uint64(here)])]
        if (value != 0) & (value == flat[np.uint64(start[np.uint64(there)])]):
            one, other = find(runs.piece, here), find(runs.piece, there)
            runs.piece[np.uint64(max(one, other))] = min(one, other)
        own_end, other_end = start[np.uint64(here + 1)], start[np.uint64(there + 1)] + back * width
        here, there = here + (own_end <= other_end), there + (other_end <= own_end)


@kernel
def _overwrite(start: np.ndarray, chosen: np.ndarray, value: int, flat: np.ndarray) -> None:
    for run in chosen:
        for pixel in range(start[run], start[run + 1]):
            flat[pixel] = value
