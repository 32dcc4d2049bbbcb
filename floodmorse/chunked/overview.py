"""A reduced picture of one plane of a large image, and the places that are worth a closer look."""

import numpy as np

from floodmorse.analysis.region_sums import Sums
from floodmorse.chunked.layout import USUAL_CORE, Box
from floodmorse.chunked.tasks import Arrays, Read, Runner
from floodmorse.imaging.resampling import shrink

_SIDE = 1024  # of the reduced picture, at most
_ACROSS = (0.375, 0.875, 0.125, 0.625)  # for each detail from the top down: its rank from left to right
_DETAIL_REGIONS, _LEAST_DETAIL, _LARGEST_DETAIL = 12, 128, 512  # its side, in regions' widths and in pixels


def choose_details(sums: Sums, shape: tuple[int, ...]) -> tuple[Box, list[Box]]:
    """Return the plane to show, and a few squares on it that are spread as its regions are."""
    (low, high), centres = sums.bounds, sums.centroids[:, -2:]
    before: tuple[int, ...] = ()
    if len(shape) == 3:
        changes = np.bincount(low[:, 0], minlength=shape[0] + 1) - np.bincount(
            high[:, 0], minlength=shape[0] + 1
        )
        counts = np.cumsum(changes)[:-1]
        best = np.flatnonzero(counts == counts.max())
        before = (z := int(best[len(best) // 2]),)
        centres = centres[(low[:, 0] <= z) & (z < high[:, 0])]

    def on_plane(corner: np.ndarray, sides: np.ndarray) -> Box:
        return Box.clipped([*before, *corner], [*(z + 1 for z in before), *(corner + sides)], shape)

    width = np.median((high - low)[:, -2:]) if len(low) else 0
    sides = np.minimum(int(np.clip(_DETAIL_REGIONS * width, _LEAST_DETAIL, _LARGEST_DETAIL)), shape[-2:])
    bands = np.array_split(centres[np.argsort(centres[:, 0], kind="stable")], len(_ACROSS))
    details: list[Box] = []
    for band, rank in zip(bands, _ACROSS, strict=True):
        if len(band) and tuple(sides) != shape[-2:]:
            centre = band[np.argsort(band[:, 1], kind="stable")[int(rank * len(band))]]
            box = on_plane(np.clip(centre.astype(int) - sides // 2, 0, shape[-2:] - sides), sides)
            if not any(box.meets(other) for other in details):
                details.append(box)
    return on_plane(np.zeros(2, int), np.array(shape[-2:])), details


def overview(arrays: Arrays, plane: Box, run: Runner) -> tuple[np.ndarray, np.ndarray]:
    """Return the means of a plane's ``image`` over squares, and one of the ``labels`` in each."""
    factor = -(-max(plane.shape[-2:]) // _SIDE)
    side = factor * max(USUAL_CORE[2] // factor, 1)
    rows, columns = (range(0, length, side) for length in plane.shape[-2:])
    boxes = [
        Box.clipped([*plane.low[:-2], y, x], [*plane.high[:-2], y + side, x + side], plane.whole)
        for y in rows
        for x in columns
    ]
    parts = run("overview", [arrays.task(box, _reduced, factor=factor) for box in boxes])
    along_y, lines = len(plane.shape) - 2, range(0, len(parts), len(columns))
    image, labels = (
        np.concatenate([np.concatenate(own[at : at + len(columns)], along_y + 1) for at in lines], along_y)
        for own in zip(*parts, strict=True)
    )
    return image, labels


def _reduced(read: Read, box: Box, factor: int) -> tuple[np.ndarray, np.ndarray]:
    values, ndim = read("image"), len(box.shape)
    factors = np.ones(values.ndim, int)
    factors[ndim - 2 : ndim] = factor
    with np.errstate(over="ignore"):
        return shrink(values.astype(np.float32, order="C"), factors), read("labels")[
            ..., ::factor, ::factor
        ].copy()
