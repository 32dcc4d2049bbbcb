"""Collect the outlines of an image's frames, in the format that a file's name asks for."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np

from floodmorse.files.outlines.geojson import FeatureCollection
from floodmorse.files.outlines.roi_sets import RoiSet
from floodmorse.files.outlines.traced import lines_of, regions_of
from floodmorse.files.writing.tables import Table
from floodmorse.runtime.outputs import check_suffix, writing

OUTLINE_FORMATS: dict[str, type[RoiSet | FeatureCollection]] = {".zip": RoiSet, ".geojson": FeatureCollection}


class OutlineWriter:
    """Traces frames as they come. Their outlines wait on disk, not in memory. Use it in a ``with``."""

    def __init__(self, path: Path, *, has_channels: bool = False) -> None:
        """`has_channels` tells whether the image that the outlines will be shown on has several."""
        check_suffix(path, OUTLINE_FORMATS, "outlines")
        self._path = path
        with writing(path):
            self._spool = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115
        self._format = OUTLINE_FORMATS[path.suffix.lower()](self._spool, has_channels=has_channels)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError), self._spool:  # on a full disk, the first error is the one to tell
            self._format.close()

    def add(
        self,
        labels: np.ndarray,
        *,
        nuclei: np.ndarray | None,
        table: Table | None,
        time: int | None,
        origin: tuple[int, ...] = (0, 0, 0),
        lines: list[np.ndarray] | None = None,
    ) -> None:
        """Take a plane or a volume, with the nuclei of its cells and the table of its regions.

        It may be a crop that holds some regions whole, and starts at `origin`. Any `lines` replace outlines.
        """
        with writing(self._path):
            traced = regions_of(labels, nuclei, table, time, origin)
            self._format.add(lines_of(lines, table, time) if lines else traced)

    def write(self, file: BinaryIO) -> None:
        """Write all the frames. Call this once."""
        self._format.close()
        self._spool.seek(0)
        shutil.copyfileobj(self._spool, file)
