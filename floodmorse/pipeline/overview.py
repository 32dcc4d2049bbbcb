"""What became of each image of a batch, and the table with a row for each image and time."""

import math
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from floodmorse.analysis.measurements import region_sizes
from floodmorse.complexes.arrays import non_zero
from floodmorse.files.writing.outputs import identity
from floodmorse.files.writing.tables import has_columns
from floodmorse.pipeline.outcomes import Outcome

_NUMBERS = ("time", "regions", "median_size", "physical_median_size", "coverage")
_COLUMNS = ("file", "name", *_NUMBERS, "warnings", "error")
MOSTLY_NOISE = "Most of these regions are probably noise."


class ImageResult(NamedTuple):
    """One image of a batch, whether this run segmented it, an earlier one did, or it failed."""

    path: Path
    name: str  #: what the names of its results start with
    frames: list[dict[str, Any]]  #: as `describe_frame` gives them; none if it failed
    error: str = ""


def describe_frame(moment: int, outcome: Outcome) -> dict[str, Any]:
    """Return what the record says of a frame. Sizes are left out if it has no regions."""
    frame, sizes = outcome.frame, region_sizes(outcome.labels)
    facts: dict[str, Any] = {"time": moment, "regions": outcome.count, "chosen": outcome.chosen}
    if sizes.size:
        facts["median_size"] = float(np.median(sizes))
        if frame.spacing:
            facts["physical_median_size"] = facts["median_size"] * math.prod(frame.spacing)
    field = frame.image.size if frame.mask is None else np.count_nonzero(non_zero(frame.mask))
    facts["coverage"] = float(sizes.sum() / max(field, 1))
    if outcome.warnings:
        facts["warnings"] = outcome.warnings
    if outcome.is_over_segmented():
        facts["over_segmented"] = True
    return facts


def image_table(images: Sequence[ImageResult]) -> dict[str, np.ndarray]:
    """Return a row for each frame, and one with an ``error`` and no numbers for each image that failed."""
    rows = [
        {
            "file": str(image.path),
            "name": image.name,
            **{name: frame.get(name) for name in _NUMBERS},
            "warnings": " ".join(_doubts(frame)),
            "error": image.error,
        }
        for image in images
        for frame in image.frames or [{}]
    ]
    return {name: np.array([row[name] for row in rows], object) for name in _COLUMNS}


def _doubts(frame: dict[str, Any]) -> list[str]:
    return [*frame.get("warnings", ()), *([MOSTLY_NOISE] if frame.get("over_segmented") else [])]


def image_table_path(folder: Path, others: Iterable[Path | None]) -> Path:
    """Return where the table goes. Nobody asked for it by name, so it gives way to any other file."""
    taken = {identity(path) for path in others if path}
    paths = (folder / (f"images_{number}.csv" if number else "images.csv") for number in count())
    return next(
        path
        for path in paths
        if identity(path) not in taken and (not path.exists() or has_columns(path, _COLUMNS))
    )
