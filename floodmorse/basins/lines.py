"""Lines between regions: thin, without gaps, and leaving every region in one piece.

Wherever an edge of the complex joins two regions, one of its ends is given up: the higher end if it can be
spared, and else the lower. Parts that are one pixel thick are spared the longest. Where neither end can be
spared, one goes all the same, and what that cuts off from its region is shared among the regions around.
In the end no line pixel touches exactly one region, unless it is another's seed.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import Lattice, neighbours, position
from floodmorse.runtime.compiled import find, helper, index_type, kernel, lowest_bit

_CENTRE = 13  # of the 27 places in a box


class _Round(NamedTuple):
    """Which pixels a round may take, beyond higher ends that have the inside of their region behind them."""

    lower_ends: bool = False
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
    """Flat masks."""

    anchor: np.ndarray
    border: np.ndarray


def draw_lines(height_map: HeightMap, labels: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """Return flat `labels` with lines of 0. The `anchors` are pixels that a line takes only if it must."""
    lattice, lined = height_map.lattice, labels.copy()
    roles = _Roles(*np.zeros((2, labels.size), bool))
    roles.anchor[anchors] = True
    _mark_border(lattice, labels, roles.border)
    places = np.array(list(product((-1, 0, 1), repeat=3)))
    adjacent = ((places - places[:, None])[:, :, None] == lattice.steps).all(axis=3).any(axis=2)
    links = adjacent @ (1 << np.arange(27))  # for each place in a box, as bits, the places joined to it

    def take(rounds: tuple[_Round, ...], pixels: np.ndarray) -> np.ndarray:
        for rules in rounds:
            pixels = pixels[: _take(lattice, height_map.heights, roles, links, rules, pixels, lined)]
        return pixels

    border = take(_SAFE, np.flatnonzero(roles.border).astype(index_type(labels.size)))
    if border.size:
        take(_FORCED, border)
        _drop_splinters(lattice, labels, anchors, lined)
    queue = np.empty(np.count_nonzero(lined != labels), border.dtype)
    for loose in (np.empty(0, bool), ~roles.anchor):  # first each to its own region
        _thin(lattice, labels, loose, lined, queue)
    return lined


@helper
def _strangers(lattice: Lattice, labels: np.ndarray, pixel: int, label: int) -> int:
    """Return, as bits, the neighbours that are in a region other than `label`."""
    left, found = neighbours(lattice, pixel), 0
    for k in range(lattice.offsets.size):
        other = labels[np.uint64(pixel + lattice.offsets[k] * (left >> k & 1))]
        found |= ((other != label) & (other != 0)) << k
    return found & left


@kernel
def _mark_border(lattice: Lattice, labels: np.ndarray, border: np.ndarray) -> None:
    for pixel in range(labels.size):
        border[pixel] = (labels[pixel] != 0) & (_strangers(lattice, labels, pixel, labels[pixel]) != 0)


@kernel
def _take(
    lattice: Lattice,
    heights: np.ndarray,
    roles: _Roles,
    links: np.ndarray,
    rules: _Round,
    border: np.ndarray,
    labels: np.ndarray,
) -> int:
    """Put on the line the border pixels that the rules allow. Keep the rest of the border, and count it."""
    count = 0
    for pixel in border:
        left = _strangers(lattice, labels, pixel, labels[pixel])
        if not left:
            continue
        yields = rules.lower_ends
        while left and not yields:
            other = pixel + lattice.offsets[lowest_bit(left)]
            yields = (roles.anchor[other], heights[pixel], pixel) > (
                roles.anchor[pixel],
                heights[other],
                other,
            )
            left &= left - 1
        allowed = yields and (rules.anchors or not roles.anchor[pixel])
        allowed = allowed and (rules.thin_parts or _is_backed(lattice, roles.border, labels, pixel))
        allowed = allowed and (rules.loners or _has_company(lattice, labels, pixel))
        if allowed and (rules.bridges or _can_be_spared(lattice, links, labels, pixel)):
            labels[pixel] = 0
        else:
            border[count] = pixel
            count += 1
    return count


@helper
def _has_company(lattice: Lattice, labels: np.ndarray, pixel: int) -> bool:
    return _strangers(lattice, labels, pixel, 0) != _strangers(lattice, labels, pixel, labels[pixel])


@helper
def _is_backed(lattice: Lattice, border: np.ndarray, labels: np.ndarray, pixel: int) -> bool:
    """Tell whether a neighbour is in the pixel's region and away from its border."""
    left, backed = neighbours(lattice, pixel), False
    for k in range(lattice.offsets.size):
        other = np.uint64(pixel + lattice.offsets[k] * (left >> k & 1))
        backed |= (labels[other] == labels[pixel]) & (not border[other])
    return backed


