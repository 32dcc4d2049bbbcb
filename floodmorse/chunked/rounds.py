"""The rounds over the chunks, from plateaus to labels."""

from typing import TYPE_CHECKING

from floodmorse.basins.cuts import Cut
from floodmorse.chunked.pieces import Piece
from floodmorse.chunked.stitching import PlateauExchange, StitchedTree, number_basins
from floodmorse.chunked.tasks import Chunks, Runner
from floodmorse.complexes.arrays import warn_of_nan
from floodmorse.runtime.errors import ArgumentError, argument

if TYPE_CHECKING:
    import dask.array as da

#: Integers further apart than this do not fit in a float64, and each chunk would round them its own way.
_EXACT_SPAN = 2**53


def label_chunks(
    image: "da.Array",
    mask: "da.Array | None",
    cut: Cut,
    complex: str,
    spacing: tuple[float, ...] | None,
    run: Runner,
) -> tuple["da.Array", int]:
    """Work out the regions of an image. Return its lazy labels, and their number."""
    if cut.persistence == "auto":
        raise ArgumentError(
            f'{argument("persistence")} is "auto", which cannot run in chunks. '
            "Try it on a crop, and give that number."
        )
    chunks = Chunks(image, mask)
    pieces = _settle_plateaus(
        chunks, [Piece(chunks.layout, i, complex, spacing) for i in chunks.layout.indices], run
    )
    outflows = list(run("basins", [chunks.task(piece.index, piece.outflow) for piece in pieces]))
    numberings, minima = number_basins(chunks.layout, pieces, outflows)
    count = len(minima)

    if not cut.keeps_basins:
        tasks = [
            chunks.task(piece.index, piece.saddles, numbering=own)
            for piece, own in zip(pieces, numberings, strict=True)
        ]
        tree = StitchedTree(minima, list(run("saddles", tasks)))
        region_of, oldest = tree.join(tree.cancelled(cut.persistence, cut.n_regions), cut.min_size)
        numberings = [
            own._replace(minima=region_of[own.minima], ring=region_of[own.ring]) for own in numberings
        ]
        count = len(oldest)

    tasks = [
        chunks.task(piece.index, piece.paint, numbering=own)
        for piece, own in zip(pieces, numberings, strict=True)
    ]
    return chunks.array(tasks, numberings[0].minima.dtype).rechunk(image.chunks), count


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
