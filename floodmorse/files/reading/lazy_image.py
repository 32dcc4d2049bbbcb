"""The chosen part of a file, as an array that reads only what is sliced."""

import copy
import math
import operator
import threading
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.complexes.arrays import non_zero
from floodmorse.files.memory import CROP_IT, check_block, check_fits
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.patterns import suggest_pattern
from floodmorse.files.reading.selection import (
    Selection,
    ask_for_axes,
    channel_names,
    choose,
    choose_by_name,
    choose_series,
    listing,
    name_axes,
    real_axes,
)
from floodmorse.files.series import SPACE, Fetch, sliced_shape
from floodmorse.imaging.colour import colour_codes, is_grey, luminance
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import argument
from floodmorse.runtime.file_errors import FileError, blamed_on


class LazyImage:
    """A lazy array, with `shape`, `dtype`, `axes` and `spacing`, that takes integers and slices.

    It has no colour axis, and no axis of length 1 but Y and X. Threads can share it, and a pickled one opens
    its file again. With `labels`, values name regions: colours stay distinct, and a palette is not applied.
    With `quiet`, the file's notes on its own metadata are not passed on.
    """

    def __init__(
        self, file: ImageFile, selection: Selection, *, labels: bool = False, quiet: bool = False
    ) -> None:
        self.file, self.path, self._labels = file, file.path, labels
        self._number = choose_series(file.path, file.series, selection.series)
        self.series = series = file.series[self._number]
        self._stored = stored = name_axes(file.path, series, selection.axes)
        self._lock: Any = nullcontext() if file.format == "Zarr" else threading.Lock()
        self._told: set[str] = set()
        sizes = dict(zip(stored, series.shape, strict=True))
        plane = "YX" if "Y" in stored and "X" in stored else SPACE
        #: The stored axes that are picked, each with its position.
        self._fixed = {at: 0 for at, size in enumerate(series.shape) if size == 1 and stored[at] not in plane}
        self._sample: int | slice | None = None
        self._is_presence = False
        self._within: LazyImage | None = None
        self.channels = channel_names(series, stored)
        for axis, choice in (("T", selection.time), ("C", selection.channel), ("Z", selection.project)):
            if choice is not None:
                self._check_named(axis)
        self._projected = None
        if selection.project and sizes.get("Z", 1) > 1 and "Y" in stored and "X" in stored:
            self._projected = stored.index("Z")
        elif selection.project:
            self._tell(f"has no depth, so {argument('project', selection.project)} changes nothing.")
        hidden = (*self._fixed, self._projected, stored.find("S"))
        self._order = [at for at in range(len(stored)) if at not in hidden]
        if selection.channel is not None:
            self._pick_channel(self.channel_number("channel", selection.channel))
        if selection.time is not None:
            self._pick_time(selection.time)
        if not quiet:
            for note in series.notes:
                self._tell(note)
            if selection.series is None and len(file.series) > 1:
                self._tell(
                    f"holds series {self._number} of the {len(file.series)} in its set, so that one is read. "
                    f"For another, use {argument('series')}."
                )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("series", "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.path, self.series = self.file.path, self.file.series[self._number]
        self._lock = nullcontext() if self.file.format == "Zarr" else threading.Lock()

    def __copy__(self) -> "LazyImage":
        twin = object.__new__(LazyImage)
        vars(twin).update(vars(self))
        return twin

    @property
    def axes(self) -> str:
        """A letter for each axis."""
        return "".join(self._stored[at] for at in self._order)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(self.series.shape[at] for at in self._order)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self._order)

    @property
    def dtype(self) -> np.dtype:
        """The type of a slice: the stored one in native byte order, or that of luminance or colour codes."""
        stored = self.series.dtype.newbyteorder("=")
        if self._is_presence:
            return np.dtype(bool)
        if self._indexed:
            return stored
        plain = np.dtype(np.uint8) if self.series.palette is not None else stored
        if not self._mixes:
            return plain
        return np.dtype(np.int64) if self._labels and plain.kind != "f" else np.result_type(plain, np.float32)

    @property
    def spacing(self) -> dict[str, float] | None:
        """Micrometres along each spatial axis, in order. One that the file leaves out is like X."""
        stated = self.series.spacing
        if "X" not in stated or "X" not in self.axes:
            return None
        space = [axis for axis in self.axes if axis in SPACE]
        for axis in space:
            if axis not in stated:
                self._tell(f"gives no spacing along {axis}, so it is taken to be that along X.")
        return {axis: stated.get(axis, stated["X"]) for axis in space}

    @property
    def paths(self) -> tuple[Path, ...]:
        """Every file of the data set, whichever series it holds."""
        return tuple(self.file.paths)

    def at(self, time: int) -> "LazyImage":
        """Return one time point."""
        frame = copy.copy(self)
        frame._pick_time(time)
        return frame

    def channel_number(self, what: str, choice: object) -> int:
        """Return the place of the channel that the argument `what` names."""
        self._check_named("C")
        if self.series.has_named_channels:
            return choose_by_name(self.path, what, str(choice), self.channels)
        if len(self.channels) == 1 and str(choice).casefold() not in ("0", self.channels[0].casefold()):
            _offer_pattern(self.path, what, str(choice))
        return choose(self.path, what, choice, len(self.channels), self.channels)

    def channel_numbers(self, what: str, choice: object) -> list[int]:
        """Return the places of one or more channels. Commas separate them, unless they are part of a name."""
        is_name = str(choice).casefold() in map(str.casefold, self.channels)
        parts = [choice] if is_name else map(str.strip, str(choice).split(","))
        return [self.channel_number(what, part) for part in parts]

    def channel(self, number: int) -> "LazyImage":
        """Return one channel."""
        twin = copy.copy(self)
        twin._pick_channel(number)
        return twin

    @property
    def has_alpha(self) -> bool:
        """Whether its pixels come with their opacity.

        A TIFF's fourth channel is often declared as that, so there picking a channel overrules it.
        """
        is_overruled = self.file.format == "TIFF" and self._sample is not None
        return self._stored.endswith("S") and self._samples in (2, 4) and not (self._labels or is_overruled)

    @property
    def has_holes(self) -> bool:
        """Whether some of its pixels may be transparent, or never have been scanned."""
        return self.has_alpha or self.series.scanned is not None

    def present(self, within: "LazyImage | None" = None) -> "LazyImage":
        """Return the mask of the pixels that are neither, and that lie within another mask of its shape."""
        twin = copy.copy(self)
        twin._is_presence, twin._within = True, within
        return twin

    def all_colours(self) -> "LazyImage | None":
        """Of one colour: return a twin whose slices have red, green and blue along a further axis.

        That decodes each tile once. It is None if the colours are stored as channels.
        """
        if self._sample is None:
            return None
        twin = copy.copy(self)
        twin._sample = slice(3)
        return twin

    def for_segmenting(self) -> "LazyImage":
        """Return the image with its axes in the order T, Z, Y, X, or ask for the option that is missing."""
        if "Q" in self.axes:
            raise ask_for_axes(self.path, self._stored, self.series.shape)
        if "C" in self.axes:
            raise FileError(
                f"{self.path} has {self.shape[self.axes.index('C')]} channels: {listing(self.channels)}. "
                f"Pick one, as in {argument('channel', 0)}."
            )
        if sum(axis in SPACE for axis in self.axes) < 2:
            raise FileError(
                f"{self.path} is a line scan. To take it as a plane, use {argument('axes', 'YX')}."
            )
        ordered = copy.copy(self)
        ordered._order = sorted(self._order, key=lambda at: "TZYX".index(self._stored[at]))
        return ordered

    def read(self, work: int = 0) -> np.ndarray:
        """Return all the pixels, if they and `work` more bytes for each fit in memory.

        Grey that was saved as colour keeps its stored type.
        """
        self.check_fits(work)
        return self._fetch((slice(None),) * self.ndim, settle_type=True)

    def check_fits(self, work: int = 0, remedy: str | Callable[[], str] = CROP_IT) -> None:
        """Refuse the image if it cannot be read, or leaves no room for `work` more bytes for each pixel."""
        self.check_block()
        series, samples = self.series, self._samples
        if series.palette is not None:
            beside = series.dtype.itemsize + 3  # an index and its colour
        else:
            beside = samples * series.dtype.itemsize if samples > 1 else 0
        reading = series.block_bytes + beside * math.prod(self.shape)
        check_fits(self.path, self.shape, self.dtype.itemsize, work, reading=reading, remedy=remedy)

    def check_block(self) -> None:
        """Refuse the image if even one of its pixels cannot be decoded in the memory that there is."""
        series = self.series
        check_block(self.path, math.prod(series.shape) * series.dtype.itemsize, series.block_bytes)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.read(), dtype or self.dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        parts = list(key) if isinstance(key, tuple) else [key]
        gap = next((at for at, part in enumerate(parts) if part is Ellipsis), len(parts))
        del parts[gap : gap + 1]
        parts[gap:gap] = [slice(None)] * (self.ndim - len(parts))
        if len(parts) > self.ndim or any(isinstance(p, slice) and (p.step or 1) < 0 for p in parts):
            raise IndexError(f"A lazy image takes up to {self.ndim} integers or forward slices, not {key}.")
        window = tuple(
            slice(*part.indices(size)) if isinstance(part, slice) else range(size)[operator.index(part)]
            for part, size in zip(parts, self.shape, strict=True)
        )
        if 0 in (shape := sliced_shape(self.shape, window)):
            return np.empty(shape, self.dtype)
        self.check_block()
        return self._fetch(window, settle_type=False)

    @property
    def _samples(self) -> int:
        """How many samples each pixel is stored with."""
        return self.series.shape[self._stored.index("S")] if "S" in self._stored else 1

    @property
    def _indexed(self) -> bool:
        """Whether the values are a palette's indices. Of regions they are, unless it is greys from black."""
        palette = self.series.palette
        return self._labels and palette is not None and not (is_grey(palette) and palette.min() == 0)

    @property
    def _mixes(self) -> bool:
        """Whether three samples make each value."""
        if self._sample is not None:
            return False
        if self.series.palette is not None:
            return not is_grey(self.series.palette)
        return self._samples > 2

    def _check_named(self, axis: str) -> None:
        """Refuse a choice along an axis that may be one of those without a name."""
        sizes = zip(self._stored, self.series.shape, strict=True)
        if axis not in self._stored and any(name == "Q" and size > 1 for name, size in sizes):
            raise ask_for_axes(self.path, self._stored, self.series.shape)

    def _pick_channel(self, number: int) -> None:
        if "C" in self.axes:
            self._fix("C", number)
        elif "S" in self._stored or self.series.palette is not None:
            self._sample = number

    def _pick_time(self, time: int) -> None:
        stored = self._stored.find("T")
        at = choose(self.path, "time", time, self.series.shape[stored] if stored >= 0 else 1)
        if stored >= 0:
            self._fix("T", at)

    def _fix(self, axis: str, at: int) -> None:
        stored = self._stored.index(axis)
        self._fixed = self._fixed | {stored: at}
        self._order = [other for other in self._order if other != stored]

    def _tell(self, note: str) -> None:
        if note not in self._told:
            self._told.add(note)
            warn(f"{self.path} {note}")

    def _fetch(self, window: tuple[int | slice, ...], *, settle_type: bool) -> np.ndarray:
        key: dict[int, int | slice] = {**self._fixed, **dict(zip(self._order, window, strict=True))}
        if self._projected is None:
            values = self._values(key, settle_type)
        else:  # plane by plane, so that only the result has to fit
            values = self._values(key | {self._projected: 0}, settle_type)
            for z in range(1, self.series.shape[self._projected]):
                values = np.fmax(values, self._values(key | {self._projected: z}, settle_type))
        if self._within:
            values &= non_zero(self._within[window])
        return np.require(values, requirements=("C", "W"))

    def _values(self, key: dict[int, int | slice], settle_type: bool) -> np.ndarray:
        """Read a window, with its axes in the image's order and one value for each pixel."""
        whole = tuple(key.get(at, slice(None)) for at in range(len(self._stored)))
        kept = [at for at, part in enumerate(whole) if isinstance(part, slice)]
        samples = [at for at in kept if at not in self._order]

        def ordered(fetch: Fetch) -> np.ndarray:
            values = np.asarray(fetch(whole)).reshape(sliced_shape(self.series.shape, whole))
            return values.transpose([kept.index(at) for at in (*self._order, *samples) if at in kept])

        with self._lock, blamed_on(self.path):
            if self._is_presence:
                values = ordered(self.series.scanned or self.series.fetch)
                values = (values[..., -1] if samples else values) != 0
                if self.series.scanned and self.has_alpha:
                    values &= ordered(self.series.fetch)[..., -1] != 0
                if not values.all() and (values.any() or not settle_type):  # an unused alpha may be all 0
                    self._tell("has pixels that are transparent or were not scanned. They are masked.")
                return values
            values = ordered(self.series.fetch).astype(self.series.dtype.newbyteorder("="), copy=False)
            palette = self.series.palette
            if palette is not None and self._labels:
                self._check_background(values, palette)
            if self._indexed:
                return values
            if palette is not None:
                values = palette[values.view(np.uint8) if values.dtype == bool else values]
            elif not samples:
                return values
        return self._one_value(values, settle_type)

    def _check_background(self, indices: np.ndarray, palette: np.ndarray) -> None:
        """Tell of regions whose index 0 is not what looks like their background."""
        black = np.flatnonzero(~palette.any(axis=1))
        if not (palette[0].any() and np.isin(indices, black).any()):
            return
        if self._indexed:
            self._tell(
                "is read by its palette's indices, so its black is not 0. If that is the background, save it "
                "as grey or RGB."
            )
        else:
            self._tell(
                "has a palette whose index 0 is not black. It is read as it looks, with black for 0. If its "
                "objects are the black ones, invert it, or save its indices without a palette."
            )

    def _one_value(self, samples: np.ndarray, settle_type: bool) -> np.ndarray:
        """Make one value of each pixel's samples, which lie along the last axis."""
        alpha = samples[..., -1]
        is_partial = not self.has_alpha or ((alpha > 0) & (alpha < alpha.max())).any()
        if self._sample is None and samples.shape[-1] in (2, 4) and is_partial and alpha.min() < alpha.max():
            self._tell("has partial transparency, which is ignored.")
        grey = self._mixes and is_grey(samples)
        if not self._mixes or (grey and settle_type):
            return samples[..., self._sample or 0]
        if self._labels:
            return luminance(samples) if samples.dtype.kind == "f" else colour_codes(samples)
        if not grey:
            self._tell(
                f"is in colour, so its luminance is used. For one colour, use {argument('channel', 'green')}."
                f" For the nuclei of a stained section, use {argument('objects', 'stained')}."
                + self._volume_hint()
            )
        return luminance(samples)

    def _volume_hint(self) -> str:
        """Return the way to a volume of 3 or 4 slices, which tifffile's imwrite stores as colours."""
        axes = "".join(self.series.axes[at] for at in real_axes(self.series.axes, self.series.shape))
        if axes not in ("SYX", "QSYX") or self.series.third_axis != "depth":
            return ""
        volume = "TZYX"[-len(axes) :]
        return f" If its {self._samples} colours are slices, use {argument('axes', volume)}."


def _offer_pattern(path: Path, what: str, choice: str) -> None:
    """Refuse a channel that a file lacks, if the files beside it may have it."""
    if path.is_file() and (pattern := suggest_pattern(path, choice)):
        raise FileError(
            f"{argument(what, choice)} is not in {path}, which has only one channel. If the files beside it "
            f"are the others, give their folder and try {argument('pattern', pattern)}."
        )
