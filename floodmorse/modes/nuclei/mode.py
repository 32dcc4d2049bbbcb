"""Find nuclei: separate, roughly elliptical objects on a background."""

from collections.abc import Sequence
from functools import cache, partial
from typing import ClassVar, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.complexes.image import Spacing
from floodmorse.imaging.pyramid import CleanImage
from floodmorse.modes.base import Settings
from floodmorse.modes.frame import Frame
from floodmorse.modes.nuclei.colours import StainWeights, read_section
from floodmorse.modes.nuclei.depths import depth_basins
from floodmorse.modes.nuclei.search import Search
from floodmorse.modes.nuclei.shortlist import Shortlist
from floodmorse.modes.nuclei.warnings import find_warnings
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
from floodmorse.modes.segmentation import Segmentation
from floodmorse.modes.settings import Choice
from floodmorse.runtime.errors import ArgumentError, UsageError, argument
from floodmorse.runtime.threads import count_workers


class NucleiKeywords(Keywords, total=False):
    """The keywords of `segment_nuclei`."""

    diameter: float | None
    objects: str
    sensitivity: float
    stain_weights: Sequence[float] | None


@overload
def segment_nuclei(
    image: ArrayLike, *, full_output: Literal[False] = ..., **settings: Unpack[NucleiKeywords]
) -> np.ndarray: ...
@overload
def segment_nuclei(
    image: ArrayLike, *, full_output: Literal[True], **settings: Unpack[NucleiKeywords]
) -> Segmentation: ...
def segment_nuclei(
    image: ArrayLike,
    *,
    diameter: float | None = None,
    objects: str = "bright",
    split: float = 0.5,
    sensitivity: float = 0.5,
    min_size: int = 0,
    max_size: int | None = None,
    min_intensity: float | None = None,
    clear_border: Border = False,
    stain_weights: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    full_output: bool = False,
) -> np.ndarray | Segmentation:
    """Label the nuclei of a plane or a volume.

    Hierarchies of basins propose objects of every size and brightness. Each is judged by its shape and
    against its own surroundings, and the best that do not overlap are kept. So what happens in one part of
    the image does not decide a nucleus in another. Padding and hot pixels are set aside, and scaling or
    shifting the intensities does not change the result.

    Parameters
    ----------
    image : (M, N) or (P, M, N) array_like or Image
        One channel, or for "stained" red, green and blue along a last axis. NaN pixels count as masked, with
        a warning.
    diameter : float, optional
        The width of a typical nucleus, in pixels along X. By default it is estimated.
    objects : {"bright", "dark", "stained"}, optional
        Whether the nuclei are brighter or darker than the background, or are stained in a brightfield colour
        image: by haematoxylin, DAB or Giemsa.
    split : float, optional
        How readily to split nuclei that touch, from 0, which never does, to 1.
    sensitivity : float, optional
        From 0 to 1. Raising it adds dimmer and more doubtful nuclei to those already found.
    min_size, max_size : int, optional
        Drop the nuclei of fewer pixels, or of more.
    min_intensity : float, optional
        Drop the objects whose mean value is lower.
    clear_border : bool or "xy", optional
        Drop the nuclei that touch a side of the image, or its padding. "xy" spares the first and last slice.
    stain_weights : three floats, optional
        For "stained": how much the absorbance of red, green and blue each count. By default it is estimated.
    mask : array_like, optional
        Segment only where this is non-zero. It should take in some background around the nuclei.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis. By default an `Image`'s own.
    workers : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    full_output : bool, optional
        Return a `Segmentation`, which also has the settings, the warnings and a hierarchy.

    Returns
    -------
    ndarray of int32 or Segmentation
        Labels from 1 in raster order, and 0 for the background. A field without nuclei is all 0.

    Warns
    -----
    UserWarning
        If the result is doubtful, with the likely remedy.

    See Also
    --------
    segment_membranes : For cells that walls enclose.

    Examples
    --------
    Two nuclei that overlap, and a dim one:

    >>> y, x = np.mgrid[:50, :100]
    >>> left, middle, right = (np.hypot(y - 25, x - centre) < 10 for centre in (20, 37, 75))
    >>> labels = segment_nuclei(100 * (left | middle) + 30 * right)
    >>> int(labels.max()), len(set(labels[25, [20, 37, 75]]))
    (3, 3)
    """
    return NucleiMode.call(**locals())


