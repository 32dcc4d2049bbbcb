"""What every format's reader returns: a header, and pixels that are read only when they are sliced."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from floodmorse.files.errors import damaged
from floodmorse.files.memory import check_fits, in_bytes

#: For each axis, a position or a slice whose step is positive.
Key: TypeAlias = tuple[int | slice, ...]
Fetch: TypeAlias = Callable[[Key], np.ndarray]

SPACE = "ZYX"
COLOURS = ("red", "green", "blue")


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
    interval: float | None = None  #: seconds between frames
    channels: tuple[str, ...] = ()
    palette: np.ndarray | None = None  #: the colour of each value, unless that is only a display table
    third_axis: Literal["depth", "unknown"] = "unknown"  #: what one Q is taken for: an array's is depth
    notes: tuple[str, ...] = ()  #: what a user who reads the pixels should be told
    members: tuple[Path, ...] = ()  #: other files that hold its pixels

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis."""
        return dict(zip(self.axes, self.shape, strict=True))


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
        return split(replace(series, axes=axes, shape=shape, fetch=fetch, name=name), axis)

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


def at_once(path: Path, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]) -> Fetch:
    """Slice an array that can only be decoded whole. It is kept until all of it has been handed out."""
    kept: list[np.ndarray] = []

    def fetch(key: Key) -> np.ndarray:
        if not kept:
            check_fits(path, shape, dtype.itemsize)
            kept.append(read().reshape(shape))
        return kept.pop()[key] if math.prod(sliced_shape(shape, key)) == kept[0].size else kept[0][key].copy()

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
