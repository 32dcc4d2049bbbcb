"""A colour image as lazy arrays: its three colours together, or their luminance."""

from collections.abc import Sequence

import numpy as np

from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.imaging.colour import luminance


class LazyColours:
    """Red, green and blue along a last axis. It is sliced along the others only."""

    def __init__(self, channels: Sequence[LazyImage]) -> None:
        self.shape, self.dtype = (*channels[0].shape, 3), channels[0].dtype
        self._together = channels[0].all_colours()
        self._channels = [] if self._together else channels

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        if self._together:
            return self._together[window]
        return np.stack([channel[window] for channel in self._channels], axis=-1)


class LazyLuminance:
    """The luminance of some colours."""

    def __init__(self, colours: LazyColours) -> None:
        self.shape, self.dtype = colours.shape[:-1], np.result_type(colours.dtype, np.float32)
        self._colours = colours

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        return luminance(self._colours[window])
