"""The seeds that a file gives for each frame."""

from pathlib import Path

import numpy as np

from floodmorse.files.reading.formats import image_suffix
from floodmorse.files.seed_tables.points import read_points
from floodmorse.pipeline.crops import Crop
from floodmorse.pipeline.sources import Source

_POINT_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods")  # ImageJ has saved text as .xls


class Seeds:
    """The markers of each frame, from a label image or a table of points."""

    def __init__(self, source: Source, path: Path | None) -> None:
        self.source = source
        table = path is not None and not image_suffix(path) and path.suffix.lower() in _POINT_SUFFIXES
        self.points = read_points(path, source.image, source.spacing) if path and table else None
        self.image = source.companion(path) if path and not table else None

    def at(self, moment: int, crop: Crop | None = None) -> np.ndarray | None:
        """Return a frame's markers, or None if no file was given."""
        if self.image:
            seeds = self.source.pixels(moment, self.image, crop=crop)
            return seeds > 0 if is_black_and_white(seeds) else seeds
        if self.points:
            seeds = self.points.markers(moment)
            return seeds[crop.window] if crop else seeds
        return None


def is_black_and_white(labels: np.ndarray) -> bool:
    """Tell whether an image has only 0 and 255, as Fiji saves a mask or maxima."""
    return labels.dtype == np.uint8 and not np.any(labels % 255)
