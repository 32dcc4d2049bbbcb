"""Small pictures of a plane and of its outlines, as text that a page can hold."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image

_LONGEST_SIDE = 800
_SAMPLE_SIDE = 128  # the contrast is set from about this many rows and columns
_YELLOW, _GREEN, _BLUE = (255, 225, 25), (0, 255, 60), (66, 212, 244)


def draw_plane(
    image: np.ndarray, labels: np.ndarray, nuclei: np.ndarray | None, budget: int
) -> dict[str, str]:
    """Return a grey or colour plane and its outlines as data URIs, of at most `budget` characters in all."""
    picture, side = Image.fromarray(_as_bytes(image)), _LONGEST_SIDE
    ink = _GREEN if image.ndim == 3 else _YELLOW  # yellow is lost on a pink or brown stain
    while True:
        picture.thumbnail((side, side), Image.Resampling.BOX, reducing_gap=None)
        drawn = {
            "image": _as_uri(picture, "jpeg", quality=70),
            "outlines": _as_uri(
                _outlines(labels, nuclei, side, ink), "png", transparency=0, compress_level=3
            ),
        }
        excess = sum(map(len, drawn.values())) / budget
        if excess <= 1:
            return drawn
        side = int(0.9 * min(side, max(labels.shape) * 2) / np.sqrt(excess))


def _as_bytes(image: np.ndarray) -> np.ndarray:
    """Stretch a plane's contrast over 8 bits. The colours of an 8-bit photograph stay as they are."""
    from floodmorse.plots.canvas import shown_range

    if image.ndim == 3 and image.dtype == np.uint8:
        return image
    step = max(max(image.shape[:2]) // (2 * _LONGEST_SIDE), 1)  # a huge plane is not copied whole
    image = image[::step, ::step]
    rows, columns = (max(length // _SAMPLE_SIDE, 1) for length in image.shape[:2])
    low, high = shown_range(image[::rows, ::columns])
    with np.errstate(over="ignore", invalid="ignore"):
        levels = (image - np.float64(low)) * (255 / (high - low or 1))
    return np.fmin(np.fmax(levels, 0, out=levels), 255, out=levels).astype(np.uint8)  # NaN becomes 0


def _outlines(labels: np.ndarray, nuclei: np.ndarray | None, side: int, ink: tuple[int, ...]) -> Image.Image:
    """Draw lines one pixel wide, on a picture of at most this side. A small plane is enlarged first."""
    longest = max(labels.shape)
    zoom = side // longest if side >= longest else side / longest  # a whole zoom keeps pixels square
    sizes = [max(round(length * zoom), 1) for length in labels.shape]
    rows, columns = (
        ((np.arange(size) + 0.5) * length / size).astype(int)
        for size, length in zip(sizes, labels.shape, strict=True)
    )
    lines = np.zeros(sizes, np.uint8)
    for colour, regions in ((2, nuclei), (1, labels)):
        if regions is not None:
            sampled = regions if zoom == 1 else regions[rows].take(columns, axis=1)
            lines[1:][sampled[1:] != sampled[:-1]] = colour
            lines[:, 1:][sampled[:, 1:] != sampled[:, :-1]] = colour
    picture = Image.fromarray(lines)
    picture.putpalette((0, 0, 0, *ink, *_BLUE))
    return picture


def _as_uri(picture: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getbuffer()).decode()}"
