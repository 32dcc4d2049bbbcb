"""Small pictures of planes and of their outlines, as text that a page can hold."""

import base64
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from floodmorse.modes.segmentation import Segmentation
from floodmorse.runtime.threads import by_pixel

if TYPE_CHECKING:
    from PIL import Image

#: By what it marks, the colour of each ink. Yellow is lost on a pink or brown stain, so there it is green.
INKS = {"own": "#ffe119", "on colour": "#00ff3c", "nuclei": "#42d4f4", "spots": "#ff5cd6", "lines": "#ff8c2e"}

_BUDGET = 90_000  # characters for all the pictures of an image, so that 1,000 images stay under 100 MB
_LONGEST_SIDE = 800
_DETAIL, _DETAILS = 192, 2  # the side of a part that is shown at full size, and how many there are
_SAMPLE_SIDE = 128  # the contrast is set from about this many rows and columns


class Picture(NamedTuple):
    """A grey or colour plane in 8 bits, and what is to be drawn over it."""

    caption: str
    pixels: np.ndarray
    ratio: float  #: the width of a pixel over its height
    labels: np.ndarray | None
    nuclei: np.ndarray | None
    rings: np.ndarray  #: the Y, X and radius of each spot
    lines: Sequence[np.ndarray]  #: of (Y, X)

    @classmethod
    def of(
        cls,
        caption: str,
        pixels: np.ndarray,
        z: int | None,
        found: Segmentation,
        around: Segmentation | None,
        spacing: tuple[float, ...] | None,
    ) -> "Picture":
        """Take a plane, a volume's slice or else its projection. Spots may have regions `around` them."""
        from floodmorse.plots.marks import flattened

        def plane(array: np.ndarray, *, dark: bool = False) -> np.ndarray:
            return (
                array
                if found.labels.ndim == 2
                else flattened(array, dark=dark)
                if z is None
                else array[z].copy()
            )

        rings, is_marked = np.empty((0, 3)), found.lines is not None
        if "peak_x" in found.columns:
            ys, xs, is_marked = found.columns["peak_y"], found.columns["peak_x"], True
            rings = np.c_[ys, xs, np.full(len(ys), found.settings["diameter"] + 1)]
        regions = around if is_marked else found
        return cls(
            caption,
            _as_bytes(plane(pixels, dark=found.settings.get("objects") == "dark"), is_marked),
            spacing[-1] / spacing[-2] if spacing else 1,
            None if regions is None else plane(regions.labels),
            None if regions is None or regions.nuclei is None else plane(regions.nuclei),
            rings,
            [line[:, -2:] for line in found.lines or ()],
        )

    def part(self, top: int, left: int) -> "Picture":
        """Return the detail that starts at a pixel."""
        box = np.s_[top : top + _DETAIL, left : left + _DETAIL]
        labels, nuclei = (None if one is None else one[box] for one in (self.labels, self.nuclei))
        caption = ", ".join(filter(None, [self.caption, f"full size at y {top}, x {left}"]))
        lines = [line - (top, left) for line in self.lines]
        return Picture(
            caption, self.pixels[box], self.ratio, labels, nuclei, self.rings - (top, left, 0), lines
        )

    def details(self, count: int) -> list["Picture"]:
        """Return the most crowded part, and then parts that are more usual."""
        shape = np.array(self.pixels.shape[:2])
        if len(self.rings) or self.labels is None:
            places = np.concatenate([self.rings[:, :2], *self.lines])
        else:
            places = 4 * np.argwhere(self.labels[::4, :-1:4] != self.labels[::4, 1::4])
        tiles, crowds = np.unique(np.vstack([places, shape // 2]) // _DETAIL, axis=0, return_counts=True)
        ranked = tiles[np.argsort(-crowds, kind="stable")[:: -(-len(tiles) // count)]] * _DETAIL
        return [
            self.part(*corner) for corner in ranked.clip(0, (shape - _DETAIL).clip(0)).astype(int).tolist()
        ]


def draw_scenes(scenes: list[Picture]) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the views of an image, with details if it has to be shrunk, and the inks that they use."""
    views = [_draw(scene, _BUDGET // len(scenes)) for scene in scenes]
    if views[0]["side"] < 0.8 * max(scenes[0].pixels.shape[:2]):
        detailed = [scenes[0], *(scene for scene in scenes[1:] if len(scene.rings))][:_DETAILS]
        parts = [part for scene in detailed for part in scene.details(_DETAILS // len(detailed))]
        details: list[dict[str, Any]] = [_draw(part, _BUDGET // 5) | {"is_detail": True} for part in parts]
        room = _BUDGET - sum(len(view["image"]) + len(view["outlines"]) for view in details)
        views = [_draw(scene, room // len(scenes)) for scene in scenes] + details
    inks = {
        "own": any(one.labels is not None and one.pixels.ndim == 2 for one in scenes),
        "on colour": any(one.labels is not None and one.pixels.ndim == 3 for one in scenes),
        "nuclei": any(one.nuclei is not None for one in scenes),
        "spots": any(one.rings.size for one in scenes),
        "lines": any(one.lines for one in scenes),
    }
    return views, [name for name, is_used in inks.items() if is_used]


def _draw(scene: Picture, budget: int) -> dict[str, Any]:
    """Return a plane and its outlines as data URIs, of at most `budget` characters in all."""
    from PIL import Image

    picture, side = Image.fromarray(scene.pixels), _LONGEST_SIDE
    aspect, longest = scene.ratio * picture.width / picture.height, max(picture.size)
    while True:
        picture.thumbnail((side, side), Image.Resampling.BOX, reducing_gap=None)
        drawn = {
            "image": _as_uri(picture, "jpeg", quality=70),
            "outlines": _as_uri(_outlines(scene, side), "png", transparency=0, compress_level=3),
        }
        excess = sum(map(len, drawn.values())) / budget
        if excess <= 1 or side < 16:
            return drawn | {"caption": scene.caption, "aspect": float(aspect), "side": min(side, longest)}
        side = int(0.9 * min(side, longest * 2) / np.sqrt(excess))


def _as_bytes(image: np.ndarray, has_peaks: bool) -> np.ndarray:
    """Stretch a plane's contrast over 8 bits. The colours of an 8-bit photograph stay as they are."""
    from floodmorse.plots.canvas import shown_range

    if image.ndim == 3 and image.dtype == np.uint8:
        return image
    rows, columns = (max(length // _SAMPLE_SIDE, 1) for length in image.shape[:2])
    low, high = shown_range(image[::rows, ::columns], has_peaks=has_peaks)

    def stretched(part: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.fmin(
                np.fmax((part - np.float64(low)) * (255 / (high - low or 1)), 0), 255
            )  # NaN becomes 0

    return by_pixel(stretched, np.ascontiguousarray(image), workers=1, out=np.uint8)


def _outlines(scene: Picture, side: int) -> "Image.Image":
    """Draw lines one pixel wide, on a picture of at most this side. A small plane is enlarged first."""
    from PIL import Image, ImageDraw

    shape, inks = scene.pixels.shape[:2], {name: number for number, name in enumerate(INKS, 1)}
    zoom = side // max(shape) if side >= max(shape) else side / max(shape)  # a whole zoom keeps pixels square
    sizes = [max(round(length * zoom), 1) for length in shape]
    rows, columns = (
        ((np.arange(size) + 0.5) * length / size).astype(int)
        for size, length in zip(sizes, shape, strict=True)
    )
    lines = np.zeros(sizes, np.uint8)
    for ink, regions in (
        ("nuclei", scene.nuclei),
        ("own" if scene.pixels.ndim == 2 else "on colour", scene.labels),
    ):
        if regions is not None:
            sampled = regions if zoom == 1 else regions[rows].take(columns, axis=1)
            lines[1:][sampled[1:] != sampled[:-1]] = inks[ink]
            lines[:, 1:][sampled[:, 1:] != sampled[:, :-1]] = inks[ink]
    picture = Image.fromarray(lines).copy()
    picture.putpalette(bytes.fromhex("000000" + "".join(colour[1:] for colour in INKS.values())))
    pen = ImageDraw.Draw(picture)
    for y, x, radius in ((scene.rings + np.array([0.5, 0.5, 0])) * zoom).tolist():
        pen.circle((x, y), max(radius, 2), outline=inks["spots"])
    for line in scene.lines:
        pen.line(((line[:, ::-1] + 0.5) * zoom).ravel().tolist(), fill=inks["lines"])
    return picture


def _as_uri(picture: "Image.Image", kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getbuffer()).decode()}"
