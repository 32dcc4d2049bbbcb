"""Regions from seeds, in chunks. The steps are those of `basins.seeds`, on the basins of the whole image."""

from collections.abc import Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np

from floodmorse.basins.seeds import (
    claim_basins,
    seed_pixels,
    share_basins,
    spread_claims,
    warn_of_idle_seeds,
)
from floodmorse.chunked.layout import LARGEST_BOX, Box, group_boxes
from floodmorse.chunked.pieces import Numbering, Piece
from floodmorse.chunked.runs import Runs
from floodmorse.chunked.stitching import StitchedTree
from floodmorse.chunked.tasks import Chunks, LazyLabels, Runner, array_of, bound_task
from floodmorse.complexes.arrays import whole_labels
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import neighbour_steps, pixel_strides
from floodmorse.morse.descent.saddles import decode_edges
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.sorting import rows_by_value


class _ChunkSeeds(NamedTuple):
    """Seed pixels of the whole image."""

    pixels: np.ndarray
    labels: np.ndarray
    basins: np.ndarray

    def take(self, rows: np.ndarray) -> "_ChunkSeeds":
        return _ChunkSeeds(*(column[rows] for column in self))


def _joined(parts: Sequence[_ChunkSeeds]) -> _ChunkSeeds:
    return _ChunkSeeds(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def grow_seeds(
    chunks: Chunks,
    numbered: list[tuple[Piece, Numbering]],
    tree: StitchedTree,
    markers: da.Array,
    run: Runner,
) -> LazyLabels:
    """Give each basin to a seed, and split those that hold several."""
    blocks = markers.rechunk(chunks.layout.chunks).to_delayed(optimize_graph=False)
    tasks = [
        chunks.task(piece.index, _claimants, blocks[piece.index], piece=piece, numbering=own)
        for piece, own in numbered
    ]
    seeds = _joined(run("seeds", tasks))
    warn_of_idle_seeds(seeds.labels, seeds.basins > 0)
    seeds = seeds.take(seeds.basins > 0)
    claim, contested = claim_basins(seeds.basins, seeds.labels, len(tree.depths) - 1)

    if_contested = np.where(contested, np.arange(len(contested), dtype=seeds.basins.dtype), 0)
    tasks = [
        chunks.task(
            piece.index, _rivals, blocks[piece.index], piece=piece, numbering=own.mapped(if_contested)
        )
        for piece, own in numbered
        if contested[own.minima].any() or contested[own.ring].any()
    ]
    first = numbered[0][0]
    shares = _share_out(run("shared basins", tasks), first, claim.dtype, run) if tasks else []

    no_runs = Runs(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, claim.dtype))
    everywhere = Runs.joined([no_runs, *(runs for _, runs in shares)])
    here, neighbour = decode_edges(tree.edges)
    offsets = neighbour_steps(markers.ndim, first.complex) @ pixel_strides(markers.shape)
    ends = np.column_stack([here, here + offsets[neighbour]])
    spread_claims(claim, tree.links, everywhere.take(np.argsort(everywhere.starts)).at(ends))

    tasks = []
    for piece, own in numbered:
        near = Runs.joined(
            [no_runs, *(runs.within(piece.core) for box, runs in shares if box.meets(piece.core))]
        )
        tasks.append(chunks.task(piece.index, _paint, piece=piece, numbering=own.mapped(claim), shares=near))
    return LazyLabels(array_of(tasks, chunks.layout, claim.dtype), len(np.unique(seeds.labels)))


def _seeds_in(markers: np.ndarray, basins: np.ndarray, core: Box) -> _ChunkSeeds:
    places, labels = seed_pixels(whole_labels("markers", markers))
    return _ChunkSeeds(core.pixels(places), labels, basins.ravel()[places])


def _claimants(
    values: np.ndarray, mask: np.ndarray | None, markers: np.ndarray, piece: Piece, numbering: Numbering
) -> _ChunkSeeds:
    """Return one seed for each label in each basin of a chunk."""
    basins = piece.paint(values, mask, numbering) if markers.any() else numbering.minima[:0]
    seeds = _seeds_in(markers, basins, piece.core)
    seeds = seeds.take(np.lexsort([seeds.labels, seeds.basins]))
    is_new = np.ones(len(seeds.labels), bool)
    is_new[1:] = (seeds.labels[1:] != seeds.labels[:-1]) | (seeds.basins[1:] != seeds.basins[:-1])
    return seeds.take(is_new)


def _rivals(
    values: np.ndarray, mask: np.ndarray | None, markers: np.ndarray, piece: Piece, numbering: Numbering
) -> tuple[Runs, _ChunkSeeds]:
    """Return the basins of a chunk that `numbering` does not make 0, and all the seeds in them."""
    basins = piece.paint(values, mask, numbering)
    seeds = _seeds_in(markers, basins, piece.core)
    return Runs.of(basins, piece.core), seeds.take(seeds.basins > 0)


def _share_out(
    reports: Sequence[tuple[Runs, _ChunkSeeds]], piece: Piece, dtype: np.dtype, run: Runner
) -> list[tuple[Box, Runs]]:
    """Put each contested basin together again, and split it among its seeds."""
    runs, seeds = Runs.joined([runs for runs, _ in reports]), _joined([seeds for _, seeds in reports])
    runs, shape = runs.take(np.argsort(runs.values, kind="stable")), piece.layout.shape
    basins, starts, counts = np.unique(runs.values, return_index=True, return_counts=True)
    low = np.column_stack(np.unravel_index(runs.starts, shape))
    high = np.column_stack(np.unravel_index(runs.starts + runs.lengths - 1, shape)) + 1
    groups = group_boxes(np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts), shape)

    group_of = np.empty(len(basins), np.int64)
    for number, (rows, box) in enumerate(groups):
        group_of[rows] = number
        if box.size > LARGEST_BOX:
            labels = np.unique(seeds.labels[np.isin(seeds.basins, basins[rows])])
            raise ArgumentError(
                f"The {argument('markers')} {labels[0]} and {labels[1]} lie in one basin, whose "
                f"{' x '.join(map(str, box.shape))} pixels are too many to share out in memory. "
                f"Leave out its empty parts with {argument('mask')}."
            )
    seeds = seeds._replace(labels=seeds.labels.astype(dtype)).take(np.argsort(seeds.pixels))
    own_runs = rows_by_value(np.repeat(group_of, counts))
    own_seeds = rows_by_value(group_of[np.searchsorted(basins, seeds.basins)])
    tasks = [
        bound_task(_share, box=box, runs=runs.take(some), seeds=seeds.take(rivals), piece=piece)
        for (_, box), some, rivals in zip(groups, own_runs, own_seeds, strict=True)
    ]
    return list(zip([box for _, box in groups], run("shares", tasks), strict=True))


def _share(box: Box, runs: Runs, seeds: _ChunkSeeds, piece: Piece) -> Runs:
    blank = HeightMap.of(np.zeros(box.shape, np.uint8), piece.complex, None, piece.spacing, copy=False)
    shares = share_basins(blank, runs.paint(box).ravel(), box.places(seeds.pixels), seeds.labels)
    return Runs.of(shares.reshape(box.shape), box)


def _paint(
    values: np.ndarray, mask: np.ndarray | None, piece: Piece, numbering: Numbering, shares: Runs
) -> np.ndarray:
    return shares.paint(piece.core, np.ascontiguousarray(piece.paint(values, mask, numbering)))
