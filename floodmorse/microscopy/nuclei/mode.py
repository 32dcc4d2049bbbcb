"""Find nuclei: separate, roughly elliptical objects on a background."""

from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.complexes.arrays import Spacing, unpack_image, warn_if_colour
from floodmorse.microscopy.controls import Border, Controls, Pixels, fraction
from floodmorse.microscopy.micrograph import Micrograph
from floodmorse.microscopy.nuclei.colours import check_weights, stained_pixels
from floodmorse.microscopy.nuclei.depths import depth_basins
from floodmorse.microscopy.nuclei.doubts import find_doubts
from floodmorse.microscopy.nuclei.glass import is_glass
from floodmorse.microscopy.nuclei.search import Search
from floodmorse.microscopy.nuclei.shortlist import Shortlist
from floodmorse.microscopy.regions import passing, renumber
from floodmorse.microscopy.segmentation import Segmentation
from floodmorse.microscopy.stages import Draft
from floodmorse.runtime.checks import one_of, warn
from floodmorse.runtime.threads import count_workers

OBJECTS = ("bright", "dark", "stained")


@overload
def segment_nuclei(image: ArrayLike, *, full_output: Literal[False] = ..., **settings: Any) -> np.ndarray: ...
@overload
def segment_nuclei(image: ArrayLike, *, full_output: Literal[True], **settings: Any) -> Segmentation: ...
def segment_nuclei(  # type: ignore[misc]  # the overloads would otherwise repeat every setting twice
    image: ArrayLike,
    *,
    diameter: float | None = None,
    objects: str = "bright",
    split: float = 0.5,
    sensitivity: float = 0.5,
    min_size: int = 0,
    max_size: int | None = None,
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
    controls = Controls.of(diameter, split, min_size, max_size, clear_border)
    sensitivity = fraction("sensitivity", sensitivity, "more finds dimmer nuclei")
    stage = NucleiStage(
        image,
        diameter=controls.diameter,
        objects=objects,
        stain_weights=stain_weights,
        mask=mask,
        spacing=spacing,
        workers=workers,
    )
    draft = stage.draft(
        split=split, sensitivity=sensitivity, min_size=min_size, max_size=max_size, clear_border=clear_border
    )
    labels, doubts = draft.labels, draft.doubts()
    for doubt in doubts:
        warn(doubt)
    if not full_output:
        return labels
    sizes, count = stage.pixels.spacing, int(labels.max())
    settings = {"objects": objects, **controls.settings(stage.diameter, sizes), "sensitivity": sensitivity}
    if stage.weights is not None:
        settings["stain_weights"] = list(stage.weights)
    forest, persistence = depth_basins(labels, count, stage.diameter or 1, sizes, stage.micrograph.workers)
    return Segmentation(labels, settings, Hierarchy(forest), persistence, doubts)


class NucleiStage:
    """The slow stage of `segment_nuclei`: the cleaned image, its candidates and their diameter."""

    walled = False

    def __init__(
        self,
        image: ArrayLike,
        *,
        diameter: float | None,
        objects: str,
        stain_weights: Sequence[float] | None = None,
        mask: ArrayLike | None,
        spacing: Spacing,
        workers: int | None,
    ) -> None:
        self._objects = one_of("objects", objects, OBJECTS)
        self.weights = check_weights(stain_weights, objects)
        if objects == "stained":
            self.pixels, self.weights = stained_pixels(image, mask, spacing, self.weights)
        else:
            warn_if_colour(image)
            image, spacing = unpack_image(image, spacing)
            self.pixels = Pixels.of(image, mask, spacing)
        self.micrograph = Micrograph.of(
            self.pixels, count_workers(workers), dark=objects == "dark", mend_lines=True
        )
        self._shortlist = Shortlist(Search(self.micrograph, stained=objects == "stained"), diameter)
        self.diameter = self._shortlist.diameter

    def draft(
        self, *, split: float, sensitivity: float, min_size: int, max_size: int | None, clear_border: Border
    ) -> Draft:
        """Choose the nuclei among the candidates, and filter them."""
        controls = Controls.of(None, split, min_size, max_size, clear_border)
        choice = self._shortlist.choose(controls.split, sensitivity)
        drawn, count = self._shortlist.draw(choice), int(choice.is_kept.sum())
        labels = drawn.reshape(self.pixels.values.shape)
        kept = passing(labels, count, controls, self.micrograph.padding)
        if self.weights and self.diameter:
            stain = self.pixels.values.reshape(drawn.shape)
            kept &= ~is_glass(drawn, count, stain, self.weights, self.diameter, self.micrograph.steps)
        if not kept[1:].all():  # the doubts must still see the nuclei that the filters drop
            labels = labels.copy()
        renumber(labels, kept)
        return Draft(labels, lambda: find_doubts(self._shortlist, choice, drawn, self._objects))
