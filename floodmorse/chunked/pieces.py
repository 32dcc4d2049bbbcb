"""The work on one chunk, with the kernels of the in-memory path.

A chunk's *core* comes with a halo wide enough for the tie rule. Its *shell* is the outermost layer of the
core, and its *ring* the layer just outside, which is the shell of its neighbours. A piece keeps nothing from
one task to the next: it is cheaper to descend again than to store a descent.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from floodmorse.basins.forest import count_pixels
from floodmorse.chunked.layout import Box, Index, Layout
from floodmorse.complexes.arrays import non_zero
from floodmorse.complexes.height_map import HeightMap
from floodmorse.morse.descent.plateaus import NONE_KNOWN, UNREACHED, Distances, measure_plateaus, root_minima
from floodmorse.morse.descent.roots import label_descent
from floodmorse.morse.descent.saddles import SLOT_BITS, Passes, find_passes, spanning_forest
from floodmorse.morse.descent.steepest import REACH, Descent, break_ties, steepest_neighbours
from floodmorse.runtime.compiled import index_type
from floodmorse.runtime.tables import look_up

#: Whether a pixel of the ring is inland depends on its neighbours' neighbours.
_MARGIN = 3


class Survey(NamedTuple):
    """What a chunk finds of its plateaus."""

    inland: Distances  #: its inland pixels in shell and ring, and the shortest ways out that it knows
    nans: int
    span: tuple[int, int]  #: its least and greatest value if they are integers


class Outflow(NamedTuple):
    """Where a chunk's shell drains."""

    targets: np.ndarray  #: for each pixel of the shell: ~node of the ring, or one of the minima from 1, or 0
    minima: np.ndarray  #: the first pixel of each regional minimum, as far as it lies in core and ring
    depths: np.ndarray  #: their values
    crossings: np.ndarray  #: (n, 2): nodes of the ring that lie in a minimum, and that minimum from 1


class Names(NamedTuple):
    """The basins or regions of the whole image that a chunk's minima and ring belong to."""

    minima: np.ndarray
    ring: np.ndarray  #: one entry for each run of equal names
    repeats: np.ndarray


class Meeting(NamedTuple):
    """Where a chunk's basins meet."""

    saddles: Passes  #: those of the chunk alone, with the image's own pixels and values
    basins: np.ndarray
    sizes: np.ndarray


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
        window = box.within(self.core.grown(REACH))
        values, inside = np.ascontiguousarray(values[window]), None if mask is None else mask[window]
        if values.dtype.kind == "f" and np.isnan(values.min()):  # the warning is given once, for all chunks
            inside = ~np.isnan(values) & (True if inside is None else non_zero(inside))
        return HeightMap.of(values, self.complex, inside, self.spacing, copy=False)

    def _plateaus(self, height_map: HeightMap) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        choices = steepest_neighbours(height_map, 1)
        known = Distances(self.block.places(self.known.pixels), self.known.steps)
        return choices, *measure_plateaus(height_map.lattice, choices, 1, known)

    def survey(self, values: np.ndarray, mask: np.ndarray | None) -> Survey:
        """Measure the plateaus along the seams. A distance is never too short, but may be too long."""
        _, distance, _ = self._plateaus(self._height_map(self.block, values, mask))
        seams = self.block.layer(self.core.grown(1), self.core.grown(-1))
        seams = seams[(distance[seams] > 1) | (distance[seams] == UNREACHED)]
        window = self.core.within(self.core.grown(REACH))
        own, span = values[window], (0, 0)
        nans: Any = 0
        if own.dtype.kind == "f":
            nans = np.count_nonzero(np.isnan(own) & (True if mask is None else non_zero(mask[window])))
        elif own.itemsize == 8:
            span = int(own.min()), int(own.max())
        return Survey(Distances(self.block.pixels(seams), distance[seams]), int(nans), span)

    def _drain(
        self, values: np.ndarray, mask: np.ndarray | None, ring: np.ndarray
    ) -> tuple[HeightMap, np.ndarray, np.ndarray, np.ndarray]:
        """Label the block by where it drains: first the minima, and then the outlets.

        Return the height map, those labels, the minima, and which of the `ring` are outlets: in no minimum.
        """
        block, wide = self.block, self.core.grown(REACH)
        height_map, beyond = self._height_map(block, values, mask), block.layer(block, self.core.grown(1))
        choices, distance, inland = self._plateaus(height_map)
        choices[beyond] = distance[beyond] = 0
        outlets = distance[ring] != UNREACHED
        minima = root_minima(height_map.lattice, choices, distance, inland)
        choices[ring[outlets]] = 0
        origin = tuple(part.start for part in block.within(wide))
        break_ties(height_map.lattice, choices, distance, self._height_map(wide, values, mask), origin, 1)
        del distance, inland
        labels = label_descent(
            height_map.lattice, Descent(choices, np.concatenate([minima, ring[outlets]])), 1
        )
        return height_map, labels, minima, outlets

    def outflow(self, values: np.ndarray, mask: np.ndarray | None) -> Outflow:
        """Follow the shell to a minimum or out of the chunk."""
        ring = self.ring()
        height_map, labels, minima, outlets = self._drain(values, mask, ring)
        targets = np.concatenate([np.arange(len(minima) + 1), ~self.nodes(ring[outlets])])
        targets = targets.astype(index_type(max(self.layout.node_count, len(minima))))
        crossing = ring[~outlets]
        crossings = np.stack([self.nodes(crossing), labels[crossing]], axis=1, dtype=targets.dtype)
        return Outflow(
            targets[labels[self.shell()]], self.block.pixels(minima), height_map.values_at(minima), crossings
        )

    def _labelled(
        self, values: np.ndarray, mask: np.ndarray | None, names: Names
    ) -> tuple[HeightMap, np.ndarray, np.ndarray]:
        """Return the height map, the labels of `_drain`, and the name of each of those labels."""
        height_map, labels, _, outlets = self._drain(values, mask, self.ring())
        ring = np.repeat(names.ring, names.repeats)[outlets]
        return height_map, labels, np.concatenate([np.zeros(1, ring.dtype), names.minima, ring])

    def meeting(self, values: np.ndarray, mask: np.ndarray | None, names: Names) -> Meeting:
        """Find the saddles between the chunk's basins. They include the whole image's that lie here."""
        height_map, labels, name_of = self._labelled(values, mask, names)
        basins, number = np.unique(name_of, return_inverse=True)
        labels = look_up(number.astype(labels.dtype), labels, 1)
        passes = find_passes(height_map, labels, 1)
        passes = passes.take(np.flatnonzero(passes.basins.all(axis=1)))
        passes = passes.take(spanning_forest(passes, np.zeros(len(basins), passes.high.dtype))[0])
        first, neighbour = np.divmod(passes.edge, 1 << SLOT_BITS)
        ends = (
            height_map.values_at(first),
            height_map.values_at(first + height_map.lattice.offsets[neighbour]),
        )
        edges = self.block.pixels(first) << SLOT_BITS | neighbour
        labels[self.block.layer(self.block, self.core)] = 0
        saddles = Passes(edges, basins[passes.basins], np.maximum(*ends), np.minimum(*ends))
        return Meeting(saddles, basins, count_pixels(labels, len(basins) - 1))

    def paint(self, values: np.ndarray, mask: np.ndarray | None, names: Names) -> np.ndarray:
        """Return the core's labels."""
        _, labels, name_of = self._labelled(values, mask, names)
        return name_of[labels.reshape(self.block.shape)[self.core.within(self.block)]]
