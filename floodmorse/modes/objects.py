"""What the modes share that find objects of a typical diameter: settings, halos, filters and numbering."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.forest import count_pixels
from floodmorse.complexes.image import Spacing
from floodmorse.imaging.colour import luminance
from floodmorse.imaging.noise import BLOCK
from floodmorse.imaging.pyramid import CleanImage
from floodmorse.modes.base import Mode, Settings
from floodmorse.modes.settings import Number, Switch
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.errors import ArgumentError, argument

SMALLEST_DIAMETER = 2

Border: TypeAlias = bool | Literal["xy"]

DIAMETER = Number(
    "diameter",
    "The width of a typical object, in pixels along X. By default it is estimated.",
    unit="PIXELS",
    least=SMALLEST_DIAMETER,
    step=2,
    label="Diameter",
    unset="estimate",
)
SPLIT = Number(
    "split",
    "How readily to split objects that touch. The default is 0.5, and more gives more regions.",
    unit="0..1",
    default=0.5,
    most=1,
    step=0.05,
    label="Split",
    live=True,
)
SENSITIVITY = Number(
    "sensitivity",
    "Raise it from 0.5 to add dimmer or less certain objects, or lower it to drop them.",
    unit="0..1",
    default=0.5,
    most=1,
    step=0.05,
    label="Sensitivity",
    live=True,
)
MIN_SIZE = Number(
    "min_size",
    "Drop smaller objects.",
    unit="PIXELS",
    whole=True,
    default=0,
    step=10,
    label="Least size",
    live=True,
)
MAX_SIZE = Number(
    "max_size",
    "Drop larger objects.",
    unit="PIXELS",
    whole=True,
    least=1,
    step=100,
    label="Greatest size",
    live=True,
)
MIN_INTENSITY = Number(
    "min_intensity",
    "Drop the objects whose mean value is lower.",
    unit="VALUE",
    step=10,
    label="Least intensity",
    live=True,
)
CLEAR_BORDER = Switch(
    "clear_border",
    "Drop the objects that touch the border. With xy, the first and last slice are no border.",
    variants=("xy",),
    label="Clear border",
    live=True,
)

FILTER_SETTINGS = (MIN_SIZE, MAX_SIZE, MIN_INTENSITY, CLEAR_BORDER)

#: The settings that must see whole objects, and so are applied last in a run in chunks.
FILTERS = (MIN_SIZE.name, MAX_SIZE.name, CLEAR_BORDER.name)


class Keywords(TypedDict, total=False):
    """What the functions of these modes share, for the overloads that tell a type checker their result."""

    split: float
    min_size: int
    max_size: int | None
    min_intensity: float | None
    clear_border: Border
    mask: ArrayLike | None
    spacing: Spacing
    workers: int | None


class ObjectsMode(Mode):
    """A mode whose objects have a diameter. In napari, they can be corrected by clicks."""

    rehearsal: ClassVar[Settings | None] = {"diameter": 16}
    estimated: ClassVar[tuple[str, ...]] = ("diameter",)
    #: By dimension: the surroundings that count, in diameters. Their say fades with distance, so a volume,
    #: where a halo costs far more, makes do with less.
    surroundings: ClassVar[Mapping[int, float]]
    walled: ClassVar[bool] = False  #: whether the stain marks the walls between objects, and not their bodies

    clean: CleanImage  #: once prepared: the channel in which a click finds an object
    diameter: float | None  #: once prepared: as given or estimated, or None if there is nothing to measure

    def check(self, settings: Settings) -> None:
        """Refuse filters that nothing can pass."""
        least, most = settings["min_size"], settings["max_size"]
        if most is not None and most < least:
            raise ArgumentError(
                f"{argument('max_size', most)} is below {argument('min_size', least)}, so nothing would be "
                "kept. Swap them."
            )

    def halo(self, settings: Settings, steps: np.ndarray) -> np.ndarray | None:
        """Return the `surroundings`, and at least two blocks of noise."""
        if settings["diameter"] is None:
            return None
        length = max(self.surroundings[len(steps)] * settings["diameter"], 2 * BLOCK) + self.growth(settings)
        return np.ceil(length / steps).astype(int)

    def growth(self, settings: Settings) -> float:
        """Return how far a region may extend beyond the object that has the diameter."""
        return 0

    def grains(self, settings: Settings, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the first, a window has the whole image's blocks of noise, and its boxes at each resolution.

        With the second, what is measured over several of the coarsest boxes is the same too.
        """
        diameter = settings["diameter"]
        coarsest = 2 ** np.maximum(np.floor(np.log2(diameter / 2)) - np.round(np.log2(steps)), 0).astype(int)
        block = np.array((1, BLOCK, BLOCK)[-len(steps) :])
        widest_blur = 2 ** np.log2(np.maximum(2 * diameter / 3 / steps, 1)).astype(
            int
        )  # the side of its boxes
        needed = np.maximum.reduce([coarsest, widest_blur, block])
        return needed, np.maximum(needed, coarsest * np.maximum(block, 2))

    def chosen(self, settings: Settings, first: tuple[str, ...], last: tuple[str, ...]) -> dict[str, Any]:
        """Return the settings that repeat a run: some of its own before and after those that all have."""
        values = {**settings, "diameter": self.diameter}
        last = (*last, MIN_INTENSITY.name) if values[MIN_INTENSITY.name] is not None else last
        return {name: values[name] for name in (*first, "diameter", "split", *FILTERS, *last)}


