"""The table of labels that exist already."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from floodmorse.complexes.arrays import non_zero
from floodmorse.complexes.image import check_spacing
from floodmorse.files.batches.pairing import is_folder, labelled_images
from floodmorse.files.writing.tables import stack_tables, with_constants, write_table
from floodmorse.modes.segmentation import given_labels
from floodmorse.pipeline.counting import find_spots, table_of_regions
from floodmorse.pipeline.job import Measuring
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.sources import ALL_CHANNELS, Reading, Source, read_objects
from floodmorse.runtime.checks import about
from floodmorse.runtime.errors import UsageError, argument
from floodmorse.runtime.outputs import check_outputs, check_suffix, output

_WORK_BYTES = 16  # for each pixel: the labels, their rows, and those of a compartment


def measure_files(
    images: Path, labels: Path, table_path: Path, reading: Reading, measuring: Measuring, nuclei: Path | None
) -> int:
    """Write the table of the regions in a label file, or in a folder of them. Return its number of rows."""
    check_suffix(table_path, (".csv",), "a table")
    axes, tables = (reading.selection.axes or "").upper(), []
    are_slices = not reading.pattern and bool({"Z", "T"} & set(axes))
    is_batch = is_folder(labels) and not are_slices and is_folder(images)
    pairs = (
        list(labelled_images(images, labels, reading.pattern).values())
        if is_batch or reading.pattern
        else [(images, labels)]
    )
    check_outputs([table_path], [path for pair in pairs for path in pair])
    with progress("images", len(pairs)) as advance:
        for image, regions in pairs:
            own = replace(reading, mask=reading.mask and reading.filled(reading.mask, image))
            with about(image if is_batch else ""):
                table = _measure(
                    image, regions, nuclei and reading.filled(nuclei, image), own, measuring, table_path
                )
            tables.append(
                with_constants(
                    {"file": str(image)} if is_batch else {}, with_constants(reading.fields_of(image), table)
                )
            )
            advance()
    with output(table_path) as file:
        write_table(file, stack_tables(tables))
    return sum(len(table["label"]) for table in tables)


def _measure(
    image: Path, labels: Path, nuclei: Path | None, reading: Reading, measuring: Measuring, table_path: Path
) -> dict[str, np.ndarray]:
    """Measure each frame of an image. If it has several channels and none is picked, all are measured."""
    with Source(image, reading, any_channel=True) as source:
        if not (source.has_own_channel or measuring.channels):
            measuring = replace(measuring, channels=(ALL_CHANNELS,))
        countings, regions = measuring.prepare(source), source.companion(labels)
        if regions.file.is_folder_of_slices and reading.selection.axes is None:
            raise UsageError(  # as a stack, a batch's labels would join the objects of unrelated images
                f"{labels} is a folder. Give a folder of images too or, if its files are the slices of one "
                f"image, say so with {argument('axes', regions.axes)}."
            )
        compartments = source.companion(nuclei) if nuclei else None
        check_outputs([table_path], source.paths)
        tables = []
        with progress("frames", len(source.times)) as advance:
            for moment in source.times:
                frame, objects = source.read(moment, work=_WORK_BYTES), read_objects(source, moment, regions)
                objects = objects if frame.mask is None else np.where(non_zero(frame.mask), objects, 0)
                found = given_labels(objects, source.pixels(moment, compartments) if compartments else None)
                frame = replace(frame, spacing=frame.spacing or check_spacing(regions.spacing, objects.ndim))
                spots = find_spots(frame, countings)
                table = table_of_regions(
                    frame, found, spots, measuring.properties, own=source.has_own_channel
                )
                tables.append(source.timed(moment, table))
                advance()
    return stack_tables(tables)
