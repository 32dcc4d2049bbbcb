"""What a click does to the region under it: add one, split it, join it to another, or delete it."""

from dataclasses import dataclass

import numpy as np

from floodmorse.basins.segment import segment

Pixel = tuple[int, ...]

_REACH = 0.9  # of the diameter: how far from the click a new region may extend
_SMOOTHING = 1 / 16  # of the diameter
_LEVEL = 0.4  # of the contrast, as for the nuclei that the mode finds
_WALL_SMOOTHING = 1 / 32  # of the diameter
_OPACITY = 4.5  # the strongest wall lets exp(-_OPACITY) as much through as no wall
_MOST_BASINS = 2000  # of a region that is split, so that even a huge one is quickly done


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
            region = segment(stain, markers=seeds * free, mask=free) == 1
        else:
            ground = np.quantile(stain[free], 0.2)
            peak = np.median(stain[free & (distance <= self.diameter / 8)])
            bright = stain >= min(ground + _LEVEL * (peak - ground), stain[centre])
            region = _piece_at(ndimage.binary_fill_holes(bright) & free & (distance <= reach), centre)
            if (distance[region] > reach - self.steps.max()).any():  # it has no edge there
                region = _piece_at(region & (distance <= self.diameter / 2), centre)
        return _with_region(labels, box, region)

    def split(self, labels: np.ndarray, pixel: Pixel) -> np.ndarray:
        """Make a region of the part around a pixel: up to a wall if there is one, or else up to a neck."""
        label = _label_at(labels, pixel)
        box, centre = self._around(np.argwhere(labels == label), 0, pixel)
        region = labels[box] == label
        part = self._up_to_wall(box, region, centre) if self.walled else None
        if part is None:
            part = self._up_to_neck(region, centre)
        return _with_region(labels, box, _piece_at(part, centre))

    def _up_to_wall(self, box: tuple[slice, ...], region: np.ndarray, centre: Pixel) -> np.ndarray | None:
        """Return the basins on the click's side of the best wall, or None if the region is one basin."""
        stain = self._smoothed(box, _WALL_SMOOTHING)
        basins = segment(stain, mask=region, min_size=int(region.sum()) // _MOST_BASINS)
        low, high = np.quantile(stain[region], [0.25, 0.98])
        if basins.max() < 2 or high == low:
            return None
        openness = np.exp(-_OPACITY * np.clip((stain - low) / (high - low), 0, 1))
        sizes = np.bincount(basins[region] - 1)
        is_near = _bottleneck(*_contacts(basins, openness, self.steps), sizes, basins[centre] - 1)
        return region & is_near[basins - 1]

    def _up_to_neck(self, region: np.ndarray, centre: Pixel) -> np.ndarray:
        """Cut where the largest balls meet that lie around the click and around a deep place far from it."""
        from scipy import ndimage

        depth = ndimage.distance_transform_edt(np.pad(region, 1), self.steps)[(slice(1, -1),) * region.ndim]
        from_click = self._distance_from(centre, region.shape)
        other = np.unravel_index(np.argmax(depth * from_click), region.shape)
        if not region[other] or other == centre:
            raise MissedClickError("That region is too small to split.")
        from_other = self._distance_from(other, region.shape)
        part = region & (from_click**2 - depth[centre] ** 2 <= from_other**2 - depth[other] ** 2)
        if not part[centre] or part[other]:  # one ball holds the other's centre
            return region & (from_click < from_other)
        return part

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

    def _smoothed(self, box: tuple[slice, ...], share: float = _SMOOTHING) -> np.ndarray:
        from scipy import ndimage

        return ndimage.gaussian_filter(self.stain[box], share * self.diameter / self.steps)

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


def _contacts(basins: np.ndarray, openness: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two basins, numbered from 0, at each face between basins, and the flow through it."""
    pairs, flows = [], []
    for axis, step in enumerate(steps):
        names, open_ = np.moveaxis(basins, axis, 0), np.moveaxis(openness, axis, 0)
        is_face = (names[:-1] != names[1:]) & (names[:-1] != 0) & (names[1:] != 0)
        pairs.append([names[:-1][is_face] - 1, names[1:][is_face] - 1])
        flows.append(np.minimum(open_[:-1], open_[1:])[is_face] / step)
    return np.hstack(pairs), np.concatenate(flows)


def _bottleneck(pairs: np.ndarray, flows: np.ndarray, sizes: np.ndarray, start: int) -> np.ndarray:
    """Tell which nodes of a graph are on the side of `start`, for a cut that lets little through.

    The nodes are ranked by how long a random walk takes from them to `start`. Of the cuts in that order, the
    one with the least flow for the sizes of its two sides wins. So a gap in a wall does not undo the wall,
    and an organelle is too small to win, however well it is walled.
    """
    from scipy import sparse

    count = len(sizes)
    graph = sparse.coo_array((flows, tuple(pairs)), shape=(count, count))
    drains = np.full(count, 1e-9)  # so that a piece with no way to `start` has a time too
    drains[start] = 1e9
    laplacian = sparse.csgraph.laplacian(graph + graph.T) + sparse.diags_array(drains)
    order = np.argsort(sparse.linalg.spsolve(sparse.csc_array(laplacian), sizes.astype(float)))
    ranks = np.argsort(order)
    # A face crosses every cut from the rank of its nearer node up to that of its further one.
    nearer, further = np.sort(ranks[pairs], axis=0)
    crossing = np.cumsum(np.bincount(nearer, flows, count) - np.bincount(further, flows, count))[:-1]
    inside = np.cumsum(sizes[order], dtype=float)[:-1]
    return ranks <= np.argmin(crossing / (inside * (sizes.sum() - inside)))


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