@helper
def _can_be_spared(lattice: Lattice, links: np.ndarray, labels: np.ndarray, pixel: int) -> bool:
    """Tell whether a pixel has neighbours in its region, and they are connected within the box around it."""
    (depth, height, width), (z, y, x) = lattice.shape, position(lattice, pixel)
    own = 0
    for dz in range(-min(z, 1), min(depth - z, 2)):
        for dy in range(-min(y, 1), min(height - y, 2)):
            for dx in range(-min(x, 1), min(width - x, 2)):
                same = labels[np.uint64(pixel + (dz * height + dy) * width + dx)] == labels[pixel]
                own |= same << _CENTRE + 9 * dz + 3 * dy + dx
    own &= ~(1 << _CENTRE)
    wanted = own & links[_CENTRE]
    reached = front = wanted & -wanted
    while front and wanted & ~reached:
        fresh = links[lowest_bit(front)] & own & ~reached
        reached, front = reached | fresh, front & front - 1 | fresh
    return wanted != 0 and not wanted & ~reached


def _drop_splinters(lattice: Lattice, labels: np.ndarray, anchors: np.ndarray, lined: np.ndarray) -> None:
    """Of the parts that lines have made of a region, keep the best, and the best for each separate seed."""
    parts, first = _components(lattice, lined)
    count = len(first) + 1
    held, size = np.bincount(parts[anchors], minlength=count), np.bincount(parts, minlength=count)
    seeds = np.zeros_like(labels)
    seeds[anchors] = labels[anchors]
    kept = np.zeros(count, bool)
    for groups, pixels in ((labels, first), (seeds, anchors[parts[anchors] > 0])):
        pixels = pixels[np.lexsort((-size[parts[pixels]], -held[parts[pixels]]))]
        kept[parts[pixels[np.unique(_components(lattice, groups)[0][pixels], return_index=True)[1]]]] = True
    lined *= kept[parts]


def _components(lattice: Lattice, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the connected parts of the regions from 1, and return the first pixel of each too."""
    parts, first = np.empty((2, labels.size), index_type(labels.size))
    return parts, first[: _number_components(lattice, labels, parts, first)]


@kernel
def _number_components(lattice: Lattice, labels: np.ndarray, parts: np.ndarray, first: np.ndarray) -> int:
    for pixel in range(labels.size):  # a union-find forest in which a parent comes before its child
        parts[pixel], left = pixel, neighbours(lattice, pixel)
        for k in range(lattice.offsets.size // 2):
            other = pixel + lattice.offsets[k]
            if left >> k & 1 and labels[pixel] and labels[other] == labels[pixel]:
                a, b = find(parts, pixel), find(parts, other)
                parts[max(a, b)] = min(a, b)
    count = 0
    for pixel in range(labels.size):
        if parts[pixel] == pixel and labels[pixel]:
            first[count] = pixel
            count += 1
            parts[pixel] = count
        else:
            parts[pixel] = parts[parts[pixel]] if labels[pixel] else 0
    return count


@kernel
def _thin(
    lattice: Lattice, labels: np.ndarray, loose: np.ndarray, lined: np.ndarray, queue: np.ndarray
) -> None:
    """Give each line pixel that touches only one region to that region, if it is its own or it is `loose`."""
    head = tail = 0
    for pixel in range(labels.size):
        tail = _restore(lattice, labels, loose, lined, pixel, queue, tail)
    while head < tail:
        pixel = queue[head]
        head += 1
        left = neighbours(lattice, pixel)
        while left:
            other = pixel + lattice.offsets[lowest_bit(left)]
            tail = _restore(lattice, labels, loose, lined, other, queue, tail)
            left &= left - 1


@helper
def _restore(
    lattice: Lattice,
    labels: np.ndarray,
    loose: np.ndarray,
    lined: np.ndarray,
    pixel: int,
    queue: np.ndarray,
    tail: int,
) -> int:
    touched = _strangers(lattice, lined, pixel, 0) if labels[pixel] and not lined[pixel] else 0
    if not touched:
        return tail
    label = lined[pixel + lattice.offsets[lowest_bit(touched)]]
    if not (label == labels[pixel] or (loose.size and loose[pixel])) or _strangers(
        lattice, lined, pixel, label
    ):
        return tail
    lined[pixel], queue[tail] = label, pixel
    return tail + 1
