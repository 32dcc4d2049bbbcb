"""The nodes of a hierarchy of basins, with sums over their pixels and their outlines.

Each pixel and each face is visited once, for its basin. A node then adds up its two parts, less the wall
between them.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.basins.forest import Forest
from floodmorse.runtime.compiled import find, helper, kernel
from floodmorse.runtime.sorting import stable_order

#: The sums over a node. *Light* is the smoothed image, and *grain* the square of what smoothing took away.
#: A *wall* is a face that the node shares with other foreground. Its *seam* lies between its own two parts.
#: Its *sides* are faces on a side of the image or the mask, and its *ends* those on the first or last slice.
SUMS = np.dtype(
    [(name, np.float64) for name in ("light", "squared", "edge_light", "wall_light", "seam_light")]
    + [(name, np.float32) for name in ("grain", "peak", "faces", "slope", "walls", "seam", "sides", "ends")]
)


class Nodes(NamedTuple):
    """The basins by their labels, and then their unions. Ranks are such that each node holds a range."""

    size: np.ndarray
    first: np.ndarray  #: the rank of the node's first basin
    basins: np.ndarray  #: how many it has
    parts: np.ndarray  #: (n, 2): the nodes that it joins; 0 for a basin
    whole: np.ndarray  #: the node that it is a part of; 0 if there is none, or that one is too large
    inner_neck: np.ndarray  #: how deep the neck between its two parts is, from 0 to 1; 0 for a basin
    outer_neck: np.ndarray  #: the same for the neck to its sibling; 1 if it touches nothing

    def ranges(self, rows: np.ndarray) -> np.ndarray:
        """Return (2, n) where the ranks of some nodes start and stop."""
        return np.array([self.first[rows], self.first[rows] + self.basins[rows]], np.int32)


class Views(NamedTuple):
    """What the kernels see of a level, by (Z, Y, X) pixel."""

    values: np.ndarray
    smooth: np.ndarray
    labels: np.ndarray  #: the basins, and 0 for the background
    inside: np.ndarray  #: the mask, or an empty array if there is none


def join_basins(forest: Forest, sizes: np.ndarray, largest: float) -> Nodes:
    """Join the basins, which have these sizes, shallowest neck first."""
    necks = forest.persistence / np.maximum(-forest.depths[forest.saddles.dying], 1e-6)
    order, total = stable_order(necks.astype(np.float32)), len(sizes) + len(necks)
    nodes = Nodes(
        size=np.concatenate([sizes, np.zeros(len(necks), np.int64)]),
        first=np.zeros(total, np.int64),
        basins=np.ones(total, np.int64),
        parts=np.zeros((total, 2), np.int64),
        whole=np.zeros(total, np.int64),
        inner_neck=np.concatenate([np.zeros(len(sizes)), necks[order]]),
        outer_neck=np.ones(total),
    )
    _join(forest.links[order], largest, np.arange(total), nodes)
    return nodes


def add_up(
    views: Views, nodes: Nodes, steps: np.ndarray, moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return by node its `SUMS` and its moments, given those of the basins."""
    sums = np.zeros(len(nodes.size), SUMS)
    all_moments = np.zeros((len(nodes.size), moments.shape[1]), np.int64)
    sums["peak"], all_moments[: len(moments)] = -np.inf, moments
    _add_pixels(views, sums)
    _add_faces(views, nodes, (1 / steps).astype(np.float32), np.empty(views.labels.shape[2], np.uint32), sums)
    _add_parts(nodes.parts, len(moments), sums, all_moments)
    return sums, all_moments


@kernel
def _join(links: np.ndarray, largest: float, parent: np.ndarray, nodes: Nodes) -> None:
    """Make a node for each link, and then hand out ranks from the roots downwards."""
    basins = parent.size - len(links)
    for node in range(basins, parent.size):
        one, other = find(parent, links[node - basins, 0]), find(parent, links[node - basins, 1])
        parent[one] = parent[other] = node
        nodes.parts[node, 0], nodes.parts[node, 1] = one, other
        nodes.size[node] = nodes.size[one] + nodes.size[other]
        nodes.basins[node] = nodes.basins[one] + nodes.basins[other]
        nodes.outer_neck[one] = nodes.outer_neck[other] = nodes.inner_neck[node]
        if nodes.size[node] <= largest:
            nodes.whole[one] = nodes.whole[other] = node
    rank = 1
    for node in range(parent.size - 1, 0, -1):
        if parent[node] == node:
            nodes.first[node] = rank
            rank += nodes.basins[node]
        if node >= basins:
            one, other = nodes.parts[node, 0], nodes.parts[node, 1]
            nodes.first[one], nodes.first[other] = nodes.first[node], nodes.first[node] + nodes.basins[one]


