"""Propose objects: the nodes of the hierarchy of basins, within what is brighter than its surroundings.

Every step compares a pixel with its neighbours only, so a dim nucleus is proposed like a bright one.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.basins.forest import Forest, grow_forest
from floodmorse.complexes.height_map import HeightMap
from floodmorse.microscopy.filters import dilate, distance_inside, erode
from floodmorse.microscopy.moments import Shapes, moments
from floodmorse.microscopy.pieces import fill_holes
from floodmorse.microscopy.pyramid import Level
from floodmorse.runtime.compiled import find, index_type, kernel
from floodmorse.runtime.sorting import stable_order


class Band(NamedTuple):
    """A difference of two Gaussians, whose deviations are in the units of a level."""

    fine: float
    surround: float
    largest_hole: int  #: holes of up to this many pixels are filled
    clipped: bool  #: whether the image is first cut off a little above its local ground


#: The first band follows seams. The second spans texture, nucleoli and stained rims. To the third, foci and
#: bright neighbours are no brighter than a dim nucleus.
BANDS = (
    Band(0.8, 2.4, 40, False),
    Band(1.0, 6.0, 400, False),
    Band(0.8, 5.0, 400, True),
    Band(0.5, 1.4, 8, False),
)

_SIGNIFICANT = 2.5  # deviations of the noise by which some pixel near the foreground must stand out
_SHADING = 3.0  # the depth that brightness adds to the distance, so that a seam parts nuclei without a neck
_NARROWEST, _WIDEST = 2.5, 32  # the widths that a level proposes, in its units
_LEAST_ROUNDNESS = 0.7  # a more ragged node is not proposed
_LEAST_NECK = 0.03  # a part that no deeper neck sets off is not proposed


class Nodes(NamedTuple):
    """Nodes of a hierarchy. Its basins are ranked so that each node holds a range of ranks."""

    first: np.ndarray  #: the rank of the node's first basin
    basins: np.ndarray  #: how many it has
    inner_neck: np.ndarray  #: how deep the neck between its two parts is, from 0 to 1; 0 for a basin
    outer_neck: np.ndarray  #: the same for the neck to its sibling; 1 if it touches nothing
    inner_seam: np.ndarray  #: the smoothed image at the inner neck; NaN for a basin
    balance: np.ndarray  #: the share of its smaller part

    def take(self, rows: np.ndarray) -> "Nodes":
        """Return some of the nodes."""
        return Nodes(*(column[rows] for column in self))


class Proposals(NamedTuple):
    """The candidates of one band on one level."""

    nodes: Nodes
    shapes: Shapes
    ranks: np.ndarray  #: by pixel: the rank of its basin, from 1, or 0 for the background
    pixels: np.ndarray  #: the flat indices of the foreground, by rising rank
    starts: np.ndarray  #: by rank: where its pixels start in `pixels`
    smooth: np.ndarray  #: the level after the band's fine Gaussian
    noise: np.ndarray  #: by pixel: the deviation of the noise in `smooth`


def propose(level: Level, band: Band) -> Proposals:
    """Return the candidates that a band finds on a level."""
    smooth, noise = level.blur(level.values, band.fine), level.noise(band.fine)
    forest = _basins(level, band, smooth, noise)
    nodes, rank_of = _nodes(forest, smooth)
    ranks = forest.paint(rank_of)

    sizes = np.zeros(len(rank_of), np.int64)
    sizes[rank_of[1:]] = forest.sizes[1:]
    starts = np.concatenate([[0], np.cumsum(sizes)])
    pixels = np.empty(starts[-1], index_type(ranks.size))
    _list_pixels(ranks, starts.copy(), pixels)

    size = starts[nodes.first + nodes.basins] - starts[nodes.first]
    wanted = (size >= _ball_size(level, _NARROWEST)) & (size <= _ball_size(level, _WIDEST))
    nodes, ranks = nodes.take(wanted & (nodes.outer_neck > _LEAST_NECK)), ranks.reshape(smooth.shape)
    below = np.cumsum(moments(ranks, len(rank_of) - 1), axis=0)
    shapes = Shapes.of(
        below[nodes.first + nodes.basins - 1] - below[nodes.first - 1], level.steps, len(ranks) > 1
    )
    wanted = shapes.roundness > _LEAST_ROUNDNESS
    return Proposals(nodes.take(wanted), shapes.take(wanted), ranks, pixels, starts, smooth, noise)


def _ball_size(level: Level, width: float) -> float:
    """Return about how many pixels a ball covers. A thin stack holds only a slab of it."""
    return float(np.clip(0.85 * width / level.steps, 1, level.values.shape).prod())


def _basins(level: Level, band: Band, smooth: np.ndarray, noise: np.ndarray) -> Forest:
    """Return the basins of the distance to the background, deepened by brightness."""
    values = _clipped(level, smooth, noise, band.surround) if band.clipped else level.values
    height = (level.blur(values, 0.6) if band.clipped else smooth) - level.blur(values, band.surround)
    # The last term keeps the rounding errors of a flat area out of the foreground.
    floor = noise + np.float32(1e-5) * (np.abs(smooth) + np.float32(0.1))
    np.maximum(height, 0, out=height)
    nearby = level.blur(dilate(height, np.rint(3 / level.steps).astype(int)), 1.5)
    mask = (height > floor) & (nearby > _SIGNIFICANT * floor)
    fill_holes(mask, band.largest_hole)
    if level.inside is not None:
        mask &= level.inside

    height /= np.maximum(nearby, np.float32(1e-20), out=nearby)
    del nearby, floor, values
    height *= np.float32(-_SHADING)
    height -= level.blur(distance_inside(mask, level.steps, _WIDEST / 3), 0.7)
    if len(mask) == 1:
        height, mask = height[0], mask[0]
    return grow_forest(HeightMap.of(height, "cubical", mask, None, copy=False), "maximal", 1)


def _clipped(level: Level, smooth: np.ndarray, noise: np.ndarray, reach: float) -> np.ndarray:
    """Cut the image off where it is clear of the noise, and a fifth of the way up to the nearby peaks."""
    radii = np.rint(reach / level.steps).astype(int)
    low, high = (level.blur(extreme(smooth, radii), reach / 2) for extreme in (erode, dilate))
    return np.minimum(smooth, low + (high - low) / 5 + 5 * noise)


def _nodes(forest: Forest, smooth: np.ndarray) -> tuple[Nodes, np.ndarray]:
    """Join the basins, shallowest neck first. Return every node that this forms, and each basin's rank."""
    basins = len(forest.minima) + 1
    floors = forest.depths[forest.saddles.dying]
    necks = forest.persistence / np.maximum(-floors, 1e-6)
    order, total = stable_order(necks.astype(np.float32)), basins + len(necks)
    nodes = Nodes(
        first=np.arange(total),
        basins=np.ones(total, np.int64),
        inner_neck=np.concatenate([np.zeros(basins), necks[order]]),
        outer_neck=np.ones(total),
        inner_seam=np.concatenate([np.full(basins, np.nan), smooth.ravel()[forest.saddle_peaks[order]]]),
        balance=np.zeros(total),
    )
    sizes, parts = np.concatenate([forest.sizes, np.zeros(len(necks), np.int64)]), np.empty((total, 2), int)
    _join(forest.links[order], np.arange(total), sizes, parts, nodes)
    return nodes.take(np.arange(1, total)), nodes.first[:basins].astype(forest.labels.dtype)


