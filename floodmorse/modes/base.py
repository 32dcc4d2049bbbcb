"""The contract of a mode. The command, batches, chunks, the report and napari know a mode only by this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from floodmorse.basins.hierarchy import Hierarchy, forest_of
from floodmorse.basins.segment import hierarchy
from floodmorse.complexes.arrays import relative_spacing
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.image import AxisOrder, Image
from floodmorse.complexes.stack import image_stack
from floodmorse.modes.frame import Frame, in_memory
from floodmorse.modes.segmentation import Segmentation
from floodmorse.modes.settings import Channel, Setting
from floodmorse.morse.flood import flood
from floodmorse.morse.sequence import MorseSequence
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.threads import cached_property, count_workers

Settings: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Relief:
    """What was flooded to give some regions, for the figures and tables of critical cells."""

    hierarchy: Hierarchy
    threshold: float  #: the persistence at which a cut gives those regions, or about as many
    scheme: str = "maximal"

    @property
    def height_map(self) -> HeightMap:
        """The heights, with their mask and their complex."""
        return forest_of(self.hierarchy).height_map

    @cached_property
    def sequence(self) -> MorseSequence:
        """The flooding sequence."""
        return flood(image_stack(self.height_map), self.scheme, workers=forest_of(self.hierarchy).workers)


class Mode(ABC):
    """A way to find regions in a frame: it makes a relief, floods it, and reads the result.

    A subclass states what it takes and needs, and has a slow `prepare` and a quick `finish`. An instance
    holds checked settings, and can be run on any number of frames.
    """

    name: ClassVar[str]
    finds: ClassVar[str]  #: a few words for the help
    looks_for: ClassVar[str] = "objects"  #: as in "No objects were found"
    nouns: ClassVar[tuple[str, str]] = ("region", "regions")  #: what the report calls one and several
    inputs: ClassVar[tuple[Channel, ...]] = ()  #: its channels beside the image
    settings: ClassVar[tuple[Setting, ...]] = ()
    implied_by: ClassVar[str] = ""  #: a setting that chooses this mode, if none is named
    #: Settings that a newcomer would try in turn. A learned model is scored against each.
    presets: ClassVar[tuple[Settings, ...]] = ()
    needs_image: ClassVar[bool] = True  #: if not, it can run on its other inputs alone
    outputs: ClassVar[tuple[str, ...]] = ()  #: those of "critical" and "nuclei_labels" that it can give
    baseline: ClassVar[str] = ""  #: which of scikit-image's recipes in `analysis.baseline` is its counterpart
    bytes_per_pixel: ClassVar[int] = 64  #: the memory that it needs beside the image, as measured
    #: Settings with which a run on a tiny image calls all its kernels, if a first run is to compile them
    #: ahead.
    rehearsal: ClassVar[Settings | None] = None

    #: The settings that it estimates from the whole image while they have their defaults.
    estimated: ClassVar[tuple[str, ...]] = ()
    #: Those of them that do not change with the light, and that all the frames of a movie therefore share.
    of_specimen: ClassVar[tuple[str, ...]] = ()
    #: Where the first of these inputs that is given shows nothing, there is no region, and chunks are
    #: skipped.
    shown_in: ClassVar[tuple[str, ...]] = ()
    #: Whether its labels are just what `segment` makes of the `relief_filter`'s result, with its settings.
    #: Then chunks are stitched exactly and need no halo, and napari offers a threshold and seeds.
    is_plain_cut: ClassVar[bool] = False

    frame: Frame  #: the one that it was prepared for

    def __init__(self, settings: Settings, workers: int | None = None) -> None:
        """Check each setting. Inputs and seeds are given by the names of their channels and files."""
        count_workers(workers)
        self.workers = workers
        #: The settings that were given, which go into the record.
        self.given = {}
        for name, value in settings.items():
            if (setting := self.option(name)) is None:
                names = ", ".join(argument(one.name) for one in self.options())
                mode = argument("mode", self.name)
                raise ArgumentError(f"{argument(name)} is no setting of {mode}. Those of {mode} are {names}.")
            if value is not None or setting.default is not None:
                self.given[setting.name] = setting.check(value)
        self.given = {one.name: self.given[one.name] for one in self.options() if one.name in self.given}
        #: All the settings. Once it is prepared, each input stands here as its pixels.
        self.values = {setting.name: setting.default for setting in self.options()} | self.given

    @abstractmethod
    def prepare(self, frame: Frame) -> None:
        """Do the slow work, which no live setting bears on, and keep its results as attributes."""

    @abstractmethod
    def finish(self, settings: Settings) -> Segmentation:
        """Return the regions for some `values`. It may be called again with other live settings."""

    def check(self, settings: Settings) -> None:  # noqa: B027 (most modes have nothing to check)
        """Refuse settings and inputs that do not go together."""

    def check_frame(self, frame: Frame) -> None:  # noqa: B027
        """Refuse a frame that it cannot work on, from its shape and channels alone. It may be lazy."""

    @property
    def in_colour(self) -> bool:
        """Whether it takes a colour image by its colours, and not by its luminance."""
        return False

    @property
    def uses_image_twice(self) -> bool:
        """Whether a channel that is picked as the image still is that, if it is also another input."""
        return self.needs_image

    @property
    def channel_count(self) -> int:
        """How many channels make its image. If there are several, it picks them itself."""
        return 1

    def pick_channels(self, names: Sequence[str], picks: Callable[[], list[int]]) -> dict[str, int]:
        """Return, by input, the channels of a file that it takes of itself, given the user's `picks`."""
        return {}

    def unpack(self, arrays: dict[str, Any], as_array: Callable[[Any], Any]) -> dict[str, Any]:
        """Return a Python caller's arrays with the image taken apart, if it holds several inputs."""
        return arrays

    def steps(self, frame: Frame) -> np.ndarray:
        """Return the length of a pixel along each axis, in pixels along X."""
        return relative_spacing(frame.spacing, len(frame.shape))

    def memory(self, ndim: int, *, sequence: bool) -> int:
        """Return about how many bytes each pixel needs, with its relief's flooding sequence or without."""
        return self.bytes_per_pixel + sequence * 3 * 2**ndim

    def halo(self, settings: Settings, steps: np.ndarray) -> np.ndarray | None:
        """Return, by axis, how many pixels around a region decide it, or None if an estimate is missing.

        A mode that does not override this cannot run in chunks.
        """
        return None

    def grains(self, settings: Settings, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, by axis, the powers of two on whose multiples a window must start, and had best start."""
        return np.ones(len(steps), int), np.ones(len(steps), int)

    def relief_filter(self, steps: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], list[int]] | None:
        """For a plain cut: return the filter that makes the relief and its reach, unless there is none."""
        return None

    def persistence_within(self, frame: Frame, found: Segmentation, box: tuple[slice, ...]) -> np.ndarray:
        """Return the persistence of a window's regions. It need only be right for those within a box."""
        return found.persistence

    def relief(self, frame: Frame, found: Segmentation) -> Relief:
        """Return the relief within the regions."""
        heights = forest_of(found.hierarchy).height_map.image
        tree = hierarchy(heights, mask=found.labels != 0, spacing=frame.spacing, workers=self.workers)
        return Relief(tree, threshold_for(tree, len(found.persistence)))

    def heights(self) -> tuple[np.ndarray, float] | None:
        """Once prepared, if it keeps the candidates above a height: return their heights, and that one."""
        return None

    def totals(self, found: Segmentation) -> dict[str, float]:
        """Return what a batch's row for the image is to say beside the number of regions."""
        return {}

    def remedy_for_noise(self, frame: Frame, found: Segmentation, count: int) -> str:
        """Return what to try if most of so many regions are plainly noise, or else nothing."""
        return ""

    # The rest is the same for every mode.

    @classmethod
    def options(cls) -> tuple[Setting, ...]:
        """Return its inputs and its settings."""
        return (*cls.inputs, *cls.settings)

    @classmethod
    def option(cls, name: str) -> Setting | None:
        """Return the one of those that has a name or an alias."""
        return next((one for one in cls.options() if name in (one.name, one.key)), None)

    def not_in_chunks(self) -> list[str]:
        """Return, for a message, the mode or each of its settings that needs the whole image."""
        if type(self).halo is Mode.halo and not self.is_plain_cut:
            return [argument("mode", self.name)]
        changed = [
            (one, self.values[one.name]) for one in self.settings if self.values[one.name] != one.default
        ]
        return [
            argument(one.name, value if isinstance(value, str) else None)
            for one, value in changed
            if not one.in_chunks(value)
        ]

    def changed(self, settings: Settings) -> Self:
        """Return the mode with some settings, or its ``workers``, replaced."""
        settings = {**self.given, "workers": self.workers, **settings}
        workers = settings.pop("workers")
        return type(self)(settings, workers)

    def prepared(self, frame: Frame) -> Self:
        """Return a copy that has done the slow work on a frame."""
        twin = copy(self)
        twin.frame, twin.values = frame, self.values | dict(frame.inputs)
        twin.check_frame(frame)
        twin.prepare(frame)
        return twin

    def segment(self, frame: Frame) -> Segmentation:
        """Return the regions of a frame, and issue their warnings."""
        prepared = self.prepared(frame)
        found = prepared.finish(prepared.values)
        for warning in found.warnings:
            warn(warning)
        return found

    @classmethod
    def split_arguments(cls, arguments: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Part a Python caller's arguments into the arrays that were given, in order, and the settings."""
        names = [
            "image",
            *(one.name for one in cls.inputs),
            *["markers"] * bool(cls.option("markers")),
            "mask",
        ]
        arrays = {name: arguments[name] for name in names if arguments.get(name) is not None}
        settings = {name: value for name, value in arguments.items() if name not in names}
        return {"image": None} | arrays if cls.needs_image else arrays, settings

    @classmethod
    def call(cls, *, spacing: Any, workers: int | None, full_output: bool, **arguments: Any) -> Any:
        """Be the body of a mode's public function, which passes on its ``locals()``."""
        arrays, settings = cls.split_arguments(arguments)
        mode = cls(settings, workers)
        mode.check(mode.values | arrays)
        frame, order = Frame.of(mode.unpack(arrays, np.asanyarray), spacing, in_memory, colour=mode.in_colour)
        found = mode.segment(frame)
        return _for_caller(found, frame, order) if full_output else order.restored(found.labels)


def threshold_for(tree: Hierarchy, count: int) -> float:
    """Return the least persistence threshold that leaves `count` regions, or as few as there can be."""
    merged = np.sort(tree.regions()["persistence"])[::-1][count:]
    return float(merged[np.isfinite(merged)].max(initial=0))


def _for_caller(found: Segmentation, frame: Frame, order: AxisOrder) -> Segmentation:
    """Return a result with the caller's order of axes, and with labels that the caller may change."""

    def basins() -> Hierarchy:
        if order.places == sorted(order.places):
            return found.hierarchy
        own = forest_of(found.hierarchy).height_map
        heights = Image(order.restored(own.image), order.given, None)
        mask = None if own.mask is None else order.restored(own.mask)
        return hierarchy(heights, mask=mask, spacing=order.restored_spacing(own.spacing))

    return Segmentation(
        order.restored(found.labels).copy(),
        found.settings | {"spacing": order.restored_spacing(frame.spacing)},
        basins,
        lambda: found.persistence,
        found.warnings,
        None if found.nuclei is None else order.restored(found.nuclei),
        found.columns,
        found.lines and [line[:, np.argsort(order.places)] if order.given else line for line in found.lines],
    )
