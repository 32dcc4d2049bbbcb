"""A labelled image, checked and put in order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from floodmorse.complexes.arrays import non_zero, real_array, whole_labels
from floodmorse.complexes.image import Spacing, in_order
from floodmorse.imaging.pyramid import CleanImage, without_single_axis
from floodmorse.modes.frame import Frame, in_memory
from floodmorse.modes.learned.channels import (
    MOST_CHANNELS,
    input_names,
    listed,
    match_channels,
    split_channels,
    titles,
)
from floodmorse.modes.learned.levels import clean_channels
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.threads import cached_property

BYTES_PER_PIXEL = 32  # for each channel of the one example that is in memory


def named_channels(names: Sequence[str], planes: Mapping[int, np.ndarray]) -> dict[str, np.ndarray]:
    """Return some channels of an image, given by their numbers, under the titles that a model keeps."""
    return {titles(names)[number]: pixels for number, pixels in planes.items()}


@dataclass(frozen=True, eq=False)
class Example:
    """A plane or a volume with its labels. These have the axes Z, Y, X, where a plane has one slice."""

    name: str  #: for messages
    channels: tuple[str, ...]
    frame: Frame
    labels: np.ndarray  #: 0 outside `known`
    known: np.ndarray  #: where the labels are complete

    @classmethod
    def of(cls, name: str, image: Any, labels: Any, mask: Any, spacing: Spacing) -> "Example":
        """Check what a caller has given. In labels with one value, each connected piece is an object."""
        from scipy import ndimage

        channels = split_channels(image, np.ndim(labels))
        if not 0 < len(channels) <= MOST_CHANNELS:
            raise ArgumentError(
                f"{name} has {listed(list(channels))}, and a model takes 1 to {MOST_CHANNELS}. Pick those "
                "that show the objects."
            )
        first = next(iter(channels.values()))
        ordered = in_order({"image": first, "labels": labels, "masks": mask}, spacing)[0]
        inputs = dict(zip(input_names(len(channels)), channels.values(), strict=True))
        frame, _ = Frame.of(inputs, spacing, in_memory, colour=False)
        labels = whole_labels("labels", ordered["labels"])
        known = (
            np.ones(frame.shape, bool) if mask is None else non_zero(real_array("masks", ordered["masks"]))
        )
        for what, array in (("labels", labels), ("masks", known)):
            if array.shape != frame.shape:
                raise ArgumentError(
                    f"{name} has the shape {frame.shape}, but its entry in {argument(what)} has the shape "
                    f"{array.shape}. Check that they belong together."
                )
        known = known if frame.inside is None else known & frame.inside
        labels = labels * known
        if labels.min() < 0:
            raise ArgumentError(
                f"The labels of {name} go below 0. Give the background 0, and leave out by a mask what is "
                "not labelled."
            )
        if not ((labels > 0) & (labels < labels.max())).any():
            labels = ndimage.label(labels)[0]
        elif labels.max() > labels.size:
            labels = np.searchsorted(np.union1d(labels, labels.dtype.type(0)), labels)
        shape = (1, *without_single_axis(frame.shape, frame.shape))[-3:]
        return cls(name, tuple(channels), frame, labels.astype(np.int32).reshape(shape), known.reshape(shape))

    @property
    def ndim(self) -> int:
        """2 for a plane, and 3 for a volume."""
        return 2 if len(self.labels) == 1 else 3

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The size of a pixel along each of those axes."""
        return self.frame.spacing and tuple(
            without_single_axis(self.frame.spacing, self.frame.shape).tolist()
        )

    @cached_property
    def cleaned(self) -> list[CleanImage]:
        """The channels without padding or hot pixels."""
        return clean_channels(self.frame, 1)

    def like(self, first: "Example") -> "Example":
        """Put the channels in the order of another example's, or refuse to be learned from with it."""
        if self.ndim != first.ndim or len(self.channels) != len(first.channels):
            kinds = [
                f"{one.name} has {one.ndim} dimensions and {listed(one.channels)}" for one in (self, first)
            ]
            raise ArgumentError(f"{', but '.join(kinds)}. One model takes one kind of image.")
        planes = list(self.frame.inputs.values())
        ordered = [planes[number] for number in match_channels(first.channels, self.channels)]
        frame = replace(self.frame, inputs=dict(zip(self.frame.inputs, ordered, strict=True)))
        return replace(self, channels=first.channels, frame=frame)


#: Gives an example when it is called. Learning calls each a few times, and keeps only one in memory.
Loader: TypeAlias = Callable[[], Example]
