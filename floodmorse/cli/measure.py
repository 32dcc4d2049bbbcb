"""floodmorse measure."""

from pathlib import Path
from typing import Annotated

from floodmorse.cli.messages import counted, say
from floodmorse.cli.options import MEASURING, PLATE_READING, flag, path_argument
from floodmorse.cli.parsing import with_groups
from floodmorse.pipeline.job import Measuring
from floodmorse.pipeline.measuring import measure_files
from floodmorse.pipeline.sources import Reading


@with_groups(measuring=MEASURING, reading=PLATE_READING)
def measure(
    image: Annotated[Path, path_argument("IMAGE", "An image, or a folder of them.")],
    labels: Annotated[
        Path,
        path_argument(
            "LABELS", "Its label image, ROI set or GeoJSON, or a folder of them with the same names."
        ),
    ],
    *,
    output: Annotated[Path, flag("--output", "FILE", None, "The table, as a .csv.", "-o")],
    nuclei_labels: Annotated[
        Path | None,
        flag("--nuclei-labels", "FILE", None, "The cells' nuclei, to measure nucleus and cytoplasm apart."),
    ] = None,
    measuring: Measuring,
    reading: Reading,
) -> None:
    """Measure labels that exist. Unless a channel is named, all of them are measured."""
    count = measure_files(image, labels, output, reading, measuring, nuclei_labels)
    say(f"{labels}: {counted(count, 'region')}\n  wrote {output}")
