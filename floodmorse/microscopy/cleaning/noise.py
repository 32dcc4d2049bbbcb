"""The deviation of the pixel noise, measured block by block, since it varies with the light."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from floodmorse.microscopy.distances import spread_from
from floodmorse.runtime.threads import count_shares, in_parallel

#: The side of a block along Y and X, in pixels. In a volume, each plane has its own blocks.
BLOCK = 16

# Edges and hot pixels lie above this quantile. A median would be 0 where clipping hides most of the noise.
_QUANTILE = 0.85
_QUANTILE_OF_NORMAL = 1.44  # that quantile of the absolute value of a standard normal variable


def block_noise(planes: np.ndarray, inside: np.ndarray | None, workers: int = 1) -> np.ndarray:
    """Return the deviation of the noise in each block of a (Z, Y, X) array.

    It comes from the mixed difference of each 2 x 2 square of pixels, which slopes do not move. Blocks that
    lie mostly outside the mask take the value of the nearest that does not.
    """
    depth, height, width = planes.shape
    if min(height, width) < 2:
        return np.zeros((depth, -(-height // BLOCK), -(-width // BLOCK)), np.float32)
    rows = -(-height // BLOCK)
    shares = min(count_shares(planes.size, workers), rows)

    def measure(share: int) -> np.ndarray:
        first, last = rows * share // shares, rows * (share + 1) // shares
        # A short last row of blocks is filled up by mirroring, which may reach into the row before it.
        before = min(first, 1)
        return _deviations(planes[:, (first - before) * BLOCK : last * BLOCK])[:, before:]

    noise = np.concatenate(in_parallel(measure, range(shares)), axis=1)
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
