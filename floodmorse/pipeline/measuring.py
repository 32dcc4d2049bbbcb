"""What a table is to hold beside its usual columns, and the table of labels that exist already."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.analysis.measurements import measure
from floodmorse.analysis.properties import check_properties
from floodmorse.complexes.arrays import non_zero
from floodmorse.files.writing.outputs import Outputs, check_outputs, check_suffix
from floodmorse.files.writing.tables import stack_tables, write_table
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.scoring import as_objects
from floodmorse.pipeline.sources import ALL_CHANNELS, Reading, Source
from floodmorse.runtime.errors import UsageError, argument

_WORK_BYTES = 16  # for each pixel: the labels, their rows, and those of a compartment


@dataclass(frozen=True)
class Measuring:
    """The channels to measure, as they would be typed, and the names of scikit-image's properties."""

    channels: tuple[str, ...] = ()
    properties: tuple[str, ...] = ()

    @classmethod
    def of(cls, channels: Any, properties: Any) -> "Measuring":
        """Take one or several of each, or None. Commas separate properties too."""
        names = [name.strip() for text in _texts(properties) for name in text.split(",")]
        return cls(tuple(_texts(channels)), check_properties(names))

    @property
    def asked(self) -> dict[str, list[str]]:
        """What is asked for, by the names of the arguments."""
        both = {"measure": self.channels, "properties": self.properties}
        return {name: list(values) for name, values in both.items() if values}

    def prepare(self, source: Source) -> None:
        """Refuse what an image does not have, and make its frames bring the channels."""
        check_properties(self.properties, len(source.shape))
        source.measure_channels(self.channels)


def _texts(given: Any) -> list[str]:
    if given is None:
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(one) for one in (given if several else [given])]


def measure_file(
    image: Path, labels: Path, output: Path, reading: Reading, measuring: Measuring, nuclei: Path | None
) -> int:
    """Write the table of a label file's regions in each frame of an image, and return its number of rows.

    If the image has several channels and none is picked, all of them are measured.
    """
    check_suffix(output, (".csv",), "a table")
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
        check_outputs([output], source.inputs)
        tables = []
        with progress("frames", len(source.times)) as advance:
            for moment in source.times:
                frame = source.read(moment, work=_WORK_BYTES)
                objects = as_objects(labels, source.pixels(moment, regions))
                table = measure(
                    objects if frame.mask is None else np.where(non_zero(frame.mask), objects, 0),
                    {"": frame.image, **frame.measured} if source.has_own_channel else frame.measured,
                    spacing=frame.spacing or regions.spacing,
                    properties=measuring.properties,
                    nuclei=source.pixels(moment, compartments) if compartments else None,
                )
                tables.append(source.timed(moment, table))
                advance()
    with Outputs() as outputs, outputs.open(output) as file:
        write_table(file, stack_tables(tables))
    return sum(len(table["label"]) for table in tables)
