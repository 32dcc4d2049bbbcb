"""The work on one chunk, with the kernels of the in-memory path.

A chunk's *core* comes with a halo wide enough for the tie rule. Its *shell* is the outermost layer of the
core, and its *ring* the layer just outside, which is the shell of its neighbours. A piece keeps nothing from
one task to the next: it is cheaper to descend again than to store a descent.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from floodmorse.basins.forest import count_pixels
from floodmorse.chunked.layout import Box, Index, Layout
from floodmorse.complexes.arrays import non_zero
from floodmorse.complexes.height_map import HeightMap
from floodmorse.morse.descent.hollows import REACH
from floodmorse.morse.descent.plateaus import NONE_KNOWN, UNREACHED, Distances, measure_plateaus, root_minima
from floodmorse.morse.descent.roots import label_descent
from floodmorse.morse.descent.saddles import Passes, decode_edges, encode_edge, find_passes, spanning_forest
from floodmorse.morse.descent.steepest import Descent, break_ties, steepest_neighbours
from floodmorse.runtime.checks import noting_warnings
from floodmorse.runtime.compiled import index_type
from floodmorse.runtime.tables import look_up

#: The kernels run on this many pixels around the core: the ring, and two more, because whether a pixel is
#: inland depends on its neighbours' neighbours.
_MARGIN = 3


class PlateauSurvey(NamedTuple):
    """What a chunk finds of its plateaus."""

    inland: Distances  #: its inland pixels in shell and ring, and the shortest ways out that it knows
    nans: int  #: how many of its pixels are NaN
    least: int  #: its least value if the values are 64-bit integers, and otherwise 0
    greatest: int  #: its greatest value, likewise


class Outflow(NamedTuple):
    """Where a chunk's shell drains. The chunk's own minima are numbered from 1."""

    #: For each pixel of the shell: the minimum that it drains to, or ``~node`` if it drains to that node of
    #: the ring, or 0 if it is masked.
    targets: np.ndarray
    minima: np.ndarray  #: the first pixel of each regional minimum, as far as it lies in core and ring
    depths: np.ndarray  #: their values
    crossing_nodes: np.ndarray  #: the nodes of the ring at which a minimum goes on into another chunk
    crossing_minima: np.ndarray  #: the minimum that each of those lies in


class Numbering(NamedTuple):
    """The basins or regions of the whole image that a chunk's minima and ring belong to."""

    minima: np.ndarray
    ring: np.ndarray  #: one entry for each run of equal numbers
    repeats: np.ndarray  #: the length of each run

    def mapped(self, by_basin: np.ndarray) -> "Numbering":
        """Return the numbering in which each basin has its entry of a table."""
        return self._replace(minima=by_basin[self.minima], ring=by_basin[self.ring])


class ChunkSaddles(NamedTuple):
    """Where a chunk's basins meet."""

    saddles: Passes  #: those of the chunk alone, with the image's own pixels and values
    basins: np.ndarray  #: the basins that reach into the chunk
    sizes: np.ndarray  #: how many pixels each has in the core


class _Drainage(NamedTuple):
    """A chunk's block, labelled by where each pixel drains."""

    height_map: HeightMap
    labels: np.ndarray  #: flat; the labels count the minima from 1, and go on through the outlets
    minima: np.ndarray  #: the first place of each
    outlets: np.ndarray  #: for each place of the ring: whether it is an *outlet*, which lies in no minimum


