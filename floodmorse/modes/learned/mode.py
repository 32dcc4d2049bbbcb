"""Find objects like those that a model was learned from."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, TypeAlias, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.hierarchy import forest_of
from floodmorse.complexes.arrays import relative_spacing
from floodmorse.complexes.image import Image, Spacing
from floodmorse.imaging.colour import COLOURS
from floodmorse.imaging.pyramid import CleanImage, without_single_axis
from floodmorse.modes.base import Settings
from floodmorse.modes.frame import Frame
from floodmorse.modes.learned.channels import (
    input_names,
    match_channels,
    split_channels,
    titles,
    wrong_channels,
)
from floodmorse.modes.learned.features import image_features
from floodmorse.modes.learned.grid import PITCH, covering, resample
from floodmorse.modes.learned.levels import GivenLevels, Levels, clean_channels
from floodmorse.modes.learned.model import Digest, Model, ModelFile, fit_of
from floodmorse.modes.learned.perceptron import predict, smoothed
from floodmorse.modes.learned.reading import confidences, flooded
from floodmorse.modes.objects import (
    DIAMETER,
    FILTER_SETTINGS,
    SENSITIVITY,
    SPLIT,
    Border,
    Keywords,
    ObjectsMode,
    passing,
    renumber,
)
from floodmorse.modes.segmentation import Segmentation, region_persistence
from floodmorse.modes.settings import DIGEST
from floodmorse.runtime.errors import ArgumentError, Message, UsageError, argument
from floodmorse.runtime.threads import count_workers

Channels: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
ModelOrPath: TypeAlias = Model | str | os.PathLike[str]

_UNLIKE = 3  # deviations
_SLIDER = 0, 0.1, 0.5, 1  # only its first tenth reaches the values at which nothing is left
_DEEPEST = 2  # no basin of the relief has this persistence
_MOST_SHRUNK, _MOST_ENLARGED = 16, 4  # times that objects may be larger or smaller than the model takes them


class LearnedKeywords(Keywords, total=False):
    """The keywords of `segment_learned`."""

    sensitivity: float
    diameter: float | None
    levels: ArrayLike | None


@overload
def segment_learned(
    image: Channels,
    model: ModelOrPath,
    *,
    full_output: Literal[False] = ...,
    **settings: Unpack[LearnedKeywords],
) -> np.ndarray: ...
@overload
def segment_learned(
    image: Channels, model: ModelOrPath, *, full_output: Literal[True], **settings: Unpack[LearnedKeywords]
) -> Segmentation: ...
def segment_learned(
    image: Channels,
    model: ModelOrPath,
    *,
    split: float = 0.5,
    sensitivity: float = 0.5,
    diameter: float | None = None,
    levels: ArrayLike | None = None,
    min_size: int = 0,
    max_size: int | None = None,
    min_intensity: float | None = None,
    clear_border: Border = False,
    mask: ArrayLike | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    full_output: bool = False,
) -> np.ndarray | Segmentation:
    """Label the objects of a plane or a volume that are like those that a model was learned from.

    The model turns the image into a relief with a basin for each object, and the labels are a cut of its
    hierarchy. Padding and hot pixels are set aside, and gain and offset do not change the result.

    Parameters
    ----------
    image : array_like, Image or dict of them
        With the model's channels, as `learn` takes them. A dict may hold others too. NaN counts as masked.
    model : Model or path
        From `learn`.
    split : float, optional
        From 0 to 1: how readily to split objects that touch. 0.5 is what suited the labels best.
    sensitivity : float, optional
        From 0 to 1: raise it to add objects that the model is less sure of, or lower it to drop them.
    diameter : float, optional
        The width of a typical object in this image, in pixels along X. By default it is the model's own,
        allowing for another size of pixel if both spacings are known.
    levels : array_like, optional
        The brightness and contrast of each channel, from the ``settings`` of an earlier result, so that a
        crop is seen as the whole image was. By default they are measured.
    min_size, max_size : int, optional
        Drop the objects of fewer pixels, or of more.
    min_intensity : float, optional
        Drop the objects whose mean value is lower.
    clear_border : bool or "xy", optional
        Drop the objects that touch a side of the image, or its padding. "xy" spares the first and last slice.
    mask : array_like, optional
        Segment only where this is non-zero.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis, in the unit that `learn` had. By default an `Image`'s own.
    workers : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    full_output : bool, optional
        Return a `Segmentation`.

    Returns
    -------
    ndarray of int32 or Segmentation
        Labels from 1 in raster order, and 0 for the background.

    Warns
    -----
    UserWarning
        If the image is unlike those that the model was learned from.

    See Also
    --------
    learn : Makes a model, and has an example.
    """
    return LearnedMode.call(**locals())


class LearnedMode(ObjectsMode):
    """The relief is predicted and flooded once. The live settings cut its hierarchy, and choose regions."""

    name, finds = "learned", "whatever a model was taught"
    nouns = "object", "objects"
    settings = (
        ModelFile("model", "A file from floodmorse learn. It implies --mode learned.", label="Model"),
        replace(
            DIAMETER, help="By default it is the model's own, allowing for the spacing.", unset="learned"
        ),
        SPLIT,
        SENSITIVITY,
        *FILTER_SETTINGS,
        GivenLevels("levels", help=""),
        Digest("model" + DIGEST, help=""),
    )
    implied_by = "model"
    outputs = ("critical",)
    baseline = "any"
    rehearsal = None
    estimated = ("diameter", "levels")
    surroundings: ClassVar = {2: 64, 3: 16}  # here in working pixels, beyond half of an object

    @property
    def model(self) -> Model:
        """The model that it was given."""
        return self.values["model"]

    @property
    def in_colour(self) -> bool:
        """Whether the model was learned from colours."""
        return self.model.channels == COLOURS

    @property
    def channel_count(self) -> int:
        """As many as the model was learned from."""
        return len(self.model.channels) if self.model else 1

    def check(self, settings: Settings) -> None:
        """Refuse to go without a model."""
        super().check(settings)
        if settings["model"] is None:
            raise UsageError(
                f"{argument('mode', self.name)} needs {argument('model')}. Learn one from labelled images."
            )
        if settings["model" + DIGEST] not in (None, self.model.digest):
            raise ArgumentError(
                f"{argument('model')} is not the model that these settings were recorded with."
            )
        if settings["levels"] is not None and len(settings["levels"]) != len(self.model.channels):
            raise ArgumentError(
                f"{argument('levels')} are for other channels than the model's. Leave them out."
            )

    def pick_channels(self, names: Sequence[str], picks: Callable[[], list[int]]) -> dict[str, int]:
        """Take those that were picked, or else the model's own. Colours may stand for one channel."""
        wanted, present, picked = self.model.channels, titles(names), picks()
        if picked and len(picked) != len(wanted):
            raise wrong_channels(wanted, [present[number] for number in picked])
        is_grey = len(wanted) == 1 and wanted[0] not in present
        if not picked and tuple(names[:3]) in (COLOURS, ("grey", "alpha")) and (is_grey or self.in_colour):
            return {}
        return dict(zip(input_names(len(wanted)), picked or match_channels(wanted, present), strict=True))

    def unpack(self, arrays: dict[str, Any], as_array: Callable[[Any], Any]) -> dict[str, Any]:
        """Make an input of each of the model's channels."""
        image, wanted = arrays["image"], self.model.channels
        if len(wanted) == 1 and not isinstance(image, Mapping | Image):
            return arrays
        channels = split_channels(image, self.model.ndim, as_array)
        if self.in_colour and tuple(channels) == COLOURS and not isinstance(image, Mapping):
            return arrays
        planes = list(channels.values())
        picked = [planes[number] for number in match_channels(wanted, list(channels))]
        return arrays | dict(zip(input_names(len(wanted)), picked, strict=True))

    def check_frame(self, frame: Frame) -> None:
        """Refuse other dimensions or channels than the model's, and a scale that it cannot allow for."""
        model, kinds = self.model, {2: "planes", 3: "volumes"}
        if len(without_single_axis(frame.shape, frame.shape)) != model.ndim:
            remedy = "Pick one plane, channel or projection" if model.ndim == 2 else "Give it a volume"
            raise ArgumentError(
                f"The model was learned from {kinds[model.ndim]}, in {model.ndim} dimensions, but the image "
                f"has the shape {frame.shape}. {remedy}, or learn from images like this one."
            )
        if not frame.in_colour and len(frame.inputs) != len(model.channels):
            raise wrong_channels(model.channels, [""] * len(frame.inputs))
        if not 1 / _MOST_ENLARGED <= (diameter := self._diameter(frame)) / model.diameter <= _MOST_SHRUNK:
            cause = argument("diameter" if self.values["diameter"] else "spacing")
            raise ArgumentError(
                f"By {cause}, the objects are {diameter:g} pixels wide, which is too far from the model's "
                f"{model.diameter:g}. Check its unit, or give their true width as {argument('diameter')}."
            )

    def memory(self, ndim: int, *, sequence: bool) -> int:
        """Add the features, which are on the working grid."""
        features = (130 + 90 * len(self.model.channels)) / fit_of(self.model).grid.unit ** ndim
        return super().memory(ndim, sequence=sequence) + round(features)

    def steps(self, frame: Frame) -> np.ndarray:
        """Take the pixels to have the shape of those learned from, unless both spacings are known."""
        spacing = self.model.spacing and (frame.spacing or self.model.spacing)
        return relative_spacing(spacing and (1, *spacing)[-len(frame.shape) :], len(frame.shape))

    def halo(self, settings: Settings, steps: np.ndarray) -> np.ndarray:
        """Return half of a large object, and the `surroundings`."""
        fit = fit_of(self.model)
        length = (fit.extent / 2 + self.surroundings[fit.grid.ndim]) / fit.grid.steps
        return np.ceil(length * self._factors(settings["diameter"], steps)).astype(int)[-len(steps) :]

    def grains(self, settings: Settings, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On multiples of these, a window has the whole image's grids."""
        grain = np.round(PITCH * self._factors(settings["diameter"], steps)).astype(int)[-len(steps) :]
        return grain, grain

    def prepare(self, frame: Frame) -> None:
        """Clean the channels, predict the maps on the working grid, and flood their relief."""
        fit, workers = fit_of(self.model), count_workers(self.workers)
        cleaned = clean_channels(frame, workers)
        self.clean, self.diameter = cleaned[0], self._diameter(frame)
        factors = self._factors(self.diameter, without_single_axis(self.steps(frame), frame.shape))
        features = image_features(self._normalised(cleaned, factors), fit.grid, workers)
        maps = smoothed(predict(fit.rounds, features, fit.grid, workers), fit.grid, workers)
        self._unlikeness = fit.look.distance(features)
        del features
        maps = [resample(one, 1 / factors, self.clean.shape).reshape(frame.shape) for one in maps]
        size = fit.size * factors.prod()
        self._hierarchy = flooded(maps, self.clean.inside, size, frame.spacing, workers)
        self._confidences = partial(confidences, maps=maps[:2], usual_size=size)

    def finish(self, settings: Settings) -> Segmentation:
        """Cut the hierarchy, and keep the regions that are trusted and pass the filters."""
        fit = fit_of(self.model)
        persistence = np.interp(
            settings["split"], _SLIDER, [_DEEPEST, 2 * fit.persistence, fit.persistence, 0]
        )
        least = np.interp(settings["sensitivity"], _SLIDER, [1, fit.confidence + 0.15, fit.confidence, 0])
        labels = self._hierarchy.cut(persistence=float(persistence))
        trust = self._confidences(labels)
        count = len(
            renumber(labels, (trust > least) & passing(labels, len(trust) - 1, settings, self.clean.padding))
        )

        chosen = self.chosen(settings, (), ("sensitivity",))
        chosen["levels"] = list(map(list, self._levels)) if any(one.span for one in self._levels) else None
        depths = partial(region_persistence, forest_of(self._hierarchy), labels, count)
        return Segmentation(labels, chosen, self._hierarchy, depths, self._warnings(count))

    def _warnings(self, count: int) -> tuple[str, ...]:
        if self._unlikeness > _UNLIKE:
            return (
                Message(
                    "The image is unlike those that the model was learned from, so check the result. If its "
                    f"objects are of another size, give {argument('diameter')}. Otherwise label a part of "
                    "it, and learn again with that too."
                ),
            )
        return () if count else (Message(f"No objects were found. Try a higher {argument('sensitivity')}."),)

    def _diameter(self, frame: Frame) -> float:
        own, spacing = self.model.spacing, frame.spacing
        scale = own[-1] / spacing[-1] if own and spacing else 1
        return self.values["diameter"] or float(f"{self.model.diameter * scale:.3g}")

    def _factors(self, diameter: float, steps: np.ndarray) -> np.ndarray:
        return fit_of(self.model).grid.factors(steps * self.model.diameter / diameter)

    def _normalised(self, cleaned: list[CleanImage], factors: np.ndarray) -> list[np.ndarray]:
        """Return the channels on the working grid, and note their levels."""
        fit, given = fit_of(self.model), self.values["levels"]
        self._levels, found = list[Levels](), []
        for number, clean in enumerate(cleaned):
            working = resample(clean.values, factors, covering(clean.shape, factors), clean.workers)
            levels = Levels(*given[number]) if given else Levels.of(clean, working, factors, fit.grid.steps)
            self._levels.append(levels)
            found.append(levels.normalised(clean, working, fit.least_spans[number]))
        return found