@kernel
def _add_pixels(views: Views, sums: np.ndarray) -> None:
    """Add up each run of one basin along X, and then add the run to its basin."""
    depth, height, width = views.labels.shape
    for z in range(depth):
        for y in range(height):
            labels, smooth, values = views.labels[z, y], views.smooth[z, y], views.values[z, y]
            start, light, squared, grain, peak = 0, 0.0, 0.0, np.float32(0), np.float32(-np.inf)
            for x in range(width):
                if not labels[x]:
                    start = x + 1
                    continue
                own = np.float64(smooth[x])
                light, squared, peak = light + own, squared + own * own, max(peak, smooth[x])
                grain += (values[x] - smooth[x]) * (values[x] - smooth[x])
                if x + 1 < width and labels[x + 1] == labels[x]:
                    continue
                basin, length = sums[np.uint64(labels[x])], x + 1 - start
                basin["light"] += light
                basin["squared"] += squared
                basin["grain"] += grain
                basin["peak"] = max(basin["peak"], peak)
                basin["sides"] += length * ((y == 0) + (y == height - 1)) + (start == 0) + (x == width - 1)
                basin["ends"] += length * (depth > 1) * ((z == 0) + (z == depth - 1))
                start, light, squared, grain, peak = x + 1, 0.0, 0.0, np.float32(0), np.float32(-np.inf)


@kernel
def _add_faces(
    views: Views, nodes: Nodes, per_unit: np.ndarray, borders: np.ndarray, sums: np.ndarray
) -> None:
    """Visit the faces between each pixel and the next one along each axis."""
    depth, height, _ = views.labels.shape
    for z in range(depth):
        for y in range(height):
            for axis in range(3):
                dz, dy, dx = int(axis == 0), int(axis == 1), int(axis == 2)
                if z + dz == depth or y + dy == height:
                    continue
                here, there = views.labels[z, y], views.labels[z + dz, y + dy, dx:]
                near, far = views.smooth[z, y], views.smooth[z + dz, y + dy, dx:]
                for x in borders[: _list_differences(here, there, borders)]:
                    one, other = here[x], there[x]
                    if views.inside.size and not (
                        views.inside[z, y, x] and views.inside[z + dz, y + dy, x + dx]
                    ):
                        sums[one + other]["sides"] += 1  # the masked pixel has the label 0
                    else:
                        _add_face(
                            nodes,
                            one,
                            other,
                            (near[x] + far[x]) / 2,
                            (near[x] - far[x]) * per_unit[axis],
                            sums,
                        )


@helper
def _list_differences(here: np.ndarray, there: np.ndarray, places: np.ndarray) -> int:
    """List where two rows differ, with no branch, and return the count. The second may be the shorter."""
    count = 0
    for x in range(there.size):
        places[np.uint64(count)] = x
        count += here[x] != there[x]
    return count


@helper
def _add_face(nodes: Nodes, one: int, other: int, light: float, slope: float, sums: np.ndarray) -> None:
    """Add a face to the outlines of two basins. A wall is also on the seam of the node that joins them."""
    is_wall = (one > 0) & (other > 0)
    for label, outwards in ((one, slope), (other, -slope)):
        basin = sums[np.uint64(label)]
        basin["faces"] += 1
        basin["edge_light"] += light
        basin["slope"] += outwards
        basin["walls"] += is_wall
        basin["wall_light"] += is_wall * light
    if is_wall:
        node, rank = nodes.whole[one], nodes.first[other]
        while node and not nodes.first[node] <= rank < nodes.first[node] + nodes.basins[node]:
            node = nodes.whole[node]
        sums[node]["seam"] += 1
        sums[node]["seam_light"] += light


@kernel
def _add_parts(parts: np.ndarray, basins: int, sums: np.ndarray, moments: np.ndarray) -> None:
    """The seam was on the outline of each part, and its two slopes cancel."""
    for node in range(basins, len(parts)):
        own, one, other = sums[node], sums[parts[node, 0]], sums[parts[node, 1]]
        own["light"] = one["light"] + other["light"]
        own["squared"] = one["squared"] + other["squared"]
        own["grain"] = one["grain"] + other["grain"]
        own["peak"] = max(one["peak"], other["peak"])
        own["slope"] = one["slope"] + other["slope"]
        own["sides"] = one["sides"] + other["sides"]
        own["ends"] = one["ends"] + other["ends"]
        own["faces"] = one["faces"] + other["faces"] - 2 * own["seam"]
        own["walls"] = one["walls"] + other["walls"] - 2 * own["seam"]
        own["edge_light"] = one["edge_light"] + other["edge_light"] - 2 * own["seam_light"]
        own["wall_light"] = one["wall_light"] + other["wall_light"] - 2 * own["seam_light"]
        for column in range(moments.shape[1]):
            moments[node, column] = moments[parts[node, 0], column] + moments[parts[node, 1], column]
