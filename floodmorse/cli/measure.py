"""floodmorse measure."""

from pathlib import Path
from typing import Annotated

from floodmorse.cli.messages import counted, say
from floodmorse.cli.options import MEASURING, READING, ImageArgument, flag, path_argument
from floodmorse.cli.parsing import with_groups
from floodmorse.pipeline.job import Measuring
from floodmorse.pipeline.measuring import measure_file
from floodmorse.pipeline.sources import Reading


@with_groups(measuring=MEASURING, reading=READING)
def measure(
    image: ImageArgument,
    labels: Annotated[Path, path_argument("LABELS", "A label image of its shape, from any program.")],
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
    count = measure_file(image, labels, output, reading, measuring, nuclei_labels)
    say(f"{labels}: {counted(count, 'region')}\n  wrote {output}")
