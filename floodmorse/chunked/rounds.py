"""The rounds over the chunks, from plateaus to labels."""

from dataclasses import replace

import dask.array as da
import numpy as np

from floodmorse.basins.cuts import Cut
from floodmorse.basins.noise import noise_boxes, noise_in_boxes, noise_threshold
from floodmorse.chunked.pieces import Piece
from floodmorse.chunked.seeds import grow_seeds
from floodmorse.chunked.stitching import PlateauExchange, StitchedTree, number_basins
from floodmorse.chunked.tasks import Chunks, LazyLabels, Runner, array_of, as_dask, filtered
from floodmorse.complexes.arrays import relative_spacing, warn_of_nan
from floodmorse.complexes.image import AxisOrder
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.sorting import rows_by_value

#: Integers further apart than this do not fit in a float64, and each chunk would round them its own way.
_EXACT_SPAN = 2**53


def label_cut(
    mode: Mode, frame: Frame, side: int | None, run: Runner, order: AxisOrder, *, full: bool
) -> LazyLabels:
    """Run a mode that is a plain cut, with the axes in the caller's order, on which the numbering depends."""
    image = as_dask("image", frame.inputs["image"], side)
    mask, markers = (
        None if array is None else order.restored(as_dask(name, array, image.chunks))
        for name, array in (("mask", frame.mask), ("markers", frame.inputs.get("markers")))
    )
    if relief := mode.relief_filter(relative_spacing(frame.spacing, image.ndim)):
        image = filtered(image, *relief)
    cut, sizes = Cut.named(mode.values), order.restored_spacing(frame.spacing)
    spacing = None if sizes is None else tuple(sizes)
    return _label_basins(
        order.restored(image),
        mask,
        cut,
        mode.values["complex"],
        spacing,
        run,
        markers=markers,
        with_persistence=full,
    )


def _label_basins(
    image: da.Array,
    mask: da.Array | None,
    cut: Cut,
    complex: str,
    spacing: tuple[float, ...] | None,
    run: Runner,
    *,
    markers: da.Array | None = None,
    with_persistence: bool = False,
) -> LazyLabels:
    """Work out the regions of an image. Those that grow from `markers` have no persistence."""
    chunks = Chunks(image, mask)
    pieces = _settle_plateaus(
        chunks, [Piece(chunks.layout, i, complex, spacing) for i in chunks.layout.indices], run
    )
    outflows = list(run("basins", [chunks.task(piece.index, piece.outflow) for piece in pieces]))
    numberings, minima = number_basins(chunks.layout, pieces, outflows)
    numbered = list(zip(pieces, numberings, strict=True))
    count, chosen, persistence = len(minima), {}, None

    if markers is not None or with_persistence or not cut.keeps_basins:
        tasks = [chunks.task(piece.index, piece.saddles, numbering=own) for piece, own in numbered]
        tree = StitchedTree(minima, list(run("saddles", tasks)))
        if markers is not None:
            grown = grow_seeds(chunks, numbered, tree, numbered_markers(markers, complex, run), run)
            return replace(grown, labels=grown.labels.rechunk(image.chunks))
        if (threshold := cut.persistence) == "auto":
            threshold = noise_threshold(_pixel_noise(chunks, pieces, run), image.shape, tree.persistence)
            chosen = {"persistence": threshold}
        cancelled = tree.cancelled(float(threshold), cut.n_regions) & (not cut.keeps_basins)
        region_of, oldest = tree.join(cancelled, cut.min_size)
        by_basin = np.full(len(region_of), np.inf)
        by_basin[tree.dying] = tree.persistence
        numbered = [(piece, own.mapped(region_of)) for piece, own in numbered]
        count, persistence = len(oldest), by_basin[oldest]

    tasks = [chunks.task(piece.index, piece.paint, numbering=own) for piece, own in numbered]
    labels = array_of(tasks, chunks.layout, numbered[0][1].minima.dtype)
    return LazyLabels(labels.rechunk(image.chunks), count, chosen, persistence)


def numbered_markers(markers: da.Array, complex: str, run: Runner) -> da.Array:
    """Number the connected patches of boolean markers in raster order. Others are returned as they are."""
    if markers.dtype != bool:
        return markers
    # Under the markers as a mask, each patch of a flat image is one basin.
    flat = da.zeros_like(markers, dtype=np.uint8)
    return _label_basins(flat, markers, Cut.of(0, None, 0), complex, None, run).labels


def _pixel_noise(chunks: Chunks, pieces: list[Piece], run: Runner) -> float:
    """Measure the noise in the very boxes that the whole image would be measured in."""
    layout = chunks.layout
    boxes = noise_boxes(layout.shape)
    corners, offsets = boxes[:, 0], boxes[0] - boxes[0, 0]
    owners, tasks = layout.chunks_of(corners), []
    for rows in rows_by_value(owners):
        piece = pieces[owners[rows[0]]]
        tasks.append(chunks.task(piece.index, piece.boxes, corners=corners[rows], offsets=offsets))
    return noise_in_boxes(np.concatenate(run("noise", tasks)), layout.shape)


def _settle_plateaus(chunks: Chunks, pieces: list[Piece], run: Runner) -> list[Piece]:
    """Return the pieces, each told how far its seam pixels are from the exits that it cannot see."""
    surveys = list(run("plateaus", [chunks.task(piece.index, piece.survey) for piece in pieces]))
    if nans := sum(survey.nans for survey in surveys):
        warn_of_nan(nans)
    if max(survey.greatest for survey in surveys) - min(survey.least for survey in surveys) > _EXACT_SPAN:
        raise ArgumentError(
            f"{argument('array')} spans more than 2^53, which cannot run in chunks. Convert it to float64."
        )
    exchange = PlateauExchange(pieces, surveys)
    while behind := exchange.correct_pieces():
        tasks = [chunks.task(exchange.pieces[i].index, exchange.pieces[i].survey) for i in behind]
        for i, survey in zip(behind, run("plateaus", tasks), strict=True):
            exchange.report(i, survey.inland.steps)
    return exchange.pieces
