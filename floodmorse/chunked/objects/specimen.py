"""Where an image shows anything, so that empty glass is skipped and samples are taken from the specimen."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from floodmorse.chunked.layout import USUAL_SIDE, Box, Layout, even_edges
from floodmorse.chunked.tasks import Arrays, Read, Runner
from floodmorse.complexes.arrays import non_zero
from floodmorse.imaging.resampling import shrink

_TILE = 32  # the side of the cubes or squares that are told apart
_SCALES = (4, 8, 16, 32, 64, 128)  # the widths of the boxes whose means are compared, in pixels along X
_CHANCE = 1e-9  # for each pixel, that white noise is taken for detail at one scale
_FAINTEST_STAIN = 0.06  # of the white: compression marks glass with less than this, and a stain with more

#: By dimension: the shape of a sample where pixels are cubes, and the pixels of all the samples together.
_SAMPLE_SHAPE = {2: (768, 768), 3: (128, 192, 192)}
SAMPLED_PIXELS = {2: 2**23, 3: 5 * 2**22}


@dataclass(frozen=True, eq=False)
class Specimen:
    """By tile of an image: how far it stands out of the noise. Where that is 0, there is nothing to find."""

    detail: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, arrays: Arrays, name: str, steps: np.ndarray, run: Runner) -> "Specimen":
        """Read one of the arrays once."""
        shape, side = arrays.shape, USUAL_SIDE[len(steps)]
        layout = Layout.of([even_edges(length, side, _TILE) for length in shape])
        cores = layout.cores
        detail = np.zeros([-(-length // _TILE) for length in shape], np.float32)
        tasks = [arrays.task(core, _survey, name=name, steps=steps) for core in cores]
        for core, part in zip(cores, run("survey", tasks), strict=True):
            detail[_tiles(core)] = part
        return cls(detail, shape)

    def bounds(self, box: Box) -> Box | None:
        """Return the box around the tiles with detail that meet another box, if there are any."""
        tiles = _tiles(box)
        places = np.argwhere(self.detail[tiles]) + [part.start for part in tiles]
        if not len(places):
            return None
        return Box.clipped(places.min(axis=0) * _TILE, (places.max(axis=0) + 1) * _TILE, self.shape)

    def samples(self, steps: np.ndarray) -> list[Box]:
        """Return boxes of one shape, spread over the image in proportion to its detail. It must have some."""
        ndim = len(self.shape)
        tiles = np.clip(
            np.rint(np.divide(_SAMPLE_SHAPE[ndim], steps) / _TILE), 1, _SAMPLE_SHAPE[2][0] // _TILE
        )
        sides = np.minimum(tiles.astype(int) * _TILE, self.shape)
        # Debris and pen marks stand out far more than any tissue, and must not draw all the samples.
        shown = self.detail[self.detail > 0]
        weights = np.minimum(self.detail, np.percentile(shown, 90), dtype=np.float64)
        for axis, count in enumerate(tiles.astype(int)):
            weights = np.add.reduceat(weights, np.arange(0, weights.shape[axis], count), axis)
        totals = np.cumsum(weights)
        count = max(SAMPLED_PIXELS[ndim] // math.prod(sides.tolist()), 1)
        chosen = np.unique(np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1]))
        corners = np.column_stack(np.unravel_index(chosen, weights.shape)) * sides
        return [Box.clipped(low, low + sides, self.shape) for low in np.minimum(corners, self.shape - sides)]


def _tiles(box: Box) -> tuple[slice, ...]:
    return tuple(slice(low // _TILE, -(-high // _TILE)) for low, high in zip(box.low, box.high, strict=True))


def _survey(read: Read, box: Box, name: str, steps: np.ndarray) -> np.ndarray:
    values = read(name)
    is_colour = values.ndim > len(steps)
    detail = _detail(values[..., 1] if is_colour else values, steps, is_colour=is_colour)
    if "mask" in read:
        detail *= shrink(non_zero(read("mask")).astype(np.float32), np.full(len(steps), _TILE))
    return detail


def _detail(values: np.ndarray, steps: np.ndarray, *, is_colour: bool) -> np.ndarray:
    """By tile: the mean curvature of the means of boxes, along Y and X, beyond what noise explains.

    Slopes and flicker between slices have no such curvature. Noise that is not white counts as detail, which
    costs time but no objects.
    """
    detail = np.zeros([-(-length // _TILE) for length in values.shape], np.float32)
    if min(values.shape[-2:]) < _TILE:  # too narrow to tell
        return detail + 1
    boxes, factors = _as_floats(values), np.ones(len(steps), int)
    noise = _noise(boxes)
    for scale in _SCALES:
        coarser = np.clip(2 ** np.round(np.log2(scale / steps)), 1, max(scale, _TILE)).astype(int)
        boxes, factors = shrink(boxes, coarser // factors), coarser
        # A second difference has six times the variance. A box at the end of an axis may have fewer pixels.
        sides = [
            np.diff(np.r_[:length:side, length]) for length, side in zip(values.shape, factors, strict=True)
        ]
        shares = 1 / np.asarray(math.prod(np.ix_(*sides)), np.float32)
        deviations = -noise * NormalDist().inv_cdf(_CHANCE * factors.prod())
        least = _FAINTEST_STAIN * float(boxes.max()) * is_colour
        excess = np.zeros_like(boxes)
        for axis in (-1, -2):
            part, lines, own = (one.swapaxes(-1, axis) for one in (excess, boxes, shares))
            limit = np.maximum(deviations * np.sqrt(5 * own[..., 1:-1] + own[..., 2:]), least)
            part[..., 1:-1] += np.maximum(np.abs(np.diff(lines, 2)) - limit, 0)
        tiles = shrink(excess, np.maximum(_TILE // factors, 1))
        spans = np.maximum(factors // _TILE, 1)
        detail += tiles[
            np.ix_(*(np.arange(count) // span for count, span in zip(detail.shape, spans, strict=True)))
        ]
    return detail


def _as_floats(values: np.ndarray) -> np.ndarray:
    """Return finite float32 values, whose differences neither a large offset nor a tiny unit has cost."""
    if values.itemsize <= 2 and values.dtype.kind != "f":
        return values.astype(np.float32, order="C")
    finite = np.isfinite(values)
    some = values[finite][:: max(values.size // 4096, 1)]
    with np.errstate(over="ignore"):
        shifted = np.subtract(values, some.min() if some.size else 0, dtype=np.float64, order="C")
    return np.where(finite, shifted, 0).clip(-1e30, 1e30).astype(np.float32)


def _noise(values: np.ndarray) -> float:
    """Return the deviation of the noise where it is rather low, from the mixed differences of a few rows."""
    width = values.shape[-1] // _TILE * _TILE
    rows = values[..., :-1:8, :width] - values[..., 1::8, :width]
    means = np.abs(rows[..., ::2] - rows[..., 1::2]).reshape(-1, _TILE // 2).mean(axis=1)
    # For white noise, the lower quartile of these means is 1.38 deviations.
    return float(np.percentile(means, 25)) / 1.38
