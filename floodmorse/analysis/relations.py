"""How a region relates to others: its parent, its children, its neighbours, and the ground around it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from floodmorse.analysis.region_sums import Regions
from floodmorse.imaging.distances import spread_from

#: The ground lies this far from a region, in pixels along X. Its own light is in what is nearer.
_GROUND = (3, 10)


class Overlaps(NamedTuple):
    """How many pixels each child shares with each parent, or with 0, inside the nuclei and outside them."""

    child: np.ndarray
    parent: np.ndarray
    in_nucleus: np.ndarray
    pixels: np.ndarray

    @classmethod
    def of(cls, children: np.ndarray, parents: np.ndarray, nuclei: np.ndarray | None = None) -> "Overlaps":
        """Compare label images. The results for several chunks may be concatenated, column by column."""
        here = children != 0
        inner = np.zeros(np.count_nonzero(here), bool) if nuclei is None else nuclei[here] != 0
        return cls(children[here], parents[here], inner, np.ones(len(inner), np.int64))._pooled(3)

    def _pooled(self, keys: int) -> "Overlaps":
        """Add up the rows that agree in so many first columns, in the order of those."""
        order = np.lexsort(self[:keys][::-1])
        columns = [column[order] for column in self]
        changes = np.logical_or.reduce([column[1:] != column[:-1] for column in columns[:keys]])
        starts = np.flatnonzero(np.r_[len(order) > 0, changes])
        child, parent, in_nucleus = (column[starts] for column in columns[:3])
        if keys == 3:
            return Overlaps(child, parent, in_nucleus, np.add.reduceat(columns[3], starts))
        pixels, inner = (np.add.reduceat(one, starts) for one in (columns[3], columns[3] * columns[2]))
        return Overlaps(child, parent, 2 * inner >= pixels, pixels)

    def settled(self) -> "Overlaps":
        """Keep one row for each child, in rising order: the parent, or 0, that holds most of it."""
        pairs = self._pooled(2)
        order = np.lexsort((pairs.parent == 0, -pairs.pixels, pairs.child))
        firsts = order[np.unique(pairs.child[order], return_index=True)[1]]
        return Overlaps(*(column[firsts] for column in pairs))

    def counts(self, labels: np.ndarray, name: str, *, compartments: bool) -> dict[str, np.ndarray]:
        """Return the columns that count the children of these labels, which rise."""
        own = self.settled()
        parts = {"nucleus_": own.in_nucleus, "cytoplasm_": ~own.in_nucleus} if compartments else {}
        return {
            f"{start}n_{name}": np.bincount(
                np.searchsorted(labels, own.parent[part & (own.parent != 0)]), minlength=len(labels)
            )
            for start, part in {"": np.True_, **parts}.items()
        }


def count_neighbours(regions: Regions) -> np.ndarray:
    """By row: how many other regions share the side of a pixel with it."""
    rows, count, pairs = regions.rows, len(regions.names), []
    for axis in range(rows.ndim):
        one, other = (np.moveaxis(rows, axis, 0)[part] for part in (slice(-1), slice(1, None)))
        meet = (one != other) & (one > 0) & (other > 0)
        one, other = one[meet].astype(np.int64), other[meet].astype(np.int64)
        pairs += [one * count + other, other * count + one]
    return np.bincount(np.unique(np.concatenate(pairs)) // count, minlength=count)


def local_backgrounds(
    regions: Regions, channels: Mapping[str, np.ndarray], steps: np.ndarray
) -> dict[str, np.ndarray]:
    """By row, for each channel's ending: the median of the unlabelled pixels near it, and nearest to it."""
    shape = (1, *regions.rows.shape)[-3:]
    nearest = regions.rows.astype(np.int32).reshape(shape)
    distances = spread_from(nearest > 0, nearest, np.r_[1, steps][-3:], 1).ravel()
    ring, found = np.flatnonzero((distances > _GROUND[0]) & (distances <= _GROUND[1])), {}
    for ending, channel in channels.items():
        values = np.ma.filled(channel.ravel()[ring].astype(float), np.nan)
        owners, values = nearest.ravel()[ring][~np.isnan(values)], values[~np.isnan(values)]
        ordered = np.append(values[np.lexsort((values, owners))], np.nan)
        sizes = np.bincount(owners, minlength=len(regions.names))
        low, high = (
            np.where(sizes > 0, sizes.cumsum() - sizes + half // 2, -1) for half in (sizes - 1, sizes)
        )
        found[f"background_intensity{ending}"] = (ordered[low] + ordered[high]) / 2
    return found
