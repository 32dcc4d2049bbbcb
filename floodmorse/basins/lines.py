"""Lines between regions: thin, without gaps, and leaving every region in one piece.

Wherever an edge of the complex joins two regions, one of its ends is given up: the higher end if it can be
spared, and else the lower. Parts that are one pixel thick are spared the longest. Where neither end can be
spared, one goes all the same, and what that cuts off from its region is shared among the regions around.
In the end no line pixel touches exactly one region, unless it is another's seed.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from floodmorse.basins.components import number_components
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import Lattice, neighbours, position
from floodmorse.runtime.compiled import helper, index_type, kernel, without_lowest_bit
from floodmorse.runtime.operations import lowest_bit

# The 27 places of the 3 x 3 x 3 box around a pixel are numbered in raster order. This is the pixel's own.
_CENTRE = 13


class _Round(NamedTuple):
    """Which pixels a round may put on a line.

    Every round may take the higher end of an edge, if it has a neighbour in the inside of its region.
    """

    lower_ends: bool = False  #: pixels that are lower than all their neighbours in other regions
    thin_parts: bool = False  #: pixels whose neighbours in their region are all on its border too
    bridges: bool = False  #: pixels that may hold their region together
    anchors: bool = False  #: seeds and minima
    loners: bool = False  #: pixels with no neighbour in their region, which may be all that is left of it


_SAFE = (_Round(), _Round(lower_ends=True), _Round(thin_parts=True), _Round(lower_ends=True, thin_parts=True))
_FORCED = (
    _Round(thin_parts=True, bridges=True, loners=True),
    _Round(lower_ends=True, thin_parts=True, anchors=True),
    _Round(thin_parts=True, bridges=True, anchors=True),
    _Round(lower_ends=True, thin_parts=True, bridges=True, anchors=True),
    _Round(thin_parts=True, bridges=True, anchors=True, loners=True),
)


class _Roles(NamedTuple):
    """What each pixel is, as flat masks."""

    anchor: np.ndarray  #: a seed or a minimum
    border: np.ndarray  #: beside another region, before any line was drawn


def draw_lines(height_map: HeightMap, labels: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """Return flat `labels` with lines of 0. The `anchors` are pixels that a line takes only if it must."""
    lattice, lined = height_map.lattice, labels.copy()
    roles = _Roles(anchor=np.zeros(labels.size, bool), border=np.zeros(labels.size, bool))
    roles.anchor[anchors] = True
    _mark_border(lattice, labels, roles.border)
    box_links = _link_box(lattice)

    def take(rounds: tuple[_Round, ...], pixels: np.ndarray) -> np.ndarray:
        """Run some rounds on border pixels, and return those that still touch another region."""
        for rules in rounds:
            count = _take_pixels(lattice, height_map.heights, roles, box_links, rules, pixels, lined)
            pixels = pixels[:count]
        return pixels

    border = take(_SAFE, np.flatnonzero(roles.border).astype(index_type(labels.size)))
    if border.size:
        take(_FORCED, border)
        _drop_splinters(lattice, labels, anchors, lined)

    # Line pixels that separate nothing go back, first each to its own region and then to any.
    queue = np.empty(np.count_nonzero(lined != labels), border.dtype)
    _thin(lattice, labels, np.empty(0, bool), lined, queue)
    _thin(lattice, labels, ~roles.anchor, lined, queue)
    return lined


def _link_box(lattice: Lattice) -> np.ndarray:
    """Return, for each place in a box, the places that an edge joins to it, as bits."""
    places = np.array(list(product((-1, 0, 1), repeat=3)))
    differences = places - places[:, None]
    adjacent = (differences[:, :, None] == lattice.steps).all(axis=3).any(axis=2)
    return adjacent @ (1 << np.arange(len(places)))


@helper
def _neighbour_or_self(lattice: Lattice, pixel: int, present: int, k: int) -> np.uint64:
    """Return neighbour k if it is among those `present`, and else the pixel, so a loop needs no branch."""
    return np.uint64(pixel + lattice.offsets[k] * ((present >> k) & 1))


@helper
def _foreign_neighbours(lattice: Lattice, labels: np.ndarray, pixel: int, label: int) -> int:
    """Return, as bits, the neighbours that are in a region other than `label`."""
    present, found = neighbours(lattice, pixel), 0
    for k in range(lattice.offsets.size):
        other = labels[_neighbour_or_self(lattice, pixel, present, k)]
        found |= ((other != label) & (other != 0)) << k
    return found & present


@kernel
def _mark_border(lattice: Lattice, labels: np.ndarray, border: np.ndarray) -> None:
    for pixel in range(labels.size):
        border[pixel] = (labels[pixel] != 0) & (
            _foreign_neighbours(lattice, labels, pixel, labels[pixel]) != 0
        )


@kernel
def _take_pixels(
    lattice: Lattice,
    heights: np.ndarray,
    roles: _Roles,
    box_links: np.ndarray,
    rules: _Round,
    border: np.ndarray,
    labels: np.ndarray,
) -> int:
    """Put on the line the border pixels that the rules allow. Keep the rest of the border, and count it."""
    count = 0
    for pixel in border:
        foreign = _foreign_neighbours(lattice, labels, pixel, labels[pixel])
        if not foreign:
            continue
        allowed = rules.lower_ends or _gives_way(lattice, heights, roles.anchor, pixel, foreign)
        allowed = allowed and (rules.anchors or not roles.anchor[pixel])
        allowed = allowed and (rules.thin_parts or _touches_inside(lattice, roles.border, labels, pixel))
        allowed = allowed and (rules.loners or _touches_own_region(lattice, labels, pixel))
        if allowed and (rules.bridges or _can_be_spared(lattice, box_links, labels, pixel)):
            labels[pixel] = 0
        else:
            border[count] = pixel
            count += 1
    return count


@helper
def _gives_way(lattice: Lattice, heights: np.ndarray, anchor: np.ndarray, pixel: int, foreign: int) -> bool:
    """Tell whether the pixel is the end to give up of an edge to one of its `foreign` neighbours.

    That is the end that is not an anchor, or else the higher one, or else the later one.
    """
    while foreign:
        other = pixel + lattice.offsets[lowest_bit(foreign)]
        if (anchor[other], heights[pixel], pixel) > (anchor[pixel], heights[other], other):
            return True
        foreign = without_lowest_bit(foreign)
    return False


@helper
def _touches_own_region(lattice: Lattice, labels: np.ndarray, pixel: int) -> bool:
    in_any_region = _foreign_neighbours(lattice, labels, pixel, 0)
    return in_any_region != _foreign_neighbours(lattice, labels, pixel, labels[pixel])


@helper
def _touches_inside(lattice: Lattice, border: np.ndarray, labels: np.ndarray, pixel: int) -> bool:
    """Tell whether a neighbour is in the pixel's region and away from its border."""
    present, touches = neighbours(lattice, pixel), False
    for k in range(lattice.offsets.size):
        other = _neighbour_or_self(lattice, pixel, present, k)
        touches |= (labels[other] == labels[pixel]) & (not border[other])
    return touches


