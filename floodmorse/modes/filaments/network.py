"""Cut a graph of pixels into branches between ends and junctions, and tidy those."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from floodmorse.basins.components import graph_components
from floodmorse.runtime.compiled import kernel

_FRAYED = 8  # widths, by which what is left of a network must be longer if a body's edge was part of it
_SMOOTHING = 2.5  # steps from pixel to pixel, which zigzag along a slanted line


class Branches(NamedTuple):
    """Paths between the points of a graph that have other than two links. A lone loop starts anywhere."""

    points: np.ndarray  #: of all the paths, end to end
    starts: np.ndarray  #: where each path starts among those, and where the last ends
    of_link: np.ndarray  #: by link: its branch

    @classmethod
    def of(cls, links: np.ndarray) -> "Branches":
        """Follow the (n, 2) links."""
        ends = links.ravel()
        order = np.argsort(ends, kind="stable")
        # An end of a link is 2 * link or the next number. At a point with two links, each end has the other.
        pairs = np.flatnonzero(np.bincount(ends)[ends[order]] == 2).reshape(-1, 2)
        opposite = np.full(len(ends), -1)
        opposite[order[pairs]] = order[pairs[:, ::-1]]
        points, starts, of_link = (
            np.empty(len(ends), int),
            np.zeros(len(links) + 1, int),
            np.full(len(links), -1),
        )
        count = _follow(ends, opposite, np.argsort(opposite >= 0, kind="stable"), points, starts, of_link)
        return cls(points[: starts[count]], starts[: count + 1], of_link)

    @property
    def nodes(self) -> np.ndarray:
        """By branch: its first and its last point."""
        return self.points[np.c_[self.starts[:-1], self.starts[1:] - 1]]

    @property
    def owners(self) -> np.ndarray:
        """By place in `points`: its branch."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def lines(self, places: np.ndarray) -> list[np.ndarray]:
        """Return each branch's smooth coordinates, given the (n, 3) place of every point."""
        return [smoothed(places[self.points[start:stop]]) for start, stop in pairwise(self.starts.tolist())]


def smoothed(line: np.ndarray) -> np.ndarray:
    """Smooth a line and leave its ends where they are, so that it is the same from either."""
    from scipy import ndimage

    margin = round(4 * _SMOOTHING)
    longer = np.pad(line.astype(float), ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    return ndimage.gaussian_filter1d(longer, _SMOOTHING, axis=0)[margin:-margin]


def lengths_of(lines: list[np.ndarray], steps: np.ndarray) -> np.ndarray:
    """Return the length of each line, for pixels of these sides."""
    return np.array([np.linalg.norm(np.diff(line, axis=0) * steps, axis=1).sum() for line in lines])


def tidied(
    links: np.ndarray,
    places: np.ndarray,
    steps: np.ndarray,
    width: float,
    shortest: float,
    are_lines: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the lines and their (n, 2) nodes, without edges, spurs and networks that are too short.

    `width` and `shortest` are in pixels along X. `are_lines` tells lines from the edges of bodies.
    """
    at_edge = np.zeros(len(places), bool)
    while len(links):
        branches = Branches.of(links)
        lines, nodes = branches.lines(places), branches.nodes
        lengths, degrees = lengths_of(lines, steps), np.bincount(nodes.ravel())[nodes]
        is_bridge = (degrees > 2).all(axis=1)
        if are_lines:
            tangents = np.concatenate([np.gradient(line, axis=0) for line in lines]) * steps
            is_bad = ~are_lines(np.concatenate(lines), branches.owners, tangents)
            is_bad &= ~is_bridge | (lengths > 4 * width)  # the sides of a short bridge are other lines
            at_edge[nodes[is_bad]], are_lines = True, None
        else:
            networks = graph_components(nodes[:, 0], nodes[:, 1], len(places))[nodes[:, 0]]
            is_frayed = np.bincount(networks, at_edge[nodes].any(axis=1)) > 0
            is_bad = _are_spurs(branches, places * steps, lengths, width, shortest)
            is_bad |= (np.bincount(networks, lengths) < shortest + _FRAYED * width * is_frayed)[networks]
            if not is_bad.any():
                return _with_crossings_merged(lines, nodes, places, is_bridge & (lengths < 1.5 * width))
        links = links[~is_bad[branches.of_link]]
    return [], np.empty((0, 2), int)


def _are_spurs(
    branches: Branches, places: np.ndarray, lengths: np.ndarray, width: float, shortest: float
) -> np.ndarray:
    """Tell the twigs and the loops that are short, or that mostly run within the width of a longer branch.

    Only the shortest at each junction is one, since another may be the end of the line.
    """
    from scipy.spatial import KDTree

    nodes, owners, points = branches.nodes, branches.owners, places[branches.points]
    degrees, ranks = np.bincount(nodes.ravel())[nodes], np.argsort(np.argsort(lengths, kind="stable"))
    is_loose = ((degrees == 1).sum(axis=1) == 1) | (nodes[:, 0] == nodes[:, 1])
    near = KDTree(points).query_pairs(max(0.7 * width, 1.5), output_type="ndarray")
    near = np.r_[near, near[:, ::-1]]
    covered = np.unique(near[ranks[owners[near[:, 0]]] < ranks[owners[near[:, 1]]], 0])
    free = 1 - np.bincount(owners[covered], minlength=len(lengths)) / np.diff(branches.starts)
    is_spur = (is_loose & ((lengths < shortest) | (free * lengths < width))) | (
        (free == 0) & _are_doubled(nodes, ranks)
    )
    junctions, first = nodes[np.arange(len(nodes)), degrees.argmax(axis=1)], np.full(len(places), len(ranks))
    np.minimum.at(first, junctions[is_spur], ranks[is_spur])
    return is_spur & (ranks == first[junctions])


def _are_doubled(nodes: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Tell the branches that have the same two nodes as a longer one."""
    order = np.argsort(-ranks)
    return ~np.isin(
        np.arange(len(nodes)), order[np.unique(np.sort(nodes[order]), axis=0, return_index=True)[1]]
    )


def _with_crossings_merged(
    lines: list[np.ndarray], nodes: np.ndarray, places: np.ndarray, is_short: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Shrink some branches to a point. Gradient paths meet in pairs, so a crossing has two junctions."""
    merged, own = graph_components(nodes[is_short, 0], nodes[is_short, 1], len(places)), np.unique(nodes)
    middles = np.transpose([np.bincount(merged[own], axis) for axis in places[own].T])
    middles = middles / np.bincount(merged[own]).clip(1)[:, None]
    kept = []
    for at in np.flatnonzero(~is_short).tolist():
        line = lines[at]
        for end, node in ((0, nodes[at, 0]), (-1, nodes[at, 1])):
            if not np.array_equal(middle := middles[merged[node]], places[node]):
                line = np.vstack([middle, line] if end == 0 else [line, middle])
        kept.append(line)
    return kept, merged[nodes[~is_short]]


@kernel
def _follow(
    ends: np.ndarray,
    opposite: np.ndarray,
    firsts: np.ndarray,
    points: np.ndarray,
    starts: np.ndarray,
    of_link: np.ndarray,
) -> int:
    """Walk from each of the `firsts` among the links' ends whose link is free. Count the branches."""
    count = used = 0
    for first in firsts:
        end = first
        if of_link[end // 2] < 0:
            points[used] = ends[end]
            used += 1
            while end >= 0 and of_link[end // 2] < 0:
                of_link[end // 2], points[used] = count, ends[end ^ 1]
                used += 1
                end = opposite[end ^ 1]
            count += 1
            starts[count] = used
    return count
