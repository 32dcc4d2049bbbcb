"""The image that is worked on, with its spacing and the mask or labels that go with it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from floodmorse.files.memory import check_fits, in_pixels
from floodmorse.files.outlines.reading import OUTLINE_SUFFIXES, OutlineFile
from floodmorse.files.reading.companions import open_companion
from floodmorse.files.reading.formats import image_suffix
from floodmorse.files.reading.lazy_colours import LazyColours, LazyLuminance, LazyStain
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.patterns import Pattern, fill, without_fields
from floodmorse.files.reading.selection import Selection
from floodmorse.files.seed_tables.points import read_points
from floodmorse.imaging.colour import COLOURS, STAINS
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.pipeline.crops import Crop
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import UsageError, argument
from floodmorse.runtime.file_errors import FileError, TooLargeError

ALL_CHANNELS = "all"
MOST_TIMES, MOST_PIXELS = 10**6, 10**13

#: The key of a napari layer's metadata under which `view` leaves the panel its file and reading options.
READ_WITH = "floodmorse options"
_POINT_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods")  # ImageJ has saved text as .xls
_PIECES = (
    "{} is black and white, so each connected piece of it counts as {}. If they are one, give them another "
    "value, such as 2."
)
_COLOUR_BYTES = 16  # for each pixel's luminance and the floats that it is mixed from


@dataclass(frozen=True)
class Reading:
    """The options that say what to take from a file."""

    selection: Selection
    spacing: tuple[float, ...] | None = None
    mask: Path | None = None
    pattern: Pattern | None = None

    def fields_of(self, image: Path) -> dict[str, str]:
        """Return what the pattern says that an image's name means."""
        return self.pattern.fields(image) if self.pattern else {}

    def filled(self, path: Path, image: Path) -> Path:
        """Put an image's fields, and its `{name}` without the extension, into the name of another file."""
        if "{" not in str(path) or path.exists():
            return path
        name = without_fields(image.name[: len(image.name) - len(image_suffix(image))])
        return Path(fill(str(path), {"name": name, **self.fields_of(image)}))


def pixel_sizes(spacing: Any) -> tuple[float, ...] | None:
    """Return a spacing that is to replace a file's, as one to three numbers in the order Z, Y, X."""
    if spacing is None:
        return None
    given = spacing
    if isinstance(spacing, Mapping):
        given = [size for axis in "ZYX" for name, size in spacing.items() if str(name).upper() == axis]
    try:
        sizes = tuple(map(float, np.atleast_1d(given)))
    except (TypeError, ValueError):
        sizes = ()
    if not 1 <= len(sizes) <= 3 or not all(1e-9 < size < 1e9 for size in sizes):
        raise UsageError(
            f"{argument('spacing')} must be up to three positive numbers, as in 2,0.5,0.5, not {spacing!r}."
        )
    return sizes


