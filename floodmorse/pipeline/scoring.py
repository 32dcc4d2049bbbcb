"""Score label files against reference files."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from floodmorse.analysis.scores import compare
from floodmorse.files.batches.pairing import is_folder, labels_in, pair_up
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.sources import Reading, Source, is_black_and_white
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import UsageError
from floodmorse.runtime.file_errors import FileError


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
            ours = as_objects(labels, source.pixels(moment))
            theirs = as_objects(truth, source.pixels(moment, reference))
            time = moment if "T" in source.image.axes else None
            scored.append(Scored(labels, truth, time, compare(ours, theirs).as_dict()))
    return scored


def as_objects(path: Path, values: np.ndarray) -> np.ndarray:
    """Return a file's pixels as labels. In a black and white mask, each connected piece is an object."""
    if values.dtype.kind == "f" and not np.array_equal(values, np.round(values)):
        raise FileError(f"{path} has values that are not whole numbers, so it holds no labels.")
    if not values.any() or not (values.dtype == bool or is_black_and_white(values)):
        return values
    from scipy import ndimage

    warn(f"{path} is black and white, so each connected piece of it counts as an object.")
    return ndimage.label(values)[0]
