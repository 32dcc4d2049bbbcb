"""The table of labels that exist already."""

from pathlib import Path

import numpy as np

from floodmorse.analysis.measurements import measure
from floodmorse.complexes.arrays import non_zero
from floodmorse.files.writing.tables import stack_tables, write_table
from floodmorse.pipeline.job import Measuring
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.sources import ALL_CHANNELS, Reading, Source, read_objects
from floodmorse.runtime.errors import UsageError, argument
from floodmorse.runtime.outputs import check_outputs, check_suffix, output

_WORK_BYTES = 16  # for each pixel: the labels, their rows, and those of a compartment


def measure_file(
    image: Path, labels: Path, table_path: Path, reading: Reading, measuring: Measuring, nuclei: Path | None
) -> int:
    """Write the table of a label file's regions in each frame of an image, and return its number of rows.

    If the image has several channels and none is picked, all of them are measured.
    """
    check_suffix(table_path, (".csv",), "a table")
    with Source(image, reading, any_channel=True) as source:
        if not (source.has_own_channel or measuring.channels):
            measuring = Measuring((ALL_CHANNELS,), measuring.properties)
        measuring.prepare(source)
        regions = source.companion(labels)
        if regions.file.is_folder_of_slices and reading.selection.axes is None:
            raise UsageError(  # as a stack, a batch's labels would join the objects of unrelated images
                f"{labels} is a folder. Measure each image with its own labels or, if the files are the "
                f"slices of one image, say so with {argument('axes', regions.axes)}."
            )
        compartments = source.companion(nuclei) if nuclei else None
        check_outputs([table_path], source.paths)
        tables = []
        with progress("frames", len(source.times)) as advance:
            for moment in source.times:
                frame = source.read(moment, work=_WORK_BYTES)
                objects = read_objects(source, moment, regions)
                table = measure(
                    objects if frame.mask is None else np.where(non_zero(frame.mask), objects, 0),
                    {"": frame.image, **frame.measured} if source.has_own_channel else frame.measured,
                    spacing=frame.spacing or regions.spacing,
                    properties=measuring.properties,
                    nuclei=source.pixels(moment, compartments) if compartments else None,
                )
                tables.append(source.timed(moment, table))
                advance()
    with output(table_path) as file:
        write_table(file, stack_tables(tables))
    return sum(len(table["label"]) for table in tables)
