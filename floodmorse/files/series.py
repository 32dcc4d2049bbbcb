"""What every format's reader returns: a header, and pixels that are read only when they are sliced."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from floodmorse.files.memory import in_bytes
from floodmorse.runtime.file_errors import damaged

#: For each axis, a position or a slice whose step is positive.
Key: TypeAlias = tuple[int | slice, ...]
Fetch: TypeAlias = Callable[[Key], np.ndarray]

SPACE = "ZYX"


@dataclass(frozen=True)
class Series:
    """One image of a file: a scene, a stage position, or all there is.

    The axes are T for time, C for channel, Z, Y and X, S for the samples of a colour (grey or red, green and
    blue, then perhaps alpha), and Q where the file does not say.
    """

    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Fetch
    name: str = ""
    spacing: Mapping[str, float] = field(default_factory=dict)  #: micrometres, where the file gives them
    unit: float = 1.0  #: micrometres in the unit in which Fiji measures this image
    #: The middle of the first pixel, in micrometres.
    origin: Mapping[str, float] = field(default_factory=dict)
    #: A scale that the file gives in no unit, and that is no spacing. The origin is then in no unit either.
    bare_steps: Mapping[str, float] = field(default_factory=dict)
    interval: float | None = None  #: seconds between frames
    channels: tuple[str, ...] = ()
    has_named_channels: bool = False  #: whether a number that picks a channel is its name, and not its place
    palette: np.ndarray | None = None  #: the colour of each value, unless that is only a display table
    third_axis: Literal["depth", "unknown"] = "unknown"  #: what one Q is taken for: an array's is depth
    notes: tuple[str, ...] = ()  #: what a user who reads the pixels should be told
    #: The files that hold its pixels, if they may be others than the named one.
    members: tuple[Path, ...] = ()
    described_in: Path | None = None  #: the master or companion that holds the metadata of a set
    scanned: Fetch | None = None  #: if the file leaves out some tiles: slices a mask of those that it has
    block_bytes: int = 0  #: the memory that it takes to decode even one pixel

    @property
    def files(self) -> tuple[Path, ...]:
        """The members, and the file that describes them."""
        return (*self.members, self.described_in) if self.described_in else self.members

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis."""
        return dict(zip(self.axes, self.shape, strict=True))


def letters(names: Iterable[object]) -> str:
    """Return our letter for each of a file's names of axes, and Q for those that are none of ours."""
    capitals = (str(name).upper() for name in names)
    return "".join(name if name in tuple("TCZYX") else "Q" for name in capitals)


def bare_axes(ndim: int, last: str = "YX") -> str:
    """Return the axes of an array that comes with no names for them."""
    return last[max(len(last) - ndim, 0) :].rjust(ndim, "Q")


def is_image(array: Any) -> bool:
    """Tell whether an array that lies among others in a container could be an image."""
    return len(array.shape or ()) >= 2 and min(array.shape) > 0 and array.dtype.kind in "biuf"


def split(series: Series, axis: str) -> list[Series]:
    """Make a series of each position along an axis, such as that of the stage."""
    if axis not in series.axes:
        return [series]
    at = series.axes.index(axis)
    axes, shape = series.axes[:at] + series.axes[at + 1 :], series.shape[:at] + series.shape[at + 1 :]

    def part(index: int) -> list[Series]:
        def fetch(key: Key) -> np.ndarray:
            return series.fetch((*key[:at], index, *key[at:]))

        name = f"{series.name} position {index}".strip() if series.shape[at] > 1 else series.name
        return split(replace(series, axes=axes, shape=shape, fetch=fetch, name=name, scanned=None), axis)

    if series.shape[at] > 100_000:
        raise ValueError(f"it claims {series.shape[at]:,} positions")
    return [one for index in range(series.shape[at]) for one in part(index)]


def positions(shape: tuple[int, ...], key: Key) -> list[range]:
    """Return the positions that a key takes along each axis."""
    pairs = zip(shape, key, strict=True)
    return [range(size)[at] if isinstance(at, slice) else range(at, at + 1) for size, at in pairs]


def sliced_shape(shape: tuple[int, ...], key: Key) -> tuple[int, ...]:
    """Return the shape of ``array[key]``."""
    return tuple(len(range(size)[at]) for size, at in zip(shape, key, strict=True) if isinstance(at, slice))


def by_blocks(
    shape: tuple[int, ...], dtype: np.dtype, outer: int, read: Callable[[tuple[int, ...], Key], np.ndarray]
) -> Fetch:
    """Slice an array that is stored as one block, usually a plane, for each index of its `outer` axes.

    ``read(index, window)`` returns that window of one block.
    """

    def fetch(key: Key) -> np.ndarray:
        spans = positions(shape[:outer], key[:outer])
        count, wanted = math.prod(map(len, spans)), sliced_shape(shape, key)
        if count == 1:
            return np.reshape(read(tuple(span[0] for span in spans), key[outer:]), wanted)
        blocks = np.empty((count, *sliced_shape(shape[outer:], key[outer:])), dtype)
        for number, index in enumerate(product(*spans)):
            blocks[number] = read(index, key[outer:])
        return blocks.reshape(wanted)

    return fetch


def at_once(shape: tuple[int, ...], read: Callable[[], np.ndarray]) -> Fetch:
    """Slice an array that can only be decoded whole. It is kept until all of it has been handed out."""
    kept: list[np.ndarray] = []

    def fetch(key: Key) -> np.ndarray:
        if not kept:
            kept.append(read().reshape(shape))
        if math.prod(sliced_shape(shape, key)) == kept[0].size:
            return kept.pop()[key]
        return kept[0][key].copy()

    return fetch


def from_bytes(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, order: Any = "C") -> Fetch:
    """Slice an array that lies in a file as it does in memory."""

    def fetch(key: Key) -> np.ndarray:
        count = math.prod(shape)
        if (missing := offset + count * dtype.itemsize - path.stat().st_size) > 0:
            raise damaged(path, f"its last {in_bytes(missing)} are missing")
        if math.prod(sliced_shape(shape, key)) == count:
            return np.fromfile(path, dtype, count, offset=offset).reshape(shape, order=order)[key]
        return np.array(np.memmap(path, dtype, "r", offset, shape, order)[key])

    return fetch