@kernel
def _join(links: np.ndarray, parent: np.ndarray, sizes: np.ndarray, parts: np.ndarray, nodes: Nodes) -> None:
    """Make a node for each link, and then hand out ranks from the roots downwards."""
    basins = parent.size - len(links)
    for node in range(basins, parent.size):
        one, other = find(parent, links[node - basins, 0]), find(parent, links[node - basins, 1])
        parent[one] = parent[other] = node
        parts[node, 0], parts[node, 1] = one, other
        sizes[node] = sizes[one] + sizes[other]
        nodes.basins[node] = nodes.basins[one] + nodes.basins[other]
        nodes.balance[node] = min(sizes[one], sizes[other]) / sizes[node]
        nodes.outer_neck[one] = nodes.outer_neck[other] = nodes.inner_neck[node]
    rank = 1
    for node in range(parent.size - 1, 0, -1):
        if parent[node] == node:
            nodes.first[node] = rank
            rank += nodes.basins[node]
        if node >= basins:
            one, other = parts[node, 0], parts[node, 1]
            nodes.first[one], nodes.first[other] = nodes.first[node], nodes.first[node] + nodes.basins[one]


@kernel
def _list_pixels(ranks: np.ndarray, next_slot: np.ndarray, pixels: np.ndarray) -> None:
    for pixel in range(ranks.size):
        if ranks[pixel]:
            pixels[next_slot[ranks[pixel]]] = pixel
            next_slot[ranks[pixel]] += 1