@helper
def _own_places(lattice: Lattice, labels: np.ndarray, pixel: int) -> int:
    """Return, as bits, the other places in the box around a pixel that are in its region."""
    (depth, height, width), (z, y, x) = lattice.shape, position(lattice.shape, pixel)
    own = 0
    for dz in range(-min(z, 1), min(depth - z, 2)):
        for dy in range(-min(y, 1), min(height - y, 2)):
            for dx in range(-min(x, 1), min(width - x, 2)):
                same = labels[np.uint64(pixel + (dz * height + dy) * width + dx)] == labels[pixel]
                own |= same << (_CENTRE + 9 * dz + 3 * dy + dx)
    return own & ~(1 << _CENTRE)


@helper
def _can_be_spared(lattice: Lattice, box_links: np.ndarray, labels: np.ndarray, pixel: int) -> bool:
    """Tell whether a pixel has neighbours in its region, and they are connected within the box around it."""
    own = _own_places(lattice, labels, pixel)
    wanted = own & box_links[_CENTRE]
    if not wanted:
        return False
    reached = front = 1 << lowest_bit(wanted)  # a search from one of the neighbours, on sets of bits
    while front and wanted & ~reached:
        fresh = box_links[lowest_bit(front)] & own & ~reached
        reached |= fresh
        front = without_lowest_bit(front) | fresh
    return not wanted & ~reached


def _drop_splinters(lattice: Lattice, labels: np.ndarray, anchors: np.ndarray, lined: np.ndarray) -> None:
    """Of the parts that lines have made of a region, keep the best, and the best for each separate seed.

    The best part is the one with the most anchors, and then the largest.
    """
    parts, first_pixels = number_components(lined, lattice.shape, lattice.steps)
    count = len(first_pixels) + 1
    anchors_held, size = np.bincount(parts[anchors], minlength=count), np.bincount(parts, minlength=count)

    def best_parts(groups: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """Return, for each connected set of `groups`, the best of the parts that its `pixels` lie in."""
        group_of, _ = number_components(groups, lattice.shape, lattice.steps)
        best_first = pixels[np.lexsort((-size[parts[pixels]], -anchors_held[parts[pixels]]))]
        _, first_of_group = np.unique(group_of[best_first], return_index=True)
        return parts[best_first[first_of_group]]

    seeds = np.zeros_like(labels)
    seeds[anchors] = labels[anchors]
    kept = np.zeros(count, bool)
    kept[best_parts(labels, first_pixels)] = True
    kept[best_parts(seeds, anchors[parts[anchors] > 0])] = True
    lined *= kept[parts]


@kernel
def _thin(
    lattice: Lattice, labels: np.ndarray, loose: np.ndarray, lined: np.ndarray, queue: np.ndarray
) -> None:
    """Give each line pixel that touches only one region to that region.

    The region must be the one that the pixel had in `labels`, unless the mask `loose` marks the pixel.
    """
    head = tail = 0
    for pixel in range(labels.size):
        tail = _give_back(lattice, labels, loose, lined, pixel, queue, tail)
    while head < tail:
        pixel = queue[head]
        head += 1
        pending = neighbours(lattice, pixel)
        while pending:
            other = pixel + lattice.offsets[lowest_bit(pending)]
            tail = _give_back(lattice, labels, loose, lined, other, queue, tail)
            pending = without_lowest_bit(pending)


@helper
def _give_back(
    lattice: Lattice,
    labels: np.ndarray,
    loose: np.ndarray,
    lined: np.ndarray,
    pixel: int,
    queue: np.ndarray,
    tail: int,
) -> int:
    """Do what `_thin` does for one pixel, and queue the pixel if it changes. Return the queue's new tail."""
    if lined[pixel] or not labels[pixel]:
        return tail
    touched = _foreign_neighbours(lattice, lined, pixel, 0)
    if not touched:
        return tail
    label = lined[pixel + lattice.offsets[lowest_bit(touched)]]
    may_join = label == labels[pixel] or (loose.size > 0 and loose[pixel])
    if not may_join or _foreign_neighbours(lattice, lined, pixel, label):
        return tail
    lined[pixel], queue[tail] = label, pixel
    return tail + 1