class NucleiMode(ObjectsMode):
    """Candidates are proposed and classified once. The live settings choose among them."""

    name, finds, looks_for = "nuclei", "separate objects on a background", "nuclei"
    nouns = "nucleus", "nuclei"
    settings = (
        DIAMETER,
        SPLIT,
        SENSITIVITY,
        *FILTER_SETTINGS,
        Choice(
            "objects",
            "The nuclei are bright (default), dark, or stained in a colour image such as H&E.",
            options=("bright", "dark", "stained"),
            default="bright",
            label="Nuclei are",
        ),
        StainWeights(
            "stain_weights", "How much each colour's absorbance counts. By default it is estimated."
        ),
    )
    presets = ({}, {"objects": "dark"}, {"objects": "stained"})
    baseline = "nuclei"
    bytes_per_pixel = 72
    estimated = of_specimen = ("diameter", "stain_weights")
    shown_in = ("image",)
    surroundings: ClassVar = {2: 6, 3: 1.75}

    @property
    def in_colour(self) -> bool:
        """Whether the nuclei are stained."""
        return self.values["objects"] == "stained"

    def check(self, settings: Settings) -> None:
        """Refuse a stain's weights without a stain."""
        super().check(settings)
        if settings["stain_weights"] is not None and not self.in_colour:
            raise ArgumentError(
                f"{argument('stain_weights')} goes only with {argument('objects', 'stained')}."
            )

    def check_frame(self, frame: Frame) -> None:
        """Refuse a stain without colours."""
        if self.in_colour and not frame.in_colour:
            raise UsageError(
                f"{argument('objects', 'stained')} needs a colour image of shape (Y, X, 3), but this has "
                f"shape {frame.shape}. For a grey image, use {argument('objects', 'dark')}. In Python, keep "
                "the colours with read_image(path, colour=True)."
            )

    def prepare(self, frame: Frame) -> None:
        """Clean the image, search it for candidates, and estimate their diameter."""
        stain, self._weights = frame.inputs["image"], self.values["stain_weights"]
        colours = None
        if self.in_colour:
            stain, self._weights, colours = read_section(np.asarray(stain), frame.inside, self._weights)
        workers, dark = count_workers(self.workers), self.values["objects"] == "dark"
        self.clean = CleanImage.of(stain, frame.inside, frame.spacing, workers, dark=dark, mend_lines=True)
        self._shortlist = Shortlist(Search(self.clean, colours), self.values["diameter"])
        self.diameter = self._shortlist.diameter

    def finish(self, settings: Settings) -> Segmentation:
        """Choose the nuclei among the candidates, and filter them."""
        picks = self._shortlist.choose(settings["split"], settings["sensitivity"])
        drawn, count = self._shortlist.draw(picks), int(picks.is_kept.sum())
        labels = drawn.reshape(self.frame.shape)
        kept = passing(labels, count, settings, self.clean.padding)
        if not kept[1:].all():  # the warnings must still see the nuclei that the filters drop
            labels = labels.copy()
        count = len(renumber(labels, kept))

        chosen = self.chosen(settings, ("objects",), ("sensitivity",))
        if self._weights:
            chosen["stain_weights"] = list(self._weights)
        depths = cache(partial(depth_basins, labels, count, self.diameter, self.frame.spacing, self.workers))
        warnings = partial(find_warnings, self._shortlist, picks, drawn, settings["objects"])
        return Segmentation(labels, chosen, lambda: Hierarchy(depths()[0]), lambda: depths()[1], warnings)

    def persistence_within(self, frame: Frame, found: Segmentation, box: tuple[slice, ...]) -> np.ndarray:
        """Measure the depths in the box alone, since they need nothing but the labels."""
        near, count = np.ascontiguousarray(found.labels[box]), int(found.labels.max())
        return depth_basins(near, count, found.settings["diameter"], frame.spacing, self.workers)[1]
