"""What the camera adds: noise, which is measured block by block, and faulty pixels, which are mended.

Those are hot or dead ones, alone, in small groups, or in a row or column. Optics blur whatever is in the
specimen. So a pixel that towers over most of its eight neighbours, while those agree among themselves, has
not seen the specimen. Thin walls look the same, but run on in some direction.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from floodmorse.imaging.distances import spread_from
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.threads import over_spans

#: The side of a block along Y and X, in pixels. In a volume, each plane has its own blocks.
BLOCK = 16

# Edges and hot pixels lie above this quantile. A median would be 0 where clipping hides most of the noise.
_QUANTILE = 0.85
_QUANTILE_OF_NORMAL = 1.44  # that quantile of the absolute value of a standard normal variable

_MARGIN = 4  # deviations of the noise by which a faulty pixel stands out
LARGEST_FAULT = 4  # pixels; a wall that crosses a 5 x 5 window has at least five in it
_LINE_REACH = 12  # a faulty row or column runs at least this far each way


def block_noise(planes: np.ndarray, inside: np.ndarray | None, workers: int = 1) -> np.ndarray:
    """Return the deviation of the noise in each block of a (Z, Y, X) array.

    It comes from the mixed difference of each 2 x 2 square of pixels, which slopes do not move. Blocks that
    lie mostly outside the mask take the value of the nearest that does not.
    """
    depth, height, width = planes.shape
    rows, columns = -(-height // BLOCK), -(-width // BLOCK)
    if min(height, width) < 2:
        return np.zeros((depth, rows, columns), np.float32)

    def measure(first: int, last: int) -> np.ndarray:
        # A short last row of blocks is filled up by mirroring, which may reach into the row before it.
        before = min(first, 1)
        return _deviations(planes[:, (first - before) * BLOCK : last * BLOCK])[:, before:]

    noise = np.concatenate(over_spans(measure, rows, workers, pixels=planes.size), axis=1)
    if inside is not None:
        hidden = _in_blocks(inside[:, ::2, ::2], planes.shape).mean(axis=-1) < 0.5
        spread_from(~hidden, noise, np.ones(3), 1)
    # SciPy has a median filter, but importing it would add a third to the time of a command on one image.
    windows = sliding_window_view(np.pad(noise, [(0, 0), (1, 1), (1, 1)], "reflect"), (3, 3), axis=(1, 2))
    return np.sort(windows.reshape(*noise.shape, 9))[..., 4].copy()


def _deviations(planes: np.ndarray) -> np.ndarray:
    _, height, width = planes.shape
    even = planes[:, : height // 2 * 2, : width // 2 * 2]
    mixed = (even[:, ::2, ::2] - even[:, ::2, 1::2]) - (even[:, 1::2, ::2] - even[:, 1::2, 1::2])
    squares = _in_blocks(np.abs(mixed), planes.shape)
    squares.sort(axis=-1)
    return squares[..., int(_QUANTILE * squares.shape[-1])] / np.float32(2 * _QUANTILE_OF_NORMAL)


def _in_blocks(squares: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Gather a value for each square into (Z, rows, columns, the squares of one block)."""
    side, (depth, height, width) = BLOCK // 2, shape
    rows, columns = -(-height // BLOCK), -(-width // BLOCK)
    margins = (0, 0), (0, rows * side - squares.shape[1]), (0, columns * side - squares.shape[2])
    whole = np.pad(squares, margins, "symmetric").reshape(depth, rows, side, columns, side)
    return whole.transpose(0, 1, 3, 2, 4).reshape(depth, rows, columns, side * side)


def mend_pixels(
    planes: np.ndarray, noise: np.ndarray, workers: int, *, lines: bool, largest: int = LARGEST_FAULT
) -> np.ndarray:
    """Return a (Z, Y, X) array in which faulty pixels have the median of their neighbours.

    `noise` is from `block_noise`. With `lines`, straight lines of one pixel's width count as faults too.
    Otherwise a fault is a group of no more than the `largest` number of pixels.
    """
    if min(planes.shape[1:]) < 5:
        return planes.copy()
    mended, width = np.empty(planes.shape, planes.dtype), planes.shape[2]

    def mend(start: int, stop: int) -> None:
        _mend_rows(
            planes, noise, lines, largest, start // width, stop // width, np.empty(width, np.float32), mended
        )

    over_spans(mend, planes.size, workers)
    return mended


@kernel
def _mend_rows(
    planes: np.ndarray,
    noise: np.ndarray,
    lines: bool,
    largest: int,
    first: int,
    last: int,
    heights: np.ndarray,
    mended: np.ndarray,
) -> None:
    height, width = planes.shape[1:]
    for row in range(first, last):
        z, y = divmod(row, height)
        plane, deviations = planes[z], noise[z, y // BLOCK]
        _curvatures(plane, y, heights)
        for x in range(width):
            mended[z, y, x] = plane[y, x]
        for x in range(width):
            margin = _MARGIN * deviations[x // BLOCK]
            if abs(heights[x]) <= 2.5 * margin:
                continue
            sign, neighbours = 1 if heights[x] > 0 else -1, _neighbours(plane, y, x)
            if not _towers(plane[y, x], neighbours, sign, margin):
                continue
            usual = _fifth_lowest(neighbours, sign)
            level = usual + (plane[y, x] - usual) / 3
            is_alone = _count_beyond(plane, y, x, sign, level) <= largest
            if is_alone or (lines and _is_in_line(plane, y, x, sign, margin / 2)):
                mended[z, y, x] = usual


@helper
def _curvatures(plane: np.ndarray, y: int, heights: np.ndarray) -> None:
    """Find how far each pixel of a row is above its four neighbours, added up."""
    height, width = plane.shape
    above, row, below = plane[abs(y - 1)], plane[y], plane[y + 1 if y + 1 < height else y - 1]
    for x in range(width):
        heights[x] = (row[x] - above[x]) + (row[x] - below[x])
    within, middle, right = heights[1:], row[1:], row[2:]
    for x in range(width - 2):
        within[x] += (middle[x] - row[x]) + (middle[x] - right[x])
    heights[0] += 2 * (row[0] - row[1])
    heights[-1] += 2 * (row[-1] - row[-2])


@helper
def _at(plane: np.ndarray, y: int, x: int) -> float:
    """Read a pixel. Beyond a side, the image is mirrored about its last row or column."""
    last_y, last_x = plane.shape[0] - 1, plane.shape[1] - 1
    return plane[max(last_y - abs(last_y - abs(y)), 0), max(last_x - abs(last_x - abs(x)), 0)]


@helper
def _neighbours(plane: np.ndarray, y: int, x: int) -> tuple[float, ...]:
    height, width = plane.shape
    above, row, below = plane[abs(y - 1)], plane[y], plane[y + 1 if y + 1 < height else y - 1]
    left, right = np.uint64(abs(x - 1)), np.uint64(x + 1 if x + 1 < width else x - 1)
    return above[left], above[x], above[right], row[left], row[right], below[left], below[x], below[right]


@helper
def _towers(own: float, neighbours: tuple[float, ...], sign: int, margin: float) -> bool:
    """Tell whether a pixel is above five of its neighbours by a margin, and by as much as those differ."""
    lowest, count = np.inf, 0
    for value in neighbours:
        lowest = min(lowest, sign * value)
    for value in neighbours:
        count += sign * (own - value) > margin + (sign * value - lowest)
    return count >= 5


@helper
def _fifth_lowest(neighbours: tuple[float, ...], sign: int) -> float:
    """With a `sign` of -1, it is the fifth highest."""
    found = np.inf
    for value in neighbours:
        count = 0
        for other in neighbours:
            count += sign * other <= sign * value
        found = min(found, sign * value if count >= 5 else np.inf)
    return sign * found


@helper
def _count_beyond(plane: np.ndarray, y: int, x: int, sign: int, level: float) -> int:
    """Count the pixels of the 5 x 5 window around a pixel that pass a level."""
    count = 0
    for dy in range(-2, 3):
        for dx in range(-2, 3):
            count += sign * _at(plane, y + dy, x + dx) > sign * level
    return count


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
