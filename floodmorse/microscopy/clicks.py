"""What a click does to the region under it: add one, split it, join it to another, or delete it."""

from dataclasses import dataclass

import numpy as np

from floodmorse.basins.immersion.watershed import watershed

Pixel = tuple[int, ...]

_REACH = 0.9  # of the diameter: how far from the click a new region may extend
_SMOOTHING = 1 / 16  # of the diameter
_LEVEL = 0.4  # of the contrast, as for the nuclei that the mode finds


class MissedClickError(ValueError):
    """A click found nothing to act on."""


@dataclass(frozen=True, eq=False)
class Scene:
    """The image behind some labels. Each method returns new labels, which differ only around the click."""

    stain: np.ndarray  #: in the shape of the labels, with the stain bright
    inside: np.ndarray | None  #: the mask
    steps: np.ndarray  #: the length of a pixel along each axis
    diameter: float  #: of a typical region, in the same unit
    walled: bool  #: whether the stain marks the walls between regions, and not their bodies

    def add(self, labels: np.ndarray, pixel: Pixel) -> np.ndarray:
        """Grow a new region from a pixel of the background, over the background only."""
        from scipy import ndimage

        if labels[pixel]:
            raise MissedClickError("There is a region there already. To divide it, use Split.")
        if self.inside is not None and not self.inside[pixel]:
            raise MissedClickError("That place is outside the mask, or in the image's padding.")
        reach = _REACH * self.diameter * (2 if self.walled else 1)  # walled cells differ more in size
        box, centre = self._around(np.array([pixel]), reach, pixel)
        free = labels[box] == 0 if self.inside is None else (labels[box] == 0) & self.inside[box]
        stain, distance = self._smoothed(box), self._distance_from(centre, free.shape)
        if self.walled:
            seeds = np.where(distance > reach, 2, 0)
            seeds[centre] = 1
            region = watershed(stain, seeds, mask=free) == 1
        else:
            ground = np.quantile(stain[free], 0.2)
            peak = np.median(stain[free & (distance <= self.diameter / 8)])
            bright = stain >= min(ground + _LEVEL * (peak - ground), stain[centre])
            region = _piece_at(ndimage.binary_fill_holes(bright) & free & (distance <= reach), centre)
            if (distance[region] > reach - self.steps.max()).any():  # it has no edge there
                region = _piece_at(region & (distance <= self.diameter / 2), centre)
        return _with_region(labels, box, region)

    def split(self, labels: np.ndarray, pixel: Pixel) -> np.ndarray:
        """Divide a region into the part around a pixel, and the part around its deepest place far from it."""
        from scipy import ndimage

        label = _label_at(labels, pixel)
        box, centre = self._around(np.argwhere(labels == label), 0, pixel)
        region = labels[box] == label
        depth = ndimage.distance_transform_edt(np.pad(region, 1), self.steps)[(slice(1, -1),) * region.ndim]
        from_click = self._distance_from(centre, region.shape)
        other = np.unravel_index(np.argmax(depth * from_click), region.shape)
        if not region[other] or other == centre:
            raise MissedClickError("That region is too small to split.")
        if self.walled:
            seeds = np.zeros(region.shape, int)
            seeds[centre], seeds[other] = 1, 2
            part = watershed(self._smoothed(box), seeds, mask=region) == 1
        else:  # cut where the largest balls around the two places meet, which is the neck if there is one
            from_other = self._distance_from(other, region.shape)
            part = region & (from_click**2 - depth[centre] ** 2 <= from_other**2 - depth[other] ** 2)
            if not part[centre] or part[other]:  # one ball holds the other's centre
                part = region & (from_click < from_other)
        return _with_region(labels, box, _piece_at(part, centre))

    def join(self, labels: np.ndarray, pixel: Pixel) -> np.ndarray:
        """Unite the two regions that are nearest to a pixel."""
        box, centre = self._around(np.array([pixel]), self.diameter, pixel)
        near = labels[box].ravel()[np.argsort(self._distance_from(centre, labels[box].shape), axis=None)]
        names, first = np.unique(near[near != 0], return_index=True)
        if names.size < 2:
            raise MissedClickError("There are no two regions there. Click where they meet.")
        kept, dropped = np.sort(names[np.argsort(first)[:2]])
        return np.where(labels == dropped, kept, labels)

    def delete(self, labels: np.ndarray, pixel: Pixel) -> np.ndarray:
        """Turn a region into background."""
        return np.where(labels == _label_at(labels, pixel), 0, labels)

    def _around(self, pixels: np.ndarray, margin: float, click: Pixel) -> tuple[tuple[slice, ...], Pixel]:
        """Return the box of some pixels with a margin, and the place of the click in it."""
        more = np.ceil(margin / self.steps).astype(int) + 1
        start, stop = np.maximum(pixels.min(axis=0) - more, 0), pixels.max(axis=0) + more + 1
        return tuple(map(slice, start, stop)), tuple(click - start)

    def _smoothed(self, box: tuple[slice, ...]) -> np.ndarray:
        from scipy import ndimage

        return ndimage.gaussian_filter(self.stain[box], _SMOOTHING * self.diameter / self.steps)

    def _distance_from(self, centre: tuple[int | np.integer, ...], shape: tuple[int, ...]) -> np.ndarray:
        axes = zip(np.indices(shape, sparse=True), centre, self.steps, strict=True)
        return np.sqrt(sum(((along - at) * step) ** 2 for along, at, step in axes))


def with_new_cell(cells: np.ndarray, nuclei: np.ndarray, grown: np.ndarray, pixel: Pixel) -> np.ndarray:
    """Give a cell to the new nucleus at a pixel. `grown` are the cells that all the `nuclei` would get.

    It takes pixels only from the background, and from the cell that had the place of the click.
    """
    available = (cells == 0) | (cells == cells[pixel])
    region = _piece_at((grown == nuclei[pixel]) & available, pixel)
    return np.where(region, cells.max() + 1, cells)


def _label_at(labels: np.ndarray, pixel: Pixel) -> int:
    if not labels[pixel]:
        raise MissedClickError("There is no region there. Click inside one.")
    return int(labels[pixel])


def _piece_at(mask: np.ndarray, pixel: Pixel) -> np.ndarray:
    from scipy import ndimage

    pieces = ndimage.label(mask)[0]
    return pieces == pieces[pixel]


def _with_region(labels: np.ndarray, box: tuple[slice, ...], region: np.ndarray) -> np.ndarray:
    changed = labels.copy()
    changed[box][region] = labels.max() + 1
    return changed
