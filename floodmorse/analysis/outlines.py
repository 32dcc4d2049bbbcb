"""Trace the regions of a plane along the edges of their pixels."""

from typing import TypeAlias

import numpy as np

from floodmorse.basins.components import number_components
from floodmorse.runtime.compiled import kernel

#: The corners of a closed line, as rows of x and y. The last repeats the first.
Ring: TypeAlias = np.ndarray
#: The outer ring of a connected piece, and then the ring of each of its holes.
Polygon: TypeAlias = list[Ring]

_SIDES = np.array([[-1, 0], [0, -1], [0, 1], [1, 0]])
_EAST = 0  # then south, west and north: each a right turn from the one before, as y points down


def trace_outlines(labels: np.ndarray, corner: tuple[int, ...] = (0, 0)) -> dict[int, list[Polygon]]:
    """Return the polygons of each label but 0, in the order of the labels.

    The pixel in row y and column x is the square from (x, y) to (x + 1, y + 1). Pixels that meet only at a
    corner are in different polygons. No ring touches itself, though two rings may share a corner. If the
    labels are a crop, `corner` is the row and the column at which it starts.

    >>> trace_outlines(np.array([[0, 7, 7]]))[7][0][0].tolist()
    [[1, 0], [3, 0], [3, 1], [1, 1], [1, 0]]
    """
    padded = np.pad(labels.astype(np.int64, order="C"), 1)
    width = padded.shape[1]
    pieces, first_pixels = number_components(padded.ravel(), padded.shape, _SIDES)
    # Every ring has a pixel's top edge, and has two corners for each run of top or bottom edges.
    untraced = np.zeros(pieces.size, bool)
    untraced[width:] = (pieces[width:] != 0) & (pieces[width:] != pieces[:-width])
    most = np.count_nonzero(untraced)
    corners, (owners, ends) = np.empty(5 * most, np.int64), np.empty((2, most), np.int64)
    count = _trace_rings(pieces, width, untraced, corners, owners, ends)
    if not count:
        return {}
    rows, columns = np.divmod(corners[: ends[count - 1]], width)
    points = np.column_stack([columns + (corner[1] - 1), rows + (corner[0] - 1)])

    polygons: list[Polygon] = [[] for _ in first_pixels]
    start = 0
    for owner, end in zip(owners[:count].tolist(), ends[:count].tolist(), strict=True):
        polygons[owner - 1].append(points[start:end])  # the scan meets a piece's outer ring first
        start = end
    outlines: dict[int, list[Polygon]] = {}
    for label, polygon in zip(padded.ravel()[first_pixels].tolist(), polygons, strict=True):
        outlines.setdefault(label, []).append(polygon)
    return dict(sorted(outlines.items()))


@kernel
def _trace_rings(
    pieces: np.ndarray,
    width: int,
    untraced: np.ndarray,
    corners: np.ndarray,
    owners: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Walk round every ring with its piece on the right. A corner is named by the pixel to its south-east."""
    steps = (1, width, -1, -width)
    # By heading, the pixel ahead on the right. The one ahead on the left is that of the heading before.
    ahead = (0, -1, -width - 1, -width)
    rings = used = 0
    for start in range(pieces.size):
        if not untraced[start]:
            continue
        piece, corner, heading = pieces[start], start, _EAST
        corners[used] = start
        used += 1
        while True:
            if heading == _EAST:
                untraced[corner] = False
            corner += steps[heading]
            left = (heading + 3) % 4
            # Where the piece meets itself at a corner, turning left keeps the two rings there apart.
            if pieces[corner + ahead[left]] == piece:
                heading = left
            elif pieces[corner + ahead[heading]] != piece:
                heading = (heading + 1) % 4
            else:
                continue
            corners[used] = corner
            used += 1
            if corner == start:
                break
        owners[rings], ends[rings] = piece, used
        rings += 1
    return rings
