"""Find padding: the frames, corners and missing tiles that stitching and registration fill with one value.

A patch of one value is padding if it ends in a straight step, and there is noise beyond the step. That spares
a background that was set to 0 around each object, saturated nuclei, and drawings or masks.
"""

import numpy as np

from floodmorse.microscopy.pieces import Patches
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.threads import count_shares, in_turns

_RUN = 16  # noise does not repeat a value this many times in a row
_MOST_VALUES = 3  # of the values that form such runs, only the commonest are examined
_RADIUS = 16  # an edge must be straight within this many pixels
_ANGLES = (np.arange(24) + 0.5) * np.pi / 24
_MOST_FACES = 200  # this many places along an edge are enough to judge it


def find_padding(planes: np.ndarray, workers: int = 1) -> np.ndarray | None:
    """Return the padding of a (Z, Y, X) array, or None if it has none."""
    in_run = np.zeros(planes.shape, bool)
    _mark_runs(planes, in_run)
    if not in_run.any():
        return None
    padding = np.zeros(planes.shape, bool)
    blank = np.array([plane.min() == plane.max() for plane in planes])
    jobs = [(z, value) for z in np.flatnonzero(~blank).tolist() for value in _commonest(planes[z][in_run[z]])]

    def examine(job: tuple[int, float]) -> None:
        z, value = job
        _add_padding(planes[z], planes[z] == value, in_run[z], padding[z])

    in_turns(examine, jobs, count_shares(4 * planes[0].size, workers))
    if blank.any() and not blank.all() and in_run[~blank][~padding[~blank]].mean() < 0.5:
        padding[blank] = True  # blank planes among noisy ones
    return padding if padding.any() else None


def _commonest(repeated: np.ndarray) -> np.ndarray:
    values, counts = np.unique(repeated[:: 1 + repeated.size // 4096], return_counts=True)
    return values[np.argsort(-counts, kind="stable")[:_MOST_VALUES]]


def _add_padding(plane: np.ndarray, same: np.ndarray, in_run: np.ndarray, padding: np.ndarray) -> None:
    """Judge each patch of the pixels that have the `same` value."""
    inner, outer = _faces(same & in_run, same)
    beyond = np.clip(2 * outer - inner, 0, np.array(plane.shape)[:, None] - 1)
    step = np.abs(plane[tuple(outer)] - plane[tuple(inner)])
    noise = np.abs(plane[tuple(beyond)] - plane[tuple(outer)])
    is_step = step > 2 * noise
    if np.count_nonzero(is_step) < _RUN:
        return
    patches = Patches(same)
    patch_of = patches.at(inner)
    faces, steps, noisy = (np.bincount(patch_of, test, patches.count) for test in (None, is_step, noise > 0))
    is_padding = (faces >= _RUN) & (steps > faces / 2) & (noisy > faces / 8)
    order, ends = np.argsort(patch_of, kind="stable"), np.cumsum(faces)
    # A rectangle is a tile, however small. A single line is left to be mended as faulty pixels are.
    for patch in np.flatnonzero(is_padding & ~patches.are_rectangles()):
        own = order[ends[patch] - faces[patch] : ends[patch] : 1 + faces[patch] // _MOST_FACES]
        is_padding[patch] = _are_straight(same, (inner[:, own] + outer[:, own]) / 2).mean() > 0.4
    patches.add_to(padding, is_padding)


def _faces(patch: np.ndarray, same: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (2, n) places of pixels of `patch`, and of their neighbours that have another value."""
    inner, outer = [], []
    for step in ((0, 1), (1, 0)):
        before = np.s_[: patch.shape[0] - step[0], : patch.shape[1] - step[1]]
        after, offset = np.s_[step[0] :, step[1] :], np.array(step)[:, None]
        leaving, entering = patch[before] & ~same[after], patch[after] & ~same[before]
        leaves, enters = (
            np.array(np.divmod(np.flatnonzero(at), max(at.shape[1], 1))) for at in (leaving, entering)
        )
        inner += [leaves, enters + offset]
        outer += [leaves + offset, enters]
    return np.concatenate(inner, axis=1), np.concatenate(outer, axis=1)


def _are_straight(patch: np.ndarray, places: np.ndarray) -> np.ndarray:
    """By place on an edge: whether opposite points of a circle around it lie on opposite sides."""
    spokes = _RADIUS * np.array([np.sin(_ANGLES), np.cos(_ANGLES)])[:, None]
    last = np.array(patch.shape)[:, None, None] - 1
    one, opposite = (
        patch[tuple(np.clip(np.rint(places[..., None] + way * spokes).astype(int), 0, last))]
        for way in (1, -1)
    )
    return (one == opposite).sum(axis=1) <= 1


@kernel
def _mark_runs(planes: np.ndarray, in_run: np.ndarray) -> None:
    """Mark the pixels of every run of one value along Y or X that is at least `_RUN` long."""
    depth, height, width = planes.shape
    for z in range(depth):
        plane = planes[z]
        for y in range(height):  # such a run holds two pixels that are half its length apart, on this grid
            for x in range(0, width - _RUN // 2, _RUN // 2):
                if plane[y, x] == plane[y, x + _RUN // 2] and not in_run[z, y, x + _RUN // 2]:
                    _mark_run(plane[y], x, in_run[z, y])
        for y in range(0, height - _RUN // 2, _RUN // 2):
            for x in range(width):
                if plane[y, x] == plane[y + _RUN // 2, x] and not in_run[z, y + _RUN // 2, x]:
                    _mark_run(plane[:, x], y, in_run[z, :, x])


@helper
def _mark_run(line: np.ndarray, at: int, in_run: np.ndarray) -> None:
    """Mark the run around one place of a line, if it is long enough."""
    start = stop = at
    while start > 0 and line[start - 1] == line[at]:
        start -= 1
    while stop < line.size and line[stop] == line[at]:
        stop += 1
    for i in range(start, stop if stop - start >= _RUN else start):
        in_run[i] = True