class Source:
    """An open image, of which nothing is read until a frame is. Use it in a ``with``.

    Its frames bring the channels, the colours and the seeds that a `mode` takes. With `labels`, the values
    name regions. With `any_channel`, none has to be picked, and the first then stands for all.
    """

    def __init__(
        self,
        path: Path,
        reading: Reading,
        mode: Mode | None = None,
        *,
        labels: bool = False,
        any_channel: bool = False,
    ) -> None:
        self.path, self.reading, self._files = path, reading, [ImageFile(path)]
        choice, given = reading.selection.channel, mode.given if mode else {}
        #: The lazy image with all its channels.
        self.stored = stored = LazyImage(
            self._files[0], replace(reading.selection, time=None, channel=None), labels=labels
        )
        numbers = _channels_for(mode, stored, choice)
        self._inputs = {name: self.channel(number) for name, number in numbers.items()}
        #: Whether the frames are of a channel that was picked, or that needed no picking.
        self.has_own_channel = bool(numbers) or not (any_channel and "C" in stored.axes)
        self._measured: dict[str, LazyImage] = {}
        self._counted: dict[str, LazyImage] = {}
        self._colours: list[LazyImage] = []
        if mode and mode.in_colour and "image" not in numbers and len(stored.channels) in (3, 4):
            self._colours = [self.channel(sample) for sample in range(3)]
        if "image" not in numbers and not (mode and numbers and not mode.needs_image):
            plain = self.has_own_channel and not self._colours
            self._inputs = {"image": stored.for_segmenting() if plain else self.channel(0)} | self._inputs
        #: The first input at all times, with axes [T][Z]YX.
        self.image = next(iter(self._inputs.values()))
        #: Everything that is read, which no output may replace.
        self.paths: list[Path] = [*self.image.paths]
        #: The time points to work on. A still image has the one time point 0.
        self.times = range(self.image.shape[0] if "T" in self.image.axes else 1)
        if (time := reading.selection.time) is not None:
            self.image.at(time)
            self.times = range(time, time + 1)
        #: The shape of one frame, and the axes of a result for all the frames.
        self.shape = self.image.at(0).shape
        self.axes = ("T" if len(self.times) > 1 else "") + "ZYX"[-len(self.shape) :]
        if len(self.times) > MOST_TIMES or math.prod(self.shape) > MOST_PIXELS:
            raise TooLargeError(
                f"{path} is too large: it has {in_pixels(self.image.shape)} pixels ({self.image.axes}), and "
                f"the limits are {MOST_TIMES:,} time points and {MOST_PIXELS:,} pixels in each. "
                f"Work on a crop, or pick one time, as in {argument('time', 0)}."
            )
        self.spacing = self._spacing()
        #: The lazy mask.
        self.mask = self.companion(reading.mask) if reading.mask else None
        self._points = self._seeds = None
        if (
            (seeds := given.get("markers"))
            and not image_suffix(seeds)
            and seeds.suffix.lower() in _POINT_SUFFIXES
        ):
            self._points = read_points(seeds, self.image, self.spacing)
            self.paths.append(seeds)
        elif seeds:
            self._seeds = self.companion(seeds)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._files:
            file.close()

    def companion(self, path: Path) -> LazyImage:
        """Open a mask or a label image that has this image's shape, or outlines that stand for one."""
        is_outlines = path.suffix.lower() in OUTLINE_SUFFIXES
        self._files.append(
            OutlineFile(path, self.image.axes, self.image.shape) if is_outlines else ImageFile(path)
        )
        companion = open_companion(self._files[-1], self.image, self.reading.selection)
        self.paths += companion.paths
        return companion

    def measure_channels(self, choices: Sequence[str]) -> None:
        """Make each frame bring these channels, or the amounts of these stains in a colour image."""
        names, numbers = self.stored.channels, []
        stains: dict[str, Any] = {}
        for choice in choices:
            words = choice.casefold().replace("hema", "haema").replace(" ", "").split(",")
            if tuple(names[:3]) == COLOURS and set(words) <= set(STAINS):
                stains |= {one: LazyStain([*map(self.channel, range(3))], one) for one in words}
            elif choice.casefold() == ALL_CHANNELS:
                numbers += [number for number, name in enumerate(names) if name != "alpha"]
            else:
                numbers += self.stored.channel_numbers("measure", choice)
        self._measured = {self._title(number): self.channel(number) for number in numbers} | stains

    def count_in(self, choice: str) -> str:
        """Make each frame bring a channel whose spots are to be counted. Return its name in a table."""
        number = self.stored.channel_number("spots", choice)
        self._counted[choice] = self.channel(number)
        return self._title(number)

    def _title(self, number: int) -> str:
        names = self.stored.channels
        is_shared = len({name or str(at) for at, name in enumerate(names)}) < len(names)
        return f"{names[number]}_{number}" if is_shared and names[number] else names[number] or str(number)

    def warn_if_stacked(self) -> None:
        """Say that a folder is taken as one image, unless the user has named its axes."""
        if self.image.file.is_folder_of_slices and self.reading.selection.axes is None:
            whole = "time series" if "T" in self.axes else "stack"
            warn(
                f"The {len(self.image.series.members):,} images in {self.path} are read as one {whole}, "
                "and not as a batch. To segment each by itself, name a folder for the results, as in "
                f"{argument('output', 'results/')}."
            )

    def timed(self, moment: int, table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Put a column of the time before those of a frame's table, if the file is a time series."""
        if "T" not in self.image.axes:
            return table
        return {"time": np.full(len(next(iter(table.values()))), moment), **table}

    def lazy(self, time: int | None = None, other: LazyImage | None = None) -> LazyImage:
        """Return a frame of the image, or of an `other`, unread. With no `time`, there must be only one."""
        if time is None and len(self.times) > 1:
            raise UsageError(
                f"{self.path} has {len(self.times)} time points. Pick one, as in {argument('time', 0)}."
            )
        image = other or self.image
        return image.at(self.times[0] if time is None else time) if "T" in image.axes else image

    def lazy_frame(self) -> Frame:
        """Return the one frame, unread. What it measures has its own values too, under ""."""
        inputs: dict[str, Any] = {name: self.lazy(other=image) for name, image in self._inputs.items()}
        own: Any = self.lazy()
        if self._colours:
            inputs["image"] = LazyColours([self.lazy(other=colour) for colour in self._colours])
            own = LazyLuminance(inputs["image"])
        if self._points or self._seeds:
            inputs["markers"] = (
                self._points.at(self.times[0]) if self._points else self.lazy(other=self._seeds)
            )
        measured = {"": own} | {name: self.lazy(other=channel) for name, channel in self._measured.items()}
        counted = {name: self.lazy(other=channel) for name, channel in self._counted.items()}
        return Frame(inputs, self._lazy_mask(None), self.spacing, bool(self._colours), measured, counted)

    def _lazy_mask(self, time: int | None) -> LazyImage | None:
        """Return the user's mask for a frame, less the pixels that are transparent or were never scanned."""
        mask = self.mask and self.lazy(time, self.mask)
        image = self.lazy(
            time, self.stored.for_segmenting() if self._colours and self.stored.has_alpha else None
        )
        return image.present(within=mask) if image.has_holes else mask

    def pixels(
        self,
        time: int | None = None,
        other: LazyImage | None = None,
        *,
        crop: Crop | None = None,
        work: int = 0,
    ) -> np.ndarray:
        """Read a frame of the image or of a companion, if it and `work` more bytes for each pixel fit."""
        lazy = self.lazy(time, other)
        if crop is None:
            return lazy.read(work)
        check_fits(self.path, crop.shape, lazy.dtype.itemsize, work)
        return lazy[crop.window]

    def read(self, time: int | None = None, *, crop: Crop | None = None, work: int = 0) -> Frame:
        """Read a frame with its mask, if it and `work` more bytes for each pixel fit in memory."""
        work += sum(channel.dtype.itemsize for channel in (*self._measured.values(), *self._counted.values()))
        work += bool(self._colours) * (_COLOUR_BYTES + 2 * self.image.dtype.itemsize)
        read = partial(self.pixels, time, crop=crop)
        inputs = {
            name: np.stack([read(one, work=work) for one in self._colours], axis=-1)
            if self._colours and name == "image"
            else read(channel, work=work)
            for name, channel in self._inputs.items()
        }
        if self._seeds:
            seeds = read(self._seeds)
            inputs["markers"] = (
                seeds > 0 if seeds.dtype != bool and are_patches(self._seeds.path, extremes(seeds)) else seeds
            )
        elif self._points:
            seeds = np.asarray(self._points.at(self.times[0] if time is None else time))
            inputs["markers"] = seeds[crop.window] if crop else seeds
        ndim = len(self.shape) if crop is None else sum(isinstance(part, slice) for part in crop.window)
        measured = {name: read(channel) for name, channel in self._measured.items()}
        spacing = self.spacing and self.spacing[-ndim:]
        mask = None if (lazy := self._lazy_mask(time)) is None else read(lazy)
        if mask is not None and not self.mask and mask.all() == mask.any():
            mask = None
        counted = {name: read(channel) for name, channel in self._counted.items()}
        return Frame(inputs, mask, spacing, bool(self._colours), measured, counted)

    def read_all_times(self, other: LazyImage) -> np.ndarray:
        """Read a channel or a companion at each of the `times`."""
        return other.read() if "T" in self.axes else self.pixels(None, other)

    def all_channels(self) -> dict[str, LazyImage]:
        """Return each channel by its name or number."""
        self.measure_channels([ALL_CHANNELS])
        return self._measured

    def channel(self, number: int) -> LazyImage:
        """Return one channel at all times, unread."""
        return self.stored.channel(number).for_segmenting()

    def _spacing(self) -> tuple[float, ...] | None:
        given, ndim = self.reading.spacing, len(self.shape)
        if given is None:
            stated = self.image.spacing
            return tuple(stated.values()) if stated else None
        if len(given) == 3 and self.reading.selection.project:
            return given[-ndim:]
        if len(given) not in (1, ndim):
            order = ",".join("ZYX"[-ndim:])
            raise UsageError(
                f"{argument('spacing')} has {len(given)} numbers, but {self.path} needs {ndim}: {order}."
            )
        return (given * ndim)[:ndim]


def _channels_for(mode: Mode | None, stored: LazyImage, choice: int | str | None) -> dict[str, int]:
    """Return, by a mode's input, the number of its channel. There is no "image" unless one is picked."""
    if mode:
        picks = partial(stored.channel_numbers, "channel", choice) if choice is not None else list
        if own := mode.pick_channels(stored.channels, picks):
            return own
    given = {one.name: mode.given[one.name] for one in mode.inputs if one.name in mode.given} if mode else {}
    numbers = {name: stored.channel_number(name, value) for name, value in given.items()}
    picked = None if choice is None else stored.channel_number("channel", choice)
    # A mode may get no image, if the channel that is picked is one of its other inputs.
    if picked is None or (mode and not mode.uses_image_twice and picked in numbers.values()):
        return numbers
    return {"image": picked} | numbers


def extremes(labels: np.ndarray) -> np.ndarray:
    """Return the least and the greatest value other than 0, if there is any."""
    some = labels[labels != 0]
    return np.array([some.min(), some.max()] if some.size else [], float)


def _is_black_and_white(path: Path, values: np.ndarray) -> bool:
    """Tell, from a file's `extremes`, whether it has only 0 and a value with which programs save a mask."""
    return path.suffix.lower() not in OUTLINE_SUFFIXES and set(values.tolist()) in ({1}, {255}, {65535})


def are_patches(path: Path, values: np.ndarray) -> bool:
    """Tell, from the `extremes` of a file of seeds, whether each connected piece is a seed of its own."""
    if (is_mask := _is_black_and_white(path, values)) and values[0] == 1:
        warn(_PIECES.format(path, "a seed"))
    return is_mask


def read_objects(source: Source, time: int, labels: LazyImage) -> np.ndarray:
    """Return a frame of a file as labels. In a black and white mask, each connected piece is an object."""
    path, values = labels.path, source.pixels(time, labels)
    if values.dtype.kind == "f" and not np.array_equal(values, np.round(values)):
        raise FileError(f"{path} has values that are not whole numbers, so it holds no labels.")
    if not _is_black_and_white(path, extremes(values)):
        return values
    from scipy import ndimage

    pieces, count = ndimage.label(values)
    if count == 1 == values.max():  # which is a label as good as any
        return values
    warn(_PIECES.format(path, "an object"))
    return pieces
