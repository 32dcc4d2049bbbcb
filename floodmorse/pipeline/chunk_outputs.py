"""The table, the outlines and the figure of labels that lie in a store."""

from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.chunked.layout import Box, Layout
from floodmorse.chunked.measuring import Measurer, find_overlaps_of
from floodmorse.chunked.overview import choose_details, overview
from floodmorse.chunked.tasks import Arrays, LazyLabels, Runner
from floodmorse.files.outlines.writer import OutlineWriter
from floodmorse.files.writing.figures import save_figure
from floodmorse.files.writing.tables import stack_tables, with_constants, write_table
from floodmorse.pipeline.counting import with_parents
from floodmorse.pipeline.job import Job
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.sources import Source
from floodmorse.runtime.outputs import Outputs


def write_extras(
    outputs: Outputs,
    job: Job,
    source: Source,
    found: LazyLabels,
    labels: Any,
    nuclei: Any,
    spots: dict[str, tuple[Any, LazyLabels]],
    run: Runner,
) -> dict[str, np.ndarray]:
    """Measure the stored `labels` and `nuclei`, write what is asked for, and return the table.

    `spots` has, by the name of each channel that is counted, that channel and its spots.
    """
    layout = Layout(found.labels.chunks)
    measurer = Measurer(labels, nuclei, source.lazy_frame().measured, layout, run)
    moment, targets = source.times[0], job.extras
    table = source.timed(moment, measurer.table(source.spacing, found.persistence, job.measuring.properties))
    table |= found.columns
    of_spots = []
    for name, (channel, own) in spots.items():
        overlaps = find_overlaps_of(own.labels, labels, nuclei, layout, run)
        table |= overlaps.counts(table["label"], f"spots_{name}", compartments=nuclei is not None)
        if targets.spots_table:
            rows = Measurer(own.labels, None, {"": channel}, layout, run).table(
                source.spacing, own.persistence, ()
            )
            of_spots.append(source.timed(moment, with_parents(name, rows | own.columns, overlaps, nuclei)))
    if targets.spots_table:
        with outputs.open(targets.spots_table) as file:
            write_table(file, stack_tables(of_spots))
    if targets.table:
        with outputs.open(targets.table) as file:
            write_table(file, with_constants(job.reading.fields_of(source.path), table))
    if targets.outlines:
        _write_outlines(
            outputs, targets.outlines, measurer, table, labels, nuclei, moment if "time" in table else None
        )
    if targets.plot:
        save_figure(outputs, targets.plot, _figure(source, measurer, labels, nuclei, run))
    return table


def _write_outlines(
    outputs: Outputs,
    path: Path,
    measurer: Measurer,
    table: dict[str, np.ndarray],
    labels: Any,
    nuclei: Any,
    time: int | None,
) -> None:
    """Trace a group of whole regions at a time."""
    groups = measurer.groups("outlines")
    with OutlineWriter(path) as writer, progress("outlines", len(groups)) as advance:
        for group in groups:
            own = group.only(labels[group.box.slices])
            inner = None if nuclei is None else own * (nuclei[group.box.slices] != 0)
            rows = {name: column[group.rows] for name, column in table.items()}
            writer.add(own, nuclei=inner, table=rows, time=time, origin=group.box.low)
            advance()
        with outputs.open(path) as file:
            writer.write(file)


def _figure(source: Source, measurer: Measurer, labels: Any, nuclei: Any, run: Runner) -> Any:
    """Draw a plane, or a volume's slice with most regions: all of it, and a few parts at full size."""
    from floodmorse.plots.overviews import View, overview_figure

    image = next(iter(source.lazy_frame().inputs.values()))
    plane, details = choose_details(measurer.sums, source.shape)

    def view(box: Box, pixels: np.ndarray, regions: np.ndarray, inner: np.ndarray | None = None) -> View:
        flat = [one if one is None or len(box.shape) == 2 else one[0] for one in (pixels, regions, inner)]
        return View(box.low[-2:], box.shape[-2:], *flat)  # type: ignore[arg-type]

    whole = view(plane, *overview(Arrays({"image": image, "labels": labels}, source.shape), plane, run))
    parts = [
        view(box, image[box.slices], labels[box.slices], None if nuclei is None else nuclei[box.slices])
        for box in details
    ]
    z = plane.low[0] if len(source.shape) == 3 else None
    spacing = source.spacing and source.spacing[-2:]
    return overview_figure(whole, parts, len(measurer.sums.labels), z, spacing, source.path.name)
