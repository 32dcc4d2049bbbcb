"""The image that a command works on, with its spacing and the mask, seeds or labels that go with it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from floodmorse.cli.messages import CommandError
from floodmorse.cli.options import parse_spacing
from floodmorse.files.reading.companions import open_companion
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import Selection

#: Bytes for each pixel that plain basins need beside the image.
BASIN_BYTES = 12


class Frame(NamedTuple):
    """A plane or a volume in memory, with axes [Z]YX."""

    image: np.ndarray
    mask: np.ndarray | None
    spacing: tuple[float, ...] | None


@dataclass(frozen=True)
class Reading:
    """The options that say what to take from a file."""

    selection: Selection
    spacing: tuple[float, ...] | None
    mask: Path | None

    @classmethod
    def of(
        cls,
        *,
        series: str | None = None,
        channel: str | None = None,
        time: int | None = None,
        axes: str | None = None,
        project: str | None = None,
        spacing: str | None = None,
        mask: Path | None = None,
    ) -> "Reading":
        """Check the options as they were typed."""
        return cls(Selection(series, channel, time, axes, project), parse_spacing(spacing), mask)


class Source:
    """An open image, of which nothing is read until a frame is. Use it in a ``with``."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self.path, self.reading, self._files = path, reading, [ImageFile(path)]
        #: Everything that is read, which no output may replace.
        self.inputs: list[Path] = []
        #: The lazy image at all times, with axes [T][Z]YX.
        self.view = LazyImage(self._files[0], replace(reading.selection, time=None)).for_segmenting()
        self.inputs += self.view.paths
        #: The time points to work on. A still image has the one time point 0.
        self.times = range(self.view.shape[0] if "T" in self.view.axes else 1)
        if (time := reading.selection.time) is not None:
            self.view.at(time)
            self.times = range(time, time + 1)
        #: The shape of one frame, and the axes of a result for all the frames.
        self.shape = self.view.at(0).shape
        self.axes = "T" * (len(self.times) > 1) + "ZYX"[-len(self.shape) :]
        self.spacing = self._spacing()
        #: The lazy mask.
        self.mask = self.companion(reading.mask) if reading.mask else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._files:
            file.close()

    def companion(self, path: Path, *, labels: bool = False) -> LazyImage:
        """Open a mask or, with `labels`, a label image that has this image's shape."""
        self._files.append(ImageFile(path))
        view = open_companion(self._files[-1], self.view, self.reading.selection, labels=labels)
        self.inputs += view.paths
        return view

    def lazy(self, time: int | None = None, view: LazyImage | None = None) -> LazyImage:
        """Return a frame of the image, or of a companion, unread. With no `time`, there must be only one."""
        if time is None and len(self.times) > 1:
            raise CommandError(f"{self.path} has {len(self.times)} time points. Pick one, as in --time 0.")
        view = view or self.view
        return view.at(self.times[0] if time is None else time) if "T" in view.axes else view

    def read(self, time: int | None = None, *, work: int = BASIN_BYTES) -> Frame:
        """Read a frame, if it and `work` more bytes for each pixel fit in memory."""
        image = self.lazy(time).read(work)
        return Frame(image, self.lazy(time, self.mask).read() if self.mask else None, self.spacing)

    def _spacing(self) -> tuple[float, ...] | None:
        given, ndim = self.reading.spacing, len(self.shape)
        if given is None:
            stated = self.view.spacing
            return tuple(stated.values()) if stated else None
        if len(given) == 3 and self.reading.selection.project:
            return given[-ndim:]
        if len(given) not in (1, ndim):
            order = ",".join("ZYX"[-ndim:])
            raise CommandError(f"--spacing has {len(given)} numbers, but {self.path} needs {ndim}: {order}.")
        return (given * ndim)[:ndim]
