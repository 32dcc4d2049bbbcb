"""Cut a graph of pixels into branches between ends and junctions, and tidy those."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from floodmorse.basins.components import graph_components
from floodmorse.runtime.compiled import kernel

_FRAYED = 8  # widths, by which what is left of a network must be longer if a body's edge was part of it
_SMOOTHING = 12  # rounds, which blur by 2.5 steps. From pixel to pixel, a slanted line zigzags.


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

    def lines(self, places: np.ndarray) -> "Lines":
        """Return smooth lines with the same ends, given the (n, 3) place of every point."""
        own, owners = places[self.points].T.astype(float, order="C"), self.owners
        pull = (owners[:-2] == owners[2:]) / 4
        for _ in range(_SMOOTHING):
            own[:, 1:-1] += pull * np.diff(own, 2)
        return Lines(own.T, owners)


class Lines(NamedTuple):
    """Polylines, end to end."""

    places: np.ndarray  #: (n, 3)
    owners: np.ndarray  #: by place: its line. They rise from 0 without a gap.

    def segments(self) -> np.ndarray:
        """Return, by place, the way to the next one of its line, or zeros."""
        ways = np.diff(self.places, axis=0, append=self.places[-1:])
        return ways * (np.diff(self.owners, append=-1) == 0)[:, None]

    def lengths(self, steps: np.ndarray) -> np.ndarray:
        """Return the length of each line, for pixels of these sides."""
        return np.bincount(self.owners, np.linalg.norm(self.segments() * steps, axis=1))

    def drawn(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return their label image. A junction's pixels go to its shortest branch."""
        segments, labels = self.segments(), np.zeros(shape, np.int32)
        counts = np.ceil(np.abs(segments).max(axis=1) - 1e-9).astype(int).clip(1)
        rows = np.repeat(np.arange(len(counts)), counts)
        shares = (np.arange(len(rows)) - (counts.cumsum() - counts)[rows]) / counts[rows]
        places = np.rint(self.places[rows] + shares[:, None] * segments[rows]).astype(int)
        pixels, owners = np.ravel_multi_index(tuple(places.T), shape, "clip"), self.owners[rows]
        order = np.argsort(np.bincount(owners)[owners], kind="stable")
        pixels, first = np.unique(pixels[order], return_index=True)
        labels.flat[pixels] = owners[order[first]] + 1
        return labels


def tidied(
    links: np.ndarray,
    places: np.ndarray,
    steps: np.ndarray,
    width: float,
    shortest: float,
    are_lines: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None,
) -> tuple[Lines, np.ndarray]:
    """Return the lines and their (n, 2) nodes, without edges, spurs and networks that are too short.

    `width` and `shortest` are in pixels along X. `are_lines` tells lines from the edges of bodies.
    """
    at_edge = np.zeros(len(places), bool)
    while len(links):
        branches = Branches.of(links)
        lines, nodes = branches.lines(places), branches.nodes
        lengths, degrees = lines.lengths(steps), np.bincount(nodes.ravel())[nodes]
        is_bridge = (degrees > 2).all(axis=1)
        if are_lines:
            tangents = lines.segments() * steps
            is_bad = ~are_lines(*lines, tangents + np.roll(tangents, 1, axis=0))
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
    return Lines(np.empty((0, 3)), np.empty(0, int)), np.empty((0, 2), int)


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
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    near = tree.query_pairs(max(0.7 * width, 1.5), output_type="ndarray")
    one, other = ranks[owners][near.T]
    covered = np.unique(np.where(one < other, *near.T)[one != other])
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
    lines: Lines, nodes: np.ndarray, places: np.ndarray, is_short: np.ndarray
) -> tuple[Lines, np.ndarray]:
    """Shrink some branches to a point. Gradient paths meet in pairs, so a crossing has two junctions."""
    merged, own = graph_components(nodes[is_short, 0], nodes[is_short, 1], len(places)), np.unique(nodes)
    middles = np.transpose([np.bincount(merged[own], axis) for axis in places[own].T])
    middles = middles / np.bincount(merged[own]).clip(1)[:, None]
    # Each line gains a point at either end, if that has moved.
    ends, kept = merged[nodes[~is_short]], ~is_short[lines.owners]
    owners = (~is_short).cumsum()[lines.owners[kept]] - 1
    rows, sides = np.nonzero((middles[ends] != places[nodes[~is_short]]).any(axis=2))
    at = np.searchsorted(owners, rows + sides)
    longer = np.insert(lines.places[kept], at, middles[ends[rows, sides]], axis=0)
    return Lines(longer, np.insert(owners, at, rows)), ends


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
