"""floodmorse track."""

from pathlib import Path
from typing import Annotated

from floodmorse.analysis.tracks import Linking
from floodmorse.cli.messages import counted, say
from floodmorse.cli.options import (
    LINKING,
    OUTPUTS,
    TIME_SERIES,
    ChallengeOption,
    TracksOption,
    flag,
    path_argument,
)
from floodmorse.cli.parsing import with_groups
from floodmorse.pipeline.job import Targets
from floodmorse.pipeline.sources import Reading
from floodmorse.pipeline.tracking import track_file
from floodmorse.runtime.errors import UsageError


@with_groups(linking=LINKING, reading=TIME_SERIES)
def track(
    labels: Annotated[Path, path_argument("LABELS", "A time series of labels, or a folder of its frames.")],
    *,
    output: Annotated[
        Path | None, flag("--output", "FILE", OUTPUTS, "The labels by track (.tif, .npy).", "-o")
    ] = None,
    table: Annotated[
        Path | None, flag("--table", "FILE", OUTPUTS, "A .csv of each object at each time.")
    ] = None,
    plot: Annotated[
        Path | None, flag("--plot", "FILE", OUTPUTS, "A figure of the paths (.png, .pdf, .svg).")
    ] = None,
    tracks: TracksOption = None,
    ctc: ChallengeOption = None,
    linking: Linking,
    reading: Reading,
) -> None:
    """Link labels that exist over time."""
    targets = Targets(labels=output, table=table, plot=plot, tracks=tracks, ctc=ctc)
    if not (written := list(filter(None, [*targets.paths, ctc]))):
        raise UsageError("There is nothing to write. Add -o tracked.tif.")
    parents = track_file(labels, reading, linking, targets)["parent_track"]
    say(f"{labels}: {counted(len(parents), 'track')}, {counted(len(set(parents) - {0}), 'division')}")
    say(f"  wrote {', '.join(map(str, written))}")