def _on_border(labels: np.ndarray, count: int, *, ends: bool = True) -> np.ndarray:
    """By label, from 0 to `count`: whether it reaches a side of the image. An axis of one pixel has none.

    Without `ends`, the first and the last slice of a volume are no sides.
    """
    touches = np.zeros(count + 1, bool)
    for axis, length in enumerate(labels.shape):
        if length > 1 and (ends or axis >= labels.ndim - 2):
            touches[labels.take([0, -1], axis)] = True
    return touches


def passing(labels: np.ndarray, count: int, settings: Settings, padding: np.ndarray | None) -> np.ndarray:
    """By label, from 0 to `count`: whether it has pixels, and passes the filters.

    The edge of any padding is a border too, since it cuts objects as a side of the image does.
    """
    sizes = count_pixels(labels.ravel(), count)
    kept = (sizes >= max(settings.get("min_size", 0), 1)) & (
        sizes <= (settings.get("max_size") or labels.size)
    )
    if (least := settings.get("min_intensity")) is not None:
        image = next(
            settings[name] for name in ("image", "nuclei", "markers") if settings.get(name) is not None
        )
        values = np.nan_to_num(luminance(image) if image.size > labels.size else image).ravel()
        kept &= np.bincount(labels.ravel(), values, count + 1) >= least * sizes
    if clear_border := settings.get("clear_border"):
        ends = clear_border != "xy"
        kept &= ~_on_border(labels, count, ends=ends)
        if padding is not None:
            from scipy import ndimage

            axes = None if ends else (-2, -1)
            kept[labels[ndimage.maximum_filter(padding.reshape(labels.shape), 3, axes=axes)]] = False
    kept[0] = False
    return kept


def renumber(labels: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Number the kept regions from 1 in raster order, in place. Return the old label of each new one."""
    new_label = np.where(kept, -1, 0).astype(np.int32)
    _renumber(labels.reshape(-1), new_label)
    old = np.flatnonzero(new_label > 0)
    return old[np.argsort(new_label[old])]


@kernel
def _renumber(labels: np.ndarray, new_label: np.ndarray) -> None:
    count = 0
    for pixel in range(labels.size):
        old = np.uint64(labels[pixel])
        if new_label[old] < 0:
            count += 1
            new_label[old] = count
        labels[pixel] = new_label[old]
