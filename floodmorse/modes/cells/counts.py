"""Cells with several nuclei within one wall, and cells with none in view."""

import numpy as np

from floodmorse.basins.components import first_nodes
from floodmorse.basins.segment import segment
from floodmorse.imaging.distances import spread_from
from floodmorse.imaging.filters import blur, distance_inside
from floodmorse.imaging.pyramid import CleanImage

_OPEN = 0.2  # the share of both outlines on which two cells must meet with no wall. A hexagon's side is less.
_WAIST = 0.5  # a body is parted where it narrows to this share of its width
_LEAST_RADIUS = 0.6  # in diameters: a cell has room for a nucleus
_BOXES = 6  # along a diameter, in the grid on which waists are sought


def with_no_wall_between(
    shares: np.ndarray, outline: np.ndarray, on_wall: np.ndarray, last: int
) -> tuple[np.ndarray, np.ndarray]:
    """Group the shares that meet widely with no wall.

    Return by label its group's first label, and by flat pixel of the outline whether it lies within a group.
    """
    owners, places = shares.take(outline), np.flatnonzero(~on_wall)
    own, other = owners[places], np.zeros(len(places), np.int64)
    for step in (1, -1, shares.shape[2], -shares.shape[2]):
        beside = shares.take(outline[places] + step, mode="clip")
        np.maximum(other, beside * (beside != own), out=other)
    pairs, lengths = np.unique(own * np.int64(last + 1) + other, return_counts=True)
    one, partner = np.divmod(pairs[lengths > _OPEN * np.bincount(owners)[pairs // (last + 1)]], last + 1)
    is_mutual = np.isin(partner * (last + 1) + one, one * (last + 1) + partner)
    groups = first_nodes(one[is_mutual], partner[is_mutual], last + 1)
    is_within = np.zeros(len(outline), bool)
    is_within[places] = groups[own] == groups[other]
    return groups, is_within


def bodies_with_no_nucleus(
    bodies: np.ndarray, nuclei: np.ndarray, image: CleanImage, diameter: float
) -> np.ndarray | None:
    """Label the parts of a mask that a waist sets off from every nucleus, if there are any."""
    factors = 2 ** np.log2(np.maximum(diameter / _BOXES / image.steps, 1)).astype(int)
    middles = tuple(
        slice(min(one // 2, length - 1), None, one) for one, length in zip(factors, image.shape, strict=True)
    )
    mask, steps = np.ascontiguousarray(bodies[middles]), image.steps * factors
    depth = blur(distance_inside(mask, steps, 2 * diameter, image.workers), np.full(3, 0.7), image.workers)
    parts = segment(
        -np.log(depth + steps[2] / 2), persistence=-np.log(_WAIST), mask=mask, workers=image.workers
    )
    is_bare = np.zeros(parts.max() + 1, bool)
    is_bare[parts[depth > _LEAST_RADIUS * diameter]] = True
    is_bare[parts[nuclei[middles] > 0]] = is_bare[0] = False
    if not is_bare.any():
        return None
    spread_from(mask, parts, steps, image.workers)
    labels = (parts * is_bare[parts]).astype(np.int32)
    for axis, (factor, length) in enumerate(zip(factors, image.shape, strict=True)):
        labels = labels.take(np.arange(length) // factor, axis, mode="clip")
    is_bare[labels[nuclei > 0]] = False  # a marker may be too small to show in the boxes
    labels *= bodies & is_bare[labels]
    return labels
