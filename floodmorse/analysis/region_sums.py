"""Add up the positions and the intensities of each region's pixels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import kernel, read_only

_PIXELS_AT_A_TIME = 1 << 16  # as float64, they stay in the processor's cache
#: The columns of a region's sums of intensities. `_SHIFTED` and `_SQUARES` add up differences from `_ORIGIN`,
#: the region's first value, so that a large offset costs the deviation no digits.
_KNOWN, _TOTAL, _LEAST, _GREATEST, _ORIGIN, _SHIFTED, _SQUARES = range(7)


class Regions(NamedTuple):
    """A label image whose labels, which may be any integers, are replaced by rows of a table."""

    rows: np.ndarray  #: each pixel's row, where 0 is the background
    names: np.ndarray  #: each row's label, rising from row 1; some rows may have no pixels

    @classmethod
    def of(cls, labels: np.ndarray) -> "Regions":
        """Give rows to the labels of a plane or a volume."""
        flat = labels.ravel()
        name_type = np.uint64 if flat.dtype.kind == "u" and flat.itemsize == 8 else np.int64
        highest = int(flat.max())
        if flat.min() >= 0 and highest <= min(flat.size // 4 + 255, 2**31 - 1):
            rows = flat.astype(np.int32, copy=False)
            return cls(rows.reshape(labels.shape), np.arange(highest + 1, dtype=name_type))
        starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))  # only one pixel of a run is sorted
        runs = flat[starts].astype(name_type)
        names = np.unique(runs[runs != 0])
        places = np.where(runs != 0, np.searchsorted(names, runs) + 1, 0)
        rows = np.repeat(places, np.diff(starts, append=flat.size))
        return cls(rows.reshape(labels.shape), np.insert(names, 0, 0))

    def within(self, part: np.ndarray) -> "Regions":
        """Return the same rows with only the pixels of a mask."""
        return Regions(self.rows * part, self.names)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """By row: the number of pixels, and along each axis the sum of their coordinates. Row 0 has none."""
        sums = np.zeros((len(self.names), 4), np.int64)
        _add_positions(read_only(self.rows.reshape((1, *self.rows.shape)[-3:])), sums)
        return sums[:, 0], sums[:, -self.rows.ndim :].T

    def intensities(self, image: np.ndarray) -> dict[str, np.ndarray]:
        """By row: the min, mean, max, total and std of the pixels that are neither NaN nor hidden, or NaN."""
        sums = np.zeros((len(self.names), 7))
        sums[:, _LEAST], sums[:, _GREATEST] = np.inf, -np.inf
        rows = read_only(self.rows.ravel())
        for span, values in _pieces(image):
            _add_intensities(rows[span], values, sums)
        sums[sums[:, _KNOWN] == 0] = np.nan
        known, total, least, greatest, _, shifted, squares = sums.T
        with np.errstate(invalid="ignore", over="ignore"):  # infinite values have no deviation
            deviation = np.sqrt(np.maximum(squares / known - (shifted / known) ** 2, 0))
        return {"min": least, "mean": total / known, "max": greatest, "total": total, "std": deviation}


def _pieces(image: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield spans of the flat image, and their values as float64, with NaN where a masked array hides one."""
    flat = np.asarray(image).ravel()
    hidden = np.ma.getmaskarray(image).ravel() if np.ma.is_masked(image) else None
    for start in range(0, flat.size, _PIXELS_AT_A_TIME):
        span = slice(start, start + _PIXELS_AT_A_TIME)
        values = flat[span].astype(np.float64)
        if hidden is not None:
            values[hidden[span]] = np.nan
        yield span, values


@kernel
def _add_positions(rows: np.ndarray, sums: np.ndarray) -> None:
    """Add each run of one region along X to its number of pixels, and to its sums of Z, Y and X."""
    depth, height, width = rows.shape
    for z in range(depth):
        for y in range(height):
            line, stop = rows[z, y], 0
            while stop < width:
                start, row = stop, line[stop]
                while stop < width and line[np.uint64(stop)] == row:
                    stop += 1
                if row != 0:
                    length = stop - start
                    sums[row, 0] += length
                    sums[row, 1] += length * z
                    sums[row, 2] += length * y
                    sums[row, 3] += length * (start + stop - 1) // 2


@kernel
def _add_intensities(rows: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """Add the values to their regions' sums, which stay in registers for the length of a run."""
    at = 0
    while at < rows.size:
        row = rows[np.uint64(at)]
        if row == 0 or np.isnan(values[np.uint64(at)]):
            at += 1
            continue
        own = sums[row]
        if own[_KNOWN] == 0:
            own[_ORIGIN] = values[at]
        start, origin, least, greatest = at, own[_ORIGIN], own[_LEAST], own[_GREATEST]
        total, shifted, squares = own[_TOTAL], own[_SHIFTED], own[_SQUARES]
        while at < rows.size and rows[np.uint64(at)] == row and not np.isnan(values[np.uint64(at)]):
            value = values[np.uint64(at)]
            least, greatest = min(least, value), max(greatest, value)
            total += value
            shifted += value - origin
            squares += (value - origin) ** 2
            at += 1
        own[_KNOWN] += at - start
        own[_LEAST], own[_GREATEST] = least, greatest
        own[_TOTAL], own[_SHIFTED], own[_SQUARES] = total, shifted, squares
