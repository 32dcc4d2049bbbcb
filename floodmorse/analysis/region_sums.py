"""Add up the positions and the intensities of each region's pixels."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import helper, kernel, read_only

_PIXELS_AT_A_TIME = 1 << 16  # as float64, they stay in the processor's cache
#: The columns of a region's sums of intensities. `_SHIFTED` and `_SQUARES` add up differences from `_ORIGIN`,
#: the region's first value, so that a large offset costs the deviation no digits.
_KNOWN, _TOTAL, _LEAST, _GREATEST, _ORIGIN, _SHIFTED, _SQUARES = range(7)
_COUNT, _SUM, _FIRST, _LAST = range(4)  # the columns of its positions along one axis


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

    def positions(self) -> np.ndarray:
        """By row and axis: the number of pixels, and the sum, the least and the greatest of their places."""
        sums = np.zeros((len(self.names), 3, 4), np.int64)
        sums[..., _FIRST] = np.iinfo(np.int64).max
        _add_positions(read_only(self.rows.reshape((1, *self.rows.shape)[-3:])), sums)
        return sums[:, -self.rows.ndim :]

    def sizes(self) -> np.ndarray:
        """By row: the number of pixels. Row 0 has none."""
        return self.positions()[:, -1, _COUNT]

    def light(self, image: np.ndarray) -> np.ndarray:
        """By row: sums over the pixels that are neither NaN nor hidden."""
        sums = np.zeros((len(self.names), 7))
        sums[:, _LEAST], sums[:, _GREATEST] = np.inf, -np.inf
        rows = read_only(self.rows.ravel())
        for span, values in _pieces(image):
            _add_intensities(rows[span], values, sums)
        return sums


@dataclass(frozen=True, eq=False)
class Sums:
    """What a table needs of each region that has pixels. The sums of the parts of an image can be pooled."""

    labels: np.ndarray  #: rising
    positions: np.ndarray  #: as `Regions.positions` gives them
    sizes: dict[str, np.ndarray]  #: by compartment, where "" is the whole region
    light: dict[tuple[str, str], np.ndarray]  #: by compartment and channel

    @classmethod
    def of(cls, parts: Mapping[str, Regions], channels: Mapping[str, np.ndarray]) -> "Sums":
        """Add up the compartments of some regions."""
        positions = parts[""].positions()
        whole = positions[:, -1, _COUNT]
        present = np.flatnonzero(whole)
        return cls(
            parts[""].names[present],
            positions[present],
            {name: (part.sizes() if name else whole)[present] for name, part in parts.items()},
            {
                (name, channel): part.light(image)[present]
                for name, part in parts.items()
                for channel, image in channels.items()
            },
        )

    @classmethod
    def pooled(cls, parts: Sequence["Sums"]) -> "Sums":
        """Return the sums of a whole, from those of parts that do not overlap."""
        labels = np.concatenate([part.labels for part in parts])
        order = np.argsort(labels, kind="stable")
        names, starts = np.unique(labels[order], return_index=True)

        def by_label(columns: Iterable[np.ndarray]) -> np.ndarray:
            return np.concatenate(list(columns))[order]

        positions = by_label(part.positions for part in parts)
        ways = np.add, np.add, np.minimum, np.maximum
        return cls(
            names,
            np.stack([way.reduceat(positions[..., at], starts) for at, way in enumerate(ways)], axis=-1),
            {key: np.add.reduceat(by_label(p.sizes[key] for p in parts), starts) for key in parts[0].sizes},
            {key: _pool_light(by_label(p.light[key] for p in parts), starts) for key in parts[0].light},
        )

    def moved(self, origin: Sequence[int]) -> "Sums":
        """Return the sums as they are in a larger image, in which this one starts at `origin`."""
        positions = self.positions.copy()
        positions[..., _SUM] += positions[..., _COUNT] * origin
        positions[..., _FIRST:] += np.array(origin)[:, None]
        return replace(self, positions=positions)

    @property
    def centroids(self) -> np.ndarray:
        """By region and axis: the mean place."""
        return self.positions[..., _SUM] / self.positions[..., _COUNT]

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """By region and axis: the first place, and the one after the last."""
        return self.positions[..., _FIRST], self.positions[..., _LAST] + 1

    def intensities(self, compartment: str, channel: str) -> dict[str, np.ndarray]:
        """By region: the min, mean, max, total and std, or NaN."""
        sums = self.light[compartment, channel]
        known, total, least, greatest, _, shifted, squares = np.where(sums[:, _KNOWN] > 0, sums.T, np.nan)
        with np.errstate(invalid="ignore", over="ignore"):  # infinite values have no deviation
            deviation = np.sqrt(np.maximum(squares / known - (shifted / known) ** 2, 0))
        return {"min": least, "mean": total / known, "max": greatest, "total": total, "std": deviation}


def _pool_light(sums: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Pool the rows from each start to the next. Their differences are first taken from one origin."""
    known, total, least, greatest, origin, shifted, squares = sums.T
    lowest = np.minimum.reduceat(least, starts)
    with np.errstate(invalid="ignore", over="ignore"):
        step = np.where(known > 0, origin - np.repeat(lowest, np.diff(starts, append=len(sums))), 0)
        added = [known, total, shifted + known * step, squares + step * (2 * shifted + known * step)]
        known, total, shifted, squares = (np.add.reduceat(column, starts) for column in added)
    highest = np.maximum.reduceat(greatest, starts)
    return np.column_stack([known, total, lowest, highest, lowest, shifted, squares])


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


@helper
def _add_places(own: np.ndarray, count: int, first: int, last: int) -> None:
    """Add some pixels that are spread evenly from one place to another."""
    own[_COUNT] += count
    own[_SUM] += count * (first + last) // 2
    own[_FIRST], own[_LAST] = min(own[_FIRST], first), max(own[_LAST], last)


@kernel
def _add_positions(rows: np.ndarray, sums: np.ndarray) -> None:
    """Add each run of one region along X to its positions along Z, Y and X."""
    depth, height, width = rows.shape
    for z in range(depth):
        for y in range(height):
            line, stop = rows[z, y], 0
            while stop < width:
                start, row = stop, line[stop]
                while stop < width and line[np.uint64(stop)] == row:
                    stop += 1
                if row != 0:
                    _add_places(sums[row, 0], stop - start, z, z)
                    _add_places(sums[row, 1], stop - start, y, y)
                    _add_places(sums[row, 2], stop - start, start, stop - 1)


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
