"""PNG, JPEG, GIF and BMP."""

import importlib
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.series import Series, at_once
from floodmorse.files.units import from_resolution
from floodmorse.imaging.colour import true_palette
from floodmorse.runtime.file_errors import damaged

_SAMPLES = {"LA": 2, "RGB": 3, "RGBA": 4, "CMYK": 3}
_TYPES = {"1": bool, "I;16": np.uint16, "I": np.uint16}
_PNG_SAMPLES = {2: 3, 4: 2, 6: 4}  # by the header's colour type
_COPIES = 4  # of the pixels, on their way through Pillow into an array


def read_picture(kind: str, path: Path, stack: ExitStack) -> list[Series]:
    """Return a picture, or the frames of an animation as a time series. `kind` is Pillow's name for it."""
    # Pillow's own `open` has a fixed limit on size. Ours is the memory.
    opener = getattr(importlib.import_module(f"PIL.{kind}ImagePlugin"), f"{kind}ImageFile")
    picture = stack.enter_context(opener(path))
    frames, samples = getattr(picture, "n_frames", 1), _SAMPLES.get(picture.mode, 1)
    dtype, palette = np.dtype(_TYPES.get(picture.mode, np.uint8)), None
    with path.open("rb") as file:
        head = file.read(26)
    deep_colour = kind == "Png" and head[24] == 16 and head[25] in _PNG_SAMPLES
    if deep_colour:  # which Pillow would cut to 8 bits
        frames, samples, dtype = 1, _PNG_SAMPLES[head[25]], np.dtype(np.uint16)
    elif frames > 1 and (kind == "Gif" or picture.mode == "P"):
        samples = 3  # each frame may have its own palette
    elif picture.mode == "P":
        colours = np.frombuffer(picture.palette.getdata()[1], np.uint8)
        colours = colours.reshape(-1, 4)[:, 2::-1] if picture.palette.rawmode == "BGRX" else colours
        palette = true_palette(colours.reshape(-1, 3))

    def decode() -> np.ndarray:
        if kind == "Png":
            with opener(path) as copy:
                copy.verify()  # the checksums, which decoding skips
        if deep_colour:
            import imagecodecs

            return imagecodecs.png_decode(path.read_bytes())[..., :samples]
        with opener(path) as copy:
            planes = [_frame(copy, frame, samples).astype(dtype, copy=False) for frame in range(frames)]
        if len({plane.shape for plane in planes}) > 1:
            raise damaged(path, "its frames differ in size")
        return np.stack(planes)

    sizes = {"T": frames, "Y": picture.height, "X": picture.width, "S": samples}
    sizes = {axis: size for axis, size in sizes.items() if size > 1 or axis in "YX"}
    shape, (x, y) = tuple(sizes.values()), picture.info.get("dpi", (0, 0))
    spacing = from_resolution(float(y), float(x), 25400)
    return [
        Series(
            "".join(sizes),
            shape,
            dtype,
            at_once(shape, decode),
            spacing=spacing,
            palette=palette,
            block_bytes=_COPIES * math.prod(shape) * dtype.itemsize,
        )
    ]


def _frame(picture: Any, frame: int, samples: int) -> np.ndarray:
    picture.seek(frame)
    return np.asarray(picture.convert("RGB") if samples == 3 else picture)
