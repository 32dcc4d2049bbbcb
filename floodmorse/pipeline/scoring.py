"""Score label files against reference files."""

from pathlib import Path
from typing import Any, NamedTuple

from floodmorse.analysis.scores import compare
from floodmorse.files.batches.pairing import is_folder, labels_in, pair_up
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.sources import Reading, Source, read_objects
from floodmorse.runtime.errors import UsageError


class Scored(NamedTuple):
    """The scores of one frame."""

    labels: Path
    truth: Path
    time: int | None  #: None unless the files are time series
    scores: dict[str, Any]  #: as `Comparison.as_dict` gives them


def score_files(labels: Path, truth: Path, reading: Reading) -> list[Scored]:
    """Score each frame of a file, or of each file in a folder that has a namesake in the other folder."""
    if is_folder(labels) != is_folder(truth):
        raise UsageError(f"Only one of {labels} and {truth} is a folder. Give two files, or two folders.")
    pairs = [(labels, truth)]
    if is_folder(labels):
        pairs = list(pair_up(labels_in(labels), labels_in(truth), (labels, truth)).values())
    scored = []
    with progress("images", len(pairs)) as advance:
        for ours, theirs in pairs:
            scored += _score_frames(ours, theirs, reading)
            advance()
    return scored


def _score_frames(labels: Path, truth: Path, reading: Reading) -> list[Scored]:
    scored = []
    with Source(labels, reading, labels=True) as source:
        reference = source.companion(truth)
        for moment in source.times:
            ours, theirs = (read_objects(source, moment, one) for one in (source.image, reference))
            time = moment if "T" in source.image.axes else None
            scored.append(Scored(labels, truth, time, compare(ours, theirs).as_dict()))
    return scored
