"""Mend faulty pixels of the camera: hot or dead ones, alone, in small groups, or in a row or column.

Optics blur whatever is in the specimen. So a pixel that towers over most of its eight neighbours, while those
agree among themselves, has not seen the specimen. Thin walls look the same, but run on in some direction.
"""

import numpy as np

from floodmorse.microscopy.cleaning.noise import BLOCK
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.threads import over_spans

_MARGIN = 4  # deviations of the noise by which a faulty pixel stands out
_LARGEST_GROUP = 4  # pixels; a wall that crosses a 5 x 5 window has at least five in it
_LINE_REACH = 12  # a faulty row or column runs at least this far each way


def mend_pixels(planes: np.ndarray, noise: np.ndarray, workers: int, *, lines: bool) -> np.ndarray:
    """Return a (Z, Y, X) array in which faulty pixels have the median of their neighbours.

    `noise` is from `block_noise`. With `lines`, straight lines of one pixel's width count as faults too.
    """
    mended, width = planes.copy(), planes.shape[2]
    if min(planes.shape[1:]) < 5:
        return mended

    def mend(start: int, stop: int) -> None:
        heights, around = np.empty(width, np.float32), np.empty(8, np.float32)
        _mend_rows(planes, noise, lines, start // width, stop // width, heights, around, mended)

    over_spans(mend, planes.size, workers)
    return mended


@kernel
def _mend_rows(
    planes: np.ndarray,
    noise: np.ndarray,
    lines: bool,
    first: int,
    last: int,
    heights: np.ndarray,
    around: np.ndarray,
    mended: np.ndarray,
) -> None:
    height, width = planes.shape[1:]
    for row in range(first, last):
        z, y = divmod(row, height)
        plane, deviations = planes[z], noise[z, y // BLOCK]
        _curvatures(plane, y, heights)
        for x in range(width):
            margin, sign = _MARGIN * deviations[x // BLOCK], 1 if heights[x] > 0 else -1
            if abs(heights[x]) <= 2.5 * margin or not _towers(plane, y, x, sign, margin, around):
                continue
            usual = sign * around[4]
            level = usual + (plane[y, x] - usual) / 3
            if _is_alone(plane, y, x, sign, level) or (lines and _is_in_line(plane, y, x, sign, margin / 2)):
                mended[z, y, x] = usual


@helper
def _curvatures(plane: np.ndarray, y: int, heights: np.ndarray) -> None:
    """Find how far each pixel of a row is above its four neighbours, added up."""
    height, width = plane.shape
    above, row, below = plane[abs(y - 1)], plane[y], plane[y + 1 if y + 1 < height else y - 1]
    for x in range(width):
        heights[x] = (row[x] - above[x]) + (row[x] - below[x])
        heights[x] += (row[x] - row[abs(x - 1)]) + (row[x] - row[x + 1 if x + 1 < width else x - 1])


@helper
def _at(plane: np.ndarray, y: int, x: int) -> float:
    """Read a pixel. Beyond a side, the image is mirrored about its last row or column."""
    last_y, last_x = plane.shape[0] - 1, plane.shape[1] - 1
    return plane[max(last_y - abs(last_y - abs(y)), 0), max(last_x - abs(last_x - abs(x)), 0)]


@helper
def _towers(plane: np.ndarray, y: int, x: int, sign: int, margin: float, around: np.ndarray) -> bool:
    """Tell whether a pixel is far above five of its neighbours, compared with how much those five differ.

    If it is, `around` is left with the neighbours' values times `sign`, in rising order.
    """
    own, count = sign * plane[y, x], 0
    for dy in range(-1, 2):
        for dx in range(-1, 2):
            if dy or dx:
                value, slot = sign * _at(plane, y + dy, x + dx), count
                while slot and around[slot - 1] > value:
                    around[slot] = around[slot - 1]
                    slot -= 1
                around[slot] = value
                count += 1
    return own - around[4] > margin + (around[4] - around[0])


@helper
def _is_alone(plane: np.ndarray, y: int, x: int, sign: int, level: float) -> bool:
    """Tell whether few pixels of the 5 x 5 window around a pixel pass a level."""
    count = 0
    for dy in range(-2, 3):
        for dx in range(-2, 3):
            count += sign * _at(plane, y + dy, x + dx) > sign * level
    return count <= _LARGEST_GROUP


@helper
def _is_in_line(plane: np.ndarray, y: int, x: int, sign: int, margin: float) -> bool:
    """Tell whether most pixels along a pixel's row, or along its column, stand out from both sides."""
    in_row = in_column = 0
    for k in range(-_LINE_REACH, _LINE_REACH + 1):
        beside = max(sign * _at(plane, y - 1, x + k), sign * _at(plane, y + 1, x + k))
        in_row += sign * _at(plane, y, x + k) > beside + margin
        beside = max(sign * _at(plane, y + k, x - 1), sign * _at(plane, y + k, x + 1))
        in_column += sign * _at(plane, y + k, x) > beside + margin
    return max(in_row, in_column) > 1.5 * _LINE_REACH
