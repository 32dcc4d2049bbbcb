"""Nikon ND2 and Leica LIF."""

import math
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.series import Key, Series, by_blocks, split
from floodmorse.files.units import known, seconds, usual_step
from floodmorse.runtime.file_errors import damaged, require

_LIF_AXES = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_TIMED_FRAMES = 10  # enough to tell an ND2 file's interval


def _letters(names: Any, stage: str) -> str:
    """Return our letter for each of a library's axes. R stands for the stage's position."""
    return "".join("R" if name == stage else name if name in tuple("TCZYXS") else "Q" for name in names)


def read_nd2(path: Path, stack: ExitStack) -> list[Series]:
    """Return each stage position of an ND2 file."""
    file = stack.enter_context(require("nd2", "nd2", path).ND2File(path))
    shape, axes, dtype = tuple(file.shape), _letters(file.sizes, "P"), np.dtype(file.dtype)
    outer = sum(axis not in "CYXS" for axis in axes)
    described = [] if file.is_legacy else file.metadata.channels or []
    calibrated = described[0].volume.axesCalibrated if described else (True, True, False)
    sizes = {
        axis: size for axis, size, real in zip("XYZ", file.voxel_size(), calibrated, strict=True) if real
    }
    if "Z" in axes:
        sizes.setdefault(
            "Z", next(loop.parameters.stepUm for loop in file.experiment if loop.type == "ZStackLoop")
        )

    def read(index: tuple[int, ...], window: Key) -> np.ndarray:
        number = int(np.ravel_multi_index(index, shape[:outer])) if outer else 0
        try:
            frame = file.read_frame(number).reshape(shape[outer:])
        except IndexError:
            frame = None
        # The library makes up zeros for some of the frames that an interrupted acquisition never reached.
        if frame is None or (number >= file.attributes.sequenceCount and not frame.any()):
            raise damaged(path, f"its frame {number} is missing")
        if axes[-1] == "S" and shape[-1] == 3:  # colours are stored as blue, green, red
            frame = frame[..., ::-1]
        return np.array(frame[window])  # a copy, because the frame lies in the open file

    series = Series(
        axes,
        shape,
        dtype,
        by_blocks(shape, dtype, outer, read),
        spacing=known(sizes),
        channels=tuple(one.channel.name for one in described),
        interval=_nd2_interval(file, axes[:outer], shape[:outer]),
    )
    return split(series, "R")


def _nd2_interval(file: Any, axes: str, shape: tuple[int, ...]) -> float | None:
    """Return the time between frames as it was measured. The planned one is 0 for "no delay"."""
    if "T" not in axes or file.is_legacy:
        return None
    at, times = axes.index("T"), []
    with suppress(LookupError, ValueError):  # the acquisition may have stopped early
        for time in range(min(shape[at], _TIMED_FRAMES)):
            first = file.frame_metadata(time * math.prod(shape[at + 1 :]))
            times.append(first.channels[0].time.relativeTimeMs)
    return seconds(usual_step(times), "ms")


def read_lif(path: Path, stack: ExitStack) -> list[Series]:
    """Return each image of a LIF file, and each tile of a mosaic."""
    file = stack.enter_context(require("liffile", "liffile", path).LifFile(path))
    return [part for image in file.images if not image.is_flim for part in split(_lif(path, image), "R")]


def _lif(path: Path, image: Any) -> Series:
    def fetch(key: Key) -> np.ndarray:
        block = image.memory_block
        if block.offset + block.size > path.stat().st_size:
            raise damaged(path, "it ends before its pixels do")
        return np.array(image.asarray(out="memmap")[key])

    steps, units = {}, {}
    for axis in image.xml_element.iterfind("Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        letter, count = _LIF_AXES.get(axis.get("DimID")), int(axis.get("NumberOfElements"))
        if letter and count > 1:
            steps[letter], units[letter] = float(axis.get("Length")) / (count - 1), axis.get("Unit")
    tables = image.xml_element.iterfind("Data/Image/ImageDescription/Channels/ChannelDescription")
    return Series(
        _letters(image.dims, "M"),
        image.shape,
        image.dtype,
        fetch,
        name=image.path,
        spacing=known({axis: step for axis, step in steps.items() if units[axis] == "m"}, 1e6),
        interval=seconds(steps.get("T"), units.get("T")),
        channels=tuple(channel.get("LUTName", "") for channel in tables),
    )
