"""The table of a batch with a row for each image and time."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.writing.tables import starts_with_columns
from floodmorse.pipeline.job import Summary
from floodmorse.runtime.outputs import identity

_NUMBERS = ("time", "regions", "median_size", "physical_median_size", "coverage")
_COLUMNS = ("file", "name", *_NUMBERS, "warnings", "error")
MOSTLY_NOISE = "Most of these regions are probably noise."


def image_table(images: Sequence[Summary]) -> dict[str, np.ndarray]:
    """Return a row for each frame, and one with an ``error`` and no numbers for each image that failed."""
    rows = [
        {
            "file": str(image.path),
            "name": image.name,
            **{name: frame.get(name) for name in _NUMBERS},
            "warnings": " ".join(_warnings(frame)),
            **image.fields,
            **frame.get("answers", {}),
            "error": "" if image.error is None else str(image.error) or repr(image.error),
        }
        for image in images
        for frame in image.frames or [{}]
    ]
    names = dict.fromkeys(
        [*_COLUMNS, *(name for one in images for name in one.fields), *(name for row in rows for name in row)]
    )
    return {name: np.array([row.get(name) for row in rows], object) for name in names}


def summarise(table: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Return what an image's row says of its regions: the median of each intensity, and each count's sum."""
    answers = {}
    for name, column in table.items():
        if re.match(r"(nucleus_|cytoplasm_)?n_spots_", name):
            answers[name] = column.sum().item()
        elif (
            re.match(r"(nucleus_|cytoplasm_)?(mean|background)_intensity", name) and np.isfinite(column).any()
        ):
            answers[f"median_{name}"] = float(np.median(column[np.isfinite(column)]))
    return answers


def _warnings(frame: dict[str, Any]) -> list[str]:
    return [*frame.get("warnings", ()), *([MOSTLY_NOISE] if frame.get("over_segmented") else [])]


def image_table_path(folder: Path, others: Iterable[Path | None]) -> Path:
    """Return where the table goes. Nobody asked for it by name, so it gives way to any other file."""
    taken = {identity(path) for path in others if path}
    paths = (folder / (f"images_{number}.csv" if number else "images.csv") for number in count())
    return next(
        path
        for path in paths
        if identity(path) not in taken and (not path.exists() or starts_with_columns(path, _COLUMNS))
    )