@dataclass(frozen=True)
class Piece:
    """One chunk, and what the others have told it."""

    layout: Layout
    index: Index
    complex: str
    spacing: tuple[float, ...] | None
    known: Distances = NONE_KNOWN

    @property
    def core(self) -> Box:
        """The chunk's own pixels."""
        return self.layout.core(self.index)

    @property
    def block(self) -> Box:
        """The pixels that the kernels run on."""
        return self.core.grown(_MARGIN)

    def shell(self) -> np.ndarray:
        """Return the places of the shell."""
        return self.block.layer(self.core, self.core.grown(-1))

    def ring(self) -> np.ndarray:
        """Return the places of the ring."""
        return self.block.layer(self.core.grown(1), self.core)

    def nodes(self, places: np.ndarray) -> np.ndarray:
        """Number places of the shell or the ring."""
        return self.layout.nodes(self.block.coordinates(places))

    def _height_map(self, box: Box, values: np.ndarray, mask: np.ndarray | None) -> HeightMap:
        """Cut a box out of the chunk with its halo."""
        window = box.within(self.core.grown(REACH))
        values = np.ascontiguousarray(values[window])
        inside = None if mask is None else mask[window]
        with noting_warnings(quietly=True):  # the warning of NaN is given once, for all the chunks
            return HeightMap.of(values, self.complex, inside, self.spacing, copy=False)

    def _plateaus(self, height_map: HeightMap) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the block's choices, its plateau distances and its inland places."""
        choices = steepest_neighbours(height_map, workers=1)
        known = Distances(self.block.places(self.known.pixels), self.known.steps)
        return choices, *measure_plateaus(height_map.lattice, choices, 1, known)

    def survey(self, values: np.ndarray, mask: np.ndarray | None) -> PlateauSurvey:
        """Measure the plateaus along the seams. A distance is never too short, but may be too long."""
        _, distance, _ = self._plateaus(self._height_map(self.block, values, mask))
        seams = self.block.layer(self.core.grown(1), self.core.grown(-1))
        seams = seams[(distance[seams] > 1) | (distance[seams] == UNREACHED)]
        window = self.core.within(self.core.grown(REACH))
        own = values[window]
        nans = least = greatest = 0
        if own.dtype.kind == "f":
            holes = np.isnan(own) if mask is None else np.isnan(own) & non_zero(mask[window])
            nans = int(np.count_nonzero(holes))
        elif own.itemsize == 8:
            least, greatest = int(own.min()), int(own.max())
        return PlateauSurvey(Distances(self.block.pixels(seams), distance[seams]), nans, least, greatest)

    def _drain(self, values: np.ndarray, mask: np.ndarray | None, ring: np.ndarray) -> _Drainage:
        """Follow each pixel of the core down to a minimum, or to the ring."""
        block, with_halo = self.block, self.core.grown(REACH)
        height_map = self._height_map(block, values, mask)
        choices, distance, inland = self._plateaus(height_map)

        # Paths stop at the outlets, and nothing beyond the ring takes part.
        beyond = block.layer(block, self.core.grown(1))
        choices[beyond] = distance[beyond] = 0
        outlets = distance[ring] != UNREACHED
        minima = root_minima(height_map.lattice, choices, distance, inland)
        choices[ring[outlets]] = 0

        origin = tuple(part.start for part in block.within(with_halo))
        break_ties(
            height_map.lattice,
            choices,
            distance,
            self._height_map(with_halo, values, mask),
            origin,
            workers=1,
        )
        del distance, inland
        roots = np.concatenate([minima, ring[outlets]])
        labels = label_descent(height_map.lattice, Descent(choices, roots), workers=1)
        return _Drainage(height_map, labels, minima, outlets)

    def outflow(self, values: np.ndarray, mask: np.ndarray | None) -> Outflow:
        """Follow the shell to a minimum or out of the chunk."""
        ring = self.ring()
        height_map, labels, minima, outlets = self._drain(values, mask, ring)
        targets = np.concatenate([np.arange(len(minima) + 1), ~self.nodes(ring[outlets])])
        targets = targets.astype(index_type(max(self.layout.node_count, len(minima))))
        crossing = ring[~outlets]
        return Outflow(
            targets=targets[labels[self.shell()]],
            minima=self.block.pixels(minima),
            depths=height_map.values_at(minima),
            crossing_nodes=self.nodes(crossing).astype(targets.dtype),
            crossing_minima=labels[crossing].astype(targets.dtype),
        )

    def _labelled(
        self, values: np.ndarray, mask: np.ndarray | None, numbering: Numbering
    ) -> tuple[HeightMap, np.ndarray, np.ndarray]:
        """Return the height map, the labels of `_drain`, and the whole image's number for each label."""
        height_map, labels, _, outlets = self._drain(values, mask, self.ring())
        ring = np.repeat(numbering.ring, numbering.repeats)[outlets]
        return height_map, labels, np.concatenate([np.zeros(1, ring.dtype), numbering.minima, ring])

    def saddles(self, values: np.ndarray, mask: np.ndarray | None, numbering: Numbering) -> ChunkSaddles:
        """Find the saddles between the chunk's basins. They include the whole image's that lie here."""
        height_map, labels, number_of = self._labelled(values, mask, numbering)
        basins, local_number = np.unique(number_of, return_inverse=True)
        labels = look_up(local_number.astype(labels.dtype), labels, workers=1)
        passes = find_passes(height_map, labels)
        passes = passes.take(np.flatnonzero(passes.basins.all(axis=1)))
        rows, _ = spanning_forest(passes, np.zeros(len(basins), passes.high.dtype))  # depths do not matter
        passes = passes.take(rows)

        first, neighbour = decode_edges(passes.edge)
        ends = (
            height_map.values_at(first),
            height_map.values_at(first + height_map.lattice.offsets[neighbour]),
        )
        edges = encode_edge(self.block.pixels(first), neighbour)
        labels[self.block.layer(self.block, self.core)] = 0
        saddles = Passes(edges, basins[passes.basins], np.maximum(*ends), np.minimum(*ends))
        return ChunkSaddles(saddles, basins, count_pixels(labels, len(basins) - 1))

    def boxes(
        self, values: np.ndarray, mask: np.ndarray | None, corners: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """Return the heights in those small boxes that lie in the mask. Their corners are in the core."""
        height_map = self._height_map(self.block, values, mask)
        places, inside = self.block.places(corners[:, None] + offsets), height_map.lattice.inside
        return height_map.heights[places[inside[places].all(axis=1)] if inside.size else places].astype(float)

    def paint(self, values: np.ndarray, mask: np.ndarray | None, numbering: Numbering) -> np.ndarray:
        """Return the core's labels."""
        _, labels, number_of = self._labelled(values, mask, numbering)
        return number_of[labels.reshape(self.block.shape)[self.core.within(self.block)]]
